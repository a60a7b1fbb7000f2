"""What is known of a station that the table does not place."""

from sqlite_utils import Database

from fieldd.common.database import value
from fieldd.common.times import iso
from labsync.catalog import records
from labsync.catalog.queries import details
from labsync.model.epochs import StationEpoch


def as_known(db: Database, row: StationEpoch) -> StationEpoch:
    """Return a station's row. One with no position is filled in from its latest record's header."""
    if row.latitude is not None:
        return row
    sql = """
        SELECT id FROM records WHERE station = ?1
        AND (?2 IS NULL OR time >= ?2) AND (?3 IS NULL OR time < ?3)
        ORDER BY time DESC, id DESC LIMIT 1
    """
    latest = value(db, str, sql, [row.code, iso(row.start), iso(row.end)])
    result = records.result_of(db, latest or "")
    return details.filled_in(row, result.summary) if result and result.summary else row
