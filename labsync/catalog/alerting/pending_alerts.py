"""Stations' strong shaking, held in the table of alerts until a summary or a report covers it.

One that went in a summary stays, marked as sent, so that its earthquake is not alerted again.
"""

from collections.abc import Iterable
from datetime import datetime

from msgspec.json import Decoder
from sqlite_utils import Database

from fieldd.common.database import update
from fieldd.common.times import iso, now
from labsync.catalog.alerting.alerts import PENDING
from labsync.model.alerts import StationAlert
from labsync.rules.pending_alerts import PendingAlert

_decode = Decoder(StationAlert).decode


def get(db: Database, key: str) -> PendingAlert | None:
    return next(iter(_where(db, "key = ?", key)), None)


def held(db: Database) -> list[PendingAlert]:
    return _where(db, "sent IS NULL")


def sent(db: Database) -> list[PendingAlert]:
    return _where(db, "sent NOT NULL")


def mark_sent(db: Database, due: Iterable[PendingAlert]) -> None:
    for each in due:
        update(db, "alerts", {"recipient": PENDING, "key": each.key}, {"sent": iso(now())})


def cancel(db: Database, key: str) -> None:
    """Drop a pending alert, unless it was sent."""
    db.execute("DELETE FROM alerts WHERE recipient = '' AND key = ? AND sent IS NULL", [key])


def refute(db: Database, key: str) -> None:
    """Take back preliminary peaks that their record did not confirm."""
    cancel(db, key)
    update(db, "alerts", {"recipient": PENDING, "key": key}, {"pga": 0})


def drop(db: Database, gone: Iterable[PendingAlert]) -> None:
    sql = "DELETE FROM alerts WHERE recipient = '' AND key = ?"
    db.conn.executemany(sql, [[each.key] for each in gone])


def _where(db: Database, condition: str, *values: str) -> list[PendingAlert]:
    sql = f"""
        SELECT key, body, pga, coalesce(json_extract(body, '$.time'), queued), queued
        FROM alerts WHERE recipient = '' AND {condition} ORDER BY id
    """
    return [
        PendingAlert(key, _decode(body), pga, *map(datetime.fromisoformat, times))
        for key, body, pga, *times in db.execute(sql, values)
    ]
