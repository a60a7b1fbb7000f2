"""Rebuilding the ledger's history from status reports, and status reports from the ledger.

Clock checks, corrections, visits and cards are kept in both.
"""

from collections.abc import Sequence

from sqlite_utils import Database

from fieldd.common.database import bodies, exists, insert, to_json, transaction, update
from fieldd.common.times import iso
from fieldd.documents import CardLog, ClockCheck, StatusReport, TimeCorrection
from fieldd.store import alarms, cards, clock_log, visits
from fieldd.store.ledger import recall, remember, tell_lab

_MUST_RESEND = "history/untold"

# The first and the last of each day and segment; on a day with an event, of each hour.
_CHECKS_TO_RESEND = """
    WITH spans AS (
        SELECT min(id) AS first, max(id) AS last FROM clock_checks
        GROUP BY recorder, segment, substr(shown, 1, iif(
            substr(shown, 1, 10) IN (SELECT substr(start, 1, 10) FROM events), 13, 10
        ))
    )
    SELECT body FROM clock_checks
    WHERE id IN (SELECT first FROM spans UNION SELECT last FROM spans) ORDER BY id
"""


def note_report_lost(db: Database) -> None:
    """Note that a status report is lost at both ends, so the history must be sent again."""
    remember(db, _MUST_RESEND, True)


def resend_if_lost(db: Database) -> None:
    if not recall(db, _MUST_RESEND, bool):
        return
    with transaction(db):
        for item in (
            *clock_log.checks_out_of_order(db),
            *bodies(db, ClockCheck, _CHECKS_TO_RESEND),
            *bodies(db, TimeCorrection, "SELECT correction FROM events"),
            *visits.oldest_first(db),
            *cards.all_logs(db),
            *alarms.open_alarms(db),
        ):
            tell_lab(db, item)
        remember(db, _MUST_RESEND, False)


def restore(db: Database, reports: Sequence[StatusReport]) -> None:
    """Add to the ledger what it lacks from these status reports. It must have the events."""
    checks = {c for report in reports for c in report.clock_checks if c.reference != "none"}
    sql = "SELECT 1 FROM clock_checks WHERE recorder = ?"
    unknown = {name for name in {c.recorder for c in checks} if not exists(db, sql, [name])}
    for check in sorted(checks, key=lambda check: (check.segment, check.time)):
        if check.recorder in unknown:
            clock_log.keep_check(db, check)
    for visit in (visit for report in reports for visit in report.visits):
        visits.keep_visit(db, visit)
    corrections = (correction for report in reports for correction in report.corrections)
    # A correction from GPS lock stays unsettled, since the next check may show the lock false.
    for correction in sorted(corrections, key=lambda correction: -correction.revision):
        db.execute(
            "UPDATE events SET correction = ?, correction_settled = ? "
            "WHERE sha256 = ? AND correction IS NULL",
            [to_json(correction), correction.basis == "interpolated", correction.sha256],
        )
    logs = (log for report in reports for log in report.cards)
    for log in sorted(logs, key=lambda log: log.revision):
        restore_card(db, log)


def restore_card(db: Database, log: CardLog) -> None:
    if exists(db, "SELECT 1 FROM cards WHERE id = ? AND revision >= ?", [log.id, log.revision]):
        return
    insert(db, "cards", {"id": log.id, "recorder": log.recorder, "serial": log.serial}, "IGNORE")
    facts = {
        "slot": log.slot,
        "installed": iso(log.installed),
        "collected": iso(log.collected),
        "imported": iso(log.collected) if log.events else None,
        "clock_offset_s": log.clock_offset_s,
        "fill_percent": log.fill_percent,
        "revision": log.revision,
    }
    update(db, "cards", {"id": log.id}, facts)
    cards.note_maker(db, log.id, log.made_by)
    db.conn.executemany(
        "INSERT OR IGNORE INTO card_events SELECT ?, sha256 FROM events WHERE sha256 = ?",
        [(log.id, event.sha256) for event in log.events],
    )
