"""What is known of a station beyond its row in the table."""

from sqlite_utils import Database

from fieldd.common.times import iso
from labsync.catalog import records
from labsync.catalog.queries import details
from labsync.model.epochs import StationEpoch


def as_known(db: Database, row: StationEpoch) -> StationEpoch:
    """Return a station's row, filled in from its latest record's header.

    A row that has a position takes only the name and the soil that it lacks.
    """
    sql = """
        SELECT id, station_name, soil FROM records WHERE station = ?1
        AND (?2 IS NULL OR time >= ?2) AND (?3 IS NULL OR time < ?3)
        ORDER BY time DESC, id DESC LIMIT 1
    """
    if not (found := db.execute(sql, [row.code, iso(row.start), iso(row.end)]).fetchone()):
        return row
    latest, name, soil = found
    if row.latitude is not None:
        return row.or_stated(name, soil)
    result = records.result_of(db, latest)
    return details.filled_in(row, result.summary) if result and result.summary else row
