"""Accounting for every byte of a file from a card: its records, and whatever else it holds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.formats import cut_records, evt, fat, smac

_RECORD_NAME = re.compile(r"[^.].*\.(EVT|\d[A-Z]\d)", re.IGNORECASE)
_IMAGE_NAME = re.compile(r"[^.].*\.(IMG|DUMP)", re.IGNORECASE)
# What Windows and macOS write on any card that they see, by long names and by 8.3 ones.
_HOUSEKEEPING = re.compile(
    r"(^|/)((System Volume Information|SYSTEM~\d|\.fseventsd|FSEVEN~\d|\.Spotlight-V100"
    r"|SPOTLI~\d)/.*|\.DS_Store|DS_STO~\d|\._[^/]*|Thumbs\.db|desktop\.ini)$",
    re.IGNORECASE,
)

REMNANT = FindingKind(
    "card.remnant",
    "error",
    "It looks like a damaged record, or a part of one.",
)
EMPTY = FindingKind(
    "card.empty_record",
    "error",
    "It is named as a record, and is empty. Its data may lie elsewhere on the card: import an "
    "image of the whole card.",
)
LOOSE = FindingKind(
    "card.loose_bytes",
    "warning",
    "{count} written byte(s) lie outside every record and file.",
)
CUT_SHORT = FindingKind(
    "card.cut_short",
    "error",
    "The image lacks the last {count} byte(s) of its card. Make the image again.",
)
OTHER = FindingKind(
    "card.other_file",
    "warning",
    "It is not a record.",
)
HARMLESS = FindingKind(
    "card.no_data",
    "info",
    "It is blank, or is a computer's own housekeeping.",
)
DELETED = FindingKind(
    "card.deleted_records",
    "info",
    "The card's free space holds the remains of deleted records.",
)


@dataclass(frozen=True)
class ContainedFile:
    """One part of a file or a card image: a record, or something else with its finding."""

    place: str  # blank for the file itself, a path in an image, or that and @offset
    data: bytes  # what must be kept, if the part is not to be lost
    finding: Finding | None = None  # None for a record
    loose_bytes: int = 0

    @property
    def is_evidence(self) -> bool:
        """Whether it is a record, or what may be left of one."""
        return self.finding is None or self.finding.code in (REMNANT.code, LOOSE.code)


def parts_of(name: str, data: bytes) -> list[ContainedFile]:
    """Return the parts of a file, of which there is at least one.

    `name` is the file's path on its card, with forward slashes.
    """
    if fat.sniff(data) and not evt.sniff(data):
        return list(_in_image(data)) or [ContainedFile("", data, HARMLESS())]
    return list(_in_file(name, data))


def leftovers(data: bytes) -> list[tuple[str, Finding]]:
    """Return the place and finding of each thing that `cut_records` leaves out of an image."""
    taken = cut_records(data)
    if not (taken and taken[0][0]):
        return []
    return [(part.place, part.finding) for part in parts_of("", data) if part.finding]


def split(data: bytes) -> list[tuple[str, bytes | Unreadable]]:
    """Return the records, and then the reason why each other thing in an image is not one."""
    return [*cut_records(data), *((place, Unreadable(why)) for place, why in leftovers(data))]


def has_traces(data: bytes) -> bool:
    """Return whether the bytes hold any header or frame of a record."""
    return evt.has_frames(data) or any(evt.cut(data)) or bool(smac.find_headers(data))


def _in_image(image: bytes) -> Iterator[ContainedFile]:
    for path, data in fat.files(image):
        for part in _in_file(path, data):
            if not data and part.finding and part.finding.code == EMPTY.code:
                part = ContainedFile("", image, REMNANT())  # its data may be anywhere on the card
            inner = part.place if part.place[:1] in ("", "@") else f"/{part.place}"
            yield ContainedFile(path + inner, part.data, part.finding, part.loose_bytes)
    # With no record among its files, as after formatting, they are cut from its raw bytes.
    carved = [ContainedFile(*piece) for piece in cut_records(image) if piece[0].startswith("@")]
    yield from carved
    rest = fat.remainder(image)
    if count := _written(rest.lost):
        yield ContainedFile("", image, LOOSE(count=count), count)
    if rest.missing_bytes:
        yield ContainedFile("", b"", CUT_SHORT(count=rest.missing_bytes))
    if has_traces(rest.free) and not carved:
        yield ContainedFile("", b"", DELETED())


def _in_file(name: str, data: bytes) -> Iterator[ContainedFile]:
    if pieces := cut_records(data):
        yield from (ContainedFile(place, piece) for place, piece in pieces)
        if count := _outside(data, pieces):
            yield ContainedFile("", data, LOOSE(count=count), count)
    else:
        yield ContainedFile("", data, _kind_of_other(name, data)())


def _kind_of_other(name: str, data: bytes) -> FindingKind:
    last = name.rpartition("/")[2]
    is_image = _IMAGE_NAME.fullmatch(last)
    if _RECORD_NAME.fullmatch(last) or (is_image and not data):
        return REMNANT if data else EMPTY
    if not _written(data):
        return HARMLESS
    if is_image or has_traces(data):
        return REMNANT
    return HARMLESS if _HOUSEKEEPING.search(name) else OTHER


def _outside(data: bytes, pieces: list[tuple[str, bytes]]) -> int:
    """Count the written bytes outside the pieces, which may overlap if cut from a dump."""
    count = end = 0
    for place, piece in pieces:
        start = int(place[1:]) if place.startswith("@") else end
        count += _written(data[end:start])
        end = max(end, start + len(piece))
    return count + _written(data[end:])


def _written(data: bytes) -> int:
    return len(data.translate(None, smac.ERASED))
