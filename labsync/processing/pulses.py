"""The pulse of a functional test: finding it, and comparing it with another, whatever its shape."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from fieldd.record import Samples
from labsync.model.sensors import Pulse
from labsync.processing.operations import median, runs
from labsync.processing.step_response import FLAT_TO, oscillator_of

# All chosen.
_LEAST_HEIGHT = 8.0  # times the noise
_ONSET = 0.2  # of the peak
_BEFORE_S, _AFTER_S, _LONGEST_S = 0.5, 1.0, 60.0  # what is kept
_LEVELS = 2000  # the kept samples are rounded to this part of the peak, or to half the noise
_SLOW_S = 0.06  # a Gaussian so wide leaves nothing of a sensor's own frequency and damping
# Of the peak. A pulse with less at low frequencies, or with little and noise, is compared as it is.
_LEAST_SLOW = 0.03
_MOST_LAG_S = 0.25
_RINGS_S = 0.25  # on both sides of a step, since the ringing also spoils the alignment


class FoundPulse(NamedTuple):
    """A channel of a test. Its pulse is None if nothing stands above the noise."""

    rest: Samples  # the samples before the pulse
    pulse: Pulse | None


class PulseComparison(NamedTuple):
    amplitude_ratio: float  # negative if reversed
    uncertainty: float  # that the noise gives it, as a share of it
    misfit: float  # the greatest difference in shape that noise cannot explain, over the peak
    lag_s: float


def find_pulse(gal: Samples, rate: float, count_gal: float) -> FoundPulse:
    """Find the pulse in a channel of a test, and measure it."""
    width = max(round(rate / 10), 8)
    blocks = gal[: len(gal) // width * width].reshape(-1, width)
    if len(blocks) < 3:
        return FoundPulse(gal[:0], None)
    sizes = blocks.std(axis=1, ddof=1)
    # A test may fill most of its record, and then only the start shows the noise.
    noise = max(
        min(1.15 * float(np.quantile(sizes, 0.25)), 2 * sizes[:3].max()), count_gal / 3, 1e-9
    )
    # Neither a lone spike nor noise is a pulse, but a long step that is lower than the noise is.
    level = median(gal[:width])
    size = np.abs(scipy.ndimage.median_filter(gal, 3, mode="mirror") - level)
    if size.max() < _LEAST_HEIGHT * noise:
        size = np.abs(scipy.ndimage.uniform_filter1d(gal, 2 * width) - level)
        if size.max() < 3 * noise:
            return FoundPulse(gal, None)
        above = size > size.max() / 2
    else:
        above = size > max(_ONSET * size.max(), 5 * noise)
    onset, last = np.flatnonzero(above)[[0, -1]]
    rest = gal[: max(onset - width, onset // 2)]
    if len(rest) >= width:
        level = float(_without_spikes(rest, noise).mean())
    first = max(onset - round(_BEFORE_S * rate), 0)
    kept = gal[first : min(last + round(_AFTER_S * rate), onset + round(_LONGEST_S * rate))] - level
    unit = max(float(np.abs(kept).max()) / _LEVELS, noise / 2)
    slow = _smooth(kept, _SLOW_S * rate)
    fitted = oscillator_of(kept, slow, rate, noise)
    pulse = Pulse(
        significant(_first_lobe(kept, slow, noise)),
        rate,
        int(onset - first),
        unit,
        Pulse.pack(kept, unit),
        significant(noise),
        *(value and significant(value) for value in fitted),
    )
    return FoundPulse(rest, pulse)


def significant(value: float) -> float:
    """Return a value to four figures, which is all that is worth storing."""
    return float(f"{value:.4g}")


def _without_spikes(samples: Samples, noise: float) -> Samples:
    kept = samples[np.abs(samples - median(samples)) <= 6 * noise]
    return kept if len(kept) else samples


def _smooth(samples: Samples, sigma: float) -> Samples:
    return np.asarray(scipy.ndimage.gaussian_filter1d(samples, sigma, mode="nearest"))


def _first_lobe(gal: Samples, slow: Samples, noise: float) -> float:
    """Return the level of a first step, or else the height of a first lobe."""
    is_step = np.abs(slow).max() > 0.3 * (np.abs(gal).max() - 4 * noise)
    size = np.abs(slow if is_step else gal)
    starts, lengths = runs(size > 0.35 * size.max())
    lobe = gal[starts[0] : starts[0] + lengths[0]]
    return median(lobe) if is_step else float(lobe[np.abs(lobe).argmax()])


@lru_cache(maxsize=1024)  # a station's whole history is judged again at each new record
def compare(pulse: Pulse, reference: Pulse) -> PulseComparison:
    """Compare two pulses over the time that both cover, at the lower of their rates."""
    rate = min(pulse.rate, reference.rate)
    own, other = pulse.series(), reference.series()
    times = np.arange(max(own[0][0], other[0][0]), min(own[0][-1], other[0][-1]) + 1e-9, 1 / rate)

    def smoothed(seconds: float) -> tuple[Samples, Samples, float]:
        """Return the pulse moved onto the reference, the reference, and the lag."""
        wide = _smooth(own[1], seconds * pulse.rate)
        fixed = np.interp(times, other[0], _smooth(other[1], seconds * reference.rate))
        lag = _lag(np.interp(times, own[0], wide), fixed, round(_MOST_LAG_S * rate)) / rate
        return np.interp(times + lag, own[0], wide), fixed, lag

    def left_of(noise_gal: float, seconds: float) -> float:
        return noise_gal / float(np.sqrt(max(3.5 * seconds * rate, 1)))

    seconds = _SLOW_S
    moved, fixed, lag = smoothed(seconds)
    slow, peak = float(np.abs(fixed).max()), float(np.abs(other[1]).max())
    noise = float(np.hypot(pulse.noise_gal * peak / np.abs(own[1]).max(), reference.noise_gal))
    if slow < _LEAST_SLOW * peak or slow < min(_ONSET * peak, 300 * left_of(noise, seconds)):
        moved, fixed, lag = smoothed(seconds := 0.3 / rate)
    ratio = _ratio(moved, fixed)
    noise = float(np.hypot(pulse.noise_gal / abs(ratio), reference.noise_gal))
    uncertainty = left_of(noise, seconds) / float(np.abs(fixed).max())

    # An edge may fall anywhere between two samples, so a sample early or late is no difference.
    moved, fixed, lag = smoothed(seconds := 1.5 / rate)
    moved /= ratio
    over = moved - scipy.ndimage.maximum_filter1d(fixed, 3)
    under = scipy.ndimage.minimum_filter1d(fixed, 3) - moved
    if is_too_fast(pulse) and is_too_fast(reference):
        # Its ringing may be aliased, and then a degree of temperature gives it another shape.
        is_step = np.abs(np.gradient(fixed)) > 0.05 * np.abs(fixed).max()
        rings = scipy.ndimage.maximum_filter1d(is_step, round(2 * _RINGS_S * rate))
        over[rings] = under[rings] = 0
    apart = max(max(over.max(), under.max()) - 5 * left_of(noise, seconds), 0)
    return PulseComparison(ratio, uncertainty, float(apart / np.abs(fixed).max()), lag)


def is_too_fast(pulse: Pulse) -> bool:
    """Return whether the sensor responds to every frequency that the rate can show."""
    return not pulse.frequency_hz and (pulse.bandwidth_hz or 0) > 0.99 * FLAT_TO * pulse.rate


def _lag(moved: Samples, fixed: Samples, most: int) -> float:
    """Return the samples by which one series is later than another, whatever their signs."""
    fit = np.abs(np.correlate(np.pad(np.gradient(moved), most + 1), np.gradient(fixed), "valid"))
    best = int(fit[1:-1].argmax()) + 1
    before, at, after = fit[best - 1 : best + 2]
    bend = before - 2 * at + after
    between = np.clip((before - after) / (2 * bend), -1, 1) if bend < 0 else 0
    return float(best - most - 1 + between)


def _ratio(moved: Samples, fixed: Samples) -> float:
    """Return the usual ratio where both series are large. The first such part gives the sign."""
    share = np.minimum(*(np.abs(s) / max(np.abs(s).max(), 1e-30) for s in (moved, fixed)))
    both = share > 0.4 * share.max()
    if not both.any():
        return 1e-9
    ratios = moved[both] / fixed[both]
    sign = np.sign(ratios[0])
    return float(sign * median(np.abs(ratios[ratios * sign > 0])))
