"""The stations that have given no peak for an earthquake, and what is known of why."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

from msgspec import Struct
from sqlite_utils import Database

from fieldd.record import Origin
from labsync.archive.enrolment import enrolled
from labsync.catalog import records
from labsync.catalog.queries import shaking
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.catalog.stations import health
from labsync.catalog.stations.known import as_known
from labsync.catalog.stations.station_table import renames, station_table
from labsync.config import Lab
from labsync.model.epochs import StationEpoch
from labsync.model.geodesy import geometry
from labsync.rules.ground import alerting_peak
from labsync.rules.phase_arrivals import REACH, Trigger, farthest_km, hours_off, miss_s

Reason = Literal[
    "not_ground", "unusable", "hours_off", "triggered", "in_touch", "not_heard", "no_link"
]

_ANY_ZONE = timedelta(hours=15)
_UNSIZED = 6.0  # a magnitude to go by until there is one
_TIME_TO_FETCH = timedelta(minutes=15)  # a call sooner than this may precede its record


class Absence(Struct, frozen=True):
    code: str
    name: str
    latitude: float | None
    longitude: float | None
    epicentral_km: float | None
    reason: Reason

    @property
    def has_record(self) -> bool:
        return self.reason in ("not_ground", "unusable", "hours_off")


def absences(lab: Lab, db: Database, quake: EarthquakeRow, present: set[str]) -> list[Absence]:
    """Of the stations that stood then and within its reach, the nearest first."""
    time, retired = datetime.fromisoformat(quake.time), renames(db)
    table, contacts = station_table(db), health.contacts(db)
    linked = {retired.get(code, code) for code in enrolled(lab)}
    recorded = records.of_earthquake(db, quake.id)
    is_usable = {record.station: record.quality != "rejected" for record in recorded}
    triggered = {word.station for word in shaking.awaited_of(db, quake)}
    unlisted = {*linked, *contacts} - {epoch.code for epoch in table}
    stood = {code: StationEpoch(code) for code in {*unlisted, *is_usable, *triggered} - {""}}
    described = {epoch.code for epoch in table if epoch.is_described}
    telling = (epoch for epoch in table if epoch.is_described or epoch.code not in described)
    stood |= {epoch.code: epoch for epoch in telling if epoch.covers(time)}

    def reason(code: str) -> Reason:
        if is_usable.get(code):
            return "not_ground"
        if code in is_usable or records.without_earthquake(db, code, time - REACH, time + REACH):
            return "unusable"
        if code in triggered:
            return "triggered"
        strays = records.without_earthquake(db, code, time - _ANY_ZONE, time + _ANY_ZONE)
        if any(_fits_but_for_hours(record, quake.origin) for record in strays):
            return "hours_off"
        if code not in linked:
            return "no_link"
        heard = contacts[code].last_own if code in contacts else None
        return "in_touch" if heard and heard > time + _TIME_TO_FETCH else "not_heard"

    heart, reach_km = _reach(quake, recorded)
    found = []
    for code in stood.keys() - present:
        epoch = as_known(db, stood[code])
        apart, why = _km(heart, epoch.latitude, epoch.longitude), reason(code)
        if apart is None or apart <= reach_km or why in ("not_ground", "unusable", "triggered"):
            km = None if quake.latitude is None else apart
            absence = Absence(code, epoch.name, epoch.latitude, epoch.longitude, km, why)
            found.append((math.inf if apart is None else apart, code, absence))
    return [absence for *_, absence in sorted(found)]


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
    """From where, and how far, it could trigger. With no epicentre, from its strongest record."""
    heart, placed = quake.origin, [record for record in recorded if record.latitude is not None]
    if heart.latitude is None and placed:
        strongest = max(placed, key=alerting_peak)
        heart = Origin(None, strongest.latitude, strongest.longitude)
    farthest = max((_km(heart, r.latitude, r.longitude) or 0 for r in placed), default=0)
    return heart, max(farthest_km(quake.magnitude or _UNSIZED), 1.5 * farthest)


def _km(heart: Origin, latitude: float | None, longitude: float | None) -> float | None:
    line = geometry(heart, latitude, longitude)
    return line.epicentral_km if line else None
