"""Whether an earthquake's waves reach a record: how far, and when."""

from dataclasses import replace
from datetime import datetime, timedelta

from msgspec import Struct

from fieldd.record import Origin
from labsync.formats.base import is_never_set
from labsync.model.geodesy import Geometry, geometry

REACH = timedelta(minutes=20)  # no record begins farther than this from its earthquake
FARTHEST_KM = 3000.0

_FASTEST_KM_S, _SLOWEST_KM_S = 8.0, 2.5
_TRIGGER_SLACK, _TRIGGERS_WITHIN = timedelta(seconds=20), timedelta(minutes=3)
_ORIGIN_SLACK_S = 10.0  # for an origin's own errors of time and place
_CODA_S = 60.0  # a soft basin can first trigger a recorder this long after the slowest wave
_HOUR = timedelta(hours=1)
_WIDEST_ZONE_H = 14


class Trigger(Struct, frozen=True):
    """All about a record that bears on its earthquake."""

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
    is_attached: bool = False  # an operator has decided it

    @property
    def start(self) -> datetime | None:
        return self.time if self.has_start and not is_never_set(self.time) else None


def farthest_km(magnitude: float | None) -> float:
    """Where an accelerograph commonly still triggers: 200 km at M4, 1260 km at M6."""
    return float(min(10 ** (0.4 * (7 if magnitude is None else magnitude) + 0.7), FARTHEST_KM))


def is_sign_wrong(quake: Origin, latitude: float | None, longitude: float | None) -> bool:
    """Whether it is out of all reach, but would be near with one coordinate's other sign."""
    reach_km, line = farthest_km(quake.magnitude), geometry(quake, latitude, longitude)
    if line is None or line.epicentral_km <= min(2 * reach_km, FARTHEST_KM):
        return False
    lines = (geometry(mirror, latitude, longitude) for mirror in mirrors(quake))
    return any(other and other.epicentral_km <= reach_km for other in lines)


def mirrors(origin: Origin) -> list[Origin]:
    """Where it would be with one coordinate's other sign."""
    if origin.latitude is None or origin.longitude is None:
        return []
    return [
        replace(origin, longitude=-origin.longitude),
        replace(origin, latitude=-origin.latitude),
    ]


def miss_s(record: Trigger, quake: Origin, line: Geometry) -> tuple[float, float]:
    """By how long the waves miss the record, and how far the first one is from its start."""
    assert quake.time
    begins = (record.time - quake.time).total_seconds()
    first_wave = line.hypocentral_km / _FASTEST_KM_S
    last_wave = _last_wave_s(quake, line.hypocentral_km)
    return max(first_wave - begins - record.duration_s, begins - last_wave), abs(
        begins - first_wave
    )


def seconds_after(quake: Origin, record: Trigger, peak_s: float) -> float | None:
    """From the origin to the record's start, or None if that cannot be right: its peak, `peak_s`
    into it, would come before the first wave, or it would begin when the last had gone.
    """
    if not (quake.time and record.start):
        return None
    line = geometry(quake, record.latitude, record.longitude)
    near_km, far_km = (line.hypocentral_km,) * 2 if line else (0, farthest_km(quake.magnitude))
    slack = _ORIGIN_SLACK_S + (record.uncertainty_s or 0) + 60 * is_coarse(quake)
    earliest = near_km / _FASTEST_KM_S - peak_s - slack
    latest = _last_wave_s(quake, far_km) + _CODA_S + slack
    begins = (record.start - quake.time).total_seconds()
    return begins if earliest <= begins <= latest else None


def _last_wave_s(quake: Origin, km: float) -> float:
    return float(km / _SLOWEST_KM_S + 10 ** (0.5 * (quake.magnitude or 5) - 2.3))


def could_have_triggered(
    quake: Origin, time: datetime, latitude: float | None, longitude: float | None
) -> bool:
    """For a trigger whose record has not come. With no distance, only nearness in time tells."""
    assert quake.time
    if (line := geometry(quake, latitude, longitude)) is None:
        return -_TRIGGER_SLACK <= time - quake.time <= _TRIGGERS_WITHIN
    miss, _ = miss_s(Trigger("", "", time, duration_s=0), quake, line)
    is_near = line.epicentral_km <= farthest_km(quake.magnitude)
    return is_near and miss <= _TRIGGER_SLACK.total_seconds()


def is_coarse(origin: Origin) -> bool:
    """A time given to the minute may be a minute early, or rounded up."""
    return bool(origin.time and origin.time.second == origin.time.microsecond == 0)


def whole_hours(span: timedelta, within: timedelta) -> int:
    """The hours of a time zone, or of a wrong date, that it is close to; otherwise 0."""
    hours = round(span / _HOUR)
    is_likely = abs(hours) <= _WIDEST_ZONE_H or hours % 24 == 0
    return hours if is_likely and abs(span - hours * _HOUR) <= within else 0


def hours_off(start: datetime | None, origin: datetime | None) -> int:
    """The whole hours that, added to a record's start, would put it with its earthquake."""
    if not (start and origin) or is_never_set(start):
        return 0
    return whole_hours(origin - start, REACH / 2)
