"""Whether a record is possible. The limits lie far beyond real records, so that few alarms are
false: these checks catch a wrong unit, zone or digit, and never grade a record.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple, TypeVar

import numpy as np

from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import GAL_PER_G, Channel, Origin, Record
from labsync.formats.base import is_never_set
from labsync.model.geodesy import Geometry
from labsync.model.travel_times import WIDEST_ZONE_H, hours_to_add

Placed = TypeVar("Placed", Origin, Record)

_MOST_GAL = 5 * GAL_PER_G  # the largest ground motion ever recorded is about 4 g
_LEAST_GAL = 1e-4  # below one count of a 24-bit, 1 g accelerograph
_LEAST_GAL_IF_ASSUMED = 1e-3  # chosen: stricter, because the unit is only a guess
_NOISE_GAL = 0.05  # assumed site noise, which is all that a faint earthquake's record shows
_TIMES_OFF = 100  # chosen: the factor between gal and m/s2, and far beyond site effects
# Assumed: an agency's first magnitude for a great earthquake can be one unit too low.
_SATURATES, _FIRST_TOO_LOW = 6.5, 1.0
_MAGNITUDES = (-3.0, 9.6)  # the largest known earthquake is M9.5
_DEPTHS_KM = (-10.0, 800.0)  # from above the highest mountain to below the deepest earthquakes

TOO_STRONG = FindingKind(
    "gate.too_strong",
    "warning",
    "{channel} reaches {gal:.4g} gal, more than its accelerograph can record. The samples are "
    "probably counts, or in a smaller unit: give --units or --gal-per-count.",
    MOTION,
)
TOO_WEAK = FindingKind(
    "gate.too_weak",
    "warning",
    "The largest motion is {gal:.2g} gal, too little for an accelerograph to record. The samples "
    "are probably in a larger unit, such as g or m/s2: give --units.",
    MOTION,
)
GRAVITY = FindingKind(
    "gate.gravity",
    "warning",
    "{channel} rests at {gal:.4g} gal: the sensor recorded gravity, and the peak includes it. "
    "Remove the mean before using the samples as they stand.",
)
GRAVITY_IN_OTHER_UNIT = FindingKind(
    "gate.gravity_unit",
    "warning",
    "{channel} rests at {gal:.3g} gal, which looks like gravity in another unit. Give --units "
    "{unit} if the samples are in that.",
    MOTION,
)
UNLIKE_EARTHQUAKE = FindingKind(
    "gate.peak_for_distance",
    "warning",
    "The peak is {gal:.4g} gal, where magnitude {magnitude:g} at {km:.0f} km gives about "
    "{usual:.2g}. Check the unit (--units), the magnitude, and the signs of both positions.",
    MOTION,
)
HOURS_OFF = FindingKind(
    "gate.start_hours_off",
    "warning",
    "The record's time needs {hours:+d} h to fit its earthquake, so one of the two is probably in "
    "local time. If it is the record, correct it in the catalog with `labsync edit ID hours --why "
    "TEXT`, or give the station's UTC offset in the station table.",
    ("time",),
)
START_FAR = FindingKind(
    "gate.start_far",
    "warning",
    "The record begins at {start:%Y-%m-%d %H:%M:%S}, but its earthquake is at "
    "{origin:%Y-%m-%d %H:%M:%S}. The clock was wrong or the origin is mistyped: check both "
    "against an agency's list, and correct the record's time.",
    ("time",),
)
BAD_MAGNITUDE = FindingKind(
    "gate.magnitude",
    "warning",
    "No earthquake has magnitude {magnitude:g}, so it is not used. A decimal point may be missing: "
    "correct the header, or import the earthquake.",
)
BAD_DEPTH = FindingKind(
    "gate.depth",
    "warning",
    "No earthquake is {km:g} km deep, so the depth is not used. It may be in metres: correct the "
    "header, or import the earthquake.",
)
BAD_EPICENTRE = FindingKind(
    "gate.epicentre",
    "warning",
    "The epicentre {latitude:g}, {longitude:g} is not on Earth, so it is not used. The two may be "
    "swapped: correct the header, or import the earthquake.",
)
ABOUT_SCALE = (TOO_STRONG, TOO_WEAK, GRAVITY_IN_OTHER_UNIT, UNLIKE_EARTHQUAKE)


class Size(NamedTuple):
    """A channel's numbers, in gal."""

    rest: float
    motion: float  # the peak about its mean
    peak: float
    other_side: float  # the extreme of the opposite sign


def size_of(channel: Channel) -> Size | None:
    """Measure a channel. Return None if it has only gaps."""
    gal = channel.gal
    if len(gal) and np.isnan(gal.sum()):
        gal = gal[~np.isnan(gal)]
    if not len(gal):
        return None
    rest, low, high = float(gal.mean()), float(gal.min()), float(gal.max())
    motion = max(high - rest, rest - low) if high > low else 0.0
    return Size(rest, motion, max(high, -low), abs(min(high, -low)))


def of_sizes(sized: Sequence[tuple[Channel, Size]], is_unit_assumed: bool) -> Iterator[Finding]:
    for channel, size in sized:
        if size.peak > min(_MOST_GAL, 2 * (channel.full_scale_gal or math.inf)):
            yield TOO_STRONG(channel=channel.name, gal=size.peak)
            return
    motion = max((size.motion for _, size in sized), default=0)
    if 0 < motion < (_LEAST_GAL_IF_ASSUMED if is_unit_assumed else _LEAST_GAL):
        yield TOO_WEAK(gal=motion)
    for channel, size in sized:
        rest = abs(size.rest)
        if abs(rest / GAL_PER_G - 1) < 0.1:
            yield GRAVITY(channel=channel.name, gal=size.rest)
        # Offsets of a few gal are ordinary, so this needs the other channels to have none.
        others = [abs(other.rest) for _, other in sized if other is not size]
        if is_unit_assumed and others and max(others) < 0.1 * rest:
            for unit, gravity in (("g", 1.0), ("m/s2", GAL_PER_G / 100)):
                if abs(rest / gravity - 1) < 0.03:
                    yield GRAVITY_IN_OTHER_UNIT(channel=channel.name, gal=size.rest, unit=unit)


def usual_peak_gal(magnitude: float, hypocentral_km: float) -> float:
    """Return a rough peak: 90 gal for M5 at 10 km, 1 at 200. It is no ground-motion model."""
    source = 0.2 + 0.79 * magnitude - 0.022 * magnitude**2
    km = math.hypot(hypocentral_km, 10 ** (0.25 * magnitude - 0.3))
    return float(10 ** (source - 1.5 * math.log10(km) - 0.001 * km))


def of_peak(
    gal: float, origin: Origin, where: Geometry | None, is_listed: bool = False
) -> Iterator[Finding]:
    if not (gal and where and origin.magnitude and _is_within(origin.magnitude, _MAGNITUDES)):
        return
    usual = usual_peak_gal(origin.magnitude, where.hypocentral_km)
    size = origin.magnitude + _FIRST_TOO_LOW * (is_listed and origin.magnitude >= _SATURATES)
    most = max(usual_peak_gal(size, where.hypocentral_km), _NOISE_GAL)
    if not usual / _TIMES_OFF <= gal <= most * _TIMES_OFF:
        yield UNLIKE_EARTHQUAKE(
            gal=gal, magnitude=origin.magnitude, km=where.hypocentral_km, usual=usual
        )


def of_start(
    start: datetime | None, duration_s: float, origin: Origin, where: Geometry | None
) -> Iterator[Finding]:
    if not (start and origin.time) or is_never_set(start):
        return
    hours = hours_to_add(start, duration_s, origin, where)
    if hours is None or abs(hours) > WIDEST_ZONE_H:  # a wrong date is clearer as two dates
        yield START_FAR(start=start, origin=origin.time)
    elif hours:
        yield HOURS_OFF(hours=hours)


def on_earth(placed: Placed, if_not: FindingKind) -> tuple[Placed, list[Finding]]:
    """Return an origin or a record without an impossible position. 0, 0 stands for none."""
    latitude, longitude = placed.latitude, placed.longitude
    if latitude is None or longitude is None or not (latitude or longitude):
        findings = []
    elif abs(latitude) <= 90 and abs(longitude) <= 360:
        return placed, []
    else:
        findings = [if_not(latitude=latitude, longitude=longitude)]
    return replace(placed, latitude=None, longitude=None), findings


def believable(origin: Origin) -> tuple[Origin, list[Finding]]:
    """Return the origin without its impossible numbers."""
    origin, findings = on_earth(origin, BAD_EPICENTRE)
    if not _is_within(origin.magnitude or 0, _MAGNITUDES):
        findings.append(BAD_MAGNITUDE(magnitude=origin.magnitude))
        origin = replace(origin, magnitude=None, magnitude_type="")
    if not _is_within(origin.depth_km or 0, _DEPTHS_KM):
        findings.append(BAD_DEPTH(km=origin.depth_km))
        origin = replace(origin, depth_km=None)
    return origin, findings


def _is_within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]
