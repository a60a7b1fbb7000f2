"""The lab's equipment, from all that tells of it. Only operators get any."""

from collections.abc import Container, Iterator
from datetime import datetime

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.recognition import plain_serial
from fieldd.common.database import column
from fieldd.common.language import tr
from fieldd.common.times import iso
from fieldd.documents import EQUIPMENT_KINDS
from fieldd.finding import Finding
from labsync.catalog import NotFound, access
from labsync.catalog.alerting import sensor_alarms
from labsync.catalog.stations.equipment import calibrated_spans, entered, proposals, stamp
from labsync.catalog.stations.station_table import AT_STATION, names_of, renames
from labsync.model.equipment import (
    EARLIEST,
    LATEST,
    CalibratedSpan,
    Calibration,
    EquipmentStay,
    Placement,
)
from labsync.rules.equipment import ONE_VISIT, in_turn, off_station
from labsync.rules.placing import direction_label
from labsync.rules.proposals import Proposal
from labsync.rules.sensor_alarms import as_one

_CARD_LOGS = """
    SELECT station, json_extract(body, '$.serial', '$.slot', '$.installed', '$.collected')
    FROM documents INDEXED BY documents_of_cards WHERE kind = 'card'
"""
_LOG = msgspec.json.Decoder(tuple[str, int | None, datetime | None, datetime | None])
_IN_HEADERS = """
    SELECT station, recorder_serial, recorder_model, min(time), max(time) FROM records
    WHERE recorder_serial != '' AND time > '1980-02' AND {} GROUP BY 1, 2, 3
"""
_OF_SETTINGS = ("sensor.gain", "sensor.azimuth")  # faults that stay with the recorder

_waiting: tuple[object, list[Proposal]] = (None, [])


class EquipmentItem(Struct, frozen=True):
    kind: str
    serial: str
    model: str
    now: EquipmentStay
    history: list[EquipmentStay]  # oldest first
    fault: Finding | None = None  # that a sensor on the shelf showed when it was taken out


class Applied(Struct, frozen=True):
    calibration: Calibration
    spans: list[CalibratedSpan]


def items(db: Database, station: str | None = None) -> list[EquipmentItem]:
    """Return every item, or what a station has now."""
    return [_with_fault(db, each) for each in _items(db, station)]


def _items(db: Database, station: str | None) -> list[EquipmentItem]:
    if access.is_outsider(db):
        return []
    known, of_item, said = (
        entered(db),
        dict[object, list[EquipmentStay]](),
        dict[object, list[Placement]](),
    )
    for each in (each for each in known.placements if each.kind == "recorder" and each.serial):
        said.setdefault(each.item, []).append(each)
        of_item.setdefault(each.item, [])
    for stay in (*known.stays, *_in_card_logs(db, station)):
        key = stay.item if stay.serial else (stay.kind, stay.station, stay.position)
        of_item.setdefault(key, []).append(stay)
    for item, stays in of_item.items():
        if item in said or (stays[0].kind == "recorder" and stays[0].serial):
            stays += list(off_station(stays, said.get(item, ())))
    for seen in _in_headers(db, station):
        stays = of_item.setdefault(seen.item, [])
        if not all(any(_tells(s, seen, time) for s in stays) for time in (seen.start, seen.end)):
            stays.append(seen)
    accepted = {
        (each.kind, renames(db).get(each.station, each.station), each.position, each.time)
        for each in (proposals(db) if known.decided else ())
        if known.decided.get(each.id)
    }
    found = [_item(stays, accepted) for stays in of_item.values() if stays]
    found = [each for each in found if each.serial or not each.now.end]
    found = _at(station, found) if station else found
    return sorted(found, key=lambda i: (EQUIPMENT_KINDS.index(i.kind), len(i.serial), i.serial))


def _tells(stay: EquipmentStay, seen: EquipmentStay, time: datetime | None) -> bool:
    return stay.station == seen.station and stay.covers(time or EARLIEST)


def _with_fault(db: Database, item: EquipmentItem) -> EquipmentItem:
    """Give a shelved sensor the fault that it left with, unless it was calibrated since."""
    last = next((stay for stay in reversed(item.history) if stay.station), None)
    if item.kind != "sensor" or item.now.station or item.now.is_retired or not (last and last.end):
        return item
    own = (c for c in entered(db).calibrations if plain_serial(c.serial) == last.item[1])
    if any(each.start >= last.end for each in own):
        return item
    found = [
        fault
        for fault in sensor_alarms.faults_before(db, last.station, last.end)
        if fault.sensor in (None, last.position - 1) and fault.finding.code not in _OF_SETTINGS
    ]
    return replace(item, fault=as_one(found)) if found else item


def _item(stays: list[EquipmentStay], accepted: Container[object]) -> EquipmentItem:
    """`accepted` holds the kind, station, position and time of each accepted proposal."""
    history = in_turn(stays)
    for at, stay in enumerate(history):
        place = stay if stay.station or not at else history[at - 1]
        is_entered = stay.source in ("operator", "table")
        if is_entered and (stay.kind, place.station, place.position, stay.start) in accepted:
            history[at] = replace(stay, source="visit")
    told = [stay for stay in history if stay.source != "records"]
    now = told[-1] if told else max(history, key=lambda stay: stay.end or EARLIEST)
    model = next((stay.model for stay in (now, *reversed(history)) if stay.model), "")
    return EquipmentItem(now.kind, now.serial, model, now, history)


def _at(station: str, found: list[EquipmentItem]) -> list[EquipmentItem]:
    """Return what is at a station. Headers count only if nothing else names its recorder."""
    here = [each for each in found if each.now.station == station]
    told = [each for each in here if each.now.source != "records"]
    seen = sorted((i for i in here if i not in told), key=lambda each: each.now.end or EARLIEST)
    is_named = any(each.kind == "recorder" and each.serial for each in told)
    return told if is_named else [i for i in told if i.kind != "recorder" or not seen] + seen[-1:]


def _in_card_logs(db: Database, station: str | None) -> Iterator[EquipmentStay]:
    sql, retired = _CARD_LOGS + f" AND {AT_STATION}" * bool(station), renames(db)
    for code, text in db.execute(sql, [names_of(db, station)] if station else []):
        serial, slot, start, end = _LOG.decode(text)
        if plain_serial(serial):
            yield EquipmentStay(
                "card", serial, "", retired.get(code, code), slot or 1, start, end, "card"
            )


def _in_headers(db: Database, station: str | None) -> Iterator[EquipmentStay]:
    sql = _IN_HEADERS.format("station = ?" if station else "? IS NULL")
    for code, serial, model, *span in db.execute(sql, [station]):
        first, last = map(datetime.fromisoformat, span)
        yield EquipmentStay("recorder", serial, model, code, 1, first, last, "records")


def item_named(db: Database, kind: str, serial: str) -> EquipmentItem:
    number = plain_serial(serial)
    for each in _items(db, None):
        if each.kind == kind and number and plain_serial(each.serial) == number:
            return _with_fault(db, each)
    raise NotFound(
        tr("There is no such item: {serial}. See `labsync equipment list`.", serial=serial)
    )


def turns_of(db: Database, item: EquipmentItem) -> list[Placement]:
    """Return the azimuths that an item was given, where it stood at the time."""
    return [
        each
        for each in entered(db).placements
        if each.azimuth is not None and item.kind in ("sensor", "recorder")
        if any(
            (stay.station, stay.position) == (each.station, each.position)
            and stay.covers(each.start or EARLIEST)
            for stay in item.history
        )
    ]


def calibrations(db: Database, serial: str = "", station: str = "") -> list[Applied]:
    """Return a sensor's calibrations, or those that have held at a station, newest first."""
    spans: dict[Calibration, list[CalibratedSpan]] = {}
    for span in calibrated_spans(db):
        if station in ("", span.station):
            spans.setdefault(span.calibration, []).append(span)
    found = [
        Applied(each, spans.get(each, []))
        for each in ([] if access.is_outsider(db) else entered(db).calibrations)
        if (station and (each in spans or each.station == station))
        or (serial and plain_serial(each.serial) == plain_serial(serial))
    ]
    return sorted(found, key=lambda each: each.calibration.start, reverse=True)


def records_under(db: Database, calibration: Calibration) -> list[str]:
    """Return the records of the stations and dates at which a calibration holds."""
    sql = "SELECT id FROM records WHERE station = ? AND time >= ? AND time < ?"
    return [
        record
        for span in calibrated_spans(db)
        if span.calibration.subject == calibration.subject
        for record in column(db, str, sql, [span.station, iso(span.start), iso(span.end or LATEST)])
    ]


def directions_at(db: Database, station: str, time: str, may_be_older: bool) -> str:
    """Return the channels' directions in a station's last record before a time, or its next."""
    sql = """
        SELECT component, c.azimuth FROM channels c WHERE record = (
            SELECT id FROM records WHERE station = ?1 AND (time >= ?2 OR ?3)
            AND EXISTS (SELECT 1 FROM channels WHERE record = id)
            ORDER BY time >= ?2, abs(julianday(time) - julianday(?2)) LIMIT 1
        ) ORDER BY position
    """
    found = db.execute(sql, [station, time, may_be_older]).fetchall()
    labels = [direction_label(component, azimuth) for component, azimuth in found]
    return "" if "?" in labels else " ".join(labels)


def waiting(db: Database, station: str | None = None) -> list[Proposal]:
    """Return the proposals that nobody has decided, oldest first, by their stations' codes today.

    A card's swap that its log tells needs no decision.
    """
    global _waiting
    if access.is_outsider(db):
        return []
    key, cached = stamp(db), _waiting
    if cached[0] != key:
        cached = _waiting = key, list(_undecided(db))
    return [each for each in cached[1] if station in (None, each.station)]


def _undecided(db: Database) -> Iterator[Proposal]:
    decided, retired, logs = entered(db).decided, renames(db), dict[object, list[EquipmentStay]]()
    for log in _in_card_logs(db, None):
        logs.setdefault((log.station, log.item), []).append(log)
    for each in proposals(db):
        code = retired.get(each.station, each.station)
        own = logs.get((code, (each.kind, plain_serial(each.put_in or each.taken_out))), ())
        times = filter(None, (log.start if each.put_in else log.end for log in own))
        if each.id not in decided and all(abs(time - each.time) >= ONE_VISIT for time in times):
            yield replace(each, station=code)
