"""A station's visits, and when the next is due."""

from datetime import UTC, datetime, timedelta

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import bodies, column
from fieldd.common.times import iso, now
from fieldd.documents import CardEvent, CardLog, Visit
from fieldd.finding import Finding, FindingKind
from labsync.catalog.stations.station_table import AT_STATION, latest_epochs, names_of
from labsync.config import Lab
from labsync.rules.visits import NOTICE, Due, next_due

_DOCUMENTS = f"SELECT body FROM documents WHERE {AT_STATION} AND kind = ? ORDER BY rowid"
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
    "A visit is due since {date}. With no computer there, nothing is known of it meanwhile.",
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


def visits_of(db: Database, station: str) -> list[Visit]:
    """Return a station's visits, newest first."""
    return _visits(db, names_of(db, station))


def _visits(db: Database, names: str) -> list[Visit]:
    found = bodies(db, Visit, _DOCUMENTS, [names, "visit"])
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


def visit_due(lab: Lab, db: Database, station: str, delivered: datetime | None) -> Due | None:
    """Return when a station's next visit is due, and why.

    `delivered` is the last delivery of a station that is only visited. There any reading, or any
    card brought back, shows that somebody went.
    """
    names, epoch = names_of(db, station), latest_epochs(db).get(station)
    visits = [visit for visit in _visits(db, names) if visit.started <= now()][::-1]
    times, free = [visit.started for visit in visits], []
    if delivered:
        sql = f"SELECT time, value FROM series WHERE {AT_STATION} AND quantity = 'free_bytes'"
        free = [(_time(time), level) for time, level in db.execute(f"{sql} ORDER BY time", [names])]
        times += map(_time, column(db, int, _LAST_READINGS, [names]))
        cards = bodies(db, CardLog, _DOCUMENTS, [names, "card"])
        times += filter(None, (card.collected for card in cards))
    last = max((time for time in times if time <= now()), default=delivered)
    if last is None or (epoch and epoch.end and epoch.end < now()):
        return None
    return next_due(last, timedelta(days=lab.config.watch.visit_days), visits, free)


def overdue(due: Due | None) -> Finding | None:
    if due is None or due.time > now():
        return None
    if due.cause == "routine":
        return ROUTINE_DUE(date=f"{due.time:%Y-%m-%d}")
    return (CARD_DUE if due.cause == "card" else BATTERY_DUE)(date=f"{due.time + NOTICE:%Y-%m-%d}")


def _time(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
