"""Syncing with the lab through a folder on a USB drive."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fieldd import documents
from fieldd.common.durable import ensure_stored, make_folder, sha256_of, write_durably
from fieldd.common.errors import Problem, describe
from fieldd.common.times import now
from fieldd.config import Station
from fieldd.documents import INCOMING, RECEIPTS, SYNC_REPLY, SYNC_REQUEST
from fieldd.files.reading import read_file
from fieldd.finding import FindingKind, Unreadable
from fieldd.formats.preview import strength
from fieldd.store.ledger import copy_of_ledger
from fieldd.store.recovery import CANNOT_READ, UNKNOWN_FILE
from fieldd.store.spool import Spool
from fieldd.store.spool_folder import SpoolFolder
from fieldd.uplink.sync import UNUSABLE, Sync, SyncOutcome

RESCUED = FindingKind(
    "stick.rescue",
    "warning",
    "The station's home cannot be written ({reason}). Its spool was still copied, and any "
    "receipts stay on the USB drive. Replace or repair the disk.",
)
DRIVE_FULL = FindingKind(
    "stick.full",
    "error",
    "The USB drive is full. The strongest records were copied first, and the rest stay in the "
    "spool. Export again to a drive with more room.",
)
LEDGER_UNREAD = FindingKind(
    "stick.ledger_unread",
    "error",
    "The ledger could not be read ({reason}), so the latest readings and visits may be missing.",
)


def export(station: Station, spool: Spool, folder: Path) -> SyncOutcome:
    """Take the receipts and the sync reply from the drive; leave the files and a new request."""
    sync = Sync(station, spool, "stick")
    make_folder(folder / INCOMING)
    make_folder(folder / RECEIPTS)
    # Several computers may carry one station's files on one drive.
    ours = sha256_of(spool.computer().encode())[:8]
    if (path := folder / f"{ours}{SYNC_REPLY}").exists():
        sync.take_reply(path.name, _read(sync, path))
        sync.note_losses()
        path.unlink()
    for path in sorted((folder / RECEIPTS).iterdir()):
        if path.suffix == ".json" and spool.knows(path.stem):
            if sync.take_receipt(path.name, _read(sync, path)):
                for suffix in (".json", ".data"):
                    (folder / INCOMING / f"{path.stem}{suffix}").unlink(missing_ok=True)
            path.unlink()
    tried: set[str] = set()
    with _until_full(sync.delivery):
        # Repeat until none is left, because a corrupt file comes back under its new hash.
        while waiting := [f.sha256 for f in spool.unreceipted() if f.sha256 not in tried]:
            tried.update(waiting)
            for sha256 in waiting:
                if files := spool.read(sha256):
                    sync.delivery.sent.append(_put(folder, *files))
    request = sync.request_comparison(sync.delivery.sent, now())
    with _until_full(sync.delivery), _on_the_drive():
        write_durably(folder / f"{ours}{SYNC_REQUEST}", request)
    return sync.close()


class _DriveFull(Exception):
    """The USB drive, and not the station's disk, has no room."""


@contextmanager
def _on_the_drive() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        raise _DriveFull from error


@contextmanager
def _until_full(delivery: SyncOutcome) -> Iterator[None]:
    try:
        yield
    except _DriveFull:
        if DRIVE_FULL() not in delivery.findings:
            delivery.findings.append(DRIVE_FULL())


def rescue(home: Path, folder: Path, cause: Exception) -> SyncOutcome:
    """Copy the spool without writing to the home, whose disk is read-only, full or failing.

    Receipted records go too: this may be the last time that they can be read.
    """
    delivery = SyncOutcome(findings=[RESCUED(reason=describe(cause).rstrip("."))])
    make_folder(folder / RECEIPTS)
    with _until_full(delivery):
        if (files := SpoolFolder(home / "spool")).path.exists():
            delivery.findings += [UNKNOWN_FILE(path=path) for path in files.unknown_files()]
            _copy_all(files, folder, delivery)
        # On the USB drive, since the temporary folder may be on the same disk as the home.
        with TemporaryDirectory(dir=folder) as scratch:
            try:
                with copy_of_ledger(home, Path(scratch)) as db:
                    Spool(home, db, Path(scratch)).add_report(routine_too=True)
            except (OSError, sqlite3.DatabaseError, Problem) as error:
                delivery.findings.append(LEDGER_UNREAD(reason=describe(error).rstrip(".")))
            _copy_all(SpoolFolder(Path(scratch)), folder, delivery)
    return delivery


def _copy_all(files: SpoolFolder, folder: Path, delivery: SyncOutcome) -> None:
    for sha256 in _worth_rescuing(files):
        try:
            data = files.data_path(sha256).read_bytes()
        except OSError as error:
            delivery.findings.append(CANNOT_READ(reason=describe(error)))
        else:
            delivery.sent.append(_put(folder, data, documents.encode(files.manifest(sha256))))


def _worth_rescuing(files: SpoolFolder) -> list[str]:
    """Return the files with no receipt, then receipted records, in case the drive fills up.

    In each group, status reports go first, and then records by strength.
    """
    ranked = []
    for sha256 in files.hashes():
        manifest, is_receipted = files.manifest(sha256), bool(files.receipted(sha256))
        if (is_record := manifest.kind == "record") or not is_receipted:
            ranked.append((is_receipted, is_record, -strength(manifest.peak_gal), sha256))
    return [sha256 for *_, sha256 in sorted(ranked)]


def _put(folder: Path, data: bytes, manifest: bytes) -> str:
    sha256 = sha256_of(data)
    with _on_the_drive():
        ensure_stored(folder / INCOMING / f"{sha256}.data", data)
        write_durably(folder / INCOMING / f"{sha256}.json", manifest)
    return sha256


def _read(sync: Sync, path: Path) -> bytes:
    try:
        return read_file(path)
    except Unreadable as error:
        sync.note(UNUSABLE(name=path.name, reason=error))
        return b""
