"""The SQLite index of the archive. Everything in it can be rebuilt."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlite_utils import Database

from fieldd.common.database import insert, one_row, open_database
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from labsync.catalog.schema import migrations
from labsync.config import Lab


class NotFound(Problem):
    """No record, station or earthquake has that name."""


@contextmanager
def open_catalog(lab: Lab, create: bool = False) -> Iterator[Database]:
    if not (create or lab.catalog_path.exists()) and any(lab.archive.iterdir()):
        raise Problem(
            tr(
                f"{lab.catalog_path} is missing. `labsync rebuild` restores it from the archive.",
                f"Falta {lab.catalog_path}. `labsync rebuild` lo restaura desde el archivo.",
            )
        )
    db = open_database(lab.catalog_path, migrations)
    try:
        yield db
    finally:
        db.close()


def get_meta(db: Database, key: str) -> str | None:
    row = one_row(db, "SELECT value FROM meta WHERE key = ?", [key])
    return row["value"] if row else None


def set_meta(db: Database, key: str, value: str | None) -> None:
    if value is None:
        db.execute("DELETE FROM meta WHERE key = ?", [key])
    else:
        insert(db, "meta", {"key": key, "value": value}, "REPLACE")
