"""`labsync serve`: SFTP, intake, processing, watching, alerts and the web site, in one process."""

import logging
import math
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial

from sqlite_utils import Database

from fieldd.common import database, locks, systemd
from fieldd.common.errors import Problem
from fieldd.common.language import choose_language, current_language, tr
from fieldd.common.times import now
from labsync.archive import enrolment
from labsync.catalog import lacks_last_edit, open_catalog
from labsync.catalog.editing import edits
from labsync.catalog.indexing import rebuilding, recovery
from labsync.config import Lab
from labsync.intake import inbox
from labsync.intake.sftp import serve_sftp
from labsync.products.report.message import site_address
from labsync.service import lab_alarms, recipients
from labsync.service.alerts import Alerter
from labsync.service.following import Follower
from labsync.service.pipeline import Pipeline
from labsync.service.reporting.reporter import Reporter
from labsync.service.upkeep import Keeper
from labsync.service.workers import JOB_LIMIT_S, Pool, open_pool, run_when_idle
from labsync.web.server import serve_web

log = logging.getLogger(__name__)

# How long each loop rests when idle. All chosen: short where an alert waits for the loop.
_IDLE_S = 0.5
_REPORTS_S = 1.0
_WATCH_S = 5.0
_AGENCY_S = 1.0
_RECOVERY_S = 2.0
_AFTER_FAILURE_S = 2.0
_BACKUP = "backup"  # it may take hours; if its disk hangs, an alarm helps and a restart does not
_CHECK = "check"  # of a large catalog, once after each start

Step = Callable[[], object]  # true if there may be more to do at once
# What makes its step, how long it rests when idle, and what wakes it sooner.
_Loop = tuple[Callable[[Database], Step], float, threading.Event]


@dataclass(frozen=True)
class Service:
    web_port: int
    sftp_port: int
    stop: threading.Event
    watchdog: systemd.Watchdog
    damaged: threading.Event

    def wait(self) -> None:
        """Wait until asked to stop. A damaged catalog ends the service; a restart rebuilds it."""
        while not self.stop.wait(1.0):
            self.watchdog.feed()
        if self.damaged.is_set():
            raise Problem(
                tr(
                    "The catalog is damaged. Start `labsync serve` again: it rebuilds it from the "
                    "archive."
                )
            )


@contextmanager
def start(lab: Lab, web_port: int, sftp_port: int, stop: threading.Event) -> Iterator[Service]:
    with ExitStack() as stack:
        try:
            stack.enter_context(locks.hold(lab.home / "run" / "serve"))
        except locks.Busy:
            raise Problem(tr("labsync is already serving {home}.", home=lab.home)) from None
        enrolment.make_inboxes(lab)
        damaged = threading.Event()
        # Once all else has closed it, so that the next start need not find the damage again.
        stack.callback(lambda: rebuilding.replace_if_damaged(lab) if damaged.is_set() else None)
        is_checked = stack.enter_context(rebuilding.open_for_serving(lab))
        pool = stack.enter_context(open_pool(lab.worker_count, warm=True))
        watchdog, uploaded = systemd.Watchdog(), threading.Event()
        sftp_port = stack.enter_context(serve_sftp(lab, sftp_port, uploaded.set))
        web_port = stack.enter_context(serve_web(lab, web_port, watchdog.stalled, run_when_idle))
        service = Service(web_port, sftp_port, stop, watchdog, damaged)
        site, language = site_address(lab, web_port), lab.config.language or current_language()
        loops = _loops(lab, pool, site, uploaded, stop)
        if not is_checked:
            loops[_CHECK] = (
                lambda db: cache(partial(database.check, db, stop.is_set)),
                3600,
                threading.Event(),
            )
        for name, (make_step, idle_s, wake) in loops.items():
            given = lab, service, name, make_step, idle_s, wake, language
            thread = threading.Thread(target=_repeat, args=given, name=name)
            thread.start()
            stack.callback(thread.join)
            stack.callback(wake.set)
        stack.callback(stop.set)
        systemd.notify("READY=1")
        yield service


def _loops(
    lab: Lab, pool: Pool, site: str, uploaded: threading.Event, stop: threading.Event
) -> dict[str, _Loop]:
    archived, started = threading.Event(), now()
    configured = recipients.configured(lab.config.alerts)

    def intake(db: Database) -> Step:
        def step() -> bool:
            has_taken = False
            for _ in inbox.sweep(lab, db):
                has_taken = True
                archived.set()
            return has_taken

        return step

    def processing(db: Database) -> Step:
        pipeline = Pipeline(lab, db, pool)
        return lambda: pipeline.serve(0.1)

    def alerting(db: Database) -> Step:
        return Alerter(lab, db, configured, site).step

    def reporting(db: Database) -> Step:
        return Reporter(lab, db, site, [each.key for each in configured], stop).step

    def watching(db: Database) -> Step:
        return lab_alarms.Watcher(lab, db, started).step

    def recovering(db: Database) -> Step:
        def step() -> None:
            if lacks_last_edit(lab, db):
                edits.catch_up(lab, db)
            if recovery.is_due(lab):
                recovery.recover(lab, db)

        return step

    loops: dict[str, _Loop] = {
        "intake": (intake, _IDLE_S, uploaded),
        "processing": (processing, _IDLE_S, archived),
        "alerts": (alerting, _IDLE_S, threading.Event()),
        "reports": (reporting, _REPORTS_S, threading.Event()),
        "watch": (watching, _WATCH_S, threading.Event()),
        "recovery": (recovering, _RECOVERY_S, threading.Event()),
    }
    if (schedule := lab.config.backup) and (folder := lab.backup_folder):
        keeper = Keeper(lab, schedule, folder, stop)
        rest_s = min(_WATCH_S, schedule.every_h * 3600)
        loops[_BACKUP] = (lambda db: keeper.step, rest_s, threading.Event())
    if fdsn := lab.config.fdsn:
        following = partial(Follower, lab, fdsn)
        rest_s = min(_AGENCY_S, fdsn.every_s, fdsn.fast_every_s)
        loops["earthquakes"] = (lambda db: following(db).attend, rest_s, threading.Event())
    return loops


def _repeat(
    lab: Lab,
    service: Service,
    name: str,
    make_step: Callable[[Database], Step],
    idle_s: float,
    wake: threading.Event,
    language: str,
) -> None:
    """Run a step for ever, so that nothing it meets can stop the service."""
    choose_language(language)  # a new thread knows nothing of --lang
    with open_catalog(lab) as db:
        step = make_step(db)
        while not service.stop.is_set():
            service.watchdog.progress(
                name, math.inf if name in (_BACKUP, _CHECK) else idle_s + JOB_LIMIT_S
            )
            wake.clear()
            try:
                if step():
                    continue
            except (Problem, OSError, sqlite3.DatabaseError) as error:
                log.error("%s: %s", name, error)
                if database.is_corruption(error):
                    service.damaged.set()
                    service.stop.set()
                service.stop.wait(_AFTER_FAILURE_S)
            except Exception:
                log.exception("%s failed", name)
                service.stop.wait(_AFTER_FAILURE_S)
            if not service.stop.is_set():
                wake.wait(idle_s)
