"""The SQLite index of the archive. Everything in it can be rebuilt."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlite_utils import Database

from fieldd.common.database import exists, insert, open_database, value
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from labsync.archive.layout import edit_name
from labsync.catalog.database import measure_columns
from labsync.catalog.database.schema import migrations
from labsync.config import Lab
from labsync.processing.intensity import RuleName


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
        db.conn.create_function("intensity_rule", 0, lambda: lab.config.intensity)
        measure_columns.add_missing(db)
        yield db
    finally:
        db.close()


def intensity_rule(db: Database) -> RuleName:
    """Return the lab's choice. The connection carries it, so that no query can use another."""
    rule: RuleName = db.execute("SELECT intensity_rule()").fetchone()[0]
    return rule


def get_meta(db: Database, key: str) -> str | None:
    return value(db, str, "SELECT value FROM meta WHERE key = ?", [key])


def is_rebuilding(db: Database) -> bool:
    """Return whether a rebuild is running, or was interrupted and nothing has taken it up."""
    return get_meta(db, "rebuilding") is not None


def lacks_last_edit(lab: Lab, db: Database) -> bool:
    """Return whether a command was killed after it stored an edit, and before it applied it."""
    last = value(db, int, "SELECT max(number) FROM edits") or 0
    return (lab.archive / edit_name(last + 1)).exists()


def is_behind(lab: Lab, db: Database) -> bool:
    """Return whether a migration or a killed command has left work that a reader would notice."""
    waiting = "SELECT 1 FROM records WHERE needs_link UNION ALL SELECT 1 FROM association_queue"
    waiting += " UNION ALL SELECT 1 FROM sensor_states WHERE due NOT NULL"
    return not get_meta(db, "recipes") or lacks_last_edit(lab, db) or exists(db, waiting)


def set_meta(db: Database, key: str, text: str | None) -> None:
    if text is None:
        db.execute("DELETE FROM meta WHERE key = ?", [key])
    else:
        insert(db, "meta", {"key": key, "value": text}, "REPLACE")
