"""Keeping the catalog true to the archive: catching up with it, and rebuilding from it."""

import logging
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from sqlite_utils import Database

from fieldd.common import database, locks
from fieldd.common.database import to_json, transaction
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from labsync.archive import Progress, layout, quietly
from labsync.archive.contents import Delivery
from labsync.archive.verify import Verification, survey
from labsync.catalog import files, get_meta, open_catalog, records, set_meta
from labsync.catalog.alerting import alerts, news, preliminary_peaks
from labsync.catalog.database import snapshot
from labsync.catalog.editing import edits
from labsync.catalog.indexing import association, grouping, recovery
from labsync.catalog.indexing.deliveries import add_delivery
from labsync.config import Lab

log = logging.getLogger(__name__)


_BATCH = 500  # files in one transaction; chosen so that other writers do not wait long


@contextmanager
def open_for_writing(lab: Lab) -> Iterator[Database]:
    """Open the catalog, and bring it up to date with the archive and the config."""
    with (
        locks.hold(lab.home / "run" / "catalog", wait=True, shared=True),
        open_catalog(lab, create=True) as db,
    ):
        catch_up(lab, db)
        yield db


def finish_upgrade(lab: Lab, db: Database) -> None:
    """Apply this release's rules to a migrated catalog, so that a reader sees what a writer would.

    A home that cannot be written stays as it is. So does one that a service or a rebuild holds.
    """
    if get_meta(db, "rebuilding") or not records.count_by_status(db):
        return
    with suppress(OSError, sqlite3.OperationalError, Problem, locks.Busy):
        if not locks.is_held(lab.home / "run" / "serve"):
            with locks.hold(lab.home / "run" / "catalog", shared=True):
                catch_up(lab, db)


def catch_up(lab: Lab, db: Database, progress: Progress = quietly) -> None:
    # An upgraded catalog lacks station evidence, without which edits would misplace its files.
    if not get_meta(db, "upgrading"):
        edits.catch_up(lab, db)
    if get_meta(db, "indexed") is None:
        _index_archive(lab, db, progress)
        edits.catch_up(lab, db)
    recovery.recover(lab, db)
    recipes = to_json([lab.config.recipe, lab.config.all_recipes])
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
            resumes = get_meta(db, "rebuilding") is not None
            kept = alerts.all_rows(db)
        if not resumes:
            snapshot.drop(lab)
            shutil.rmtree(lab.products, ignore_errors=True)
        with open_catalog(lab, create=True) as db:
            alerts.put_back(db, kept)
            set_meta(db, "rebuilding", "yes")
            catch_up(lab, db, progress)
            yield db
            set_meta(db, "rebuilding", None)


def _check_against_old_catalog(lab: Lab) -> None:
    """Note the files that only the old catalog knows to be missing.

    Refuse to drop it if it may hold the last intact copy of an edit.
    """
    if cataloged := snapshot.cataloged(lab):
        found = survey(lab, cataloged, rehash=()).keep()
        held = {layout.edit_name(number) for number in cataloged.edits}
        if name := min(found.unreadable | (held & found.wrong.keys()), default=None):
            raise Problem(
                tr(
                    "{path}: {reason}. The catalog was kept, because a new one would lack what "
                    "that holds. Run `labsync verify --repair` first.",
                    path=lab.archive / name,
                    reason=found.wrong[name],
                )
            )


def _index_archive(lab: Lab, db: Database, progress: Progress) -> None:
    """Index all intact delivery notes and status reports, with no alerts. It is safe to repeat."""
    found = survey(lab, snapshot.contents_of(db.conn), rehash=("arrivals", "reports")).keep()
    names = found.intact_of("arrivals") + found.intact_of("reports")
    is_upgrade = bool(get_meta(db, "upgrading"))
    for first in range(0, len(names), _BATCH):
        with transaction(db):
            for name in (batch := names[first : first + _BATCH]):
                recovery.take_in(lab, db, name, again=is_upgrade)
        progress(first + len(batch), len(names) - first - len(batch))
    with transaction(db):
        _adopt_bare_originals(found, db)
        news.skip_alarms(db)
        preliminary_peaks.skip_news(db)
        set_meta(db, "upgrading", None)
        set_meta(db, "indexed", "yes")


def _adopt_bare_originals(found: Verification, db: Database) -> None:
    """Index each original whose delivery note is lost, as an operator's delivery."""
    described = {*map(layout.hash_in, found.intact_of("arrivals")), *files.all_hashes(db)}
    for name in found.intact_of("originals"):
        if (sha256 := layout.own_hash(name)) not in described:
            status = (found.lab.archive / name).stat()
            time = datetime.fromtimestamp(status.st_mtime, UTC)
            delivery = Delivery(
                sha256=sha256, kind="record", name=sha256[:12], size=status.st_size, received=time
            )
            add_delivery(found.lab, db, delivery, alert=False)
