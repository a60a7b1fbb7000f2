"""The alarms and records that have not yet been considered for an alert."""

from sqlite_utils import Database

from fieldd.common.database import exists, rows
from labsync.catalog.alerting.alarms import AlarmRow, under_todays_codes
from labsync.catalog.rows import RecordRow

_ALARMS = "FROM alarms WHERE told < 2 AND (told = 0 OR cleared NOT NULL)"
_RECORDS = "FROM records WHERE needs_alert AND status != 'pending' AND NOT needs_retry"


class ChangedAlarm(AlarmRow, frozen=True):
    told: int  # 1 if only its clearing is new


def has_any(db: Database) -> bool:
    return exists(db, f"SELECT 1 {_ALARMS} UNION ALL SELECT 1 {_RECORDS}")


def take(db: Database) -> tuple[list[ChangedAlarm], list[RecordRow]]:
    """Return them, each only once. Queue their alerts in the same transaction."""
    alarms = rows(db, ChangedAlarm, f"SELECT * {_ALARMS} ORDER BY raised")
    records = rows(db, RecordRow, f"SELECT * {_RECORDS}")
    skip_alarms(db)
    db.execute(f"UPDATE records SET needs_alert = 0 WHERE id IN (SELECT id {_RECORDS})")
    return under_todays_codes(db, alarms), records


def skip_alarms(db: Database) -> None:
    db.execute(f"UPDATE alarms SET told = 1 + (cleared NOT NULL) WHERE id IN (SELECT id {_ALARMS})")
