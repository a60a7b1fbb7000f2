"""Reading a file on disk with the options that a person gave, and noting those without effect."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from fieldd.finding import Unreadable
from fieldd.record import Record
from labsync import formats
from labsync.formats import containers
from labsync.formats.base import ReadOptions
from labsync.formats.checks.options import given, read_and_note, without_effect
from labsync.intake.beside import options_for


def read_at(data: bytes, path: Path, options: ReadOptions) -> Record:
    """Read a record as `formats.read` does, with any StationXML that lies beside its file."""
    return read_and_note(partial(_read, data, path), options)


def needless_options(data: bytes, path: Path, options: ReadOptions) -> list[str]:
    """Return the options that have no effect on any record of a file."""
    found: list[list[str]] = []
    for _, piece in containers.members(data) if given(options) else ():
        if isinstance(piece, bytes):
            with suppress(Unreadable):  # its processing will say why
                read = partial(_read, piece, path)
                found.append(without_effect(read, options, read(options)))
    return [name for name in given(options) if found and all(name in each for each in found)]


def _read(data: bytes, path: Path, options: ReadOptions) -> Record:
    return formats.read_once(data, options_for(data, path, options))
