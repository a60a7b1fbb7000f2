"""Opening and writing the ledger and the catalog."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from sqlite_utils import Database, Migrations

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.times import now

Row = dict[str, Any]
T = TypeVar("T")


def open_database(path: Path, migrations: Migrations) -> Database:
    """Open for this thread, migrate forward, and refuse a database of a newer version."""
    db = Database(sqlite3.connect(path, timeout=60), execute_plugins=False)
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
                f"{path} is version {version}, from a newer release; this one reads up to "
                f"version {known}. Upgrade fieldd-labsync. The file was not changed.",
                f"{path} tiene la versión {version}, más reciente; este programa lee hasta la "
                f"{known}. Actualice fieldd-labsync. El archivo no se modificó.",
            )
        )
    if version < known:
        with transaction(db):
            migrations.apply(db)
            db.execute(f"PRAGMA user_version = {known}")


@contextmanager
def transaction(db: Database) -> Iterator[None]:
    """All or nothing. Takes the write lock at once: a deferred one can fail under WAL."""
    if db.conn.in_transaction:
        yield
        return
    db.conn.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.conn.commit()
    except BaseException:
        db.conn.rollback()
        raise


def rows(db: Database, sql: str, parameters: Sequence[Any] | dict[str, Any] = ()) -> list[Row]:
    cursor = db.execute(sql, parameters)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, values, strict=True)) for values in cursor]


def one_row(db: Database, sql: str, parameters: Sequence[Any] | dict[str, Any] = ()) -> Row | None:
    return next(iter(rows(db, sql, parameters)), None)


def insert(db: Database, table: str, row: Mapping[str, Any], on_conflict: str = "ABORT") -> bool:
    """Insert one row, and say whether it went in. Table and column names come from our code."""
    columns, marks = ", ".join(row), ", ".join("?" * len(row))
    sql = f"INSERT OR {on_conflict} INTO {table} ({columns}) VALUES ({marks})"
    return db.execute(sql, list(row.values())).rowcount > 0


def update(db: Database, table: str, key: Mapping[str, Any], values: Mapping[str, Any]) -> None:
    changes = ", ".join(f"{column} = ?" for column in values)
    where = " AND ".join(f"{column} = ?" for column in key)
    db.execute(f"UPDATE {table} SET {changes} WHERE {where}", [*values.values(), *key.values()])


def to_json(value: Any) -> str:
    return msgspec.json.encode(value).decode()


def from_json(text: str, kind: type[T]) -> T:
    return msgspec.json.decode(text, type=kind)


def is_corruption(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_sound(path: Path) -> bool:
    """Whether a database passes SQLite's own check. One that does not exist yet is sound."""
    if not path.exists():
        return True
    connection = sqlite3.connect(path, timeout=60)
    try:
        return bool(connection.execute("PRAGMA quick_check").fetchall() == [("ok",)])
    except sqlite3.DatabaseError as error:
        if is_corruption(error):
            return False
        raise
    finally:
        connection.close()


def set_aside(path: Path) -> Path:
    """Move a damaged database out of the way, keeping it for inspection."""
    kept = path.with_name(f"{path.name}.damaged-{now():%Y%m%dT%H%M%S%f}")
    for suffix in ("-wal", "-shm", ""):
        if (part := path.with_name(path.name + suffix)).exists():
            part.rename(kept.with_name(kept.name + suffix))
    return kept
