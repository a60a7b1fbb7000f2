"""Trigger notices and preliminary peaks: what stations send while a record is on its way."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import exists, from_json, insert, rows, to_json, update
from fieldd.common.times import iso, now
from fieldd.documents import PreliminaryPeaks
from labsync.catalog.stations.equipment import calibrated_spans
from labsync.catalog.stations.station_table import renames, station_table
from labsync.jobs.calibrating import factor_of, for_channel, in_force
from labsync.model.equipment import CalibratedSpan
from labsync.rules.assignment import epoch_at
from labsync.rules.ground import alerting_peak, ground_horizontals, sensors_of
from labsync.rules.phase_arrivals import REACH

_SHOWN_FOR = timedelta(hours=24)  # chosen: as long as the Now page looks back
_TRIGGER_SHOWN_FOR = timedelta(hours=1)  # chosen: with no peaks by then, something else is wrong
_FRESH_FOR = timedelta(minutes=30)  # chosen: older peaks are no warning, so wait for the record
_SLACK = timedelta(seconds=2)  # a status gives whole seconds
_LONGEST_RECORD = timedelta(hours=1)  # assumed, for a triggered recorder
_NEW, _ALERTED, _DONE = range(3)  # in the column `told`; an alerted one waits for its record


class Preliminary(Struct, frozen=True):
    station: str
    recorder: str
    time: str  # of the trigger
    received: str
    pga: float | None  # of any channel; None while the recorder is only known to have triggered
    ground_pga: float | None
    peaks_gal: dict[str, float]
    synthetic: bool
    duration_s: float = 0  # of the record after its trigger; zero if it is still being made


class ArrivedRecord(Struct, frozen=True):
    """The record that a preliminary alert was about."""

    id: str
    pga: float | None
    ground_pga: float | None
    attribute: str | None


class _PeaksRow(Struct, frozen=True):
    station: str
    recorder: str
    start: str
    received: str
    body: str
    told: int


class _HeaderPeak(Struct, frozen=True):
    gal: float
    sensor: int
    component: str | None


class _TimedRecord(ArrivedRecord, frozen=True):
    recorded_start: datetime
    duration_s: float | None


def add(db: Database, station: str, received: datetime, sent: Iterable[PreliminaryPeaks]) -> None:
    """Store what a station sent. What was delayed, as by a dead link, alerts nobody."""
    for peaks in sent:
        if abs(received - peaks.time) > _SHOWN_FOR or abs(peaks.start - peaks.time).days > 36500:
            continue
        is_fresh = max(abs(received - peaks.time), now() - received) <= _FRESH_FOR
        key = {"station": station, "recorder": peaks.recorder, "start": iso(peaks.start)}
        row = {**key, "has_peaks": bool(peaks.peaks_gal), "received": iso(received)}
        told = _NEW if is_fresh and peaks.peaks_gal else _DONE
        insert(db, "first_words", row | {"body": to_json(peaks), "told": told}, "IGNORE")


def awaited(
    db: Database, station: str | None = None, near: datetime | None = None
) -> list[Preliminary]:
    """Return those whose record has not come, newest first. `near` is an earthquake's time."""
    # A sequence leaves thousands a day, so SQL drops those whose record begins just as they said.
    sql = """
        SELECT * FROM first_words w WHERE received > ?1 AND (has_peaks OR received >= ?2) AND (
            ?3 IS NULL OR 86400 * abs(julianday(json_extract(body, '$.time')) - julianday(?3)) <= ?4
        ) AND NOT EXISTS (
            SELECT 1 FROM records CROSS JOIN files ON record = id JOIN claims USING (sha256)
            WHERE recorded_start = w.start AND +status = 'processed' AND claims.station = w.station
        ) ORDER BY received DESC, start DESC
    """
    oldest = iso(now() - _SHOWN_FOR), iso(now() - _TRIGGER_SHOWN_FOR)
    found = rows(db, _PeaksRow, sql, [*oldest, iso(near), REACH.total_seconds()])
    recent = [(row, _peaks(row)) for row in found]

    def is_replaced(row: _PeaksRow, peaks: PreliminaryPeaks) -> bool:
        if not peaks.peaks_gal and any(
            fuller.peaks_gal and fuller.start - _SLACK <= peaks.start <= fuller.end + _SLACK
            for other, fuller in recent
            if (other.station, other.recorder) == (row.station, row.recorder)
        ):
            return True
        return _record_of(db, row) is not None

    shown = [_shown(db, row) for row, peaks in recent if not is_replaced(row, peaks)]
    return [each for each in shown if station in (None, each.station)]


def has_news(db: Database) -> bool:
    sql = "SELECT 1 FROM first_words WHERE told = ?"
    return exists(db, sql, [_NEW]) or any(_record_of(db, row) for row in _with(db, _ALERTED))


def take_news(db: Database, least_gal: float) -> list[tuple[Preliminary, ArrivedRecord | None]]:
    """Return strong preliminary peaks: once when they come, and once more with their record.

    Queue their alerts in the same transaction.
    """
    news: list[tuple[Preliminary, ArrivedRecord | None]] = []
    for row in [*_with(db, _ALERTED), *_with(db, _NEW)]:
        shown, record = _shown(db, row), _record_of(db, row)
        if row.told == _ALERTED and not record:
            continue
        is_alert = row.told == _NEW and not record and alerting_peak(shown) >= least_gal
        if is_alert or row.told == _ALERTED:
            news.append((shown, record))
        key = {"station": row.station, "recorder": row.recorder, "start": row.start}
        told = _ALERTED if is_alert else _DONE
        update(db, "first_words", key | {"has_peaks": True}, {"told": told})
    return news


def skip_news(db: Database) -> None:
    db.execute("UPDATE first_words SET told = ? WHERE told = ?", [_DONE, _NEW])


def _with(db: Database, told: int) -> list[_PeaksRow]:
    sql = "SELECT * FROM first_words WHERE told = ? AND (told = 0 OR received > ?)"
    return rows(db, _PeaksRow, sql, [told, iso(now() - _SHOWN_FOR)])


def _record_of(db: Database, row: _PeaksRow) -> ArrivedRecord | None:
    """Return the record that the peaks or the trigger notice announced, if it has come.

    Times are compared by the recorder's clock, which no correction moves. A header names its
    record's start; a trigger only falls within the record.
    """
    peaks = _peaks(row)
    sql = """
        SELECT * FROM records WHERE recorded_start BETWEEN ? AND ? AND +status = 'processed'
        AND EXISTS (
            SELECT 1 FROM files CROSS JOIN claims USING (sha256)
            WHERE record = id AND claims.station = ?
        )
    """
    earliest = peaks.start - (_SLACK if peaks.peaks_gal else _LONGEST_RECORD)
    span = iso(earliest), iso(peaks.start + _SLACK)
    for record in rows(db, _TimedRecord, sql, [*span, row.station]):
        if peaks.start - _SLACK <= record.recorded_start + timedelta(0, record.duration_s or 0):
            return record
    return None


def _peaks(row: _PeaksRow) -> PreliminaryPeaks:
    return from_json(row.body, PreliminaryPeaks)


def _calibrated(peaks: PreliminaryPeaks, spans: Sequence[CalibratedSpan]) -> PreliminaryPeaks:
    """Return a header's peaks at the scale that its record will have."""
    gal = dict(peaks.peaks_gal)
    axes = peaks.axes or dict.fromkeys(gal, (0, None))  # an older station sends none
    for index, name in enumerate(axes):
        own = (each for each in for_channel(spans, list(axes.values()), index) if each.has_scale)
        if name in gal and (scale := next(own, None)):
            gal[name] *= abs(factor_of(scale, peaks.sensitivities.get(name)) or 1)
    return replace(peaks, peaks_gal=gal)


def _shown(db: Database, row: _PeaksRow) -> Preliminary:
    peaks, station = _peaks(row), renames(db).get(row.station, row.station)
    peaks = _calibrated(peaks, in_force(calibrated_spans(db), station, peaks.time))
    epoch = epoch_at(station_table(db), station, peaks.time)
    channels = (_HeaderPeak(v, *peaks.axes.get(k, (0, None))) for k, v in peaks.peaks_gal.items())
    ground = ground_horizontals(sensors_of(epoch)[0], channels)
    # The span is by the recorder's clock, so the true trigger is outside it if that clock is wrong.
    trigger = peaks.time if peaks.start <= peaks.time < peaks.end else peaks.start
    return Preliminary(
        station=station,
        recorder=row.recorder,
        time=iso(peaks.time),
        received=row.received,
        pga=max(peaks.peaks_gal.values(), default=None),
        ground_pga=max((peak.gal for peak in ground), default=None),
        peaks_gal=peaks.peaks_gal,
        synthetic=peaks.synthetic,
        duration_s=(peaks.end - trigger).total_seconds(),
    )
