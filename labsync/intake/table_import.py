"""Bringing tables into the catalog: all of an import, or none of it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.errors import UsageProblem, concerning, refusal
from fieldd.common.language import Phrase, PhraseList, tr
from fieldd.common.times import now
from fieldd.record import Origin
from labsync.archive.edit_kinds import (
    AnyEdit,
    DesignImport,
    EarthquakeImport,
    Equipping,
    Filing,
    ModelImport,
    OwnerImport,
    StationImport,
    as_one,
)
from labsync.catalog import access, restrictions
from labsync.catalog.editing import edits, listings
from labsync.catalog.owners import owner_table
from labsync.catalog.queries import design, ground_motion, search
from labsync.catalog.stations.equipment import entered
from labsync.catalog.stations.station_files import station_files
from labsync.catalog.stations.station_table import editable, renames, station_table
from labsync.config import Lab
from labsync.intake import equipping
from labsync.model.design import DesignSpectrum, subject_of, zone_key
from labsync.model.epochs import TERMS, StationEpoch
from labsync.model.equipment import EARLIEST, Calibration, Placement
from labsync.model.geodesy import geometry
from labsync.model.ground_motion import TabulatedModel
from labsync.model.listed import Listed
from labsync.model.owners import Ownership
from labsync.model.station_files import FileEntry
from labsync.notation.codes import real_network, split_code
from labsync.notation.labels import plain
from labsync.notation.units import GAL_PER_UNIT
from labsync.rules.amending import emptied
from labsync.rules.listing import Outcome, Source
from labsync.rules.matching import REVISED_MAGNITUDES, magnitudes_apart
from labsync.rules.station_files import as_said
from labsync.tables import Contents, Hints, Row, unused
from labsync.tables.labels import LABELS
from labsync.tables.unused import Unused
from labsync.tables.zones import parse_zone

KINDS = {
    "stations": Phrase("Stations"),
    "earthquakes": Phrase("Earthquakes"),
    "design": Phrase("Design spectra"),
    "models": Phrase("Ground-motion models"),
    "owners": Phrase("Owners"),
    "equipment": Phrase("Equipment"),
    "files": Phrase("Stations' files"),
}

# Chosen: more than rounding moves a station, or than a revision usually moves an epicentre.
_FAR_MOVE_KM = {"station": 2, "epicentre": 100}


@dataclass(frozen=True)
class ImportedTable:
    kind: str
    new: int
    revised: int
    unchanged: int
    deleted: int = 0  # by their agency
    unused: list[str] = field(default_factory=list)


class Planned(NamedTuple):
    """The import of one kind of row, before it is made."""

    outcome: ImportedTable
    changes: Sequence[tuple[Row | None, Row]]  # each row as it is, and as it would be
    edit: Callable[..., AnyEdit] | None  # given its time, who and why; None if there is no row


def hints_from(given: Mapping[str, str | None]) -> Hints:
    """Read a table's hints from the command's options, or from a form's fields."""
    said = {each.name: (given.get(each.name) or "").strip() or None for each in fields(Hints)}
    for name, choices in (("date_order", ("dmy", "mdy", "ymd")), ("units", GAL_PER_UNIT)):
        if said[name] not in (None, *choices):
            raise refusal(**{name: tr("Choose one of {choices}.", choices=", ".join(choices))})
    if said["for_station"] and said["for_zone"]:
        raise refusal(for_zone=tr("Say whose spectrum it is: give --for-station or --for-zone."))
    with concerning("zone"):
        zone = parse_zone(text) if (text := said.pop("zone")) else None
    return Hints(zone=zone, **said)


@edits.planned
def import_table(
    lab: Lab, db: Database, table: Sequence[Row], who: str, why: str, rejected: Sequence[str] = ()
) -> list[ImportedTable]:
    carry_out(lab, db, plans := plan_table(db, table, rejected), who, why)
    return [plan.outcome for plan in plans]


def opened_by_tables(lab: Lab, db: Database, tables: Iterable[Contents]) -> int:
    """Return how many restricted records would be public after these imports."""
    if not restrictions.stated(db):
        return 0
    with edits.planning(lab, db), ExitStack() as trials:
        count_opened = access.watch_opening(db, now())
        for table in tables:
            plans = plan_table(db, table.rows, table.rejected)
            if said := [plan.edit(time=now(), who="") for plan in plans if plan.edit]:
                trials.enter_context(edits.trial(lab, db, as_one(said)))
        return count_opened()


def plan_table(db: Database, table: Sequence[Row], rejected: Sequence[str] = ()) -> list[Planned]:
    """Plan the import of each kind of row. All refusals happen here, before anything is stored.

    `rejected` are the ids of events that the table says are no earthquakes.
    """
    epochs = [row for row in table if isinstance(row, StationEpoch)]
    listed = [row for row in table if isinstance(row, Listed)]
    spectra = [row for row in table if isinstance(row, DesignSpectrum)]
    plans = [_plan_stations(db, epochs)] if epochs else []
    # Next, because the station table is replayed from the entries that either kind leads.
    of_equipment = [row for row in table if isinstance(row, Placement | Calibration)]
    plans += [_plan_equipment(db, of_equipment, epochs)] if of_equipment else []
    plans += [_plan_spectra(db, spectra, epochs)] if spectra else []
    models = [row for row in table if isinstance(row, TabulatedModel)]
    plans += [_plan_models(db, models)] if models else []
    owners = [row for row in table if isinstance(row, Ownership)]
    plans += [_plan_owners(db, owners)] if owners else []
    entries = [row for row in table if isinstance(row, FileEntry)]
    plans += [_plan_files(db, entries, epochs)] if entries else []
    return plans + ([_plan_earthquakes(db, listed, rejected)] if listed or not plans else [])


def carry_out(lab: Lab, db: Database, plans: Sequence[Planned], who: str, why: str) -> list[int]:
    """Make one entry of all that a table says, and return its number, unless the table is empty.

    Rows that change nothing are kept too: they hold if an earlier import is undone.
    """
    said = [plan.edit(time=now(), who=who, why=why) for plan in plans if plan.edit]
    return [edits.make(lab, db, as_one(said))] if said else []


def _plan_stations(db: Database, epochs: Sequence[StationEpoch]) -> Planned:
    for old in sorted({epoch.code for epoch in epochs} & (retired := renames(db)).keys()):
        raise UsageProblem(
            tr(
                "{old} was renamed {new}. Write {new} in the table, or undo the renaming.",
                old=old,
                new=retired[old],
            )
        )
    table, edit = editable(db), partial(StationImport, stations=tuple(epochs), amends=True)
    known = {(epoch.code, epoch.start): epoch for epoch in table.epochs()}
    given, epochs = {epoch.code for epoch in epochs}, table.add(epochs, amend=True)
    changed = tuple(epoch for epoch in epochs if known.get((epoch.code, epoch.start)) != epoch)
    changes = [(known.get((epoch.code, epoch.start)), epoch) for epoch in changed]
    new = sum(before is None for before, _ in changes)
    left = Unused()
    for before, after in changes:
        if before and (lost := emptied(before, after)):
            is_sold = before.owner != after.owner != "" and set(lost) <= set(TERMS)
            why = unused.FORMER_TERMS if is_sold else unused.EMPTIED
            left.add(why, f"{after.code} ({PhraseList(LABELS[name] for name in lost)})")
    codes = {epoch.code for epoch in changed} - {code for code, _ in known} - given
    notes = [
        tr(
            "Another network also has a station {stated}, so this one is called {code}.",
            stated=split_code(code)[1],
            code=code,
        )
        for code in sorted(codes)
    ]
    notes += [*dict.fromkeys(_station_moves(list(known.values()), changes)), *left.lines()]
    counts = ImportedTable(
        "stations", new, len(changed) - new, len(epochs) - len(changed), 0, notes
    )
    return Planned(counts, changes, edit)


def _station_moves(
    known: Sequence[StationEpoch], changes: Sequence[tuple[StationEpoch | None, StationEpoch]]
) -> Iterator[str]:
    """Yield a warning for each station that moves far. A new row is compared with its last."""
    last = {epoch.code: epoch for epoch in known}
    for before, after in changes:
        if old := before or last.get(after.code):
            yield from _move(after.code, old, after, _FAR_MOVE_KM["station"])


def _move(
    name: str, old: StationEpoch | Origin, new: StationEpoch | Origin, least_km: float
) -> Iterator[str]:
    line = geometry(Origin(None, old.latitude, old.longitude), new.latitude, new.longitude)
    if line and line.epicentral_km > least_km:
        yield tr(
            "{name} moves {km:.0f} km, from {old} to {new}. Check the position: west and south "
            "are negative.",
            name=name,
            km=line.epicentral_km,
            old=f"({old.latitude:g}, {old.longitude:g})",
            new=f"({new.latitude:g}, {new.longitude:g})",
        )


def _resizing(name: str, old: Origin, new: Origin) -> Iterator[str]:
    if magnitudes_apart(old, new) > REVISED_MAGNITUDES:
        yield tr(
            "{name} goes from magnitude {old:g} to {new:g}. If these are two earthquakes, import "
            "both in one table.",
            name=name,
            old=old.magnitude,
            new=new.magnitude,
        )


def _filed(db: Database, spectrum: DesignSpectrum, new: Sequence[StationEpoch]) -> DesignSpectrum:
    """Return a design spectrum under its station's present code."""
    if not spectrum.station or spectrum.station in {epoch.code for epoch in new}:
        return spectrum
    if (code := search.station_named(db, spectrum.station)) not in search.station_codes(db):
        raise UsageProblem(tr("There is no station {typed}.", typed=spectrum.station))
    return replace(spectrum, station=code)


def _plan_spectra(
    db: Database, given: Sequence[DesignSpectrum], epochs: Sequence[StationEpoch]
) -> Planned:
    spectra = [_filed(db, each, epochs) for each in given]
    # A retired code stays as typed, so that undoing the renaming takes the spectrum along.
    said = (a if a.station in renames(db) else b for a, b in zip(given, spectra, strict=True))
    known = {subject_of(spectrum): spectrum for spectrum in design.design_spectra(db)}
    changed = tuple(each for each in spectra if known.get(subject_of(each)) != each)
    left, zones = Unused(), {zone_key(epoch.zone) for epoch in (*station_table(db), *epochs)}
    for spectrum in spectra:
        if spectrum.zone and zone_key(spectrum.zone) not in zones:
            left.add(unused.EMPTY_ZONES, spectrum.zone)
    changes = [(known.get(subject_of(spectrum)), spectrum) for spectrum in changed]
    new = sum(before is None for before, _ in changes)
    same = len(spectra) - len(changed)
    counts = ImportedTable("design", new, len(changed) - new, same, 0, left.lines())
    return Planned(counts, changes, partial(DesignImport, spectra=tuple(said)))


def _plan_models(db: Database, models: Sequence[TabulatedModel]) -> Planned:
    known = {plain(each.name): each for each in ground_motion.imported(db)}
    pairs = [(known.get(plain(each.name)), each) for each in models]
    return _replacing("models", pairs, partial(ModelImport, models=tuple(models)))


def _plan_owners(db: Database, owners: Sequence[Ownership]) -> Planned:
    known = {each.subject: each for each in owner_table(db)}
    pairs = [(known.get(each.subject), each) for each in owners]
    return _replacing("owners", pairs, partial(OwnerImport, owners=tuple(owners)))


def _plan_files(
    db: Database, given: Sequence[FileEntry], epochs: Sequence[StationEpoch]
) -> Planned:
    (table := editable(db)).add(epochs, amend=True)
    files, entries, pairs = station_files(db), [], list[tuple[Row | None, Row]]()
    for entry in given:  # two networks' stations may have one code
        full = f"{real_network(entry.network)}.{entry.code}"
        entry = replace(entry, code=full if table.rows.get(full) else entry.code, network="")
        entries.append(entry)
        pairs.append((as_said(files[entry.code], entry) if entry.code in files else None, entry))
    return _replacing("files", pairs, partial(Filing, stations=tuple(entries)))


def _plan_equipment(
    db: Database, given: Sequence[Placement | Calibration], epochs: Sequence[StationEpoch]
) -> Planned:
    (table := editable(db)).add(epochs, amend=True)
    codes, rows = {*search.station_codes(db), *table.rows}, table.epochs()
    placements, calibrations = list[Placement](), list[Calibration]()
    for row in sorted(given, key=lambda r: (isinstance(r, Calibration), r.start or EARLIEST)):
        try:
            if isinstance(row, Placement):
                placements.append(equipping.checked_placement(db, row, codes, rows))
            else:
                calibrations.append(equipping.checked_calibration(db, row, codes, placements))
        except UsageProblem as problem:
            raise UsageProblem(f"{row.serial or row.station}: {problem}") from None
    old: list[Placement | Calibration] = [*entered(db).placements, *entered(db).calibrations]
    new: list[Placement | Calibration] = [*placements, *calibrations]
    known = {each.subject: each for each in old}
    edit = partial(Equipping, placements=tuple(placements), calibrations=tuple(calibrations))
    plan = _replacing("equipment", [(known.get(each.subject), each) for each in new], edit)
    plan.outcome.unused.extend(equipping.other_models(db, placements))
    return plan


def _replacing(
    kind: str, pairs: Sequence[tuple[Row | None, Row]], edit: Callable[..., AnyEdit]
) -> Planned:
    """Plan the import of rows, each of which is paired with the row that it replaces."""
    changes = [(before, after) for before, after in pairs if before != after]
    new = sum(before is None for before, _ in changes)
    counts = ImportedTable(kind, new, len(changes) - new, len(pairs) - len(changes))
    return Planned(counts, changes, edit)


def _plan_earthquakes(db: Database, listed: Sequence[Listed], rejected: Sequence[str]) -> Planned:
    # Only QuakeML's ids, which are URIs, cannot be those of another agency's earthquakes.
    gone = [Listed(None, name) for name in dict.fromkeys(rejected) if ":" in name]
    said = (*(Listed(row.origin, row.agency_id) if row.id else row for row in listed), *gone)
    edit = partial(EarthquakeImport, earthquakes=said, by_agency=bool(gone)) if said else None
    outcomes = listings.plan(db, Source(by_agency=bool(gone)), said).outcomes
    counts = outcome(said, outcomes, Unused())
    changes = [
        (_as_listed(each), Listed(row.origin, row.agency_id if row.origin else None, each.id or ""))
        for row, each in zip(said, outcomes, strict=True)
        if each.is_news
    ]
    for before, after in changes:
        if before and before.origin and after.origin:
            counts.unused.extend(
                _move(after.id, before.origin, after.origin, _FAR_MOVE_KM["epicentre"])
            )
            counts.unused.extend(_resizing(after.id, before.origin, after.origin))
    return Planned(counts, changes, edit)


def _as_listed(outcome: Outcome) -> Listed | None:
    if (known := outcome.before) is None or known.withdrawn_by:
        return None
    return Listed(known.origin, known.agency_id, outcome.id or "")


def outcome(rows: Sequence[Listed], outcomes: Sequence[Outcome], left: Unused) -> ImportedTable:
    """Count what became of a list's rows."""
    counts = dict.fromkeys(("new", "revised", "unchanged", "deleted"), 0)
    for row, each in zip(rows, outcomes, strict=True):
        is_out = each.before is None or each.before.withdrawn_by
        if row.origin is None:
            counts["deleted"] += each.is_news
        elif each.is_news:
            counts["new" if is_out else "revised"] += 1
        elif is_out:
            left.add(unused.WITHDRAWN, each.id)
        else:
            counts["unchanged"] += 1
    return ImportedTable("earthquakes", **counts, unused=left.lines())
