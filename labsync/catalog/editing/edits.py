"""Making an edit. It takes effect in the archive and the catalog together, or in neither."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd import documents
from fieldd.common.collector import collector_paused
from fieldd.common.database import column, exists, transaction, value
from fieldd.common.durable import make_folder, sync_folder, write_durably
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.common.times import now
from labsync.archive import checksum_list, damage, layout
from labsync.archive.checksum_list import ChecksumList
from labsync.archive.contents import decode_edit, encode_edit
from labsync.archive.edit_kinds import AnyEdit, Lifting, Reviewing
from labsync.archive.files import locked, read_or_none, walk
from labsync.archive.verify import is_intact
from labsync.catalog import access
from labsync.catalog.editing import edit_log, enacting
from labsync.catalog.indexing import association
from labsync.config import Lab

P = ParamSpec("P")
T = TypeVar("T")

_askers: WeakKeyDictionary[Database, Callable[[int], None]] = WeakKeyDictionary()


@contextmanager
def planning(lab: Lab, db: Database) -> Iterator[None]:
    """Hold the write lock, so that the catalog stays as it is read until `make` ends the block."""
    with transaction(db), collector_paused():
        catch_up(lab, db)
        yield


def change_counts(db: Database) -> tuple[int | None, int]:
    """Return two numbers that stay the same only while no connection writes."""
    return value(db, int, "PRAGMA data_version"), db.conn.total_changes


def planned(
    action: Callable[Concatenate[Lab, Database, P], T],
) -> Callable[Concatenate[Lab, Database, P], T]:
    """Run within `planning` a function that reads the catalog, and then makes one edit."""

    @wraps(action)
    def under_lock(lab: Lab, db: Database, /, *values: P.args, **named: P.kwargs) -> T:
        with planning(lab, db):
            return action(lab, db, *values, **named)

    return under_lock


def ask_before_opening(db: Database, ask: Callable[[int], None]) -> None:
    """Have each edit on this connection ask before it makes restricted records public.

    `ask` gets their number, and returns only if the edit is to be made.
    """
    _askers[db] = ask


def make(lab: Lab, db: Database, edit: AnyEdit, check: Callable[[], None] = lambda: None) -> int:
    """Apply an edit, store it in the archive, and return its number.

    `check` sees the catalog as the edit leaves it, and may still refuse it by raising.
    """
    # A lifting, or the verdict that a restriction awaits, is how a restriction is meant to end.
    ask = None if isinstance(edit, Lifting | Reviewing) else _askers.get(db)
    agreed, asked_as = 0, None
    while True:
        with planning(lab, db):  # which also keeps two editors from taking one number
            number = last_number(lab, db) + 1
            if asked_as not in (None, number):
                raise Problem(tr("Another edit was made meanwhile. Try this one again."))
            count_opened = access.watch_opening(db, now()) if ask else lambda: 0
            made = replace(edit, effects=enacting.enact_new(lab, db, number, edit))
            check()
            if (opened := count_opened()) <= agreed:
                data = _store(lab, db, number, made)
                break
            db.conn.rollback()  # so that nothing waits for the lock while a person decides
        assert ask
        ask(opened)
        agreed, asked_as = opened, number
    checksum_list.add_file(lab, layout.edit_name(number), data)
    return number


def _store(lab: Lab, db: Database, number: int, edit: AnyEdit) -> bytes:
    edit_log.complete(db, number, edit)
    path, data = lab.archive / layout.edit_name(number), encode_edit(edit)
    make_folder(path.parent)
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
    return data


@contextmanager
def trial(lab: Lab, db: Database, *made: AnyEdit) -> Iterator[None]:
    """Apply edits to the catalog only until the block ends, to see what they would do."""
    with transaction(db):
        db.execute("SAVEPOINT trial")
        try:
            enacting.enact(lab, db, dict(enumerate(made, last_number(lab, db) + 1)))
            association.associate_changed(lab, db)
            yield
        finally:
            if db.conn.in_transaction:  # a full disk ends it
                db.execute("ROLLBACK TO trial")
                db.execute("RELEASE trial")  # or an outer trial would go back only to here


def catch_up(lab: Lab, db: Database) -> None:
    """Apply the intact edits that the catalog lacks, or that an older release indexed."""
    if not (_lacking(lab, db) or exists(db, "SELECT 1 FROM edits WHERE summary IS NULL")):
        return
    with transaction(db):  # once any edit under way has been committed or taken back
        listed = checksum_list.load(lab, [checksum_list.EDITS])
        found = {layout.edit_number(name): _read(lab, name, listed) for name in _lacking(lab, db)}
        new = {number: edit for number, edit in found.items() if edit}
        if older := column(db, int, "SELECT number FROM edits WHERE summary IS NULL"):
            new |= {each.number: each.edit for each in edit_log.summaries_of(db, older)}
            db.execute("DELETE FROM edits WHERE body IS NULL")  # an import whose file is lost
        if new or older:
            enacting.enact(lab, db, new, afresh=bool(older))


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
    known = set(column(db, int, "SELECT number FROM edits WHERE kind NOT NULL"))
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
