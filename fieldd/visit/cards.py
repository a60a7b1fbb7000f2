"""Comparing the cards that the technician declares with those that the recorder reports."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from sqlite_utils import Database

from fieldd.common.times import iso
from fieldd.documents import ClockCheck
from fieldd.finding import Finding, FindingKind
from fieldd.forms.form import SLOTS, new_card, number_in, swapped
from fieldd.store import cards

NOT_SWAPPED = FindingKind(
    "visit.card_not_swapped",
    "warning",
    "Card {slot} is declared swapped, and the recorder still reports card {serial} there.",
)
STILL_LISTED = FindingKind(
    "visit.events_still_listed",
    "warning",
    "The card is declared swapped, and the recorder still lists all {count} event(s) of the old "
    "one.",
)
OTHER_CARD = FindingKind(
    "visit.other_card",
    "warning",
    "Slot {slot} is declared to hold card {declared}, and the recorder reports {reported}.",
)


@dataclass
class Leaving:
    """What the recorder reported on leaving."""

    slots: dict[int, str] = field(default_factory=dict)  # empty if it reports no numbers
    still_listed: int = 0  # the events found on arrival, if all of them are still there
    fetched: list[str] = field(default_factory=list)


def contradictions(answers: Mapping[str, str], leaving: Leaving) -> Iterator[Finding]:
    if not leaving.slots:
        if swapped(answers) and leaving.still_listed:
            yield STILL_LISTED(count=leaving.still_listed)
        return
    for slot in SLOTS:
        old, new = answers.get(f"card{slot}_serial", ""), new_card(answers, slot)
        is_swapped, reported = slot in swapped(answers), leaving.slots.get(slot, "")
        declared = new if is_swapped else old
        if is_swapped and old and _same(old, reported):
            yield NOT_SWAPPED(slot=slot, serial=reported)
        elif declared and not _same(declared, reported):
            yield OTHER_CARD(slot=slot, declared=declared, reported=reported or "—")


def _same(one: str, other: str) -> bool:
    return one.lstrip("0").casefold() == other.lstrip("0").casefold()


def is_swapped(answers: Mapping[str, str], leaving: Leaving, slot: int) -> bool:
    """Return whether a slot is declared swapped, and the recorder does not deny it."""
    old = answers.get(f"card{slot}_serial")
    is_still_there = old and _same(old, leaving.slots.get(slot, ""))
    return slot in swapped(answers) and not (
        is_still_there if leaving.slots else leaving.still_listed
    )


def note_cards(
    db: Database, recorder: str, answers: Mapping[str, str], leaving: Leaving, time: datetime
) -> None:
    """Update the card log from the form, unless the recorder reports its own cards."""
    for slot in () if leaving.slots else SLOTS:
        old, use = (answers.get(f"card{slot}_{key}") for key in ("serial", "use"))
        if old and (card := cards.place_card(db, recorder, slot, old)) and use:
            cards.revise(db, card, fill_percent=float(use))
        if is_swapped(answers, leaving, slot):
            taken_out = cards.installed_cards(db, recorder).get(slot)
            put_in = cards.place_card(db, recorder, slot, new_card(answers, slot) or None, time)
            if taken_out and slot == 1:  # where events are logged when the recorder names no slot
                cards.move_events(db, taken_out.id, put_in, leaving.fetched)


def note_paper_cards(
    db: Database,
    recorder: str,
    answers: Mapping[str, str],
    time: datetime,
    check: ClockCheck | None,
    is_latest: bool,
) -> None:
    """Date the cards' stays by a paper form.

    Its cards may have been imported already. Only the latest form says which are in place now.
    """
    for slot in SLOTS:
        old, is_out = answers.get(f"card{slot}_serial"), slot in swapped(answers)
        present = cards.installed_cards(db, recorder).get(slot) if is_latest else None
        stay = cards.stay_around(db, recorder, old, time) if old else present
        if present and present != stay:  # taken out at some time before this visit
            cards.revise(db, present.id, collected=iso(time))
        facts: dict[str, object] = {"slot": slot}
        if (use := number_in(answers, f"card{slot}_use")) is not None and (is_latest or is_out):
            facts["fill_percent"] = use
        if is_out:
            facts["collected"] = iso(time)
            facts |= {"clock_offset_s": check.offset_s} if check else {}
        if stay and (is_latest or is_out):
            cards.revise(db, stay.id, **facts)
        elif old and (is_latest or is_out):
            cards.begin_stay(db, recorder, old, **facts)
        if is_out and (new := new_card(answers, slot)):
            if later := cards.stay_around(db, recorder, new, time):
                cards.revise(db, later.id, slot=slot, installed=iso(time))
            elif is_latest:
                cards.begin_stay(db, recorder, new, slot=slot, installed=iso(time))
