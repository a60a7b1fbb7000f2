"""What a map is drawn from. Lengths are in points, from the top left corner."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from labsync.products.geography.outlines import Points

Align = Literal["left", "center", "right"]

INK, ACCENT, GREY, WHITE = "#16324f", "#c2410c", "#55616e", "#ffffff"

# In ems of DejaVu Sans, which papers use. A browser's faces are narrower.
_WIDTHS = {
    **dict.fromkeys("iíljIÍJ.,:;'| ·", 0.31),
    **dict.fromkeys("frt()-/", 0.4),
    **dict.fromkeys("cszxvykL°", 0.55),
    **dict.fromkeys("mwMW…", 0.93),
}


class Rect(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def centre(self) -> tuple[float, float]:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def corners(self) -> Points:
        left, top, right, bottom = self
        return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])

    def grown(self, by: float) -> "Rect":
        return Rect(self.left - by, self.top - by, self.right + by, self.bottom + by)

    def holds(self, x: float, y: float) -> bool:
        return self.left <= x <= self.right and self.top <= y <= self.bottom


def around(x: float, y: float, width: float, height: float) -> Rect:
    return Rect(x - width / 2, y - height / 2, x + width / 2, y + height / 2)


class Shape(NamedTuple):
    """Lines or areas of one style. If it has a fill, its outlines are closed."""

    outlines: Sequence[Points]
    fill: str | None = None
    stroke: str | None = None
    weight: float = 0.5
    dashes: tuple[float, ...] = ()


class Text(NamedTuple):
    """A label. `y` is the middle of a capital letter."""

    x: float
    y: float
    words: str
    size: float
    colour: str = INK
    bold: bool = False
    align: Align = "center"
    halo: bool = False

    @property
    def baseline(self) -> float:
        return self.y + 0.36 * self.size

    @property
    def width(self) -> float:
        return _ems(self.words) * self.size * (1.12 if self.bold else 1)


@lru_cache(maxsize=4096)
def _ems(words: str) -> float:
    return sum(_WIDTHS.get(letter, 0.7 if letter.isupper() else 0.63) for letter in words)


class Tile(NamedTuple):
    """A picture from a tile server. Only the site draws these."""

    address: str
    rect: Rect


class Hyperlink(NamedTuple):
    parts: Sequence[Shape | Text]
    tip: str
    address: str


Item = Shape | Text | Tile | Hyperlink


class Layer(NamedTuple):
    rect: Rect  # nothing shows outside it
    items: list[Item]
