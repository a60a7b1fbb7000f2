"""Compiled loops for an oscillator's orbit under two horizontals, and its peak at each angle."""

from typing import Any

import numpy as np

from fieldd.record import Samples
from labsync.processing.compiling import compiled
from labsync.processing.oscillator import BLOCK, amplitudes, column, size_of, subdivide

_ROW = 32  # points of an orbit that are skipped together
_ANGLES = np.radians(np.arange(180.0))
_DIRECTIONS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


def rotated_peaks(
    grounds: Samples,
    sizes: Samples,
    states: tuple[Samples, Samples],
    table: Samples,
    divisions: int,
    count: int,
) -> Samples:
    """Return the peak displacement along each of 180 angles, for the first `count` oscillators."""
    scales = table[10:]
    px, py, qx, qy = _rhombus(*states)
    side = np.maximum(np.hypot(px + qx, py + qy), np.hypot(px - qx, py - qy))
    inside = scales[0] * (px * qy - py * qx) / (side + 1e-200)  # a circle's radius, times ω
    wanted = np.ones((len(states[0]), len(inside)), bool)
    _mark_reaching_out(states, sizes, scales, inside**2, wanted)
    path = np.empty((2, (wanted.sum(axis=0).max() * divisions + 2) * BLOCK))
    peaks = np.zeros((count, len(_ANGLES)))
    _reach_all(grounds, states, wanted, table, divisions, path, _DIRECTIONS, peaks)
    return peaks


@compiled
def _reach_all(
    grounds: Samples,
    states: tuple[Samples, Samples],
    wanted: np.ndarray,
    table: Samples,
    divisions: int,
    path: Samples,
    directions: Samples,
    peaks: Samples,
) -> None:
    for j in range(len(peaks)):
        end = _trace(grounds, states, wanted, table, divisions, j, path) * _ROW
        xs, ys = path[0][:end].reshape(-1, _ROW), path[1][:end].reshape(-1, _ROW)
        _reach(xs, ys, _farthest(xs, ys), directions[0], directions[1], peaks[j])


@compiled
def _rhombus(a: Samples, b: Samples) -> tuple[Samples, Samples, Samples, Samples]:
    """Return two points of each orbit that span a rhombus inside its hull.

    They are the farthest block start, and the one farthest from the line to it.
    """
    count = a.shape[2]
    px, py, qx, qy = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    for block in range(len(a)):
        for j in range(count):
            x, y = a[block, 0, j], b[block, 0, j]
            if x * x + y * y > px[j] ** 2 + py[j] ** 2:
                px[j], py[j] = x, y
    for block in range(len(a)):
        for j in range(count):
            x, y = a[block, 0, j], b[block, 0, j]
            if abs(x * py[j] - y * px[j]) > abs(qx[j] * py[j] - qy[j] * px[j]):
                qx[j], qy[j] = x, y
    return px, py, qx, qy


@compiled
def _mark_reaching_out(
    states: tuple[Samples, Samples],
    sizes: Samples,
    scales: Samples,
    inside: Samples,
    wanted: np.ndarray,
) -> None:
    """Mark each block in which an oscillator's orbit may leave a circle inside its hull."""
    a, b = states
    for block in range(len(a) - 1):
        first, second = size_of(sizes[0], block), size_of(sizes[1], block)
        for j in range(len(inside)):
            x = _ceiling(a[block, 0, j], a[block, 1, j], scales, j, first)
            y = _ceiling(b[block, 0, j], b[block, 1, j], scales, j, second)
            wanted[block, j] = x * x + y * y >= inside[j]


@compiled
def _trace(
    grounds: Samples,
    states: tuple[Samples, Samples],
    wanted: np.ndarray,
    table: Samples,
    divisions: int,
    j: int,
    path: Samples,
) -> int:
    """Write the wanted blocks of one orbit end to end in `path`, and return the rows filled."""
    c, length, block = column(table, j), 0, 0
    while block < len(wanted):
        first = block
        while block < len(wanted) and wanted[block, j]:
            block += 1
        if block > first:
            xs, ys, end = path[0][length:], path[1][length:], block * BLOCK + 1
            steps = _force(grounds[0][first * BLOCK : end], divisions, c, states[0][first], j, xs)
            _force(grounds[1][first * BLOCK : end], divisions, c, states[1][first], j, ys)
            _recur(c, steps, xs, ys)
            length += steps + (block == len(wanted))  # other ends are the next block's start
        block += 1
    rows = -(-length // _ROW)
    for t in range(length, rows * _ROW):
        path[0, t] = path[1, t] = 0.0
    return rows


@compiled
def _ceiling(u: float, v: float, scales: Samples, j: int, size: tuple[float, ...]) -> float:
    """Return an upper bound of ω·|u| in a block."""
    free, held, free_gain, held_gain = amplitudes(u, v, scales, j, size)
    holding = (size[4] + scales[2, j] * size[5] * scales[1, j]) * scales[1, j]
    return float(min(np.sqrt(free) + free_gain, np.sqrt(held) + held_gain + holding))


@compiled
def _force(
    ground: Samples, divisions: int, c: tuple[float, ...], state: Samples, j: int, out: Samples
) -> int:
    """Write the first two displacements, then the ground's term for each later one.

    Return the number of steps.
    """
    if divisions > 1:
        ground = subdivide(ground, divisions)
    b0, b1, b2 = c[1] * c[6] - c[5] * c[2], c[2] + c[1] * c[7] - c[5] * c[3], c[3]
    out[0] = state[0, j]
    if len(ground) > 1:
        out[1] = c[0] * state[0, j] + c[1] * state[1, j] + c[2] * ground[0] + c[3] * ground[1]
    for t in range(len(ground) - 2):
        out[t + 2] = b0 * ground[t] + b1 * ground[t + 1] + b2 * ground[t + 2]
    return len(ground) - 1


@compiled
def _recur(c: tuple[float, ...], steps: int, xs: Samples, ys: Samples) -> None:
    """Complete the displacements in place. With velocity eliminated, each follows from two."""
    trace, determinant = c[0] + c[5], c[0] * c[5] - c[1] * c[4]
    x0, x1, y0, y1 = xs[0], xs[1], ys[0], ys[1]
    for t in range(steps - 1):
        x0, x1 = x1, xs[t + 2] - determinant * x0 + trace * x1
        y0, y1 = y1, ys[t + 2] - determinant * y0 + trace * y1
        xs[t + 2], ys[t + 2] = x1, y1


@compiled
def _farthest(xs: Samples, ys: Samples) -> Samples:
    """Return each row's largest squared radius."""
    farthest = np.empty(len(xs))
    for block in range(len(xs)):
        most: Any = 0  # positive floats order as their bits do, and integer maxima vectorise
        for t in range(_ROW):
            square = np.float64(xs[block, t] ** 2 + ys[block, t] ** 2)
            most = max(most, square.view(np.int64))
        farthest[block] = np.int64(most).view(np.float64)
    return farthest


@compiled
def _reach(
    xs: Samples, ys: Samples, farthest: Samples, cosines: Samples, sines: Samples, reach: Samples
) -> None:
    """Write an orbit's peak at each angle. `farthest` is each block's largest squared radius.

    Only a point outside the hull of those seen can matter. Two shapes inside that hull are quick to
    test: a circle, and for a narrow orbit a rhombus. Coarse passes bring them near their final
    size, so that the last pass skips nearly every point.
    """
    least = px = py = qx = qy = area = 0.0
    most = farthest.max()
    for share, stride in ((0.7, 8), (0.1, 16), (0.0, 1)):
        floor = max(least, share * most)
        for block in range(len(farthest)):
            for t in range(_ROW // stride if farthest[block] > floor else 0):
                x, y = xs[block, t * stride], ys[block, t * stride]
                if x * x + y * y > least and abs(x * py - y * px) + abs(x * qy - y * qx) >= area:
                    for k in range(len(reach)):
                        reach[k] = max(reach[k], abs(x * cosines[k] + y * sines[k]))
                    if x * x + y * y > px * px + py * py:
                        px, py = x, y
                    elif abs(x * py - y * px) > area:
                        qx, qy = x, y
                    area = abs(qx * py - qy * px)
        least = reach.min() ** 2
