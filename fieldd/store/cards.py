"""The log of IC cards: where each was installed, what it held, and whether the lab has it all."""

import secrets
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

import msgspec
from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import (
    column,
    insert,
    one_row,
    rows,
    transaction,
    update,
)
from fieldd.common.times import iso, now
from fieldd.documents import CardEvent, CardLog
from fieldd.status import Slot
from fieldd.store.clock_log import latest_check
from fieldd.store.delivered_files import lab_has_no_backup
from fieldd.store.ledger import next_revision, recall, remember, tell_lab

_SAME_VISIT = timedelta(days=1)


class Stay(Struct, frozen=True):
    """One period that a card spent in a recorder."""

    id: str
    serial: str
    slot: int | None
    collected: str | None
    imported: str | None
    fill_percent: float | None


def latest_stay(db: Database, serial: str, recorder: str | None = None) -> Stay | None:
    sql = "SELECT * FROM cards WHERE serial = ? AND recorder = coalesce(?, recorder)"
    return one_row(db, Stay, f"{sql} ORDER BY rowid DESC", [serial, recorder])


def installed_cards(db: Database, recorder: str) -> dict[int, Stay]:
    """Return the cards that are in a recorder, by slot."""
    in_place = "SELECT * FROM cards WHERE recorder = ? AND slot NOT NULL AND collected IS NULL"
    return {card.slot or 0: card for card in rows(db, Stay, in_place, [recorder])}


def begin_stay(db: Database, recorder: str, serial: str, **facts: Any) -> str:
    card = secrets.token_hex(8)
    insert(db, "cards", {"id": card, "recorder": recorder, "serial": serial})
    revise(db, card, **facts)
    return card


def revise(db: Database, card: str, **facts: Any) -> None:
    """Change a card's facts, and send its log to the lab again."""
    with transaction(db):
        [last] = column(db, int, "SELECT revision FROM cards WHERE id = ?", [card])
        update(db, "cards", {"id": card}, facts | {"revision": next_revision(last)})
        tell_lab(db, card_log(db, card))


def place_card(
    db: Database, recorder: str, slot: int, serial: str | None, swapped_at: datetime | None = None
) -> str | None:
    """Note which card is in a slot now, and return its id. Any other card there was collected.

    A card that is found in a slot that had none has been there since an unknown date.
    """
    with transaction(db):
        present = installed_cards(db, recorder).get(slot)
        if present and present.serial == serial:
            return present.id
        time = iso(swapped_at or now())
        if present:
            check = latest_check(db, recorder)
            is_of_then = check and not (swapped_at and abs(check.time - swapped_at) > _SAME_VISIT)
            offset = check.offset_s if check and check.is_measured and is_of_then else None
            revise(db, present.id, collected=time, clock_offset_s=offset)
        installed = time if present or swapped_at else None
        return begin_stay(db, recorder, serial, slot=slot, installed=installed) if serial else None


def stay_around(db: Database, recorder: str, serial: str, time: datetime) -> Stay | None:
    """Return the stay that a card may have been in at a past time: the first to end after it."""
    sql = """
        SELECT * FROM cards WHERE recorder = ?1 AND serial = ?2
        AND coalesce(installed, '') <= ?3 AND coalesce(collected, '~') >= ?3
        ORDER BY coalesce(collected, '~')
    """
    return one_row(db, Stay, sql, [recorder, serial, iso(time)])


def follow_slots(db: Database, recorder: str, slots: Iterable[Slot]) -> None:
    """Keep the log in step with what the recorder reports."""
    reported = {slot.number: slot for slot in slots}
    for number in installed_cards(db, recorder).keys() - reported.keys():
        place_card(db, recorder, number, None)
    for slot in reported.values():
        place_card(db, recorder, slot.number, slot.serial)
        card = installed_cards(db, recorder)[slot.number]
        if card.fill_percent != slot.fill_percent:
            revise(db, card.id, fill_percent=slot.fill_percent)


def add_events(db: Database, card: str, hashes: Iterable[str]) -> None:
    with transaction(db):
        added = [insert(db, "card_events", {"card": card, "sha256": h}, "IGNORE") for h in hashes]
        if any(added):
            revise(db, card)


def move_events(db: Database, old: str, new: str | None, hashes: Sequence[str]) -> None:
    """Move events to another card's log, as when they were fetched before a swap was logged."""
    if hashes:
        sql = "DELETE FROM card_events WHERE card = ? AND sha256 = ?"
        db.conn.executemany(sql, [(old, sha256) for sha256 in hashes])
        revise(db, old)
    if new:
        add_events(db, new, hashes)


def card_log(db: Database, card: str) -> CardLog:
    [log] = rows(db, CardLog, "SELECT * FROM cards WHERE id = ?", [card])
    events = rows(
        db,
        CardEvent,
        """
        SELECT number, events.start AS time, duration_s, name AS file, attribute, sha256,
               receipted NOT NULL AS received,
               receipted NOT NULL AND word IS 'safe' AND NOT ? AS backed_up
        FROM card_events JOIN events USING (sha256) JOIN files USING (sha256)
        LEFT JOIN words USING (sha256)
        WHERE card = ? ORDER BY number, events.start
        """,
        [lab_has_no_backup(db), card],
    )
    made_by = recall(db, f"card/{card}/made_by", str) or ""
    return msgspec.structs.replace(log, events=tuple(events), made_by=made_by).with_possible_dates()


def note_maker(db: Database, card: str, made_by: str) -> None:
    if made_by:
        remember(db, f"card/{card}/made_by", made_by)


def all_logs(db: Database) -> list[CardLog]:
    return [card_log(db, card) for card in column(db, str, "SELECT id FROM cards ORDER BY rowid")]
