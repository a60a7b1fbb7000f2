"""Noticing, from the serial number on the cable, that a station has another recorder."""

from collections.abc import Iterator, Mapping

from sqlite_utils import Database

from fieldd.checks import health
from fieldd.checks.recognition import plain_serial
from fieldd.documents import StationSummary, Visit
from fieldd.finding import Finding, FindingKind
from fieldd.forms.filling import lasting_answers
from fieldd.forms.outcome import new_recorder
from fieldd.store import alarms
from fieldd.store.ledger import recall, remember

OTHER_SERIAL = FindingKind(
    "visit.other_recorder",
    "warning",
    "The new recorder is declared to be number {declared}, and the one on the cable is {reported}.",
)
# The one-off alarms that another recorder explains.
EXPLAINED = (health.SERIAL_CHANGED.code, health.RESTARTED.code, health.RECORDING_ERRORS.code)


def former_serial(
    db: Database, recorder: str, serial: str, last: Visit | None, stop: StationSummary | None
) -> str:
    """Return the number of the recorder that the one found on arrival has replaced, or blank."""
    listed = [plate.number for plate in stop.recorders] if stop else []
    left = lasting_answers(last.answers)["site_counter"] if last else ""
    known = recall(db, f"{recorder}/former_serial", str) or left or next(iter(listed), "")
    numbers = plain_serial(known), plain_serial(serial)
    is_in_table = numbers[1] in listed and (numbers[0] not in listed or not last)
    is_as_left = numbers[1] == plain_serial(left)
    return "" if "" in numbers or numbers[0] == numbers[1] or is_in_table or is_as_left else known


def replacement(old: str, new: str) -> dict[str, str]:
    """Return the answers that say that one recorder replaced another."""
    return {"recorder_action": "replace", "recorder_old_serial": old, "recorder_serial": new}


def contradictions(answers: Mapping[str, str], reported: str) -> Iterator[Finding]:
    declared = new_recorder(answers)
    if declared and plain_serial(reported) not in ("", plain_serial(declared)):
        yield OTHER_SERIAL(declared=declared, reported=reported)


def settle(db: Database, recorder: str, answers: Mapping[str, str]) -> None:
    """Forget a change of serial number that a visit has dealt with."""
    remember(db, f"{recorder}/former_serial", None)
    if new_recorder(answers) is not None:
        alarms.clear_explained(db, recorder, EXPLAINED)
