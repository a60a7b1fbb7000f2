"""Which design spectrum is a station's, and where a record passes it."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from fieldd.record import Samples
from labsync.model.design import DesignSpectrum, subject_of, zone_key
from labsync.model.epochs import StationFacts
from labsync.processing.fourier import Band
from labsync.processing.operations import runs
from labsync.processing.spectra import PERIODS, usable_periods

Span = tuple[float, float]  # of periods


class Comparison(Struct, frozen=True):
    """A comparison of recorded spectra with a design spectrum, at the standard periods."""

    compared_s: Span
    exceeded_s: tuple[Span, ...]  # empty if it is nowhere passed
    ratio: float  # the largest of recorded ÷ design
    period_s: float  # of that ratio
    is_doubtful: bool = False  # a compared channel's spectrum is unreliable


def spectrum_for(spectra: Sequence[DesignSpectrum], station: StationFacts) -> DesignSpectrum | None:
    """Return a station's own design spectrum, or else its zone's."""
    known = {subject_of(spectrum): spectrum for spectrum in spectra}
    return known.get((station.code, "")) or known.get(("", zone_key(station.zone)))


def at_standard_periods(spectrum: DesignSpectrum) -> Samples:
    """Interpolate a spectrum linearly at the standard periods. It is NaN outside its range."""
    return np.interp(PERIODS, spectrum.periods, spectrum.gal, np.nan, np.nan)


def curve(spectrum: DesignSpectrum) -> tuple[Samples, Samples]:
    """Return the periods and gal to draw. Its own points are too few for a logarithmic axis."""
    periods = np.union1d(PERIODS, spectrum.periods)
    first, last = max(PERIODS[0], spectrum.periods[0]), min(PERIODS[-1], spectrum.periods[-1])
    periods = periods[(first <= periods) & (periods <= last)]
    return periods, np.interp(periods, spectrum.periods, spectrum.gal)


def compare(
    spectrum: DesignSpectrum, recorded: Sequence[tuple[Samples, Band | None]]
) -> Comparison | None:
    """Compare channels with a design spectrum.

    Each channel gives its PSA and its usable band. The result is None if no period can be compared.
    """
    design, ratios = at_standard_periods(spectrum), np.full(len(PERIODS), np.nan)
    for psa, band in recorded:
        ratios = np.fmax(ratios, np.where(usable_periods(band), psa / design, np.nan))
    if not (compared := PERIODS[~np.isnan(ratios)].tolist()):
        return None
    worst, periods = int(np.nanargmax(ratios)), PERIODS.tolist()
    exceeded = zip(*runs(ratios > 1), strict=True)
    return Comparison(
        compared_s=(compared[0], compared[-1]),
        exceeded_s=tuple((periods[first], periods[first + count - 1]) for first, count in exceeded),
        ratio=float(ratios[worst]),
        period_s=periods[worst],
    )
