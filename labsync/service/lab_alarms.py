"""What only the lab can notice: a silent station, a missed earthquake, damage, a failing backup."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.times import iso, now, short_time
from fieldd.finding import Finding, FindingKind
from fieldd.record import Origin
from labsync.archive.backup_state import DAMAGE_UNKNOWN, DAMAGED, GRACE, backup_state
from labsync.archive.enrolment import enrolled
from labsync.catalog import earthquakes, records
from labsync.catalog.alerting import alarms
from labsync.catalog.editing import edit_log
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.catalog.stations import health, visits
from labsync.catalog.stations.station_table import latest_epochs, renames
from labsync.config import Lab
from labsync.model.epochs import StationEpoch
from labsync.model.geodesy import geometry
from labsync.rules.ground import alerting_peak

_MISS_SHOWN = timedelta(days=30)  # chosen: time enough to plan a visit
_ANY_RECORD_WITHIN = timedelta(minutes=5)  # chosen: travel time, and a clock that is somewhat off

SILENT = FindingKind(
    "lab.silent",
    "error",
    "Nothing has come from this station since {time} UTC. Check its power and its link.",
)
MISSED = FindingKind(
    "lab.missed_earthquake",
    "warning",
    "No record of the earthquake of {time} UTC, which its neighbours {neighbours} recorded. Check "
    "its trigger level and its sensor.",
)

_Condition = tuple[str, str, Finding]  # the alarm's id, its station, and what is wrong


def look(lab: Lab, db: Database, listening_since: datetime) -> None:
    """Raise and clear the lab's own alarms. Silence counts only while we have been listening."""
    contacts = health.contacts(db)
    retired = renames(db)
    stations = {retired.get(code, code): since for code, since in enrolled(lab).items()}
    was_open = alarms.labs_own(db)
    longest = timedelta(hours=lab.config.watch.silent_h)
    wrong: list[_Condition] = []
    for code, since in stations.items():
        last = (contacts[code].last_own if code in contacts else None) or since
        if last > now():  # the lab's own clock was once ahead
            name = contacts[code].station if code in contacts else code
            last = health.last_own_delivery(db, name, now()) or listening_since
        key = f"silent:{code}:{iso(last)}"
        if key in was_open or now() - max(last, listening_since) > longest:
            wrong.append((key, code, SILENT(time=short_time(last))))
    for code in contacts.keys() - stations.keys():  # these are only visited, so never silent
        due = visits.visit_due(lab, db, code, contacts[code].last)
        if due and (overdue := visits.overdue(due)):
            wrong.append((f"visit:{code}:{iso(due.time)}", code, overdue))
    wrong += _missed(
        lab, db, {code: iso(contacts[code].first) for code in stations.keys() & contacts.keys()}
    )
    open_codes = {key.partition(":")[0] for key in was_open}
    for finding in _archive_findings(lab, open_codes, listening_since):
        keys = (key for key in was_open if key.startswith(f"{finding.code}:"))
        wrong.append((next(keys, f"{finding.code}:{iso(now())}"), "", finding))
    if was_open != {key for key, _, _ in wrong}:
        with transaction(db):
            for key in was_open - {key for key, _, _ in wrong}:
                alarms.clear_alarm(db, key, now())
            for key, code, finding in wrong:
                alarms.raise_alarm(db, key, code, None, finding, now())
    for key, _, finding in wrong:
        alarms.reword(db, key, finding)


def _archive_findings(lab: Lab, open_codes: set[str], started: datetime) -> Iterator[Finding]:
    state = backup_state(lab)
    if state.damaged:
        yield DAMAGED()
    if state.damage_unknown:
        yield DAMAGE_UNKNOWN()
    if state.scheduled and (finding := state.finding):
        is_catching_up = state.state == "late" and timedelta() <= now() - started < GRACE
        if finding.code in open_codes or not is_catching_up:
            yield finding


def _missed(lab: Lab, db: Database, first_contacts: dict[str, str]) -> Iterator[_Condition]:
    config, table = lab.config.watch, latest_epochs(db)
    for quake in earthquakes.between(
        db, now() - _MISS_SHOWN, now() - timedelta(hours=config.missed_after_h)
    ):
        found = records.of_earthquake(db, quake.id)
        strong = [record for record in found if alerting_peak(record) >= config.missed_gal]
        absent = first_contacts.keys() & table.keys() - {record.station for record in found}
        for code in sorted(absent) if len(strong) > 1 else ():
            key = f"missed:{code}:{quake.id}"
            near = _neighbours(table[code], strong, config.neighbour_km)
            was_running = first_contacts[code] < quake.time
            if len(near) > 1 and was_running and not _is_explained(db, key, code, quake):
                yield key, code, MISSED(time=short_time(quake.time), neighbours=", ".join(near[:5]))


def _neighbours(station: StationEpoch, found: list[RecordRow], within_km: float) -> list[str]:
    place = Origin(None, station.latitude, station.longitude)
    lines = {r.station: geometry(place, r.latitude, r.longitude) for r in found}
    return sorted(code for code, line in lines.items() if line and line.epicentral_km <= within_km)


def _is_explained(db: Database, key: str, code: str, quake: EarthquakeRow) -> bool:
    """Return whether an operator acknowledged the miss, or the station has a record near then."""
    time = datetime.fromisoformat(quake.time)
    first, last = time - _ANY_RECORD_WITHIN, time + _ANY_RECORD_WITHIN
    return edit_log.is_acknowledged(db, key) or bool(
        records.without_earthquake(db, code, first, last)
    )
