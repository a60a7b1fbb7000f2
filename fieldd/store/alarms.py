"""Alarms: each is raised once and cleared once, however often its finding comes."""

import logging
import secrets
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import (
    bodies,
    insert,
    to_json,
    transaction,
    update,
)
from fieldd.common.times import now
from fieldd.documents import Alarm, Checkup
from fieldd.finding import Finding
from fieldd.store.ledger import recall, remember, tell_lab

log = logging.getLogger(__name__)

COMPUTER = "computer"  # stands where a recorder's name would, in the computer's own alarms

_HAPPENING = "happening"  # the topic of one-off alarms, such as a restart
_NOTED_EVERY = timedelta(hours=1)  # chosen to spare the flash card
_HAPPENING_SHOWN = timedelta(hours=24)  # chosen so that a daily check sees the alarm


def open_alarms(db: Database, recorder: str | None = None, topic: str | None = None) -> list[Alarm]:
    return bodies(
        db,
        Alarm,
        "SELECT body FROM alarms WHERE is_open AND recorder = coalesce(?, recorder) "
        "AND topic = coalesce(?, topic) ORDER BY rowid",
        [recorder, topic],
    )


def open_codes(db: Database, recorder: str) -> set[str]:
    return {alarm.finding.code for alarm in open_alarms(db, recorder)}


def set_conditions(
    db: Database,
    recorder: str,
    topic: str,
    findings: Iterable[Finding],
    unknown: Collection[str] = (),
    time: datetime | None = None,
) -> None:
    """Make the open alarms of one topic match `findings`, raising and clearing as needed.

    Alarms of other topics stay open, and so do those whose codes are `unknown` to this reading.
    `time` is when the reading was made, if not now.
    """
    wrong = {finding.code: finding for finding in findings}
    with transaction(db):
        _note_checkup(db, Checkup(time or now(), recorder, topic, tuple(unknown)))
        for alarm in open_alarms(db, recorder, topic):
            present = wrong.pop(alarm.finding.code, None)
            if present and present != alarm.finding:
                body = to_json(replace(alarm, finding=present))
                update(db, "alarms", {"id": alarm.id}, {"body": body})
            elif not present and alarm.finding.code not in unknown:
                _clear(db, alarm, time)
        for finding in wrong.values():
            _raise(db, recorder, topic, finding, time)


def note_happenings(db: Database, recorder: str, findings: Iterable[Finding]) -> None:
    """Raise alarms for things that are over once seen, such as a restart. Each lasts a day."""
    by_code = {finding.code: finding for finding in findings}
    with transaction(db):
        _note_checkup(db, Checkup(now(), recorder, _HAPPENING))
        for alarm in open_alarms(db, recorder, _HAPPENING):
            if alarm.finding.code in by_code or abs(now() - alarm.raised) > _HAPPENING_SHOWN:
                _clear(db, alarm)
        for finding in by_code.values():
            _raise(db, recorder, _HAPPENING, finding)


def clear_explained(db: Database, recorder: str, codes: Collection[str]) -> None:
    """Clear the one-off alarms that a person has explained."""
    for alarm in open_alarms(db, recorder, _HAPPENING):
        if alarm.finding.code in codes:
            _clear(db, alarm)


def checkups(db: Database) -> list[Checkup]:
    return bodies(db, Checkup, "SELECT body FROM memory WHERE key GLOB 'checkup/*'")


def _note_checkup(db: Database, checkup: Checkup) -> None:
    """Store a checkup if it has changed or the last is old, which spares the flash card."""
    key = f"checkup/{checkup.recorder}/{checkup.topic}"
    last = recall(db, key, Checkup)
    if not last or last.unknown != checkup.unknown or abs(checkup.time - last.time) > _NOTED_EVERY:
        remember(db, key, checkup)


def _raise(
    db: Database, recorder: str, topic: str, finding: Finding, time: datetime | None = None
) -> None:
    alarm = Alarm(secrets.token_hex(8), recorder, finding, time or now(), topic=topic)
    row = {"id": alarm.id, "recorder": recorder, "code": finding.code, "topic": topic}
    insert(db, "alarms", row | {"is_open": True, "body": to_json(alarm)})
    tell_lab(db, alarm)
    log.warning("%s: %s [%s]", recorder, finding.text, finding.code)


def _clear(db: Database, alarm: Alarm, time: datetime | None = None) -> None:
    alarm = replace(alarm, cleared=time or now())
    update(db, "alarms", {"id": alarm.id}, {"is_open": False, "body": to_json(alarm)})
    tell_lab(db, alarm)
    log.info("%s: cleared [%s]", alarm.recorder, alarm.finding.code)
