"""Keeping the catalog true to the archive: catching up, rebuilding, verifying and backing up."""

import logging
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from sqlite_utils import Database

from fieldd.common import database, locks
from fieldd.common.database import rows, to_json, transaction
from fieldd.common.durable import make_folder, sha256_of, write_durably
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.uplink import documents
from fieldd.uplink.documents import Report
from labsync.catalog import edits, get_meta, grouping, health, open_catalog, records, set_meta
from labsync.catalog.edit_kinds import AnyEdit
from labsync.config import CONFIG_NAME, Lab
from labsync.intake import archive
from labsync.intake.archive import Arrival

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]  # called with how many are done, and how many are left

_BATCH = 500


@contextmanager
def open_for_writing(lab: Lab) -> Iterator[Database]:
    """The catalog, brought up to date with the archive and the config."""
    with (
        locks.hold(lab.home / "run" / "catalog", wait=True, shared=True),
        open_catalog(lab, create=True) as db,
    ):
        catch_up(lab, db)
        yield db


def catch_up(lab: Lab, db: Database, progress: Progress = lambda done, left: None) -> None:
    edits.catch_up(lab, db)
    if get_meta(db, "indexed") is None:
        _index_archive(lab, db, progress)
    recipes = to_json([lab.config.recipe, lab.config.all_recipes])
    if get_meta(db, "recipes") != recipes:
        with transaction(db):
            records.refresh_all(lab, db)
            set_meta(db, "recipes", recipes)


def replace_if_damaged(lab: Lab) -> None:
    if not database.is_sound(lab.catalog_path):
        kept = database.set_aside(lab.catalog_path)
        log.error("The catalog is damaged, and is being rebuilt. It is kept as %s.", kept)


@contextmanager
def open_for_rebuilding(lab: Lab, progress: Progress) -> Iterator[Database]:
    """An emptied catalog with the archive indexed. An interrupted rebuild goes on where it was."""
    try:
        with locks.hold(lab.home / "run" / "catalog"):
            replace_if_damaged(lab)
            with open_catalog(lab, create=True) as db:
                resumes = get_meta(db, "rebuilding") is not None
            if not resumes:
                for suffix in ("-wal", "-shm", ""):
                    Path(f"{lab.catalog_path}{suffix}").unlink(missing_ok=True)
                shutil.rmtree(lab.products, ignore_errors=True)
            with open_catalog(lab, create=True) as db:
                set_meta(db, "rebuilding", "yes")
                catch_up(lab, db, progress)
                yield db
                set_meta(db, "rebuilding", None)
    except locks.Busy:
        raise Problem(
            tr(
                "The catalog is in use. Stop `labsync serve` first; stations will wait.",
                "El catálogo está en uso. Detenga antes `labsync serve`; las estaciones esperarán.",
            )
        ) from None


def _index_archive(lab: Lab, db: Database, progress: Progress) -> None:
    """Safe to repeat. Nothing in the past is alerted again."""
    arrivals, reports = archive.arrival_files(lab), list(archive.report_files(lab))
    total = len(arrivals) + len(reports)
    for first in range(0, total, _BATCH):
        with transaction(db):
            for index in range(first, min(first + _BATCH, total)):
                try:
                    if index < len(arrivals):
                        arrival = documents.decode((path := arrivals[index]).read_bytes(), Arrival)
                        grouping.add_arrival(lab, db, arrival, alert=False)
                        continue
                    station, received, sha256, path = reports[index - len(arrivals)]
                    if not health.has_report(db, station, sha256):
                        report = documents.decode(data := path.read_bytes(), Report)
                        health.add_report(lab, db, station, sha256, received, len(data), report)
                except documents.NewerDocument as error:
                    raise UsageProblem(f"{path}: {error}.") from None
                except documents.BadDocument as error:
                    log.error("%s: %s", path, error)
        progress(min(first + _BATCH, total), max(total - first - _BATCH, 0))
    with transaction(db):
        _adopt_bare_originals(
            lab, db, {path.name[:64] for path in arrivals if _is_valid(path, Arrival)}
        )
        db.execute("UPDATE alarms SET told = 1 + (cleared NOT NULL)")
        set_meta(db, "indexed", "yes")


def _adopt_bare_originals(lab: Lab, db: Database, described: set[str]) -> None:
    """An original whose arrival note is lost is still a record."""
    for path in archive.originals(lab):
        if path.name not in described and documents.SHA256.fullmatch(path.name):
            status = path.stat()
            time = datetime.fromtimestamp(status.st_mtime, UTC)
            arrival = Arrival(
                sha256=path.name,
                kind="record",
                name=path.name[:12],
                size=status.st_size,
                received=time,
            )
            grouping.add_arrival(lab, db, arrival, alert=False)


def _is_valid(path: Path, kind: object) -> bool:
    try:
        documents.decode(path.read_bytes(), kind)  # type: ignore[arg-type]
    except documents.BadDocument:
        return False
    return True


def verify(lab: Lab, progress: Progress) -> tuple[int, list[tuple[Path, str]]]:
    """Re-hash the archive. Gives the number of files checked, and those that are wrong."""
    altered, missing = tr("altered", "alterado"), tr("missing", "falta")
    expected = set()
    if lab.catalog_path.exists() and database.is_sound(lab.catalog_path):
        with open_catalog(lab) as db:
            expected = {row["sha256"] for row in rows(db, "SELECT sha256 FROM files")}
    notes = [(path, Arrival) for path in archive.arrival_files(lab)]
    expected |= {path.name[:64] for path, _ in notes}
    hashed = [(path, path.name) for path in archive.originals(lab)]
    wrong = [
        (archive.original_path(lab, sha), missing)
        for sha in sorted(expected - {s for _, s in hashed})
    ]
    hashed += [(path, sha256) for _, _, sha256, path in archive.report_files(lab)]
    for done, (path, sha256) in enumerate(hashed, 1):
        if sha256_of(path.read_bytes()) != sha256:
            wrong.append((path, altered))
        progress(done, len(hashed) - done)
    others = [*notes, *((path, AnyEdit) for path in archive.edit_files(lab))]
    wrong += [(path, altered) for path, kind in others if not _is_valid(path, kind)]
    return len(hashed) + len(others), wrong


def backup(lab: Lab, target: Path, progress: Progress) -> tuple[int, list[Path]]:
    """Bring `target` up to date as a home of its own. Gives the files copied, and those refused.

    The catalog is copied first, so that the archive holds all that it names; it is marked to take
    in the rest when it is next opened. An altered original never replaces a sound copy.
    """
    if target.resolve().is_relative_to(lab.home.resolve()):
        raise UsageProblem(
            tr(
                "The backup must lie outside the lab's home.",
                "El respaldo debe quedar fuera de la carpeta del laboratorio.",
            )
        )
    make_folder(target / "archive")
    if lab.catalog_path.exists():
        with (
            open_catalog(lab) as db,
            closing(sqlite3.connect(target / lab.catalog_path.name)) as copy,
        ):
            db.conn.backup(copy)
            with copy:
                copy.execute("DELETE FROM meta WHERE key = 'indexed'")
    folders = ("archive", "products", "keys")
    files = [p for name in folders for p in sorted((lab.home / name).rglob("[!.]*")) if p.is_file()]
    files += [
        p for name in (CONFIG_NAME, "host.key", "operators.json") if (p := lab.home / name).exists()
    ]
    copied, refused = 0, []
    for done, path in enumerate(files, 1):
        to = target / path.relative_to(lab.home)
        try:
            status = path.stat()
            kept = to.stat() if to.exists() else None
            if not kept or kept.st_size != status.st_size or kept.st_mtime < status.st_mtime:
                data = path.read_bytes()
                if path.parts[-3] == "originals" and sha256_of(data) != path.name:
                    refused.append(path)
                else:
                    write_durably(to, data, status.st_mode & 0o777)
                    copied += 1
        except FileNotFoundError:
            continue  # a product that has just been replaced
        progress(done, len(files) - done)
    for key in (target / "keys").glob("*.pub"):
        if not (lab.home / "keys" / key.name).exists():
            key.unlink()  # a revoked key must not come back with a restore
    return copied, refused
