"""Finding where two parts of one record overlap."""

from collections.abc import Sequence

import numpy as np
import scipy

from fieldd.record import Samples

SEARCH_S = 30.0  # chosen: how far to search on each side of the offset that the headers give

_SHORTEST_OVERLAP_S = 3.0  # chosen: shorter stretches can match by chance
_LEAST_CORRELATION = 0.97  # chosen: both parts hold the same samples, apart from rounding


def find_offset(
    first: Sequence[Samples], second: Sequence[Samples], dt: float, stated: int
) -> int | None:
    """Return the sample of the first part at which the second begins, or None if they never match.

    Each part is a list of channels. All must match at the same offset, which rules out chance.
    """
    length, other = min(map(len, first)), min(map(len, second))
    reach = round(SEARCH_S / dt)
    last = min(stated + reach, length - max(round(_SHORTEST_OVERLAP_S / dt), 100))
    offsets = np.arange(max(stated - reach, 0), last + 1)
    if not len(offsets):
        return None
    counts = np.minimum(length - offsets, other)
    shared, power_a, power_b = np.zeros((3, len(offsets)))
    for whole_a, whole_b in zip(first, second, strict=True):
        a, b = whole_a[offsets[0] : length], whole_b[: counts[0]]
        a, b, lags = a - a.mean(), b - b.mean(), offsets - offsets[0]
        sum_a, squares_a = (_sums(x, lags, counts) for x in (a, a * a))
        sum_b, squares_b = (_sums(x, 0 * lags, counts) for x in (b, b * b))
        shared += (
            scipy.signal.correlate(a, b, method="fft")[len(b) - 1 + lags] - sum_a * sum_b / counts
        )
        power_a += squares_a - sum_a**2 / counts
        power_b += squares_b - sum_b**2 / counts
    # Over the mean power, not the geometric one, so that a scaled copy does not match.
    likeness = 2 * shared / np.maximum(power_a + power_b, 1e-12)
    best = int(np.argmax(likeness))
    return int(offsets[best]) if likeness[best] >= _LEAST_CORRELATION else None


def splice(first: Samples, second: Samples, offset: int) -> Samples:
    """Join two parts into one series. Where both have a sample, the first part's is kept."""
    joined = np.full(max(len(first), offset + len(second)), np.nan)
    joined[offset : offset + len(second)] = second
    np.copyto(joined[: len(first)], first, where=~np.isnan(first))
    return joined


def _sums(samples: Samples, starts: np.ndarray, counts: np.ndarray) -> Samples:
    running = np.r_[0, np.cumsum(samples)]
    return np.asarray(running[starts + counts] - running[starts])
