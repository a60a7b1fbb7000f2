"""What the FDSN services ask of the records.

What only places a station is read from `main`, so that a restricted station stays listed.
"""

from datetime import datetime, timedelta
from itertools import takewhile

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import from_json, rows, value
from fieldd.common.times import END_OF_TIME, iso

# A record whose time is unreliable has no place in time, so it is not served.
_AT_STATION = """
    station = :station AND time >= :first AND time <= :last AND start NOT NULL AND pga NOT NULL
    AND NOT instr(unreliable_json, '"time"')
"""


class ChannelUse(Struct, frozen=True, array_like=True):
    position: int
    sensor: int
    component: str | None
    azimuth: float | None

    @property
    def slot(self) -> tuple[int, str | int]:
        """Return its sensor and axis, which stay the same whatever its rate and azimuth."""
        return self.sensor, self.component or self.position % 3


class Recording(Struct, frozen=True):
    id: str
    start: datetime
    end: datetime  # its last sample
    sample_rate: float
    received: str
    channels: tuple[ChannelUse, ...]


class Position(Struct, frozen=True):
    since: datetime
    latitude: float | None
    longitude: float | None


def _bounds(station: str, first: datetime | None, last: datetime | None) -> dict[str, str]:
    return {"station": station, "first": iso(first) or "", "last": iso(last) or END_OF_TIME}


def recordings(
    db: Database, station: str, first: datetime | None, last: datetime | None
) -> list[Recording]:
    """Return a station's records that have samples between two times, in order.

    A channel that two records hold from the same instant is the first one's alone, and a copy as
    recorded comes before a corrected one.
    """
    sql = f"""
        SELECT id, start, duration_s, sample_rate, received, (
            SELECT json_group_array(json_array(position, sensor, component, azimuth))
            FROM channels WHERE record = r.id
        )
        FROM records r WHERE {_AT_STATION} AND (
            :since IS NULL OR julianday(start) + (duration_s + 1) / 86400 >= julianday(:since)
        )
        ORDER BY time, CASE
            WHEN (SELECT count(*) FROM records WHERE station = r.station AND time = r.time) > 1
            THEN (SELECT json_extract(body, '$.summary.corrected') FROM results WHERE id = r.id)
        END, duration_s DESC, id
    """
    found: list[Recording] = []
    layouts: dict[str, tuple[ChannelUse, ...]] = {}
    asked = _bounds(station, None, last) | {"since": iso(first)}
    for key, text, seconds, rate, received, layout in db.execute(sql, asked):
        if layout not in layouts:
            layouts[layout] = from_json(layout, tuple[ChannelUse, ...])
        start, own = datetime.fromisoformat(text), layouts[layout]
        if found and found[-1].start == start:
            twins = takewhile(lambda other: other.start == found[-1].start, reversed(found))
            taken = {use.slot for twin in twins for use in twin.channels}
            own = tuple(use for use in own if use.slot not in taken)
        end = start + timedelta(seconds=seconds - 1 / rate)
        if own and end >= (first or end):
            found.append(Recording(key, start, end, rate, received, own))
    return found


def first_start(
    db: Database, station: str, first: datetime | None, last: datetime | None
) -> datetime | None:
    sql = f"SELECT start FROM main.records WHERE {_AT_STATION} ORDER BY time LIMIT 1"
    return value(db, datetime, sql, _bounds(station, first, last))


def last_record(db: Database, station: str, first: datetime, last: datetime | None) -> str | None:
    sql = f"SELECT id FROM main.records WHERE {_AT_STATION} ORDER BY time DESC LIMIT 1"
    return value(db, str, sql, _bounds(station, first, last))


def positions(
    db: Database, station: str, first: datetime | None, last: datetime | None
) -> list[Position]:
    """Return the position of the first record between two times, and each later change."""
    sql = f"""
        SELECT since, latitude, longitude FROM (
            SELECT start AS since, latitude, longitude, lag(latitude) OVER past AS was_latitude,
                   lag(longitude) OVER past AS was_longitude
            FROM main.records WHERE {_AT_STATION} AND latitude NOT NULL AND longitude NOT NULL
            WINDOW past AS (ORDER BY time)
        ) WHERE (latitude, longitude) IS NOT (was_latitude, was_longitude) ORDER BY since
    """
    return rows(db, Position, sql, _bounds(station, first, last))
