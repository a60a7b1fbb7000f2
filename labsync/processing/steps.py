"""The steps that recipes are made of. Each is a plain function from a Motion to a Motion."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fieldd.common.language import Phrase
from fieldd.finding import Finding, FindingKind
from fieldd.record import Samples
from labsync.processing import filters, integration
from labsync.processing.baseline import drift
from labsync.processing.spectra import GroundMotion

_HIGHEST_CORNER = 0.9  # of Nyquist; chosen, since a corner at Nyquist cannot be designed
_LONGEST_PAD_S = 1200.0  # chosen, to bound the memory that a very low corner takes

CORNER_CAPPED = FindingKind(
    "processing.corner_capped",
    "info",
    "The low-pass corner of {asked:g} Hz is too near Nyquist ({nyquist:g} Hz); {used:g} Hz was "
    "used.",
)
NO_SENSOR = FindingKind(
    "processing.no_sensor",
    "info",
    "The file gives no sensor frequency and damping, so no instrument correction was made.",
)


def _empty() -> Samples:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Motion:
    """One channel on its way through a recipe. The series carry `pad` extra samples at each end."""

    padded_acceleration: Samples
    dt: float
    pre_event: int = 0  # samples of noise before the first arrival
    sensor: tuple[float, float] | None = None  # natural frequency, Hz, and damping
    pad: int = 0
    padded_velocity: Samples = field(default_factory=_empty)
    padded_displacement: Samples = field(default_factory=_empty)
    band_hz: tuple[float, float] | None = None
    corner_from: str | None = None  # what decided the high-pass corner, if it was left open
    history: tuple[dict[str, Any], ...] = ()  # each step, with its parameters as used
    findings: tuple[Finding, ...] = ()

    @property
    def inside(self) -> slice:
        return slice(self.pad, len(self.padded_acceleration) - self.pad)

    @property
    def acceleration(self) -> Samples:
        return self.padded_acceleration[self.inside]

    @property
    def velocity(self) -> Samples:
        return self.padded_velocity[self.inside]

    @property
    def displacement(self) -> Samples:
        return self.padded_displacement[self.inside]

    @cached_property
    def ground(self) -> GroundMotion:
        """The padded acceleration, prepared once for the spectra, RotD and the measures."""
        return GroundMotion(self.padded_acceleration, self.dt)

    def after(self, step: str, acceleration: Samples, **used: Any) -> "Motion":
        history = (*self.history, {"step": step, **used})
        return replace(self, padded_acceleration=acceleration, history=history)

    def noting(self, finding: Finding) -> "Motion":
        return replace(self, findings=(*self.findings, finding))


def remove_mean(motion: Motion, pre_event: bool = False) -> Motion:
    """Subtract the mean of the record.

    With `pre_event`, remove a straight drift first, and use the pre-event mean if there is one.
    """
    count = motion.pre_event if pre_event else 0
    centred = motion.padded_acceleration.copy()
    samples = centred[motion.inside]
    if slope := drift(samples, motion.dt) if pre_event else 0.0:
        samples -= slope * np.arange(len(samples), dtype=float)
    samples -= (mean := float(samples[: count or None].mean()))
    used = {"pre_event_s": round(count * motion.dt, 3), "drift_gal": slope * len(samples)}
    return motion.after("remove_mean", centred, gal=mean, **used)


def taper(motion: Motion, fraction: float = 0.05) -> Motion:
    """Taper that share of each end by half a cosine, clear of the first arrival and the peak."""
    if not 0 <= fraction <= 0.5:
        raise ValueError(Phrase("the taper's fraction must be from 0 to 0.5"))
    samples = motion.acceleration
    width, peak = int(fraction * len(samples)), int(np.argmax(np.abs(samples)))
    first = min(width, motion.pre_event or round(0.5 / motion.dt), peak // 2)
    last = min(width, (len(samples) - peak) // 2)
    tapered = filters.padded(filters.taper(samples, first, last), motion.pad)
    seconds = {"start_s": round(first * motion.dt, 3), "end_s": round(last * motion.dt, 3)}
    return motion.after("taper", tapered, **seconds)


def pad(motion: Motion, highpass: float = 0.1, order: int = 4) -> Motion:
    """Add 0.75 × order ÷ corner seconds of zeros at each end, to hold the filter's transients."""
    if not (0 <= highpass < np.inf and order >= 0):
        raise ValueError(Phrase("the high-pass corner and the order must be positive"))
    count = round(min(0.75 * order / highpass, _LONGEST_PAD_S) / motion.dt) if highpass else 0
    padded = motion.after(
        "pad", filters.padded(motion.padded_acceleration, count), seconds=count * motion.dt
    )
    return replace(padded, pad=motion.pad + count)


def butterworth(
    motion: Motion, highpass: float = 0.1, lowpass: float = 40.0, order: int = 4
) -> Motion:
    """Band-pass with zero phase: `order` poles at each corner in each direction."""
    motion, lowpass = _capped(motion, lowpass) if lowpass >= 0.5 / motion.dt else (motion, lowpass)
    result = filters.butterworth(motion.padded_acceleration, motion.dt, highpass, lowpass, order)
    if highpass and order > 1 and motion.pad > 3:
        # The filter leaves the ground at rest, but for the little that rang on beyond the first
        # pad. Put that back, or it integrates to a drift that grows with the corner.
        velocity, displacement = integration.end_state(result, motion.dt)
        displacement -= velocity * (len(result) - motion.pad) * motion.dt
        result[: motion.pad] -= integration.ramp(motion.pad, motion.dt, velocity, displacement)
    motion = motion.after("butterworth", result, highpass=highpass, lowpass=lowpass, order=order)
    return replace(motion, band_hz=(highpass, lowpass))


def ormsby(
    motion: Motion,
    highpass: float = 0.12,
    lowpass: float = 43.0,
    low_stop: float | None = None,
    high_stop: float | None = None,
) -> Motion:
    """Band-pass by a trapezoid, which ends at half the high-pass and 2 Hz over the low-pass."""
    if lowpass > _HIGHEST_CORNER * 0.5 / motion.dt:
        motion, lowpass = _capped(motion, lowpass)
    high_stop = min(high_stop or lowpass + 2, 0.5 / motion.dt)
    corners = (highpass / 2 if low_stop is None else low_stop, highpass, lowpass, high_stop)
    result = filters.ormsby(motion.padded_acceleration, motion.dt, corners)
    return replace(motion.after("ormsby", result, corners=corners), band_hz=(highpass, lowpass))


def instrument(motion: Motion) -> Motion:
    """Undo the sensor's response, from the frequency and damping in the file."""
    if motion.sensor is None:
        return motion.noting(NO_SENSOR())
    result = filters.remove_sensor(motion.padded_acceleration, motion.dt, *motion.sensor)
    return motion.after("instrument", result, natural_hz=motion.sensor[0], damping=motion.sensor[1])


def baseline(motion: Motion, degree: int = 2) -> Motion:
    """Fit a polynomial to the velocity, and take its slope from the acceleration."""
    if not 1 <= degree <= 8:
        raise ValueError(Phrase("the baseline's degree must be from 1 to 8"))
    samples = motion.padded_acceleration
    times = np.arange(len(samples)) * motion.dt
    trend = np.polynomial.Legendre.fit(times, integration.trapezoid_sum(samples, motion.dt), degree)
    return motion.after("baseline", samples - trend.deriv()(times), degree=degree)


def integrate(motion: Motion, method: str = "trapezoid", detrend: int | None = None) -> Motion:
    """Integrate to velocity and displacement.

    `detrend` is the degree of a polynomial fitted to the displacement and removed, with its slope.
    Degree 1 amounts to choosing the initial velocity and displacement.
    """
    velocity, displacement = integration.integrate(motion.padded_acceleration, motion.dt, method)
    if detrend is not None:
        times = np.arange(len(velocity)) * motion.dt
        trend = np.polynomial.Legendre.fit(times, displacement, min(detrend, len(times) - 1))
        velocity, displacement = velocity - trend.deriv()(times), displacement - trend(times)
    done = motion.after("integrate", motion.padded_acceleration, method=method, detrend=detrend)
    return replace(done, padded_velocity=velocity, padded_displacement=displacement)


def integrate_removing_means(motion: Motion) -> Motion:
    """Integrate and remove the mean, twice, as the Bogotá catalog did."""
    velocity = integration.trapezoid_sum(motion.padded_acceleration, motion.dt)
    velocity -= velocity.mean()
    displacement = integration.trapezoid_sum(velocity, motion.dt)
    displacement -= displacement[motion.inside].mean()
    done = motion.after("integrate_removing_means", motion.padded_acceleration)
    return replace(done, padded_velocity=velocity, padded_displacement=displacement)


def _capped(motion: Motion, lowpass: float) -> tuple[Motion, float]:
    nyquist = 0.5 / motion.dt
    used = round(_HIGHEST_CORNER * nyquist, 6)
    return motion.noting(CORNER_CAPPED(asked=lowpass, nyquist=nyquist, used=used)), used


STEPS: dict[str, Callable[..., Motion]] = {
    step.__name__: step
    for step in (
        remove_mean,
        taper,
        pad,
        butterworth,
        ormsby,
        instrument,
        baseline,
        integrate,
        integrate_removing_means,
    )
}
