"""The mark of a home that a restore, or a first backup, has begun to fill and has not finished.

What such a home holds may agree with itself, so nothing else could show that more should be there.
"""

import os
from collections.abc import Iterable
from pathlib import Path

import msgspec
from msgspec import Struct

from fieldd.common.durable import sync_folder, write_durably
from fieldd.common.language import Phrase
from fieldd.common.times import now
from fieldd.finding import Finding, FindingKind
from labsync.archive.home_files import DAMAGED
from labsync.config import Lab

_NAME = "UNFINISHED.json"

RESTORE = FindingKind(
    "backup.restore_unfinished",
    "error",
    "The restore from {folder} has not finished, so this home may lack files. If it is no longer "
    "running, run `labsync restore {folder}` again.",
)
BACKUP = FindingKind(
    "backup.first_unfinished",
    "error",
    "The first backup to {folder} has not finished, so it may lack files. If the lab's home still "
    "exists, run `labsync backup {folder}` there.",
)
PARTIAL = FindingKind(
    "backup.restore_partial",
    "error",
    "This home was restored from {folder}, a backup that was never finished, so it may lack files. "
    "Run `labsync restore FOLDER` with a finished backup. If there is none, accept the loss with "
    "`labsync verify --write-off --why TEXT`. Until then the service can run, but makes no backup.",
)
REBUILD = Phrase(
    "A rebuild has not finished, so the catalog may lack records. If it is no longer running, run "
    "`labsync rebuild` again."
)


class Copying(Struct, frozen=True):
    backup: str = "BACKUP"
    is_restore: bool = True
    was_blank: bool = False  # the home, when the restore began
    may_lack: bool = False  # files, even when the restore is over: its backup was unfinished
    is_over: bool = False


def begin(
    lab: Lab, backup: Path, is_restore: bool, was_blank: bool = False, may_lack: bool = False
) -> None:
    folder = os.fsencode(backup.absolute()).decode(errors="replace")
    _mark(lab, Copying(folder, is_restore, was_blank, may_lack))


def _mark(lab: Lab, copying: Copying) -> None:
    write_durably(lab.home / _NAME, msgspec.json.encode(copying))


def end_restore(lab: Lab) -> None:
    if (copying := under_way(lab)) and copying.may_lack:
        _mark(lab, Copying(copying.backup, may_lack=True, is_over=True))
    else:
        end(lab)


def end_after_repair(lab: Lab, backups: Iterable[Lab], write_off: str | None) -> None:
    """Stop doubting a home that a finished backup has repaired, or whose loss is written off."""
    if not ((copying := under_way(lab)) and copying.is_over):
        return
    if all(map(under_way, backups)):
        if write_off is None:
            return
        note = msgspec.json.encode({"backup": copying.backup, "written_off": write_off})
        write_durably(lab.home / DAMAGED / f"{_NAME}.{now():%Y%m%dT%H%M%S}", note)
    end(lab)


def end(lab: Lab) -> None:
    if under_way(lab):
        (lab.home / _NAME).unlink(missing_ok=True)
        sync_folder(lab.home)


def under_way(lab: Lab) -> Copying | None:
    try:
        return msgspec.json.decode((lab.home / _NAME).read_bytes(), type=Copying)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return Copying() if os.path.lexists(lab.home / _NAME) else None


def finding(lab: Lab) -> Finding | None:
    if (copying := under_way(lab)) is None:
        return None
    if copying.is_over:
        return PARTIAL(folder=copying.backup)
    return RESTORE(folder=copying.backup) if copying.is_restore else BACKUP(folder=lab.home)
