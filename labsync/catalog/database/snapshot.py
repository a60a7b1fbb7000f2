"""Reading and copying a catalog as it is: on a read-only disk, damaged, or of an older release."""

import secrets
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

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

_UNREADABLE = (sqlite3.Error, ValueError, OSError)


class Indexed(Cataloged):
    """What a catalog has indexed, from only the tables that every release has.

    Each question opens the file anew, so a long check holds back no writer.
    """

    def __init__(self, path: Path) -> None:
        self._path = path

    def _ask(self, sql: str, *values: object) -> list[Any]:
        with suppress(sqlite3.Error), closing(_connect(self._path)) as connection:
            return connection.execute(sql, values).fetchall()
        return []  # the checksum list still stands, and the next check of the catalog will fail

    def sections(self) -> set[str]:
        sql = """
            SELECT DISTINCT 'records-' || substr(sha256, 1, 1) FROM files UNION ALL
            SELECT DISTINCT 'reports-' || replace(substr(received, 1, 7), '-', '') FROM deliveries
            UNION ALL SELECT DISTINCT 'edits' FROM edits
        """
        return {section for (section,) in self._ask(sql)}

    def names(self, section: str) -> set[str]:
        group, _, key = section.partition("-")
        if group == "records":
            found = self._ask("SELECT sha256 FROM files WHERE sha256 BETWEEN ?1 AND ?1 || 'g'", key)
            return {layout.original_name(sha256) for (sha256,) in found}
        if group == "reports":
            sql = """
                SELECT station, received, sha256
                FROM contacts CROSS JOIN deliveries d INDEXED BY deliveries_by_time USING (station)
                WHERE received BETWEEN ?1 AND ?1 || '-32'
                AND NOT EXISTS (SELECT 1 FROM files WHERE sha256 = d.sha256)
            """
            return {
                status_report_name(station, datetime.fromisoformat(received), sha256)
                for station, received, sha256 in self._ask(sql, f"{key[:4]}-{key[4:]}")
            }
        numbers = self._ask("SELECT number FROM edits") if group == layout.EDITS else []
        return {layout.edit_name(number) for (number,) in numbers}

    def edit(self, number: int) -> AnyEdit | None:
        for (body,) in self._ask(
            "SELECT body FROM edits WHERE number = ? AND body NOT NULL", number
        ):
            with suppress(msgspec.DecodeError):
                edit: AnyEdit = msgspec.json.decode(body, type=AnyEdit)
                return edit
        return None

    def processed(self) -> list[str]:
        return [key for (key,) in self._ask("SELECT id FROM records WHERE status = 'processed'")]

    def lacks_any(self, found: Verification) -> bool:
        if reports := found.intact_of("reports"):
            known = set(map(layout.hash_in, self.names(found.section)))
            sql = "SELECT 1 FROM contacts CROSS JOIN deliveries USING (station) WHERE sha256 = ?"
            return not all(self._ask(sql, each) for each in {*map(layout.hash_in, reports)} - known)
        known, notes = self.names(found.section), found.intact_of("arrivals")
        new = (name for name in notes if layout.original_name(layout.hash_in(name)) not in known)
        return not known.issuperset(found.intact_of("edits")) or any(
            delivery.kind == "record" for delivery in delivery_notes(found.lab, new)
        )


def cataloged(lab: Lab, check: bool = True) -> Cataloged | None:
    """Return what a home's catalog has indexed, or None if it is missing or damaged.

    The `check` reads the whole file.
    """
    try:
        with closing(_connect(lab.catalog_path)) as connection:
            _prove(connection, check)
    except _UNREADABLE:
        return None
    return Indexed(lab.catalog_path)


@contextmanager
def copying(
    source: Lab, target: Lab, is_wanted: Callable[[], bool] | None
) -> Iterator[Cataloged | None]:
    """Yield what a snapshot holds, and afterwards make it the target's catalog, if it is wanted.

    Whichever catalog the target ends with is marked to take in the rest of its archive. With no
    `is_wanted` no snapshot is taken.
    """
    if is_wanted is None:
        yield cataloged(source, check=False)
        return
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
            put_in_place(target, snapshot)
        elif cataloged(target):
            mark_unindexed(target)
        if failure:
            words = Phrase("The archive was copied, but not the catalog: {error}.", error=failure)
            raise Problem(words)
    finally:
        snapshot.unlink(missing_ok=True)


def mark_unindexed(lab: Lab) -> None:
    """Make whatever next opens the catalog for writing index the whole archive."""
    with closing(sqlite3.connect(lab.catalog_path, timeout=60)) as connection, connection:
        connection.execute("DELETE FROM meta WHERE key = 'indexed'")


def put_in_place(lab: Lab, catalog: Path) -> None:
    drop(lab, keep_main=True)
    catalog.replace(lab.catalog_path)
    sync_folder(lab.home)


def drop(lab: Lab, keep_main: bool = False) -> None:
    for suffix in ("-wal", "-shm", "-journal", *(() if keep_main else ("",))):
        Path(f"{lab.catalog_path}{suffix}").unlink(missing_ok=True)


def _take(path: Path, snapshot: Path) -> Cataloged:
    with closing(_connect(path)) as source, closing(sqlite3.connect(snapshot)) as copy:
        source.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # so that it reads on a read-only disk
        with copy:
            copy.execute("DELETE FROM meta WHERE key = 'indexed'")
        _prove(copy)
    return Indexed(snapshot)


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


def _prove(connection: sqlite3.Connection, check: bool = True) -> None:
    """Raise an error unless this is a catalog and, with `check`, an intact one."""
    connection.execute("SELECT 1 FROM files, deliveries, edits, records LIMIT 0")
    if check and connection.execute("PRAGMA quick_check").fetchall() != [("ok",)]:
        raise sqlite3.DatabaseError("it fails SQLite's check")
