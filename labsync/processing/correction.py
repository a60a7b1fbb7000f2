"""Correcting all channels of a record with a recipe, and checking their quality."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Channel, Record, Samples
from labsync.processing import noise, peaks, quality
from labsync.processing.corners import usable_hz
from labsync.processing.envelope import Earthquakes, several_earthquakes
from labsync.processing.fourier import Band
from labsync.processing.measures import Measures, dominant_period, measure
from labsync.processing.operations import even_steps
from labsync.processing.recipes import RECIPES, Recipe, correct_together
from labsync.processing.steps import Motion

_FEWEST_SAMPLES = 16


NO_MOTION = FindingKind(
    "processing.no_motion",
    "error",
    "No channel holds {count} or more samples of acceleration, so nothing can be computed.",
)


@dataclass(frozen=True, eq=False)
class Corrected:
    index: int
    channel: Channel
    recorded: Samples  # on even steps, with gaps bridged
    noise: noise.Noise
    motion: Motion
    earthquakes: Earthquakes | None = None  # if its sensor recorded several

    def measures(self, spectrum: Samples | None = None) -> Measures:
        within_s = self.earthquakes.strongest_s if self.earthquakes else None
        return measure(self.motion, spectrum, within_s)


def recipe_for(record: Record, asked: Recipe | None, default: Recipe = RECIPES["auto"]) -> Recipe:
    """A record that arrives corrected is not filtered again unless asked."""
    return asked or (RECIPES["as-is"] if record.corrected else default)


def motion_channels(record: Record) -> list[tuple[int, Channel, Samples]]:
    """The channels of acceleration, each with its index and its samples on even steps."""
    found = [
        (index, channel, even_steps(channel.gal, 1 / record.sample_rate, channel.times))
        for index, channel in enumerate(record.channels)
        if channel.is_acceleration and len(channel.gal) >= _FEWEST_SAMPLES
    ]
    if not (found := [item for item in found if len(item[2]) >= _FEWEST_SAMPLES]):
        raise Unreadable(*record.findings, NO_MOTION(count=_FEWEST_SAMPLES))
    return found


def correct_record(
    record: Record, recipe: Recipe, magnitude: float | None = None
) -> list[Corrected]:
    if magnitude is None and record.origin:
        magnitude = record.origin.magnitude
    dt, items = 1 / record.sample_rate, []
    for index, channel, samples in motion_channels(record):
        hz, damping = channel.natural_frequency_hz, channel.damping
        sensor = (hz, damping) if hz and damping and not record.corrected else None
        quiet = noise.assess(samples, dt)
        start = Motion(samples, dt, quiet.samples, sensor)
        items.append(Corrected(index, channel, samples, quiet, start))
    groups = by_sensor(items).values()
    done = (item for group in groups for item in _correct_sensor(group, recipe, magnitude))
    return sorted(done, key=lambda item: item.index)


def _correct_sensor(
    group: list[Corrected], recipe: Recipe, magnitude: float | None
) -> Iterator[Corrected]:
    series = [item.recorded for item in group]
    spectrum = np.sum([item.noise.signal for item in group if item.noise.signal is not None], 0)
    period_s, dt = dominant_period(spectrum, (0.15, np.inf)) or 0, group[0].motion.dt
    earthquakes = several_earthquakes([item.channel for item in group], series, dt, period_s)
    live = list(compress(group, quality.are_alive(series)))
    horizontals = [item for item in live if item.channel.component in ("L", "T")]
    resonance_hz = _resonance(horizontals, [i for i in live if i.channel.component == "V"])
    alone = [[item] for item in group if item not in horizontals]
    for items in filter(None, [horizontals, *alone]):
        starts, noises = [item.motion for item in items], [item.noise for item in items]
        guarded = resonance_hz if items is horizontals else None
        motions = correct_together(starts, noises, recipe, magnitude, guarded)
        for item, motion in zip(items, motions, strict=True):
            yield replace(item, motion=motion, earthquakes=earthquakes)


def _resonance(horizontals: list[Corrected], verticals: list[Corrected]) -> float | None:
    """Whatever excites it, the earthquake or the town."""
    above, below = (
        [item.noise.signal for item in items if item.noise.signal is not None]
        for items in (horizontals, verticals)
    )
    if not (above and below):
        return None
    ratio = peaks.smoothed(np.sqrt(np.mean(np.square(above), axis=0))) / peaks.smoothed(below[0])
    seconds = min(len(item.recorded) - item.noise.samples for item in horizontals)
    return peaks.resonance_hz(ratio, lowest_hz=6 / (seconds * horizontals[0].motion.dt))


def check_quality(record: Record, corrected: list[Corrected]) -> list[Finding]:
    findings = [finding for item in corrected for finding in item.motion.findings]
    for group in by_sensor(corrected).values():
        channels, series = [item.channel for item in group], [item.recorded for item in group]
        noises = [item.noise for item in group]
        findings += quality.check_sensor(channels, series, noises, 1 / record.sample_rate)
        if group[0].earthquakes and quality.CALIBRATION.code not in {f.code for f in findings}:
            findings.append(group[0].earthquakes.finding)
    return list(dict.fromkeys(findings))


def doubts(record: Record, corrected: list[Corrected] | None = None) -> list[Finding]:
    """What makes its waveform doubtful, for those who ask for its numbers and not its verdict."""
    found = check_quality(record, corrected or correct_record(record, RECIPES["as-is"]))
    return [finding for finding in found if finding.level != "info"]


def padded_alike(*motions: Motion) -> tuple[Samples, Samples]:
    """Two channels' accelerations, in step although their filters gave them different pads."""
    widest = max(motion.pad for motion in motions)
    first, second = (np.pad(m.padded_acceleration, widest - m.pad) for m in motions)
    return first, second


def by_sensor(corrected: list[Corrected]) -> dict[int, list[Corrected]]:
    groups: dict[int, list[Corrected]] = {}
    for item in corrected:
        groups.setdefault(item.channel.sensor, []).append(item)
    return groups


def usable_band(item: Corrected, record: Record) -> Band | None:
    filtered = item.motion.band_hz or record.band_hz
    return usable_hz(item.noise, len(item.recorded), item.motion.dt, filtered)
