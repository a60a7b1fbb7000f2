"""Instrument files: bytes in, Record out. A format is known by its content, never by its name."""

import numpy as np

from fieldd.finding import FindingKind, Unreadable, has_error
from fieldd.formats import evt, fat, smac
from fieldd.formats.smac_header import DATA_OFFSET
from fieldd.record import Record

__all__ = ["cut_records", "read_record"]

UNKNOWN_FORMAT = FindingKind(
    "file.unknown_format",
    "error",
    "This is not an EVT file, an SMAC-MD file or a card image. `labsync examine FILE` reads other "
    "formats.",
)


def is_record(data: bytes) -> bool:
    return evt.sniff(data) or smac.sniff(data)


def read_record(data: bytes, smac_layout: str | None = None) -> Record:
    """Decode one record, salvaging what is intact. Raises Unreadable if nothing is."""
    if evt.sniff(data):
        return evt.read(data)
    if smac.sniff(data):
        return smac.read(data, smac_layout)
    raise Unreadable(UNKNOWN_FORMAT())


def is_intact(data: bytes) -> bool:
    try:
        return not has_error(read_record(data).findings)
    except Unreadable:
        return False


def cut_records(data: bytes) -> list[tuple[str, bytes]]:
    """Split a file or a card image into its EVT and SMAC-MD records.

    Parameters
    ----------
    data : bytes
        The content of a record's file, a card image or a capture of the serial line.

    Returns
    -------
    list of (str, bytes)
        Each record's place and its bytes, unchanged. The place is a path in a FAT image, or "@"
        and a byte offset. A file that is one record gives itself, whole, with an empty place.
        Any other file gives an empty list.
    """
    if np.frombuffer(data, np.uint8).min(initial=255) >= ord("\t"):
        return []  # plain text, which needs no search: every header holds small binary numbers
    if evt.sniff(data) and not evt.holds_several(data):
        return [("", data)]
    if fat.sniff(data) and (found := [file for file in fat.files(data) if is_record(file[1])]):
        return found
    pieces = sorted([*evt.cut(data), *smac.cut(data)])
    if smac.sniff(data):
        if not pieces or pieces[0][0] != 0:  # the first header is too damaged to be found
            pieces.insert(0, (0, data[: pieces[0][0]] if pieces else data))
        rest = data[len(pieces[0][1]) :]
        is_erased_card = len(rest) >= DATA_OFFSET and not rest.strip(smac.ERASED)
        if len(pieces) == 1 and not is_erased_card:
            return [("", data)]
    return [(f"@{offset}", piece) for offset, piece in pieces]
