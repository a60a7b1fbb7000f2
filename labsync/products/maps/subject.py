"""What a map shows, apart from where things fall on the page."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from labsync.products.geography.outlines import Points
from labsync.products.maps.frame import Place
from labsync.products.maps.scene import ACCENT, INK, WHITE, Shape, Text

Form = Literal["disc", "triangle", "cross", "star", "dot"]


def _polygon(corners: int, *radii: float) -> Points:
    angles = np.arange(corners) * 2 * math.pi / corners
    reaches = np.resize(radii, corners)
    return np.column_stack([reaches * np.sin(angles), -reaches * np.cos(angles)])


_ARM = np.array([(-0.33, 0), (-1, -0.67), (-0.67, -1)])
_OUTLINES: dict[Form, Points] = {
    "disc": _polygon(32, 1),
    "dot": _polygon(12, 1),
    "triangle": _polygon(3, 1.3),
    "star": _polygon(10, 1.15, 0.47),
    "cross": np.vstack([_ARM @ np.linalg.matrix_power([[0, 1], [-1, 0]], n) for n in range(4)]),
}


class Symbol(NamedTuple):
    form: Form
    colour: str
    radius: float
    numeral: str = ""
    is_unsure: bool = False

    def at(self, x: float, y: float) -> list[Shape | Text]:
        outline = [_OUTLINES[self.form] * self.radius + (x, y)]
        if self.form in ("star", "cross", "dot"):
            return [Shape(outline, self.colour, WHITE, 0.08 * self.radius + 0.1)]
        weight, dashes = (1.0, (1.6, 1.3)) if self.is_unsure else (min(self.radius / 6, 0.6), ())
        parts: list[Shape | Text] = [Shape(outline, self.colour, INK, weight, dashes)]
        if self.numeral:
            size = self.radius * (0.8 if len(self.numeral) > 3 else 0.94)
            parts.append(Text(x, y, self.numeral, size, ink_on(self.colour), bold=True))
        return parts

    def shrunk(self, radius: float) -> "Symbol":
        """Return the smaller symbol that is used in a crowd.

        A star keeps its size, which tells its magnitude.
        """
        radius = self.radius if self.form == "star" else min(self.radius * 0.7, radius)
        return Symbol(self.form, self.colour, radius)


EPICENTRE = Symbol("star", ACCENT, 9.5)


def ink_on(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return "#000000" if 0.3 * red + 0.59 * green + 0.11 * blue > 110 else WHITE


class Mark(NamedTuple):
    code: str
    place: Place
    symbol: Symbol
    label: str
    value: str = ""  # after the label, if there is room
    tip: str = ""
    link: str = ""
    is_framed: bool = True  # the map stretches to hold it


class Step(NamedTuple):
    """One step of a scale of colours."""

    colour: str
    inside: str
    below: str = ""


class Legend(NamedTuple):
    title: str = ""
    steps: Sequence[Step] = ()
    keys: Sequence[tuple[Symbol, str]] = ()
    notes: Sequence[str] = ()


class Subject(NamedTuple):
    marks: Sequence[Mark]  # those that matter most come first, lie on top and are labelled first
    legend: Legend
    epicentre: Place | None = None
