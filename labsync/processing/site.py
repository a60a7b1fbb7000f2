"""Site response: ratios of smoothed spectra, in the band where both stand above the noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldd.record import Samples
from labsync.processing.filters import taper
from labsync.processing.fourier import STANDARD_HZ, standard_spectrum
from labsync.processing.measures import dominant_period
from labsync.processing.noise import assess

Band = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Ratio:
    """At STANDARD_HZ, and NaN outside the usable band."""

    values: Samples

    @property
    def hz(self) -> Samples:
        return STANDARD_HZ

    @property
    def dominant_period_s(self) -> float | None:
        return dominant_period(self.values)

    @property
    def peak(self) -> float | None:
        return float(np.nanmax(self.values)) if np.isfinite(self.values).any() else None


def within(spectrum: Samples, band_hz: Band | None) -> Samples:
    low, high = band_hz or (np.inf, 0)
    return np.where((low <= STANDARD_HZ) & (high >= STANDARD_HZ) & (spectrum > 0), spectrum, np.nan)


def usable_spectrum(acceleration: Samples, dt: float) -> Samples:
    """The standard spectrum of an uncorrected channel, where it stands above the noise."""
    noise = assess(acceleration, dt)
    centred = acceleration - acceleration[: noise.samples or None].mean()
    spectrum = standard_spectrum(taper(centred, *[len(centred) // 100] * 2), dt)
    low, high = (noise.band_hz or (np.inf, 0)) if noise.samples else (0, np.inf)
    # Ten cycles make a spectral estimate; above 0.8 × Nyquist the anti-alias filter rules.
    return within(spectrum, (max(low, 10 / (len(centred) * dt)), min(high, 0.4 / dt)))


def spectral_ratio(site: Samples, site_dt: float, reference: Samples, reference_dt: float) -> Ratio:
    """The relative amplification of two records. Their rates and lengths may differ."""
    return Ratio(usable_spectrum(site, site_dt) / usable_spectrum(reference, reference_dt))


def horizontal_to_vertical(first: Samples, second: Samples, vertical: Samples, dt: float) -> Ratio:
    horizontal = mean_horizontal([usable_spectrum(first, dt), usable_spectrum(second, dt)])
    return Ratio(horizontal / usable_spectrum(vertical, dt))


def mean_horizontal(spectra: Sequence[Samples]) -> Samples:
    """The quadratic mean, which does not depend on how the sensor is turned."""
    return np.asarray(np.sqrt(np.mean(np.square(spectra), axis=0)))


def mean_ratio(ratios: Sequence[Ratio]) -> Ratio:
    """The geometric mean, at each frequency, of the ratios that reach it."""
    logs = np.log([ratio.values for ratio in ratios])
    counts = np.isfinite(logs).sum(axis=0)
    return Ratio(np.where(counts, np.exp(np.nansum(logs, axis=0) / np.maximum(counts, 1)), np.nan))
