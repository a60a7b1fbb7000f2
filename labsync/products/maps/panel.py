"""One framed map: the whole region, or an inset."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from labsync.products.geography import nearest_town
from labsync.products.geography.outlines import Points
from labsync.products.maps import backdrop, furniture
from labsync.products.maps.frame import Frame, Place
from labsync.products.maps.framing import Inset
from labsync.products.maps.labels import Board, Spot, leader
from labsync.products.maps.names import PlaceNames
from labsync.products.maps.scene import GREY, INK, Hyperlink, Item, Layer, Rect, Shape, Text, around
from labsync.products.maps.subject import EPICENTRE, Mark, Subject, Symbol

# Sizes in points, and counts, all chosen for legibility.
_LEAST_APART = 0.8  # of their radii together; nearer, the weaker of two symbols shrinks to a dot
_CROWD, _CROWDED_SIZE = 4, 0.85  # with more than so many dots, all symbols are a little smaller
_DOT, _ENLARGED_DOT, _ENLARGED_STAR = 3.0, 2.0, 7.0  # what an inset shows is smaller outside it
_LEAST_BOX = 9.0
_NEAR_GAP, _FAR_GAPS = 0.8, (6, 11, 17, 24, 32, 42)
_FIRST_MARKS, _STRONG_MARKS, _FIRST_TOWNS = 5, 12, 3
# For a label on a line, in order of preference: how much of the line may cross other things, and
# the clear room around the label, so that it is not read as the name of a symbol on the way.
_WAYS = (0, 2.5), (3, 6), (6, 6), (12, 6), (42, 6), (42, 1)


class Ground(NamedTuple):
    """What the lab and its site add to every panel."""

    lines: Sequence[Points] = ()
    tiles: str | None = None
    credit: str = ""
    buttons: tuple[float, float] = (0, 0)  # the size of the site's, at the map's top left


class _Placed(NamedTuple):
    mark: Mark
    symbol: Symbol
    spot: Spot
    is_dot: bool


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
    board.take(Rect(0, 0, *ground.buttons))
    names, borders = PlaceNames(frame, board), backdrop.borders(frame)
    star = _spot_of(frame, epicentre)
    enlarged = {mark.code for _, own in insets for mark, _ in _held(own, subject.marks)}
    placed = _place(_held(frame, subject.marks), enlarged)
    for each in placed:
        board.take(around(*each.spot, 1.8 * each.symbol.radius, 1.8 * each.symbol.radius))
    boxes = [_box_of(frame, own) for _, own in insets]
    for box in boxes:
        board.take(box)

    over: list[Item] = []
    rings = furniture.rings(frame, epicentre) if epicentre and star else {}
    is_enlarged = any(_spot_of(own, epicentre) for _, own in insets)
    emblem = EPICENTRE._replace(radius=_ENLARGED_STAR) if is_enlarged else EPICENTRE
    if star:
        board.take(around(*star, 1.7 * emblem.radius, 1.7 * emblem.radius))
    named = [each for each in placed if each.mark.label and each.mark.code not in enlarged]
    if title:
        over += furniture.title(frame, board, title)
        if names.is_close:
            names.skip(title)
    over += furniture.scale_bar(frame, board)
    over += _labels(board, named[:_FIRST_MARKS], _FAR_GAPS, must=True)
    if epicentre and not star:
        over += furniture.way_to(frame, board, epicentre)
    for (inset, _), box in zip(insets, boxes, strict=True):
        over += _name_box(board, box, inset.name)
        names.skip(inset.name)
    landmark = epicentre and nearest_town(*epicentre)
    towns = names.landmark(landmark) if landmark else []
    if star:
        over += furniture.star_label(board, *star)
    towns += [] if title else names.towns(_FIRST_TOWNS)
    over += _labels(board, named[_FIRST_MARKS:_STRONG_MARKS], _FAR_GAPS, must=True)
    over += _labels(board, named[_STRONG_MARKS:], _FAR_GAPS[:3])
    towns += names.towns(_FIRST_TOWNS if title else 2 * _FIRST_TOWNS)
    bearings = [*furniture.ring_labels(frame, board, rings), *furniture.degrees(frame, board)]
    regions = list(names.regions(borders))
    towns += names.towns()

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
            *(emblem.at(*star) if star else ()),
            *(Hyperlink(p.symbol.at(*p.spot), p.mark.tip, p.mark.link) for p in reversed(placed)),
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


def _held(frame: Frame, marks: Sequence[Mark]) -> list[tuple[Mark, Spot]]:
    spots = frame.locate([mark.place for mark in marks]).tolist()
    return [(m, (x, y)) for m, (x, y) in zip(marks, spots, strict=True) if frame.rect.holds(x, y)]


def _place(held: Sequence[tuple[Mark, Spot]], enlarged: set[str]) -> list[_Placed]:
    """Return each mark at its true place. One that would lie under an earlier one becomes a dot."""
    own = [(m, spot) for m, spot in held if m.code not in enlarged and m.symbol.form != "star"]
    size = _CROWDED_SIZE if len(own) - len(_in_the_clear(own, 1)) > _CROWD else 1
    large = _in_the_clear(own, size)
    return [
        _Placed(m, m.symbol._replace(radius=size * m.symbol.radius), spot, False)
        if m.code in large
        else _Placed(m, m.symbol.shrunk(_ENLARGED_DOT if m.code in enlarged else _DOT), spot, True)
        for m, spot in held
    ]


def _in_the_clear(held: Sequence[tuple[Mark, Spot]], size: float) -> set[str]:
    spots = np.array([spot for _, spot in held]).reshape(-1, 2)
    radii = size * _LEAST_APART * np.array([mark.symbol.radius for mark, _ in held])
    is_clear = np.ones(len(held), bool)
    for at, spot in enumerate(spots):
        if is_clear[at]:
            later = slice(at + 1, None)
            is_clear[later] &= np.hypot(*(spots[later] - spot).T) >= radii[later] + radii[at]
    return {mark.code for mark, _ in compress(held, is_clear)}


def _labels(
    board: Board, placed: Sequence[_Placed], gaps: Sequence[float], must: bool = False
) -> Iterator[Item]:
    """Yield the symbols' labels, in order. One with no room beside its symbol gets a line to it.

    With `must`, that line may cross other symbols.
    """
    for mark, symbol, spot, is_dot in placed:
        radius, is_faint = symbol.radius, symbol.form == "cross"
        if is_faint and is_dot:
            continue
        words = f"{mark.label} {mark.value}".strip()
        text = Text(*spot, words, 5.8, GREY if is_faint else INK, not is_faint, halo=True)
        if label := board.beside(text, radius + _NEAR_GAP):
            yield label
            continue
        far = [radius + gap for gap in gaps]
        # A dot may lie under a whole symbol, which its line must cross.
        tries = (
            board.beside(text, *far, led_from=mark.symbol.radius, margin=margin, crossing=length)
            for length, margin in (_WAYS if must else _WAYS[:1])
        )
        if label := next(filter(None, tries), None):
            yield Shape([leader(spot, label, radius)], None, INK, 0.45)
            yield Hyperlink([label], mark.tip, mark.link) if is_dot and mark.link else label


def _box_of(frame: Frame, inset: Frame) -> Rect:
    x, y = frame.locate([inset.centre])[0]
    width, height = (max(side * frame.scale / inset.scale, _LEAST_BOX) for side in inset.size)
    return around(x, y, width, height)


def _name_box(board: Board, box: Rect, name: str) -> list[Text]:
    text = Text(*box.centre, name, 7.5, INK, bold=True, halo=True)
    gaps = sorted(side / 2 + 1.5 for side in (box.width, box.height))
    return list(filter(None, [board.beside(text, *gaps, 1.5 * gaps[1], must=True)]))
