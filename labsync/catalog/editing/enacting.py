"""Putting entries into force, or out of it. Only what they name is derived again."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeGuard

from sqlite_utils import Database

from fieldd.common.database import insert, to_json
from labsync.archive.edit_kinds import (
    MOST_EFFECTS,
    TABLE_KINDS,
    AccessEdit,
    Acknowledgement,
    AnyEdit,
    DesignImport,
    EarthquakeImport,
    Effect,
    Equipping,
    Filing,
    HourShift,
    OwnerImport,
    Requesting,
    TableEdit,
    Undoing,
    parts_of,
)
from labsync.catalog import owners, records, restrictions
from labsync.catalog.alerting import missing_equipment, sensor_alarms
from labsync.catalog.editing import edit_log, effects, listings, uploads
from labsync.catalog.editing.edit_log import HistoryEntry
from labsync.catalog.files import file_row
from labsync.catalog.indexing import association, equipping, grouping
from labsync.catalog.queries import design, ground_motion
from labsync.catalog.stations import equipment, station_files, station_table
from labsync.catalog.stations.remote import target_for
from labsync.config import Lab


def enact_new(lab: Lab, db: Database, number: int, edit: AnyEdit) -> tuple[Effect, ...]:
    """Add an entry to the history, derive all that follows, and return its first effects."""
    about = edit_log.origin_of(db, edit.undoes) if isinstance(edit, Undoing) else None
    changes_since = effects.watch(db, about.edit if about else edit)
    of_earthquakes = enact(lab, db, {number: edit})
    association.associate_changed(lab, db)
    sensor_alarms.judge_changed(db, at_once=False)
    return (*changes_since(), *of_earthquakes)[: MOST_EFFECTS + 1]


def enact(
    lab: Lab, db: Database, new: Mapping[int, AnyEdit], afresh: bool = False
) -> Sequence[Effect]:
    """Add entries to the history, and apply them. Return the first effects on earthquakes.

    With `afresh`, what no entry gives is deleted too. Association is left to the caller.
    """
    last = max((entry.number for entry in edit_log.summaries(db, 1)), default=0)
    for number, edit in new.items():
        edit_log.add(db, number, edit)
    is_plain = not afresh and min(new) > last and all(e.kind != "undo" for e in new.values())
    others = () if is_plain else edit_log.mark_undone(db) - new.keys()
    changed = [
        *filter(None, (edit_log.entry(db, number) for number in others)),
        *(
            HistoryEntry(each.number, new[each.number], each.undone_by, each.size)
            for each in edit_log.summaries_of(db, new)
        ),
    ]
    changed.sort(key=lambda entry: entry.number)
    for entry in changed:
        _index(db, entry)
    parts = [(entry.number, part) for entry in changed for part in parts_of(entry.edit)]
    lists = {number: part for number, part in parts if isinstance(part, EarthquakeImport)}
    undone = {entry.number for entry in changed if entry.undone_by}
    found = listings.settle(db, lists, undone) if lists else []
    if afresh:
        listings.drop_unlisted(db)
    table, retired = station_table.station_table(db), station_table.renames(db)
    if (of_table := [part for _, part in parts if _changes_the_table(part)]) or afresh:
        # Where a move ends depends on the moves entered before it, which the rows do not tell.
        is_plain = is_plain and not any(isinstance(part, Equipping) for part in of_table)
        every = of_table if is_plain else [part for _, part in table_edits(db)]
        station_table.apply(db, every, not is_plain)
    equipment.note_edits(db, (part for _, part in parts))
    if afresh or any(isinstance(part, TableEdit) for _, part in parts):
        equipping.follow(lab, db)
    station_files.follow(db, (part for _, part in parts))
    for record in owners.follow_imports(lab, db):
        records.refresh(lab, db, record)
    _follow_records(lab, db, [part for _, part in parts])
    grouping.follow_table(lab, db, table, retired)
    if not all(isinstance(p, EarthquakeImport) or effects.records_named(p) for _, p in parts):
        sensor_alarms.follow_equipment(db)
        missing_equipment.follow(db)
    return found


def _changes_the_table(edit: AnyEdit) -> TypeGuard[TableEdit]:
    if isinstance(edit, Equipping):
        return any(each.changes_the_table for each in edit.placements)
    return isinstance(edit, TableEdit)


def table_edits(db: Database) -> list[tuple[int, TableEdit]]:
    """Return the edits of the station table that are in force, in order, with their numbers."""
    found = (entry for entry in edit_log.of_kinds(db, TABLE_KINDS) if not entry.undone_by)
    parts = ((entry.number, part) for entry in found for part in parts_of(entry.edit))
    return [(number, part) for number, part in parts if isinstance(part, TableEdit)]


def _index(db: Database, entry: HistoryEntry) -> None:
    """Let an entry be found by what it is about, while it is in force."""
    target = None if entry.undone_by else _target(entry.edit)
    sql = "UPDATE edits SET target = ?1 WHERE number = ?2 AND target IS NOT ?1"
    db.execute(sql, [target, entry.number])
    db.execute("DELETE FROM edit_parts WHERE number = ?", [entry.number])
    for part in () if entry.undone_by else _shares(entry.edit):
        if target := _target(part):
            row = {"target": target, "number": entry.number, "body": to_json(part)}
            insert(db, "edit_parts", row)


def _shares(edit: AnyEdit) -> Iterable[AnyEdit]:
    return edit.retimings() if isinstance(edit, HourShift) else edit.along or ()


def _target(edit: AnyEdit) -> str | None:
    if isinstance(edit, AccessEdit):
        return restrictions.TARGET
    if isinstance(edit, Acknowledgement):
        return edit.alarm
    if isinstance(edit, Requesting):
        return target_for(edit.request.station)
    if isinstance(edit, Equipping):
        return equipment.TARGET
    if isinstance(edit, Filing):
        return station_files.TARGET
    if isinstance(edit, OwnerImport):
        return owners.TARGET
    if type(edit) in ground_motion.TARGETS:
        return ground_motion.TARGETS[type(edit)]
    return design.TARGET if isinstance(edit, DesignImport) else getattr(edit, "record", None)


def _follow_records(lab: Lab, db: Database, edits: Sequence[AnyEdit]) -> None:
    """Derive again the files and the records that these edits name."""
    if placed := list(dict.fromkeys(each for edit in edits for each in uploads.files_in(edit))):
        options = uploads.options_given(db)
        uploads.place_again(db, placed)
        for sha256 in sorted({sha256 for sha256, _ in options ^ uploads.options_given(db)}):
            grouping.read_again(db, sha256)
        grouping.reconsider(lab, db, placed)
    for record in dict.fromkeys(_records_in(db, edits)):
        records.refresh(lab, db, record, relink=True)


def _records_in(db: Database, edits: Iterable[AnyEdit]) -> Iterator[str]:
    for sha256 in (each for edit in edits for each in effects.records_named(edit)):
        if file := file_row(db, sha256):
            yield file.record
