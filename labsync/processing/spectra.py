"""Response spectra of one channel, and rotated spectra of two horizontals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from fieldd.common.language import Phrase
from fieldd.record import Samples
from labsync.processing.filters import ABOVE_DENORMAL
from labsync.processing.fourier import Band

DAMPINGS = (0.0, 0.02, 0.05, 0.10, 0.20)


def _spaced(*runs: tuple[float, float, float]) -> Samples:
    return np.concatenate([np.arange(a, b + step / 2, step) for a, b, step in runs]).round(4)


_EVEN = _spaced(
    (0.01, 0.05, 0.005),
    (0.06, 0.20, 0.01),
    (0.22, 0.50, 0.02),
    (0.55, 1.0, 0.05),
    (1.1, 3.0, 0.1),
    (3.2, 5.0, 0.2),
    (5.5, 10.0, 0.5),
)
_BETWEEN = (0.055, 0.065, 0.075, 0.085, 0.095, 0.25, 0.35, 0.45, 3.5)
PERIODS: Samples = np.sort(np.concatenate([_EVEN, _BETWEEN]))

_MOST_DIVISIONS = 50  # chosen: an oscillator that needs more only follows the ground
_SINC_FACTOR = 8  # chosen: it gives 16 points a cycle even at Nyquist

Numbers = Sequence[float] | Samples
# Oscillators that need one number of sub-steps: their indices, their weights for a whole block,
# their coefficients for a sub-step, and that number.
_Batch = tuple[np.ndarray, Samples, Samples, int]


@dataclass(frozen=True, eq=False)
class ResponseSpectra:
    """Peak responses of oscillators, with a row for each damping and a column for each period.

    SD and SV are relative to the ground; SA is absolute.
    """

    periods: Samples
    dampings: Samples
    sd: Samples
    sv: Samples
    sa: Samples

    @property
    def psv(self) -> Samples:
        return self.sd * (2 * np.pi / self.periods)

    @property
    def psa(self) -> Samples:
        return pseudo_acceleration(self.sd, self.periods)


def pseudo_acceleration(sd: Samples, periods: Samples = PERIODS) -> Samples:
    return sd * (2 * np.pi / periods) ** 2


def usable_periods(band_hz: Band | None) -> np.ndarray:
    """Return a mask of the PERIODS that are reliable, given the usable band.

    A stiff oscillator only follows the ground, so the band's upper end sets no limit.
    """
    return PERIODS * band_hz[0] <= 1 if band_hz else np.zeros(len(PERIODS), bool)


def response_spectra(
    acceleration: Samples,
    dt: float,
    periods: Numbers = PERIODS,
    dampings: Numbers = DAMPINGS,
    between_samples: str = "linear",
) -> ResponseSpectra:
    """Return the response spectra of one channel, by the method of Nigam and Jennings (1969).

    Parameters
    ----------
    acceleration : array
        Corrected acceleration, in gal, with no gaps.
    dt : float
        The time step, in s.
    periods : array
        The oscillators' periods, in s.
    dampings : array
        Their dampings, as fractions of critical: 0.05 is 5 %.
    between_samples : str
        "linear" cuts each step into ⌈10 Δt ÷ T⌉ parts, as the agencies do. "sinc" first upsamples
        eight times without adding frequencies. "none" takes the steps as they are.

    Returns
    -------
    ResponseSpectra
        It has `periods` and `dampings`; relative displacement `sd` in cm; relative velocity `sv`
        and pseudo-velocity `psv` in cm/s; absolute acceleration `sa` and pseudo-acceleration `psa`
        in gal. Each spectrum has a row for each damping and a column for each period.
    """
    periods, dampings = _checked(periods, dampings)
    peaks = peak_responses(acceleration, dt, *_each_pair(periods, dampings), between_samples)
    return ResponseSpectra(periods, dampings, *peaks.reshape(3, len(dampings), -1))


def peak_responses(
    acceleration: Samples,
    dt: float,
    periods: Samples,
    dampings: Samples,
    between_samples: str = "linear",
) -> Samples:
    """Return rows of SD, SV and SA for oscillators that each have their own period and damping."""
    from labsync.processing import oscillator  # numba takes half a second to load

    ground, dt = _prepared(acceleration, dt, between_samples)
    sizes, peaks = oscillator.block_sizes(ground, dt), np.empty((3, len(periods)))
    batches = _batches(periods, dampings, dt, between_samples)
    moments = _moments(ground, batches)
    for chosen, leap, table, divisions in batches:
        states = oscillator.block_states(moments, leap)
        peaks[:, chosen] = oscillator.peak_responses(ground, sizes, states, table, divisions)
    return peaks


def rotated_spectra(
    first: Samples,
    second: Samples,
    dt: float,
    periods: Numbers = PERIODS,
    dampings: Numbers = (0.05,),
    between_samples: str = "linear",
) -> tuple[Samples, Samples]:
    """Return the median and the maximum PSA of two horizontals, rotated through 180 angles.

    Parameters
    ----------
    first, second : array
        Corrected accelerations at right angles, in gal. The shorter is padded with zeros.
    dt : float
        The time step, in s.
    periods : array
        The oscillators' periods, in s.
    dampings : array
        Their dampings, as fractions of critical: 0.05 is 5 %.
    between_samples : str
        As in `response_spectra`.

    Returns
    -------
    rotd50, rotd100 : array
        In gal, with a row for each damping and a column for each period.
    """
    from labsync.processing import orbit, oscillator  # numba takes half a second to load

    periods, dampings = _checked(periods, dampings)
    length = max(len(first), len(second))
    (first, step), (second, _) = (
        _prepared(np.pad(series, (0, length - len(series))), dt, between_samples)
        for series in (first, second)
    )
    grounds = np.array([first, second])
    sizes = np.array([oscillator.block_sizes(ground, step) for ground in grounds])
    found = np.empty((dampings.size * periods.size, 180))
    batches = _batches(*_each_pair(periods, dampings), step, between_samples)
    moments = [_moments(ground, batches) for ground in grounds]
    for chosen, leap, table, divisions in batches:
        chosen = chosen[: len(set(chosen))]
        xs, ys = (oscillator.block_states(own, leap) for own in moments)
        found[chosen] = orbit.rotated_peaks(grounds, sizes, (xs, ys), table, divisions, len(chosen))
    peaks = found.reshape(len(dampings), len(periods), -1)
    stiffness = (2 * np.pi / periods) ** 2
    return np.median(peaks, axis=2) * stiffness, peaks.max(axis=2) * stiffness


def _checked(periods: Numbers, dampings: Numbers) -> tuple[Samples, Samples]:
    periods, dampings = np.array(periods, float, ndmin=1), np.array(dampings, float, ndmin=1)
    if not (len(periods) and np.all((periods > 0) & np.isfinite(periods))):
        raise ValueError(Phrase("periods must be positive numbers of seconds"))
    if not (len(dampings) and np.all((dampings >= 0) & (dampings < 1))):
        raise ValueError(Phrase("damping is a fraction from 0 to under 1: write 0.05 for 5 %"))
    return periods, dampings


def _prepared(acceleration: Samples, dt: float, between_samples: str) -> tuple[Samples, float]:
    ground = np.asarray(acceleration, float) + ABOVE_DENORMAL
    if between_samples not in ("linear", "sinc", "none"):
        raise ValueError(Phrase('between_samples must be "linear", "sinc" or "none"'))
    if ground.ndim != 1 or len(ground) < 2 or not np.isfinite(ground).all() or dt <= 0:
        raise ValueError(
            Phrase("give a series of two or more samples with no gaps, and a positive step")
        )
    if between_samples == "sinc":
        return scipy.signal.resample(ground, _SINC_FACTOR * len(ground)), dt / _SINC_FACTOR
    return ground, dt


def _moments(ground: Samples, batches: list[_Batch]) -> Samples:
    from labsync.processing import oscillator

    return oscillator.block_moments(ground, max(len(leap) - 2 for _, leap, _, _ in batches))


def _each_pair(periods: Samples, dampings: Samples) -> tuple[Samples, Samples]:
    return np.tile(periods, len(dampings)), np.repeat(dampings, len(periods))


def _batches(periods: Samples, dampings: Samples, dt: float, between_samples: str) -> list[_Batch]:
    """Group the oscillators by number of sub-steps. The result is cached for the next channel."""
    oscillators = np.array([periods, dampings], float).tobytes()
    return _cached_batches(oscillators, float(dt), between_samples)


@lru_cache(maxsize=16)
def _cached_batches(oscillators: bytes, dt: float, between_samples: str) -> list[_Batch]:
    from labsync.processing import oscillator

    periods, dampings = np.frombuffer(oscillators).reshape(2, -1)
    needed = np.ceil(10 * dt / periods - 1e-9).clip(1, _MOST_DIVISIONS).astype(int)
    if between_samples == "none":
        needed[:] = 1
    whole, is_cut = oscillator.coefficients(periods, dampings, dt), needed > 1
    fine = whole.copy()
    if is_cut.any():
        steps = dt / needed[is_cut]
        fine[:, is_cut] = oscillator.coefficients(periods[is_cut], dampings[is_cut], steps)
    batches = []
    for divisions in map(int, np.unique(needed)):
        alike = np.flatnonzero(needed == divisions)
        alike = alike[np.argsort(periods[alike], kind="stable")]  # long periods need few moments
        for batch in oscillator.batches(len(alike)):
            chosen = alike[batch]
            leap = oscillator.leaps(whole.take(chosen, 1))
            batches.append((chosen, leap, fine.take(chosen, 1), divisions))
    return batches
