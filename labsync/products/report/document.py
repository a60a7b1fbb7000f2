"""The report's PDF: its first page, then the tables, traces and spectra."""

import io
import logging
from collections.abc import Mapping, Sequence

from sqlite_utils import Database

from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, tr
from labsync.catalog.queries import design, details
from labsync.catalog.queries.ground_motion import comparison
from labsync.config import Lab
from labsync.products.printing.credits import credits_table
from labsync.products.printing.figures import ACCENT, drawing
from labsync.products.printing.paper import TOP, Flow, write_pdf
from labsync.products.report import spectra, tables, traces
from labsync.products.report.engineering import engineering
from labsync.products.report.front import front_page
from labsync.products.report.message import local_time
from labsync.products.report.motions import StationMotion, motion_of
from labsync.products.report.signature import UNSIGNED, Signature
from labsync.products.report.situation import Situation, caveat
from labsync.products.text.credits import credit_line, credits_of

log = logging.getLogger(__name__)


def report_pdf(
    lab: Lab,
    db: Database,
    situation: Situation,
    revision: int | None = None,
    signature: Signature = UNSIGNED,
) -> bytes:
    records = {s.code: details.processed(db, s.record) for s in situation.stations if s.record}
    checks = design.checks(lab, db, situation.quake.id)
    credits = credits_of(lab, (record.row for record in records.values()))
    with drawing():
        flow = Flow()
        front = front_page(
            lab, situation, revision, checks, signature, flow, credit_line(lab, credits)
        )
        tables.all_stations(flow, situation, records)
        tables.design(flow, checks)
        motions = _motions(lab, flow, situation, records, checks)
        engineering(lab, flow, situation.quake, comparison(lab, db, situation.quake))
        traces.traces(flow, situation, motions)
        spectra.spectra(flow, motions)
        if credits:
            flow.heading(tr("Owners of the records"))
            credits_table(lab, flow, credits)
        pages = [page.figure for page in (front, *flow.pages) if page.y > TOP]
        time = local_time(situation.quake.origin.time, situation.zone)
        title = tr("Report on the earthquake of {time}", time=time)
        write_pdf(iter(pages), len(pages), lab.config.name, out := io.BytesIO(), title)
    return out.getvalue()


def _motions(
    lab: Lab,
    flow: Flow,
    situation: Situation,
    records: Mapping[str, details.Processed],
    checks: Sequence[design.Check],
) -> list[StationMotion]:
    """Return the stations' traces and spectra, and say in the report which cannot be had."""
    designs = {check.station: check.spectrum for check in checks}
    motions, lacking = [], []
    for station in (each for each in situation.stations if each.record):
        try:
            record = records[station.code]
            motions.append(motion_of(lab, station, record, designs.get(station.code)))
        except Problem as error:
            log.warning("%s: %s", station.code, error)
            lacking.append(station)
    words = Phrase("The traces and spectra of {count} could not be drawn")
    for sentence in caveat(words, lacking, len(lacking)):
        flow.paragraph(sentence, colour=ACCENT)
    return motions
