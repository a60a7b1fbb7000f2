"""Which sections are still as a backup left them, so that the next need not look into them.

A section counts only if it was whole on both sides, and both still have just the same names and
checksum list. These notes only save time: without them, every section is compared.
"""

import os
from contextlib import suppress

import msgspec
from msgspec import Struct

from fieldd.common.durable import sha256_of, write_durably
from labsync.archive import layout, sections, targets
from labsync.archive.files import read_or_none
from labsync.config import Lab

Stamp = tuple[int, ...]


class Side(Struct):
    """The home or its backup, as it was when they were last compared."""

    folders: dict[str, sections.FolderOutline] = {}
    whole: dict[str, tuple[int, Stamp]] = {}  # each section's digest of names, and its list's stamp

    def changed(self, lab: Lab, outline: sections.ArchiveOutline) -> set[str]:
        digests = outline.digests
        return {
            section
            for section in digests.keys() | self.whole.keys()
            if self.whole.get(section) != (digests[section], list_stamp(lab, section))
        }


def list_stamp(lab: Lab, section: str) -> Stamp:
    """Return what changes whenever a section's checksum list is written to."""
    stamp: Stamp = ()
    archive = f"{lab.home}/archive"
    for part in layout.parts_of(section):
        with suppress(OSError):
            status = os.stat(f"{archive}/{part}")  # noqa: PTH116  # many times quicker
            stamp += (status.st_size, status.st_mtime_ns)
    return stamp


def load(lab: Lab, copy: Lab) -> tuple[Side, Side]:
    data = read_or_none(lab.home / _name(copy)) or b""
    if data[:64] == sha256_of(data[64:]).encode():
        with suppress(msgspec.DecodeError):
            return msgspec.msgpack.decode(data[64:], type=tuple[Side, Side])
    return Side(), Side()


def store(lab: Lab, copy: Lab, ours: Side, theirs: Side) -> None:
    with suppress(OSError, UnicodeEncodeError):  # a read-only home; a name that is not UTF-8
        data = msgspec.msgpack.encode((ours, theirs))
        write_durably(lab.home / _name(copy), sha256_of(data).encode() + data)


def _name(copy: Lab) -> str:
    return f"run/backup-{sha256_of(targets.key_of(copy.home).encode())[:12]}"
