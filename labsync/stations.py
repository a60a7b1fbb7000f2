"""What the station table says of a station for a span of time, and how it bears on a record."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from msgspec import Struct

from fieldd.common.text import ascii_form
from fieldd.record import Place, Record, Sensor
from labsync.formats import reoriented
from labsync.formats.base import Response, seed_code

_EARLIEST = datetime.min.replace(tzinfo=UTC)
_PLACES: dict[str, Place] = {
    **dict.fromkeys(("surface", "superficie"), "surface"),
    **dict.fromkeys(("borehole", "pozo"), "borehole"),
    **dict.fromkeys(("base", "basement", "sotano"), "base"),
    **dict.fromkeys(("roof", "azotea"), "roof"),
    **dict.fromkeys(("floor", "piso"), "structure"),
}


class StationEpoch(Struct, frozen=True, omit_defaults=True):
    code: str
    name: str = ""
    network: str = ""
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    soil: str = ""
    geology: str = ""
    topography: str = ""
    shelter: str = ""
    reference: str = ""  # the rock station to compare this one with
    instrument: str = ""
    serial: str = ""
    key: int | None = None  # an SMAC-MD's
    orientation: str = ""  # of each channel, in file order
    sensors: tuple[Sensor, ...] = ()
    gal_per_count: float | None = None
    utc_offset_h: float | None = None  # what the recorder's clock was set to
    responses: tuple[Response, ...] = ()
    start: datetime | None = None
    end: datetime | None = None

    @property
    def is_rock(self) -> bool:
        """Soil over rock, as in "Suelo/Roca", is soil."""
        text = ascii_form(f"{self.soil} {self.geology}").lower()
        return bool(re.search(r"\b(roca|rock|s1)\b", text)) and not re.search("suelo|soil", text)

    def covers(self, time: datetime | None) -> bool:
        return time is None or ((self.start or time) <= time and (not self.end or time < self.end))


class Identity(Struct, frozen=True):
    """All that says where a file comes from."""

    sender: str | None  # the station that delivered it, which always wins
    stated: str  # by its header
    key: int | None
    serial: str
    time: datetime | None


def identify(table: Sequence[StationEpoch], who: Identity) -> tuple[str, StationEpoch | None]:
    """A record's station, and that station's row for its time if the table has one."""
    stated = re.sub(r"[\s/\\]+", "-", (who.sender or who.stated).strip().upper())[:32]
    now = [epoch for epoch in table if epoch.covers(who.time)]
    guesses = [[epoch for epoch in table if epoch.code == stated]]
    if not who.sender:
        by_key = [epoch for epoch in now if who.key is not None and epoch.key == who.key]
        guesses.insert(0, by_key)  # an instrument keeps its key when it is moved
        if stated and not guesses[1]:
            guesses.append([e for e in table if stated in (ascii_form(e.code), seed_code(e.code))])
            guesses.append([epoch for epoch in now if who.serial and epoch.serial == who.serial])
    for found in guesses:
        if len(codes := {epoch.code for epoch in found}) == 1:
            covering = [epoch for epoch in found if epoch.covers(who.time)]
            return codes.pop(), max(covering, key=lambda e: e.start or _EARLIEST, default=None)
    return stated or "UNKNOWN", None


def with_station(record: Record, code: str, epoch: StationEpoch | None) -> Record:
    """The record as the table says it is: the table overrides the file."""
    record = replace(record, station=code)
    if epoch is None:
        return record
    if epoch.orientation:
        record = reoriented(record, epoch.orientation)
    located = epoch.latitude is not None
    return replace(
        record,
        station_name=epoch.name or record.station_name,
        latitude=epoch.latitude if located else record.latitude,
        longitude=epoch.longitude if located else record.longitude,
        elevation_m=record.elevation_m if epoch.elevation_m is None else epoch.elevation_m,
        sensors=epoch.sensors or record.sensors,
        findings=tuple(f for f in record.findings if f.code != "smac.unknown_key" or not epoch.key),
    )


def parse_sensors(text: str) -> tuple[Sensor, ...]:
    """Read "ZARS surface / ZAR2 borehole 83 / floor 7". Raises ValueError."""
    sensors = []
    for part in filter(str.strip, re.split(r"[/|;]|,(?!\d)", text)):
        words = re.findall(r"\d+(?:[.,]\d+)?|\w+", part)
        plain = [ascii_form(word).lower() for word in words]
        at = next((index for index, word in enumerate(plain) if word in _PLACES), None)
        if at is None:
            raise ValueError(f"{part.strip()!r}: {', '.join(_PLACES)}")
        place = _PLACES[plain[at]]
        numbers = [float(w.replace(",", ".")) for w in words[at + 1 :] if w[0] in "0123456789"]
        size = numbers[0] if numbers else None
        depth = size if place == "borehole" else None
        floor = int(size) if size is not None and place != "borehole" else None
        sensors.append(Sensor("".join(words[:at]).upper(), place, depth, floor))
    return tuple(sensors)
