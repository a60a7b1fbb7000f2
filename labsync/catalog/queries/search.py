"""Searching, sorting and paging the catalog's records."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgspec
from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import column, exists, to_json, value
from fieldd.common.errors import UsageProblem, refusal
from fieldd.common.language import tr
from fieldd.common.text import ascii_form
from fieldd.common.validation import explain
from fieldd.finding import Use
from fieldd.record import RecordType
from labsync.catalog import NotFound, owners, records
from labsync.catalog.access import hides_anything, records_by
from labsync.catalog.queries.listed_records import record_row
from labsync.catalog.queries.text_search import Geography, Matcher, check_date
from labsync.catalog.rows import (
    ListedRecord,
    Status,
)
from labsync.catalog.stations.station_table import renames
from labsync.catalog.stations.station_table import station_codes as station_codes
from labsync.model.reliability import Verdict
from labsync.model.soils import SoilKind
from labsync.notation.numbers import to_float
from labsync.notation.search_terms import Term, terms_in
from labsync.notation.units import gal_per
from labsync.processing.measures import SCALARS

SORTS = {
    "time": "time",
    "station": "station",
    "pga": "pga",
    "ground_pga": "ground_pga",
    "magnitude": "magnitude",
    "distance": "epicentral_km",
    "received": "received",
    "quality": "quality",
    "file": "name",
}
_EARTHQUAKES_ONLY = ("depth", "records")  # the other orders that earthquake_search.py knows

Whole = Annotated[int, msgspec.Meta(ge=0, le=10**9)]


class Query(Struct, frozen=True, forbid_unknown_fields=True):
    date: str | None = None  # YYYYMMDDhhmm or any start of it, or a date as people write it
    station: str | None = None
    earthquake: str | None = None
    text: str | None = None
    min_magnitude: float | None = None
    max_magnitude: float | None = None
    min_distance: float | None = None
    max_distance: float | None = None
    min_pga: float | None = None
    max_pga: float | None = None
    min_ground_pga: float | None = None
    max_ground_pga: float | None = None
    min_vs30: float | None = None
    max_vs30: float | None = None
    measure_bounds: dict[str, float] = {}  # such as {"min_arias_cm_s": 10}
    site_class: str | None = None
    soil: SoilKind | None = None
    quality: Verdict | None = None
    attribute: RecordType | None = None
    status: Status | None = None
    link: Literal["linked", "doubtful", "none"] | None = None
    reliable: str | None = None  # uses, such as "peaks,spectra"
    review: Literal["accepted", "rejected", "none", "needed"] | None = None
    sort: str = "-time"
    limit: Whole | None = None
    offset: Whole = 0
    geography: Geography | None = None  # without it, no place or local date is found
    network: str | None = None
    owner: str | None = None  # any of its names, or some of its words


# The bounds that `Query` has no field of its own for, and then all that a search takes.
MEASURE_BOUNDS = [
    bound
    for name in SCALARS
    for bound in (f"min_{name}", f"max_{name}")
    if bound not in Query.__struct_fields__
]
PARAMETERS = [
    name for name in Query.__struct_fields__ if name not in ("measure_bounds", "geography")
] + MEASURE_BOUNDS


class Condition(NamedTuple):
    name: str  # of the parameter
    value: str
    sql: str


class Unmatched(Struct, frozen=True):
    """Why a search finds nothing."""

    is_catalog_empty: bool = False
    asked: list[tuple[str, str]] = []  # the filters that find nothing even alone, or else all
    is_combination: bool = False
    is_withheld: bool = False  # the catalog may only look empty
    first: str | None = None  # the earliest time in the catalog
    last: str | None = None


class Page(Struct, frozen=True, omit_defaults=True):
    total: int
    records: list[ListedRecord]
    unmatched: Unmatched | None = None


def parse_query(given: dict[str, Any]) -> Query:
    """Return the search that options or a URL's parameters ask for. Blank ones are left out."""
    values = {
        name: _bound(name, typed)
        if name[:4] in ("min_", "max_") and isinstance(typed, str)
        else typed
        for name, typed in given.items()
        if typed not in (None, "")
    }
    bounds = {name: _number(values.pop(name)) for name in MEASURE_BOUNDS if name in values}
    try:
        query = msgspec.convert(values, Query, strict=False)
    except msgspec.ValidationError as error:
        known = ", ".join(PARAMETERS)
        raise UsageProblem(f"{explain(error)}. {tr('A search takes')}: {known}.") from None
    if query.sort.removeprefix("-") not in _EARTHQUAKES_ONLY:
        order_by(query.sort, SORTS)
    if query.date:
        check_date(query.date)
    if not set(_uses(query)) <= set(get_args(Use)):
        text = tr("reliable takes one or more of: {uses}.", uses=", ".join(get_args(Use)))
        raise refusal(reliable=text)
    query = msgspec.structs.replace(query, measure_bounds=bounds)
    # Scripts may rely on an empty range of PGA, magnitude or distance finding nothing.
    for quantity in ("ground_pga", "vs30", *(name for name in SCALARS if name != "pga")):
        _check_range(_values(query), quantity)
    return query


def order_by(sort: str, known: dict[str, str]) -> str:
    if (by := known.get(sort.removeprefix("-"))) is None:
        raise UsageProblem(f"sort: {', '.join(known)}; {tr('- before one reverses it')}.")
    return f"{by} DESC" if sort.startswith("-") else f"{by} NULLS LAST"


def _uses(query: Query) -> list[str]:
    return (query.reliable or "").lower().replace(",", " ").split()


def _values(query: Query) -> dict[str, Any]:
    return msgspec.structs.asdict(query) | query.measure_bounds


def _check_range(values: dict[str, Any], quantity: str) -> None:
    bounds = {name: values.get(name) for name in (f"min_{quantity}", f"max_{quantity}")}
    for name, bound in bounds.items():
        if bound is not None and not 0 <= bound < math.inf:
            raise refusal(**{name: tr("{name} must be a number, zero or more.", name=name)})
    (least, low), (most, high) = bounds.items()
    if low is not None and high is not None and low > high:
        text = tr("{least} is above {most}, so nothing can match.", least=least, most=most)
        raise refusal(**{least: text})


def _number(typed: str | float) -> float:
    """Return NaN, which the check of ranges refuses, for text that is not a number."""
    return math.nan if (number := to_float(str(typed))) is None else number


def _bound(name: str, typed: str) -> str | float:
    """Return a typed bound for conversion. A PGA is in gal, unless it gives its unit: 0.05 g."""
    text = typed.strip().replace(",", ".")
    sized = name.endswith("_pga") and re.fullmatch(r"(\d*\.?\d+) *([a-z%]\S*)", text.lower())
    return float(sized[1]) * unit if sized and (unit := gal_per(sized[2])) else text


_RANGES = {"distance": "epicentral_km"} | {
    name: name for name in ("magnitude", "ground_pga", "vs30", *SCALARS)
}
TESTS = {
    **{f"min_{name}": f"{tested} >=" for name, tested in _RANGES.items()},
    **{f"max_{name}": f"{tested} <=" for name, tested in _RANGES.items()},
    "site_class": "site_class =",
    "quality": "quality =",
    "attribute": "attribute =",
    "status": "status =",
}
PAGE = "LIMIT coalesce(:limit, -1) OFFSET :offset"
_ASSOCIATIONS = {
    "linked": "earthquake NOT NULL",
    "doubtful": "candidate NOT NULL",
    "none": "earthquake IS NULL",
}
# Each reads a small index of its own, so that the search's own index need not hold the columns.
# The + keeps SQLite in that index, instead of reading each wide row that the list names.
_REVIEWS = {
    "accepted": "+rowid IN (SELECT rowid FROM records WHERE review = 'accepted')",
    "rejected": "+rowid IN (SELECT rowid FROM records WHERE review = 'rejected')",
    "none": "+rowid NOT IN (SELECT rowid FROM records WHERE review NOT NULL)",
    "needed": "+rowid IN (SELECT rowid FROM records WHERE needs_review AND status = 'processed')",
}
# A judged test has the quality that lists show, and is found only if its type is asked for too.
_QUALITY = """iif(attribute IN ('test', 'calibration'), coalesce((
    SELECT iif(:attribute IS NULL, '', iif(verdict = 'passed', 'good', 'doubtful'))
    FROM tests WHERE record = id
), quality), quality)"""


def _conditions(db: Database, query: Query) -> tuple[list[Condition], dict[str, Any]]:
    values = _values(query)
    matcher = Matcher(db, query.geography, values)
    tests = {name: f"{sql} :{name}" for name, sql in TESTS.items() if values.get(name) is not None}
    if query.date:
        tests["date"] = matcher.records_dated(query.date)
    if query.station:
        values["station"] = station_named(db, query.station)
        tests["station"] = "station = :station"
    if query.earthquake:
        tests["earthquake"] = "earthquake >= :earthquake AND earthquake < :earthquake || '~'"
    if query.soil:
        tests["soil"] = matcher.records_on(query.soil)
    for field, named in (("network", owners.networks_named), ("owner", owners.owners_named)):
        if typed := values[field]:
            values[f"{field}s"] = to_json(named(db, typed))
            among = f"{field} IN (SELECT value FROM json_each(:{field}s))"
            tests[field] = f"+rowid IN (SELECT rowid FROM records WHERE {among})"
    if query.quality:
        tests["quality"] = f"{_QUALITY} = :quality"
    if query.link:
        tests["link"] = _ASSOCIATIONS[query.link]
    if query.review:
        tests["review"] = _REVIEWS[query.review]
    if uses := _uses(query):
        values |= {f"use_{at}": f'"{use}"' for at, use in enumerate(uses)}
        is_named = " OR ".join(f"instr(unreliable_json, :use_{at})" for at in range(len(uses)))
        # The subquery reads only the small index of the records that have an unreliable use.
        tests["reliable"] = f"""quality != 'rejected' AND rowid NOT IN
            (SELECT rowid FROM records WHERE unreliable_json != '[]' AND ({is_named}))"""
    return conditions_of(tests, values, query.text, matcher.records_with), values


def conditions_of(
    tests: dict[str, str], values: dict[str, Any], text: str | None, finding: Callable[[Term], str]
) -> list[Condition]:
    """Return a condition for each filter, and one for each term of the text."""
    shown = {name: f"{v:g}" if isinstance(v := values[name], float) else v for name in tests}
    return [
        *(Condition(name, shown[name], sql) for name, sql in tests.items()),
        *(Condition("text", term.text, finding(term)) for term in terms_in(text or "")),
    ]


def where(conditions: list[Condition]) -> str:
    return " AND ".join(each.sql for each in conditions) or "1"


def unmatched(
    db: Database, source: str, conditions: list[Condition], values: dict[str, Any]
) -> Unmatched:
    """Find which conditions leave a search with no result."""
    table = "earthquakes" if source.startswith("earthquakes") else "records"
    if not exists(db, f"SELECT 1 FROM {table}"):
        return Unmatched(is_catalog_empty=True, is_withheld=hides_anything(db))
    alone = [
        each
        for each in conditions
        if len(conditions) == 1
        or not exists(db, f"SELECT 1 FROM {source} WHERE {each.sql}", values)
    ]
    first, last = (value(db, str, f"SELECT {end}(time) FROM {table}") for end in ("min", "max"))
    asked = [(each.name, each.value) for each in alone or conditions]
    return Unmatched(asked=asked, is_combination=not alone, first=first, last=last)


def _source(db: Database, query: Query) -> str:
    """Return the table to search, with the index that holds all that the query tests.

    To test a column that its index lacks, SQLite would read every wide row, at ten times the cost.
    """
    if query.station or query.earthquake:
        return "records"
    if query.measure_bounds:
        return records_by(db, "records_by_measures")
    tested = query.quality, query.attribute, query.site_class, query.min_vs30, query.max_vs30
    is_tested = any(test is not None for test in (*tested, query.reliable, query.soil, query.text))
    return records_by(db, "records_by_time") if is_tested else "records"


def station_named(db: Database, text: str) -> str:
    """Return the code of a station typed in any case, without accents, or by a former code."""
    typed, codes = text.strip().upper(), station_codes(db)
    typed = renames(db).get(typed, typed)
    return (
        typed
        if typed in codes
        else next((c for c in codes if ascii_form(c) == ascii_form(typed)), typed)
    )


class _Search:
    def __init__(self, db: Database, query: Query) -> None:
        self.db, self.query = db, query
        self.conditions, self.values = _conditions(db, query)
        self.matching = f"FROM {_source(db, query)} WHERE {where(self.conditions)}"

    def count(self) -> int:
        return value(self.db, int, f"SELECT count(*) {self.matching}", self.values) or 0

    def ids(self) -> list[str]:
        sql = f"SELECT id {self.matching} ORDER BY {order_by(self.query.sort, SORTS)}, id {PAGE}"
        return column(self.db, str, sql, self.values)

    def listed(self) -> list[ListedRecord]:
        return list(filter(None, (record_row(self.db, record) for record in self.ids())))


def count_records(db: Database, query: Query) -> int:
    return _Search(db, query).count()


def record_ids(db: Database, query: Query) -> list[str]:
    return _Search(db, query).ids()


def find_records(db: Database, query: Query) -> list[ListedRecord]:
    return _Search(db, query).listed()


def page_of_records(db: Database, query: Query) -> Page:
    """Return one page of records and the total. A page that is not full needs no count."""
    search = _Search(db, query)
    found = search.listed()
    is_last = (found or not query.offset) and len(found) < (query.limit or math.inf)
    total = query.offset + len(found) if is_last else search.count()
    if total:
        return Page(total, found)
    return Page(0, [], unmatched(db, _source(db, query), search.conditions, search.values))


def record_named(db: Database, name: str) -> ListedRecord:
    """Return the record that has an original whose SHA-256 begins with `name`."""
    if (row := record_row(db, records.find(db, name))) is None:  # it has just been regrouped
        raise NotFound(tr("Record {record} has not been processed.", record=name[:12]))
    return row
