"""Land, water and borders, under a panel's symbols."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from labsync.products.geography import outlines
from labsync.products.geography.outlines import Kind, Points, Resolution
from labsync.products.maps.frame import Frame
from labsync.products.maps.scene import Rect, Shape, Tile

SEA, LAND = "#d5e7f3", "#f7f4ec"
_SHORE, _RIVER, _STATE, _BORDER, _LOCAL = "#7fa6c4", "#c0d9ea", "#ab9e89", "#7d7266", "#9aa7b4"

# In kilometres to a point. Chosen for legibility.
_COARSE, _FINE, _MOST_FOR_RIVERS, _MOST_FOR_STATES = 6.0, 0.5, 2.5, 9.0
_COAST_KM = 2  # more than the error of the middling outlines

_GRAIN = 0.6  # a finer step than this cannot be seen
_TILE_POINTS = 170


class Borders(NamedTuple):
    states: list[Points]
    countries: list[Points]


def borders(frame: Frame) -> Borders:
    states = _lines("states", frame) if frame.km_per_point < _MOST_FOR_STATES else []
    return Borders(states, _lines("countries", frame))


def ground(frame: Frame, borders: Borders) -> Iterator[Shape]:
    km, resolution = frame.km_per_point, _resolution(frame)
    if resolution == "h":  # an inland city is spared the reading of the largest file
        resolution = "f" if outlines.lines("gshhs", frame.box(_COAST_KM / km), "i") else "i"
    shores = outlines.shores(frame.box(margin=3), resolution)
    yield Shape([frame.rect.corners], SEA)
    for level in sorted({level for level, _ in shores}):
        rings = _projected(frame, [ring for own, ring in shores if own == level], fewest=4)
        yield Shape(rings, LAND if level % 2 else SEA, _SHORE, 0.5 if level == 1 else 0.3)
    if km < _MOST_FOR_RIVERS:
        yield Shape(_lines("rivers", frame), None, _RIVER, 0.45)
    yield Shape(borders.states, None, _STATE, 0.6 if km < _MOST_FOR_RIVERS else 0.4)
    yield Shape(borders.countries, None, _BORDER, 1.0, (4, 1.6, 1, 1.6))


def _resolution(frame: Frame) -> Resolution:
    return "l" if frame.km_per_point > _COARSE else "i" if frame.km_per_point > _FINE else "h"


def _lines(kind: Kind, frame: Frame) -> list[Points]:
    return _projected(frame, outlines.lines(kind, frame.box(margin=3), _resolution(frame)))


def local_lines(frame: Frame, lines: Sequence[Points]) -> Shape:
    return Shape(_projected(frame, lines), None, _LOCAL, 0.6)


def _projected(frame: Frame, lines: Sequence[Points], fewest: int = 2) -> list[Points]:
    """Project the lines that reach the panel, without the points that would not show."""
    if not lines:
        return []
    points = frame.project(np.vstack(lines))
    firsts = np.cumsum([0, *map(len, lines[:-1])])
    reaches = (np.minimum.reduceat(points, firsts) <= frame.rect[2:]).all(axis=1)
    reaches &= (np.maximum.reduceat(points, firsts) >= frame.rect[:2]).all(axis=1)
    kept = np.append(True, np.diff(points // _GRAIN, axis=0).any(axis=1))
    kept[firsts] = kept[firsts - 1] = True
    counts = np.add.reduceat(kept, firsts, dtype=int)
    shown, ends = points[kept], np.cumsum(counts)
    return [
        shown[ends[at] - counts[at] : ends[at]]
        for at in np.flatnonzero(reaches & (counts >= fewest))
    ]


def tiles(frame: Frame, pattern: str | None) -> Iterator[Tile]:
    if not pattern:
        return
    zoom = min(max(round(math.log2(360 * frame.scale / _TILE_POINTS)), 0), 18)
    count = 2**zoom
    side = 360 * frame.scale / count
    x, y = frame.rect.centre
    left, top = x - (frame.x + 180) * frame.scale, y - (180 - frame.y) * frame.scale
    columns, rows = (
        range(math.floor((low - start) / side), math.floor((high - start) / side) + 1)
        for start, low, high in ((left, *frame.rect[::2]), (top, *frame.rect[1::2]))
    )
    for column, row in product(columns, rows):
        if 0 <= row < count:
            address = pattern.replace("{z}", str(zoom)).replace("{y}", str(row))
            x, y = left + column * side, top + row * side
            yield Tile(address.replace("{x}", str(column % count)), Rect(x, y, x + side, y + side))
