"""The standard analysis, made of every record: corrected motion, spectra, measures, quality."""

from typing import Any

import numpy as np
from msgspec import Struct

from fieldd.finding import Finding, FindingKind
from fieldd.record import Component, Record
from labsync.processing import quality, site
from labsync.processing.corners import CornerEvidence
from labsync.processing.correction import (
    by_sensor,
    check_quality,
    correct_record,
    padded_alike,
    usable_band,
)
from labsync.processing.fourier import Band, band_of_all, common_band, standard_spectrum
from labsync.processing.measures import Measures
from labsync.processing.recipes import Recipe
from labsync.processing.spectra import response_spectra, rotated_spectra

METHODS = 2  # raised when the same record and recipe would give other numbers or flags
ROTD_DAMPING = 0.05


OLDER_METHODS = FindingKind(
    "processing.older_methods",
    "info",
    "These results predate the present methods for corners, flags and site periods. `labsync "
    "reprocess --older` renews them.",
)


class ChannelResult(Struct, frozen=True):
    index: int  # in the record's channels
    name: str
    sensor: int
    component: Component | None
    azimuth: float | None
    samples: int
    steps: tuple[dict[str, Any], ...]
    band_hz: tuple[float, float] | None  # of the filter
    usable_hz: tuple[float, float] | None
    measures: Measures
    corner_from: str | None = None  # what decided the high-pass corner, if it was left open
    corner_evidence: CornerEvidence | None = None


class Analysis(Struct, frozen=True):
    recipe: str
    channels: tuple[ChannelResult, ...]
    verdict: quality.Verdict
    usable_hz: tuple[float, float] | None
    findings: tuple[Finding, ...]
    used_magnitude: bool  # whether a corner came from it, for want of better evidence
    methods: int = 1

    def rotd_hz(self, sensor: int) -> Band | None:
        """The usable band of a sensor's rotated spectra."""
        own = (c for c in self.channels if c.sensor == sensor and c.component in ("L", "T"))
        return band_of_all(channel.usable_hz for channel in own)


def analyse(
    record: Record, recipe: Recipe, magnitude: float | None = None
) -> tuple[Analysis, dict[str, np.ndarray]]:
    """The numbers, and the arrays by name: "acceleration/0", "sa/0", "rotd/0" and so on.

    Arrays end in the channel's index, except "rotd" and "timing", which end in the sensor's.
    """
    corrected = correct_record(record, recipe, magnitude)
    arrays: dict[str, np.ndarray] = {}
    channels = []
    for item in corrected:
        motion, channel = item.motion, item.channel
        spectra = response_spectra(motion.padded_acceleration, motion.dt)
        fourier = standard_spectrum(motion.acceleration, motion.dt)
        named = {
            "acceleration": motion.acceleration,
            "pad": motion.padded_acceleration[: motion.pad],
            "velocity": motion.velocity,
            "displacement": motion.displacement,
            "fourier": fourier,
            "sd": spectra.sd,
            "sv": spectra.sv,
            "sa": spectra.sa,
        }
        arrays |= {f"{name}/{item.index}": values for name, values in named.items()}
        channels.append(
            ChannelResult(
                index=item.index,
                name=channel.name,
                sensor=channel.sensor,
                component=channel.component,
                azimuth=channel.azimuth,
                samples=len(motion.acceleration),
                steps=motion.history,
                band_hz=motion.band_hz or record.band_hz,
                usable_hz=usable_band(item, record),
                measures=item.measures(fourier),
                corner_from=motion.corner_from,
                corner_evidence=CornerEvidence.of(item.noise) if motion.corner_from else None,
            )
        )
    for sensor, group in by_sensor(corrected).items():
        series = [item.motion.acceleration for item in group]
        windows, timing = site.windows_of(series, group[0].motion.dt)
        arrays |= {f"windows/{item.index}": w for item, w in zip(group, windows, strict=True)}
        arrays[f"timing/{sensor}"] = np.array(timing)
        horizontals = [item.motion for item in group if item.channel.component in ("L", "T")]
        if len(horizontals) == 2:
            first, second = padded_alike(*horizontals)
            arrays[f"rotd/{sensor}"] = np.vstack(rotated_spectra(first, second, horizontals[0].dt))
    findings = check_quality(record, corrected)
    analysis = Analysis(
        recipe=recipe.name,
        channels=tuple(channels),
        verdict=quality.verdict([*record.findings, *findings], len(channels)),
        usable_hz=common_band(channel.usable_hz for channel in channels),
        findings=tuple(findings),
        used_magnitude=any(c.corner_from in ("magnitude", "default") for c in channels),
        methods=METHODS,
    )
    return analysis, arrays
