"""The legend and the credits, under the panels."""

import math
from collections.abc import Iterator, Sequence

from labsync.products.maps.scene import GREY, INK, Item, Rect, Shape, Text
from labsync.products.maps.subject import Legend, Step, ink_on

_LEAST_STEP = 44
_LINE = 10.0


def draw_legend(legend: Legend, credit: str, width: float, top: float) -> tuple[list[Item], float]:
    """Return the legend's items, and the height that they take."""
    items: list[Item] = []
    y = top + 4
    if legend.title:
        items.append(Text(0, y + 5, legend.title, 7, INK, bold=True, align="left"))
        y += _LINE + 1
    if legend.steps:
        rows = math.ceil(len(legend.steps) * _LEAST_STEP / width)
        across = math.ceil(len(legend.steps) / rows)
        for first in range(0, len(legend.steps), across):
            items += _steps(legend.steps[first : first + across], width / across, y)
            y += _LINE + 2 + 8 * any(step.below for step in legend.steps)
    x = 0.0
    for symbol, words in legend.keys:
        text = Text(0, 0, words, 6.5, INK, align="left")
        if x and x + 12 + text.width > width:
            x, y = 0, y + _LINE + 1
        small = symbol._replace(radius=min(symbol.radius, 5 if symbol.form == "star" else 3.8))
        items += [*small.at(x + 5.5, y + 6), text._replace(x=x + 13, y=y + 6)]
        x += text.width + 22
    notes = Text(width, y + 6, " ".join(legend.notes), 6.5, GREY, align="right")
    shares_the_row = bool(legend.keys) and x + notes.width < width
    items += [notes] * shares_the_row
    y += (_LINE + 2) * bool(legend.keys)
    for words, size in (("" if shares_the_row else notes.words, 6.5), (credit, 5.2)):
        for line in _wrapped(words, size, width):
            items.append(Text(0, y + 0.7 * size, line, size, GREY, align="left"))
            y += 1.4 * size
    return items, y - top + 1


def _steps(steps: Sequence[Step], width: float, y: float) -> Iterator[Item]:
    for at, step in enumerate(steps):
        cell = Rect(at * width, y, (at + 1) * width, y + _LINE).grown(-0.2)
        x, middle = cell.centre
        yield Shape([cell.corners], step.colour, GREY, 0.3)
        yield Text(x, middle, step.inside, 6.5, ink_on(step.colour), bold=bool(step.below))
        yield Text(x, middle + 9.5, step.below, 6, INK)


def _wrapped(words: str, size: float, width: float) -> list[str]:
    lines: list[str] = []
    for word in words.split():
        if lines and Text(0, 0, f"{lines[-1]} {word}", size).width <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines
