"""The records that a reader's grants have opened."""

from collections.abc import Sequence

from sqlite_utils import Database

from fieldd.common.database import column, to_json, value
from labsync.catalog.queries.listed_records import record_row
from labsync.catalog.queries.search import Page
from labsync.catalog.restrictions import AMONG, Cover


def page(db: Database, grants: Sequence[Cover], limit: int | None, offset: int) -> Page:
    """Return a page of those that this connection sees, newest first."""
    among, source = to_json(set[int]().union(*(g.rowids for g in grants))), f"rowid {AMONG}"
    total = value(db, int, f"SELECT count(*) FROM records WHERE {source}", [among]) or 0
    sql = f"SELECT id FROM records WHERE {source} ORDER BY time DESC, id LIMIT ? OFFSET ?"
    found = (record_row(db, key) for key in column(db, str, sql, [among, limit or -1, offset]))
    return Page(total, [row for row in found if row])
