"""The state of the backup and the archive.

It reads only the home's own notes, so a dead backup disk cannot hang it.
"""

from datetime import datetime, timedelta
from typing import Literal

from msgspec import Struct

from fieldd.common.language import Phrase, current_language
from fieldd.common.times import iso, now, short_time
from fieldd.finding import Finding, FindingKind
from labsync.archive import damage, targets, unfinished
from labsync.archive.verify import is_repaired
from labsync.config import Lab

State = Literal["ok", "late", "failed", "missing", "none"]

_BY_HAND_EVERY = timedelta(days=1)  # assumed, for backups that the service does not make
GRACE = timedelta(minutes=10)  # chosen: time for a frequent backup to finish before it is late

_HEADLINES: dict[State, Phrase] = {
    "ok": Phrase("Backed up"),
    "late": Phrase("Backup late"),
    "failed": Phrase("Backup failed"),
    "missing": Phrase("Backup missing"),
    "none": Phrase("No backup"),
}
_NOT_YET = Phrase("Not backed up yet")
_NOT_RESTORED = Phrase("Restore unfinished")

LATE = FindingKind(
    "backup.late",
    "warning",
    "The backup in {folder} is late. The last complete one: {time}. Check its disk and the "
    "service's log.",
)
FAILED = FindingKind("backup.failed", "error", "The backup to {folder} failed. {reason}")
MISSING = FindingKind("backup.missing", "error", "The backup is missing. {reason}")
DAMAGED = FindingKind(
    "lab.damaged_files",
    "error",
    "Files of the archive are missing, altered or unreadable. `labsync verify --repair` "
    "names them, and repairs those that it can.",
)
DAMAGE_UNKNOWN = FindingKind(
    "lab.damage_unknown",
    "error",
    "The list of damaged files cannot be read, so the archive's state is unknown. `labsync verify` "
    "checks it and makes the list again.",
)


class BackupState(Struct, frozen=True):
    state: State
    scheduled: bool
    damaged: int  # files of the archive
    folder: str | None = None
    succeeded: str | None = None
    scrubbed: str | None = None
    shares_disk: bool = False
    finding: Finding | None = None
    damage_unknown: bool = False  # so there may be more than `damaged`

    @property
    def headline(self) -> str:
        if self.finding and self.finding.code in (unfinished.RESTORE.code, unfinished.PARTIAL.code):
            return str(_NOT_RESTORED)
        is_first_due = self.state == "late" and self.succeeded is None
        return str(_NOT_YET if is_first_due else _HEADLINES[self.state])


class _Stored:
    """A message that was stored in both languages."""

    def __init__(self, english: str, spanish: str) -> None:
        self._texts = {"en": english, "es": spanish}

    def __str__(self) -> str:
        return self._texts.get(current_language(), self._texts["en"])


def backup_state(lab: Lab) -> BackupState:
    """Return the state of the backup in the settings, or else of the last that was made."""
    config, damaged = lab.config.backup, count_damaged(lab)
    is_unknown = damage.listed(lab).is_incomplete
    if why := unfinished.finding(lab):
        return BackupState("failed", bool(config), damaged, finding=why, damage_unknown=is_unknown)
    if not (folders := targets.known_folders(lab)):
        return BackupState("none", False, damaged, damage_unknown=is_unknown)
    folder = targets.key_of(folders[0])
    last = targets.history(lab).get(folder, targets.Target())
    every = timedelta(hours=config.every_h) if config else _BY_HAND_EVERY
    state: State = "ok"
    finding = None
    if last.failure and last.was_absent:
        state, finding = "missing", MISSING(reason=_Stored(*last.failure))
    elif last.failure:
        state, finding = "failed", FAILED(folder=folder, reason=_Stored(*last.failure))
    elif is_older(last.succeeded, every + max(every, GRACE)):
        time = f"{short_time(last.succeeded)} UTC" if last.succeeded else Phrase("never")
        state, finding = "late", LATE(folder=folder, time=time)
    times = iso(last.succeeded), iso(last.scrubbed)
    return BackupState(
        state, bool(config), damaged, folder, *times, last.shares_disk, finding, is_unknown
    )


def count_damaged(lab: Lab) -> int:
    return sum(not is_repaired(lab, name) for name in damage.listed(lab).files)


def is_older(time: datetime | None, age: timedelta) -> bool:
    """Return whether a time is unknown or older than `age`.

    A time in the future, from a clock that was wrong, counts as unknown.
    """
    return time is None or not timedelta(minutes=-1) <= now() - time <= age
