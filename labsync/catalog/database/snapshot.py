"""Reading and copying a catalog as it is: on a read-only disk, damaged, or of an older release."""

import secrets
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import msgspec

from fieldd.common.durable import TEMPORARY_SUFFIX, sync_folder
from fieldd.common.errors import Problem
from fieldd.common.language import Phrase
from labsync.archive import layout
from labsync.archive.contents import status_report_name
from labsync.archive.edit_kinds import AnyEdit
from labsync.archive.repair import delivery_notes
from labsync.archive.verify import Cataloged, Verification
from labsync.config import Lab

_UNREADABLE = (sqlite3.Error, msgspec.DecodeError, ValueError, OSError)


def cataloged(lab: Lab) -> Cataloged | None:
    """Return what a home's catalog has indexed, or None if it is missing or damaged."""
    try:
        with closing(_connect(lab.catalog_path)) as connection:
            return _contents(connection)
    except _UNREADABLE:
        return None


@contextmanager
def copying(source: Lab, target: Lab, is_wanted: Callable[[], bool]) -> Iterator[Cataloged | None]:
    """Yield what a snapshot holds, and afterwards make it the target's catalog, if it is wanted.

    Whichever catalog the target ends with is marked to take in the rest of its archive.
    """
    for stale in target.home.glob(f".catalog-*{TEMPORARY_SUFFIX}*"):
        with suppress(OSError):
            if time.time() - stale.stat().st_mtime > 86400:  # left by a backup that was killed
                stale.unlink()
    snapshot = target.home / f".catalog-{secrets.token_hex(4)}{TEMPORARY_SUFFIX}"
    try:
        held, failure = None, None
        try:
            held = _take(source.catalog_path, snapshot)
        except _UNREADABLE as error:
            snapshot.unlink(missing_ok=True)
            failure = error if cataloged(source) else None  # then it is the target's disk
        yield held or cataloged(source)
        if held and is_wanted():
            drop(target, keep_main=True)
            snapshot.replace(target.catalog_path)
            sync_folder(target.home)
        elif cataloged(target):
            mark_unindexed(target)
        if failure:
            words = Phrase("The archive was copied, but not the catalog: {error}.", error=failure)
            raise Problem(words)
    finally:
        snapshot.unlink(missing_ok=True)


def is_behind(found: Verification) -> bool:
    """Return whether the archive holds files or edits that the catalog has never seen."""
    if (known := cataloged(found.lab)) is None:
        return False
    notes = (n for n in found.intact_of("arrivals") if layout.hash_in(n) not in known.originals)
    return (
        any(delivery.kind == "record" for delivery in delivery_notes(found.lab, notes))
        or any(layout.hash_in(name) not in known.deliveries for name in found.intact_of("reports"))
        or any(layout.edit_number(name) not in known.edits for name in found.intact_of("edits"))
    )


def mark_unindexed(lab: Lab) -> None:
    """Make whatever next opens the catalog for writing index the whole archive."""
    with closing(sqlite3.connect(lab.catalog_path, timeout=60)) as connection, connection:
        connection.execute("DELETE FROM meta WHERE key = 'indexed'")


def drop(lab: Lab, keep_main: bool = False) -> None:
    for suffix in ("-wal", "-shm", "-journal", *(() if keep_main else ("",))):
        Path(f"{lab.catalog_path}{suffix}").unlink(missing_ok=True)


def _take(path: Path, snapshot: Path) -> Cataloged:
    with closing(_connect(path)) as source, closing(sqlite3.connect(snapshot)) as copy:
        source.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # so that it reads on a read-only disk
        with copy:
            copy.execute("DELETE FROM meta WHERE key = 'indexed'")
        return _contents(copy)


def _connect(path: Path) -> sqlite3.Connection:
    """Open a catalog, as immutable on a read-only disk: SQLite opens WAL there in no other way."""
    uri = path.absolute().as_uri()
    connection = sqlite3.connect(f"{uri}?mode=rw", uri=True, timeout=60)
    try:
        connection.execute("SELECT 1 FROM sqlite_master")
    except sqlite3.DatabaseError as error:
        connection.close()
        if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
            raise
        return sqlite3.connect(f"{uri}?immutable=1", uri=True)
    return connection


def _contents(connection: sqlite3.Connection) -> Cataloged:
    if connection.execute("PRAGMA quick_check").fetchall() != [("ok",)]:
        raise sqlite3.DatabaseError("it fails SQLite's check")
    return contents_of(connection)


def contents_of(connection: sqlite3.Connection) -> Cataloged:
    """Return what a catalog has indexed, using only the tables that every release has."""
    ask = connection.execute
    return Cataloged(
        originals={sha256 for (sha256,) in ask("SELECT sha256 FROM files")},
        deliveries={
            sha256: status_report_name(station, datetime.fromisoformat(received), sha256)
            for station, sha256, received in ask("SELECT station, sha256, received FROM deliveries")
        },
        edits={
            number: msgspec.json.decode(body, type=AnyEdit) if body else None
            for number, body in ask("SELECT number, body FROM edits")
        },
        processed={
            record for (record,) in ask("SELECT id FROM records WHERE status = 'processed'")
        },
    )
