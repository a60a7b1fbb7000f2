"""Searching, sorting and paging the catalog's records and earthquakes."""

import math
import re
from datetime import datetime
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import (
    column,
    from_json,
    rows,
    to_json,
)
from fieldd.common.errors import UsageProblem, refusal
from fieldd.common.language import tr
from fieldd.common.text import ascii_form
from fieldd.common.times import END_OF_TIME
from fieldd.common.validation import explain
from fieldd.finding import Finding, Use
from fieldd.record import Origin, RecordType
from labsync.catalog import NotFound, earthquakes, records
from labsync.catalog.queries.shaking import REPORTED_WITH, of_strongest
from labsync.catalog.rows import (
    EarthquakeRow,
    ListedRecord,
    ListedReview,
    RecordColumns,
    RecordRow,
    Status,
    UnreliableUse,
)
from labsync.catalog.stations.station_table import renames
from labsync.model.marks import Mark
from labsync.model.reliability import Verdict, unreliable
from labsync.model.review import Review
from labsync.notation.numbers import to_float
from labsync.notation.units import gal_per
from labsync.processing.intensity import instrumental_intensity
from labsync.processing.measures import SCALARS
from labsync.processing.standard import OLDER_METHODS, older_products, product_titles
from labsync.rules import association_findings
from labsync.rules.association import Association, by_shaking, others_in
from labsync.rules.phase_arrivals import REACH

SORTS = {
    "time": "time",
    "station": "station",
    "pga": "pga",
    "ground_pga": "ground_pga",
    "magnitude": "magnitude",
    "distance": "epicentral_km",
    "received": "received",
}

Whole = Annotated[int, msgspec.Meta(ge=0, le=10**9)]


class Query(Struct, frozen=True, forbid_unknown_fields=True):
    date: str | None = None  # YYYYMMDDhhmm or any start of it, with or without separators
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
    quality: Verdict | None = None
    attribute: RecordType | None = None
    status: Status | None = None
    link: Literal["linked", "doubtful", "none"] | None = None
    reliable: str | None = None  # uses, such as "peaks,spectra"
    review: Literal["accepted", "rejected", "none", "needed"] | None = None
    sort: str = "-time"
    limit: Whole | None = None
    offset: Whole = 0


# The bounds that `Query` has no field of its own for, and then all that a search takes.
MEASURE_BOUNDS = [
    bound
    for name in SCALARS
    for bound in (f"min_{name}", f"max_{name}")
    if bound not in Query.__struct_fields__
]
PARAMETERS = [name for name in Query.__struct_fields__ if name != "measure_bounds"] + MEASURE_BOUNDS


class Page(Struct, frozen=True):
    total: int
    records: list[ListedRecord]


class CountedEarthquake(EarthquakeRow, frozen=True):
    records: int
    pga: float | None
    ground_pga: float | None
    peak_mark: Mark | None
    ground_mark: Mark | None
    unconfirmed: int  # tied records, which are reported with it but are not among its `records`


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
    if query.sort.removeprefix("-") not in SORTS:
        raise UsageProblem(f"sort: {', '.join(SORTS)}; {tr('- before one reverses it')}.")
    if not set(_uses(query)) <= set(get_args(Use)):
        text = tr("reliable takes one or more of: {uses}.", uses=", ".join(get_args(Use)))
        raise refusal(reliable=text)
    query = msgspec.structs.replace(query, measure_bounds=bounds)
    # Scripts may rely on an empty range of PGA, magnitude or distance finding nothing.
    for quantity in ("ground_pga", "vs30", *(name for name in SCALARS if name != "pga")):
        _check_range(_values(query), quantity)
    return query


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


def date_range(text: str) -> tuple[str, str]:
    """Return the times that begin with these digits, as a half-open range of stored text."""
    parts = re.findall(r"\d+", text, re.ASCII)
    digits = "".join([*parts[:1], *(part.zfill(2) for part in parts[1:])])
    if (
        not 1 <= len(digits) <= 14
        or (len(parts) > 1 and len(parts[0]) < 4)
        or re.search(r"[^\d\s/:.TZ-]", text)
    ):
        raise UsageProblem(
            tr(
                "{text!r} is not a date. Write the year first: 2004, 200411 or 2004-11-20 08:07.",
                text=text,
            )
        )
    pieces = zip(
        ("", "-", "-", "T", ":", ":"), [digits[:4], *re.findall("..?", digits[4:])], strict=False
    )
    prefix = "".join(mark + piece for mark, piece in pieces)
    return prefix, prefix + "~"


_RANGES = {"distance": "epicentral_km"} | {
    name: name for name in ("magnitude", "ground_pga", "vs30", *SCALARS)
}
_TESTS = {
    **{f"min_{name}": f"{tested} >=" for name, tested in _RANGES.items()},
    **{f"max_{name}": f"{tested} <=" for name, tested in _RANGES.items()},
    "site_class": "site_class =",
    "quality": "quality =",
    "attribute": "attribute =",
    "status": "status =",
}
_ACCENTED = {"a": "á", "e": "é", "i": "í", "o": "ó", "u": "úü", "n": "ñ"}
_PAGE = "LIMIT coalesce(:limit, -1) OFFSET :offset"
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


def _where(db: Database, query: Query) -> tuple[str, dict[str, Any]]:
    values = _values(query)
    terms = [f"{test} :{name}" for name, test in _TESTS.items() if values.get(name) is not None]
    if query.date:
        values["first"], values["after"] = date_range(query.date)
        in_range = "time >= :first AND time < :after"
        terms.append(f"({in_range} OR earthquake IN (SELECT id FROM earthquakes WHERE {in_range}))")
    if query.station:
        values["station"] = station_named(db, query.station)
        terms.append("station = :station")
    if query.earthquake:
        terms.append("earthquake >= :earthquake AND earthquake < :earthquake || '~'")
    if query.link:
        terms.append(_ASSOCIATIONS[query.link])
    if query.review:
        terms.append(_REVIEWS[query.review])
    if uses := _uses(query):
        values |= {f"use_{at}": f'"{use}"' for at, use in enumerate(uses)}
        is_named = " OR ".join(f"instr(unreliable_json, :use_{at})" for at in range(len(uses)))
        # The subquery reads only the small index of the records that have an unreliable use.
        terms.append(
            f"""quality != 'rejected' AND rowid NOT IN
            (SELECT rowid FROM records WHERE unreliable_json != '[]' AND ({is_named}))"""
        )
    if query.text:
        values |= {"pattern": _containing(query.text), "codes": to_json(station_codes(db))}
        terms.append(
            """(name GLOB :pattern
            OR earthquake IN (SELECT id FROM earthquakes WHERE name GLOB :pattern)
            OR station IN (
                SELECT value FROM json_each(:codes) WHERE value GLOB :pattern
                UNION SELECT code FROM stations WHERE json_extract(body, '$.name') GLOB :pattern
            ))"""
        )
    return " AND ".join(terms) or "1", values


def _source(query: Query) -> str:
    """Return the table to search, with the index that holds all that the query tests.

    To test a column that its index lacks, SQLite would read every wide row, at ten times the cost.
    """
    if query.station or query.earthquake:
        return "records"
    if query.measure_bounds:
        return "records INDEXED BY records_by_measures"
    tested = query.quality, query.attribute, query.site_class, query.min_vs30, query.max_vs30
    is_tested = any(test is not None for test in (*tested, query.reliable))
    return "records" + " INDEXED BY records_by_time" * is_tested


def _containing(text: str) -> str:
    """Return a GLOB pattern that finds the literal text, in any case, with or without accents."""
    letters = (
        ascii_form(c) if c.lower() in "".join(_ACCENTED.values()) else c
        for c in text.strip()[:200].replace("\0", "")
    )
    variants = (c.lower() + _ACCENTED.get(c.lower(), "") for c in letters)
    sets = (v if v in "^]" else f"[{v}{v.upper() * v.isalpha()}]" for v in variants)
    return f"*{''.join(sets)}*"


def station_codes(db: Database) -> list[str]:
    """Return the code of every station that the catalog knows of, by any means."""
    found = db.execute(
        """
        WITH RECURSIVE seen(code) AS (  -- skips through the index, a station at a time
            SELECT min(station) FROM records
            UNION SELECT (SELECT min(station) FROM records WHERE station > code) FROM seen
        )
        SELECT code FROM seen WHERE code != '' UNION SELECT code FROM stations
        UNION SELECT station FROM contacts
        """
    )
    retired = renames(db)
    return sorted({retired.get(code, code) for (code,) in found})


def station_named(db: Database, text: str) -> str:
    """Return the code of a station typed in any case, without accents, or by a former code."""
    typed, codes = text.strip().upper(), station_codes(db)
    typed = renames(db).get(typed, typed)
    return (
        typed
        if typed in codes
        else next((c for c in codes if ascii_form(c) == ascii_form(typed)), typed)
    )


def count_records(db: Database, query: Query) -> int:
    where, values = _where(db, query)
    sql = f"SELECT count(*) FROM {_source(query)} WHERE {where}"
    return int(db.execute(sql, values).fetchone()[0])


def record_ids(db: Database, query: Query) -> list[str]:
    where, values = _where(db, query)
    by = SORTS[query.sort.removeprefix("-")]
    order = f"{by} DESC" if query.sort.startswith("-") else f"{by} NULLS LAST"
    sql = f"SELECT id FROM {_source(query)} WHERE {where} ORDER BY {order}, id {_PAGE}"
    return column(db, str, sql, values)


def find_records(db: Database, query: Query) -> list[ListedRecord]:
    return list(filter(None, (record_row(db, record) for record in record_ids(db, query))))


def page_of_records(db: Database, query: Query) -> Page:
    """Return one page of records and the total. A page that is not full needs no count."""
    found = find_records(db, query)
    is_last = (found or not query.offset) and len(found) < (query.limit or 0)
    return Page(query.offset + len(found) if is_last else count_records(db, query), found)


def record_row(db: Database, record: str) -> ListedRecord | None:
    if (row := records.get(db, record)) is None:
        return None
    sql = "SELECT findings, origin, versions FROM results WHERE id = ?"
    stored, header, versions = db.execute(sql, [record]).fetchone() or ("[]", None, None)
    quake = earthquakes.get(db, row.earthquake or row.candidate)
    others = _other_earthquakes(db, row)
    of_association = _association_findings(db, row, header, quake, others)
    findings = from_json(stored, list[Finding]) + of_association
    found = row.unreliable + unreliable(of_association)
    reviews = from_json(row.reviews_json, list[Review])
    names_channels = reviews or any(each.channel is not None for each in found)
    names = records.channel_names(db, record) if names_channels else ()
    if versions and (older := older_products(from_json(versions, dict[str, int]))):
        findings.append(OLDER_METHODS(products=product_titles(older)))
    parts = "SELECT sha256 FROM files WHERE record = ? ORDER BY position"
    return ListedRecord(
        **{name: getattr(row, name) for name in RecordColumns.__struct_fields__},
        sha256=record,
        earthquake_name=quake.name if quake and row.earthquake else None,
        intensity=instrumental_intensity(row.ground_pga, row.ground_pgv)
        if row.ground_pga
        else None,
        delay_s=_delay_s(row),
        originals=column(db, str, parts, [record]),
        findings=findings,
        other_earthquakes=others,
        unreliable=UnreliableUse.named(found, names),
        reviews=ListedReview.named(reviews, names),
    )


def _other_earthquakes(db: Database, row: RecordRow) -> list[str]:
    if not (row.start and (trigger := row.trigger).is_motion):
        return []
    own = Association(row.earthquake, row.candidate, row.link)
    return others_in(trigger, own, earthquakes.around(db, trigger))


def _association_findings(
    db: Database, row: RecordRow, header: str | None, quake: EarthquakeRow | None, others: list[str]
) -> list[Finding]:
    start = datetime.fromisoformat(row.start) if row.start else None
    associated = association_findings.AssociatedRecord(
        row.id,
        Association(row.earthquake, row.candidate, row.link),
        start,
        row.latitude,
        row.longitude,
        from_json(header, Origin) if header else None,
        row.attribute,
        row.quality,
        row.duration_s or 0,
        others,
        row.uncertainty_s,
        row.peak_s,
    )
    if row.link == "together":  # a wrong sign may be all that keeps it from a listed earthquake
        alone = by_shaking(row.trigger, earthquakes.around(db, row.trigger))
        if alone.reason == "too_far":
            associated = associated._replace(association=alone)
    if quake:
        return list(association_findings.doubts(associated, quake.origin))
    if row.status == "pending":
        return []
    near = earthquakes.between(db, start - REACH, start + REACH) if start else []
    return [
        association_findings.why_none(
            associated, {q.id: datetime.fromisoformat(q.time) for q in near}
        )
    ]


def record_named(db: Database, name: str) -> ListedRecord:
    """Return the record that has an original whose SHA-256 begins with `name`."""
    if (row := record_row(db, records.find(db, name))) is None:  # it has just been regrouped
        raise NotFound(tr("Record {record} has not been processed.", record=name[:12]))
    return row


def _delay_s(row: RecordColumns) -> float | None:
    """Return the seconds from a record's end to its delivery, if a station delivered it."""
    if not (row.sender and row.start):
        return None
    waited = datetime.fromisoformat(row.received) - datetime.fromisoformat(row.start)
    return round(max(waited.total_seconds() - (row.duration_s or 0), 0), 1)


def _earthquakes_where(query: Query, with_records: bool) -> tuple[str, dict[str, Any]]:
    values = msgspec.structs.asdict(query) | {"pattern": _containing(query.text or "")}
    values["first"], values["after"] = date_range(query.date) if query.date else ("", END_OF_TIME)
    terms = ["time >= :first AND time < :after AND name GLOB :pattern"]
    terms += [
        f"{_TESTS[name]} :{name}"
        for name in ("min_magnitude", "max_magnitude")
        if values[name] is not None
    ]
    if with_records:
        terms.append(f"EXISTS (SELECT 1 FROM records WHERE {REPORTED_WITH})")
    return " AND ".join(terms), values


def count_earthquakes(db: Database, query: Query) -> int:
    where, values = _earthquakes_where(query, with_records=False)
    return int(
        db.execute(f"SELECT count(*) FROM earthquakes e WHERE {where}", values).fetchone()[0]
    )


def find_earthquakes(
    db: Database, query: Query, with_records: bool = False
) -> list[CountedEarthquake]:
    """Return earthquakes, newest first, by the query's date, text, magnitudes and paging only."""
    where, values = _earthquakes_where(query, with_records)
    return rows(
        db,
        CountedEarthquake,
        f"""
        SELECT *, (SELECT count(*) FROM records WHERE earthquake = e.id) AS records,
                  {of_strongest("pga", "pga", "peak_mark")} AS pga,
                  {of_strongest("peak_mark", "pga", "peak_mark")} AS peak_mark,
                  {of_strongest("ground_pga")} AS ground_pga,
                  {of_strongest("ground_mark")} AS ground_mark,
                  (SELECT count(*) FROM records WHERE candidate = e.id AND link = 'ambiguous')
                  AS unconfirmed
        FROM earthquakes e WHERE {where} ORDER BY time DESC, id {_PAGE}
        """,
        values,
    )
