"""Instrumental intensity: the rules that a lab can choose from, and the scales that show it."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy

from fieldd.common.language import Phrase, tr
from fieldd.record import Samples

RuleName = Literal["shakemap", "jma", "blend"]

_JMA_SECONDS = 0.3
_JMA_HIGH_CUT = (0.000155, 0.00134, 0.009664, 0.0557, 0.241, 0.694, 1)  # powers of (f ÷ 10 Hz)²
_TINY = 1e-9  # stands for a peak of zero, which has no logarithm


class Level(NamedTuple):
    degree: int  # from 1 to 10 on either scale
    numeral: str
    colour: str
    shaking: Phrase  # as people perceive it
    lowest: float  # the intensity at which it begins


# The colours are those that readers know from the USGS's ShakeMap.
LEVELS = (
    Level(1, "I", "#ffffff", Phrase("not felt"), -math.inf),
    Level(2, "II", "#bfccff", Phrase("very weak"), 1.5),
    Level(3, "III", "#a0e6ff", Phrase("weak"), 2.5),
    Level(4, "IV", "#80ffff", Phrase("light"), 3.5),
    Level(5, "V", "#7aff93", Phrase("moderate"), 4.5),
    Level(6, "VI", "#ffff00", Phrase("strong"), 5.5),
    Level(7, "VII", "#ffc800", Phrase("very strong"), 6.5),
    Level(8, "VIII", "#ff9100", Phrase("severe"), 7.5),
    Level(9, "IX", "#ff0000", Phrase("violent"), 8.5),
    Level(10, "X", "#c80000", Phrase("extreme"), 9.5),
)
# The JMA's ten classes stand for about the same shaking, so they share those colours and words.
_JMA_CLASSES = {"0": -math.inf, "1": 0.5, "2": 1.5, "3": 2.5, "4": 3.5}
_JMA_CLASSES |= {"5−": 4.5, "5+": 5.0, "6−": 5.5, "6+": 6.0, "7": 6.5}
_JMA_LEVELS = tuple(
    like._replace(numeral=numeral, lowest=lowest)
    for like, (numeral, lowest) in zip(LEVELS, _JMA_CLASSES.items(), strict=True)
)


class Rule(NamedTuple):
    """One way to tell the intensity, with the words that name it to readers."""

    abbreviation: str
    title: Phrase  # for a legend or a heading
    method: Phrase  # whole sentences, for a note
    levels: tuple[Level, ...]


RULES: dict[RuleName, Rule] = {
    "shakemap": Rule(
        "MMI",
        Phrase("Modified Mercalli intensity, by ShakeMap's rule"),
        Phrase(
            "Intensity is Modified Mercalli, by ShakeMap's rule: it is estimated from the peak "
            "velocity and the magnitude with the relation of Worden and others (2012), which was "
            "fitted in California."
        ),
        LEVELS,
    ),
    "jma": Rule(
        "JMA",
        Phrase("Intensity on the JMA scale"),
        Phrase(
            "Intensity is on the scale of the Japan Meteorological Agency (JMA), from 0 to 7, and "
            "is computed from the three components."
        ),
        _JMA_LEVELS,
    ),
    "blend": Rule(
        "MMI",
        Phrase("Modified Mercalli intensity, from acceleration and velocity"),
        Phrase(
            "Intensity is Modified Mercalli, estimated from the peak acceleration below V and the "
            "peak velocity above VII with the relations of Worden and others (2012). They were "
            "fitted in California, and can understate long, slow shaking on soft ground."
        ),
        LEVELS,
    ),
}


class Intensity(NamedTuple):
    value: float
    rule: RuleName = "shakemap"
    is_rough: bool = False  # what its rule needs is missing, so it is estimated from the peaks


def intensity_by(
    rule: RuleName,
    pga_gal: float,
    pgv_cm_s: float | None = None,
    magnitude: float | None = None,
    jma: float | None = None,
) -> Intensity:
    """Return the intensity of a motion with these horizontal peaks, and this JMA intensity."""
    if rule == "jma":
        value = _jma_from_peaks(pga_gal, pgv_cm_s) if jma is None else jma
        return Intensity(value, rule, is_rough=jma is None)
    if rule == "shakemap" and pgv_cm_s is not None:
        return Intensity(shakemap_intensity(pgv_cm_s, magnitude), rule)
    return Intensity(instrumental_intensity(pga_gal, pgv_cm_s), rule, is_rough=pgv_cm_s is None)


def level(intensity: Intensity) -> Level:
    levels = RULES[intensity.rule].levels
    return levels[bisect_right(levels, intensity.value, key=lambda each: each.lowest) - 1]


def rule_of(intensities: Iterable[Intensity | None]) -> Rule | None:
    """Return the rule that gave some intensities, or None if there are none."""
    return next((RULES[each.rule] for each in intensities if each), None)


def method_of(rule: RuleName, shown: Iterable[Intensity | None] = ()) -> str:
    """Return the sentences that tell a reader how the intensities shown were found."""
    words = str(RULES[rule].method)
    if rule == "jma" and (count := sum(each.is_rough for each in shown if each)):
        words += " " + tr(
            "Some values ({count}) are only estimated from the peaks, because the record has not "
            "come, lacks three reliable components, or has yet to be processed again.",
            count=count,
        )
    return words


def colour(intensity: Intensity) -> str:
    return level(intensity).colour


def shakemap_intensity(pgv_cm_s: float, magnitude: float | None = None) -> float:
    """Return the Modified Mercalli intensity that ShakeMap 4 gives a station.

    It takes the larger horizontal's PGV alone. That relation has no term for distance.
    """
    v = _log(pgv_cm_s)
    degree = 4.62 + 2.17 * v if v < -1.21 else _by_velocity(v)
    if magnitude is not None:
        degree += 0.90 - 0.18 * min(max(magnitude, 3.0), 7.3)
    return min(max(degree, 1.0), 10.0)


def instrumental_intensity(pga_gal: float, pgv_cm_s: float | None = None) -> float:
    """Return the Modified Mercalli intensity by PGA below V, by PGV above VII, blended between."""
    a = _log(pga_gal)
    degree = 1.78 + 1.55 * a if a <= 1.57 else -1.60 + 3.70 * a
    if pgv_cm_s is not None:
        weight = min(max((degree - 5) / 2, 0), 1)
        degree = (1 - weight) * degree + weight * _by_velocity(_log(pgv_cm_s))
    return min(max(degree, 1.0), 10.0)


def _by_velocity(log_pgv: float) -> float:
    return 3.78 + 1.47 * log_pgv if log_pgv < 0.53 else 2.89 + 3.16 * log_pgv


def jma_intensity(components: Sequence[Samples], dt: float) -> float | None:
    """Return the JMA's instrumental intensity, or None if the motion is too short to have one.

    `components` are three accelerations at right angles, in gal, which begin together.
    """
    count, above = min(map(len, components)), math.ceil(round(_JMA_SECONDS / dt, 6))
    if count < above:
        return None
    length = scipy.fft.next_fast_len(count, real=True)
    hz = scipy.fft.rfftfreq(length, dt)[1:]
    power = -np.expm1(-((hz / 0.5) ** 3)) / hz / np.polyval(_JMA_HIGH_CUT, (hz / 10) ** 2)
    spectra = scipy.fft.rfft([each[:count] for each in components], length)
    filtered = scipy.fft.irfft(spectra * np.sqrt(np.r_[0, power]), length)
    squared = np.partition(np.square(filtered).sum(axis=0), -above)[-above]
    return _cut_as_jma(2 * _log(math.sqrt(squared)) + 0.94)


def _jma_from_peaks(pga_gal: float, pgv_cm_s: float | None) -> float:
    """Estimate the JMA intensity. The constants are chosen to fit real records of Mexico.

    Its filter lies halfway between acceleration and velocity, so the two count alike.
    """
    if pgv_cm_s is None:
        return _cut_as_jma(2 * _log(pga_gal) + 0.6)
    return _cut_as_jma(_log(pga_gal) + _log(pgv_cm_s) + 1.4)


def _cut_as_jma(intensity: float) -> float:
    """Round to two decimals, and then drop the second."""
    return math.floor(100 * intensity + 0.5) // 10 / 10


def _log(peak: float) -> float:
    return math.log10(max(peak, _TINY))
