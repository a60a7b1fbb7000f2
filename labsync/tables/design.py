"""Design spectra: a column of periods, and one of accelerations or one for each zone."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.record import GAL_PER_G
from labsync.model.design import DesignSpectrum, subject_of
from labsync.notation.codes import catalog_code
from labsync.notation.numbers import to_float
from labsync.notation.units import gal_per
from labsync.processing.spectra import DAMPINGS
from labsync.tables import unused
from labsync.tables.design_columns import horizontals
from labsync.tables.headings import Column, Table
from labsync.tables.line import Reader, TableRow

_USUAL_DAMPING = 0.05  # that of most building codes
_LONGEST_S = 100  # chosen: far beyond the periods of any design spectrum
_PEAK_GAL = (5, 10 * GAL_PER_G)  # beyond these, g has been taken for gal or gal for g

_NUMBER = re.compile(r"([-+−]?[\d.,](?:[\d.,]|[ '](?=\d{3}\b))*(?:[eE][-+]?\d+)?) ?(.*)")
_PERCENT = r"(\d+(?:[.,]\d+)?) ?%(?! ?(?:g|en|in|de g|of g)\b| ?(?:de |of )?(?:[Pp]rob|[Ee]xce))"
_DAMPING = r"(?:damping|damped|amortiguamiento|[ζξ])"
_NAMED = re.compile(r"(?i)(?:p?sa[ _]+)?(?:(zon[ae])|station|estaci[oó]n)[ _:]*([^(\[,;]+)")


class _Point(NamedTuple):
    spectrum: DesignSpectrum  # with no periods yet
    period: float
    gal: float


def from_table(reader: Reader, earlier: Sequence[DesignSpectrum]) -> list[DesignSpectrum]:
    if not (curves := [_Curve.of(reader, column) for column in horizontals(reader)]):
        return []
    _unmerge(reader.table)
    rows: dict[DesignSpectrum, dict[float, int]] = {}  # where each period first comes
    seen: dict[DesignSpectrum, dict[float, float]] = {}

    def read(line: TableRow) -> tuple[_Point, ...]:
        points = tuple(curve.point(line) for curve in curves if line.text(curve.column))
        for spectrum, period, gal in points or [curves[0].point(line)]:  # which then refuses it
            if seen.setdefault(spectrum, {}).setdefault(period, gal) != gal:
                raise line.bad("period", tr("it comes twice, with different accelerations"))
            rows.setdefault(spectrum, {}).setdefault(period, line.number)
        return points

    reader.each(read, [])
    _refuse_disorder(reader, rows.values())
    found = [_whole(spectrum, points) for spectrum, points in seen.items()]
    subjects = [subject_of(spectrum) for spectrum in (*earlier, *found)]
    if not found or len(set(subjects)) < len(subjects):
        raise Problem(tr("Give each station or zone one spectrum, with one name and one damping."))
    return found


def _unmerge(table: Table) -> None:
    """Fill a row that names no zone or station from the group above, as under merged cells."""
    shared = ("zone", "station", "name", "damping", "unit")
    places = [table.columns[name][0].at for name in shared if name in table.columns]
    leading: list[str] = []
    for _, cells in table.rows:
        cells += [""] * (len(table.headings) - len(cells))
        if table.cell(cells, "zone") or table.cell(cells, "station"):
            leading = cells
        elif leading:
            for at in places:
                cells[at] = cells[at] or leading[at]


def _refuse_disorder(reader: Reader, spectra: Iterable[dict[float, int]]) -> None:
    """Refuse periods that do not rise or fall throughout.

    Sorting them would hide a mistake, such as 15 for 1.5.
    """
    out_of_order: dict[int, tuple[float, int]] = {}
    for rows in spectra:
        steps = list(pairwise(rows))
        rises = 2 * sum(a < b for a, b in steps) >= len(steps)
        out_of_order |= {rows[b]: (a, rows[a]) for a, b in steps if (a < b) != rises}

    def check(line: TableRow) -> None:
        if line.number in out_of_order:
            period, row = out_of_order[line.number]
            remedy = tr(
                "it is out of order after {period:g} s in row {row}; correct one of the two",
                period=period,
                row=row,
            )
            raise line.bad("period", remedy)

    reader.each(check, [])


def _whole(spectrum: DesignSpectrum, points: dict[float, float]) -> DesignSpectrum:
    name = spectrum.station or spectrum.zone
    if len(points) < 2:
        raise Problem(tr("The spectrum of {name} needs two periods or more.", name=name))
    if not _PEAK_GAL[0] <= (peak := max(points.values())) <= _PEAK_GAL[1]:
        raise Problem(
            tr(
                "The spectrum of {name} would peak at {gal:.4g} gal, or {g:.4g} g. Check its unit.",
                name=name,
                gal=peak,
                g=peak / GAL_PER_G,
            )
        )
    periods = tuple(sorted(points))
    return replace(spectrum, periods=periods, gal=tuple(points[period] for period in periods))


@dataclass(frozen=True)
class _Curve:
    """A column of accelerations, and what its heading, the notes and the user say of it."""

    column: Column
    units: list[float]  # in gal
    dampings: list[float]
    subjects: list[tuple[str, str]]  # station and zone
    decimal_marks: set[str]
    seconds: float  # in the periods' unit

    @classmethod
    def of(cls, reader: Reader, column: Column) -> "_Curve":
        table, hints = reader.table, reader.hints
        period = table.columns["period"][0]
        first = table.rows[0][0] if table.rows else 0
        notes = [" ".join(filter(None, cells)) for _, cells in table.notes]
        above = [cells for number, cells in table.notes if number < first]
        under, under_period = (
            [text for cells in above for text in cells[each.at :][:1] if " " not in text]
            for each in (column, period)
        )
        units = [hints.units or "", *_units_in(column.heading), *under]
        units += re.findall(r"(?im)\b(?:units?|unidad(?:es)?)\b[ :=]*(.+)", "\n".join(notes))
        dampings = [hints.damping or "", *(f"{n}%" for n in re.findall(_PERCENT, column.heading))]
        dampings += filter(None, map(_damping_in, notes))
        subjects = [(hints.for_station or "", hints.for_zone or "")]
        subjects = [*filter(any, subjects), *_subject_in(column.heading)]
        texts = (text for each in (period, column) for text in table.values(each))
        plain = (text for text in texts if not re.match(r"[1-9]\d?\d?[.,]\d{3}(?![\d.,])", text))
        is_ms = any(re.search(r"(?<![a-z/])ms\b", t) for t in (period.heading, *under_period))
        curve = cls(
            column,
            units=list(filter(None, map(gal_per, units))),
            dampings=[_damping(text) for text in dampings if text],
            subjects=subjects or _subject_in(table.sheet) * (not _is_told(table)),
            decimal_marks={m for text in plain for m in re.findall(r"([.,])\d+(?![\d.,])", text)},
            seconds=1e-3 if is_ms else 1,
        )
        if not (curve.dampings or "damping" in table.columns):
            reader.left.add(unused.USUAL_DAMPING, column.heading, table.sheet)
        return curve

    def point(self, line: TableRow) -> _Point:
        """Read a row's point.

        A fault of the whole table is a UsageProblem, so that it is said only once.
        """
        period, unit = _parted(line.text("period"))
        seconds = {"": self.seconds, "s": 1, "seg": 1, "sec": 1, "ms": 1e-3}.get(unit.lower())
        size = to_float(period)
        in_s = None if size is None or seconds is None else round(size * seconds, 9)
        return _Point(
            self._spectrum(line), line.within("period", in_s, 0, _LONGEST_S), self._gal(line)
        )

    def _spectrum(self, line: TableRow) -> DesignSpectrum:
        own = [(station, "") for station in [line.text("station")] if station]
        own = own or [("", zone) for zone in [line.text("zone")] if zone]
        try:
            told = [_for(*subject) for subject in (*own, *self.subjects)]
            dampings = self.dampings + [_damping(t) for t in [line.text("damping")] if t]
        except Problem as error:
            raise ValueError(error) from None
        if not told:
            raise UsageProblem(tr("Say whose spectrum it is: give --for-station or --for-zone."))
        if len(set(map(subject_of, told))) > 1:
            names = ", ".join(each.station or each.zone for each in told)
            raise UsageProblem(
                tr("The spectrum is given for several: {names}. Name one.", names=names)
            )
        if len(set(dampings)) > 1:
            stated = ", ".join(f"{100 * each:g} %" for each in dampings)
            raise UsageProblem(tr("The damping is given as {stated}. Keep one.", stated=stated))
        if not dampings and "damping" in line.reader.table.columns:
            raise line.bad("damping", tr("give it in every row"))
        name = line.reader.hints.name or line.text("name")
        return replace(told[0], name=name[:80], damping=next(iter(dampings), _USUAL_DAMPING))

    def _gal(self, line: TableRow) -> float:
        number, own = _parted(line.text(self.column))
        stated = [gal_per(text) for text in (own, line.text("unit")) if text]
        if None in stated or not number:
            raise line.bad(self.column, tr("write an acceleration above zero, in g, gal or m/s2"))
        if not (units := {round(unit, 9) for unit in (*self.units, *stated) if unit}):
            raise UsageProblem(
                tr("The accelerations have no unit. Head them Sa (g), or give --units.")
            )
        if len(units) > 1:
            raise UsageProblem(tr("The accelerations are given two different units. Keep one."))
        [unit] = units
        grouped = re.fullmatch(r"[1-9]\d?\d?([., '])\d{3}([.,]\d+)?", number)
        if grouped and unit <= 1 and (grouped[2] or grouped[1] not in self.decimal_marks):
            if not (grouped[2] or self.decimal_marks or grouped[1] in " '"):
                raise line.bad(self.column, tr("write it with no thousands mark"))
            number = number.replace(grouped[1], "", 1)
        if (size := to_float(number)) is None or size <= 0:
            raise line.bad(self.column, tr("write an acceleration above zero, in g, gal or m/s2"))
        return round(size * unit, 6)


def _parted(text: str) -> tuple[str, str]:
    """Return the number, and whatever follows it."""
    found = _NUMBER.fullmatch(text)
    return (found[1], found[2]) if found else ("", text)


def _for(station: str, zone: str) -> DesignSpectrum:
    zone = re.sub(r"(?i)^zon[ae]\b\W*(?=\w)", "", zone.strip())
    code = station and catalog_code(station)
    return DesignSpectrum(station=code, zone=zone, damping=0, periods=(), gal=())


def _is_told(table: Table) -> bool:
    return bool(table.columns.keys() & {"station", "zone"})


def _subject_in(heading: str) -> list[tuple[str, str]]:
    if not (named := _NAMED.match(heading)):
        return []
    return [("", named[2].strip()) if named[1] else (named[2].strip(), "")]


def _units_in(heading: str) -> list[str]:
    """Return the parts of a heading that could be its unit, as in "Sa (g)" or "Sa en m/s2"."""
    heading = re.sub(r"% ?(de|of) g", "%g", re.sub(_PERCENT, " ", heading).replace("_", " "))
    heading = re.sub(r"(?i)(fracci[oó]n de|fraction of) ", "", heading)
    parts = [*re.findall(r"[(\[]([^()\[\]]*)", heading), *re.findall(r" (?:en|in) (.+)", heading)]
    parts = [piece for part in [*parts, heading] for piece in re.split("[,;]", part)]
    if not _NAMED.match(heading):
        parts += re.findall(r"^[^\W\d]+(?: [^\W\d]{4,})*[ /]+(.+)", heading)
    return [part for part in parts if not _NAMED.match(part)]


def _damping_in(note: str) -> str | None:
    number = r"(\d+(?:[.,]\d+)?(?: ?%)?)"
    after = re.search(rf"(?i){_DAMPING}(?: ratio| cr[ií]tico)?(?: del?| of)?[ :=]*{number}", note)
    before = re.search(rf"(?i)(\d+(?:[.,]\d+)? ?%)[ -]*(?:de |of )?(?:critical )?{_DAMPING}", note)
    return found[1] if (found := before or after) else None


def _damping(text: str) -> float:
    """Read 5, 5 % or 0.05 as a fraction. Records have spectra only at the standard dampings."""
    size = to_float(text.replace("%", "").strip())
    if (
        size is not None
        and (fraction := size / (100 if size >= 1 or "%" in text else 1)) in DAMPINGS
    ):
        return fraction
    raise UsageProblem(
        tr(
            "A damping of {text} cannot be compared. Records have spectra at {known} %.",
            text=text,
            known=", ".join(f"{100 * each:g}" for each in DAMPINGS),
        )
    )
