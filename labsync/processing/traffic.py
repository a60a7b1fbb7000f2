"""Disturbances that are no earthquake: traffic, machines, and people near the sensor."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from fieldd.finding import MOTION, FindingKind
from labsync.processing.filters import butterworth
from labsync.processing.noise import second_by_second
from labsync.processing.operations import runs
from labsync.processing.traces import Defect, Trace

_MOST_GAL = 10.0  # assumed: road traffic seldom shakes the ground harder
_LOWEST_HZ = 5.0  # wheels and engines shake faster than this; an earthquake also shakes slower
# Chosen on real records. An earthquake's high and low frequencies rise and fall together, so the
# logarithms of their RMS correlate better than _TOGETHER.
_TOGETHER = 0.7
_LEAD_S = 10  # the quick P wave of a near earthquake comes so long before its strongest waves
_RISE = 2.0  # a burst has so many times the RMS of the quiet, and of the low frequencies

DISTURBANCE = FindingKind(
    "quality.disturbance",
    "warning",
    "Traffic or a knock disturbs {channels}, most of all near {time:.0f} s. That burst has only "
    "high frequencies, unlike the earthquake.",
    MOTION,
)


def check_traffic(sensor: Sequence[Trace]) -> Iterator[Defect]:
    """Find weak bursts of high frequencies that bring no low ones, beside an earthquake.

    They matter only to a channel whose peak they set.
    """
    dt, length = sensor[0].dt, min(len(trace.samples) for trace in sensor)
    if max(trace.peak for trace in sensor) > _MOST_GAL or dt > 0.25 / _LOWEST_HZ:
        return
    slow = [butterworth(trace.samples, dt, None, _LOWEST_HZ, 4) for trace in sensor]
    quick = [trace.samples - own for trace, own in zip(sensor, slow, strict=True)]
    low, high = (
        np.linalg.norm([second_by_second(samples[:length], dt) for samples in band], axis=0)
        for band in (slow, quick)
    )
    is_burst = high > _RISE * np.maximum(low, np.percentile(high, 25))
    for start, count in zip(*runs(is_burst), strict=True):
        if low[start : start + count + _LEAD_S].max() > 0.8 * low.max():
            is_burst[start : start + count] = False  # it may be part of the earthquake
    has_earthquake = low.max() > 3 * np.percentile(low, 10) > 0
    if not (is_burst.any() and has_earthquake and high.all() and low.all()):
        return
    if np.corrcoef(np.log([low, high]))[0, 1] > _TOGETHER:
        return
    worst = int(np.where(is_burst, high, 0).argmax())
    start, count = next((a, n) for a, n in zip(*runs(is_burst), strict=True) if a + n > worst)
    widened, second = np.convolve(is_burst, [1, 1, 1])[1:-1] > 0, round(1 / dt)
    shares = [np.interp(np.arange(len(q)) / second - 0.5, range(len(low)), widened) for q in quick]
    sets_peak = [s[np.abs(t.samples).argmax()] > 0 for t, s in zip(sensor, shares, strict=True)]
    for trace, own, share, matters in zip(sensor, quick, shares, sets_peak, strict=True):
        alike = [trace] if matters else compress(sensor, np.logical_not(sets_peak))
        found = DISTURBANCE(channels=", ".join(t.channel.name for t in alike), time=worst)
        found = found.at(trace.index, span_s=(start, start + count))
        yield Defect(found if matters else found.weighed([]), trace.samples - share * own)
