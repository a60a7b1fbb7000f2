"""The one data model: a record and its channels, in gal and UTC."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fieldd.common.language import Phrase
from fieldd.finding import Finding

__all__ = ["GAL_PER_G", "Channel", "Finding", "Origin", "Record", "Sensor"]

GAL_PER_G = 980.665

Samples = NDArray[np.float64]
Component = Literal["L", "V", "T"]
RecordType = Literal["earthquake", "calibration", "test", "noise"]
Place = Literal["surface", "borehole", "base", "roof", "structure"]

_RECORD_TYPES = {
    "earthquake": Phrase("earthquake"),
    "calibration": Phrase("calibration"),
    "test": Phrase("test"),
    "noise": Phrase("noise"),
}


@dataclass(frozen=True)
class Sensor:
    """One triaxial sensor of a recorder."""

    code: str = ""
    place: Place = "surface"
    depth_m: float | None = None
    floor: int | None = None


@dataclass(frozen=True)
class Origin:
    """An earthquake as some agency located it."""

    time: datetime | None = None
    latitude: float | None = None
    longitude: float | None = None
    depth_km: float | None = None
    magnitude: float | None = None
    magnitude_type: str = ""
    agency: str = ""
    name: str = ""


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    gal: Samples  # as recorded, with no mean removed; NaN where samples were lost
    component: Component | None = None
    azimuth: float | None = None  # degrees east of north; None if vertical or unknown
    downward: bool = False  # a vertical whose positive direction is down
    sensor: int = 0  # which of the record's sensors
    is_acceleration: bool = True
    counts: NDArray[np.int32] | None = None  # the converter's own numbers; 0 where lost
    gal_per_count: float | None = None
    full_scale_gal: float | None = None
    natural_frequency_hz: float | None = None
    damping: float | None = None
    times: Samples | None = None  # seconds from the start, only where the steps are uneven
    location: str = ""  # on a structure, in the header's words

    @property
    def peak_gal(self) -> float | None:
        """The largest absolute sample, or None if there is no sound sample."""
        peak = np.fmax.reduce(np.abs(self.gal), initial=np.nan)
        return None if np.isnan(peak) else float(peak)


@dataclass(frozen=True, eq=False)
class Record:
    format: str
    station: str
    start: datetime | None  # of the first sample, by the recorder's clock
    sample_rate: float
    channels: tuple[Channel, ...]  # in file order
    header: Mapping[str, Any] = field(default_factory=dict)  # the file's own fields, JSON-ready
    findings: tuple[Finding, ...] = ()
    attribute: RecordType = "earthquake"
    sensors: tuple[Sensor, ...] = ()  # empty if the file does not say where they stand
    station_name: str = ""
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    instrument: str = ""
    serial: str = ""
    number: int | None = None  # the recorder's count of its events
    pre_event_s: float | None = None
    gps_locked: bool = False
    synthetic: bool = False
    corrected: bool = False  # already filtered by whoever made the file
    band_hz: tuple[float, float] | None = None  # of that filter
    origin: Origin | None = None

    @property
    def duration_s(self) -> float:
        return max((len(channel.gal) for channel in self.channels), default=0) / self.sample_rate


def record_type_name(attribute: str) -> str:
    """A record's attribute in the reader's language."""
    return str(_RECORD_TYPES.get(attribute, attribute))
