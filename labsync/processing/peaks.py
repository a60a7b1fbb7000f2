"""Decide whether a spectral ratio has a clear peak, by the tests of SESAME (2004)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from fieldd.common.language import Phrase
from fieldd.record import Samples
from labsync.processing.fourier import STANDARD_HZ

PERIODS_S = (0.1, 10.0)  # searched, unless others are asked for

# SESAME (2004): the limits on the scatter of a peak's frequency (ε) and height (θ), by frequency.
_BREAKS_HZ = (0.2, 0.5, 1.0, 2.0)
_EPSILON = (0.25, 0.2, 0.15, 0.1, 0.05)
_THETA = (3.0, 2.5, 2.0, 1.78, 1.58)
_CLEAR = ("falls_below", "falls_above", "high", "steady_peak", "steady_hz", "steady_height")
_KERNEL = np.hanning(9)  # widens Konno and Ohmachi's b = 40 to about 25: a record has few cycles
_VARIANCE_A_CYCLE = 1.4  # assumed, of the smoothed ln(ratio); it falls as 1 ÷ cycles of shaking
_CONFIDENT = 1.645  # standard errors: 95 %, one-sided
_AMONG_MANY = 2.5  # the same for the highest of the 8 or so chance peaks that a search meets
_OCTAVE_ERROR = 0.5**0.5  # an octave is twice as wide as the smoothing
_LEAST_CYCLES = 3  # chosen: cycles of strong shaking at the longest period searched
_ROCK = 2**0.5  # assumed: the ratio of a site with no resonance
_STRONG = 4  # chosen: a lower peak, seen for under 200 cycles, must pass all six tests
_RIVAL = 0.6  # chosen: this share of a peak's height, at a longer period, may be the fundamental
_EQUAL = 0.8  # chosen: a peak there with this share is taken as the fundamental
_SAME_PEAK = 1.2  # as a factor of frequency: the half width of _KERNEL

REASONS = {
    "no_band": Phrase("the signal does not stand above the noise at these periods"),
    "no_peak": Phrase(
        "no peak stands above 2, and above the rest of the curve, by more than chance"
    ),
    "not_clear": Phrase("its highest peak fails SESAME's tests"),
    "higher_mode": Phrase("its highest peak may be a higher mode of one at a longer period"),
}


class WindowTiming(NamedTuple):
    window_s: float
    shaking_s: float  # from 5 to 95 % of the energy


@dataclass(frozen=True)
class Pick:
    """The period of a clear peak, or else one of REASONS."""

    period_s: float | None
    reason: str | None
    searched_s: tuple[float, float] | None = None
    peak: float | None = None  # of the curve, at the peak that was tested
    tests: dict[str, bool] | None = None


def smoothed(spectra: Samples) -> Samples:
    """Return the running mean along each row.

    Smooth before dividing, because a dip in the denominator makes a false peak in the ratio.
    """
    known = np.isfinite(spectra)
    sums, weights = (
        scipy.ndimage.convolve1d(values, _KERNEL, mode="constant")
        for values in (np.where(known, spectra, 0), known.astype(float))
    )
    return np.asarray(sums / np.where(known & (sums > 0), weights, np.nan))


def pick(
    curve: Samples,
    repeats: Samples,
    timing: WindowTiming,
    periods_s: tuple[float, float] = PERIODS_S,
    shared: float = 0.0,
) -> Pick:
    """Find the period of a ratio's clear peak, or the reason why it has none.

    `repeats` are the curves from each window of a record, or from each earthquake. `shared` is the
    part of the two spectra's random variance that cancels in their ratio.
    """
    shaking_s = max(timing.shaking_s, 1e-3)
    seen = np.isfinite(curve) & _between(
        max(10 / timing.window_s, _LEAST_CYCLES / shaking_s), np.inf
    )
    searched = seen & _between(1 / periods_s[1], 1 / periods_s[0])
    if searched.sum() < 3:
        return Pick(None, "no_band")
    span = tuple(round(1 / float(hz), 3) for hz in STANDARD_HZ[searched][[-1, 0]])
    # Few cycles make chance peaks, so heights are taken with their standard error, as a factor.
    error = np.exp(np.sqrt((1 - shared) * _VARIANCE_A_CYCLE / (STANDARD_HZ * shaking_s)))
    is_high, assured = curve > np.maximum(2, _ROCK * error**_CONFIDENT), curve / error
    inside = scipy.ndimage.binary_erosion(searched)  # a peak at the edge of the search is none
    compared = searched | seen & _between(1 / PERIODS_S[1], 1 / PERIODS_S[0])
    tops = [top for top in _tops(curve) if inside[top] and is_high[top]]
    if not (tops := [top for top in tops if _stands_out(curve, top, compared, error[top])]):
        return Pick(None, "no_peak", (span[0], span[1]), float(curve[searched].max()))
    top, reason = max(tops, key=lambda at: assured[at]), None
    while (rivals := _rivals(assured, top) & (curve > 2)).any():
        if not (lower := [t for t in tops if rivals[t] and assured[t] > _EQUAL * assured[top]]):
            reason = "higher_mode"
            break
        top = max(lower, key=lambda at: assured[at])
    hz = _refined(curve, top)
    tests = _sesame(curve, repeats, top, timing)
    needed = 5 if tests["many_cycles"] or curve[top] >= _STRONG else 6
    # A curve that is not seen to fall toward longer periods may hide the fundamental there.
    if not (
        tests["low_scatter"]
        and tests["falls_below"]
        and sum(tests[name] for name in _CLEAR) >= needed
    ):
        reason = reason or "not_clear"
    height = float(curve[top])
    return Pick(None if reason else round(1 / hz, 4), reason, (span[0], span[1]), height, tests)


def resonance_hz(curve: Samples, lowest_hz: float) -> float | None:
    """Return the frequency of a soft site's resonance, or None.

    It is the lowest peak of H/V, up to 2.5 Hz, that is above 3 and twice as high as both sides.
    """
    for top in _tops(curve):
        is_soft = max(lowest_hz, 0.15) <= STANDARD_HZ[top] <= 2.5
        if is_soft and curve[top] > 3 and all(_falls(curve, top)):
            return _refined(curve, top)
    return None


def sharpened(found: Pick, curve: Samples) -> Pick:
    """Return a clear peak with the period and height that a less smoothed curve gives it."""
    if found.period_s is None:
        return found
    near = _between(1 / (_SAME_PEAK * found.period_s), _SAME_PEAK / found.period_s)
    if not (tops := [top for top in _tops(curve) if near[top]]):
        return found
    top = max(tops, key=lambda at: curve[at])
    return replace(found, period_s=round(1 / _refined(curve, top), 4), peak=float(curve[top]))


def _between(low_hz: float, high_hz: float) -> np.ndarray:
    return np.asarray((0.999 * low_hz <= STANDARD_HZ) & (1.001 * high_hz >= STANDARD_HZ))


def _tops(curve: Samples) -> list[int]:
    return [
        int(at) + 1
        for at in np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
    ]


def _stands_out(curve: Samples, top: int, compared: np.ndarray, error: float) -> bool:
    """Return whether a peak, at its top or over its octave, is too high to be chance."""
    hz = STANDARD_HZ[top]
    rest = compared & ~_between(hz / 2, 2 * hz)
    logs = np.log(curve / np.median(curve[rest if rest.any() else compared])) / np.log(error)
    octave = np.nanmean(logs[_between(hz / 2**0.5, hz * 2**0.5)])
    return bool(max(logs[top], octave / _OCTAVE_ERROR) > _AMONG_MANY)


def _rivals(curve: Samples, top: int) -> np.ndarray:
    """Mark where the curve is nearly as high as the peak, around 3 or 5 times its period.

    If the peak is a higher mode of a soil layer, the fundamental lies there.
    """
    hz = STANDARD_HZ[top]
    return np.asarray(_between(hz / 6, hz / 2.3) & (curve > _RIVAL * curve[top]))


def _refined(curve: Samples, top: int) -> float:
    """Return the frequency at the top of the parabola through a peak's three points."""
    before, middle, after = np.log(curve[top - 1 : top + 2])
    bend = before - 2 * middle + after
    shift = np.clip((before - after) / (2 * bend), -0.5, 0.5) if bend < 0 else 0
    return float(STANDARD_HZ[top] * (STANDARD_HZ[1] / STANDARD_HZ[0]) ** shift)


def _falls(curve: Samples, top: int) -> tuple[bool, bool]:
    hz, is_low = STANDARD_HZ[top], curve < curve[top] / 2
    return bool(is_low[_between(hz / 4, hz)].any()), bool(is_low[_between(hz, 4 * hz)].any())


def _sesame(curve: Samples, repeats: Samples, top: int, timing: WindowTiming) -> dict[str, bool]:
    hz, near = _refined(curve, top), _between(STANDARD_HZ[top] / 2, 2 * STANDARD_HZ[top])
    repeats = repeats[np.isfinite(repeats[:, top])]
    logs = np.ma.masked_invalid(np.log(repeats))
    scatter = np.exp(logs.std(axis=0, ddof=1).filled(np.nan) if len(logs) > 1 else curve * np.nan)

    def top_of(other: Samples) -> float:
        inside = np.where(near & np.isfinite(other), other, 0)
        return (
            _refined(np.where(other > 0, other, np.nan), int(inside.argmax()))
            if inside.any()
            else np.nan
        )

    row = int(np.searchsorted(_BREAKS_HZ, hz))
    shifts = [abs(top_of(other) / hz - 1) for other in (curve * scatter, curve / scatter)]
    below, above = _falls(curve, top)
    has_repeats = len(repeats) > 1
    return {
        "ten_cycles": bool(hz * min(timing) > 10),
        "many_cycles": bool(hz * timing.shaking_s > 200),
        "low_scatter": has_repeats and not (scatter[near] >= (2 if hz > 0.5 else 3)).any(),
        "falls_below": below,
        "falls_above": above,
        "high": bool(curve[top] > 2),
        "steady_peak": all(shift <= 0.05 for shift in shifts),
        "steady_hz": has_repeats
        and bool(np.std([*map(top_of, repeats)], ddof=1) < _EPSILON[row] * hz),
        "steady_height": bool(scatter[top] < _THETA[row]),
    }
