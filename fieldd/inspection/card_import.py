"""Importing an IC card, and judging whether it may be erased."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.times import iso, now, short_time
from fieldd.config import RecorderConfig, Station
from fieldd.files.card import Item, Verdict, hashes_of, items_on, judge, read_card
from fieldd.finding import Unreadable
from fieldd.formats import read_record
from fieldd.formats.preview import strength, whole_preview
from fieldd.inspection.collect import spool_event
from fieldd.instruments.folder import entry_for
from fieldd.store import cards, clock_log
from fieldd.store.spool import Spool
from fieldd.uplink.confirmation import fresh_confirmations


@dataclass(frozen=True)
class ImportedCard:
    card: str
    found: int
    new: int
    left: list[Item]


def import_card(
    spool: Spool,
    station: Station,
    recorder: RecorderConfig,
    path: Path,
    serial: str,
    facts: dict[str, Any],
    everything: bool = False,
) -> ImportedCard:
    """Copy a card's records into the spool, and update its log.

    `facts` are what the technician knows of the card: slot, dates, clock offset.

    Records and their remains are taken; with `everything`, any other file too.
    """
    db, events, left = spool.db, [], []
    for file, part, item in read_card(path):
        if part.is_evidence or (everything and part.data and item.matters):
            events.append((entry_for(file, part), part.data))
        else:
            left.append(item)
    if not events:
        nothing = tr(
            "{path} holds no EVT or SMAC-MD record. Is it the card, and is it mounted?", path=path
        )
        raise Problem("\n  ".join([nothing, *map(str, left)]))
    events.sort(key=lambda event: _strength(event[1]), reverse=True)  # in case the disk fills
    spooled = [spool_event(spool, station, recorder, *event, serial) for event in events]
    hashes = {sha256 for sha256, _ in spooled}
    # Each station numbers its own cards, and a laptop meets many.
    stay = cards.latest_stay(db, serial, recorder.name if station.is_laptop else None)
    if stay and stay.imported:
        logged = {event.sha256 for event in cards.card_log(db, stay.id).events}
        stay = stay if logged & hashes else None  # it was erased, and used again
    card = stay.id if stay else cards.begin_stay(db, recorder.name, serial)
    if path.is_file():
        used = sum(len(data) for entry, data in events if entry.size != path.stat().st_size)
        facts = {"fill_percent": round(100 * used / path.stat().st_size, 1) or None} | facts
    if not (stay and (stay.collected or stay.slot)):
        facts = {"collected": iso(now())} | facts
    cards.note_maker(db, card, _maker(data for _, data in events))
    cards.add_events(db, card, hashes)
    cards.revise(db, card, **facts, imported=iso(now()))
    clock_log.update_corrections(db, recorder.name)
    return ImportedCard(card, len(hashes), sum(is_new for _, is_new in spooled), left)


def _strength(data: bytes) -> float:
    return strength(header.peak_gal if (header := whole_preview(data)) else None)


def _maker(files: Iterable[bytes]) -> str:
    """Return the serial number or key of the recorder that made all the files, or else blank.

    The clock offset typed with a card belongs to that recorder.
    """
    makers = set()
    for data in files:
        with suppress(Unreadable):
            record = read_record(data)
            makers.add(str(record.serial or record.header.get("key") or ""))
    return makers.pop() if len(makers) == 1 else ""


def judge_card(station: Station, spool: Spool, card: str) -> Verdict:
    """Judge whether the card at a path may be erased. A serial number only shows its log."""
    if not os.path.lexists(card):
        return Verdict(reasons=[*_reasons_in_log(spool, card)])
    items = items_on(Path(card))
    confirmations = fresh_confirmations(station, spool, hashes_of(items), attended=True)
    verdict = judge(items, confirmations.on)
    verdict.notes += [finding.text for finding in confirmations.findings]
    if confirmations.oldest:
        verdict.notes.append(
            tr(
                "This is based on the lab's confirmation of {time} UTC or later.",
                time=short_time(confirmations.oldest),
            )
        )
    return verdict


def _reasons_in_log(spool: Spool, serial: str) -> list[str]:
    stay = cards.latest_stay(spool.db, serial)
    logged = cards.card_log(spool.db, stay.id).events if stay else ()
    no_receipt = tr("the lab has not receipted it.")
    return [
        tr(
            "No card is at that path, and a serial number alone is never enough: the card may have "
            "gained records since it was read. Give the path of the card, or of a new image of it."
        ),
        *(f"{event.file}: {no_receipt}" for event in logged if not event.received),
    ]
