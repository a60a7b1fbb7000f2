"""What edits do to stations' files, as people read it."""

from sqlite_utils import Database

from fieldd.common.language import tr
from labsync.archive.edit_kinds import Filing
from labsync.catalog.stations.station_files import FileRevision, visit_notes
from labsync.model.station_files import TEXTS, StationFile
from labsync.products.text.import_changes import Difference
from labsync.tables.labels import LABELS


def told(edit: Filing, names: str, is_whole: bool) -> str:
    """Return an edit in a few words. A part of an import, which anybody may read, tells no more."""
    if not is_whole:
        return tr("Imported their files")
    [entry, *_] = edit.stations
    counted = (
        (entry.closes, tr("Closed {count} task(s) at {names}")),
        (entry.photos, tr("Added {count} photo(s) to {names}")),
        (entry.drops_photos, tr("Took {count} photo(s) out of the file of {names}")),
        (entry.tasks, tr("Opened a task at {names}")),
    )
    said = [text.format(count=len(items), names=names) for items, text in counted if items]
    if entry.out_of_service:
        said.append(tr("Put {names} out of service", names=names))
    elif entry.out_of_service is not None:
        said.append(tr("Put {names} back in service", names=names))
    return "; ".join(said) or tr("Changed the file of {names}", names=names)


def differences(db: Database, revision: FileRevision) -> list[Difference]:
    _, code, before, after = revision
    old, new = values_of(before), values_of(after)
    found = [Difference(str(LABELS[n]), old[n], new[n]) for n in new if old[n] != new[n]]
    found += (Difference(tr("Task"), "", n.text) for n in after.notes if n not in before.notes)
    if closed := [key for key, each in after.closings.items() if before.closings.get(key) != each]:
        texts = {note.id: note.text for note in (*visit_notes(db, code), *before.notes)}
        found += (Difference(tr("Task"), texts.get(key, key), tr("closed")) for key in closed)
    was, now = ({p: p.caption or p.sha256[:10] for p in f.photos} for f in (before, after))
    changed = (photo for photo in was | now if (photo in was) != (photo in now))
    return found + [Difference(tr("Photo"), was.get(p, ""), now.get(p, "")) for p in changed]


def values_of(file: StationFile) -> dict[str, str]:
    service = file.service
    days = {"since": service.is_out and service.outages[-1].start, "last_visit": service.last_visit}
    return (
        {name: getattr(file, name) for name in (*TEXTS, "out_of_service")}
        | {name: f"{day:%Y-%m-%d}" if day else "" for name, day in days.items()}
        | {"visit_count": "" if file.visit_count is None else str(file.visit_count)}
    )
