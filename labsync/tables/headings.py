"""Finding the tables in a sheet, and what each of their columns holds."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from fieldd.common import zones
from labsync.notation.labels import plain
from labsync.tables.cells import Sheet

_HEADING_WITHIN = 200  # rows, chosen to limit the search
_LATITUDE, _LONGITUDE = "lat(itude?)?", "lon(g(itude?)?)?"
PLACE_COLUMNS = {
    "latitude": f"{_LATITUDE}(n|s|ns|norte|sur|north|south)?",
    "longitude": f"{_LONGITUDE}(e|w|o|e[wo]|o?este|east|west)?",
    "position": f"{_LATITUDE}y?{_LONGITUDE}|coordenadas|coordinates",
    "latitude_minutes": f"{_LATITUDE}min(ute?o?s)?|min(ute?o?s)?{_LATITUDE}",
    "latitude_seconds": f"{_LATITUDE}se[gc](undos|onds)?|se[gc](undos|onds)?{_LATITUDE}",
    "longitude_minutes": f"{_LONGITUDE}min(ute?o?s)?|min(ute?o?s)?{_LONGITUDE}",
    "longitude_seconds": f"{_LONGITUDE}se[gc](undos|onds)?|se[gc](undos|onds)?{_LONGITUDE}",
}
# These qualify a heading without changing what its column holds.
_ASIDES = re.compile(
    rf"[(\[].*?[)\]]|\b({zones.WORDS})\b( ?{zones.OFFSET})?|(utc|gmt|local)$"
    r"|\b(en|in|del?|kms?|grados|deg(rees)?|decimal(es)?|dd|gms|dms|wgs ?84|epicent\w+"
    r"|geograficas?|focal|hipocentr\w+|metros|met(er|re)s|ft|feet|pies|value)\b"
)
_TOTAL = re.compile(r"(total(es)?|suma?|promedio|average)( general)?:?", re.IGNORECASE)
_OF_ERRORS = re.compile(r"\b(err|incert|uncert|sigma|std)")


class Column(NamedTuple):
    at: int
    heading: str


Row = tuple[int, list[str]]  # its number in the file, and its cells


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of table. `columns` gives, for each of our names, a pattern for a plain heading."""

    columns: Mapping[str, str]
    is_heading: Callable[[Collection[str]], bool]
    is_data: Callable[["Table", list[str]], bool]  # and not a note


@dataclass
class Table:
    kind: Kind
    sheet: str
    headings: list[str]
    columns: dict[str, list[Column]]  # by our name. What a reader leaves here, it has used.
    rows: list[Row] = field(default_factory=list)
    notes: list[Row] = field(default_factory=list)

    def cell(self, cells: list[str], name: str) -> str:
        found = self.columns.get(name)
        return cells[found[0].at] if found and found[0].at < len(cells) else ""

    def values(self, column: Column) -> Iterator[str]:
        return (cells[column.at] for _, cells in self.rows if any(cells[column.at :][:1]))

    @cached_property
    def prose(self) -> str:
        """The titles and notes, a line for each. A comma in a sentence has parted it into cells."""
        rows = (cells for _, cells in self.notes if cells != self.headings)
        return "\n".join(", ".join(filter(None, cells)) for cells in rows)

    @cached_property
    def decimal_mark(self) -> str:
        marks = Counter(
            m for _, cells in self.rows for m in self.cell(cells, "latitude") if m in ".,"
        )
        if not marks:  # then by the numbers that cannot be thousands
            decimal = re.compile(r"-?\d+([.,])(\d\d?|\d{4,})")
            found = (decimal.fullmatch(cell) for _, cells in self.rows for cell in cells)
            marks = Counter(number[1] for number in found if number)
        return "," if marks[","] > marks["."] else "."


def find_tables(sheet: Sheet, kinds: Sequence[Kind]) -> list[Table]:
    """Find a sheet's tables.

    The earlier kind is looked for first. A further row of headings begins another table.
    """
    filled = [(number, cells) for number, cells in enumerate(sheet.rows, 1) if any(cells)]
    top = filled[:_HEADING_WITHIN]
    starts = [(at, t) for at, (_, row) in enumerate(top) if (t := _begun(row, sheet.name, kinds))]
    if not starts:
        return []
    # A title can pass for a slight heading, such as "Station, Name", but not for a placed one.
    first, table = starts[0]
    if len(starts) > 1 and starts[1][0] == first + 1 and not is_placed(table):
        first, table = starts[1] if is_placed(starts[1][1]) else starts[0]
    tables = [table]
    table.notes += filled[:first]
    for number, cells in filled[first + 1 :]:
        following = _begun(cells, sheet.name, kinds)
        if cells == table.headings:
            table.notes.append((number, cells))
        elif following and is_placed(following):
            tables.append(table := following)
        elif _is_units(table, number, cells, filled[first][0]):
            units = [*cells, *[""] * len(table.headings)]
            headings = [
                f"{h} ({u})" if u else h for h, u in zip(table.headings, units, strict=False)
            ]
            table.columns = _columns(headings, table.kind)
        elif table.kind.is_data(table, cells) and not _TOTAL.fullmatch(cells[0]):
            table.rows.append((number, cells))
        else:
            table.notes.append((number, cells))
    return tables


def is_placed(table: Table) -> bool:
    return bool(table.columns.keys() & {"latitude", "position"})


def _is_units(table: Table, number: int, cells: list[str], heading_number: int) -> bool:
    """Return whether a row is a second row of headings, such as "UTC, °N, °W, km"."""
    unit = (
        rf"[(\[]?([ns]|[ewo]|km|m|msnm|deg|grados|{zones.WORDS}|[dmayhs:/ -]*)( ?[-+]\d\d?)?[)\]]?"
    )
    return (
        number == heading_number + 1
        and is_placed(table)
        and not table.cell(cells, "code") + table.cell(cells, "station")
        and all(re.fullmatch(unit, zones.lowered(cell).replace(" ", "")) for cell in cells)
    )


def _begun(cells: list[str], sheet: str, kinds: Sequence[Kind]) -> Table | None:
    if any(cell[:1].isdigit() and cell[-1].isdigit() and "." in cell for cell in cells):
        return None  # nearly every row of data, at little cost
    for kind in kinds:
        if kind.is_heading(columns := _columns(cells, kind)):
            return Table(kind, sheet, cells, columns)
    return None


def _columns(headings: Sequence[str], kind: Kind) -> dict[str, list[Column]]:
    found: dict[str, list[Column]] = {}
    for at, heading in enumerate(headings):
        if heading and (name := _name_of(heading[:200], kind)):
            found.setdefault(name, []).append(Column(at, heading))
    return found


@lru_cache(maxsize=4096)
def _name_of(heading: str, kind: Kind) -> str | None:
    words = zones.lowered(heading)
    if _OF_ERRORS.search(words):
        return None
    for form in (plain(words), plain(_ASIDES.sub(" ", words))):
        for name, pattern in kind.columns.items():
            if re.fullmatch(pattern, form):
                return name
    return None
