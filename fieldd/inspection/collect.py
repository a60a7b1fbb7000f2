"""Bringing a recorder's events into the spool, and erasing them if that is allowed."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd import documents
from fieldd.common.database import transaction
from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, PhraseList
from fieldd.config import RecorderConfig, Station
from fieldd.finding import FindingKind
from fieldd.formats.preview import STRONG_GAL, Preview, strength
from fieldd.inspection.room import Room
from fieldd.inspection.timekeeping import computer_reference
from fieldd.instruments import DownloadFailed, Instrument, Interrupted
from fieldd.instruments.files import Files
from fieldd.status import Entry
from fieldd.store import alarms, cards, clock_log, listing
from fieldd.store.spool import Spool

log = logging.getLogger(__name__)

# Both chosen. While more than this many peaks are unread, a strong record that is this many times
# longer than all of theirs is taken for the main shock, and does not wait for them.
_MANY_UNREAD, _MUCH_LONGER = 10, 1.5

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
    previewed: Callable[[Preview], None] = field(default=lambda header: None)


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


class _Queue:
    """The entries that wait to be fetched, strongest first. It reads their peaks as it goes."""

    def __init__(self, db: Database, recorder: str, entries: list[Entry]) -> None:
        self._db, self._recorder = db, recorder
        # A lone event needs no place in a queue, and its header comes with its download.
        self._ready = [e for e in entries if e.peak_gal is not None or len(entries) == 1]
        unread = (e for e in entries if e.peak_gal is None and len(entries) > 1)
        self._unread = sorted(unread, key=lambda entry: -(entry.size or 0))

    def __bool__(self) -> bool:
        return bool(self._ready or self._unread)

    def add(self, entry: Entry) -> None:
        self._ready.append(entry)

    def take(self, source: Instrument, observer: Observer) -> Iterator[Entry]:
        """Yield each entry in its turn, until none is left or the observer says to stop."""
        while self and not observer.should_stop():
            best = max(self._ready, key=_rank, default=None)
            if best and (not self._unread or self._is_main_shock(best)):
                self._ready.remove(best)
                yield best
            else:
                self._read_peak(self._unread.pop(0), source, observer)

    def _is_main_shock(self, entry: Entry) -> bool:
        is_long = (entry.size or 0) > _MUCH_LONGER * (self._unread[0].size or 0)
        return is_long and len(self._unread) > _MANY_UNREAD and _rank(entry)[0] > STRONG_GAL

    def _read_peak(self, entry: Entry, source: Instrument, observer: Observer) -> None:
        header = None
        with suppress(DownloadFailed):  # its download will name the cause
            header = source.preview(entry, lambda size: observer.progress(entry, 0))
        if header:
            observer.previewed(header)
        self.add(entry := replace(entry, peak_gal=strength(header.peak_gal if header else None)))
        with suppress(sqlite3.OperationalError):  # a full disk must not stop room from being made
            listing.note_peak(self._db, self._recorder, entry)


def _rank(entry: Entry) -> tuple[float, int]:
    """Return a key by strength. Where peaks are unknown, the longest is likely the strongest."""
    return strength(entry.peak_gal), entry.size or 0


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
    """Fetch the entries, strongest first, and return the hashes of the new ones."""
    db = spool.db
    new: list[str] = []
    came: dict[str | None, list[Entry]] = {}  # by the SHA-256 of what each gave
    for entry, known in listing.listed(db, recorder.name).items() if entries else ():
        came.setdefault(known, []).append(entry)
    queue, is_room_reserved = _Queue(db, recorder.name, entries), False
    for entry in queue.take(source, observer):
        try:
            if is_room_reserved or not room.make(spool, entry.size or 0):
                # Weaker events must not take the room that deliveries are making for this one.
                is_room_reserved = is_room_reserved or room.will_fit(spool, entry.size or 0)
                raise DownloadFailed(Phrase("{name}: the computer's disk is full", name=entry.name))
            data = source.fetch(entry, partial(observer.progress, entry))
        except Interrupted:
            queue.add(entry)
            continue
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
    if queue:  # it was stopped, so an earlier failure may not have been tried again
        return new
    found = [NOT_FETCHED(reasons=PhraseList(failures[:5], "; "))] if failures else []
    alarms.set_conditions(db, recorder.name, "download", found)
    return new


def _mistaken(alike: list[Entry], size: int) -> list[Entry]:
    """Return which entries may not belong to the one file, of this size, that they all gave."""
    if len({entry.size for entry in alike} - {None}) < 2:
        return []
    return [entry for entry in alike if entry.size != size]
