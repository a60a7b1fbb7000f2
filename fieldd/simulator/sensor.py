"""A simulated accelerometer, healthy or not, as a recorder's converter sees it.

No real functional test is public, so the steps that drive it here are assumed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fieldd.record import Samples

AntiAlias = Literal["fir", "butterworth", "mean", "none"]

_FINE = 20  # steps of the integration in one sample
_MARGIN = 32 * _FINE  # holds the anti-alias filter's ringing
_UNDAMPED = 0.02


@dataclass(frozen=True)
class Axis:
    """One channel of a sensor."""

    frequency_hz: float = 50.0
    damping: float = 0.7
    gain: float = 1.0  # negative if it is wired in reverse, and 0 if it is dead
    offset_gal: float = 0.0
    noise_gal: float = 0.0


HEALTHY = Axis(noise_gal=0.004)


class DriveStep(NamedTuple):
    """A change of the current in the calibration coil."""

    time_s: float  # from the test's beginning
    gal: float
    is_damped: bool = True


SQUARE = (DriveStep(0, 120), DriveStep(2, -120), DriveStep(4, -120), DriveStep(6, 120))
FBA = (
    DriveStep(0, 250),
    DriveStep(1.5, -250),
    DriveStep(3, 250),
    DriveStep(4.5, -250, is_damped=False),
)
PULSE = (DriveStep(0, 100), DriveStep(2, -100))


def functional_test(
    axes: Sequence[Axis],
    rate: float,
    steps: Sequence[DriveStep] = SQUARE,
    pre_event_s: float = 2.0,
    seed: int = 0,
    anti_alias: AntiAlias = "fir",
) -> Samples:
    """Return a row of gal for each axis. The steps fall anywhere between samples."""
    random = np.random.default_rng(seed)
    times = np.arange(round(math.ceil(pre_event_s + steps[-1].time_s + 3) * rate), dtype=float)
    begins = pre_event_s * rate + random.uniform()
    rows = np.zeros((len(axes), len(times)))
    for row, axis in zip(rows, axes, strict=True):
        for is_damped in {step.is_damped for step in steps}:
            damping = axis.damping if is_damped else _UNDAMPED
            curve = _step_response(axis.frequency_hz / rate, damping, anti_alias)
            at = (np.arange(len(curve)) - _MARGIN) / _FINE
            for step in (step for step in steps if step.is_damped == is_damped):
                row += step.gal * np.interp(times - begins - step.time_s * rate, at, curve)
    return _output(rows, axes, random)


def sensed(ground: Samples, axes: Sequence[Axis], rate: float, seed: int = 0) -> Samples:
    """Return the ground's acceleration, a row of gal for each axis, as those axes record it."""
    count = ground.shape[1]
    ratios = np.fft.rfftfreq(2 * count, 1 / rate) / [[axis.frequency_hz] for axis in axes]
    response = 1 / (1 - ratios**2 + 2j * ratios * [[axis.damping] for axis in axes])
    rows = np.fft.irfft(np.fft.rfft(ground, 2 * count) * response)[:, :count]
    return _output(rows, axes, np.random.default_rng(seed))


def _output(rows: Samples, axes: Sequence[Axis], random: np.random.Generator) -> Samples:
    return np.array(
        [
            axis.gain * row + random.normal(axis.offset_gal, axis.noise_gal, len(row))
            for row, axis in zip(rows, axes, strict=True)
        ]
    )


def _step_response(cycles_a_sample: float, damping: float, anti_alias: AntiAlias) -> Samples:
    """Integrate the mass's equation of motion in fine steps, and filter the result."""
    w = 2 * np.pi * cycles_a_sample / _FINE
    slope = np.array([[0, 1], [-w * w, -2 * damping * w]])
    # One step of Runge and Kutta's fourth-order method, for a linear equation.
    advance = np.sum([np.linalg.matrix_power(slope, n) / math.factorial(n) for n in range(5)], 0)
    states = np.array([[-1.0], [0.0]])  # from where the mass will come to rest
    while states.shape[1] < 2**13:
        states, advance = np.hstack([states, advance @ states]), advance @ advance
    changes = np.r_[np.zeros(_MARGIN), np.diff(states[0], prepend=-1, append=0)]
    count = 2**13 + 2**11
    response = _anti_alias(np.fft.rfftfreq(count) * _FINE, anti_alias)
    return np.cumsum(np.fft.irfft(np.fft.rfft(changes, count) * response, count))


def _anti_alias(cycles: Samples, kind: AntiAlias) -> np.ndarray:
    """Return a filter's response at frequencies in cycles a sample."""
    if kind == "fir":  # flat to 80 % of the Nyquist frequency, with no delay
        return np.asarray(np.cos(np.pi / 2 * np.clip((cycles - 0.4) / 0.1, 0, 1)) ** 2)
    if kind == "butterworth":  # analog, of six poles
        poles = np.exp(1j * np.pi * (2 * np.arange(6) + 7) / 12)
        return np.asarray(1 / (1j * cycles[:, None] / 0.4 - poles).prod(axis=1))
    return np.sinc(cycles) if kind == "mean" else np.ones(len(cycles))
