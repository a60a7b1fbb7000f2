"""A subject laid out as a scene: the region, its insets beside or below it, and the legend."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from fieldd.common.language import tr
from labsync.products.maps.frame import Frame, frame_around
from labsync.products.maps.framing import Framing, framing_of
from labsync.products.maps.legend import draw_legend
from labsync.products.maps.panel import Ground, border, draw_panel
from labsync.products.maps.scene import GREY, Item, Layer, Rect, Shape, Text
from labsync.products.maps.subject import Subject

# Sizes in points, shares of the width and spans in km, all chosen for legibility.
_NARROW = 340  # insets go below
_GAP = 6.0
_SHARES = 0.5, 0.56, 0.44, 0.62, 0.38
_LEAST_PANEL = 150 * 150  # a small map has fewer insets
_REGION_ASPECT, _INSET_ASPECTS = 0.72, (0.6, 1.25)  # of panels that lie one below another
_KEPT_INSIDE = 40.0  # from the edge to the epicentre, when zoomed
_LEAST_KM, _LEAST_INSET_KM, _ALONE_KM = 15.0, 4.0, 150.0


class View(NamedTuple):
    """The scale that a reader has zoomed to, and the place, if the reader has moved the map."""

    scale: float
    centre: tuple[float, float] | None = None  # as a Frame's x and y


class Scene(NamedTuple):
    width: float
    height: float
    frames: list[Frame]  # the region's first
    panels: list[Layer]  # one for each
    margins: list[Item]


def compose(
    subject: Subject,
    ground: Ground,
    width: float,
    height: float | None = None,
    view: View | None = None,
) -> Scene:
    """Lay out a subject as a scene. Without a height, it takes one that suits the width."""
    framing = framing_of(subject)
    if view and width < _NARROW:  # a map that takes a finger's drag must not fill the screen
        framing = framing._replace(insets=[])
    # A lone reading or epicentre says little without the country around it.
    is_alone = len(framing.places) == 1 and (not subject.marks or subject.marks[0].value)
    least_km = _ALONE_KM if is_alone else _LEAST_KM
    credit = tr("Coasts and borders: GSHHG (LGPL). Towns: GeoNames (CC BY 4.0).")
    credit = f"{credit} {ground.credit}"

    def arranged(shown: Subject) -> tuple[Rect, list[Frame], list[Item], float]:
        _, below = draw_legend(shown.legend, credit, width, 0)
        tall = height - below if height else _natural_height(width, framing)
        area = Rect(0, 0, width, tall)
        frames = _frames(framing, area, least_km)
        return area, frames, draw_legend(shown.legend, credit, width, tall)[0], tall + below

    area, frames, margins, total = arranged(subject)
    if lost := _off_the_map(subject, frames):
        legend = subject.legend._replace(notes=[*subject.legend.notes, lost])
        area, frames, margins, total = arranged(subject._replace(legend=legend))
    if not frames:
        words = Text(*area.centre, tr("No position is known, so there is no map."), 8, GREY)
        return Scene(width, total, [], [], [Shape([area.corners], "#f1f4f7"), words, *margins])
    if view:
        frames = [_zoomed(frames[0], area.grown(-0.6), view, subject)]
    insets = list(zip(framing.insets, frames[1:], strict=False))
    panels = [draw_panel(frames[0], subject, ground, insets)]
    panels += [draw_panel(own, subject, ground, title=inset.name) for inset, own in insets]
    margins += [border(frame.rect, at > 0) for at, frame in enumerate(frames)]
    return Scene(width, total, frames, panels, margins)


def _zoomed(whole: Frame, rect: Rect, view: View, subject: Subject) -> Frame:
    """Return a reader's view. Unless moved, it holds the epicentre and leans to the first mark."""
    if view.centre:
        return Frame(rect, *view.centre, view.scale)
    places = [subject.epicentre] if subject.epicentre else []
    spots = whole.locate([*places, *(mark.place for mark in subject.marks if mark.is_framed)])
    spots = np.array([spot for spot in spots if whole.rect.holds(*spot)][: len(places) + 1])
    offsets = (spots - whole.rect.centre) / whole.scale
    room = (np.array([rect.width, rect.height]) / 2 - _KEPT_INSIDE) / view.scale
    east, south = np.clip(offsets.mean(axis=0), offsets[0] - room, offsets[0] + room).tolist()
    return Frame(rect, whole.x + east, whole.y - south, view.scale)


def _natural_height(width: float, framing: Framing) -> float:
    if width < _NARROW:
        return width * sum(_aspects(framing))
    return min(max(0.64 * width, 300), 370) + 50 * (len(framing.insets) > 1)


def _aspects(framing: Framing) -> list[float]:
    """Return each panel's height over its width, for a narrow screen."""
    aspects = [_REGION_ASPECT if framing.insets else 1.1]
    for inset in framing.insets:
        wide, tall = np.ptp(
            Frame(Rect(0, 0, 0, 0), *inset.places[0][::-1], 1).locate(inset.places), axis=0
        )
        aspects.append(float(np.clip(0.2 + tall / max(wide, 1e-6), *_INSET_ASPECTS)))
    return aspects


def _frames(framing: Framing, area: Rect, least_km: float) -> list[Frame]:
    """Return the frames, dividing the area so that the panels with most to show are largest."""
    if not framing.places:
        return []
    insets = framing.insets[: max(int(area.width * area.height / _LEAST_PANEL) - 1, 1)]
    held = [(framing.places, least_km), *((inset.places, _LEAST_INSET_KM) for inset in insets)]
    shares = [len(inset.marks) / len(framing.places) for inset in insets]
    weights = [1.8 - sum(shares), *(1 + 2 * share for share in shares)]
    choices = (
        [
            frame_around(places, rect.grown(-0.6), km)
            for (places, km), rect in zip(held, rects, strict=True)
        ]
        for rects in _divisions(area, _aspects(framing._replace(insets=insets)))
    )
    return max(choices, key=lambda frames: np.dot(weights, [math.log(f.scale) for f in frames]))


def _divisions(area: Rect, aspects: list[float]) -> Iterator[list[Rect]]:
    """Yield the ways to divide the area between the region and its insets, which never cover it."""
    if len(aspects) == 1 or (area.width < _NARROW and area.height > area.width):
        yield _rows(area, *aspects)
        return
    for across, down in product(_SHARES, _SHARES if len(aspects) > 2 else [0]):
        split = area.width * across
        left, right = area._replace(right=split - _GAP / 2), area._replace(left=split + _GAP / 2)
        if not down:
            yield [left, right]
            continue
        region, below = _rows(left, down, 1 - down)
        yield [left, *_rows(right, down, 1 - down)]
        yield [region, right, below]
        yield [region, below, right]


def _rows(area: Rect, *heights: float) -> list[Rect]:
    """Divide an area into rows, in proportion to the heights."""
    tops = area.top + np.cumsum([0, *heights]) / sum(heights) * (area.height + _GAP)
    return [area._replace(top=top, bottom=end - _GAP) for top, end in pairwise(tops.tolist())]


def _off_the_map(subject: Subject, frames: list[Frame]) -> str:
    """Return a note that names the stations that the map should hold and cannot."""
    if not frames:
        return ""
    marks = [mark for mark in subject.marks if mark.is_framed]
    spots = frames[0].locate([mark.place for mark in marks])
    lost = [m.code for m, spot in zip(marks, spots, strict=True) if not frames[0].rect.holds(*spot)]
    codes = ", ".join(code[:12] for code in lost[:8]) + "…" * (len(lost) > 8)
    return tr("Too far away to be on the map: {codes}.", codes=codes) if lost else ""
