"""A scene painted by Matplotlib, for reports and picture files."""

import io
import logging
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.text import Text as Lettering
from matplotlib.textpath import TextPath, text_to_path
from matplotlib.transforms import Affine2D
from sqlite_utils import Database

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.text import printable
from fieldd.common.times import short_time
from labsync.catalog import records
from labsync.catalog.queries.shaking import StationShaking
from labsync.catalog.rows import EarthquakeRow
from labsync.config import Lab
from labsync.products.geography import place_in_words
from labsync.products.maps import shaking
from labsync.products.maps.layout import compose
from labsync.products.maps.local import base_map
from labsync.products.maps.panel import Ground
from labsync.products.maps.scene import GREY, INK, WHITE, Hyperlink, Item, Shape, Text
from labsync.products.maps.subject import Subject
from labsync.products.printing.figures import drawing
from labsync.products.printing.paper import fitted, wrapped
from labsync.products.text.credits import credit_line, credits_of
from labsync.products.text.wording import magnitude_type

log = logging.getLogger(__name__)

_WIDTH, _HEIGHT, _MARGIN, _HEAD = 684.0, 520.0, 22.0, 36.0
_FOOT_LINE, _MOST_FOOT_LINES = 9.0, 8
_DOTS_PER_INCH = 200
_LEADS = {"left": 0.0, "center": 0.5, "right": 1.0}


def draw_shaking_map(
    lab: Lab,
    figure: Figure | SubFigure,
    quake: EarthquakeRow,
    stations: Sequence[StationShaking],
    silent: Sequence[shaking.Silent],
) -> None:
    """Fill the figure with the map of shaking, its insets and its legend."""
    subject = shaking.subject_of(quake, shaking.peaks_of(stations), silent, is_alone=False)
    draw_map(lab, figure.add_axes((0, 0, 1, 1)), subject)


def draw_map(lab: Lab, axes: Axes, subject: Subject) -> None:
    """Draw a map as part of a document. A base map that cannot be read is logged and left out."""
    try:
        lines = base_map(lab)
    except UsageProblem as problem:
        log.warning("%s", problem)
        lines = []
    paint(axes, subject, Ground(lines))


def earthquake_map(
    lab: Lab, db: Database, quake: EarthquakeRow, measure: shaking.MappedMeasure, kind: str
) -> bytes:
    readings, silent = shaking.readings_of(lab, db, quake, measure)
    if not shaking.has_placed_record(db, quake) and not any(each.place for each in readings):
        raise Problem(tr("No record of this earthquake has coordinates."))
    size = (
        f"{magnitude_type(quake.magnitude_type) or 'M'} {quake.magnitude:.1f}"
        if quake.magnitude
        else ""
    )
    place = place_in_words(quake.latitude, quake.longitude)
    made_up = tr(" · SYNTHETIC") * any(each.is_synthetic for each in readings)
    title = " · ".join(filter(None, (size, place or quake.name or quake.id))) + made_up
    facts = f"{short_time(quake.time)} UTC", place and quake.name, lab.config.name
    room = _WIDTH - 2 * _MARGIN
    credits = credits_of(lab, records.with_ids(db, (each.record for each in readings)))
    citations = dict.fromkeys(f"{tr('Citation')}: {c.citation}" for c in credits if c.citation)
    with drawing():
        said = " ".join([credit_line(lab, credits, with_licences=True), " · ".join(citations)])
        foot = wrapped(said, room, 7, most=_MOST_FOOT_LINES)
        figure = Figure((_WIDTH / 72, _HEIGHT / 72))
        left, top = _MARGIN / _WIDTH, 1 - _MARGIN / _HEIGHT
        heading = fitted(title, room, 14, bold=True)
        figure.text(left, top - 11 / _HEIGHT, heading, size=14, weight="bold", color=INK)
        below = fitted(" · ".join(filter(None, facts)), room, 9)
        figure.text(left, top - 26 / _HEIGHT, below, size=9, color=GREY)
        for at, line in enumerate(reversed(foot)):
            figure.text(left, (_MARGIN - 10 + at * _FOOT_LINE) / _HEIGHT, line, size=7, color=GREY)
        bottom = _MARGIN + _FOOT_LINE * len(foot)
        tall = (_HEIGHT - bottom - _MARGIN - _HEAD) / _HEIGHT
        axes = figure.add_axes((left, bottom / _HEIGHT, room / _WIDTH, tall))
        subject = shaking.subject_of(quake, readings, silent, measure.scale)
        paint(axes, shaking.noting_withheld(db, quake, subject), Ground(base_map(lab)))
        figure.savefig(out := io.BytesIO(), format=kind, dpi=_DOTS_PER_INCH)
    return out.getvalue()


def paint(axes: Axes, subject: Subject, ground: Ground) -> None:
    width, height = (float(side) * 72 / axes.figure.dpi for side in axes.bbox.size)
    scene = compose(subject, ground, width, height)
    axes.set(xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    for rect, items in scene.panels:
        window = Rectangle(rect[:2], rect.width, rect.height, transform=axes.transData)
        for artist in _artists(items):
            axes.add_artist(artist).set_clip_path(window)
    for artist in _artists(scene.margins):
        axes.add_artist(artist).set_clip_on(False)


def _artists(items: Iterable[Item]) -> Iterator[Artist]:
    """Yield Matplotlib's artists for the items, all at one level so that they stack in order."""
    for item in items:
        if isinstance(item, Hyperlink):
            yield from _artists(item.parts)
        elif isinstance(item, Shape) and item.outlines:
            yield _patch(item)
        elif isinstance(item, Text) and item.words.strip():
            text = item._replace(words=printable(item.words))
            font = FontProperties(size=item.size, weight="bold" if item.bold else "normal")
            if item.halo:
                yield _halo(text, font)
            style = {"color": item.colour, "ha": item.align, "zorder": 1, "parse_math": False}
            yield Lettering(item.x, item.baseline, text.words, fontproperties=font, **style)  # type: ignore[arg-type]


def _patch(shape: Shape) -> PathPatch:
    paths = (
        Path(np.vstack([outline, outline[:1]]), closed=True) if shape.fill else Path(outline)
        for outline in shape.outlines
    )
    return PathPatch(
        Path.make_compound_path(*paths),
        facecolor=shape.fill or "none",
        edgecolor=shape.stroke or "none",
        linewidth=shape.weight,
        linestyle=(0, [dash / shape.weight for dash in shape.dashes]) if shape.dashes else "solid",
        joinstyle="round",
        snap=False,
    )


def _halo(text: Text, font: FontProperties) -> PathPatch:
    """Return the white outline of a text.

    It is a separate patch, because a path effect would leave no text to search or copy.
    """
    width = text_to_path.get_text_width_height_descent(text.words, font, ismath=False)[0]
    letters = TextPath((0, 0), text.words.replace("$", r"\$"), prop=font)
    move = Affine2D().scale(1, -1).translate(text.x - width * _LEADS[text.align], text.baseline)
    outline = letters.transformed(move)
    return PathPatch(outline, color=WHITE, alpha=0.8, linewidth=1.7, joinstyle="round", snap=False)
