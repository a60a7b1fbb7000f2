"""Queueing the earthquake reports that were issued, and attaching their PDFs."""

from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import quote

from msgspec import UNSET
from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.language import tr
from fieldd.common.times import iso
from fieldd.finding import FindingKind
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog.alerting import alerts
from labsync.config import Lab
from labsync.model.alerts import ReportAlert, finding_fields
from labsync.service.recipients.message import AttachedFile, Message

REPORT = FindingKind("lab.earthquake_report", "warning", "Earthquake report, revision {number}.")
WITHDRAWN = FindingKind("lab.report_withdrawn", "info", "The report is withdrawn.")


def queue(
    lab: Lab, db: Database, issued: Sequence[EarthquakeReport], recipients: Sequence[str]
) -> None:
    """Queue each report for the recipients that have not had it. It is safe to repeat.

    A recipient that was down gets only the last revision. A final report is signed outside the
    service, so it names no recipients, and goes to all.
    """
    latest = earthquake_reports.latest_revisions(issued)
    outdated = {each.name for each in issued} - {last.name for last in latest}
    with transaction(db):
        for recipient in recipients:
            waiting = alerts.reports_waiting(db, recipient)
            for name, queued in waiting.items():
                if earthquake_reports.was_delivered(lab, name, recipient):
                    alerts.mark_sent(db, [queued])
                elif name in outdated:
                    alerts.cancel(db, queued)
            for last in latest:
                is_theirs = bool(last.analyst) or recipient in last.recipients
                is_owed = is_theirs and last.name not in waiting
                if is_owed and not earthquake_reports.was_delivered(lab, last.name, recipient):
                    alerts.add(db, recipient, _alert(last), last.facts.reliable_pga)


def with_report(lab: Lab, alert: ReportAlert, message: Message) -> Message:
    """Return the message in its report's thread, with the PDF or a note that the PDF is lost."""
    key = alert.issued.replace(":", "")  # a restored lab may reuse a revision's number
    message = replace(message, key=key, thread=alert.series)
    if not alert.has_pdf:
        return message
    report = earthquake_reports.named(lab, alert.id)
    if report and (pdf := earthquake_reports.pdf_of(lab, report)):
        site = alert.url.rpartition("/earthquakes/")[0]
        url = f"{site}/reports/{quote(report.name)}.pdf"
        file = AttachedFile(report.pdf_name, "application/pdf", pdf, url)
        return replace(message, attachments=(file,))
    note = tr("The PDF is missing from the lab's disk, so this goes without it.")
    return replace(message, text=f"{message.text}\n\n{note}")


def _alert(report: EarthquakeReport) -> ReportAlert:
    finding = WITHDRAWN() if report.is_withdrawn else REPORT(number=report.number)
    return ReportAlert(
        **finding_fields(finding),
        id=report.name,
        state="cleared" if report.is_withdrawn else "raised",
        station="",
        time=iso(report.facts.origin.time),
        subject=report.subject,
        text=report.text,
        series=report.series,
        revision=report.number,
        issued=iso(report.time),
        earthquake=report.facts.earthquake,
        url=report.url,
        analyst=report.analyst or UNSET,
        has_pdf=report.pdf_sha256 is not None,
        synthetic=report.is_synthetic,
    )
