"""The SQLite index of the archive. Everything in it can be rebuilt."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlite_utils import Database

from fieldd.common.database import insert, open_database, value
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from labsync.catalog.database import measure_columns
from labsync.catalog.database.schema import migrations
from labsync.config import Lab


class NotFound(Problem):
    """No record, station or earthquake has that name."""


@contextmanager
def open_catalog(lab: Lab, create: bool = False) -> Iterator[Database]:
    if not (create or lab.catalog_path.exists()) and any(lab.archive.iterdir()):
        raise Problem(
            tr(
                "{path} is missing. `labsync rebuild` restores it from the archive.",
                path=lab.catalog_path,
            )
        )
    db = open_database(lab.catalog_path, migrations)
    try:
        measure_columns.add_missing(db)
        yield db
    finally:
        db.close()


def get_meta(db: Database, key: str) -> str | None:
    return value(db, str, "SELECT value FROM meta WHERE key = ?", [key])


def set_meta(db: Database, key: str, text: str | None) -> None:
    if text is None:
        db.execute("DELETE FROM meta WHERE key = ?", [key])
    else:
        insert(db, "meta", {"key": key, "value": text}, "REPLACE")
