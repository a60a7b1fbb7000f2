"""Alarms: those that stations report, and those that the lab raises itself."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import TypeVar

from msgspec import Struct, field
from msgspec.structs import asdict, replace
from sqlite_utils import Database

from fieldd.checks import health
from fieldd.checks.limits import Limits
from fieldd.common.database import (
    bodies,
    from_json,
    insert,
    rows,
    to_json,
    update,
)
from fieldd.common.times import iso
from fieldd.documents import Checkup, StatusReport
from fieldd.finding import Finding, Level
from fieldd.forms.typed import BATTERY_HIGH, HIGHEST_V, typed_on_visit
from fieldd.status import Status
from labsync.archive.contents import StoredStatusReport
from labsync.archive.edit_kinds import Acknowledgement
from labsync.catalog.stations.station_table import names_of, renames
from labsync.model.alerts import finding_fields
from labsync.rules import alarms as rules
from labsync.rules.alarms import Raised, ReportingComputer

_AT_STATION = "station IN (SELECT value FROM json_each(:names))"
_OLD_TOPICS = ("link", "health", "clock", "directory", "download", "disk")


class AlarmRow(Struct, frozen=True):
    id: str
    station: str
    recorder: str | None  # None if the lab raised it
    level: Level
    code: str
    message: str
    message_es: str
    raised: str
    cleared: str | None

    @property
    def finding(self) -> Finding:
        return Finding(self.level, self.code, self.message, self.message_es)


class ShownAlarm(AlarmRow, frozen=True):
    acknowledged: Acknowledgement | None  # the first
    text: str


class _OpenAlarm(AlarmRow, frozen=True):
    topic: str
    computer: str
    by_visitor: bool
    since: datetime | None


class _StoredCheckup(Struct, frozen=True, kw_only=True):
    computer: str = field(name="voice")
    recorder: str
    topic: str
    unknown: str
    time: datetime
    open_alarms: str


A = TypeVar("A", bound=AlarmRow)


def shown(
    db: Database, station: str | None = None, cleared: bool = False, limit: int = 500
) -> list[ShownAlarm]:
    """Return the open alarms, worst first; or with `cleared`, the latest that are over."""
    found = rows(
        db,
        AlarmRow,
        f"""
        SELECT * FROM alarms
        WHERE cleared IS {"NOT" * cleared} NULL {f"AND {_AT_STATION}" if station else ""}
        ORDER BY {"" if cleared else "instr('error warning info', level),"} raised DESC LIMIT :limit
        """,
        {"names": names_of(db, station or ""), "limit": limit},
    )
    sql = "SELECT body FROM edits WHERE target = ? ORDER BY number LIMIT 1"
    return [
        ShownAlarm(
            **asdict(row),
            acknowledged=next(iter(bodies(db, Acknowledgement, sql, [row.id])), None),
            text=row.finding.text,
        )
        for row in under_todays_codes(db, found)
    ]


def open_faults(db: Database) -> list[AlarmRow]:
    """Return the open warnings and errors."""
    sql = "SELECT * FROM alarms WHERE cleared IS NULL AND level != 'info'"
    return under_todays_codes(db, rows(db, AlarmRow, sql))


def under_todays_codes(db: Database, found: Iterable[A]) -> list[A]:
    retired = renames(db)
    return [replace(row, station=retired.get(row.station, row.station)) for row in found]


def get(db: Database, alarm: str) -> AlarmRow | None:
    return next(iter(rows(db, AlarmRow, "SELECT * FROM alarms WHERE id = ?", [alarm])), None)


def raise_alarm(
    db: Database, key: str, station: str, recorder: str | None, finding: Finding, raised: datetime
) -> None:
    row = {"id": key, "station": station, "recorder": recorder, "raised": iso(raised)}
    insert(db, "alarms", row | finding_fields(finding), "IGNORE")


def clear_alarm(db: Database, key: str, cleared: datetime) -> None:
    db.execute(
        "UPDATE alarms SET cleared = ? WHERE id = ? AND cleared IS NULL", [iso(cleared), key]
    )


def take_status_report(
    db: Database, stored: StoredStatusReport, report: StatusReport
) -> ReportingComputer:
    """Raise, reword and clear alarms as a status report says. Return the computer that sent it."""
    station, is_own = stored.station, stored.role == "own"
    is_visitor = report.role == "laptop" or (
        not (is_own or report.role) and (bool(report.visits) or stored.role == "other")
    )
    sender = ReportingComputer(report.computer, is_own and not is_visitor, is_visitor)
    created = min(report.created, stored.received)
    for alarm in report.alarms:
        key = f"{station}:{alarm.id}"
        raise_alarm(db, key, station, alarm.recorder, alarm.finding, alarm.raised)
        _note_owner(db, key, alarm.topic, sender, min(alarm.raised, stored.received))
        if alarm.cleared:
            clear_alarm(db, key, alarm.cleared)
    for key, (english, spanish) in report.alarm_texts.items():
        db.execute(
            "UPDATE alarms SET message = ?, message_es = ?, worded = ?3 "
            "WHERE id = ? AND worded <= ?3",
            [english, spanish, iso(created), f"{station}:{key}"],
        )
    held_open = [f"{station}:{alarm}" for alarm in report.open_alarms or ()]
    if sender.is_own:  # an older image of its SD card holds alarms that it has since cleared
        sql = "UPDATE alarms SET cleared = NULL, told = 0, raised = ?2, since = ?2 WHERE id = ?1"
        db.conn.executemany(f"{sql} AND cleared < ?2", [(key, iso(created)) for key in held_open])
    for checkup in _checkups(report):
        _note_checkup(db, stored, sender, checkup, held_open)
    typist = ReportingComputer(f"{report.computer} typed", sender.is_own, is_visitor)
    for visit in report.visits:
        time = min(visit.ended or visit.started, stored.received)
        wrong, checkups = typed_on_visit(visit, time)
        keys = [f"{station}:{visit.id}:{finding.code}" for finding in wrong]
        for key, finding in zip(keys, wrong, strict=True):
            raise_alarm(db, key, station, visit.recorder, finding, time)
            _note_owner(db, key, "", typist, time)
        for checkup in checkups:
            _note_checkup(db, stored, typist, checkup, keys)
    _clear_what_was_seen_gone(db, stored)
    clear_by_headers(db, stored.station)
    return sender


def clear_by_headers(db: Database, station: str) -> None:
    """Clear what a visit found of the battery and its charger, if a later record shows it gone."""
    names = {"names": names_of(db, renames(db).get(station, station))}
    sql = f"""
        SELECT * FROM alarms WHERE {_AT_STATION} AND cleared IS NULL
        AND (by_visitor OR computer LIKE '% typed') AND code IN (:low, :high, :off)
    """
    codes = {
        "low": health.BATTERY_LOW.code,
        "high": BATTERY_HIGH.code,
        "off": health.ON_BATTERY.code,
    }
    later = f"""
        SELECT time, json_extract(body, '$.battery_v') AS volts, json_extract(body, '$.charging')
        FROM readings WHERE {_AT_STATION} AND time > :since AND volts NOT NULL ORDER BY time
    """
    for alarm in rows(db, _OpenAlarm, sql, names | codes):
        for time, volts, on in db.execute(later, names | {"since": iso(alarm.since)}).fetchall():
            status = Status(battery_v=volts, charging=None if on is None else bool(on))
            left = [each.code for each in health.conditions(status, Limits(), [alarm.code])]
            left += [*health.unknown(status), *[BATTERY_HIGH.code] * (volts > HIGHEST_V)]
            if alarm.code not in left:
                clear_alarm(db, alarm.id, datetime.fromisoformat(time))
                break


def _checkups(report: StatusReport) -> Iterator[Checkup]:
    """Yield a report's checkups. An older station lists none, so a reading counts as them all."""
    yield from report.checkups
    if not report.computer and report.open_alarms is not None:
        for reading in (reading for reading in report.readings if reading.status.clock):
            yield from (Checkup(reading.time, reading.recorder, topic) for topic in _OLD_TOPICS)


def _note_owner(
    db: Database, key: str, topic: str, sender: ReportingComputer, since: datetime
) -> None:
    db.execute(
        "UPDATE alarms SET topic = ?, computer = ?, by_visitor = ?, since = ? "
        "WHERE id = ? AND since IS NULL",
        [topic, sender.computer, sender.is_visitor, iso(since), key],
    )


def _note_checkup(
    db: Database,
    stored: StoredStatusReport,
    sender: ReportingComputer,
    checkup: Checkup,
    held_open: list[str],
) -> None:
    key = stored.station, to_json(sender), checkup.recorder, checkup.topic, to_json(checkup.unknown)
    db.execute(
        "INSERT INTO checkups VALUES (?, ?, ?, ?, ?, ?6, ?7) "
        "ON CONFLICT DO UPDATE SET time = ?6, open_alarms = ?7 WHERE time <= ?6",
        [*key, iso(min(checkup.time, stored.received)), to_json(held_open)],
    )


def _clear_what_was_seen_gone(db: Database, stored: StoredStatusReport) -> None:
    """Clear the alarms that a later checkup no longer found.

    Their own computer may never clear them: it may have left, or lost its ledger.
    """
    names = {"names": names_of(db, renames(db).get(stored.station, stored.station))}
    sql = f"SELECT * FROM alarms WHERE {_AT_STATION} AND cleared IS NULL AND recorder NOT NULL"
    if not (found := rows(db, _OpenAlarm, sql, names)):
        return
    sql = f"SELECT * FROM checkups WHERE {_AT_STATION} ORDER BY time"
    checkups = rows(db, _StoredCheckup, sql, names)
    for alarm in found:
        topic = alarm.topic or rules.topic_of(alarm.code)
        time, recorder = alarm.since or datetime.fromisoformat(alarm.raised), alarm.recorder or ""
        raised = Raised(alarm.code, topic, recorder, time, alarm.computer, alarm.by_visitor)
        for seen in checkups:
            sender = from_json(seen.computer, ReportingComputer)
            held_open = from_json(seen.open_alarms, set[str])
            unknown = from_json(seen.unknown, tuple[str, ...])
            checkup = Checkup(seen.time, seen.recorder, seen.topic, unknown)
            recorders = {other.recorder for other in checkups if other.computer == seen.computer}
            if alarm.id not in held_open and rules.clears(checkup, sender, recorders, raised):
                clear_alarm(db, alarm.id, min(seen.time, stored.received))
                if any(other.id in held_open and other.code == alarm.code for other in found):
                    update(db, "alarms", {"id": alarm.id}, {"told": 2})  # replaced, so not over
                break
