"""Instrumental intensity, and the one scale on which it is shown."""

import math
from typing import NamedTuple

from fieldd.common.language import Phrase

RELATION = Phrase("Worden and others (2012)")


class Level(NamedTuple):
    degree: int
    numeral: str
    colour: str
    shaking: Phrase  # as people perceive it


# The colours are those that readers know from the USGS's ShakeMap.
LEVELS = (
    Level(1, "I", "#ffffff", Phrase("not felt")),
    Level(2, "II", "#bfccff", Phrase("very weak")),
    Level(3, "III", "#a0e6ff", Phrase("weak")),
    Level(4, "IV", "#80ffff", Phrase("light")),
    Level(5, "V", "#7aff93", Phrase("moderate")),
    Level(6, "VI", "#ffff00", Phrase("strong")),
    Level(7, "VII", "#ffc800", Phrase("very strong")),
    Level(8, "VIII", "#ff9100", Phrase("severe")),
    Level(9, "IX", "#ff0000", Phrase("violent")),
    Level(10, "X", "#c80000", Phrase("extreme")),
)


def instrumental_intensity(pga_gal: float, pgv_cm_s: float | None = None) -> float:
    """Estimate Modified Mercalli intensity by the relations of Worden and others (2012).

    It follows acceleration below V and velocity above VII, and is blended between them.
    """
    a = math.log10(max(pga_gal, 1e-9))
    degree = 1.78 + 1.55 * a if a <= 1.57 else -1.60 + 3.70 * a
    if pgv_cm_s is not None:
        v = math.log10(max(pgv_cm_s, 1e-9))
        by_velocity = 3.78 + 1.47 * v if v <= 0.53 else 2.89 + 3.16 * v
        weight = min(max((degree - 5) / 2, 0), 1)
        degree = (1 - weight) * degree + weight * by_velocity
    return min(max(degree, 1.0), 10.0)


def level(intensity: float) -> Level:
    return LEVELS[min(max(math.floor(intensity + 0.5), 1), len(LEVELS)) - 1]


def colour(intensity: float) -> str:
    return level(intensity).colour
