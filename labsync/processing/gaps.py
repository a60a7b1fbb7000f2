"""Samples that are lost: missing, filled with zeros, or stuck at one value."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fieldd.finding import MOTION, FindingKind
from fieldd.record import Channel, Samples
from labsync.processing.operations import even_steps, runs
from labsync.processing.traces import Defect, Trace, count_size

_FEWEST = 5  # samples; fewer zeros may be chance, and fewer lost ones hide no peak
_FILLED_S = 0.1  # chosen: digitised film rests on zero for shorter times than this
_PLAIN_COUNTS = 5  # motion of so many counts does not stay on one value by rounding
_NEAR_PEAK = 0.7  # chosen: beside motion of this share of the peak, a gap may hide a higher one
_LEVEL_S = 10  # several cycles of even a soft site, so that their mean is the zero level

GAP = FindingKind(
    "quality.gap",
    "warning",
    "{channel} lacks {seconds:.2f} s of samples, from {time:.2f} s; straight lines bridge them.",
    MOTION,
)
STUCK = FindingKind(
    "quality.stuck",
    "warning",
    "{channel} sticks at one value for {seconds:.1f} s from {time:.2f} s.",
    MOTION,
)


def without_filling(channel: Channel, dt: float) -> Channel:
    """Return the channel with NaN where a program has filled a gap with zeros."""
    starts, lengths = runs((gal := channel.gal) == 0)
    if channel.times is not None or not (long := lengths >= max(_FEWEST, _FILLED_S / dt)).any():
        return channel
    plain, filled = _PLAIN_COUNTS * count_size(gal), gal.copy()
    for start, end in zip(starts[long], (starts + lengths)[long], strict=True):
        if start > 0 and end < len(gal):  # motion that breaks off, or resumes, with a jump
            sides = [gal[:start][::-1][:_FEWEST], gal[end:][:_FEWEST]]
            is_filled = all(np.abs(s).max() > plain and np.ptp(s) > 0 for s in sides) and any(
                abs(s[0]) > 2 * np.abs(np.diff(s)).max() for s in sides
            )
        else:  # at an end, zeros are also a quiet sensor's reading, unless it rests elsewhere
            side = (gal[:start][::-1] if start else gal[end:])[: round(_LEVEL_S / dt)]
            is_filled = len(side) > 0 and abs(side.mean()) > side.std() > 0
        if is_filled:
            filled[start:end] = np.nan
    return replace(channel, gal=filled)


def bridged(channel: Channel, dt: float) -> Samples:
    """Return its samples on even steps. Lines bridge the gaps, and lost ends are level."""
    samples = even_steps(channel.gal, dt, channel.times)
    if channel.times is None and samples is not channel.gal:
        for gal, inward in ((channel.gal, samples), (channel.gal[::-1], samples[::-1])):
            lost = np.isfinite(gal).argmax()
            inward[:lost] = inward[lost : lost + round(_LEVEL_S / dt) + 1].mean()
    return samples


def check_gaps(trace: Trace, sensor: Sequence[Trace]) -> Iterator[Defect]:
    samples, dt = trace.samples, trace.dt
    second = max(round(1 / dt), 2)
    missing = np.flatnonzero(np.isnan(trace.channel.gal))
    if trace.channel.times is not None:
        missing = np.round(trace.channel.times[missing] / dt).astype(int)
    is_missing = np.zeros(len(samples), bool)
    is_missing[missing] = True
    stuck = [
        (start, length)
        for start, length in zip(*_held(samples, second), strict=True)
        if not is_missing[start + 1 : start + length].any()
        and samples[max(start - second // 2, 0) : start + 1].std()
        > max(0.01 * trace.peak, _PLAIN_COUNTS * trace.count_gal)
    ]
    gaps = list(zip(*runs(is_missing), strict=True)) if len(missing) else []
    if gaps and gaps[0][0] == 0 and _loudest(sensor, 0, gaps[0][1] + second) < 0.1:
        del gaps[0]  # a channel that starts late, before the shaking, loses nothing
    for kind, lost in ((GAP, gaps), (STUCK, stuck)):
        if not lost:
            continue
        first, last = lost[0][0] * dt, sum(lost[-1]) * dt
        found = kind(channel=trace.channel.name, seconds=sum(n for _, n in lost) * dt, time=first)
        found = found.at(trace.index, span_s=(first, last))
        long = [(start - second, start + n + second) for start, n in lost if n >= _FEWEST]
        may_hide_peak = any(_loudest(sensor, *around) > _NEAR_PEAK for around in long)
        yield Defect(found, None if may_hide_peak else _mirrored(samples, lost, second))


def _held(samples: Samples, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    starts, lengths = runs(samples[1:] == samples[:-1])
    return starts[lengths >= fewest], lengths[lengths >= fewest]


def _loudest(sensor: Sequence[Trace], first: int, end: int) -> float:
    """Return the highest share of its own peak that any channel reaches between two samples."""
    part = slice(max(first, 0), end)
    return max(float(np.abs(t.samples[part]).max(initial=0)) / t.peak for t in sensor)


def _mirrored(samples: Samples, lost: Sequence[tuple[int, int]], most: int) -> Samples:
    """Return the samples with each gap filled by motion like that before it, up to `most`."""
    filled = samples.copy()
    for start, length in lost:
        count = min(length, most, start)
        filled[start : start + count] = samples[start - count : start][::-1]
    return filled
