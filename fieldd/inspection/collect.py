"""Bringing a recorder's events into the spool, and erasing them if that is allowed."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from fieldd import documents
from fieldd.common.database import transaction
from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, PhraseList
from fieldd.config import RecorderConfig, Station
from fieldd.finding import FindingKind
from fieldd.inspection.room import Room
from fieldd.inspection.timekeeping import computer_reference
from fieldd.instruments import DownloadFailed, Instrument
from fieldd.instruments.files import Files
from fieldd.status import Entry
from fieldd.store import alarms, cards, clock_log, listing
from fieldd.store.spool import Spool

log = logging.getLogger(__name__)

NOT_FETCHED = FindingKind(
    "download.failed",
    "error",
    "Some events could not be fetched, and stay on the recorder: {reasons}.",
)


@dataclass
class Observer:
    """Callbacks with which the caller follows a poll, and stops it between two events."""

    progress: Callable[[Entry, int], None] = field(default=lambda entry, size: None)
    fetched: Callable[[Entry], None] = field(default=lambda entry: None)
    should_stop: Callable[[], bool] = field(default=lambda: False)


def spool_event(
    spool: Spool,
    station: Station,
    recorder: RecorderConfig,
    entry: Entry,
    data: bytes,
    card: str | None = None,
    stationxml: str = "",
) -> tuple[str, bool]:
    """Store an event's file with its manifest. Return its SHA-256, and whether it is new."""
    check = clock_log.latest_check(spool.db, recorder.name)
    manifest = documents.Manifest(
        version=documents.VERSION,
        name=entry.name,
        fetched_at=station.code,
        recorder=recorder.name,
        card=card,
        stationxml=stationxml,
        smac_layout=getattr(station.profile(recorder), "layout", None),
        clock_checks=(check,) if check else (),
    )
    on_time = computer_reference(station.config).name == "computer"
    return spool.add_event(data, manifest, on_time, entry.number)


def fetch_events(
    spool: Spool,
    station: Station,
    recorder: RecorderConfig,
    source: Instrument,
    entries: list[Entry],
    observer: Observer,
    room: Room,
    failures: list[Problem],
) -> list[str]:
    """Fetch the entries in order, and return the hashes of the new ones."""
    db = spool.db
    new: list[str] = []
    came: dict[str | None, list[Entry]] = {}  # by the SHA-256 of what each gave
    for entry, known in listing.listed(db, recorder.name).items() if entries else ():
        came.setdefault(known, []).append(entry)
    for entry in entries:
        if observer.should_stop():
            return new
        try:
            if not room.make(spool, entry.size or 0):
                raise DownloadFailed(Phrase("{name}: the computer's disk is full", name=entry.name))
            data = source.fetch(entry, partial(observer.progress, entry))
        except DownloadFailed as error:
            failures.append(error)
            continue
        if data is None:
            continue
        card = cards.installed_cards(db, recorder.name).get(entry.slot or 1)
        serial = card.serial if card else None
        xml = source.stationxml_for(data) if isinstance(source, Files) else ""
        sha256, is_new = spool_event(spool, station, recorder, entry, data, serial, xml)
        came.setdefault(sha256, []).append(entry)
        mistaken = _mistaken(came[sha256], len(data))
        if mistaken:
            failures.append(
                DownloadFailed(
                    Phrase(
                        "{names} are listed with different sizes, and the same {count} bytes come "
                        "for each",
                        names=PhraseList([each.name for each in came[sha256][-5:]]),
                        count=len(data),
                    )
                )
            )
        with transaction(db):
            listing.mark_fetched(db, recorder.name, entry, sha256)
            for each in mistaken:
                listing.mark_fetched(db, recorder.name, each, None)
            if card:
                cards.add_events(db, card.id, [sha256])
            clock_log.update_corrections(db, recorder.name)
        if is_new:
            new.append(sha256)
            log.info("%s: fetched %s, %d bytes", recorder.name, entry.name, len(data))
            observer.fetched(entry)
    found = [NOT_FETCHED(reasons=PhraseList(failures[:5], "; "))] if failures else []
    alarms.set_conditions(db, recorder.name, "download", found)
    return new


def _mistaken(alike: list[Entry], size: int) -> list[Entry]:
    """Return which entries may not belong to the one file, of this size, that they all gave."""
    if len({entry.size for entry in alike} - {None}) < 2:
        return []
    return [entry for entry in alike if entry.size != size]
