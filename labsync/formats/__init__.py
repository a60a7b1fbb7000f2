"""Every format that the lab reads and writes. A format is known by its content, never its name."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from types import ModuleType
from typing import NamedTuple

from fieldd import formats as instruments
from fieldd.common.language import Phrase, PhraseList
from fieldd.common.limits import MAX_SAMPLES
from fieldd.common.text import decode_text
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Record
from labsync.formats import base, calibrated, credit, foreign
from labsync.formats.agencies import (
    asa,
    asa_writer,
    at2,
    convierte,
    cosmos,
    cosmos_writer,
    geonet,
    knet,
    lis,
    networks,
    smc,
    spa,
    volume,
)
from labsync.formats.base import Export, ReadOptions
from labsync.formats.checks import stated, validation
from labsync.formats.checks.options import overruled, read_and_note
from labsync.formats.text import columns
from labsync.formats.waveforms import sac, sac_writer, seed, seed_writer
from labsync.notation.orientation import orient, parse_direction, split_labels


class Format(NamedTuple):
    """Its module has `sniff` and `read`, of bytes or of text, or `write`, or all three.

    `read` gives a ParsedFile, which only validation makes a record. A module may also have
    `refusal`, for related files that hold no record.
    """

    name: str  # as --to takes it
    module: ModuleType
    title: str | Phrase
    is_binary: bool = False
    writer: ModuleType | None = None  # where `write` is long enough to stand apart


# In the order they are tried: the loosest tests come last.
FORMATS = (
    Format("sac", sac, "SAC", is_binary=True, writer=sac_writer),
    Format("mseed", seed, "miniSEED", is_binary=True, writer=seed_writer),
    Format("cosmos", cosmos, "COSMOS", writer=cosmos_writer),
    Format("geonet", geonet, "GeoNet V1A, V2A"),
    Format("smc", smc, "SMC"),
    Format("volume", volume, "V1, V2"),
    Format("asa", asa, "ASA", writer=asa_writer),
    Format("lis", lis, "LIS"),
    Format("networks", networks, "SGC, RENAC, IGP, CISMID, CSN, AFAD, JMA, ESM"),
    Format("knet", knet, "K-NET"),
    Format("at2", at2, "AT2"),
    Format("convierte", convierte, "CONVIERTE"),
    Format("csv", columns, Phrase("columns of numbers")),
    Format("spa", spa, "SPA_01"),
)
WRITERS: dict[str, Callable[[Export], dict[str, bytes]]] = {
    each.name: (each.writer or each.module).write
    for each in FORMATS
    if each.writer or hasattr(each.module, "write")
} | {"mseed-split": seed_writer.write_split}

_READABLE = [each for each in FORMATS if hasattr(each.module, "read")]
_BINARY = [each.module for each in _READABLE if each.is_binary]
_TEXT = [each.module for each in _READABLE if not each.is_binary]
_REFUSING = [foreign, *(module for module in _TEXT if hasattr(module, "refusal"))]
_HEAD_BYTES = 32768
_MOST_LINES = MAX_SAMPLES + _HEAD_BYTES

UNKNOWN = FindingKind(
    "file.not_a_record", "error", "This is not a record in any known format: {formats}."
)
WRONG_COUNT = FindingKind(
    "orientation.count",
    "warning",
    "The orientation {text!r} was not used: it must name a direction for each of {count} channels.",
)


def read(data: bytes, options: ReadOptions = ReadOptions()) -> Record:  # noqa: B008
    """Read one record from a file's bytes, keeping all that is intact.

    The format is recognised by the content. The samples are converted to gal (cm/s²) and checked
    against the header. Anything doubtful or damaged is named in the record's `findings`.

    Parameters
    ----------
    data : bytes
        The whole file. A zip or gzip file must be unpacked first.
    options : ReadOptions, optional
        What the file does not say itself, such as its unit or sampling interval. The note
        ``options.no_effect`` names those without which the file is read the same.

    Returns
    -------
    Record
        Its channels are in gal, with NaN for gaps. Its start is in UTC, or None if unknown.

    Raises
    ------
    Unreadable
        If no record can be read. Its `findings` say why, and which option would help.
    """
    return read_and_note(partial(read_once, data), options)


def read_once(data: bytes, options: ReadOptions) -> Record:
    """Read as `read` does, but do not read again to find the options that have no effect."""
    parsed = _decode(data, options)
    own = parsed.record
    if options.orientation:
        parsed = replace(parsed, record=reoriented(own, options.orientation))
    record = calibrated.with_mark(validation.validate(parsed, options), data, parsed.stated)
    return replace(record, findings=(*record.findings, *overruled(own, record, options)))


def _decode(data: bytes, options: ReadOptions) -> stated.ParsedFile:
    parsed: stated.ParsedFile
    if instruments.is_record(data):
        parsed = stated.in_gal(instruments.read_record(data, options.smac_layout))
    elif binary := next((module for module in _BINARY if module.sniff(data)), None):
        parsed = binary.read(data, options)
    else:
        text = _text_format(data, options)
        if len(data) > _MOST_LINES and max(map(data.count, b"\n\r")) > _MOST_LINES:
            raise base.out_of_bounds()
        parsed = text.read(decoded := decode_text(data), options)
        parsed = replace(parsed, record=credit.with_stated(parsed.record, decoded))
    return parsed


def why_not_a_record(data: bytes, options: ReadOptions) -> Finding | None:
    """Return why a file is not a record, or None if it is one. A damaged record is still one."""
    if instruments.cut_records(data) or any(module.sniff(data) for module in _BINARY):
        return None
    try:
        if _text_format(data, options) is columns:
            read_once(data, options)
    except Unreadable as error:
        return error.findings[-1]
    return None


def _text_format(data: bytes, options: ReadOptions) -> ModuleType:
    """Return the module that reads a text file, or raise Unreadable.

    With a Fortran format, even a file in a foreign format is read as columns.
    """
    if foreign.is_tar(data):
        raise Unreadable(foreign.TAR())
    head = decode_text(data[:_HEAD_BYTES])
    if refusal := next(filter(None, (module.refusal(head) for module in _REFUSING)), None):
        if options.fortran and refusal.code == foreign.NOT_READ.code:
            return columns
        raise Unreadable(refusal)
    fallback = columns if options.fortran else None
    if found := next((module for module in _TEXT if module.sniff(head)), fallback):
        return found
    titles = PhraseList(["EVT", "SMAC-MD", *(each.title for each in _READABLE)])
    raise Unreadable(UNKNOWN(formats=titles))


def reoriented(record: Record, orientation: str) -> Record:
    """Return the record with each channel's direction as given, in file order."""
    motion = [channel for channel in record.channels if channel.is_acceleration]
    given = [parse_direction(label) for label in split_labels(orientation)]
    if len(given) != len(motion) or None in given:
        problem = WRONG_COUNT(text=orientation, count=len(motion))
        return replace(record, findings=(*record.findings, problem))
    directions = [given.pop(0) if c.is_acceleration else None for c in record.channels]
    channels, notes = orient(record.channels, directions)
    # A name that was only our guess at the component would now mislead.
    channels = tuple(
        replace(new, name=new.component + old.name[1:])
        if new.component and old.name.rstrip("0123456789") == old.component
        else new
        for old, new in zip(record.channels, channels, strict=True)
    )
    kept = [finding for finding in record.findings if "orientation" not in finding.code]
    return replace(record, channels=channels, findings=(*kept, *notes))


def write(export: Export, name: str) -> dict[str, bytes]:
    """Write a record in a standard format, and return the files without saving them.

    Parameters
    ----------
    export : Export
        The record, with its samples in gal (cm/s²), and what else its header should say.
    name : str
        The format: "asa", "at2", "convierte", "cosmos", "csv", "lis", "mseed", "mseed-split",
        "sac" or "spa".

    Returns
    -------
    dict of str to bytes
        Each file's content, by its relative path. Some formats have a file for each channel.

    Raises
    ------
    Unreadable
        If the record has no samples of acceleration.
    """
    if not any(len(channel.gal) for channel in export.channels):
        raise Unreadable(*export.record.findings, base.MISSING(field="acceleration"))
    if export.network == "XX" and re.fullmatch("[A-Z0-9]{1,2}", export.record.network):
        export = replace(export, network=export.record.network)
    return WRITERS[name](export)


def write_apart(export: Export, name: str) -> dict[str, bytes]:
    """Write as `write` does, but mark corrected samples in the file's name.

    Folders and extensions stay.
    """
    is_said = name == "cosmos"  # by its extension, V2c
    mark = "_corrected" * (export.record.corrected and not is_said)
    files = ((PurePosixPath(path), content) for path, content in write(export, name).items())
    return {str(path.with_stem(path.stem + mark)): content for path, content in files}
