"""What the station table says of a station for a span of time."""

import re
from datetime import datetime
from typing import Literal, Self

from msgspec import Struct
from msgspec.structs import replace

from fieldd.common.text import ascii_form
from fieldd.record import Owner, Place, Sensor
from labsync.model.soils import SoilKind, soil_kind

_PLACES: dict[str, Place] = {
    **dict.fromkeys(("surface", "superficie"), "surface"),
    **dict.fromkeys(("borehole", "pozo"), "borehole"),
    **dict.fromkeys(("base", "basement", "sotano"), "base"),
    **dict.fromkeys(("roof", "azotea"), "roof"),
    **dict.fromkeys(("floor", "piso"), "structure"),
}

TERMS = ("owner", "licence", "citation")
LASTING = ("vs30", "site_class", "zone", *TERMS)  # what a lab often keeps in a table of its own

# Where a scale comes from: the total sensitivity as stated; the stages, for lack of a total; a
# total per velocity or displacement; one that may only be marked so; or one that the stages show
# to be marked so by mistake.
ScaleSource = Literal["total", "stages", "converted", "unconfirmed", "relabelled"]


class Response(Struct, frozen=True, omit_defaults=True):
    """What StationXML says of one channel for a span of time."""

    station: str
    code: str  # location.channel, or * for any
    gal_per_count: float | None = None
    azimuth: float | None = None
    dip: float | None = None
    depth_m: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    start: datetime | None = None
    end: datetime | None = None
    network: str = ""  # blank fits any
    unit: str = ""  # of what it senses, only where that is not acceleration
    station_name: str = ""
    source: ScaleSource = "total"
    total_unit: str = ""  # only where that is not acceleration, and the sensor is an accelerometer
    rival_gal_per_count: float | None = None  # another scale that the same response supports
    owner: Owner | None = None


class StationFacts(Struct, frozen=True, omit_defaults=True):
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
    start: datetime | None = None
    end: datetime | None = None
    vs30: float | None = None  # m/s
    site_class: str = ""  # by the lab's own building code, so never worked out from Vs30
    zone: str = ""  # whose design spectrum it takes
    owner: str = ""
    licence: str = ""
    citation: str = ""


class StationEpoch(StationFacts, frozen=True):
    """A row of the station table."""

    responses: tuple[Response, ...] = ()
    former_codes: tuple[str, ...] = ()  # filled in by the catalog, after a rename
    cleared: tuple[str, ...] = ()  # only until it is imported: its blank cells, of LASTING
    adds: bool = False  # only until it is imported: it adds to its station's row, and replaces none

    @property
    def is_described(self) -> bool:
        """Return whether it says more of the station than the fields of LASTING."""
        lasting = {name: getattr(self, name) for name in LASTING}
        return self != StationEpoch(self.code, former_codes=self.former_codes, **lasting)

    @property
    def soil_kind(self) -> SoilKind | None:
        return soil_kind(self.soil, self.geology, self.vs30)

    @property
    def is_rock(self) -> bool:
        return self.soil_kind == "rock"

    def or_stated(self, name: str, soil: str) -> Self:
        """Return this row, with a header's name and soil where the table gives none."""
        stated = "" if self.geology else soil
        return replace(self, name=self.name or name, soil=self.soil or stated)

    def sensor(self, index: int) -> Sensor:
        return self.sensors[index] if index < len(self.sensors) else Sensor()

    def covers(self, time: datetime | None) -> bool:
        return time is None or ((self.start or time) <= time and (not self.end or time < self.end))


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
