"""A station's sensors as their records show them: readings, curves, and tests."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np
from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import column, value
from fieldd.common.language import tr
from fieldd.common.times import iso, now
from fieldd.finding import Finding
from labsync.catalog.alerting import sensor_alarms
from labsync.catalog.stations import readings
from labsync.catalog.stations.station_table import AT_STATION, names_of
from labsync.catalog.stations.visits import visits_of
from labsync.model.sensors import ChannelReading, Pulse, PulseOutcome, SensorFault
from labsync.processing.operations import thin
from labsync.rules.sensor_alarms import Stored, TestVerdict, as_one, failure_in, verdict_of

REPORTED = ("offset_s", "battery_v", "temperature_c")
_OF_CHANNELS: tuple[str, ...] = (
    "offset_gal",
    "noise_gal",
    "amplitude_ratio",
    "frequency_hz",
    "damping",
)
_OF_CHANNELS += ("full_scale_gal", "trigger_gal", "azimuth")

_PLOTTED_POINTS = 400  # chosen: about the width of a health plot in pixels
_TESTS_LISTED = 6  # chosen: the curves lead to the others


class ChannelRow(Struct, frozen=True):
    """One channel of one record. What could not be measured is None."""

    time: str | None
    channel: int  # from 1
    offset_gal: float | None
    noise_gal: float | None
    frequency_hz: float | None
    damping: float | None
    amplitude_ratio: float | None
    name: str
    record: str
    test: TestVerdict | None  # of this channel
    findings: Sequence[Finding]  # why it failed
    reference: str | None  # the record of its reference test
    amplitude_gal: float | None
    full_scale_gal: float | None
    trigger_gal: float | None
    azimuth: float | None
    battery_v: float | None
    temperature_c: float | None
    instrument: str
    serial: str


class Curve(Struct, frozen=True):
    recorder: str
    quantity: str
    times: list[int]
    values: list[float]
    source: str = "status"  # or "visit" or "record"
    channel: int | None = None  # from 1
    name: str | None = None  # of that channel
    records: list[str] | None = None  # of each point, if records are its source


class ListedTest(Struct, frozen=True):
    record: str
    time: str | None
    kind: str | None  # its record's type
    verdict: TestVerdict
    failure: str  # what failed, in the reader's language


class SensorSummary(Struct, frozen=True):
    """What a station's page says beside its curves."""

    records: int  # that have a reading
    last: str | None
    has_offsets: bool
    has_headers: bool  # with a battery's voltage or a temperature
    test_count: int
    tests: list[ListedTest]  # the latest, newest first
    long_past: list[SensorFault]  # what stood when an old archive ended
    unmeasured: int  # the records that an earlier release processed

    @property
    def long_past_notice(self) -> str:
        if not self.long_past:
            return ""
        return tr(
            "Old records, up to {day}, show this fault. It has no alarm, because no recent record "
            "shows it: {fault}",
            day=f"{max(fault.last for fault in self.long_past):%Y-%m-%d}",
            fault=as_one(self.long_past).text,
        )

    @property
    def unmeasured_notice(self) -> str:
        return bool(self.unmeasured) * tr(
            "{count} record(s) are left out, because an older release processed them. `labsync "
            "reprocess --older` adds them.",
            count=self.unmeasured,
        )


class DrawnPulse(Struct, frozen=True):
    times: list[float]
    values: list[float]


class DrawnTest(Struct, frozen=True):
    """One channel of a test, and its reference test, on one axis of time."""

    row: ChannelRow
    pulse: DrawnPulse | None
    reference: DrawnPulse | None
    reference_time: str | None


def channel_rows(db: Database, station: str, since: float | None = None) -> list[ChannelRow]:
    """Return each channel of a station's recordings, oldest first. `since` is a POSIX time."""
    tests = readings.outcomes_at(db, station)
    leads = (group[0] for group in readings.history(db, station))
    if since is not None:
        leads = (each for each in leads if each.time and each.time.timestamp() >= since)
    return [row for each in leads for row in _rows(each, tests.get(each.record, ()))]


def _rows(stored: Stored, outcomes: Iterable[PulseOutcome]) -> Iterator[ChannelRow]:
    judged, reading, time = {o.index: o for o in outcomes}, stored.reading, iso(stored.time)
    for channel in reading.channels:
        pulse, outcome = channel.pulse, judged.get(channel.index)
        yield ChannelRow(
            time=time,
            channel=channel.index + 1,
            offset_gal=channel.offset_gal,
            noise_gal=channel.noise_gal and round(channel.noise_gal, 7),
            frequency_hz=pulse.frequency_hz if pulse else None,
            damping=pulse.damping if pulse else None,
            amplitude_ratio=outcome.amplitude_ratio if outcome else None,
            name=channel.name,
            record=stored.record,
            test=verdict_of([outcome]) if outcome else None,
            findings=outcome.findings if outcome else (),
            reference=outcome.reference if outcome else None,
            amplitude_gal=pulse.amplitude_gal if pulse else None,
            full_scale_gal=channel.full_scale_gal,
            trigger_gal=channel.trigger_gal,
            azimuth=channel.azimuth,
            battery_v=reading.battery_v,
            temperature_c=reading.temperature_c,
            instrument=reading.instrument,
            serial=reading.serial,
        )


def summary(db: Database, station: str) -> SensorSummary:
    history, judged = readings.history(db, station), readings.outcomes_at(db, station)
    tests = [group[0] for group in history if group[0].record in judged]
    latest = [
        ListedTest(each.record, iso(each.time), each.reading.test, verdict_of(own), failure_in(own))
        for each in tests[: -_TESTS_LISTED - 1 : -1]
        if (own := judged[each.record])
    ]
    unmeasured = """
        SELECT count(*) FROM records JOIN results USING (id)
        WHERE station = ? AND id NOT IN (SELECT record FROM readings WHERE station = ?1)
        AND versions NOT NULL AND json_type(versions, '$.reading') IS NULL
    """
    return SensorSummary(
        records=len(history),
        last=iso(max((group[0].time for group in history if group[0].time), default=None)),
        has_offsets=any(c.offset_gal is not None for g in history for c in g[0].reading.channels),
        has_headers=any(g[0].reading.battery_v or g[0].reading.temperature_c for g in history),
        test_count=len(tests),
        tests=latest,
        long_past=[each.fault for each in sensor_alarms.standing(db, station) if each.is_long_past],
        unmeasured=value(db, int, unmeasured, [station]) or 0,
    )


def drawn_test(db: Database, record: str) -> list[DrawnTest]:
    """Return each channel of a test with its reference. It is empty for any other record."""
    stored = readings.of_record(db, record)
    if not (stored and stored.reading.test):
        return []
    outcomes = {each.index: each for each in readings.outcomes_of(db, record)}
    drawn = []
    for row, channel in zip(_rows(stored, outcomes.values()), stored.reading.channels, strict=True):
        outcome = outcomes.get(channel.index)
        time, first = _reference(db, outcome) if outcome else (None, None)
        own = _trace(channel.pulse, outcome.lag_s if outcome else 0)
        drawn.append(DrawnTest(row, own, _trace(first.pulse if first else None, 0), iso(time)))
    return drawn


def _reference(
    db: Database, outcome: PulseOutcome
) -> tuple[datetime | None, ChannelReading | None]:
    is_other = outcome.reference != outcome.record
    if not (stored := readings.of_record(db, outcome.reference or "") if is_other else None):
        return None, None
    own = (c for c in stored.reading.channels if c.index == outcome.reference_index)
    return stored.time, next(own, None)


def _trace(pulse: Pulse | None, lag_s: float) -> DrawnPulse | None:
    if pulse is None:
        return None
    times, gal = pulse.series()
    return DrawnPulse((times - lag_s).round(4).tolist(), gal.round(3).tolist())


def curves(db: Database, station: str, days: float) -> list[Curve]:
    """Return the curves of status reports, visits and records, thinned so that extremes stay."""
    since = now().timestamp() - days * 86400
    return [
        *_reported(db, station, since),
        *_typed(db, station, since),
        *_recorded(db, station, since),
    ]


def _reported(db: Database, station: str, since: float) -> Iterator[Curve]:
    names = names_of(db, station)
    sql = f"SELECT DISTINCT recorder FROM recorders WHERE {AT_STATION}"
    for recorder in column(db, str, sql, [names]):
        for quantity in REPORTED:
            # As two strings: fifty thousand rows as tuples would take most of the page's time.
            texts = db.execute(
                "SELECT group_concat(time), group_concat(CAST(round(value * 1000) AS INTEGER)) "
                "FROM series "
                f"WHERE {AT_STATION} AND quantity = ? AND recorder = ? AND time >= ?",
                [names, quantity, recorder, since],
            ).fetchone()
            if texts[0]:
                times, values = (np.fromstring(text, np.int64, sep=",") for text in texts)
                order = np.argsort(times, kind="stable")
                kept = order[thin(values[order] / 1000, _PLOTTED_POINTS)]
                points = times[kept].tolist(), (values[kept] / 1000).tolist()
                yield Curve(recorder, quantity, *points)


def _typed(db: Database, station: str, since: float) -> Iterator[Curve]:
    found = dict[str, Curve]()
    for visit in visits_of(db, station)[::-1]:
        for each in readings.typed_volts(visit):
            if (time := int(each.time.timestamp())) >= since:
                empty = Curve(visit.recorder, "battery_v", [], [], "visit")
                (curve := found.setdefault(visit.recorder, empty)).times.append(time)
                curve.values.append(each.volts)
    return iter(found.values())


def _recorded(db: Database, station: str, since: float) -> Iterator[Curve]:
    """Yield a curve for each recorder, so that no line joins two instruments' values."""
    found = defaultdict[tuple[str, int | None], dict[str, ChannelRow]](dict)
    names = dict[str, str]()
    for row in channel_rows(db, station, since):
        key = row.serial.lstrip("0") or row.instrument  # files spell one model in several ways
        recorder = names.setdefault(key, f"{row.instrument} {row.serial}".strip())
        found[recorder, row.channel][row.record] = found[recorder, None][row.record] = row
    for (recorder, channel), rows in found.items():
        for quantity in _OF_CHANNELS if channel else ("battery_v", "temperature_c"):
            if own := [row for row in rows.values() if getattr(row, quantity) is not None]:
                levels = np.array([getattr(row, quantity) for row in own])
                kept = [own[at] for at in thin(levels, _PLOTTED_POINTS // 2)]
                yield Curve(
                    recorder,
                    quantity,
                    [int(datetime.fromisoformat(row.time or "").timestamp()) for row in kept],
                    [getattr(row, quantity) for row in kept],
                    source="record",
                    channel=channel,
                    name=own[-1].name if channel else None,
                    records=[row.record[:12] for row in kept],
                )
