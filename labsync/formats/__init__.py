"""Every format that the lab reads and writes. A format is known by its content, never its name."""

from collections.abc import Callable
from dataclasses import replace
from types import ModuleType

from fieldd import formats as instruments
from fieldd.common.text import decode_text
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Record
from labsync.formats import asa, at2, base, columns, convierte, lis, sac, seed, spa, volume
from labsync.formats.base import Export, ReadOptions
from labsync.formats.orientation import orient, parse_direction, split_labels

Reader = Callable[[bytes, ReadOptions], Record]

# In the order they are tried: the loosest tests come last.
_BINARY = (sac, seed)
_TEXT = (volume, asa, lis, at2, convierte, columns)
_HEAD_BYTES = 32768

WRITERS: dict[str, Callable[[Export], dict[str, bytes]]] = {
    "convierte": convierte.write,
    "lis": lis.write,
    "asa": asa.write,
    "sac": sac.write,
    "mseed": seed.write,
    "csv": columns.write,
    "spa": spa.write,
}

UNKNOWN = FindingKind(
    "file.not_a_record",
    "error",
    "This is not a record in any known format: EVT, SMAC-MD, V1, V2, ASA, LIS, CONVIERTE, AT2, "
    "SAC, miniSEED or columns of numbers.",
    "No es un registro en un formato conocido: EVT, SMAC-MD, V1, V2, ASA, LIS, CONVIERTE, AT2, "
    "SAC, miniSEED o columnas de números.",
)
WRONG_COUNT = FindingKind(
    "orientation.count",
    "warning",
    "The orientation {text!r} was not used: it must name a direction for each of {count} channels.",
    "No se usó la orientación {text!r}: debe dar una dirección para cada uno de los {count} "
    "canales.",
)


def read(data: bytes, options: ReadOptions = ReadOptions()) -> Record:  # noqa: B008
    """Decode one record, salvaging what is sound. Raises Unreadable if nothing is."""
    reader = reader_for(data, options)
    if reader is None:
        raise Unreadable(UNKNOWN())
    record = reader(data, options)
    if options.orientation:
        record = reoriented(record, options.orientation)
    station = options.station or record.station
    return base.checked(replace(record, station=station, start=options.start or record.start))


def reader_for(data: bytes, options: ReadOptions) -> Reader | None:
    if instruments.is_record(data):
        return lambda data, options: instruments.read_record(data, options.smac_layout)
    if binary := next((module for module in _BINARY if module.sniff(data)), None):
        return binary.read  # type: ignore[no-any-return]
    text = _text_format(data, options)
    return (lambda data, options: text.read(decode_text(data), options)) if text else None


def why_not_a_record(data: bytes, options: ReadOptions) -> Finding | None:
    """For sorting records from the other files in a folder. A damaged record is still one."""
    if instruments.cut_records(data) or any(module.sniff(data) for module in _BINARY):
        return None
    text = _text_format(data, options)
    if text is volume and volume.holds_spectra(decode_text(data[:_HEAD_BYTES])):
        return volume.SPECTRA_ONLY()
    if text is columns:
        try:
            read(data, options)
        except Unreadable as error:
            return error.findings[-1]
    return None if text else UNKNOWN()


def _text_format(data: bytes, options: ReadOptions) -> ModuleType | None:
    head = decode_text(data[:_HEAD_BYTES])
    fallback = columns if options.fortran else None
    return next((module for module in _TEXT if module.sniff(head)), fallback)


def reoriented(record: Record, orientation: str) -> Record:
    """The record with each channel's direction as given, in file order."""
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
    """The files, by relative path, that hold a record in one of WRITERS' formats."""
    if not any(len(channel.gal) for channel in export.channels):
        raise Unreadable(*export.record.findings, base.MISSING(field="acceleration"))
    return WRITERS[name](export)
