"""The choice of `auto`'s high-pass corner."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from msgspec import Struct

from fieldd.finding import MOTION, FindingKind
from labsync.processing.fourier import Band, common_band
from labsync.processing.noise import Noise, Source
from labsync.processing.steps import Motion

USABLE_MARGIN = 1.25  # inside each corner, where the filter hardly bends the spectrum
DEFAULT_HIGHPASS_HZ = 0.2  # chosen for a record with no magnitude, between those of M3.5 and M5.5
GREAT_MAGNITUDE = 8.0

# From each magnitude up. They follow the source's own corner, which falls as the rupture grows.
_BY_MAGNITUDE = ((GREAT_MAGNITUDE, 0.03), (7.0, 0.05), (5.5, 0.1), (3.5, 0.3), (-np.inf, 0.5))
_LOWEST_HZ = 0.05  # tilt during the shaking rules below this, and no pre-event noise shows it
_HIGHEST_HZ = 2.0  # chosen: a higher corner would cut into the peak acceleration
_UNDER_RESONANCE = 3.0  # so that the usable band holds the whole of the peak
_RAISE, _FAR = 1.25, 2.4  # chosen: the factor of one rise, and of four, which earn a finding
_HARMLESS_HZ = 0.5  # a corner up to here spares the periods of most buildings
_DRIFT_BEFORE = 0.15  # chosen, of the peak displacement: the most allowed before the first arrival
_DRIFT_AFTER = 0.1  # and the most allowed as a mean over the record's last tenth

STILL_DRIFTS = FindingKind(
    "processing.drift",
    "warning",
    "The displacement still drifts with the high-pass corner at {hz:g} Hz. Do not rely on it.",
    ("displacement",),
)
RAISED_FAR = FindingKind(
    "processing.corner_raised",
    "warning",
    "The high-pass corner was raised from {first:g} to {hz:g} Hz to stop the displacement "
    "drifting. The usable band allows for this.",
    ("displacement",),
)
ABOVE_RESONANCE = FindingKind(
    "processing.above_resonance",
    "warning",
    "The high-pass corner of {hz:g} Hz cuts into the site's resonance, near {resonance:.2g} Hz. "
    "To keep it, reprocess with a lower corner.",
    MOTION,
)

Basis = Source | Literal["magnitude", "default", "resonance", "duration", "drift"]


class CornerEvidence(Struct, frozen=True):
    """The corner that a channel's own noise asks for, if it shows any."""

    source: Source
    hz: float | None

    @classmethod
    def of(cls, noise: Noise) -> "CornerEvidence":
        return cls(noise.source, noise.band_hz and round(noise.band_hz[0] / USABLE_MARGIN, 4))

    def corner(self, magnitude: float | None) -> tuple[float, Basis]:
        """Return the corner to start from, and what decided it.

        Signal mistaken for noise is lost, whereas noise let in shows as drift. So the weaker the
        evidence, the less it may raise the corner above the magnitude's.
        """
        usual = highpass_for(magnitude)
        fallback: Basis = "default" if magnitude is None else "magnitude"
        is_large = usual <= _LOWEST_HZ
        limits = {
            "pre_event": np.inf,
            "quiet_part": 2 * usual if is_large else 0.5,
            "spectrum": usual,
        }
        if self.hz is None:
            return usual, fallback
        if self.hz <= limits[self.source]:
            return max(self.hz, min(_LOWEST_HZ, usual)), self.source
        basis = fallback if self.source == "spectrum" or is_large else self.source
        return limits[self.source], basis


def highpass_for(magnitude: float | None) -> float:
    """Return the corner to start from when the record shows nothing of its noise."""
    if magnitude is None:
        return DEFAULT_HIGHPASS_HZ
    return next((hz for least, hz in _BY_MAGNITUDE if magnitude >= least), DEFAULT_HIGHPASS_HZ)


def first_corner(
    noises: Sequence[Noise], magnitude: float | None, resonance_hz: float | None, duration_s: float
) -> tuple[float, Basis]:
    """Return the first corner to try for channels that share it: the highest that any needs."""
    found = max(CornerEvidence.of(noise).corner(magnitude) for noise in noises)
    if resonance_hz:
        found = min(found, (max(resonance_hz / _UNDER_RESONANCE, _LOWEST_HZ), "resonance"))
    return max(found, (1.005 / duration_s, "duration"))  # 1.005: it is rounded later


def without_drift(
    run: Callable[[float], list[Motion]], first: float, basis: Basis, lowpass: float
) -> list[Motion]:
    """Return what `run` gives at the lowest corner, from `first` up, at which no channel drifts."""
    highest = min(_HIGHEST_HZ, lowpass / 4)
    hz = first = float(f"{min(first, lowpass / 2 if basis == 'duration' else highest):.3g}")
    while any(map(drifts, motions := run(hz))):
        if hz * _RAISE > highest:
            motions = [motion.noting(STILL_DRIFTS(hz=hz)) for motion in motions]
            break
        hz, basis = float(f"{hz * _RAISE:.3g}"), "drift"
    if hz >= _FAR * first:
        raised = RAISED_FAR(first=first, hz=hz)
        raised = raised if hz > _HARMLESS_HZ else raised.weighed([])
        motions = [motion.noting(raised) for motion in motions]
    return [replace(motion, corner_from=basis) for motion in motions]


def against_resonance(motion: Motion, resonance_hz: float | None) -> Motion:
    if resonance_hz and motion.band_hz and motion.band_hz[0] * USABLE_MARGIN > resonance_hz:
        return motion.noting(ABOVE_RESONANCE(hz=motion.band_hz[0], resonance=resonance_hz))
    return motion


def usable_hz(noise: Noise, count: int, dt: float, filtered: Band | None) -> Band | None:
    """Return the band in which a channel is neither noise nor bent by a filter."""
    if noise.usable_hz is None:
        return None
    inside = filtered and (filtered[0] * USABLE_MARGIN, filtered[1] / USABLE_MARGIN)
    return common_band([(1 / (count * dt), 0.4 / dt), noise.usable_hz, inside])


def drifts(motion: Motion) -> bool:
    """Return whether the ground seems to move before the earthquake, or ends up away from rest."""
    size = np.abs(motion.displacement)
    tenth, peak = max(len(size) // 10, 1), size.max()
    if motion.pre_event:
        # Only its first half: a zero-phase filter spreads the first arrival backward.
        before = size[: motion.pre_event // 2 + 1].max()
        allowed = np.array([_DRIFT_BEFORE, _DRIFT_AFTER])
    else:
        # A trigger cut the motion, so allow the displacement at each end the shaking's share there.
        shaking = np.abs([motion.acceleration, motion.velocity])
        ends = [end.max(axis=1) for end in (shaking[:, :tenth], shaking[:, -tenth:])]
        shares = (np.array(ends) / (shaking.max(axis=1) + 1e-30)).max(axis=1)
        before, allowed = size[:tenth].max(), shares + np.array([2 * _DRIFT_BEFORE, _DRIFT_AFTER])
    after = abs(motion.displacement[-tenth:].mean())
    in_pad = np.abs(motion.padded_displacement[: motion.pad]).max(initial=0)
    return bool((allowed * peak < (before, after)).any() or in_pad > peak)
