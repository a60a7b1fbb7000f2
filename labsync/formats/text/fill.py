"""Numbers such as −999, which programs write where they have no sample."""

import numpy as np

from fieldd.finding import Finding, FindingKind
from fieldd.record import Samples

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 11) for part in range(7)]
_SIZES = np.array([*_NINES, 999.25, 12345.0])  # and well logs' and SAC's
_HUGE = 1e30  # chosen: no sample is so large in any unit
_AROUND = 50  # chosen: samples on either side, which show how fast the motion is there
_TIMES_FASTER = 4  # chosen: real motion does not step so much faster than it does nearby

FILLED = FindingKind(
    "columns.fill",
    "warning",
    "{count} cell(s) hold a number such as {value:g} that does not go on from its neighbours. It "
    "is taken for a mark of no data, and left as a gap.",
)


def without_fill(values: Samples, findings: list[Finding]) -> Samples:
    """Replace the marks of no data with NaN, in a table of row × column.

    Motion may pass through such a number, or clip at it, but never leaps to it.
    """
    sizes = np.abs(values)
    suspect = sizes >= _SIZES.min()
    suspect[suspect] = np.isin(sizes[suspect], _SIZES) | (sizes[suspect] >= _HUGE)
    is_fill = np.zeros_like(suspect)
    for column in np.flatnonzero(suspect.any(axis=0)):
        is_fill[:, column] = _leaps(values[:, column], suspect[:, column])
    if not is_fill.any():
        return values
    findings.append(FILLED(count=int(is_fill.sum()), value=float(values[is_fill][0])))
    return np.where(is_fill, np.nan, values)


def _leaps(samples: Samples, suspect: np.ndarray) -> np.ndarray:
    """Return which of the suspect samples lie far from the good ones on both sides."""
    good = np.flatnonzero(~suspect & ~np.isnan(samples))
    if len(good) < 2:
        return suspect
    at, known = np.flatnonzero(suspect), samples[good]
    after = np.searchsorted(good, at)
    beside = known[np.clip([after - 1, after], 0, len(known) - 1)]
    leap = np.abs(beside - samples[at]).min(axis=0)
    steps = np.pad(np.abs(np.diff(known)), _AROUND + 1)
    windows = np.lib.stride_tricks.sliding_window_view(steps, 2 * _AROUND + 1)
    places, each = np.unique(after, return_inverse=True)
    fastest = np.array([windows[place].max() for place in places])[each]
    found = np.zeros_like(suspect)
    found[at] = leap > np.maximum(_TIMES_FASTER * fastest, 0.1 * np.abs(samples[at]))
    return found
