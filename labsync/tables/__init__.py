"""Tables as people save them: bytes in, rows out, or the bad rows named."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace

import msgspec

from fieldd.common.collector import collector_paused
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.formats import stationxml
from labsync.model.design import DesignSpectrum
from labsync.model.epochs import StationEpoch
from labsync.model.equipment import Calibration, Placement
from labsync.model.ground_motion import TabulatedModel
from labsync.model.listed import Listed
from labsync.model.owners import Ownership
from labsync.model.station_files import FileEntry
from labsync.tables import (
    cells,
    design,
    design_columns,
    earthquakes,
    equipment,
    ground_motion,
    owners,
    quakeml,
    stations,
    unused,
)
from labsync.tables.headings import Table, find_tables, is_placed
from labsync.tables.line import Hints, Reader
from labsync.tables.unused import Unused

__all__ = ["Contents", "Hints", "Row", "read_file", "read_table"]

Row = (
    StationEpoch
    | Listed
    | DesignSpectrum
    | TabulatedModel
    | Ownership
    | FileEntry
    | Placement
    | Calibration
)


@dataclass
class Contents:
    """All that a file holds."""

    stations: list[StationEpoch] = field(default_factory=list)
    earthquakes: list[Listed] = field(default_factory=list)
    spectra: list[DesignSpectrum] = field(default_factory=list)
    models: list[TabulatedModel] = field(default_factory=list)
    owners: list[Ownership] = field(default_factory=list)
    entries: list[FileEntry] = field(default_factory=list)
    equipment: list[Placement | Calibration] = field(default_factory=list)
    rejected: list[str] = field(default_factory=list)  # ids of events that are no earthquakes
    left: Unused = field(default_factory=Unused)

    @property
    def rows(self) -> list[Row]:
        others: list[Row] = [*self.spectra, *self.models, *self.owners, *self.entries]
        return [*self.earthquakes, *self.stations, *others, *self.equipment]

    def as_read(self) -> Iterator[object]:
        """Yield one value for each row of the file. A station's has what goes into its file."""
        files = {entry.code: entry for entry in self.entries}
        for row in replace(self, entries=[]).rows:
            entry = files.get(row.code) if isinstance(row, StationEpoch) else None
            yield msgspec.to_builtins(row) | {"file": entry} if entry else row


@collector_paused()
def read_file(data: bytes, hints: Hints = Hints()) -> Contents:  # noqa: B008 (it is frozen)
    """Read a CSV, xlsx, HTML, GeoJSON, StationXML or QuakeML file. Raises Problem.

    A hint without which the file is read the same is named, with what else was left unused.
    """
    found, needless = _read(data, hints), []
    for name in (each.name for each in fields(hints) if getattr(hints, each.name) is not None):
        with suppress(Problem):
            without = _read(data, fewer := replace(hints, **{name: None}))
            if _as_compared(without) == _as_compared(found):
                hints = fewer
                needless.append(name)
    for name in needless:
        found.left.add(unused.OPTIONS, f"--{name.replace('_', '-')}")
    return found


def _as_compared(found: Contents) -> object:
    """Leave out the quoted note, which is also shown just because it outranks --zone."""
    return found.rows, found.left.names | {unused.ZONE_OF_NOTE: {}}


def _read(data: bytes, hints: Hints) -> Contents:
    found = Contents()
    if stationxml.sniff(data):
        found.stations = stations.from_stationxml(data)
        return found
    if quakeml.is_quakeml(data):
        found.earthquakes, found.rejected = quakeml.read(data, found.left)
        return found
    seen: list[str] = []
    for sheets in cells.readings(data):
        seen = seen or _likely_headings(sheets)
        tables = [_tables_in(sheet, hints) for sheet in sheets]
        if not any(tables):
            continue
        for sheet, own in zip(sheets, tables, strict=True):
            if not own and any(map(any, sheet.rows)):
                found.left.add(unused.SHEETS, sheet.name)
            for table in own:
                _take(Reader(table, hints, found.left), found)
        if unused.VERTICAL in found.left.names and not found.rows:
            raise Problem(
                tr(
                    "This spectrum is vertical, and only horizontals are compared. Import the "
                    "horizontal one; if this is it, head its column Sa horizontal (g)."
                )
            )
        if found.spectra or found.models or not hints.expect_a_spectrum:
            return found
    if hints.expect_a_spectrum:
        remedy = tr("No design spectrum was found. Head its two columns Period (s) and Sa (g).")
    else:
        remedy = tr(
            "No row of headings was found. Stations need a code column; earthquakes need date, "
            "latitude, longitude and magnitude; a design spectrum needs period and acceleration; "
            "a ground-motion model needs magnitude, distance, medians and sigma; owners need a "
            "network or an owner, and one more column such as licence. "
            "See docs/tables.md."
        )
    if seen:
        remedy += " " + tr("The headings seen are: {headings}.", headings="; ".join(seen))
    raise Problem(remedy)


def _likely_headings(sheets: list[cells.Sheet]) -> list[str]:
    """Return the first of the widest rows of words."""
    rows = (list(filter(None, row)) for sheet in sheets for row in sheet.rows[:20])
    worded = (r for r in rows if r and all(c.isprintable() and not c[0].isdigit() for c in r))
    return [heading[:40] for heading in max(worded, key=len, default=[])[:20]]


def read_table(data: bytes) -> list[Row]:
    """Read a file as `read_file` does, and return only its rows."""
    return read_file(data).rows


def _tables_in(sheet: cells.Sheet, hints: Hints) -> list[Table]:
    """Find a sheet's tables.

    A spectrum may name its station too, but only a list of places gives coordinates.
    """
    found = find_tables(sheet, (earthquakes.KIND, stations.KIND))
    if any(map(is_placed, found)):
        return found
    of_equipment = find_tables(sheet, (equipment.CALIBRATIONS, equipment.PLACEMENTS))
    if any(map(equipment.is_ours, of_equipment)):
        return of_equipment
    if models := find_tables(sheet, [ground_motion.KIND]):
        return models
    spectra = design_columns.find(sheet, hints.expect_a_spectrum)
    return spectra or found or find_tables(sheet, [owners.KIND])


def _take(reader: Reader, found: Contents) -> None:
    if reader.table.kind is stations.KIND:
        epochs, entries = stations.from_table(reader, found.stations)
        found.stations += epochs
        found.entries += entries
    elif reader.table.kind is design_columns.KIND:
        found.spectra += design.from_table(reader, found.spectra)
    elif reader.table.kind is ground_motion.KIND:
        found.models += ground_motion.from_table(reader, found.models)
    elif reader.table.kind in (equipment.CALIBRATIONS, equipment.PLACEMENTS):
        found.equipment += equipment.from_table(reader, found.equipment)
    elif reader.table.kind is owners.KIND:
        found.owners += owners.from_table(reader, found.owners)
    else:
        found.earthquakes += earthquakes.from_table(reader, found.earthquakes)
        found.rejected += reader.rejected
