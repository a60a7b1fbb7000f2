"""A seeded earthquake sequence, and what triggered recorders make of it. It has no waveforms.

Its travel times and its peaks are not computed as the lab computes them, so that the lab's rules
meet the errors of a model. Every number is assumed, as typical of a subduction coast.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from random import Random
from typing import NamedTuple

from fieldd.record import Origin

BEGINS = datetime(2021, 3, 4, 5, 6, 7, tzinfo=UTC)
MAIN_SHOCK = "q0"
TRIGGER_GAL, PRE_EVENT_S, POST_EVENT_S = 2.0, 10.0, 20.0

_LATITUDE, _LONGITUDE, _KM_PER_DEGREE = 16.6, -99.9, 111.2
_SMALLEST, _LARGEST = 3.5, 7.0  # aftershocks follow Gutenberg and Richter's law, with b = 1
_OMORI_C_S = 600.0  # and Omori's law, with p = 1
_P_KM_S, _S_KM_S = 6.2, 3.6
_SCATTER, _SITE_SCATTER, _SOURCE_SCATTER = 0.2, 0.2, 0.15  # in log10


class Site(NamedTuple):
    code: str
    latitude: float
    longitude: float
    amplification: float
    ringing_s: float  # added to the length of the shaking
    clock_error_s: float


class Shaking(NamedTuple):
    """One earthquake at one site. Times are seconds after the main shock's origin."""

    above_s: float  # when it first passes the trigger level
    below_s: float  # and when it last does
    peak_s: float
    peak_gal: float
    earthquake: str


class Recording(NamedTuple):
    site: Site
    start: datetime  # by the recorder's clock
    duration_s: float
    peak_s: float  # from the start
    peak_gal: float
    earthquake: str  # the one that made the peak
    shakings: tuple[Shaking, ...]  # all that passed the trigger level

    @property
    def holds(self) -> tuple[str, ...]:
        return tuple(each.earthquake for each in self.shakings)


@dataclass(frozen=True)
class Sequence:
    earthquakes: dict[str, Origin]  # in order of time
    sites: list[Site]
    recordings: list[Recording]  # in order of time


def sequence(
    aftershocks: int = 1000, stations: int = 30, seed: int = 0, begins: datetime = BEGINS
) -> Sequence:
    """Return an M8, its aftershocks of two days, and their records. One site in ten is lake bed."""
    random = Random(seed)
    sites = [_site(random, number) for number in range(stations)]
    origins = [Origin(begins, _LATITUDE, _LONGITUDE, 20.0, 8.0)]
    origins += sorted((_aftershock(random, begins) for _ in range(aftershocks)), key=_time)
    quakes = {f"q{number}": origin for number, origin in enumerate(origins)}
    sources = {key: 10 ** random.gauss(0, _SOURCE_SCATTER) for key in quakes}
    recordings = []
    for site in sites:
        felt = (_shaking(random, site, key, quakes[key], sources[key], begins) for key in quakes)
        recordings += _recordings(site, sorted(filter(None, felt)), begins)
    return Sequence(quakes, sites, sorted(recordings, key=lambda each: each.start))


def _time(origin: Origin) -> datetime:
    return origin.time


def _site(random: Random, number: int) -> Site:
    is_lake = number % 10 == 9
    north = random.uniform(280, 300) if is_lake else 20 + random.expovariate(1 / 60)
    place = _place(north, random.uniform(-150, 150))
    gain = random.uniform(10, 50) if is_lake else 10 ** random.gauss(0, _SITE_SCATTER)
    return Site(f"S{number}", *place, gain, 60.0 * is_lake, random.gauss(0, 0.5))


def _place(north_km: float, east_km: float) -> tuple[float, float]:
    east = east_km / math.cos(math.radians(_LATITUDE))
    return (
        round(_LATITUDE + north_km / _KM_PER_DEGREE, 3),
        round(_LONGITUDE + east / _KM_PER_DEGREE, 3),
    )


def _aftershock(random: Random, begins: datetime) -> Origin:
    after_s = 60 + _OMORI_C_S * ((1 + 2 * 86400 / _OMORI_C_S) ** random.random() - 1)
    magnitude = _SMALLEST - math.log10(1 - random.random() * (1 - 10 ** (_SMALLEST - _LARGEST)))
    place = _place(random.uniform(-35, 35), random.uniform(-90, 90))
    time = begins + timedelta(seconds=round(after_s, 2))
    return Origin(time, *place, round(random.uniform(8, 35)), round(magnitude, 1))


def distance_km(site: Site, quake: Origin) -> float:
    """Return the hypocentral distance, on a flat Earth."""
    east = (site.longitude - quake.longitude) * math.cos(math.radians(_LATITUDE))
    across = _KM_PER_DEGREE * math.hypot(site.latitude - quake.latitude, east)
    return math.hypot(across, quake.depth_km)


def _shaking(
    random: Random, site: Site, key: str, quake: Origin, source: float, begins: datetime
) -> Shaking | None:
    km, magnitude = distance_km(site, quake), quake.magnitude
    near = km + 0.006 * 10 ** (0.5 * magnitude)  # peaks stop growing near a large rupture
    median = 10 ** (0.6 * magnitude + 0.1 - 1.3 * math.log10(near) - 0.002 * km)
    gal = median * source * site.amplification * 10 ** random.gauss(0, _SCATTER)
    if gal < TRIGGER_GAL:
        return None
    origin_s = (quake.time - begins).total_seconds()
    p_s, s_s = origin_s + km / _P_KM_S, origin_s + km / _S_KM_S
    strong_s = 10 ** (0.5 * magnitude - 2.4) + 0.05 * km + 1
    peak_s = s_s + (strong_s + site.ringing_s / 3) * random.betavariate(1.5, 3)
    coda_s = (strong_s + site.ringing_s) / 2 * math.log(gal / TRIGGER_GAL)
    return Shaking(p_s if gal / 5 > TRIGGER_GAL else s_s, peak_s + coda_s, peak_s, gal, key)


def _recordings(site: Site, felt: list[Shaking], begins: datetime) -> Iterator[Recording]:
    """Yield a site's records. A recorder stays triggered until POST_EVENT_S pass in quiet."""
    runs: list[list[Shaking]] = []
    for shaking in felt:
        if runs and shaking.above_s <= max(each.below_s for each in runs[-1]) + POST_EVENT_S:
            runs[-1].append(shaking)
        else:
            runs.append([shaking])
    for run in runs:
        start_s, end_s = run[0].above_s - PRE_EVENT_S, max(e.below_s for e in run) + POST_EVENT_S
        top = max(run, key=lambda each: each.peak_gal)
        start = begins + timedelta(seconds=start_s + site.clock_error_s)
        peak = top.peak_s - start_s, top.peak_gal, top.earthquake
        yield Recording(site, start, end_s - start_s, *peak, tuple(run))
