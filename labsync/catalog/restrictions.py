"""The restrictions and grants in force, and what each covers.

Nothing here is stored: it is worked out from the edits and the present rows. So a restriction
covers what arrives later, and ends at its date with no write. Where there is a doubt, a restriction
covers more and a grant covers less.
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlite_utils import Database

from fieldd.common.database import column, from_json, rows, to_json
from fieldd.common.times import iso
from fieldd.record import Origin
from labsync.archive.edit_kinds import AnyAccessEdit, Granting, Restricting
from labsync.catalog import earthquakes, owners
from labsync.catalog.database.schema import LONG_RECORD_S
from labsync.catalog.editing import edit_log
from labsync.catalog.rows import EarthquakeRow
from labsync.catalog.stations.station_table import names_of, renames, station_codes, station_table
from labsync.model.access import Scope
from labsync.model.geodesy import geometry
from labsync.model.travel_times import phase_arrivals
from labsync.notation.codes import real_network, split_code
from labsync.notation.search_terms import folded
from labsync.rules.association import TOGETHER
from labsync.rules.likelihood import LEAD_S, lasts_s
from labsync.rules.networks import with_network_in

TARGET = "access"  # what these edits are indexed by

AMONG = "IN (SELECT value FROM json_each(?))"


class AccessRule(NamedTuple):
    number: int  # of its entry in the history
    edit: Restricting | Granting

    def has_ended(self, now: datetime) -> bool:
        until = self.edit.until if isinstance(self.edit, Restricting) else None
        return until is not None and until <= now

    @property
    def awaits_review(self) -> bool:
        return isinstance(self.edit, Restricting) and self.edit.until_reviewed


class CoveredSpan(NamedTuple):
    station: str | None  # None for every station
    first: datetime
    last: datetime


class Cover(NamedTuple):
    """What a rule covers."""

    rule: AccessRule
    rowids: set[int]  # in `records`
    stations: set[str]  # with all that they send, by their present codes
    spans: Sequence[CoveredSpan] = ()  # of the preliminary peaks that it covers besides
    earthquake: str | None = None  # its present id
    names: frozenset[str] = frozenset()  # of a network

    def is_like(self, other: "Cover") -> bool:
        """Return whether both are about one earthquake, or about one network or owner."""
        is_same_earthquake = self.earthquake is not None and self.earthquake == other.earthquake
        return is_same_earthquake or bool(self.names & other.names)


def in_force(db: Database) -> list[tuple[int, AnyAccessEdit]]:
    return edit_log.aimed_at(db, TARGET, AnyAccessEdit)  # type: ignore[arg-type]


def stated(db: Database) -> list[AccessRule]:
    """Return the restrictions and grants that nobody has lifted or revoked, oldest first."""
    found: dict[tuple[str, str, str], AccessRule] = {}
    for number, edit in in_force(db):
        for name in (edit.scope.name, *edit.other_names):
            found.pop((edit.reader, edit.scope.kind, name), None)
        if isinstance(edit, Restricting | Granting):
            found[edit.reader, edit.scope.kind, edit.scope.name] = AccessRule(number, edit)
    return list(found.values())


def about(db: Database, scope: Scope, reader: str = "") -> list[AccessRule]:
    """Return the restrictions, or a reader's grants, of a scope under any of its names."""
    sought = _names(db, scope)
    return [
        rule
        for rule in stated(db)
        if (rule.edit.reader, rule.edit.scope.kind) == (reader, scope.kind)
        and _names(db, rule.edit.scope) & sought
    ]


def _names(db: Database, scope: Scope) -> frozenset[str]:
    """Return a scope's present name, and an owner's other spellings, for comparing."""
    others = owners.spellings(db, scope.name, networks(db)) if scope.kind == "network" else ()
    return frozenset(map(folded, (present_name(db, scope), *others)))


def present_name(db: Database, scope: Scope) -> str:
    """Return what a scope is called now, after any renaming, replacement or regrouping."""
    if scope.kind == "station":
        retired = renames(db)
        code, full = (retired.get(c, c) for c in (scope.name, f"{scope.network}.{scope.name}"))
        return full if scope.network and full in station_codes(db) else code
    if scope.kind == "earthquake":
        return quake.id if (quake := earthquake_of(db, scope)) else scope.name
    if scope.kind == "record":
        return min(_holders(db, scope), default=scope.name)
    return scope.name


def earthquake_of(db: Database, scope: Scope) -> EarthquakeRow | None:
    return earthquakes.get(db, scope.name) or earthquakes.successor(db, scope.name)


def cover(db: Database, rule: AccessRule) -> Cover:
    """Return what a rule covers. The connection must not be limited."""
    found = _COVERS[rule.edit.scope.kind](db, rule)
    if rule.awaits_review:
        return found._replace(rowids=found.rowids - _rowids(db, "review NOT NULL"))
    return found


def undecided(db: Database, restrictions: Collection[AccessRule]) -> set[int]:
    """Return the records that may prove to be restricted, once they are read or associated."""
    if not restrictions:
        return set()
    found = _rowids(db, "status = 'pending' AND format IS NULL") | _rowids(db, "status = 'failed'")
    if any(rule.edit.scope.kind == "earthquake" for rule in restrictions):
        found |= _rowids(db, "needs_link")
    return found


def networks(db: Database) -> list[str]:
    """Return the network codes and the owners that the records and the station table name."""
    listed = (name for row in station_table(db) for name in (row.network, row.owner))
    return sorted({*owners.in_use(db, "network"), *owners.in_use(db, "owner"), *listed} - {""})


def network_of(db: Database, code: str) -> str:
    """Return the network that a station's rows and records name, if they name only one."""
    named = column(db, str, "SELECT DISTINCT network FROM records WHERE station = ?", [code])
    named += (row.network for row in station_table(db) if row.code == code)
    found = set(map(real_network, named)) - {""}
    return found.pop() if len(found) == 1 else ""


def _of_network(db: Database, rule: AccessRule) -> Cover:
    scope, is_grant = rule.edit.scope, isinstance(rule.edit, Granting)
    names = owners.spellings(db, scope.name, networks(db))
    tests = [(f"{field} {AMONG}", [to_json(names)]) for field in ("network", "owner")]
    table = station_table(db)
    stations = {row.code for row in table if row.network in names or row.owner in names}
    if scope.is_own:
        tests.append(("network = ''" + " AND owner = ''" * is_grant, []))
        stations |= {row.code for row in table if not (row.network or (is_grant and row.owner))}
        stations |= _present(db, column(db, str, "SELECT station FROM contacts")) - {
            row.code for row in table
        }
    rowids = set[int]()
    for test, values in tests:
        rowids |= _rowids(db, test, *values)
        stations.update(
            column(db, str, f"SELECT DISTINCT station FROM records WHERE {test}", values)
        )
    return Cover(rule, rowids, stations, names=frozenset(map(folded, (scope.name, *names))))


def _of_station(db: Database, rule: AccessRule) -> Cover:
    code = present_name(db, rule.edit.scope)
    found = _rowids(db, f"station {AMONG}", codes := names_of(db, code))
    # A code gains its network when another network's station has it too, and may lose it.
    network, plain = split_code(code)
    if network:
        found |= _rowids(db, "station = ? AND network = ?", plain, network)
    if isinstance(rule.edit, Restricting):
        # The table may still have its recorder at another station. Only a move settles that.
        sent = f"""sender != station AND sender {AMONG} AND NOT EXISTS (
            SELECT 1 FROM placements p WHERE sha256 = id AND p.station NOT NULL
        )"""
        found |= _rowids(db, sent, codes)
        if not network and (later := with_network_in(station_codes(db), code)):
            found |= _rowids(db, f"station {AMONG}", to_json(later))
            return Cover(rule, found, {code, *later})
    return Cover(rule, found, {code})


def _of_earthquake(db: Database, rule: AccessRule) -> Cover:
    scope = rule.edit.scope
    quake = earthquake_of(db, scope)
    key = quake.id if quake else scope.name
    found = _rowids(db, "earthquake = ?", key)
    if isinstance(rule.edit, Granting):
        return Cover(rule, found, set(), (), key)
    found |= _rowids(db, "candidate = ?", key)
    spans = []
    # The first solution counts too, so that a wrong revision opens nothing.
    for origin in filter(None, {scope.origin, quake.origin if quake else None}):
        assert origin.time
        first = origin.time - timedelta(seconds=LEAD_S)
        spans.append(
            span := CoveredSpan(None, first, origin.time + timedelta(seconds=lasts_s(origin)))
        )
        found |= {each["rowid"] for each in _running(db, span) if _may_hold(each, origin)}
        named = iso(origin.time - TOGETHER), iso(origin.time + TOGETHER)
        found |= _rowids(db, "named_time BETWEEN ? AND ? AND +earthquake IS NULL", *named)
    return Cover(rule, found, set(), spans, key)


def _may_hold(record: dict[str, Any], origin: Origin) -> bool:
    """Return whether a record from about an earthquake's time can hold any of its waves.

    Only one that another earthquake explains has a time that can be trusted so far.
    """
    assert origin.time
    if record["earthquake"] is None:
        return True
    start_s = (datetime.fromisoformat(record["time"]) - origin.time).total_seconds()
    if line := geometry(origin, record["latitude"], record["longitude"]):
        end_s = phase_arrivals(line.epicentral_km, origin.depth_km, origin.magnitude).end_s
    else:
        end_s = TOGETHER.total_seconds() if origin.latitude is None else lasts_s(origin)
    return -(record["duration_s"] or 0) <= start_s <= end_s


def _of_record(db: Database, rule: AccessRule) -> Cover:
    scope = rule.edit.scope
    holders = to_json(_holders(db, scope))
    found = _rowids(db, f"id {AMONG}", holders)
    if isinstance(rule.edit, Granting):
        return Cover(rule, found, set())
    # A copy in another format, or a new version, is a record of the same station and time.
    sql = f"SELECT station, time, duration_s FROM records WHERE id {AMONG} AND time NOT NULL"
    places = {(code, datetime.fromisoformat(t), s) for code, t, s in db.execute(sql, [holders])}
    if scope.time:
        places.add((renames(db).get(scope.station, scope.station), scope.time, scope.duration_s))
    spans = [CoveredSpan(code, time, time + timedelta(seconds=s or 0)) for code, time, s in places]
    found |= {each["rowid"] for span in spans for each in _running(db, span)}
    return Cover(rule, found, set(), spans)


_COVERS = {
    "network": _of_network,
    "station": _of_station,
    "earthquake": _of_earthquake,
    "record": _of_record,
}


def _holders(db: Database, scope: Scope) -> list[str]:
    sql = f"SELECT DISTINCT record FROM files WHERE sha256 {AMONG} AND record != ''"
    return column(db, str, sql, [to_json(scope.files)])


def _running(db: Database, span: CoveredSpan) -> list[dict[str, Any]]:
    """Return the records that overlap a span."""
    select = "SELECT rowid, time, duration_s, latitude, longitude, earthquake FROM records"
    runs = """time <= ?2 AND +station = coalesce(?4, station)
        AND julianday(time) + coalesce(duration_s, 0) / 86400.0 >= julianday(?1)"""
    sql = f"""
        {select} WHERE time >= ?3 AND {runs}
        UNION {select} INDEXED BY records_long
        WHERE duration_s > {LONG_RECORD_S} AND {runs}
    """
    times = span.first, span.last, span.first - timedelta(seconds=LONG_RECORD_S)
    return rows(db, dict[str, Any], sql, [*map(iso, times), span.station])


def _rowids(db: Database, test: str, *values: str) -> set[int]:
    # One JSON text is several times quicker to fetch than a row for each.
    sql = f"SELECT json_group_array(rowid) FROM records WHERE {test}"
    return from_json(db.execute(sql, values).fetchone()[0], set[int])


def _present(db: Database, codes: Iterable[str]) -> set[str]:
    retired = renames(db)
    return {retired.get(code, code) for code in codes}
