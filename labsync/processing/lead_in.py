"""Corrected acceleration that integrates, from rest, to the velocity and displacement we give.

A zero-phase filter starts the ground moving before the first sample. Cut that off, and the rest
integrates to a drift (Boore, Azari Sisi and Akkar 2012).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from fieldd.finding import FindingKind
from fieldd.record import Record, Samples
from labsync.processing.fourier import Band, common_band
from labsync.processing.integration import integrate, ramp
from labsync.processing.steps import Motion

_NEGLIGIBLE = 0.002  # chosen: the relative error in PGV and PGD that shortening the pad may add
_GOOD, _PROMISED = 0.01, 0.02  # chosen: the error that ends the search; the one that is flagged
_RAMPS_S = (4, 2, 8, 1, 0.5, 0.25)  # lengths to try, in order of preference

NOT_FROM_REST = FindingKind(
    "export.not_from_rest",
    "warning",
    "Integrated from rest by the trapezoid rule, the exported {channel} misses its PGV or PGD by "
    "{share:.0%}.",
)


@dataclass(frozen=True, eq=False)
class Series:
    """One corrected channel, as it is stored."""

    pad: Samples  # the acceleration before the first sample; it may be empty
    acceleration: Samples
    velocity: Samples
    displacement: Samples
    band_hz: Band | None

    @classmethod
    def of(cls, motion: Motion) -> "Series":
        pad = motion.padded_acceleration[: motion.pad]
        return cls(pad, motion.acceleration, motion.velocity, motion.displacement, motion.band_hz)


def as_corrected(record: Record, series: Mapping[int, Series]) -> tuple[Record, float]:
    """Return the record with these corrected channels, and how many seconds earlier it begins.

    The keys of `series` are the channels' indices.
    """
    dt, findings = 1 / record.sample_rate, list(record.findings)
    found = {index: _from_rest(own, dt) for index, own in series.items()}
    longest = max(len(gal) - len(series[index].acceleration) for index, (gal, _) in found.items())
    # Whole seconds, so that a start time which a format rounds is as exact as it was.
    least = longest and longest + 3
    count = max(least, round(math.ceil(least * dt) / dt))
    channels = []
    for index, (gal, miss) in found.items():
        if zeros := count + len(series[index].acceleration) - len(gal):
            # These two cancel what the rise to the first sample adds, so it is still met at rest.
            gal = np.r_[np.zeros(zeros - 2), gal[0] / 4, -0.75 * gal[0], gal]
        channels.append(replace(record.channels[index], gal=gal, counts=None, times=None))
        if miss > _PROMISED:
            findings.append(NOT_FROM_REST(channel=channels[-1].name, share=miss))
    lead_s = round(count * dt, 6)
    corrected = replace(
        record,
        channels=tuple(channels),
        start=record.start and record.start - timedelta(seconds=lead_s),
        pre_event_s=None if record.pre_event_s is None else record.pre_event_s + lead_s,
        corrected=True,
        band_hz=common_band([own.band_hz for own in series.values()]) or record.band_hz,
        findings=tuple(findings),
    )
    return corrected, lead_s


def _from_rest(series: Series, dt: float) -> tuple[Samples, float]:
    """Return the acceleration with its lead-in, and the relative error of its PGV or PGD."""
    wanted = np.abs([series.velocity, series.displacement]).max(axis=1)
    if not wanted.all():
        return series.acceleration, 0.0
    tried = []
    for gal in _candidates(series, wanted, dt):
        miss = float(np.abs(np.abs(integrate(gal, dt)).max(axis=1) / wanted - 1).max())
        if miss <= _GOOD:
            return gal, miss
        tried.append((gal, miss))
    return min(tried, key=lambda found: found[1])


def _candidates(series: Series, wanted: Samples, dt: float) -> Iterator[Samples]:
    """Yield the acceleration with each possible lead-in, in order of preference."""
    whole = np.r_[series.pad, series.acceleration]
    velocity, displacement = np.abs(integrate(whole, dt))
    # What starting at each sample would leave out, however the first step is integrated.
    lost = velocity + np.abs(whole) * dt
    drift = displacement + lost * dt * np.arange(len(whole), 0, -1)
    matters = (lost > _NEGLIGIBLE * wanted[0]) | (drift > _NEGLIGIBLE * wanted[1])
    yield whole[min(max(int(matters.argmax()) - 1, 0), len(series.pad)) :]

    # The pads are gone, or the recipe fitted a baseline out of the displacement. Take that baseline
    # out of the acceleration too, and bring the ground from rest to where the record finds it.
    times = np.arange(len(series.acceleration)) * dt
    apart = series.displacement - integrate(series.acceleration, dt)[1]
    for degree in (2, 8):
        trend = np.polynomial.Legendre.fit(times, apart, min(degree, len(times) - 1))
        gal, speed = series.acceleration + trend.deriv(2)(times), trend.deriv()(0)
        before = speed - gal[0] * dt / 2  # one step earlier, where the ramp ends
        for seconds in _RAMPS_S:
            count = max(round(seconds / dt), 4)
            yield np.r_[ramp(count, dt, before, trend(0) - (before + speed) * dt / 2), gal]
