"""Limiting a connection to what one viewer may see.

SQLite looks for a table in `temp` before `main`. So views with the tables' own names hide the
restricted rows from every query, and no query needs a filter of its own.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Literal, TypeVar
from weakref import WeakKeyDictionary, WeakSet

from sqlite_utils import Database

from fieldd.common.database import column, exists, from_json, to_json, value
from fieldd.common.times import iso
from labsync.archive import accounts, damage, layout
from labsync.archive.edit_kinds import PRIVATE_KINDS, TABLE_KINDS, Restricting
from labsync.catalog import earthquakes, restrictions
from labsync.catalog.editing import uploads
from labsync.catalog.restrictions import AccessRule, Cover
from labsync.catalog.rows import EarthquakeRow
from labsync.catalog.stations.station_table import names_of, renames, station_codes
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.model.access import Scope
from labsync.rules.phase_arrivals import REACH

T = TypeVar("T")

_SHOWN = "+rowid NOT IN hidden_records"  # the + keeps SQLite in the index that it chose
_OF_RECORD = "EXISTS (SELECT 1 FROM records WHERE id = t.{})"
_OF_FILE = "EXISTS (SELECT 1 FROM files WHERE sha256 = t.{})"
_OPEN = "+station NOT IN closed_stations"
# A sensor's fault is found by comparing its station's records, so it tells of any of them.
_HIDES_NO_RECORD = """NOT EXISTS (
    SELECT 1 FROM main.records r WHERE +r.rowid IN hidden_records AND r.station = coalesce(
        (SELECT j.value FROM meta m, json_each(m.value) j
         WHERE m.key = 'renames' AND j.key = t.station),
        t.station
    )
)"""
_LISTS = (*TABLE_KINDS, "earthquakes", "design", "owners", "models", "choose-model")
_OF_LISTS = repr(tuple(kind for kind in _LISTS if kind not in PRIVATE_KINDS))
_PRIVATE = f"({', '.join(map(repr, PRIVATE_KINDS))})"
_UNDOINGS = """
    WITH RECURSIVE undo AS (
        SELECT number, json_extract(body, '$.undoes') AS undoes FROM main.edits WHERE kind = 'undo'
    ), shown AS (
        SELECT undo.number FROM undo JOIN main.edits e ON e.number = undoes AND kind IN {}
        UNION SELECT undo.number FROM shown JOIN undo ON undoes = shown.number
    ) SELECT number FROM shown
"""

# Each table is in one of these two. Here it has the test of the rows `t` that a viewer may see.
FILTERED = {
    "records": _SHOWN,
    "results": _OF_RECORD.format("id"),
    **dict.fromkeys(("channels", "files", "header_spans"), _OF_RECORD.format("record")),
    **dict.fromkeys(("claims", "placements", "corrections"), _OF_FILE.format("sha256")),
    "pairs": _OF_FILE.format("first"),
    "earthquakes": """source = 'table' OR EXISTS (SELECT 1 FROM records WHERE earthquake = t.id)
        OR EXISTS (SELECT 1 FROM records WHERE candidate = t.id)""",
    **dict.fromkeys(("deliveries", "contacts", "recorders", "series", "documents"), _OPEN),
    **dict.fromkeys(("checkups", "clocks", "battery_weeks"), _OPEN),
    "alarms": f"{_OPEN} AND (code NOT GLOB 'sensor.*' OR {_HIDES_NO_RECORD})",
    "sensor_states": f"{_OPEN} AND {_HIDES_NO_RECORD}",
    "readings": _OF_RECORD.format("record"),
    "tests": f"""{_OF_RECORD.format("record")} AND NOT EXISTS (
        SELECT 1 FROM json_each(t.body) j JOIN main.records r
        ON r.id = json_extract(j.value, '$.reference') WHERE +r.rowid IN hidden_records
    )""",
    "clock_checks": "EXISTS (SELECT 1 FROM clocks WHERE id = t.clock)",
    "first_words": """NOT EXISTS (
        SELECT 1 FROM hidden_spans s WHERE coalesce(s.station, t.station) = t.station
        AND (received BETWEEN first AND last OR json_extract(body, '$.time') BETWEEN first AND last)
    ) AND NOT EXISTS (
        SELECT 1 FROM main.records r WHERE recorded_start
        BETWEEN strftime('%Y-%m-%dT%H:%M:%S', t.start, '-2 seconds')
        AND strftime('%Y-%m-%dT%H:%M:%S', t.start, '+3 seconds')
        AND t.station IN (+r.station, +sender) AND +r.rowid IN hidden_records
    )""",
    "edits": f"""kind IN {_OF_LISTS} OR {_OF_FILE.format("target")}
        OR kind = 'undo' AND +number IN ({_UNDOINGS.format(_OF_LISTS)})
        OR kind = 'acknowledge' AND EXISTS (SELECT 1 FROM alarms WHERE id = target)
        OR kind = 'request' AND json_extract(body, '$.request.station') NOT IN closed_stations""",
    "edit_parts": f"json_extract(body, '$.kind') IN {_OF_LISTS} OR {_OF_FILE.format('target')}",
    **dict.fromkeys(("alerts", "association_queue", "changed_origins", "stale_arrays"), "0"),
}
PUBLIC = (
    "meta",
    "stations",
    "listings",
    "listing_keys",
    "revisions",
    "withdrawals",
    "_sqlite_migrations",
)
# What is hidden even while nothing is restricted. FILTERED hides it too.
_FOR_OPERATORS = {
    "edits": f"""coalesce(kind, '') NOT IN {_PRIVATE}
        AND (kind IS NOT 'undo' OR +number NOT IN ({_UNDOINGS.format(_PRIVATE)}))""",
    "edit_parts": f"json_extract(body, '$.kind') NOT IN {_PRIVATE}",
}

_TO_FETCH = timedelta(minutes=30)  # assumed: by then a station has sent its preliminary peaks


@dataclass(frozen=True)
class Closed:
    """What the restrictions in force keep from the public, or from one reader."""

    covers: Sequence[Cover] = ()  # of the restrictions
    grants: Sequence[Cover] = ()
    undecided: frozenset[int] = frozenset()

    @cached_property
    def rowids(self) -> set[int]:
        return self._left(lambda cover: cover.rowids, self.undecided)

    @cached_property
    def stations(self) -> set[str]:
        """The stations whose health, visits and alarms are closed too, by their present codes."""
        return self._left(lambda cover: set() if cover.rule.awaits_review else cover.stations)

    @cached_property
    def stations_in_part(self) -> set[str]:
        """Those, and the stations whose new records are closed until they are reviewed."""
        return self._left(lambda cover: cover.stations)

    def _left(self, part: Callable[[Cover], set[T]], besides: Iterable[T] = ()) -> set[T]:
        """Return what some restriction closes, and no grant opens."""
        found = set(besides)
        for cover in self.covers:
            found |= part(cover).difference(*(part(g) for g in self.grants if g.is_like(cover)))
        return found.difference(*(part(g) for g in self.grants if g.rule.edit.scope.is_narrow))


_limits: WeakKeyDictionary[Database, Closed] = WeakKeyDictionary()
_outsiders: WeakSet[Database] = WeakSet()


def limit_to(db: Database, reader: str | None, now: datetime, lab: Lab | None = None) -> None:
    """Let this connection see only what a reader may, or with None a stranger.

    If no restriction is in force, it hides only the operators' own edits. Otherwise the connection
    can no longer write, and sees the catalog as it is now until it is closed, so that no later row
    escapes the limit. Given the lab, it sees no record while a restriction may have been lost.
    """
    assert db not in _outsiders
    _outsiders.add(db)
    run = db.conn.execute
    run("PRAGMA temp_store = MEMORY")
    is_in_doubt = lab is not None and _may_lack_a_restriction(lab, db)
    rules = restrictions.stated(db)
    if not is_in_doubt and all(rule.edit.reader or rule.has_ended(now) for rule in rules):
        for table, test in _FOR_OPERATORS.items():
            run(f"CREATE TEMP VIEW {table} AS SELECT * FROM main.{table} WHERE {test}")
        return
    run("BEGIN")
    closed = _everything(db, now) if is_in_doubt else closed_to(db, reader, now)
    run("CREATE TEMP TABLE hidden_records (place INTEGER PRIMARY KEY)")
    fill = "INSERT INTO {} SELECT value FROM json_each(?)"
    run(fill.format("hidden_records"), [to_json(sorted(closed.rowids))])
    run("CREATE TEMP TABLE closed_stations (code TEXT PRIMARY KEY) WITHOUT ROWID")
    run(fill.format("closed_stations"), [names_of(db, *closed.stations)])
    run("CREATE TEMP TABLE hidden_spans (station TEXT, first TEXT, last TEXT)")
    db.conn.executemany("INSERT INTO hidden_spans VALUES (?, ?, ?)", _hidden_spans(db, closed))
    has_rowid = column(
        db, str, "SELECT name FROM sqlite_master WHERE sql NOT LIKE '%WITHOUT ROWID'"
    )
    for table, test in FILTERED.items():
        listed = "rowid AS rowid, *" if table in has_rowid else "*"
        run(f"CREATE TEMP VIEW {table} AS SELECT {listed} FROM main.{table} t WHERE {test}")
    run("PRAGMA query_only = ON")
    _limits[db] = closed


def _may_lack_a_restriction(lab: Lab, db: Database) -> bool:
    """Return whether a lab that has restricted or granted lacks an edit, which may be of that."""
    damaged = (name for name in damage.listed(lab).files if layout.kind_of(name) == "edits")
    sql = "SELECT 1 FROM edits WHERE number = ? AND kind NOT NULL"
    if all(exists(db, sql, [layout.edit_number(name)]) for name in damaged):
        return False
    ever = "SELECT 1 FROM edits WHERE kind IN ('restrict', 'lift', 'grant', 'revoke')"
    return exists(db, ever) or bool(accounts.names(lab, "reader"))


def _everything(db: Database, now: datetime) -> Closed:
    rule = AccessRule(0, Restricting(time=now, who="", scope=Scope("network", "")))
    rowids = set(column(db, int, "SELECT rowid FROM records"))
    return Closed([Cover(rule, rowids, set(station_codes(db)))])


def _hidden_spans(db: Database, closed: Closed) -> list[tuple[str | None, str, str]]:
    """Return the stations and times of the preliminary peaks to hide."""
    always = from_json(names_of(db, *closed.stations_in_part), list[str])
    found: list[tuple[str | None, str, str]] = [(code, "", "~") for code in always]
    for station, first, last in (span for cover in closed.covers for span in cover.spans):
        codes = from_json(names_of(db, station), list[str]) if station else [None]
        found += ((code, iso(first), iso(last)) for code in codes)
    return found


def is_outsider(db: Database) -> bool:
    """Return whether this connection is a stranger's or a reader's, and not an operator's."""
    return db in _outsiders


def is_limited(db: Database) -> bool:
    return db in _limits


def hides_anything(db: Database) -> bool:
    closed = _limits.get(db, Closed())
    return bool(closed.rowids or closed.stations_in_part)


def shows_all(db: Database, files: Iterable[str]) -> bool:
    """Return whether this connection sees the records of all these files, or all these records.

    What has been withdrawn counts as hidden, because no restriction can be checked against it.
    """
    sql = """
        SELECT count(*) FROM json_each(?)
        WHERE NOT EXISTS (SELECT 1 FROM files WHERE sha256 = value)
    """
    return db not in _limits or not value(db, int, sql, [to_json(list(files))])


def grants_to(db: Database, reader: str) -> Sequence[Cover]:
    """Return a reader's grants. The connection is that reader's, or is not limited."""
    if closed := _limits.get(db):
        return closed.grants
    own = (rule for rule in restrictions.stated(db) if rule.edit.reader == reader)
    return [restrictions.cover(db, rule) for rule in own]


def records_by(db: Database, index: str, alias: str = "records") -> str:
    """Return SQL for the records, read through an index. A view cannot be told which to use."""
    if db not in _limits:
        return f"records {alias} INDEXED BY {index}"
    inner = f"SELECT rowid AS rowid, * FROM main.records INDEXED BY {index} WHERE {_SHOWN}"
    return f"({inner}) {alias}"


def closed_to(db: Database, reader: str | None, now: datetime) -> Closed:
    """Return what is closed to a reader, or with None to the public.

    A limited connection answers only for the public, and for the time at which it was limited.
    """
    if own := _limits.get(db):
        assert reader is None
        return Closed(own.covers, (), own.undecided) if own.grants else own
    rules = [rule for rule in restrictions.stated(db) if not rule.has_ended(now)]
    if not (closing := [rule for rule in rules if not rule.edit.reader]):
        return Closed()
    return Closed(
        [restrictions.cover(db, rule) for rule in closing],
        [restrictions.cover(db, rule) for rule in rules if reader and rule.edit.reader == reader],
        frozenset(restrictions.undecided(db, closing)),
    )


def hidden_stations(db: Database) -> set[str]:
    """Return the stations of which this connection sees only the place and the name."""
    return _limits.get(db, Closed()).stations


def hides_file(db: Database, sha256: str) -> bool:
    sql = "SELECT 1 FROM main.files WHERE sha256 = ?1 EXCEPT SELECT 1 FROM files WHERE sha256 = ?1"
    return db in _limits and exists(db, sql, [sha256])


def station_statuses(db: Database, now: datetime) -> dict[str, Literal["closed", "partial"]]:
    """Return FDSN's restrictedStatus for each station that is not open to the public."""
    closed = closed_to(db, None, now)
    sql = f"SELECT DISTINCT station FROM main.records WHERE +rowid {restrictions.AMONG}"
    some = set[int]().union(*(c.rowids for c in closed.covers if c.rule.awaits_review or c.spans))
    partial = closed.stations_in_part.union(column(db, str, sql, [to_json(some)]) if some else ())
    return {code: "closed" if code in closed.stations else "partial" for code in partial}


def restrictions_on(
    db: Database, kind: Literal["station", "earthquake", "record"], name: str, now: datetime
) -> list[Restricting]:
    """Return the restrictions that close something to the public, given its present code or id."""
    covers = closed_to(db, None, now).covers
    if kind == "record":
        rowid = value(db, int, "SELECT rowid FROM main.records WHERE id = ?", [name])
        found = [cover for cover in covers if rowid in cover.rowids]
    elif kind == "station":
        found = [cover for cover in covers if name in cover.stations]
    else:
        found = [cover for cover in covers if cover.earthquake == name]
    return [cover.rule.edit for cover in found if isinstance(cover.rule.edit, Restricting)]


def closed_records(db: Database, records: Iterable[str], now: datetime) -> set[str]:
    """Return those of these records that are closed to the public."""
    if not (rowids := closed_to(db, None, now).rowids):
        return set()
    sql = f"SELECT id, rowid FROM main.records WHERE id {restrictions.AMONG}"
    return {key for key, rowid in db.execute(sql, [to_json(list(records))]) if rowid in rowids}


def watch_opening(db: Database, now: datetime) -> Callable[[], int]:
    """Note the restricted records. Return a function that counts those that are public since."""
    closed = closed_to(db, None, now)
    rowids = closed.rowids - closed.undecided
    sql = f"SELECT id, station FROM records WHERE rowid {restrictions.AMONG}"
    before = dict(db.execute(sql, [to_json(rowids)])) if rowids else {}

    def stations_given() -> set[tuple[str, str]]:
        given = uploads.options_given(db) if before else ()
        named = ((key, from_json(said, ReadOptions).station) for key, said in given)
        return {(key, code) for key, code in named if key in before and code}

    def count() -> int:
        # An edit may have joined a record to another.
        holders = f"SELECT record FROM files WHERE sha256 {restrictions.AMONG}"
        sql = f"SELECT id, rowid FROM records WHERE id IN ({holders})"
        if not (kept := dict(db.execute(sql, [to_json(list(before))]))):
            return 0
        # A file that is to be read again, as another station's, is closed only until it is read.
        moved = {key for key, _ in given ^ (stations_given() - (before.items() - given))}
        closed = closed_to(db, None, now).rowids
        return sum(rowid not in closed or key in moved for key, rowid in kept.items())

    given = stations_given()
    return count


def closes_part_of(db: Database, earthquake: str, stations: Iterable[str], now: datetime) -> bool:
    """Return whether the public may not see all that this connection sees of an earthquake.

    `stations` are those that have preliminary peaks of it, or that are said to have none.
    """
    if not (closed := closed_to(db, None, now)).covers:
        return False
    sql = "SELECT rowid, station FROM records WHERE earthquake = ?1 OR candidate = ?1"
    recorded = dict(db.execute(sql, [earthquake]))
    others = set(stations) - set(recorded.values())
    is_whole = any(cover.earthquake == earthquake for cover in closed.covers)
    return bool(
        recorded.keys() & closed.rowids
        or others & closed.stations_in_part
        or (others and is_whole and db not in _limits)
    )


def withheld_near(db: Database, quake: EarthquakeRow) -> set[str]:
    """Return the stations that may have an earthquake's shaking, hidden from this connection."""
    if not (closed := _limits.get(db)):
        return set()
    sql = """
        SELECT station FROM main.records WHERE +rowid IN hidden_records
            AND (earthquake = :id OR candidate = :id OR time BETWEEN :first AND :last)
        UNION SELECT station FROM main.first_words w WHERE received BETWEEN :first AND :fetched
            AND NOT EXISTS (
                SELECT 1 FROM first_words
                WHERE (station, recorder, start) = (w.station, w.recorder, w.start)
            )
    """
    time = datetime.fromisoformat(quake.time)
    times = {"first": time - REACH, "last": time + REACH, "fetched": time + _TO_FETCH}
    found = column(db, str, sql, {"id": quake.id} | {name: iso(t) for name, t in times.items()})
    retired = renames(db)
    return {retired.get(code, code) for code in found} | closed.stations


def hides_part_of(db: Database, earthquake: str) -> bool:
    """Return whether an earthquake's report, as issued, may tell more than this connection sees.

    A report holds the records and preliminary peaks from about its time, and says why the other
    stations have none. So a closed station counts even if it has no record.
    """
    if not (closed := _limits.get(db)):
        return False
    quake = earthquakes.get(db, earthquake)
    is_restricted = any(cover.earthquake == earthquake for cover in closed.covers)
    is_granted = any(cover.earthquake == earthquake for cover in closed.grants)
    return quake is None or (is_restricted and not is_granted) or bool(withheld_near(db, quake))
