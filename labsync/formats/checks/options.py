"""Which reading options have no effect on a file. One rule serves every option and format."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from msgspec import structs

from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Record
from labsync.formats.base import ReadOptions
from labsync.formats.checks.scaling import UNIT_KEPT

Reader = Callable[[ReadOptions], Record]

# The catalog takes these as an operator's or a station's word, even if the file says the same.
_ALWAYS_USED = ("station", "start", "rotted_from")
_WHY_NOT_USED = (UNIT_KEPT.code, "orientation.count")

NO_EFFECT = FindingKind(
    "options.no_effect",
    "info",
    "This file is read the same without {flags}, which had no effect.",
)


def given(options: ReadOptions) -> list[str]:
    """Return the names of the options that are set, and that a file may leave without effect."""
    names = (name for name in options.__struct_fields__ if name not in _ALWAYS_USED)
    return [name for name in names if getattr(options, name) != getattr(ReadOptions(), name)]


def flags(names: Sequence[str]) -> str:
    return ", ".join(f"--{n.replace('responses', 'stationxml').replace('_', '-')}" for n in names)


def without_effect(read: Reader, options: ReadOptions, record: Record) -> list[str]:
    """Return the options without which `read` gives the same record.

    Of two that do the same, only one is named, so that all those named can be left out together.
    """
    found = []
    for name in given(options):
        fewer = structs.replace(options, **{name: getattr(ReadOptions(), name)})
        with suppress(Unreadable):
            if _are_alike(read(fewer), record):
                options = fewer
                found.append(name)
    return found


def read_and_note(read: Reader, options: ReadOptions) -> Record:
    """Return the record, with a note that names the options that had no effect on it."""
    record = read(options)
    said = "".join(f.message for f in record.findings if f.code == UNIT_KEPT.code)
    if names := [n for n in without_effect(read, options, record) if flags([n]) not in said]:
        return replace(record, findings=(*record.findings, NO_EFFECT(flags=flags(names))))
    return record


def is_worth_printing(finding: Finding) -> bool:
    """Return whether a command that lists no notes must still print this finding."""
    return finding.level != "info" or finding.code in (NO_EFFECT.code, UNIT_KEPT.code)


def _are_alike(one: Record, other: Record) -> bool:
    def described(record: Record) -> str:  # as text, because a header may hold NaN
        kept = tuple(finding for finding in record.findings if finding.code not in _WHY_NOT_USED)
        return repr(replace(record, findings=kept))

    return described(one) == described(other) and all(
        np.array_equal(a.gal, b.gal, equal_nan=True)
        for a, b in zip(one.channels, other.channels, strict=True)
    )
