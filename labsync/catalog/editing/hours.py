"""Records whose clock is whole hours from the earthquake that their header names."""

from datetime import datetime
from typing import NamedTuple

from sqlite_utils import Database

from fieldd.common.database import from_json
from fieldd.record import Origin
from labsync.catalog import earthquakes
from labsync.rules.phase_arrivals import Trigger, hours_off

# A record is compared with the earthquake that it has joined by its header, or else with its
# header, unless an operator has given its time. Less than half an hour never rounds to an hour.
_OFF = """
    SELECT r.id, r.start, r.duration_s, r.latitude, r.longitude, e.id, origin
    FROM records r JOIN results USING (id)
    LEFT JOIN earthquakes e ON e.id = r.earthquake AND r.link = 'header'
    WHERE r.link IS NOT 'time' AND (e.id NOT NULL OR r.time_basis IS NOT 'operator')
    AND abs(julianday(r.start) - julianday(coalesce(e.time, r.named_time))) * 24 > 0.49
"""


class HoursOff(NamedTuple):
    hours: int  # to add
    starts: dict[str, datetime]  # of every record that needs just those, as they stand


def of(db: Database, record: str) -> HoursOff | None:
    """Return the hours that a record needs. Others that were attached by hand are left out."""
    if not (own := _off(db, "AND r.id = ?", record)):
        return None
    hours = own[record][0]
    every = _off(db, "AND (r.link IS NOT 'operator' OR r.id = ?) ORDER BY r.time, r.id", record)
    return HoursOff(hours, {key: start for key, (off, start) in every.items() if off == hours})


def _off(db: Database, more: str, *values: str) -> dict[str, tuple[int, datetime]]:
    found = {}
    for key, time, duration_s, *place, joined, header in db.execute(_OFF + more, values):
        start, quake = datetime.fromisoformat(time), earthquakes.get(db, joined)
        origin = quake.origin if quake else from_json(header, Origin)
        if hours := hours_off(Trigger(key, "", start, duration_s, *place), origin):
            found[key] = hours, start
    return found
