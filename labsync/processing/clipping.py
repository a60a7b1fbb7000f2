"""Flat tops: a clipped earthquake, or a calibration pulse."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import Samples
from labsync.processing.operations import runs
from labsync.processing.traces import Defect, Trace

# Chosen on real records that were clipped on purpose, ahead of a decimation filter and after it.
_LOBE = 0.35  # of the peak: what rises above this is one lobe
_AT_RAIL = 0.88  # of the peak: a decimation filter overshoots the rail by less than the rest
_CROWDED = 0.75  # of the peak: so low may the rail lie, if it cuts deep into quick motion
_RIPPLES = (0.001, 0.004, 0.01, 0.025, 0.06)  # of the peak
_ROUND_TOP = 20.0  # the flatness that a natural peak seldom passes; a parabola has 10
# The share of a lobe's time that is spent at the rail: 0.41 for a sine wave, and over 0.5 if a
# tenth of it is cut off. A narrower top that is flat is only two crests of equal height.
_WIDE_TOP = 0.45
_MOST_LOBES = 12
_LEAST_EVIDENCE, _PLAIN_EVIDENCE = 2.35, 5.0
_LOWEST_RAIL_GAL = 5.0  # a fiftieth of the least full scale in use, ¼ g: only plain evidence counts
_LOWEST_PULSE_GAL = 5.0  # a lower pulse with noise on it is more likely an electrical fault
_FEWEST_COUNTS = 5  # rounding flattens every peak lower than this
_NEAR_TOP = 0.2  # of a side's height: the samples that show how often its top would be repeated
_CHANCE_OF_TIES = 1e-3

CLIPPED = FindingKind(
    "quality.clipped",
    "warning",
    "{channel} is clipped at {gal:.4g} gal: the true motion went beyond that.",
    MOTION,
)
CALIBRATION = FindingKind(
    "quality.calibration",
    "warning",
    "Every channel holds a flat pulse at {time:.1f} s: this is a calibration, not an earthquake.",
    MOTION,
)


def check_clipping(trace: Trace) -> Iterator[Defect]:
    """Find a rail: the sensor's full scale, or a height at which the peaks are cut off."""
    samples, size = trace.samples, np.abs(trace.samples)
    step = max(trace.count_gal, _hidden_step(samples))
    top, bottom = float(samples.max()), float(samples.min())
    full = 0.98 * (trace.channel.full_scale_gal or np.inf)
    is_full = max(top + trace.level, -bottom - trace.level) >= full
    # A sensor with an offset reaches one rail first, and the other side rises past that height.
    for side, height in ((size, trace.peak), (samples, top), (-samples, -bottom)):
        if side is size:
            is_clipped = is_full or _has_rail(samples, size, step)
        else:
            is_clipped = height >= 0.1 * trace.peak and (
                _repeats_its_top(side, step)
                or (height < trace.peak and _has_rail(side, side, step))
            )
        if is_clipped and height > _FEWEST_COUNTS * trace.count_gal:
            gal = samples[side.argmax()] + trace.level
            found = CLIPPED(channel=trace.channel.name, gal=abs(gal) if side is size else gal)
            first, last = np.flatnonzero(side > _AT_RAIL * height)[[0, -1]] * trace.dt
            yield Defect(found.at(trace.index, span_s=(first, last + trace.dt)))
            return


def _hidden_step(raw: Samples) -> float:
    """Return the step in which film was read. Resampling hides it except where a value is held.

    It is 0 if an extreme is held between those steps, for then they are not what flattened it.
    """
    held = np.unique(raw[2:][(raw[2:] == raw[1:-1]) & (raw[2:] == raw[:-2])])
    if len(held) <= 4:
        return 0.0
    gaps = np.diff(held)
    single = gaps[gaps < 1.5 * gaps.min()]
    steps = gaps / single.mean()
    is_between = np.abs(steps - np.round(steps)) > 0.1
    is_extreme = np.zeros(len(gaps), bool)
    is_extreme[[0, -1]] = held[0] == raw.min(), held[-1] == raw.max()
    is_ladder = len(single) >= 3 and not is_between[~is_extreme].any()
    return 0.0 if is_ladder and is_between.any() else float(gaps.min())


def _repeats_its_top(side: Samples, step: float) -> bool:
    """Return whether more samples equal the highest than rounding to `step` explains.

    Rounding gives most ties on a single round peak, where the time spent within some depth of the
    top goes as the root of that depth.
    """
    top = float(side.max())
    if np.count_nonzero(is_top := side == top) < 3:
        return False
    starts, lengths = runs(is_top)
    # A steady oscillation repeats one crest, which counts once.
    beside = side[np.maximum(starts - 1, 0)] + side[np.minimum(starts + lengths, len(side) - 1)]
    _, distinct = np.unique(np.round(beside / top, 6), return_index=True)
    if (ties := int(lengths[distinct].sum()) - 1) < 2 or len(distinct) < 2:
        return False  # one flat top may be two equal readings of film, resampled
    expected = (side > (1 - _NEAR_TOP) * top).sum() * np.sqrt(step / (_NEAR_TOP * top))
    return bool(scipy.special.gammainc(ties, expected) < _CHANCE_OF_TIES)  # Poisson's tail


def _has_rail(samples: Samples, size: Samples, step: float) -> bool:
    """Return whether the highest peaks of `size` are too flat, or too alike, to be the ground's.

    Neither test needs equal samples, which a recorder's decimation filter does not leave.
    """
    top = float(size.max())
    starts, lengths = runs(size > _LOBE * top)
    heights = np.maximum.reduceat(size, starts) / top
    order = np.argsort(-heights)
    at_rail = int((heights > _AT_RAIL).sum())
    # The filter rings on a rail just under the Nyquist frequency, where neighbours cancel.
    # Equal samples at the top show that no filter came after it.
    is_unfiltered = np.count_nonzero(size == top) >= 3
    steady = samples if is_unfiltered else np.convolve(samples, (0.5, 0.5), "same")

    def flatness(lobes: np.ndarray) -> list[float]:
        chosen = zip(starts[lobes[:_MOST_LOBES]], lengths[lobes[:_MOST_LOBES]], strict=True)
        return [_flatness(steady, a, a + n, top, step) for a, n in chosen]

    def evidence(natural: float) -> float:
        return float(np.log(np.maximum(np.divide(highest, natural), 1)).sum()) + crowding / 2

    tops, high = order[:at_rail], np.flatnonzero(size > _AT_RAIL * top)
    widths = np.diff(np.searchsorted(high, starts), append=len(high))
    highest = flatness(tops[widths[tops] > _WIDE_TOP * lengths[tops]])
    can_see_tops = np.median(lengths[tops]) >= 10 or at_rail == len(heights)
    if can_see_tops and max(highest, default=0) < _ROUND_TOP:
        return False  # a steady oscillation: its peaks are alike, but all of them round
    crowding = _crowding(heights[order], step / top)
    needed = _LEAST_EVIDENCE if top > _LOWEST_RAIL_GAL else _PLAIN_EVIDENCE
    if evidence(_ROUND_TOP) < needed:
        return False
    # A digitiser that flattens the lesser peaks too has no rail.
    lesser = flatness(order[at_rail:])
    usual = float(np.percentile(lesser, 75)) if len(lesser) > 3 else 0.0
    return evidence(max(_ROUND_TOP, 2 * usual)) >= needed


def _flatness(samples: Samples, start: int, end: int, top: float, step: float) -> float:
    """Return how far a lobe falls beside its top, in standard deviations of that top."""
    first = max(start - (end - start), 0)
    peak = start + int(np.argmax(np.abs(samples[start:end])))
    # A list, because NumPy is slow on so few samples.
    around = (samples[first : end + (end - start)] * np.sign(samples[peak])).tolist()
    left, right, best = peak - first, peak - first + 1, 0.0
    for floor in [around[left] - ripple * top - step / 2 for ripple in _RIPPLES]:
        while left and around[left - 1] >= floor:
            left -= 1
        while right < len(around) and around[right] >= floor:
            right += 1
        if not left or right == len(around):
            break
        if (count := right - left) >= 3:
            flat, reach = around[left:right], (count + 1) // 2
            mean = sum(flat) / count
            foot = max(min(around[max(left - reach, 0) : left]), min(around[right : right + reach]))
            variance = sum([(value - mean) ** 2 for value in flat]) / (count - 1)
            best = max(best, (mean - foot) / (variance + step**2 / 12 + (3e-4 * top) ** 2) ** 0.5)
    return best


def _crowding(heights: Samples, step: float) -> float:
    """Return −log₁₀ of the chance that the highest peaks lie so close. `heights` descend.

    Peaks follow Rayleigh's law, so the gaps between their squares, each times its rank, are alike
    and exponential (Rényi 1953). A rail closes the first gaps and leaves the rest.
    """
    at_rail = int((heights > _CROWDED).sum())
    gaps = -np.diff(np.r_[heights, _LOBE] ** 2) * np.arange(1, len(heights) + 1)
    sums, counts = np.r_[0, np.cumsum(gaps)], np.arange(2, min(at_rail, len(gaps) - 1, 200) + 1)
    others = np.minimum(len(gaps) - counts, np.maximum(3 * counts, 20))
    close, rest = sums[counts] + counts * step, sums[counts + others] - sums[counts]
    chance = scipy.special.betainc(counts, others, close / (close + rest))
    return -float(np.log10(max(chance.min(initial=1), 1e-300)))


def calibration(channels: Sequence[Samples], dt: float) -> Finding | None:
    """Find where every channel leaps from rest to near its peak, and stays level for 0.3 s.

    An earthquake that holds them all at their rails was already shaking them just before. A failing
    channel may be noisy, or hold nothing but noise.
    """
    width, length = max(round(0.3 / dt), 5), min(map(len, channels))
    pulsed = [whole for whole in channels if not _is_only_noise(whole, width)]
    held, rests = np.ones((2, length), bool)
    for whole in pulsed if len(pulsed) > 1 else channels:
        if not _may_be_level(whole[:length], width):
            return None
        samples = whole[:length] - whole[0]
        peak = max(np.abs(samples).max(), 1e-30)
        noise = _white_noise(whole, width) / peak if peak > _LOWEST_PULSE_GAL else 0
        if noise > 0.002:
            samples = scipy.ndimage.uniform_filter1d(samples, width // 2)
            samples -= samples[:width].mean()
        size = np.abs(samples) / max(np.abs(samples).max(), peak / 2)
        held &= size > 0.4
        if not (runs(held)[1] >= width).any():
            return None
        highest = scipy.ndimage.maximum_filter1d(samples, width)
        swing = (highest - scipy.ndimage.minimum_filter1d(samples, width)) / peak
        swing -= 3 * min(noise, 0.1) / (width // 2) ** 0.5
        held &= swing < 0.02
        rests &= (swing < 0.05) & (size < 0.1)
    if (held | rests).mean() < 0.3:
        return None
    for start, count in zip(*runs(held), strict=True):
        # A shift that never returns is a step.
        if rests[max(start - 3 * width, 0) : start].any() and rests[start + count :].any():
            return CALIBRATION(time=start * dt).at(span_s=(start * dt, (start + count) * dt))
    return None


def _may_be_level(samples: Samples, width: int) -> bool:
    """Look at a few samples for a high and level part. It rules out most earthquakes cheaply."""
    few = samples[:: max(width // 5, 1)] - samples[0]
    peak = np.abs(few).max()
    is_level = np.abs(np.diff(few)) < 0.05 * peak + 4 * _white_noise(samples, width)
    return bool((runs(is_level & (np.abs(few[1:]) > 0.3 * peak))[1] >= 3).any())


def _white_noise(samples: Samples, width: int) -> float:
    """Return the RMS of the first samples if it is all from one sample to the next, or else 0."""
    noise = float(samples[:width].std())
    return noise if np.diff(samples[:width]).std() > noise else 0.0


def _is_only_noise(samples: Samples, width: int) -> bool:
    return bool(np.ptp(samples[:: max(width // 5, 1)]) < 14 * samples[: 3 * width].std())
