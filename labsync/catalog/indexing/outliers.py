"""Noting which records' peaks are out of line with the others of their earthquake."""

from collections.abc import Iterable

from sqlite_utils import Database

from fieldd.common.database import rows, update
from labsync.catalog import records
from labsync.catalog.rows import RecordRow
from labsync.config import Lab
from labsync.rules.outliers import StationPeak, out_of_line


def mark_outliers(lab: Lab, db: Database, earthquakes: Iterable[str]) -> None:
    """Compare again the peaks of these earthquakes, and unmark records that have no earthquake."""
    for row in rows(
        db, RecordRow, "SELECT * FROM records WHERE out_of_line AND +earthquake IS NULL"
    ):
        _note(lab, db, row, False)
    for earthquake in earthquakes:
        own = records.of_earthquake(db, earthquake)
        found = out_of_line(
            StationPeak(
                r.id, r.station, r.ground_pga, r.epicentral_km, r.latitude, r.longitude, r.soil_kind
            )
            for r in own
            if r.ground_pga is not None and r.quality != "rejected"
        )
        for row in own:
            _note(lab, db, row, row.id in found)


def _note(lab: Lab, db: Database, row: RecordRow, is_out_of_line: bool) -> None:
    if row.out_of_line != is_out_of_line:
        update(db, "records", {"id": row.id}, {"out_of_line": is_out_of_line})
        records.refresh(lab, db, row.id)
