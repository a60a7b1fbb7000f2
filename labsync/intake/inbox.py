"""A station's delivery folder: check each whole upload, archive it, and answer with a receipt."""

import logging
import math
import os
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache
from pathlib import Path

from sqlite_utils import Database

from fieldd import documents
from fieldd.common.durable import sha256_of, write_durably
from fieldd.common.language import text_in
from fieldd.common.limits import MAX_DOCUMENT_BYTES, MAX_FILE_BYTES
from fieldd.common.signing import sign
from fieldd.common.times import now
from fieldd.documents import (
    AFTER_UPLOADS,
    INCOMING,
    RECEIPTS,
    SHA256,
    SYNC_REPLY,
    SYNC_REQUEST,
    Manifest,
    Receipt,
)
from labsync.archive.enrolment import stations_of
from labsync.catalog.indexing import status_reports
from labsync.catalog.stations import health
from labsync.config import Lab
from labsync.intake import sync_replies
from labsync.intake.laptops import NotAllowed
from labsync.intake.receive import HEADER_BYTES, Taken, expected_peak, take_delivery

log = logging.getLogger(__name__)

SMALLEST_CHARGE = 16384  # bytes of quota for any file: about four disk blocks, with its notes
_SYNCS_S = 0.5  # of each round; chosen so that syncs never delay an earthquake's records long


class _Resend(Exception):
    """The upload cannot be used; the message goes into the receipt."""


def ready(folder: Path) -> list[str]:
    """Return the hashes of the uploads whose manifest has come.

    Status reports go first, oldest first, since they are small and bring preliminary peaks. The
    records follow, strongest first.
    """
    try:
        with os.scandir(folder / INCOMING) as entries:
            found = [
                (entry.stat(follow_symlinks=False).st_mtime_ns, entry.name[:64])
                for entry in entries
                if entry.name[64:] == ".json" and SHA256.match(entry.name)
            ]
    except (FileNotFoundError, NotADirectoryError):
        return []
    found.sort(key=lambda upload: (-_urgency(folder, *upload), upload))
    return [sha256 for _, sha256 in found]


@lru_cache(maxsize=2**15)  # a backlog is sorted again after each upload that is taken
def _urgency(folder: Path, written_ns: int, sha256: str) -> float:
    stem = folder / INCOMING / sha256
    try:
        manifest = documents.decode(_read(stem.with_suffix(".json"), MAX_DOCUMENT_BYTES), Manifest)
        if manifest.kind == "report":
            return math.inf
        header = _read(stem.with_suffix(".data"), MAX_FILE_BYTES, HEADER_BYTES)
    except (_Resend, documents.BadDocument):
        return math.inf  # so that its station is soon asked to send it again
    return expected_peak(manifest, header)


def take_upload(
    lab: Lab, db: Database, station: str, folder: Path, sha256: str
) -> tuple[Receipt, list[Taken]]:
    """Check and archive one upload. Its receipt says "stored" only once the copy is durable."""
    stem = folder / INCOMING / sha256
    try:
        manifest = documents.decode(_read(stem.with_suffix(".json"), MAX_DOCUMENT_BYTES), Manifest)
        data = _read(stem.with_suffix(".data"), MAX_FILE_BYTES)
        if sha256_of(data) != sha256:
            raise _Resend(f"the {len(data)} bytes received do not have this SHA-256")
        taken = take_delivery(lab, db, station, data, manifest)
    except (_Resend, documents.BadDocument, NotAllowed) as error:
        log.warning("%s: %s must be sent again: %s", station, sha256[:12], error)
        return Receipt(
            version=documents.VERSION,
            sha256=sha256,
            status="resend",
            reason=text_in("en", error),
            held=isinstance(error, NotAllowed),
            reason_es=text_in("es", error) if isinstance(error, NotAllowed) else "",
        ), []
    for record in taken:
        log.info("%s: received %r", station, record.name)
    return Receipt(version=documents.VERSION, sha256=sha256, status="stored"), taken


def write_receipt(lab: Lab, folder: Path, receipt: Receipt) -> None:
    write_durably(folder / RECEIPTS / f"{receipt.sha256}.json", sign(receipt, lab.host_key_path))


def sweep(lab: Lab, db: Database) -> Iterator[Receipt]:
    """Take each station's most urgent upload, and then reply to the sync requests.

    One upload at a time keeps a station's backlog from delaying the others.
    """
    sync_requests: list[Path] = []
    for folder in sorted(lab.inbox.iterdir()) if lab.inbox.is_dir() else ():
        try:
            waiting = ready(folder)
            if waiting and has_room(lab) and not _is_over_quota(lab, db, folder.name):
                yield _take_and_clear(lab, db, folder, waiting[0])
            sync_requests += folder.glob(f"{INCOMING}/*{SYNC_REQUEST}")
        except OSError as error:
            log.error("%s: the upload waits, because: %s", folder.name, error)
    deadline = time.monotonic() + _SYNCS_S
    for path in sync_requests:
        folder = path.parents[1]
        try:
            if time.monotonic() < deadline and not (path.name == AFTER_UPLOADS and ready(folder)):
                _take_sync_request(lab, folder, path)
        except OSError as error:
            log.error("%s: its sync request gets no reply, because: %s", folder.name, error)


def _take_and_clear(lab: Lab, db: Database, folder: Path, sha256: str) -> Receipt:
    receipt, _ = take_upload(lab, db, folder.name, folder, sha256)
    # "Stored" is written before the inbox is cleared, so that a kill between them only repeats the
    # work. "Resend" is written after, so that the new upload is not cleared.
    if receipt.status == "stored":
        write_receipt(lab, folder, receipt)
    for suffix in (".data", ".json"):
        _remove(folder / INCOMING / f"{sha256}{suffix}")
    if receipt.status == "resend":
        write_receipt(lab, folder, receipt)
    return receipt


def _take_sync_request(lab: Lab, folder: Path, path: Path) -> None:
    try:
        signed = sync_replies.reply_to_sync(lab, folder.name, _read(path, MAX_DOCUMENT_BYTES))
    except (_Resend, documents.BadDocument) as error:
        log.warning("%s: %s gets no reply: %s", folder.name, path.name, error)
        return
    finally:
        _remove(path)  # first, because a station that has its reply may at once ask again
    write_durably(folder / RECEIPTS / path.with_suffix(SYNC_REPLY).name, signed)


def has_room(lab: Lab, share: float = 0.5) -> bool:
    """Return whether the disk has this share of its reserve free.

    Intake may use half of the reserve that uploads must leave, so that the inbox can drain.
    """
    return shutil.disk_usage(lab.home).free > share * lab.config.sftp.reserve_mb * 1e6


def _is_over_quota(lab: Lab, db: Database, station: str) -> bool:
    """Return whether a station has sent more than its daily limit. All laptops share one."""
    since = now() - timedelta(days=1)
    if stations_of(lab, station) is None:
        used = health.bytes_delivered(db, station, since, SMALLEST_CHARGE)
    else:
        used = status_reports.bytes_from_visitors(db, since, SMALLEST_CHARGE)
    return used > lab.config.sftp.daily_mb * 1e6


def _read(path: Path, most_bytes: int, only_first: int | None = None) -> bytes:
    """Read a plain file, and refuse any other: under OpenSSH a station could leave a link or a
    pipe.
    """
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    except OSError as error:
        raise _Resend(f"{path.suffix} file: {error.strerror}") from None
    try:
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode) or status.st_size > most_bytes:
            raise _Resend(f"{path.suffix} must be a plain file of at most {most_bytes} bytes")
        with open(descriptor, "rb", closefd=False) as file:
            return file.read(only_first or status.st_size)
    finally:
        os.close(descriptor)


def _remove(path: Path) -> None:
    with suppress(FileNotFoundError):
        shutil.rmtree(path) if stat.S_ISDIR(path.lstat().st_mode) else path.unlink()
