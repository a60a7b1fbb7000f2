"""Fourier amplitude spectra, their smoothing, and spectrograms."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import scipy

from fieldd.common.language import Phrase
from fieldd.record import Samples

Band = tuple[float, float]

NORMALISATIONS = ("physical", "amplitude", "density", "none")

# Every stored spectrum is smoothed onto these frequencies, so that any two can be divided.
STANDARD_HZ: Samples = np.logspace(-2, 2, 161)

_CELLS_A_LOBE = 100  # chosen: the window's weight hardly changes within one cell
_LOBES = 2  # of the Konno-Ohmachi window that are kept; the rest weigh under 0.03 % of its peak

# The standard spectrum is summed in cells of one width in log frequency, so one window serves all.
_CELLS_A_STEP = 32
_CELL = np.log10(STANDARD_HZ[1] / STANDARD_HZ[0]) / _CELLS_A_STEP
_REACH = int(_LOBES * np.pi / 40 / _CELL)
_WINDOW = np.sinc(40 / np.pi * _CELL * np.arange(-_REACH, _REACH + 1)) ** 4
_CELL_EDGES_HZ = STANDARD_HZ[0] * 10 ** (
    _CELL * (np.arange(-_REACH, (len(STANDARD_HZ) - 1) * _CELLS_A_STEP + _REACH + 2) - 0.5)
)


def common_band(bands: Iterable[Band | None]) -> Band | None:
    """Return the frequency band that all the known bands share, or None if there is none."""
    if not (known := [band for band in bands if band]):
        return None
    low, high = max(band[0] for band in known), min(band[1] for band in known)
    return (round(low, 4), round(high, 4)) if low < high else None


def band_of_all(bands: Iterable[Band | None]) -> Band | None:
    """Return the band of a result made from several channels, such as RotD.

    It is None unless every channel has a band.
    """
    every = list(bands)
    return common_band(every) if all(every) else None


def amplitude_spectrum(
    samples: Samples, dt: float, length: int | None = None, normalisation: str = "physical"
) -> tuple[Samples, Samples]:
    """Return the one-sided Fourier amplitude spectrum of a series.

    Parameters
    ----------
    samples : array
        Acceleration, in gal.
    dt : float
        The time step, in s.
    length : int, optional
        The number of samples to transform. The series is cut, or padded with zeros, to this length.
    normalisation : str
        "physical" gives Δt·|DFT|, in cm/s. "amplitude" gives a steady sine its own amplitude, in
        gal. "density" gives the root of the power spectral density, in gal/√Hz. "none" gives |DFT|.

    Returns
    -------
    hz : array
        The frequencies, in Hz.
    amplitude : array
        The amplitude at each frequency, in the unit of the normalisation.
    """
    length = len(samples) if length is None else length
    if length < 2 or normalisation not in NORMALISATIONS:
        raise ValueError(
            Phrase(
                "give a length of 2 or more, and one of {choices}",
                choices=", ".join(NORMALISATIONS),
            )
        )
    used = min(length, len(samples))
    sides = np.full(length // 2 + 1, 2.0)
    sides[[0, -1] if length % 2 == 0 else 0] = 1  # zero and Nyquist have no mirror image
    factors = {"physical": dt, "amplitude": sides / used, "density": np.sqrt(sides * dt / used)}
    amplitude = np.abs(scipy.fft.rfft(samples, length)) * factors.get(normalisation, 1.0)
    return scipy.fft.rfftfreq(length, dt), amplitude


def konno_ohmachi(
    hz: Samples, amplitude: Samples, centres: Samples | None = None, bandwidth: float = 40.0
) -> Samples:
    """Smooth a spectrum with Konno and Ohmachi's window, of constant width in log frequency.

    Parameters
    ----------
    hz : array
        The spectrum's frequencies, in Hz, in rising order.
    amplitude : array
        The amplitude at each frequency, in any unit.
    centres : array, optional
        The frequencies at which to give the result, in Hz. The default is `hz`.
    bandwidth : float
        The coefficient b. A smaller value smooths more.

    Returns
    -------
    array
        The smoothed amplitude at each centre, in the same unit. It is NaN outside the spectrum.
    """
    if bandwidth <= 0:
        raise ValueError(Phrase("the bandwidth must be positive"))
    centres = hz if centres is None else centres
    position = bandwidth / np.pi * np.log10(np.maximum(hz, 1e-300))
    # Neighbours far closer together than the window is wide share one weight.
    firsts = np.flatnonzero(np.diff(np.floor(position * _CELLS_A_LOBE), prepend=-np.inf))
    counts = np.diff(firsts, append=len(hz))
    sums, position = np.add.reduceat(amplitude, firsts), np.add.reduceat(position, firsts) / counts
    smooth = np.full(len(centres), np.nan)
    for index in np.flatnonzero((centres >= hz[0]) & (centres <= hz[-1])):
        middle = bandwidth / np.pi * np.log10(max(centres[index], 1e-300))
        band = slice(*np.searchsorted(position, (middle - _LOBES, middle + _LOBES)))
        weights = np.square(np.square(np.sinc(position[band] - middle)))
        if (total := weights @ counts[band]) > 0:
            smooth[index] = weights @ sums[band] / total
    return smooth


def running_mean(amplitude: Samples, points: int) -> Samples:
    """Smooth a spectrum by averaging each point with its neighbours.

    Parameters
    ----------
    amplitude : array
        The spectrum, in any unit.
    points : int
        The odd number of points in each mean. Fewer are used at the two ends.

    Returns
    -------
    array
        The smoothed spectrum, with the same length and unit.
    """
    if points < 1 or points % 2 == 0 or points > len(amplitude):
        raise ValueError(
            Phrase("the running window needs an odd number of points, within the spectrum")
        )
    window = np.ones(points)
    counts = np.convolve(np.ones(len(amplitude)), window, "same")
    return np.asarray(np.convolve(amplitude, window, "same") / counts)


def standard_spectrum(samples: Samples, dt: float) -> Samples:
    """Return the Fourier amplitude in cm/s at STANDARD_HZ, smoothed with b = 40.

    It is NaN below 1 ÷ duration and above Nyquist. A 2-D array gives one spectrum for each row.
    """
    count = samples.shape[-1]
    length = scipy.fft.next_fast_len(max(count, min(4 * count, round(60 / dt))), real=True)
    amplitude = np.abs(scipy.fft.rfft(samples, length)).reshape(-1, length // 2 + 1)
    edges, filled, weights = _cells(length, dt)
    cells = np.zeros((len(amplitude), len(filled)))
    if filled.any():
        cells[:, filled] = np.add.reduceat(amplitude[:, : edges[-1]], edges[:-1], axis=1)
    smooth = _windowed(cells) * dt / np.where(count * dt * STANDARD_HZ >= 1, weights, np.nan)
    return np.asarray(smooth.reshape(*samples.shape[:-1], -1))


@lru_cache(maxsize=16)  # the channels of a record share their lengths
def _cells(length: int, dt: float) -> tuple[np.ndarray, np.ndarray, Samples]:
    """Return the edges of the cells that hold frequencies of a transform, which cells those are,
    and the window's total weight at each of STANDARD_HZ.
    """
    edges = np.minimum(np.ceil(_CELL_EDGES_HZ * length * dt), length // 2 + 1).astype(int)
    weights = _windowed((counts := np.diff(edges))[None].astype(float))[0]
    is_known = (STANDARD_HZ * dt <= 0.5) & (weights > 0)
    return np.unique(edges), counts > 0, np.where(is_known, weights, np.nan)


def _windowed(cells: Samples) -> Samples:
    shape, (row, cell) = (len(cells), len(STANDARD_HZ), len(_WINDOW)), cells.strides
    near = np.ndarray(shape, float, cells, strides=(row, cell * _CELLS_A_STEP, cell))
    return np.asarray(np.einsum("rck,k->rc", near, _WINDOW))


def spectrogram(
    samples: Samples, dt: float, window_s: float = 4.0, overlap: float = 0.75
) -> tuple[Samples, Samples, Samples]:
    """Return the amplitude spectra of overlapping Hann windows along a series.

    Parameters
    ----------
    samples : array
        Acceleration, in gal.
    dt : float
        The time step, in s.
    window_s : float
        The length of each window, in s.
    overlap : float
        The fraction of a window that the next one shares, from 0 to under 1.

    Returns
    -------
    times : array
        The middle of each window, in s from the first sample.
    hz : array
        The frequencies, in Hz.
    amplitude : array
        Amplitudes in gal, with a row for each frequency and a column for each window.
    """
    width = round(window_s / dt)
    if not (4 <= width <= len(samples) and 0 <= overlap < 1):
        raise ValueError(
            Phrase("the window must fit in the record, and the overlap be from 0 to under 1")
        )
    hop = max(round(width * (1 - overlap)), 1)
    pieces = np.lib.stride_tricks.sliding_window_view(samples, width)[::hop]
    window = scipy.signal.get_window("hann", width)
    spectra = np.abs(scipy.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * window))
    times = (np.arange(len(pieces), dtype=float) * hop + width / 2) * dt
    return times, scipy.fft.rfftfreq(width, dt), spectra.T * 2 / window.sum()
