"""The stations' files and tasks, as the edits in force and the visits' notes leave them.

A connection that is not an operator's gets only `services`.
"""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlite_utils import Database

from fieldd.common.database import bodies, from_json
from fieldd.documents import Task, Visit
from labsync.archive.edit_kinds import AnyEdit, Filing
from labsync.catalog import access, get_meta, set_meta
from labsync.catalog.stations.station_table import AT_STATION, names_of, renames
from labsync.model.station_files import Closing, Note, ServiceHistory, StationFile
from labsync.rules import station_files as rules
from labsync.rules.station_files import TaskState

TARGET = "station-files"


class FileRevision(NamedTuple):
    """What one entry of the history did to one station's file."""

    number: int
    code: str
    before: StationFile
    after: StationFile


_cache: tuple[object, Mapping[str, StationFile]] = (None, {})


def follow(db: Database, edits: Iterable[AnyEdit]) -> None:
    """Note that these edits came into force, or went out of it."""
    if any(isinstance(edit, Filing) for edit in edits):
        set_meta(db, TARGET, secrets.token_hex(8))


def station_files(db: Database) -> Mapping[str, StationFile]:
    """Return the files that have anything in them, by today's code."""
    return {} if access.is_outsider(db) else _files(db)


def station_file(db: Database, code: str) -> StationFile:
    return station_files(db).get(code, StationFile())


def services(db: Database) -> dict[str, ServiceHistory]:
    """Return when each station was out of service, and any last visit that left no form."""
    hidden = access.hidden_stations(db)
    return {code: file.service for code, file in _files(db).items() if code not in hidden}


def revisions(db: Database) -> Iterator[FileRevision]:
    return iter(()) if access.is_outsider(db) else _revisions(db)


def said_by(db: Database, number: int, edit: Filing) -> Iterator[FileRevision]:
    """Yield what an entry that is out of force would do to empty files."""
    for entry in () if access.is_outsider(db) else edit.stations:
        after = rules.after(StationFile(), entry, edit.time, edit.who, edit.why)
        yield FileRevision(number, entry.code, StationFile(), after)


def _files(db: Database) -> Mapping[str, StationFile]:
    global _cache
    stamp, cached = (get_meta(db, TARGET), get_meta(db, "stations")), _cache
    if cached[0] != stamp:
        cached = _cache = stamp, {each.code: each.after for each in _revisions(db)}
    return cached[1]


def _revisions(db: Database) -> Iterator[FileRevision]:
    sql = """
        SELECT number, body FROM main.edits WHERE target = ?1
        UNION ALL SELECT number, body FROM main.edit_parts WHERE target = ?1 ORDER BY number
    """
    retired, files = renames(db), dict[str, StationFile]()
    for number, body in db.execute(sql, [TARGET]).fetchall():
        edit = from_json(body, Filing)
        for entry in edit.stations:
            before = files.get(code := retired.get(entry.code, entry.code), StationFile())
            files[code] = rules.after(before, entry, edit.time, edit.who, edit.why)
            yield FileRevision(number, code, before, files[code])


def tasks(db: Database, code: str) -> list[TaskState]:
    """Return the tasks that people have noted for a station, open and closed, oldest first."""
    if access.is_outsider(db):
        return []
    return rules.tasks_of(station_file(db, code), visit_notes(db, code), _done(db, code))


def open_tasks(db: Database, code: str) -> list[Task]:
    return [Task(n.id, n.text, n.time, n.who) for n, closing in tasks(db, code) if not closing]


def _done(db: Database, code: str) -> Iterator[tuple[str, Closing]]:
    """Yield the tasks that visits closed. One that the same visit notes again stays open."""
    sql = f"""
        SELECT body FROM documents WHERE {AT_STATION} AND kind = 'visit'
        AND instr(body, '"tasks_done":[{{')
    """
    for visit in bodies(db, Visit, sql, [names_of(db, code)]):
        before, who = visit.started - timedelta.resolution, visit.answers.get("inspector", "")
        for task in visit.tasks_done:
            yield task.id, Closing(visit.started, max(before, task.opened or before), who, "")


def visit_notes(db: Database, code: str) -> list[Note]:
    sql = f"""
        SELECT json_extract(body, '$.answers.notes') AS text, json_extract(body, '$.started'),
            coalesce(json_extract(body, '$.answers.inspector'), '')
        FROM documents WHERE {AT_STATION} AND kind = 'visit' AND text != ''
    """
    found = db.execute(sql, [names_of(db, code)])
    return [Note(text, datetime.fromisoformat(time), who) for text, time, who in found]
