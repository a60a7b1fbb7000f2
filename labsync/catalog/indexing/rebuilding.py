"""Keeping the catalog true to the archive: catching up with it, and rebuilding from it."""

import logging
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from sqlite_utils import Database

from fieldd.common import database, locks
from fieldd.common.database import to_json, transaction
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from labsync.archive import Progress, arrays, damage, layout, quietly
from labsync.archive.contents import Delivery, original_path
from labsync.archive.verify import Verifier
from labsync.catalog import (
    files,
    get_meta,
    is_rebuilding,
    lacks_last_edit,
    open_catalog,
    records,
    set_meta,
)
from labsync.catalog.alerting import alerts, news, preliminary_peaks, sensor_alarms
from labsync.catalog.database import snapshot
from labsync.catalog.editing import edit_log, edits
from labsync.catalog.indexing import association, grouping, recovery
from labsync.catalog.indexing.deliveries import add_delivery
from labsync.config import Lab

log = logging.getLogger(__name__)


_BATCH = 500  # files in one transaction; chosen so that other writers do not wait long
_CHECKED_AT_ONCE = 200_000_000  # bytes of catalog; chosen as a second or two of checking


@contextmanager
def open_for_writing(lab: Lab) -> Iterator[Database]:
    """Open the catalog, and bring it up to date with the archive and the config."""
    with (
        locks.hold(lab.home / "run" / "catalog", wait=True, shared=True),
        open_catalog(lab, create=True) as db,
    ):
        catch_up(lab, db)
        if is_rebuilding(db):  # this writer finishes it, so the next rebuild must begin anew
            set_meta(db, "rebuilding", None)
        yield db


def catch_up_for_reader(lab: Lab, db: Database) -> None:
    """Finish a migration or an interrupted edit, so that a reader sees what a writer would.

    A home that cannot be written stays as it is. So does one that a service or a rebuild holds.
    """
    is_empty = not (records.count_by_status(db) or edit_log.count(db) or lacks_last_edit(lab, db))
    if is_empty or is_rebuilding(db):
        return
    with suppress(OSError, sqlite3.OperationalError, Problem, locks.Busy):
        if not locks.is_held(lab.home / "run" / "serve"):
            with locks.hold(lab.home / "run" / "catalog", shared=True):
                catch_up(lab, db)
                association.associate_changed(lab, db)
                sensor_alarms.judge_changed(db, at_once=False)


def catch_up(lab: Lab, db: Database, progress: Progress = quietly) -> None:
    # An upgraded catalog lacks station evidence, without which edits would misplace its files.
    if not get_meta(db, "upgrading"):
        edits.catch_up(lab, db)
    if get_meta(db, "indexed") is None:
        _index_archive(lab, db, progress)
        edits.catch_up(lab, db)
    recovery.recover(lab, db)
    config = lab.config
    terms = [config.name, config.network, config.licence, config.citation]  # of its own records
    recipes = to_json(
        [config.recipe, config.all_recipes, config.intensity, *terms * any(terms[2:])]
    )
    if get_meta(db, "recipes") != recipes:
        with transaction(db):
            grouping.reconsider(lab, db)
            association.associate_changed(lab, db)
            set_meta(db, "recipes", recipes)


def replace_if_damaged(lab: Lab) -> None:
    if not database.is_intact(lab.catalog_path):
        kept = database.set_aside(lab.catalog_path)
        log.error("The catalog is damaged, and is being rebuilt. It is kept as %s.", kept)


@contextmanager
def open_for_serving(lab: Lab) -> Iterator[bool]:
    """Open the catalog for writing, and yield whether it has been checked.

    Stations cannot wait for the check of a large one, so the service makes that afterwards.
    """
    is_checked = not lab.catalog_path.exists() or lab.catalog_path.stat().st_size < _CHECKED_AT_ONCE
    if is_checked:
        replace_if_damaged(lab)
    with ExitStack() as stack:
        try:
            stack.enter_context(open_for_writing(lab))
        except sqlite3.DatabaseError as error:
            if not database.is_corruption(error):
                raise
            replace_if_damaged(lab)
            stack.enter_context(open_for_writing(lab))
        yield is_checked


@contextmanager
def alone(lab: Lab) -> Iterator[None]:
    """Keep every other writer out of the catalog. A damaged one is set aside."""
    try:
        with locks.hold(lab.home / "run" / "catalog"):
            replace_if_damaged(lab)
            yield
    except locks.Busy:
        raise Problem(
            tr("The catalog is in use. Stop `labsync serve` first; stations will wait.")
        ) from None


@contextmanager
def open_for_rebuilding(lab: Lab, progress: Progress) -> Iterator[Database]:
    """Empty the catalog and index the archive. An interrupted rebuild goes on where it was."""
    with alone(lab):
        _check_against_old_catalog(lab)
        with open_catalog(lab, create=True) as db:
            resumes, kept = is_rebuilding(db), alerts.all_rows(db)
        if not resumes:
            _replace_with_empty_catalog(lab, kept)
        processed = snapshot.Indexed(lab.catalog_path).processed()
        damage.note(lab, products=arrays.damaged(lab, processed, progress))
        if not processed:
            shutil.rmtree(lab.products, ignore_errors=True)
        with open_catalog(lab) as db:
            catch_up(lab, db, progress)
            yield db
            set_meta(db, "rebuilding", None)


def _replace_with_empty_catalog(lab: Lab, kept: list[dict[str, Any]]) -> None:
    """Replace the catalog in one step, because the archive cannot bring back its alerts."""
    beside = Lab(lab.home / "run", lab.config)
    snapshot.drop(beside)
    with open_catalog(beside, create=True) as db:
        alerts.put_back(db, kept)
        set_meta(db, "rebuilding", "yes")
    snapshot.put_in_place(lab, beside.catalog_path)


def _check_against_old_catalog(lab: Lab) -> None:
    """Note the files that only the old catalog knows to be missing.

    Refuse to drop it if it may hold the last intact copy of an edit.
    """
    if cataloged := snapshot.cataloged(lab):
        wrong = (verifier := Verifier(lab, cataloged)).check_all().wrong
        at_risk = {*verifier.outline.unreadable, *cataloged.names(layout.EDITS)}
        if name := min(at_risk & wrong.keys(), default=None):
            raise Problem(
                tr(
                    "{path}: {reason}. The catalog was kept, because a new one would lack what "
                    "that holds. Run `labsync verify --repair` first.",
                    path=layout.path_of(lab, name),
                    reason=wrong[name],
                )
            )


def _index_archive(lab: Lab, db: Database, progress: Progress) -> None:
    """Index all intact delivery notes and status reports, with no alerts. It is safe to repeat."""
    verifier, is_upgrade = (
        Verifier(lab, snapshot.Indexed(lab.catalog_path)),
        get_meta(db, "upgrading"),
    )
    total, done, bare = verifier.outline.count(), 0, list[str]()
    for found in verifier.check_each(rehash=("arrivals", "reports")):
        notes = found.intact_of("arrivals")
        names = notes + found.intact_of("reports")
        for first in range(0, len(names), _BATCH):
            with transaction(db):
                for name in (batch := names[first : first + _BATCH]):
                    recovery.take_in(lab, db, name, again=bool(is_upgrade))
            progress(so_far := done + first + len(batch), max(total - so_far, 0))
        done += len(found.intact)
        bare += {*map(layout.hash_in, found.intact_of("originals"))} - {*map(layout.hash_in, notes)}
    with transaction(db):
        for sha256 in sorted(set(bare).difference(files.all_hashes(db))):
            _adopt(lab, db, sha256)
        news.skip_alarms(db)
        preliminary_peaks.skip_news(db)
        set_meta(db, "upgrading", None)
        set_meta(db, "indexed", "yes")


def _adopt(lab: Lab, db: Database, sha256: str) -> None:
    """Index an original whose delivery note is lost, as an operator's delivery."""
    status = original_path(lab, sha256).stat()
    time = datetime.fromtimestamp(status.st_mtime, UTC)
    delivery = Delivery(
        sha256=sha256, kind="record", name=sha256[:12], size=status.st_size, received=time
    )
    add_delivery(lab, db, delivery, alert=False)
