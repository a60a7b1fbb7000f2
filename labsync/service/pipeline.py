"""Sending pending work to a pool, and storing its results. Workers never write."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.errors import describe
from fieldd.finding import Finding, FindingKind, Unreadable
from labsync.archive import arrays
from labsync.archive.contents import CORRUPT
from labsync.catalog import records
from labsync.catalog.alerting import faults, sensor_alarms
from labsync.catalog.files import file_row, files_of, load_parts
from labsync.catalog.indexing import association, grouping, queue
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.jobs import work
from labsync.jobs.results import Result, inputs_digest
from labsync.processing.standard import MISSING
from labsync.service.workers import Pool

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 3  # chosen: a worker can die once or twice for reasons other than its file
# Chosen: a passing fault clears in a minute, and a lasting one costs four retries a day.
FIRST_RETRY_S, _LONGEST_RETRY_S = 60.0, 6 * 3600.0
_ASSOCIATE_EVERY_S = 2.0  # chosen: long beside the time that one record takes

SET_ASIDE = FindingKind(
    "processing.set_aside",
    "error",
    "This file stopped its worker {count} times and was set aside. The original is safe in the "
    "archive; `labsync reprocess` tries it again.",
)
KEPT = FindingKind(
    "processing.kept",
    "warning",
    "The figures are those of an earlier run, and may not reflect the latest changes.",
)
NOT_COMPARED = FindingKind(
    "processing.not_compared",
    "error",
    "This file could not be compared with {other}, which may be part of the same record.",
)
FAULTS = FindingKind(
    "lab.processing_faults",
    "error",
    "Some records could not be processed, through no fault of their files. They are tried again "
    "by themselves; `labsync reprocess` names each, with the cause.",
)

# These faults are not the record's, so it keeps the results that it already has.
_FAULT_CODES = {work.FAILED.code, SET_ASIDE.code, CORRUPT.code}


@dataclass(frozen=True)
class JobFault:
    """A failure of the program or the machine."""

    record: str
    finding: Finding
    is_new: bool


@dataclass(frozen=True)
class _Task:
    key: tuple[str, ...]  # a record's id, or the two files of a pair
    finish: Callable[[Any], None]
    give_up: Callable[[], None]


class Pipeline:
    def __init__(self, lab: Lab, db: Database, pool: Pool) -> None:
        self._lab, self._db, self._pool = lab, db, pool
        self._running: dict[Future[Any], _Task] = {}
        self._deaths: dict[tuple[str, ...], int] = {}
        self._finished = 0
        self._held: set[tuple[str, ...]] = set()  # pairs that could not be compared
        self._retry_at, self._retry_pause_s = 0.0, FIRST_RETRY_S
        self._associate_at = 0.0
        self.faults: dict[str, JobFault] = {}

    def serve(self, timeout: float) -> bool:
        """Do a step for the service. Faults raise an alarm and are retried, ever less often."""
        if is_due := time.monotonic() >= self._retry_at:
            queue.retry_faulted(self._db)
            self._held.clear()
        has_faults = bool(self._held or queue.count_faulted(self._db))
        if is_due or not has_faults:
            pause_s = self._retry_pause_s if has_faults else FIRST_RETRY_S
            self._retry_at = time.monotonic() + pause_s
            self._retry_pause_s = min(2 * pause_s, _LONGEST_RETRY_S)
        if not (is_busy := self.step(timeout)):
            is_wrong = self._held or queue.count_faulted(self._db)
            wrong = [faults.Fault("faults", FAULTS())] if is_wrong else []
            faults.follow(self._db, wrong, "processing")
        return is_busy or sensor_alarms.judge_changed(self._db, at_once=False, most=1)

    def drain(self, progress: Callable[[int, int], None] = lambda done, left: None) -> None:
        """Work until nothing is pending."""
        while self.batch_step(1.0):
            progress(self._finished, queue.pending_count(self._db))
        sensor_alarms.judge_changed(self._db)

    def batch_step(self, timeout: float) -> bool:
        """Do one step of a batch. Association is done seldom, because it redoes a whole cluster."""
        if self._running and time.monotonic() < self._associate_at:
            return self._exchange(timeout)
        self._associate_at = time.monotonic() + _ASSOCIATE_EVERY_S
        return self.step(timeout)

    def step(self, timeout: float) -> bool:
        """Start jobs, and store those that end within `timeout` seconds. Return False when idle."""
        association.associate_changed(self._lab, self._db)
        grouping.remove_stale_arrays(self._lab, self._db)
        return self._exchange(timeout)

    def _exchange(self, timeout: float) -> bool:
        self._start_tasks()
        if not self._running:
            return queue.pending_count(self._db) > len(self._held)
        done = wait(self._running, timeout, FIRST_COMPLETED).done
        if not done or any(future.cancelled() or future.exception() for future in done):
            self._pool.check()
        for future in done:
            task = self._running.pop(future)
            if future.cancelled():
                continue
            if (error := future.exception()) is None:
                self._deaths.pop(task.key, None)
                task.finish(future.result())
                continue
            self._deaths[task.key] = self._deaths.get(task.key, 0) + 1
            log.warning("A worker died on %s: %r", task.key[0][:12], error)
            if self._deaths[task.key] >= MOST_ATTEMPTS:
                del self._deaths[task.key]
                task.give_up()
        return True

    def _start_tasks(self) -> None:
        slots, busy = self._pool.slots, {task.key for task in self._running.values()}
        if len(busy) >= slots:
            return
        keys: list[tuple[str, ...]] = [*queue.pending_pairs(self._db, slots + len(self._held))]
        keys += [(record,) for record in queue.pending_records(self._db, slots)]
        for key in [key for key in keys if key not in busy | self._held][: slots - len(busy)]:
            if len(key) == 1:
                self._start_record(*key)
            else:
                self._start_pair(*key)

    def _start_record(self, record: str) -> None:
        lab, db = self._lab, self._db
        if not (files := files_of(db, record)):
            return  # an edit beside the service has just regrouped it
        table, settings = station_table(db), records.settings_for(lab, db, record)

        def finish(outcome: tuple[Result, bytes | None]) -> None:
            result, packed = outcome
            fault = next((f for f in result.findings if f.code in _FAULT_CODES), None)
            with transaction(db):
                if not queue.awaits(db, record, files):
                    return  # meanwhile it was regrouped, or a command beside the service did it
                had_fault = queue.note_fault(db, record, fault is not None)
                kept = fault and _with_fault(records.result_of(db, record), fault)
                result = kept or result
                if fault is None:
                    arrays.store(lab, record, packed)
                digest = inputs_digest(result, records.reading_inputs(files), table, settings)
                records.store_result(lab, db, record, result, digest)
                if len(files) == 1 and not kept:
                    grouping.describe_file(lab, db, record, result)
            self.faults.pop(record, None)
            analysed = result.analysis.findings if result.analysis else ()
            if fault := fault or next((f for f in analysed if f.code == MISSING.code), None):
                self.faults[record] = JobFault(record, fault, not had_fault)
            self._finished += 1

        def give_up() -> None:
            finish((Result((SET_ASIDE(count=MOST_ATTEMPTS),)), None))

        try:
            parts = load_parts(lab, files)
        except Unreadable as error:
            finish((Result(error.findings), None))
        except OSError as error:
            finish((Result((work.FAILED(reason=describe(error)),)), None))
        else:
            self._submit(_Task((record,), finish, give_up), work.process, parts, table, settings)

    def _start_pair(self, first: str, second: str) -> None:
        lab, db = self._lab, self._db

        def finish(joined: bool) -> None:
            grouping.settle_pair(db, (first, second), joined)

        def give_up() -> None:
            self._held.add((first, second))
            self.faults[first] = JobFault(first, NOT_COMPARED(other=second[:12]), is_new=True)

        files = filter(None, (file_row(db, sha256) for sha256 in (first, second)))
        try:
            parts = load_parts(lab, files)
        except (Unreadable, OSError):
            give_up()
        else:
            task = _Task((first, second), finish, give_up)
            self._submit(task, work.continues, *parts, station_table(db))

    def _submit(self, task: _Task, job: Callable[..., Any], *arguments: Any) -> None:
        try:
            self._running[self._pool.submit(job, *arguments)] = task
        except Exception:
            self._pool.check()  # which says so in plain words, if the cluster has gone
            raise


def _with_fault(earlier: Result | None, fault: Finding) -> Result | None:
    """Return the earlier result, marked as not renewed, or None if it has no numbers to keep."""
    if earlier is None or earlier.analysis is None:
        return None
    own = (f for f in earlier.findings if f.code not in (*_FAULT_CODES, KEPT.code))
    return replace(earlier, findings=(*own, fault, KEPT()))
