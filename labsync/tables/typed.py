"""An earthquake typed into a form, read as a table's row would be."""

from collections.abc import Callable, Mapping
from typing import Any

from fieldd.common.errors import UsageProblem, refusal
from fieldd.common.language import tr
from fieldd.record import Origin
from labsync.tables import earthquakes
from labsync.tables.headings import Column, Table
from labsync.tables.line import Hints, NeedsOption, Reader, TableRow
from labsync.tables.times import OriginTimes
from labsync.tables.unused import Unused
from labsync.tables.zones import parse_zone

_COLUMNS = ("date", "latitude", "longitude", "depth", "magnitude", "agency", "name")
_LONGEST = 200  # characters, chosen: more than any place name needs


class _Typed(TableRow):
    """A form's values as a row. Its errors are shown beside their fields, and so name none."""

    def bad(self, name: str | Column, fix: str, kind: type[ValueError] = ValueError) -> ValueError:
        for_tables = (
            tr("add its time of day, in UTC"),
            tr("write a date such as 1999-01-25"),
            tr("write a time such as 18:19:05"),
        )
        if kind is NeedsOption or fix in for_tables:
            fix = tr("write the date and the time, as 2017-09-19 13:14:40")
        return kind(f"{fix[0].upper()}{fix[1:]}.")

    def angle(self, axis: str) -> float:
        if (degrees := self._degrees(axis)) is None:
            raise self.bad(axis, tr("it cannot be blank"))
        return degrees

    def words(self, name: str) -> str:
        if len(text := self.text(name)) > _LONGEST:
            raise self.bad(name, tr("use {most} characters at most", most=_LONGEST))
        return text

    def magnitude(self) -> tuple[float | None, str]:
        """Read the magnitude.

        In a table "not calculable" stands for none, but here it is refused.
        """
        if self.is_words("magnitude"):
            self.within("magnitude", None, *earthquakes.MAGNITUDES)
        return earthquakes.magnitude_in(self, {self.reader.table.columns["magnitude"][0]: ""})


def read_origin(given: Mapping[str, str]) -> Origin:
    """Read an origin from a form, whose "time" is in its "zone".

    Raises a UsageProblem that names every wrong field.
    """
    wrong, hints = {}, Hints()
    try:
        hints = Hints(zone=parse_zone(given.get("zone", "")))
    except UsageProblem:
        wrong["zone"] = tr("Say whether that time is UTC or local.")
    cells = [" ".join(given.get(name, "").split()) for name in ("time", *_COLUMNS[1:])]
    columns = {name: [Column(at, name)] for at, name in enumerate(_COLUMNS)}
    table = Table(earthquakes.KIND, "", list(_COLUMNS), columns, [(1, cells)])
    line = _Typed(Reader(table, hints, Unused()), 1, cells)
    readers: dict[str, Callable[[], Any]] = {
        "time": lambda: OriginTimes(line.reader).of(line),
        "latitude": lambda: line.angle("latitude"),
        "longitude": lambda: line.angle("longitude"),
        "depth": lambda: line.length("depth", "km", *earthquakes.DEPTHS_KM),
        "magnitude": line.magnitude,
        "agency": lambda: line.words("agency"),
        "name": lambda: line.words("name"),
    }
    values = {}
    for name, read in readers.items():
        try:
            values[name] = read()
        except ValueError as error:
            wrong[name] = str(error)
    if wrong:
        raise refusal(**wrong)
    values["magnitude"], scale = values["magnitude"]
    return Origin(depth_km=values.pop("depth"), magnitude_type=scale, **values)
