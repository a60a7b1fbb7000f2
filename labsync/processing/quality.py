"""The quality checks of a record's waveforms, each weighed by what it does to the numbers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import Record
from labsync.processing.baseline import check_baseline
from labsync.processing.clipping import calibration, check_clipping
from labsync.processing.correction import (
    Corrected,
    are_skew,
    by_sensor,
    horizontals_of,
    usable_band,
)
from labsync.processing.envelope import check_envelope, several_earthquakes
from labsync.processing.gaps import check_gaps
from labsync.processing.measures import dominant_period
from labsync.processing.near_fault import check_velocity
from labsync.processing.spikes import SPIKE, check_spikes
from labsync.processing.traces import Defect, Trace
from labsync.processing.traffic import DISTURBANCE, check_traffic
from labsync.processing.weight import harm

_FEW_COUNTS = 5  # beside horizontals so weak, the vertical may well stay within one count
# The horizontals of 498 real files correlate by 0.61 at most, and of two faulty ones by 0.9995.
_SAME_SIGNAL, _SAME_SIZE = 0.995, 0.15

DEAD = FindingKind(
    "quality.dead",
    "warning",
    "{channel} shows no motion. Check the sensor and its cable.",
    MOTION,
)
NARROWED = FindingKind(
    "processing.band_narrowed",
    "info",
    "A defect of {channel} changes its spectra at periods over {seconds:.2g} s, so its usable band "
    "ends there.",
)
NOT_PERPENDICULAR = FindingKind(
    "orientation.not_perpendicular",
    "warning",
    "The horizontals {first} and {second} have azimuths of {one:g}° and {other:g}°, which are not "
    "at a right angle, so no RotD is given. Correct them in the station table or with "
    "--orientation.",
)
SAME_SIGNAL = FindingKind(
    "quality.same_horizontals",
    "warning",
    "The horizontals {first} and {second} hold the same signal, so only one direction was "
    "recorded, and RotD means little. Check the sensor and its wiring.",
)


def checked(record: Record, corrected: list[Corrected]) -> list[Corrected]:
    """Return the channels with their findings, usable bands and strongest earthquakes."""
    done = (item for sensor in by_sensor(corrected).values() for item in _check(record, sensor))
    return sorted(done, key=lambda item: item.index)


def findings_of(record: Record, channels: Sequence[Corrected]) -> list[Finding]:
    """Return the findings of checked channels. One that several share is given once."""
    shared: dict[Finding, list[int]] = {}
    for item in channels:
        for finding in item.findings:
            shared.setdefault(finding.at(), []).append(item.index)
    return [
        finding.at(*indices) if len(indices) < len(record.channels) else finding
        for finding, indices in shared.items()
    ]


def _check(record: Record, sensor: list[Corrected]) -> Iterator[Corrected]:
    traces = {
        item: Trace.of(item.index, item.channel, item.recorded, item.motion.dt) for item in sensor
    }
    live = [item for item in sensor if item.is_alive]
    moving = [traces[item] for item in live]
    if moving and (pulse := calibration([trace.samples for trace in moving], moving[0].dt)):
        yield from (replace(item, findings=(*item.motion.findings, pulse)) for item in sensor)
        return
    defects = list(_defects(list(traces.values()), moving))
    shared, strongest_s = list[Finding](), None
    if live:
        shaking = [_undisturbed(trace, defects) for trace in moving]
        shared += check_envelope(shaking, any(item.noise.usable_hz for item in live))
        spectrum = np.sum([item.noise.signal for item in live if item.noise.signal is not None], 0)
        if several := several_earthquakes(shaking, dominant_period(spectrum, (0.15, np.inf)) or 0):
            shared, strongest_s = [*shared, several.finding], several.strongest_s
    if are_skew(pair := horizontals_of(sensor)):
        a, b = (item.channel for item in pair)
        skew = NOT_PERPENDICULAR(first=a.name, second=b.name, one=a.azimuth, other=b.azimuth)
        defects += [Defect(skew.at(item.index)) for item in pair]
    elif len(pair) == 2 and _are_copies(*(traces[item] for item in pair)):
        same = SAME_SIGNAL(first=pair[0].channel.name, second=pair[1].channel.name)
        defects += [Defect(same.at(item.index)) for item in pair]
    for item, trace in traces.items():
        findings = list(item.motion.findings)
        for finding, without in (d for d in defects if d.finding.channels == (item.index,)):
            if without is not None and finding.affects:
                usable_from = (usable_band(item, record) or (np.inf,))[0]
                repaired = item.corrected_alike(without + trace.level)
                harmed, lowest_hz = harm(item.motion, repaired, usable_from)
                finding = finding.weighed(harmed)
                if lowest_hz > usable_from:
                    item = replace(item, lowest_hz=lowest_hz)
            findings.append(finding)
        if item.lowest_hz:
            findings.append(NARROWED(channel=item.channel.name, seconds=1 / item.lowest_hz))
        findings += check_velocity(trace, item.motion)
        yield replace(item, findings=(*findings, *shared), strongest_s=strongest_s)


def _are_copies(first: Trace, second: Trace) -> bool:
    """Return whether two channels have one shape and size, with either sign."""
    if len(first.samples) != len(second.samples) or not (first.peak and second.peak):
        return False
    is_as_large = math.isclose(first.peak, second.peak, rel_tol=_SAME_SIZE)
    return is_as_large and abs(np.corrcoef(first.samples, second.samples)[0, 1]) > _SAME_SIGNAL


def _defects(sensor: Sequence[Trace], moving: Sequence[Trace]) -> Iterator[Defect]:
    for trace in sensor:
        if trace in moving:
            yield from check_gaps(trace, moving)
            for check in (check_clipping, check_spikes, check_baseline):
                yield from check(trace)
        elif not moving or any(other.peak > _FEW_COUNTS * other.count_gal for other in moving):
            yield Defect(DEAD(channel=trace.channel.name).at(trace.index))
    if moving:
        yield from check_traffic(moving)


def _undisturbed(trace: Trace, defects: Sequence[Defect]) -> Trace:
    """Return the trace without its spikes and traffic, which are no part of the shaking."""
    samples = trace.samples
    for finding, without in defects:
        is_foreign = finding.code in (SPIKE.code, DISTURBANCE.code)
        if is_foreign and without is not None and finding.channels == (trace.index,):
            samples = np.where(without == trace.samples, samples, without)
    return replace(trace, samples=samples)
