"""How well each earthquake explains a record's trigger and its strongest shaking.

The answer depends only on the record and on the earthquakes whose waves reach it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from fieldd.record import Origin
from labsync.formats.checks.plausibility import usual_peak_gal
from labsync.model.geodesy import Geometry, geometry
from labsync.model.travel_times import (
    FARTHEST_KM,
    SURFACE_KM_S,
    PhaseArrivals,
    phase_arrivals,
    rupture_s,
)
from labsync.rules.phase_arrivals import REACH, Trigger, farthest_km, is_coarse, is_sign_wrong

_CLOCK_SLACK_S = 10.0  # assumed, for the errors of a clock and of an origin
_TRAVEL_SLACK_S = 3.0  # about the error of `phase_arrivals` for S, near the source
_NEAR_MISS_S = 180.0  # chosen: a clock with no GPS is often a few minutes wrong
_RINGING_S = 30.0  # assumed: a soft basin can have its peak this long after the last wave
_UNSIZED = 4.0, 6.0  # assumed: the usual and the largest size of one listed with no magnitude
_LARGE = 6.5  # chosen: from this magnitude, a main shock's records usually hold aftershocks
_LISTED_LOW = 5.5  # assumed: the least first magnitude that an agency gives to a large earthquake
_LISTED_LOWEST = 5.0  # and the least that is believed of one whose waves fit the record
_SCATTER = 0.3  # in log10, of one station's peaks: about that of ground-motion models
_COMMON = 1.5  # times the largest usual peak. Chosen: the rest is the site's, which rivals share.
_SITE = 3  # times the usual peak. Chosen: what ordinary soil can add.
_TOO_SMALL = 10  # times the usual peak. Chosen: such soil, and nearly twice _SCATTER.
_FAR_TOO_SMALL = 20  # chosen to be above what a lake bed commonly adds
_LAKE_BED_GAL = 50  # assumed: the most that a small, distant earthquake gives on a lake bed
_FAR_WEAKER = 5  # times, in its usual peak at the station: about a magnitude at one distance
_BEFORE_S = 0.02  # assumed: the share of peaks that come before the S wave
_PEAK_AT = 0.35  # of the time from S to the end of the shaking: about the median of real records
_RIVALS_REACH = 4  # times `farthest_km`. Chosen: a lake bed can record an earthquake so far away.
_TRIGGER_ODDS = 2  # chosen: in favour of an earthquake whose waves had come at the trigger
_VISIBLE = 0.02  # of the record's peak. Chosen: about one pixel of its plot.

# The longest time by which a record can end before an earthquake and still be affected by it.
LEAD_S = _CLOCK_SLACK_S + 2 * _NEAR_MISS_S + 60


class Miss(NamedTuple):
    """An earthquake that would explain a record if a clock or a position were wrong."""

    seconds: float
    why: Literal["near_miss", "no_position", "too_far"]


@dataclass(frozen=True)
class Waves:
    """One earthquake's waves in one record. Times are seconds from the record's start."""

    record: Trigger
    quake: Origin
    line: Geometry
    at: PhaseArrivals
    doubt_s: float  # the known uncertainty of the clock and of the origin time

    @property
    def is_usual(self) -> bool:
        return is_usual(self.line.epicentral_km, self.quake.magnitude)

    @property
    def is_in_reach(self) -> bool:
        """Whether it is near enough to be a record's only explanation."""
        return self.line.epicentral_km <= 2 * farthest_km(self.quake.magnitude)

    @property
    def usual_gal(self) -> float:
        """The usual peak. With no magnitude, it is what the record suggests, within limits."""
        if self.quake.magnitude is not None:
            return self._peak_of(self.quake.magnitude)
        least, most = map(self._peak_of, _UNSIZED)
        return min(max((self.record.peak_gal or 0) / _SITE, least), most)

    @property
    def expected_gal(self) -> float:
        """The usual peak, or less if the record has only the P wave or the coda."""
        share = self._share(0, self.record.duration_s or math.inf, _TRAVEL_SLACK_S)
        return self.usual_gal * min(max(2 * share, _VISIBLE), 1)

    @property
    def overlap_miss_s(self) -> float:
        """The time by which the waves miss the record, beyond what errors can explain."""
        coda_ends = self.at.end_s + 2 * rupture_s(self.quake.magnitude)
        return max(self.at.p_s - self.record.duration_s, -coda_ends) - self._slack_s

    @property
    def miss_s(self) -> float:
        """The time by which the waves miss the record, or its peak."""
        record, misses = self.record, [self.overlap_miss_s]
        if record.peak_s is not None and (not self.is_main_shock or self.is_below(_TOO_SMALL)):
            rings = _RINGING_S + 2 * rupture_s(self.quake.magnitude)
            apart = max(self.at.p_s - record.peak_s, record.peak_s - self.at.end_s - rings)
            misses.append(apart - self._slack_s)
        return max(misses)

    @property
    def trigger_miss_s(self) -> float:
        """The time by which the first wave comes too late to have triggered the recorder."""
        trigger_s = math.inf if self.record.trigger_s is None else self.record.trigger_s
        return self.at.p_s - trigger_s - self._slack_s

    @property
    def is_main_shock(self) -> bool:
        """Whether it is large, begins before the peak, and has its S wave in the record."""
        return (
            (self.quake.magnitude or 0) >= _LARGE
            and self.at.p_s - self._slack_s <= (self.record.peak_s or math.inf)
            and -self._slack_s <= self.at.s_s <= self.record.duration_s
        )

    @property
    def is_small(self) -> bool:
        """Whether it is too small to be a large earthquake with a low first magnitude."""
        return self.quake.magnitude is not None and self.quake.magnitude < _LISTED_LOW

    @property
    def fits_in_size(self) -> bool:
        """Whether its distance and its size fit the peak well enough to put the clock in doubt."""
        return self.is_usual and not (self.is_below(_FAR_TOO_SMALL) or self.is_too_small(_SITE))

    def is_too_small(self, times: float) -> bool:
        """Return whether it is small, and the peak is strong and so many times the usual one."""
        is_strong = (self.record.peak_gal or 0) > _LAKE_BED_GAL
        return self.is_small and is_strong and self.is_below(times)

    def is_below(self, times: float) -> bool:
        """Return whether the record's peak is more than so many times the usual one."""
        return (self.record.peak_gal or 0) > times * self.usual_gal

    def log_likelihood(self, peak_gal: float) -> float:
        """Return the log of the odds, up to a constant, that these waves made the record's peak."""
        record = self.record
        first = record.peak_s or 0
        last = (record.duration_s or math.inf) if record.peak_s is None else first
        when = self._share(first, last, _TRAVEL_SLACK_S)
        when += self._share(first, last, _CLOCK_SLACK_S) / 100  # assumed: few clocks are so wrong
        trigger_s = math.inf if record.trigger_s is None else record.trigger_s
        has_triggered = self.at.p_s <= trigger_s + _TRAVEL_SLACK_S + self.doubt_s
        odds = max(when, 1e-9) * (_TRIGGER_ODDS if has_triggered else 1)
        # The density of this peak, divided by the chance of a lower one: the rivals' were lower.
        z = max(math.log10(peak_gal / self.expected_gal) / _SCATTER, -8)
        return math.log(odds) - z**2 / 2 - math.log(math.erfc(-z / math.sqrt(2)))

    @property
    def _slack_s(self) -> float:
        return _CLOCK_SLACK_S + self.doubt_s

    def _peak_of(self, magnitude: float) -> float:
        """Return the usual peak, as if the rupture had run a quarter of its length this way."""
        length_km = 2.5 * rupture_s(magnitude)  # a rupture runs at about 2.5 km/s
        km = max(self.line.epicentral_km - length_km / 4, 0)
        return usual_peak_gal(magnitude, math.hypot(km, self.quake.depth_km or 0))

    def _share(self, first_s: float, last_s: float, slack_s: float) -> float:
        """Return the chance that these waves have their peak between two times."""
        slack_s += self.doubt_s
        return self._share_before(last_s + slack_s) - self._share_before(first_s - slack_s)

    def _share_before(self, time_s: float) -> float:
        p_s, s_s, end_s = self.at
        early = min(max((time_s - p_s) / max(s_s - p_s, 1), 0), 1)
        # A log-logistic law, whose long tail allows for basins that ring.
        late = max(time_s - s_s, 0) / (_PEAK_AT * max(end_s - s_s, 1))
        return _BEFORE_S * early + (1 - _BEFORE_S) * (1 - 1 / (1 + late**3))


def is_usual(epicentral_km: float, magnitude: float | None) -> bool:
    """Return whether a station is as near as those that commonly record such an earthquake."""
    return epicentral_km <= farthest_km(magnitude or _UNSIZED[0])


@lru_cache(maxsize=4096)  # chosen: a sequence's earthquakes, which each of its records asks about
def lasts_s(quake: Origin) -> float:
    """Return the longest time after its origin at which an earthquake affects a record's start."""
    end_s = phase_arrivals(_widest_km(quake), quake.depth_km, quake.magnitude).end_s
    return min(end_s + 2 * rupture_s(quake.magnitude) + LEAD_S, REACH.total_seconds())


def _widest_km(quake: Origin) -> float:
    return min(_RIVALS_REACH * farthest_km(quake.magnitude), FARTHEST_KM)


def compare(
    record: Trigger, quakes: Mapping[str, Origin]
) -> tuple[dict[str, Waves], dict[str, Miss]]:
    """Return the earthquakes that can have made a record's peak, and those that nearly can."""
    found = {key: _waves_of(record, quake) for key, quake in quakes.items()}
    misses = {key: each for key, each in found.items() if isinstance(each, Miss)}
    reaching = {
        key: each
        for key, each in found.items()
        if isinstance(each, Waves) and each.overlap_miss_s <= _NEAR_MISS_S
    }
    is_trigger_known = any(max(w.overlap_miss_s, w.trigger_miss_s) <= 0 for w in reaching.values())
    fitting = {}
    for key, waves in reaching.items():
        miss_s = waves.miss_s
        is_on_time = max(miss_s, waves.trigger_miss_s) <= 0
        may_be_large = is_on_time and (waves.quake.magnitude or 0) >= _LISTED_LOWEST
        if waves.is_too_small(_FAR_TOO_SMALL) and not may_be_large:
            continue
        is_unproven = waves.is_below(_TOO_SMALL) or (waves.is_small and record.peak_s is None)
        if is_unproven and not is_trigger_known:
            # Whatever triggered the recorder is not listed, and is likelier to have made the peak.
            miss_s = max(miss_s, waves.trigger_miss_s)
        if miss_s <= 0:
            fitting[key] = waves
        elif miss_s <= _NEAR_MISS_S and waves.fits_in_size:
            misses[key] = Miss(miss_s, "near_miss")
    return fitting if any(each.is_in_reach for each in fitting.values()) else {}, misses


def can_affect(record: Trigger, quake: Origin, is_explained: bool) -> bool:
    """Return whether an earthquake can change a record's association.

    If another one near enough explains the record, only waves that reach it can.
    """
    found = _waves_of(record, quake)
    return isinstance(found, Waves) and found.overlap_miss_s <= 0 if is_explained else bool(found)


def _waves_of(record: Trigger, quake: Origin) -> Waves | Miss | None:
    assert quake.time
    origin_s = (quake.time - record.time).total_seconds()
    if not -lasts_s(quake) <= origin_s <= record.duration_s + LEAD_S:
        return None
    line = geometry(quake, record.latitude, record.longitude)
    doubt_s = min(record.uncertainty_s or 0, _NEAR_MISS_S) + 60 * is_coarse(quake)

    def waves(line: Geometry) -> Waves:
        p_s, s_s, end_s = phase_arrivals(line.epicentral_km, quake.depth_km, quake.magnitude)
        at = PhaseArrivals(origin_s + p_s, origin_s + s_s, origin_s + end_s)
        return Waves(record, quake, line, at, doubt_s)

    if line and not is_sign_wrong(quake, record.latitude, record.longitude):
        return waves(line) if line.epicentral_km <= _widest_km(quake) else None
    # With no distance to go by, the station is taken to be as near as the delay allows.
    km = SURFACE_KM_S * max(-origin_s - doubt_s - _CLOCK_SLACK_S, 0)
    if abs(origin_s) > _NEAR_MISS_S or waves(Geometry(km, km, 0)).is_too_small(_FAR_TOO_SMALL):
        return None
    return Miss(abs(origin_s), "too_far" if line else "no_position")


def ranked(fitting: Mapping[str, Waves]) -> list[tuple[float, str]]:
    """Return each earthquake's odds against the likeliest one, and its id. That one is first.

    A main shock keeps its record from every earthquake that usually shakes the station less, even
    if that one made the peak: a large earthquake's shaking lasts much longer.
    """
    least = max((each.usual_gal for each in fitting.values() if each.is_main_shock), default=0)
    # One that can explain the trigger and the size may be a main shock that is listed too low.
    for each in fitting.values():
        is_sizeable = (each.quake.magnitude or 0) >= _LISTED_LOW and not each.is_below(_TOO_SMALL)
        if is_sizeable and each.trigger_miss_s <= 0 <= each.at.s_s:
            too_small = (each.record.peak_gal or 0) / _FAR_TOO_SMALL
            least = max(least, min(too_small, each.usual_gal / _FAR_WEAKER))
    rivals = {key: each for key, each in fitting.items() if each.usual_gal >= least}
    most = max(each.expected_gal for each in rivals.values())
    scores = {
        key: each.log_likelihood(min(each.record.peak_gal or most, _COMMON * most))
        for key, each in rivals.items()
    }
    best = max(scores.values())
    order = sorted(scores, key=lambda key: (-scores[key], key))
    return [(math.exp(scores[key] - best), key) for key in order]


def visible(record: Trigger, quakes: Mapping[str, Origin]) -> Sequence[str]:
    """Return the earthquakes that should be visible in a record, strongest first."""
    reaching = ((key, _waves_of(record, quake)) for key, quake in quakes.items())
    sizes = {
        key: waves.expected_gal
        for key, waves in reaching
        if isinstance(waves, Waves) and waves.at.s_s <= record.duration_s and waves.at.end_s >= 0
    }
    least = _VISIBLE * (record.peak_gal or max(sizes.values(), default=0))
    return sorted((key for key in sizes if sizes[key] >= least), key=lambda key: (-sizes[key], key))
