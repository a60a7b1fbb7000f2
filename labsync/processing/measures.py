"""The measures of a motion: how each is computed, and the table that declares them all.

To add a measure, write its function and add a row at the end of `MEASURES`. The stored results,
the flatfile, search, the JSON API and the record's page all follow that table.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from msgspec import Struct, defstruct
from msgspec.structs import replace

from fieldd.common.language import Phrase
from fieldd.finding import Use
from fieldd.record import GAL_PER_G, Samples
from labsync.processing.fourier import STANDARD_HZ, standard_spectrum
from labsync.processing.integration import trapezoid_sum
from labsync.processing.intensity import RuleName, intensity_by, shakemap_intensity
from labsync.processing.operations import cut, rms
from labsync.processing.spectra import GroundMotion, peak_responses
from labsync.processing.steps import Motion

BRACKET_GAL = 0.05 * GAL_PER_G  # the customary level of the bracketed duration
DISTRIBUTION_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # of the peak

_HOUSNER_PERIODS = np.linspace(0.1, 2.5, 49)  # the range that defines it; the step is chosen
_WOOD_ANDERSON_GAIN = 2080  # the instrument's measured gain, not its nominal 2800


class Peak(Struct, frozen=True):
    value: float  # signed
    time_s: float


@dataclass
class MeasureInput:
    """One corrected channel, with the values that several measures share."""

    motion: Motion
    acceleration: Samples  # gal
    dt: float  # s
    spectrum: Samples  # Fourier amplitude at STANDARD_HZ
    strongest: Samples  # the acceleration of the strongest earthquake, if there are several
    jma_intensity: float | None  # of its sensor's three components

    @cached_property
    def pga(self) -> Peak:
        return peak(self.acceleration, self.dt)

    @cached_property
    def pgv(self) -> Peak:
        return peak(self.motion.velocity, self.dt)

    @cached_property
    def energy(self) -> Samples:
        return trapezoid_sum(np.square(self.strongest), self.dt)

    @cached_property
    def housner_and_wood_anderson(self) -> tuple[float, float]:
        return _housner_and_wood_anderson(self.motion.ground)


class Measure(NamedTuple):
    """The declaration of one measure."""

    name: str  # its attribute, its JSON key and its column; never changed once released
    label: Phrase | str  # an abbreviation needs no translation
    unit: str
    use: Use  # unreliable when this use is
    compute: Callable[[MeasureInput], Any]
    kind: Any = float  # the type that `compute` returns, unless it returns None
    digits: int = 3  # significant, on pages

    @property
    def heading(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else str(self.label)

    def of(self, measures: "Measures", signed: bool = False) -> Any:
        """Return one channel's value, or None if its result is older than this measure."""
        value = getattr(measures, self.name)
        if isinstance(value, Peak):
            return value.value if signed else abs(value.value)
        return value

    def largest(self, channels: Iterable["Measures"]) -> float | None:
        """Return the largest value of any channel, which is the record's value in a search."""
        return max((value for c in channels if (value := self.of(c)) is not None), default=None)


def peak(samples: Samples, dt: float) -> Peak:
    index = int(np.argmax(np.abs(samples)))
    return Peak(float(samples[index]), round(index * dt, 6))


def zero_crossings(samples: Samples) -> int:
    return int(np.count_nonzero(np.diff(np.signbit(samples[samples != 0]))))


def arias_intensity(acceleration: Samples, dt: float) -> float:
    """Return the Arias intensity, π ÷ 2g × ∫a² dt, in cm/s."""
    return math.pi / (2 * GAL_PER_G) * _area(np.square(acceleration), dt)


def cumulative_absolute_velocity(acceleration: Samples, dt: float) -> float:
    return _area(np.abs(acceleration), dt)


def _area(samples: Samples, dt: float) -> float:
    """Return the integral by the trapezoid rule."""
    return float(samples.sum() - (samples[0] + samples[-1]) / 2) * dt


def housner_intensity(acceleration: Samples, dt: float, damping: float = 0.05) -> float:
    """Return the area under PSV from 0.1 to 2.5 s, in cm."""
    return _housner_and_wood_anderson(GroundMotion(acceleration, dt), damping)[0]


def _housner_and_wood_anderson(ground: GroundMotion, damping: float = 0.05) -> tuple[float, float]:
    """Return both, because one more oscillator in a batch costs nothing."""
    dampings = np.r_[np.full(len(_HOUSNER_PERIODS), damping), 0.7]
    sd_cm = peak_responses(ground, np.r_[_HOUSNER_PERIODS, 0.8], dampings)[0]
    area = np.trapezoid(sd_cm[:-1] * 2 * np.pi / _HOUSNER_PERIODS, _HOUSNER_PERIODS)
    return float(area), float(10 * _WOOD_ANDERSON_GAIN * sd_cm[-1])


def significant_duration(acceleration: Samples, dt: float, first: float, last: float) -> float:
    """Return the seconds in which the Arias intensity grows between two shares of its total."""
    energy = trapezoid_sum(np.square(acceleration), dt)
    return _seconds_between(energy, dt, first, last)


def _seconds_between(energy: Samples, dt: float, first: float, last: float) -> float:
    def reached(level: float) -> float:
        at = max(int(energy.searchsorted(level, "right")) - 1, 0)
        around = energy[at : at + 2]
        return at + float(np.interp(level, around, range(len(around))))

    return (reached(last * energy[-1]) - reached(first * energy[-1])) * dt


def bracketed_duration(acceleration: Samples, dt: float, level_gal: float = BRACKET_GAL) -> float:
    above = np.flatnonzero(np.abs(acceleration) >= level_gal)
    return float(above[-1] - above[0]) * dt if len(above) else 0.0


def dominant_period(spectrum: Samples, band_hz: tuple[float, float] | None = None) -> float | None:
    """Return the period at the top of a curve given at STANDARD_HZ, within a band."""
    low, high = band_hz or (0, math.inf)
    inside = np.where((low <= STANDARD_HZ) & (high >= STANDARD_HZ), np.fmax(spectrum, 0), 0)
    return float(1 / STANDARD_HZ[np.argmax(inside)]) if inside.any() else None


def distribution(acceleration: Samples, levels_gal: Sequence[float]) -> list[float]:
    """Return the share of the record in which the absolute acceleration is above each level."""
    size = np.abs(acceleration)
    return [int(np.count_nonzero(size > level)) / len(size) for level in levels_gal]


def wood_anderson_amplitude(acceleration: Samples, dt: float) -> float:
    """Return the peak, in mm, of a seismograph of 0.8 s, damping 0.7 and gain 2080."""
    return _housner_and_wood_anderson(GroundMotion(acceleration, dt))[1]


def local_magnitude(wood_anderson_mm: float, hypocentral_km: float) -> float:
    """Return the local magnitude that one horizontal channel gives.

    The attenuation is that of Hutton and Boore (1987), which was fitted in southern California.

    Parameters
    ----------
    wood_anderson_mm : float
        The peak of a simulated Wood-Anderson seismograph, in mm, as `measure` gives it.
    hypocentral_km : float
        The distance from the hypocentre to the station, in km.

    Returns
    -------
    float
        The local magnitude, ML, with no station correction.

    Raises
    ------
    ValueError
        If the amplitude or the distance is not positive.
    """
    if min(wood_anderson_mm, hypocentral_km) <= 0:
        raise ValueError(Phrase("a local magnitude needs a positive amplitude and distance"))
    attenuation = 1.110 * math.log10(hypocentral_km / 100) + 0.00189 * (hypocentral_km - 100) + 3
    return math.log10(wood_anderson_mm) + attenuation


def _distribution_of(m: MeasureInput) -> tuple[float, ...]:
    levels_gal = [level * abs(m.pga.value) for level in DISTRIBUTION_LEVELS]
    return tuple(distribution(m.acceleration, levels_gal))


# The order is that of the JSON keys and of the flatfile's last columns, so add only at the end.
# fmt: off
MEASURES = (
    Measure("pga", "PGA", "gal", "peaks", lambda m: m.pga, Peak),
    Measure("pgv", "PGV", "cm/s", "peaks", lambda m: m.pgv, Peak),
    Measure("pgd", "PGD", "cm", "displacement", lambda m: peak(m.motion.displacement, m.dt), Peak),
    Measure("rms_gal", "RMS", "gal", "durations", lambda m: rms(m.acceleration)),
    Measure("zero_crossings", Phrase("Zero crossings"), "", "durations",
            lambda m: zero_crossings(m.acceleration), int),
    Measure("arias_cm_s", "Arias", "cm/s", "durations",
            lambda m: arias_intensity(m.acceleration, m.dt)),
    Measure("cav_cm_s", "CAV", "cm/s", "durations",
            lambda m: cumulative_absolute_velocity(m.acceleration, m.dt)),
    Measure("housner_cm", "Housner", "cm", "spectra", lambda m: m.housner_and_wood_anderson[0]),
    Measure("duration_5_75_s", Phrase("Duration 5–75 %"), "s", "durations",
            lambda m: _seconds_between(m.energy, m.dt, 0.05, 0.75)),
    Measure("duration_5_95_s", Phrase("Duration 5–95 %"), "s", "durations",
            lambda m: _seconds_between(m.energy, m.dt, 0.05, 0.95)),
    Measure("bracketed_s", Phrase("Bracketed duration"), "s", "durations",
            lambda m: bracketed_duration(m.strongest, m.dt)),
    Measure("dominant_period_s", Phrase("Dominant period"), "s", "spectra",
            lambda m: dominant_period(m.spectrum, m.motion.band_hz)),
    Measure("distribution", Phrase("Share of the record above each level"), "", "durations",
            _distribution_of, tuple[float, ...]),
    Measure("intensity", Phrase("Intensity"), "", "peaks",
            lambda m: shakemap_intensity(abs(m.pgv.value)), digits=2),
    Measure("wood_anderson_mm", "Wood-Anderson", "mm", "spectra",
            lambda m: m.housner_and_wood_anderson[1]),
    Measure("jma_intensity", Phrase("JMA intensity"), "", "peaks", lambda m: m.jma_intensity,
            digits=2),
)
# fmt: on
# The measures that are one number, by name. Tables and searches take these.
SCALARS = {each.name: each for each in MEASURES if each.kind in (Peak, float, int)}

if TYPE_CHECKING:

    class Measures(Struct, frozen=True):
        pga: Peak
        pgv: Peak
        pgd: Peak

        def __getattr__(self, name: str) -> Any: ...

else:
    # One channel's values. A measure that a stored result lacks is read as None.
    Measures = defstruct(
        "Measures",
        [(each.name, each.kind | None, None) for each in MEASURES]
        + [("durations_within_s", tuple[float, float] | None, None)],
        module=__name__,
        frozen=True,
    )


def measure(
    motion: Motion,
    spectrum: Samples | None = None,
    durations_within_s: tuple[float, float] | None = None,
    jma_intensity: float | None = None,
) -> Measures:
    """Compute every measure of one corrected channel.

    Parameters
    ----------
    motion : Motion
        The corrected motion, in gal, cm/s and cm.
    spectrum : ndarray, optional
        Its smoothed Fourier amplitude in cm/s, as `analyse` stores it. Computed if not given.
    durations_within_s : (float, float), optional
        The part of the record in which the three durations are measured, in seconds from its
        start. Give it for a record that holds several earthquakes.
    jma_intensity : float, optional
        The JMA intensity of its sensor, which one channel cannot give. `analyse` computes it.

    Returns
    -------
    Measures
        An attribute for each measure. `pga` (gal), `pgv` (cm/s) and `pgd` (cm) each have a signed
        `value` and its `time_s`. `zero_crossings` is a count, `intensity` is Modified Mercalli
        by ShakeMap's rule with no term for the magnitude, `jma_intensity` is as given,
        and `distribution` is the share of the record above 0.1, 0.2 … 0.9 of its PGA. The other
        names end in their unit: `rms_gal`, `arias_cm_s`, `cav_cm_s`, `housner_cm`,
        `duration_5_75_s`, `duration_5_95_s`, `bracketed_s`, `wood_anderson_mm` and
        `dominant_period_s`, which is None if the spectrum is zero throughout the filter's band.
    """
    a, dt = motion.acceleration, motion.dt
    spectrum = standard_spectrum(a, dt) if spectrum is None else spectrum
    strongest = cut(a, dt, *durations_within_s) if durations_within_s else a
    given = MeasureInput(motion, a, dt, spectrum, strongest, jma_intensity)
    values = {each.name: each.compute(given) for each in MEASURES}
    values["durations_within_s"] = durations_within_s
    return Measures(**values)


def rated(measures: Measures, rule: RuleName, magnitude: float | None) -> Measures:
    """Return a channel's measures with `intensity` by a lab's rule. It is None if unknown."""
    pga, pgv = abs(measures.pga.value), abs(measures.pgv.value)
    found = intensity_by(rule, pga, pgv, magnitude, measures.jma_intensity)
    return replace(measures, intensity=None if found.is_rough else found.value)
