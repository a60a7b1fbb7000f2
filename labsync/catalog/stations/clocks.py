"""Every clock check that any computer has made, and the corrections that follow from them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.clock import is_step
from fieldd.checks.recognition import plain_serial
from fieldd.common.database import bodies, column, insert, rows, to_json, value
from fieldd.common.times import iso
from fieldd.documents import CardLog, ClockCheck, StatusReport, TimeCorrection
from labsync.catalog.files import FileRow, StationEvidenceRow, station_evidence_of
from labsync.catalog.stations.station_table import names_of, renames, station_table
from labsync.jobs.results import Summary
from labsync.rules import timing
from labsync.rules.assignment import Identity, homes_of_recorder, is_another_recorder
from labsync.rules.timing import TYPED, Clock

_DAY_S = 86400
_DRIFT_SPANS_S = (_DAY_S, 30 * _DAY_S)  # chosen: a day shows a fast drift, and a month a slow one
_TYPED_UNCERTAINTY_S = 1.0  # assumed: a person reads two clocks to the second
_AMONG = "IN (SELECT value FROM json_each(?))"


class Dated(NamedTuple):
    """What a file says of its start and its recorder."""

    start: datetime
    format: str
    identity: Identity


def take_status_report(db: Database, station: str, report: StatusReport) -> set[str]:
    """Store a status report's checks and corrections. Return the records whose time may change."""
    serials = {r.recorder: r.status.serial for r in report.readings}  # for older stations' checks
    changed: dict[int, list[ClockCheck]] = {}
    for check in (check for check in report.clock_checks if check.reference != "none"):
        serial = plain_serial(check.serial or serials.get(check.recorder))
        clock = _clock(db, station, report.computer, check.recorder, serial)
        _add(db, clock, check, "")
        changed.setdefault(clock, []).append(check)
    affected: set[str] = set()
    for correction in report.corrections:
        row = {"sha256": correction.sha256, "station": station, "body": to_json(correction)}
        insert(db, "corrections", row, "IGNORE")
        sql = "SELECT record FROM files WHERE sha256 = ?"
        affected.update(column(db, str, sql, [correction.sha256]))
    return affected.union(*(_records_retimed(db, *item) for item in changed.items()))


def take_card(db: Database, station: str, card: CardLog) -> set[str]:
    """Store the offset typed with a card as a check. Return the records whose time may change."""
    if card.collected is None:
        return set()
    typed = "SELECT id FROM clocks WHERE station = ? AND computer = ?"
    sql = f"FROM clock_checks WHERE clock IN ({typed}) AND card = ?"
    changed = db.execute(f"SELECT clock, shown {sql}", [station, TYPED, card.id]).fetchall()
    db.execute(f"DELETE {sql}", [station, TYPED, card.id])
    if card.clock_offset_s is not None and abs(card.clock_offset_s) < 3e9:
        clock = _clock(db, station, TYPED, card.recorder, plain_serial(card.made_by))
        offset, doubt = card.clock_offset_s, _TYPED_UNCERTAINTY_S
        check = ClockCheck(card.collected, card.recorder, offset, doubt, "hand", "ok")
        changed.append((clock, _add(db, clock, check, card.id)))
    return {record for clock, at in changed for record in _records_near(db, clock, at, at)}


def corrections_for(
    db: Database, station: str, summary: Summary | Dated, files: Sequence[FileRow]
) -> Iterator[TimeCorrection]:
    """Yield the corrections that a record's senders made, and the one that all checks give."""
    first = [file for file in files if file.start == files[0].start]
    evidence = [each for file in first for each in station_evidence_of(db, file.sha256)]
    if summary.start is None or files[0].read_options.start:
        return
    sql = "SELECT body FROM corrections JOIN claims USING (sha256, station) WHERE sha256 = ?"
    for file in first:
        yield from bodies(db, TimeCorrection, sql, [file.sha256])
    if not evidence and summary.format not in ("evt", "smac"):
        return  # whoever converted it may have corrected it
    checks = _checks_of(db, station, summary.identity, evidence, summary.start)
    if elsewhere := {each.station for each in evidence} - {station}:
        checks = _typed_with_its_card(db, elsewhere, first[0].sha256) | checks
    arrived = min(datetime.fromisoformat(file.received) for file in first)
    if found := timing.measured_correction(summary.start, checks, arrived):
        yield found


def _typed_with_its_card(
    db: Database, stations: Iterable[str], sha256: str
) -> dict[Clock, set[ClockCheck]]:
    """Return the checks typed with the card that held a file.

    An older station does not say whose card it was, but its log lists the file.
    """
    typed = f"SELECT * FROM clocks WHERE station {_AMONG} AND computer = ?"
    sql = """
        SELECT c.body FROM clock_checks c
        JOIN documents d ON d.station = ? AND kind = 'card' AND d.id = c.card
        WHERE clock = ? AND instr(d.body, ?)
    """
    return {
        clock: found
        for clock in rows(db, Clock, typed, [to_json(sorted(stations)), TYPED])
        if (found := set(bodies(db, ClockCheck, sql, [clock.station, clock.id, sha256])))
    }


def set_back_over(db: Database, station: str, file: Dated, sha256: str) -> float:
    """Return the seconds of any setting by which the recorder's clock showed this start twice."""
    checks = _checks_of(db, station, file.identity, station_evidence_of(db, sha256), file.start)
    return timing.set_back_over(file.start, checks)


def _checks_of(
    db: Database,
    station: str,
    identity: Identity,
    evidence: Sequence[StationEvidenceRow],
    shown: datetime,
) -> dict[Clock, set[ClockCheck]]:
    retired = renames(db)
    serials = {plain_serial(identity.serial or identity.key)}
    if identity.key is not None:  # the number that an SMAC-MD tells need not be its key
        serials |= {each.serial for each in evidence}
    homes = homes_of_recorder(station_table(db), replace(identity, time=None))
    # A sender that called the station by another name still checked this recorder's clock.
    senders = {retired.get(each.station, each.station) for each in evidence}
    sql = f"SELECT * FROM clocks WHERE station {_AMONG}"
    known = [
        replace(clock, station=retired.get(clock.station, clock.station))
        for clock in rows(db, Clock, sql, [names_of(db, station, *homes, *senders)])
    ]
    if is_another_recorder(station_table(db), station, identity):
        known = [clock for clock in known if clock.serial]  # the rest are the listed recorder's
    names = {each.recorder for each in evidence}
    ours = timing.clocks_of(known, [station], serials - {""}, names, {*homes, *senders})
    return {clock: _checks_around(db, clock.id, shown.timestamp()) for clock in ours}


def _clock(db: Database, station: str, computer: str, recorder: str, serial: str) -> int:
    key = {"station": station, "computer": computer, "recorder": recorder, "serial": serial}
    insert(db, "clocks", key, "IGNORE")
    where = " AND ".join(f"{name} = :{name}" for name in key)
    return column(db, int, f"SELECT id FROM clocks WHERE {where}", key)[0]


def _add(db: Database, clock: int, check: ClockCheck, card: str) -> float:
    time = check.time.timestamp()
    row = {"clock": clock, "time": time, "card": card, "shown": time + check.offset_s}
    insert(db, "clock_checks", row | {"body": to_json(check)}, "IGNORE")
    return time + check.offset_s


def _checks_around(db: Database, clock: int, shown: float) -> set[ClockCheck]:
    """Return those of a clock's checks that can affect a record.

    They are its neighbours by the recorder's clock, and their neighbours by the true time, which
    show a step. Unless it can be interpolated, a few farther off are added, which show the drift.
    """
    near = set(_beside(db, clock, "shown", shown, 3))
    times = [check.time.timestamp() for check in near]
    if near and not _can_interpolate(db, clock, shown):
        closest = min(near, key=lambda c: (abs(c.time.timestamp() + c.offset_s - shown), c.time))
        at = closest.time.timestamp()
        times += [at + side * span for span in _DRIFT_SPANS_S for side in (-1, 1)]
    return near.union(*(_beside(db, clock, "time", time, 2) for time in times))


def _can_interpolate(db: Database, clock: int, shown: float) -> bool:
    """Return whether a clock ran steadily from its check before this time to its check after."""
    match list(_beside(db, clock, "shown", shown, 1)):
        case [before, after]:
            is_broken = before.segment != after.segment or after.after_setting
            return not (is_broken or is_step(before, after))
    return False


def _beside(db: Database, clock: int, by: str, at: float, most: int) -> Iterator[ClockCheck]:
    for test, order in (("<", "DESC"), (">=", "ASC")):
        sql = f"SELECT body FROM clock_checks WHERE clock = ? AND {by} {test} ? "
        yield from bodies(db, ClockCheck, f"{sql} ORDER BY {by} {order} LIMIT {most}", [clock, at])


def _widened(db: Database, clock: int, by: str, low: float, high: float) -> tuple[float, float]:
    """Return a span that is wider by four checks on each side, or endless if there are fewer."""
    sql = f"SELECT {by} FROM clock_checks WHERE clock = ? AND {by} {{}} ? ORDER BY {by} {{}} "
    before = value(db, float, sql.format("<", "DESC LIMIT 1 OFFSET 3"), [clock, low])
    after = value(db, float, sql.format(">", "ASC LIMIT 1 OFFSET 3"), [clock, high])
    return -math.inf if before is None else before, math.inf if after is None else after


def _records_retimed(db: Database, clock: int, added: Sequence[ClockCheck]) -> set[str]:
    """Return the records whose checks may have changed, now that these were added.

    It leaves out those that are interpolated between other checks. In a sequence a station has
    hundreds, and it sends a check with each new record.
    """
    times = [check.time.timestamp() for check in added]
    sql = "SELECT min(shown), max(shown) FROM clock_checks WHERE clock = ? AND time BETWEEN ? AND ?"
    span = db.execute(sql, [clock, *_widened(db, clock, "time", min(times), max(times))]).fetchone()
    first, last = _widened(db, clock, "shown", *span)
    return {
        record
        for record, starts in _records_near(db, clock, *span).items()
        if any(first <= at <= last or not _can_interpolate(db, clock, at) for at in starts)
    }


def _records_near(db: Database, clock: int, low: float, high: float) -> dict[str, set[float]]:
    """Return the records that checks in this span can affect, with the starts of their files."""
    margin = _DRIFT_SPANS_S[-1] + 2 * _DAY_S
    # With few checks on a side, any other computer's may be the other end of an interpolation.
    first, last = _widened(db, clock, "shown", low - margin, high + margin)
    [source] = rows(db, Clock, "SELECT * FROM clocks WHERE id = ?", [clock])
    station = renames(db).get(source.station, source.station)
    homes = [
        epoch.code
        for epoch in station_table(db)
        if source.serial and source.serial in (plain_serial(epoch.serial), plain_serial(epoch.key))
    ]
    names = names_of(db, station, *homes)
    sql = f"""
        SELECT id, recorded_start, files.start FROM records JOIN files ON files.record = id
        WHERE recorded_start BETWEEN ? AND ?
        AND (records.sender NOT NULL OR format IN ('evt', 'smac')) AND (
            station {_AMONG}
            OR id IN (SELECT record FROM claims JOIN files USING (sha256) WHERE station {_AMONG})
        )
    """
    found: dict[str, set[float]] = {}
    for record, *starts in db.execute(
        sql, [_text(first - margin), _text(last + margin), names, names]
    ):
        seconds = (datetime.fromisoformat(start).timestamp() for start in starts if start)
        found.setdefault(record, set()).update(seconds)
    return found


def _text(seconds: float) -> str:
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    return iso(epoch + timedelta(seconds=max(min(seconds, 2.5e11), -6e10)))  # years 68 to 9892
