"""Whether an earthquake's waves reach a record: how far, and when."""

from dataclasses import replace
from datetime import datetime, timedelta

from msgspec import Struct

from fieldd.record import Origin
from labsync.formats.base import is_never_set
from labsync.model.geodesy import Geometry, geometry
from labsync.model.travel_times import FARTHEST_KM, hours_to_add, phase_arrivals

REACH = timedelta(minutes=20)  # the slowest waves take this long to travel FARTHEST_KM

_PEAKS_WITHIN_S = 120.0  # assumed: of a record's start, unless it began for another reason
_BEFORE_PEAK_S = 30.0  # assumed: how long before its peak a triggered record usually begins
_ORIGIN_SLACK_S = 10.0  # assumed, for an origin's own errors of time and place
_CODA_S = 60.0  # assumed: a soft basin can first trigger a recorder this long after the last wave


class Trigger(Struct, frozen=True):
    """What association needs to know about a record."""

    id: str
    station: str
    time: datetime  # its start, or else its header's earthquake's time
    duration_s: float
    latitude: float | None = None
    longitude: float | None = None
    has_start: bool = True
    uncertainty_s: float | None = None
    header: Origin | None = None
    is_motion: bool = True  # not a test, noise or a rejected record
    trigger_s: float | None = None  # from its start, as is the next
    peak_s: float | None = None  # of its strongest shaking
    peak_gal: float | None = None  # at ground level; None if it is unknown or unreliable

    @property
    def start(self) -> datetime | None:
        return self.time if self.has_start and not is_never_set(self.time) else None

    @property
    def onset(self) -> datetime:
        """Its start or, in a long record, a time shortly before its strongest shaking."""
        if (peak_s := self.peak_s or 0) <= _PEAKS_WITHIN_S:
            return self.time
        return self.time + timedelta(seconds=peak_s - _BEFORE_PEAK_S)


def farthest_km(magnitude: float | None) -> float:
    """Return how far an accelerograph commonly triggers: 200 km at M4, 1260 km at M6."""
    return float(min(10 ** (0.4 * (7 if magnitude is None else magnitude) + 0.7), FARTHEST_KM))


def is_sign_wrong(quake: Origin, latitude: float | None, longitude: float | None) -> bool:
    """Return whether an earthquake is far out of reach, but would be near with one sign changed."""
    reach_km, line = farthest_km(quake.magnitude), geometry(quake, latitude, longitude)
    if line is None or line.epicentral_km <= min(2 * reach_km, FARTHEST_KM):
        return False
    lines = (geometry(mirror, latitude, longitude) for mirror in mirrors(quake))
    return any(other and other.epicentral_km <= reach_km for other in lines)


def mirrors(origin: Origin) -> list[Origin]:
    """Return the origin with the other sign of longitude, and with the other sign of latitude."""
    if origin.latitude is None or origin.longitude is None:
        return []
    return [replace(origin, **{axis: -getattr(origin, axis)}) for axis in ("longitude", "latitude")]


def miss_s(record: Trigger, quake: Origin, line: Geometry) -> tuple[float, float]:
    """Return by how long the waves miss the record, and how far P is from its start."""
    assert quake.time
    begins = (record.time - quake.time).total_seconds()
    p_s, _, end_s = phase_arrivals(line.epicentral_km, quake.depth_km, quake.magnitude)
    return max(p_s - begins - record.duration_s, begins - end_s), abs(begins - p_s)


def seconds_after(quake: Origin, record: Trigger, peak_s: float) -> float | None:
    """Return the seconds from the origin to the record's start, or None if they cannot be right.

    This is stricter than `hours_off`, since a plot shows seconds. The record's peak, `peak_s` into
    it, must not come before P, and the record must not begin long after the shaking has ended.
    """
    if not (quake.time and record.start) or hours_off(record, quake) != 0:
        return None
    line = geometry(quake, record.latitude, record.longitude)
    limits = (line.epicentral_km,) * 2 if line else (0, farthest_km(quake.magnitude))
    near, far = (phase_arrivals(km, quake.depth_km, quake.magnitude) for km in limits)
    slack = _ORIGIN_SLACK_S + (record.uncertainty_s or 0) + 60 * is_coarse(quake)
    begins = (record.start - quake.time).total_seconds()
    return begins if near.p_s - peak_s - slack <= begins <= far.end_s + _CODA_S + slack else None


def fits_waves(record: Trigger, quake: Origin) -> bool:
    """Return whether a record's time can be right for its earthquake.

    An impossible distance is not used, because the fault is then in a position, not in the clock.
    """
    line = geometry(quake, record.latitude, record.longitude)
    is_beyond = line is not None and line.epicentral_km > FARTHEST_KM
    if is_beyond or is_sign_wrong(quake, record.latitude, record.longitude):
        quake = replace(quake, latitude=None, longitude=None)
    peak_s = record.duration_s if record.peak_s is None else record.peak_s
    return seconds_after(quake, record, peak_s) is not None


def is_coarse(origin: Origin) -> bool:
    """Return whether an origin time is given only to the minute, cut short or rounded."""
    return bool(origin.time and origin.time.second == origin.time.microsecond == 0)


def hours_off(record: Trigger, quake: Origin) -> int | None:
    """Return `hours_to_add` for a record. It is None if either of the two has no true time."""
    if not (record.start and quake.time):
        return None
    line = geometry(quake, record.latitude, record.longitude)
    return hours_to_add(record.start, record.duration_s, quake, line)
