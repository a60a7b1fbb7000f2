"""What records show of where their stations are."""

from sqlite_utils import Database

from fieldd.common.database import column
from labsync.catalog import records

Position = tuple[float, float]  # latitude and longitude

_LATEST = 5  # chosen: a few, since a header may lack its position


def in_headers(db: Database, station: str) -> list[Position]:
    """Return the positions in the headers of a station's latest records."""
    sql = "SELECT id FROM records WHERE station = ? ORDER BY time DESC LIMIT ?"
    results = (records.result_of(db, key) for key in column(db, str, sql, [station, _LATEST]))
    found = ((r.summary.latitude, r.summary.longitude) for r in results if r and r.summary)
    return [(north, east) for north, east in found if north is not None and east is not None]


def of_its_earthquakes(db: Database, station: str) -> list[Position]:
    """Return the epicentres of the earthquakes that a station recorded, or may have."""
    sql = """
        SELECT DISTINCT e.latitude, e.longitude
        FROM records JOIN earthquakes e ON e.id = coalesce(earthquake, candidate)
        WHERE station = ? AND e.latitude NOT NULL
    """
    return list(db.execute(sql, [station]))


def of_records(db: Database) -> list[Position]:
    """Return every position at which a record was made."""
    sql = "SELECT DISTINCT latitude, longitude FROM records WHERE latitude NOT NULL"
    return list(db.execute(sql))
