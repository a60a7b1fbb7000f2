"""Synthetic ground motion by the stochastic method: shaped noise with a Brune source spectrum."""

import math
from dataclasses import dataclass

import numpy as np

from fieldd.record import Samples

P_KM_S, S_KM_S = 6.2, 3.6  # these speeds and the values below are assumed, as typical of the crust
_DENSITY = 2.8  # g/cm³
_STRESS_DROP_BAR = 100.0
_KAPPA_S = 0.035
_SITE_DAMPING = 0.08
_NOISE_GAL = 0.004


@dataclass(frozen=True)
class Shaking:
    """One earthquake as one site feels it."""

    magnitude: float = 5.5
    distance_km: float = 60.0  # hypocentral
    site_period_s: float | None = None  # None on rock
    seed: int = 0

    @property
    def p_travel_s(self) -> float:
        return self.distance_km / P_KM_S


def ground_motion(
    shaking: Shaking, rate: float, pre_event_s: float, duration_s: float | None = None
) -> Samples:
    """Return rows L, T and V in gal. The P wave arrives `pre_event_s` after the first sample."""
    moment = 10 ** (1.5 * shaking.magnitude + 16.05)  # dyn·cm
    corner_hz = 4.9e6 * S_KM_S * (_STRESS_DROP_BAR / moment) ** (1 / 3)
    lasts_s = 1 / corner_hz + 0.05 * shaking.distance_km + 2
    s_arrival = pre_event_s + shaking.distance_km / S_KM_S - shaking.p_travel_s
    ringing_s = 12 * (shaking.site_period_s or 0)
    count = round(rate * math.ceil(duration_s or s_arrival + 3 * lasts_s + ringing_s + 5))
    padded = 2 * count + round(rate * (s_arrival + 3 * lasts_s))  # so that nothing wraps round
    times, hz = np.arange(padded) / rate, np.arange(padded // 2 + 1) * (rate / padded)
    spectrum = _rock_spectrum(hz, moment, corner_hz, shaking.distance_km)
    random = np.random.default_rng(shaking.seed)

    def phase(arrival_s: float, length_s: float) -> Samples:
        age = np.maximum(times - arrival_s, 0) / (0.25 * length_s)
        noise = np.fft.rfft(random.standard_normal(padded) * age * np.exp(-age))
        wave = np.fft.irfft(noise / np.sqrt(np.mean(np.abs(noise) ** 2)) * spectrum, padded) * rate
        return wave * np.clip((times - arrival_s) / 0.3, 0, 1)  # the shaping is not causal

    rows = []
    for p_share, s_share, resonates in ((0.2, 1.0, True), (0.2, 1.0, True), (0.35, 0.5, False)):
        motion = p_share * phase(pre_event_s, 1.5 * lasts_s) + s_share * phase(s_arrival, lasts_s)
        if resonates and shaking.site_period_s:
            motion = np.fft.irfft(np.fft.rfft(motion) * _soil(hz * shaking.site_period_s), padded)
        rows.append(motion[:count])
    # The sensor's own noise is not shared between sites, as the earthquake's is.
    own = np.random.default_rng([shaking.seed, round(1000 * (shaking.site_period_s or 0))])
    return np.array(rows) + _NOISE_GAL * own.standard_normal((3, count))


def _rock_spectrum(hz: Samples, moment: float, corner_hz: float, distance_km: float) -> Samples:
    """Return the Fourier amplitude of one horizontal's acceleration on rock, in cm/s."""
    radiation = 0.55 * 2 * 0.707 / (4 * np.pi * _DENSITY * S_KM_S**3) * 1e-20
    source = radiation * moment * (2 * np.pi * hz) ** 2 / (1 + (hz / corner_hz) ** 2)
    spreading = 1 / distance_km if distance_km < 70 else 1 / math.sqrt(70 * distance_km)
    quality = 273 * np.maximum(hz, 0.1) ** 0.66
    lost = np.pi * hz * (distance_km / (quality * S_KM_S) + _KAPPA_S)
    return np.asarray(source * spreading * np.exp(-lost))


def _soil(ratio: Samples) -> np.ndarray:
    """Return the response of one soft layer on rock, at multiples of its first frequency."""
    phase = np.pi / 2 * ratio / (1 + 0.5j * _SITE_DAMPING)
    phase = phase.real + 1j * np.maximum(phase.imag, -50)
    return np.asarray(1 / (np.cos(phase) + 0.15j * np.sin(phase)))
