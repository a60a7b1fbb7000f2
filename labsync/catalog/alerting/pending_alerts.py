"""Stations' strong shaking, held in the table of alerts until a summary or a report covers it.

One that went in a summary stays, marked as sent, so that its earthquake is not alerted again.
What needs no message of its own passes to the digest, and stays in the same way.
"""

from collections.abc import Iterable
from datetime import datetime

from msgspec.json import Decoder
from sqlite_utils import Database

from fieldd.common.database import column, update, value
from fieldd.common.times import iso, now
from labsync.catalog.alerting.alerts import DIGEST, PENDING
from labsync.model.alerts import AlarmAlert, StationAlert
from labsync.rules.pending_alerts import PendingAlert

_decode = Decoder(StationAlert).decode
_FOR_DIGEST = "recipient = 'digest' AND sent IS NULL"


def get(db: Database, key: str) -> PendingAlert | None:
    return next(iter(_where(db, PENDING, "key = ?", key)), None)


def held(db: Database) -> list[PendingAlert]:
    return _where(db, PENDING, "sent IS NULL")


def sent(db: Database) -> list[PendingAlert]:
    return _where(db, PENDING, "sent NOT NULL")


def mark_sent(db: Database, due: Iterable[PendingAlert]) -> None:
    for each in due:
        update(db, "alerts", {"recipient": PENDING, "key": each.key}, {"sent": iso(now())})


def cancel(db: Database, key: str) -> None:
    """Drop a pending alert, unless it was sent."""
    sql = "DELETE FROM alerts WHERE recipient IN (?, ?) AND key = ? AND sent IS NULL"
    db.execute(sql, [PENDING, DIGEST, key])


def refute(db: Database, key: str) -> None:
    """Take back preliminary peaks that their record did not confirm."""
    cancel(db, key)
    update(db, "alerts", {"recipient": PENDING, "key": key}, {"pga": 0})


def drop(db: Database, gone: Iterable[PendingAlert]) -> None:
    sql = "DELETE FROM alerts WHERE recipient = '' AND key = ?"
    db.conn.executemany(sql, [[each.key] for each in gone])


def pass_to_digest(db: Database, chosen: Iterable[PendingAlert]) -> None:
    for each in chosen:
        update(db, "alerts", {"recipient": PENDING, "key": each.key}, {"recipient": DIGEST})


def for_digest(db: Database) -> list[PendingAlert]:
    return _where(db, DIGEST, "sent IS NULL AND kind != 'alarm'")


def alarms_for_digest(db: Database) -> list[AlarmAlert]:
    sql = f"SELECT body FROM alerts WHERE {_FOR_DIGEST} AND kind = 'alarm' ORDER BY id"
    return list(map(Decoder(AlarmAlert).decode, column(db, str, sql)))


def digested(db: Database) -> list[PendingAlert]:
    return _where(db, DIGEST, "sent NOT NULL AND kind != 'alarm'")


def oldest_for_digest(db: Database) -> datetime | None:
    return value(db, datetime, f"SELECT min(queued) FROM alerts WHERE {_FOR_DIGEST}")


def last_digest(db: Database) -> datetime | None:
    sql = "SELECT sent FROM alerts WHERE sent NOT NULL AND recipient = ? ORDER BY sent DESC LIMIT 1"
    return value(db, datetime, sql, [DIGEST])


def close_digest(db: Database, is_sent: bool) -> None:
    if is_sent:
        db.execute(f"UPDATE alerts SET sent = ? WHERE {_FOR_DIGEST}", [iso(now())])
    else:
        db.execute(f"DELETE FROM alerts WHERE {_FOR_DIGEST}")


def _where(db: Database, recipient: str, condition: str, *values: str) -> list[PendingAlert]:
    sql = f"""
        SELECT key, body, pga, coalesce(json_extract(body, '$.time'), queued), queued
        FROM alerts WHERE recipient = '{recipient}' AND {condition} ORDER BY id
    """
    return [
        PendingAlert(key, _decode(body), pga, *map(datetime.fromisoformat, times))
        for key, body, pga, *times in db.execute(sql, values)
    ]
