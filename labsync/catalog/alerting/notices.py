"""What has not been alerted yet, and the notices that wait for their receiver."""

from collections.abc import Iterable

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import exists, insert, rows, to_json, value
from labsync.catalog.alerting.alarms import AlarmRow, under_todays_codes
from labsync.catalog.rows import RecordRow

_UNTOLD = "FROM alarms WHERE told < 2 AND (told = 0 OR cleared NOT NULL)"
_UNJUDGED = "FROM records WHERE needs_alert AND status != 'pending' AND NOT needs_retry"


class UntoldAlarm(AlarmRow, frozen=True):
    told: int  # 1 once its raising is alerted


class Notice(Struct, frozen=True):
    id: int
    body: str


def has_news(db: Database) -> bool:
    return exists(db, f"SELECT 1 {_UNTOLD} UNION ALL SELECT 1 {_UNJUDGED}")


def take_news(db: Database) -> tuple[list[UntoldAlarm], list[RecordRow]]:
    """Each comes once, so queue its notices in the same transaction."""
    alarms = rows(db, UntoldAlarm, f"SELECT * {_UNTOLD} ORDER BY raised")
    records = rows(db, RecordRow, f"SELECT * {_UNJUDGED}")
    mark_alarms_told(db)
    db.execute(f"UPDATE records SET needs_alert = 0 WHERE id IN (SELECT id {_UNJUDGED})")
    return under_todays_codes(db, alarms), records


def mark_alarms_told(db: Database) -> None:
    db.execute(f"UPDATE alarms SET told = 1 + (cleared NOT NULL) WHERE id IN (SELECT id {_UNTOLD})")


def add(db: Database, channel: str, body: str) -> None:
    insert(db, "notices", {"channel": channel, "body": body})


def waiting(db: Database, channel: str, most: int) -> list[Notice]:
    """One with a subject is about an earthquake. It goes alone, and ahead of any alarms."""
    sql = "SELECT * FROM notices WHERE channel = ? AND {} ORDER BY id LIMIT ?"
    urgent = rows(db, Notice, sql.format("json_extract(body, '$.subject') NOT NULL"), [channel, 1])
    return urgent or rows(db, Notice, sql.format("1"), [channel, most])


def reports_waiting(db: Database, channel: str) -> dict[str, Notice]:
    sql = """
        SELECT json_extract(body, '$.id'), id, body FROM notices
        WHERE channel = ? AND json_extract(body, '$.series') NOT NULL
    """
    return {name: Notice(*notice) for name, *notice in db.execute(sql, [channel])}


def count_waiting(db: Database) -> int:
    return value(db, int, "SELECT count(*) FROM notices") or 0


def remove(db: Database, gone: Iterable[Notice]) -> None:
    ids = to_json([notice.id for notice in gone])
    db.execute("DELETE FROM notices WHERE id IN (SELECT value FROM json_each(?))", [ids])


def take_all_but(db: Database, channels: list[str]) -> list[tuple[str, str]]:
    """Remove the notices of every other channel, and give each with its channel, in order."""
    others = "FROM notices WHERE channel NOT IN (SELECT value FROM json_each(?))"
    found = db.execute(f"SELECT channel, body {others} ORDER BY id", [to_json(channels)]).fetchall()
    db.execute(f"DELETE {others}", [to_json(channels)])
    return [(channel, body) for channel, body in found]
