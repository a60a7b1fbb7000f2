"""The ground under a station, as a ground-motion model needs to know it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fieldd.record import Samples
from labsync.model.epochs import StationFacts
from labsync.model.soils import SoilKind, soil_kind
from labsync.processing.fourier import Band
from labsync.processing.spectra import PERIODS, usable_periods

# Near the middle of NEHRP's classes E, D and C, and the limit of B.
USUAL_VS30: Mapping[SoilKind, float] = {"soft": 100, "soil": 270, "firm": 520, "rock": 760}

# All chosen. In Mexico's records H/V stays under 4 on rock, and is over 6 on the lake bed. Near a
# fault it can be as high on any ground, but there the long periods do not tower over the PGA.
_OVER_VERTICAL, _OVER_PGA = 5.0, 2.5
_LONG = (PERIODS >= 0.8) & (PERIODS <= 6)
_NEIGHBOUR_KM = 3.0  # chosen: a lake bed is wider than this


class SiteCondition(NamedTuple):
    kind: SoilKind | None
    vs30: float | None  # m/s
    is_measured: bool  # or else it is the usual one for the kind
    is_tested: bool  # its record could have shown a resonance
    is_inferred: bool  # it is soft by that resonance alone, and not by its description or Vs30


def resonates(horizontal: Samples, vertical: Samples, usable_hz: Band | None) -> bool:
    """Return whether a record's response spectra show the resonance of deep, soft ground."""
    is_amplified = horizontal >= np.maximum(_OVER_VERTICAL * vertical, _OVER_PGA * horizontal[0])
    return bool(np.any(is_amplified & _LONG & usable_periods(usable_hz)))


def site_of(station: StationFacts, is_resonant: bool | None) -> SiteCondition:
    """Return a station's ground.

    Headers often do not say that a station is on a lake bed, and a Vs30 may hide a deep one. So
    unless it is rock or firm, a strong resonance at a long period makes it soft. `is_resonant` is
    None if the record cannot tell.
    """
    kind = soil_kind(station.soil, station.geology, station.vs30)
    is_said_soft = soil_kind(station.soil, station.geology) == "soft"
    is_inferred = bool(is_resonant) and kind in (None, "soil") and not is_said_soft
    if kind not in ("rock", "firm") and (is_resonant or is_said_soft):
        kind = "soft"
    vs30 = station.vs30 or (USUAL_VS30[kind] if kind else None)
    return SiteCondition(kind, vs30, bool(station.vs30), is_resonant is not None, is_inferred)


def may_be_soft(site: SiteCondition, km_to_soft: Iterable[float]) -> bool:
    """Return whether unknown ground has a soft neighbour, or a record that cannot tell."""
    return not site.kind and (not site.is_tested or any(km <= _NEIGHBOUR_KM for km in km_to_soft))
