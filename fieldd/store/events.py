"""The events in the ledger."""

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import exists, from_json, rows, update
from fieldd.common.times import iso, now
from fieldd.documents import TimeCorrection
from fieldd.finding import Finding
from fieldd.record import RecordType


class _Event(Struct, frozen=True):
    sha256: str
    recorder: str
    name: str
    number: int | None
    start: str | None
    duration_s: float | None
    attribute: RecordType
    peak_gal: float | None
    size: int
    fetched: str
    receipted: str | None
    refusal: str | None
    erased: str | None


class _StoredEvent(_Event, frozen=True):
    correction: str | None
    findings: str


class Event(_Event, frozen=True):
    correction: TimeCorrection | None
    findings: list[Finding]


def newest_first(db: Database) -> list[Event]:
    sql = "SELECT * FROM events JOIN files USING (sha256) ORDER BY events.start DESC"
    return [
        Event(
            **{name: getattr(row, name) for name in _Event.__struct_fields__},
            correction=from_json(row.correction, TimeCorrection) if row.correction else None,
            findings=from_json(row.findings, list[Finding]),
        )
        for row in rows(db, _StoredEvent, sql)
    ]


def has_earthquake_since(db: Database, recorder: str, since: str) -> bool:
    sql = "SELECT 1 FROM events WHERE recorder = ? AND attribute = 'earthquake' AND fetched > ?"
    return exists(db, sql, [recorder, since])


def mark_erased(db: Database, sha256: str) -> None:
    update(db, "events", {"sha256": sha256}, {"erased": iso(now())})
