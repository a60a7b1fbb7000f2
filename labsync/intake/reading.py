"""Reading a file on disk with the options that a person gave, and noting those without effect."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from fieldd.common.errors import refusal
from fieldd.common.language import tr
from fieldd.common.times import short_time
from fieldd.files.reading import read_file
from fieldd.finding import Unreadable
from fieldd.record import Record
from labsync import formats
from labsync.formats import containers
from labsync.formats.base import ReadOptions
from labsync.formats.checks.options import given, read_and_note, without_effect
from labsync.intake.beside import options_for
from labsync.jobs.work import with_table_scales
from labsync.model.epochs import StationEpoch

_SAME_START = timedelta(seconds=1)  # chosen: the components of one record may differ by samples
_SAME_ORIGIN = timedelta(minutes=1)  # a header may leave out the seconds


def read_at(data: bytes, path: Path, options: ReadOptions) -> Record:
    """Read a record as `formats.read` does, with any StationXML that lies beside its file."""
    return read_and_note(partial(_read, data, path), options)


def needless_options(
    data: bytes, path: Path, options: ReadOptions, table: Sequence[StationEpoch]
) -> list[str]:
    """Return the options that have no effect on any record of a file."""
    found: list[list[str]] = []
    for _, piece in containers.members(data) if given(options) else ():
        if isinstance(piece, bytes):
            with suppress(Unreadable):  # its processing will say why
                read = partial(_read, piece, path, table=table)
                found.append(without_effect(read, options, read(options)))
    return [name for name in given(options) if found and all(name in each for each in found)]


def check_one_start(paths: Iterable[Path], options: ReadOptions) -> None:
    """Refuse one start for records that their own files put at different times."""
    if not options.start:
        return
    starts: list[datetime] = []
    origins: list[datetime] = []
    for record in _own_records(paths, options):
        if record.start:
            starts.append(record.start)
        elif record.origin and record.origin.time:
            origins.append(record.origin.time)
    for times, slack in ((starts, _SAME_START), (origins, _SAME_ORIGIN)):
        if times and max(times) - min(times) > slack:
            problem = tr(
                "These records are at different times, from {first} to {last} UTC, so one --start "
                "cannot fit them all. Nothing was done. Give it to one record at a time, or ingest "
                "them without it and then correct each record's time.",
                first=short_time(min(times)),
                last=short_time(max(times)),
            )
            raise refusal(start=problem)


def _own_records(paths: Iterable[Path], options: ReadOptions) -> Iterator[Record]:
    """Yield the records with their own times. What cannot be read is named later, by the caller."""
    unscaled = replace(options, start=None, gal_per_count=1.0)  # counts may get their scale later
    for path in paths:
        with suppress(Unreadable):
            for _, piece in containers.members(read_file(path)):
                if isinstance(piece, bytes):
                    with suppress(Unreadable):
                        yield _read(piece, path, unscaled)


def _read(
    data: bytes, path: Path, options: ReadOptions, table: Sequence[StationEpoch] = ()
) -> Record:
    own = options_for(data, path, options)
    return formats.read_once(data, with_table_scales(data, own, table))
