"""Where the earthquake begins in a record, and the band in which it stands above the noise."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from fieldd.record import Samples
from labsync.processing.baseline import drift
from labsync.processing.filters import taper
from labsync.processing.fourier import STANDARD_HZ, Band, standard_spectrum
from labsync.processing.operations import median, runs

LEAST_RATIO = 3.0  # of signal to noise: the usual limit (Boore and Bommer 2005)

# The thresholds below were chosen on real records.
_SHORTEST_NOISE_S = 1.0
_ONSET_GAIN = 2.5  # an arrival raises the RMS at least this many times
# A recorder that triggers on the S wave has the P wave's coda in its pre-event memory. So a start
# counts as noise only if it is a tiny share of the strongest second, or as low as a sensor's own.
_NOISE_SHARE = 0.015
_SENSOR_NOISE_GAL = 0.02
_QUIET_SHARE = 0.1  # of the strongest second: a window that can show where the signal gives out
# Only a large earthquake gives this much cumulative absolute velocity. Its spectrum is flat down
# to very long periods, and these last through the tail, so neither shows any noise.
_LARGE_CM_S, _LARGE_FROM_HZ = 1000.0, 0.03
_DIP_POINTS = 7  # a hole in the ratio narrower than about half of this does not end the band
_OCTAVE_POINTS = 13  # of STANDARD_HZ

# What showed the band's lower end: noise before the first arrival; a quiet start or tail, which
# holds some signal too; or only the shape of the record's spectrum.
Source = Literal["pre_event", "quiet_part", "spectrum"]


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of one channel, and the band in which its signal stands above it."""

    samples: int  # of noise before the onset; 0 if the record begins too late for that
    band_hz: Band | None  # signal ≥ LEAST_RATIO × noise; None if that is nowhere shown
    source: Source = "spectrum"
    signal: Samples | None = None  # its standard spectrum, from the onset on
    spectrum: Samples | None = None  # of the noise, on the signal's scale

    @property
    def usable_hz(self) -> Band | None:
        """Return the band without the frequencies that were measured to be noise."""
        if self.source == "pre_event":
            return self.band_hz
        return (self.band_hz[0] if self.band_hz and self.source == "quiet_part" else 0, np.inf)


def assess(samples: Samples, dt: float) -> Noise:
    """Find the first arrival, and compare the spectrum after it with that of the noise."""
    centred = samples - drift(samples, dt) * np.arange(len(samples), dtype=float)
    centred -= median(centred)
    strongest, onset = second_by_second(centred, dt).max(), _onset(centred, dt)
    start, tail = centred[:onset], centred[-max((len(centred) - onset) // 4, 2) :]
    is_noise = onset > 0 and start.std() < max(_NOISE_SHARE * strongest, _SENSOR_NOISE_GAL)
    count = onset if is_noise else 0
    strong = centred[count:] - centred[: count or None].mean()
    # Per root of the duration, so that windows of different lengths compare.
    edge, peak = len(strong) // 20, int(np.argmax(np.abs(strong)))
    signal = standard_spectrum(taper(strong, min(edge, peak // 2), edge), dt) / np.sqrt(len(strong))

    # Each of these can only overstate the noise, so the least of them is the best guess.
    before = _noise_spectrum(start, dt)
    noise = np.fmin.reduce([before, _noise_spectrum(tail, dt), _floor(signal, len(strong), dt)])
    if is_noise:
        noise = np.where(count * dt * STANDARD_HZ >= 2, before, noise)
    band = _band(signal, noise)
    if band and not is_noise and np.abs(strong).sum() * dt > _LARGE_CM_S:
        return Noise(0, (min(band[0], _LARGE_FROM_HZ), band[1]), "spectrum", signal, noise)
    quiet_s = max(
        len(p) * dt * (p.std() < _QUIET_SHARE * strongest) for p in (start, tail) if len(p)
    )
    is_seen = band is not None and quiet_s * band[0] >= 2
    source: Source = "pre_event" if is_noise else "quiet_part" if is_seen else "spectrum"
    return Noise(count, band, source, signal, noise)


def second_by_second(samples: Samples, dt: float) -> Samples:
    """Return the standard deviation in each whole second."""
    width = min(max(round(1 / dt), 2), len(samples))
    seconds = samples[: len(samples) // width * width].reshape(-1, width)
    centred = seconds - seconds.mean(axis=1, keepdims=True)
    return np.asarray(np.sqrt(np.einsum("sk,sk->s", centred, centred) / width))


def _noise_spectrum(window: Samples, dt: float) -> Samples:
    """Return a window's spectrum. At periods too long for it, noise is taken to rise as 1 ÷ f."""
    noise = np.full(len(STANDARD_HZ), np.nan)
    if len(window) >= 8:
        tapered = taper(window - window.mean(), *[len(window) // 8] * 2)
        noise = standard_spectrum(tapered.astype(np.float32), dt) / np.sqrt(len(window) * 27 / 32)
    resolved = np.flatnonzero(np.isfinite(noise) & (len(window) * dt * STANDARD_HZ >= 2))
    for lowest in resolved[:1]:
        noise[:lowest] = noise[lowest] * STANDARD_HZ[lowest] / STANDARD_HZ[:lowest]
    return noise


def _floor(signal: Samples, count: int, dt: float) -> Samples:
    """Return the most noise that the signal's own spectrum allows.

    Toward long periods an earthquake's spectrum falls as f², and noise does not fall at all
    (Boore and Bommer 2005). So the noise is no higher than the lowest octave on that side.
    """
    known = np.isfinite(signal) & (count * dt * STANDARD_HZ >= 2) & (STANDARD_HZ * dt <= 0.4)
    floor = np.full(len(signal), np.nan)
    if known.sum() >= _OCTAVE_POINTS:
        power = np.pad(signal[known] ** 2, _OCTAVE_POINTS // 2, "reflect")
        octaves = np.sqrt(np.convolve(power, np.ones(_OCTAVE_POINTS), "valid") / _OCTAVE_POINTS)
        floor[known] = np.minimum.accumulate(octaves)
        floor[: known.argmax()] = octaves[0]
    return floor


def _band(signal: Samples, noise: Samples) -> Band | None:
    """Return the run of frequencies above the noise that has the most energy."""
    signal = np.fmax(signal, 0)  # NaN becomes 0
    starts, lengths = runs(scipy.ndimage.median_filter(signal > LEAST_RATIO * noise, _DIP_POINTS))
    if not len(starts):
        return None
    energy = np.r_[0, np.cumsum(signal**2 * STANDARD_HZ)]
    best = np.argmax(energy[starts + lengths] - energy[starts])
    return float(STANDARD_HZ[starts[best]]), float(STANDARD_HZ[starts[best] + lengths[best] - 1])


def _onset(centred: Samples, dt: float) -> int:
    """Count the samples before the first arrival, less a margin; 0 if they last under a second."""
    end = int(np.argmax(np.abs(centred))) + round(0.5 / dt)
    onset = 0
    # The first split may fall at the S wave, so look again in what comes before it.
    while (split := _change_point(centred[:end], round(0.25 / dt) + 2)) is not None:
        onset = end = split
    count = onset - round(0.25 / dt)
    return count if count * dt >= _SHORTEST_NOISE_S and count >= 8 else 0


def _change_point(samples: Samples, margin: int) -> int | None:
    """Return where the variance steps up, by Akaike's criterion, or None if it does not."""
    if len(samples) <= 2 * margin:
        return None
    power = np.square(samples - median(samples))
    energy = np.cumsum(power + (1e-3 * median(power) + 1e-30))
    at = np.arange(margin, len(samples) - margin, dtype=float)
    early = energy[margin - 1 : -margin - 1]
    left = len(samples) - at
    before, after = early / at, (energy[-1] - early) / left
    best = int(np.argmin(at * np.log(before) + left * np.log(after + 1e-30)))
    return int(at[best]) if after[best] > _ONSET_GAIN**2 * before[best] else None
