"""Correcting all channels of a record with a recipe."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldd.finding import MOTION, Finding, FindingKind, Unreadable
from fieldd.record import Channel, Record, Samples
from labsync.processing import noise, peaks
from labsync.processing.corners import usable_hz
from labsync.processing.fourier import Band, common_band
from labsync.processing.gaps import bridged, without_filling
from labsync.processing.intensity import jma_intensity
from labsync.processing.measures import Measures, measure
from labsync.processing.recipes import RECIPES, Recipe, correct_together
from labsync.processing.steps import Motion

_FEWEST_SAMPLES = 16  # chosen: fewer give no spectrum
_DEAD_SHARE = 0.005  # of the liveliest channel's RMS; chosen far under any ratio of real motion
_MOST_SKEW = 10  # degrees off a right angle; chosen, as it changes a rotated peak by under 10 %

NO_MOTION = FindingKind(
    "processing.no_motion",
    "error",
    "No channel holds {count} or more samples of acceleration, so nothing can be computed.",
    MOTION,
)


@dataclass(frozen=True, eq=False)
class Corrected:
    """One channel, as recorded and as corrected."""

    index: int
    channel: Channel
    recorded: Samples  # on even steps, with gaps bridged
    noise: noise.Noise
    motion: Motion
    recipe: Recipe
    is_alive: bool = True
    # The quality checks set these.
    findings: tuple[Finding, ...] = ()  # about this channel, or its whole sensor
    lowest_hz: float = 0.0  # a defect spoils the spectra below this
    strongest_s: tuple[float, float] | None = None  # if its sensor recorded several earthquakes

    def measures(self, spectrum: Samples | None = None, jma: float | None = None) -> Measures:
        return measure(self.motion, spectrum, self.strongest_s, jma)

    def corrected_alike(self, samples: Samples) -> Motion:
        """Return other samples, corrected with this channel's recipe and corners."""
        start = Motion(samples, self.motion.dt, self.noise.samples, self.motion.sensor)
        settled = self.recipe.with_filter(*self.motion.band_hz or ())
        return correct_together([start], [self.noise], settled, None)[0]


def recipe_for(record: Record, asked: Recipe | None, default: Recipe = RECIPES["auto"]) -> Recipe:
    """Return the recipe to use. A record that arrives corrected is not filtered unless asked."""
    return asked or (RECIPES["as-is"] if record.corrected else default)


def motion_channels(record: Record) -> list[tuple[int, Channel, Samples]]:
    """Return the channels of acceleration, each with its index and its samples on even steps."""
    dt = 1 / record.sample_rate
    found = [
        (index, known := without_filling(channel, dt), bridged(known, dt))
        for index, channel in enumerate(record.channels)
        if channel.is_acceleration and len(channel.gal) >= _FEWEST_SAMPLES
    ]
    if not (found := [item for item in found if len(item[2]) >= _FEWEST_SAMPLES]):
        raise Unreadable(*record.findings, NO_MOTION(count=_FEWEST_SAMPLES))
    return found


def correct_record(
    record: Record, recipe: Recipe, magnitude: float | None = None
) -> list[Corrected]:
    """Return each channel corrected by the recipe, in the record's order."""
    if magnitude is None and record.origin:
        magnitude = record.origin.magnitude
    dt, items = 1 / record.sample_rate, []
    for index, channel, samples in motion_channels(record):
        hz, damping = channel.natural_frequency_hz, channel.damping
        sensor = (hz, damping) if hz and damping and not record.corrected else None
        quiet = noise.assess(samples, dt)
        start = Motion(samples, dt, quiet.samples, sensor)
        items.append(Corrected(index, channel, samples, quiet, start, recipe))
    groups = by_sensor(items).values()
    done = (item for group in groups for item in _correct_sensor(group, magnitude))
    return sorted(done, key=lambda item: item.index)


def _correct_sensor(group: list[Corrected], magnitude: float | None) -> Iterator[Corrected]:
    sizes = [float(item.recorded.std()) for item in group]
    # No size in gal is too small, for a wrong unit may be the cause. A constant's size is rounding.
    least = max(_DEAD_SHARE * max(sizes), *(1e-12 * abs(item.recorded[0]) for item in group))
    live = [item for item, size in zip(group, sizes, strict=True) if size > least]
    horizontals = horizontals_of(live)
    resonance_hz = _resonance(horizontals, [i for i in live if i.channel.component == "V"])
    alone = [[item] for item in group if item not in horizontals]
    for items in filter(None, [horizontals, *alone]):
        starts, noises = [item.motion for item in items], [item.noise for item in items]
        guarded = resonance_hz if items is horizontals else None
        motions = correct_together(starts, noises, items[0].recipe, magnitude, guarded)
        for item, motion in zip(items, motions, strict=True):
            yield replace(item, motion=motion, is_alive=item in live)


def _resonance(horizontals: list[Corrected], verticals: list[Corrected]) -> float | None:
    """Return the frequency of a soft site, whether the earthquake or the town excites it."""
    above, below = (
        [item.noise.signal for item in items if item.noise.signal is not None]
        for items in (horizontals, verticals)
    )
    if not (above and below):
        return None
    ratio = peaks.smoothed(np.sqrt(np.mean(np.square(above), axis=0))) / peaks.smoothed(below[0])
    seconds = min(len(item.recorded) - item.noise.samples for item in horizontals)
    return peaks.resonance_hz(ratio, lowest_hz=6 / (seconds * horizontals[0].motion.dt))


def horizontals_of(sensor: Sequence[Corrected]) -> list[Corrected]:
    return [item for item in sensor if item.channel.component in ("L", "T")]


def are_skew(pair: Sequence[Corrected]) -> bool:
    """Return whether two channels' azimuths are known, and are not at a right angle."""
    known = [item.channel.azimuth for item in pair if item.channel.azimuth is not None]
    return len(pair) == len(known) == 2 and abs((known[0] - known[1]) % 180 - 90) > _MOST_SKEW


def padded_alike(*motions: Motion) -> tuple[Samples, Samples]:
    """Return two channels' accelerations in step, although their pads may differ."""
    widest = max(motion.pad for motion in motions)
    first, second = (np.pad(m.padded_acceleration, widest - m.pad) for m in motions)
    return first, second


def by_sensor(corrected: list[Corrected]) -> dict[int, list[Corrected]]:
    groups: dict[int, list[Corrected]] = {}
    for item in corrected:
        groups.setdefault(item.channel.sensor, []).append(item)
    return groups


def jma_by_sensor(corrected: list[Corrected]) -> dict[int, float | None]:
    """Return the JMA intensity of each sensor that has three live components."""
    return {
        sensor: jma_intensity([item.motion.acceleration for item in group], group[0].motion.dt)
        for sensor, group in by_sensor(corrected).items()
        if len(group) == 3 and all(item.is_alive for item in group)
    }


def usable_band(item: Corrected, record: Record) -> Band | None:
    filtered = item.motion.band_hz or record.band_hz
    band = usable_hz(item.noise, len(item.recorded), item.motion.dt, filtered)
    return band and common_band([band, (item.lowest_hz, np.inf)])
