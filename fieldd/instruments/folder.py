"""Events in files: a mounted card, a card image, or a vendor tool's download folder."""

import time
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem, os_reason
from fieldd.common.language import Phrase, about
from fieldd.files.card import NOT_MOUNTED, lacks_its_disk
from fieldd.files.reading import display_name, read_file, walk
from fieldd.finding import Finding, Unreadable
from fieldd.formats import is_record, read_record, standard, stationxml
from fieldd.formats.contents import ContainedFile, parts_of
from fieldd.formats.preview import Preview, whole_preview
from fieldd.instruments import DownloadFailed, Progress, RecorderProblem
from fieldd.instruments.files import Files, Version, read_stationxml
from fieldd.status import Entry

_HARMLESS_LEFTOVER = 64  # bytes between records; chosen to fit a prompt


class _Read(NamedTuple):
    entries: list[Entry]
    passed_over: list[tuple[str, Finding]]
    station: str = ""  # of miniSEED
    excerpts: dict[str, str] | None = None  # of StationXML


class Folder(Files):
    def __init__(self, path: Path, settle_s: float) -> None:
        super().__init__(settle_s)
        self._path = path
        self._known: dict[Version, _Read] = {}

    def directory(self) -> list[Entry]:
        if not self._path.exists():
            raise RecorderProblem(
                Phrase(
                    "{path} does not exist. Mount the card, or correct the path.", path=self._path
                )
            )
        if lacks_its_disk(self._path) and not any(walk(self._path)):
            raise RecorderProblem(about(display_name(self._path), Unreadable(NOT_MOUNTED())))
        self._begin_listing()
        known = {}
        for path, not_entered in walk(self._path):
            try:
                if not_entered and not_entered.level != "error":
                    self.passed_over.append((display_name(path), not_entered))
                    continue
                if not_entered:
                    raise Unreadable(not_entered)
                version = Version(str(path), (status := path.stat()).st_size, status.st_mtime)
                known[version] = self._known[version] if version in self._known else _read(path)
                self.passed_over += known[version].passed_over
            except (OSError, Unreadable) as error:
                self.unreadable.append(Problem(about(display_name(path), os_reason(error))))
        self._known, entries = known, []
        self._watch(known, time.time())
        self._excerpts = [read.excerpts for read in known.values() if read.excerpts]
        for version, read in known.items():
            for entry in read.entries:
                entries.append(replace(entry, key=self._key(entry.key, read.station)))
                self._versions[entries[-1].key] = version
        return entries

    def preview(self, entry: Entry, progress: Progress) -> Preview | None:
        return whole_preview(self._contents(entry) or b"")

    def fetch(self, entry: Entry, progress: Progress) -> bytes | None:
        data = self._contents(entry)
        if data is None or not self._is_finished(self._versions[entry.key], entry.name, data):
            return None
        progress(len(data))
        return data

    def _contents(self, entry: Entry) -> bytes | None:
        path = Path(self._versions[entry.key].path)
        try:
            parts = _parts(path, read_file(path))
        except Unreadable as error:
            raise DownloadFailed(about(entry.name, error)) from None
        return next((p.data for p in parts if entry.key.endswith(sha256_of(p.data))), None)


def _parts(path: Path, data: bytes) -> list[ContainedFile]:
    if not is_record(data) and standard.is_one(path.name, data):
        return [ContainedFile("", data)]
    return parts_of(display_name(path.as_posix()), data)


def _read(path: Path) -> _Read:
    """Return entries for a file's records, and for the whole file if more might be in it."""
    if stationxml.sniff(data := read_file(path)):
        return _Read([], [], excerpts=read_stationxml(data))
    outline = standard.outline(data)
    parts, read = _parts(path, data), _Read([], [], outline.station if outline else "")
    harmless = _HARMLESS_LEFTOVER * sum(part.finding is None for part in parts)
    for part in parts:
        if part.finding and (not part.is_evidence or 0 < part.loose_bytes <= harmless):
            read.passed_over.append((f"{display_name(path)} {part.place}".strip(), part.finding))
        else:
            read.entries.append(entry_for(path, part))
    return read


def entry_for(path: Path, part: ContainedFile) -> Entry:
    place, name = part.place, display_name(path.name)
    name = name + place if place.startswith("@") else place.rpartition("/")[2] or name
    try:
        start = read_record(part.data).start
    except Unreadable:
        outline = standard.outline(part.data)
        start = outline.start if outline else None
    where = display_name(path) + place
    return Entry(f"{where}|{sha256_of(part.data)}", name, where, len(part.data), start)
