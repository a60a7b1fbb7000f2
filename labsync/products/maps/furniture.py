"""What helps to read a panel: its scale, degrees, distance rings and arrow to the epicentre."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from geographiclib.geodesic import Geodesic

from fieldd.common.language import tr
from labsync.model.geodesy import distance_and_azimuth
from labsync.products.geography.outlines import Points
from labsync.products.maps.frame import Frame, Place, beside
from labsync.products.maps.labels import Board
from labsync.products.maps.scene import ACCENT, GREY, INK, WHITE, Item, Rect, Shape, Text

_RING, _RING_WORDS = "#dba98c", "#b4683f"
# Chosen: the projection distorts wider rings too much.
_WIDEST_RING_KM = 2000
_ARROW = np.array([(0, -1), (11, -1), (11, -3.6), (19, 0), (11, 3.6), (11, 1), (0, 1)])


def round_below(value: float) -> float:
    """Round down to 1, 2 or 5, times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * max(step for step in (1, 2, 5) if step * decade <= value * 1.0001)


def _in_a_corner(frame: Frame, board: Board, width: float, height: float, top: bool) -> Rect:
    """Take room in the corner where it covers least."""
    inner = frame.rect.grown(-4)
    tops = inner.top, inner.bottom - height
    corners = [
        Rect(left, y, left + width, y + height)
        for y in (tops if top else tops[::-1])
        for left in (inner.left, inner.right - width)
    ]
    board.take(chosen := min(corners, key=board.covered))
    return chosen


def title(frame: Frame, board: Board, words: str) -> list[Item]:
    text = Text(0, 0, words, 7.5, WHITE, bold=True)
    rect = _in_a_corner(frame, board, text.width + 9, 13, top=True)
    return [Shape([rect.corners], INK), text._replace(x=rect.centre[0], y=rect.centre[1])]


def scale_bar(frame: Frame, board: Board) -> list[Item]:
    """Return a scale bar, which is true at the panel's centre."""
    km = round_below(min(75, frame.rect.width / 3.5) * frame.km_per_point)
    length = km / frame.km_per_point
    rect = _in_a_corner(frame, board, max(length, 26) + 8, 17, top=False)
    x, y = rect.centre[0], rect.bottom - 4
    bar = np.array([(-1, -3), (-1, 0), (1, 0), (1, -3)]) * (length / 2, 1) + (x, y)
    return [Shape([bar], None, INK, 0.9), Text(x, y - 7, f"{km:g} km", 6, halo=True)]


def degrees(frame: Frame, board: Board) -> Iterator[Item]:
    """Yield the ticks of longitude and latitude, along the top and the left."""
    box, rect, ticks = frame.box(), frame.rect, []
    step = round_below(130 / frame.scale)
    for low, high, is_across in ((box.west, box.east, True), (box.south, box.north, False)):
        for count in range(math.ceil(low / step), math.floor(high / step) + 1):
            x, y = frame.project(np.full((1, 2), count * step))[0]
            value = round(float(beside(count * step, 0)), 4)
            side = (tr("WE") if is_across else "SN")[value >= 0] if value % 180 else ""
            text = Text(0, 0, f"{abs(value):g}°{side}", 5.2, GREY)
            if is_across:
                ticks.append(np.array([(x, rect.top), (x, rect.top + 3)]))
                centre = x, rect.top + 7
            else:
                ticks.append(np.array([(rect.left, y), (rect.left + 3, y)]))
                centre = rect.left + 4.5 + text.width / 2, y
            if placed := board.put(text, [centre]):
                yield placed
    yield Shape(ticks, None, GREY, 0.5)


@lru_cache(maxsize=64)
def _ring(centre: Place, km: float) -> Points:
    """Return a ring of one distance, measured on the ellipsoid as the tables' distances are."""
    wanted = Geodesic.LATITUDE | Geodesic.LONGITUDE | Geodesic.LONG_UNROLL
    ends = [Geodesic.WGS84.Direct(*centre, turn, km * 1000, wanted) for turn in range(0, 361, 5)]
    return np.array([(end["lon2"], end["lat2"]) for end in ends])


def rings(frame: Frame, epicentre: Place) -> dict[float, Points]:
    """Return rings around an epicentre that the panel holds, by their distance in km."""
    spot = frame.locate([epicentre])[0]
    reach = float(np.hypot(*(frame.rect.corners - spot).T).max()) * frame.km_per_point
    step = round_below(reach / 3.3)
    turn = np.array([beside(epicentre[1], frame.x) - epicentre[1], 0])
    kms = np.arange(step, min(reach, _WIDEST_RING_KM), step).tolist()
    return {km: frame.project(_ring(epicentre, km) + turn) for km in kms}


def ring_lines(found: dict[float, Points]) -> Shape:
    return Shape(list(found.values()), None, _RING, 0.55, (2.5, 2))


def ring_labels(frame: Frame, board: Board, found: dict[float, Points]) -> Iterator[Text]:
    """Yield the rings' labels, placed towards the farthest corner, where most rings show."""
    for km, ring in found.items():
        corner = frame.rect.corners[np.hypot(*(frame.rect.corners - ring.mean(axis=0)).T).argmax()]
        text = Text(0, 0, f"{km:g} km", 5.6, _RING_WORDS, halo=True)
        if placed := board.put(text, ring[np.argsort(np.hypot(*(ring - corner).T))].tolist()):
            yield placed


def way_to(frame: Frame, board: Board, epicentre: Place) -> list[Item]:
    """Return an arrow at the edge that points to the epicentre.

    Its bearing and distance are from the panel's centre.
    """
    km, azimuth = distance_and_azimuth(*frame.centre, *epicentre)
    heading = np.array([math.sin(math.radians(azimuth)), -math.cos(math.radians(azimuth))])
    to_edge = float(((np.array(frame.size) / 2 - 3) / np.maximum(abs(heading), 1e-9)).min())
    tail = frame.rect.centre + heading * (to_edge - _ARROW[:, 0].max())
    arrow = tail + _ARROW @ np.array([heading, (-heading[1], heading[0])])
    # It may slide a little along its edge, to keep clear of a station.
    along = np.array([0, 1] if abs(heading[0]) * to_edge > frame.rect.width / 2 - 3.1 else [1, 0])
    arrows = arrow + np.array([0, 9, -9, 18, -18, 27, -27])[:, None, None] * along
    rects = [Rect(*each.min(axis=0), *each.max(axis=0)) for each in arrows]
    board.take(rect := min(rects, key=board.covered))
    arrow = arrows[rects.index(rect)]
    words = tr("Epicentre, {km:.0f} km", km=km)
    x, y = arrow.mean(axis=0)
    label = board.beside(Text(x, y, words, 6.5, ACCENT, True, halo=True), 7, 12, 17, must=True)
    assert label
    return [Shape([arrow], ACCENT, WHITE, 0.4), label]


def star_label(board: Board, x: float, y: float) -> list[Text]:
    name = Text(x, y, tr("Epicentre"), 7, ACCENT, bold=True, halo=True)
    return list(filter(None, [board.beside(name, 10, 14)]))
