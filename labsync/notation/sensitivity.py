"""The scale in gal that a StationXML response gives its channel's counts."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from labsync.model.epochs import ScaleSource
from labsync.notation.units import gal_per

_ACCELERATION = 2  # as a derivative of displacement
_LENGTH = re.compile(r"(?i)([cmunµμ]?m)(?:et(?:er|re)s?)?( ?/ ?s(?:ec(?:ond)?)?|[ .*]s\^?-1)?")
_SAYS_NOTHING = ("", "count", "counts", "v", "volts", "unknown", "none")  # of the sensor
_FLAT_HZ = np.array([0.5, 2.0, 8.0])  # chosen: every accelerometer is flat across these
_FLAT_SLOPE = 0.25  # chosen: a seismometer is off by a whole power of the frequency
_SAME_GAIN = 0.05  # evalresp's own limit between a total and its stages


class Sensitivity(NamedTuple):
    """The fields of a Response that come from its total sensitivity and its stages."""

    gal_per_count: float | None = None
    unit: str = ""
    source: ScaleSource = "total"
    total_unit: str = ""
    rival_gal_per_count: float | None = None


class _Motion(NamedTuple):
    """A unit of ground motion."""

    derivative: int  # 0 for displacement, 1 for velocity, 2 for acceleration
    cm: float  # in its unit of length

    def gal_per_count(self, counts: float | None, hz: float | None) -> float | None:
        """Return an accelerometer's scale, from its counts for one of this unit at a frequency."""
        lacking = _ACCELERATION - self.derivative
        if not counts or (lacking and not (hz and 0 < hz < 1e6)):
            return None
        gal = self.cm * (2 * math.pi * (hz or 0)) ** lacking / counts
        return gal if gal and math.isfinite(gal) else None


def sensitivity_of(response: Any, code: str) -> Sensitivity:
    """Return the scale of an ObsPy response, or else the unit of what it senses.

    An accelerometer's response may be given to velocity or displacement. Its sensitivity then
    grows with the frequency, once or twice, and is brought back to acceleration.
    """
    stages = list(response.response_stages) if response else []
    total = response.instrument_sensitivity if response else None
    unit = str(total.input_units or "").strip() if total else ""
    first_unit = str(stages[0].input_units or "").strip() if stages else ""
    said, first = _motion(unit), _motion(first_unit)
    value, hz = (total.value, total.frequency) if total else (0.0, None)
    is_named = code[1:2] == "N"
    if unit.lower() not in _SAYS_NOTHING and not (said or (is_named and first)):
        return Sensitivity(unit=unit[:20])
    is_flat = _is_flat(stages, first) if first else is_named
    is_said = said and said.derivative == _ACCELERATION and (is_named or not first)
    if not (is_flat or is_said):
        other = first_unit if first_unit.lower() not in _SAYS_NOTHING else unit
        return Sensitivity(unit="" if other.lower() in _SAYS_NOTHING else other[:20])
    products = _products(stages, first, hz) if first and is_flat else []
    stated = said and said.gal_per_count(value, hz)
    if not (said and stated):
        return Sensitivity(products[0], source="stages") if products else Sensitivity()
    rival = products[0] if products and not _agrees(stated, products) else None
    if said.derivative == _ACCELERATION:
        return Sensitivity(stated, rival_gal_per_count=rival)
    # Often only the unit is wrong, and the number is per acceleration.
    relabelled = said.cm / value
    if rival and _agrees(relabelled, products):
        return Sensitivity(relabelled, source="relabelled", total_unit=unit[:20])
    # With no stages to tell, "m/s" may be a slip for "m/s**2", whereas "m" is meant.
    is_meant = first.derivative == said.derivative if first else said.derivative == 0
    if not (products or is_meant):
        return Sensitivity(stated, "", "unconfirmed", unit[:20], relabelled)
    return Sensitivity(stated, "", "converted", unit[:20], rival)


def _motion(unit: str) -> _Motion | None:
    if gal := gal_per(unit):
        return _Motion(_ACCELERATION, gal)
    if (match := _LENGTH.fullmatch(unit)) and (cm := gal_per(f"{match[1]}/s2")):
        return _Motion(1 if match[2] else 0, cm)
    return None


def _shape(stage: Any, hz: float) -> float:
    """Return an analogue stage's gain at a frequency, up to a constant. Other stages are flat."""
    kind = getattr(stage, "pz_transfer_function_type", "")
    if not kind.startswith("LAPLACE"):
        return 1.0
    s = 1j * hz * (1 if "HERTZ" in kind else 2 * math.pi)
    above, below = (math.prod(abs(s - root) for root in r) for r in (stage.zeros, stage.poles))
    return above / below if below else math.nan


def _is_flat(stages: list[Any], first: _Motion) -> bool:
    """Return whether the stages respond alike to acceleration at every usual frequency."""
    gains = np.array([math.prod(_shape(stage, hz) for stage in stages) for hz in _FLAT_HZ.tolist()])
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(gains)) / np.diff(np.log(_FLAT_HZ))
    return bool(np.all(np.abs(slopes - (_ACCELERATION - first.derivative)) < _FLAT_SLOPE))


def _products(stages: list[Any], first: _Motion, hz: float | None) -> list[float]:
    """Return the scales that the stages can mean. There are none unless they reach counts.

    Some files repeat the digitizer's gain in a digital filter, so the second leaves those out.
    """
    hz = hz or stages[0].stage_gain_frequency or 1.0
    gains = [_gain(stage, hz) for stage in stages]
    ends = [i for i, s in enumerate(stages, 1) if "count" in str(s.output_units).lower()]
    scales = (first.gal_per_count(math.prod(gains[:end]), hz) for end in (None, *ends[:1]))
    return [scale for scale in scales if scale] if ends else []


def _gain(stage: Any, hz: float) -> float:
    """Return a stage's gain at a frequency, which need not be the one that it is stated at."""
    if not stage.stage_gain:
        return math.nan
    change = _shape(stage, hz) / (_shape(stage, stage.stage_gain_frequency or 0.0) or math.nan)
    return float(stage.stage_gain) * (change if math.isfinite(change) else 1.0)


def _agrees(scale: float, others: list[float]) -> bool:
    return any(math.isclose(abs(scale), abs(other), rel_tol=_SAME_GAIN) for other in others)
