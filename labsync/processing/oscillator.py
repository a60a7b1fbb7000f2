"""Compiled loops for a damped oscillator under piecewise-linear ground acceleration.

Each step is the exact solution of Nigam and Jennings (1969). A first pass leaps from one block of
samples to the next. Only the blocks in which the oscillator's energy allows a new peak are then
stepped through, so the peaks are the same as if all were.
"""

from collections.abc import Iterator
from functools import cache

import numba
import numpy as np
import scipy

from fieldd.record import Samples
from labsync.processing.compiling import compiled

BLOCK = 96  # time steps; numba renews the cached kernels of orbit.py only if that file changes too
BATCH = 96  # oscillators whose coefficients and state fit the first-level cache

_UNROLLED = 8  # time steps taken while one oscillator's state stays in registers
_LANES = 8  # oscillators in the widest vector instruction
_NEGLIGIBLE = 1e-13  # of the largest weight or sample: a little above rounding error
_FEW = 10  # moments; chosen, as they hold the ringing of a high-pass filter
_RUN = 20  # blocks that are judged smooth or rough together; chosen, to keep the parts few
_ONE_THREAD = 2**19 - 1  # multiplications; with more, OpenBLAS 0.3.27 and later starts a thread
_SERIES_BELOW = 0.05  # ωΔt under which the closed form loses digits


def coefficients(periods: Samples, dampings: Samples, dt: float | Samples) -> Samples:
    """Return the coefficients of one time step, with a column for each oscillator.

    Rows 0–3 give the next displacement from displacement, velocity, and the ground acceleration at
    the two ends of the step; rows 4–7 the next velocity; rows 8–9 the absolute acceleration. The
    rest are the scales of `amplitudes`: ω, 1 ÷ ω, 2ζ, √(1 + 4ζ²), and the amplitude that can give
    an SA of 1.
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
    gain = np.hypot(1, 2 * dampings)
    scales = w, 1 / w, 2 * dampings, gain, 1 / (gain * w)
    return np.vstack([parts.imag, (root * parts).imag, w**2, 2 * dampings * w, *scales])


def batches(count: int) -> Iterator[np.ndarray]:
    """Yield the oscillators' indices in batches. The last index is repeated to fill a vector."""
    for first in range(0, count, BATCH):
        size = min(count - first, BATCH)
        yield np.minimum(first + np.arange(size + -size % _LANES), count - 1)


@compiled
def subdivide(ground: Samples, divisions: int) -> Samples:
    fine = np.empty((len(ground) - 1) * divisions + 1)
    _subdivide_into(ground, divisions, fine)
    return fine


@compiled
def _subdivide_into(ground: Samples, divisions: int, fine: Samples) -> int:
    """Interpolate the ground linearly into `fine`, and return the number of steps."""
    for k in range(divisions):
        share = k / divisions
        for i in range(len(ground) - 1):
            fine[i * divisions + k] = ground[i] + (ground[i + 1] - ground[i]) * share
    fine[(len(ground) - 1) * divisions] = ground[-1]
    return (len(ground) - 1) * divisions


@compiled
def block_sizes(ground: Samples, dt: float) -> Samples:
    """Return a row for each block: its first sample and slope, ∫|a| dt, the sum of its changes of
    slope, and its largest |a| and |slope|.
    """
    sizes = np.empty(((len(ground) - 1) // BLOCK, 6))
    for block in range(len(sizes)):
        a = ground[block * BLOCK : (block + 1) * BLOCK + 1]
        area, bend = (abs(a[0]) + abs(a[-1])) / 2, 0.0
        largest, steepest = max(abs(a[0]), abs(a[-1])), abs(a[1] - a[0])
        for t in range(BLOCK - 1):
            area += abs(a[t + 1])
            bend += abs(a[t + 2] - 2 * a[t + 1] + a[t])
            largest, steepest = max(largest, abs(a[t + 1])), max(steepest, abs(a[t + 2] - a[t + 1]))
        sizes[block] = a[0], (a[1] - a[0]) / dt, area * dt, bend / dt, largest, steepest / dt
    return sizes


@compiled
def size_of(sizes: Samples, i: int) -> tuple[float, ...]:
    return sizes[i, 0], sizes[i, 1], sizes[i, 2], sizes[i, 3], sizes[i, 4], sizes[i, 5]


@compiled
def amplitudes(
    u: float, v: float, scales: Samples, j: int, size: tuple[float, ...]
) -> tuple[float, float, float, float]:
    """Return the squares of two amplitudes that never grow in free vibration, and the most that a
    block adds to each.

    The free one bounds ω·u and v. The held one counts them from the motion in which the ground's
    present value and slope would hold a stiff oscillator, so only a change of slope adds to it.
    """
    first, slope, area, bend, _, _ = size
    w, per_w = scales[0, j], scales[1, j]
    lag = slope * per_w**2
    held = (w * u + first * per_w - scales[2, j] * lag) ** 2 + (v + lag) ** 2
    return (w * u) ** 2 + v * v, held, area, bend * per_w**2 * scales[3, j]


@cache
def _basis() -> Samples:
    """Return orthonormal rows that span a block: its two ends, then polynomials of rising degree.

    The polynomials' values are the eigenvectors of their recurrence (Golub and Welsch 1969).
    """
    degree = np.arange(1.0, BLOCK - 1)
    recurrence = degree / 2 * np.sqrt(((BLOCK - 1) ** 2 - degree**2) / (4 * degree**2 - 1))
    values = scipy.linalg.eigh_tridiagonal(np.zeros(BLOCK - 1), recurrence)[1]
    return np.vstack(
        [np.eye(BLOCK + 1)[[0, -1]], np.pad(values * np.sign(values[0]), [(0, 0), (1, 1)])]
    )


def leaps(table: Samples) -> Samples:
    """Return what the state, and then each moment of a block, adds to the state a block later.

    An oscillator weighs a block's samples by a smooth curve, the smoother the longer its period.
    So the first few moments hold all that it takes from the block.
    """
    weights = _weights(table)
    moments = np.einsum("mk,skj->smj", _basis(), weights[:, 2:])
    matters = np.abs(moments) > _NEGLIGIBLE * np.abs(moments).max(axis=1, keepdims=True)
    count = np.flatnonzero(matters.any(axis=(0, 2)))[-1] + 1
    kept = np.concatenate([weights[:, :2], moments[:, :count]], axis=1)
    return np.ascontiguousarray(kept.swapaxes(0, 1))


@compiled
def _weights(table: Samples) -> Samples:
    """Return what the displacement, the velocity and each sample add to the state a block later."""
    weights = np.zeros((2, BLOCK + 3, table.shape[1]))
    for j in range(table.shape[1]):
        c = column(table, j)
        for row in range(2):
            u, v = 1.0 - row, 1.0 * row  # the row of the transition matrix, to ever higher powers
            for t in range(BLOCK - 1, -1, -1):
                weights[row, t + 2, j] += u * c[2] + v * c[6]
                weights[row, t + 3, j] += u * c[3] + v * c[7]
                u, v = u * c[0] + v * c[4], u * c[1] + v * c[5]
            weights[row, 0, j], weights[row, 1, j] = u, v
    return weights


def block_moments(ground: Samples) -> list[Samples]:
    """Return each whole block's products with the rows of the basis, then zeros, in parts.

    A part in which the ground is smooth, as it is in a filter's pads, has only the first few.
    """
    blocks = (len(ground) - 1) // BLOCK
    moments = np.zeros((blocks + 1, BLOCK + 1))
    _multiply(ground[: blocks * BLOCK].reshape(-1, BLOCK), _basis()[:, :-1].T, moments[:-1])
    moments[:-1, 1] = ground[BLOCK::BLOCK]
    higher, firsts = moments[:, _FEW:], np.arange(0, len(moments), _RUN)
    roughness = np.add.reduceat(np.einsum("bm,bm->b", higher, higher), firsts) ** 0.5
    is_rough = roughness > _NEGLIGIBLE * np.abs(moments[:, :2]).max()
    changes = np.flatnonzero(np.r_[True, is_rough[1:] != is_rough[:-1]])
    parts = zip(np.split(moments, firsts[changes[1:]]), is_rough[changes], strict=True)
    return [part if rough else part[:, :_FEW] for part, rough in parts]


def block_states(moments: list[Samples], leap: Samples) -> Samples:
    """Return displacement and velocity at each block's start, and at the last whole one's end."""
    states = np.empty((sum(map(len, moments)), *leap.shape[1:]))
    weights, rest = leap[2:].reshape(len(leap) - 2, -1), states.reshape(len(states), -1)
    for part in moments:
        _multiply(part[:, : len(weights)], weights[: part.shape[1]], rest[: len(part)])
        rest = rest[len(part) :]
    _accumulate(states, leap)
    return states


def _multiply(rows: Samples, matrix: Samples, out: Samples) -> None:
    """Write the product of two matrices, in parts too small for OpenBLAS to share among threads.

    Its threads spin between calls, which would cost more processor time than all the work.
    """
    step = _ONE_THREAD // matrix.size
    for first in range(0, len(rows), step):
        np.matmul(rows[first : first + step], matrix, out[first : first + step])


@compiled
def _accumulate(states: Samples, leap: Samples) -> None:
    """Turn what each block adds to the state into the state at its start, in place."""
    count = leap.shape[2]
    u, v, start = np.zeros(count), np.zeros(count), np.empty(2 * count)
    uu, vu, uv, vv = leap[0, 0], leap[0, 1], leap[1, 0], leap[1, 1]
    starts, vs = states.reshape(len(states), -1), start[count:]
    for block in range(len(states)):
        for j in range(count):
            start[j], vs[j] = x, y = u[j], v[j]
            u[j] = states[block, 0, j] + uu[j] * x + uv[j] * y
            v[j] = states[block, 1, j] + vu[j] * x + vv[j] * y
        for j in range(len(start)):  # a loop that both read and wrote `states` would not vectorise
            starts[block, j] = start[j]


@compiled
def _nine(g: Samples, t: int) -> tuple[float, ...]:
    i = numba.uintp(t)  # unsigned, so that no index is tested for being negative
    return g[i], g[i + 1], g[i + 2], g[i + 3], g[i + 4], g[i + 5], g[i + 6], g[i + 7], g[i + 8]


@compiled
def peak_responses(
    ground: Samples, sizes: Samples, states: Samples, table: Samples, divisions: int
) -> Samples:
    """Return rows of SD, SV and SA, stepping only through the blocks that may hold a new peak.

    `table` has the coefficients for one of a time step's `divisions`.
    """
    count, scales = table.shape[1], table[10:]
    peaks = np.zeros((3, count))
    sds, svs, sas = peaks[0], peaks[1], peaks[2]
    # Any states give a floor for the peaks. Those of the stronger blocks give a high one.
    for strong in np.flatnonzero(sizes[:, 4] * len(sizes) >= 0.3 * sizes[:, 4].sum()):
        for j in range(count):
            u, v = states[strong, 0, j], states[strong, 1, j]
            sds[j], svs[j] = max(sds[j], abs(u)), max(svs[j], abs(v))
            sas[j] = max(sas[j], abs(table[8, j] * u + table[9, j] * v))
    wanted, chosen = np.empty(count, np.intp), np.empty(count + 1, np.intp)
    work, fine = np.zeros((10, count)), np.empty(BLOCK * divisions + 1)
    moving = np.zeros((5, count))
    for block in range(len(states)):
        if block < len(sizes):
            _, _, _, _, largest, steepest = size = size_of(sizes, block)
            for j in range(count):
                u, v, per_w = states[block, 0, j], states[block, 1, j], scales[1, j]
                free, held, free_gain, held_gain = amplitudes(u, v, scales, j, size)
                sd, sa, lag = scales[0, j] * sds[j], sas[j] * scales[4, j], steepest * per_w**2
                free_room = min(sd, svs[j], sa) - free_gain
                sd, sa = sd - largest * per_w - scales[2, j] * lag, sa - largest * scales[4, j]
                held_room = min(sd, svs[j] - lag, sa) - held_gain
                wanted[j] = (free > free_room * abs(free_room)) & (
                    held > held_room * abs(held_room)
                )
        if block < len(sizes) and not wanted.sum():
            continue
        found = 0
        for j in range(count):
            chosen[numba.uintp(found)] = j
            found += wanted[j] if block < len(sizes) else 1  # the samples left over
        for k in range(found):
            at = numba.uintp(chosen[k])
            for row in range(10):
                work[row, k] = table[row, at]
            moving[0, k], moving[1, k] = states[block, 0, at], states[block, 1, at]
            moving[2, k], moving[3, k], moving[4, k] = sds[at], svs[at], sas[at]
        steps = _subdivide_into(ground[block * BLOCK : (block + 1) * BLOCK + 1], divisions, fine)
        _step_through(fine[: steps + 1], work, moving, found + -found % _LANES)
        for k in range(found):
            at = numba.uintp(chosen[k])
            sds[at], svs[at], sas[at] = moving[2, k], moving[3, k], moving[4, k]
    return peaks


@compiled
def _step_through(ground: Samples, table: Samples, states: Samples, count: int) -> None:
    us, vs, sds, svs, sas = states[0], states[1], states[2], states[3], states[4]
    whole = (len(ground) - 1) // _UNROLLED * _UNROLLED
    for t in range(0, whole, _UNROLLED):
        a = _nine(ground, t)
        for j in range(count):
            state = (us[j], vs[j], sds[j], svs[j], sas[j])
            c = column(table, j)
            state = _step(_step(state, c, a[0], a[1]), c, a[1], a[2])
            state = _step(_step(state, c, a[2], a[3]), c, a[3], a[4])
            state = _step(_step(state, c, a[4], a[5]), c, a[5], a[6])
            state = _step(_step(state, c, a[6], a[7]), c, a[7], a[8])
            us[j], vs[j], sds[j], svs[j], sas[j] = state
    for j in range(count if whole < len(ground) - 1 else 0):
        state = (us[j], vs[j], sds[j], svs[j], sas[j])
        for t in range(whole, len(ground) - 1):
            state = _step(state, column(table, j), ground[t], ground[t + 1])
        sds[j], svs[j], sas[j] = state[2:]


_State = tuple[float, float, float, float, float]  # displacement, velocity, and the three peaks


@compiled
def column(t: Samples, j: int) -> tuple[float, ...]:
    return t[0, j], t[1, j], t[2, j], t[3, j], t[4, j], t[5, j], t[6, j], t[7, j], t[8, j], t[9, j]


@compiled
def _step(state: _State, c: tuple[float, ...], before: float, after: float) -> _State:
    u, v, sd, sv, sa = state
    u, v = (
        c[2] * before + c[3] * after + c[0] * u + c[1] * v,
        c[6] * before + c[7] * after + c[4] * u + c[5] * v,
    )
    return u, v, max(sd, abs(u)), max(sv, abs(v)), max(sa, abs(c[8] * u + c[9] * v))
