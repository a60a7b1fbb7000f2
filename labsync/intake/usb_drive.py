"""A station's folder on a USB drive. Its files stay there until it has read their receipts."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from sqlite_utils import Database

from fieldd import documents
from fieldd.common.durable import write_durably
from fieldd.common.errors import UsageProblem, os_reason
from fieldd.common.settings import station_code
from fieldd.files.reading import display_name, read_file
from fieldd.finding import Finding, FindingKind, Unreadable
from labsync.archive.targets import is_backup
from labsync.config import Lab
from labsync.intake import inbox, laptops, sync_replies
from labsync.intake.receive import Taken

BAD_ON_DRIVE = FindingKind(
    "stick.resend",
    "error",
    "It was damaged on the USB drive ({reason}). The station will copy it again.",
)
HELD_BACK = FindingKind(
    "stick.not_allowed",
    "error",
    "It was not filed: {reason}. The laptop will offer it again, and a copy is in {folder}.",
)
NO_RECEIPT = FindingKind(
    "stick.read_only",
    "error",
    "It is archived, but its receipt could not be written to the USB drive ({reason}).",
)
NO_REPLY = FindingKind(
    "stick.no_answer",
    "error",
    "The lab could not reply to the station's sync request ({reason}). It will ask again.",
)
NOT_A_LAB = FindingKind(
    "stick.not_a_lab",
    "warning",
    "No receipts were written: {home} has no host.key, so it is not a lab that `labsync init` "
    "made. The files stay on the USB drive for the lab. If this is the lab, run `labsync init` "
    "here and ingest the drive again.",
)
A_BACKUP = FindingKind(
    "stick.into_backup",
    "warning",
    "No receipts were written: {home} is a backup, not the lab's home. Ingest the USB drive there, "
    "or make a home of this with `labsync restore BACKUP`.",
)


@dataclass
class Carried:
    taken: list[Taken] = field(default_factory=list)
    reports: int = 0
    findings: list[tuple[str, Finding]] = field(default_factory=list)


def delivery_folder(file: Path) -> Path | None:
    """Return the station's folder that a file is part of, or None for an ordinary file."""
    file = file.absolute()
    if file.suffix in (documents.SYNC_REQUEST, documents.SYNC_REPLY):
        folder = file.parent
    elif documents.SHA256.fullmatch(file.stem) and (file.parent.name, file.suffix) in (
        (documents.INCOMING, ".json"),
        (documents.INCOMING, ".data"),
        (documents.RECEIPTS, ".json"),
    ):
        folder = file.parent.parent
    else:
        return None
    try:
        station_code(folder.name)
    except UsageProblem:
        return None
    is_whole = os.path.lexists(file.with_suffix(".json")) or file.suffix != ".data"
    return folder if is_whole and folder.parent.name.lower() == documents.USB_FOLDER else None


def take(lab: Lab, db: Database, folder: Path) -> Carried:
    station, carried = station_code(folder.name), Carried()
    is_lab = _why_no_receipts(lab) is None
    can_list = os.access(
        folder / documents.INCOMING, os.R_OK | os.X_OK
    )  # if not, the walk has named it
    for sha256 in inbox.ready(folder) if can_list else ():
        name = f"{display_name(folder)}: {sha256[:12]}"
        receipt, taken = inbox.take_upload(lab, db, station, folder, sha256)
        carried.taken += taken
        carried.reports += receipt.status == "stored" and not taken
        if receipt.held:
            english, spanish = (
                HELD_BACK(reason=reason, folder=lab.home / laptops.HELD)
                for reason in (receipt.reason, receipt.reason_es)
            )
            carried.findings.append((name, replace(english, message_es=spanish.message_es)))
        elif receipt.status == "resend":
            carried.findings.append((name, BAD_ON_DRIVE(reason=receipt.reason)))
        try:
            if is_lab:
                inbox.write_receipt(lab, folder, receipt)
        except OSError as error:
            carried.findings.append((name, NO_RECEIPT(reason=os_reason(error))))
    return carried


def _why_no_receipts(lab: Lab) -> Finding | None:
    if not lab.host_key_path.exists():
        return NOT_A_LAB(home=lab.home)
    return A_BACKUP(home=lab.home) if is_backup(lab) else None


def reply_to_syncs(lab: Lab, folder: Path) -> list[tuple[str, Finding]]:
    """Reply to the sync requests on a drive, and return what went wrong.

    A request stays there, so that the lab can still reply after another home has.
    """
    if refusal := _why_no_receipts(lab):
        return [(display_name(folder), refusal)]
    findings = []
    for path in sorted(folder.glob(f"*{documents.SYNC_REQUEST}")):
        try:
            reply = sync_replies.reply_to_sync(lab, station_code(folder.name), read_file(path))
            write_durably(path.with_suffix(documents.SYNC_REPLY), reply)
        except (OSError, Unreadable, documents.BadDocument) as error:
            findings.append((display_name(path), NO_REPLY(reason=os_reason(error))))
    return findings
