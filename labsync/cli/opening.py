"""Opening a lab for a command, and processing the records that the command queues."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fieldd.common.language import tr
from fieldd.common.terminal import say
from fieldd.common.text import printable
from fieldd.common.times import now
from labsync.cli.asking import before_opening
from labsync.cli.options import is_for_the_public
from labsync.cli.progress import progress

if TYPE_CHECKING:
    from sqlite_utils import Database

    from labsync.config import Lab
    from labsync.service.pipeline import Pipeline
    from labsync.service.workers import Pool


@contextmanager
def reading(home: Path) -> Iterator[tuple["Lab", "Database"]]:
    from labsync.archive import unfinished
    from labsync.catalog import is_behind, is_rebuilding, open_catalog
    from labsync.config import Lab

    if interrupted := unfinished.finding(lab := Lab.load(home)):
        say(interrupted.text, err=True)
    with open_catalog(lab) as db:
        if is_rebuilding(db):
            say(str(unfinished.REBUILD), err=True)
        if is_behind(lab, db):
            from labsync.catalog.indexing.rebuilding import catch_up_for_reader  # which is slow

            catch_up_for_reader(lab, db)
        with _as_asked(lab, db):
            yield lab, db


@contextmanager
def _as_asked(lab: "Lab", db: "Database") -> Iterator[None]:
    """Limit the connection to what the public may see, if the command was given --public."""
    from labsync.catalog import NotFound, access

    if is_for_the_public():
        access.limit_to(db, None, now(), lab)
    try:
        yield
    except NotFound as error:
        if not access.is_limited(db):
            raise
        raise NotFound(f"{error} {tr('--public leaves out what is restricted.')}") from None
    if access.hides_anything(db):
        say(tr("--public leaves out what is restricted."), err=True)


def warn_if_restricted(db: "Database", records: Iterable[str]) -> None:
    """Warn that a product of these records is not for the public, if that is so."""
    from labsync.catalog import access

    if closed := access.closed_records(db, records, now()):
        said = tr(
            "This holds {count} restricted record(s), so it is not for publication. --public "
            "leaves them out.",
            count=len(closed),
        )
        say(said, err=True)


def warn_if_restricted_in(db: "Database", earthquake: str) -> None:
    from labsync.catalog import records

    found = *records.of_earthquake(db, earthquake), *records.perhaps_of_earthquake(db, earthquake)
    warn_if_restricted(db, (row.id for row in found))


@contextmanager
def changing(home: Path, create: bool = False) -> Iterator[tuple["Lab", "Database"]]:
    """Open the catalog for a change, and process what the change queued before the block ends."""
    from labsync.catalog import access
    from labsync.catalog.editing import edits
    from labsync.catalog.indexing import queue
    from labsync.catalog.indexing.rebuilding import open_for_writing
    from labsync.config import Lab

    lab = Lab.ensure(home) if create else Lab.load(home)
    with open_for_writing(lab) as db:
        queue.retry_faulted(db, unless_found="processing.set_aside")  # which can take many minutes
        edits.ask_before_opening(db, before_opening)
        count_opened = access.watch_opening(db, now())
        yield lab, db
        process_pending(lab, db)
        if count := count_opened():
            say(tr("{count} record(s) that were restricted are public now.", count=count), err=True)


@contextmanager
def proven_pool(lab: "Lab", scheduler: str | None) -> Iterator["Pool"]:
    from labsync.service.workers import open_pool, prove

    with open_pool(lab.worker_count, scheduler) as pool:
        prove(pool)
        yield pool


def process_pending(lab: "Lab", db: "Database", pool: "Pool | None" = None) -> int:
    """Process the pending records, print each fault, and return how many were processed.

    A fault fails the command, unless it is an old one and the command is about something else. A
    command that is about processing passes its own `pool`.
    """
    from labsync.catalog.alerting import sensor_alarms
    from labsync.catalog.indexing import association, queue
    from labsync.service.pipeline import Pipeline
    from labsync.service.workers import open_pool

    association.associate_changed(lab, db)
    if not queue.pending_count(db):
        sensor_alarms.judge_changed(db)
        return 0
    began = now()
    with nullcontext(pool) if pool else open_pool(lab.worker_count) as workers:
        _drain(Pipeline(lab, db, workers), any_fault_fails=bool(pool))
    return queue.processed_since(db, began)


@contextmanager
def archiving(lab: "Lab", db: "Database") -> Iterator[Callable[[int, int], None]]:
    """Show progress while files are archived, and process those that are already in.

    The block ends as `process_pending` does.
    """
    from labsync.service.pipeline import Pipeline
    from labsync.service.workers import open_pool

    can_store = True

    def after_file(done: int, left: int) -> None:
        nonlocal can_store
        show(done, left)
        try:
            if can_store:
                pipeline.batch_step(0)
        except OSError:  # the originals come first; the drain meets it again, and reports it
            can_store = False

    with open_pool(lab.worker_count) as workers:
        pipeline = Pipeline(lab, db, workers)
        with progress(tr("Archiving")) as show:
            yield after_file
        _drain(pipeline, any_fault_fails=False)


def _drain(pipeline: "Pipeline", any_fault_fails: bool) -> None:
    with progress(tr("Processing records")) as show:
        pipeline.drain(show)
    for fault in pipeline.faults.values():
        click.echo(printable(f"{fault.record[:12]}: {fault.finding.text}"), err=True)
        if any_fault_fails or fault.is_new:
            click.get_current_context().meta["failed"] = True
