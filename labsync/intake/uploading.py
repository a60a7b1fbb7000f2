"""Files that an operator sends from a browser: ingested, and made an entry in the history."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from shutil import copyfileobj
from typing import IO, NamedTuple

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.dates import moment_or_none
from fieldd.common.errors import concerning, os_reason, refusal
from fieldd.common.language import tr
from fieldd.common.text import printable
from fieldd.finding import FindingKind
from labsync.archive.edit_kinds import Upload, UploadedFile
from labsync.catalog import files, records
from labsync.catalog.editing import edits, uploads
from labsync.config import Lab
from labsync.formats.base import RATES_HZ, ReadOptions
from labsync.formats.checks.options import NO_EFFECT, flags
from labsync.intake import disk, editing
from labsync.intake.reading import check_one_start
from labsync.intake.receive import Taken
from labsync.notation.codes import catalog_code
from labsync.notation.numbers import to_float
from labsync.notation.orientation import parse_direction, split_labels
from labsync.notation.units import GAL_PER_UNIT

_NUMBERS = {  # each with its type, and bounds chosen to be wider than any real file needs
    "interval": (float, 1 / RATES_HZ[1], 1 / RATES_HZ[0]),
    "gal_per_count": (float, 1e-15, 1e6),
    "channels": (int, 1, 24),
    "skip": (int, 0, 100_000),
}

HOLDS_NOTHING = FindingKind("upload.empty", "error", "There is no file inside it.")
NOT_STORED = FindingKind(
    "upload.not_stored",
    "error",
    "The lab could not store all of it ({reason}). Send it again once that is corrected.",
)


class Uploaded(NamedTuple):
    fates: list[list[UploadedFile]]  # for each file sent, those of all that it held
    number: int | None  # of the entry, if anything changed


def upload(
    lab: Lab,
    db: Database,
    sent: Sequence[tuple[str, IO[bytes]]],
    given: Mapping[str, str],
    who: str,
) -> Uploaded:
    """Ingest the files, and make one edit of what changed.

    `given` holds "why", and any of the options that `labsync ingest` takes.
    """
    options = read_options(given)
    signed = editing.signed(who, given.get("why", ""))
    tally = disk.IngestTally()
    with tempfile.TemporaryDirectory(prefix="labsync-") as folder:
        # All are saved first, because miniSEED looks for StationXML beside it.
        paths = [_saved(Path(folder), at, *each) for at, each in enumerate(sent)]
        check_one_start(paths, options)
        names = _distinct(name for name, _ in sent)
        fates = [
            _take(lab, db, path, name, options, tally)
            for path, name in zip(paths, names, strict=True)
        ]
    seen: set[str] = set()
    fates = [[_settled(file, tally, seen) for file in own] for own in fates]
    earlier = uploads.came_by_upload(db)
    every = tuple(replace(file, again=file.sha256 in earlier) for own in fates for file in own)
    is_change = any(file.again or file.fate in ("taken", "reread") for file in every)
    return Uploaded(
        fates, edits.make(lab, db, Upload(**signed, files=every)) if is_change else None
    )


def read_options(given: Mapping[str, str]) -> ReadOptions:
    text = {name: given.get(name, "").strip() or None for name in ReadOptions.__struct_fields__}
    numbers, wrong = {}, {}
    for name, (kind, low, high) in _NUMBERS.items():
        if typed := text[name]:
            if (size := to_float(typed)) is not None and low <= size <= high and size == kind(size):
                numbers[name] = kind(size)
            elif kind is int:
                wrong[name] = tr("Write a whole number from {low} to {high}.", low=low, high=high)
            else:
                wrong[name] = tr("Write a number from {low:g} to {high:g}.", low=low, high=high)
    if text["units"] not in (None, *GAL_PER_UNIT):
        wrong["units"] = tr("Choose one of {choices}.", choices=", ".join(GAL_PER_UNIT))
    if (start := text["start"]) and not (":" in start and moment_or_none(start)):
        wrong["start"] = tr("Write it as 2017-09-19 18:14:03.")
    if text["orientation"] and None in map(parse_direction, split_labels(text["orientation"])):
        wrong["orientation"] = tr("Give each channel's direction, as N00E,V,N90E.")
    if wrong:
        raise refusal(**wrong)
    with concerning("station"):
        station = text["station"] and catalog_code(text["station"])
    return ReadOptions(
        units=text["units"],
        station=station,
        start=moment_or_none(start),
        orientation=text["orientation"],
        fortran=text["fortran"],
        **numbers,
    )


def _saved(folder: Path, at: int, name: str, content: IO[bytes]) -> Path:
    """Save an uploaded file under a name of our own. The sender's name is only ever shown."""
    path = folder / f"{at}{'.xml' * name.lower().endswith('.xml')}"
    with path.open("wb") as file:
        copyfileobj(content, file)
    return path


def _distinct(names: Iterator[str]) -> list[str]:
    counts, found = Counter[str](), []
    for whole in names:
        name = printable(whole.replace("\\", "/").rpartition("/")[2])[-200:] or "?"
        counts[name] += 1
        found.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return found


def _take(
    lab: Lab, db: Database, path: Path, name: str, options: ReadOptions, tally: disk.IngestTally
) -> list[UploadedFile]:
    own = disk.IngestTally(described=tally.described, scaled=tally.scaled)
    try:
        disk.take_path(lab, db, path, options, own, uploaded_as=name)
    except OSError as error:  # what was taken before it must still get its entry
        own.unreadable.append((name, NOT_STORED(reason=os_reason(error))))
    fates = [_noted(_fate(db, taken, name), own) for taken in own.taken]
    fates += [UploadedFile(inner, "refused", finding=why) for inner, why in own.unreadable]
    fates += [UploadedFile(inner, "skipped", finding=why) for inner, why in own.skipped]
    return fates or [UploadedFile(name, "refused", finding=HOLDS_NOTHING())]


def _noted(file: UploadedFile, tally: disk.IngestTally) -> UploadedFile:
    needless = tally.needless.get(file.sha256)
    return replace(file, finding=NO_EFFECT(flags=flags(needless))) if needless else file


def _fate(db: Database, taken: Taken, outer: str) -> UploadedFile:
    is_inside = not taken.name.startswith(outer.removesuffix(".gz"))
    name, sha256 = f"{outer}/{taken.name}" if is_inside else taken.name, taken.sha256
    known = files.file_row(db, sha256)
    other = taken.options if known and taken.options != known.read_options else None
    if uploads.is_only_undone(db, sha256):
        return UploadedFile(name, "taken", sha256, other)
    if number := files.withdrawn_by(db, sha256):
        return UploadedFile(name, "skipped", finding=records.WITHDRAWN(number=number))
    if taken.is_new:
        return UploadedFile(name, "taken", sha256)
    if other not in (None, ReadOptions()):
        return UploadedFile(name, "reread", sha256, other)
    return UploadedFile(name, "known", sha256)


def _settled(file: UploadedFile, tally: disk.IngestTally, seen: set[str]) -> UploadedFile:
    """Return a file's outcome, corrected by what only the whole upload shows."""
    if file.name in tally.used_stationxml():
        return UploadedFile(file.name, "used", finding=disk.GAVE_SCALE(name=file.name))
    if file.sha256 and file.sha256 in seen:
        return UploadedFile(file.name, "known", file.sha256)
    seen.add(file.sha256)
    return file
