"""A record's row: its result, and all that follows from the tables, reports and edits."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.database import Row, from_json, insert, one_row, rows, to_json, update
from fieldd.common.language import tr
from fieldd.common.times import iso, now
from fieldd.finding import Finding, FindingKind
from fieldd.uplink.documents import TimeCorrection
from labsync.catalog import NotFound
from labsync.catalog.edit_kinds import (
    Reclassification,
    RecordEdit,
    Refiltering,
    Retiming,
    edits_of,
    last_of,
)
from labsync.catalog.stations import station_table
from labsync.config import Lab
from labsync.formats.base import CLOCK_NEVER_SET, ReadOptions, is_never_set
from labsync.intake.archive import options_of
from labsync.jobs import Result, Settings, Summary, inputs_digest
from labsync.processing.quality import CALIBRATION
from labsync.stations import StationEpoch, identify

_LINK_DEPENDS_ON = (
    "time",
    "duration_s",
    "attribute",
    "latitude",
    "longitude",
    "station",
    "quality",
)

NOT_IN_TABLE = FindingKind(
    "station.not_in_table",
    "warning",
    "The station table has no row for {code} at this date, so the file's header is used. Add it "
    "with `labsync import`.",
    "La tabla de estaciones no tiene a {code} en esta fecha; se usa el encabezado del archivo. "
    "Agréguela con `labsync import`.",
)
OTHER_NAME = FindingKind(
    "station.other_name",
    "info",
    "The file names its station {stated}; it is cataloged under {code}.",
    "El archivo llama {stated} a su estación; se cataloga como {code}.",
)


def find(db: Database, name: str) -> str:
    """The record that holds the original whose SHA-256 begins so."""
    start = name.lower()
    sql = "SELECT DISTINCT record FROM files WHERE sha256 >= ? AND sha256 < ? LIMIT 2"
    found = rows(db, sql, [start, start + "g"]) if len(start) >= 4 else []
    if len(found) != 1:
        raise NotFound(
            tr(
                f"No single record begins with {name!r}. Give more of its id from `labsync "
                "records`.",
                f"Ningún registro único empieza con {name!r}. Dé más de su id, de `labsync "
                "records`.",
            )
        )
    return str(found[0]["record"])


def files_of(db: Database, record: str) -> list[Row]:
    return rows(db, "SELECT * FROM files WHERE record = ? ORDER BY position", [record])


def reading_inputs(files: Sequence[Row]) -> list[tuple[str, ReadOptions, str | None]]:
    return [(file["sha256"], options_of(file), file["sender"]) for file in files]


def result_of(db: Database, record: str) -> Result | None:
    row = one_row(db, "SELECT body FROM results WHERE id = ?", [record])
    return from_json(row["body"], Result) if row else None


def pending(db: Database, most: int) -> list[str]:
    """Newest first, so that an arrival does not wait behind a reprocessing of the archive."""
    sql = "SELECT id FROM records WHERE status = 'pending' ORDER BY received DESC LIMIT ?"
    return [row["id"] for row in rows(db, sql, [most])]


def pending_count(db: Database) -> int:
    [count] = db.execute(
        "SELECT (SELECT count(*) FROM records WHERE status = 'pending')"
        " + (SELECT count(*) FROM pairs WHERE joined IS NULL)"
    ).fetchone()
    return int(count)


def processed_since(db: Database, moment: datetime) -> int:
    sql = "SELECT count(*) FROM records WHERE processed >= ?"
    return int(db.execute(sql, [iso(moment)]).fetchone()[0])


def settings_for(lab: Lab, db: Database, record: str) -> Settings:
    config, edit = lab.config, last_of(edits_of(db, record), Refiltering)
    default, asked = config.all_recipes[config.recipe], None
    if edit and (edit.recipe or edit.highpass or edit.lowpass or edit.order):
        recipe = config.all_recipes.get(edit.recipe or "", default)
        asked = recipe.with_filter(edit.highpass, edit.lowpass, edit.order)
    row = one_row(db, "SELECT magnitude FROM records WHERE id = ?", [record])
    return Settings(default, asked, row["magnitude"] if row else None)


def awaits(db: Database, record: str, files: list[Row]) -> bool:
    """Whether the record is still pending, and still made of these files."""
    is_pending = one_row(db, "SELECT 1 FROM records WHERE id = ? AND status = 'pending'", [record])
    present = [file["sha256"] for file in files_of(db, record)]
    return bool(is_pending) and present == [file["sha256"] for file in files]


def store_result(lab: Lab, db: Database, record: str, result: Result, inputs: str) -> None:
    origin = result.summary.origin if result.summary else None
    row = {"id": record, "inputs": inputs, "origin": origin and to_json(origin), "findings": "[]"}
    insert(db, "results", row | {"body": to_json(result)}, "REPLACE")
    db.execute("DELETE FROM channels WHERE record = ?", [record])
    peaks: dict[str, list[float]] = {"pga": [], "pgv": [], "pgd": []}
    for channel in result.analysis.channels if result.analysis else ():
        sizes = {name: abs(getattr(channel.measures, name).value) for name in peaks}
        place = {
            "sensor": channel.sensor,
            "component": channel.component,
            "azimuth": channel.azimuth,
        }
        period = {"period_s": channel.measures.dominant_period_s}
        insert(
            db, "channels", {"record": record, "position": channel.index} | place | sizes | period
        )
        for name, size in sizes.items():
            peaks[name].append(size)
    state = {"status": "processed" if result.analysis else "failed", "processed": iso(now())}
    largest = {name: max(sizes, default=None) for name, sizes in peaks.items()}
    update(db, "records", {"id": record}, state | largest)
    refresh(lab, db, record, relink=True)


def refresh_all(lab: Lab, db: Database) -> None:
    for row in rows(db, "SELECT id FROM results"):
        refresh(lab, db, row["id"])


def refresh(lab: Lab, db: Database, record: str, relink: bool = False) -> None:
    """Work the row out again, and queue the record if what its numbers came from has changed."""
    stored = one_row(db, "SELECT * FROM records JOIN results USING (id) WHERE id = ?", [record])
    if stored is None:
        return
    result, files = from_json(stored["body"], Result), files_of(db, record)
    findings = [*result.findings, *(result.analysis.findings if result.analysis else ())]
    values: Row = {"quality": result.analysis.verdict if result.analysis else None}
    values["sender"] = files[0]["sender"]
    if result.summary:
        values |= _derived(db, result.summary, files, edits_of(db, record), findings)
    inputs = inputs_digest(
        result, reading_inputs(files), station_table(db), settings_for(lab, db, record)
    )
    if inputs != stored["inputs"]:
        values["status"] = "pending"
    changed = {name: value for name, value in values.items() if stored[name] != value}
    if relink or changed.keys() & _LINK_DEPENDS_ON:
        changed["needs_link"] = True
        leave_neighbours(db, stored)
    if changed:
        update(db, "records", {"id": record}, changed)
    if (text := to_json(findings)) != stored["findings"]:
        update(db, "results", {"id": record}, {"findings": text})


def leave_neighbours(db: Database, record: Row) -> None:
    """Before a record moves or goes: its earthquake may exist only because of it."""
    quake = one_row(db, "SELECT * FROM earthquakes WHERE id = ?", [record["earthquake"]])
    if quake and quake["source"] != "table":
        insert(db, "meta", {"key": f"relink {quake['time']}", "value": quake["time"]}, "IGNORE")


def _derived(
    db: Database,
    summary: Summary,
    files: list[Row],
    edits: list[RecordEdit],
    findings: list[Finding],
) -> Row:
    code, epoch = identify(station_table(db), summary.identity)
    if epoch is None:
        findings.append(NOT_IN_TABLE(code=code))
    if summary.identity.stated.upper() not in ("", code):
        findings.append(OTHER_NAME(stated=summary.identity.stated, code=code))
    start, uncertainty, basis = _corrected_start(
        db, summary, files, epoch, last_of(edits, Retiming)
    )
    if not is_never_set(start):
        findings[:] = [finding for finding in findings if finding.code != CLOCK_NEVER_SET.code]
    attribute = summary.attribute
    if attribute == "earthquake" and any(finding.code == CALIBRATION.code for finding in findings):
        attribute = "calibration"
    reclassified = last_of(edits, Reclassification)
    place = epoch if epoch and epoch.latitude is not None else summary
    return {
        "station": code,
        "time": iso(start or summary.identity.time),
        "start": iso(start),
        "recorded_start": iso(summary.start),
        "correction_s": (start - summary.start).total_seconds()
        if basis and start and summary.start
        else None,
        "uncertainty_s": uncertainty,
        "time_basis": basis,
        "duration_s": summary.duration_s,
        "sample_rate": summary.sample_rate,
        "format": summary.format,
        "attribute": reclassified.attribute if reclassified else attribute,
        "synthetic": summary.synthetic,
        "latitude": place.latitude,
        "longitude": place.longitude,
    }


def _corrected_start(
    db: Database,
    summary: Summary,
    files: list[Row],
    epoch: StationEpoch | None,
    edit: Retiming | None,
) -> tuple[datetime | None, float | None, str | None]:
    """The start, its uncertainty and its basis. An operator outranks a clock check, and a clock
    check, which already includes any time zone, outranks the station table.
    """
    if edit and edit.start:
        return edit.start, None, "operator"
    if summary.start is None:
        return None, None, None
    sql = "SELECT body FROM documents WHERE station = ? AND kind = 'correction' AND id = ?"
    found = (
        one_row(db, sql, [f["sender"], f["sha256"]])
        for f in files
        if f["start"] == files[0]["start"]
    )
    if row := next(filter(None, found), None):
        told = from_json(row["body"], TimeCorrection)
        if told.basis != "gps":
            return summary.start + timedelta(seconds=told.seconds), told.uncertainty_s, told.basis
    if epoch and epoch.utc_offset_h:
        return summary.start - timedelta(hours=epoch.utc_offset_h), None, "table"
    return summary.start, None, "gps" if summary.gps_locked else None
