"""What edits make of a station's file, and which of its tasks are open."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from fieldd.common.text import ascii_form
from labsync.model.station_files import (
    TEXTS,
    Closing,
    FileEntry,
    Note,
    Outage,
    Service,
    StationFile,
    task_id,
)

# What people write where a form or a table asks for notes, and there are none.
_NOTHING = re.compile(
    r"(all |todo )?(ok|okay|good|fine|well|bien|normal|en orden)|no|none|nothing|nil|n ?a|s ?n|nada"
    r"|ningun[oa]?|(no|sin) (notes?|news|notas?|novedad(es)?|observacion(es)?|comentarios?)"
    r"|nothing to report"
)


class TaskState(NamedTuple):
    note: Note
    closing: Closing | None


def after(file: StationFile, entry: FileEntry, time: datetime, who: str, why: str) -> StationFile:
    """Return a station's file as an entry leaves it."""
    names = (*TEXTS, "out_of_service", "visit_count")
    said = {name: value for name in names if (value := getattr(entry, name)) is not None}
    reopened = set(map(task_id, entry.tasks))
    closing = Closing(time, entry.closes_through or time, who, why)
    gone = {*entry.drops_photos, *(photo.sha256 for photo in entry.photos)}
    notes = [Note(text, time, who) for text in entry.tasks]
    notes += (Note(text, entry.last_visit, who) for text in entry.listed_tasks)
    was_closed = reopened & file.closings.keys()
    return replace(
        file,
        **said,
        service=Service(
            _outages(file.service, entry, time), entry.last_visit or file.service.last_visit
        ),
        notes=tuple(dict.fromkeys([*(n for n in file.notes if n.id not in was_closed), *notes])),
        closings={key: each for key, each in file.closings.items() if key not in reopened}
        | dict.fromkeys(entry.closes, closing),
        photos=(*(photo for photo in file.photos if photo.sha256 not in gone), *entry.photos),
    )


def _outages(service: Service, entry: FileEntry, time: datetime) -> tuple[Outage, ...]:
    if entry.out_of_service is None or not (entry.out_of_service or service.is_out):
        return service.outages
    if not service.is_out:
        return *service.outages, Outage(entry.since or time)
    *earlier, last = service.outages
    if entry.out_of_service:
        return *earlier, Outage(entry.since or last.start)
    return *earlier, Outage(last.start, entry.since or time)


def is_a_task(text: str) -> bool:
    words = " ".join(re.findall(r"[a-z0-9]+", ascii_form(text).lower()))
    return any(map(str.isalnum, text)) and not _NOTHING.fullmatch(words)


def tasks_of(file: StationFile, on_visits: Iterable[Note]) -> list[TaskState]:
    """Return each task once, oldest first. One that is noted again after its closing is open."""
    found: dict[str, TaskState] = {}
    notes = [*file.notes, *(note for note in on_visits if is_a_task(note.text))]
    for note in sorted(notes, key=lambda note: (bool(note.time), note.time)):
        closing = file.closings.get(key := note.id)
        if closing and note.time and note.time > closing.through:
            closing = None
        if key not in found or found[key].closing:
            found[key] = TaskState(note, closing)
    return list(found.values())
