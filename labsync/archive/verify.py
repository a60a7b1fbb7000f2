"""Comparing the archive with what it should hold."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import NamedTuple

from fieldd import documents
from fieldd.common.durable import sha256_of
from fieldd.common.errors import os_reason
from fieldd.common.language import Phrase, about
from labsync.archive import Progress, checksum_list, damage, layout, quietly
from labsync.archive.checksum_list import FOUND, HELD, ChecksumLine, ChecksumList
from labsync.archive.contents import Delivery, decode_edit
from labsync.archive.edit_kinds import AnyEdit
from labsync.archive.files import locked, recent_hash, walk
from labsync.config import Lab

ALTERED, MISSING = Phrase("altered"), Phrase("missing")


class Cataloged(NamedTuple):
    """What a catalog has indexed. Nothing else lists what was stored before the checksum list."""

    originals: Iterable[str] = ()
    deliveries: Mapping[str, str] = {}  # each hash, and its name if it was a report
    edits: Mapping[int, AnyEdit | None] = {}
    processed: Iterable[str] = ()


@dataclass
class Verification:
    """What a check of the archive found. Each file is known by its name in the archive."""

    lab: Lab
    checksums: ChecksumList
    intact: set[str] = field(default_factory=set)
    wrong: dict[str, object] = field(default_factory=dict)  # with the reason
    unreadable: set[str] = field(default_factory=set)  # what could not be looked into; also wrong
    strays: list[str] = field(default_factory=list)  # files that labsync did not put there
    loops: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    unlisted: list[ChecksumLine] = field(default_factory=list)
    is_thorough: bool = False  # every file was hashed

    def intact_of(self, kind: layout.Kind) -> list[str]:
        return sorted(name for name in self.intact if name.startswith(f"{kind}/"))

    def remarks(self) -> list[object]:
        """Return remarks on what is odd, though nothing is lost by it."""
        loop = Phrase("a link to a folder that holds it, so not followed")
        stray = Phrase("not one of labsync's files, so not checked")
        odd = dict.fromkeys(self.loops, loop) | dict.fromkeys(self.strays, stray)
        return [about(remark, self.lab.archive / name) for name, remark in odd.items()]

    def keep(self) -> "Verification":
        """Add the unlisted intact files to the checksum list and note the damage, if possible."""
        checksum_list.try_to_add(self.lab, self.unlisted)
        damage.note(self.lab, self.wrong)
        if self.is_thorough:
            damage.note_complete(self.lab)
        over = damage.listed(self.lab).files - self.wrong.keys()
        is_written_off = self.checksums.is_written_off
        damage.forget(self.lab, (n for n in over if not _holds_facts(n) or is_written_off(n)))
        return self


def survey(
    lab: Lab,
    cataloged: Cataloged = Cataloged(),  # noqa: B008
    progress: Progress = quietly,
    rehash: Iterable[str] = layout.KINDS,
    also: Iterable[ChecksumLine] = (),
) -> Verification:
    """Check the archive, writing nothing.

    Files of other kinds than `rehash` are read only if new or suspect. If the list of damage is
    lost, all are suspect.
    """
    # The checksum list is read first: whatever it names was stored before the walk begins.
    found = Verification(lab, checksum_list.load(lab))
    found.checksums.update(also)
    listed, listing = damage.listed(lab), walk(lab.archive)
    suspects = listed.files
    found.loops, found.folders = listing.loops, listing.folders
    rehash = {*(layout.KINDS if listed.is_incomplete else rehash), "edits"}
    found.unreadable, found.is_thorough = set(listing.unreadable), rehash >= set(layout.KINDS)
    found.wrong |= listing.unreadable | dict.fromkeys(found.checksums.corrupt, ALTERED)
    for done, name in enumerate(listing.files, 1):
        if (kind := layout.kind_of(name)) is None:
            found.strays.append(name)
        elif kind != "inventory":
            is_known = kind == "originals" or found.checksums.accepted(name)
            is_suspect = name in suspects or found.checksums.write_offs(name)
            if kind in rehash or is_suspect or not is_known:
                _examine(found, name, cataloged)
            else:
                found.intact.add(name)
        progress(done, len(listing.files) - done)
    for name in _expected(found, cataloged, suspects) - found.intact - found.wrong.keys():
        found.wrong[name] = MISSING
    found.wrong = {
        name: reason
        for name, reason in sorted(found.wrong.items())
        if not found.checksums.is_written_off(name)
    }
    return found


def is_intact(name: str, data: bytes, known: ChecksumList) -> bool:
    """Return whether these are a file's right bytes.

    It goes by the hash in the name, else by the checksum list, else by their form alone.
    """
    if own := layout.own_hash(name):
        return sha256_of(data) == own
    if known.hashes(name, HELD):
        return sha256_of(data) in known.accepted(name)
    try:
        if name.startswith("edits/"):
            return bool(decode_edit(data))
        return documents.decode(data, Delivery).sha256 == layout.hash_in(name)
    except documents.BadDocument as error:
        return isinstance(error, documents.NewerDocument)


def is_repaired(lab: Lab, name: str) -> bool:
    """Return whether a damaged file is intact again. It is cheap enough to ask often."""
    if not _holds_facts(name) or (found := recent_hash(lab.archive / name)) is None:
        return False
    if own := layout.own_hash(name):
        return found == own
    return found in checksum_list.about(lab, name).accepted(name)


def _holds_facts(name: str) -> bool:
    return layout.kind_of(name) not in (None, "inventory")


def _examine(found: Verification, name: str, cataloged: Cataloged) -> None:
    path, is_edit = found.lab.archive / name, name.startswith("edits/")
    is_new = not (name.startswith("originals/") or found.checksums.hashes(name, HELD))
    try:
        # An edit under way may yet fail and be taken back.
        with locked(path.parent) if is_edit and is_new else nullcontext():
            data = path.read_bytes()
    except FileNotFoundError:
        return
    except OSError as error:
        found.wrong[name] = os_reason(error)
        return
    indexed = cataloged.edits.get(layout.edit_number(name)) if is_edit and is_new else None
    if not is_intact(name, data, found.checksums) or (indexed and not _decodes_to(data, indexed)):
        found.wrong[name] = ALTERED
        return
    found.intact.add(name)
    back = (e for e in found.checksums.write_offs(name) if e.sha256 == sha256_of(data))
    entries = [entry._replace(state=FOUND) for entry in back]
    # A corrupt line may have been this file's, and said otherwise.
    if is_new and checksum_list.part_for(name) not in found.checksums.corrupt:
        entries.append(ChecksumLine(HELD, sha256_of(data), name))
    found.unlisted += entries
    found.checksums.update(entries)


def _decodes_to(data: bytes, edit: AnyEdit) -> bool:
    try:
        return decode_edit(data) == edit
    except documents.BadDocument:
        return False


def _expected(found: Verification, cataloged: Cataloged, suspects: set[str]) -> set[str]:
    known = found.checksums
    names = {name for name in known.names if known.accepted(name)}
    names |= found.intact | set(filter(_holds_facts, (*suspects, *found.wrong)))
    noted = {name[12:76] for name in names if name.startswith("arrivals/")}
    names |= set(map(layout.original_name, {*noted, *cataloged.originals}))
    reports = {layout.hash_in(name) for name in names if name.startswith("reports/")}
    unexplained = cataloged.deliveries.keys() - noted - reports - set(cataloged.originals)
    names |= {cataloged.deliveries[sha256] for sha256 in unexplained}
    numbers = {layout.edit_number(name) for name in names if name.startswith("edits/")}
    numbers |= cataloged.edits.keys()
    gaps = range(1, min(max(numbers, default=0), 2 * len(numbers) + 1000))  # one may be misnamed
    return names | set(map(layout.edit_name, {*numbers, *gaps}))
