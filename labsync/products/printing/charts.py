"""Small charts, for pages that are made by the thousand.

Matplotlib takes most of a second for a page of seven axes, nearly all of it to lay out their ticks.
These charts have fixed places, so they go straight to the PDF.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import IdentityTransform
from numpy.typing import ArrayLike

from fieldd.record import Samples
from labsync.products.printing.paper import HEIGHT, PrintedPage, width_of

_GRID, _SHADE = "#d9dee4", "#e5e7ea"
_TICK_SIZE = 7
_LEADS = {"left": 0.0, "center": 0.5, "right": 1.0}


class _Strokes(Artist):
    """Lines and words, in points from the bottom left corner of a PDF's page."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[Path, str, float, Sequence[float] | None]] = []
        self.words: list[tuple[float, float, str, float, Any, str]] = []
        self.zorder = 2  # over the boxes

    def draw(self, renderer: RendererBase) -> None:
        pen = renderer.new_gc()
        for path, colour, weight, dashes in self.lines:
            pen.set_foreground(colour)
            pen.set_linewidth(weight)
            pen.set_dashes(0, dashes)
            renderer.draw_path(pen, path, IdentityTransform())
        for x, y, text, size, weight, colour in self.words:
            pen.set_foreground(colour)
            renderer.draw_text(pen, x, y, text, _font(size, weight), 0)
        pen.restore()


@cache
def _font(size: float, weight: str) -> FontProperties:
    return FontProperties(size=size, weight=weight)


class ChartPage(PrintedPage):
    """A page with plain, level text and with lines."""

    def __init__(self) -> None:
        super().__init__()
        self.figure.add_artist(strokes := _Strokes())
        self._strokes = strokes

    def legend(self, x: float, keys: Sequence[tuple[str, str, bool]]) -> None:
        """Name curves in a row of its own. Each key is a label, a colour, and whether dashed."""
        self.y += 12
        for label, colour, is_dashed in keys:
            self.line([x, x + 14], [self.y - 2.5] * 2, colour, 1, is_dashed)
            self.text(x + 18, self.y, label, _TICK_SIZE)
            x += 26 + width_of(label, _TICK_SIZE)

    def text(self, x: float, baseline: float, text: str, size: float, **style: Any) -> None:
        weight, colour = style.get("weight", "normal"), style.get("color", "black")
        x -= _LEADS[style.get("ha", "left")] * width_of(text, size, weight == "bold")
        self._strokes.words.append((x, HEIGHT - baseline, text, size, weight, colour))

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, weight: float, is_dashed: bool = False
    ) -> None:
        """Draw a line through points. It has a gap at any that is not a number."""
        # A tenth of a point is finer than print, and makes the file much smaller.
        points = np.column_stack([x, HEIGHT - np.asarray(y)]).round(1)
        self._strokes.lines.append((Path(points), colour, weight, (4, 2) if is_dashed else None))


class ChartAxis(NamedTuple):
    low: float
    high: float
    is_log: bool = False

    def share(self, values: ArrayLike) -> Samples:
        """Return how far along the axis each value lies: 0 at its low end, 1 at its high end."""
        scaled = np.r_[self.low, self.high, values]
        if self.is_log:
            scaled = np.log(np.maximum(scaled, self.low / 1e3))
        shares: Samples = (scaled[2:] - scaled[0]) / (scaled[1] - scaled[0])
        return shares

    def ticks(self, most: int) -> Iterator[tuple[float, str]]:
        """Yield each tick's share of the axis, and its label. A minor tick has none."""
        if self.is_log:
            decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            named = {m * 10.0**d: m == 1 for d in decades for m in range(1, 10)}
        else:
            even = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
            named = dict.fromkeys(even, True)
        for (value, is_named), share in zip(named.items(), self.share(list(named)), strict=True):
            if -1e-9 <= share <= 1 + 1e-9:
                yield share, f"{round(value, 12) + 0:g}".replace("-", "−") * is_named


class Chart:
    """A frame with a grid and ticks, in a rectangle given by its left, top, width and height."""

    def __init__(
        self,
        page: ChartPage,
        place: tuple[float, float, float, float],
        x: ChartAxis,
        y: ChartAxis,
        x_label: str = "",
    ) -> None:
        self._page, self._x, self._y = page, x, y
        self._left, self._top, self._width, self._height = place
        left, top = self._left, self._top
        right, bottom = left + self._width, top + self._height
        for share, label in x.ticks(10):
            at = left + share * self._width
            page.line([at, at], [bottom, bottom + (3 if label else 1.6)], "black", 0.5)
            if label:
                page.line([at, at], [top, bottom], _GRID, 0.4)
            if label and x_label:
                page.text(at, bottom + 10.5, label, _TICK_SIZE, ha="center")
        for share, label in y.ticks(5):
            at = bottom - share * self._height
            page.line([left - (3 if label else 1.6), left], [at, at], "black", 0.5)
            if label:
                page.line([left, right], [at, at], _GRID, 0.4)
                page.text(left - 4.5, at + 2.5, label, _TICK_SIZE, ha="right")
        page.line([left, right, right, left, left], [top, top, bottom, bottom, top], "black", 0.6)
        if x_label:
            page.text((left + right) / 2, bottom + 20, x_label, 7.5, ha="center")

    def title(self, text: str, colour: str = "black", side: str = "left") -> None:
        x = self._left + _LEADS[side] * self._width
        self._page.text(x, self._top - 4, text, 8, ha=side, color=colour)

    def curve(
        self, x: ArrayLike, y: ArrayLike, colour: str, weight: float = 0.9, is_dashed: bool = False
    ) -> None:
        """Draw the parts of a curve that lie inside the frame. Its points must be close."""
        along, up = self._x.share(x), self._y.share(y)
        is_inside = np.r_[False, abs(up - 0.5) <= 0.5, False]
        is_near = is_inside[:-2] | is_inside[1:-1] | is_inside[2:]
        along[~is_near | (abs(along - 0.5) > 0.5 + 1e-9)] = np.nan
        self._page.line(*self._at(along, up), colour, weight, is_dashed)

    def ring(self, x: float, y: float, colour: str) -> None:
        across, down = self._at(self._x.share(x), self._y.share(y))
        turn = np.linspace(0, 2 * np.pi, 17)
        self._page.line(across + 3.5 * np.cos(turn), down + 3.5 * np.sin(turn), colour, 1.1)

    def shade_outside(self, low: float, high: float) -> None:
        first, last = np.clip(self._x.share([low, high]), 0, 1) * self._width
        for start, end in ((0, first), (last, self._width)):
            if start < end:
                self._page.box(self._left + start, self._top, end - start, self._height, _SHADE)

    def _at(self, along: Samples, up: Samples) -> tuple[Samples, Samples]:
        return self._left + along * self._width, self._top + (1 - np.clip(up, 0, 1)) * self._height
