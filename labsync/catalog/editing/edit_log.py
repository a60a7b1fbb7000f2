"""The edits that the catalog has applied."""

from collections.abc import Collection
from datetime import datetime

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import bodies, from_json, to_json, value
from labsync.archive.edit_kinds import AnyEdit, RecordEdit, Undoing


class HistoryEntry(Struct, frozen=True):
    number: int
    edit: AnyEdit
    undone_by: int | None


def entries(db: Database, limit: int | None = None, offset: int = 0) -> list[HistoryEntry]:
    """Return the history, newest first."""
    sql = "SELECT number, body, undone_by FROM edits ORDER BY number DESC LIMIT ? OFFSET ?"
    return [_entry(*row) for row in db.execute(sql, [-1 if limit is None else limit, offset])]


def entry(db: Database, number: int) -> HistoryEntry | None:
    sql = "SELECT number, body, undone_by FROM edits WHERE number = ?"
    return next((_entry(*row) for row in db.execute(sql, [min(number, 2**62)])), None)


def of_kinds(db: Database, kinds: Collection[str]) -> list[HistoryEntry]:
    """Return the entries of these kinds, oldest first."""
    sql = """
        SELECT number, body, undone_by FROM edits
        WHERE json_extract(body, '$.kind') IN (SELECT value FROM json_each(?)) ORDER BY number
    """
    return [_entry(*row) for row in db.execute(sql, [to_json(list(kinds))])]


def last_reversals(db: Database) -> dict[int, datetime]:
    """Return when each edit was last undone or, by undoing that, done again."""
    first: dict[int, int] = {}
    times = {}
    for each in of_kinds(db, ["undo"]):
        assert isinstance(each.edit, Undoing)
        first[each.number] = first.get(each.edit.undoes, each.edit.undoes)
        times[first[each.number]] = each.edit.time
    return times


def count(db: Database) -> int:
    return value(db, int, "SELECT count(*) FROM edits") or 0


def _entry(number: int, body: str, undone_by: int | None) -> HistoryEntry:
    return HistoryEntry(number, from_json(body, AnyEdit), undone_by)  # type: ignore[arg-type]


def edits_of(db: Database, record: str) -> list[RecordEdit]:
    """Return a record's edits in force, in order, with any made to a part before it was joined."""
    sql = """
        SELECT body FROM (
            SELECT number, body FROM edits JOIN files ON target = sha256 WHERE record = ?1
            UNION ALL SELECT number, body FROM retimings JOIN files USING (sha256) WHERE record = ?1
        ) ORDER BY number
    """
    return bodies(db, RecordEdit, sql, [record])  # type: ignore[arg-type]
