"""Finding room on a panel, for labels."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from labsync.products.geography.outlines import Points
from labsync.products.maps.scene import Align, Rect, Text, around

Spot = tuple[float, float]

# In the order that map makers prefer.
_SIDES = (1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)
_ALIGNED: dict[int, Align] = {1: "left", 0: "center", -1: "right"}
# Sizes in points, chosen.
_CELL, _STEP = 40, 3
_CLEARANCE = 3.0


class Board:
    """The room that is already taken on a panel. Whoever asks first is served first."""

    def __init__(self, rect: Rect) -> None:
        self._rect = rect.grown(-2)
        self._taken: dict[tuple[int, int], list[Rect]] = defaultdict(list)

    def take(self, rect: Rect) -> None:
        for cell in _cells_of(rect):
            self._taken[cell].append(rect)

    def _met(self, rect: Rect) -> Iterator[Rect]:
        left, top, right, bottom = rect
        for cell in _cells_of(rect):
            for other in self._taken[cell]:
                if other[0] < right and left < other[2] and other[1] < bottom and top < other[3]:
                    yield other

    def _holds(self, rect: Rect) -> bool:
        return self._rect.holds(rect.left, rect.top) and self._rect.holds(rect.right, rect.bottom)

    def is_free(self, rect: Rect) -> bool:
        return self._holds(rect) and not any(self._met(rect))

    def covered(self, rect: Rect) -> float:
        """Return how much of a rectangle's area is taken, or infinity if it runs off the panel."""
        if not self._holds(rect):
            return math.inf
        return sum(
            (min(rect.right, other.right) - max(rect.left, other.left))
            * (min(rect.bottom, other.bottom) - max(rect.top, other.top))
            for other in set(self._met(rect))
        )

    def put(self, text: Text, centres: Iterable[Sequence[float]]) -> Text | None:
        """Place a text at the first of the centres that is free."""
        size = room_for(text)
        for x, y in centres:
            if self.is_free(rect := around(x, y, *size)):
                self.take(rect)
                return text._replace(x=x, y=y)
        return None

    def beside(
        self,
        text: Text,
        *gaps: float,
        must: bool = False,
        led_from: float = 0,
        margin: float = 0,
        crossing: float = 0,
    ) -> Text | None:
        """Place a text next to its own point, as near as the gaps allow.

        With `must`, it may cover something. `margin` must be clear all around it.

        Where a line is to lead to it, the way must be clear beyond the radius `led_from`, but
        for a length of `crossing`.
        """
        width, height = room_for(text)
        tried = []
        for gap, (across, down) in product(gaps, _SIDES):
            east, south = (step / math.hypot(across, down) for step in (across, down))
            x, y = text.x + gap * east, text.y + gap * south
            rect = around(x + across * width / 2, y + down * height / 2, width, height)
            tried.append((rect, across))
            # A label that also touched something at its far end could be of either.
            longer = around(rect.centre[0] + across * _CLEARANCE, rect.centre[1], width, height)
            way = range(math.ceil(1.3 * led_from), math.ceil(gap), _STEP) if led_from else ()
            steps = [around(text.x + at * east, text.y + at * south, 0.2, 0.2) for at in way]
            is_clear = self.is_free(rect.grown(margin)) and self.is_free(longer)
            if is_clear and _STEP * sum(not self.is_free(step) for step in steps) <= crossing:
                for step in steps:
                    self.take(step)
                break
        else:
            if not must:
                return None
            rect, across = min(tried, key=lambda each: self.covered(each[0]))
        self.take(rect)
        # Held by the end that is next to the point, it stays there in a narrower face.
        x, y = rect.centre
        return text._replace(x=x - across * text.width / 2, y=y, align=_ALIGNED[across])


def _cells_of(rect: Rect) -> Iterator[tuple[int, int]]:
    left, top, right, bottom = rect
    columns = range(int(left // _CELL), int(right // _CELL) + 1)
    return product(columns, range(int(top // _CELL), int(bottom // _CELL) + 1))


def room_for(text: Text) -> tuple[float, float]:
    return text.width + 1.6, text.size + 1


def leader(spot: Spot, label: Text, radius: float = 0) -> Points:
    """Return a line to the near side of a label that stands apart from what it names."""
    rise = math.copysign(0.6 * label.size, spot[1] - label.y) * (label.align == "center")
    end = np.array([label.x, label.y + rise])
    return np.array([spot + (end - spot) * radius / max(math.dist(spot, end), radius, 1), end])
