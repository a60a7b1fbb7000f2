"""`fieldd run`: poll each recorder and push to the lab, for years, with nobody watching."""

import logging
import random
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from sqlite_utils import Database

from fieldd.common import database, locks, systemd
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.common.times import now
from fieldd.config import CONFIG_NAME, RecorderConfig, Station, UplinkConfig
from fieldd.inspection.collect import Observer
from fieldd.inspection.poll import UNREACHABLE, Poller
from fieldd.instruments import RecorderProblem, ports
from fieldd.instruments.line import open_line
from fieldd.instruments.listener import listen
from fieldd.remote import about, limits, remote_requests
from fieldd.store import alarms
from fieldd.store.ledger import LEDGER_NAME, open_ledger
from fieldd.store.recovery import recover
from fieldd.store.requests import RequestFolder
from fieldd.store.spool import Spool
from fieldd.uplink import sftp
from fieldd.uplink.push import deliver
from fieldd.uplink.sync import SyncOutcome

log = logging.getLogger(__name__)

_LONGEST_BACKOFF = 30  # push intervals; chosen
_STALL_S = 600  # chosen: a job that moves no byte and does not finish for this long has hung
_CLOCK_STEP_S = 5  # chosen: far more than NTP slews the clock between two looks
_REQUESTS_S = 60  # chosen interval between looks for remote requests that had to wait
_LONGEST_REQUEST_S = 4 * 3600  # chosen: a request may wait behind a long download
_ATTENTIVE_S = 600  # chosen: one remote request often follows another, so syncs continue


class _FromNow(BaseTrigger):  # type: ignore[misc]
    """An interval counted from the present, so that a leap of decades is one missed run."""

    def __init__(self, seconds: float) -> None:
        self._interval = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        return now + self._interval if previous else now


def _interval(recorder: RecorderConfig) -> float:
    return min(recorder.watch_s, recorder.poll_s) if recorder.answers else recorder.poll_s


def restore_ledger(station: Station) -> None:
    for finding in recover(station.home):
        log.error("%s", finding.text)


class Daemon:
    def __init__(self, station: Station, stop: threading.Event) -> None:
        self._station = station
        self._stop = stop
        self._watchdog = systemd.Watchdog()
        self._ledger_damaged = False
        self._ledger_inode: int | None = None
        self._reported_at = self._synced_at = -float("inf")
        self._push_failures = 0
        self._next_push_at = 0.0
        self._push_wanted = threading.Event()
        self._requests_wanted = threading.Event()
        self._attentive_until = 0.0
        self._config_changed_at = self._config_time()
        self._has_new_limits = False
        self._running: set[str] = set()

    def run(self) -> None:
        try:
            with locks.hold(self._station.home / "run" / "daemon"):
                while not self._stop.is_set():
                    restore_ledger(self._station)
                    self._ledger_damaged = self._has_new_limits = False
                    # Held open, so that each job's connection does not checkpoint as it closes.
                    with open_ledger(self._station.home):
                        self._ledger_inode = self._present_inode()
                        self._run_jobs()
        except locks.Busy:
            raise Problem(
                tr("fieldd is already running in {home}.", home=self._station.home)
            ) from None

    def _present_inode(self) -> int | None:
        try:
            return (self._station.home / LEDGER_NAME).stat().st_ino
        except OSError:
            return None

    def _is_stopping(self) -> bool:
        # Somebody has deleted the ledger, or a command has replaced it.
        if self._present_inode() != self._ledger_inode:
            self._ledger_damaged = True
        return self._stop.is_set() or self._ledger_damaged or self._has_new_limits

    def _config_time(self) -> int | None:
        try:
            return (self._station.home / CONFIG_NAME).stat().st_mtime_ns
        except OSError:
            return None

    def _follow_limits(self) -> None:
        if (changed_at := self._config_time()) != self._config_changed_at:
            self._config_changed_at, before = changed_at, self._station
            self._station = limits.refreshed(before)
            self._has_new_limits = self._station != before

    def _run_jobs(self) -> None:
        config = self._station.config
        scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(2 * len(config.recorders) + 2)},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
        )

        def every(seconds: float, name: str, job: Callable[[Database], object]) -> None:
            self._watchdog.progress(name, _STALL_S)
            scheduler.add_job(self._guarded, _FromNow(seconds), (name, seconds, job), id=name)

        for recorder in config.recorders:
            every(_interval(recorder), f"poll {recorder.name}", self._poll_job(recorder))
            if recorder.kind == "smac-listen":
                every(1.0, f"listen {recorder.name}", self._listen_job(recorder))
        if config.lab:
            every(config.lab.push_s, "push", self._push_job(config.lab))
        every(_REQUESTS_S, "requests", self._requests_job)
        scheduler.start()
        systemd.notify("READY=1")
        log.info("fieldd is running for station %s", self._station.code)
        skew = time.time() - time.monotonic()
        while not self._is_stopping():
            if self._push_wanted.wait(1.0) and config.lab:
                # The flag stays set until a push begins: a running one may be past its reports.
                if "push" not in self._running:
                    scheduler.modify_job("push", next_run_time=now())
                self._stop.wait(0.1)
            if self._requests_wanted.is_set():
                self._requests_wanted.clear()
                scheduler.modify_job("requests", next_run_time=now())
            self._follow_limits()
            self._watchdog.feed()
            if abs((present := time.time() - time.monotonic()) - skew) > _CLOCK_STEP_S:
                log.warning("The computer's clock jumped by %+.0f s.", present - skew)
                for job in scheduler.get_jobs():
                    job.modify(next_run_time=now())
            skew = present
        scheduler.shutdown()

    def _guarded(self, name: str, every_s: float, job: Callable[[Database], object]) -> None:
        """Run a job so that nothing it meets can stop the daemon."""
        if self._is_stopping():
            return
        self._watchdog.progress(name, _STALL_S)
        self._running.add(name)
        try:
            with open_ledger(self._station.home) as db:
                job(db)
        except locks.Busy:
            log.debug("%s: a technician has the port", name)
        except (Problem, OSError, sqlite3.DatabaseError) as error:
            self._ledger_damaged |= database.is_corruption(error)
            log.error("%s: %s", name, error)
        except Exception:
            log.exception("%s failed", name)
        self._running.discard(name)
        self._watchdog.progress(name, every_s + _STALL_S)

    def _poll_job(self, recorder: RecorderConfig) -> Callable[[Database], None]:
        station, name = self._station, f"poll {recorder.name}"
        observer = Observer(
            progress=lambda entry, size: self._watchdog.progress(name, _STALL_S),
            fetched=lambda entry: self._want_push(),
            should_stop=lambda: self._is_stopping() or ports.is_wanted(station, recorder),
        )

        def on_bytes(direction: str, data: bytes) -> None:
            if direction == "sent":  # a first walk of a slow card can take many minutes
                self._watchdog.progress(name, _STALL_S)

        poller = Poller(station, recorder, observer, on_bytes, self._want_push)
        step = poller.attend if _interval(recorder) < recorder.poll_s else poller.poll

        def job(db: Database) -> None:
            is_listened_to = recorder.kind == "smac-listen"  # then the listener has the port
            with nullcontext() if is_listened_to else ports.borrow_port(station, recorder):
                if step(db):
                    remote_requests.after_poll(station, recorder, db)

        return job

    def _listen_job(self, recorder: RecorderConfig) -> Callable[[Database], None]:
        station = self._station

        def should_stop() -> bool:
            self._watchdog.progress(f"listen {recorder.name}", 4 * 3600)  # a whole card, slowly
            return self._is_stopping() or ports.is_wanted(station, recorder)

        def job(db: Database) -> None:
            quiet_s = getattr(station.profile(recorder), "quiet_s", 0.0)
            baud = ports.baud_of(station, recorder)
            try:
                with ports.borrow_port(station, recorder), open_line(recorder.port, baud) as line:
                    alarms.set_conditions(db, recorder.name, "link", [])
                    listen(line, ports.captures_of(station, recorder), quiet_s, should_stop)
            except RecorderProblem as error:
                alarms.set_conditions(db, recorder.name, "link", [UNREACHABLE(reason=error)])

        return job

    def _requests_job(self, db: Database) -> None:
        self._watchdog.progress("requests", _LONGEST_REQUEST_S)
        observer = Observer(fetched=lambda entry: self._want_push(), should_stop=self._is_stopping)
        if remote_requests.attend(self._station, Spool(self._station.home, db), observer):
            self._attentive_until = time.monotonic() + _ATTENTIVE_S
            self._want_push()

    def _want_push(self) -> None:
        if self._station.config.lab:
            self._push_wanted.set()

    def _push_job(self, lab: UplinkConfig) -> Callable[[Database], None]:
        def job(db: Database) -> None:
            # An earthquake is worth a try, whatever the backoff says.
            if not self._push_wanted.is_set() and time.monotonic() < self._next_push_at:
                return
            self._push_wanted.clear()
            spool = Spool(self._station.home, db)

            def between_files() -> bool:
                self._batch_report(spool, lab)
                return not self._is_stopping()

            # While the link is down, news waits in the outbox. A status report for each aftershock
            # would put hundreds of files ahead of the main shock.
            is_recent = time.monotonic() - self._reported_at < lab.report_s
            if not (self._push_failures and is_recent and spool.waiting()):
                self._batch_report(spool, lab)
            # Even with nothing to send, in case the lab has lost something.
            is_due = time.monotonic() - self._synced_at >= lab.report_s
            if not (spool.waiting() or is_due or time.monotonic() < self._attentive_until):
                return
            try:
                delivery = deliver(self._station, lab, spool, between_files, self._moved)
                self._synced_at = time.monotonic()
            except sftp.LinkProblem as error:
                log.warning("push: %s", error)
                delivery = SyncOutcome()
            if RequestFolder(self._station.home).unanswered():
                self._requests_wanted.set()
            if delivery.receipted:
                log.info("The lab receipted %d file(s).", len(delivery.receipted))
            is_done = delivery.compared and not spool.waiting()
            self._back_off(lab, succeeded=bool(delivery.receipted or delivery.unproven or is_done))

        return job

    def _moved(self) -> None:
        self._watchdog.progress("push", _STALL_S)

    def _batch_report(self, spool: Spool, lab: UplinkConfig) -> None:
        """Make a status report if one is due.

        Readings wait for the interval, and for the last status report to be delivered, so that a
        long outage ends in a few files.
        """
        is_due = time.monotonic() - self._reported_at >= lab.report_s
        is_due = is_due and not any(file.kind == "report" for file in spool.waiting())
        try:
            has_changed = about.refresh(self._station, spool.db)
            if spool.add_report(routine_too=is_due or has_changed):
                self._reported_at = time.monotonic()
            elif has_changed:
                spool.add_empty_report()
        except OSError as error:  # a full disk must not stop the uploads that would empty it
            log.error("No status report could be written: %s", error)

    def _back_off(self, lab: UplinkConfig, succeeded: bool) -> None:
        self._push_failures = 0 if succeeded else min(self._push_failures + 1, 20)
        pause = lab.push_s * min(2**self._push_failures - 1, _LONGEST_BACKOFF)
        self._next_push_at = time.monotonic() + pause * random.uniform(0.5, 1.0)
