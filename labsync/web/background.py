"""Long downloads, made in the background and kept on disk for a while.

Each has a random name in run/downloads: NAME.json says what was asked, NAME.data is the file as
far as it is written, and NAME.done has the percentage. A restart begins unfinished ones again.
"""

import logging
import os
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec import Struct
from werkzeug.exceptions import ServiceUnavailable

from fieldd.common.durable import write_durably
from fieldd.common.errors import Problem, os_reason
from fieldd.common.language import speaking, tr
from fieldd.common.limits import MIB
from fieldd.common.times import now
from labsync.catalog import access, open_catalog
from labsync.config import Lab
from labsync.products.exporting.orders import Order, write_order

log = logging.getLogger(__name__)

# All chosen. The archive must never lack room because of a download.
MAX_FILE_BYTES = 2048 * MIB
MAX_KEPT_BYTES = 4096 * MIB
MIN_FREE_BYTES = 512 * MIB
MAX_KEPT, MAX_WAITING = 200, 100
KEPT_S, KEPT_AFTER_FETCH_S = 24 * 3600, 3600
_LIMIT_S = 4 * 3600.0  # it only ends work that hangs
_SWEEP_S = 600
_SMALL_FILES = 200

# Runs a function with its arguments, for a limited time or until an event. It may raise Problem.
Runner = Callable[[Callable[..., str], Sequence[Any], float, threading.Event], str]


class Download(Struct):
    order: Order
    asker: str | None  # an operator, or None for anybody else
    language: str
    basis: str  # a digest of what the catalog held
    reader: str | None = None
    token: str = ""
    state: Literal["waiting", "making", "ready", "failed"] = "waiting"
    since: float = 0.0  # when it was asked for, or else when it ended
    is_fetched: bool = False
    problem: str = ""

    @property
    def has_ended(self) -> bool:
        return self.state in ("ready", "failed")

    @property
    def queue(self) -> str:
        """Each queue makes one file at a time, so that a small zip never waits for a large one."""
        if self.order.kind != "zip":
            return self.order.kind
        is_small = len(self.order.records) * len(self.order.formats) <= _SMALL_FILES
        return "small zip" if is_small else "large zip"


_request_of = attrgetter("order", "asker", "reader", "language", "basis")


def in_this_thread(job: Callable[..., str], arguments: Sequence[Any], *limits: object) -> str:
    return job(*arguments)


class Downloads:
    """The long downloads of one site."""

    def __init__(self, lab: Lab) -> None:
        self._lab, self._folder = lab, lab.home / "run" / "downloads"
        self._run: Runner = in_this_thread
        self._all: dict[str, Download] = {}  # in the order in which they were asked for
        self._changed, self._stop = threading.Condition(), threading.Event()

    @contextmanager
    def running(self, run: Runner) -> Iterator[None]:
        """Go on with what the last run left, and delete old files, until the block ends."""
        self._run, left = run, []
        for path in self._folder.glob("*.json"):
            with suppress(OSError, msgspec.DecodeError):
                left.append(msgspec.json.decode(path.read_bytes(), type=Download))
        with self._changed:
            self._all = {each.token: each for each in sorted(left, key=lambda each: each.since)}
            for path in self._folder.glob("*"):
                if path.stem not in self._all:
                    path.unlink()
            self._advance()
        threading.Thread(target=self._keep_sweeping, name="downloads", daemon=True).start()
        try:
            yield
        finally:
            with self._changed:
                self._stop.set()
                self._changed.notify_all()

    def ask(self, new: Download) -> Download:
        """Queue a download, or return the same one if it is under way or waits to be fetched."""
        with self._changed:
            self._sweep()
            for old in self._all.values():
                if (
                    _request_of(old) == _request_of(new)
                    and old.state != "failed"
                    and not old.is_fetched
                ):
                    return old
            if sum(not each.has_ended for each in self._all.values()) >= MAX_WAITING:
                said = tr("{count} downloads are waiting. Try again later.", count=MAX_WAITING)
                raise ServiceUnavailable(said)
            new.token, new.since = secrets.token_hex(16), time.time()
            self._all[new.token] = new
            self._save(new)
            self._advance()
        return new

    def named(self, token: str) -> Download | None:
        return self._all.get(token)

    def wait(self, download: Download, seconds: float) -> bool:
        """Wait for a download to end, and return whether it has."""
        with self._changed:
            self._changed.wait_for(lambda: download.has_ended or self._stop.is_set(), seconds)
        if self._stop.is_set() and not download.has_ended:
            raise ServiceUnavailable(tr("The service is stopping. Ask again when it is back."))
        return download.has_ended

    def ahead_of(self, download: Download) -> int:
        with self._changed:
            own = [d for d in self._all.values() if d.queue == download.queue and not d.has_ended]
            return own.index(download) if download in own else 0

    def percent_done(self, download: Download) -> int:
        with suppress(OSError, ValueError):
            return int(self.path_of(download).with_suffix(".done").read_text())
        return 0

    def path_of(self, download: Download) -> Path:
        return self._folder / f"{download.token}.data"

    def note_fetched(self, download: Download) -> None:
        with self._changed:
            if download.token in self._all:
                download.is_fetched, download.since = True, time.time()
                self._save(download)

    def _save(self, download: Download) -> None:
        try:
            write_durably(self._folder / f"{download.token}.json", msgspec.json.encode(download))
        except OSError as error:  # which only means that a restart forgets it
            log.warning("%s: %s", self._folder, os_reason(error))

    def _advance(self) -> None:
        """Start the first download of each queue that is idle."""
        busy = {each.queue for each in self._all.values() if each.state == "making"}
        for each in self._all.values():
            if each.state == "waiting" and each.queue not in busy:
                self._delete(each, ".data", ".done")  # what a run before this one began
                each.state = "making"
                busy.add(each.queue)
                threading.Thread(target=self._attend, args=(each,), daemon=True).start()

    def _attend(self, download: Download) -> None:
        given = self._lab, download, self.path_of(download)
        try:
            problem = self._run(_make, given, _LIMIT_S, self._stop)
        except Exception as error:
            if self._stop.is_set():
                return
            log.error("%s: %s", download.order.name, error, exc_info=not isinstance(error, Problem))
            with speaking(download.language):
                problem = tr("The server failed. Its log has the cause.")
        with self._changed:
            download.state = "failed" if problem else "ready"
            download.problem, download.since = problem, time.time()
            if problem:
                self._delete(download, ".data", ".done")
            self._save(download)
            self._changed.notify_all()
            if not self._stop.is_set():
                self._sweep()
                self._advance()

    def _keep_sweeping(self) -> None:
        while not self._stop.wait(_SWEEP_S):
            with self._changed:
                self._sweep()

    def _sweep(self) -> None:
        """Delete the old files. If the rest take too much room, the fetched ones go first."""
        ended = [each for each in self._all.values() if each.has_ended]
        size = 0
        for count, each in enumerate(sorted(ended, key=lambda d: (d.is_fetched, -d.since))):
            is_old = time.time() - each.since > (KEPT_AFTER_FETCH_S if each.is_fetched else KEPT_S)
            path = self.path_of(each)
            is_lost = each.state == "ready" and not path.exists()
            size += 0 if is_old or not path.exists() else path.stat().st_size
            if is_old or is_lost or size > MAX_KEPT_BYTES or count >= MAX_KEPT:
                self._delete(each, ".json", ".data", ".done")
                del self._all[each.token]

    def _delete(self, download: Download, *suffixes: str) -> None:
        for suffix in suffixes:
            with suppress(OSError):
                self.path_of(download).with_suffix(suffix).unlink()


def _make(lab: Lab, download: Download, path: Path) -> str:
    """Write a download's file. Return why that failed, or "" if it did not."""

    def progress(done: int, left: int) -> None:
        if out.tell() > MAX_FILE_BYTES:
            said = tr(
                "The file would be larger than {size} MiB. Ask for fewer records or formats.",
                size=MAX_FILE_BYTES // MIB,
            )
            raise Problem(said)
        if shutil.disk_usage(path.parent).free < MIN_FREE_BYTES:
            raise Problem(tr("The server's disk is almost full. Tell the lab's operator."))
        path.with_suffix(".new").write_text(str(100 * done // max(done + left, 1)))
        path.with_suffix(".new").replace(path.with_suffix(".done"))

    with speaking(download.language):
        try:
            with open_catalog(lab) as db, path.open("wb") as out:
                if not download.asker:
                    access.limit_to(db, download.reader, now(), lab)
                write_order(lab, db, download.order, out, progress)
                out.flush()
                os.fsync(out.fileno())
        except Problem as error:
            return str(error)
        except OSError as error:
            return tr("The server could not write the file: {reason}.", reason=os_reason(error))
    return ""
