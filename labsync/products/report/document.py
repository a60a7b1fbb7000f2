"""The report's PDF: its first page, then the tables, traces and spectra."""

import io
from collections.abc import Sequence

from sqlite_utils import Database

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.times import END_OF_TIME
from labsync.catalog.queries import design, details
from labsync.config import Lab
from labsync.products.printing.figures import ACCENT, drawing
from labsync.products.printing.paper import BOTTOM, TOP, Flow, write_pdf
from labsync.products.report import spectra, tables, traces
from labsync.products.report.front import front_page
from labsync.products.report.motions import StationMotion, motion_of
from labsync.products.report.situation import Situation, named


def report_pdf(lab: Lab, db: Database, situation: Situation, revision: int | None = None) -> bytes:
    records = {s.code: details.processed(db, s.record) for s in situation.stations if s.record}
    checks = design.checks(lab, db, situation.quake.id)
    designs = {check.station: check.spectrum for check in checks}
    with drawing():
        front, flow = front_page(lab, situation, revision, checks), Flow()
        tables.all_stations(flow, situation, records)
        tables.design(flow, checks)
        motions = []
        for station in (each for each in situation.stations if each.record):
            try:
                record = records[station.code]
                motions.append(motion_of(lab, station, record, designs.get(station.code)))
            except Problem as error:
                flow.paragraph(f"{named(station)}: {error}", colour=ACCENT)
        nearest_first = sorted(motions, key=_distance)
        for some in _evenly(nearest_first, traces.MOST_ON_A_PAGE):
            page = flow.page_with(min(80 + 70 * len(some), BOTTOM - TOP))
            page.y += 14 * (page.y > TOP)
            traces.traces(page, situation, some)
        for first in range(0, len(motions), spectra.MOST_ON_A_PAGE):
            some = motions[first : first + spectra.MOST_ON_A_PAGE]
            page = flow.page_with(min(spectra.room_for(len(motions)), BOTTOM - TOP))
            spectra.spectra(page, some, len(motions))
            page.y = BOTTOM
        pages = [page.figure for page in (front, *flow.pages) if page.y > TOP]
        title = f"{tr('Earthquake report')} {situation.quake.id}"
        write_pdf(iter(pages), len(pages), lab.config.name, out := io.BytesIO(), title)
    return out.getvalue()


def _distance(motion: StationMotion) -> tuple[bool, float, str]:
    """Return a sort key by distance.

    With no epicentre, the order of triggering is the best guess.
    """
    km = motion.station.epicentral_km
    return km is None, km or 0, motion.record.row.start or END_OF_TIME


def _evenly(motions: Sequence[StationMotion], most: int) -> list[Sequence[StationMotion]]:
    count, pages = len(motions), -(-len(motions) // most)
    return [motions[count * at // pages : count * (at + 1) // pages] for at in range(pages)]
