"""Which reading options have no effect on a file, and which contradict it, in any format."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from msgspec import structs

from fieldd.common.times import iso
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Channel, Record
from labsync.formats.base import OPTION_OVERRULES, ReadOptions
from labsync.formats.checks.scaling import UNIT_KEPT
from labsync.notation.codes import split_code
from labsync.notation.orientation import label_of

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


def overruled(own: Record, record: Record, options: ReadOptions) -> list[Finding]:
    """Name the file's own station, start and directions, where an option replaced them.

    These are notes, because correcting the file is what these options are for.
    """
    found = []
    codes = {split_code(each.station.strip().upper())[1] for each in (own, record)}
    if own.station.strip() and len(codes) > 1:
        found.append(("--station", own.station, record.station))
    if own.start and options.start and abs(own.start - options.start).total_seconds() >= 0.001:
        found.append(("--start", f"{iso(own.start)}", f"{iso(options.start)}"))
    if options.orientation and any(map(_is_turned, own.channels, record.channels)):
        stated = ",".join(label_of(channel) for channel in own.channels if channel.is_acceleration)
        found.append(("--orientation", stated, options.orientation))
    return [OPTION_OVERRULES(flag=f, stated=a, given=b).weighed(()) for f, a, b in found]


def _is_turned(old: Channel, new: Channel) -> bool:
    if old.azimuth is None and old.component != "V":  # an azimuth only adds to an L or a T
        return bool(old.component) and new.component == "V"
    return label_of(old) != label_of(new)


def is_worth_printing(finding: Finding) -> bool:
    """Return whether a command that lists no notes must still print this finding."""
    about_options = (NO_EFFECT.code, UNIT_KEPT.code, OPTION_OVERRULES.code)
    return finding.level != "info" or finding.code in (*about_options, "time.zone_of_note")


def _are_alike(one: Record, other: Record) -> bool:
    def described(record: Record) -> str:  # as text, because a header may hold NaN
        kept = tuple(finding for finding in record.findings if finding.code not in _WHY_NOT_USED)
        return repr(replace(record, findings=kept))

    return described(one) == described(other) and all(
        np.array_equal(a.gal, b.gal, equal_nan=True)
        for a, b in zip(one.channels, other.channels, strict=True)
    )
