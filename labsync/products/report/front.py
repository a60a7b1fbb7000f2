"""The report's first page, which stands alone."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import SubFigure

from fieldd.common.language import tr
from fieldd.common.times import now
from labsync.catalog.queries.design import Check
from labsync.config import Lab
from labsync.processing.intensity import RELATION, colour
from labsync.products.maps.pictures import draw_shaking_map
from labsync.products.printing.figures import ACCENT, INK
from labsync.products.printing.logo import draw_logo
from labsync.products.printing.paper import (
    GREY,
    HEIGHT,
    LEFT,
    RIGHT,
    ROW,
    SHADE,
    TOP,
    WIDTH,
    PrintedPage,
    fitted,
    height_of,
    wrapped,
)
from labsync.products.report.situation import Situation, some_of
from labsync.products.report.tables import legend_of, peak_columns, peak_row
from labsync.products.text import design_wording

# Sizes in points, and counts, all chosen so that the report's summary fits one page.
_ROOM = RIGHT - LEFT
_HEAD, _WIDEST_LOGO = 36.0, 120.0
_MAP_HEIGHTS = 310.0, 400.0
_MOST_STATIONS, _FEWEST_STATIONS = 10, 5
_NOTE_SIZE, _MOST_NOTE_LINES = 8.0, 10


def front_page(
    lab: Lab, situation: Situation, revision: int | None, checks: Sequence[Check]
) -> PrintedPage:
    page = PrintedPage()
    _letterhead(page, lab, situation, revision)
    _earthquake(page, situation)
    _verdict(page, situation)
    notes, method = _notes(situation, checks), _method()
    below = height_of(_lines(notes, _NOTE_SIZE), _NOTE_SIZE) + height_of(_lines([method], 7), 7)
    room = page.room - below - 44 - ROW
    count = int(np.clip((room - _MAP_HEIGHTS[0]) // ROW, _FEWEST_STATIONS, _MOST_STATIONS))
    strongest = situation.stations[:count]
    _map(page, lab, situation, min(room - ROW * len(strongest), _MAP_HEIGHTS[1]))
    if strongest:
        page.y += 6
        page.paragraph(tr("Strongest stations"), 10, bold=True, colour=INK)
        page.table(peak_columns(), map(peak_row, strongest))
    page.y += 8
    for note in notes:
        page.paragraph(note, _NOTE_SIZE)
    page.y += 4
    page.paragraph(method, 7, colour=GREY)
    return page


def _letterhead(page: PrintedPage, lab: Lab, situation: Situation, revision: int | None) -> None:
    left, top = LEFT, TOP - 10
    if width := draw_logo(page, lab, LEFT, top, _WIDEST_LOGO, _HEAD):
        left += width + 10
    lines = wrapped(lab.config.name, RIGHT - 175 - left, 10.5, bold=True, most=2)
    for at, line in enumerate(lines):
        baseline = top + 28 - 13 * (len(lines) - at) + 6.5 * len(lines)
        page.text(left, baseline - (len(lines) == 1), line, 10.5, weight="bold", color=INK)
    title = tr("Earthquake report")
    if revision:
        title = tr("Earthquake report, revision {number}", number=revision)
    issued = tr("Issued {time:%Y-%m-%d %H:%M} local time", time=now().astimezone(situation.zone))
    page.text(RIGHT, top + 15, title, 9, weight="bold", color=INK, ha="right")
    page.text(RIGHT, top + 28, issued, 8, color=GREY, ha="right")
    page.rule(top + _HEAD + 5, 1.4)
    page.y = top + _HEAD + 14


def _earthquake(page: PrintedPage, situation: Situation) -> None:
    headline = situation.headline()
    size = next((s for s in (18, 16, 14) if len(wrapped(headline, _ROOM, s, True)) == 1), 16)
    for line in wrapped(headline, _ROOM, size, bold=True)[:2]:
        page.paragraph(line, size, bold=True, colour=ACCENT if situation.is_synthetic else INK)
    for sentence in (situation.when(), *situation.main_shock()):
        page.paragraph(sentence, 10)
    page.paragraph(fitted(" · ".join(_solution(situation)), _ROOM, 9), 9, colour=GREY)
    page.y += 6


def _solution(situation: Situation) -> Iterator[str]:
    quake = situation.quake
    if situation.coordinates:
        yield f"{tr('Epicentre')} {situation.coordinates}"
    if quake.depth_km is not None:
        yield tr("Depth {km:.0f} km", km=quake.depth_km)
    if quake.magnitude is not None:
        yield f"{quake.magnitude_type or 'M'} {quake.magnitude:.1f}"
    if quake.agency:
        yield f"{tr('Source')}: {quake.agency}"
    if quake.name and quake.name != situation.place:
        yield quake.name


def _verdict(page: PrintedPage, situation: Situation) -> None:
    left, words = LEFT + 18, situation.strongest()
    more = " ".join([*situation.cities(), situation.coverage()])
    height = height_of(len(wrapped(words, RIGHT - left, 10, True)), 10) + 9
    height += height_of(len(wrapped(more, RIGHT - left, 9)), 9)
    page.box(LEFT, page.y, _ROOM, height, SHADE)
    if situation.stations and situation.stations[0].is_reliable:
        page.box(LEFT, page.y, 10, height, colour(situation.stations[0].intensity))
    page.y += 4
    page.paragraph(words, 10, bold=True, left=left)
    page.paragraph(more, 9, left=left)
    page.y += 13


def _map(page: PrintedPage, lab: Lab, situation: Situation, height: float) -> None:
    panel = _panel(page, height)
    draw_shaking_map(lab, panel, situation.quake, situation.stations, situation.silent)
    page.y += height


def _panel(page: PrintedPage, height: float) -> SubFigure:
    """Return the map's place on the page. A subfigure is placed by its grid's ratios alone."""
    grid = page.figure.add_gridspec(
        3,
        3,
        width_ratios=(LEFT, _ROOM, WIDTH - RIGHT),
        height_ratios=(page.y, height, HEIGHT - page.y - height),
    )
    return page.figure.add_subfigure(grid[1, 1], frameon=False)


def _notes(situation: Situation, checks: Sequence[Check]) -> list[str]:
    """Return the first page's notes, with as many names as fit. The later pages have them all."""
    for most in (16, 10, 6, 3, 1):
        notes = [*situation.not_reported(most)]
        if situation.stations and not notes:
            notes.append(tr("Every known station near the earthquake has sent data."))
        notes += filter(None, (_exceeded(checks, most), " ".join(situation.preliminary(most))))
        notes += filter(None, [legend_of(situation.stations[:_MOST_STATIONS])])
        if _lines(notes, _NOTE_SIZE) <= _MOST_NOTE_LINES:
            break
    return notes


def _exceeded(checks: Sequence[Check], most: int) -> str:
    names = [
        f"{check.station_name or check.station} ({design_wording.factor(check.comparison)})"
        for check in checks
        if check.comparison and check.comparison.exceeded_s
    ]
    words = tr(
        "Design spectrum exceeded ({count}): {stations}.",
        count=len(names),
        stations=some_of(names, most),
    )
    return words if names else ""


def _method() -> str:
    return tr(
        "This report is automatic and preliminary: later records and analysts' verdicts may "
        "change it. Peaks are the largest horizontal at ground level; 981 gal is 1 g. Intensity is "
        "Modified Mercalli, estimated from them by the relation of {relation}, which was fitted "
        "in California and can understate long, slow shaking on soft ground. It describes each "
        "station's site, and is not a damage survey.",
        relation=RELATION,
    )


def _lines(paragraphs: Sequence[str], size: float) -> int:
    return sum(len(wrapped(paragraph, _ROOM, size)) for paragraph in paragraphs)
