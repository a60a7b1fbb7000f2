"""Deriving again the records that a calibration or a recorder's installation affects."""

from sqlite_utils import Database

from fieldd.common.database import column, to_json
from labsync.catalog import records
from labsync.catalog.indexing import grouping
from labsync.catalog.stations import equipment
from labsync.config import Lab

_AMONG = "IN (SELECT value FROM json_each(?1))"


def follow(lab: Lab, db: Database) -> None:
    """Follow a change in the edits of equipment, in the station table, or in the visits."""
    stations, serials = equipment.derive(db)
    if serials:
        sql = f"""
            SELECT sha256 FROM files WHERE CAST(json_extract(identity, '$.key') AS TEXT) {_AMONG}
            OR upper(trim(ltrim(json_extract(identity, '$.serial'), ' 0#'))) {_AMONG}
        """
        grouping.reconsider(lab, db, column(db, str, sql, [to_json(sorted(serials))]))
    sql = f"SELECT id FROM records WHERE station {_AMONG}"
    for record in column(db, str, sql, [to_json(sorted(stations))]):
        records.refresh(lab, db, record)
