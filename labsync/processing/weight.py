"""What a defect harms, measured by computing the numbers with it and without it."""

import numpy as np

from fieldd.finding import Use
from labsync.processing.measures import arias_intensity, significant_duration
from labsync.processing.spectra import PERIODS, response_spectra
from labsync.processing.steps import Motion

# Chosen: two sensors at one site often differ by as much, and ground-motion models scatter by
# several times more.
TOLERANCE = 0.1
_SHORTEST_S = 0.1  # stiffer oscillators nearly follow the ground, so the peaks speak for them
_KEPT_S = 1.0  # chosen: a band that ends before this period is of little use for buildings


def harm(found: Motion, without: Motion, lowest_hz: float) -> tuple[set[Use], float]:
    """Return the uses that differ between the two, and the lowest frequency that is still usable.

    A difference at long periods alone raises that frequency, and spares the spectra.
    """
    periods = PERIODS[(PERIODS >= _SHORTEST_S) & (PERIODS * lowest_hz <= 1)]
    ours, theirs = (_numbers(motion, periods) for motion in (found, without))
    differs = {use: np.abs(ours[use] - theirs[use]) > TOLERANCE * theirs[use] for use in ours}
    if len(wrong := np.flatnonzero(differs["spectra"])) and periods[wrong[0]] > _KEPT_S:
        lowest_hz, differs["spectra"][:] = 1 / periods[max(wrong[0] - 1, 0)], False
    error = np.abs(found.displacement - without.displacement).max()
    differs["displacement"] = error > TOLERANCE * np.abs(without.displacement).max()
    return {use for use, flags in differs.items() if flags.any()}, float(lowest_hz)


def _numbers(motion: Motion, periods: np.ndarray) -> dict[Use, np.ndarray]:
    a, dt = motion.acceleration, motion.dt
    return {
        "peaks": np.abs([a, motion.velocity]).max(axis=1),
        "spectra": response_spectra(motion.padded_acceleration, dt, periods, [0.05]).sd[0]
        if len(periods)
        else periods,
        "durations": np.array([arias_intensity(a, dt), significant_duration(a, dt, 0.05, 0.95)]),
    }
