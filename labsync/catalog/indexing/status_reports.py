"""Indexing a status report under its station, whoever brought it."""

from datetime import datetime

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import transaction, value
from fieldd.common.times import iso
from fieldd.documents import StatusReport
from labsync.archive.contents import StoredStatusReport
from labsync.catalog.stations import health
from labsync.config import Lab

_NAMING_A_RECORDER = ("readings", "clock_checks", "alarms", "cards", "visits", "checkups")


def add_status_report(
    lab: Lab, db: Database, stored: StoredStatusReport, size: int, report: StatusReport
) -> None:
    """Index a status report. A laptop's is archived under its own name, but indexed by station."""
    if stored.role != "laptop":
        health.add_status_report(lab, db, stored, size, report)
        return
    code = report.station
    parts = {
        section: tuple(
            replace(item, recorder=item.recorder.removeprefix(f"{code}."))
            for item in getattr(report, section)
        )
        for section in _NAMING_A_RECORDER
    }
    # The backlog and the disk are the laptop's own.
    parts["readings"] = tuple(
        replace(r, backlog=0, disk_free_bytes=None) for r in parts["readings"]
    )
    report = replace(report, **parts, role="laptop")
    free = [
        (code, reading.recorder, int(reading.time.timestamp()), reading.status.free_bytes)
        for reading in report.readings
        if reading.status.free_bytes is not None
    ]
    with transaction(db):
        health.add_status_report(lab, db, stored._replace(station=code, role="other"), size, report)
        db.conn.executemany("INSERT OR REPLACE INTO series VALUES (?, 'free_bytes', ?, ?, ?)", free)


def bytes_from_visitors(db: Database, since: datetime, smallest: int) -> float:
    """Return the bytes that all laptops have sent, with each file at least `smallest`."""
    sql = "SELECT total(max(size, ?)) FROM deliveries WHERE via = 'laptop' AND received > ?"
    return value(db, float, sql, [smallest, iso(since)]) or 0
