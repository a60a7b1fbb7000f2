"""Compiled loops in which each sample depends on the one before: running sums and filters."""

import numpy as np

from fieldd.record import Samples
from labsync.processing.compiling import compiled

_Pair = tuple[float, float]


@compiled
def running_sum(steps: Samples) -> Samples:
    """Return zero, and then the sum of the steps so far."""
    sums, total = np.zeros(len(steps) + 1), 0.0
    for t in range(len(steps)):
        sums[t + 1] = total = total + steps[t]
    return sums


def filter_in_place(samples: Samples, sections: Samples, offset: float) -> None:
    """Pass the samples plus `offset` through second-order sections, as SciPy's `sosfilt` does.

    Four sections at a time keep their state in registers, which is three times as fast.
    """
    rows = [*map(tuple, sections.tolist()), *[(1.0, 0.0, 0.0, 1.0, 0.0, 0.0)] * 3]  # these pass all
    for first in range(0, len(sections), 4):
        _four_sections(samples, tuple(rows[first : first + 4]), offset)


@compiled
def _four_sections(samples: Samples, rows: tuple[tuple[float, ...], ...], offset: float) -> None:
    a = b = c = d = (0.0, 0.0)
    for t in range(len(samples)):
        x, a = _section(rows[0], a, samples[t] + offset)
        x, b = _section(rows[1], b, x)
        x, c = _section(rows[2], c, x)
        samples[t], d = _section(rows[3], d, x)


@compiled
def _section(row: tuple[float, ...], state: _Pair, x: float) -> tuple[float, _Pair]:
    y = row[0] * x + state[0]
    return y, (row[1] * x + state[1] - row[4] * y, row[2] * x - row[5] * y)
