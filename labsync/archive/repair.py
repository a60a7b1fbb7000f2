"""Repairing the archive from any intact copy, and writing off what has none."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from fieldd import documents
from fieldd.common.durable import sha256_of, sync_folder, write_durably
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from labsync.archive import (
    checksum_list,
    copying,
    custody,
    damage,
    divergence,
    home_files,
    layout,
    sections,
    targets,
    unchanged,
)
from labsync.archive.checksum_list import LOST, ChecksumLine
from labsync.archive.contents import Delivery, encode_edit
from labsync.archive.files import keep_aside, read_or_none, write_like
from labsync.archive.layout import path_of
from labsync.archive.verify import Cataloged, Verification, Verifier, is_intact
from labsync.config import CONFIG_NAME, Lab
from labsync.formats import containers


def usable_backups(lab: Lab, folders: Iterable[Path]) -> list[Lab]:
    """Return the backups in these folders that are present and belong to this lab."""
    return [
        Lab(folder, lab.config)
        for folder in folders
        if targets.holds_archive(folder)
        and folder.resolve() != lab.home.resolve()
        and targets.is_same_lab(lab.home, folder)
    ]


def repair(verifier: Verifier, backups: list[Lab], thorough: bool) -> list[Path]:
    """Repair what can be, and return the repaired files.

    Unless `thorough`, it looks only where damage is listed, and so misses what a newer backup adds.
    """
    lab, due = verifier.lab, verifier.suspect_sections()
    repaired = [path for backup in backups for path in _repair_key_and_settings(lab, backup)]
    others = [
        Verifier(b, known={} if thorough else unchanged.load(lab, b)[1].folders) for b in backups
    ]
    if thorough:
        due = due.union(*(each.sections() for each in (verifier, *others)))
    lost: set[str] = set()
    for section in sorted(due):
        found, files = _repair_section(verifier, section, others)
        repaired += files
        lost |= {name for name in found.wrong if layout.kind_of(name) == "originals"}
    for name, data in _cut_from_containers(lab, lost):
        repaired += _put_back(lab, verifier.outline.unreadable, name, data)
    return sorted(repaired)


def _repair_section(
    verifier: Verifier, section: str, backups: list[Verifier]
) -> tuple[Verification, set[Path]]:
    lab, found = verifier.lab, verifier.check(section)
    forks, corrupt = [divergence.fork(found, b.lab) for b in backups], found.checksums.corrupt
    for backup, fork in zip(backups, forks, strict=True):
        # A file that the backup has not listed is judged by what the home knows of it.
        theirs = backup.check(section, also=[*found.checksums]).checksums
        lines = divergence.entries_before(theirs, fork)
        if corrupt or any(line not in found.checksums for line in lines):
            copying.merge_checksum_lists(lab, lines)
            found = verifier.check(section)
    repaired = {lab.archive / part for part in corrupt - found.keep().checksums.corrupt}
    while True:  # a note that is put back may name another file that is missing
        given_up, before = found.written_off(), len(repaired)
        for name in filter(layout.kind_of, found.wrong.keys() - found.checksums.corrupt | given_up):
            usable = (
                b.lab
                for b, f in zip(backups, forks, strict=True)
                if not divergence.is_past(name, f)
            )
            copies = _candidates(
                name, Cataloged() if name in given_up else verifier.cataloged, usable
            )
            data = next((data for data in copies if is_intact(name, data, found.checksums)), None)
            if data is not None and path_of(lab, name) not in repaired:
                repaired.update(_put_back(lab, found.unreadable, name, data))
        if len(repaired) == before:
            return found, repaired
        found = verifier.check(section).keep()


def senders(lab: Lab, name: str) -> list[str]:
    """Return the stations that can send a file again."""
    if layout.kind_of(name) == "reports":
        return [name.split("/")[1]]
    if not (name.startswith("originals/") and (sha256 := layout.own_hash(name))):
        return []
    noted = delivery_notes(lab, custody.intact_notes(lab, sha256))
    return sorted({delivery.sender for delivery in noted if delivery.sender})


def write_off(verifier: Verifier, remark: str) -> Iterator[Path]:
    """Stop expecting all that is wrong. What is left of each file is kept in damaged/."""
    lab = verifier.lab
    if unreadable := verifier.outline.unreadable:
        raise Problem(
            tr(
                "Nothing was written off, because {path} cannot be read. Correct that first.",
                path=path_of(lab, min(unreadable)),
            )
        )
    for found in map(verifier.check, sorted(verifier.suspect_sections())):
        for name in found.wrong:
            keep_aside(lab.home / home_files.DAMAGED, path := path_of(lab, name))
            if name in found.checksums.corrupt:
                checksum_list.drop_corrupt_lines(lab, name)
            else:
                hashes = found.checksums.accepted(name) or {layout.own_hash(name)}
                checksum_list.add(lab, [ChecksumLine(LOST, each, name, remark) for each in hashes])
                with suppress(FileNotFoundError):
                    path.unlink()
                    sync_folder(path.parent)
            yield path
        damage.forget(lab, found.wrong)


def _candidates(name: str, cataloged: Cataloged, backups: Iterable[Lab]) -> Iterator[bytes]:
    if name.startswith("edits/") and (edit := cataloged.edit(layout.edit_number(name))):
        yield encode_edit(edit)
    yield from filter(None, (read_or_none(path_of(backup, name)) for backup in backups))


def _put_back(lab: Lab, unreadable: Iterable[str], name: str, data: bytes) -> list[Path]:
    if any(f"{name}/".startswith(f"{folder}/") for folder in unreadable):
        return []  # it may be there, on a disk that is away
    keep_aside(lab.home / home_files.DAMAGED, path := path_of(lab, name))
    write_durably(path, data, mode=0o444)
    return [path]


def _repair_key_and_settings(lab: Lab, backup: Lab) -> Iterator[Path]:
    """Bring back a lost host key or lost settings.

    The other keys and the passwords may have been revoked since, so only a restore brings those.
    """
    if home_files.host_identity(backup.home) and not home_files.host_identity(lab.home):
        keep_aside(lab.home / home_files.DAMAGED, lab.host_key_path)
        write_like(backup.host_key_path, lab.host_key_path, backup.host_key_path.read_bytes())
        yield lab.host_key_path
    if lab.has_lost_settings and (settings := read_or_none(backup.home / CONFIG_NAME)):
        write_like(backup.home / CONFIG_NAME, lab.home / CONFIG_NAME, settings)
        yield lab.home / CONFIG_NAME


def _cut_from_containers(lab: Lab, wanted: set[str]) -> Iterator[tuple[str, bytes]]:
    """Cut the wanted records out of archived card images and miniSEED files.

    A station that sent an image cannot send one record of it.
    """
    names = (name for digit in range(16) for name in sections.names_in(lab, f"records-{digit:x}"))
    notes = (name for name in names if name.startswith("arrivals/"))
    for delivery in delivery_notes(lab, notes if wanted else ()):
        if delivery.kind == "container":
            image = read_or_none(lab.archive / layout.original_name(delivery.sha256))
            for _, piece in containers.cut(image or b""):
                if (name := layout.original_name(sha256_of(piece))) in wanted:
                    wanted.remove(name)
                    yield name, piece


def delivery_notes(lab: Lab, names: Iterable[str]) -> Iterator[Delivery]:
    for name in names:
        with suppress(documents.BadDocument):
            yield documents.decode(read_or_none(lab.archive / name) or b"", Delivery)
