"""Repairing the archive from any intact copy, and writing off what has none."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from fieldd import documents
from fieldd.common.durable import sha256_of, sync_folder, write_durably
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.formats import cut_records
from labsync.archive import checksum_list, copying, damage, divergence, home_files, layout, targets
from labsync.archive.checksum_list import LOST, ChecksumLine
from labsync.archive.contents import Delivery, encode_edit
from labsync.archive.files import keep_aside, read_or_none, walk, write_like
from labsync.archive.verify import Cataloged, Verification, is_intact, survey
from labsync.config import CONFIG_NAME, Lab


def usable_backups(lab: Lab, folders: Iterable[Path]) -> list[Lab]:
    """Return the backups in these folders that are present and belong to this lab."""
    return [
        Lab(folder, lab.config)
        for folder in folders
        if targets.holds_archive(folder)
        and folder.resolve() != lab.home.resolve()
        and targets.is_same_lab(lab.home, folder)
    ]


def repair(
    found: Verification, cataloged: Cataloged, backups: list[Lab]
) -> tuple[Verification, list[Path]]:
    """Repair what can be, and return the archive's new state and the repaired files."""
    lab, repaired = found.lab, list[Path]()
    forks = [divergence.fork(found, backup) for backup in backups]
    corrupt = set(found.checksums.corrupt)
    for backup, fork in zip(backups, forks, strict=True):
        entries = divergence.entries_before(checksum_list.load(backup), fork)
        copying.merge_checksum_lists(lab, entries)
        repaired += _repair_key_and_settings(lab, backup)
    found = survey(lab, cataloged, rehash=()).keep()
    repaired += [lab.archive / part for part in sorted(corrupt - found.checksums.corrupt)]
    given_up = set(filter(found.checksums.is_written_off, found.checksums.names))
    for name in (found.wrong.keys() | given_up) - found.unreadable - found.checksums.corrupt:
        usable = (b for b, f in zip(backups, forks, strict=True) if not divergence.is_past(name, f))
        for data in _candidates(name, Cataloged() if name in given_up else cataloged, usable):
            if layout.kind_of(name) and is_intact(name, data, found.checksums):
                repaired += _put_back(found, name, data)
                break
    for name, data in _cut_from_containers(
        found, {lab.archive / n for n in found.wrong} - {*repaired}
    ):
        repaired += _put_back(found, name, data)
    return survey(lab, cataloged, rehash=()).keep(), sorted(repaired)


def senders(found: Verification, name: str) -> list[str]:
    """Return the stations that can send a file again."""
    if name.startswith("reports/"):
        return [name.split("/")[1]]
    if not (name.startswith("originals/") and (sha256 := layout.own_hash(name))):
        return []
    folder = f"arrivals/{sha256[:2]}"
    notes = (f"{folder}/{n}" for n in walk(found.lab.archive / folder).files if n[:64] == sha256)
    noted = delivery_notes(found.lab, (note for note in notes if note in found.intact))
    return sorted({delivery.sender for delivery in noted if delivery.sender})


def write_off(found: Verification, remark: str) -> list[Path]:
    """Stop expecting all that is wrong. What is left of each file is kept in damaged/."""
    lab = found.lab
    if found.unreadable:
        raise Problem(
            tr(
                "Nothing was written off, because {path} cannot be read. Correct that first.",
                path=lab.archive / min(found.unreadable),
            )
        )
    for name in found.wrong:
        path = lab.archive / name
        keep_aside(lab.home / home_files.DAMAGED, path)
        if name in found.checksums.corrupt:
            checksum_list.drop_corrupt_lines(lab, name)
            continue
        hashes = found.checksums.accepted(name) or {layout.own_hash(name)}
        checksum_list.add(lab, [ChecksumLine(LOST, sha256, name, remark) for sha256 in hashes])
        with suppress(FileNotFoundError):
            path.unlink()
            sync_folder(path.parent)
    damage.forget(lab, found.wrong)
    return [lab.archive / name for name in found.wrong]


def _candidates(name: str, cataloged: Cataloged, backups: Iterable[Lab]) -> Iterator[bytes]:
    if name.startswith("edits/") and (edit := cataloged.edits.get(layout.edit_number(name))):
        yield encode_edit(edit)
    yield from filter(None, (read_or_none(backup.archive / name) for backup in backups))


def _put_back(found: Verification, name: str, data: bytes) -> list[Path]:
    path = found.lab.archive / name
    if any(name.startswith(f"{folder}/") for folder in found.unreadable):
        return []  # it may be there, on a disk that is away
    keep_aside(found.lab.home / home_files.DAMAGED, path)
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


def _cut_from_containers(found: Verification, wanted: set[Path]) -> Iterator[tuple[str, bytes]]:
    """Cut the wanted records out of archived card images.

    A station that sent an image cannot send one record of it.
    """
    lab = found.lab
    if not any(path.parent.parent.name == "originals" for path in wanted):
        return
    for delivery in delivery_notes(lab, found.intact_of("arrivals")):
        if delivery.kind == "container":
            image = read_or_none(lab.archive / layout.original_name(delivery.sha256))
            for _, piece in cut_records(image or b""):
                if lab.archive / (name := layout.original_name(sha256_of(piece))) in wanted:
                    wanted.remove(lab.archive / name)
                    yield name, piece


def delivery_notes(lab: Lab, names: Iterable[str]) -> Iterator[Delivery]:
    for name in names:
        with suppress(documents.BadDocument):
            yield documents.decode(read_or_none(lab.archive / name) or b"", Delivery)
