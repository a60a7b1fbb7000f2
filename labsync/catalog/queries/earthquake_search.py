"""Searching and paging the catalog's earthquakes."""

from typing import Any

from msgspec import Struct
from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.database import exists, rows, value
from labsync.catalog.queries import search
from labsync.catalog.queries.shaking import REPORTED_WITH, of_strongest
from labsync.catalog.queries.text_search import Matcher
from labsync.catalog.rows import (
    EarthquakeRow,
)
from labsync.model.marks import Mark
from labsync.rules.association import UNCONFIRMED

_TIED = f"candidate = e.id AND link IN {UNCONFIRMED}"
_HAS_PEAK = "quality != 'rejected' AND ground_mark IS NOT 'unreliable'"
_SORTS = {
    "time": "time",
    "magnitude": "magnitude",
    "depth": "depth_km",
    "records": f"""(SELECT count(*) FROM records WHERE earthquake = e.id)
        + (SELECT count(*) FROM records WHERE {_TIED})""",
    "ground_pga": f"""nullif(max(
        (SELECT coalesce(max(ground_pga), 0) FROM records WHERE earthquake = e.id AND {_HAS_PEAK}),
        (SELECT coalesce(max(ground_pga), 0) FROM records WHERE {_TIED} AND {_HAS_PEAK})
    ), 0)""",
}


class CountedEarthquake(EarthquakeRow, frozen=True):
    records: int
    pga: float | None
    ground_pga: float | None
    peak_mark: Mark | None
    ground_mark: Mark | None
    unconfirmed: int  # tied records, which are reported with it but are not among its `records`


class EarthquakePage(Struct, frozen=True):
    total: int
    earthquakes: list[CountedEarthquake]
    unmatched: search.Unmatched | None = None


def page_of_earthquakes(db: Database, query: search.Query) -> EarthquakePage:
    """Return earthquakes by the query's date, text, magnitudes, order and paging only."""
    conditions, values = _conditions(db, query)
    where = search.where(conditions)
    if total := value(db, int, f"SELECT count(*) FROM earthquakes WHERE {where}", values):
        return EarthquakePage(total, _listed(db, where, query.sort, values))
    return EarthquakePage(0, [], search.unmatched(db, "earthquakes", conditions, values))


def find_earthquakes(
    db: Database, query: search.Query, with_records: bool = False
) -> list[CountedEarthquake]:
    conditions, values = _conditions(db, query)
    recorded = f" AND EXISTS (SELECT 1 FROM records WHERE {REPORTED_WITH})"
    return _listed(db, search.where(conditions) + recorded * with_records, query.sort, values)


def _conditions(db: Database, query: search.Query) -> tuple[list[search.Condition], dict[str, Any]]:
    values = asdict(query)
    matcher = Matcher(db, query.geography, values)
    bounds = (name for name in ("min_magnitude", "max_magnitude") if values[name] is not None)
    tests = {name: f"{search.TESTS[name]} :{name}" for name in bounds}
    if query.date:
        tests["date"] = matcher.earthquakes_dated(query.date)
    # Stations are tried only if no earthquake fits the text, or a city's name would find all those
    # that were recorded there as well as its own.
    own = search.where(search.conditions_of({}, values, query.text, matcher.earthquakes_with))
    is_found = exists(db, f"SELECT 1 FROM earthquakes WHERE {own}", values)
    finding = matcher.earthquakes_with if is_found else matcher.earthquakes_recorded_at
    return search.conditions_of(tests, values, query.text, finding), values


def _listed(db: Database, where: str, sort: str, values: dict[str, Any]) -> list[CountedEarthquake]:
    # An order that only records have is no error, since the two lists share their parameters.
    known = sort if sort.removeprefix("-") in _SORTS else "-time"
    order = f"ORDER BY {search.order_by(known, _SORTS)}, time DESC, id"
    return rows(
        db,
        CountedEarthquake,
        f"""
        SELECT *, (SELECT count(*) FROM records WHERE earthquake = e.id) AS records,
                  {of_strongest("pga", "pga", "peak_mark")} AS pga,
                  {of_strongest("peak_mark", "pga", "peak_mark")} AS peak_mark,
                  {of_strongest("ground_pga")} AS ground_pga,
                  {of_strongest("ground_mark")} AS ground_mark,
                  (SELECT count(*) FROM records WHERE {_TIED}) AS unconfirmed
        FROM (SELECT * FROM earthquakes e WHERE {where} {order} {search.PAGE}) e {order}
        """,
        values,
    )
