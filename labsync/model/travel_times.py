"""When an earthquake's waves reach a station, and whether a record's time fits them."""

import math
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from fieldd.record import Origin
from labsync.model.geodesy import Geometry

FARTHEST_KM = 3000.0  # chosen: accelerographs seldom trigger farther away
LEEWAY = timedelta(minutes=10)  # chosen: a drifting clock stays within it, and a wrong zone cannot
WIDEST_ZONE_H = 14  # no time zone is farther from UTC
SURFACE_KM_S = 2.5  # assumed: the slowest surface waves that still shake a station

_UNSIZED = 5.0  # assumed, for the length of a rupture that has no magnitude


class PhaseArrivals(NamedTuple):
    """Seconds after the origin time."""

    p_s: float
    s_s: float
    end_s: float  # of the shaking: the slowest waves, plus the length of the rupture


@lru_cache(maxsize=16384)  # chosen: a sequence's recent earthquakes at a network's stations
def phase_arrivals(
    epicentral_km: float, depth_km: float | None, magnitude: float | None
) -> PhaseArrivals:
    """Return the times of the first P, the first S and the end of the shaking.

    Each wave takes the faster of two paths: straight through the crust, or through the mantle,
    which is faster for deeper and farther earthquakes. The numbers are fitted to the iasp91 model
    to 3,000 km away and 700 km deep. P is within 1.5 s + 1.5% of it, and S within 2.5 s + 2%.
    """
    depth = max(depth_km or 0, 0)
    km = math.hypot(epicentral_km, depth)
    far, deep = min(km, FARTHEST_KM) / 1000, depth / 1000
    crust = max(1 - depth / 35, 0)  # the share of iasp91's 35 km of crust below the source
    p_speed = 7.69 + 1.64 * deep + 0.38 * deep * far + 0.12 * far**2
    s_speed = 4.275 + 0.67 * deep + 0.315 * deep * far + 0.058 * far**2
    return PhaseArrivals(
        min(km / 5.8, 1.65 + 3.4 * crust + km / p_speed),
        min(km / 3.36, 2.05 + 5.9 * crust + km / s_speed),
        km / SURFACE_KM_S + rupture_s(magnitude),
    )


def rupture_s(magnitude: float | None) -> float:
    """Return how long a rupture usually lasts: 1.6 s at M5, 50 s at M8."""
    return float(10 ** (0.5 * (magnitude or _UNSIZED) - 2.3))


def hours_to_add(
    start: datetime, duration_s: float, origin: Origin, where: Geometry | None
) -> int | None:
    """Return the whole hours to add to a record's time so that it fits an earthquake.

    It is 0 if the record fits as it is, and None if no time zone or wrong date explains it. A
    record fits if it comes within LEEWAY of the time from the origin to the end of the shaking.
    That time begins at the origin and not at P, because a header's position may be mistyped.
    """
    assert origin.time
    km = min(where.epicentral_km, FARTHEST_KM) if where else 0
    shaking = timedelta(seconds=phase_arrivals(km, origin.depth_km, origin.magnitude).end_s)
    earliest, late = -LEEWAY - timedelta(seconds=duration_s), start - origin.time
    for hours in (0, _likely_hours(-late)):
        if earliest <= late + timedelta(hours=hours) <= shaking + LEEWAY:
            return hours
    return None


def whole_hours(span: timedelta, within: timedelta) -> int:
    """Return the hours of the time zone or wrong date that a span is close to; otherwise 0."""
    hours = _likely_hours(span)
    return hours if abs(span - timedelta(hours=hours)) <= within else 0


def _likely_hours(span: timedelta) -> int:
    hours = round(span / timedelta(hours=1))
    return hours if abs(hours) <= WIDEST_ZONE_H or hours % 24 == 0 else 0
