"""Files that hold other files: zip, gzip, card images, and miniSEED with several triggers."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

from fieldd.common.language import Phrase
from fieldd.common.limits import MAX_FILE_BYTES, MIB
from fieldd.finding import FindingKind, Unreadable, has_error
from fieldd.formats import contents, cut_records, stationxml
from labsync.formats.waveforms import seed_records

MAX_UNPACKED_BYTES = 1024 * MIB  # chosen, to stop a zip that unpacks without end
MAX_MEMBERS = 20_000  # chosen for the same reason

_DEEPEST = 3  # chosen: a gzip in a zip in a zip
_MEMBER_MARK = b"PK\x03\x04"
_HEADER_BYTES = 30  # of a member, before its name

TOO_MUCH = FindingKind(
    "archive.too_large",
    "error",
    "Unpacked, this passes a limit: {file} MiB a file, {total} MiB or {members} files in all, or "
    "{depth} levels of nesting. Unpack it yourself, and give the folder.",
)
BROKEN = FindingKind(
    "archive.damaged",
    "error",
    "It cannot be unpacked ({reason}). Get another copy, or unpack it yourself.",
)
UNINDEXED = FindingKind(
    "archive.unindexed",
    "error",
    "{count} bytes of the zip hold files that its index does not list. Repair it with `zip -FF`.",
)

Member = tuple[str, bytes | Unreadable]  # its place in the container, and its content


@dataclass
class _Budget:
    size: int = MAX_UNPACKED_BYTES
    members: int = MAX_MEMBERS


def is_packed(data: bytes) -> bool:
    return data.startswith((_MEMBER_MARK, b"\x1f\x8b"))


def unpack(data: bytes) -> Iterator[Member]:
    """Yield the files inside, one at a time. A plain file gives itself, with an empty place."""
    return _unpack(data, "", 0, _Budget())


def members(data: bytes) -> Iterator[Member]:
    """Yield what `unpack` does, with each file cut into its records, and without StationXML."""
    for place, content in unpack(data):
        if isinstance(content, Unreadable):
            yield place, content
        elif not (place and stationxml.sniff(content)):
            pieces = seed_records.cut(content) or contents.split(content)
            for inner, piece in pieces or [("", content)]:
                yield place_within(place, inner), piece


def cut(data: bytes) -> list[tuple[str, bytes]]:
    """Return the place and the bytes of each record in a card image or a miniSEED file."""
    return seed_records.cut(data) or cut_records(data)


def records_in(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield what `members` does, but raise Unreadable at one that is broken."""
    for place, content in members(data):
        if isinstance(content, bytes):
            yield place, content
        elif has_error(content.findings):
            raise content


def place_within(outer: str, inner: str) -> str:
    return f"{outer}/{inner}" if outer and inner[:1] not in ("", "@") else outer + inner


def _unpack(data: bytes, place: str, depth: int, budget: _Budget) -> Iterator[Member]:
    if not is_packed(data):
        yield place, data
        return
    inside = _zip_members(data, budget) if data.startswith(b"PK") else _gzip_member(data, budget)
    for name, content in inside if depth < _DEEPEST else [("", _too_much())]:
        inner = "/".join(filter(None, (place, name)))
        if isinstance(content, Unreadable):
            yield inner, content
        else:
            yield from _unpack(content, inner, depth + 1, budget)


_BAD_STREAM = (zipfile.BadZipFile, zlib.error, EOFError)
_FAILURES = (*_BAD_STREAM, OSError, RuntimeError, ValueError, OverflowError)


def _zip_members(data: bytes, budget: _Budget) -> Iterator[Member]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _FAILURES as error:
        yield "", Unreadable(BROKEN(reason=error))
        return
    files = [
        info for info in archive.infolist() if info.file_size or not info.filename.endswith("/")
    ]
    budget.members -= len(files)
    if budget.members < 0 or sum(info.file_size for info in files) > budget.size:
        yield "", _too_much()
        return
    for info in files:
        try:
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                # The others cannot be unpacked a little at a time.
                raise ValueError(Phrase("not deflate"))
            content = (
                _too_much()
                if info.file_size > MAX_FILE_BYTES
                else _read(archive.open(info), budget)
            )
        except _FAILURES as error:
            content = Unreadable(BROKEN(reason=error))
        yield info.filename, content
    if count := _unindexed_bytes(data, archive):
        yield "", Unreadable(UNINDEXED(count=count))


def _unindexed_bytes(data: bytes, archive: zipfile.ZipFile) -> int:
    """Count the bytes of files missing from a zip's index. zipfile reads only the last index, which
    is incomplete in a joined or half-updated zip.
    """
    count = end = 0
    spans = sorted((info.header_offset, info.compress_size) for info in archive.infolist())
    for start, size in [*spans, (archive.start_dir, 0)]:
        if _MEMBER_MARK in (gap := data[end : max(start, 0)]):
            count += len(gap)
        name, extra = (
            int.from_bytes(data[at : at + 2], "little") for at in (start + 26, start + 28)
        )
        end = start + _HEADER_BYTES + name + extra + size
    return count


def _gzip_member(data: bytes, budget: _Budget) -> Iterator[Member]:
    try:
        content = _read(gzip.GzipFile(fileobj=io.BytesIO(data)), budget)
    except _FAILURES as error:
        content = Unreadable(BROKEN(reason=error))
    yield "", content


def _read(file: IO[bytes] | gzip.GzipFile, budget: _Budget) -> bytes | Unreadable:
    content = io.BytesIO()
    while piece := file.read(MIB):
        budget.size -= content.write(piece)
        if content.tell() > MAX_FILE_BYTES or budget.size < 0:
            return _too_much()
    return content.getvalue()


def _too_much() -> Unreadable:
    sizes = {"file": MAX_FILE_BYTES // MIB, "total": MAX_UNPACKED_BYTES // MIB}
    return Unreadable(TOO_MUCH(**sizes, members=MAX_MEMBERS, depth=_DEEPEST))
