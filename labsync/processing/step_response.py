"""A sensor's natural frequency and damping, from its response to the steps of a test.

The recorder's anti-alias filter is unknown. Without one, the samples lie on the oscillator's own
curve. With one, of any phase, the amplitude spectrum is the oscillator's below the filter's corner.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from fieldd.record import Samples

# All chosen. Frequencies are in cycles a sample, and times in samples.
FLAT_TO = 0.32  # anti-alias filters are flat up to here, and no higher frequency is reported
_BEFORE_S, _AFTER_S, _APART_S = 0.15, 0.6, 0.2  # around a step; between two
_MOST_STEPS = 4
_MODEL_ERROR = 0.001  # of the step: no sensor is an oscillator more exactly than this
_WORST_FIT = 0.004  # of the step, RMS
_PLAIN = 0.0006  # of the step: with less noise, a curve that fits is no coincidence
_FILTER_ERROR = 6.0  # a curve fitted to filtered samples errs by this × (frequency × damping)²
_MOST_ERROR = np.array([0.05, 0.15])  # of frequency and damping
_UNDAMPED = 0.1  # an FBA's test also has a step with the damping switched off
_FREQUENCIES, _DAMPINGS = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid(np.geomspace(0.01, 0.8, 60), [0.02, 0.1, 0.3, 0.7, 1.5])
)


class Oscillator(NamedTuple):
    """What a test's steps show. What they do not is None."""

    frequency_hz: float | None = None
    damping: float | None = None
    bandwidth_hz: float | None = None


class _Fit(NamedTuple):
    logs: Samples  # of the frequency and the damping
    errors: Samples  # their standard errors
    residuals: Samples  # in steps
    doubt: Samples | float = 0.0  # how far the models that fit lie from `logs`

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


def oscillator_of(gal: Samples, slow: Samples, rate: float, noise_gal: float) -> Oscillator:
    """Fit the steps of a pulse, until the values are certain. `slow` is the pulse, smoothed."""
    fits: list[_Fit] = []
    for step, noise in _steps(gal, slow, rate, noise_gal):
        if not (fit := _fit(step, noise)):
            break
        if not fits or fit.logs[1] - fits[0].logs[1] > 1 + 3 * fits[0].errors[1]:
            fits, bandwidth = [fit], _bandwidth(*np.exp(fit.logs)) * rate if noise < 0.02 else None
        elif (np.abs(fit.logs - fits[0].logs) < 0.1 + 3 * (fit.errors + fits[0].errors)).all():
            fits.append(fit)
        weights = np.array([each.errors**-2 for each in fits])
        frequency, damping = np.exp(np.average([each.logs for each in fits], 0, weights))
        doubt = sum(each.doubt for each in fits) / len(fits)
        error = (doubt + 2 * weights.sum(axis=0) ** -0.5) / _MOST_ERROR
        if frequency > 1.5 * FLAT_TO or ((error < 0.4).all() and damping > _UNDAMPED):
            break
    if not fits:
        return Oscillator()
    # An overdamped sensor has two corners, and both must be seen.
    corner = frequency * max(damping + max(damping**2 - 1, 0) ** 0.5, 1)
    if corner > FLAT_TO or error[0] > 1:
        return Oscillator(bandwidth_hz=bandwidth)
    return Oscillator(frequency * rate, damping if error[1] <= 1 else None, bandwidth)


def _bandwidth(frequency: float, damping: float) -> float:
    bend = 1 - 2 * damping**2
    return float(min(frequency * np.sqrt(bend + np.hypot(bend, 1)), FLAT_TO))


def _steps(
    gal: Samples, slow: Samples, rate: float, noise_gal: float
) -> Iterator[tuple[Samples, float]]:
    """Yield each step that begins at rest, scaled to go from 0 to 1, and its noise."""
    slope = np.abs(np.gradient(slow))
    edges = scipy.signal.find_peaks(slope, 0.4 * slope.max(), distance=max(_APART_S * rate, 1))[0]
    before = max(round(_BEFORE_S * rate), 12)
    for edge, following in list(pairwise([*edges, len(gal) + before]))[:_MOST_STEPS]:
        end = min(edge + max(round(_AFTER_S * rate), 40), following - before // 2)
        part = gal[max(edge - before, 0) : end]
        if (lead := min(edge, before) // 2) < 2 or end - edge < 12:
            continue
        part, tail = part - part[:lead].mean(), (end - edge) // 2
        height = float(np.average(part[-tail:], weights=np.hanning(tail)))
        is_at_rest = part[:lead].std() < 2 * noise_gal + 0.02 * abs(height)
        if is_at_rest and abs(height) > max(0.25 * np.abs(part).max(), 5 * noise_gal):
            yield part / height, noise_gal / abs(height)


def _fit(step: Samples, noise: float) -> _Fit | None:
    """Fit a step by every model. Where the noise leaves several possible, take their middle."""
    filtered = _fit_spectrum(step, noise)
    edge = int(np.argmax(step > 0.5))
    possible, roughness = [], 0.0
    for width in (0.05, 1):  # a converter takes an instant, or averages from sample to sample
        curve = _fit_curve(step, noise, filtered.logs, width)
        # A wrong curve misses a few samples at the edge, up and down in turn. Traffic does not.
        bends = np.diff(curve.residuals, 2) / 6**0.5
        roughness = max(1.5 * float(np.median(np.abs(bends))), _MODEL_ERROR / 2)
        is_close = curve.misfit < np.hypot(2 * noise, _MODEL_ERROR)
        if is_close and np.mean(bends[max(edge - 5, 0) : edge + 3] ** 2) < 4 * roughness**2:
            possible.append(curve)
    if possible and roughness < _PLAIN:
        most = min(np.sum(fit.residuals**2) for fit in possible) + (3 * noise) ** 2
        return _middle([fit for fit in possible if np.sum(fit.residuals**2) <= most])
    found = []
    if possible:  # they are surer in noise, and an unseen filter hardly changes a slow sensor's
        curves = _middle(possible)
        found.append(curves._replace(doubt=_FILTER_ERROR * np.exp(2 * curves.logs.sum())))
    if filtered.misfit < np.hypot(2 * noise, _WORST_FIT):
        found.append(_middle([*possible, filtered]))
    return min(found, key=lambda fit: np.max((fit.doubt + fit.errors) / _MOST_ERROR), default=None)


def _middle(fits: Sequence[_Fit]) -> _Fit:
    logs, errors = np.array([f.logs for f in fits]), np.array([f.errors for f in fits])
    # Noise alone sets the fits somewhat apart, and the errors count that already.
    doubt = np.sqrt(np.maximum(np.ptp(logs, axis=0) ** 2 - np.ptp(errors**2, axis=0), 0)) / 2
    middle = (logs.max(axis=0) + logs.min(axis=0)) / 2
    return _Fit(middle, (errors.max(axis=0) + errors.min(axis=0)) / 2, fits[0].residuals, doubt)


def _fit_spectrum(step: Samples, noise: float) -> _Fit:
    # A falling exponential ends a ringing that outlasts the window, and only shifts the poles.
    times = np.arange(len(step) - 1) - float(np.argmax(step > 0.5))
    decay = 5 / times[-1].clip(5)
    cycles = np.fft.rfftfreq(len(times))
    s = decay + 2j * np.pi * cycles[cycles <= FLAT_TO]
    fading = np.exp(-decay * times)
    seen = np.abs(np.fft.rfft(np.diff(step) * fading)[: len(s)] / (1 - np.exp(-s)))
    gain = float(np.sqrt(np.sum(fading**2) / 2))  # of the noise, in each value
    # The longest periods show only the step's height, and would outweigh the rest.
    weights = np.minimum(np.abs(s) / 0.3, 1) / gain

    def residuals(frequency: Samples, damping: Samples) -> Samples:
        w = 2 * np.pi * frequency
        model = np.abs(w * w / (s * s + 2 * damping * w * s + w * w) / s) * weights
        scale = (model @ (seen * weights)) / (model * model).sum(axis=-1)
        return np.asarray(model * scale[..., None] - seen * weights)

    best = (residuals(_FREQUENCIES, _DAMPINGS) ** 2).sum(axis=1).argmin()
    start = np.log([_FREQUENCIES[best, 0], _DAMPINGS[best, 0]])
    return _solve(lambda p: residuals(*_bounded(p)), start.tolist(), noise * 1.5)


def _fit_curve(step: Samples, noise: float, logs: Samples, width: float) -> _Fit:
    """Fit each sample as the curve's mean over so many samples' time."""
    times = np.arange(len(step)) + np.array([[-width], [width]]) / 2

    def residuals(p: Samples) -> Samples:
        frequency, damping = _bounded(p)
        w, root = 2 * np.pi * frequency, np.sqrt(complex(damping**2 - 1 or 1e-9))
        age = w * np.maximum(times - p[2], 0)
        slow, fast = np.exp((root - damping) * age), np.exp((-root - damping) * age)
        # The integral of the response to a step, but for a constant.
        area = age + (damping * (slow + fast) + (damping**2 - 0.5) * (slow - fast) / root).real
        return np.asarray(p[3] * (area[1] - area[0]) / (w * width) + p[4] - step)

    half = int(np.argmax(step > 0.5))
    crossing = half - (step[half] - 0.5) / (step[half] - step[half - 1])
    frequency, damping = _bounded(logs)
    begins = crossing - (1 + 0.7 * damping) / (2 * np.pi * frequency)
    return _solve(residuals, [*logs, begins, 1, 0], noise)


def _bounded(logs: Samples) -> Samples:
    return np.asarray(np.exp(np.clip(logs[:2], -7, 3)))


def _solve(residuals: Callable[[Samples], Samples], start: Sequence[float], noise: float) -> _Fit:
    found, covariance, details, *_ = scipy.optimize.leastsq(
        residuals, start, full_output=True, ftol=1e-4, xtol=1e-5, maxfev=120
    )
    misfit = float(np.sqrt(np.mean(details["fvec"] ** 2)))
    spread = np.full(2, 1e6) if covariance is None else np.sqrt(np.abs(np.diag(covariance)[:2]))
    errors = np.nan_to_num(spread * max(misfit, noise, _MODEL_ERROR), nan=1e6).clip(1e-6, 1e6)
    return _Fit(np.log(_bounded(found)), errors, details["fvec"])
