"""The archive: the lab's only truth. Files are added to it and never changed.

originals/ab/<sha256>               a file, byte for byte
arrivals/ab/<sha256>.<tag>.json     its delivery note: name, way, sender, time, manifest, options
reports/<station>/<year>/…json      the stations' status reports
edits/<number>.json                 imports and operators' edits, in order
photos/ab/<sha256>                  a photo, byte for byte
inventory/*.txt                     the checksum list of delivery notes, status reports and edits
"""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import force_setattr

from fieldd import documents
from fieldd.common.durable import ensure_stored, sha256_of, write_durably
from fieldd.documents import Manifest
from fieldd.finding import FindingKind, Unreadable
from labsync.archive import checksum_list, damage, layout
from labsync.archive.edit_kinds import AnyEdit
from labsync.archive.files import read_or_none
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.rules.deliveries import Via

# Whether what came was from the computer that held the station's key. Blank if that is unknown.
# A report marked "laptop" lies under that laptop's name, and was allowed for the station it names.
SenderRole = Literal["own", "other", "laptop", ""]

_MARKS: dict[str, SenderRole] = {"own": "own", "laptop": "laptop", "": ""}
_STAMP = "%Y%m%dT%H%M%S.%f%z"

CORRUPT = FindingKind(
    "archive.rotten",
    "error",
    "The archive's copy of {sha256} is missing or altered. Run `labsync verify --repair`, or "
    "ingest the file again.",
)
CORRUPT_PHOTO = FindingKind(
    "archive.photo_damaged",
    "error",
    "The archive's copy of this photo is missing or altered. Run `labsync verify --repair`, or "
    "add the photo again.",
)


class Delivery(Struct, frozen=True, kw_only=True):
    """A delivery note: when and how one file came to the lab."""

    version: int = documents.VERSION
    sha256: str
    kind: Literal["record", "container"]  # a container's records have notes of their own
    name: str
    size: int
    received: datetime
    sender: str | None = None
    manifest: Manifest | None = None
    options: ReadOptions = ReadOptions()
    role: SenderRole = msgspec.field(default="", name="standing")
    via: Via = "operator"

    def __post_init__(self) -> None:
        if self.via == "operator":  # a stored note may lack it
            force_setattr(self, "via", via_of(self.sender, self.role))


class StoredStatusReport(NamedTuple):
    station: str
    received: datetime
    sha256: str
    role: SenderRole
    path: Path


def via_of(station: str | None, role: SenderRole) -> Via:
    """Return how a file came, if it was not fetched. One for no station is an operator's."""
    return "operator" if not station else "laptop" if role in ("other", "laptop") else "station"


def original_path(lab: Lab, sha256: str) -> Path:
    return lab.archive / layout.original_name(sha256)


def store_original(
    lab: Lab, data: bytes, delivery: Delivery, is_correction: bool = False
) -> Delivery:
    """Store a file and its delivery note durably, and return the note.

    A repeated delivery keeps its first time.
    """
    ensure_stored(original_path(lab, delivery.sha256), data)
    identity: list[object] = [delivery.sender, delivery.options]
    if delivery.manifest and delivery.manifest.fetched_at not in ("", delivery.sender):
        identity.append(delivery.manifest.fetched_at)
    tag = sha256_of(msgspec.json.encode(identity + [delivery.received] * is_correction))[:8]
    name = f"arrivals/{delivery.sha256[:2]}/{delivery.sha256}.{tag}.json"
    if stored := read_or_none(lab.archive / name):
        listed = checksum_list.about(lab, name).accepted(name)
        with suppress(documents.BadDocument):  # repaired just below
            if not listed or sha256_of(stored) in listed:
                return documents.decode(stored, Delivery)
    write_durably(lab.archive / name, note := documents.encode(delivery))
    checksum_list.add_file(lab, name, note)
    return delivery


def store_status_report(
    lab: Lab, station: str, received: datetime, data: bytes, role: SenderRole
) -> StoredStatusReport:
    """Store a status report.

    One that was found damaged goes back under the name, and so the time, that it had.
    """
    sha256, folder = sha256_of(data), f"reports/{station}/"
    lost = (n for n in damage.listed(lab).files if n.startswith(folder) and sha256 in n)
    name = min(lost, default=status_report_name(station, received, sha256, role))
    is_new = not (lab.archive / name).exists()
    ensure_stored(lab.archive / name, data)
    if is_new:
        checksum_list.add_file(lab, name, data)
    return stored_status_report(lab, name)


def status_report_name(station: str, received: datetime, sha256: str, role: SenderRole = "") -> str:
    received = received.astimezone(UTC)
    name = ".".join(filter(None, (f"{received:{_STAMP}}_{sha256}", role, "json")))
    return f"reports/{station}/{received.year}/{name}"


def stored_status_report(lab: Lab, name: str) -> StoredStatusReport:
    path = lab.archive / name
    stamp, _, rest = path.stem.partition("_")
    sha256, _, mark = rest.partition(".")
    role = _MARKS.get(mark, "other")
    received = datetime.strptime(stamp, _STAMP)  # noqa: DTZ007
    return StoredStatusReport(path.parts[-3], received, sha256, role, path)


def read_original(lab: Lab, sha256: str) -> bytes:
    """Return an original's bytes, checked against its hash so that nothing altered is passed on."""
    return _read_checked(lab, layout.original_name(sha256), CORRUPT)


def store_photo(lab: Lab, data: bytes) -> None:
    """Store a photo durably. Its line in the checksum list shows later if it goes missing."""
    name = layout.photo_name(sha256 := sha256_of(data))
    ensure_stored(lab.archive / name, data)
    if sha256 not in checksum_list.about(lab, name).accepted(name):
        checksum_list.add_file(lab, name, data)


def read_photo(lab: Lab, sha256: str) -> bytes:
    return _read_checked(lab, layout.photo_name(sha256), CORRUPT_PHOTO)


def _read_checked(lab: Lab, name: str, damaged: FindingKind) -> bytes:
    sha256 = name.rpartition("/")[2]
    if (data := read_or_none(lab.archive / name)) is not None and sha256_of(data) == sha256:
        return data
    if not checksum_list.about(lab, name).is_written_off(name):
        damage.note(lab, [name])
    raise Unreadable(damaged(sha256=sha256))


def encode_edit(edit: AnyEdit) -> bytes:
    return msgspec.json.format(documents.encode(edit))


def decode_edit(data: bytes) -> AnyEdit:
    return documents.decode(data, AnyEdit)  # type: ignore[arg-type]
