"""The SQLite driver that the ledger and the catalog share. It knows none of their tables."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from sqlite_utils import Database, Migrations

from fieldd.common import locks
from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.times import now

Parameters = Sequence[Any] | dict[str, Any]
T = TypeVar("T")

_PATIENCE_S = 60  # chosen: longer than any one transaction should take


def open_database(path: Path, migrations: Migrations) -> Database:
    """Open for this thread, migrate forward, and refuse a database of a newer version."""
    db = Database(sqlite3.connect(path, timeout=_PATIENCE_S), execute_plugins=False)
    try:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # under WAL, NORMAL loses commits at a power cut
        db.execute("PRAGMA foreign_keys = ON")
        _migrate(db, path, migrations)
    except BaseException:
        db.close()
        raise
    return db


def _migrate(db: Database, path: Path, migrations: Migrations) -> None:
    known = len(migrations.pending(Database(memory=True, execute_plugins=False)))
    [version] = db.execute("PRAGMA user_version").fetchone()
    if version > known:
        raise UsageProblem(
            tr(
                "{path} is version {version}, from a newer release; this one reads up to version "
                "{known}. Upgrade fieldd-labsync. The file was not changed.",
                path=path,
                version=version,
                known=known,
            )
        )
    if version < known:
        with transaction(db):
            migrations.apply(db)
            db.execute(f"PRAGMA user_version = {known}")


@contextmanager
def transaction(db: Database) -> Iterator[None]:
    """Run a block as one transaction. It locks at once, as a deferred one can fail under WAL."""
    if db.conn.in_transaction:
        yield
        return
    _begin(db.conn)
    try:
        yield
        db.conn.commit()
    except BaseException:
        db.conn.rollback()
        raise


def _begin(connection: sqlite3.Connection) -> None:
    connection.execute(f"PRAGMA busy_timeout = {1000 * locks.NOTICEABLE_S:.0f}")
    try:
        connection.execute("BEGIN IMMEDIATE")
        return
    except sqlite3.OperationalError as error:
        if not is_busy(error):
            raise
    finally:
        connection.execute(f"PRAGMA busy_timeout = {1000 * _PATIENCE_S}")
    locks.on_wait.get()()
    connection.execute("BEGIN IMMEDIATE")


def rows(db: Database, kind: type[T], sql: str, parameters: Parameters = ()) -> list[T]:
    """Return each row as a `kind`, by the names of its columns. Other columns are left out."""
    cursor = db.execute(sql, parameters)
    names = [described[0] for described in cursor.description]
    return [
        msgspec.convert(dict(zip(names, values, strict=True)), kind, strict=False)
        for values in cursor
    ]


def one_row(db: Database, kind: type[T], sql: str, parameters: Parameters = ()) -> T | None:
    return next(iter(rows(db, kind, sql, parameters)), None)


def column(db: Database, kind: type[T], sql: str, parameters: Parameters = ()) -> list[T]:
    """Return the first column of each row, without the nulls."""
    found = db.execute(sql, parameters)
    return [msgspec.convert(row[0], kind, strict=False) for row in found if row[0] is not None]


def value(db: Database, kind: type[T], sql: str, parameters: Parameters = ()) -> T | None:
    return next(iter(column(db, kind, sql, parameters)), None)


def bodies(db: Database, kind: type[T], sql: str, parameters: Parameters = ()) -> list[T]:
    """Return the first column of each row, decoded from JSON as a `kind`."""
    return [from_json(text, kind) for text in column(db, str, sql, parameters)]


def exists(db: Database, sql: str, parameters: Parameters = ()) -> bool:
    return bool(db.execute(f"SELECT EXISTS ({sql})", parameters).fetchone()[0])


def insert(db: Database, table: str, row: Mapping[str, Any], on_conflict: str = "ABORT") -> bool:
    """Insert one row, and return whether it went in. Table and column names come from our code."""
    columns, marks = ", ".join(row), ", ".join("?" * len(row))
    sql = f"INSERT OR {on_conflict} INTO {table} ({columns}) VALUES ({marks})"
    return db.execute(sql, list(row.values())).rowcount > 0


def update(db: Database, table: str, key: Mapping[str, Any], values: Mapping[str, Any]) -> None:
    changes = ", ".join(f"{name} = ?" for name in values)
    where = " AND ".join(f"{name} = ?" for name in key)
    db.execute(f"UPDATE {table} SET {changes} WHERE {where}", [*values.values(), *key.values()])


def to_json(item: Any) -> str:
    return msgspec.json.encode(item).decode()


def from_json(text: str, kind: type[T]) -> T:
    return msgspec.json.decode(text, type=kind)


def is_busy(error: BaseException) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY


def is_corruption(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_intact(path: Path) -> bool:
    """Return whether a database passes SQLite's own check, or does not exist yet."""
    if not path.exists():
        return True
    connection = sqlite3.connect(path, timeout=_PATIENCE_S)
    try:
        return bool(connection.execute("PRAGMA quick_check").fetchall() == [("ok",)])
    except sqlite3.DatabaseError as error:
        if is_corruption(error):
            return False
        raise
    finally:
        connection.close()


def check(db: Database, should_stop: Callable[[], bool]) -> None:
    """Raise SQLite's error for corruption unless its check passes, or is stopped first."""
    db.conn.set_progress_handler(should_stop, 1000)
    try:
        found = db.execute("PRAGMA quick_check").fetchall()
    except sqlite3.OperationalError:
        if should_stop():
            return
        raise
    finally:
        db.conn.set_progress_handler(None, 0)
    if found != [("ok",)]:
        error = sqlite3.DatabaseError("it fails SQLite's check")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error


def set_aside(path: Path) -> Path:
    """Move a damaged database out of the way, keeping it for inspection."""
    kept = path.with_name(f"{path.name}.damaged-{now():%Y%m%dT%H%M%S%f}")
    for suffix in ("-wal", "-shm", ""):
        if (part := path.with_name(path.name + suffix)).exists():
            part.rename(kept.with_name(kept.name + suffix))
    return kept
