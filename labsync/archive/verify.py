"""Comparing the archive with what it should hold."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

from fieldd import documents
from fieldd.common.durable import sha256_of
from fieldd.common.errors import os_reason
from fieldd.common.language import Phrase, about
from labsync.archive import (
    Progress,
    checksum_list,
    damage,
    earthquake_reports,
    layout,
    quietly,
    sections,
)
from labsync.archive.checksum_list import FOUND, HELD, ChecksumLine, ChecksumList
from labsync.archive.contents import Delivery, decode_edit
from labsync.archive.edit_kinds import AnyEdit
from labsync.archive.files import locked, recent_hash
from labsync.archive.layout import path_of
from labsync.config import Lab

ALTERED, MISSING = Phrase("altered"), Phrase("missing")


class Cataloged:
    """What a catalog has indexed. Nothing else lists what was stored before the checksum list.

    This one stands for a catalog that is missing.
    """

    def sections(self) -> set[str]:
        return set()

    def names(self, section: str) -> set[str]:
        """Return a section's originals and edits, and each other delivery as a status report."""
        return set()

    def edit(self, number: int) -> AnyEdit | None:
        return None

    def processed(self) -> list[str]:
        return []

    def lacks_any(self, found: "Verification") -> bool:
        """Return whether a section has an intact file that the catalog has never seen."""
        return False


@dataclass
class Verification:
    """What a check of one section found. Each file is known by its name in the archive."""

    lab: Lab
    section: str
    checksums: ChecksumList
    unreadable: Collection[str]  # what could not be looked into, in any section
    present: set[str] = field(default_factory=set)
    intact: set[str] = field(default_factory=set)
    wrong: dict[str, object] = field(default_factory=dict)  # with the reason
    strays: list[str] = field(default_factory=list)  # files that labsync did not put there
    loops: list[str] = field(default_factory=list)
    unlisted: list[ChecksumLine] = field(default_factory=list)
    pdfs: dict[str, str] = field(default_factory=dict)  # the hash that each report's note gives

    def intact_of(self, kind: layout.Kind) -> list[str]:
        return sorted(name for name in self.intact if name.startswith(f"{kind}/"))

    def written_off(self) -> set[str]:
        return set(filter(self.checksums.is_written_off, self.checksums.names - self.intact))

    def remarks(self) -> list[object]:
        """Return remarks on what is odd, though nothing is lost by it."""
        loop = Phrase("a link to a folder that holds it, so not followed")
        stray = Phrase("not one of labsync's files, so not checked")
        odd = dict.fromkeys(self.loops, loop) | dict.fromkeys(self.strays, stray)
        return [about(remark, path_of(self.lab, name)) for name, remark in odd.items()]

    def keep(self) -> "Verification":
        """Add the unlisted intact files to the checksum list and note the damage, if possible."""
        checksum_list.try_to_add(self.lab, self.unlisted)
        damage.note(self.lab, self.wrong)
        over = _within(self.section, damage.listed(self.lab).files) - self.wrong.keys()
        is_written_off = self.checksums.is_written_off
        damage.forget(self.lab, (n for n in over if not _holds_facts(n) or is_written_off(n)))
        return self


@dataclass
class ArchiveCheck:
    """What a check of the whole archive found."""

    intact: int = 0
    written_off: int = 0
    wrong: dict[str, object] = field(default_factory=dict)
    remarks: list[object] = field(default_factory=list)
    is_ahead_of_catalog: bool = False


class Verifier:
    """Checks a home's archive, one section at a time."""

    def __init__(
        self,
        lab: Lab,
        cataloged: Cataloged | None = None,
        progress: Progress = quietly,
        known: Mapping[str, sections.FolderOutline] | None = None,
    ) -> None:
        self.lab, self.cataloged, self._progress = lab, cataloged or Cataloged(), progress
        self.outline, self._done = sections.outline(lab, known or {}), 0

    def sections(self) -> set[str]:
        """Return every section that has a file, or should have one."""
        return {*self.outline.digests, *self.cataloged.sections(), *self.suspect_sections()}

    def suspect_sections(self) -> set[str]:
        """Return the sections that must be checked even if they seem unchanged."""
        listed = damage.listed(self.lab)
        all_of_them = self.outline.digests if listed.is_incomplete else ()
        return {layout.OTHER, *map(layout.section_of, listed.files), *all_of_them}

    def check(
        self, section: str, rehash: Collection[str] = (), also: Sequence[ChecksumLine] = ()
    ) -> Verification:
        """Check a section, writing nothing.

        Files of other kinds than `rehash` are read only if new or suspect. If the list of damage
        is lost, all are suspect.
        """
        lab, outline, listed = self.lab, self.outline, damage.listed(self.lab)
        # What the catalog and the checksum list name was stored before the folders are listed.
        indexed = self.cataloged.names(section)
        known = checksum_list.load(lab, layout.parts_of(section), also)
        known.update(also)
        found = Verification(lab, section, known, outline.unreadable)
        found.present = set(sections.names_in(lab, section))
        found.wrong |= dict.fromkeys(known.corrupt, ALTERED)
        if section == layout.OTHER:
            found.strays = sorted(n for folder in outline.folders.values() for n in folder.strays)
            found.loops = outline.loops
            found.wrong |= outline.unreadable
        rehash = {*(layout.KINDS if listed.is_incomplete else rehash), "edits", "bulletins"}
        total = outline.count()
        for name in sorted(found.present):  # so a report's note comes before its PDF
            kind = name.partition("/")[0]
            is_known = kind == "originals" or known.accepted(name)
            if kind in rehash or not is_known or name in listed.files or known.write_offs(name):
                _examine(found, name, self.cataloged)
            else:
                found.intact.add(name)
            self._done = self._done % max(total, 1) + 1
            self._progress(self._done, max(total - self._done, 0))
        expected = _expected(found, indexed, _within(section, listed.files))
        for name in sorted(expected - found.intact - found.wrong.keys()):
            if path_of(lab, name).is_file():  # it may have come since its folder was listed
                _examine(found, name, self.cataloged)
            if name not in found.intact:
                found.wrong.setdefault(name, MISSING)
        found.wrong = {
            n: why for n, why in sorted(found.wrong.items()) if not known.is_written_off(n)
        }
        return found

    def check_each(self, rehash: Collection[str] = ()) -> Iterator[Verification]:
        """Check every section in order, and keep what is found."""
        self.outline = sections.outline(self.lab, self.outline.folders)
        was_incomplete = damage.listed(self.lab).is_incomplete
        for section in sorted(self.sections()):
            yield self.check(section, rehash).keep()
        if was_incomplete:
            damage.note_complete(self.lab)

    def check_all(self, rehash: Collection[str] = ()) -> ArchiveCheck:
        whole = ArchiveCheck()
        for found in self.check_each(rehash):
            whole.intact += len(found.intact)
            whole.written_off += len(found.written_off())
            whole.wrong |= found.wrong
            whole.remarks += found.remarks()
            whole.is_ahead_of_catalog |= self.cataloged.lacks_any(found)
        return whole


def is_intact(name: str, data: bytes, known: ChecksumList) -> bool:
    """Return whether these are a file's right bytes.

    It goes by the hash in the name, else by the checksum list, else by their form alone.
    """
    if own := layout.own_hash(name):
        return sha256_of(data) == own
    if known.hashes(name, HELD):
        return sha256_of(data) in known.accepted(name)
    if name.startswith("bulletins/"):
        return earthquake_reports.is_well_formed(name, data)
    try:
        if name.startswith("edits/"):
            return bool(decode_edit(data))
        return documents.decode(data, Delivery).sha256 == layout.hash_in(name)
    except documents.BadDocument as error:
        return isinstance(error, documents.NewerDocument)


def is_repaired(lab: Lab, name: str) -> bool:
    """Return whether a damaged file is intact again. It is cheap enough to ask often."""
    if not _holds_facts(name) or (found := recent_hash(path_of(lab, name))) is None:
        return False
    if own := layout.own_hash(name):
        return found == own
    return found in checksum_list.about(lab, name).accepted(name)


def _holds_facts(name: str) -> bool:
    return layout.kind_of(name) not in (None, "inventory")


def _within(section: str, names: Iterable[str]) -> set[str]:
    return {name for name in names if layout.section_of(name) == section}


def _examine(found: Verification, name: str, cataloged: Cataloged) -> None:
    path, is_edit = path_of(found.lab, name), name.startswith("edits/")
    is_new = not (name.startswith("originals/") or found.checksums.hashes(name, HELD))
    if is_new and name.endswith(".pdf") and name not in found.pdfs:
        found.strays.append(name)  # with no note, it was never issued
        return
    try:
        # An edit under way may yet fail and be taken back.
        with locked(path.parent) if is_edit and is_new else nullcontext():
            data = path.read_bytes()
    except FileNotFoundError:
        return
    except OSError as error:
        found.wrong[name] = os_reason(error)
        return
    indexed = cataloged.edit(layout.edit_number(name)) if is_edit and is_new else None
    is_right = (
        sha256_of(data) == found.pdfs[name]
        if name in found.pdfs
        else is_intact(name, data, found.checksums)
    )
    if not is_right or (indexed and not _decodes_to(data, indexed)):
        found.wrong[name] = ALTERED
        return
    found.intact.add(name)
    back = (e for e in found.checksums.write_offs(name) if e.sha256 == sha256_of(data))
    entries = [entry._replace(state=FOUND) for entry in back]
    # A corrupt line may have been this file's, and said otherwise.
    if is_new and checksum_list.part_for(name) not in found.checksums.corrupt:
        entries.append(ChecksumLine(HELD, sha256_of(data), name))
    if name.startswith("bulletins/") and (pdf := earthquake_reports.pdf_line(name, data)):
        found.pdfs[pdf.name] = pdf.sha256
        entries += [pdf] * (pdf not in found.checksums)
    found.unlisted += entries
    found.checksums.update(entries)


def _decodes_to(data: bytes, edit: AnyEdit) -> bool:
    try:
        return decode_edit(data) == edit
    except documents.BadDocument:
        return False


def _expected(found: Verification, indexed: set[str], suspects: set[str]) -> set[str]:
    """Return the names that a section should hold, by all that refers to its files."""
    known = found.checksums
    names = found.intact | {name for name in known.names - found.intact if known.accepted(name)}
    names |= set(filter(_holds_facts, (*suspects, *found.wrong)))
    if found.section.startswith("reports-"):
        return names | _unexplained(found.lab, indexed - names, names)
    names |= indexed
    names |= {layout.original_name(name[12:76]) for name in names if name.startswith("arrivals/")}
    names |= {earthquake_reports.note_of(n) for n in names if n.startswith("bulletins/delivered/")}
    numbers = {layout.edit_number(name) for name in names if name.startswith("edits/")}
    gaps = range(1, min(max(numbers, default=0), 2 * len(numbers) + 1000))  # one may be misnamed
    return names | set(map(layout.edit_name, gaps))


def _unexplained(lab: Lab, deliveries: set[str], reports: set[str]) -> set[str]:
    """Return the deliveries that are neither a known status report nor a container of records."""
    known = set(map(layout.hash_in, reports)) if deliveries else set()
    return {
        name
        for name in deliveries
        if (sha256 := layout.hash_in(name))
        and sha256 not in known
        and not (lab.archive / layout.original_name(sha256)).exists()
        and not checksum_list.has_note_of(lab, sha256)
    }
