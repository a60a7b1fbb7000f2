"""The edits that the catalog has applied."""

from collections.abc import Collection
from datetime import datetime
from typing import Any, TypeVar

from msgspec import UNSET, Struct
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import bodies, from_json, insert, to_json, update, value
from fieldd.common.times import iso
from labsync.archive.edit_kinds import (
    MOST_EFFECTS,
    AnyEdit,
    Attachment,
    ModelImport,
    RecordEdit,
    Refiltering,
    Undoing,
    last_of,
)
from labsync.catalog import earthquakes

# The fields that can be long.
_LISTS = ("stations", "earthquakes", "spectra", "owners", "files", "placements", "calibrations")

E = TypeVar("E", bound=AnyEdit)


class HistoryEntry(Struct, frozen=True):
    number: int
    edit: AnyEdit
    undone_by: int | None
    size: int  # the length of its list, which a summary cuts short


def add(db: Database, number: int, edit: AnyEdit) -> None:
    row = {"number": number, "kind": edit.kind, "made": iso(edit.time), "who": edit.who}
    size = max(len(getattr(edit, name, ())) for name in _LISTS)
    insert(db, "edits", row | {"size": size} | _texts(edit), "REPLACE")


def complete(db: Database, number: int, edit: AnyEdit) -> None:
    """Store an entry's text again, now that its effects are known."""
    update(db, "edits", {"number": number}, _texts(edit))


def _texts(edit: AnyEdit) -> dict[str, str]:
    return {"summary": to_json(_cut_short(edit)), "body": to_json(edit)}


def _cut_short(edit: AnyEdit) -> AnyEdit:
    if isinstance(edit, ModelImport):
        edit = replace(edit, models=tuple(replace(each, points=()) for each in edit.models))
    lists = {name: getattr(edit, name)[:MOST_EFFECTS] for name in _LISTS if hasattr(edit, name)}
    return replace(edit, **lists, along=tuple(map(_cut_short, edit.along or ())) or UNSET)


def summaries(db: Database, limit: int | None = None, offset: int = 0) -> list[HistoryEntry]:
    """Return the history, newest first, with only the first rows of each list."""
    where = "1 ORDER BY number DESC LIMIT ? OFFSET ?"
    return _entries(db, "coalesce(summary, body)", where, -1 if limit is None else limit, offset)


def summaries_of(db: Database, numbers: Collection[int]) -> list[HistoryEntry]:
    where = "number IN (SELECT value FROM json_each(?))"
    return _entries(db, "coalesce(summary, body)", where, to_json(list(numbers)))


def entry(db: Database, number: int) -> HistoryEntry | None:
    return next(iter(_entries(db, "body", "number = ?", min(number, 2**62))), None)


def of_kinds(db: Database, kinds: Collection[str], after: int = 0) -> list[HistoryEntry]:
    """Return the entries of these kinds, oldest first."""
    where = "kind IN (SELECT value FROM json_each(?)) AND number > ? ORDER BY number"
    return _entries(db, "body", where, to_json(list(kinds)), after)


def _entries(db: Database, text: str, where: str, *values: object) -> list[HistoryEntry]:
    sql = f"SELECT number, {text}, undone_by, size FROM edits WHERE kind NOT NULL AND {where}"
    return [
        HistoryEntry(number, from_json(body, AnyEdit), undone_by, size)  # type: ignore[arg-type]
        for number, body, undone_by, size in db.execute(sql, values)
    ]


def aimed_at(db: Database, target: str, kind: type[E]) -> list[tuple[int, E]]:
    """Return the edits in force that are indexed by a target, in order, with their numbers."""
    sql = """
        SELECT number, body FROM edits WHERE target = ?1
        UNION ALL SELECT number, body FROM edit_parts WHERE target = ?1 ORDER BY number
    """
    return [(number, from_json(body, kind)) for number, body in db.execute(sql, [target])]


def mark_undone(db: Database) -> set[int]:
    """Note what undoes each entry. Return the entries that this puts in force, or out of it."""
    sql = "SELECT number, json_extract(body, '$.undoes') FROM edits WHERE kind = 'undo'"
    new: dict[int, int] = {}
    for number, undoes in sorted(db.execute(sql), reverse=True):
        if number not in new:
            new[undoes] = number
    old = dict(db.execute("SELECT number, undone_by FROM edits WHERE undone_by NOT NULL"))
    for number in {number for number, _ in old.items() ^ new.items()}:
        update(db, "edits", {"number": number}, {"undone_by": new.get(number)})
    return old.keys() ^ new.keys()


def origin_of(db: Database, number: int) -> HistoryEntry | None:
    """Return an entry's summary or, for an undo, that of the entry at the end of its chain."""
    found = next(iter(summaries_of(db, [min(number, 2**62)])), None)
    return origin_of(db, found.edit.undoes) if found and isinstance(found.edit, Undoing) else found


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


def last(db: Database) -> int:
    """Return the last entry's number, even if this connection may not see that entry."""
    return value(db, int, "SELECT max(number) FROM main.edits") or 0


def edits_of(db: Database, record: str) -> list[RecordEdit]:
    """Return a record's edits in force, in order, with any made to a part before it was joined."""
    sql = """
        SELECT body FROM (
            SELECT number, 1 AS is_entry, body FROM edits JOIN files ON target = sha256
            WHERE record = ?1
            UNION ALL SELECT number, 0, body FROM edit_parts JOIN files ON target = sha256
            WHERE record = ?1
        ) ORDER BY number, is_entry  -- a verdict comes after the window that was set with it
    """
    found: list[RecordEdit] = []
    for edit in bodies(db, RecordEdit, sql, [record]):  # type: ignore[arg-type,var-annotated]
        if isinstance(edit, Refiltering) and edit.kept:
            edit = _on_top_of(last_of(found, Refiltering), edit)
        elif isinstance(edit, Attachment) and edit.earthquake and edit.earthquake_kind == "table":
            if not (key := earthquakes.listed_id(db, edit.earthquake, edit.earthquake_time)):
                continue  # as if it had been refused, since no list in force has that earthquake
            edit = replace(edit, earthquake=key)
        found.append(edit)
    return found


def _on_top_of(last: Refiltering | None, edit: Refiltering) -> Refiltering:
    """Return a filter and window, with what it left as it was taken from the one before it.

    A pair of corners or times that would then be out of order stays as the analyst saw it.
    """
    own, old = settings_in(edit), settings_in(last)
    new = own | {name: old[name] for name in edit.kept or ()}
    for low, high in (("highpass", "lowpass"), ("from", "to")):
        if new[low] and new[high] and new[low] >= new[high]:
            new |= {low: own[low], high: own[high]}
    first, end = new.pop("from"), new.pop("to")
    return replace(edit, **new, window_s=(first or 0.0, end) if first or end else UNSET)


def settings_in(edit: Refiltering | None) -> dict[str, Any]:
    """Return the recipe, corners and window, under the names by which they are typed."""
    values = {
        name: getattr(edit, name, None) for name in ("recipe", "order", "highpass", "lowpass")
    }
    first, last = (edit and edit.window_s) or (None, None)
    return values | {"from": first, "to": last}
