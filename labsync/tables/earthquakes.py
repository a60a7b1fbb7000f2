"""Earthquake tables."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TypeVar

from fieldd.common.language import tr
from fieldd.common.zones import lowered
from fieldd.record import Origin
from labsync.model.listed import Listed
from labsync.notation.labels import plain
from labsync.notation.numbers import to_float
from labsync.tables import unused
from labsync.tables.headings import PLACE_COLUMNS, Column, Kind, Table
from labsync.tables.line import Reader, TableRow
from labsync.tables.times import OriginTimes

T = TypeVar("T")
Reading = Callable[[TableRow], T]

MAGNITUDES, DEPTHS_KM = (-3, 10), (-10, 800)  # just beyond those of all known earthquakes

_OF_IT = "(del?)?(sismo|origen|evento|ocurrencia)"
_SCALE = "m(?:w[wcbrp]?|lv?|s|b|d|c)"
_COLUMNS = PLACE_COLUMNS | {
    "id": "(event|evento|public)?id|id(del?)?(evento|sismo)|identificador|evid|evento?",
    "date": f"(date(and)?(time)?|fecha(y?hora)?({_OF_IT})?|origin(time|date)|event(date|time))"
    "[dmay]*(hhmm(ss)?)?",
    "clock": f"(time|hour|hora|tiempo)({_OF_IT})?(hhmm(ss)?)?",
    "year": "year|yr|an[oi]o?",
    "month": "month|mes",
    "day": "day|dia",
    "minute": "min(ute?o?s?)?",
    "second": "se[gc](undos?|onds?)?",
    "zone": "timezone|zonahoraria|husohorario",
    "depth": "(depth|prof(undidad)?|h)(km|m)?",
    "magnitude_type": "mag(nitude)?typep?|tipo(de)?mag(nitud)?|escala",
    "magnitude": f"mag(nitude?)?({_SCALE}|[mlwsbdcp]|preferida|preferred)?|{_SCALE}|m",
    "type": "(event)?type|tipo((de)?evento)?",  # of magnitude or of event: its values tell
    "status": "status|estatus",
    "agency": "agency|agencia|source|fuente|author|autor|net",
    "name": "name|nombre|sismo|place|lugar|region(name)?|epicent(ro|er|re)|(event)?location(name)?"
    "|(referencia(de)?)?localizacion|referencia(geografica)?|ubicacion|(fecha(local)?)lugar",
    "town": "municipio",
    "province": "departamento|provincia",
}
_SCALES = {"ml": "ML", "mw": "Mw", "ms": "Ms", "mb": "mb", "md": "Md", "mc": "Mc"}
_BEST_FIRST = ("", "Mw", "Ms", "ML", "mb", "Md", "Mc")
_MAGNITUDE = re.compile(
    r"(m[a-z_]*)? ?[=:]? ?([-+−]?[\d.,]+(?:e[-+]?\d+)?) ?\(?(m[\w()]*?)?\)?\*?",
    re.IGNORECASE | re.ASCII,
)
_NO_EARTHQUAKE = re.compile(
    "notexisting|deleted|duplicate|notlocatable|blast|explosi|voladura|boom|sonic|crash|thunder"
    "|meteor|slide|avalanche|collapse|icequake|roadcut|acousticnoise|atmospheric|hydroacoustic"
)
_LEADING_TIME = re.compile(r"^\d{4}-\d\d-\d\d [\d:]+ ")
_DATED = re.compile(r"\d{1,4}[-/. ]+(de )?\w+[-/. ]+(de )?\d+(?!.*[a-z]{6})|\d{4,}$")
_LARGEST_ROW_NUMBER = 99_999  # assumed: larger numbers are an agency's ids


def is_earthquake(event_type: str) -> bool:
    """Return whether an event is an earthquake, which it is unless its agency says otherwise."""
    return not _NO_EARTHQUAKE.search(plain(event_type))


def _is_heading(found: Collection[str]) -> bool:
    names = set(found)
    return (
        "magnitude" in names
        and ({"latitude", "longitude"} <= names or "position" in names)
        and bool(names & {"date", "clock"} or {"year", "month", "day"} <= names)
    )


def _is_data(table: Table, cells: list[str]) -> bool:
    """Return whether a row has a date or an epicentre, and so is data, however damaged."""
    when = table.cell(cells, "date") or table.cell(cells, "year") or table.cell(cells, "clock")
    if cells[0] == when and when[:1] == "#" and re.match(r"#\s*\d", when):  # commented out
        return False
    if _DATED.match(when):
        return True
    places = [table.cell(cells, name) for name in ("latitude", "longitude", "position")]
    numbers = sum(bool(re.match(r"\W*[NSEWO]? ?\d", place)) for place in places)
    return numbers >= (1 if places[2] else 2)


KIND = Kind(_COLUMNS, _is_heading, _is_data)


def from_table(reader: Reader, earlier: list[Listed]) -> list[Listed]:
    table, times = reader.table, OriginTimes(reader)
    columns = table.columns
    for column in columns.pop("type", []):
        is_scale = all(value[0] in "Mm" and " " not in value for value in table.values(column))
        columns.setdefault("magnitude_type" if is_scale else "event_type", []).append(column)
    for column in columns.pop("id", []):
        if _are_ids(table, column):
            columns.setdefault("id", []).append(column)
        elif any(" " in value for value in table.values(column)):
            columns.setdefault("name", []).append(column)
    scales = {column: _scale_in(column.heading) for column in columns["magnitude"]}
    scales = dict(sorted(scales.items(), key=_preference))
    size = _once_for_each(
        table, ("magnitude", "magnitude_type"), partial(magnitude_in, scales=scales)
    )
    depth = _once_for_each(table, ("depth",), _depth_in)
    return reader.each(lambda line: _listed(line, times, size, depth), earlier)


def _once_for_each(table: Table, names: Sequence[str], read: Reading[T]) -> Reading[T]:
    """Return a reading that is done once for the same cells, since a long list repeats them.

    Cells that leave a note are always read, so that it names every row.
    """
    places = [column.at for name in names for column in table.columns.get(name, ())]
    done: dict[tuple[str, ...], T] = {}

    def remembering(line: TableRow) -> T:
        cells = line.cells
        key = tuple([cells[at] if at < len(cells) else "" for at in places])
        if key in done:
            return done[key]
        notes = line.reader.left.count
        found = read(line)
        if line.reader.left.count == notes:
            done[key] = found
        return found

    return remembering


def _depth_in(line: TableRow) -> float | None:
    return None if line.is_words("depth") else line.length("depth", "km", *DEPTHS_KM)


def _preference(item: tuple[Column, str]) -> tuple[bool, int]:
    """Return a sort key for magnitude columns, the agency's choice first. IG-EPN marks it P."""
    column, scale = item
    return not re.search(r"prefer|[ _]p$", column.heading.lower()), _BEST_FIRST.index(scale)


def _are_ids(table: Table, column: Column) -> bool:
    """Return whether a column holds ids.

    Names are not ids, and nor are row numbers, which the next download gives to other earthquakes.
    """
    values = [value.lstrip("#") for value in table.values(column)]
    if all(value.isdecimal() and len(value) < 20 for value in values):
        numbers = sorted(map(int, values)) or [0]
        is_run = len(numbers) > 2 and numbers[-1] - numbers[0] < len(numbers)
        return numbers[-1] > _LARGEST_ROW_NUMBER and not is_run
    return plain(column.heading) not in ("evento", "event") or all(
        " " not in value and re.search(r"\d", value) for value in values
    )


def _scale_in(heading: str) -> str:
    scale = re.search(r"(?:^|magnitude?|mag)m?([lwsbdc])v?$", plain(lowered(heading)))
    is_bare = plain(heading) in ("magnitud", "magnitude", "mag")
    named = re.search(r"\bm([lwsbdc])", heading.lower().replace("_", " "))
    return _SCALES[f"m{found[1]}"] if not is_bare and (found := named or scale) else ""


def _listed(
    line: TableRow,
    times: OriginTimes,
    size: Reading[tuple[float | None, str]],
    depth: Reading[float | None],
) -> Listed | None:
    for said in (line.text("event_type"), line.text("status")):
        if said and not is_earthquake(said):
            line.leave(unused.NOT_EARTHQUAKES, said)
            line.reader.rejected.append(line.text("id"))
            return None
    latitude, longitude = line.place()
    for name, value in (("latitude", latitude), ("longitude", longitude)):
        if value is None:
            raise line.bad(name, tr("it cannot be blank"))
    magnitude, scale = size(line)
    origin = Origin(
        time=times.of(line),
        latitude=latitude,
        longitude=longitude,
        depth_km=depth(line),
        magnitude=magnitude,
        magnitude_type=scale,
        agency=line.text("agency"),
        name=_name(line),
    )
    return Listed(origin, line.text("id") or None)


def magnitude_in(line: TableRow, scales: dict[Column, str]) -> tuple[float | None, str]:
    """Return the row's best magnitude, and its type. Beside another, a zero stands for none."""
    found, stated = [], line.text("magnitude_type")
    for column, scale in scales.items():
        if (text := line.text(column)) and not line.is_words(column):
            parts = _MAGNITUDE.fullmatch(text)
            size = line.within(column, to_float(parts[2]) if parts else None, *MAGNITUDES)
            own = parts and (parts[1] or parts[3])
            in_heading = scale if len(scales) > 1 else stated or scale
            found.append((size, own if own and own.upper() != "M" else in_heading or stated))
    return min(found, key=lambda each: each[0] == 0, default=(None, ""))


def _name(line: TableRow) -> str:
    if line.column("name"):
        return _LEADING_TIME.sub("", line.text("name"))  # the CSN's shares a cell
    return ", ".join(filter(None, (line.text("town"), line.text("province")))).replace("_", " ")
