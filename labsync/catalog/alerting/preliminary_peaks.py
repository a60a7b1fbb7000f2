"""What stations have said of records that are still on their way."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import exists, from_json, insert, rows, to_json, update
from fieldd.common.times import iso, now
from fieldd.documents import PreliminaryPeaks
from labsync.catalog.stations.station_table import renames, station_table
from labsync.rules.assignment import epoch_at
from labsync.rules.ground import alerting_peak, ground_horizontals
from labsync.rules.phase_arrivals import REACH

_SHOWN_FOR = timedelta(hours=24)
_TRIGGER_SHOWN_FOR = timedelta(hours=1)  # with no peaks by then, something else is wrong
_FRESH_FOR = timedelta(minutes=30)
_SLACK = timedelta(seconds=2)  # a status gives whole seconds
_LONGEST_RECORD = timedelta(hours=1)
_UNTOLD, _ALERTED, _DONE = range(3)


class Preliminary(Struct, frozen=True):
    station: str
    recorder: str
    time: str  # of the trigger
    received: str
    pga: float | None  # of any channel; None while the recorder is only known to have triggered
    ground_pga: float | None
    peaks_gal: dict[str, float]
    synthetic: bool


class ArrivedRecord(Struct, frozen=True):
    """The record that a preliminary alert was about."""

    id: str
    pga: float | None
    ground_pga: float | None
    attribute: str | None


class _Row(Struct, frozen=True):
    station: str
    recorder: str
    start: str
    received: str
    body: str
    told: int


class _Peak(Struct, frozen=True):
    gal: float
    sensor: int
    component: str | None


class _Span(ArrivedRecord, frozen=True):
    recorded_start: datetime
    duration_s: float | None


def add(db: Database, station: str, received: datetime, words: Iterable[PreliminaryPeaks]) -> None:
    """A word that was held up, as by a dead link, is history and alerts nobody."""
    for word in words:
        if abs(received - word.time) > _SHOWN_FOR or abs(word.start - word.time).days > 36500:
            continue
        is_fresh = max(abs(received - word.time), now() - received) <= _FRESH_FOR
        row = {"station": station, "recorder": word.recorder, "start": iso(word.start)}
        row |= {"received": iso(received), "body": to_json(word)}
        told = _UNTOLD if is_fresh and word.peaks_gal else _DONE
        insert(db, "first_words", row | {"has_peaks": bool(word.peaks_gal), "told": told}, "IGNORE")


def awaited(
    db: Database, station: str | None = None, near: datetime | None = None
) -> list[Preliminary]:
    """Those that nothing better has replaced, newest first. `near` is an earthquake's time."""
    sql = """
        SELECT * FROM first_words WHERE received > ?1 AND (
            ?2 IS NULL OR 86400 * abs(julianday(json_extract(body, '$.time')) - julianday(?2)) <= ?3
        ) ORDER BY received DESC, start DESC
    """
    found = rows(db, _Row, sql, [iso(now() - _SHOWN_FOR), iso(near), REACH.total_seconds()])
    recent = [(row, _word(row)) for row in found]

    def is_replaced(row: _Row, word: PreliminaryPeaks) -> bool:
        if not word.peaks_gal and (
            row.received < iso(now() - _TRIGGER_SHOWN_FOR)
            or any(
                fuller.peaks_gal and fuller.start - _SLACK <= word.start <= fuller.end + _SLACK
                for other, fuller in recent
                if (other.station, other.recorder) == (row.station, row.recorder)
            )
        ):
            return True
        return _record_of(db, row) is not None

    shown = [_shown(db, row) for row, word in recent if not is_replaced(row, word)]
    return [each for each in shown if station in (None, each.station)]


def has_news(db: Database) -> bool:
    sql = "SELECT 1 FROM first_words WHERE told = ?"
    return exists(db, sql, [_UNTOLD]) or any(_record_of(db, row) for row in _with(db, _ALERTED))


def take_news(db: Database, least_gal: float) -> list[tuple[Preliminary, ArrivedRecord | None]]:
    """Each strong one once as it comes, and once more with its record. Queue the notices in the
    same transaction.
    """
    news: list[tuple[Preliminary, ArrivedRecord | None]] = []
    for row in [*_with(db, _ALERTED), *_with(db, _UNTOLD)]:
        shown, record = _shown(db, row), _record_of(db, row)
        if row.told == _ALERTED and not record:
            continue
        is_alert = row.told == _UNTOLD and not record and alerting_peak(shown) >= least_gal
        if is_alert or row.told == _ALERTED:
            news.append((shown, record))
        key = {"station": row.station, "recorder": row.recorder, "start": row.start}
        update(
            db, "first_words", key | {"has_peaks": True}, {"told": _ALERTED if is_alert else _DONE}
        )
    return news


def mark_told(db: Database) -> None:
    db.execute("UPDATE first_words SET told = ? WHERE told = ?", [_DONE, _UNTOLD])


def _with(db: Database, told: int) -> list[_Row]:
    sql = "SELECT * FROM first_words WHERE told = ? AND (told = 0 OR received > ?)"
    return rows(db, _Row, sql, [told, iso(now() - _SHOWN_FOR)])


def _record_of(db: Database, row: _Row) -> ArrivedRecord | None:
    """By the recorder's clock, which no correction moves. A header names its record's start; a
    trigger only falls within it.
    """
    word = _word(row)
    sql = """
        SELECT * FROM records WHERE recorded_start BETWEEN ? AND ? AND status = 'processed'
        AND id IN (SELECT record FROM claims JOIN files USING (sha256) WHERE station = ?)
    """
    earliest = word.start - (_SLACK if word.peaks_gal else _LONGEST_RECORD)
    for record in rows(db, _Span, sql, [iso(earliest), iso(word.start + _SLACK), row.station]):
        if word.start <= record.recorded_start + timedelta(seconds=record.duration_s or 0) + _SLACK:
            return record
    return None


def _word(row: _Row) -> PreliminaryPeaks:
    return from_json(row.body, PreliminaryPeaks)


def _shown(db: Database, row: _Row) -> Preliminary:
    word, station = _word(row), renames(db).get(row.station, row.station)
    epoch = epoch_at(station_table(db), station, word.time)
    peaks = (_Peak(gal, *word.axes.get(name, (0, None))) for name, gal in word.peaks_gal.items())
    ground = ground_horizontals(epoch.sensors if epoch else (), peaks)
    return Preliminary(
        station=station,
        recorder=row.recorder,
        time=iso(word.time),
        received=row.received,
        pga=max(word.peaks_gal.values(), default=None),
        ground_pga=max((peak.gal for peak in ground), default=None),
        peaks_gal=word.peaks_gal,
        synthetic=word.synthetic,
    )
