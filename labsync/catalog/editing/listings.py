"""The rows of the earthquake lists in force, and the earthquakes that follow from them.

A new entry reads only the earthquakes near its rows. An undo takes again the rows that are tied to
its own, directly or through others, by nearly the same time or by an agency's id.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import bodies, column, exists, rows, to_json
from fieldd.common.times import iso
from labsync.archive.edit_kinds import MOST_EFFECTS, EarthquakeEffect, EarthquakeImport, parts_of
from labsync.catalog import earthquakes
from labsync.catalog.editing import edit_log
from labsync.catalog.rows import EarthquakeRow
from labsync.model.listed import Listed
from labsync.rules.listing import (
    Key,
    ListedEarthquake,
    Listing,
    Outcome,
    Source,
    adjacent,
    keys_of,
    minute_of,
)
from labsync.rules.matching import Withdrawn
from labsync.rules.phase_arrivals import REACH

_SHIFT = 32  # a row's place is its entry's number, shifted by this, plus its index
_EACH = "(SELECT value FROM json_each(?))"

_decode = msgspec.json.Decoder(Listed).decode


class _Row(Struct, gc=False):
    place: int
    said: Listed
    earthquake: str | None = None
    is_news: bool = False


class ListPlan(NamedTuple):
    """What some rows would do, if they were imported now."""

    outcomes: list[Outcome]
    unsaid: list[Listed]  # for a poll: those that its agency has not given yet, with their rivals


def source_of(edit: EarthquakeImport) -> Source:
    return Source(edit.who, edit.by_agency, bool(edit.polled), edit.typed)


def plan(db: Database, source: Source, listed: Sequence[Listed]) -> ListPlan:
    stored = _beside(db, map(keys_of, listed))
    listing = _restored(stored, sources := _sources(db, stored))
    near = [listing.near(row.origin) for row in listed] if source.is_polled else []
    outcomes = listing.take(source, listed)
    if not source.is_polled:
        return ListPlan(outcomes, list(listed))
    last = {
        row.earthquake: (row.said.origin, row.said.agency_id)
        for row in stored
        if sources[row.place >> _SHIFT].who == source.who
    }
    fresh = {
        at
        for at, (row, outcome) in enumerate(zip(listed, outcomes, strict=True))
        if outcome.is_news or last.get(outcome.id) != (row.origin, row.agency_id)
    }
    # Without its neighbours' rows, a new row would be taken for a revision of one of them.
    rivals = {key for at in fresh for key in near[at]}
    kept = [row for at, row in enumerate(listed) if at in fresh or outcomes[at].id in rivals]
    return ListPlan(outcomes, kept)


def settle(
    db: Database, changed: Mapping[int, EarthquakeImport], undone: Collection[int]
) -> list[EarthquakeEffect]:
    """Take in these entries' rows, or take out those of the undone. Return the first changes."""
    own = [
        _Row((number << _SHIFT) + at, said)
        for number, edit in changed.items()
        for at, said in enumerate(edit.earthquakes)
    ]
    keys = [keys_of(row.said) for row in own]
    later = "SELECT 1 FROM listings WHERE place >= ?"
    is_last = not exists(db, later, [min(changed) << _SHIFT])
    stored = _beside(db, keys) if is_last else _tied_to(db, keys)
    ids = {row.earthquake for row in stored}
    others = {row.place: (row.earthquake, row.is_news) for row in stored}
    if gone := [row for row in stored if row.place >> _SHIFT in changed]:
        db.conn.executemany("DELETE FROM listings WHERE place = ?", ([row.place] for row in gone))
        db.conn.executemany(
            "DELETE FROM listing_keys WHERE key = ? AND place = ?",
            ((key, row.place) for row in gone for key in keys_of(row.said)),
        )
    stored = [row for row in stored if row.place >> _SHIFT not in changed]
    new = [pair for pair in zip(own, keys, strict=True) if pair[0].place >> _SHIFT not in undone]
    every = sorted((*stored, *(row for row, _ in new)), key=lambda row: row.place)
    sources, settled = _sources(db, every), len(stored) if is_last else 0
    listing = _restored(every[:settled], sources)
    _take(listing, every[settled:], sources)
    db.conn.executemany(
        "INSERT INTO listings VALUES (?, ?, ?, ?)",
        ((row.place, row.earthquake, row.is_news, to_json(row.said)) for row, _ in new),
    )
    db.conn.executemany(
        "INSERT INTO listing_keys VALUES (?, ?)",
        ((key, row.place) for row, its in new for key in its),
    )
    db.conn.executemany(
        "UPDATE listings SET earthquake = ?, is_news = ? WHERE place = ?",
        (
            (row.earthquake, row.is_news, row.place)
            for row in stored
            if others[row.place] != (row.earthquake, row.is_news)
        ),
    )
    touched = to_json([*ids, *listing.known])
    _store_withdrawals(db, touched, listing.known, every)
    _mark_later_withdrawals(db, (*own, *stored), min(changed) + 1)
    _mark_attached(db, touched)
    heirs = {others[row.place][0]: row.earthquake for row in stored}
    return _store_earthquakes(db, touched, listing.known, heirs)


def earthquakes_near(db: Database, listed: Iterable[Listed]) -> set[str]:
    """Return the ids of the earthquakes that these rows can be about."""
    return {row.earthquake for row in _beside(db, map(keys_of, listed)) if row.earthquake}


def solution_before(db: Database, earthquake: str, number: int) -> Listed | None:
    """Return an earthquake as the entries in force before this one leave it."""
    sql = """
        SELECT body FROM listings WHERE earthquake = ? AND is_news AND place < ?
        ORDER BY place DESC LIMIT 1
    """
    found = bodies(db, Listed, sql, [earthquake, number << _SHIFT])
    return next((row for row in found if row.origin), None)


def drop_unlisted(db: Database) -> None:
    """Delete the listed earthquakes that no row gives, as when an import's file is lost."""
    sql = """
        SELECT id FROM earthquakes WHERE source = 'table'
        AND NOT EXISTS (SELECT 1 FROM listings WHERE earthquake = id)
    """
    _store_earthquakes(db, to_json(column(db, str, sql)), {}, {})


def given_only_by(db: Database, who: str, since: datetime) -> list[EarthquakeRow]:
    """Return the earthquakes that only `who` has listed, and that were never restored by hand."""
    sql = """
        SELECT * FROM earthquakes e WHERE time >= ?1 AND source = 'table'
        AND NOT EXISTS (SELECT 1 FROM revisions WHERE earthquake = e.id AND who != ?2)
        AND id NOT IN (
            SELECT json_extract(value, '$.id') FROM edits, json_each(body, '$.earthquakes')
            WHERE undone_by NOT NULL AND who = ?2 AND json_extract(value, '$.origin') IS NULL
        )
        ORDER BY time DESC
    """
    return rows(db, EarthquakeRow, sql, [iso(since), who])


def _around(keys: Iterable[set[Key]]) -> set[Key]:
    return {near for own in keys for key in own for near in adjacent(key)}


def _rows(db: Database, sql: str, keys: set[Key]) -> list[_Row]:
    found = db.execute(sql, [to_json(keys)])
    return [_Row(place, _decode(body), key, bool(is_news)) for place, body, key, is_news in found]


def _beside(db: Database, keys: Iterable[set[Key]]) -> list[_Row]:
    """Return all the rows of the earthquakes that rows with these keys can be about, in order."""
    sql = f"""
        SELECT place, body, earthquake, is_news FROM listings WHERE earthquake IN (
            SELECT earthquake FROM listing_keys CROSS JOIN listings USING (place)
            WHERE key IN {_EACH}
        ) ORDER BY place
    """
    return _rows(db, sql, _around(keys)) if exists(db, "SELECT 1 FROM listings") else []


def _tied_to(db: Database, keys: Iterable[set[Key]]) -> list[_Row]:
    """Return the stored rows that rows with these keys can affect, in order."""
    sql = f"""
        SELECT place, body, earthquake, is_news FROM listings
        WHERE place IN (SELECT place FROM listing_keys WHERE key IN {_EACH})
    """
    found: dict[int, _Row] = {}
    asked: set[Key] = set()
    while wanted := _around(keys) - asked:
        asked |= wanted
        new = {row.place: row for row in _rows(db, sql, wanted) if row.place not in found}
        found |= new
        keys = [keys_of(row.said) for row in new.values()]
    return [found[place] for place in sorted(found)]


def _sources(db: Database, some: Iterable[_Row]) -> dict[int, Source]:
    return {
        entry.number: source_of(part)
        for entry in edit_log.summaries_of(db, {row.place >> _SHIFT for row in some})
        for part in parts_of(entry.edit)
        if isinstance(part, EarthquakeImport)
    }


def _restored(in_order: Iterable[_Row], sources: Mapping[int, Source]) -> Listing:
    """Return what stored rows have left, without matching them again."""
    listing = Listing()
    for row in in_order:
        if row.earthquake and row.is_news:
            listing.revise(row.earthquake, sources[row.place >> _SHIFT], row.said)
    return listing


def _take(listing: Listing, in_order: Iterable[_Row], sources: Mapping[int, Source]) -> None:
    """Take the rows entry by entry, and note on each what became of it."""
    for number, group in groupby(in_order, lambda row: row.place >> _SHIFT):
        own = list(group)
        outcomes = listing.take(sources[number], [row.said for row in own])
        for row, outcome in zip(own, outcomes, strict=True):
            row.earthquake, row.is_news = outcome.id, outcome.is_news


def _store_earthquakes(
    db: Database,
    ids: str,
    known: Mapping[str, ListedEarthquake],
    heirs: Mapping[str | None, str | None],
) -> list[EarthquakeEffect]:
    """Store these earthquakes, and return the first changes. `heirs` has each old id's new one."""
    sql = f"SELECT * FROM earthquakes WHERE id IN {_EACH}"
    old = {row[0]: row for row in db.execute(sql, [ids])}
    new = {key: _columns(key, each) for key, each in known.items() if not each.withdrawn_by}
    went = {key: _listed(row) for key, row in old.items() if new.get(key) != row}
    came = {key: row for key, row in new.items() if old.get(key) != row}
    db.execute(f"DELETE FROM earthquakes WHERE id IN {_EACH}", [to_json(list(went))])
    db.conn.executemany(f"INSERT INTO earthquakes VALUES ({', '.join('?' * 11)})", came.values())
    origins = [*(known[key].origin for key in came), *(row.origin for row in went.values())]
    earthquakes.note_changes(db, filter(None, origins))
    now = {key: key if key in new else heirs.get(key) for key in went}
    continued = set(now.values())
    pairs = chain(now.items(), ((None, key) for key in came if key not in continued))
    return [
        EarthquakeEffect(
            went[was] if was else None, _listed(new[key]) if key and key in new else None
        )
        for was, key in islice(pairs, MOST_EFFECTS + 1)
    ]


def _columns(key: str, known: ListedEarthquake) -> tuple[Any, ...]:
    """Return an `EarthquakeRow`'s values. Making the row itself would take far longer."""
    o = known.origin
    place = o.latitude, o.longitude, o.depth_km
    told = o.magnitude, o.magnitude_type, o.agency, o.name
    return key, "table", iso(o.time), *place, *told, known.agency_id


def _listed(columns: tuple[Any, ...]) -> Listed:
    row = EarthquakeRow(*columns)
    return Listed(row.origin, row.agency_id, row.id)


def _store_withdrawals(
    db: Database, ids: str, known: Mapping[str, ListedEarthquake], every: Sequence[_Row]
) -> None:
    sql = f"DELETE FROM withdrawals WHERE earthquake IN {_EACH} RETURNING time"
    for time in column(db, str, sql, [ids]) if exists(db, "SELECT 1 FROM withdrawals") else ():
        earthquakes.mark_for_association(db, time)
    places = {row.earthquake: row.place for row in every if row.is_news and not row.said.origin}
    for key, place in places.items():
        if key and (by := (gone := known[key]).withdrawn_by):
            body = to_json(Withdrawn(gone.origin, (), gone.agency_id, by.by_agency))
            assert gone.origin.time
            time = iso(gone.origin.time)
            db.execute("INSERT INTO withdrawals VALUES (?, ?, ?, ?)", [key, time, body, place])
            earthquakes.mark_for_association(db, time)


def _mark_attached(db: Database, ids: str) -> None:
    """Queue the records attached to one of these earthquakes, or by an id that is gone."""
    sql = f"""
        UPDATE records SET needs_link = 1 WHERE id IN (
            SELECT record FROM (
                SELECT target, json_extract(body, '$.earthquake') AS named FROM edits
                WHERE kind = 'attach' AND json_extract(body, '$.earthquake_kind') = 'table'
            ) JOIN files ON sha256 = target
            WHERE named IN {_EACH} OR NOT EXISTS (SELECT 1 FROM listings WHERE earthquake = named)
        )
    """
    db.execute(sql, [ids])


def _mark_later_withdrawals(db: Database, changed: Iterable[_Row], first: int) -> None:
    """Queue the withdrawals made since, whose neighbours at that time may now be others."""
    sql = "SELECT time FROM withdrawals WHERE place >= ?"
    if later := column(db, datetime, sql, [first << _SHIFT]):
        minutes = {key for row in changed for key in keys_of(row.said)}
        for time in later:
            if not minutes.isdisjoint(range(minute_of(time - REACH), minute_of(time + REACH) + 1)):
                earthquakes.mark_for_association(db, iso(time))
