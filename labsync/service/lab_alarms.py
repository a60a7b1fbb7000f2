"""What only the lab can notice: a silent station, a missed earthquake, damage, a failing backup."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import cache, partial
from time import monotonic, thread_time

from sqlite_utils import Database

from fieldd.common.times import iso, now, short_time
from fieldd.finding import Finding, FindingKind
from fieldd.record import Origin
from labsync.archive.backup_state import DAMAGE_UNKNOWN, DAMAGED, GRACE, backup_state
from labsync.archive.enrolment import enrolled
from labsync.catalog.alerting import faults, missing_equipment
from labsync.catalog.alerting.faults import Fault
from labsync.catalog.stations import activity, health, station_files, visits
from labsync.catalog.stations.station_table import latest_epochs, renames
from labsync.config import Lab, WatchConfig
from labsync.model.epochs import StationEpoch
from labsync.model.geodesy import geometry
from labsync.model.station_files import ServiceHistory

_MISS_SHOWN = timedelta(days=30)  # chosen: time enough to plan a visit
_ACKNOWLEDGED_FOR = timedelta(days=1)  # chosen: the next aftershock is the same news
_SHARE_OF_TIME = 0.01  # of one core, for the slow searches; chosen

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

_Search = Callable[[Lab, Database, set[str]], list[Fault]]


class Watcher:
    """Repeats `look`, but seeks missed earthquakes and due visits less often if that is slow."""

    def __init__(self, lab: Lab, db: Database, listening_since: datetime) -> None:
        self.step = partial(look, lab, db, listening_since, self._search)
        self._found: list[Fault] = []
        self._search_at = -math.inf

    def _search(self, lab: Lab, db: Database, codes: set[str]) -> list[Fault]:
        if monotonic() >= self._search_at:
            began = thread_time()
            self._found = _missed_and_due(lab, db, codes)
            self._search_at = monotonic() + (thread_time() - began) / _SHARE_OF_TIME
        return self._found


def look(lab: Lab, db: Database, listening_since: datetime, search: _Search | None = None) -> None:
    """Find the faults that stand, and make the lab's own alarms follow them."""
    retired, contacts, keys = renames(db), health.contacts(db), enrolled(lab)
    silent = list(_silent(lab, db, contacts, listening_since))
    heard = keys.keys() - {fault.station for fault in silent}
    wrong = [*silent, *(search or _missed_and_due)(lab, db, heard), *missing_equipment.standing(db)]
    open_codes = {kind for _, kind in faults.open_kinds(db)}
    wrong += (Fault(f.code, f) for f in _archive_findings(lab, open_codes, listening_since))
    if renames(db) == retired:  # or else what was read is partly under other codes
        faults.follow(db, wrong)
    if not lab.config.fdsn:
        faults.follow(db, [], "agency")


def _silent(
    lab: Lab, db: Database, contacts: dict[str, health.Contact], listening_since: datetime
) -> Iterator[Fault]:
    """Yield the silent stations. A new silence counts only while we have been listening."""
    retired, longest = renames(db), timedelta(hours=lab.config.watch.silent_h)
    services = station_files.services(db)
    for name, since in enrolled(lab).items():
        service = services.get(retired.get(name, name), ServiceHistory())
        contact = contacts.get(retired.get(name, name))
        last = (contact and contact.last_own) or since
        if last > now():  # the lab's own clock was once ahead
            last = health.last_own_delivery(db, name, now()) or listening_since
        if not service.is_out and now() - max(last, service.resumed or last) > longest:
            fault = Fault("silent", SILENT(time=short_time(last)), name, iso(last), True)
            if now() - listening_since > longest or faults.earlier_alarm(db, fault):
                yield fault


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


def _missed_and_due(lab: Lab, db: Database, heard: set[str]) -> list[Fault]:
    retired, services, wrong = renames(db), station_files.services(db), _missed(lab, db, heard)
    with_key = {retired.get(name, name) for name in enrolled(lab)}
    for code, contact in health.contacts(db).items():
        service = services.get(code, ServiceHistory())
        due = visits.schedule(lab, db, code, service, contact, code in with_key).due
        if due and (overdue := visits.overdue(due)):
            wrong.append(Fault("visit", overdue, contact.station, iso(due.time)))
    return wrong


def _missed(lab: Lab, db: Database, names: set[str]) -> list[Fault]:
    """Return one fault for each of these stations that missed earthquakes, with the strongest."""
    config, table, contacts = lab.config.watch, latest_epochs(db), health.contacts(db)
    wait = timedelta(hours=config.missed_after_h)
    quakes = activity.shaken(db, now() - _MISS_SHOWN, now() - wait, config.missed_gal)
    retired, was_open, wrong = renames(db), faults.open_kinds(db), []
    services = station_files.services(db)
    codes = {retired.get(name, name): name for name in sorted(names)}
    for code in sorted(codes.keys() & contacts.keys() & table.keys()) if quakes else ():
        station, service = activity.StationActivity(db, code), services.get(code, ServiceHistory())
        if service.is_out or ((code, "missed") not in was_open and station.has_backlog()):
            continue
        acknowledged = station.miss_acknowledged()
        since = acknowledged + _ACKNOWLEDGED_FOR if acknowledged else contacts[code].first
        is_near = cache(partial(_is_near, table[code], config.neighbour_km))
        for quake in (q for q in quakes if code not in q.stations and q.time > since):
            near = sorted({site[0] for site in quake.strong if is_near(site)})
            if (
                len(near) > 1
                and not service.was_out(quake.time)
                and _has_missed(station, quake.time, config)
            ):
                finding = MISSED(time=short_time(quake.time), neighbours=", ".join(near[:5]))
                wrong.append(Fault("missed", finding, codes[code], quake.id))
                break
    return wrong


def _is_near(station: StationEpoch, within_km: float, other: activity.Site) -> bool:
    line = geometry(Origin(None, station.latitude, station.longitude), *other[1:])
    return bool(line and line.epicentral_km <= within_km)


def _has_missed(station: activity.StationActivity, time: datetime, config: WatchConfig) -> bool:
    """Return whether a station was in contact, has had time to send a record, and has none."""
    contact = station.first_contact_after(time)
    if contact is None or contact - time > timedelta(hours=config.silent_h):
        return False
    has_had_time = now() - contact >= timedelta(hours=config.missed_after_h)
    return has_had_time and not (station.has_record_at(time) or station.had_fault_at(time))
