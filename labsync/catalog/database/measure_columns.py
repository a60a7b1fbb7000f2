"""The columns of `records` that hold each measure's largest value in any channel, for searches.

They follow the table of measures instead of a migration, so a new measure needs no SQL. One narrow
index holds them all: a search scans it, and reads neither the stored results nor the wide rows.
"""

from sqlite_utils import Database

from fieldd.common.database import column, from_json, transaction, update
from labsync.processing.measures import SCALARS, Measures


def add_missing(db: Database) -> None:
    """Give each measure that lacks a column its column, filled from the stored results."""
    if SCALARS.keys() <= set(_indexed(db, "records_by_measures")):
        return
    stored = """
        SELECT id, (SELECT json_group_array(json_extract(value, '$.measures'))
                    FROM json_each(body, '$.analysis.channels'))
        FROM results
    """
    with transaction(db):
        present = column(db, str, "SELECT name FROM pragma_table_info('records')")
        missing = [name for name in SCALARS if name not in present]
        for name in missing:
            db.execute(f"ALTER TABLE records ADD COLUMN {name} REAL")
        for record, channels in db.execute(stored) if missing else ():
            measured = from_json(channels, list[Measures])
            values = {name: SCALARS[name].largest(measured) for name in missing}
            update(db, "records", {"id": record}, values)
        indexed = ", ".join(dict.fromkeys([*_indexed(db, "records_by_time"), *SCALARS]))
        db.execute("DROP INDEX IF EXISTS records_by_measures")
        db.execute(f"CREATE INDEX records_by_measures ON records ({indexed})")


def _indexed(db: Database, index: str) -> list[str]:
    return column(db, str, "SELECT name FROM pragma_index_info(?) ORDER BY seqno", [index])
