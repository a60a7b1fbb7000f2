"""Whether a magnitude can fit the recorded peaks. This only catches typing mistakes."""

import math
import statistics
from collections.abc import Sequence

from fieldd.record import Origin

_TIMES_OVER, _TIMES_UNDER = 10, 30  # chosen: well beyond the scatter of the relation
_LEAST_FITTED = 5.5  # the relation overrates smaller earthquakes
_USUAL_DEPTH_KM, _DEEPEST_KM = 10, 120  # assumed for an unknown depth; and the relation's limit
_DAMPED_KM = 100  # farther off, a soft basin can make up for all that the path absorbs


def times_off(origin: Origin, peaks: Sequence[tuple[float, float]]) -> float | None:
    """Return the median of recorded over expected peaks, if it is too far from 1 to believe.

    `peaks` are epicentral km and gal. Expected is Si and Midorikawa's (1999) peak acceleration for
    a crustal earthquake.
    """
    if (magnitude := origin.magnitude) is None or not peaks:
        return None
    depth = _USUAL_DEPTH_KM if origin.depth_km is None else max(origin.depth_km, 0)
    source = 0.5 * magnitude + 0.0043 * min(depth, _DEEPEST_KM) + 0.61

    def ratio(epicentral_km: float, gal: float, damped_km: float) -> float:
        km = math.hypot(epicentral_km, depth)
        spread = km + 0.0055 * math.pow(10, 0.5 * magnitude)
        return gal * spread / math.pow(10, source - 0.003 * min(km, damped_km))

    if (over := statistics.median(ratio(*peak, _DAMPED_KM) for peak in peaks)) > _TIMES_OVER:
        return over
    under = statistics.median(ratio(*peak, math.inf) for peak in peaks)
    return under if magnitude >= _LEAST_FITTED and under < 1 / _TIMES_UNDER else None
