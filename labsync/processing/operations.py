"""Basic operations on a series. Each takes an array and returns a new one."""

from collections.abc import Iterable

import numpy as np
import scipy

from fieldd.common.language import Phrase
from fieldd.record import Samples


def times_of(samples: Samples, dt: float) -> Samples:
    return np.arange(len(samples), dtype=float) * dt


def cut(samples: Samples, dt: float, start_s: float, end_s: float | None = None) -> Samples:
    """Return the part of a series between two times, both included.

    Parameters
    ----------
    samples : array
        The series, in any unit.
    dt : float
        The time step, in s.
    start_s : float
        The start, in s from the first sample.
    end_s : float, optional
        The end, in s from the first sample. The default is the last sample.

    Returns
    -------
    array
        A copy of those samples.
    """
    last = len(samples) - 1 if end_s is None else min(round(end_s / dt), len(samples) - 1)
    if not 0 <= round(start_s / dt) < last:
        raise ValueError(
            Phrase(
                "cut needs 0 ≤ start < end, within the {seconds:g} s there are",
                seconds=len(samples) * dt,
            )
        )
    return samples[round(start_s / dt) : last + 1].copy()


def decimate(samples: Samples, factor: int, anti_alias: bool = True) -> Samples:
    """Lower the sample rate of a series by a whole factor.

    Parameters
    ----------
    samples : array
        The series, in any unit.
    factor : int
        One sample in this many is kept.
    anti_alias : bool
        Whether to apply a zero-phase low-pass filter first, at 0.9 of the new Nyquist frequency.

    Returns
    -------
    array
        The series in the same unit, with a time step `factor` times as long.
    """
    if not 1 <= factor < len(samples):
        raise ValueError(
            Phrase("the decimation factor must be 1 or more, and less than the length")
        )
    if not anti_alias or factor == 1:
        return samples[::factor].copy()
    taps = scipy.signal.firwin(40 * factor + 1, 0.9 / factor, window=("kaiser", 7.0))
    return np.asarray(scipy.signal.resample_poly(samples, 1, factor, window=taps, padtype="edge"))


def scale(samples: Samples, factor: float) -> Samples:
    """Multiply a series by a constant.

    Parameters
    ----------
    samples : array
        The series, in any unit.
    factor : float
        The constant. For example, GAL_PER_G converts g to gal.

    Returns
    -------
    array
        The scaled series.
    """
    return np.multiply(samples, factor, dtype=float)


def remove_mean(samples: Samples) -> Samples:
    """Subtract the mean from a series.

    Parameters
    ----------
    samples : array
        The series, in any unit.

    Returns
    -------
    array
        The series with zero mean, in the same unit.
    """
    return samples - float(samples.mean())


def rms(samples: Samples) -> float:
    """Return the root mean square of a series. The mean is not removed first.

    Parameters
    ----------
    samples : array
        The series, in any unit.

    Returns
    -------
    float
        The root mean square, in the same unit.
    """
    return float(np.sqrt(np.mean(np.square(samples, dtype=float))))


def median(samples: Samples) -> float:
    """Return the median of a few thousand evenly spaced samples: enough to find the zero level."""
    some = samples[:: len(samples) // 2048 | 1]
    return float(np.partition(some, len(some) // 2)[len(some) // 2])


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and length of each run of true values."""
    closed = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(closed[1:] != closed[:-1])
    return edges[::2], edges[1::2] - edges[::2]


def interpolate(times: Samples, samples: Samples, dt: float) -> Samples:
    """Resample a series at even steps, by the cubic through the four nearest points.

    Parameters
    ----------
    times : array
        The time of each sample, in s, in rising order. At least four are needed.
    samples : array
        The series, in any unit.
    dt : float
        The new time step, in s.

    Returns
    -------
    array
        The series in the same unit, every `dt` from the first time.
    """
    if len(samples) < 4 or dt <= 0 or np.any(np.diff(times) <= 0):
        raise ValueError(
            Phrase("interpolation needs a positive step, and four or more rising times")
        )
    wanted = times[0] + dt * np.arange(int((times[-1] - times[0]) / dt + 1e-9) + 1)
    first = np.clip(np.searchsorted(times, wanted, "right") - 2, 0, len(times) - 4)
    result = np.zeros(len(wanted))
    for i in range(4):
        term = samples[first + i]
        for j in {0, 1, 2, 3} - {i}:
            term = term * (wanted - times[first + j]) / (times[first + i] - times[first + j])
        result += term
    return result


def even_steps(samples: Samples, dt: float, times: Samples | None = None) -> Samples:
    """Fill the gaps in a series and make its steps even, by linear interpolation.

    Parameters
    ----------
    samples : array
        The series, in any unit, with NaN for each missing sample.
    dt : float
        The time step of the result, in s.
    times : array, optional
        The time of each sample, in s, if the steps are uneven.

    Returns
    -------
    array
        The series in the same unit, every `dt` from time 0. It is all zeros if no sample is known.
    """
    known = np.isfinite(samples)
    if times is None and known.all():
        return samples
    if not known.any():
        return np.zeros(len(samples))
    times = times_of(samples, dt) if times is None else times
    wanted = dt * np.arange(round(times[-1] / dt) + 1)
    return np.asarray(np.interp(wanted, times[known], samples[known]))


def damped_sines(count: int, dt: float, sines: Iterable[tuple[float, float, float]]) -> Samples:
    """Make a test signal that is a sum of damped sines.

    Parameters
    ----------
    count : int
        The number of samples.
    dt : float
        The time step, in s.
    sines : iterable of (float, float, float)
        Each sine's amplitude in gal, frequency in Hz, and damping as a fraction of critical.

    Returns
    -------
    array
        The signal, in gal.
    """
    times, total = np.arange(count) * dt, np.zeros(count)
    for amplitude, hz, damping in sines:
        total += (
            amplitude * np.exp(-damping * 2 * np.pi * hz * times) * np.sin(2 * np.pi * hz * times)
        )
    return total


def triangle_wave(count: int, dt: float, amplitude: float, period_s: float) -> Samples:
    """Make a triangular test signal, which starts at zero and rises first.

    Parameters
    ----------
    count : int
        The number of samples.
    dt : float
        The time step, in s.
    amplitude : float
        The peak value, in gal.
    period_s : float
        The period, in s.

    Returns
    -------
    array
        The signal, in gal.
    """
    phase = (np.arange(count) * dt / period_s + 0.25) % 1
    return np.asarray(amplitude * (1 - 4 * np.abs(phase - 0.5)))


def thin(samples: Samples, buckets: int) -> np.ndarray:
    """Return the indices of the smallest and largest sample in each bucket.

    A plot of only those samples keeps every peak.
    """
    if len(samples) <= 2 * buckets:
        return np.arange(len(samples))
    width = -(-len(samples) // buckets)
    table = np.pad(samples, (0, -len(samples) % width), "edge").reshape(-1, width)
    starts = np.arange(len(table)) * width
    ends = [0, len(samples) - 1]
    return np.unique(np.r_[ends, starts + table.argmin(axis=1), starts + table.argmax(axis=1)])
