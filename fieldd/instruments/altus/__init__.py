"""A Kinemetrics Altus on a serial line: status in block mode, files in monitor mode.

How monitor mode talks is found by trying, with commands that change nothing, and is noted in a
Discovered. What is noted there is only ever the first thing to try.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from fieldd.checks.clock import ClockReading
from fieldd.common.language import Phrase
from fieldd.formats.preview import PREVIEW_BYTES, STRONG_GAL, Preview, preview, strength
from fieldd.instruments import (
    DownloadFailed,
    Interrupted,
    NoStatus,
    NotUnderstood,
    Progress,
    RecorderProblem,
    Survey,
)
from fieldd.instruments.altus.blocks import BlockMode
from fieldd.instruments.altus.download import Downloader
from fieldd.instruments.altus.monitor import Monitor, typed
from fieldd.instruments.altus.routes import FULL_PATH, NO_MOVE, ROUTES, Navigator, place_of
from fieldd.instruments.altus.status import decode_status
from fieldd.instruments.altus.walk import Tree, Walk, survey_of
from fieldd.instruments.line import Line
from fieldd.profiles import AltusProfile, fill
from fieldd.status import Discovered, Entry, Status
from fieldd.wire.block import BlockRequest

_FULL_WALK_S = 3600  # chosen: every folder is read at least hourly
_FIRST_PATIENCE_S = 30.0  # chosen: about as long as a strong record takes to be written
_PATIENCE_GROWTH = 4  # chosen: the repetitions then add at most two thirds to a download


@dataclass
class AltusCache:
    """What a long-running caller keeps between connections, so that less is read again."""

    on_header: Callable[[Preview], None] = field(default=lambda header: None)
    tree: Tree = field(default_factory=Tree)  # as the last full walk saw it
    counted: int | None = None  # the recorder's count of events then
    walked_at: float = 0.0
    details: list[bytes] = field(default_factory=list)  # clear it to have them asked for again
    is_watched: bool = False  # then `fetch` may raise Interrupted
    patience_s: dict[str, float] = field(default_factory=dict)  # for interrupted entries, by key


class Altus:
    def __init__(
        self,
        line: Line,
        profile: AltusProfile,
        password: str | None = None,
        found: Discovered | None = None,
        cache: AltusCache | None = None,
    ) -> None:
        self._line = line
        self._profile = profile
        self._found = found = found or Discovered()
        self._cache = cache or AltusCache()
        self._monitor = Monitor(line, profile, found, password)
        self._blocks = BlockMode(line, profile, found, self._monitor)
        self._navigator = Navigator(self._monitor, profile)
        self._downloader = Downloader(line, self._monitor, profile, found)

    def status(self) -> Status:
        if not self._cache.details:  # the parameters take two seconds at 9600 baud
            requests = (BlockRequest.EXTENDED_STATUS, BlockRequest.PARAMETERS)
            self._cache.details = [self._blocks.optional(request) for request in requests]
        extended, parameters = self._cache.details
        return decode_status(self._blocks.status()[0], extended, parameters, self._monitor.notices)

    def quick_status(self) -> Status:
        answer = self._blocks.status_if_there(self._profile.reply_s / 5) or self._blocks.status()
        return decode_status(answer[0], b"", b"", [])

    def read_clock(self) -> ClockReading:
        return self._blocks.status()[1]

    def survey(self) -> Survey:
        try:
            status = self.quick_status()
        except NoStatus:
            status = Status()
        self._open_monitor()
        tree = self._look_for_new_events(status) or self._walk_everywhere(status)
        return survey_of(tree, self._line, self._profile, self._found, status.clock)

    def preview(self, entry: Entry, progress: Progress) -> Preview | None:
        """Download the first blocks of an event, and then cancel the transfer."""
        header = None

        def arrived(data: bytearray) -> None:
            nonlocal header
            progress(len(data))
            if (header := preview(data)) or len(data) > PREVIEW_BYTES:
                raise Interrupted

        with suppress(Interrupted):
            self._downloader.fetch(entry, lambda: self._reach(entry), arrived)
        return header

    def fetch(self, entry: Entry, progress: Progress) -> bytes:
        header, began = None, time.monotonic()

        def arrived(data: bytearray) -> None:
            nonlocal header, began
            progress(len(data))
            if not header and (header := preview(data)):
                began = time.monotonic()
                self._cache.on_header(header)
            if header and self._cache.is_watched and strength(header.peak_gal) < STRONG_GAL:
                self._give_way(entry, len(data), time.monotonic() - began)

        data = self._downloader.fetch(entry, lambda: self._reach(entry), arrived)
        self._cache.patience_s.pop(entry.key, None)
        return data

    def _give_way(self, entry: Entry, size: int, spent_s: float) -> None:
        """Interrupt a long, weak download, because no status can be read while it lasts.

        A transfer cannot be resumed, so each repetition is given longer, until one ends.
        """
        patience_s = self._cache.patience_s.get(entry.key, _FIRST_PATIENCE_S)
        left_s = spent_s * ((entry.size or 0) / size - 1)
        if min(spent_s, left_s) > patience_s:
            self._cache.patience_s[entry.key] = _PATIENCE_GROWTH * patience_s
            raise Interrupted

    def set_clock(self, time: datetime, at: float) -> None:
        self._monitor.open()
        self._line.write_at(typed(fill(self._profile.commands.set_clock, time=time)), at)
        self._monitor.resume(b"")

    def erase(self, entry: Entry) -> None:
        self._cache.counted = None
        command = fill(self._profile.commands.erase, name=self._reach(entry))
        if self._monitor.refuses(self._monitor.command(command)):
            raise DownloadFailed(
                Phrase("{name}: the recorder refused to erase it", name=entry.name)
            )

    def _open_monitor(self) -> None:
        try:
            self._monitor.open()
        except RecorderProblem:
            if not self._blocks.status_if_there(self._profile.reply_s):
                raise
            raise NotUnderstood(
                Phrase(
                    "{name}: the recorder gives its status, and does not leave block mode, so its "
                    "events cannot be listed. Send the transcript of `fieldd probe`.",
                    name=self._line.name,
                )
            ) from None

    def _look_for_new_events(self, status: Status) -> Tree | None:
        """Read only the folders where new events go. Return None if that does not find them all.

        A card of a hundred folders takes a minute to read in full.
        """
        known = self._cache
        is_recent = time.monotonic() - known.walked_at < _FULL_WALK_S and not known.tree.doubts
        if known.counted is None or not is_recent or (status.events or 0) <= known.counted:
            return None
        if not (settled := known.tree.settled()):
            return None
        tree = self._walk(settled).run(status)
        new = tree.events().keys() - known.tree.events().keys()
        return tree if len(new) >= (status.events or 0) - known.counted else None

    def _walk_everywhere(self, status: Status) -> Tree:
        tree = self._walk(set()).run(status)
        is_shut = len(tree.listings) < 2 and not tree.events() and (tree.doubts or status.events)
        if is_shut and self._monitor.change_login():
            again = self._walk(set()).run(status)
            if again.events() or len(again.listings) > len(tree.listings):
                tree = again
            else:
                self._monitor.change_login()
        known = self._cache
        known.tree, known.counted, known.walked_at = tree, status.events, time.monotonic()
        return tree

    def _walk(self, skipped: set[tuple[str, ...]]) -> Walk:
        earlier = self._cache.tree.listings
        return Walk(self._line, self._navigator, self._profile, self._found, earlier, skipped)

    def _reach(self, entry: Entry) -> str:
        """Go to an event's folder, and return the name by which to ask for it from there."""
        place = place_of(entry.path)[:-1]
        known = self._found.routes.get(place[0], FULL_PATH)
        self._navigator.refusals.clear()
        for route in (known, *ROUTES[:-1]):
            if self._navigator.enter(place, route):
                return entry.path if route == NO_MOVE else entry.name
        words = self._line.quote(self._navigator.words)
        raise DownloadFailed(
            Phrase("{name}: its folder is refused with {words}", name=entry.name, words=words)
        )
