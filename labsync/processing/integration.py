"""Velocity and displacement from acceleration, by four methods."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from fieldd.common.language import Phrase
from fieldd.record import Samples

Integrated = tuple[Samples, Samples]


def integrate(
    acceleration: Samples,
    dt: float | Samples,
    method: str = "trapezoid",
    initial_velocity: float = 0.0,
    initial_displacement: float = 0.0,
) -> Integrated:
    """Integrate acceleration to velocity and displacement.

    Parameters
    ----------
    acceleration : array
        In gal.
    dt : float or array
        The time step, in s. "trapezoid" and "newmark" also take an array of uneven steps.
    method : str
        "trapezoid", "simpson", "newmark" or "frequency". The last treats the series as periodic:
        its results have zero mean, and the initial values are added to them.
    initial_velocity : float
        The velocity at the first sample, in cm/s.
    initial_displacement : float
        The displacement at the first sample, in cm.

    Returns
    -------
    velocity : array
        In cm/s.
    displacement : array
        In cm.
    """
    if method not in METHODS:
        raise ValueError(
            Phrase("the integration method must be one of {choices}", choices=", ".join(METHODS))
        )
    if np.ndim(dt) and method not in ("trapezoid", "newmark"):
        raise ValueError(Phrase("{method} needs even steps; use newmark", method=method))
    velocity, displacement = METHODS[method](np.asarray(acceleration, float), dt)
    if initial_velocity:
        elapsed = _running_sum(np.broadcast_to(dt, len(acceleration) - 1))
        displacement = displacement + initial_velocity * elapsed
    velocity += initial_velocity
    displacement += initial_displacement
    return velocity, displacement


def ramp(count: int, dt: float, velocity: float, displacement: float) -> Samples:
    """Return a smooth acceleration that takes the ground from rest to this velocity and
    displacement. It is zero at both ends.
    """
    shapes = _unit_ramps(count, dt)
    return np.asarray(velocity * shapes[0] + displacement * shapes[1])


@lru_cache(maxsize=4)  # the channels of a record mostly share their pads
def _unit_ramps(count: int, dt: float) -> Samples:
    """Return the ramp to a velocity of 1, and that to a displacement of 1."""
    along = np.linspace(-1, 1, count)
    shapes = np.array([1 - along**2, (1 - along**2) * along])
    reached = np.array([end_state(shape, dt) for shape in shapes])
    return np.asarray(np.linalg.inv(reached) @ shapes)


def end_state(acceleration: Samples, dt: float) -> tuple[float, float]:
    """Return the last velocity and displacement, integrated from rest by the trapezoid rule."""
    gains = (acceleration[:-1] + acceleration[1:]) * (dt / 2)
    return float(gains.sum()), float(
        np.einsum("k,k", gains, np.arange(len(gains) - 0.5, 0, -1))
    ) * dt


def _running_sum(steps: Samples) -> Samples:
    from labsync.processing import recursions  # numba takes half a second to load

    return recursions.running_sum(np.ascontiguousarray(steps, float))


def trapezoid_sum(samples: Samples, dt: float | Samples) -> Samples:
    return _running_sum((samples[:-1] + samples[1:]) * (dt / 2))


def _trapezoid(a: Samples, dt: float | Samples) -> Integrated:
    velocity = trapezoid_sum(a, dt)
    return velocity, trapezoid_sum(velocity, dt)


def _newmark(a: Samples, dt: float | Samples) -> Integrated:
    """Integrate by Newmark's method, β = 1/6: exact if acceleration is linear between samples."""
    velocity = trapezoid_sum(a, dt)
    return velocity, _running_sum(dt * velocity[:-1] + dt**2 / 6 * (2 * a[:-1] + a[1:]))


def _simpson(a: Samples, dt: float | Samples) -> Integrated:
    """Integrate by SPA_01's scheme, which fits a parabola through each three samples.

    Its equation 3.4 prints Δt/24 where Δt²/24 is meant.
    """
    if len(a) < 3:
        return _newmark(a, dt)
    odd = len(a) - (len(a) + 1) % 2
    before, middle, after = a[0 : odd - 2 : 2], a[1 : odd - 1 : 2], a[2:odd:2]
    v, d = np.empty(len(a)), np.empty(len(a))
    v[:odd:2] = _running_sum(dt / 3 * (before + 4 * middle + after))
    v_before = v[0 : odd - 2 : 2]
    d[:odd:2] = _running_sum(dt**2 / 3 * (2 * before + 4 * middle) + 2 * dt * v_before)
    v[1 : odd - 1 : 2] = v_before + dt / 12 * (5 * before + 8 * middle - after)
    d[1 : odd - 1 : 2] = (
        d[0 : odd - 2 : 2] + dt * v_before + dt**2 / 24 * (7 * before + 6 * middle - after)
    )
    if odd < len(a):  # the last step, from the parabola through the last three samples
        v[-1] = v[-2] + dt / 12 * (-a[-3] + 8 * a[-2] + 5 * a[-1])
        d[-1] = d[-2] + dt * v[-2] + dt**2 / 24 * (-a[-3] + 10 * a[-2] + 3 * a[-1])
    return v, d


def _frequency(a: Samples, dt: float | Samples) -> Integrated:
    divisor = np.r_[np.inf, 2j * np.pi * scipy.fft.rfftfreq(len(a), dt)[1:]]
    velocity = scipy.fft.rfft(a) / divisor
    return scipy.fft.irfft(velocity, len(a)), scipy.fft.irfft(velocity / divisor, len(a))


METHODS: dict[str, Callable[[Samples, float | Samples], Integrated]] = {
    "trapezoid": _trapezoid,
    "simpson": _simpson,
    "newmark": _newmark,
    "frequency": _frequency,
}
