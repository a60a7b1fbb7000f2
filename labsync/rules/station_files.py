"""What edits make of a station's file, and which of its tasks are open."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from labsync.model.station_files import (
    TEXTS,
    Closing,
    FileEntry,
    Note,
    Outage,
    ServiceHistory,
    StationFile,
    is_a_task,
    task_id,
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
        service=ServiceHistory(
            _outages(file.service, entry, time), entry.last_visit or file.service.last_visit
        ),
        notes=tuple(dict.fromkeys([*(n for n in file.notes if n.id not in was_closed), *notes])),
        closings={key: each for key, each in file.closings.items() if key not in reopened}
        | dict.fromkeys(entry.closes, closing),
        photos=(*(photo for photo in file.photos if photo.sha256 not in gone), *entry.photos),
    )


def _outages(service: ServiceHistory, entry: FileEntry, time: datetime) -> tuple[Outage, ...]:
    if entry.out_of_service is None or not (entry.out_of_service or service.is_out):
        return service.outages
    if not service.is_out:
        return *service.outages, Outage(entry.since or time)
    *earlier, last = service.outages
    if entry.out_of_service:
        return *earlier, Outage(entry.since or last.start)
    return *earlier, Outage(last.start, entry.since or time)


def as_said(file: StationFile, row: FileEntry) -> FileEntry:
    """Return a table's row as it would be if it only repeated what the file has."""
    known = {name: getattr(file, name) for name in (*TEXTS, "out_of_service", "visit_count")}
    known["last_visit"] = file.service.last_visit
    noted = {note.id for note in file.notes}
    return replace(
        row,
        **{name: value for name, value in known.items() if getattr(row, name) is not None},
        listed_tasks=tuple(text for text in row.listed_tasks if task_id(text) in noted),
    )


def tasks_of(
    file: StationFile, on_visits: Iterable[Note], done: Iterable[tuple[str, Closing]]
) -> list[TaskState]:
    """Return each task once, oldest first. One that is noted again after its closing is open.

    `done` are the closings that visits made, each with its task's id.
    """
    closings = dict(sorted([*done, *file.closings.items()], key=lambda pair: pair[1].through))
    found: dict[str, TaskState] = {}
    notes = [*file.notes, *(note for note in on_visits if is_a_task(note.text))]
    for note in sorted(notes, key=lambda note: (bool(note.time), note.time)):
        closing = closings.get(key := note.id)
        if closing and note.time and note.time > closing.through:
            closing = None
        if key not in found or found[key].closing:
            found[key] = TaskState(note, closing)
    return list(found.values())
