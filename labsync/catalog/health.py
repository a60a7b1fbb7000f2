"""Stations' reports: readings, clock checks, alarms, time corrections, cards and visits."""

from datetime import datetime

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import insert, one_row, rows, to_json, transaction, update
from fieldd.common.times import iso
from fieldd.finding import Finding
from fieldd.uplink.documents import Report
from labsync.catalog import records
from labsync.config import Lab


def note_delivery(db: Database, station: str, sha256: str, received: datetime, size: int) -> None:
    time = iso(received)
    insert(
        db,
        "deliveries",
        {"station": station, "sha256": sha256, "received": time, "size": size},
        "IGNORE",
    )
    db.execute(
        "INSERT INTO contacts VALUES (?1, ?2, ?2) "
        "ON CONFLICT DO UPDATE SET first = min(first, ?2), last = max(last, ?2)",
        [station, time],
    )


def has_report(db: Database, station: str, sha256: str) -> bool:
    return bool(
        one_row(db, "SELECT 1 FROM deliveries WHERE station = ? AND sha256 = ?", [station, sha256])
    )


def add_report(
    lab: Lab, db: Database, station: str, sha256: str, received: datetime, size: int, report: Report
) -> None:
    """Everything is filed under the station that sent it, so none can speak for another.

    The latest reading is the last one to arrive: a station's own clock may be decades off.
    """
    with transaction(db):
        note_delivery(db, station, sha256, received, size)
        points = [
            (station, quantity, reading.recorder, int(reading.time.timestamp()), value)
            for reading in report.readings
            for quantity in ("battery_v", "temperature_c")
            if (value := getattr(reading.status, quantity)) is not None
        ] + [
            (station, "offset_s", check.recorder, int(check.time.timestamp()), check.offset_s)
            for check in report.clock_checks
            if check.reference != "none"
        ]
        db.conn.executemany("INSERT OR REPLACE INTO series VALUES (?, ?, ?, ?, ?)", points)
        for column, items in (("reading", report.readings), ("clock", report.clock_checks)):
            for recorder, item in {item.recorder: item for item in items}.items():
                key = {"station": station, "recorder": recorder}
                insert(db, "recorders", key, "IGNORE")
                update(db, "recorders", key, {column: to_json(item)})
        _add_alarms(db, station, report, received)
        for visit in report.visits:
            _keep(db, station, "visit", visit.id, 0, visit)
        for card in report.cards:
            _keep(db, station, "card", card.id, card.revision, card)
        for correction in report.corrections:
            _keep(db, station, "correction", correction.sha256, correction.revision, correction)
            for row in rows(db, "SELECT record FROM files WHERE sha256 = ?", [correction.sha256]):
                records.refresh(lab, db, row["record"])


def raise_alarm(
    db: Database, key: str, station: str, recorder: str | None, finding: Finding, raised: datetime
) -> None:
    row = {"id": key, "station": station, "recorder": recorder, "raised": iso(raised)}
    insert(db, "alarms", row | vars(finding), "IGNORE")


def clear_alarm(db: Database, key: str, cleared: datetime) -> None:
    db.execute(
        "UPDATE alarms SET cleared = ? WHERE id = ? AND cleared IS NULL", [iso(cleared), key]
    )


def _add_alarms(db: Database, station: str, report: Report, received: datetime) -> None:
    for alarm in report.alarms:
        key = f"{station}:{alarm.id}"
        raise_alarm(db, key, station, alarm.recorder, alarm.finding, alarm.raised)
        if alarm.cleared:
            clear_alarm(db, key, alarm.cleared)
    if report.open_alarms is None:
        return
    # A station that has lost its ledger will never send the clearing of its old alarms.
    still_open = {f"{station}:{alarm}" for alarm in report.open_alarms}
    sql = (
        "SELECT id, raised FROM alarms WHERE station = ? AND cleared IS NULL AND recorder NOT NULL"
    )
    for row in rows(db, sql, [station]):
        if row["id"] not in still_open and not iso(report.created) < row["raised"] <= iso(received):
            clear_alarm(db, row["id"], received)


def _keep(db: Database, station: str, kind: str, key: str, revision: int, document: Struct) -> None:
    db.execute(
        "INSERT INTO documents VALUES (?1, ?2, ?3, ?4, ?5) "
        "ON CONFLICT DO UPDATE SET revision = ?4, body = ?5 WHERE revision <= ?4",
        [station, kind, key, revision, to_json(document)],
    )
