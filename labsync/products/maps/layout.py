"""A subject laid out as a scene: the region, its insets beside or below it, and the legend."""

import math
from typing import NamedTuple

from fieldd.common.language import tr
from labsync.products.maps.frame import Frame, frame_around
from labsync.products.maps.framing import Framing, Inset, framing_of
from labsync.products.maps.legend import draw_legend
from labsync.products.maps.panel import Ground, border, draw_panel
from labsync.products.maps.scene import GREY, Item, Layer, Rect, Shape, Text
from labsync.products.maps.subject import Subject

# Sizes in points, shares of the width and spans in km, all chosen for legibility.
_NARROW = 340  # insets go below
_GAP = 6.0
_SHARES = 0.54, 0.5, 0.58, 0.62, 0.46
_LEAST_KM, _LEAST_INSET_KM, _ALONE_KM = 15.0, 2.0, 200.0


class View(NamedTuple):
    """The place and scale that a reader has zoomed to, as a Frame has them."""

    x: float
    y: float
    scale: float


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
    credit = tr("Coasts and borders: GSHHG (LGPL). Towns: GeoNames (CC BY 4.0).")
    credit = f"{credit} {ground.credit}"

    def arranged(shown: Subject) -> tuple[Rect, list[Frame], list[Item], float]:
        _, below = draw_legend(shown.legend, credit, width, 0)
        tall = height - below if height else _natural_height(width, len(framing.insets))
        area = Rect(0, 0, width, tall)
        frames = _frames(framing, area, _LEAST_KM if shown.marks else _ALONE_KM)
        return area, frames, draw_legend(shown.legend, credit, width, tall)[0], tall + below

    area, frames, margins, total = arranged(subject)
    if lost := _off_the_map(subject, frames):
        legend = subject.legend._replace(notes=[*subject.legend.notes, lost])
        area, frames, margins, total = arranged(subject._replace(legend=legend))
    if not frames:
        words = Text(*area.centre, tr("No position is known, so there is no map."), 8, GREY)
        return Scene(width, total, [], [], [Shape([area.corners], "#f1f4f7"), words, *margins])
    if view:
        frames = [Frame(area.grown(-0.6), *view)]
    insets = list(zip(framing.insets, frames[1:], strict=False))
    panels = [draw_panel(frames[0], subject, ground, insets)]
    panels += [draw_panel(frame, subject, ground, title=inset.name) for inset, frame in insets]
    margins += [border(frame.rect, at > 0) for at, frame in enumerate(frames)]
    return Scene(width, total, frames, panels, margins)


def _natural_height(width: float, insets: int) -> float:
    return width * (1 + 0.9 * insets) if width < _NARROW else min(max(0.64 * width, 300), 370)


def _frames(framing: Framing, area: Rect, least_km: float) -> list[Frame]:
    """Return the frames, sharing the width so that the region and its inset are largest."""
    if not framing.places:
        return []

    def sharing(share: float) -> list[Frame]:
        region, *others = (rect.grown(-0.6) for rect in _divided(area, framing.insets, share))
        return [
            frame_around(framing.places, region, least_km),
            *(
                frame_around([mark.place for mark in inset.marks], rect, _LEAST_INSET_KM)
                for inset, rect in zip(framing.insets, others, strict=True)
            ),
        ]

    if not framing.insets:
        return sharing(1)
    weight = 0.3 + 0.85 * len(framing.insets[0].marks) / len(framing.places)
    return max(map(sharing, _SHARES), key=lambda f: f[0].scale * math.pow(f[1].scale, weight))


def _divided(area: Rect, insets: list[Inset], share: float) -> list[Rect]:
    """Divide the area between the region and its insets.

    An inset never covers the region, and a larger crowd gets more room.
    """
    if not insets:
        return [area]
    if area.width < _NARROW and area.height > area.width:
        split = area.height / (1 + 0.9 * len(insets))
        region, rest = area._replace(bottom=split), area._replace(top=split + _GAP)
    else:
        split = area.width * share
        region, rest = area._replace(right=split), area._replace(left=split + _GAP)
    if len(insets) == 1:
        return [region, rest]
    first, second = (math.sqrt(len(inset.marks)) for inset in insets)
    split = rest.top + rest.height * min(first / (first + second), 0.62)
    return [region, rest._replace(bottom=split - _GAP / 2), rest._replace(top=split + _GAP / 2)]


def _off_the_map(subject: Subject, frames: list[Frame]) -> str:
    """Return a note that names the stations that the map should hold and cannot."""
    if not frames:
        return ""
    marks = [mark for mark in subject.marks if mark.is_framed]
    spots = frames[0].locate([mark.place for mark in marks])
    lost = [m.code for m, spot in zip(marks, spots, strict=True) if not frames[0].rect.holds(*spot)]
    codes = ", ".join(code[:12] for code in lost[:8]) + "…" * (len(lost) > 8)
    return tr("Too far away to be on the map: {codes}.", codes=codes) if lost else ""
