"""What an edit changes: stations, design spectra, owners and records, before it and after it."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from math import inf
from typing import TypeVar

from sqlite_utils import Database

from labsync.archive.edit_kinds import (
    MOST_EFFECTS,
    TABLE_KINDS,
    AnyEdit,
    Attachment,
    DesignImport,
    EarthquakeEffect,
    EarthquakeImport,
    Effect,
    HourShift,
    OwnerEffect,
    OwnerImport,
    RecordEffect,
    Refiltering,
    Renaming,
    Reviewing,
    SpectrumEffect,
    StationEffect,
    StationImport,
    TableEdit,
    last_of,
    parts_of,
)
from labsync.catalog import records
from labsync.catalog.editing import edit_log, listings, uploads
from labsync.catalog.editing.edit_log import HistoryEntry
from labsync.catalog.files import file_row
from labsync.catalog.owners import owner_table
from labsync.catalog.queries import design
from labsync.catalog.stations.station_table import editable, take
from labsync.model.design import subject_of
from labsync.rules.amending import StationTable

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")


def records_named(edit: AnyEdit) -> list[str]:
    """Return the records that an edit is about, each by the hash of one of its files."""
    if isinstance(edit, HourShift):
        return list(edit.starts)
    return [edit.record] if hasattr(edit, "record") else []


def watch(db: Database, edit: AnyEdit) -> Callable[[], Iterator[Effect]]:
    """Note how an edit's subjects stand. Return a function that yields what has changed since."""
    parts = parts_of(edit)
    has_rows = isinstance(edit, TableEdit) and not isinstance(edit, Renaming)
    has_spectra = any(isinstance(part, DesignImport) for part in parts)
    has_owners = any(isinstance(part, OwnerImport) for part in parts)
    hashes = (records_named(edit) or uploads.files_in(edit))[: MOST_EFFECTS + 1]

    def look() -> tuple[dict, ...]:  # type: ignore[type-arg]
        return (
            {(row.code, row.start): row for row in editable(db).epochs()} if has_rows else {},
            {subject_of(each): each for each in design.design_spectra(db)} if has_spectra else {},
            {each.subject: each for each in owner_table(db)} if has_owners else {},
            {sha256: _record_values(db, sha256) for sha256 in hashes},
        )

    old = look()

    def changes() -> Iterator[Effect]:
        rows, spectra, owners, files = map(_differing, old, look())
        yield from (StationEffect(*pair) for pair in rows.values())
        yield from (SpectrumEffect(*pair) for pair in spectra.values())
        yield from (OwnerEffect(*pair) for pair in owners.values())
        yield from (RecordEffect(key, was or {}, now or {}) for key, (was, now) in files.items())

    return changes


def worked_out(db: Database, entry: HistoryEntry) -> list[Effect]:
    """Return the effects of an import from a release that did not keep them.

    Its rows are those that changed, so only what they replaced is looked for.
    """
    edit, found = entry.edit, list[Effect]()
    if isinstance(edit, EarthquakeImport):
        for row in edit.earthquakes:
            if (before := listings.solution_before(db, row.id, entry.number)) or row.origin:
                found.append(EarthquakeEffect(before, row if row.origin else None))
    elif isinstance(edit, StationImport):
        table = StationTable()
        for each in edit_log.of_kinds(db, TABLE_KINDS):
            was_in_force = each.number < entry.number < (each.undone_by or inf)
            if was_in_force and isinstance(each.edit, TableEdit):
                take(table, each.edit)
        found += (StationEffect(table.rows.get(e.code, {}).get(e.start), e) for e in edit.stations)
    return found


def _differing(old: Mapping[K, T], new: Mapping[K, T]) -> dict[K, tuple[T | None, T | None]]:
    """Return the old and the new value of each key at which they differ, the new keys last."""
    pairs = {key: (old.get(key), new.get(key)) for key in (*old, *new)}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def _record_values(db: Database, sha256: str) -> dict[str, str]:
    """Return what edits can change of the record that holds a file."""
    if (row := records.get(db, file.record) if (file := file_row(db, sha256)) else None) is None:
        return {}
    edits = edit_log.edits_of(db, row.id)
    attached = last_of(edits, Attachment)
    values = {name: getattr(row, name) for name in ("station", "time", "attribute", "earthquake")}
    values["link"] = "operator" if attached and not attached.automatic else None
    values |= edit_log.settings_in(last_of(edits, Refiltering))
    for edit in edits:
        if isinstance(edit, Reviewing):
            values[" ".join(["review", *map(str, edit.channels)])] = edit.verdict
    # A file that waits to be read has no values yet, but is in the catalog.
    return {name: str(value) for name, value in values.items() if value} or {"station": ""}
