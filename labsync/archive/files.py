"""Reading and copying files on disks that may be failing, linked or read-only."""

import fcntl
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from fieldd.common.durable import TEMPORARY_SUFFIX, sha256_of, write_durably
from fieldd.common.errors import os_reason
from fieldd.common.language import tr


@dataclass
class FolderListing:
    """Names within a folder. Whatever cannot be looked into has a reason."""

    files: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)


def walk(root: Path) -> FolderListing:
    """List all that is under a folder, following links.

    Only our own half-written files are left out.
    """
    found = FolderListing()

    def enter(name: str, above: frozenset[tuple[int, int]]) -> None:
        try:
            status = (root / name).stat()
            if (identity := (status.st_dev, status.st_ino)) in above:
                return
            with os.scandir(root / name) as listed:
                entries = sorted(listed, key=lambda entry: entry.name)
        except OSError as error:
            found.unreadable[name] = str(os_reason(error))
            return
        for entry in entries:
            inner = f"{name}/{entry.name}" if name else entry.name
            if is_temporary(entry.name):
                continue
            if os.path.isfile(entry.path) if entry.is_symlink() else entry.is_file():  # noqa: PTH113
                found.files.append(inner)
            elif entry.is_symlink() or entry.is_dir():
                enter(inner, above | {identity})
            else:
                found.unreadable[inner] = tr("Not a plain file")

    if os.path.lexists(root):
        enter("", frozenset())
    return found


def is_temporary(name: str) -> bool:
    return name.startswith(".") and name.endswith(TEMPORARY_SUFFIX)


def read_or_none(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() else None
    except OSError:
        return None


def hash_or_none(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def recent_hash(path: Path) -> str | None:
    """Return a file's SHA-256, reading it again only if it has been written to since."""
    try:
        status = path.stat()
    except OSError:
        return None
    return _hash_as_of(path, status.st_ino, status.st_ctime_ns)


@lru_cache(maxsize=4096)
def _hash_as_of(path: Path, *version: int) -> str | None:
    return hash_or_none(path)


def write_like(source: Path, target: Path, data: bytes) -> None:
    """Write a copy with the source's permissions and time, which for a key is its enrolment."""
    status = source.stat()
    write_durably(target, data, status.st_mode & 0o777)
    with suppress(OSError):  # some network disks refuse
        os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


def keep_aside(folder: Path, path: Path) -> None:
    """Keep what is about to be replaced, if it can be read, under its name and its hash."""
    if (data := read_or_none(path)) is not None:
        kept = folder / f"{path.name}.{sha256_of(data)[:12]}"
        if read_or_none(kept) != data:
            write_durably(kept, data, mode=0o600)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock the folder itself, which needs no writing, and so works on a read-only disk."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # NFS cannot; it may hold a backup, but never a catalog in use
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
