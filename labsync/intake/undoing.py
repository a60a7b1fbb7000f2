"""Undoing an entry. It is refused where the outcome could not be as if it had never been made."""

from collections.abc import Iterator
from contextlib import ExitStack

from sqlite_utils import Database

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from labsync.archive.edit_kinds import (
    TABLE_KINDS,
    AnyEdit,
    DesignImport,
    Equipping,
    Filing,
    HourShift,
    Renaming,
    Retiming,
    StationImport,
    Undoing,
)
from labsync.catalog import NotFound, restrictions
from labsync.catalog.editing import edit_log, edits, effects, enacting
from labsync.catalog.editing.edit_log import HistoryEntry
from labsync.catalog.queries import design
from labsync.catalog.stations import equipment, remote, station_files, station_table
from labsync.config import Lab
from labsync.intake.slips import known_codes
from labsync.rules.amending import StationTable

Faults = dict[int, str]  # why each of these entries could not have been made

_PLACING = (*TABLE_KINDS, "move", "upload", "withdraw-file")  # can bring a station, or remove one


@edits.planned
def make_undo(lab: Lab, db: Database, edit: Undoing) -> None:
    if (root := edit_log.origin_of(db, number := edit.undoes)) is None:
        raise NotFound(tr("There is no entry {number}. See `labsync history`.", number=number))
    [entry] = edit_log.summaries_of(db, [number])
    if entry.undone_by:
        raise UsageProblem(
            tr(
                "Entry {number} is undone already. To have it again, undo entry {other}.",
                number=number,
                other=entry.undone_by,
            )
        )
    before = _faults(lab, db, root)

    def check() -> None:
        [now] = edit_log.summaries_of(db, [root.number])
        if bool(now.undone_by) == bool(root.undone_by):
            return
        if now.undone_by and (left := remote.request(db, root.number)):
            _check_cancellable(lab, db, left)
        faults = {n: why for n, why in _faults(lab, db, root).items() if n not in before}
        if faults := faults | dict(_built_on(db, root)):
            raise UsageProblem(
                tr(
                    "Entry {number} cannot be undone, because entry {other} depends on it: "
                    "{reason}. Undo entry {other} first, or correct the mistake with a new edit.",
                    number=number,
                    other=max(faults),
                    reason=faults[max(faults)],
                )
            )

    edits.make(lab, db, edit, check)


def _check_cancellable(lab: Lab, db: Database, left: remote.Left) -> None:
    values = {"number": left.number, "code": left.request.station}
    if left.reply:
        raise UsageProblem(
            tr(
                "Entry {number} cannot be undone: {code} has already answered that request. To "
                "change something back, leave a new request.",
                **values,
            )
        )
    if remote.may_hold(lab, db, left.request):
        raise UsageProblem(
            tr(
                "Entry {number} cannot be undone: {code} may already have that request, and would "
                "carry it out. To change something back, leave a new request.",
                **values,
            )
        )


def _later(db: Database, root: HistoryEntry, kind: str) -> Iterator[tuple[int, AnyEdit]]:
    found = edit_log.of_kinds(db, [kind], after=root.number)
    return ((entry.number, entry.edit) for entry in found if not entry.undone_by)


def _built_on(db: Database, root: HistoryEntry) -> Iterator[tuple[int, str]]:
    """Yield the later entries that hold a value which came from this one, or from its absence."""
    if isinstance(root.edit, Retiming | HourShift):
        own = set(effects.records_named(root.edit))
        for number, edit in _later(db, root, "hours"):
            if shared := own.intersection(effects.records_named(edit)):
                name = min(shared)[:10]
                yield number, tr("it adds hours to the time that record {id} had then", id=name)
    if isinstance(
        root.edit, Renaming
    ):  # under its other code, a restricted station would be public
        for number, edit in restrictions.in_force(db):
            codes = {edit.scope.name, *edit.other_names} & {root.edit.old, root.edit.new}
            if number > root.number and edit.scope.kind == "station" and codes:
                yield number, tr("it says who may see station {code}", code=min(codes))


def _faults(lab: Lab, db: Database, root: HistoryEntry) -> Faults:
    """Return the entries after this one that make no sense in the catalog as it stands."""
    if root.edit.kind not in _PLACING:
        return {}
    found = (*_of_the_table(db), *_about_nothing(lab, db))
    later = {number: why for number, why in found if number > root.number}
    return later | _renamings_of_nothing(lab, db, root)


def _of_the_table(db: Database) -> Iterator[tuple[int, str]]:
    table = StationTable()
    for number, edit in enacting.table_edits(db):
        if isinstance(edit, Equipping):
            for each in edit.placements:
                is_lacking = each.station and not table.rows.get(table.now(each.station))
                if each.changes_the_table and is_lacking:
                    yield number, tr("it changes the rows of station {code}", code=each.station)
        elif isinstance(edit, StationImport):
            for code in table.retired.keys() & {row.code for row in edit.stations}:
                yield number, _retired(code)
        elif isinstance(edit, Renaming):
            old = table.retired.get(edit.old, edit.old)
            if table.retired.get(edit.new, old) != old:
                yield number, _retired(edit.new)
            elif old != edit.new and table.rows.get(old) and table.rows.get(edit.new):
                yield number, tr("it would merge the rows of two stations in {code}", code=edit.new)
        station_table.take(table, edit)


def _renamings_of_nothing(lab: Lab, db: Database, root: HistoryEntry) -> Faults:
    """Return the later renamings whose station would not have existed when they were made.

    Today's catalog cannot tell, so the entries are taken back for a moment, from the last one.
    """
    faults, since = {}, []
    with ExitStack() as trials:
        for entry in reversed(edit_log.of_kinds(db, _PLACING, after=root.number)):
            if entry.undone_by:
                continue
            since.append(Undoing(time=entry.edit.time, who="", undoes=entry.number))
            if isinstance(edit := entry.edit, Renaming):
                trials.enter_context(edits.trial(lab, db, *since))
                since.clear()
                if station_table.renames(db).get(edit.old, edit.old) not in known_codes(lab, db):
                    faults[entry.number] = _no_station(edit.old)
    return faults


def _about_nothing(lab: Lab, db: Database) -> Iterator[tuple[int, str]]:
    retired, known = station_table.renames(db), known_codes(lab, db)
    spectra = edit_log.aimed_at(db, design.TARGET, DesignImport)
    filings = edit_log.aimed_at(db, station_files.TARGET, Filing)
    named = [(number, each.station) for number, edit in spectra for each in edit.spectra]
    named += ((number, each.code) for number, edit in filings for each in edit.stations)
    for number, said in edit_log.aimed_at(db, equipment.TARGET, Equipping):
        named += ((number, each.station) for each in said.placements)
        named += ((number, each.station) for each in said.calibrations)
    for number, code in named:
        if code and retired.get(code, code) not in known:
            yield number, _no_station(code)


def _no_station(code: str) -> str:
    return tr("it is about station {code}, which would not exist", code=code)


def _retired(code: str) -> str:
    return tr("it names station {code}, which would have been renamed by then", code=code)
