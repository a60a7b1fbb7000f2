"""The state of the network: each station's health, the open alarms and the latest deliveries."""

from collections.abc import Iterable
from datetime import timedelta

from msgspec import Struct, field
from sqlite_utils import Database

from fieldd.common.database import from_json
from fieldd.common.times import iso, now
from fieldd.documents import ClockCheck, Reading
from fieldd.finding import Finding
from fieldd.status import Status
from labsync.archive.backup_state import BackupState, backup_state
from labsync.archive.enrolment import enrolled
from labsync.catalog import access
from labsync.catalog.alerting import alarms, preliminary_peaks
from labsync.catalog.alerting.alarms import ShownAlarm
from labsync.catalog.indexing import queue
from labsync.catalog.queries import earthquake_search, search
from labsync.catalog.rows import ListedRecord
from labsync.catalog.stations import health, station_files, visits
from labsync.catalog.stations.station_table import latest_epochs, renames
from labsync.config import Lab
from labsync.model.station_files import ServiceHistory
from labsync.rules.visits import NOTICE

_SEVERITY = ("error", "warning", "waiting", "unknown", "ok", "out_of_service")


class RecorderState(Struct, frozen=True):
    name: str
    read: str | None
    backlog: int | None
    clock: ClockCheck | None
    battery_v: float | None
    charging: bool | None
    temperature_c: float | None
    free_bytes: int | None
    fill_percent: float | None
    serial: str | None


class StationState(Struct):
    code: str
    name: str
    enrolled: bool
    last_contact: str | None
    state: str
    alarms: list[str] = field(default_factory=list)  # their codes
    recorders: list[RecorderState] = field(default_factory=list)
    visit_due: str | None = None
    overdue: Finding | None = None
    last_visit: str | None = None

    @property
    def is_live(self) -> bool:
        """Whether it sends status reports, or should."""
        return self.enrolled or self.last_contact is not None


class Overview(Struct, frozen=True):
    time: str
    stations: list[StationState]
    alarms: list[ShownAlarm]
    arrivals: list[ListedRecord]
    earthquakes: list[earthquake_search.CountedEarthquake]
    pending: int
    older_results: int  # records whose numbers predate the present methods
    preliminary: list[preliminary_peaks.Preliminary]
    backup: BackupState
    older_products: dict[str, str]  # the name and title of each product that is older in those
    others_to_visit: list[str] = []  # they need a visit, and `stations` shows no problem there


def overview(lab: Lab, db: Database, deliveries: int = 15) -> Overview:
    alarmed, hidden = {each.station for each in alarms.open_faults(db)}, access.hidden_stations(db)
    every = station_states(lab, db, {*search.station_codes(db), *alarmed} - {""})
    shown = [each for each in every if each.is_live or each.code in alarmed]
    flagged = {each.code for each in shown if each.state in ("error", "warning")}
    others = (each for each in every if each.code not in flagged and each.code not in hidden)
    return Overview(
        time=iso(now()),
        stations=shown,
        others_to_visit=sorted(each.code for each in others if needs_visit(db, each)),
        alarms=alarms.shown(db),
        arrivals=search.find_records(db, search.Query(sort="-received", limit=deliveries)),
        earthquakes=earthquake_search.find_earthquakes(
            db, search.Query(limit=5), with_records=True
        ),
        preliminary=preliminary_peaks.awaited(db),
        pending=queue.pending_count(db),
        older_results=queue.older_count(db),
        older_products=queue.older_titles(db),
        backup=backup_state(lab),
    )


def needs_visit(db: Database, state: StationState) -> bool:
    """Return whether a station has a fault or a task, or is due soon."""
    is_due = (state.visit_due or "~") <= iso(now() + NOTICE)
    has_fault = state.state in ("error", "warning")
    return is_due or has_fault or bool(station_files.open_tasks(db, state.code))


def station_states(
    lab: Lab, db: Database, also: Iterable[str] = (), only: str | None = None
) -> list[StationState]:
    """Return the stations that send status reports, or should, the worst first.

    `also` adds other stations, and `only` gives just one.
    """
    contacts, table, retired = health.contacts(db), latest_epochs(db), renames(db)
    keys = {retired.get(code, code) for code in enrolled(lab)} - access.hidden_stations(db)
    states = {
        code: StationState(
            code=code,
            name=table[code].name if code in table else "",
            enrolled=code in keys,
            last_contact=iso(contacts[code].last) if code in contacts else None,
            state="ok" if code in contacts else "waiting" if code in keys else "unknown",
        )
        for code in (sorted({*contacts, *keys, *also}) if only is None else [only])
    }
    sql = "SELECT station, recorder, reading, clock FROM recorders ORDER BY recorder"
    for station, *news in db.execute(sql):
        if state := states.get(retired.get(station, station)):
            state.recorders.append(_recorder_state(db, station, *news))
    for alarm in alarms.open_faults(db):
        if state := states.get(alarm.station):
            state.alarms.append(alarm.code)
            state.state = min(state.state, alarm.level, key=_SEVERITY.index)
    silence = timedelta(hours=lab.config.watch.silent_h)
    for code in contacts.keys() & keys & states.keys():  # only a running service raises the alarm
        if now() - contacts[code].last > silence:
            states[code].state = min(states[code].state, "warning", key=_SEVERITY.index)
    services = station_files.services(db)
    for code, state in states.items():
        service = services.get(code, ServiceHistory())
        last, due = visits.schedule(lab, db, code, service, contacts.get(code), code in keys)
        state.last_visit = iso(last)
        state.visit_due, state.overdue = iso(due.time if due else None), visits.overdue(due)
        if state.overdue and state.overdue.code not in state.alarms:  # no service has raised it
            state.alarms.append(state.overdue.code)
            state.state = min(state.state, state.overdue.level, key=_SEVERITY.index)
        if service.is_out:
            state.state = "out_of_service"
    return sorted(states.values(), key=lambda s: (_SEVERITY.index(s.state), -len(s.alarms)))


def _recorder_state(
    db: Database, station: str, name: str, read: str | None, clock: str | None
) -> RecorderState:
    reading = from_json(read, Reading) if read else None
    status = reading.status if reading else Status()
    backlog = reading.backlog if reading else None
    if reading and backlog:  # a USB drive brings the records with the reading that counts them
        backlog = max(backlog - health.records_since(db, station, reading.time), 0)
    taken = filter(None, (reading, health.last_typed(db, station, name)))
    newest_first = [each.status for each in sorted(taken, key=lambda r: r.time, reverse=True)]
    volts = (each.battery_v for each in newest_first if each.battery_v is not None)
    card = next((s for s in newest_first if s.slots or s.free_bytes is not None), status)
    return RecorderState(
        name=name,
        read=iso(reading.time) if reading else None,
        backlog=backlog,
        clock=from_json(clock, ClockCheck) if clock else None,
        battery_v=next(volts, None),
        charging=status.charging,
        temperature_c=status.temperature_c,
        free_bytes=card.free_bytes,
        fill_percent=card.fill_percent,
        serial=status.serial,
    )
