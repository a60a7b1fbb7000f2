"""What is known of a station beyond its row in the table.

A station's name and place are public, so they are read from `main`, with the restricted records.
"""

from typing import Any

from sqlite_utils import Database

from fieldd.common.database import bodies
from fieldd.common.times import iso
from fieldd.record import Owner
from labsync.catalog.owners import owners_known
from labsync.catalog.queries import details
from labsync.config import Lab
from labsync.jobs.results import Summary
from labsync.model.epochs import StationEpoch


def as_known(db: Database, row: StationEpoch) -> StationEpoch:
    """Return a station's row, filled in from its latest record's header.

    A row that has a position takes only the name and the soil that it lacks.
    """
    if not (found := _latest(db, row, "id, station_name, soil")):
        return row
    latest, name, soil = found
    if row.latitude is not None:
        return row.or_stated(name, soil)
    return with_header(db, row, latest)


def with_header(db: Database, row: StationEpoch, record: str | None) -> StationEpoch:
    """Return a station's row, with its blanks filled from a record's header."""
    sql = "SELECT json_extract(body, '$.summary') FROM main.results WHERE id = ?"
    found = bodies(db, Summary, sql, [record])
    return details.filled_in(row, found[0]) if found else row


def owner_of(lab: Lab, db: Database, row: StationEpoch) -> Owner:
    """Return the owner of a station's latest record, or with none the one that the tables give."""
    if found := _latest(db, row, "owner, licence, citation"):
        return Owner(*found)
    owners = owners_known(lab, db)
    return owners.owner_of(row, row.network, None, owners.is_labs_own(row.network, None, None))


def _latest(db: Database, row: StationEpoch, columns: str) -> Any:
    sql = f"""
        SELECT {columns} FROM main.records WHERE station = ?1
        AND (?2 IS NULL OR time >= ?2) AND (?3 IS NULL OR time < ?3)
        ORDER BY time DESC, id DESC LIMIT 1
    """
    return db.execute(sql, [row.code, iso(row.start), iso(row.end)]).fetchone()
