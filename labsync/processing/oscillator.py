"""Compiled loops for a damped oscillator under piecewise-linear ground acceleration.

Each step is the exact solution of Nigam and Jennings (1969).
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from fieldd.record import Samples
from labsync.processing.filters import ABOVE_DENORMAL

F = TypeVar("F", bound=Callable[..., Any])

_UNROLLED = 8  # time steps taken while one oscillator's state stays in registers
_LANES = 4  # oscillators in one vector instruction
_SERIES_BELOW = 0.05  # ωΔt under which the closed form loses digits


def _compiled(function: F) -> F:
    """Cached beside the source, or in the user's cache folder if that is read-only."""
    options = {"fastmath": True, "nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to keep a cache
        return cast(F, numba.njit(**options)(function))


def coefficients(periods: Samples, dampings: Samples, dt: float) -> Samples:
    """A column for each oscillator.

    Rows 0–3 give the next displacement from displacement, velocity, and the ground acceleration at
    the two ends of the step; rows 4–7 the next velocity; rows 8–9 the absolute acceleration.
    """
    w = 2 * np.pi / periods
    root = w * (-dampings + 1j * np.sqrt(1 - dampings**2))
    x = root * dt
    growth = np.exp(x)
    # The mean over the step of exp(root·t), and of the same weighted toward the step's end.
    mean = np.expm1(x) / x
    series = 1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040))))
    late = np.where(np.abs(x) < _SERIES_BELOW, series, (mean - 1) / x)
    parts = np.array([-root.conj() * growth, growth, -dt * (mean - late), -dt * late]) / root.imag
    return np.vstack([parts.imag, (root * parts).imag, w**2, 2 * dampings * w])


def peak_responses(ground: Samples, table: Samples, divisions: int) -> Samples:
    """Rows SD, SV and SA for the oscillators in `table`, each step cut into `divisions`."""
    count = table.shape[1]
    whole_vectors = np.ascontiguousarray(np.pad(table, ((0, 0), (0, -count % _LANES))))
    return _peaks(subdivide(ground, divisions), whole_vectors)[:, :count]


@_compiled
def subdivide(ground: Samples, divisions: int) -> Samples:
    fine = np.empty((len(ground) - 1) * divisions + 1)
    for i in range(len(ground) - 1):
        slope = (ground[i + 1] - ground[i]) / divisions
        for k in range(divisions):
            fine[i * divisions + k] = ground[i] + slope * k + ABOVE_DENORMAL
    fine[-1] = ground[-1]
    return fine


@_compiled
def _peaks(ground: Samples, table: Samples) -> Samples:
    count = table.shape[1]
    us, vs, sds, svs, sas = (
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
    )
    whole = (len(ground) - 1) // _UNROLLED * _UNROLLED
    for t in range(0, whole, _UNROLLED):
        g = ground[t : t + _UNROLLED + 1]
        a = (g[0], g[1], g[2], g[3], g[4], g[5], g[6], g[7], g[8])
        for j in range(count):
            state = (us[j], vs[j], sds[j], svs[j], sas[j])
            c = _column(table, j)
            state = _step(_step(state, c, a[0], a[1]), c, a[1], a[2])
            state = _step(_step(state, c, a[2], a[3]), c, a[3], a[4])
            state = _step(_step(state, c, a[4], a[5]), c, a[5], a[6])
            state = _step(_step(state, c, a[6], a[7]), c, a[7], a[8])
            us[j], vs[j], sds[j], svs[j], sas[j] = state
    peaks = np.empty((3, count))
    for j in range(count):
        state = (us[j], vs[j], sds[j], svs[j], sas[j])
        for t in range(whole, len(ground) - 1):
            state = _step(state, _column(table, j), ground[t], ground[t + 1])
        peaks[0, j], peaks[1, j], peaks[2, j] = state[2:]
    return peaks


_State = tuple[float, float, float, float, float]  # displacement, velocity, and the three peaks


@_compiled
def _column(t: Samples, j: int) -> tuple[float, ...]:
    return t[0, j], t[1, j], t[2, j], t[3, j], t[4, j], t[5, j], t[6, j], t[7, j], t[8, j], t[9, j]


@_compiled
def _step(state: _State, c: tuple[float, ...], before: float, after: float) -> _State:
    u, v, sd, sv, sa = state
    u, v = (
        c[2] * before + c[3] * after + c[0] * u + c[1] * v,
        c[6] * before + c[7] * after + c[4] * u + c[5] * v,
    )
    return u, v, max(sd, abs(u)), max(sv, abs(v)), max(sa, abs(c[8] * u + c[9] * v))


@_compiled
def orbit(first: Samples, second: Samples, table: Samples, j: int, out: Samples) -> None:
    """The displacement of oscillator `j` under each of two series, into the rows of `out`."""
    c = _column(table, j)
    x = y = (0.0, 0.0, 0.0, 0.0, 0.0)
    out[0, 0] = out[1, 0] = 0.0
    for t in range(len(first) - 1):
        x, y = _step(x, c, first[t], first[t + 1]), _step(y, c, second[t], second[t + 1])
        out[0, t + 1], out[1, t + 1] = x[0], y[0]


@_compiled
def rotated_peaks(first: Samples, second: Samples, table: Samples, angles: Samples) -> Samples:
    """For each oscillator, its peak displacement along each angle."""
    cosines, sines = np.cos(angles), np.sin(angles)
    peaks = np.zeros((table.shape[1], len(angles)))
    path = np.empty((2, len(first)))
    xs, ys = path[0], path[1]
    for j in range(table.shape[1]):
        orbit(first, second, table, j, path)
        reach = np.zeros(len(angles))
        # A point nearer the origin than the least peak so far cannot raise any. Coarse passes
        # bring that bound close to its final value, so that the last one skips nearly every point.
        least = 0.0
        for stride in (251, 31, 1):
            for t in range(0, len(xs), stride):
                x, y = xs[t], ys[t]
                if x * x + y * y > least:
                    for k in range(len(angles)):
                        reach[k] = max(reach[k], abs(x * cosines[k] + y * sines[k]))
            least = reach.min() ** 2
        peaks[j] = reach
    return peaks
