"""All that the catalog knows of a station."""

from collections.abc import Sequence
from dataclasses import astuple
from datetime import datetime
from typing import Any

from msgspec import Struct
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import from_json
from fieldd.common.language import tr
from fieldd.documents import CardEvent, CardLog, Task, Visit
from fieldd.finding import Finding
from labsync.archive import custody
from labsync.archive.backup_state import backup_state
from labsync.catalog import NotFound, access, records
from labsync.catalog.alerting import alarms, preliminary_peaks
from labsync.catalog.alerting.alarms import AlarmRow, ShownAlarm
from labsync.catalog.files import file_row
from labsync.catalog.queries import search
from labsync.catalog.queries.overview import StationState, station_states
from labsync.catalog.rows import ListedRecord
from labsync.catalog.stations.known import as_known, owner_of
from labsync.catalog.stations.station_files import open_tasks
from labsync.catalog.stations.station_table import (
    latest_epochs,
    station_table,
)
from labsync.catalog.stations.visits import card_logs, visits_of
from labsync.config import Lab
from labsync.formats.base import is_never_set
from labsync.model.epochs import TERMS, StationEpoch, StationFacts
from labsync.rules.assignment import Identity
from labsync.rules.station_history import Setup, Span, spans
from labsync.rules.supplies import to_bring


class StationRow(StationFacts, frozen=True, kw_only=True, omit_defaults=False):
    in_table: bool
    is_rock: bool


class ListedStation(StationRow, frozen=True, kw_only=True):
    records: int
    last_record: str | None
    state: str | None
    is_live: bool


class NextVisit(Struct, frozen=True):
    urgent: bool
    routine_due: str | None
    do: list[str]
    bring: list[str]


class StationDetails(StationRow, frozen=True, kw_only=True):
    health: StationState | None
    state: str | None
    epochs: list[StationEpoch]
    learned: list[Span]
    alarms: list[ShownAlarm]
    past_alarms: list[ShownAlarm]
    visits: list[Visit]
    cards: list[CardLog]
    next_visit: NextVisit
    preliminary: list[preliminary_peaks.Preliminary]
    record_count: int
    records: list[ListedRecord]


def station_list(lab: Lab, db: Database) -> list[ListedStation]:
    """Return every station: those in the table, and those known only from a header or a key."""
    states = {each.code: each for each in station_states(lab, db, search.station_codes(db))}
    sql = "SELECT station, count(*), max(time) FROM records GROUP BY station"
    counts = {code: (count, last) for code, count, last in db.execute(sql)}
    return [
        ListedStation(
            **station_fields(lab, db, code),
            records=counts.get(code, (0, None))[0],
            last_record=counts.get(code, (0, None))[1],
            state=None if state.state == "unknown" else state.state,
            is_live=state.is_live,
        )
        for code, state in sorted(states.items())
    ]


def station_fields(lab: Lab, db: Database, code: str) -> dict[str, Any]:
    row = latest_epochs(db).get(code, StationEpoch(code))
    epoch = as_known(db, row)
    facts = {name: getattr(epoch, name) for name in StationFacts.__struct_fields__}
    facts |= zip(TERMS, astuple(owner_of(lab, db, row)), strict=True)
    return facts | {"in_table": row.is_described, "is_rock": epoch.is_rock}


def known_station(lab: Lab, db: Database, typed: str) -> tuple[str, StationState]:
    """Return a station's code and its state. Raises NotFound."""
    code = search.station_named(db, typed)
    [state] = station_states(lab, db, only=code)
    if not state.is_live and code not in search.station_codes(db):
        raise NotFound(tr("There is no station {typed}.", typed=typed))
    return code, state


def station_details(lab: Lab, db: Database, typed: str) -> StationDetails:
    code, state = known_station(lab, db, typed)
    visits, open_alarms = visits_of(db, code), alarms.shown(db, code)
    return StationDetails(
        **station_fields(lab, db, code),
        health=state if state.is_live else None,
        state=None if state.state == "unknown" else state.state,
        epochs=[epoch for epoch in station_table(db) if epoch.code == code],
        learned=learned_history(db, code),
        alarms=open_alarms,
        past_alarms=alarms.shown(db, code, cleared=True, limit=10),
        visits=visits,
        cards=cards_of(lab, db, code),
        preliminary=preliminary_peaks.awaited(db, code),
        next_visit=_next_visit(open_alarms, state, open_tasks(db, code)),
        record_count=search.count_records(db, search.Query(station=code)),
        records=search.find_records(db, search.Query(station=code, limit=15)),
    )


def learned_history(db: Database, code: str) -> list[Span]:
    """Return a station's recorders and positions according to its records.

    Only the dates at which the table lacks either are included.
    """
    described = [
        epoch
        for epoch in station_table(db)
        if epoch.code == code and epoch.serial and epoch.latitude is not None
    ]
    sql = """
        SELECT time, identity, latitude, longitude FROM records JOIN files ON sha256 = id
        WHERE station = ? AND time NOT NULL AND identity NOT NULL ORDER BY time, id
    """
    seen = []
    for text, identity, *place in db.execute(sql, [code]):
        time, header = datetime.fromisoformat(text), from_json(identity, Identity)
        if not is_never_set(time) and not any(epoch.covers(time) for epoch in described):
            seen.append((time, Setup(header.instrument, header.serial, *place)))
    return spans(seen)


def cards_of(lab: Lab, db: Database, station: str) -> list[CardLog]:
    """Return a station's cards, newest first, with each event marked if the lab has its file.

    It counts as backed up if a whole backup has been made since it came. The backup is not read.
    """
    backup = backup_state(lab)
    copied_until = (backup.scheduled and backup.state != "missing" and backup.succeeded) or ""

    def current(event: CardEvent) -> CardEvent:
        file = file_row(db, event.sha256)
        record = records.get(db, file.record) if file else None
        attribute = (record.attribute if record else None) or event.attribute
        is_copied = file is not None and file.received < copied_until
        return replace(event, backed_up=is_copied, received=bool(file), attribute=attribute)

    def shown(card: CardLog) -> tuple[CardEvent, ...]:
        return tuple(
            current(each) for each in card.events if not access.hides_file(db, each.sha256)
        )

    cards = (replace(card, events=shown(card)) for card in card_logs(db, station))
    return [card.with_possible_dates() for card in cards]


def verified(lab: Lab, card: CardLog) -> CardLog:
    """Return a card's log with each event marked as backed up only if its copy hashes right now."""
    events = (
        replace(each, backed_up=each.received and bool(custody.backup_has(lab, each.sha256)))
        for each in card.events
    )
    return replace(card, events=tuple(events))


def _next_visit(open_alarms: list[ShownAlarm], state: StationState, tasks: list[Task]) -> NextVisit:
    wrong = to_do(open_alarms, state)
    return NextVisit(
        urgent=any(finding.level == "error" for finding in wrong),
        routine_due=state.visit_due,
        do=[finding.text for finding in wrong] + [task.text for task in tasks],
        bring=[str(thing) for thing in to_bring(wrong, tasks)],
    )


def to_do(open_alarms: Sequence[AlarmRow], state: StationState) -> list[Finding]:
    """Return a station's faults. That a visit is due is one, even before a service has seen it."""
    wrong = [alarm.finding for alarm in open_alarms if alarm.level != "info"]
    is_new = state.overdue and all(finding.code != state.overdue.code for finding in wrong)
    return [*wrong, state.overdue] if state.overdue and is_new else wrong
