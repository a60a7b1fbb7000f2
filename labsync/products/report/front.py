"""The report's first page, which stands alone."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import SubFigure

from fieldd.common.language import tr
from fieldd.common.times import now
from labsync.catalog.queries.design import Check
from labsync.config import Lab
from labsync.processing.intensity import colour, method_of
from labsync.products.maps.pictures import draw_shaking_map
from labsync.products.printing.figures import ACCENT, INK
from labsync.products.printing.logo import draw_logo
from labsync.products.printing.paper import (
    GREY,
    HEIGHT,
    LEFT,
    RIGHT,
    SHADE,
    TOP,
    WIDTH,
    Flow,
    PrintedPage,
    fitted,
    height_of,
    table_height,
    wrapped,
)
from labsync.products.report.exceedances import exceeded
from labsync.products.report.signature import Signature
from labsync.products.report.situation import Situation
from labsync.products.report.tables import ALWAYS_LISTED, legend_of, peak_columns, peak_row
from labsync.products.text.wording import agency_name, magnitude_type

# Sizes in points, and counts, all chosen so that the report's summary fits one page.
_ROOM = RIGHT - LEFT
_HEAD, _WIDEST_LOGO = 36.0, 120.0
_LOW_MAP, _TALL_MAP = 300.0, 400.0
_MOST_STATIONS = 10
_NOTE_SIZE, _MOST_NOTE_LINES = 8.0, 8
_TEXT_SIZE, _MOST_TEXT_LINES = 9.0, 6


def front_page(
    lab: Lab,
    situation: Situation,
    revision: int | None,
    checks: Sequence[Check],
    signature: Signature,
    later: Flow,
    credits: str,
) -> PrintedPage:
    """Return the first page. If the lab's own text is too long for it, it goes to `later`."""
    page = PrintedPage()
    _letterhead(page, lab, situation, _title(revision, is_final=bool(signature.analyst)))
    _earthquake(page, situation)
    _verdict(page, situation)
    _signed(page, signature, later)
    notes, method = _notes(situation, checks), _method(situation, is_final=bool(signature.analyst))
    notes += filter(None, [credits])
    below = height_of(_lines(notes, _NOTE_SIZE), _NOTE_SIZE) + height_of(_lines([method], 7), 7)
    strongest = list(map(peak_row, situation.stations[:_MOST_STATIONS]))
    room, columns = page.room - below - 44, peak_columns(strongest)
    while len(strongest) > ALWAYS_LISTED and table_height(columns, strongest, 2) > room - _LOW_MAP:
        strongest.pop()
    if situation.is_located or any(each.latitude is not None for each in situation.stations):
        _map(page, lab, situation, min(room - table_height(columns, strongest, 2), _TALL_MAP))
    if strongest:
        page.y += 6
        page.paragraph(tr("Strongest stations"), 10, bold=True, colour=INK)
        page.table(columns, strongest, lines=2)
    page.y += 8
    for note in notes:
        page.paragraph(note, _NOTE_SIZE)
    page.y += 4
    page.paragraph(method, 7, colour=GREY)
    return page


def _title(revision: int | None, is_final: bool) -> str:
    if not revision:
        return tr("Earthquake report")
    if is_final:
        return tr("Final report, revision {number}", number=revision)
    return tr("Earthquake report, revision {number}", number=revision)


def _letterhead(page: PrintedPage, lab: Lab, situation: Situation, title: str) -> None:
    left, top = LEFT, TOP - 10
    if width := draw_logo(page, lab, LEFT, top, _WIDEST_LOGO, _HEAD):
        left += width + 10
    lines = wrapped(lab.config.name, RIGHT - 175 - left, 10.5, bold=True, most=2)
    for at, line in enumerate(lines):
        baseline = top + 28 - 13 * (len(lines) - at) + 6.5 * len(lines)
        page.text(left, baseline - (len(lines) == 1), line, 10.5, weight="bold", color=INK)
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
    for sentence in situation.not_for_publication():
        page.paragraph(sentence, 10, bold=True, colour=ACCENT)
    page.y += 6


def _solution(situation: Situation) -> Iterator[str]:
    quake = situation.quake
    if situation.coordinates:
        yield f"{tr('Epicentre')} {situation.coordinates}"
    if quake.depth_km is not None:
        yield tr("Depth {km:.0f} km", km=quake.depth_km)
    if quake.magnitude is not None:
        yield f"{magnitude_type(quake.magnitude_type) or 'M'} {quake.magnitude:.1f}"
    if quake.agency:
        yield f"{tr('Source')}: {agency_name(quake.agency)}"
    if quake.name and quake.name != situation.place:
        yield quake.name


def _verdict(page: PrintedPage, situation: Situation) -> None:
    left, words = LEFT + 18, situation.strongest()
    more = " ".join([*situation.cities(), *situation.unwatched(), situation.coverage()])
    height = height_of(len(wrapped(words, RIGHT - left, 10, True)), 10) + 9
    height += height_of(len(wrapped(more, RIGHT - left, 9)), 9)
    page.box(LEFT, page.y, _ROOM, height, SHADE)
    if situation.stations and situation.stations[0].is_reliable:
        page.box(LEFT, page.y, 10, height, colour(situation.stations[0].intensity))
    page.y += 4
    page.paragraph(words, 10, bold=True, left=left)
    page.paragraph(more, 9, left=left)
    page.y += 13


def _signed(page: PrintedPage, signature: Signature, later: Flow) -> None:
    if _lines(signature.paragraphs, _TEXT_SIZE) <= _MOST_TEXT_LINES:
        for paragraph in signature.paragraphs:
            page.paragraph(paragraph, _TEXT_SIZE)
    else:
        page.paragraph(tr("The lab's comments are on page 2."), _TEXT_SIZE)
        later.heading(tr("The lab's comments"))
        for paragraph in signature.paragraphs:
            later.paragraph(paragraph, _TEXT_SIZE)
    if signature.analyst:
        words = tr("Reviewed by {analyst}", analyst=signature.analyst)
        page.paragraph(words, _TEXT_SIZE, bold=True, colour=INK)
    page.y += 8 * any(signature)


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
        notes += filter(None, (exceeded(checks, most), " ".join(situation.preliminary(most))))
        notes += filter(None, [legend_of(situation.stations[:_MOST_STATIONS])])
        if _lines(notes, _NOTE_SIZE) <= _MOST_NOTE_LINES:
            break
    return notes


def _method(situation: Situation, is_final: bool) -> str:
    automatic = tr(
        "This report is automatic and preliminary: later records and analysts' verdicts may "
        "change it."
    )
    peaks = tr(
        "Peaks are of the larger horizontal at ground level, corrected for baseline and filtered, "
        "so they may differ a little from the recorder's own; 981 gal is 1 g."
    )
    intensity = method_of(situation.rule, (each.intensity for each in situation.stations))
    scope = tr("Each intensity holds only for its station's site, and is not a damage survey.")
    return " ".join([automatic] * (not is_final) + [peaks, intensity, scope])


def _lines(paragraphs: Sequence[str], size: float) -> int:
    return sum(len(wrapped(paragraph, _ROOM, size)) for paragraph in paragraphs)
