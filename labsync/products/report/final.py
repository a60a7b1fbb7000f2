"""The final report: what it waits for, and signing it as one more revision."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

from sqlite_utils import Database

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.language import current_language, speaking, tr
from fieldd.common.times import now
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog import earthquakes, records
from labsync.catalog.indexing import queue
from labsync.catalog.queries import recent
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.config import Lab
from labsync.products.report.banner import issued_on
from labsync.products.report.message import report_message, site_address
from labsync.products.report.signature import Signature
from labsync.products.report.situation import situation_of
from labsync.rules import revisions
from labsync.rules.revisions import Change, Draft, ReportFacts


class Remaining(NamedTuple):
    """What must be done before an earthquake's final report."""

    to_review: list[RecordRow]  # the strongest first
    in_process: int  # its own records, and the files that are unread and so may be

    @property
    def is_done(self) -> bool:
        return not (self.to_review or self.in_process)


def remaining(db: Database, quake: EarthquakeRow) -> Remaining:
    own = [*records.of_earthquake(db, quake.id), *records.perhaps_of_earthquake(db, quake.id)]
    unread = queue.unread_senders(
        db, datetime.fromisoformat(quake.time), datetime.max.replace(tzinfo=UTC)
    )
    return Remaining(
        sorted((row for row in own if row.needs_review), key=lambda row: -(row.pga or 0)),
        queue.pending_of(db, quake.id) + len(unread),
    )


def changes_since(db: Database, quake: EarthquakeRow, report: EarthquakeReport) -> list[Change]:
    return revisions.changes(report.facts, recent.report_facts_of(db, quake), strong_gal=0)


@contextmanager
def signing(
    lab: Lab, db: Database, earthquake: str, signature: Signature
) -> Iterator[tuple[EarthquakeReport, bytes]]:
    """Draw the final report and yield it. It is issued only if the block ends well.

    It is kept like any revision, so the service sends it, now or when it next runs.
    """
    from labsync.products.report.document import report_pdf

    with recent.at_one_instant(db):
        quake = earthquakes.find(db, earthquake)
        _check_reviewed(remaining(db, quake))
        facts, issued = recent.report_facts_of(db, quake), issued_on(lab, db, quake.id)
        if not facts.peaks:
            raise Problem(tr("No station has given a peak, so the shaking is unknown."))
        latest = earthquake_reports.latest_revisions(issued)
        draft, situation = _draft(facts, latest), situation_of(lab, db, quake.id)
        url = f"{site_address(lab, lab.config.web.port)}/earthquakes/{quake.id}"
        with speaking(lab.config.language or current_language()):  # as the service does
            pdf = report_pdf(lab, db, situation, draft.number, signature)
            subject, text = report_message(draft, situation, url, True, signature)
    report = EarthquakeReport(
        series=draft.follows.series if draft.follows else earthquake_reports.new_series(facts),
        number=draft.number,
        time=now(),
        facts=facts,
        changes=draft.changes,
        absorbed=tuple(other.series for other in draft.absorbs),
        analyst=signature.analyst,
        paragraphs=signature.paragraphs,
        subject=subject,
        text=text,
        url=url,
        is_synthetic=situation.is_synthetic,
        pdf_sha256=sha256_of(pdf),
        recipients=(),
    )
    with earthquake_reports.numbering(lab):
        if issued_on(lab, db, quake.id) != issued:
            raise Problem(tr("Another revision was issued meanwhile. Read it, and sign again."))
        yield report, pdf
        earthquake_reports.store(lab, report, pdf)


def _check_reviewed(left: Remaining) -> None:
    lines = [tr("The final report must wait, and nothing was sent.")]
    if left.to_review:
        lines.append(tr("Records still to be reviewed: {count}.", count=len(left.to_review)))
        lines += [f"  {row.id[:12]}  {row.station}  {row.name}" for row in left.to_review]
        lines.append(
            tr(
                "Review them on the site, or with `labsync review RECORD accept --why TEXT` "
                "(or `reject`)."
            )
        )
    if left.in_process:
        lines.append(tr("Records still being processed: {count}.", count=left.in_process))
        lines.append(tr("Wait until `labsync serve` has processed them."))
    if not left.is_done:
        raise Problem("\n".join(lines))


def _draft(facts: ReportFacts, latest: list[EarthquakeReport]) -> Draft:
    if not latest:
        return Draft(facts, ("final",))
    last, *others = sorted(latest, key=lambda each: (each.is_withdrawn, each.time))
    changes = revisions.changes(last.facts, facts, strong_gal=0)
    return Draft(facts, ("final", *changes), last, tuple(others))
