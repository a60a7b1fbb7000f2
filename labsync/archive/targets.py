"""The backups' folders: whose they are, whether their disk is there, and how the last went."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import msgspec
from msgspec import Struct

from fieldd.common import locks
from fieldd.common.durable import write_durably
from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import Phrase
from labsync.archive import home_files
from labsync.archive.files import locked, read_or_none, walk
from labsync.config import BACKUP_LOG, Lab

MARK = "BACKUP.txt"
MARK_TEXT = """\
A backup of a labsync home. It holds the lab's private key. To make a working home from it:
Respaldo de un laboratorio de labsync. Contiene su llave privada. Para restaurarlo:

    labsync restore . --home /var/lib/labsync
"""
FSTAB = Path("/etc/fstab")


class Absent(Problem):
    """The backup is not where it should be."""


class Target(Struct):
    mount: str = ""  # of its disk, when a backup was last written there
    shares_disk: bool = False  # with the archive
    tried: datetime | None = None
    succeeded: datetime | None = None
    scrubbed: datetime | None = None
    failure: tuple[str, str] | None = None  # of the last try, in English and Spanish
    was_absent: bool = False


def history(lab: Lab) -> dict[str, Target]:
    """Return how the last backup to each folder went."""
    try:
        return msgspec.json.decode(
            read_or_none(lab.home / BACKUP_LOG) or b"{}", type=dict[str, Target]
        )
    except (msgspec.DecodeError, UnicodeDecodeError):
        return {}


def key_of(folder: Path) -> str:
    """Return the name under which a folder's history is kept.

    Links are not followed: one may point elsewhere while its disk is away.
    """
    return os.fsencode(os.path.normpath(folder.absolute())).decode(errors="replace")


@contextmanager
def noting(lab: Lab, folder: Path) -> Iterator[Target]:
    with locked(lab.home):
        known = history(lab)
        yield known.setdefault(key_of(folder), Target())
        write_durably(lab.home / BACKUP_LOG, msgspec.json.format(msgspec.json.encode(known)))


def known_folders(lab: Lab) -> list[Path]:
    """Return the backup folder in the settings, and then those that were used, the latest first."""
    used = [(str(t.tried or ""), folder) for folder, t in history(lab).items() if t.mount]
    folders = [lab.backup_folder, *(Path(folder) for _, folder in sorted(used, reverse=True))]
    return [Path(key) for key in dict.fromkeys(map(key_of, filter(None, folders)))]


def holds_archive(folder: Path) -> bool:
    return (folder / "archive").is_dir()


def is_backup(lab: Lab) -> bool:
    """Return whether a home is a backup that has not been made a working home."""
    return (lab.home / MARK).exists() and not lab.inbox.exists()


def mount_of(path: Path) -> str:
    path = path.resolve()
    return str(next(folder for folder in (path, *path.parents) if os.path.ismount(folder)))


def shares_disk(lab: Lab, folder: Path) -> bool:
    originals = lab.archive / "originals"
    return folder.stat().st_dev == (originals if originals.exists() else lab.home).stat().st_dev


def is_same_lab(one: Path, other: Path) -> bool:
    """Return whether two homes are one lab's: by their host keys, or else by their archives."""
    keys = [home_files.host_identity(home) for home in (one, other)]
    return keys[0] == keys[1] if all(keys) else share_a_past(one, other)


def share_a_past(one: Path, other: Path) -> bool:
    """Return whether two archives have an edit, a delivery note or a status report in common.

    Each holds a time to the microsecond, so no two labs have the same.
    """
    for kind in ("edits", "arrivals", "reports"):
        ours, theirs = (home / "archive" / kind for home in (one, other))
        for name in walk(theirs).files:
            if (data := read_or_none(ours / name)) and data == read_or_none(theirs / name):
                return True
    return False


def is_blank(home: Path) -> bool:
    """Return whether a home has neither an archived file nor an enrolled station."""
    listings = (walk(home / name) for name in ("keys", "archive"))
    return not any(listing.files or listing.unreadable for listing in listings)


def check_apart(lab: Lab, folder: Path, archive_folders: Collection[str]) -> None:
    """Refuse a backup folder inside the home, or one that links to the home's own files."""
    ours = {lab.home.resolve(), *((lab.archive / name).resolve() for name in archive_folders)}
    places = [folder, *(folder / "archive" / name for name in archive_folders if "/" not in name)]
    if any(not ours.isdisjoint((place, *place.parents)) for place in map(Path.resolve, places)):
        raise UsageProblem(Phrase("The backup must lie outside the lab's home."))


def check_target(lab: Lab, folder: Path, is_new: bool) -> None:
    """Refuse a folder to which this lab's backup may not be written."""
    if not holds_archive(folder):
        _check_present(lab, folder, is_new)
    has_owner = home_files.host_identity(folder) or not is_blank(folder)
    if has_owner and not is_same_lab(lab.home, folder) and not _is_our_start(lab, folder):
        raise UsageProblem(
            Phrase(
                "{folder} belongs to another lab, and was not changed. If this home is meant to "
                "replace that one, make it with `labsync restore BACKUP`. Otherwise choose another "
                "folder.",
                folder=folder,
            )
        )
    is_served = (folder / "run" / "serve").exists() and locks.is_held(folder / "run" / "serve")
    if is_served or ((folder / "inbox").is_dir() and not (folder / MARK).exists()):
        raise UsageProblem(
            Phrase(
                "{folder} is a working home, not a backup, and was not changed. To bring files "
                "into it from a backup, use `labsync restore BACKUP`.",
                folder=folder,
            )
        )


def _is_our_start(lab: Lab, folder: Path) -> bool:
    """Return whether this may be our backup, from before it had a key or an archived file."""
    keys = [walk(home / "keys").files for home in (lab.home, folder)]
    return (
        not home_files.host_identity(folder)
        and not walk(folder / "archive").files
        and set(keys[1]) <= set(keys[0])
    )


def _check_present(lab: Lab, folder: Path, is_new: bool) -> None:
    """Refuse a folder whose disk is absent.

    An unused mount point is an empty folder on the very disk that the backup should protect.
    """
    place, mount = folder.resolve(), mount_of(folder)
    for point in _mount_points():
        if place.is_relative_to(point) and not Path(mount).is_relative_to(point):
            raise Absent(Phrase("The disk of {point} is not mounted. Mount it.", point=point))
    before, configured = history(lab).get(key_of(folder), Target()).mount, lab.backup_folder
    is_configured = configured is not None and key_of(configured) == key_of(folder)
    is_another_disk = mount == before and mount not in ("/", mount_of(lab.archive))
    was_deleted = mount == before and not (is_configured or folder.exists())
    is_gone = not (is_another_disk or was_deleted) if before else False
    if not is_new and (is_gone or (is_configured and not place.parent.is_dir())):
        raise Absent(
            Phrase(
                "There is no backup in {folder}. Mount its disk. To begin a new backup there, run "
                "`labsync backup --new {folder}`.",
                folder=folder,
            )
        )


def _mount_points() -> Iterator[Path]:
    for line in os.fsdecode(read_or_none(FSTAB) or b"").splitlines():
        if match := re.match(r"\s*[^#\s]\S*\s+(/\S*)", line):
            point = Path(match[1].replace(r"\040", " ")).resolve()
            if "bind" not in line:  # one from the same disk cannot be told from a plain folder
                yield point
