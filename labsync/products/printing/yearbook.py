"""A year's printed catalog: cover, map, earthquakes, stations, method, index and the sheets."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import accumulate
from typing import IO

from matplotlib.figure import Figure
from sqlite_utils import Database

from fieldd.common.language import Phrase, tr
from fieldd.common.times import now, short_time
from fieldd.record import Origin
from labsync.catalog import NotFound, access
from labsync.catalog.queries import search
from labsync.catalog.queries.details import Processed, processed_among
from labsync.config import Lab
from labsync.model.marks import Mark
from labsync.processing.intensity import level, method_of
from labsync.products.maps import network
from labsync.products.maps.pictures import draw_map
from labsync.products.printing import sheet
from labsync.products.printing.credits import credits_table
from labsync.products.printing.figures import ACCENT, INK, drawing
from labsync.products.printing.logo import draw_logo
from labsync.products.printing.paper import (
    GREY,
    LEFT,
    RIGHT,
    ROW,
    WIDTH,
    Chip,
    Flow,
    PrintedColumn,
    PrintedPage,
    Row,
    area,
    height_of,
    wrapped,
    write_pdf,
)
from labsync.products.text.credits import credits_of
from labsync.products.text.earthquake_names import earthquake_name
from labsync.products.text.wording import figure, mark_legend, marked
from labsync.rules.strongest import strongest

_MAP_HEIGHT = 430
_TEXT_SIZE = 9

_RECIPES = {
    "auto": Phrase(
        "A straight drift and the pre-event mean are removed, and the record is tapered, padded, "
        "filtered with a zero-phase Butterworth and integrated. The high-pass corner is chosen for "
        "each record, from its signal and its noise."
    ),
    "rab": Phrase(
        "The mean is removed, and the record is padded, filtered with a Butterworth of order 6, "
        "and integrated twice, with the mean removed each time."
    ),
    "caltech": Phrase(
        "The mean is removed, and the record is tapered, padded, corrected for its sensor, "
        "filtered with an Ormsby band-pass, corrected for its baseline and integrated."
    ),
    "as-is": Phrase("The record arrived corrected, and its acceleration is left as it was."),
}

Group = list[Processed]


def records_of_year(db: Database, year: int) -> list[Processed]:
    """Return a year's earthquake records in order of time, without the rejected ones."""
    query = search.Query(date=f"{year:04}", attribute="earthquake", sort="time")
    found = [r for r in processed_among(db, query) if r.row.quality != "rejected"]
    if not found:
        raise NotFound(tr("No earthquake record dates from {year}.", year=year))
    groups = sorted(_grouped(found, lambda r: r.row.earthquake or r.id), key=_time_of)
    return [record for group in groups for record in sorted(group, key=lambda r: r.row.station)]


def _time_of(group: Group) -> str:
    origin = group[0].origin
    return short_time((origin and origin.time) or group[0].row.time)


def year_pdf(
    lab: Lab,
    db: Database,
    year: int,
    records: Sequence[Processed],
    out: IO[bytes],
    progress: Callable[[int, int], None] = lambda done, left: None,
) -> int:
    """Write a year's catalog, and return its number of pages."""
    quakes = _grouped([r for r in records if r.row.earthquake], lambda r: r.row.earthquake)
    with drawing():
        flow, contents = _front_matter(lab, records, quakes)
        # The index gives the sheets' pages, which follow it. So it is laid out once to count it.
        first_sheet = 2 + len(flow.pages) + len(_index(records, quakes, [0] * len(records)).pages)
        *firsts, end = accumulate((len(r.analysis.channels) for r in records), initial=first_sheet)
        contents[tr("Index of records")] = 2 + len(flow.pages)
        contents[tr("A sheet for each component")] = first_sheet
        cover = _cover(lab, year, records, len(quakes), contents)
        if access.hides_anything(db):
            cover.text(LEFT, 510, tr("Restricted records are left out."), 10, color=ACCENT)
        front = [cover, *flow.pages, *_index(records, quakes, firsts).pages]

    def pages() -> Iterator[Figure]:
        while front:
            yield front.pop(0).figure
        for done, record in enumerate(records, 1):
            yield from sheet.sheets(lab, db, record)
            progress(done, len(records) - done)

    title = tr("Strong-motion yearbook {year}", year=year)
    write_pdf(pages(), end - 1, lab.config.name, out, title)
    return end - 1


def _grouped(records: Sequence[Processed], key: Callable[[Processed], Hashable]) -> list[Group]:
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return list(groups.values())


def _cover(
    lab: Lab, year: int, records: Sequence[Processed], quakes: int, contents: dict[str, int]
) -> PrintedPage:
    page = PrintedPage()
    draw_logo(page, lab, LEFT, 50, 200, 64)
    page.box(0, 150, WIDTH, 230, INK)
    page.text(LEFT, 212, tr("Strong-motion yearbook"), 25, color="white")
    page.text(LEFT, 290, str(year), 68, weight="bold", color="white")
    page.y = 312
    for line in wrapped(lab.config.name, RIGHT - LEFT, 15, most=3):
        page.paragraph(line, 15, colour="#d5e1ee")
    totals = {
        tr("Earthquakes"): str(quakes),
        tr("Stations"): str(len({record.row.station for record in records})),
        tr("Records"): str(len(records)),
        tr("Largest peak, gal"): _largest(records)[0],
    }
    for at, (name, total) in enumerate(totals.items()):
        x = LEFT + at * (RIGHT - LEFT) / len(totals)
        page.text(x, 440, total, 28, weight="bold", color=INK)
        page.text(x, 457, name, 10, color=GREY)
    page.y = 474
    if count := sum(record.row.synthetic for record in records):
        page.paragraph(tr("SYNTHETIC records: {count}.", count=count), 10, True, ACCENT)
    for at, (name, number) in enumerate(contents.items()):
        y = 540 + 25 * at
        page.text(LEFT, y, name, 11, color=INK)
        page.text(RIGHT, y, str(number), 11, color=INK, ha="right")
        page.rule(y + 8, 0.4, "#c9d1da")
    page.text(LEFT, 740, tr("Made on {day:%Y-%m-%d}", day=now()), 8, color=GREY)
    return page


def _front_matter(
    lab: Lab, records: Sequence[Processed], quakes: list[Group]
) -> tuple[Flow, dict[str, int]]:
    """Return the pages before the index, and each heading's page number, counting the cover."""
    flow, contents = Flow(), {}

    def section(name: str, keep_with: float = 5 * ROW) -> PrintedPage:
        flow.heading(name, keep_with)
        contents[name] = 1 + len(flow.pages)
        return flow.pages[-1]

    sites = sorted(_grouped(records, _site_of), key=lambda group: group[0].row.station)
    page = section(tr("Map of the stations and epicentres"))
    subject = network.year_of([g[0].station for g in sites], [g[0].origin for g in quakes])
    draw_map(lab, page.figure.add_axes(area(LEFT, page.y, RIGHT - LEFT, _MAP_HEIGHT)), subject)
    page.y += _MAP_HEIGHT
    section(tr("Earthquakes"))
    flow.table(_earthquake_columns(), [_earthquake_row(*each) for each in enumerate(quakes, 1)])
    if count := sum(not record.row.earthquake for record in records):
        flow.paragraph(tr("Records whose earthquake is not identified: {count}.", count=count))
    flow.paragraph(mark_legend(_peak(group)[1] for group in quakes), colour=GREY)
    section(tr("Stations"))
    flow.table(_station_columns(), list(map(_station_row, sites)))
    flow.paragraph(mark_legend(_peak(group)[1] for group in sites), colour=GREY)
    if len(sites) > len({record.row.station for record in records}):
        said = tr("A station has several rows if its place, its ground or its recorder changed.")
        flow.paragraph(said, colour=GREY)
    method = list(_method(lab, records))
    lines = sum(len(wrapped(paragraph, RIGHT - LEFT, _TEXT_SIZE)) for paragraph in method)
    section(tr("Method"), height_of(lines, _TEXT_SIZE) + 3 * len(method))
    for paragraph in method:
        flow.paragraph(paragraph, _TEXT_SIZE)
    if credits := credits_of(lab, (record.row for record in records)):
        section(tr("Owners of the records"))
        credits_table(lab, flow, credits)
    return flow, contents


def _site_of(record: Processed) -> Hashable:
    """Return the key of a station's row.

    A station that moved, or changed its recorder or ground, has a row for each state.
    """
    station = record.station
    place = _fixed(station.latitude, 2), _fixed(station.longitude, 2)
    return record.row.station, place, station.instrument, station.vs30, station.site_class


def _fixed(value: float | None, decimals: int) -> str:
    return "—" if value is None else f"{value:.{decimals}f}"


def _peak(records: Sequence[Processed]) -> tuple[float | None, Mark | None]:
    return strongest((r.row.ground_pga, r.row.ground_mark) for r in records)


def _largest(records: Sequence[Processed]) -> tuple[str, Chip | str]:
    """Return the largest peak, and the highest intensity of the records with a reliable one."""
    peak, mark = _peak(records)
    reliable = (r.row.ground_intensity for r in records)
    degree = level(most) if (most := max(filter(None, reliable), default=None)) else None
    return marked(figure(peak), mark), Chip(degree.numeral, degree.colour) if degree else "—"


def _earthquake_columns() -> list[PrintedColumn]:
    return [
        PrintedColumn(tr("No."), 26, "right"),
        PrintedColumn(tr("Origin time, UTC"), 92),
        PrintedColumn(tr("Earthquake"), 180),
        PrintedColumn(tr("Epicentre"), 68, "right"),
        PrintedColumn(tr("Depth, km"), 34, "right"),
        PrintedColumn(tr("Records"), 40, "right"),
        PrintedColumn(tr("Peak, gal"), 50, "right"),
        PrintedColumn(tr("Intensity"), 42, "center"),
    ]


def _earthquake_row(number: int, group: Group) -> Row:
    origin = group[0].origin or Origin()
    place = f"{_fixed(origin.latitude, 2)}, {_fixed(origin.longitude, 2)}"
    return (
        str(number),
        short_time(origin.time) if origin.time else _time_of(group)[:10],
        earthquake_name(origin),
        "—" if origin.latitude is None else place,
        _fixed(origin.depth_km, 0),
        str(len(group)),
        *_largest(group),
    )


def _station_columns() -> list[PrintedColumn]:
    return [
        PrintedColumn(tr("Code"), 42),
        PrintedColumn(tr("Name"), 106),
        PrintedColumn(tr("Latitude"), 42, "right"),
        PrintedColumn(tr("Longitude"), 48, "right"),
        PrintedColumn("", 4),
        PrintedColumn(tr("Ground"), 88),
        PrintedColumn(tr("Recorder"), 70),
        PrintedColumn(tr("Records"), 40, "right"),
        PrintedColumn(tr("Peak, gal"), 50, "right"),
        PrintedColumn(tr("Intensity"), 42, "center"),
    ]


def _station_row(group: Group) -> Row:
    station = group[-1].station
    return (
        station.code,
        station.name,
        _fixed(station.latitude, 4),
        _fixed(station.longitude, 4),
        "",
        sheet.ground_of(station) or "—",
        station.instrument,
        str(len(group)),
        *_largest(group),
    )


def _method(lab: Lab, records: Sequence[Processed]) -> Iterator[str]:
    yield tr(
        "This catalog holds the year's earthquake records. Tests, noise and rejected records are "
        "left out. Doubtful records ({count}) are kept, and their sheets say why they are doubted. "
        "An unreliable peak gives no intensity, and is the largest only where there is no other. "
        "Times are UTC, and distances are measured on the WGS84 ellipsoid.",
        count=sum(record.row.quality == "doubtful" for record in records),
    )
    for group in _grouped(records, lambda record: record.analysis.recipe):
        yield " ".join(_recipe(lab, group))
    yield tr(
        "Each sheet gives its filter's corners and its usable band; the spectra are shaded outside "
        "that band. Filtering removes any permanent displacement. Response spectra use the exact "
        "solution of Nigam and Jennings, at 2, 5 and 10 % damping. Fourier amplitudes are smoothed "
        "with the window of Konno and Ohmachi, b = 40."
    )
    yield tr(
        "In the tables, a peak is the largest horizontal acceleration at ground level; 981 gal is "
        "1 g."
    )
    yield method_of(lab.config.intensity, (record.row.ground_intensity for record in records))
    if agencies := sorted({r.origin.agency for r in records if r.origin and r.origin.agency}):
        yield tr("Locations and magnitudes are from: {agencies}.", agencies=", ".join(agencies))
    versions = ", ".join(sorted({record.program for record in records}))
    yield tr("The records were processed with labsync {versions}.", versions=versions)


def _recipe(lab: Lab, group: Group) -> Iterator[str]:
    name, channels = group[0].analysis.recipe, [c for r in group for c in r.analysis.channels]
    yield tr("Recipe “{name}”, for {count} record(s).", name=name, count=len(group))
    if name in _RECIPES and name not in lab.config.recipes:
        yield str(_RECIPES[name])
    else:
        steps = ", ".join(step["step"] for step in channels[0].steps)
        yield tr("Its steps are: {steps}.", steps=steps)
    if bands := [channel.band_hz for channel in channels if channel.band_hz]:
        low, high = (
            "–".join(dict.fromkeys(f"{pick(corners):.3g}" for pick in (min, max)))
            for corners in zip(*bands, strict=True)
        )
        yield tr("High-pass corners: {low} Hz. Low-pass corners: {high} Hz.", low=low, high=high)


def _index(records: Sequence[Processed], quakes: list[Group], firsts: Sequence[int]) -> Flow:
    numbers = {group[0].row.earthquake: str(number) for number, group in enumerate(quakes, 1)}
    columns = (
        PrintedColumn(tr("No."), 26, "right"),
        PrintedColumn(tr("Earthquake"), 226),
        PrintedColumn(tr("Station"), 48),
        PrintedColumn(tr("First sample, UTC"), 104),
        PrintedColumn(tr("Distance, km"), 44, "right"),
        PrintedColumn(tr("Peak, gal"), 50, "right"),
        PrintedColumn(tr("Page"), 34, "right"),
    )
    rows = [
        (
            numbers.get(r.row.earthquake, ""),
            sheet.title_of(r),
            r.row.station,
            marked(short_time(r.row.start), r.mark("time")) if r.row.start else tr("not stated"),
            marked(_fixed(r.row.epicentral_km, 0), r.mark("position")),
            marked(figure(r.row.ground_pga), r.row.ground_mark),
            str(first),
        )
        for r, first in zip(records, firsts, strict=True)
    ]
    flow = Flow()
    flow.heading(tr("Index of records"))
    flow.table(columns, rows)
    marks = (m for r in records for m in (r.row.ground_mark, r.mark("time"), r.mark("position")))
    flow.paragraph(mark_legend(marks), colour=GREY)
    return flow
