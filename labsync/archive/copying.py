"""Copying between a home and its backup, in either direction. The receiver loses nothing."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

from fieldd.common.durable import write_durably
from fieldd.common.errors import os_reason
from labsync.archive import Progress, arrays, checksum_list
from labsync.archive.checksum_list import ChecksumLine
from labsync.archive.files import keep_aside, read_or_none, walk, write_like
from labsync.archive.home_files import DAMAGED, SUPERSEDED
from labsync.archive.layout import kind_of, path_of
from labsync.archive.verify import ALTERED, Cataloged, Verification, is_intact
from labsync.config import Lab

# Gives what the first home's catalog holds, or None if it cannot be read. Given a function, it
# takes a snapshot, which becomes the second's catalog when the block ends, if the function says so.
CatalogCopier = Callable[
    [Lab, Lab, Callable[[], bool] | None], AbstractContextManager[Cataloged | None]
]


@dataclass
class CopyOutcome:
    copied: int = 0
    repaired: list[Path] = field(default_factory=list)
    refused: dict[Path, object] = field(default_factory=dict)  # not copied, with the reason
    wrong: dict[Path, object] = field(default_factory=dict)  # in the receiver, and still so
    notes: list[object] = field(default_factory=list)
    failures: list[object] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        return not (self.refused or self.wrong or self.failures)


def copy_archive(
    source: Verification,
    target: Verification,
    names: Iterable[str],
    outcome: CopyOutcome,
    progress: Progress,
) -> None:
    """Copy the named files that the target lacks, checking each as it is read.

    A file that the source cannot give is skipped, but a target that cannot be written to ends the
    copy.
    """
    wanted = sorted(set(names) - target.intact, key=lambda name: (name[0] != "o", name))
    for done, name in enumerate(wanted, 1):  # the originals first: nothing else can replace them
        path, to = path_of(source.lab, name), path_of(target.lab, name)
        try:
            data = path.read_bytes()
        except OSError as error:
            source.wrong[name] = os_reason(error)
            continue
        if is_intact(name, data, source.checksums):
            if to.exists():
                keep_aside(target.lab.home / DAMAGED, to)
                outcome.repaired.append(to)
            write_like(path, to, data)
            target.intact.add(name)
            target.wrong.pop(name, None)
            outcome.copied += 1
        else:
            source.wrong[name] = ALTERED
        progress(done, len(wanted) - done)
    for name in source.wrong.keys() - target.intact:  # with no intact copy, it is the best evidence
        keep_aside(target.lab.home / DAMAGED, path_of(source.lab, name))


def copy_strays(source: Verification, target: Lab, outcome: CopyOutcome) -> None:
    """Copy the files that somebody else put in the archive.

    Nothing says which version is right, so both are kept.
    """
    for name in source.strays:
        path, to = path_of(source.lab, name), path_of(target, name)
        try:
            data = path.read_bytes()
        except OSError as error:
            outcome.refused[path] = os_reason(error)
            continue
        # A PDF that was never issued must not replace the one that was.
        if data != read_or_none(to) and not (kind_of(name) and to.with_suffix(".json").exists()):
            keep_aside(target.home / SUPERSEDED, to)
            write_like(path, to, data)
            outcome.copied += 1


def merge_checksum_lists(target: Lab, entries: list[ChecksumLine]) -> None:
    """Add these lines to the target's checksum list, and drop its corrupt ones."""
    parts = {checksum_list.part_for(entry.name) for entry in entries}
    own = checksum_list.load(target, parts, entries)
    for part in own.corrupt:
        checksum_list.drop_corrupt_lines(target, part, entries)
    new = (entry for entry in entries if entry not in own)
    checksum_list.add(target, (e for e in new if checksum_list.part_for(e.name) not in own.corrupt))


def copy_products(source: Lab, target: Lab, thorough: bool, progress: Progress) -> int:
    """Copy the stored arrays, and return how many.

    A damaged one is skipped, because processing makes it again.
    """
    names, copied = walk(source.products).files, 0
    for done, name in enumerate(names, 1):
        path, to = source.products / name, target.products / name
        progress(done, len(names) - done)
        if not thorough and _is_up_to_date(to, path):
            continue
        if (data := read_or_none(path)) and data != read_or_none(to) and arrays.is_intact(data):
            write_durably(to, data)
            copied += 1
    return copied


def _is_up_to_date(copy: Path, source: Path) -> bool:
    try:
        ours, theirs = source.stat(), copy.stat()
    except OSError:
        return False
    return ours.st_size == theirs.st_size and ours.st_mtime < theirs.st_mtime
