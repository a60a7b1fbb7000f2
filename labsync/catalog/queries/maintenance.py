"""What each station needs, the most urgent first."""

from collections import defaultdict

from msgspec import Struct
from sqlite_utils import Database

from fieldd.documents import Task
from fieldd.finding import Finding
from labsync.catalog import access
from labsync.catalog.alerting import alarms
from labsync.catalog.queries import search
from labsync.catalog.queries.overview import needs_visit, station_states
from labsync.catalog.queries.station_details import to_do
from labsync.catalog.stations import station_files
from labsync.config import Lab


class StationNeeds(Struct, frozen=True):
    code: str
    name: str
    state: str
    out_of_service: str  # why, which only operators are told
    last_visit: str | None
    visit_due: str | None
    is_overdue: bool
    alarms: list[Finding]
    tasks: list[Task]
    needs_visit: bool


def station_needs(lab: Lab, db: Database) -> list[StationNeeds]:
    """Return every station: errors first, then warnings, then tasks, each by its due date."""
    faults, hidden = defaultdict(list), access.hidden_stations(db)
    for alarm in sorted(alarms.open_faults(db), key=lambda each: (each.level, each.raised)):
        faults[alarm.station].append(alarm)
    found = []
    for state in station_states(lab, db, search.station_codes(db)):
        if state.code in hidden:
            continue
        tasks = station_files.open_tasks(db, state.code)
        found.append(
            StationNeeds(
                code=state.code,
                name=state.name,
                state=state.state,
                out_of_service=station_files.station_file(db, state.code).out_of_service,
                last_visit=state.last_visit,
                visit_due=state.visit_due,
                is_overdue=bool(state.overdue),
                alarms=to_do(faults[state.code], state),
                tasks=tasks,
                needs_visit=needs_visit(db, state),
            )
        )
    return sorted(found, key=_urgency)


def _urgency(one: StationNeeds) -> tuple[object, ...]:
    has_fault = any(not each.code.startswith("lab.visit_due") for each in one.alarms)
    return (
        one.state != "error",
        not (one.state == "warning" and has_fault),
        one.state != "warning",
        not one.needs_visit,
        one.state == "out_of_service",
        one.visit_due or "~",
        one.code,
    )
