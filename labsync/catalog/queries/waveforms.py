"""What the FDSN services ask of the records.

What only places a station is read from `main`, so that a restricted station stays listed.
"""

from datetime import datetime, timedelta
from itertools import takewhile

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import exists, from_json, rows, value
from fieldd.common.times import END_OF_TIME, iso

# A record whose time is unreliable has no place in time, so it is not served.
_AT_STATION = """
    station = :station AND time >= :first AND time <= :last AND start NOT NULL AND pga NOT NULL
    AND NOT instr(unreliable_json, '"time"')
"""
_UNTIMED = """pga NOT NULL AND (start IS NULL OR instr(unreliable_json, '"time"'))"""
_LAYOUT = """(
    SELECT json_group_array(json_array(position, sensor, component, azimuth))
    FROM channels WHERE record = r.id
)"""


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
        SELECT id, start, duration_s, sample_rate, received, {_LAYOUT}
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


def has_untimed(db: Database, station: str) -> bool:
    """Return whether some record of a station is not served, for want of a reliable time."""
    return exists(db, f"SELECT 1 FROM records WHERE station = ? AND {_UNTIMED}", [station])


def stand_in(db: Database, station: str) -> Recording | None:
    """Return the record that gives a station's channels, if none of its records is served."""
    sql = f"""
        SELECT id, sample_rate, received, {_LAYOUT} FROM records r
        WHERE station = ? AND {_UNTIMED} ORDER BY received DESC, id LIMIT 1
    """
    if _is_any_served(db, station) or not (found := db.execute(sql, [station]).fetchone()):
        return None
    key, rate, received, layout = found
    time = datetime.fromisoformat(received)
    return Recording(key, time, time, rate, received, from_json(layout, tuple[ChannelUse, ...]))


def _is_any_served(db: Database, station: str) -> bool:
    sql = f"SELECT 1 FROM main.records WHERE {_AT_STATION}"
    return exists(db, sql, _bounds(station, None, None))


def _describing(db: Database, station: str) -> str:
    """Return SQL for the records that describe a station: the served ones, or else the others."""
    if _is_any_served(db, station):
        return f"main.records WHERE {_AT_STATION}"
    at = "min(coalesce(start, received), received)"  # a wrong clock may be years ahead
    return f"""(
        SELECT id, latitude, longitude, {at} AS start, {at} AS time FROM main.records
        WHERE station = :station AND {_UNTIMED}
    ) WHERE time BETWEEN :first AND :last"""


def first_start(
    db: Database, station: str, first: datetime | None, last: datetime | None
) -> datetime | None:
    sql = f"SELECT start FROM {_describing(db, station)} ORDER BY time LIMIT 1"
    return value(db, datetime, sql, _bounds(station, first, last))


def last_record(db: Database, station: str, first: datetime, last: datetime | None) -> str | None:
    sql = f"SELECT id FROM {_describing(db, station)} ORDER BY time DESC LIMIT 1"
    return value(db, str, sql, _bounds(station, first, last))


def positions(
    db: Database, station: str, first: datetime | None, last: datetime | None
) -> list[Position]:
    """Return the position of the first record between two times, and each later change."""
    sql = f"""
        SELECT since, latitude, longitude FROM (
            SELECT start AS since, latitude, longitude, lag(latitude) OVER past AS was_latitude,
                   lag(longitude) OVER past AS was_longitude
            FROM {_describing(db, station)} AND latitude NOT NULL AND longitude NOT NULL
            WINDOW past AS (ORDER BY time)
        ) WHERE (latitude, longitude) IS NOT (was_latitude, was_longitude) ORDER BY since
    """
    return rows(db, Position, sql, _bounds(station, first, last))
