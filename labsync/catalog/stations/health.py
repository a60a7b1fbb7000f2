"""Stations' status reports: readings, clock checks, alarms, corrections, cards and visits."""

from datetime import UTC, datetime

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import bodies, column, insert, rows, to_json, transaction, update, value
from fieldd.common.times import iso
from fieldd.documents import ClockCheck, Reading, StatusReport, Visit
from fieldd.forms.typed import typed_status
from fieldd.status import Status
from labsync.archive.contents import StoredStatusReport, via_of
from labsync.catalog import records
from labsync.catalog.alerting import alarms, preliminary_peaks
from labsync.catalog.indexing import equipping, grouping
from labsync.catalog.stations import clocks, equipment, readings, remote
from labsync.catalog.stations.station_table import renames
from labsync.config import Lab
from labsync.rules.deliveries import DELIVERY_RULES, Via

_BELIEVABLE = datetime(2020, 1, 1, tzinfo=UTC)  # a computer with no clock boots long before this


class Contact(Struct, frozen=True):
    station: str
    first: datetime
    last: datetime
    last_own: datetime | None  # a visitor's delivery shows nothing of the station's own computer


def note_delivery(
    db: Database, station: str, sha256: str, received: datetime, size: int, via: Via
) -> None:
    time = iso(received)
    row = {"station": station, "sha256": sha256, "received": time, "size": size}
    insert(db, "deliveries", row | {"via": via}, "IGNORE")
    db.execute(
        "INSERT INTO contacts VALUES (?1, ?2, ?2, ?3) ON CONFLICT DO UPDATE SET "
        "first = min(first, ?2), last = max(last, ?2), "
        "last_own = coalesce(max(last_own, ?3), last_own, ?3)",
        [station, time, time if DELIVERY_RULES[via].is_contact else None],
    )


def delivered_at(db: Database, station: str, sha256: str) -> datetime | None:
    sql = "SELECT received FROM deliveries WHERE station = ? AND sha256 = ?"
    return value(db, datetime, sql, [station, sha256])


def stations_that_sent(db: Database, sha256: str) -> list[str]:
    sql = "SELECT station FROM contacts CROSS JOIN deliveries USING (station) WHERE sha256 = ?"
    return column(db, str, sql, [sha256])


def bytes_delivered(db: Database, station: str, since: datetime, smallest: int) -> float:
    """Return the bytes that a station has sent, with each file counted as at least `smallest`."""
    sql = "SELECT total(max(size, ?)) FROM deliveries WHERE station = ? AND received > ?"
    return value(db, float, sql, [smallest, station, iso(since)]) or 0


def records_since(db: Database, station: str, time: datetime) -> int:
    sql = """
        SELECT count(*) FROM deliveries d JOIN files USING (sha256)
        WHERE station = ? AND d.received >= ?
    """
    return value(db, int, sql, [station, iso(time)]) or 0


def last_own_delivery(db: Database, station: str, not_after: datetime) -> datetime | None:
    ways = [via for via, rule in DELIVERY_RULES.items() if rule.is_contact]
    sql = "SELECT max(received) FROM deliveries WHERE station = ? AND received <= ?"
    sql += " AND via IN (SELECT value FROM json_each(?))"
    return value(db, datetime, sql, [station, iso(not_after), to_json(ways)])


def contacts(db: Database) -> dict[str, Contact]:
    """Return each station's first and last deliveries, by today's code."""
    retired, found = renames(db), dict[str, Contact]()
    for row in rows(db, Contact, "SELECT * FROM contacts"):
        known = found.get(code := retired.get(row.station, row.station), row)
        own = max(filter(None, (row.last_own, known.last_own)), default=None)
        found[code] = Contact(
            row.station, min(row.first, known.first), max(row.last, known.last), own
        )
    return found


def add_status_report(
    lab: Lab, db: Database, stored: StoredStatusReport, size: int, report: StatusReport
) -> None:
    """Index a status report, all under the station that it came for, whatever others it names."""
    station, via = stored.station, via_of(stored.station, stored.role)
    with transaction(db):
        note_delivery(db, station, stored.sha256, stored.received, size, via)
        points = [
            (station, quantity, reading.recorder, int(reading.time.timestamp()), level)
            for reading in report.readings
            for quantity in ("battery_v", "temperature_c")
            if (level := getattr(reading.status, quantity)) is not None
        ] + [
            (station, "offset_s", check.recorder, int(check.time.timestamp()), check.offset_s)
            for check in report.clock_checks
            if check.is_measured
        ]
        db.conn.executemany("INSERT OR REPLACE INTO series VALUES (?, ?, ?, ?, ?)", points)
        readings.keep_volts(db, station, report.readings)
        is_visitor = alarms.take_status_report(db, stored, report).is_visitor
        told = (r for r in report.readings if r.status != Status() or not is_visitor)
        for reading in {reading.recorder: reading for reading in told}.values():
            _keep_latest(db, stored, "reading", reading)
        for check in {check.recorder: check for check in report.clock_checks}.values():
            _keep_latest(db, stored, "clock", check)
        preliminary_peaks.add(db, station, stored.received, report.first_words)
        for visit in report.visits:
            _keep(db, station, "visit", visit.id, 0, visit)
            _keep_typed(db, stored, visit)
        if report.about and not is_visitor:
            computer = remote.Computer(station, report.computer, stored.received, report.about)
            _keep(db, station, "computer", "", remote.revision_at(stored.received), computer)
        for reply in report.replies if via == "station" else ():
            _keep(db, station, "reply", reply.id, int(reply.outcome == "rolled_back"), reply)
        retimed = clocks.take_status_report(db, station, report)
        for card in report.cards:
            _keep(db, station, "card seen", f"{card.id} {report.computer}", card.revision, card)
            if _keep(db, station, "card", card.id, card.revision, card):
                retimed |= clocks.take_card(db, station, card)
        if equipment.note_report(db, report):
            equipping.follow(lab, db)
        grouping.follow_clocks(db, retimed)
        for record in retimed:
            records.refresh(lab, db, record)


def _keep_latest(
    db: Database, stored: StoredStatusReport, field: str, item: Reading | ClockCheck
) -> None:
    """Store a reading or a check as the latest.

    It is skipped if the stored one is newer and both dates are believable, because then it is an
    old one sent again. A date that a person gave is believed, however old.
    """
    key = {"station": stored.station, "recorder": item.recorder}
    insert(db, "recorders", key, "IGNORE")
    sql = f"SELECT {field} FROM recorders WHERE station = :station AND recorder = :recorder"
    known: list[Reading | ClockCheck] = bodies(db, type(item), sql, key)
    is_typed = isinstance(item, ClockCheck) and item.reference in ("hand", "radio")
    is_believed = is_typed or item.time > _BELIEVABLE
    if not (known and is_believed and item.time < known[0].time <= stored.received):
        update(db, "recorders", key, {field: to_json(item)})


def _keep_typed(db: Database, stored: StoredStatusReport, visit: Visit) -> None:
    time = min(visit.ended or visit.started, stored.received)
    status = typed_status(visit)
    if status.battery_v is not None or status.slots:
        insert(db, "recorders", {"station": stored.station, "recorder": visit.recorder}, "IGNORE")
    if status.battery_v is not None:
        readings.mark(db, stored.station)
    reading = Reading(time, visit.recorder, status)
    _keep(db, stored.station, "typed", visit.recorder, int(time.timestamp()), reading)


def last_typed(db: Database, station: str, recorder: str) -> Reading | None:
    """Return the reading that was typed on the last visit's form."""
    sql = "SELECT body FROM documents WHERE station = ? AND kind = 'typed' AND id = ?"
    return next(iter(bodies(db, Reading, sql, [station, recorder])), None)


def _keep(db: Database, station: str, kind: str, key: str, revision: int, document: Struct) -> bool:
    """Store a document unless a later revision is there, and return whether it was stored."""
    sql = (
        "INSERT INTO documents VALUES (?1, ?2, ?3, ?4, ?5) "
        "ON CONFLICT DO UPDATE SET revision = ?4, body = ?5 WHERE revision <= ?4"
    )
    return db.execute(sql, [station, kind, key, revision, to_json(document)]).rowcount > 0
