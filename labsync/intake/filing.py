"""An operator's changes to a station's file, from a form or the command line, as edits."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.dates import moment_or_none
from fieldd.common.errors import UsageProblem, concerning, refusal
from fieldd.common.language import tr
from fieldd.common.text import without_controls
from fieldd.common.times import now
from labsync.archive.contents import store_photo
from labsync.archive.edit_kinds import Filing, StationImport
from labsync.catalog import NotFound
from labsync.catalog.editing import edits
from labsync.catalog.queries import search
from labsync.catalog.stations import station_files
from labsync.catalog.stations.station_table import renames
from labsync.config import Lab
from labsync.formats.photos import examine
from labsync.intake.editing import signature_of
from labsync.intake.slips import known_codes
from labsync.model.epochs import StationEpoch
from labsync.model.station_files import LONGEST_TEXT, TEXTS, FileEntry
from labsync.tables.labels import LABELS


def station_called(lab: Lab, db: Database, typed: str) -> str:
    """Return today's code of a station, even of one that is only enrolled. Raises NotFound."""
    if (code := search.station_named(db, typed)) not in known_codes(lab, db):
        raise NotFound(tr("There is no station {typed}.", typed=typed))
    return code


@edits.planned
def describe(
    lab: Lab, db: Database, station: str, given: Mapping[str, str | None], who: str, why: str = ""
) -> None:
    """Set those of TEXTS that are given. A blank one is cleared."""
    said = {name: _text(name, text) for name in TEXTS if (text := given.get(name)) is not None}
    _make(lab, db, station, who, why, **said)


@edits.planned
def set_owner(lab: Lab, db: Database, station: str, owner: str, who: str, why: str = "") -> None:
    """Give a station's rows an owner, as a table with those two columns would."""
    owner = " ".join(_text("owner", owner).split())
    row = StationEpoch(station_called(lab, db, station), owner=owner)
    rows = (row if owner else replace(row, cleared=("owner",)),)
    edits.make(lab, db, StationImport(**signature_of(who, why), stations=rows, amends=True))


@edits.planned
def set_service(
    lab: Lab, db: Database, station: str, reason: str | None, since: str, who: str, why: str = ""
) -> None:
    """Put a station out of service for a reason, or with None back in service."""
    code, day = station_called(lab, db, station), _day(since)
    service = station_files.station_file(db, code).service
    if reason is not None and not (reason := _text("out_of_service", reason)):
        raise refusal(out_of_service=tr("Say why it is out of service."))
    if reason is None and not service.is_out:
        raise UsageProblem(tr("{code} is in service already.", code=code))
    if reason is None and day and day < (start := service.outages[-1].start):
        raise refusal(since=tr("It went out of service later, on {day:%Y-%m-%d}.", day=start))
    _make(lab, db, station, who, why, out_of_service=reason or "", since=day)


@edits.planned
def open_task(lab: Lab, db: Database, station: str, text: str, who: str, why: str = "") -> None:
    if not (text := _text("task", text)):
        raise refusal(task=tr("Write what is to be done."))
    _make(lab, db, station, who, why, tasks=(text,))


@edits.planned
def close_tasks(
    lab: Lab, db: Database, station: str, ids: Sequence[str], who: str, why: str = ""
) -> None:
    """Close some of a station's tasks, or with the id "all" every one."""
    code, ids = station_called(lab, db, station), [each.strip().lower() for each in ids]
    notes = {note.id: note for note, closing in station_files.tasks(db, code) if not closing}
    if not (chosen := tuple(dict.fromkeys(notes if "all" in ids else ids))):
        raise UsageProblem(tr("Choose an open task."))
    if unknown := [key for key in chosen if key not in notes]:
        said = tr(
            "{code} has no open task {id}. An alarm cannot be closed: it ends when its fault is "
            "shown to be gone.",
            code=code,
            id=unknown[0],
        )
        raise NotFound(said)
    on_visits = (note.time for note in station_files.visit_notes(db, code) if note.id in chosen)
    ahead = max((time for time in on_visits if time and time > now()), default=None)
    _make(lab, db, station, who, why, closes=chosen, closes_through=ahead)


def add_photos(
    lab: Lab,
    db: Database,
    station: str,
    files: Iterable[tuple[str, bytes]],
    caption: str,
    who: str,
    why: str = "",
) -> None:
    """Add all these files, each a name and its bytes, or none of them."""
    station_called(lab, db, station)
    signature_of(who, why)
    caption = _text("caption", caption)
    with concerning("files"):
        found = {examine(data, name, caption): data for name, data in files}
    for data in found.values():  # before the edit, which must never name a photo that is not there
        store_photo(lab, data)
    with edits.planning(lab, db):
        _make(lab, db, station, who, why, photos=tuple(found))


@edits.planned
def drop_photo(lab: Lab, db: Database, station: str, name: str, who: str, why: str = "") -> None:
    """Take a photo out of a station's file, by the start of its hash. It stays in the archive."""
    own = station_files.station_file(db, code := station_called(lab, db, station)).photos
    found = tuple(each.sha256 for each in own if name and each.sha256.startswith(name.lower()))
    if len(found) != 1:
        raise NotFound(tr("{code} has no photo {id}.", code=code, id=name))
    _make(lab, db, station, who, why, drops_photos=found)


def _make(lab: Lab, db: Database, station: str, who: str, why: str, **said: Any) -> None:
    # A retired code stays as typed, so that undoing the renaming takes the file along.
    typed = station.strip().upper()
    code = typed if typed in renames(db) else station_called(lab, db, station)
    edits.make(lab, db, Filing(**signature_of(who, why), stations=(FileEntry(code, **said),)))


def _text(field: str, typed: str) -> str:
    text = "\n".join(map(without_controls, typed.splitlines())).strip()
    if len(text) > LONGEST_TEXT:
        key = LABELS.get(field) or tr("The text")
        said = tr("{key} is longer than {most} characters.", key=key, most=LONGEST_TEXT)
        raise refusal(**{field: said})
    return text


def _day(typed: str) -> datetime | None:
    day = moment_or_none(typed)
    if typed.strip() and not (day and day.year > 1900 and day <= now()):
        raise refusal(since=tr("Write a date that has passed, such as 2024-03-21."))
    return day
