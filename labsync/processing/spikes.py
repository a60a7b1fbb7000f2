"""Spikes: pulses of a few samples that the motion around them does not explain."""

from collections.abc import Iterator

import numpy as np
import scipy

from fieldd.finding import MOTION, FindingKind
from fieldd.record import Samples
from labsync.processing.traces import Defect, Trace

_HALF_WIDTHS = (1, 2, 3, 5)  # samples
_WIDEST_HALF_S = 0.06  # the S wave of a small, near earthquake can be one pulse hardly wider
_RINGING = 5  # samples beside a spike in which a decimation filter still rings
_MOST_SUSPECTS = 24  # chosen, to bound the work
# Times the roughness around it, chosen on real records. Loose fittings rattle, so a spike under
# _LARGE of the peak must stand out further.
_LARGE_STANDS_OUT, _SMALL_STANDS_OUT, _LARGE = 8.0, 25.0, 0.6

SPIKE = FindingKind(
    "quality.spike",
    "warning",
    "{channel} has {count} spike(s), the largest at {time:.2f} s.",
    MOTION,
)


def check_spikes(trace: Trace) -> Iterator[Defect]:
    """Find pulses of up to nine samples, far rougher than the half second on either side.

    An arrival is as sudden, but its coda follows.
    """
    samples, dt = trace.samples, trace.dt
    if len(samples) < 50:
        return
    size = np.abs(samples)
    rank = len(size) - 1 - max(len(size) // 1000, 10)
    floor = max(0.2 * np.partition(size, rank)[rank], 8 * trace.count_gal)
    reach = max(round(0.5 / dt), 5 * _RINGING)
    if not len(large := np.flatnonzero(size > floor / 2)):  # a suspect or its foot is this large
        return
    first, end = max(large[0] - _RINGING, 0), min(large[-1] + _RINGING + 1, len(samples))
    padded = np.pad(samples, margin := reach + 2 * max(_HALF_WIDTHS), "reflect", reflect_type="odd")
    halves = [half for half in _HALF_WIDTHS if half == 1 or half * dt <= _WIDEST_HALF_S]
    part = padded[first : end + 2 * margin]
    places, heights, ratios = _suspects(part, halves, margin, reach, floor)
    places += first
    for at in places[ratios > _LARGE_STANDS_OUT]:
        size[max(at - 2 * _RINGING, 0) : at + 2 * _RINGING] = 0
    least = np.where(heights >= _LARGE * size.max(), _LARGE_STANDS_OUT, _SMALL_STANDS_OUT)
    if len(places := places[ratios > least]):
        for at in places:
            _flatten(padded[at + margin - reach : at + margin + reach + 1])
        found = SPIKE(channel=trace.channel.name, count=len(places), time=places[0] * dt)
        span_s = max(places[0] - _RINGING, 0) * dt, (places[0] + _RINGING) * dt
        yield Defect(found.at(trace.index, span_s=span_s), padded[margin:-margin])


def _flatten(around: Samples) -> None:
    """Make the middle of these samples no rougher than the rest, in place."""
    smooth = scipy.ndimage.median_filter(around, 4 * _RINGING + 1)
    is_middle = np.abs(np.arange(len(around)) - len(around) // 2) <= 3 * _RINGING
    usual = np.percentile(np.abs(around - smooth)[~is_middle], 95)
    np.clip(around, smooth - usual, smooth + usual, out=around, where=is_middle)


def _suspects(
    padded: Samples, halves: list[int], margin: int, reach: int, floor: float
) -> tuple[np.ndarray, Samples, Samples]:
    """Return the narrow peaks' places, highest first, their heights, and how far they stand out."""
    middle, count = padded[margin:-margin], len(padded) - 2 * margin
    narrow = np.zeros(count)
    for half in halves:
        left, right = (middle - padded[margin + by :][:count] for by in (-half, half))
        np.maximum(narrow, np.minimum(left, right), out=narrow)
        np.maximum(narrow, -np.maximum(left, right), out=narrow)
    above, chosen = np.flatnonzero(narrow > floor), list[int]()
    while len(above) and len(chosen) < _MOST_SUSPECTS:
        chosen.append(at := above[narrow[above].argmax()])
        above = above[np.abs(above - at) > 2 * _RINGING]
    places, ratios = np.array(chosen, int), np.zeros(len(chosen))
    offsets = np.arange(-reach, reach + 1)
    near = margin + places[:, None] + offsets
    for half in halves if chosen else ():
        rough = np.abs(padded[near] - (padded[near - half] + padded[near + half]) / 2)
        sides = (rough[:, sign * offsets > half + _RINGING] for sign in (-1, 1))
        usual = np.sqrt(np.maximum(*(np.square(side).mean(axis=1) for side in sides)))
        ratios = np.maximum(ratios, rough[:, np.abs(offsets) <= 4].max(axis=1) / (usual + 1e-30))
    return places, narrow[places], ratios
