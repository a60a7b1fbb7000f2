"""A channel's zero level: a slow drift, which is harmless, told from a step, which is not."""

from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
import scipy

from fieldd.finding import MOTION, FindingKind
from fieldd.record import Samples
from labsync.processing.traces import Defect, Trace

# These describe what is expected before the record is seen. They were chosen on real records
# with steps of known size put in.
_CELLS = 32
_THERMAL_GAL = 0.15  # the drift over one record that would be no surprise
_LIKELY_STEP, _LEAST_STEP = 0.03, 0.004  # of the peak
_ODDS_IF_PLAIN, _ODDS, _ODDS_IF_UNLIKE_TILT = 3.0, 30.0, 1e5
# Sizes that are tried, as shares of the levels' range: of the ground's motion, and of the sensor's
# random walk with its white noise.
_GROUND = (0.01, 0.04, 0.15, 0.5)
_NOISE = ((0.003, 0.001), (0.02, 0.004), (0.02, 0.03), (0.1, 0.02), (0.1, 0.09), (0.4, 0.05))

BASELINE_STEP = FindingKind(
    "quality.baseline_step",
    "warning",
    "The baseline of {channel} steps by {gal:+.3g} gal near {time:.0f} s. The sensor may have "
    "tilted.",
    MOTION,
)
BASELINE_DRIFT = FindingKind(
    "quality.baseline_drift",
    "info",
    "The baseline of {channel} drifts by {gal:+.3g} gal, as it does with temperature, and no step "
    "stands out. Filtering removes this.",
)
BASELINE_SHIFT = FindingKind(
    "quality.baseline_shift",
    "warning",
    "The baseline of {channel} shifts by {gal:+.3g} gal, and wanders too much to tell a step from "
    "a drift. The sensor may have tilted.",
    MOTION,
)


def drift(samples: Samples, dt: float) -> float:
    """Return the change of level from one sample to the next, or 0 if motion hides it."""
    width = len(samples) // 6
    if width * dt < 1 or width < 3:
        return 0.0
    ends, third = np.array([samples[:width], samples[-width:]]), width // 3
    first, last = _weighted_mean(ends)
    slope = float(last - first) / (len(samples) - width)
    thirds = (ends - slope * np.arange(width))[:, : 3 * third].reshape(2, 3, third)
    doubt = _weighted_mean(thirds).std(axis=1).max()
    return slope if abs(last - first) > 2 * doubt else 0.0


def _weighted_mean(windows: Samples) -> Samples:
    """Return each mean under a bell, through which little of an oscillation leaks."""
    return np.asarray(windows @ _bell(windows.shape[-1]))


@lru_cache(maxsize=8)
def _bell(count: int) -> Samples:
    bell = np.square(np.arange(1.0, count + 1) * np.arange(count, 0.0, -1))
    return np.asarray(bell / bell.sum())


def check_baseline(trace: Trace) -> Iterator[Defect]:
    """Find a step or a drift in the zero level. Either is only rounding if it is under a count."""
    samples, dt, name = trace.samples, trace.dt, trace.channel.name
    is_long = len(samples) * dt >= 6 and len(samples) >= 2 * _CELLS
    gal, at = _step(samples, trace.peak) if is_long else (0.0, 0)
    kind = BASELINE_STEP
    if abs(gal) <= trace.count_gal:
        gal = drift(samples, dt) * len(samples)
        if abs(gal) <= max(0.01 * trace.peak, trace.count_gal):
            return
        if not is_long or abs(gal) < 3 * _THERMAL_GAL or not _may_hide_step(samples, gal):
            yield Defect(BASELINE_DRIFT(channel=name, gal=gal).at(trace.index))
            return
        kind, at = BASELINE_SHIFT, int(np.abs(samples).argmax())  # weighed as a step at the peak
    half = len(samples) / _CELLS / 2
    found = kind(channel=name, gal=gal, time=at * dt)
    found = found.at(trace.index, span_s=(max(at - half, 0) * dt, (at + half) * dt))
    yield Defect(found, samples - gal * (np.arange(len(samples)) >= at))


def _may_hide_step(samples: Samples, gal: float) -> bool:
    """Return whether the level stays `gal` away, and is rough enough to hold such a step.

    About half of a step is left when a parabola is fitted out.
    """
    along = np.linspace(-1, 1, len(levels := _levels(samples) / gal))
    first, *_, last = map(np.median, np.array_split(levels, 4))
    rough = _range(levels - np.polyval(np.polyfit(along, levels, 2), along))
    return bool(last - first > 0.5 and rough > 0.25)


def _levels(samples: Samples) -> Samples:
    """Return the mean acceleration around each inner cell, from the cells' mean displacements."""
    width = samples.shape[-1] // _CELLS
    cells = samples[..., : _CELLS * width].reshape(*samples.shape[:-1], _CELLS, width)
    left = np.arange(width, 0.0, -1)
    weights = np.array([np.ones(width), left, left * (left + 1) / (2 * width)])
    gained, moved, averaged = np.einsum("...k,wk->w...", cells, weights)
    speeds = np.cumsum(gained, axis=-1) - gained  # at each cell's start
    moved += speeds * width
    means = np.cumsum(moved, axis=-1) - moved + speeds * (width + 1) / 2 + averaged
    return np.asarray(np.diff(means, 2) / width**2)


@cache
def _unit_steps() -> tuple[Samples, Samples]:
    """Return times, as shares of the record, and the levels that a step of 1 at each would give."""
    times = np.arange(7, 4 * _CELLS - 8) / (4 * _CELLS)
    return times, _levels((np.arange(8 * _CELLS) >= 8 * _CELLS * times[:, None]).astype(float))


def _step(samples: Samples, peak: float) -> tuple[float, int]:
    """Return the size of a step in gal, or 0 if none is shown, and the sample at which it comes.

    The ground's displacement stays bounded, whereas a step bends it into a parabola (Boore 2001).
    So the levels are taken as ground motion + a smooth drift + the sensor's noise, each of unknown
    size, and the Bayes factor says whether they are better explained with a step as well.
    """
    levels = _levels(samples) / peak
    levels -= levels.mean()
    # With the ends held, since a long record may shake only in its first cells.
    if (reach := _range(np.pad(levels, 3, "edge"))) < _LEAST_STEP:
        return 0.0, 0
    likely = max(_LIKELY_STEP, reach / 2)
    shaking = samples[: len(samples) // _CELLS * _CELLS].reshape(_CELLS, -1).std(axis=1)
    shaking = shaking / max(shaking.max(), 1e-30) + 0.02
    covariances = _covariances(shaking, float(np.ptp(levels)), _THERMAL_GAL / peak)
    inverses, (times, steps) = np.linalg.inv(covariances), _unit_steps()
    whitened = inverses @ levels
    without = -0.5 * (whitened @ levels + np.linalg.slogdet(covariances)[1])
    precision = ((steps @ inverses) * steps).sum(axis=-1) + likely**-2
    sizes = whitened @ steps.T / precision
    when = shaking[(times * _CELLS).astype(int)] + 0.1  # a sensor tilts while it is shaken
    gain = 0.5 * (sizes**2 * precision - np.log(precision * likely**2))
    with_step = without[:, None] + gain + np.log(when / when.sum())
    odds = np.logaddexp.reduce(with_step.ravel()) - np.logaddexp.reduce(without)
    model, at = np.unravel_index(with_step.argmax(), with_step.shape)
    is_before = np.arange(len(levels)) + 1.5 < times[at] * _CELLS
    lasting = np.median(levels[~is_before]) - np.median(levels[is_before])
    size = float(sizes[model, at])
    # Film wanders off and comes back, and also when nothing shakes it.
    is_like_tilt = lasting / size >= 0.5 and when[max(at - 4, 0) : at + 5].max() >= 0.35
    is_plain = abs(size) >= 3 * _range(scipy.signal.detrend(levels - size * steps[at]))
    least = _ODDS_IF_PLAIN if is_plain else _ODDS
    is_shown = odds > np.log(least if is_like_tilt else _ODDS_IF_UNLIKE_TILT)
    return size * peak * bool(is_shown), round(float(times[at]) * len(samples))


def _range(levels: Samples) -> float:
    return float(np.ptp(np.convolve(levels, np.hanning(9) / 4, "valid")))


def _covariances(shaking: Samples, reach: float, thermal: float) -> Samples:
    """Return the levels' covariance with no step, for each size of ground motion and noise."""
    along, bend = np.linspace(-0.5, 0.5, _CELLS - 2), np.diff(np.eye(_CELLS), 2, axis=0)
    smooth = (10 * reach) ** 2 + thermal**2 * sum(np.outer(along**n, along**n) for n in (1, 2, 3))
    ground = (bend * shaking**2) @ bend.T
    walk, white = np.minimum.outer(along, along) + 0.5, np.eye(len(along))
    noises = [wandering**2 * walk + hiss**2 * white for wandering, hiss in _NOISE]
    return np.array(
        [smooth + reach**2 * (g**2 * ground + noise) for g in _GROUND for noise in noises]
    )
