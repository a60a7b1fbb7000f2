"""What a migration works out by the rules, from the catalog alone."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from sqlite_utils import Database

from fieldd.common.database import bodies, from_json, update
from fieldd.record import Sensor
from labsync.model.epochs import StationEpoch
from labsync.rules.assignment import epoch_at
from labsync.rules.ground import ground_horizontals


class _Channel(NamedTuple):
    sensor: int
    component: str | None
    pga: float
    pgv: float


def fill_ground_peaks(db: Database) -> None:
    """Fill in each record's ground peaks, so that a command which only reads finds them."""
    table = defaultdict(list)
    for row in bodies(db, StationEpoch, "SELECT body FROM stations"):
        table[row.code].append(row)
    headers = """
        SELECT id, station, json_extract(body, '$.summary.identity.time', '$.summary.sensors')
        FROM records JOIN results USING (id) WHERE pga NOT NULL
    """
    peaks = "SELECT sensor, component, pga, pgv FROM channels WHERE record = ?"
    for record, station, header in db.execute(headers).fetchall():
        time, stated = from_json(header, tuple[datetime | None, tuple[Sensor, ...]])
        epoch = epoch_at(table[station], station, time)
        channels = map(_Channel._make, db.execute(peaks, [record]))
        if found := ground_horizontals((epoch and epoch.sensors) or stated, channels):
            pga, pgv = max(each.pga for each in found), max(each.pgv for each in found)
            update(db, "records", {"id": record}, {"ground_pga": pga, "ground_pgv": pgv})
