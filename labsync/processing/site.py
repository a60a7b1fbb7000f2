"""Site response: ratios of smoothed spectra, in the band where they stand above the noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fieldd.record import Samples
from labsync.processing import peaks, steps
from labsync.processing.filters import taper
from labsync.processing.fourier import STANDARD_HZ, Band, standard_spectrum
from labsync.processing.measures import significant_duration
from labsync.processing.noise import assess
from labsync.processing.peaks import WindowTiming

_WINDOWS = 5  # chosen: enough to show a scatter, and a record has room for few
_SHORTEST_WINDOW_S = 40.0  # ten cycles of a lake-bed site
_SHARED_WITH_REFERENCE = 0.5  # assumed: one component of one source, by two paths
_PULSE_S, _RINGING_S = 0.05, 1.0  # half the shortest period searched; the second is chosen
_AGREES = 1.5  # chosen: periods within this factor are taken to be the same peak


@dataclass(frozen=True, eq=False)
class Spectra:
    """One component's spectra at STANDARD_HZ: first the whole record's, then each window's."""

    rows: Samples
    timing: WindowTiming
    usable_hz: Band | None
    lasts_s: float = np.inf  # the duration of this component's shaking, if it is known


@dataclass(frozen=True, eq=False)
class Ratio:
    """A ratio of two spectra at STANDARD_HZ. It is NaN outside the usable band."""

    values: Samples
    smooth: Samples = field(repr=False)  # the ratio of spectra that were smoothed further
    repeats: Samples = field(repr=False)  # the smooth ratio of each window, or each earthquake
    timing: WindowTiming
    periods_s: Band = peaks.PERIODS_S  # the range searched for a peak
    shared: float = 0.0  # the share of the spectra's random variance that cancels in the ratio

    @property
    def hz(self) -> Samples:
        return STANDARD_HZ

    @property
    def usable_hz(self) -> Band | None:
        known = STANDARD_HZ[np.isfinite(self.values)]
        return (round(float(known[0]), 4), round(float(known[-1]), 4)) if len(known) else None

    @property
    def pick(self) -> peaks.Pick:
        return self._pick

    @cached_property
    def _pick(self) -> peaks.Pick:
        return peaks.pick(self.smooth, self.repeats, self.timing, self.periods_s, self.shared)

    @property
    def dominant_period_s(self) -> float | None:
        """The period of the ratio's peak, or None if no peak is clear."""
        return self.pick.period_s

    @property
    def peak(self) -> float | None:
        return self.pick.peak


@dataclass(frozen=True)
class SitePeriod:
    """A station's site period, estimated from all its earthquakes."""

    period_s: float | None  # None unless most of the clear peaks agree
    scatter: float | None  # their geometric standard deviation: a factor
    count: int  # of earthquakes with a clear peak
    earthquakes: int


def windows_of(series: Sequence[Samples], dt: float) -> tuple[list[Samples], WindowTiming]:
    """Return each channel's spectra in overlapping windows that span the shaking.

    The channels must be of one sensor, and have no offset.
    """
    length = min(map(len, series))
    energy = np.cumsum(sum(np.square(samples[:length]) for samples in series))
    first, early, late, last = np.searchsorted(
        energy, np.array([0.01, 0.05, 0.95, 0.99]) * energy[-1]
    )
    width = int(min(max(2 / 3 * (last - first), _SHORTEST_WINDOW_S / dt), 0.8 * length))
    margin = max(width // 8, (width - (last - first)) // 3)  # so that the taper spares the onset
    starts = np.linspace(first - margin, last + margin - width, _WINDOWS).clip(0, length - width)
    edge = width // 20
    cut = [[taper(s[at : at + width], edge, edge) for at in starts.astype(int)] for s in series]
    timing = WindowTiming(width * dt, float(late - early) * dt)
    return list(standard_spectrum(np.array(cut, np.float32), dt)), timing


def spectra_of(series: Sequence[Samples], dt: float) -> list[Spectra]:
    """Return the spectra of one sensor's raw channels, after removing offset and drift."""
    noises, levelled = [assess(samples, dt) for samples in series], []
    for samples, noise in zip(series, noises, strict=True):
        motion = steps.remove_mean(steps.Motion(samples, dt, noise.samples), pre_event=True)
        levelled.append(steps.taper(motion).acceleration)
    windows, timing = windows_of(levelled, dt)
    found = []
    for samples, noise, rows in zip(levelled, noises, windows, strict=True):
        # Five cycles make a spectral estimate; above 0.8 × Nyquist the anti-alias filter acts.
        band = noise.usable_hz and (
            max(noise.usable_hz[0], 5 / (len(samples) * dt)),
            min(noise.usable_hz[1], 0.4 / dt),
        )
        rows = np.vstack([standard_spectrum(samples, dt), rows])
        found.append(Spectra(rows, timing, band, significant_duration(samples, dt, 0.05, 0.95)))
    return found


def mean_horizontal(first: Spectra, second: Spectra) -> Spectra:
    """Return the quadratic mean of two horizontals, which does not depend on their azimuth."""
    bands = first.usable_hz, second.usable_hz
    band = bands[0] and bands[1] and (min(bands[0][0], bands[1][0]), max(bands[0][1], bands[1][1]))
    rows = np.hypot(first.rows, second.rows) / np.sqrt(2)
    return Spectra(rows, first.timing, band, max(first.lasts_s, second.lasts_s))


def over_vertical(horizontal: Spectra, vertical: Spectra) -> Ratio:
    """Return H/V wherever the horizontals are usable.

    The vertical's band sets no limit, because noise in the vertical can only lower a peak.
    """
    return _divided(horizontal, replace(vertical, usable_hz=vertical.usable_hz and (0, np.inf)))


def over_reference(site: Spectra, reference: Spectra) -> Ratio:
    """Return the ratio of a site's spectra to those of a reference site.

    Soil keeps vibrating after rock is still, so the windows' ratios are compared only in shape.
    """
    ratio = replace(_divided(site, reference), shared=_SHARED_WITH_REFERENCE)
    known = np.isfinite(ratio.values) & np.isfinite(ratio.repeats).all(axis=0)
    if not known.any():
        return ratio
    levels = np.log(ratio.repeats[:, known] / ratio.smooth[known]).mean(axis=1, keepdims=True)
    return replace(ratio, repeats=ratio.repeats / np.exp(levels))


def _divided(above: Spectra, below: Spectra) -> Ratio:
    inside = (above.rows > 0) & (below.rows > 0)
    for low, high in (spectra.usable_hz or (np.inf, 0) for spectra in (above, below)):
        inside &= (low <= STANDARD_HZ) & (high >= STANDARD_HZ)
    top, bottom = (np.where(inside, spectra.rows, np.nan) for spectra in (above, below))
    smooth = peaks.smoothed(top) / peaks.smoothed(bottom)
    timing = WindowTiming(
        above.timing.window_s, min(above.timing.shaking_s, below.timing.shaking_s)
    )
    if below.lasts_s <= _PULSE_S and above.lasts_s <= _RINGING_S:
        # The response to a pulse has no chance peaks, however few its cycles.
        timing = timing._replace(shaking_s=timing.window_s)
    return Ratio(top[0] / bottom[0], smooth[0], smooth[1:], timing)


def spectral_ratio(site: Samples, site_dt: float, reference: Samples, reference_dt: float) -> Ratio:
    """Return the amplification of a site relative to a reference, from one earthquake.

    The two records may differ in sample rate and length.

    Parameters
    ----------
    site : array
        One component at the site, as recorded, in gal.
    site_dt : float
        Its time step, in s.
    reference : array
        The same component at the reference site, in gal.
    reference_dt : float
        Its time step, in s.

    Returns
    -------
    Ratio
        It has the frequencies `hz`, the ratio `values` (NaN outside the band `usable_hz`),
        `dominant_period_s` in s (None if no peak is clear), and the height of that `peak`.
    """
    return over_reference(*spectra_of([site], site_dt), *spectra_of([reference], reference_dt))


def horizontal_to_vertical(first: Samples, second: Samples, vertical: Samples, dt: float) -> Ratio:
    """Return the H/V spectral ratio of one sensor. H is the quadratic mean of the horizontals.

    Parameters
    ----------
    first, second : array
        The two horizontal components, as recorded, in gal.
    vertical : array
        The vertical component, in gal.
    dt : float
        The time step, in s.

    Returns
    -------
    Ratio
        It has the frequencies `hz`, the ratio `values` (NaN outside the band `usable_hz`),
        `dominant_period_s` in s (None if no peak is clear), and the height of that `peak`.
    """
    *horizontals, upright = spectra_of([first, second, vertical], dt)
    return over_vertical(mean_horizontal(*horizontals), upright)


def mean_ratio(ratios: Sequence[Ratio]) -> Ratio:
    """Return the geometric mean, at each frequency, of the ratios that are known there.

    With three or more earthquakes, its peak is tested by their scatter instead of the windows'.
    """
    curves = np.array([(ratio.values, ratio.smooth) for ratio in ratios])
    counts = np.isfinite(curves).sum(axis=0)
    values, smooth = np.exp(np.nansum(np.log(curves), axis=0) / np.where(counts, counts, np.nan))
    repeats = curves[:, 1] if len(ratios) >= 3 else np.vstack([ratio.repeats for ratio in ratios])
    windows, shakings = zip(*(ratio.timing for ratio in ratios), strict=True)
    timing = WindowTiming(max(windows), sum(shakings))
    return replace(ratios[0], values=values, smooth=smooth, repeats=repeats, timing=timing)


def site_period(ratios: Sequence[Ratio]) -> SitePeriod:
    """Return the median period of the clear peaks, given one ratio for each earthquake."""
    logs = np.log([period for ratio in ratios if (period := ratio.dominant_period_s)])
    if not len(logs):
        return SitePeriod(None, None, 0, len(ratios))
    middle = np.median(logs)
    agreeing = (np.abs(logs - middle) <= np.log(_AGREES)).sum()
    is_shared = agreeing > len(logs) / 2 and agreeing >= len(ratios) / 4
    scatter = round(float(np.exp(logs.std(ddof=1))), 3) if len(logs) > 1 else None
    period = round(float(np.exp(middle)), 4) if is_shared else None
    return SitePeriod(period, scatter, len(logs), len(ratios))
