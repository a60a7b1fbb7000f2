"""Recorders, sensors, batteries and cards: what the edits in force and the visits say of them.

The station table alone says at which station a recorder was.
"""

import secrets
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.recognition import plain_serial
from fieldd.common.database import from_json, to_json
from fieldd.documents import StatusReport, Visit
from labsync.archive.edit_kinds import AnyEdit, Equipping
from labsync.catalog import get_meta, set_meta
from labsync.catalog.stations.station_table import renames, station_table
from labsync.model.equipment import CalibratedSpan, Calibration, EquipmentStay, Placement
from labsync.model.equipment import EquipmentChange as EquipmentChange
from labsync.rules import equipment as rules
from labsync.rules.assignment import Installation
from labsync.rules.proposals import Proposal, proposals_in

TARGET = "equipment"
_REPORTED = "equipment reported"


class Entered(NamedTuple):
    """All that operators have said of equipment, under the stations' present codes."""

    placements: list[Placement]
    calibrations: list[Calibration]
    decided: Mapping[str, bool]  # whether each proposal was accepted
    stays: list[EquipmentStay]  # those that follow from the placements, and from the station table
    swaps: Mapping[str, list[EquipmentChange]]


_cache: tuple[object, Entered] = (None, Entered([], [], {}, [], {}))


def entered(db: Database) -> Entered:
    global _cache
    key, cached = (get_meta(db, TARGET), get_meta(db, "stations")), _cache
    if cached[0] != key:
        cached = _cache = key, _entered(db)
    return cached[1]


def _entered(db: Database) -> Entered:
    sql = """
        SELECT number, body FROM main.edits WHERE target = ?1
        UNION ALL SELECT number, body FROM main.edit_parts WHERE target = ?1 ORDER BY number
    """
    edits = [from_json(body, Equipping) for _, body in db.execute(sql, [TARGET])]
    retired = renames(db)
    placements = [
        replace(each, station=retired.get(each.station, each.station))
        for edit in edits
        for each in edit.placements
    ]
    calibrations = (
        replace(each, station=retired.get(each.station, each.station))
        for edit in edits
        for each in edit.calibrations
    )
    decided = {key: key in e.accepts for e in edits for key in (*e.accepts, *e.declines)}
    stays = rules.stays_from((each, "operator") for each in placements if each.kind != "recorder")
    stays += rules.recorders_in(station_table(db))
    latest = {each.subject: each for each in calibrations}
    swaps = rules.swaps_in(stays, station_table(db), placements)
    return Entered(placements, list(latest.values()), decided, stays, swaps)


def proposals(db: Database, kind: str = "") -> list[Proposal]:
    """Return what visits have proposed, in the order in which it was done.

    With a kind, visits that did nothing to one are not read.
    """
    sql = """
        SELECT station, body FROM main.documents INDEXED BY documents_with_actions
        WHERE kind = 'visit' AND json_array_length(body, '$.actions') AND instr(body, ?)
    """
    found_in = db.execute(sql, [f'"kind":"{kind}"' if kind else "{"])
    visits = ((code, from_json(body, Visit)) for code, body in found_in)
    found = (each for code, visit in visits for each in proposals_in(code, visit))
    return sorted(found, key=lambda each: (each.time, each.station, each.visit, each.order))


def equipment_changes(db: Database, code: str) -> list[EquipmentChange]:
    """Return the accepted swaps and turns of a station's equipment, oldest first."""
    found = list(entered(db).swaps.get(code, ()))
    rows = [row for row in station_table(db) if row.code == code]
    turned = [p for p in entered(db).placements if p.station == code and p.azimuth is not None]
    found += (
        EquipmentChange(new.start, "turn", sensor)
        for old, new in pairwise(rows)
        if new.start and old.orientation != new.orientation
        for sensor in {p.position - 1 for p in turned if p.start == new.start} or (None,)
    )
    return sorted(dict.fromkeys(found), key=lambda each: each.time)


def calibrated_spans(db: Database) -> tuple[CalibratedSpan, ...]:
    return _spans(get_meta(db, "calibrated") or "[]")


def installations(db: Database) -> tuple[Installation, ...]:
    """Return when recorders were put in, by a visit that nobody declined or by an operator."""
    return _installations(get_meta(db, "installed") or "[]")


@lru_cache(maxsize=2)
def _spans(text: str) -> tuple[CalibratedSpan, ...]:
    return from_json(text, tuple[CalibratedSpan, ...])


@lru_cache(maxsize=2)
def _installations(text: str) -> tuple[Installation, ...]:
    return from_json(text, tuple[Installation, ...])


def note_edits(db: Database, edits: Iterable[AnyEdit]) -> None:
    """Note that these edits came into force, or went out of it."""
    if any(isinstance(edit, Equipping) for edit in edits):
        set_meta(db, TARGET, secrets.token_hex(8))


def note_report(db: Database, report: StatusReport) -> bool:
    """Note a status report's visits and cards. Return whether a visit moved a recorder."""
    kinds = {action.kind for visit in report.visits for action in visit.actions}
    if kinds or report.cards:
        set_meta(db, _REPORTED, secrets.token_hex(8))
    return "recorder" in kinds


def stamp(db: Database) -> object:
    """Return a value that changes with any edit, row, visit or card log that tells of equipment."""
    return [get_meta(db, key) for key in (TARGET, _REPORTED, "stations")]


def derive(db: Database) -> tuple[set[str], set[str]]:
    """Store what records depend on. Return the stations and the serial numbers that it changes."""
    known, retired = entered(db), renames(db)
    spans = rules.calibrated_spans(known.calibrations, known.stays, known.swaps)
    said = {
        Installation(each.station, each.item[1], each.start)
        for each in known.placements
        if (each.kind, each.action) == ("recorder", "install") and each.start and each.item[1]
    } | {
        Installation(retired.get(each.station, each.station), serial, each.time)
        for each in proposals(db, "recorder")
        if each.kind == "recorder" and known.decided.get(each.id, True)
        for serial in {plain_serial(each.put_in)} - {"", plain_serial(each.taken_out)}
    }
    stations = {span.station for span in set(spans) ^ set(calibrated_spans(db))}
    serials = {each.serial for each in said ^ set(installations(db))}
    set_meta(db, "calibrated", to_json(spans) if spans else None)
    set_meta(db, "installed", to_json(sorted(said)) if said else None)
    return stations, serials
