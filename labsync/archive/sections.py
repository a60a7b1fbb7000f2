"""Listing the archive a section at a time, so that memory does not grow with the years.

A section is a month of status reports or of earthquake reports, a sixteenth of the originals with
their delivery notes, the edits, or the photos. Each has its own files of the checksum list.
"""

import os
import time
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from glob import glob

from msgspec import Struct

from fieldd.common.errors import os_reason
from fieldd.common.language import tr
from labsync.archive import layout
from labsync.archive.files import is_temporary
from labsync.config import Lab

_FOLDERS = {
    "records": ("arrivals/{key}?", "originals/{key}?"),
    "reports": ("reports/*/{key:.4}",),
    "edits": ("edits", "diverged/*"),
    "photos": ("photos/??",),
    "bulletins": ("bulletins", "bulletins/delivered"),
}
# A folder can change twice within one tick of its file system's clock, and keep its time.
_TICK_NS, _FAT_TICK_NS = 20_000_000, 2_000_000_000


class FolderOutline(Struct, array_like=True, gc=False):
    """What one folder held. It is not listed again while it has the same stamp."""

    stamp: tuple[int, ...] | None = None
    inner: list[str] = []
    strays: list[str] = []
    digests: dict[str, int] = {}  # of the names that it has in each section
    count: int = 0
    links: list[str] = []  # those of `inner` that are symbolic links


@dataclass
class ArchiveOutline:
    """The whole archive in outline."""

    folders: dict[str, FolderOutline] = field(default_factory=dict)
    loops: list[str] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)

    def roots(self) -> list[str]:
        """Return the folders that are at the top, or are links: all others lie within these."""
        links = [link for folder in self.folders.values() for link in folder.links]
        return ["", *self.folders.get("", FolderOutline()).inner, *links]

    def count(self) -> int:
        return sum(folder.count for folder in self.folders.values())

    @cached_property
    def digests(self) -> Counter[str]:
        """The digest of the names in each section."""
        total: dict[str, int] = {}
        for folder in self.folders.values():
            for section, part in folder.digests.items():
                total[section] = total.get(section, 0) + part
        return Counter(total)


def digest(names: Iterable[str]) -> int:
    """Return a digest of some names. It is a sum, so those of several folders add up."""
    return sum(zlib.crc32(name.encode(errors="surrogateescape")) for name in names)


def outline(lab: Lab, known: Mapping[str, FolderOutline]) -> ArchiveOutline:
    """Look into every folder, following links, except those that are still as `known`."""
    found = ArchiveOutline()

    def enter(name: str, path: str, above: tuple[tuple[int, int], ...]) -> None:
        try:
            status = os.stat(path)  # noqa: PTH116  # many times quicker
            if (identity := (status.st_dev, status.st_ino)) in above:
                found.loops.append(name)
                return
            folder = known.get(name)
            if not folder or folder.stamp != _stamp(status):
                folder = _read(name, path, status, found.unreadable)
        except OSError as error:
            found.unreadable[name] = str(os_reason(error))
            return
        found.folders[name] = folder
        for inner in folder.inner:
            enter(f"{name}/{inner}".lstrip("/"), f"{path}/{inner}", (*above, identity))

    for root in ("", layout.EARTHQUAKE_REPORTS):
        if os.path.lexists(path := layout.path_of(lab, root)):
            enter(root, str(path), ())
    return found


def names_in(lab: Lab, section: str) -> Iterator[str]:
    """Yield the names of a section's files. `outline` reports a folder that cannot be read."""
    group, _, key = section.partition("-")
    start = "" if group == "records" else key
    root = lab.home if group == layout.EARTHQUAKE_REPORTS else lab.archive
    for pattern in _FOLDERS.get(group, ()):
        for folder in glob(pattern.format(key=key), root_dir=root, include_hidden=True):  # noqa: PTH207
            with suppress(OSError), os.scandir(root / folder) as entries:
                for entry in (entry for entry in entries if entry.name.startswith(start)):
                    if layout.section_of(name := f"{folder}/{entry.name}") == section:
                        yield from [name] * _is_file(entry)


def _read(
    name: str, path: str, status: os.stat_result, unreadable: dict[str, str]
) -> FolderOutline:
    tick_ns = _TICK_NS if status.st_mtime_ns % 10_000_000 else _FAT_TICK_NS
    is_quiet = abs(time.time_ns() - status.st_mtime_ns) > tick_ns
    folder, start = FolderOutline(_stamp(status) if is_quiet else None), f"{name}/".lstrip("/")
    with os.scandir(path) as entries:
        for entry in entries:
            if is_temporary(entry.name) or (inner := start + entry.name) == layout.WATCH:
                continue
            if entry.is_symlink():
                folder.stamp = None  # what it points to can go without a change here
            if not _is_file(entry):
                if entry.is_symlink() or entry.is_dir():
                    folder.inner.append(entry.name)
                    folder.links += [inner] * entry.is_symlink()
                else:
                    folder.stamp, unreadable[inner] = None, tr("Not a plain file")
            elif (section := layout.section_of(inner)) == layout.OTHER:
                folder.strays.append(inner)
            elif name == "inventory":
                folder.digests[section] = 0
            else:
                folder.digests[section] = folder.digests.get(section, 0) + digest([inner])
                folder.count += 1
    return folder


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def _is_file(entry: os.DirEntry[str]) -> bool:
    return os.path.isfile(entry.path) if entry.is_symlink() else entry.is_file()  # noqa: PTH113
