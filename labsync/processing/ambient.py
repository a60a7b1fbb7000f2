"""H/V of ambient noise, by the method of SESAME (2004) and Geopsy.

The record is cut into windows that avoid transients, and the windows' ratios are averaged.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from fieldd.common.language import Phrase
from fieldd.record import Samples
from labsync.processing.fourier import STANDARD_HZ, standard_spectrum
from labsync.processing.noise import second_by_second
from labsync.processing.operations import runs
from labsync.processing.peaks import Pick, WindowTiming, sharpened, smoothed
from labsync.processing.site import Ratio

# SESAME asks for ten windows or more. Shorter ones are tried only where the longer give too few.
_WINDOWS_S, _ENOUGH_WINDOWS = (60.0, 40.0, 25.0), 10
_FEWEST_WINDOWS = 3  # chosen: fewer show no scatter
_TAPERED = 0.1  # of a window: Geopsy's default
# A second is a transient if its RMS is this many times the median second's. Chosen: steady noise
# of a narrow band reaches 3 by chance.
_TRANSIENT = 4.0
_SHORTEST_S = 300.0  # chosen: five windows, and longer than most triggered records
_BLOCK_S = 10.0
# Chosen: most of a noise record is at one level, and a vehicle stands far less above it than an
# earthquake does above the quiet around it.
_STEADY, _LOUDEST_TRANSIENT = 2.5, 30.0


class AmbientRatio(Ratio):
    """H/V of noise. Its peak is read from the curve smoothed with b = 40, as Geopsy reads it."""

    @property
    def pick(self) -> Pick:
        return sharpened(super().pick, self.values)


def is_ambient(series: Sequence[Samples], dt: float) -> bool:
    """Return whether a sensor's channels hold minutes of steady noise, and no earthquake."""
    if (length := min(map(len, series))) * dt < _SHORTEST_S:
        return False
    width = round(_BLOCK_S / dt)
    cut = np.array([samples[: length // width * width] for samples in series])
    blocks = np.sqrt(cut.reshape(len(series), -1, width).var(axis=2).sum(axis=0))
    low, high, top = np.percentile(blocks, (10, 75, 100))
    return bool(high < _STEADY * low and top < _LOUDEST_TRANSIENT * high)


def ambient_ratio(
    first: Samples, second: Samples, vertical: Samples, dt: float, window_s: float | None = None
) -> AmbientRatio:
    """Return the geometric mean of the windows' H/V. Its `repeats` are the windows' own ratios.

    Raises ValueError if too few windows fit.
    """
    length = min(map(len, (first, second, vertical)))
    series = np.array([samples[:length] for samples in (first, second, vertical)])
    quiet = _quiet_spans(series, dt)
    for seconds in [window_s] if window_s else _WINDOWS_S:
        width = max(round(seconds / dt), 16)
        starts = [at for start, end in quiet for at in range(start, end - width + 1, width)]
        if len(starts) >= _ENOUGH_WINDOWS:
            break
    if len(starts) < _FEWEST_WINDOWS:
        raise ValueError(
            Phrase(
                "only {count} window(s) of {seconds:g} s are free of transients and gaps. Record "
                "for longer, or give a shorter --window",
                count=len(starts),
                seconds=seconds,
            )
        )
    windows = scipy.signal.detrend(np.stack([series[:, at : at + width] for at in starts], axis=1))
    taper = scipy.signal.get_window(("tukey", _TAPERED), width)
    north, east, up = standard_spectrum(windows * taper, dt)
    # SESAME's ten cycles a window; above 0.8 × Nyquist the anti-alias filter shapes the spectrum.
    inside = (seconds * STANDARD_HZ >= 10) & (STANDARD_HZ * dt <= 0.4) & (up > 0).all(axis=0)
    above, below = (np.where(inside, s, np.nan) for s in (np.hypot(north, east) / np.sqrt(2), up))
    repeats = smoothed(above) / smoothed(below)
    values, smooth = np.exp(np.log([above / below, repeats]).mean(axis=1))
    return AmbientRatio(values, smooth, repeats, WindowTiming(seconds, seconds * len(starts)))


def _quiet_spans(series: Samples, dt: float) -> list[tuple[int, int]]:
    """Return the first and the end sample of each run of seconds with no transient or gap."""
    levels = np.array([second_by_second(samples, dt) for samples in series])
    usual = np.median(levels, axis=1, keepdims=True)
    is_flat = levels <= usual / _TRANSIENT**2  # a gap, filled with zeros or a straight line
    is_quiet = ~(is_flat | (levels > _TRANSIENT * usual)).any(axis=0)
    second = max(round(1 / dt), 2)
    return [(int(at) * second, int(at + n) * second) for at, n in zip(*runs(is_quiet), strict=True)]
