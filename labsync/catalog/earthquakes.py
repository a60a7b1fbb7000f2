"""The earthquakes that agencies list, with their revisions."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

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
from labsync.catalog import NotFound
from labsync.catalog.rows import EarthquakeRow
from labsync.model.listed import EarthquakeKind, kind_in_id, time_in_id
from labsync.rules.association import TOGETHER
from labsync.rules.likelihood import LEAD_S
from labsync.rules.listing import minute_of
from labsync.rules.matching import AGREE_WITHIN, Withdrawn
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
    """Return the earthquake that has the records of one that is gone.

    Nothing is remembered: its id is the second at which its first record began, or that their
    headers name. That record decides, or else most of those that began with it.
    """
    kind, time = kind_in_id(identifier), time_in_id(identifier)
    if time is None or get(db, identifier):
        return None
    if kind == "table":
        return get(db, listed_id(db, identifier, time))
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


def withdrawn_between(db: Database, first: datetime, last: datetime) -> list[Withdrawn]:
    sql = "SELECT body, place FROM withdrawals WHERE time BETWEEN ? AND ?"
    found = []
    for body, place in db.execute(sql, [iso(first), iso(last)]).fetchall():
        gone = from_json(body, Withdrawn)
        assert gone.origin.time
        beside = _listed_near(db, gone.origin.time, REACH, before=place + 1)
        found.append(replace(gone, neighbours=tuple(beside)))
    return found


def listed_id(db: Database, identifier: str, time: datetime | None) -> str | None:
    """Return today's id for an earthquake that was listed at this time, even if it is withdrawn.

    An id comes from the first solution, so it changes when the list that gave that is undone.
    """
    if exists(db, "SELECT 1 FROM listings WHERE earthquake = ?", [identifier]):
        return identifier
    if time is None:
        return None
    near = _listed_near(db, time, AGREE_WITHIN)
    return min(near, key=lambda key: abs(near[key] - time), default=None)


def _listed_near(
    db: Database, time: datetime, within: timedelta, before: int = 2**62
) -> dict[str, datetime]:
    """Return the times of the earthquakes near a time, as the rows before a place left them."""
    sql = """
        SELECT earthquake, json_extract(body, '$.origin.time') FROM listings l
        WHERE place IN (SELECT place FROM listing_keys WHERE key BETWEEN ? AND ?) AND place = (
            SELECT max(place) FROM listings
            WHERE earthquake = l.earthquake AND is_news AND place < ?
        ) ORDER BY earthquake
    """
    found = db.execute(sql, [minute_of(time - within), minute_of(time + within), before])
    times = {key: datetime.fromisoformat(text) for key, text in found if text}
    return {key: each for key, each in times.items() if abs(each - time) <= within}


def withdrawn_origin(db: Database, identifier: str) -> Origin | None:
    sql = "SELECT body FROM withdrawals WHERE earthquake = ?"
    return next((gone.origin for gone in bodies(db, Withdrawn, sql, [identifier])), None)


def note_changes(db: Database, origins: Iterable[Origin]) -> None:
    """Do `note_change` for those of many solutions that are near a record, or its header."""
    timed = [origin for origin in origins if origin.time]
    sql = """
        SELECT key FROM json_each(:times) WHERE key = 0  -- for records attached from any time
        OR EXISTS (
            SELECT 1 FROM records WHERE time
            BETWEEN strftime(:form, value - :near - :longest, 'unixepoch')
            AND strftime(:form, value + :near, 'unixepoch')
        ) OR EXISTS (
            SELECT 1 FROM records WHERE named_time
            BETWEEN strftime(:form, value - :near, 'unixepoch')
            AND strftime(:form, value + :near, 'unixepoch')
        )
    """
    longest = "SELECT max(duration_s) FROM records INDEXED BY records_long WHERE duration_s > 600"
    given = {
        "times": to_json([int(origin.time.timestamp()) for origin in timed if origin.time]),
        "form": "%Y-%m-%dT%H:%M:%S",
        "near": 3 * REACH.total_seconds(),  # a cluster of headers looks twice that far
        "longest": value(db, float, longest) or 0,
    }
    for index in column(db, int, sql, given):
        note_change(db, timed[index])


def note_change(db: Database, origin: Origin) -> None:
    """Queue for association the records that this solution affects, as it comes or goes."""
    if origin.time:
        insert(db, "changed_origins", {"body": to_json(origin)}, "IGNORE")
        mark_for_association(db, iso(origin.time))


def mark_for_association(db: Database, time: str) -> None:
    """Queue the headers and the provisional earthquakes near a time."""
    insert(db, "association_queue", {"time": time}, "IGNORE")
