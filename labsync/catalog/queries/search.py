"""Searching, sorting and paging the catalog's records and earthquakes."""

import math
import re
from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import (
    column,
    from_json,
    one_row,
    rows,
    to_json,
)
from fieldd.common.errors import UsageProblem, refusal
from fieldd.common.language import tr
from fieldd.common.text import ascii_form
from fieldd.common.validation import explain
from fieldd.finding import Finding
from fieldd.record import Origin, RecordType
from labsync.catalog import NotFound, earthquakes, records
from labsync.catalog.rows import EarthquakeRow, ListedRecord, RecordColumns, Status
from labsync.catalog.stations.station_table import renames
from labsync.notation.units import gal_per
from labsync.processing.intensity import instrumental_intensity
from labsync.processing.quality import Verdict
from labsync.processing.standard import OLDER_METHODS, older_products, product_titles
from labsync.rules import association_findings
from labsync.rules.association import Association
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
    site_class: str | None = None
    quality: Verdict | None = None
    attribute: RecordType | None = None
    status: Status | None = None
    link: Literal["linked", "doubtful", "none"] | None = None
    sort: str = "-time"
    limit: Whole | None = None
    offset: Whole = 0


class Page(Struct, frozen=True):
    total: int
    records: list[ListedRecord]


class CountedEarthquake(EarthquakeRow, frozen=True):
    records: int
    pga: float | None
    ground_pga: float | None


def parse_query(given: dict[str, Any]) -> Query:
    """From command-line options or a URL's parameters. Blank ones are left out."""
    values = {
        name: _bound(name, typed)
        if name[:4] in ("min_", "max_") and isinstance(typed, str)
        else typed
        for name, typed in given.items()
        if typed not in (None, "")
    }
    try:
        query = msgspec.convert(values, Query, strict=False)
    except msgspec.ValidationError as error:
        known = ", ".join(Query.__struct_fields__)
        raise UsageProblem(f"{explain(error)}. {tr('A search takes')}: {known}.") from None
    if query.sort.removeprefix("-") not in SORTS:
        raise UsageProblem(f"sort: {', '.join(SORTS)}; {tr('- before one reverses it')}.")
    for quantity in ("ground_pga", "vs30"):  # scripts may rely on the others' finding nothing
        _check_range(query, quantity)
    return query


def _check_range(query: Query, quantity: str) -> None:
    bounds = {name: getattr(query, name) for name in (f"min_{quantity}", f"max_{quantity}")}
    for name, bound in bounds.items():
        if bound is not None and not 0 <= bound < math.inf:
            raise refusal(**{name: tr("{name} must be a number, zero or more.", name=name)})
    (least, low), (most, high) = bounds.items()
    if low is not None and high is not None and low > high:
        text = tr("{least} is above {most}, so nothing can match.", least=least, most=most)
        raise refusal(**{least: text})


def _bound(name: str, typed: str) -> str | float:
    """A peak is in gal, unless it gives its unit: 0.05 g."""
    text = typed.strip().replace(",", ".")
    sized = name.endswith("_pga") and re.fullmatch(r"(\d*\.?\d+) *([a-z%]\S*)", text.lower())
    return float(sized[1]) * unit if sized and (unit := gal_per(sized[2])) else text


def date_range(text: str) -> tuple[str, str]:
    """The times that begin with these digits, as a half-open range of stored text."""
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


_BOUNDS = {
    "min_magnitude": "magnitude >=",
    "max_magnitude": "magnitude <=",
    "min_distance": "epicentral_km >=",
    "max_distance": "epicentral_km <=",
    "min_pga": "pga >=",
    "max_pga": "pga <=",
    "min_ground_pga": "ground_pga >=",
    "max_ground_pga": "ground_pga <=",
    "min_vs30": "vs30 >=",
    "max_vs30": "vs30 <=",
    "site_class": "site_class =",
    "quality": "quality =",
    "attribute": "attribute =",
    "status": "status =",
}
_ACCENTED = {"a": "á", "e": "é", "i": "í", "o": "ó", "u": "úü", "n": "ñ"}
_PAGE = "LIMIT coalesce(:limit, -1) OFFSET :offset"
_LINKS = {
    "linked": "earthquake NOT NULL",
    "doubtful": "candidate NOT NULL",
    "none": "earthquake IS NULL",
}


def _where(db: Database, query: Query) -> tuple[str, dict[str, Any]]:
    values = msgspec.structs.asdict(query)
    terms = [f"{test} :{name}" for name, test in _BOUNDS.items() if values[name] is not None]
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
        terms.append(_LINKS[query.link])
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
    """To test what its index lacks, SQLite would read every wide row: ten times a scan's cost."""
    tested = query.quality, query.attribute, query.site_class, query.min_vs30, query.max_vs30
    is_narrow = query.station or query.earthquake or all(test is None for test in tested)
    return "records" if is_narrow else "records INDEXED BY records_by_time"


def _containing(text: str) -> str:
    """A GLOB pattern that takes the text literally, in any case and with or without accents."""
    letters = (
        ascii_form(c) if c.lower() in "".join(_ACCENTED.values()) else c
        for c in text.strip()[:200].replace("\0", "")
    )
    kin = (c.lower() + _ACCENTED.get(c.lower(), "") for c in letters)
    return "*" + "".join(k if k in "^]" else f"[{k}{k.upper() * k.isalpha()}]" for k in kin) + "*"


def station_codes(db: Database) -> list[str]:
    """Every station that the catalog knows of, by any means."""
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
    """A code as typed: in any case, with or without its accents, or as it was before a rename."""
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
    """With the total, which a page that is not full shows without counting."""
    found = find_records(db, query)
    is_last = (found or not query.offset) and len(found) < (query.limit or 0)
    return Page(query.offset + len(found) if is_last else count_records(db, query), found)


def record_row(db: Database, record: str) -> ListedRecord | None:
    if (row := one_row(db, RecordColumns, "SELECT * FROM records WHERE id = ?", [record])) is None:
        return None
    sql = "SELECT findings, origin, versions FROM results WHERE id = ?"
    stored, header, versions = db.execute(sql, [record]).fetchone() or ("[]", None, None)
    quake = earthquakes.get(db, row.earthquake or row.candidate)
    findings = from_json(stored, list[Finding]) + _about_link(db, record, row, header, quake)
    if versions and (older := older_products(from_json(versions, dict[str, int]))):
        findings.append(OLDER_METHODS(products=product_titles(older)))
    parts = "SELECT sha256 FROM files WHERE record = ? ORDER BY position"
    return ListedRecord(
        **msgspec.structs.asdict(row),
        sha256=record,
        earthquake_name=quake.name if quake and row.earthquake else None,
        intensity=instrumental_intensity(row.ground_pga, row.ground_pgv)
        if row.ground_pga
        else None,
        delay_s=_delay_s(row),
        originals=column(db, str, parts, [record]),
        findings=findings,
    )


def _about_link(
    db: Database, record: str, row: RecordColumns, header: str | None, quake: EarthquakeRow | None
) -> list[Finding]:
    start = datetime.fromisoformat(row.start) if row.start else None
    linked = association_findings.AssociatedRecord(
        record,
        Association(row.earthquake, row.candidate, row.link),
        start,
        row.latitude,
        row.longitude,
        from_json(header, Origin) if header else None,
        row.attribute,
        row.quality,
        row.duration_s or 0,
    )
    if quake:
        return list(association_findings.doubts(linked, quake.origin))
    if row.status == "pending":
        return []
    near = earthquakes.between(db, start - REACH, start + REACH) if start else []
    return [
        association_findings.why_none(linked, {q.id: datetime.fromisoformat(q.time) for q in near})
    ]


def record_named(db: Database, name: str) -> ListedRecord:
    """By the start of any of its originals' hashes."""
    if (row := record_row(db, records.find(db, name))) is None:  # it has just been regrouped
        raise NotFound(tr("Record {record} has not been processed.", record=name[:12]))
    return row


def _delay_s(row: RecordColumns) -> float | None:
    """From the end of the shaking to the file's arrival, for one that a station delivered."""
    if not (row.sender and row.start):
        return None
    waited = datetime.fromisoformat(row.received) - datetime.fromisoformat(row.start)
    return round(max(waited.total_seconds() - (row.duration_s or 0), 0), 1)


def _earthquakes_where(query: Query, with_records: bool) -> tuple[str, dict[str, Any]]:
    values = msgspec.structs.asdict(query) | {"pattern": _containing(query.text or "")}
    values["first"], values["after"] = date_range(query.date) if query.date else ("", "~")
    terms = ["time >= :first AND time < :after AND name GLOB :pattern"]
    terms += [
        f"{_BOUNDS[name]} :{name}"
        for name in ("min_magnitude", "max_magnitude")
        if values[name] is not None
    ]
    if with_records:
        terms.append("EXISTS (SELECT 1 FROM records WHERE earthquake = e.id)")
    return " AND ".join(terms), values


def count_earthquakes(db: Database, query: Query, with_records: bool = False) -> int:
    where, values = _earthquakes_where(query, with_records)
    return int(
        db.execute(f"SELECT count(*) FROM earthquakes e WHERE {where}", values).fetchone()[0]
    )


def find_earthquakes(
    db: Database, query: Query, with_records: bool = False
) -> list[CountedEarthquake]:
    """Newest first. Of the query, only the date, text, magnitudes and paging count."""
    where, values = _earthquakes_where(query, with_records)
    return rows(
        db,
        CountedEarthquake,
        f"""
        SELECT *, (SELECT count(*) FROM records WHERE earthquake = e.id) AS records,
                  (SELECT max(pga) FROM records WHERE earthquake = e.id) AS pga,
                  (SELECT max(ground_pga) FROM records
                   WHERE earthquake = e.id AND quality != 'rejected') AS ground_pga
        FROM earthquakes e WHERE {where} ORDER BY time DESC, id {_PAGE}
        """,
        values,
    )
