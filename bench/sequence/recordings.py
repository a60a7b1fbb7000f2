"""The waveform of a record in the sequence, and which earthquake made its strongest shaking."""

import math

import numpy as np

from bench.sequence.earthquakes import (
    PRE_EVENT_S,
    TRIGGER_GAL,
    Recording,
    Sequence,
    Shaking,
    distance_km,
)
from fieldd.record import Samples
from fieldd.simulator.earthquake import S_KM_S

RATE = 100
# All assumed, as typical of an accelerograph and of the ground under it.
_NOISE_GAL, _KAPPA_S, _LAKE_HZ = 0.01, 0.04, 0.5
_SHARES = np.array([[1.0], [0.8], [0.5]])  # of the peak, on L, T and V
_P_SHARE, _FIRST_S_SHARE = 0.2, 0.6


def waveform(
    story: Sequence, recording: Recording, random: np.random.Generator
) -> tuple[Samples, str]:
    """Return rows L, T and V in gal, and the earthquake that adds the most to their peak."""
    count = RATE * math.ceil(recording.duration_s)
    times = start_s(recording) + np.arange(count) / RATE
    parts = [_motion(story, recording, each, times, random) for each in recording.shakings]
    gal = sum(parts) + _NOISE_GAL * random.standard_normal((3, count))
    peak = np.abs(gal).argmax()
    strongest = np.argmax([abs(part.flat[peak]) for part in parts])
    return gal, recording.shakings[strongest].earthquake


def start_s(recording: Recording) -> float:
    """Return the true time of the first sample, in seconds after the main shock's origin."""
    return recording.shakings[0].above_s - PRE_EVENT_S


def _motion(
    story: Sequence,
    recording: Recording,
    shaking: Shaking,
    times: Samples,
    random: np.random.Generator,
) -> Samples:
    """Return one earthquake's motion: noise with a Brune spectrum, under an envelope."""
    quake, main = story.earthquakes[shaking.earthquake], next(iter(story.earthquakes.values()))
    hz, corner_hz = np.fft.rfftfreq(len(times), 1 / RATE), 10 ** (2.3 - 0.5 * quake.magnitude)
    spectrum = hz**2 / (hz**2 + max(corner_hz, 0.2) ** 2) * np.exp(-np.pi * _KAPPA_S * hz)
    if recording.site.ringing_s:
        spectrum /= np.abs(1 - (hz / _LAKE_HZ) ** 2 + 0.3j * hz / _LAKE_HZ)
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal((3, len(times)))) * spectrum)
    s_s = (quake.time - main.time).total_seconds() + distance_km(recording.site, quake) / S_KM_S
    motion = noise * _envelope(shaking, s_s, times)
    return motion * (_SHARES * shaking.peak_gal / np.abs(motion).max(axis=1, keepdims=True))


def _envelope(shaking: Shaking, s_s: float, times: Samples) -> Samples:
    """Return a level for P, a rise from S to 1 at the peak, and a coda that decays."""
    rise = np.interp(times, [s_s, shaking.peak_s], [_FIRST_S_SHARE, 1])
    coda_s = max(shaking.below_s - shaking.peak_s, 1)
    decay = max(math.log(shaking.peak_gal / TRIGGER_GAL), 0.5) / coda_s
    level = np.where(times < s_s, _P_SHARE, rise) * np.clip((times - shaking.above_s) / 0.3, 0, 1)
    return level * np.exp(-decay * np.maximum(times - shaking.peak_s, 0))
