"""The records that need an analyst: the strongest first, with each earthquake's kept together."""

from sqlite_utils import Database

from fieldd.common.database import column, value
from labsync.catalog import earthquakes
from labsync.catalog.access import records_by
from labsync.catalog.queries import listed_records, search

_GAL = "coalesce(ground_pga, pga)"


def count(db: Database, earthquake: str | None = None) -> int:
    where, values = _where(db, earthquake)
    return value(db, int, f"SELECT count(*) FROM {where}", values) or 0


def page(
    db: Database, earthquake: str | None = None, limit: int | None = None, offset: int = 0
) -> search.Page:
    """Return a part of the queue. A record with no earthquake is placed by its own peak."""
    where, values = _where(db, earthquake)
    sql = f"""
        WITH leaders AS (
            SELECT earthquake AS quake, max({_GAL}) AS top FROM {where} AND earthquake NOT NULL
            GROUP BY earthquake ORDER BY top DESC, quake LIMIT coalesce(:limit + :offset, -1)
        )
        SELECT id FROM (
            SELECT id, quake, top, {_GAL} AS gal FROM leaders CROSS JOIN {_waiting(db)}
                AND earthquake = quake
            UNION ALL SELECT id, NULL, {_GAL}, {_GAL} FROM {where} AND earthquake IS NULL
        ) ORDER BY top DESC, quake, gal DESC, id LIMIT coalesce(:limit, -1) OFFSET :offset
    """
    ids = column(db, str, sql, values | {"limit": limit, "offset": offset})
    listed = (listed_records.record_row(db, record) for record in ids)
    return search.Page(count(db, earthquake), list(filter(None, listed)))


def _where(db: Database, earthquake: str | None) -> tuple[str, dict[str, object]]:
    if not earthquake:
        return _waiting(db), {}
    return f"{_waiting(db)} AND earthquake = :id", {"id": earthquakes.find(db, earthquake).id}


def _waiting(db: Database) -> str:
    # One narrow index holds all that is read here.
    return f"{records_by(db, 'records_to_review')} WHERE needs_review AND status = 'processed'"
