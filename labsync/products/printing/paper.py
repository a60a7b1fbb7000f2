"""Letter pages, written from the top down. Lengths are in points, from the top left corner."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path

from fieldd.common.language import tr
from fieldd.common.text import printable
from labsync.products.printing.figures import INK, drawing

WIDTH, HEIGHT = 612.0, 792.0
LEFT, RIGHT, TOP, BOTTOM = 42.0, 574.0, 40.0, 752.0
GREY, SHADE = "#55616e", "#f1f4f7"
ROW = 13.0

_LEADING = 1.38
_CELL_SIZE, _CELL_GAP = 8.0, 5.0


class PrintedColumn(NamedTuple):
    heading: str
    width: float
    align: Literal["left", "center", "right"] = "left"


class Chip(NamedTuple):
    """A table cell with a coloured background."""

    text: str
    colour: str


Row = Sequence[str | Chip]


@cache
def _advance(character: str, bold: bool) -> float:
    font = FontProperties(size=1, weight="bold" if bold else "normal")
    between, without = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{character}|", "||")
    )
    return float(between - without)


def width_of(text: str, size: float, bold: bool = False) -> float:
    return size * sum(_advance(character, bold) for character in text)


def fitted(text: str, room: float, size: float, bold: bool = False) -> str:
    """Return the text on one line, cut short if it does not fit."""
    text = printable(" ".join(text.split()))
    if width_of(text, size, bold) <= room:
        return text
    text = text[:300]
    while text and width_of(text + "…", size, bold) > room:
        text = text[:-1]
    return text + "…"


def wrapped(text: str, room: float, size: float, bold: bool = False, most: int = 0) -> list[str]:
    """Break text into lines that fit. With `most`, the last line shows that it is cut."""
    lines: list[str] = []
    for word in text.split():
        if lines and (len(lines) == most or width_of(f"{lines[-1]} {word}", size, bold) <= room):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return [fitted(line, room, size, bold) for line in lines]


def height_of(lines: int, size: float) -> float:
    return lines * size * _LEADING


class PrintedPage:
    """One page, filled from the top down. `y` is where the next thing goes."""

    def __init__(self) -> None:
        self.figure = Figure((WIDTH / 72, HEIGHT / 72))
        self.y = TOP

    @property
    def room(self) -> float:
        return BOTTOM - self.y

    def text(self, x: float, baseline: float, text: str, size: float, **style: Any) -> None:
        self.figure.text(x / WIDTH, 1 - baseline / HEIGHT, text, size=size, **style)

    def rule(self, y: float, weight: float = 0.5, colour: str = INK) -> None:
        ends = [LEFT / WIDTH, RIGHT / WIDTH], [1 - y / HEIGHT] * 2
        self.figure.add_artist(Line2D(*ends, color=colour, linewidth=weight))

    def box(
        self, x: float, y: float, width: float, height: float, colour: str, **style: Any
    ) -> None:
        left, bottom, wide, tall = area(x, y, width, height)
        self.figure.add_artist(Rectangle((left, bottom), wide, tall, facecolor=colour, **style))

    def paragraph(
        self, text: str, size: float, bold: bool = False, colour: str = "black", left: float = LEFT
    ) -> None:
        for line in wrapped(text, RIGHT - left, size, bold):
            weight = "bold" if bold else "normal"
            self.text(left, self.y + size, line, size, weight=weight, color=colour)
            self.y += height_of(1, size)

    def heading(self, text: str) -> None:
        self.paragraph(text, 12, bold=True, colour=INK)
        self.y += 2

    def table(self, columns: Sequence[PrintedColumn], rows: Iterable[Row]) -> None:
        """Draw a table. It takes the height ROW for each row, and for the headings."""
        self._row(columns, [column.heading for column in columns], 7, color=GREY)
        self.rule(self.y, 0.8)
        for count, row in enumerate(rows):
            if count % 2:
                self.box(LEFT, self.y, RIGHT - LEFT, ROW, SHADE)
            self._row(columns, row, _CELL_SIZE)

    def _row(self, columns: Sequence[PrintedColumn], row: Row, size: float, **style: Any) -> None:
        x = LEFT
        for (_, width, align), cell in zip(columns, row, strict=True):
            if isinstance(cell, Chip):
                edge = {"edgecolor": GREY, "linewidth": 0.3}
                self.box(x + width / 2 - 14, self.y + 1.3, 28, ROW - 2.6, cell.colour, **edge)
                ink = "white" if np.dot(to_rgb(cell.colour), (0.3, 0.6, 0.1)) < 0.35 else "black"
                bold = {"ha": "center", "weight": "bold", "color": ink}
                self.text(x + width / 2, self.y + 9.4, cell.text, size, **bold)
            elif cell:
                along = {"left": _CELL_GAP / 2, "center": width / 2, "right": width - _CELL_GAP / 2}
                shown = fitted(cell, width - _CELL_GAP, size)
                self.text(x + along[align], self.y + 9.4, shown, size, ha=align, **style)
            x += width
        self.y += ROW


class Flow:
    """Text and tables that run on over as many pages as they need."""

    def __init__(self) -> None:
        self.pages = [PrintedPage()]

    def page_with(self, room: float) -> PrintedPage:
        if self.pages[-1].room < room:
            self.pages.append(PrintedPage())
        return self.pages[-1]

    def heading(self, text: str, keep_with: float = 5 * ROW) -> None:
        page = self.page_with(34 + keep_with)
        page.y += 14 * (page.y > TOP)
        page.heading(text)

    def paragraph(self, text: str, size: float = 8, colour: str = "black") -> None:
        for line in wrapped(text, RIGHT - LEFT, size):
            self.page_with(height_of(1, size)).paragraph(line, size, colour=colour)
        self.pages[-1].y += 3

    def table(self, columns: Sequence[PrintedColumn], rows: Sequence[Row]) -> None:
        while rows:
            page = self.page_with(3 * ROW)
            most = int(page.room // ROW) - 1
            page.table(columns, rows[:most])
            rows = rows[most:]
        self.pages[-1].y += 5


def area(x: float, y: float, width: float, height: float) -> tuple[float, float, float, float]:
    """Convert a rectangle in points to the fractions by which Matplotlib places axes."""
    return x / WIDTH, 1 - (y + height) / HEIGHT, width / WIDTH, height / HEIGHT


def write_pdf(
    pages: Iterator[Figure], count: int, author: str, out: IO[bytes], title: str = ""
) -> None:
    """Write pages as a PDF, each with a numbered foot. A page is drawn only when it is needed."""
    foot = " · ".join(filter(None, (author, title)))
    with drawing(), PdfPages(out, metadata={"Author": author, "Title": title or None}) as pdf:
        for number, page in enumerate(pages, 1):
            ends = LEFT / WIDTH, RIGHT / WIDTH
            page.add_artist(Line2D(ends, [0.036] * 2, color=INK, linewidth=0.5))
            page.text(ends[0], 0.022, fitted(foot, 440, 7), size=7, color=GREY)
            place = tr("Page {number} of {count}", number=number, count=count)
            page.text(ends[1], 0.022, place, size=7, ha="right")
            pdf.savefig(page)
