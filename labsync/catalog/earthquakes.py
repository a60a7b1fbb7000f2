"""The earthquakes that agencies list, with their revisions."""

import re
from collections.abc import Container, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from msgspec.structs import asdict, replace
from sqlite_utils import Database

from fieldd.common.database import (
    bodies,
    column,
    exists,
    from_json,
    insert,
    one_row,
    rows,
    to_json,
    value,
)
from fieldd.common.language import tr
from fieldd.common.times import iso
from fieldd.record import Origin
from labsync.archive.edit_kinds import EarthquakeImport
from labsync.catalog import NotFound
from labsync.catalog.rows import EarthquakeRow
from labsync.model.listed import EarthquakeKind, Listed, kind_in_id
from labsync.rules import matching
from labsync.rules.association import TOGETHER
from labsync.rules.likelihood import LEAD_S
from labsync.rules.matching import SAME_WITHIN, Withdrawn
from labsync.rules.phase_arrivals import REACH, Trigger


def get(db: Database, identifier: str | None) -> EarthquakeRow | None:
    return one_row(db, EarthquakeRow, "SELECT * FROM earthquakes WHERE id = ?", [identifier])


def find(db: Database, identifier: str) -> EarthquakeRow:
    """Return an earthquake by its id, the start of its id, or the id of one that it replaced."""
    if heir := successor(db, identifier):
        return heir
    found = rows(
        db,
        EarthquakeRow,
        "SELECT * FROM earthquakes WHERE id >= ?1 AND id < ?1 || '~' ORDER BY id LIMIT 2",
        [identifier],
    )
    if not found or (len(found) > 1 and found[0].id != identifier):
        raise NotFound(
            tr(
                "No single earthquake has the id {identifier!r}. See `labsync earthquakes`.",
                identifier=identifier,
            )
        )
    return found[0]


def successor(db: Database, identifier: str) -> EarthquakeRow | None:
    """Return the earthquake that has the records of a provisional or a header's one that is gone.

    Nothing is remembered: its id is the second at which its first record began, or that their
    headers name. That record decides, or else most of those that began with it.
    """
    kind = kind_in_id(identifier)
    if kind == "table" or not re.fullmatch(r"[12][0-9]{13}.", identifier) or get(db, identifier):
        return None
    try:
        time = datetime.strptime(identifier[:-1], "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
    if kind == "header":
        is_first = is_member = "named_time >= :time AND named_time < :next"
    else:
        is_first = "time >= :time AND time < :next"
        is_first += " OR recorded_start >= :time AND recorded_start < :next"
        is_member = f"{is_first} OR time BETWEEN :time AND :last"
    sql = f"""
        SELECT coalesce(earthquake, candidate) AS heir FROM records
        WHERE ({is_member}) AND heir NOT NULL GROUP BY heir
        ORDER BY max(coalesce({is_first}, 0)) DESC, count(*) DESC, heir LIMIT 1
    """
    times = {"time": time, "next": time + timedelta(seconds=1), "last": time + TOGETHER}
    return get(db, value(db, str, sql, {name: iso(each) for name, each in times.items()}))


def between(
    db: Database, first: datetime, last: datetime, source: EarthquakeKind | None = None
) -> list[EarthquakeRow]:
    sql = """
        SELECT * FROM earthquakes WHERE time BETWEEN ? AND ? AND source = coalesce(?, source)
        ORDER BY time, id
    """
    return rows(db, EarthquakeRow, sql, [iso(first), iso(last), source])


def around(db: Database, record: Trigger, with_provisional: bool = False) -> dict[str, Origin]:
    """Return the earthquakes that are close enough in time to affect a record, by id."""
    last = record.time + timedelta(seconds=record.duration_s + LEAD_S)
    found = between(db, record.time - REACH, last)
    return {row.id: row.origin for row in found if with_provisional or row.source != "provisional"}


def replace_derived(
    db: Database,
    kind: EarthquakeKind,
    spans: Iterable[tuple[datetime, datetime]],
    found: Mapping[str, Origin],
) -> list[Origin]:
    """Replace the earthquakes of one kind in these spans, and return those that came or went."""
    old = {row for span in spans for row in between(db, *span, kind)}
    new = {EarthquakeRow.of(key, kind, origin) for key, origin in found.items()}
    for row in old - new:
        db.execute("DELETE FROM earthquakes WHERE id = ?", [row.id])
    for row in new - old:
        insert(db, "earthquakes", asdict(row), "IGNORE")
    return [row.origin for row in old ^ new]


def nearest_in_time(db: Database, time: str | None, most: int) -> list[EarthquakeRow]:
    sql = "SELECT * FROM earthquakes ORDER BY abs(julianday(time) - julianday(?)) LIMIT ?"
    return rows(db, EarthquakeRow, sql, [time, most])


def located_between(
    db: Database, first: datetime, last: datetime, only: str | None
) -> list[EarthquakeRow]:
    sql = """
        SELECT * FROM earthquakes WHERE time BETWEEN ? AND ? AND id = coalesce(?, id)
        AND latitude NOT NULL AND longitude NOT NULL ORDER BY time, id
    """
    return rows(db, EarthquakeRow, sql, [iso(first), iso(last), only])


class ImportPlan(NamedTuple):
    changed: list[Listed]  # each with its id, old or new
    revised: dict[str, Listed]  # those of them that are known, as they are now, by id
    withdrawn: list[str]  # the ids of those that an operator has taken out, and that stay out
    matched: set[str]  # the ids of all that the list gives


def plan_import(db: Database, listed: Iterable[Listed], is_feed: bool = False) -> ImportPlan:
    """Match a list against the known earthquakes, and return what would change.

    No two rows of one import are taken for the same earthquake, however close they are. A feed
    gives all that its agency has, so an id that it lacks may have been changed.
    """
    items = list(listed)
    sql = "SELECT earthquake, body FROM withdrawals"
    gone = {key: from_json(body, Withdrawn) for key, body in db.execute(sql)}
    former = [EarthquakeRow.of(key, "table", it.origin, it.agency_id) for key, it in gone.items()]
    offered = {item.agency_id for item in items} if is_feed else None
    choices = [
        (distance, row.id in gone, index, row.id, row)
        for index, item in enumerate(items)
        for row in _near(db, item, former)
        if (distance := matching.revision_distance(item, _as_listed(row), offered)) is not None
        # In a file, any change to a withdrawn row is taken for its correction.
        and (is_feed or row.id not in gone or row.origin == item.origin)
    ]
    taken: dict[str, EarthquakeRow | None] = {}
    for _, _, index, identifier, known in sorted(choices, key=lambda choice: choice[:4]):
        if not items[index].id and identifier not in taken:
            items[index], taken[identifier] = replace(items[index], id=identifier), known
    for index, item in enumerate(items):
        if not item.id and item.origin:
            items[index] = replace(item, id=_new_id(db, item.origin, taken))
            taken[items[index].id] = None
    out = {key for key in taken.keys() & gone.keys() if not gone[key].by_agency}

    def is_news(item: Listed) -> bool:
        if (known := taken.get(item.id)) is None or item.id in gone:
            return item.id not in out
        if is_feed and known.agency_id != item.agency_id:
            return True
        return known.origin != item.origin and not (is_feed and _was_overruled(db, item))

    changed = list(filter(is_news, items))
    known_rows = filter(None, (taken.get(item.id) for item in changed if item.id not in gone))
    return ImportPlan(
        changed, {row.id: _as_listed(row) for row in known_rows}, sorted(out), set(taken)
    )


def _was_overruled(db: Database, item: Listed) -> bool:
    """Return whether somebody corrected this solution, and its agency has given no other since."""
    sql = """
        SELECT 1 FROM revisions WHERE body = ?2 AND rowid = (
            SELECT max(rowid) FROM revisions WHERE earthquake = ?1 AND who = (
                SELECT who FROM revisions WHERE earthquake = ?1 AND body = ?2 ORDER BY rowid
            )
        )
    """
    return exists(db, sql, [item.id, to_json(item.origin)])


def _as_listed(row: EarthquakeRow) -> Listed:
    return Listed(row.origin, row.agency_id, row.id)


def _near(db: Database, item: Listed, former: list[EarthquakeRow]) -> list[EarthquakeRow]:
    """Return the listed and withdrawn earthquakes that share its id or nearly its time."""
    if item.origin is None or (time := item.origin.time) is None:
        return []
    first, last = iso(time - SAME_WITHIN), iso(time + SAME_WITHIN)
    sql = "SELECT * FROM earthquakes WHERE agency_id = ? OR (time BETWEEN ? AND ? AND +source = ?)"
    return rows(db, EarthquakeRow, sql, [item.agency_id, first, last, "table"]) + [
        row
        for row in former
        if first <= row.time <= last or (row.agency_id and row.agency_id == item.agency_id)
    ]


def given_only_by(db: Database, who: str, since: datetime) -> list[EarthquakeRow]:
    """Return the earthquakes that only `who` has listed, and that were never restored by hand."""
    sql = """
        SELECT * FROM earthquakes e WHERE time >= ?1 AND source = 'table'
        AND NOT EXISTS (SELECT 1 FROM revisions WHERE earthquake = e.id AND who != ?2)
        AND id NOT IN (
            SELECT json_extract(value, '$.id') FROM edits, json_each(body, '$.earthquakes')
            WHERE undone_by NOT NULL AND json_extract(value, '$.origin') IS NULL
        )
        ORDER BY time DESC
    """
    return rows(db, EarthquakeRow, sql, [iso(since), who])


def _new_id(db: Database, origin: Origin, taken: Container[str]) -> str:
    stem = identifier = f"{origin.time:%Y%m%d%H%M%S}"
    count = 1
    while identifier in taken or exists(
        db, "SELECT 1 FROM revisions WHERE earthquake = ?", [identifier]
    ):
        identifier = f"{stem}-{(count := count + 1)}"
    return identifier


def store_import(db: Database, edit: EarthquakeImport) -> None:
    for item in edit.earthquakes:
        old = get(db, item.id)
        db.execute("DELETE FROM earthquakes WHERE id = ?", [item.id])
        if item.origin:
            db.execute("DELETE FROM withdrawals WHERE earthquake = ?", [item.id])
            insert(
                db,
                "earthquakes",
                asdict(EarthquakeRow.of(item.id, "table", item.origin, item.agency_id)),
            )
        elif old:
            _note_withdrawal(db, old, edit.by_agency)
        revision = {"earthquake": item.id, "made": iso(edit.time), "who": edit.who}
        insert(db, "revisions", revision | {"body": item.origin and to_json(item.origin)})
        for origin in filter(None, (old.origin if old else None, item.origin)):
            note_change(db, origin)


def forget_imports(db: Database) -> None:
    for row in rows(db, EarthquakeRow, "SELECT * FROM earthquakes WHERE source = 'table'"):
        note_change(db, row.origin)
    for time in column(db, str, "SELECT time FROM withdrawals"):
        mark_for_association(db, time)
    db.execute("DELETE FROM earthquakes WHERE source = 'table'")
    db.execute("DELETE FROM revisions")
    db.execute("DELETE FROM withdrawals")


def withdrawn_between(db: Database, first: datetime, last: datetime) -> list[Withdrawn]:
    sql = "SELECT body FROM withdrawals WHERE time BETWEEN ? AND ?"
    return bodies(db, Withdrawn, sql, [iso(first), iso(last)])


def withdrawn_origin(db: Database, identifier: str) -> Origin | None:
    sql = "SELECT body FROM withdrawals WHERE earthquake = ?"
    return next((gone.origin for gone in bodies(db, Withdrawn, sql, [identifier])), None)


def _note_withdrawal(db: Database, quake: EarthquakeRow, by_agency: bool) -> None:
    time = datetime.fromisoformat(quake.time)
    near = between(db, time - REACH, time + REACH)
    neighbours = tuple(row.id for row in near if row.source == "table")
    gone = Withdrawn(quake.origin, neighbours, quake.agency_id, by_agency)
    insert(db, "withdrawals", {"earthquake": quake.id, "time": quake.time, "body": to_json(gone)})


def note_change(db: Database, origin: Origin) -> None:
    """Queue for association the records that this solution affects, as it comes or goes."""
    if origin.time:
        insert(db, "changed_origins", {"body": to_json(origin)}, "IGNORE")
        mark_for_association(db, iso(origin.time))


def mark_for_association(db: Database, time: str) -> None:
    """Queue the headers and the provisional earthquakes near a time."""
    insert(db, "association_queue", {"time": time}, "IGNORE")
