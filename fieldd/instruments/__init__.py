"""Where events come from. Each source is an Instrument, open for the length of one poll."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from fieldd.checks.clock import ClockReading
from fieldd.common.errors import Problem
from fieldd.formats.preview import Preview
from fieldd.status import Entry, Status

Progress = Callable[[int], None]  # called with the bytes of a download so far


class RecorderProblem(Problem):
    """The recorder or its port cannot be used now."""


class NotUnderstood(RecorderProblem):
    """The recorder sent bytes that were not the expected reply."""


class NoStatus(NotUnderstood):
    """The recorder replies but gives no status. Its events may still be readable."""


class DownloadFailed(RecorderProblem):
    """One event could not be read; others may."""


class Interrupted(Exception):
    """A download was ended on purpose. It can be repeated."""


@dataclass
class Survey:
    """A recorder's directory, with any reasons to think that it is incomplete."""

    entries: list[Entry] = field(default_factory=list)
    doubts: dict[str, object] = field(default_factory=dict)  # by path: why it may hold more
    words: str = ""  # a quotation of the listing
    # Signs that it may hold more, which may also be harmless. Each keeps its key while it lasts.
    suspicions: dict[str, object] = field(default_factory=dict)


class Instrument(Protocol):
    def status(self) -> Status | None:
        """Return the recorder's status, or None if the source has no recorder to ask."""

    def preview(self, entry: Entry, progress: Progress) -> Preview | None:
        """Return the event's peaks as cheaply as possible, or None if they cannot be learned."""

    def fetch(self, entry: Entry, progress: Progress) -> bytes | None:
        """Return the event's file, checked as far as possible, or None while it still grows."""


class Recorder(Instrument, Protocol):
    """An instrument that replies to commands."""

    def quick_status(self) -> Status:
        """Return a quick status: at least whether it is triggered, and its event counter."""

    def survey(self) -> Survey: ...

    def read_clock(self) -> ClockReading: ...

    def set_clock(self, time: datetime, at: float) -> None:
        """Make the recorder's clock read `time` when the computer's reads `at` (POSIX s)."""

    def erase(self, entry: Entry) -> None: ...
