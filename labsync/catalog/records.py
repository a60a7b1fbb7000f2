"""Reading and storing records' rows and results. `jobs/record_row.py` derives the values."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from msgspec import convert
from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.database import (
    bodies,
    column,
    exists,
    from_json,
    insert,
    one_row,
    rows,
    to_json,
    update,
    value,
)
from fieldd.common.language import tr
from fieldd.common.times import END_OF_TIME, iso, now
from fieldd.finding import FindingKind
from fieldd.record import Record
from labsync.archive.edit_kinds import Reclassification, Refiltering, Retiming, Reviewing, last_of
from labsync.catalog import NotFound, earthquakes, intensity_rule
from labsync.catalog.editing.edit_log import edits_of
from labsync.catalog.files import FileRow, evidence_of, files_named, files_of, withdrawn_by
from labsync.catalog.owners import owners_known
from labsync.catalog.rows import RecordRow
from labsync.catalog.stations import clocks, readings
from labsync.catalog.stations.equipment import calibrated_spans
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.jobs.record_row import RecordFacts, derive_row
from labsync.jobs.results import JobSettings, Result, inputs_digest
from labsync.model.review import Review
from labsync.processing.standard import versions_of
from labsync.rules.assignment import AssignmentEvidence, Identity, StationAssignment, assign_station
from labsync.rules.doubts import JoinedEarthquake

_ASSOCIATION_INPUTS = (
    "time",
    "duration_s",
    "attribute",
    "latitude",
    "longitude",
    "soil_kind",
    "station",
    "quality",
    "uncertainty_s",
    "trigger_s",
    "peak_s",
    "peak_gal",
    "ground_pga",  # for the comparison with its earthquake's other stations
)

WITHDRAWN = FindingKind(
    "file.withdrawn",
    "warning",
    "An operator withdrew this file. `labsync undo {number} --why TEXT` brings it back.",
)


class _WithResult(RecordRow, frozen=True):
    inputs: str
    findings: str
    body: str


def find(db: Database, name: str) -> str:
    """Return the id of the record that holds the original whose SHA-256 begins with `name`."""
    files = files_named(db, name)
    if len(files) == 1 and (number := withdrawn_by(db, files[0].sha256)):
        raise NotFound(WITHDRAWN(number=number).text)
    if len(found := list({file.record for file in files} - {""})) != 1:
        raise NotFound(
            tr(
                "No single record begins with {name!r}. Give more of its id from `labsync "
                "records`.",
                name=name,
            )
        )
    return found[0]


def get(db: Database, record: str) -> RecordRow | None:
    return one_row(db, RecordRow, "SELECT * FROM records WHERE id = ?", [record])


def of_earthquake(db: Database, earthquake: str | None) -> list[RecordRow]:
    return rows(db, RecordRow, "SELECT * FROM records WHERE earthquake = ?", [earthquake])


def perhaps_of_earthquake(db: Database, earthquake: str) -> list[RecordRow]:
    """Return the records that may be of an earthquake, but whose time or position is in doubt."""
    return rows(db, RecordRow, "SELECT * FROM records WHERE candidate = ?", [earthquake])


def delivered(db: Database) -> list[RecordRow]:
    """Return the records that stations sent, in order of delivery."""
    return rows(db, RecordRow, "SELECT * FROM records WHERE sender NOT NULL ORDER BY received")


def without_earthquake(
    db: Database, station: str, first: datetime, last: datetime
) -> list[RecordRow]:
    sql = "SELECT * FROM records WHERE station = ? AND time BETWEEN ? AND ? AND earthquake IS NULL"
    return rows(db, RecordRow, sql, [station, iso(first), iso(last)])


def rejected_between(db: Database, first: datetime, last: datetime) -> list[RecordRow]:
    """Return the rejected records of shaking that have no earthquake."""
    sql = """
        SELECT * FROM records WHERE time BETWEEN ? AND ? AND earthquake IS NULL
        AND quality = 'rejected' AND attribute = 'earthquake'
    """
    return rows(db, RecordRow, sql, [iso(first), iso(last)])


def at_same_time(db: Database, record: RecordRow, station: str) -> RecordRow | None:
    """Return the first of a station's records that overlaps this one in time."""
    sql = """
        SELECT * FROM records WHERE station = ?
        AND (julianday(time) - julianday(?)) * 86400 BETWEEN -duration_s AND ? ORDER BY time
    """
    return one_row(db, RecordRow, sql, [station, record.time, record.duration_s])


def unlocated_starts(db: Database, first: datetime, last: datetime) -> list[datetime]:
    """Return when the records of shaking began that have no located earthquake, strongest first."""
    sql = """
        SELECT time FROM records WHERE time BETWEEN ? AND ? AND attribute = 'earthquake'
        AND NOT EXISTS (SELECT 1 FROM earthquakes e WHERE e.id = earthquake AND e.latitude NOT NULL)
        ORDER BY pga DESC
    """
    return column(db, datetime, sql, [iso(first), iso(last)])


def has_earthquake_record(db: Database, station: str) -> bool:
    sql = "SELECT 1 FROM records WHERE station = ? AND attribute = 'earthquake'"
    return exists(db, sql, [station])


def earthquake_years(db: Database) -> list[str]:
    """Return the years that have a record of an earthquake, newest first."""
    sql = "SELECT substr(time, 1, 4) FROM records WHERE time < ? AND attribute = 'earthquake'"
    years = [END_OF_TIME]
    while year := value(db, str, f"{sql} ORDER BY time DESC LIMIT 1", [years[-1]]):
        years.append(year)
    return years[1:]


def count_by_status(db: Database) -> dict[str, int]:
    """Count the records of each status. The processed are found by subtraction, for speed."""
    sql = """
        SELECT (SELECT count(*) FROM records),
               (SELECT count(*) FROM records WHERE status = 'failed'),
               (SELECT count(*) FROM records WHERE status = 'pending')
    """
    total, failed, pending = db.execute(sql).fetchone()
    counts = {"failed": failed, "pending": pending, "processed": total - failed - pending}
    return {status: count for status, count in counts.items() if count}


def reading_inputs(files: Sequence[FileRow]) -> list[tuple[str, ReadOptions, str | None]]:
    return [(file.sha256, file.read_options, file.sender) for file in files]


def result_of(db: Database, record: str) -> Result | None:
    return next(iter(bodies(db, Result, "SELECT body FROM results WHERE id = ?", [record])), None)


def station_name_in(db: Database, record: str) -> str:
    """Return the station's name as the record's header gives it."""
    sql = "SELECT json_extract(body, '$.summary.station_name') FROM results WHERE id = ?"
    return value(db, str, sql, [record]) or ""


def channel_names(db: Database, record: str) -> list[str]:
    sql = "SELECT json_extract(body, '$.summary.channel_names') FROM results WHERE id = ?"
    return from_json(value(db, str, sql, [record]) or "[]", list[str])


def settings_for(
    lab: Lab, db: Database, record: str, edit: Refiltering | None = None
) -> JobSettings:
    """Return the settings for processing a record, as they are or as `edit` would leave them."""
    edits = edits_of(db, record)
    config, edit = lab.config, edit or last_of(edits, Refiltering)
    default, asked = config.all_recipes[config.recipe], None
    if edit and (edit.recipe or edit.highpass or edit.lowpass or edit.order):
        recipe = config.all_recipes.get(edit.recipe or "", default)
        asked = recipe.with_filter(edit.highpass, edit.lowpass, edit.order)
    magnitude = value(db, float, "SELECT magnitude FROM records WHERE id = ?", [record])
    evidence = next((evidence_of(db, file) for file in files_of(db, record)), AssignmentEvidence())
    window, retimed = (edit and edit.window_s) or None, last_of(edits, Retiming)
    dated = calibrated_spans(db), retimed.start if retimed else None
    return JobSettings(default, asked, magnitude, evidence, window, *dated)


def store_result(lab: Lab, db: Database, record: str, result: Result, inputs: str) -> None:
    origin = result.summary.origin if result.summary else None
    row = {"id": record, "inputs": inputs, "origin": origin and to_json(origin), "findings": "[]"}
    versions = to_json(versions_of(result.analysis)) if result.analysis else None
    insert(db, "results", row | {"body": to_json(result), "versions": versions}, "REPLACE")
    db.execute("DELETE FROM channels WHERE record = ?", [record])
    for channel in result.analysis.channels if result.analysis else ():
        sizes = {name: abs(getattr(channel.measures, name).value) for name in ("pga", "pgv", "pgd")}
        place = {
            "sensor": channel.sensor,
            "component": channel.component,
            "azimuth": channel.azimuth,
        }
        period = {"period_s": channel.measures.dominant_period_s}
        insert(
            db, "channels", {"record": record, "position": channel.index} | place | sizes | period
        )
    state = {"status": "processed" if result.analysis else "failed", "processed": iso(now())}
    lacks_product = bool(result.analysis and result.analysis.missing)
    update(db, "records", {"id": record}, state | {"lacks_product": lacks_product})
    refresh(lab, db, record, relink=True)


def store_owner(lab: Lab, db: Database, record: str, read: Record) -> None:
    """Give a stored result the network and the owner that its files state. No number changes."""
    sql = """
        UPDATE results SET body = json_set(body, '$.summary.network', ?, '$.summary.owner', json(?))
        WHERE id = ? AND json_type(body, '$.summary') = 'object'
    """
    db.execute(sql, [read.network, to_json(read.owner), record])
    refresh(lab, db, record)


def lacking_owner(db: Database) -> list[str]:
    """Return the records whose results were stored before results kept a network and an owner."""
    sql = """
        SELECT id FROM results
        WHERE json_type(body, '$.summary') = 'object' AND json_type(body, '$.summary.owner') IS NULL
    """
    return column(db, str, sql)


def with_ids(db: Database, ids: Iterable[str | None]) -> list[RecordRow]:
    return [row for record in ids if record and (row := get(db, record))]


def refresh(lab: Lab, db: Database, record: str, relink: bool = False) -> bool:
    """Derive a record's row again, and queue the record if an input of its result has changed.

    Return True if its files would now be read differently, so that they may no longer belong
    together.
    """
    sql = "SELECT * FROM records JOIN results USING (id) WHERE id = ?"
    if (columns := one_row(db, dict[str, Any], sql, [record])) is None:
        return False
    stored = convert(columns, _WithResult, strict=False)
    result, files = from_json(stored.body, Result), files_of(db, record)
    table, settings = station_table(db), settings_for(lab, db, record)
    identity = result.summary.identity if result.summary else Identity()
    where = assign_station(table, identity, settings.evidence)
    derived = derive_row(_facts(lab, db, stored, result, where, files))
    values = asdict(derived.values) | derived.measures
    values |= {name: getattr(files[0], name) for name in ("name", "sender", "received")}
    values["unreliable_json"] = to_json(derived.unreliable)
    values["reviews_json"] = to_json(values.pop("reviews"))
    is_stale = inputs_digest(result, reading_inputs(files), table, settings) != stored.inputs
    if is_stale:
        values["status"] = "pending"
    changed = {name: new for name, new in values.items() if columns[name] != new}
    if relink or changed.keys() & _ASSOCIATION_INPUTS:
        changed["needs_link"] = True
        leave_neighbours(db, stored)
    if changed:
        update(db, "records", {"id": record}, changed)
    row = convert(columns | changed, RecordRow, strict=False)
    readings.keep(db, row, result.analysis.reading if result.analysis else None)
    if (text := to_json(derived.findings)) != stored.findings:
        update(db, "results", {"id": record}, {"findings": text})
    return is_stale and len(files) > 1 and stored.format == "mseed"  # the table holds its scale


def leave_neighbours(db: Database, record: RecordRow) -> None:
    """Queue a record's neighbours for association, before it is moved or removed.

    Their earthquake may exist only because of this record.
    """
    if record.time:
        earthquakes.mark_for_association(db, record.time)
        earthquakes.mark_for_association(db, iso(record.trigger.onset))


def _facts(
    lab: Lab,
    db: Database,
    row: RecordRow,
    result: Result,
    where: StationAssignment,
    files: list[FileRow],
) -> RecordFacts:
    if result.summary is None:
        return RecordFacts(result, where, owners=owners_known(lab, db), sender=files[0].sender)
    edits = edits_of(db, row.id)
    reclassified = last_of(edits, Reclassification)
    own = earthquakes.get(db, row.earthquake)
    quake = own if row.link in ("header", "time") else None
    return RecordFacts(
        result,
        where,
        edited_start=_edited_start(files, last_of(edits, Retiming)),
        edited_type=reclassified.attribute if reclassified else None,
        corrections=list(clocks.corrections_for(db, where.code, result.summary, files)),
        earthquake=JoinedEarthquake(quake.origin, quake.source == "table") if quake else None,
        attached_to=own.origin if own and row.link == "operator" else None,
        received=files[0].received,
        is_out_of_line=row.out_of_line,
        intensity_rule=intensity_rule(db),
        magnitude=row.magnitude,
        owners=owners_known(lab, db),
        sender=files[0].sender,
        reviews=[
            convert(edit, Review, from_attributes=True)
            for edit in edits
            if isinstance(edit, Reviewing)
        ],
    )


def _edited_start(files: list[FileRow], edit: Retiming | None) -> datetime | None:
    """Return the start that an operator set, moved if an earlier part has since been joined."""
    if edit is None or edit.start is None:
        return None
    now, then = files[0].start, next(f.start for f in files if f.sha256 == edit.record)
    if not (now and then):
        return edit.start
    return edit.start + (datetime.fromisoformat(now) - datetime.fromisoformat(then))
