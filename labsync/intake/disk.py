"""Ingesting files and folders on disk, and a station's USB drive."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sqlite_utils import Database

from fieldd.files.reading import display_name, read_file, walk
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.formats import contents, stationxml
from labsync import formats
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.formats import containers
from labsync.formats.base import ReadOptions
from labsync.formats.checks.options import flags, given
from labsync.intake import usb_drive
from labsync.intake.beside import options_for, responses_in
from labsync.intake.reading import check_one_start, needless_options
from labsync.intake.receive import Taken, take_file

OWN_HOME = FindingKind(
    "ingest.own_home",
    "info",
    "This is the lab's own home.",
)
GAVE_SCALE = FindingKind(
    "ingest.stationxml",
    "info",
    "{name} is the StationXML of the miniSEED that was read with it.",
)
NO_EFFECT_ON_SOME = FindingKind(
    "ingest.no_effect",
    "info",
    "{flag} had no effect on {count} of {total} record(s), which are read the same without it: "
    "{names}.",
)
_MOST_NAMED = 3  # chosen, so that a folder's note fits a line


@dataclass
class IngestTally:
    taken: list[Taken] = field(default_factory=list)
    reports: int = 0
    skipped: list[tuple[str, Finding]] = field(default_factory=list)  # other files, mixed in
    unreadable: list[tuple[str, Finding]] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    described: dict[str, set[str]] = field(default_factory=dict)  # stations, by StationXML file
    scaled: set[str] = field(default_factory=set)  # stations whose miniSEED had a response
    needless: dict[str, list[str]] = field(default_factory=dict)  # options, by record's SHA-256

    def note_needless(self, options: ReadOptions) -> None:
        """Add one note for each option that had no effect on some records, however many."""
        for option in given(options):
            if names := [t.name for t in self.taken if option in self.needless.get(t.sha256, ())]:
                some = ", ".join([*names[:_MOST_NAMED], *["…"] * (len(names) > _MOST_NAMED)])
                counts = {"count": len(names), "total": len(self.taken)}
                self.notes.append(NO_EFFECT_ON_SOME(flag=flags([option]), names=some, **counts))

    def used_stationxml(self) -> list[str]:
        return [name for name, stations in self.described.items() if stations & self.scaled]

    def credit_stationxml(self) -> None:
        """Stop listing as left out each StationXML file that gave a record its scale."""
        used = self.used_stationxml()
        self.skipped = [each for each in self.skipped if each[0] not in used]
        self.unreadable = [each for each in self.unreadable if each[0] not in used]
        self.notes += [GAVE_SCALE(name=name) for name in used]

    def leave_out(self, name: str, why: Finding) -> None:
        (self.unreadable if why.level == "error" else self.skipped).append((name, why))


def ingest(
    lab: Lab,
    db: Database,
    paths: Iterable[Path],
    options: ReadOptions,
    progress: Callable[[int, int], None] = lambda done, left: None,
) -> IngestTally:
    """Archive and catalog every record found. A file that was named must be one."""
    tally, paths = IngestTally(), list(paths)
    files = [(file, file == path) for path in paths for file in _files_in(lab, path, tally)]
    folders = {file: usb_drive.delivery_folder(file) for file, _ in files}
    check_one_start((file for file, folder in folders.items() if not folder), options)
    drives = sorted(set(filter(None, folders.values())))
    for folder in drives:
        carried = usb_drive.take(lab, db, folder)
        tally.taken += carried.taken
        tally.needless |= {each.sha256: given(options) for each in carried.taken}
        tally.reports += carried.reports
        tally.unreadable += carried.findings
    for done, (path, was_named) in enumerate(files, 1):
        if not folders[path]:
            take_path(lab, db, path, options, tally, was_named)
        progress(done, len(files) - done)
    tally.credit_stationxml()
    tally.note_needless(options)
    for folder in drives:
        for name, why in usb_drive.reply_to_syncs(lab, folder):
            if why.level == "error":
                tally.unreadable.append((name, why))
            elif why not in tally.notes:
                tally.notes.append(why)
    return tally


def _files_in(lab: Lab, path: Path, tally: IngestTally) -> Iterator[Path]:
    def is_at_home(place: Path) -> bool:
        return Path(os.path.realpath(place)).is_relative_to(lab.home.resolve())

    own_home = (display_name(lab.home), OWN_HOME())
    for file, not_entered in walk(path):
        if is_at_home(file) and not is_at_home(path):
            tally.skipped += [own_home] * (own_home not in tally.skipped)
        elif not_entered:
            tally.leave_out(display_name(file), not_entered)
        else:
            yield file


def _members(path: Path) -> Iterator[containers.Member]:
    try:
        data = read_file(path)
    except Unreadable as error:
        yield "", error
    else:
        yield from containers.unpack(data)


def take_path(
    lab: Lab,
    db: Database,
    path: Path,
    options: ReadOptions,
    tally: IngestTally,
    was_named: bool = True,
    uploaded_as: str = "",
) -> None:
    """Archive and catalog the records in one file, and add them to `tally`.

    An upload's options for a known file go in its entry instead, so that they can be undone.
    """
    for place, content in _members(path):
        name = (uploaded_as or display_name(path)) + (f"/{place}" if place else "")
        if isinstance(content, Unreadable):
            tally.unreadable.append((name, content.findings[-1]))
            continue
        own = options_for(content, path, options)
        tally.scaled |= {response.station for response in own.responses}
        if stationxml.sniff(content):
            responses = responses_in(path)
            tally.described[name] = {response.station for response in responses}
        if (reason := formats.why_not_a_record(content, own)) and not contents.has_traces(content):
            (tally.unreadable if was_named and not place else tally.skipped).append((name, reason))
        else:
            outer = (uploaded_as or display_name(path.name)).removesuffix(".gz")
            short = place.rpartition("/")[2] or outer
            taken = take_file(lab, db, content, short, own, rereads=not uploaded_as)
            tally.taken += taken
            needless = needless_options(content, path, options, station_table(db))
            tally.needless |= {each.sha256: needless for each in taken}
        for inner, why in contents.leftovers(content):
            tally.leave_out(containers.place_within(name, inner), why)
