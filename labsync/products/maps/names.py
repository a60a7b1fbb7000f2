"""The names of towns, states and countries on a panel."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from labsync.products.geography.outlines import Points
from labsync.products.geography.towns import Town, country_name, towns_within, without_suburbs
from labsync.products.maps.backdrop import Borders
from labsync.products.maps.frame import Frame
from labsync.products.maps.labels import Board, leader, room_for
from labsync.products.maps.scene import Item, Shape, Text, around
from labsync.products.maps.subject import Symbol

_TOWN, _REGION = "#4f555c", "#968872"
# All of these are chosen for legibility.
_MOST_FOR_SUBURBS, _MOST_FOR_STATES = 0.25, 3.0  # kilometres to a point
_CANDIDATES = 250
_AREA_PER_TOWN, _TOWN_SPACING = 7000, 30
_SPOTS_TRIED = 24


class PlaceNames:
    """The names on one panel.

    Towns are placed in rounds, so that the best known get room before the stations' labels.
    """

    def __init__(self, frame: Frame, board: Board) -> None:
        self._frame, self._board = frame, board
        self._all = towns_within(frame.box(), _CANDIDATES)
        self.is_close = frame.km_per_point < _MOST_FOR_SUBURBS
        shown = self._all if self.is_close else without_suburbs(self._all)
        spots = frame.locate([(town.latitude, town.longitude) for town in shown]).tolist()
        self._waiting = list(zip(shown, spots, strict=True))
        self._named: set[str] = set()
        self._spots: list[tuple[float, float]] = []

    def skip(self, name: str) -> None:
        self._named.add(name)

    def landmark(self, town: Town) -> list[Item]:
        """Name the town by which the epicentre is described, even from outside a crowd."""
        x, y = self._frame.locate([(town.latitude, town.longitude)])[0].tolist()
        if not self._frame.rect.holds(x, y) or town.name in self._named:
            return []
        name = Text(x, y, town.name, 7, _TOWN, halo=True)
        if not (label := self._board.beside(name, 2.6, 8, 12, 17, 23)):
            return []
        line = leader((x, y), label)
        return [Shape([line] * (math.dist(*line) > 13), None, _TOWN, 0.4), *self._mark(name, label)]

    def _mark(self, name: Text, label: Text) -> list[Item]:
        self._spots.append((name.x, name.y))
        self.skip(name.words)
        if not self._board.is_free(dot := around(name.x, name.y, 3, 3)):
            return [label]
        self._board.take(dot)
        return [*Symbol("dot", _TOWN, name.size * 0.23).at(name.x, name.y), label]

    def towns(self, most: int | None = None) -> list[Item]:
        """Name the best-known towns. Only if `most` is given may a station stand on them."""
        limit = most or round(math.prod(self._frame.size) / _AREA_PER_TOWN)
        items: list[Item] = []
        while self._waiting and len(self._spots) < limit:
            town, (x, y) = self._waiting.pop(0)
            room = min((math.dist((x, y), spot) for spot in self._spots), default=math.inf)
            if town.name in self._named or room < _TOWN_SPACING:
                continue
            is_large = town.fame > 250_000 or town.is_capital
            name = Text(x, y, town.name, 7 if is_large else 6, _TOWN, halo=True)
            is_covered = not self._board.is_free(around(x, y, 3, 3))
            if is_covered and not most:
                continue
            if label := self._board.beside(name, *((2.6, 8) if is_covered else (2.6,))):
                items += self._mark(name, label)
        return items

    def regions(self, borders: Borders) -> Iterator[Text]:
        """Yield the names of countries if the panel holds several, and of states if it is close."""
        if len({town.country for town in self._all}) > 1:
            style = Text(0, 0, "", 8, _REGION, bold=True)
            yield from self._name(lambda town: country_name(town.country), style, borders.countries)
        if _MOST_FOR_SUBURBS / 2 < self._frame.km_per_point < _MOST_FOR_STATES:
            lines = [*borders.states, *borders.countries]
            yield from self._name(lambda town: town.state, Text(0, 0, "", 6.2, _REGION), lines)

    def _name(
        self, region_of: Callable[[Town], str], style: Text, lines: Sequence[Points]
    ) -> Iterator[Text]:
        """Yield the names of regions.

        Borders carry no names, so each name goes among its own towns, with no border between.
        """
        points = self._frame.locate([(town.latitude, town.longitude) for town in self._all])
        steps = np.vstack([np.empty((0, 4)), *(np.hstack([li[:-1], li[1:]]) for li in lines)])
        members = defaultdict(list)
        for at, town in enumerate(self._all):
            members[region_of(town)].append(at)
        for name, own in members.items():
            text, towns = style._replace(words=name.upper()), points[own]
            if not name or len(own) < 3 or np.ptp(towns, axis=0).max() < 0.7 * text.width:
                continue
            middle = np.median(towns, axis=0)
            spots = np.vstack([middle, (towns + middle) / 2, towns + np.array([0, 9])])
            size = room_for(text)
            central = spots[np.argsort(np.hypot(*(spots - middle).T))].tolist()
            free = ((x, y) for x, y in central if self._board.is_free(around(x, y, *size)))
            spots = np.array(list(islice(free, _SPOTS_TRIED))).reshape(-1, 2)
            nearest = np.linalg.norm(spots[:, None] - points, axis=2).argmin(axis=1)
            half = np.array([0.42 * text.width, 0])
            is_cut_off = _cross(spots, points[nearest], steps)
            is_cut_off |= _cross(spots - half, spots + half, steps)
            if placed := self._board.put(text, spots[np.isin(nearest, own) & ~is_cut_off].tolist()):
                yield placed


def _cross(starts: Points, ends: Points, steps: Points) -> NDArray[np.bool_]:
    """Return whether each segment meets any of the steps, which are rows of x, y, x, y."""
    if not len(starts):
        return np.zeros(0, bool)
    every = np.vstack([starts, ends])
    is_near = np.maximum(steps[:, :2], steps[:, 2:]) >= every.min(axis=0)
    is_near &= np.minimum(steps[:, :2], steps[:, 2:]) <= every.max(axis=0)
    a, b = starts[:, None], ends[:, None]
    c, d = np.hsplit(steps[is_near.all(axis=1)], 2)
    meet = (_is_left(a, b, c) != _is_left(a, b, d)) & (_is_left(c, d, a) != _is_left(c, d, b))
    return np.asarray(meet.any(axis=1))


def _is_left(start: Points, end: Points, point: Points) -> NDArray[np.bool_]:
    way, to_point = end - start, point - start
    return way[..., 0] * to_point[..., 1] > way[..., 1] * to_point[..., 0]
