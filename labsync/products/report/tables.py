"""The report's tables: every station's peaks, and every station that gave none."""

import math
from collections.abc import Mapping, Sequence

from fieldd.common.language import Phrase, tr
from fieldd.record import GAL_PER_G
from labsync.catalog.queries.absences import Reason
from labsync.catalog.queries.design import Check
from labsync.catalog.queries.details import Processed
from labsync.catalog.queries.shaking import StationShaking
from labsync.processing.intensity import level
from labsync.products.printing.figures import ACCENT
from labsync.products.printing.paper import GREY, Chip, Flow, PrintedColumn, Row, fitted, widened
from labsync.products.report.causes import causes
from labsync.products.report.situation import Situation, named, remark, with_code
from labsync.products.text import design_wording
from labsync.products.text.wording import figure, mark_legend, marked

ALWAYS_LISTED = 5  # chosen: the first page always has room for so many stations

_REASONS: dict[Reason, Phrase] = {
    "rejected": Phrase("An analyst rejected its horizontals"),
    "unusable": Phrase("Its record of about that time is rejected or does not fit"),
    "hours_off": Phrase("Its record fits only if its clock is off by whole hours"),
    "triggered": Phrase("It triggered, and its record is on the way"),
    "in_touch": Phrase("It called later but sent no record; it may not have triggered"),
    "not_heard": Phrase("Nothing has come from it about this earthquake"),
    "out_of_service": Phrase("It was out of service"),
    "no_link": Phrase("It has no link, and no record of this time has come"),
}


def labelled(station: StationShaking, room: float, size: float, lead: str = "") -> str:
    """Return a station's code and name, cut to fit. Names may be the same, or begin alike."""
    name = named(station)
    return fitted(lead + (name if name == station.code else f"{station.code} {name}"), room, size)


def peak_columns(rows: Sequence[Row]) -> list[PrintedColumn]:
    columns = [
        PrintedColumn(tr("Intensity"), 44, "center"),
        PrintedColumn(tr("Shaking"), 58),
        PrintedColumn(tr("Station"), 160),
        PrintedColumn(tr("Code"), 44),
        PrintedColumn(tr("Distance, km"), 54, "right"),
        PrintedColumn(tr("Acceleration, gal"), 66, "right"),
        PrintedColumn("g", 44, "right"),
        PrintedColumn(tr("Velocity, cm/s"), 62, "right"),
    ]
    return widened(columns, rows, giving=2)


def peak_row(station: StationShaking) -> Row:
    degree, caution = level(station.intensity), remark(station, "({}) ")
    g, mark = station.pga / GAL_PER_G, station.mark
    return (
        Chip(degree.numeral, degree.colour) if station.is_reliable else "?",
        str(degree.shaking) if station.is_reliable else tr("unreliable"),
        caution + named(station),  # first, so that a long name cannot push it out
        station.code,
        marked(_km(station.epicentral_km), station.position_mark),
        marked(figure(station.pga), mark),
        marked(f"{g:.{max(2, 1 - math.floor(math.log10(g or 1)))}f}", mark),
        marked(figure(station.pgv), mark),
    )


def legend_of(stations: Sequence[StationShaking]) -> str:
    return mark_legend(mark for each in stations for mark in (each.mark, each.position_mark))


def all_stations(flow: Flow, situation: Situation, records: Mapping[str, Processed]) -> None:
    if len(situation.stations) > ALWAYS_LISTED:
        flow.heading(tr("All stations, the highest intensity first"))
        peaks = list(map(peak_row, situation.stations))
        flow.table(peak_columns(peaks), peaks)
        if legend := legend_of(situation.stations):
            flow.paragraph(legend, colour=GREY)
    if len(others := situation.off_the_ground) > 1:  # the first page always names one
        flow.heading(tr("Stations not at ground level"), keep_with=26)
        flow.paragraph("; ".join(map(with_code, others)) + ".")
    if situation.lacking:
        flow.heading(tr("Stations with no peak, the nearest first"))
        columns = (
            PrintedColumn(tr("Station"), 162),
            PrintedColumn(tr("Code"), 44),
            PrintedColumn(tr("Distance, km"), 54, "right"),
            PrintedColumn("", 8),
            PrintedColumn(tr("What is known"), 264),
        )
        rows = [
            (named(each), each.code, _km(each.epicentral_km), "", str(_REASONS[each.reason]))
            for each in situation.lacking
        ]
        flow.table(columns, rows)
    if reasons := list(causes(situation, records)):
        flow.heading(tr("Why some stations are marked"), keep_with=26)
    for reason in reasons:
        flow.paragraph(reason)


def design(flow: Flow, checks: Sequence[Check]) -> None:
    if checks:
        flow.heading(tr("Against the design spectra"))
    for check in checks:
        is_exceeded = check.comparison and check.comparison.exceeded_s
        flow.paragraph(
            f"{checked(check)}; {design_wording.title(check.spectrum)}. "
            + design_wording.outcome(check.comparison, most=3),
            colour=ACCENT if is_exceeded else "black",
        )


def checked(check: Check) -> str:
    return f"{check.station_name} ({check.station})" if check.station_name else check.station


def _km(distance: float | None) -> str:
    return "—" if distance is None else f"{distance:.0f}"
