"""Letter pages, written from the top down. Lengths are in points, from the top left corner."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import accumulate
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
_CELL_SIZE, _HEADING_SIZE, _CELL_GAP, _CELL_LINE = 8.0, 7.0, 5.0, 9.5
_MOST_CELL_LINES = 60  # so that any row fits on a page
_WIDEST_FIGURES = 70.0
# Any space but one that ties a number to its mark, its unit or its total.
_BREAK = re.compile(
    r"(?<![≥±])(?!(?<=\d) (?:km|gal|g|c?m/s|s|Hz|%|(?:of|de) \d+)(?!\w))(?!(?<=\d (?:of|de)) \d)"
    r" (?!\(\?\))"
)


class PrintedColumn(NamedTuple):
    heading: str
    width: float
    align: Literal["left", "center", "right"] = "left"


class Chip(NamedTuple):
    """A table cell with a coloured background."""

    text: str
    colour: str


Row = Sequence[str | Chip]
_Cells = Sequence[list[str] | Chip]  # a row, with each text broken into lines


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
    for word in filter(None, _BREAK.split(printable(" ".join(text.split())))):
        if lines and width_of(f"{lines[-1]} {word}", size, bold) <= room:
            lines[-1] += f" {word}"
        elif lines and len(lines) == most:
            return [*lines[:-1], fitted(f"{lines[-1]} {word}", room, size, bold)]
        else:
            lines += _broken(word, room, size, bold)
            if len(lines) > most > 0:
                return [*lines[: most - 1], fitted("".join(lines[most - 1 :]), room, size, bold)]
    return lines


def _broken(word: str, room: float, size: float, bold: bool) -> list[str]:
    """Break a word that is wider than a line, after a sign such as a hyphen where it has one."""
    pieces = [""]
    for part in re.split(r"(?<=[-/_,.])(?=[^\d ])|(?<= )", word):
        for bit in [part] if width_of(part, size, bold) <= room else part:
            if pieces[-1] and width_of(pieces[-1] + bit, size, bold) > room:
                pieces.append("")
            pieces[-1] += bit
    return [piece.strip() for piece in pieces]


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

    def table(self, columns: Sequence[PrintedColumn], rows: Iterable[Row], lines: int = 1) -> None:
        """Draw a table whose cells have up to so many lines. A row of one line is ROW high."""
        self._row(columns, _headings(columns, lines), _HEADING_SIZE, color=GREY)
        self.rule(self.y, 0.8)
        for count, row in enumerate(rows):
            cells = _cells(columns, row, _CELL_SIZE, lines)
            if count % 2:
                self.box(LEFT, self.y, RIGHT - LEFT, _row_height(cells), SHADE)
            self._row(columns, cells, _CELL_SIZE)

    def _row(
        self, columns: Sequence[PrintedColumn], cells: _Cells, size: float, **style: Any
    ) -> None:
        x = LEFT
        for (_, width, align), cell in zip(columns, cells, strict=True):
            if isinstance(cell, Chip):
                edge = {"edgecolor": GREY, "linewidth": 0.3}
                self.box(x + width / 2 - 14, self.y + 1.3, 28, ROW - 2.6, cell.colour, **edge)
                ink = "white" if np.dot(to_rgb(cell.colour), (0.3, 0.6, 0.1)) < 0.35 else "black"
                bold = {"ha": "center", "weight": "bold", "color": ink}
                self.text(x + width / 2, self.y + 9.4, cell.text, size, **bold)
            else:
                along = {"left": _CELL_GAP / 2, "center": width / 2, "right": width - _CELL_GAP / 2}
                for at, line in enumerate(cell):
                    baseline = self.y + 9.4 + at * _CELL_LINE
                    self.text(x + along[align], baseline, line, size, ha=align, **style)
            x += width
        self.y += _row_height(cells)


def widened(
    columns: Sequence[PrintedColumn], rows: Sequence[Row], giving: int
) -> list[PrintedColumn]:
    """Widen columns so that no code or number is broken. The column `giving` yields the room."""
    wide = []
    for at, column in enumerate(columns):
        texts = (cell for row in rows if isinstance(cell := row[at], str))
        need = max((width_of(text, _CELL_SIZE) for text in texts), default=0) + _CELL_GAP + 0.1
        wide.append(column._replace(width=max(column.width, min(need, _WIDEST_FIGURES))))
    rest = RIGHT - LEFT - sum(each.width for at, each in enumerate(wide) if at != giving)
    wide[giving] = wide[giving]._replace(width=max(rest, ROW))
    return wide


def _cells(columns: Sequence[PrintedColumn], row: Row, size: float, lines: int) -> _Cells:
    return [
        cell if isinstance(cell, Chip) else wrapped(cell, width - _CELL_GAP, size, most=lines)
        for (_, width, _), cell in zip(columns, row, strict=True)
    ]


def _headings(columns: Sequence[PrintedColumn], lines: int) -> _Cells:
    return _cells(columns, [column.heading for column in columns], _HEADING_SIZE, lines)


def _row_height(cells: _Cells) -> float:
    return ROW + _CELL_LINE * max([0, *(len(c) - 1 for c in cells if not isinstance(c, Chip))])


def table_height(columns: Sequence[PrintedColumn], rows: Iterable[Row], lines: int) -> float:
    """Return the height of a table whose cells have up to so many lines."""
    cells = (_cells(columns, row, _CELL_SIZE, lines) for row in rows)
    return sum(map(_row_height, (_headings(columns, lines), *cells)))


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
        """Draw a table whose cells wrap, with its headings again on each page."""
        head = _row_height(_headings(columns, _MOST_CELL_LINES))
        heights = [_row_height(_cells(columns, row, _CELL_SIZE, _MOST_CELL_LINES)) for row in rows]
        while rows:
            page = self.page_with(head + max(heights[0], 2 * ROW))
            most = sum(head + below <= page.room for below in accumulate(heights))
            page.table(columns, rows[:most], _MOST_CELL_LINES)
            rows, heights = rows[most:], heights[most:]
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
