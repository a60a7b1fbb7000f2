"""Keeping the receivers' queues true to the bulletins that were issued."""

import json
from collections.abc import Sequence

from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.times import iso
from fieldd.finding import FindingKind
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog.alerting import notices
from labsync.config import Lab
from labsync.service.channels.message import AttachedFile
from labsync.service.outbox import Body

REPORT = FindingKind("lab.earthquake_report", "warning", "Earthquake report, revision {number}.")
WITHDRAWN = FindingKind("lab.report_withdrawn", "info", "The report is withdrawn.")


def queue(
    lab: Lab, db: Database, issued: Sequence[EarthquakeReport], receivers: Sequence[str]
) -> None:
    """Safe to repeat. A receiver that was down gets only the last revision."""
    standing = earthquake_reports.latest_revisions(issued)
    outdated = {each.name for each in issued} - {last.name for last in standing}
    with transaction(db):
        for receiver in receivers:
            waiting = notices.reports_waiting(db, receiver)
            for name, notice in waiting.items():
                if name in outdated or earthquake_reports.was_delivered(lab, name, receiver):
                    notices.remove(db, [notice])
            for last in standing:
                is_owed = receiver in last.receivers and last.name not in waiting
                if is_owed and not earthquake_reports.was_delivered(lab, last.name, receiver):
                    notices.add(db, receiver, json.dumps(_notice(last)))


def attachments(lab: Lab, notice: Body) -> tuple[AttachedFile, ...] | None:
    """None if it should have a PDF, and that is lost."""
    if not notice.get("has_pdf"):
        return ()
    bulletin = earthquake_reports.named(lab, notice["id"])
    if bulletin and (pdf := earthquake_reports.pdf_of(lab, bulletin)):
        return (AttachedFile(bulletin.pdf_name, "application/pdf", pdf),)
    return None


def _notice(bulletin: EarthquakeReport) -> Body:
    finding = WITHDRAWN() if bulletin.is_withdrawn else REPORT(number=bulletin.number)
    return vars(finding) | {
        "id": bulletin.name,
        "state": "cleared" if bulletin.is_withdrawn else "raised",
        "station": "",
        "time": iso(bulletin.picture.origin.time),
        "subject": bulletin.subject,
        "text": bulletin.text,
        "series": bulletin.series,
        "revision": bulletin.number,
        "issued": iso(bulletin.time),
        "earthquake": bulletin.picture.earthquake,
        "url": bulletin.url,
        "has_pdf": bulletin.pdf_sha256 is not None,
        "synthetic": bulletin.is_synthetic,
    }
