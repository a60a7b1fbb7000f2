"""Making an edit. It takes effect in the archive and the catalog together, or in neither."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlite_utils import Database

from fieldd import documents
from fieldd.common.database import column, exists, insert, to_json, transaction, update
from fieldd.common.durable import make_folder, sync_folder, write_durably
from fieldd.common.errors import UsageProblem
from labsync.archive import checksum_list, damage, layout
from labsync.archive.checksum_list import ChecksumList
from labsync.archive.contents import decode_edit, encode_edit
from labsync.archive.edit_kinds import (
    Acknowledgement,
    AnyEdit,
    DesignImport,
    EarthquakeImport,
    FileWithdrawal,
    HourShift,
    Move,
    Refiltering,
    Requesting,
    Reviewing,
    TableEdit,
    Undoing,
    Upload,
)
from labsync.archive.files import locked, read_or_none, walk
from labsync.archive.verify import is_intact
from labsync.catalog import earthquakes, records
from labsync.catalog.editing import edit_log, uploads
from labsync.catalog.files import file_row
from labsync.catalog.indexing import association, grouping
from labsync.catalog.queries import design
from labsync.catalog.stations import station_table
from labsync.catalog.stations.remote import target_for
from labsync.config import Lab

_QUEUE_EDITED = (
    "UPDATE records SET needs_link = 1 WHERE id IN "
    "(SELECT record FROM edits JOIN files ON sha256 = target)"
)


def make(lab: Lab, db: Database, edit: AnyEdit) -> int:
    """Apply an edit, store it in the archive, and return its number."""
    with transaction(db):  # which also keeps two editors from taking one number
        catch_up(lab, db)
        number = last_number(lab, db) + 1
        _apply(lab, db, number, edit)
        association.associate_changed(lab, db)
        name, data = layout.edit_name(number), encode_edit(edit)
        make_folder((path := lab.archive / name).parent)
        with locked(path.parent):  # so that no backup takes it before it is certain
            try:
                write_durably(path, data, mode=0o444)
                db.conn.commit()
            except BaseException:
                # Left behind, it would take effect at the next start, though it was seen to fail.
                with suppress(OSError):
                    path.unlink()
                    sync_folder(path.parent)
                raise
    checksum_list.add_file(lab, name, data)
    return number


@contextmanager
def trial(lab: Lab, db: Database, edit: AnyEdit) -> Iterator[None]:
    """Apply an edit to the catalog only until the block ends, to see what it would do."""
    with transaction(db):
        _apply(lab, db, last_number(lab, db) + 1, edit)
        association.associate_changed(lab, db)
        yield
        db.conn.rollback()


def catch_up(lab: Lab, db: Database) -> None:
    """Apply the intact edits that the catalog lacks."""
    if _lacking(lab, db):
        with transaction(db):  # once any edit under way has been committed or taken back
            listed = checksum_list.load(lab, [checksum_list.EDITS])
            new = {name: edit for name in _lacking(lab, db) if (edit := _read(lab, name, listed))}
            for name, edit in new.items():
                row = {"number": layout.edit_number(name), "body": to_json(edit)}
                insert(db, "edits", row, "REPLACE")
            if new:
                _replay(lab, db)
    if exists(db, "SELECT 1 FROM edits WHERE body IS NULL"):
        with transaction(db):
            _replay(lab, db)


def last_number(lab: Lab, db: Database) -> int:
    """Return the highest number that was ever used, even by an edit that is now lost."""
    used = {
        *_stored(lab),
        *checksum_list.load(lab, [checksum_list.EDITS]).names,
        *damage.listed(lab).files,
    }
    numbers = [layout.edit_number(name) for name in used if layout.kind_of(name) == "edits"]
    return max([*numbers, *column(db, int, "SELECT max(number) FROM edits")], default=0)


def _stored(lab: Lab) -> list[str]:
    names = (f"edits/{name}" for name in walk(lab.archive / "edits").files)
    return [name for name in names if layout.kind_of(name)]


def _lacking(lab: Lab, db: Database) -> list[str]:
    known = set(column(db, int, "SELECT number FROM edits WHERE body NOT NULL"))
    return [name for name in _stored(lab) if layout.edit_number(name) not in known]


def _read(lab: Lab, name: str, listed: ChecksumList) -> AnyEdit | None:
    """Return a stored edit, or None if it is altered: it has no effect until it is repaired."""
    if (data := read_or_none(lab.archive / name)) is None or not is_intact(name, data, listed):
        damage.note(lab, [name])
        return None
    try:
        edit = decode_edit(data)
    except documents.BadDocument as error:  # from a newer release
        raise UsageProblem(f"{lab.archive / name}: {error}.") from None
    if not (listed.accepted(name) or listed.corrupt):
        checksum_list.add_file(lab, name, data)
    return edit


def _apply(lab: Lab, db: Database, number: int, edit: AnyEdit) -> None:
    insert(db, "edits", {"number": number, "body": to_json(edit)})
    if not isinstance(edit, Undoing):
        _enact(db, number, edit)
    elif (undone := edit_log.entry(db, edit.undoes)) and _is_self_contained(undone):
        update(db, "edits", {"number": undone.number}, {"target": None, "undone_by": number})
        edit = undone.edit
    else:
        _replay(lab, db)
        return
    if isinstance(edit, TableEdit):
        grouping.reconsider(lab, db)
    elif isinstance(edit, Move | FileWithdrawal):
        grouping.reconsider(lab, db, edit.files)
    elif isinstance(edit, Upload):
        for sent in edit.files:
            if sent.options is not None:
                grouping.read_again(db, sent.sha256)
        grouping.reconsider(lab, db, (sent.sha256 for sent in edit.files if sent.fate == "taken"))
    elif isinstance(edit, HourShift):
        grouping.reconsider(lab, db, edit.starts)
    elif (target := getattr(edit, "record", None)) and (file := file_row(db, target)):
        records.refresh(lab, db, file.record, relink=True)


def _is_self_contained(entry: edit_log.HistoryEntry) -> bool:
    """Return whether undoing an entry changes only its own record, so that no replay is needed."""
    return isinstance(entry.edit, Reviewing | Refiltering) and entry.undone_by is None


def _replay(lab: Lab, db: Database) -> None:
    """Start again from no edit at all, and enact those that are in force."""
    db.execute("DELETE FROM edits WHERE body IS NULL")  # an import whose file is lost
    db.execute(_QUEUE_EDITED)
    entries, undone_by = edit_log.entries(db), {}
    for entry in entries:
        if isinstance(entry.edit, Undoing) and entry.number not in undone_by:
            undone_by[entry.edit.undoes] = entry.number
    station_table.clear(db)
    earthquakes.forget_imports(db)
    options = uploads.options_given(db)
    db.execute("DELETE FROM placements")
    db.execute("DELETE FROM retimings")
    for entry in reversed(entries):
        if isinstance(entry.edit, Upload) and entry.number in undone_by:
            uploads.take_back(db, entry.edit, undone_by[entry.number])
    for entry in reversed(entries):
        state = {"target": None, "undone_by": undone_by.get(entry.number)}
        update(db, "edits", {"number": entry.number}, state)
        if entry.number not in undone_by:
            _enact(db, entry.number, entry.edit)
    db.execute(_QUEUE_EDITED)
    for sha256 in {sha256 for sha256, _ in options ^ uploads.options_given(db)}:
        grouping.read_again(db, sha256)
    grouping.reconsider(lab, db)


def _enact(db: Database, number: int, edit: AnyEdit) -> None:
    """Store what an edit says. What follows for the records is left to the caller."""
    if isinstance(edit, TableEdit):
        station_table.apply(db, edit)
    elif isinstance(edit, EarthquakeImport):
        earthquakes.store_import(db, edit)
    elif isinstance(edit, Upload):
        uploads.enact(db, edit)
    elif isinstance(edit, HourShift):
        for one in edit.retimings():
            insert(db, "retimings", {"sha256": one.record, "number": number, "body": to_json(one)})
    elif isinstance(edit, Move | FileWithdrawal):
        said = {"station": edit.station} if isinstance(edit, Move) else {"withdrawn_by": number}
        for sha256 in edit.files:
            uploads.place(db, sha256, said)
    target = edit.alarm if isinstance(edit, Acknowledgement) else getattr(edit, "record", None)
    if isinstance(edit, Requesting):
        target = target_for(edit.request.station)
    elif isinstance(edit, DesignImport):
        target = design.TARGET
    update(db, "edits", {"number": number}, {"target": target})
