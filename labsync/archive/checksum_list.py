"""What the archive should hold, so that a missing or altered file is known without the catalog.

Each line of inventory/*.txt is: its own CRC-32, a state, a SHA-256, a name and a remark, between
tabs. Lines are only added, and their order means nothing, so two lists merge by union.
"""

import io
import logging
import os
import sys
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fieldd.common.durable import make_folder, sha256_of, sync_folder, write_durably
from fieldd.common.errors import describe
from labsync.archive.files import locked, read_or_none
from labsync.archive.layout import parts_of, section_of
from labsync.config import Lab

log = logging.getLogger(__name__)

HELD = "held"
LOST = "lost"  # written off by an operator
FOUND = "found"  # intact again; it ends the write-off that has the same remark
MOVED = "moved"  # an edit that gave its number to another, and was kept under a later one
EDITS = "inventory/edits.txt"


class ChecksumLine(NamedTuple):
    state: str
    sha256: str
    name: str
    remark: str = ""


class ChecksumList:
    def __init__(self, entries: Iterable[ChecksumLine] = ()) -> None:
        self.corrupt: set[str] = set()  # its own files that have a line that fails its check
        self._by_name: dict[str, tuple[ChecksumLine, ...]] = {}  # sets would take far more
        self.update(entries)

    def __iter__(self) -> Iterator[ChecksumLine]:
        return (entry for entries in self._by_name.values() for entry in entries)

    def __contains__(self, entry: ChecksumLine) -> bool:
        return entry in self._by_name.get(entry.name, ())

    @property
    def names(self) -> set[str]:
        return set(self._by_name)

    def update(self, entries: Iterable[ChecksumLine]) -> None:
        for entry in entries:
            if entry not in (own := self._by_name.get(entry.name, ())):
                self._by_name[entry.name] = (*own, entry)

    def hashes(self, name: str, state: str) -> set[str]:
        return {entry.sha256 for entry in self._by_name.get(name, ()) if entry.state == state}

    def accepted(self, name: str) -> set[str]:
        """Return the hashes that a file may have.

        There is more than one only for a delivery note that was lost, and written again.
        """
        return self.hashes(name, HELD) - self.hashes(name, MOVED)

    def is_written_off(self, name: str) -> bool:
        lost = {entry.sha256 for entry in self.write_offs(name)}
        return bool(lost) and self.accepted(name) <= lost

    def write_offs(self, name: str) -> list[ChecksumLine]:
        """Return the write-offs of a file that are still in force."""
        own = self._by_name.get(name, ())
        return [e for e in own if e.state == LOST and e._replace(state=FOUND) not in own]


def part_for(name: str) -> str:
    """Return the file of the checksum list that holds a name's lines.

    Each stays small enough to read at every delivery.
    """
    parts = parts_of(section_of(name)) or [EDITS]
    return parts[-1] if name.startswith("originals/") else parts[0]


def load(lab: Lab, parts: Iterable[str], like: Iterable[ChecksumLine] = ()) -> ChecksumList:
    """Read these files of the list. A line that is among `like` takes no memory of its own."""
    found, same = ChecksumList(), {entry: entry for entry in like}
    for part in parts:
        if (data := read_or_none(lab.archive / part)) is None:
            if os.path.lexists(lab.archive / part):
                found.corrupt.add(part)
            continue
        for line in io.BytesIO(data):
            if line.endswith(b"\n") and (entry := _parse(line[:-1])):
                found.update([same.get(entry, entry)])
            elif line.endswith(b"\n") or not _is_torn(line):
                found.corrupt.add(part)
    return found


def about(lab: Lab, name: str) -> ChecksumList:
    """Return the lines of the checksum list for one name."""
    data, wanted = read_or_none(lab.archive / part_for(name)) or b"", os.fsencode(name)
    return ChecksumList(
        filter(None, (_parse(line) for line in data.split(b"\n") if wanted in line))
    )


def has_note_of(lab: Lab, sha256: str) -> bool:
    """Return whether the checksum list names a delivery note of this original."""
    notes, _ = parts_of(f"records-{sha256[0]}")
    return f"/{sha256}.".encode() in (read_or_none(lab.archive / notes) or b"")


def add(lab: Lab, entries: Iterable[ChecksumLine]) -> None:
    parts: dict[str, list[ChecksumLine]] = defaultdict(list)
    for entry in entries:
        parts[part_for(entry.name)].append(entry)
    for part, new in parts.items():
        with locked(lab.archive):
            _append(lab.archive / part, b"".join(map(_line, sorted(new))))


def try_to_add(lab: Lab, entries: Iterable[ChecksumLine]) -> None:
    """Add lines, and only log a failure: the files are safe, and are listed when next seen."""
    try:
        add(lab, entries)
    except OSError as error:
        log.warning("The checksum list could not be extended: %s", describe(error))


def add_file(lab: Lab, name: str, data: bytes) -> None:
    try_to_add(lab, [ChecksumLine(HELD, sha256_of(data), name)])


def drop_corrupt_lines(lab: Lab, part: str, also: Iterable[ChecksumLine] = ()) -> None:
    with locked(lab.archive):
        intact = {*load(lab, [part]), *(entry for entry in also if part_for(entry.name) == part)}
        write_durably(lab.archive / part, b"".join(map(_line, sorted(intact))))


def _append(path: Path, lines: bytes) -> None:
    is_new = not path.exists()
    make_folder(path.parent)
    with path.open("a+b") as file:
        size = file.tell()
        if size and os.pread(file.fileno(), 1, size - 1) != b"\n":
            whole, end, tail = path.read_bytes().rpartition(b"\n")
            if _is_torn(tail):
                file.truncate(len(whole + end))
            else:
                lines = b"\n" + lines
        file.write(lines)
        file.flush()
        os.fsync(file.fileno())
    if is_new:
        owner = path.parents[1].stat()
        for made in (path.parent, path):
            with suppress(OSError):  # root's nightly verify must not lock the service out
                os.chown(made, owner.st_uid, owner.st_gid)
        sync_folder(path.parent)


def _is_torn(tail: bytes) -> bool:
    """Return whether the end of a file is part of a line, as a power cut can leave.

    That line is written again when its file is next seen.
    """
    return tail.count(b"\t") <= len(ChecksumLine._fields)


def _line(entry: ChecksumLine) -> bytes:
    body = os.fsencode("\t".join((*entry[:-1], " ".join(entry.remark.split()))))
    return b"%08x\t%s\n" % (zlib.crc32(body), body)


def _parse(line: bytes) -> ChecksumLine | None:
    check, _, body = line.partition(b"\t")
    fields = os.fsdecode(body).split("\t")
    is_intact = check == b"%08x" % zlib.crc32(body) and len(fields) == len(ChecksumLine._fields)
    return ChecksumLine(sys.intern(fields[0]), *fields[1:]) if is_intact else None
