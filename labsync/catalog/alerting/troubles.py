"""Alarms about the service itself, which belong to no station."""

from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.times import iso, now
from fieldd.finding import Finding
from labsync.catalog.alerting import alarms


def show(db: Database, part: str, wrong: dict[str, Finding]) -> None:
    """Make `wrong` the open alarms of one part of the service. Its keys are any names."""
    was_open = _open(db, part)
    if was_open.keys() == wrong.keys():
        return
    with transaction(db):
        for name in was_open.keys() - wrong.keys():
            alarms.clear_alarm(db, was_open[name], now())
        for name in wrong.keys() - was_open.keys():
            alarms.raise_alarm(db, f"{name}@{iso(now())}", "", part, wrong[name], now())


def is_shown(db: Database, part: str, name: str) -> bool:
    return name in _open(db, part)


def _open(db: Database, part: str) -> dict[str, str]:
    sql = "SELECT id FROM alarms WHERE station = '' AND recorder = ? AND cleared IS NULL"
    return {key.rpartition("@")[0]: key for (key,) in db.execute(sql, [part])}
