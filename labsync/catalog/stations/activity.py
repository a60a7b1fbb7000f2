"""What stations have recorded and when they were in contact, for the service's own checks."""

from datetime import datetime, timedelta

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import bodies, exists, from_json, to_json, value
from fieldd.common.times import iso
from fieldd.documents import Reading
from labsync.catalog.stations.station_table import names_of

_AT_STATION = "station IN (SELECT value FROM json_each(:names))"
_ANY_RECORD_WITHIN = timedelta(minutes=5)  # chosen: travel time, and a clock that is somewhat off
_LONGEST_RECORD = timedelta(hours=1)  # assumed, for a triggered recorder
_NOTICED_WITHIN = timedelta(hours=1)  # assumed: a station finds a fault this soon
# Each of these alarms already explains why a record does not come.
_EXPLAINING = (
    "recorder.unreachable",
    "recorder.not_understood",
    "download.failed",
    "directory.card_full",
    "health.not_acquiring",
    "health.fault",
)

Site = tuple[str, float | None, float | None]  # a station's code, latitude and longitude


class RecordedEarthquake(Struct, frozen=True):
    """An earthquake, and the stations that recorded it."""

    id: str
    time: datetime
    stations: set[str | None]
    strong: list[Site]


def has_triggered(db: Database, since: datetime) -> bool:
    """Return whether a trigger notice, preliminary peaks or a record has come since.

    A record that no station sent counts only if its own time is that recent.
    """
    sql = """
        SELECT 1 FROM first_words WHERE received > ?1 UNION ALL
        SELECT 1 FROM records WHERE received > ?1 AND attribute = 'earthquake'
        AND (sender NOT NULL OR +time > ?1)
    """
    return exists(db, sql, [iso(since)])


def shaken(
    db: Database, first: datetime, last: datetime, least_gal: float
) -> list[RecordedEarthquake]:
    """Return the earthquakes that two stations recorded with this peak, strongest first."""
    is_strong = "station NOT NULL AND coalesce(ground_pga, pga) >= ?3"
    sql = f"""
        SELECT json_object(
            'id', e.id, 'time', e.time, 'stations', json_group_array(station), 'strong',
            json_group_array(json_array(station, r.latitude, r.longitude))
            FILTER (WHERE {is_strong})
        )
        FROM earthquakes e CROSS JOIN records r ON r.earthquake = e.id
        WHERE e.time BETWEEN ?1 AND ?2 GROUP BY e.id
        HAVING count(DISTINCT station) FILTER (WHERE {is_strong}) > 1 ORDER BY max(pga) DESC, e.id
    """
    found = db.execute(sql, [iso(first), iso(last), least_gal])
    return [from_json(body, RecordedEarthquake) for (body,) in found]


class StationActivity:
    """One station's deliveries, records and alarms, under all the codes that it has had."""

    def __init__(self, db: Database, code: str) -> None:
        self._db, self._given = db, {"code": code, "names": names_of(db, code)}

    def has_backlog(self) -> bool:
        """Return whether records are waiting, at the station or to be processed at the lab."""
        sql = f"SELECT reading FROM recorders WHERE {_AT_STATION} AND reading NOT NULL"
        readings = bodies(self._db, Reading, sql, self._given)
        latest = max(readings, key=lambda reading: reading.time, default=None)
        pending = """
            SELECT 1 FROM records
            WHERE status = 'pending' AND sender IN (SELECT value FROM json_each(:names))
        """
        return bool(latest and latest.backlog) or exists(self._db, pending, self._given)

    def first_contact_after(self, time: datetime) -> datetime | None:
        sql = f"""
            SELECT received FROM deliveries
            WHERE {_AT_STATION} AND received > :time AND via = 'station' ORDER BY received LIMIT 1
        """
        return value(self._db, datetime, sql, self._given | {"time": iso(time)})

    def has_record_at(self, time: datetime) -> bool:
        """Return whether a record holds this time or begins near it, whatever its earthquake."""
        sql = """
            SELECT 1 FROM records WHERE station = :code AND time BETWEEN :earliest AND :last
            AND (time >= :first OR 86400 * (julianday(:time) - julianday(time)) <= duration_s)
        """
        times = {
            "earliest": iso(time - _LONGEST_RECORD),
            "first": iso(time - _ANY_RECORD_WITHIN),
            "time": iso(time),
            "last": iso(time + _ANY_RECORD_WITHIN),
        }
        return exists(self._db, sql, self._given | times)

    def had_fault_at(self, time: datetime) -> bool:
        """Return whether the station's own alarms explain why no record of this time has come."""
        sql = f"""
            SELECT 1 FROM alarms WHERE {_AT_STATION}
            AND code IN (SELECT value FROM json_each(:codes))
            AND (cleared IS NULL OR (cleared > :time AND raised <= :noticed))
        """
        times = {"time": iso(time), "noticed": iso(time + _NOTICED_WITHIN)}
        return exists(self._db, sql, self._given | times | {"codes": to_json(_EXPLAINING)})

    def miss_acknowledged(self) -> datetime | None:
        """Return when an operator last acknowledged that this station missed an earthquake."""
        sql = """
            SELECT max(json_extract(body, '$.time')) FROM json_each(:names) CROSS JOIN edits
            WHERE target > 'missed:' || value || ':' AND target < 'missed:' || value || ';'
        """
        return value(self._db, datetime, sql, self._given)
