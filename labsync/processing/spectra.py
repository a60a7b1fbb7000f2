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


class GroundMotion:
    """One channel's acceleration, checked and summed by blocks once for all its oscillators."""

    def __init__(self, acceleration: Samples, dt: float, between_samples: str = "linear") -> None:
        from labsync.processing import oscillator  # numba takes half a second to load

        samples = np.asarray(acceleration, float) + ABOVE_DENORMAL
        if between_samples not in ("linear", "sinc", "none"):
            raise ValueError(Phrase('between_samples must be "linear", "sinc" or "none"'))
        if samples.ndim != 1 or len(samples) < 2 or not np.isfinite(samples).all() or dt <= 0:
            raise ValueError(
                Phrase("give a series of two or more samples with no gaps, and a positive step")
            )
        if between_samples == "sinc":
            samples = scipy.signal.resample(samples, _SINC_FACTOR * len(samples))
            dt /= _SINC_FACTOR
        self.samples, self.dt, self.between_samples = samples, dt, between_samples
        self.sizes = oscillator.block_sizes(samples, dt)
        self.moments = oscillator.block_moments(samples)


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
    return responses_to(GroundMotion(acceleration, dt, between_samples), periods, dampings)


def responses_to(
    ground: GroundMotion, periods: Numbers = PERIODS, dampings: Numbers = DAMPINGS
) -> ResponseSpectra:
    periods, dampings = _checked(periods, dampings)
    peaks = peak_responses(ground, *_each_pair(periods, dampings))
    return ResponseSpectra(periods, dampings, *peaks.reshape(3, len(dampings), -1))


def peak_responses(ground: GroundMotion, periods: Samples, dampings: Samples) -> Samples:
    """Return rows of SD, SV and SA for oscillators that each have their own period and damping."""
    from labsync.processing import oscillator

    samples, sizes, peaks = ground.samples, ground.sizes, np.empty((3, len(periods)))
    for chosen, leap, table, divisions in _batches(periods, dampings, ground):
        states = oscillator.block_states(ground.moments, leap)
        peaks[:, chosen] = oscillator.peak_responses(samples, sizes, states, table, divisions)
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
    length = max(len(first), len(second))
    padded = (np.pad(series, (0, length - len(series))) for series in (first, second))
    return rotated_responses(
        [GroundMotion(s, dt, between_samples) for s in padded], periods, dampings
    )


def rotated_responses(
    pair: Sequence[GroundMotion], periods: Numbers = PERIODS, dampings: Numbers = (0.05,)
) -> tuple[Samples, Samples]:
    """Return RotD50 and RotD100 of two horizontals of the same length."""
    from labsync.processing import orbit, oscillator

    periods, dampings = _checked(periods, dampings)
    grounds, sizes = np.array([g.samples for g in pair]), np.array([g.sizes for g in pair])
    found = np.empty((dampings.size * periods.size, 180))
    for chosen, leap, table, divisions in _batches(*_each_pair(periods, dampings), pair[0]):
        chosen = chosen[: len(set(chosen))]
        xs, ys = (oscillator.block_states(ground.moments, leap) for ground in pair)
        found[chosen] = orbit.rotated_peaks(grounds, sizes, (xs, ys), table, divisions, len(chosen))
    peaks = np.sort(found).reshape(len(dampings), len(periods), -1)
    stiffness = (2 * np.pi / periods) ** 2
    return (peaks[..., 89] + peaks[..., 90]) / 2 * stiffness, peaks[..., -1] * stiffness


def _checked(periods: Numbers, dampings: Numbers) -> tuple[Samples, Samples]:
    periods, dampings = np.array(periods, float, ndmin=1), np.array(dampings, float, ndmin=1)
    if not (len(periods) and np.all((periods > 0) & np.isfinite(periods))):
        raise ValueError(Phrase("periods must be positive numbers of seconds"))
    if not (len(dampings) and np.all((dampings >= 0) & (dampings < 1))):
        raise ValueError(Phrase("damping is a fraction from 0 to under 1: write 0.05 for 5 %"))
    return periods, dampings


def _each_pair(periods: Samples, dampings: Samples) -> tuple[Samples, Samples]:
    return np.tile(periods, len(dampings)), np.repeat(dampings, len(periods))


def _batches(periods: Samples, dampings: Samples, ground: GroundMotion) -> list[_Batch]:
    """Group the oscillators by number of sub-steps. The result is cached for the next channel."""
    oscillators = np.array([periods, dampings], float).tobytes()
    return _cached_batches(oscillators, float(ground.dt), ground.between_samples)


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
