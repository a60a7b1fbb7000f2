"""Recorders, sensors, batteries and cards: where each was put, and how sensors were calibrated."""

from datetime import UTC, datetime
from typing import Literal, NamedTuple

from msgspec import Struct

from fieldd.checks.recognition import plain_serial

EquipmentKind = Literal["recorder", "sensor", "battery", "card"]
# What tells of a stay: an operator, a visit, the station table, a card's log, or headers.
StaySource = Literal["operator", "visit", "table", "card", "records"]

EARLIEST, LATEST = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)


class Placement(Struct, frozen=True, omit_defaults=True):
    """What was done to one item at one time. Edits store it, so its fields never change."""

    kind: EquipmentKind
    serial: str  # blank for whichever is in that position, or for one that has no number
    action: Literal["install", "shelve", "retire", "turn"]
    start: datetime | None = None  # None is since before anything that is known
    station: str = ""  # where it was put, or where it was taken from
    position: int = 1  # which of the recorder's sensors, or the card's slot
    model: str = ""
    end: datetime | None = None
    azimuth: float | None = None  # of the sensor's first horizontal channel
    channels: str = ""  # their directions before a turn, for a row of the table that has none
    note: str = ""

    @property
    def item(self) -> tuple[EquipmentKind, str]:
        return self.kind, plain_serial(self.serial)

    @property
    def subject(self) -> tuple[object, ...]:
        return *self.item, self.start, self.action == "turn", "" if self.serial else self.station

    @property
    def changes_the_table(self) -> bool:
        return self.kind == "recorder" or self.azimuth is not None


class Calibration(Struct, frozen=True, omit_defaults=True):
    """What a sensor, or a station's channel, was found to be. Edits store it."""

    start: datetime
    serial: str = ""  # a sensor's; or else
    station: str = ""
    channel: str = ""  # its number from 1, or L, V or T; blank for all
    end: datetime | None = None
    sensitivity: float | None = None  # V/g, as is the next
    old_sensitivity: float | None = None  # used by the files that do not state theirs
    factor: float | None = None  # in place of the old sensitivity
    frequency_hz: float | None = None
    damping: float | None = None  # a fraction of critical
    certificate: str = ""

    @property
    def subject(self) -> tuple[object, ...]:
        return plain_serial(self.serial), self.station, self.channel, self.start

    @property
    def has_scale(self) -> bool:
        return bool(self.sensitivity or self.factor)


class CalibratedSpan(Struct, frozen=True, omit_defaults=True):
    """A calibration, and a span of time for which it holds at one station."""

    station: str
    start: datetime
    end: datetime | None
    sensor: int | None  # which of the recorder's, from 0; None if the station's own channel
    calibration: Calibration


class EquipmentChange(NamedTuple):
    """A moment after which a station's readings are not to be compared with earlier ones."""

    time: datetime
    what: Literal["recorder", "sensor", "battery", "turn", "calibration"]
    sensor: int | None = None  # which of the recorder's, from 0; None for all


class EquipmentStay(Struct, frozen=True):
    """A span of time that an item spent in one place."""

    kind: EquipmentKind
    serial: str
    model: str
    station: str  # blank for the shelf
    position: int
    start: datetime | None
    end: datetime | None = None
    source: StaySource = "operator"
    is_retired: bool = False
    note: str = ""

    @property
    def item(self) -> tuple[EquipmentKind, str]:
        return self.kind, plain_serial(self.serial)

    def covers(self, time: datetime) -> bool:
        return (self.start or EARLIEST) <= time < (self.end or LATEST)
