"""Finding a design spectrum's table, and which of its columns hold horizontal accelerations."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import pairwise

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from labsync.notation.labels import plain
from labsync.notation.numbers import to_float
from labsync.tables import unused
from labsync.tables.cells import Sheet
from labsync.tables.headings import Column, Kind, Table, find_tables
from labsync.tables.line import Reader

_UNIT = "(en|in)?(m?g|gal(e?s)?|[cm]?m(s|seg|sec)2)?"
_COLUMNS = {
    "period": "(t[en]?|period[oe]?s?(natural|estructural|devibracion)?t?)"
    "(en|in)?(m?s|seg(undos)?|sec(onds?)?)?",
    "acceleration": rf"(p?sa|se|a|acc)t?\d?\d?{_UNIT}\d?\d?"
    r"|p?sa(de)?(elast|disen|design|reduc|horiz|vert|(tr)?\d+[a-z]*\d*(anos|years?|yrs?)).*"
    "|(p?seudo|spectral|design)*(acc?el|ordenada).*",
    "zone": "(micro)?zon[ae](sismica|geotecnica)?|seismiczone",
    "station": "station(code)?|code|estacion|(codigo|clave)((dela|de)?estacion)?",
    "of_one": "(p?sa)?(zon[ae]|station|estacion)(?!name).+",  # the accelerations of that one
    "damping": "damping(ratio)?|amortiguamiento",
    "unit": "units?|unidad(es)?",
    "name": "name|nombre|norma|reglamento",
}
_OTHER_QUANTITY = re.compile(
    r"(?i)^p?s[ _]?[dv](?![a-z])|despl|displ|veloc|fre[qc]|[(\[]([cm]?m(/s(eg|ec)?)?|hz|s)[)\]]"
)
_FACTOR = re.compile(r"(?i)\b(fed|factor)(?![a-z])")  # FED: of Costa Rica's seismic code


def _is_heading(found: Collection[str]) -> bool:
    return "period" in found and ("acceleration" in found or "of_one" in found)


def _is_data(table: Table, cells: list[str]) -> bool:
    """Return whether a row is data.

    A row of other headings, which may give another unit, is a bad row and not a note.
    """
    if cells[0].startswith("#") and not re.fullmatch(r"(?i)#(N/[AD]|\S+[!?]|#+)", cells[0]):
        return False  # a comment, and not a spreadsheet's error
    columns = [table.columns["period"][0], *_ordinates(table)]
    texts = [cells[column.at] for column in columns if column.at < len(cells)]
    is_number = (re.fullmatch(r"[-+−']?[\d.,]+\S*( \S+)?", text) for text in texts)
    return any(is_number) or bool(find_tables(Sheet("", [cells]), [KIND]))


KIND = Kind(_COLUMNS, _is_heading, _is_data)
_OF_PERIODS = Kind(_COLUMNS, lambda found: "period" in found, _is_data)


def find(sheet: Sheet, is_expected: bool) -> list[Table]:
    """Find a sheet's spectra.

    One that is expected may be two columns with no headings, as structural programs keep it.
    """
    if all(len(cells) < 2 for cells in sheet.rows):
        parted = r" (?![(\[]|s\b|g\b)"
        sheet = Sheet(sheet.name, [re.split(parted, "".join(cells)) for cells in sheet.rows])
    if (found := find_tables(sheet, [KIND])) or not is_expected:
        return found
    is_parted = not any(";" in text for cells in sheet.rows for text in cells if text[:1].isdigit())
    if is_parted and (found := list(filter(_unknown, find_tables(sheet, [_OF_PERIODS])))):
        return [replace(table, kind=KIND) for table in found]
    table = Table(KIND, sheet.name, ["T", "Sa"], {})
    table.columns = {"period": [Column(0, "T")], "acceleration": [Column(1, "Sa")]}
    for number, cells in enumerate(sheet.rows, 1):
        if any(cells):
            (table.rows if _is_data(table, cells) else table.notes).append((number, cells))
    periods = [to_float(cells[0]) for _, cells in table.rows]
    is_rising = all(a is not None and b is not None and a < b for a, b in pairwise(periods))
    is_headed = any(
        len(cells) == 2 or re.search(r"(?i)\bhz\b|fre[qc]", " ".join(cells))
        for _, cells in table.notes
    )
    is_pairs = all(len(cells) == 2 for _, cells in table.rows)
    return [table] if len(periods) > 1 and is_rising and is_pairs and not is_headed else []


def horizontals(reader: Reader) -> list[Column]:
    """Return the columns to read. Vertical ones are left out, and noted."""
    table = reader.table
    if reader.hints.column:
        found = [_named(table, reader.hints.column)]
    else:
        found = _ordinates(table) or _unknown(table)
    for column in (vertical := [each for each in found if _is_vertical(table, each)]):
        reader.left.add(unused.VERTICAL, column.heading, table.sheet)
    found = [each for each in found if each not in vertical]
    if reader.hints.column:
        for column in found:
            if _FACTOR.search(column.heading):
                reader.left.add(unused.FACTORS, column.heading, table.sheet)
        return found
    unassigned = [each for each in found if each not in table.columns.get("of_one", ())]
    if len(unassigned) < 2 and (_ordinates(table) or not any(map(_is_something_else, found))):
        return found
    raise _undecided(unassigned)


def _undecided(columns: list[Column]) -> Problem:
    if any(_FACTOR.search(column.heading) for column in columns):
        text = tr(
            "These columns hold factors, not accelerations: {headings}. Multiply one by the "
            "site's peak acceleration and your code's other factors, and head it Sa (g). If that "
            "is done already, name it with --column.",
            headings=_listed(columns),
        )
    elif len(columns) > 1:
        text = tr(
            "Several columns could hold the accelerations: {headings}. Keep one, name it with "
            "--column, or head each with its zone or station.",
            headings=_listed(columns),
        )
    else:
        text = tr(
            "{heading} does not seem to hold accelerations. If it does, name it with --column.",
            heading=_listed(columns),
        )
    return UsageProblem(text)


def _named(table: Table, typed: str) -> Column:
    """Find a column by its heading, with or without its unit and accents, or by its number."""
    every = sorted({*_ordinates(table), *_unknown(table)})
    for found in (
        [c for c in every if c.heading.casefold() == typed.casefold()],
        [c for c in every if plain(c.heading) == plain(typed)],
        [c for c in every if plain(re.sub(r"[(\[].*?[)\]]", "", c.heading)) == plain(typed)],
        [c for c in every if str(c.at + 1) == typed],
    ):
        if len(found) == 1:
            return found[0]
    raise UsageProblem(
        tr(
            "{typed!r} names no single column. Give --column one of these, or its number: "
            "{headings}.",
            typed=typed,
            headings="; ".join(f"{column.heading} [{column.at + 1}]" for column in every),
        )
    )


def _is_vertical(table: Table, column: Column) -> bool:
    """Return whether a column is vertical, by its heading, the titles above or the sheet."""
    first = table.rows[0][0] if table.rows else 0
    titles = " ".join(text for number, cells in table.notes if number < first for text in cells)
    for words in map(plain, (column.heading, titles, table.sheet)):
        if "horiz" in words or "vertical" in words:
            return "horiz" not in words
    return plain(column.heading).startswith(("savert", "psavert"))


def _is_something_else(column: Column) -> bool:
    return bool(_OTHER_QUANTITY.search(column.heading) or _FACTOR.search(column.heading))


def _listed(columns: Iterable[Column]) -> str:
    return "; ".join(column.heading for column in columns)


def _unknown(table: Table) -> list[Column]:
    """Return the columns of numbers whose heading is not understood."""
    known = {column.at for columns in table.columns.values() for column in columns}
    others = (Column(at, text) for at, text in enumerate(table.headings) if at not in known)
    return [
        c for c in others if c.heading and any(re.match(r"[.,]?\d", v) for v in table.values(c))
    ]


def _ordinates(table: Table) -> list[Column]:
    return [*table.columns.get("acceleration", ()), *table.columns.get("of_one", ())]
