"""What is true, from the recorders' own bytes and from reading the disks. It asks neither program.

An event is two facts, each of which can be lost: its bytes, and which station made it. A station
knows both. At the lab the first is the original, and the second is its delivery note.
"""

import hashlib
import json
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

BYTES, ORIGIN = FACTS = ("bytes", "origin")
RECORDER, SPOOL, ARCHIVE, BACKUP = PLACES = ("recorder", "spool", "archive", "backup")
OLD_BACKUP = "old backup"
AT_THE_LAB = (ARCHIVE, BACKUP)


@dataclass(eq=False)
class Event:
    station: str
    start: datetime
    data: bytes
    sha256: str = field(init=False)
    is_erased: bool = False
    destroyed: dict[tuple[str, str], float] = field(default_factory=dict)  # by a fault, and when

    def __post_init__(self) -> None:
        self.sha256 = hashlib.sha256(self.data).hexdigest()


def read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


class Oracle:
    def __init__(self, homes: dict[str, Path]) -> None:
        """Judge these `homes`: the lab's three places, and each station's by its code."""
        self.events: dict[bytes, Event] = {}
        self.erased: list[Event] = []
        self.erased_early: set[Event] = set()
        self.corrupted: set[bytes] = set()  # all that a fault has written
        self._homes = homes

    def files(self, event: Event, fact: str, place: str) -> list[Path]:
        """Return the intact files at the lab that hold a fact."""
        archive, sha256 = self._homes[place] / "archive", event.sha256
        if fact == BYTES:
            path = archive / "originals" / sha256[:2] / sha256
            return [path] if read(path) == event.data else []
        notes = (archive / "arrivals" / sha256[:2]).glob(f"{sha256}.*.json")
        return [path for path in notes if self._sender_in(read(path)) == event.station]

    def _sender_in(self, note: bytes) -> str | None:
        with suppress(ValueError):
            return None if note in self.corrupted else json.loads(note).get("sender")
        return None

    def has(self, event: Event, fact: str, place: str) -> bool:
        if place == RECORDER:
            return not event.is_erased
        if place == SPOOL:
            path = self._homes[event.station] / "spool" / f"{event.sha256}.data"
            return read(path) == event.data
        return bool(self.files(event, fact, place))

    def held(self, events: Iterable[Event], places: Collection[str]) -> set[tuple[Event, str, str]]:
        every = ((event, fact, place) for event in events for fact in FACTS for place in places)
        return {copy for copy in every if self.has(*copy)}

    def note_erasure(self, data: bytes, polled: float) -> None:
        """Check that the archive and the backup hold an event that is being erased.

        A missing copy is excused only if a fault took it after this poll of the recorder began,
        when the lab may truly have confirmed it.
        """
        event = self.events[data]
        event.is_erased = True
        self.erased.append(event)
        for copy in ((fact, place) for fact in FACTS for place in AT_THE_LAB):
            if not (self.has(event, *copy) or event.destroyed.get(copy, 0) >= polled):
                self.accuse(event, f"was erased while the {copy[1]} lacked its {copy[0]}")

    def accuse(self, event: Event, what: str) -> None:
        self.erased_early.add(event)
        tell(f"{event.station} {event.sha256[:12]} {what}")

    def ask(self, sql: str) -> list[tuple]:
        uri = f"file:{self._homes[ARCHIVE]}/catalog.db?mode=ro"
        with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True, timeout=0)) as db:
            return db.execute(sql).fetchall()
        return []

    def failures(self) -> dict[str, list[str]]:
        """Return the hashes that fail in each way."""
        events = {event.sha256: event for event in self.events.values()}
        records = self.ask("SELECT id, status, station, recorded_start FROM records")
        held = self.held(events.values(), AT_THE_LAB)
        done = {sha256: row for sha256, status, *row in records if status == "processed"}
        originals = [
            path
            for place in AT_THE_LAB
            for path in self._homes[place].glob("archive/originals/*/*")
        ]

        def is_misfiled(event: Event) -> bool:
            if event.sha256 not in done:
                return False
            station, start = done[event.sha256]
            is_on_time = abs(datetime.fromisoformat(start) - event.start).total_seconds() < 1
            return not (
                station == event.station and is_on_time and (event, ORIGIN, ARCHIVE) in held
            )

        tests = {
            "lost": lambda e: e.is_erased and (e, BYTES, ARCHIVE) not in held,
            "no_copy_anywhere": lambda e: not any(self.has(e, BYTES, place) for place in PLACES),
            "misfiled": is_misfiled,
            "erased_early": lambda e: e in self.erased_early,
            "not_cataloged": lambda e: e.sha256 not in done,
            "not_backed_up": lambda e: any((e, fact, BACKUP) not in held for fact in FACTS),
            "never_erased": lambda e: not e.is_erased,
        }
        surplus = Counter(row[0] for row in records) - Counter(events.keys())
        return {
            "altered": [
                path.name
                for path in originals
                if path.suffix != ".tmp"
                and not (path.name in events and read(path) == events[path.name].data)
            ],
            "doubled": list(surplus.elements()),
        } | {name: [h for h in events if fails(events[h])] for name, fails in tests.items()}


def tell(news: str) -> None:
    print(time.strftime("%T"), news, file=sys.stderr, flush=True)
