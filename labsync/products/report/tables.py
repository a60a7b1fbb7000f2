"""The report's tables: every station's peaks, and every station that gave none."""

from collections.abc import Mapping, Sequence

from fieldd.common.language import Phrase, tr
from fieldd.finding import Use
from fieldd.record import GAL_PER_G
from labsync.catalog.queries.absences import Reason
from labsync.catalog.queries.design import Check
from labsync.catalog.queries.details import Processed
from labsync.catalog.queries.shaking import StationShaking
from labsync.model.marks import affecting
from labsync.model.reliability import for_people
from labsync.processing.intensity import level
from labsync.products.printing.figures import ACCENT
from labsync.products.printing.paper import GREY, Chip, Flow, PrintedColumn, Row, fitted
from labsync.products.report.situation import Situation, named, remark
from labsync.products.text import design_wording
from labsync.products.text.wording import figure, mark_legend, marked

_USES_SHOWN: tuple[Use, ...] = "position", "peaks", "spectra"
_REASONS: dict[Reason, Phrase] = {
    "rejected": Phrase("An analyst rejected its horizontals"),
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
        PrintedColumn(tr("Station"), 152),
        PrintedColumn(tr("Code"), 44),
        PrintedColumn(tr("Distance, km"), 54, "right"),
        PrintedColumn(tr("Acceleration, gal"), 66, "right"),
        PrintedColumn("g", 48, "right"),
        PrintedColumn(tr("Velocity, cm/s"), 68, "right"),
    ]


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
        marked(f"{g:.2f}" if g >= 0.1 else f"{g:.3f}", mark),
        marked(figure(station.pgv), mark),
    )


def legend_of(stations: Sequence[StationShaking]) -> str:
    return mark_legend(mark for each in stations for mark in (each.mark, each.position_mark))


def all_stations(flow: Flow, situation: Situation, records: Mapping[str, Processed]) -> None:
    if situation.stations:
        flow.heading(tr("All stations, the strongest first"))
        flow.table(peak_columns(), list(map(peak_row, situation.stations)))
    if legend := legend_of(situation.stations):
        flow.paragraph(legend, colour=GREY)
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
    reasons = [
        (named(s), _why_marked(situation, s, records.get(s.code))) for s in situation.stations
    ]
    reasons += [(named(a), " ".join(f.text for f in a.verdicts)) for a in situation.absent]
    if any(why for _, why in reasons):
        flow.heading(tr("Why some stations are marked"))
    for name, why in reasons:
        if why:
            flow.paragraph(f"{name}: {why}")


def _why_marked(situation: Situation, station: StationShaking, record: Processed | None) -> str:
    """Return what is doubtful in what the report shows of a station."""
    reasons = []
    if record:
        found = (
            each
            for use in _USES_SHOWN
            for each in affecting(record.unreliable, use, [c.index for c in record.ground])
        )
        codes = {each.code for each in found}
        reasons = [
            finding.text for finding in for_people(record.row.findings) if finding.code in codes
        ]
    if rival := situation.ties.get(station.code):
        reasons.append(
            tr(
                "Its peak also fits the earthquake of {time:%H:%M:%S} UTC{size}, and may be of "
                "either one.",
                time=rival.origin.time,
                size="" if rival.magnitude is None else f", M{rival.magnitude:.1f}",
            )
        )
    elif station.is_candidate and station.latitude is None:
        reasons.append(tr("It fits in time, but with no coordinates its distance is unknown."))
    elif station.is_candidate:
        reasons.append(tr("Its record may be of another earthquake."))
    if station.is_out_of_line:
        reasons.append(tr("Its peak differs greatly from those at similar distances."))
    return " ".join(reasons)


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
