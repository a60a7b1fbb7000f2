"""Records whose clock is whole hours from the earthquake that their header names."""

from datetime import datetime
from typing import NamedTuple

from sqlite_utils import Database

from labsync.rules.phase_arrivals import hours_off

_OFF = """
    SELECT r.id, r.start, e.time FROM records r JOIN earthquakes e ON e.id = r.earthquake
    WHERE r.link = 'header' AND abs(julianday(r.start) - julianday(e.time)) * 24 > 0.5
"""


class HoursOff(NamedTuple):
    hours: int  # to add
    starts: dict[str, datetime]  # of every record that needs just those, as they stand


def of(db: Database, record: str) -> HoursOff | None:
    if not (own := _off(db, "AND r.id = ?", record)):
        return None
    hours = own[record][0]
    every = _off(db, "ORDER BY r.time, r.id")
    return HoursOff(hours, {key: start for key, (off, start) in every.items() if off == hours})


def _off(db: Database, more: str, *values: str) -> dict[str, tuple[int, datetime]]:
    found = {}
    for key, *times in db.execute(f"{_OFF} {more}", values):
        start, origin = map(datetime.fromisoformat, times)
        if hours := hours_off(start, origin):
            found[key] = hours, start
    return found
