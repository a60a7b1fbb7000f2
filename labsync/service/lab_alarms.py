"""What only the lab can notice: a silent station, a missed earthquake, damage, a failing backup."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import cache, partial
from time import monotonic, thread_time

from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.times import iso, now, short_time
from fieldd.finding import Finding, FindingKind
from fieldd.record import Origin
from labsync.archive.backup_state import DAMAGE_UNKNOWN, DAMAGED, GRACE, backup_state
from labsync.archive.enrolment import enrolled
from labsync.catalog.alerting import alarms
from labsync.catalog.stations import activity, health, visits
from labsync.catalog.stations.station_table import latest_epochs, renames
from labsync.config import Lab, WatchConfig
from labsync.model.epochs import StationEpoch
from labsync.model.geodesy import geometry

_MISS_SHOWN = timedelta(days=30)  # chosen: time enough to plan a visit
_ACKNOWLEDGED_FOR = timedelta(days=1)  # chosen: the next aftershock is the same news
_SHARE_OF_TIME = 0.01  # of one core, for finding missed earthquakes; chosen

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
_Search = Callable[[Lab, Database, set[str], set[str]], list[_Condition]]


class Watcher:
    """Repeats `look`, but searches for missed earthquakes less often when that takes long."""

    def __init__(self, lab: Lab, db: Database, listening_since: datetime) -> None:
        self.step = partial(look, lab, db, listening_since, self._missed)
        self._found: list[_Condition] = []
        self._search_at = -math.inf

    def _missed(
        self, lab: Lab, db: Database, silent: set[str], was_open: set[str]
    ) -> list[_Condition]:
        if monotonic() >= self._search_at:
            began = thread_time()
            self._found = _missed(lab, db, silent, was_open)
            self._search_at = monotonic() + (thread_time() - began) / _SHARE_OF_TIME
        return self._found


def look(lab: Lab, db: Database, listening_since: datetime, missed: _Search | None = None) -> None:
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
    wrong += (missed or _missed)(lab, db, {code for _, code, _ in wrong}, was_open)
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


def _missed(lab: Lab, db: Database, silent: set[str], was_open: set[str]) -> list[_Condition]:
    """Return one alarm for each station that missed earthquakes. It names the strongest."""
    config, table, contacts = lab.config.watch, latest_epochs(db), health.contacts(db)
    wait = timedelta(hours=config.missed_after_h)
    quakes = activity.shaken(db, now() - _MISS_SHOWN, now() - wait, config.missed_gal)
    retired, wrong = renames(db), []
    codes = {retired.get(code, code) for code in enrolled(lab)} - silent
    for code in sorted(codes & contacts.keys() & table.keys()) if quakes else ():
        station, prefix = activity.StationActivity(db, code), f"missed:{code}:"
        key = min((key for key in was_open if key.startswith(prefix)), default="")
        if not key and station.has_backlog():
            continue
        acknowledged = station.miss_acknowledged()
        since = acknowledged + _ACKNOWLEDGED_FOR if acknowledged else contacts[code].first
        is_near = cache(partial(_is_near, table[code], config.neighbour_km))
        for quake in (q for q in quakes if code not in q.stations and q.time > since):
            near = sorted({site[0] for site in quake.strong if is_near(site)})
            if len(near) > 1 and _has_missed(station, quake.time, config):
                if not key and alarms.is_known(db, key := prefix + quake.id):
                    key += f":{iso(now())}"  # a cleared alarm is never opened again
                finding = MISSED(time=short_time(quake.time), neighbours=", ".join(near[:5]))
                wrong.append((key, code, finding))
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
