"""The one data model: a record and its channels, in gal and UTC."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fieldd.common.language import Phrase
from fieldd.finding import Finding

__all__ = ["GAL_PER_G", "Channel", "Finding", "Origin", "Owner", "Record", "Sensor"]

GAL_PER_G = 980.665
"""Standard gravity in gal (cm/s²). Divide an acceleration in gal by it to get g."""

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
    """One triaxial sensor of a recorder.

    Attributes
    ----------
    code : str
        The sensor's own station code, if it has one.
    place : str
        Where it is: "surface", "borehole", "base", "roof" or "structure".
    depth_m : float or None
        Depth below the surface, in m.
    floor : int or None
        The floor of the building on which it is.
    """

    code: str = ""
    place: Place = "surface"
    depth_m: float | None = None
    floor: int | None = None


@dataclass(frozen=True)
class Origin:
    """An earthquake as an agency located it. An unknown value is None or blank.

    Attributes
    ----------
    time : datetime or None
        Origin time, in UTC.
    latitude, longitude : float or None
        The epicentre, in degrees north and east.
    depth_km : float or None
        Depth of the hypocentre, in km.
    magnitude : float or None
        Magnitude, on the scale of `magnitude_type`.
    magnitude_type : str
        The scale, such as "Mw".
    agency : str
        Who located it.
    name : str
        The earthquake's name or region.
    """

    time: datetime | None = None
    latitude: float | None = None
    longitude: float | None = None
    depth_km: float | None = None
    magnitude: float | None = None
    magnitude_type: str = ""
    agency: str = ""
    name: str = ""


@dataclass(frozen=True)
class Owner:
    """Whose a record is, and on what terms it may be used. An unknown value is blank.

    Attributes
    ----------
    name : str
        The institution or client that owns the record.
    licence : str
        The licence or terms of use, such as "CC BY 4.0".
    citation : str
        How to cite the record. It may be a DOI, or hold one.
    """

    name: str = ""
    licence: str = ""
    citation: str = ""


@dataclass(frozen=True, eq=False)
class Channel:
    """The samples of one channel of a record. An unknown value is None or blank.

    Attributes
    ----------
    name : str
        The channel's name.
    gal : ndarray of float
        Acceleration in gal (cm/s²), as recorded, with no mean removed. Lost samples are NaN.
    component : str or None
        "L" (longitudinal), "V" (vertical) or "T" (transverse).
    azimuth : float or None
        Degrees east of north. None for a vertical channel.
    downward : bool
        Whether the channel is a vertical whose positive direction is down.
    sensor : int
        Which of the record's sensors it belongs to, counted from 0.
    is_acceleration : bool
        False if the sensor is not an accelerometer. Then `gal` is not in gal.
    counts : ndarray of int or None
        The digitizer's own numbers. Lost samples are 0.
    gal_per_count : float or None
        The scale of `counts`, in gal.
    full_scale_gal : float or None
        The largest acceleration that the channel can record, in gal.
    natural_frequency_hz : float or None
        The sensor's natural frequency, in Hz.
    damping : float or None
        The sensor's damping, as a fraction of critical.
    times : ndarray of float or None
        Each sample's time from the start, in s. None unless the steps are uneven.
    location : str
        The channel's place on a structure, as the header describes it.
    sensitivity_v_per_g : float or None
        The sensitivity by which the sensor's volts became gal, in V/g.
    is_calibrated : bool
        Whether labsync has already corrected its scale by a dated calibration.
    """

    name: str
    gal: Samples
    component: Component | None = None
    azimuth: float | None = None
    downward: bool = False
    sensor: int = 0
    is_acceleration: bool = True
    counts: NDArray[np.int32] | None = None
    gal_per_count: float | None = None
    full_scale_gal: float | None = None
    natural_frequency_hz: float | None = None
    damping: float | None = None
    times: Samples | None = None
    location: str = ""
    sensitivity_v_per_g: float | None = None
    is_calibrated: bool = False

    @property
    def peak_gal(self) -> float | None:
        """The largest absolute sample in gal, or None if every sample was lost."""
        peak = np.fmax.reduce(np.abs(self.gal), initial=np.nan)
        return None if np.isnan(peak) else float(peak)


@dataclass(frozen=True, eq=False)
class Record:
    """One recording by one recorder. An unknown value is None or blank.

    Attributes
    ----------
    format : str
        The format of the file that it was read from.
    station : str
        The station's code.
    start : datetime or None
        Time of the first sample in UTC, by the recorder's clock.
    sample_rate : float
        Samples per second.
    channels : tuple of Channel
        The channels, in file order.
    header : mapping
        The file's own header values, in types that JSON can hold.
    findings : tuple of Finding
        What was noticed while reading the file.
    attribute : str
        The record type: "earthquake", "calibration", "test" or "noise".
    sensors : tuple of Sensor
        The sensors. Empty if the file does not say where they are.
    station_name : str
        The station's full name.
    latitude, longitude : float or None
        The station's position, in degrees north and east.
    elevation_m : float or None
        The station's elevation, in m.
    instrument, serial : str
        The recorder's model and serial number.
    number : int or None
        The event's number in the recorder's own count.
    pre_event_s : float or None
        Time recorded before the trigger, in s.
    gps_locked : bool
        Whether the header says that the clock was locked to GPS.
    synthetic : bool
        Whether the record was simulated.
    corrected : bool
        Whether the maker of the file has already filtered it.
    band_hz : tuple of float or None
        The low and high corners of that filter, in Hz.
    origin : Origin or None
        The earthquake that the header names.
    network : str
        The code of the station's network, as the file states it.
    owner : Owner or None
        Whose the record is.
    """

    format: str
    station: str
    start: datetime | None
    sample_rate: float
    channels: tuple[Channel, ...]
    header: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    attribute: RecordType = "earthquake"
    sensors: tuple[Sensor, ...] = ()
    station_name: str = ""
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    instrument: str = ""
    serial: str = ""
    number: int | None = None
    pre_event_s: float | None = None
    gps_locked: bool = False
    synthetic: bool = False
    corrected: bool = False
    band_hz: tuple[float, float] | None = None
    origin: Origin | None = None
    network: str = ""
    owner: Owner | None = None

    @property
    def duration_s(self) -> float:
        """The length of the longest channel, in s."""
        rate = self.sample_rate
        steps = (
            c.times[-1] * rate + 1 if c.times is not None and len(c.times) else len(c.gal)
            for c in self.channels
        )
        return float(max(steps, default=0)) / rate


def record_type_name(record_type: str) -> str:
    """Return the name of a record type in the reader's language."""
    return str(_RECORD_TYPES.get(record_type, record_type))
