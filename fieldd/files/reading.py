"""Reading the files and folders that a user names."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path

from fieldd.common.errors import Problem, os_reason
from fieldd.common.language import about
from fieldd.common.limits import MAX_FILE_BYTES, MIB
from fieldd.finding import Finding, FindingKind, Unreadable

CANNOT_OPEN = FindingKind(
    "file.cannot_open",
    "error",
    "The file cannot be opened ({reason}). Check its name and permissions.",
)
NOT_A_FILE = FindingKind(
    "file.not_a_file",
    "error",
    "This is a folder or a device. Name the files themselves, or copy the card to an image first.",
)
CANNOT_LIST = FindingKind(
    "file.cannot_list",
    "error",
    "The folder cannot be read ({reason}), so what it holds is unknown. Check its permissions.",
)
LINK_NOT_FOLLOWED = FindingKind(
    "file.link_not_followed",
    "warning",
    "This link leads to {target}, a folder that holds it or is read by another name. It was not "
    "followed.",
)
TOO_LARGE = FindingKind(
    "file.too_large",
    "error",
    "The file is larger than the limit of {limit} MiB. If it is a card image, mount the card; if "
    "an archive, unpack it.",
)


def read_file(path: Path) -> bytes:
    """Return a file's content. Raises Unreadable."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise Unreadable(NOT_A_FILE())
        if status.st_size > MAX_FILE_BYTES:
            raise Unreadable(TOO_LARGE(limit=MAX_FILE_BYTES // MIB))
        return path.read_bytes()
    except OSError as error:
        raise Unreadable(CANNOT_OPEN(reason=os_reason(error))) from None


def walk(path: Path) -> Iterator[tuple[Path, Finding | None]]:
    """Yield the file itself, or every file in the folder and below it, in order of name.

    Links are followed. A folder that was not entered comes too, with the reason.
    """
    found: list[tuple[Path, Finding | None]] = []
    entered: set[Path] = set()
    # Links wait, so that a folder is read by its own name if it has one.
    pending, links = [path], list[Path]()
    while pending or links:
        item = pending.pop() if pending else links.pop(0)
        if not os.path.isdir(item):  # noqa: PTH112 (Path.is_dir raises if it may not look)
            found.append((item, None))
            continue
        real = item.resolve()
        if real in entered or (item != path and item.parent.resolve().is_relative_to(real)):
            found.append((item, LINK_NOT_FOLLOWED(target=display_name(real))))
            continue
        entered.add(real)
        try:
            with os.scandir(item) as entries:
                for entry in sorted(entries, key=lambda entry: entry.name):
                    (links if entry.is_symlink() else pending).append(item / entry.name)
        except OSError as error:
            found.append((item, CANNOT_LIST(reason=os_reason(error))))
    return iter(sorted(found, key=lambda pair: pair[0]))


def files_under(path: Path) -> Iterator[Path]:
    """Yield files as `walk` does, but raise a Problem at a folder that was not entered."""
    for found, why_not in walk(path):
        if why_not:
            raise Problem(about(display_name(found), Unreadable(why_not)))
        yield found


def display_name(path: Path | str) -> str:
    """Return a name as valid text. Names copied from DOS or Windows disks may not be UTF-8."""
    raw = str(path).encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
