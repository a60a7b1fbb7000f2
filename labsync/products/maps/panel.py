"""One framed map: the whole region, or an inset."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fieldd.common.text import printable
from labsync.products.geography import nearest_town
from labsync.products.geography.outlines import Points
from labsync.products.maps import backdrop, furniture
from labsync.products.maps.frame import Frame, Place
from labsync.products.maps.framing import Inset
from labsync.products.maps.labels import Board, leader, spread, touching
from labsync.products.maps.names import PlaceNames
from labsync.products.maps.scene import GREY, INK, Hyperlink, Item, Layer, Rect, Shape, Text, around
from labsync.products.maps.subject import EPICENTRE, Mark, Subject, Symbol

# Sizes in points, and counts, all chosen for legibility.
_AREA_PER_SYMBOL = 650  # with less, symbols shrink to dots
_CROWD, _CROWDED_SIZE = 8, 0.85  # with more than so many touching, symbols are a little smaller
_LEAST_BOX = 9.0
_FAR_GAPS = 6, 11, 17, 24
_FIRST_MARKS, _FIRST_TOWNS = 3, 3


class Ground(NamedTuple):
    """What the lab and its site add to every panel."""

    lines: Sequence[Points] = ()
    tiles: str | None = None
    credit: str = ""
    buttons: tuple[float, float] = (0, 0)  # the size of the site's, at the region's top right


class _Placed(NamedTuple):
    mark: Mark
    symbol: Symbol
    true: tuple[float, float]
    shown: tuple[float, float]


def draw_panel(
    frame: Frame,
    subject: Subject,
    ground: Ground,
    insets: Sequence[tuple[Inset, Frame]] = (),
    title: str = "",
) -> Layer:
    """Draw one panel.

    Things get room in order of importance, and are then stacked in order of drawing.
    """
    board, epicentre = Board(frame.rect), subject.epicentre
    if not title:
        (_, top, right, _), (width, height) = frame.rect, ground.buttons
        board.take(Rect(right - width, top, right, top + height))
    names, borders = PlaceNames(frame, board), backdrop.borders(frame)
    star = _spot_of(frame, epicentre)
    enlarged = {mark.code for inset, _ in insets for mark in inset.marks}
    placed = _place(frame, subject.marks, enlarged, star)
    for each in placed:
        board.take(around(*each.shown, 1.8 * each.symbol.radius, 1.8 * each.symbol.radius))
    boxes = [_box_of(frame, own) for _, own in insets]
    for box in boxes:
        board.take(box)

    over: list[Item] = []
    rings = furniture.rings(frame, epicentre) if epicentre and star else {}
    if star:
        board.take(around(*star, 1.7 * EPICENTRE.radius, 1.7 * EPICENTRE.radius))
    elif epicentre:
        over += furniture.way_to(frame, board, epicentre)
    if title:
        over += furniture.title(frame, board, title)
        names.skip(title)
    over += furniture.scale_bar(frame, board)
    for (inset, _), box in zip(insets, boxes, strict=True):
        over += _name_box(board, box, inset.name)
        names.skip(inset.name)
    named = [each for each in placed if each.mark.label and each.mark.code not in enlarged]
    over += _labels(board, named[:1], _FAR_GAPS)
    landmark = epicentre and nearest_town(*epicentre)
    towns = names.landmark(landmark) if landmark else []
    over += _labels(board, named[1:_FIRST_MARKS], _FAR_GAPS)
    if star:
        over += furniture.star_label(board, *star)
    towns += names.towns(1 if title else _FIRST_TOWNS)
    over += _labels(board, named[_FIRST_MARKS:], _FAR_GAPS[:2])
    towns += names.towns(2 * _FIRST_TOWNS)
    bearings = [*furniture.ring_labels(frame, board, rings), *furniture.degrees(frame, board)]
    regions = list(names.regions(borders))
    towns += names.towns()

    nudges = [np.array([p.true, p.shown]) for p in placed if math.dist(p.true, p.shown) > 1]
    return Layer(
        frame.rect,
        [
            *backdrop.ground(frame, borders),
            *towns,
            *regions,
            *backdrop.tiles(frame, ground.tiles),  # where they load, they hide all of that
            backdrop.local_lines(frame, ground.lines),
            furniture.ring_lines(rings),
            *bearings,
            *(EPICENTRE.at(*star) if star else ()),
            Shape(nudges, None, INK, 0.5),
            *(Hyperlink(p.symbol.at(*p.shown), p.mark.tip, p.mark.link) for p in reversed(placed)),
            Shape([np.vstack([box.corners, box.corners[:2]]) for box in boxes], None, INK, 0.9),
            *over,
        ],
    )


def border(rect: Rect, is_inset: bool) -> Shape:
    outline = np.vstack([rect.corners, rect.corners[:2]])
    return Shape([outline], None, INK if is_inset else GREY, 1.2 if is_inset else 0.6)


def _spot_of(frame: Frame, place: Place | None) -> tuple[float, float] | None:
    if place is None:
        return None
    x, y = frame.locate([place])[0].tolist()
    return (x, y) if frame.rect.holds(x, y) else None


def _place(
    frame: Frame, marks: Sequence[Mark], enlarged: set[str], star: tuple[float, float] | None
) -> list[_Placed]:
    spots = frame.locate([mark.place for mark in marks]).tolist()
    held = [(m, (x, y)) for m, (x, y) in zip(marks, spots, strict=True) if frame.rect.holds(x, y)]
    own = [m for m, _ in held if m.code not in enlarged and m.symbol.form != "star"]
    # Those that matter most keep their size.
    large = {mark.code for mark in own[: int(math.prod(frame.size) / _AREA_PER_SYMBOL)]}
    loose = [(mark.symbol.radius, spot) for mark, spot in held if mark.code in large]
    size = _CROWDED_SIZE if touching(loose) > _CROWD else 1
    loose = [(size * radius, spot) for radius, spot in loose]
    stays = [(0.8 * EPICENTRE.radius, star)] if star else []
    nudged = iter(spread(loose, stays))
    return [
        _Placed(mark, mark.symbol._replace(radius=size * mark.symbol.radius), spot, next(nudged))
        if mark.code in large
        else _Placed(mark, mark.symbol.shrunk(), spot, spot)
        for mark, spot in held
    ]


def _labels(board: Board, placed: Sequence[_Placed], gaps: Sequence[float]) -> Iterator[Item]:
    """Yield the symbols' labels.

    Those with no room beside their symbols go farther out, at the end of a line.
    """
    left = []
    for each in placed:
        if label := _label(board, each, 0.3):
            yield label
        elif each.symbol.radius >= _CROWDED_SIZE * each.mark.symbol.radius:
            left.append(each)
    for each in left:
        if label := _label(board, each, *gaps):
            yield from (Shape([leader(each.shown, label, each.symbol.radius)], None, INK), label)


def _label(board: Board, placed: _Placed, *gaps: float) -> Text | None:
    """Place a symbol's label, or its code alone if there is no room for more."""
    mark, radius, is_faint = placed.mark, placed.symbol.radius, placed.symbol.form == "cross"
    for words in dict.fromkeys((f"{mark.label} {mark.value}".strip(), mark.label)):
        text = Text(*placed.shown, printable(words), 5.8, GREY if is_faint else INK, not is_faint)
        reaches = (0.92 * radius + gap for gap in gaps)
        if found := board.beside(text._replace(halo=True), *reaches, led_from=radius):
            return found
    return None


def _box_of(frame: Frame, inset: Frame) -> Rect:
    x, y = frame.locate([inset.centre])[0]
    width, height = (max(side * frame.scale / inset.scale, _LEAST_BOX) for side in inset.size)
    return around(x, y, width, height)


def _name_box(board: Board, box: Rect, name: str) -> list[Text]:
    text = Text(*box.centre, name, 7.5, INK, bold=True, halo=True)
    gaps = sorted(side / 2 + 1.5 for side in (box.width, box.height))
    return list(filter(None, [board.beside(text, *gaps, 1.5 * gaps[1], must=True)]))
