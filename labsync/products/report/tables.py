"""The report's tables: every station's peaks, and every station that gave none."""

from collections.abc import Mapping, Sequence

from fieldd.common.language import Phrase, tr
from fieldd.record import GAL_PER_G
from labsync.catalog.queries.absences import Reason
from labsync.catalog.queries.design import Check
from labsync.catalog.queries.details import Processed
from labsync.catalog.queries.shaking import StationShaking
from labsync.processing.intensity import level
from labsync.products.printing.figures import ACCENT
from labsync.products.printing.paper import Chip, Flow, PrintedColumn, Row, fitted
from labsync.products.report.situation import Situation, named, remark
from labsync.products.text import design_wording
from labsync.products.text.wording import figure

_REASONS: dict[Reason, Phrase] = {
    "not_ground": Phrase("Its record has no horizontal at ground level"),
    "unusable": Phrase("Its record of about that time is rejected or does not fit"),
    "hours_off": Phrase("Its record is off by whole hours: check its clock"),
    "triggered": Phrase("It triggered, and its record is on the way"),
    "in_touch": Phrase("It called later but sent no record; it may not have triggered"),
    "not_heard": Phrase("Nothing has come from it about this earthquake"),
    "no_link": Phrase("It has no link, and no record of this time has come"),
}


def labelled(station: StationShaking, room: float, size: float, lead: str = "") -> str:
    """Return a station's name, cut to fit.

    Long names often begin alike, so one that is cut gets its code.
    """
    name = lead + named(station)
    is_cut = fitted(name, room, size).endswith("…")
    return fitted(f"{lead}{station.code} {station.name}" if is_cut else name, room, size)


def peak_columns() -> list[PrintedColumn]:
    return [
        PrintedColumn(tr("Intensity"), 44, "center"),
        PrintedColumn(tr("Shaking"), 56),
        PrintedColumn(tr("Station"), 162),
        PrintedColumn(tr("Code"), 44),
        PrintedColumn(tr("Distance, km"), 54, "right"),
        PrintedColumn(tr("Acceleration, gal"), 66, "right"),
        PrintedColumn("g", 38, "right"),
        PrintedColumn(tr("Velocity, cm/s"), 68, "right"),
    ]


def peak_row(station: StationShaking) -> Row:
    degree, caution = level(station.intensity), remark(station, "({}) ")
    return (
        Chip(degree.numeral, degree.colour),
        str(degree.shaking),
        caution + named(station),  # first, so that a long name cannot push it out
        station.code,
        _km(station.epicentral_km),
        figure(station.pga),
        f"{g:.2f}" if (g := station.pga / GAL_PER_G) >= 0.1 else f"{g:.3f}",
        figure(station.pgv),
    )


def all_stations(flow: Flow, situation: Situation, records: Mapping[str, Processed]) -> None:
    if situation.stations:
        flow.heading(tr("All stations, the strongest first"))
        flow.table(peak_columns(), list(map(peak_row, situation.stations)))
    if situation.absent:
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
            for each in situation.absent
        ]
        flow.table(columns, rows)
    if doubtful := [each for each in situation.stations if each.quality == "doubtful"]:
        flow.heading(tr("Why some records are doubtful"))
        for station in doubtful:
            findings = records[station.code].row.findings if station.record else []
            reasons = [finding.text for finding in findings if finding.level != "info"]
            reasons += [tr("Its peak differs greatly from the others.")] * station.is_out_of_line
            flow.paragraph(f"{named(station)}: {' '.join(reasons)}")


def design(flow: Flow, checks: Sequence[Check]) -> None:
    if checks:
        flow.heading(tr("Against the design spectra"))
    for check in checks:
        is_exceeded = check.comparison and check.comparison.exceeded_s
        flow.paragraph(
            f"{check.station_name or check.station} ({design_wording.title(check.spectrum)}). "
            + design_wording.outcome(check.comparison, most=3),
            colour=ACCENT if is_exceeded else "black",
        )


def _km(distance: float | None) -> str:
    return "—" if distance is None else f"{distance:.0f}"
