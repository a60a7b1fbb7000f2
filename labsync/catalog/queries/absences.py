"""The stations that have given no peak for an earthquake, and what is known of why."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

from msgspec import Struct
from sqlite_utils import Database

from fieldd.record import Origin
from labsync.archive.enrolment import enrolled
from labsync.catalog import access, records
from labsync.catalog.queries import details, shaking
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.catalog.stations import health, station_files
from labsync.catalog.stations.known import as_known
from labsync.catalog.stations.station_table import renames, station_table
from labsync.config import Lab
from labsync.model.epochs import StationEpoch
from labsync.model.geodesy import geometry
from labsync.model.review import REJECTED_CODE
from labsync.rules.ground import alerting_peak
from labsync.rules.likelihood import can_affect
from labsync.rules.phase_arrivals import REACH, Trigger, farthest_km, hours_off, miss_s

Reason = Literal[
    "rejected",
    "not_ground",
    "unusable",
    "hours_off",
    "triggered",
    "in_touch",
    "not_heard",
    "no_link",
    "out_of_service",
]

_OF_THIS_EARTHQUAKE = ("rejected", "not_ground", "unusable", "triggered")
_ANY_ZONE = timedelta(hours=15)  # no time zone is farther than 14 h from UTC
_ASSUMED_MAGNITUDE = 6.0  # chosen, for an earthquake that has none yet
_TIME_TO_FETCH = timedelta(minutes=15)  # assumed: an earlier sync may precede the record


class Absence(Struct, frozen=True):
    code: str
    name: str
    latitude: float | None
    longitude: float | None
    epicentral_km: float | None
    reason: Reason

    @property
    def has_record(self) -> bool:
        return self.reason in ("rejected", "not_ground", "unusable", "hours_off")


def absences(lab: Lab, db: Database, quake: EarthquakeRow, present: set[str]) -> list[Absence]:
    """Return the stations that existed then, were within reach and gave no peak, nearest first."""
    time, retired = datetime.fromisoformat(quake.time), renames(db)
    table, contacts = station_table(db), health.contacts(db)
    with_link = {retired.get(code, code) for code in enrolled(lab)}
    services = station_files.services(db)
    recorded = records.of_earthquake(db, quake.id)
    # A rejected record leaves its earthquake, but its station must still be accounted for.
    left = [
        record
        for record in records.rejected_between(db, time - REACH, time + REACH)
        if can_affect(record.trigger, quake.origin, is_explained=False)
    ]
    own = [record for record in (*left, *recorded) if record.station not in present]
    is_usable = {record.station: record.quality != "rejected" for record in own}
    rejected = {record.station for record in own if _is_rejected(db, record)}
    triggered = {awaited.station for awaited in shaking.awaited_of(db, quake)}
    unlisted = {*with_link, *contacts} - {epoch.code for epoch in table}
    existing = {code: StationEpoch(code) for code in {*unlisted, *is_usable, *triggered} - {""}}
    described = {epoch.code for epoch in table if epoch.is_described}
    informative = (epoch for epoch in table if epoch.is_described or epoch.code not in described)
    existing |= {epoch.code: epoch for epoch in informative if epoch.covers(time)}

    def reason(code: str) -> Reason:
        if code in rejected:
            return "rejected"
        if is_usable.get(code):
            return "not_ground"
        near = records.without_earthquake(db, code, time - REACH, time + REACH)
        # An ambiguous record is usable, and is reported with the likelier of its earthquakes.
        if code in is_usable or any(record.link != "ambiguous" for record in near):
            return "unusable"
        if code in triggered:
            return "triggered"
        unassociated = records.without_earthquake(db, code, time - _ANY_ZONE, time + _ANY_ZONE)
        if any(_fits_but_for_hours(record, quake.origin) for record in unassociated):
            return "hours_off"
        if code in services and services[code].was_out(time):
            return "out_of_service"
        if code not in with_link:
            return "no_link"
        heard = contacts[code].last_own if code in contacts else None
        return "in_touch" if heard and heard > time + _TIME_TO_FETCH else "not_heard"

    centre, reach_km = _reach(quake, recorded)
    absent = []
    # A station may have recorded it, and seem silent only to this viewer.
    for code in existing.keys() - present - access.withheld_near(db, quake):
        epoch = as_known(db, existing[code])
        apart, why = _km(centre, epoch.latitude, epoch.longitude), reason(code)
        if apart is None or apart <= reach_km or why in _OF_THIS_EARTHQUAKE:
            km = None if quake.latitude is None else apart
            place = epoch.latitude, epoch.longitude
            absence = Absence(code, epoch.name, *place, km, why)
            absent.append((math.inf if apart is None else apart, code, absence))
    return [absence for *_, absence in sorted(absent)]


def _is_rejected(db: Database, record: RecordRow) -> bool:
    """Return whether analysts have rejected every horizontal at ground level."""
    if all(each.code != REJECTED_CODE for each in record.unreliable):
        return False
    found = details.processed(db, record.id)
    return bool(found.ground) and not found.kept_ground


def _fits_but_for_hours(record: RecordRow, quake: Origin) -> bool:
    place = record.latitude, record.longitude
    if not (record.start and (line := geometry(quake, *place))):
        return False
    own = Trigger("", "", datetime.fromisoformat(record.start), record.duration_s or 0, *place)
    if not (hours := hours_off(own, quake)):
        return False
    moved = Trigger("", "", own.time + timedelta(hours=hours), own.duration_s)
    return record.attribute == "earthquake" and miss_s(moved, quake, line)[0] <= 0


def _reach(quake: EarthquakeRow, recorded: Sequence[RecordRow]) -> tuple[Origin, float]:
    """Return the centre and the radius, in km, of the area in which it could trigger a recorder.

    With no epicentre, the centre is its strongest record.
    """
    centre, placed = quake.origin, [record for record in recorded if record.latitude is not None]
    if centre.latitude is None and placed:
        strongest = max(placed, key=alerting_peak)
        centre = Origin(None, strongest.latitude, strongest.longitude)
    farthest = max((_km(centre, r.latitude, r.longitude) or 0 for r in placed), default=0)
    return centre, max(farthest_km(quake.magnitude or _ASSUMED_MAGNITUDE), 1.5 * farthest)


def _km(centre: Origin, latitude: float | None, longitude: float | None) -> float | None:
    line = geometry(centre, latitude, longitude)
    return line.epicentral_km if line else None
