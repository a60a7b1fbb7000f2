"""The report's pages for engineers: spectral accelerations, and the peaks against a model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from fieldd.common.language import Phrase, tr
from labsync.catalog.queries.ground_motion import ComparedStation, ModelComparison, Observed
from labsync.catalog.rows import EarthquakeRow
from labsync.config import Lab
from labsync.model.ground_motion import ORDINATES, SPECTRAL
from labsync.products.maps.labels import Board
from labsync.products.maps.pictures import draw_map
from labsync.products.maps.scene import Rect, Text, around
from labsync.products.maps.spectral import spectral_map
from labsync.products.printing.figures import ACCENT, INK, use_log
from labsync.products.printing.paper import (
    GREY,
    LEFT,
    RIGHT,
    Flow,
    PrintedColumn,
    Row,
    area,
    widened,
)
from labsync.products.report.situation import named
from labsync.products.text import model_wording as words
from labsync.products.text.wording import figure, marked

# Heights in points, chosen so that two maps, or five rows of plots, fit on a page.
_MAP, _PLOT, _LEGEND = 335.0, 118.0, 16.0
_FEWEST_DRAWN, _MOST_LABELLED = 3, 6  # stations; the table alone tells as much of fewer
_BAND = "#c9d8e8"


class _Look(NamedTuple):
    label: Phrase
    style: dict[str, Any]


_LOOKS = {
    "plain": _Look(Phrase("Station"), {"marker": "o", "color": INK}),
    "soft": _Look(
        Phrase("Soft or resonant"), {"marker": "s", "color": ACCENT, "fillstyle": "none"}
    ),
    "outside": _Look(Phrase("No residual"), {"marker": "o", "color": GREY, "fillstyle": "none"}),
    "at_least": _Look(Phrase("At least"), {"marker": "^", "color": INK}),
    "unreliable": _Look(Phrase("Unreliable"), {"marker": "x", "color": GREY}),
}
_DOTS: dict[str, Any] = {"linestyle": "none", "markersize": 3.4, "markeredgewidth": 0.7}


def engineering(lab: Lab, flow: Flow, quake: EarthquakeRow, found: ModelComparison) -> None:
    if not found.stations:
        return
    placed = [each for each in found.stations if each.km]
    is_plotted = len(placed) >= (1 if found.model else _FEWEST_DRAWN)
    flow.heading(tr("For engineers: peaks against distance"), _PLOT + 110 if is_plotted else 30)
    for paragraph in words.about_the_model(found):
        flow.paragraph(paragraph)
    if is_plotted:
        _plots(flow, found, placed)
    _table(flow, found)
    if sum(each.shaking.latitude is not None for each in found.stations) >= _FEWEST_DRAWN:
        flow.heading(tr("Maps of spectral acceleration"), _MAP)
        for name in SPECTRAL:
            page = flow.page_with(_MAP)
            axes = page.figure.add_axes(area(LEFT, page.y, RIGHT - LEFT, _MAP - 10))
            draw_map(lab, axes, spectral_map(quake, found, name))
            page.y += _MAP


def _has_residuals(found: ModelComparison, name: str) -> bool:
    return any(name in each.values and each.values[name].predicted for each in found.stations)


def _table(flow: Flow, found: ModelComparison) -> None:
    compared = [name for name in ORDINATES if _has_residuals(found, name)]
    columns = [
        PrintedColumn(tr("Station"), 0),
        PrintedColumn(tr("Code"), 38),
        PrintedColumn("km", 26, "right"),
    ]
    columns += [PrintedColumn(f"{each.label}, gal", 44, "right") for each in SPECTRAL.values()]
    columns += [PrintedColumn("Vs30, m/s", 36, "right")] * bool(found.model)
    columns += [
        PrintedColumn(tr("Residual {measure}", measure=ORDINATES[name].label), 40, "right")
        for name in compared
    ]

    def row(each: ComparedStation) -> Row:
        spectral = (each.values.get(name) for name in SPECTRAL)
        return (
            named(each.shaking),
            each.shaking.code,
            marked(figure(each.km, 2), each.shaking.position_mark),
            *(marked(figure(v.larger.value), v.larger.mark) if v else "—" for v in spectral),
            *[words.vs30(each)] * bool(found.model),
            *(words.residual(each.values.get(name)) for name in compared),
        )

    flow.heading(tr("Spectral acceleration at each station"))
    notes = [words.spectra_note(found), *[words.residuals_note()] * bool(compared)]
    flow.paragraph(" ".join(notes), colour=GREY)
    rows = list(map(row, found.stations))
    flow.table(widened(columns, rows, giving=0), rows)


def _panels(found: ModelComparison) -> list[tuple[str, bool] | None]:
    """Return each plot's ordinate, and whether it is of residuals. They go two to a row."""
    if not any(_has_residuals(found, name) for name in ORDINATES):
        return [(name, False) for name in ORDINATES]
    pairs = (((n, False), (n, True) if _has_residuals(found, n) else None) for n in ORDINATES)
    return [panel for pair in pairs for panel in pair]


def _plots(flow: Flow, found: ModelComparison, placed: Sequence[ComparedStation]) -> None:
    _legend(flow, found, placed)
    half = (RIGHT - LEFT) / 2
    nearest, farthest = min(s.km or 0 for s in placed), max(s.km or 0 for s in placed)
    margin = max(1.5, (10 * nearest / farthest) ** 0.5)  # a decade at least, so that it has ticks
    for at, panel in enumerate(_panels(found)):
        if at % 2 == 0:
            page = flow.page_with(_PLOT)
            top, page.y = page.y + 12, page.y + _PLOT
        if not panel:
            continue
        name, is_residual = panel
        axes = page.figure.add_axes(area(LEFT + 38 + at % 2 * half, top, half - 44, _PLOT - 36))
        axes.tick_params(which="both", labelsize=6.5, length=2, pad=1.5)
        use_log(axes, "x" if is_residual else "xy")
        axes.set_xlim(nearest / margin, farthest * margin)
        values = [(each, each.values[name]) for each in placed if name in each.values]
        (_residuals if is_residual else _values)(axes, found, name, values)
        axes.set_xlabel(str(words.DISTANCES[found.distance]), size=7, labelpad=1)


def _legend(flow: Flow, found: ModelComparison, placed: Sequence[ComparedStation]) -> None:
    page = flow.page_with(_LEGEND + _PLOT)
    shown = {_look(each, value) for each in placed for value in each.values.values()}
    keys: list[Any] = [
        Line2D([], [], label=str(look.label), **look.style, **_DOTS)
        for key, look in _LOOKS.items()
        if key in shown
    ]
    if found.curves:
        keys += [Line2D([], [], color=INK, label=tr("Median")), Patch(color=_BAND, label="± 1 σ")]
    corner = area(LEFT, page.y, 0, _LEGEND)[:2]
    page.figure.legend(
        handles=keys, loc=corner, ncols=len(keys), columnspacing=1, handletextpad=0.4
    )
    page.y += _LEGEND


def _look(station: ComparedStation, value: Observed) -> str:
    if station.shaking.position_mark:
        return "unreliable"
    ground = "soft" if station.site.kind == "soft" else "outside" if station.obstacle else "plain"
    return value.combined.mark or ground


def _values(
    axes: Axes,
    found: ModelComparison,
    name: str,
    values: Sequence[tuple[ComparedStation, Observed]],
) -> None:
    if curve := found.curves.get(name):
        km, (median, sigma) = [at for at, _ in curve], np.transpose([each for _, each in curve])
        axes.fill_between(km, median / np.exp(sigma), median * np.exp(sigma), color=_BAND, lw=0)
        axes.plot(km, median, color=INK)
    points = [(s, v, v.combined.value) for s, v in values if v.combined.value]
    _dots(axes, points)
    low, high = axes.get_ylim()
    axes.set_ylim(low / 1.3, high * 1.5)
    _name_dots(axes, points)
    axes.yaxis.set_major_locator(LogLocator(numticks=8))
    axes.set_ylabel(f"{ORDINATES[name].label}, {'cm/s' if name == 'pgv' else 'gal'}", size=7)


def _residuals(
    axes: Axes,
    found: ModelComparison,
    name: str,
    values: Sequence[tuple[ComparedStation, Observed]],
) -> None:
    if curve := found.curves.get(name):
        sigma = np.array([each.sigma for _, each in curve])
        axes.fill_between([km for km, _ in curve], -sigma, sigma, color=_BAND, lw=0)
    axes.axhline(0, color=INK)
    points = [(s, v, v.residual) for s, v in values if v.residual is not None]
    _dots(axes, points)
    reach = max(2, *(abs(residual) + 0.5 for _, _, residual in points))
    axes.set_ylim(-reach, reach)
    _name_dots(axes, points)
    axes.set_ylabel(tr("Residual"), size=7)
    axes.set_title(words.bias(found, name), loc="right", size=7, pad=2)


def _dots(axes: Axes, points: Sequence[tuple[ComparedStation, Observed, float]]) -> None:
    for key, look in _LOOKS.items():
        if own := [(s.km, y) for s, value, y in points if _look(s, value) == key]:
            axes.plot(*zip(*own, strict=True), **look.style, **_DOTS)


def _name_dots(axes: Axes, points: Sequence[tuple[ComparedStation, Observed, float]]) -> None:
    """Write the codes of a few stations, each where it covers nothing and stays in the frame."""
    if not 0 < len(points) <= _MOST_LABELLED:
        return
    size = np.array(axes.bbox.size) * 72 / axes.figure.dpi
    data = np.array([(s.km, y) for s, _, y in points])
    spots = np.multiply((axes.transScale + axes.transLimits).transform(data), size).tolist()
    board = Board(Rect(0, 0, *size))
    for x, y in spots:
        board.take(around(x, y, 4, 4))
    for (station, _, _), (x, y) in zip(points, spots, strict=True):
        code = station.shaking.code[:12]
        if label := board.beside(Text(x, y, code, 5.5, GREY), 3, 5):
            style: dict[str, Any] = {"ha": label.align, "va": "center", "size": 5.5, "color": GREY}
            axes.annotate(code, (label.x, label.y), xycoords="axes points", **style)
