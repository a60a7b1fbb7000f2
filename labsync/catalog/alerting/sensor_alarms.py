"""Judging the stations whose readings or equipment changed: their tests, faults and alarms.

A station has at most two such alarms, one for its sensors and one for its battery.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain

from msgspec import Struct, msgpack
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd import __version__
from fieldd.common.database import bodies, exists, from_json, insert, to_json, transaction, value
from fieldd.common.durable import sha256_of
from fieldd.common.times import END_OF_TIME, iso, now
from fieldd.documents import Visit
from labsync.catalog.alerting import alarms, faults
from labsync.catalog.alerting.faults import Fault
from labsync.catalog.stations import readings
from labsync.catalog.stations.equipment import EquipmentChange, calibrated_spans, equipment_changes
from labsync.catalog.stations.station_table import AT_STATION, latest_epochs, names_of, renames
from labsync.catalog.stations.visits import visits_of
from labsync.jobs.calibrating import for_channel
from labsync.model.equipment import CalibratedSpan
from labsync.model.sensors import (
    DatedReading,
    Pulse,
    PulseOutcome,
    SensorChange,
    SensorFault,
    Volts,
)
from labsync.processing.pulses import PulseComparison, compare
from labsync.rules.batteries import battery_fault
from labsync.rules.equipment import ONE_VISIT
from labsync.rules.sensor_alarms import LONG_PAST, Stored, alone, as_one, verdict_of
from labsync.rules.sensor_findings import POLARITY, SCALE_EXPLAINS, TURN_EXPLAINS
from labsync.rules.sensors import assess

log = logging.getLogger(__name__)


class Standing(Struct, frozen=True):
    """A fault that no later reading has shown gone."""

    fault: SensorFault
    is_long_past: bool  # only an old archive shows it, so it has no alarm


class _Comparisons:
    """Compares pulses, unless the station's last judging has compared the same two."""

    def __init__(self, db: Database, station: str) -> None:
        sql = "SELECT comparisons FROM sensor_states WHERE station = ?"
        self._earlier = from_json(
            value(db, str, sql, [station]) or "{}", dict[str, PulseComparison]
        )
        self.used = dict[str, PulseComparison]()

    def __call__(self, pulse: Pulse, reference: Pulse) -> PulseComparison:
        key = sha256_of(msgpack.encode((__version__, pulse, reference)))[:16]
        self.used[key] = self._earlier.get(key) or PulseComparison(
            *map(float, compare(pulse, reference))
        )
        return self.used[key]


def judge_changed(db: Database, at_once: bool = True, most: int = -1) -> bool:
    """Judge the marked stations, and return whether there was any.

    Without `at_once`, judge only those whose wait is over. Nothing is judged while records wait to
    be processed, because any of them may show a fault gone.
    """
    sql = "SELECT station, marks FROM sensor_states WHERE due <= ? ORDER BY due LIMIT ?"
    marked = db.execute(sql, [END_OF_TIME if at_once else iso(now()), most]).fetchall()
    if not marked or exists(db, "SELECT 1 FROM records WHERE status = 'pending'"):
        return False
    retired, done = renames(db), set[str]()
    for name, marks in marked:
        if (code := retired.get(name, name)) not in done:
            try:
                _judge(db, code)
            except (ArithmeticError, LookupError, ValueError):
                # One odd record must not stop every later command. Its station's alarms stay.
                log.exception("The sensors of %s could not be judged", code)
            done.add(code)
        with transaction(db):  # unless it was marked again meanwhile
            sql = "UPDATE sensor_states SET due = NULL WHERE station = ? AND marks = ?"
            db.execute(sql, [name, marks])
    return True


def faults_before(db: Database, code: str, time: datetime) -> Sequence[SensorFault]:
    """Return the faults of a station's sensors that stood just before a time."""
    dated = [group[0] for group in readings.history(db, code) if group[0].time]
    return assess(
        (DatedReading(s.time, s.reading, s.record) for s in dated if s.time and s.time < time),
        (each for each in _sensor_changes(db, code, dated) if (each.until or each.time) < time),
        _Comparisons(db, code),
    ).faults


def follow_equipment(db: Database) -> None:
    """Mark the stations whose equipment or codes are no longer what they were judged with."""
    for code, basis in db.execute("SELECT station, basis FROM sensor_states").fetchall():
        if basis != _basis(db, code):
            readings.mark(db, code)


def standing(db: Database, station: str) -> list[Standing]:
    sql = "SELECT faults FROM sensor_states WHERE station = ?"
    return next(iter(bodies(db, list[Standing], sql, [station])), [])


def _basis(db: Database, station: str) -> str:
    code = renames(db).get(station, station)
    return to_json([names_of(db, code), _changes(db, code), _spans(db, code)])


def _spans(db: Database, code: str) -> list[CalibratedSpan]:
    return [span for span in calibrated_spans(db) if span.station == code]


def _changes(db: Database, code: str) -> list[EquipmentChange]:
    """Return the changes of a station's equipment. A station that has closed has none left."""
    found, epoch = equipment_changes(db, code), latest_epochs(db).get(code)
    if epoch and epoch.end and epoch.end <= now():
        found += EquipmentChange(epoch.end, "sensor"), EquipmentChange(epoch.end, "battery")
    return found


def _sensor_changes(db: Database, code: str, dated: Sequence[Stored]) -> Iterator[SensorChange]:
    """Yield what was done to a station's sensors, with what each change explains."""
    visits = visits_of(db, code)
    for time, what, sensor in _changes(db, code):
        if what != "battery":
            start, until = _done_between(time, visits)
            yield SensorChange(start, sensor, until, TURN_EXPLAINS if what == "turn" else None)
    for span in _spans(db, code):
        said, (start, until) = span.calibration, _done_between(span.start, visits)
        codes = SCALE_EXPLAINS * said.has_scale + (POLARITY.code,) * ((said.factor or 0) < 0)
        change = SensorChange(start, span.sensor, until, codes, _named(span, dated))
        yield replace(change, frequency_hz=said.frequency_hz, damping=said.damping)
        if span.end and span.end <= now():  # when the recorder's settings were put right
            start, until = _done_between(span.end, visits)
            yield replace(change, time=start, until=until)


def _done_between(time: datetime, visits: Sequence[Visit]) -> tuple[datetime, datetime | None]:
    """Return the limits of a change that is dated only by its visit or by its day."""
    for visit in visits:
        if visit.ended and visit.started <= time < visit.ended:
            return time, visit.ended
        if visit.started == time:  # a form with no hour of arrival is dated at noon
            half = ONE_VISIT / 2
            return time - (timedelta() if visit.answers.get("arrived") else half), time + half
    is_day = not (time.hour or time.minute or time.second)
    return time, time + ONE_VISIT - timedelta(seconds=1) if is_day else None


def _named(
    span: CalibratedSpan, dated: Sequence[Stored]
) -> frozenset[tuple[int, str | None]] | None:
    """Return the channels that a calibration names, as the last record before it has them."""
    if not (span.calibration.channel and dated):
        return None
    last = next((s for s in reversed(dated) if s.time and s.time <= span.start), dated[0])
    own = {c.index: (c.sensor, c.component) for c in last.reading.channels}
    axes = [own.get(index, (-1, None)) for index in range(max(own) + 1)]
    named = (c for c in last.reading.channels if for_channel([span], axes, c.index))
    return frozenset((c.sensor, name) for c in named for name in (c.name, c.component))


def _judge(db: Database, code: str) -> None:
    history, changes = readings.to_judge(db, code), _changes(db, code)
    dated = [group[0] for group in history if code and group[0].time]
    health = assess(
        (DatedReading(each.time, each.reading, each.record) for each in dated if each.time),
        _sensor_changes(db, code, dated),
        comparisons := _Comparisons(db, code),
    )
    news = [each.time for group in history for each in group if each.time and each.is_news]
    volts, fresh = _volts(db, code, dated)
    ageing = battery_fault(volts, (each.time for each in changes if each.what == "battery"))
    found = {
        faults.SENSORS: [_dated(fault, news) for fault in health.faults],
        faults.BATTERY: [_dated(ageing, news + fresh)] if ageing else [],
    }
    tests = dict(_outcomes(history, health.tests))
    with transaction(db):
        _store_tests(db, code, tests)
        basis = _basis(db, code)
        own = to_json([*chain(*found.values())]), to_json(comparisons.used)
        for name in from_json(names_of(db, code), list[str]):
            db.execute(
                "INSERT INTO sensor_states (station, basis, faults, comparisons) "
                "VALUES (?1, ?2, ?3, ?4) "
                "ON CONFLICT DO UPDATE SET basis = ?2, faults = ?3, comparisons = ?4",
                [name, basis, *(own if name == code else ("[]", "{}"))],
            )
        faults.follow_sensors(db, code, _alarms(code, found))
        alarms.clear_by_headers(db, code)


def _volts(db: Database, code: str, dated: Sequence[Stored]) -> tuple[list[Volts], list[datetime]]:
    """Return all of a station's voltages, and the times of the recent ones that are no record's."""
    told = readings.reported_volts(db, code)
    told += (each for visit in visits_of(db, code) for each in readings.typed_volts(visit))
    told = [each for each in told if each.time <= now()]
    sql = f"SELECT min(first) FROM contacts WHERE {AT_STATION}"
    first = value(db, datetime, sql, [names_of(db, code)])
    in_headers = [
        Volts(time, reading.battery_v, reading.charging, reading.temperature_c)
        for _, time, _, reading in dated
        if time and reading.battery_v
    ]
    return told + in_headers, [v.time for v in told if first and first - v.time < LONG_PAST]


def _dated(fault: SensorFault, news: Sequence[datetime]) -> Standing:
    return Standing(fault, not any(fault.since <= time <= fault.last for time in news))


def _alarms(code: str, found: dict[str, list[Standing]]) -> Iterator[Fault]:
    for kind, own in found.items():
        if recent := [each.fault for each in own if not each.is_long_past]:
            since = min(fault.since for fault in recent)
            yield Fault(kind, as_one(recent), code, f"{since:%Y-%m-%dT%H:%M}")


def _outcomes(
    history: Sequence[Sequence[Stored]], judged: Sequence[PulseOutcome]
) -> Iterator[tuple[str, list[PulseOutcome]]]:
    """Yield each test's outcomes. A copy has its original's."""
    by_record = defaultdict(list)
    for outcome in judged:
        by_record[outcome.record].append(outcome)
    for group in history:
        lead = group[0]
        outcomes = by_record.get(lead.record)
        if outcomes is None and lead.reading.test:
            # With no time or no station it has no reference, and can show only a failure.
            own = alone(lead.reading, lead.record)
            outcomes = [replace(each, passed=False, amplitude_ratio=None) for each in own]
        yield from ((each.record, outcomes) for each in group if outcomes and each.reading.test)


def _store_tests(db: Database, code: str, tests: dict[str, list[PulseOutcome]]) -> None:
    sql = "SELECT record, t.body FROM readings LEFT JOIN tests t USING (record) WHERE station = ?"
    for record, stored in db.execute(sql, [code]).fetchall():
        if (outcomes := tests.get(record)) and (body := to_json(outcomes)) != stored:
            row = {"record": record, "verdict": verdict_of(outcomes), "body": body}
            insert(db, "tests", row, "REPLACE")
