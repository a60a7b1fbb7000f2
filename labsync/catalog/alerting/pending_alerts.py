"""Strong shaking at single stations, held until a report or an alert has told people of it."""

from collections.abc import Iterable
from datetime import timedelta

from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.database import exists, insert, one_row, rows, update
from fieldd.common.times import iso, now
from labsync.rules.pending_alerts import PendingAlert

_REMEMBERED = timedelta(days=30)


def hold(db: Database, sighting: PendingAlert) -> None:
    db.execute("DELETE FROM sightings WHERE is_told AND seen < ?", [iso(now() - _REMEMBERED)])
    times = {"time": iso(sighting.time), "seen": iso(sighting.seen)}
    insert(db, "sightings", asdict(sighting) | times, "IGNORE")


def get(db: Database, key: str) -> PendingAlert | None:
    return one_row(db, PendingAlert, "SELECT * FROM sightings WHERE key = ?", [key])


def any_held(db: Database) -> bool:
    return exists(db, "SELECT 1 FROM sightings WHERE NOT is_told")


def held(db: Database) -> list[PendingAlert]:
    return rows(db, PendingAlert, "SELECT * FROM sightings WHERE NOT is_told")


def told(db: Database) -> list[PendingAlert]:
    return rows(db, PendingAlert, "SELECT * FROM sightings WHERE is_told")


def mark_told(db: Database, sightings: Iterable[PendingAlert]) -> None:
    for sighting in sightings:
        update(db, "sightings", {"key": sighting.key}, {"is_told": True})


def refute(db: Database, sighting: PendingAlert) -> None:
    if sighting.is_told:
        update(db, "sightings", {"key": sighting.key}, {"pga": 0})
    else:
        drop(db, [sighting])


def drop(db: Database, sightings: Iterable[PendingAlert]) -> None:
    db.conn.executemany("DELETE FROM sightings WHERE key = ?", [[each.key] for each in sightings])
