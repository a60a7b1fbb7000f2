"""The alarm of a station whose recorder, sensor or battery was taken out and not replaced."""

from collections.abc import Iterator
from datetime import datetime

from sqlite_utils import Database

from fieldd.common.times import iso, now
from fieldd.finding import FindingKind
from labsync.catalog.alerting import faults
from labsync.catalog.alerting.faults import Fault
from labsync.catalog.stations import station_files
from labsync.catalog.stations.equipment import Entered, entered
from labsync.catalog.stations.station_table import latest_epochs
from labsync.model.equipment import EARLIEST

NO_RECORDER = FindingKind(
    "lab.no_recorder",
    "warning",
    "Its recorder was taken out on {date}, and no other has been entered. Install one, or mark "
    "the station out of service.",
)
NO_SENSOR = FindingKind(
    "lab.no_sensor",
    "warning",
    "Its sensor was taken out on {date}, and no other has been entered. Install one, or mark the "
    "station out of service.",
)
NO_BATTERY = FindingKind(
    "lab.no_battery",
    "warning",
    "Its battery was taken out on {date}, and no other has been entered. Install one, or mark the "
    "station out of service.",
)
_OF_KIND = {"recorder": NO_RECORDER, "sensor": NO_SENSOR, "battery": NO_BATTERY}


def follow(db: Database) -> None:
    """Open and close these alarms, and no others."""
    faults.follow_kinds(db, {each.code for each in _OF_KIND.values()}, standing(db))


def standing(db: Database) -> list[Fault]:
    if not (gone := sorted(_not_replaced(entered(db)))):
        return []
    out = {code for code, service in station_files.services(db).items() if service.is_out}
    out |= {code for code, row in latest_epochs(db).items() if row.end and row.end <= now()}
    return [
        Fault(_OF_KIND[kind].code, _OF_KIND[kind](date=f"{time:%Y-%m-%d}"), code, iso(time))
        for code, kind, time in gone
        if code not in out
    ]


def _not_replaced(known: Entered) -> Iterator[tuple[str, str, datetime]]:
    """Yield each station that has none left of a kind, the kind, and when the last one went.

    Somebody must have said that it went: a row of the table with no serial number does not.
    """
    moves = [p for p in known.placements if p.action != "turn" and p.kind in _OF_KIND]
    moved = {(p.item, p.start) for p in moves}
    stays = [s for s in known.stays if s.station and s.kind in _OF_KIND] if moves else []
    left = [(s.station, s.kind, s.position, s.end) for s in stays if (s.item, s.end) in moved]
    left += ((p.station, p.kind, p.position, p.start) for p in moves if p.action != "install")
    gone: dict[tuple[str, str], datetime] = {}
    has_lost_first = set()  # the first sensor is often there without having been entered
    for code, kind, position, time in left:
        if code and time:
            gone[code, kind] = max(time, gone.get((code, kind), time))
            has_lost_first |= {(code, kind)} if position == 1 else set()
    present = {(s.station, s.kind) for s in stays if not s.end}
    present |= {
        (p.station, p.kind)
        for p in moves
        if p.action == "install" and (p.start or EARLIEST) >= gone.get((p.station, p.kind), now())
    }
    return ((*key, gone[key]) for key in has_lost_first - present)
