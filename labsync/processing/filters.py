"""Zero-phase filters, tapers, and the correction for the sensor's response."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from fieldd.common.language import Phrase
from fieldd.record import Samples

# Added to a recursion's input, it keeps the state in a run of zeros from decaying into
# denormal numbers, which are a hundred times slower.
ABOVE_DENORMAL = 1e-60


def butterworth(
    samples: Samples, dt: float, highpass: float | None, lowpass: float | None, order: int
) -> Samples:
    """Apply a zero-phase Butterworth filter, with `order` poles at each corner in each direction.

    A corner of None is not filtered.
    """
    from labsync.processing import recursions  # numba takes half a second to load

    nyquist = 0.5 / dt
    if not 0 <= (highpass or 0) < (lowpass or nyquist) <= nyquist or lowpass == nyquist:
        raise ValueError(
            Phrase(
                "the corners must rise: 0 < highpass < lowpass < {nyquist:g} Hz", nyquist=nyquist
            )
        )
    if not 1 <= order <= 12:
        raise ValueError(Phrase("the order must be from 1 to 12"))
    sides = ((lowpass, "lowpass"), (highpass, "highpass"))
    sections = [_sections(order, hz, kind, dt) for hz, kind in sides if hz]
    if not sections:
        return samples.copy()
    result, cascade = np.array(samples, float), np.vstack(sections)
    first = (result != 0).argmax()  # a pad's zeros stay zeros
    for direction in (result[first:], result[::-1]):
        recursions.filter_in_place(direction, cascade, ABOVE_DENORMAL)
    return result


@lru_cache(maxsize=512)
def _sections(order: int, hz: float, kind: str, dt: float) -> Samples:
    return np.asarray(scipy.signal.butter(order, hz, kind, fs=1 / dt, output="sos"))


def ormsby(samples: Samples, dt: float, corners: tuple[float, float, float, float]) -> Samples:
    """Apply an Ormsby band-pass filter.

    Its gain rises linearly between the first two corners, and falls between the last two.
    """
    if not 0 <= corners[0] < corners[1] < corners[2] < corners[3]:
        raise ValueError(Phrase("the four Ormsby corners must rise"))
    return _shaped(samples, dt, lambda hz: np.interp(hz, corners, (0, 1, 1, 0)))


def remove_sensor(samples: Samples, dt: float, natural_hz: float, damping: float) -> Samples:
    """Recover ground acceleration from a damped pendulum's output. Low-pass the result."""
    return _shaped(
        samples, dt, lambda hz: 1 - (hz / natural_hz) ** 2 + 2j * damping * hz / natural_hz
    )


def taper(samples: Samples, first: int, last: int) -> Samples:
    """Taper the `first` and the `last` samples with half a cosine."""
    result = samples.copy()
    result[:first] *= _rise(first)
    result[len(result) - last :] *= _rise(last)[::-1]
    return result


def padded(samples: Samples, count: int) -> Samples:
    """Return the samples with `count` zeros at each end."""
    return np.concatenate([zeros := np.zeros(count), samples, zeros])


@lru_cache(maxsize=16)
def _rise(count: int) -> Samples:
    return 0.5 - 0.5 * np.cos(np.pi * np.arange(count) / max(count, 1))


def _shaped(samples: Samples, dt: float, gain: Callable[[Samples], np.ndarray]) -> Samples:
    length = scipy.fft.next_fast_len(2 * len(samples), real=True)  # so that the ends do not meet
    spectrum = scipy.fft.rfft(samples, length) * gain(scipy.fft.rfftfreq(length, dt))
    return np.asarray(scipy.fft.irfft(spectrum, length)[: len(samples)])
