"""A station's visits, and when the next is due."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import bodies, column
from fieldd.common.times import iso, now
from fieldd.documents import CardEvent, CardLog, Visit
from fieldd.finding import Finding, FindingKind
from labsync.catalog import access
from labsync.catalog.stations.health import Contact
from labsync.catalog.stations.station_table import AT_STATION, latest_epochs, names_of
from labsync.config import Lab
from labsync.model.station_files import ServiceHistory
from labsync.rules.visits import NOTICE, Due, next_due

_DOCUMENTS = f"SELECT body FROM documents WHERE {AT_STATION} AND kind = ? ORDER BY rowid"
_LATEST = f"""
    SELECT body FROM documents WHERE rowid IN (
        SELECT id FROM (
            SELECT rowid AS id, julianday(json_extract(body, '$.started')) AS day
            FROM documents WHERE {AT_STATION} AND kind = 'visit'
        ) WHERE day <= julianday(?) ORDER BY day DESC LIMIT 6  -- enough to show a trend
    )
"""
_COLLECTED = f"""
    SELECT json_extract(body, '$.collected') AS time FROM documents
    WHERE {AT_STATION} AND kind = 'card' AND time NOT NULL
"""
# A recorder at a time, so that the index gives each answer without a scan.
_LAST_READINGS = f"""
    SELECT (
        SELECT max(time) FROM series
        WHERE station = r.station AND quantity = 'battery_v' AND recorder = r.recorder
    ) FROM recorders r WHERE {AT_STATION}
"""

ROUTINE_DUE = FindingKind(
    "lab.visit_due",
    "warning",
    "A visit is due since {date}.",
)
CARD_DUE = FindingKind(
    "lab.visit_due_card",
    "warning",
    "A visit is due: at the rate between the last two, its cards are full by {date}.",
)
BATTERY_DUE = FindingKind(
    "lab.visit_due_battery",
    "warning",
    "A visit is due: at the rate between the last two, its battery is flat by {date}.",
)


class Schedule(NamedTuple):
    last: datetime | None
    due: Due | None  # None if it is closed or out of service, or nothing is known of it


def visits_of(db: Database, station: str) -> list[Visit]:
    """Return a station's visits, newest first. Only operators get their tasks and equipment."""
    found = bodies(db, Visit, _DOCUMENTS, [names_of(db, station), "visit"])
    if access.is_outsider(db):
        found = [replace(visit, actions=(), tasks_done=()) for visit in found]
    return sorted(found, key=lambda visit: visit.started, reverse=True)


def card_logs(db: Database, station: str) -> list[CardLog]:
    """Return a station's card logs, newest first, with the events that any computer saw."""
    names = names_of(db, station)
    seen = bodies(db, CardLog, _DOCUMENTS, [names, "card seen"])

    def whole(card: CardLog) -> CardLog:
        logs = (*(log for log in seen if log.id == card.id), card)
        events = {event.sha256: event for log in logs for event in log.events}
        return replace(card, events=tuple(sorted(events.values(), key=_in_order)))

    return list(map(whole, bodies(db, CardLog, _DOCUMENTS, [names, "card"])[::-1]))


def _in_order(event: CardEvent) -> tuple[int, str, str]:
    return event.number or 0, iso(event.time) or "", event.sha256


def latest_visits(db: Database, station: str) -> list[Visit]:
    """Return a station's last few visits, oldest first. One dated in the future is left out."""
    found = bodies(db, Visit, _LATEST, [names_of(db, station), iso(now())])
    return sorted(found, key=lambda visit: visit.started)


def schedule(
    lab: Lab,
    db: Database,
    station: str,
    service: ServiceHistory,
    contact: Contact | None,
    has_key: bool,
) -> Schedule:
    """Return a station's last visit, and when the next is due.

    Where there is no computer, any reading or any card brought back shows that somebody went, and
    the battery and the cards are forecast. One that has a computer and no visit on file counts
    from its first delivery.
    """
    names, epoch = names_of(db, station), latest_epochs(db).get(station)
    visits = latest_visits(db, station) if contact else []
    times, free = [service.last_visit, *(visit.started for visit in visits)], []
    if contact and not has_key:
        sql = f"SELECT time, value FROM series WHERE {AT_STATION} AND quantity = 'free_bytes'"
        free = [(_time(time), level) for time, level in db.execute(f"{sql} ORDER BY time", [names])]
        times += map(_time, column(db, int, _LAST_READINGS, [names]))
        times += column(db, datetime, _COLLECTED, [names])
    last = max((time for time in times if time and time <= now()), default=None)
    since = last or ((contact.first if has_key else contact.last) if contact else None)
    if since is None or service.is_out or (epoch and epoch.end and epoch.end < now()):
        return Schedule(last, None)
    every = timedelta(days=lab.config.watch.visit_days)
    return Schedule(last, next_due(since, every, () if has_key else visits, free))


def overdue(due: Due | None) -> Finding | None:
    if due is None or due.time > now():
        return None
    if due.cause == "routine":
        return ROUTINE_DUE(date=f"{due.time:%Y-%m-%d}")
    return (CARD_DUE if due.cause == "card" else BATTERY_DUE)(date=f"{due.time + NOTICE:%Y-%m-%d}")


def _time(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
