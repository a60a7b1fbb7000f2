"""A time reference that a person gives: a radio signal, another clock, or two times on the form."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from msgspec import Struct
from sqlite_utils import Database

from fieldd.checks import clock
from fieldd.checks.clock import NONE, Reference
from fieldd.common.language import Phrase, tr
from fieldd.common.times import now
from fieldd.documents import ClockCheck
from fieldd.finding import Finding, FindingKind
from fieldd.forms.form import REFERENCES, Field
from fieldd.forms.outcome import full_time
from fieldd.inspection.timekeeping import MANUAL_UNCERTAINTY_S, manual_reference
from fieldd.store.ledger import recall, remember
from fieldd.visit.prompts import Asker, GoBack

TYPED_UNCERTAINTY_S = MANUAL_UNCERTAINTY_S["hand"]

_ZONE_SLACK_S = 600  # chosen: this near to whole hours, a difference is a time-zone mistake
_DAY_AND_ZONE_H = 24 + 14  # a wrong day, and the farthest time zone
_FAR_SLACK_S = 60  # chosen: the narrower margin for a difference of days
_HALF_A_MINUTE_S = 30  # a mistyped minute is at least this far out
_HOLDS_S = 3600  # chosen: for this long the computer's clock can carry a marked instant
_DRIFT = 50e-6  # assumed of a computer's crystal clock
_KINDS = {"radio": REFERENCES["radio"], "hand": REFERENCES["hand"], "no": Phrase("none")}

ZONE_SLIP = FindingKind(
    "visit.zone_slip",
    "warning",
    "The recorder's clock and the typed reference differ by {hours:+d} whole hour(s). That is "
    "taken for a time-zone slip or a wrong date, and is left out of the offset. References are in "
    "UTC.",
)


class _Marked(Struct, frozen=True):
    reference: Reference
    time: float
    monotonic: float


def ask_reference(
    db: Database, asker: Asker, kind: str | None = None, usual: str | None = None
) -> Reference:
    """Let the technician mark a known instant. NONE if they have no reference either."""
    if kind is None and asker.on_screen:
        last = recall(db, "reference", _Marked)
        kind = last.reference.name if last else usual if usual in MANUAL_UNCERTAINTY_S else None
    while True:
        with suppress(GoBack):
            kind = kind or asker.field(Field("", Phrase("Your time reference"), choices=_KINDS))
            if kind not in MANUAL_UNCERTAINTY_S or not (instant := _ask_instant(asker, kind)):
                return NONE
            asker.line(f"  {tr('Press Enter exactly at')} {instant:%Y-%m-%d %H:%M:%S} UTC")
            reference = manual_reference(kind, instant)
            if asker.on_screen and not _is_meant(reference, asker):
                continue
            remember(db, "reference", _Marked(reference, time.time(), time.monotonic()))
            return reference
        kind = None


def _is_meant(reference: Reference, asker: Asker) -> bool:
    """Ask whether a doubtful mark was typed right, as a wrong minute would move every record."""
    seconds = reference.computer_error_s - 3600 * whole_hours(reference.computer_error_s)
    question = Phrase(
        "By that mark this computer's clock is off by {seconds:+.0f} s. Was the time typed right?",
        seconds=seconds,
    )
    return abs(seconds) < _HALF_A_MINUTE_S or asker.confirm(question, "no")


def _ask_instant(asker: Asker, kind: str) -> datetime | None:
    words = Phrase(
        "A coming UTC time, such as {example} ({reference})",
        example=f"{now() + timedelta(minutes=2):%Y-%m-%d %H:%M}:00",
        reference=REFERENCES[kind],
    )
    text = asker.field(Field("", words, "time"))
    return full_time(text, now()) if text else None


def recently_marked(db: Database) -> Reference:
    """Return the reference marked recently, unless the computer's clock has jumped or slept."""
    if not (marked := recall(db, "reference", _Marked)):
        return NONE
    age, known = time.monotonic() - marked.monotonic, marked.reference
    if not 0 <= age < _HOLDS_S or abs(time.time() - marked.time - age) > 0.1:
        return NONE
    return replace(known, uncertainty_s=known.uncertainty_s + age * _DRIFT)


def forget_reference(db: Database) -> None:
    remember(db, "reference", None)


def whole_hours(seconds: float) -> int:
    """Return the hours of a difference that a time zone or wrong date explains, or else 0."""
    hours = round(seconds / 3600)
    return hours if abs(seconds - 3600 * hours) <= _ZONE_SLACK_S else 0


def slipped_hours(check: ClockCheck, day: datetime | None = None) -> int:
    """Return the whole hours by which a typed reference seems mistaken, or else 0.

    A clock that has lost its date is near some whole hour one time in three. So where the typed
    date agrees with the visit's `day`, a difference of days must be closer to count as a mistake.
    """
    hours = whole_hours(check.offset_s)
    if check.reference not in MANUAL_UNCERTAINTY_S or clock.rollovers(check):
        return 0
    is_lost = abs(hours) > _DAY_AND_ZONE_H and abs(check.time - (day or now())) < timedelta(days=1)
    return 0 if is_lost and abs(check.offset_s - 3600 * hours) > _FAR_SLACK_S else hours


def may_set_by(check: ClockCheck, reference: Reference) -> bool:
    """Return whether the recorder's clock may be set from this reference.

    It may not if a typed time is whole hours out: against the recorder or, if the recorder is far
    wrong, against this computer.
    """
    if reference.name not in MANUAL_UNCERTAINTY_S:
        return True
    is_far = abs(check.offset_s) > _ZONE_SLACK_S
    return not (slipped_hours(check) or (is_far and whole_hours(reference.computer_error_s)))


def without_slip(
    check: ClockCheck, limit_s: float, day: datetime | None = None
) -> tuple[ClockCheck, list[Finding]]:
    """Return the check without any whole hours of typing mistake, and a finding for them.

    Whole hours would move every record by as much, so a typed reference never gives them.
    """
    hours = slipped_hours(check, day)
    if not hours:
        return check, []
    true_time, offset = check.time + timedelta(hours=hours), check.offset_s - 3600 * hours
    corrected = clock.make_check(
        check.recorder, true_time, offset, check.uncertainty_s, check.reference, limit_s
    )
    return corrected, [ZONE_SLIP(hours=hours)]


def shifted(reference: Reference, hours: int) -> Reference:
    return replace(reference, computer_error_s=reference.computer_error_s - 3600 * hours)


def typed_check(
    recorder: str, answers: Mapping[str, str], near: datetime, limit_s: float
) -> ClockCheck | None:
    """Return the clock check that the form's two times make, for a visit with no measurement."""
    reference, shown = (answers.get(key) for key in ("reference_time", "recorder_time"))
    if not (reference and shown):
        return None
    true_time = full_time(reference, near)
    offset = (full_time(shown, true_time) - true_time).total_seconds()
    kind = "radio" if answers.get("clock_reference") == "radio" else "hand"
    return clock.make_check(recorder, true_time, offset, TYPED_UNCERTAINTY_S, kind, limit_s)
