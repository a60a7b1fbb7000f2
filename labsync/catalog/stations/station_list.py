"""The list that a laptop takes to the field."""

from collections.abc import Collection, Iterator
from datetime import datetime

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.checks.recognition import nameplate
from fieldd.common.database import bodies, column
from fieldd.common.language import LANGUAGES, Phrase, speaking, tr
from fieldd.common.times import now
from fieldd.documents import ClockCheck, Nameplate, Reading, StationList, StationSummary, Visit
from fieldd.forms.filling import lasting_answers
from labsync.catalog import access, records
from labsync.catalog.alerting import alarms
from labsync.catalog.queries import search
from labsync.catalog.queries.equipment import waiting
from labsync.catalog.queries.overview import StationState, station_states
from labsync.catalog.queries.station_details import to_do
from labsync.catalog.stations import visits
from labsync.catalog.stations.equipment import entered
from labsync.catalog.stations.known import as_known, owner_of
from labsync.catalog.stations.station_files import open_tasks, station_file
from labsync.catalog.stations.station_table import AT_STATION, latest_epochs, names_of, renames
from labsync.config import Lab
from labsync.model.epochs import StationEpoch
from labsync.rules import equipment_names
from labsync.rules.assignment import ALTUS
from labsync.rules.proposals import Proposal
from labsync.rules.supplies import to_bring

_MAKES = {"evt": "altus", "altus": "altus", "smac": "smac", "smac-listen": "smac"}

_NAMED = {"sensor": Phrase("Sensor"), "battery": Phrase("Battery")}
_REMOVALS = ("remove", "replace")


def station_list(lab: Lab, db: Database, only: Collection[str]) -> StationList:
    """Return the stations in `only`, or else all that report or are open in the table."""
    states = {state.code: state for state in station_states(lab, db, search.station_codes(db))}
    table = {code: e for code, e in latest_epochs(db).items() if not e.end or e.end > now()}
    retired = renames(db)
    live = (code for code, state in states.items() if state.is_live)
    codes = sorted({retired.get(code, code) for code in only} or {*live, *table})
    last_visits = {code: next(iter(visits.visits_of(db, code)), None) for code in codes}
    # A recorder is where the table puts it, or else where it was last seen.
    plates = {code: _in_table(table[code]) if code in table else [] for code in codes}
    placed = {plate for epoch in table.values() for plate in _in_table(epoch)}
    observed = [(*seen, code) for code in codes for seen in _seen(db, code, last_visits[code])]
    homes = {plate: code for _, plate, code in sorted(observed, key=lambda seen: seen[0])}
    for plate, code in homes.items():
        is_told = not plate.make and any(p.make and p.number == plate.number for p in homes)
        if plate.number and not is_told and placed.isdisjoint({plate, replace(plate, make="")}):
            plates[code].append(plate)
    stops = (
        _stop(lab, db, states.get(code) or station_states(lab, db, only=code)[0], last_visits[code])
        for code in codes
    )
    return StationList(now(), tuple(replace(s, recorders=tuple(plates[s.code])) for s in stops))


def _stop(lab: Lab, db: Database, state: StationState, last: Visit | None) -> StationSummary:
    row = latest_epochs(db).get(code := state.code, StationEpoch(code))
    epoch, file, tasks = as_known(db, row), station_file(db, code), open_tasks(db, code)
    wrong, proposed = to_do(alarms.shown(db, code), state), waiting(db, code)
    in_place = [log for log in visits.card_logs(db, code) if log.slot and not log.collected]
    by_slot = {log.slot: log for log in sorted(in_place, key=lambda log: log.revision)}
    sql = f"SELECT clock FROM recorders WHERE {AT_STATION}"
    checks = [c for c in bodies(db, ClockCheck, sql, [names_of(db, code)]) if c.reference != "none"]
    return StationSummary(
        code=code,
        name=epoch.name,
        latitude=epoch.latitude,
        longitude=epoch.longitude,
        last_visit=last and replace(last, directory=(), findings=()),
        last_check=max((c for c in checks if c.time <= now()), key=lambda c: c.time, default=None),
        cards=tuple(replace(by_slot[slot], events=()) for slot in sorted(filter(None, by_slot))),
        alarms=tuple(wrong),
        bring=tuple(map(_in_each_language, to_bring(wrong, tasks))),
        due=datetime.fromisoformat(state.visit_due) if state.visit_due else None,
        out_of_service=file.out_of_service,
        owner=owner_of(lab, db, row).name,
        contacts=file.contacts,
        access=file.access,
        remarks=file.remarks,
        equipment=(*map(_in_each_language, _equipment(db, epoch)), *map(_waiting, proposed)),
        tasks=tuple(tasks),
        visited=datetime.fromisoformat(state.last_visit) if state.last_visit else None,
    )


def _in_each_language(words: Phrase) -> dict[str, str]:
    return {language: words.in_language(language) for language in LANGUAGES}


def _waiting(proposal: Proposal) -> dict[str, str]:
    found = {}
    for language in LANGUAGES:
        with speaking(language):
            found[language] = tr(
                "The visit of {day:%Y-%m-%d} says, and the lab has yet to accept: {what}",
                day=proposal.time,
                what=equipment_names.proposed(proposal),
            )
    return found


def _equipment(db: Database, epoch: StationEpoch) -> Iterator[Phrase]:
    leaving = {(p.kind, p.position) for p in waiting(db, epoch.code) if p.done.action in _REMOVALS}
    if recorder := f"{epoch.instrument} {epoch.serial}".strip():
        yield _noted(Phrase("{name}", name=recorder), ("recorder", 1) in leaving)
    for stay in () if access.is_outsider(db) else entered(db).stays:
        if stay.station == epoch.code and stay.kind in _NAMED and stay.covers(now()):
            name = f"{stay.model} {stay.serial}".strip()
            line = Phrase("{kind}: {name}", kind=_NAMED[stay.kind], name=name or "—")
            yield _noted(line, (stay.kind, stay.position) in leaving)
    if epoch.orientation:
        yield Phrase("Orientation: {directions}", directions=epoch.orientation)


def _noted(line: Phrase, is_leaving: bool) -> Phrase:
    return Phrase("{item} (a visit says that it was taken out)", item=line) if is_leaving else line


def _in_table(epoch: StationEpoch) -> list[Nameplate]:
    model = epoch.instrument.lower()
    is_altus = any(name in model for name in ALTUS)
    make = "smac" if "smac" in model or epoch.key is not None else "altus" if is_altus else ""
    plates = [nameplate("smac", epoch.key)]
    plates += [nameplate(make, epoch.serial)] if make or not model else []
    return list(dict.fromkeys(plate for plate in plates if plate.number))


def _seen(db: Database, code: str, last: Visit | None) -> Iterator[tuple[datetime, Nameplate]]:
    names = names_of(db, code)
    if last:
        make = _MAKES.get(last.instrument, "")
        yield last.started, nameplate(make, lasting_answers(last.answers)["site_counter"])
    sql = f"SELECT reading FROM recorders WHERE {AT_STATION}"
    for reading in bodies(db, Reading, sql, [names]):
        yield reading.time, nameplate(_MAKES.get(reading.recorder, ""), reading.status.serial)
    sql = (
        "SELECT id FROM records WHERE station = ? AND format IN ('evt', 'smac') ORDER BY time DESC"
    )
    for record in column(db, str, f"{sql} LIMIT 1", [code]):
        if (result := records.result_of(db, record)) and (summary := result.summary):
            identity = summary.identity
            number = identity.key if summary.format == "smac" else identity.serial
            if summary.start:
                yield summary.start, nameplate(_MAKES[summary.format], number)
