"""What the sources that are files share: telling a finished file, and finding its StationXML."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from fieldd.common.errors import Problem
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.formats import is_intact, standard, stationxml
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
    """Keep one between polls: it reads a file again only when the file has changed."""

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
        """`directory` and `fetch` are for use inside this."""
        return nullcontext()

    def status(self) -> None:
        return None

    @abstractmethod
    def directory(self) -> list[Entry]: ...

    @abstractmethod
    def fetch(self, entry: Entry, progress: Progress) -> bytes | None: ...

    def stationxml_for(self, data: bytes) -> str:
        found = standard.outline(data)
        station = found.station if found else ""
        return stationxml.document(each.get(station, "") for each in self._excerpts if station)

    def _key(self, key: str, station: str) -> str:
        """A miniSEED file is a new entry once its StationXML has come."""
        return f"xml|{key}" if any(station and station in each for each in self._excerpts) else key

    def _begin_listing(self) -> None:
        self.unreadable, self.passed_over, self.growing, self.settled_in_s = [], [], [], 0.0
        self._versions = {}

    def _watch(self, versions: Iterable[Version], present: float) -> None:
        """A file's date is believed only at first sight. After that, we time it ourselves."""
        before, now = self._still_since, time.monotonic()
        paths = {version.path for version in before}
        self._still_since = {
            version: before.get(
                version, now if version.path in paths else now - abs(present - version.modified)
            )
            for version in versions
        }

    def _is_ripe(self, version: Version, name: str, data: bytes) -> bool:
        """Whether it says that it is finished, or has lain still for long enough. One that
        stops short is given twice as long.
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
