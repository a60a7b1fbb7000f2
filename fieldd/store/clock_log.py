"""The history of clock checks, and the time corrections that follow from it."""

import math
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks import clock
from fieldd.common.database import (
    bodies,
    column,
    from_json,
    insert,
    rows,
    to_json,
    transaction,
    update,
)
from fieldd.common.times import iso
from fieldd.documents import ClockCheck, TimeCorrection
from fieldd.status import Status
from fieldd.store import alarms
from fieldd.store.ledger import next_revision, recall, remember, tell_lab

# An old record's correction improves only while the drift is being measured. The time is chosen.
_SETTLES_AFTER = timedelta(days=2)
_OUT_OF_ORDER = "clock/out_of_order"


class _Unsettled(Struct, frozen=True):
    sha256: str
    recorder: str
    start: str | None
    gps_locked: bool
    fetched: datetime
    fetched_on_time: bool
    correction: str | None


def latest_check(db: Database, recorder: str) -> ClockCheck | None:
    """Return the last clock check, with or without a reference."""
    return recall(db, f"{recorder}/clock", ClockCheck)


def last_measured(db: Database, recorder: str) -> ClockCheck | None:
    return _ends_of_last_segment(db, recorder)[1]


def note_setting(db: Database, recorder: str) -> None:
    """Note that the clock is about to be set, so the next check begins a segment after any kill."""
    remember(db, f"{recorder}/clock_was_set", True)


def awaits_check(db: Database, recorder: str) -> bool:
    """Return whether the clock has been set since it was last checked."""
    return bool(recall(db, f"{recorder}/clock_was_set", bool))


def add_check(
    db: Database, check: ClockCheck, limit_s: float = math.inf, is_dated: bool = False
) -> ClockCheck:
    """Store a clock check, update the alarms and corrections, and return the check as stored.

    The alarms of one that `is_dated` begin and end at its own time, and not now.
    """
    recorder = check.recorder
    status = recall(db, f"{recorder}/status", Status) or Status()
    check = replace(check, serial=check.serial or status.serial or "")
    with transaction(db):
        if check.reference != clock.NONE.name:
            was_set = awaits_check(db, recorder)
            check, steps = clock.continue_history(
                check, *_ends_of_last_segment(db, recorder), was_set
            )
            keep_check(db, check)
            remember(db, f"{recorder}/clock_was_set", False)
            if not is_dated:
                alarms.note_happenings(db, recorder, steps)
        if clock.rollovers(check) and clock.ROLLOVER.code not in alarms.open_codes(db, recorder):
            update(db, "events", {"recorder": recorder}, {"correction_settled": False})
        remember(db, f"{recorder}/clock", check)
        tell_lab(db, check)
        unknown = clock.unknown(check, limit_s)
        time = check.time if is_dated else None
        alarms.set_conditions(db, recorder, "clock", clock.conditions(check), unknown, time)
        update_corrections(db, recorder)
    return check


def add_dated_check(db: Database, check: ClockCheck) -> None:
    """Store a check from a paper form.

    One that is older than the latest says nothing of the clock now. It goes only to the lab, which
    puts checks in their order.
    """
    recorder, latest = check.recorder, latest_check(db, check.recorder)
    if all(check.time > each.time for each in (latest, last_measured(db, recorder)) if each):
        if check.assumed:
            note_setting(db, recorder)
        add_check(db, check, is_dated=True)
        return
    sql = """
        SELECT coalesce(max(iif(shown <= ?, segment, NULL)), min(segment), 0)
        FROM clock_checks WHERE recorder = ?
    """
    [segment] = column(db, int, sql, [iso(check.time), recorder])
    check = replace(check, segment=segment, after_setting=check.assumed)
    remember(db, _OUT_OF_ORDER, [*checks_out_of_order(db), check])
    tell_lab(db, check)
    if latest:  # the lab takes the last check in a status report for the latest
        tell_lab(db, latest)


def checks_out_of_order(db: Database) -> list[ClockCheck]:
    return recall(db, _OUT_OF_ORDER, list[ClockCheck]) or []


def keep_check(db: Database, check: ClockCheck) -> None:
    shown = iso(check.time + timedelta(seconds=check.offset_s))
    row = {"recorder": check.recorder, "segment": check.segment, "shown": shown}
    insert(db, "clock_checks", row | {"body": to_json(check)})


def update_corrections(db: Database, recorder: str) -> None:
    """Correct each event that a check can still improve, and tell the lab of any change."""
    unsettled = "SELECT * FROM events WHERE recorder = ? AND NOT correction_settled"
    with transaction(db):
        last = last_measured(db, recorder)
        for event in rows(db, _Unsettled, unsettled, [recorder]):
            old = from_json(event.correction, TimeCorrection) if event.correction else None
            new = _correction(db, event)
            settled = bool(new and new.basis == "interpolated") or not event.start
            settled |= bool(new and new.basis == "gps" and last and last.time > event.fetched)
            settled |= bool(last and last.time > event.fetched + _SETTLES_AFTER)
            changes: dict[str, object] = {"correction_settled": True} if settled else {}
            if new and (old is None or _differs(old, new)):
                new = replace(new, revision=next_revision(old.revision if old else 0))
                changes["correction"] = to_json(new)
                tell_lab(db, new)
            if changes:
                update(db, "events", {"sha256": event.sha256}, changes)


def _differs(old: TimeCorrection, new: TimeCorrection) -> bool:
    """Return whether a correction has changed enough to be sent to the lab again."""
    worth = max(0.01, new.uncertainty_s / 2)
    moved = max(abs(old.seconds - new.seconds), abs(old.uncertainty_s - new.uncertainty_s))
    return old.basis != new.basis or moved > worth


def _correction(db: Database, event: _Unsettled) -> TimeCorrection | None:
    measured = _measured(db, event)
    if event.gps_locked and not (measured and clock.outranks_gps(measured)):
        last = latest_check(db, event.recorder)
        # Once the receiver has rolled over, its lock proves nothing of an earlier date.
        shown = last and clock.rollovers(last) and last.time + timedelta(seconds=last.offset_s)
        is_suspect = shown and event.start and event.start < iso(shown)
        return None if is_suspect else clock.gps_correction(event.sha256)
    return measured


def _measured(db: Database, event: _Unsettled) -> TimeCorrection | None:
    if not event.start:
        return None
    # Of each segment: its two ends, and the checks on either side of the record.
    checks = bodies(
        db,
        ClockCheck,
        """
        SELECT body FROM clock_checks WHERE id IN (
            SELECT min(id) FROM clock_checks WHERE recorder = :recorder
                GROUP BY segment, shown > :start
            UNION SELECT max(id) FROM clock_checks WHERE recorder = :recorder
                GROUP BY segment, shown > :start
        ) ORDER BY id
        """,
        {"recorder": event.recorder, "start": event.start},
    )
    seen = event.fetched if event.fetched_on_time else None
    return clock.correction_for(event.sha256, datetime.fromisoformat(event.start), checks, seen)


def _ends_of_last_segment(
    db: Database, recorder: str
) -> tuple[ClockCheck | None, ClockCheck | None]:
    select = "SELECT body FROM clock_checks WHERE recorder = ?"
    last = bodies(db, ClockCheck, f"{select} ORDER BY segment DESC, shown DESC LIMIT 1", [recorder])
    if not last:
        return None, None
    sql = f"{select} AND segment = ? ORDER BY shown LIMIT 1"
    return bodies(db, ClockCheck, sql, [recorder, last[0].segment])[0], last[0]
