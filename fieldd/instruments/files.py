"""What file sources share: deciding that a file is finished, and finding its StationXML."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from fieldd.common.errors import Problem
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.formats import is_intact, standard, stationxml
from fieldd.formats.preview import Preview
from fieldd.instruments import Progress
from fieldd.status import Entry

GROWING = FindingKind(
    "download.growing",
    "info",
    "{name} may still be being written, so it waits for a later poll.",
)
BAD_STATIONXML = FindingKind(
    "file.bad_stationxml",
    "error",
    "This StationXML cannot be read ({reason}), so miniSEED goes to the lab without its scale.",
)


class Version(NamedTuple):
    path: str
    size: int
    modified: float  # POSIX s, by the clock of whatever wrote it


class Files(ABC):
    """A source whose events are files. Kept between polls, it rereads only changed files."""

    def __init__(self, settle_s: float) -> None:
        self.unreadable: list[Problem] = []
        self.passed_over: list[tuple[str, Finding]] = []  # all that is not an event, and why
        self.growing: list[Finding] = []
        self.settled_in_s = 0.0  # until those of them that look whole can be taken
        self._settle_s = settle_s
        self._still_since: dict[Version, float] = {}
        self._versions: dict[str, Version] = {}  # by the entries' keys
        self._excerpts: list[Mapping[str, str]] = []

    def opened(self) -> AbstractContextManager[object]:
        """Return the context inside which `directory` and `fetch` may be used."""
        return nullcontext()

    def status(self) -> None:
        return None

    @abstractmethod
    def directory(self) -> list[Entry]: ...

    @abstractmethod
    def preview(self, entry: Entry, progress: Progress) -> Preview | None: ...

    @abstractmethod
    def fetch(self, entry: Entry, progress: Progress) -> bytes | None: ...

    def stationxml_for(self, data: bytes) -> str:
        found = standard.outline(data)
        station = found.station if found else ""
        return stationxml.document(each.get(station, "") for each in self._excerpts if station)

    def _key(self, key: str, station: str) -> str:
        """Return an entry's key, which changes for a miniSEED file once its StationXML arrives."""
        return f"xml|{key}" if any(station and station in each for each in self._excerpts) else key

    def _begin_listing(self) -> None:
        self.unreadable, self.passed_over, self.growing, self.settled_in_s = [], [], [], 0.0
        self._versions = {}

    def _watch(self, versions: Iterable[Version], present: float) -> None:
        """Note since when each file is unchanged. Its own date is trusted only at first sight."""
        before, now = self._still_since, time.monotonic()
        paths = {version.path for version in before}
        self._still_since = {
            version: before.get(
                version, now if version.path in paths else now - abs(present - version.modified)
            )
            for version in versions
        }

    def _is_finished(self, version: Version, name: str, data: bytes) -> bool:
        """Return whether a file is finished, or has been unchanged for long enough.

        A file that is cut short is given twice as long.
        """
        found = standard.outline(data)
        if found.is_closed if found else is_intact(data):
            return True
        is_whole = bool(found and found.is_whole)
        still_s = time.monotonic() - self._still_since[version]
        if (left_s := self._settle_s * (1 if is_whole else 2) - still_s) <= 0:
            return True
        self.growing.append(GROWING(name=name))
        self.settled_in_s = max(self.settled_in_s, left_s * is_whole)
        return False


def read_stationxml(data: bytes) -> dict[str, str]:
    try:
        return stationxml.excerpts(data)
    except ValueError as error:
        raise Unreadable(BAD_STATIONXML(reason=error)) from None
