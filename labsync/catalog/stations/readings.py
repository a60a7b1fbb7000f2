"""What records, status reports and visits say of each station's sensors and battery.

A change here only marks its station. `alerting/sensor_alarms.py` judges the marked ones.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import bodies, from_json, to_json
from fieldd.common.times import iso, now
from fieldd.documents import Reading as StatusReading
from fieldd.documents import Visit
from fieldd.forms.form import ARRIVAL, DEPARTURE, number_in
from labsync.catalog.rows import RecordRow
from labsync.catalog.stations.station_table import AT_STATION, names_of
from labsync.model.sensors import PulseOutcome, SensorReading, Volts
from labsync.rules.sensor_alarms import Stored, believable, versions
from labsync.rules.sensors import TILTING_GAL

TESTS = ("test", "calibration")  # the types of record that are functional tests

# An old record seldom comes alone, and the next may show its fault gone. Both are chosen.
_OLD, _WAIT_FOR_MORE = timedelta(days=1), timedelta(seconds=15)
_EACH_END_OF_DAY = 3  # routine readings; chosen, since some have no quiet start to measure
_WEEK_S, _FIRST_MONDAY_S = 7 * 86400, 4 * 86400


def keep(db: Database, row: RecordRow, reading: SensorReading | None) -> None:
    """Store a record's reading under its station and time, as they now stand."""
    received = datetime.fromisoformat(row.received)
    time = believable(datetime.fromisoformat(row.time) if row.time else None, received)
    if reading and reading.test and row.review == "rejected":
        reading = None  # so that a bad test need not be the reference
    elif reading and reading.test and row.attribute not in TESTS:
        channels = (replace(each, pulse=None, is_dead=None) for each in reading.channels)
        reading = replace(reading, test=None, channels=tuple(channels))
    if not (reading and reading.channels):
        forget(db, row.id)
        return
    new = row.station, iso(time), row.received, to_json(reading)
    sql = "SELECT station, time, received, body FROM readings WHERE record = ?"
    if db.execute(sql, [row.id]).fetchone() != new:
        forget(db, row.id)
        is_strong = any((each.peak_gal or 0) > TILTING_GAL for each in reading.channels)
        is_routine = not (reading.test or is_strong)
        db.execute("INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?)", [row.id, *new, is_routine])
        is_old = time is None or now() - time > _OLD
        mark(db, row.station, _WAIT_FOR_MORE * is_old)


def forget(db: Database, record: str) -> None:
    if found := db.execute("SELECT station FROM readings WHERE record = ?", [record]).fetchone():
        db.execute("DELETE FROM readings WHERE record = ?", [record])
        mark(db, found[0])


def mark(db: Database, station: str, wait: timedelta = timedelta()) -> None:
    """Note that a station must be judged again. The service does so after `wait`."""
    db.execute(
        "INSERT INTO sensor_states (station, due) VALUES (?1, ?2) ON CONFLICT DO UPDATE "
        "SET due = max(coalesce(due, ''), ?2), marks = marks + 1",
        [station, iso(now() + wait)],
    )


def history(db: Database, station: str) -> list[list[Stored]]:
    """Return a station's readings in time order, each recording with all its versions."""
    sql = "SELECT record, time, received, body FROM readings WHERE station = ?"
    return versions(_stored(*row) for row in db.execute(sql, [station]))


def to_judge(db: Database, station: str) -> list[list[Stored]]:
    """Return the history without the routine readings from the middle of a busy day.

    A fault that stands shows in the day's last ones, so a sequence's hundreds add only work.
    """
    sql = """
        SELECT record, time, received, body FROM readings WHERE record IN (
            SELECT record FROM (
                SELECT record, is_routine, row_number() OVER day AS place, count(*) OVER day AS last
                FROM readings WHERE station = ?1 WINDOW day AS (
                    PARTITION BY substr(time, 1, 10) ORDER BY time, record
                    ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
                )
            ) WHERE NOT is_routine OR place <= ?2 OR place > last - ?2
        )
    """
    return versions(_stored(*row) for row in db.execute(sql, [station, _EACH_END_OF_DAY]))


def of_record(db: Database, record: str) -> Stored | None:
    sql = "SELECT record, time, received, body FROM readings WHERE record = ?"
    return next((_stored(*row) for row in db.execute(sql, [record])), None)


def _stored(record: str, time: str | None, received: str, body: str) -> Stored:
    when = datetime.fromisoformat(time) if time else None
    return Stored(record, when, datetime.fromisoformat(received), from_json(body, SensorReading))


def outcomes_of(db: Database, record: str) -> list[PulseOutcome]:
    """Return how each channel of a test ended. It is empty until the test has been judged."""
    sql = "SELECT body FROM tests WHERE record = ?"
    return next(iter(bodies(db, list[PulseOutcome], sql, [record])), [])


def outcomes_at(db: Database, station: str) -> dict[str, list[PulseOutcome]]:
    sql = "SELECT record, t.body FROM readings JOIN tests t USING (record) WHERE station = ?"
    return {
        record: from_json(body, list[PulseOutcome]) for record, body in db.execute(sql, [station])
    }


def keep_volts(db: Database, station: str, readings: Iterable[StatusReading]) -> None:
    """Keep each week's highest voltage, which is all that the rule on ageing looks at."""
    sql = """
        INSERT INTO battery_weeks VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE
        SET volts = ?4, time = ?5, charging = ?6, temperature_c = ?7
        WHERE (volts, -time) < (?4, -?5)
    """
    for reading in readings:
        status, time = reading.status, int(reading.time.timestamp())
        if status.battery_v:
            key = station, (time - _FIRST_MONDAY_S) // _WEEK_S, status.charging is False
            values = status.battery_v, time, status.charging, status.temperature_c
            if db.execute(sql, [*key, *values]).rowcount:
                mark(db, station)


def reported_volts(db: Database, station: str) -> list[Volts]:
    sql = f"SELECT time, volts, charging, temperature_c FROM battery_weeks WHERE {AT_STATION}"
    return [
        Volts(datetime.fromtimestamp(time, UTC), volts, None if on is None else bool(on), degrees)
        for time, volts, on, degrees in db.execute(sql, [names_of(db, station)])
    ]


def typed_volts(visit: Visit) -> Iterator[Volts]:
    """Yield the voltages that were typed on a visit, on arrival and on leaving."""
    left = max(visit.ended or visit.started, visit.started + timedelta(seconds=1))
    for key, time in (("battery" + ARRIVAL, visit.started), ("battery" + DEPARTURE, left)):
        if key not in visit.measured and (volts := number_in(visit.answers, key)) is not None:
            yield Volts(time, volts)
