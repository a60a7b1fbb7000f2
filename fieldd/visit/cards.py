"""Comparing the cards that the technician declares with those that the recorder reports."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from sqlite_utils import Database

from fieldd.finding import Finding, FindingKind
from fieldd.forms.form import SLOTS, swapped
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
        old, new = (answers.get(f"card{slot}_{key}", "") for key in ("serial", "new"))
        is_swapped, reported = slot in swapped(answers), leaving.slots.get(slot, "")
        declared = new if is_swapped else old
        if is_swapped and old and _same(old, reported):
            yield NOT_SWAPPED(slot=slot, serial=reported)
        elif declared and not _same(declared, reported):
            yield OTHER_CARD(slot=slot, declared=declared, reported=reported or "—")


def _same(one: str, other: str) -> bool:
    return one.lstrip("0").casefold() == other.lstrip("0").casefold()


def note_cards(db: Database, recorder: str, answers: Mapping[str, str], leaving: Leaving) -> None:
    """Update the card log from the form, unless the recorder reports its own cards."""
    for slot in () if leaving.slots else SLOTS:
        old, use, new = (answers.get(f"card{slot}_{key}") for key in ("serial", "use", "new"))
        is_swapped = slot in swapped(answers) and not leaving.still_listed
        if old and (card := cards.place_card(db, recorder, slot, old)) and use:
            cards.revise(db, card, fill_percent=float(use))
        if is_swapped:
            taken_out = cards.installed_cards(db, recorder).get(slot)
            new_card = cards.place_card(db, recorder, slot, new or None)
            if taken_out and slot == 1:  # where events are logged when the recorder names no slot
                cards.move_events(db, taken_out.id, new_card, leaving.fetched)
