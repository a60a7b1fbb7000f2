"""The values in a table's rows."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from typing import TypeVar

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import Phrase, tr
from fieldd.common.text import without_controls
from fieldd.common.zones import lowered
from labsync.notation.numbers import to_float
from labsync.tables import coordinates, unused
from labsync.tables.headings import Column, Table
from labsync.tables.unused import Unused

_MOST_NAMED = 10  # chosen, to keep a message readable
_DASHES = ("-", "--", "—")
_BLANKS = {"", *_DASHES, "na", "n/a", "nan", "none", "null", "nd", "n/d", "s/d", "#n/a", "#n/d"}
_METRES = {
    name: metres
    for names, metres in {
        "km kms kilometros kilometers kilometres": 1000.0,
        "m mts metros meters metres msnm": 1.0,
        "cm": 0.01,
        "ft feet foot pie pies": 0.3048,
        "yd yards yardas": 0.9144,
        "mi mile miles milla millas": 1609.344,
    }.items()
    for name in names.split()
}
_AXES = {"latitude": ("NS", 90), "longitude": ("EW", 180)}

T = TypeVar("T")


class NeedsOption(ValueError):
    """A row that an option would settle."""


@dataclass(frozen=True)
class Hints:
    """What the user says, where a table does not."""

    date_order: str | None = None
    zone: tzinfo | None = None
    # Of a design spectrum:
    for_station: str | None = None
    for_zone: str | None = None
    units: str | None = None
    damping: str | None = None
    name: str | None = None
    column: str | None = None
    ignore_notes: str | None = None  # any text: take no time zone from titles and notes

    @property
    def expect_a_spectrum(self) -> bool:
        return any(
            (self.for_station, self.for_zone, self.units, self.damping, self.name, self.column)
        )


@dataclass
class Reader:
    """One table, as it is being read."""

    table: Table
    hints: Hints
    left: Unused
    used: set[int] = field(default_factory=set)  # columns
    rejected: list[str] = field(default_factory=list)  # ids of what is listed as no earthquake

    def each(self, read: Callable[["TableRow"], T | None], earlier: Iterable[T]) -> list[T]:
        """Read every row. If any is bad, raise a Problem that names the first few."""
        table, problems, needs_option = self.table, [], True
        found = dict.fromkeys(earlier)
        known = len(found)
        for number, cells in table.rows:
            try:
                if (item := read(line := TableRow(self, number, cells))) in found:
                    line.leave(unused.REPEATS)
                elif item is not None:
                    found[item] = None
            except ValueError as error:
                row = f"{table.sheet}!{number}" if table.sheet else number
                problems.append(tr("row {number}: {error}", number=row, error=error))
                needs_option &= isinstance(error, NeedsOption)
        if problems:
            closing = tr("{count} bad row(s); nothing was imported.", count=len(problems))
            raise (UsageProblem if needs_option else Problem)(
                "\n".join([*problems[:_MOST_NAMED], closing])
            )
        for number, _ in table.notes:
            self.left.add(unused.NOTES, number, table.sheet)
        for at, heading in enumerate(table.headings):
            if (
                at not in self.used
                and table.rows
                and (heading or any(table.values(Column(at, ""))))
            ):
                self.left.add(unused.COLUMNS, heading or f"#{at + 1}", table.sheet)
        return list(found)[known:]

    @cached_property
    def has_minutes(self) -> bool:
        return any(name.endswith(("_minutes", "_seconds")) for name in self.table.columns)

    @cached_property
    def sides(self) -> dict[str, tuple[str, Column | None]]:
        """Return each axis's side from its heading, and any column of sides after it."""
        table, found = self.table, {}
        first = {axis: table.columns[axis][0] for axis in _AXES if axis in table.columns}
        is_degree_sign = all("(o)" in column.heading for column in first.values())
        for axis, column in first.items():
            heading = column.heading.replace("(o)", "") if is_degree_sign else column.heading
            last = max(c[0].at for name, c in table.columns.items() if name.startswith(axis))
            after = Column(last + 1, "".join(table.headings[last + 1 : last + 2]))
            letters = {value.upper().replace("O", "W") for value in table.values(after)}
            is_sides = bool(letters) and letters <= set(_AXES[axis][0])
            found[axis] = coordinates.side_in(heading, _AXES[axis][0]), after if is_sides else None
        return found


@dataclass(frozen=True)
class TableRow:
    """One row. Each reading raises ValueError, naming the column, the value and what would do."""

    reader: Reader
    number: int
    cells: list[str]

    def __post_init__(self) -> None:
        if any(self.cells[len(self.reader.table.headings) :]):
            raise ValueError(
                tr("more cells than headings. Put quotes around a value with a comma.")
            )

    def column(self, name: str | Column) -> Column | None:
        return self.reader.table.columns.get(name, [None])[0] if isinstance(name, str) else name

    def text(self, name: str | Column) -> str:
        if (column := self.column(name)) is None:
            return ""
        self.reader.used.add(at := column.at)
        value = self.cells[at] if at < len(self.cells) else ""
        value = (value if value.isprintable() else without_controls(value)).strip()
        if value.lower() in _BLANKS:
            return ""
        return value[1:] if value[0] == "'" and re.match(r"'[-=+@\d]", value) else value

    def bad(self, name: str | Column, fix: str, kind: type[ValueError] = ValueError) -> ValueError:
        column = self.column(name) or Column(len(self.cells), str(name))
        return kind(f"{column.heading} = {''.join(self.cells[column.at :][:1])!r}: {fix}.")

    def leave(self, why: Phrase, detail: str = "") -> None:
        name = f"{self.number} ({detail})" if detail else self.number
        self.reader.left.add(why, name, self.reader.table.sheet)

    def is_words(self, name: str | Column) -> bool:
        """Return whether a cell has words, such as "no calculable", for a number.

        If so, note it.
        """
        text = self.text(name)
        if is_words := bool(re.match(r"[^\d]+$|[<>]|(menos|m[aá]s) de ", text, re.IGNORECASE)):
            self.leave(unused.NOT_NUMBERS, text[:30])
        return is_words

    def within(self, name: str | Column, value: float | None, low: float, high: float) -> float:
        if value is None or not low <= value <= high:
            raise self.bad(name, tr("write a number from {low:g} to {high:g}", low=low, high=high))
        return value

    def value(self, name: str, low: float, high: float) -> float | None:
        return self.within(name, to_float(text), low, high) if (text := self.text(name)) else None

    def length(self, name: str, unit: str, low: float, high: float) -> float | None:
        """Read a length in `unit`, from any unit that the cell or its heading gives.

        In metres, 2,240 may be 2240. It also reads a speed, as the length of a second.
        """
        if not ((text := self.text(name)) and (column := self.column(name))):
            return None
        text = re.sub(r"/s(eg|ec)?$", "", text.lower())
        number, own = re.fullmatch(r"(.*?) ?([a-z. ]*)\*?", text).groups()  # type: ignore[union-attr]
        own = re.sub("[. ]", "", own)
        in_heading = (w for w in re.findall("[a-z]+", lowered(column.heading)) if w in _METRES)
        scale = _METRES.get(own or next(in_heading, unit))
        other_mark = "." if self.reader.table.decimal_mark == "," else ","
        if low >= 10 and re.fullmatch(r"[1-9][.,]\d{3}", number):  # too small as a decimal
            other_mark = number[1]
        thousands = rf"-?[1-9]\d?\d?([{other_mark} ']\d\d\d)+([.,]\d*)?"
        if scale and scale <= 1 and re.fullmatch(thousands, number):
            number = re.sub(rf"[{other_mark} ']", "", number)
        value = to_float(number)
        size = round(value * scale / _METRES[unit], 9) if value is not None and scale else None
        return self.within(name, size, low, high)

    def place(self) -> tuple[float | None, float | None]:
        """Read latitude and longitude. S, W or O, in the cell or its heading, is negative."""
        if self.reader.sides or not (position := self.text("position")):
            return self._degrees("latitude"), self._degrees("longitude")
        north, east = coordinates.halves(position) or ("", "")
        return self._angle("position", "latitude", north), self._angle(
            "position", "longitude", east
        )

    def _degrees(self, axis: str) -> float | None:
        if not (text := self.text(axis)):
            return None
        side, side_column = self.reader.sides[axis]
        if not (side_column or self.reader.has_minutes):
            return self._angle(axis, axis, text, side)
        minutes, seconds = self.text(f"{axis}_minutes"), self.text(f"{axis}_seconds")
        more = [minutes or (seconds and "0"), seconds, self.text(side_column or "")]
        return self._angle(axis, axis, " ".join([text, *filter(None, more)]), side)

    def _angle(self, name: str, axis: str, text: str, side: str = "") -> float:
        sides, most = _AXES[axis]
        if (size := coordinates.degrees(text, sides, side)) is None or abs(size) > most:
            raise self.bad(
                name,
                tr(
                    "write degrees from -{most:g} to {most:g}, with minutes and seconds under 60",
                    most=most,
                ),
            )
        return size
