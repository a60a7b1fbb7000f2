"""Ground-motion models: a median and a scatter for each magnitude and distance."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

from fieldd.common.errors import Problem, UsageProblem
from fieldd.common.language import tr
from fieldd.record import GAL_PER_G
from labsync.model.ground_motion import (
    ORDINATES,
    RESERVED_NAMES,
    ROCK_M_S,
    Distance,
    Horizontal,
    ModelPoint,
    Ordinate,
    Regime,
    TabulatedModel,
)
from labsync.notation.labels import plain
from labsync.notation.numbers import to_float
from labsync.notation.units import gal_per
from labsync.tables import unused
from labsync.tables.headings import Column, Kind, Table
from labsync.tables.line import Reader, TableRow

T = TypeVar("T")

_COLUMNS = {
    "magnitude": "m|mw|mag|magnitude?(mw|demomento)?|momentmagnitude",
    "distance": "(r(epi|hypo?|hipo?|rup|jb)?|dist|.*distanc.*)(km)?",
    "depth": "h|z|depth|prof(undidad)?",
    "vs30": "vs30(ms)?",
    "period": "t|period[oe]?|imt|measure|medida",
    "median": "(pga|pgv|amax|vmax|p?sa(?![a-z]{4})|median).*",
    "unit": "units?|unidad(es)?",
    "name": "modelo?|name|nombre",
    "regime": "regimen?|type|tipo(desismo)?",
    "horizontal": "componente?|horizontal",
}
_SIGMA = re.compile(r"sigma|std|desv|deviation|σ", re.IGNORECASE)
_REGIMES: Mapping[Regime, str] = {
    "slab": "slab|intraplaca|intraplate|intermedi",
    "interface": "interfa|interpla",
    "crustal": "crust|cortical|corteza",
}
_HORIZONTALS: Mapping[Horizontal, str] = {
    "geometric": "geom|rotd50",
    "quadratic": "[cq]uadrat",
    "larger": "large|great|mayor|max",
}
_DISTANCES: Mapping[Distance, str] = {
    "epicentral": "epi|jb|joyner",
    "hypocentral": "h[yi]p|rup|foc",
}
_UNNAMED = "regional"
_MOST_GAL = 10 * GAL_PER_G  # beyond this, gal has been taken for g


def _is_data(table: Table, cells: list[str]) -> bool:
    texts = (table.cell(cells, name) for name in ("magnitude", "distance", "median"))
    return not cells[0].startswith("#") and any(re.match(r"[-'.,]?\d", text) for text in texts)


KIND = Kind(_COLUMNS, lambda found: {"magnitude", "distance", "median"} <= set(found), _is_data)


class _Heading(NamedTuple):
    """What all the rows of one model share."""

    name: str
    regime: Regime | None
    horizontal: Horizontal


def from_table(reader: Reader, earlier: Sequence[TabulatedModel]) -> list[TabulatedModel]:
    table, distance = reader.table, _distance(reader)
    medians = [each for each in table.columns["median"] if not _SIGMA.search(each.heading)]
    sigmas = {median: _sigma_for(reader, median) for median in medians}
    found: dict[_Heading, dict[tuple[object, ...], ModelPoint]] = {}

    def read(line: TableRow) -> tuple[_Heading, tuple[ModelPoint, ...]]:
        heading = _heading(line, list(found))
        filled = [median for median in medians if line.text(median)] or medians[:1]
        points = tuple(_point(line, median, sigmas[median]) for median in filled)
        for p in points:
            case = p.quantity, p.period_s, p.vs30, p.depth_km, p.magnitude, p.km
            if found.setdefault(heading, {}).setdefault(case, p) != p:
                raise line.bad("distance", tr("this case comes twice, with different values"))
        return heading, points

    reader.each(read, [])
    models = [
        TabulatedModel(**heading._asdict(), distance=distance, points=tuple(points.values()))
        for heading, points in found.items()
    ]
    names = [plain(model.name) for model in (*earlier, *models)]
    if len(set(names)) < len(names):
        raise Problem(tr("Give each model its own name, with one type and one component."))
    if not models:
        raise Problem(tr("The table has headings, but no rows."))
    for model in models:
        _check_distances(model)
        if "vs30" not in table.columns:
            reader.left.add(unused.TAKEN_AS_ROCK, model.name)
    return models


def _check_distances(model: TabulatedModel) -> None:
    distances: dict[tuple[object, ...], list[ModelPoint]] = {}
    for p in model.points:
        curve = p.quantity, p.period_s, p.vs30, p.depth_km, p.magnitude
        distances.setdefault(curve, []).append(p)
    for point in (curve[0] for curve in distances.values() if len(curve) < 2):
        raise Problem(
            tr(
                "{name} gives {measure} at magnitude {magnitude:g} for only one distance. Give two "
                "or more.",
                name=model.name,
                measure=point.quantity.upper(),
                magnitude=point.magnitude,
            )
        )


def _distance(reader: Reader) -> Distance:
    heading = reader.table.columns["distance"][0].heading
    if not (said := _matching(heading, _DISTANCES)):
        reader.left.add(unused.TAKEN_AS_HYPOCENTRAL, heading, reader.table.sheet)
    return said or "hypocentral"


def _matching(text: str, patterns: Mapping[T, str]) -> T | None:
    return next((key for key, pattern in patterns.items() if re.search(pattern, plain(text))), None)


def _one_of(line: TableRow, name: str, patterns: Mapping[T, str]) -> T | None:
    if (text := line.text(name)) and not _matching(text, patterns):
        raise line.bad(name, tr("write one of {choices}", choices=", ".join(map(str, patterns))))
    return _matching(text, patterns)


def _heading(line: TableRow, earlier: Sequence[_Heading]) -> _Heading:
    """Read whose row it is. A blank takes what that model's rows said, as under merged cells."""
    name = " ".join(line.text("name").split())
    own = [each for each in earlier if not name or plain(each.name) == plain(name)]
    first = (
        own[-1] if own else _Heading(name or line.reader.hints.name or _UNNAMED, None, "geometric")
    )
    if plain(first.name) in ("", *RESERVED_NAMES):
        raise line.bad("name", tr("give the model another name"))
    return _Heading(
        first.name,
        _one_of(line, "regime", _REGIMES) or first.regime,
        _one_of(line, "horizontal", _HORIZONTALS) or first.horizontal,
    )


def _sigma_for(reader: Reader, median: Column) -> Column:
    """Find the scatter that names the same ordinate, or else the next one that names none."""
    table = reader.table
    sigmas = [Column(at, text) for at, text in enumerate(table.headings) if _SIGMA.search(text)]
    own = [each for each in sigmas if _ordinate(each.heading) == _ordinate(median.heading)]
    shared = [each for each in sigmas if not _ordinate(each.heading)]
    if not (fitting := own or [each for each in shared if each.at > median.at] or shared):
        raise Problem(
            tr(
                "{heading} has no scatter. Add a column headed sigma (ln) or sigma (log10).",
                heading=median.heading,
            )
        )
    if not re.search("ln|log10|natural", plain(fitting[0].heading)):
        reader.left.add(unused.TAKEN_AS_NATURAL, fitting[0].heading, table.sheet)
    return fitting[0]


def _ordinate(text: str) -> Ordinate | None:
    """Read PGA, PGV, SA(0.3), "PSA 1 s" or ShakeMap's psa03, from a heading or a cell."""
    text = text.lower().replace("amax", "pga").replace("vmax", "pgv")
    if known := re.search(rf"({'|'.join(ORDINATES)})(?![.,]?\d| ?s\b)", text):
        return ORDINATES[known[1]]
    period = re.search(r"sa[ _(\[]*(?:t ?=? ?)?(\d*[.,]?\d+)", text)
    return Ordinate("", "psa", to_float(period[1]) or 0) if period else None


def _point(line: TableRow, median: Column, sigma: Column) -> ModelPoint:
    ordinate = _ordinate(median.heading) or _ordinate_of_row(line)
    is_decimal = "log10" in plain(sigma.heading)
    scatter = line.within(sigma, to_float(line.text(sigma)), 0.01, 2)
    if (km := line.length("distance", "km", 0, 2000)) is None:
        km = line.within("distance", None, 0, 2000)
    return ModelPoint(
        quantity=ordinate.quantity,
        period_s=ordinate.period_s,
        vs30=line.length("vs30", "m", 10, 5000) or ROCK_M_S,
        depth_km=line.length("depth", "km", 0, 700),
        magnitude=line.within("magnitude", to_float(line.text("magnitude")), 0, 10),
        km=km,
        median=_median(line, median, ordinate),
        sigma=scatter * math.log(10) if is_decimal else scatter,
    )


def _ordinate_of_row(line: TableRow) -> Ordinate:
    """Read the column of periods. As in published tables, 0 stands for PGA and −1 for PGV."""
    text = line.text("period")
    if (period_s := to_float(text.removesuffix("s").strip())) is not None and 0 < period_s <= 100:
        return Ordinate("", "psa", period_s)
    if found := _ordinate("pga" if period_s == 0 else "pgv" if period_s == -1 else text):
        return found
    raise line.bad("period", tr("write PGA, PGV or a period in seconds"))


def _median(line: TableRow, column: Column, ordinate: Ordinate) -> float:
    if (size := to_float(line.text(column))) is None or not 0 < size < math.inf:
        raise line.bad(column, tr("write a median above zero, and not its logarithm"))
    said = [line.text("unit"), *re.split(r"[()\[\]_ ]+", column.heading)]
    if ordinate.quantity == "pgv":
        return size * next((100 for text in said if text.lower() == "m/s"), 1)
    if not (unit := next(filter(None, map(gal_per, [*said, line.reader.hints.units or ""])), None)):
        raise UsageProblem(tr("The accelerations have no unit. Head them Sa (g), or give --units."))
    if size * unit > _MOST_GAL:
        raise line.bad(column, tr("it is over 10 g; check the unit"))
    return size * unit
