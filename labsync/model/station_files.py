"""A station's file: what a lab keeps of a station for those who visit it."""

import hashlib
import re
from datetime import datetime
from typing import Literal

from msgspec import Struct

from fieldd.common.text import ascii_form

TEXTS = ("number", "contacts", "access", "remarks")
LONGEST_TEXT = 2000  # characters; chosen so that a station fits its page
# What people write where a form or a table asks for notes, and there are none.
_NOTHING = re.compile(
    r"(all |todo )?(ok|okay|good|fine|well|bien|normal|en orden)|no|none|nothing|nil|n ?a|s ?n|nada"
    r"|ningun[oa]?|(no|sin) (notes?|news|notas?|novedad(es)?|observacion(es)?|comentarios?)"
    r"|nothing to report"
)

PhotoFormat = Literal["jpeg", "png", "webp"]


class Photo(Struct, frozen=True):
    sha256: str
    format: PhotoFormat
    caption: str = ""


class FileEntry(Struct, frozen=True, omit_defaults=True):
    """What an edit or a table's row says of a station's file. None leaves a value as it is."""

    code: str
    number: str | None = None  # in the lab's own list
    contacts: str | None = None
    access: str | None = None  # how to get in
    remarks: str | None = None
    out_of_service: str | None = None  # why; blank puts it back in service
    since: datetime | None = None  # when that took effect, if before the edit
    last_visit: datetime | None = None  # one that left no form
    visit_count: int | None = None
    tasks: tuple[str, ...] = ()
    listed_tasks: tuple[str, ...] = ()  # from a table, which reopens none that was closed since
    closes: tuple[str, ...] = ()  # the ids of tasks
    closes_through: datetime | None = None  # for a visit that a wrong clock dated after the edit
    photos: tuple[Photo, ...] = ()
    drops_photos: tuple[str, ...] = ()  # their hashes
    network: str = ""  # only until it is imported


class Outage(Struct, frozen=True):
    """A span of time for which a station was out of service."""

    start: datetime
    end: datetime | None = None


class ServiceHistory(Struct, frozen=True):
    """The part of a station's file that anybody may know."""

    outages: tuple[Outage, ...] = ()  # oldest first
    last_visit: datetime | None = None

    @property
    def is_out(self) -> bool:
        return bool(self.outages) and self.outages[-1].end is None

    @property
    def resumed(self) -> datetime | None:
        """When it was last put back in service."""
        return self.outages[-1].end if self.outages else None

    def was_out(self, time: datetime) -> bool:
        return any(
            each.start <= time and not (each.end and each.end <= time) for each in self.outages
        )


class Note(Struct, frozen=True):
    """A person's words on what is to be done."""

    text: str
    time: datetime | None  # None if a table gave no date
    who: str

    @property
    def id(self) -> str:
        return task_id(self.text)


class Closing(Struct, frozen=True):
    time: datetime
    through: datetime  # it closes the notes made up to this time
    who: str
    why: str


class StationFile(Struct, frozen=True):
    number: str = ""
    contacts: str = ""
    access: str = ""
    remarks: str = ""
    out_of_service: str = ""
    service: ServiceHistory = ServiceHistory()
    visit_count: int | None = None
    notes: tuple[Note, ...] = ()
    closings: dict[str, Closing] = {}  # by task
    photos: tuple[Photo, ...] = ()


def is_a_task(text: str) -> bool:
    words = " ".join(re.findall(r"[a-z0-9]+", ascii_form(text).lower()))
    return any(map(str.isalnum, text)) and not _NOTHING.fullmatch(words)


def task_id(text: str) -> str:
    """Return a task's id at its station. The same words are one task, however often noted."""
    words = " ".join((ascii_form(text).strip() or text).casefold().split()).rstrip(".")
    return hashlib.sha256(words.encode(errors="replace")).hexdigest()[:6]
