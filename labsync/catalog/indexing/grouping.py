"""Grouping files into records by the rules. New evidence can separate files, or join them."""

from bisect import bisect
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import (
    column,
    exists,
    from_json,
    one_row,
    rows,
    to_json,
    transaction,
    update,
    value,
)
from fieldd.common.times import iso
from labsync.archive import arrays
from labsync.catalog import records, set_meta
from labsync.catalog.files import evidence_of, file_row, files_of, shared_codes, withdrawn_by
from labsync.catalog.indexing import header_clusters
from labsync.catalog.stations import clocks, equipment, readings
from labsync.catalog.stations.station_table import renames, station_table
from labsync.config import Lab
from labsync.formats.base import is_never_set
from labsync.jobs.results import Result
from labsync.model.epochs import StationEpoch
from labsync.notation.codes import split_code
from labsync.rules import grouping, timing
from labsync.rules.assignment import CLOCK_SLACK, Identity, assign_station
from labsync.rules.grouping import Pair, Piece

# As the index files_by_network spells them.
_STATED, _NETWORK = "json_extract(identity, '$.stated')", "json_extract(identity, '$.network')"


class _Described(Struct, frozen=True):
    """A file that has been read alone."""

    sha256: str
    record: str
    identity: str
    group_key: str = field(name="family")  # a JSON list, led by its station
    start: str
    end: str
    channels: str
    samples_digest: str
    flaws: int

    def piece(self) -> Piece:
        start, end = (datetime.fromisoformat(t) if t else None for t in (self.start, self.end))
        channels = from_json(self.channels, tuple[str, ...])
        return Piece(
            self.sha256, self.group_key, start, end, channels, self.samples_digest, self.flaws
        )


def describe_file(lab: Lab, db: Database, sha256: str, result: Result) -> None:
    """Note what a file holds, once it has been read alone, and look for the rest of its record."""
    before, summary = _described(db, sha256), result.summary
    stated = _stated_by(db, sha256)
    if summary is None:
        update(db, "files", {"sha256": sha256}, {"family": None, "identity": None})
    else:
        start, origin = summary.start, summary.origin
        # Files with no time belong together only if they name the same earthquake.
        event = "" if start else summary.header.get("event") or (origin and origin.time) or sha256
        station = _station_of(db, sha256, summary.identity)
        group_key = [station, summary.format, summary.sample_rate, summary.corrected, str(event)]
        described = {
            "identity": to_json(summary.identity),
            "family": to_json(group_key),
            "start": iso(start) or "",
            "end": iso(start + timedelta(seconds=summary.duration_s)) if start else "",
            "channels": to_json(
                grouping.channel_keys(summary.channel_names, summary.header.get("position"))
            ),
            "samples_digest": summary.samples_digest,
            "flaws": sum(finding.level != "info" for finding in result.findings),
        }
        update(db, "files", {"sha256": sha256}, described)
    _follow_networks(lab, db, {stated, _stated_by(db, sha256)})
    _regroup(db, filter(None, {before, _described(db, sha256)}))


def _stated_by(db: Database, sha256: str) -> str | None:
    """Return the station's code in a file's header, if that also gives a network."""
    sql = f"SELECT {_STATED} FROM files WHERE sha256 = ? AND {_NETWORK} != ''"
    return value(db, str, sql, [sha256])


def _follow_networks(lab: Lab, db: Database, codes: Iterable[str | None]) -> None:
    """Note whether files of several networks state these codes, and assign them anew on a change.

    Two lookups at the ends of an index tell, however many files a station has.
    """
    ours = f"FROM files WHERE {_STATED} = ?1 AND {_NETWORK} != '' AND record != ''"
    for code in filter(None, codes):
        sql = f"SELECT 1 WHERE (SELECT min({_NETWORK}) {ours}) < (SELECT max({_NETWORK}) {ours})"
        if exists(db, sql, [code]) != (code in (shared := shared_codes(db))):
            changed = sorted({code}.symmetric_difference(shared))
            set_meta(db, "shared_codes", to_json(changed) if changed else None)
            reconsider(lab, db, column(db, str, f"SELECT sha256 {ours}", [code]))


def settle_pair(db: Database, pair: Pair, joined: bool) -> None:
    with transaction(db):
        update(db, "pairs", {"first": pair[0], "second": pair[1]}, {"joined": joined})
        if joined and (file := _described(db, pair[0])):
            _regroup(db, [file])


def read_again(db: Database, sha256: str, alert: bool = False) -> None:
    """Take a file out of its record. Unless it is withdrawn, it waits to be read alone."""
    before, file = _described(db, sha256), file_row(db, sha256)
    assert file
    update(db, "files", {"sha256": sha256}, {"family": None, "record": ""})
    db.execute("DELETE FROM pairs WHERE first = ?1 OR second = ?1", [sha256])
    if file.record:
        for other in files_of(db, file.record):
            _make_record(db, [other.sha256])
            _queue(db, other.sha256)  # even if it led, and is now all that is left
        if file.record == sha256:
            _drop_record(db, sha256)
    if withdrawn_by(db, sha256) is None:
        _make_record(db, [sha256])
        update(db, "records", {"id": sha256}, {"needs_alert": alert})
    _regroup(db, filter(None, [before]))


def reconsider(lab: Lab, db: Database, hashes: Iterable[str] | None = None) -> None:
    """Group and derive again after a change in the station evidence of these files, or of all."""
    chosen = column(db, str, "SELECT sha256 FROM files") if hashes is None else list(hashes)
    moved: list[_Described] = []
    stated: set[str | None] = set()
    for file in filter(None, (file_row(db, sha256) for sha256 in chosen)):
        if (withdrawn_by(db, file.sha256) is None) != bool(file.record):
            read_again(db, file.sha256)
            stated.add(_stated_by(db, file.sha256))
        elif old := _described(db, file.sha256):
            group_key = from_json(old.group_key, list[Any])
            station = _station_of(db, old.sha256, from_json(old.identity, Identity))
            if station != group_key[0]:
                new = {"family": to_json([station, *group_key[1:]])}
                update(db, "files", {"sha256": old.sha256}, new)
                moved += filter(None, (old, _described(db, old.sha256)))
    _regroup(db, moved)
    _follow_networks(lab, db, stated)
    follow_clocks(db, _records_holding(db, chosen))
    for record in _records_holding(db, chosen):
        if records.refresh(lab, db, record):
            for file in files_of(db, record):
                read_again(db, file.sha256)


def follow_table(
    lab: Lab, db: Database, old: Sequence[StationEpoch], retired: Mapping[str, str]
) -> None:
    """Reconsider the files that a change can affect, given the table and the renames before it."""
    new, renamed = station_table(db), retired.items() ^ renames(db).items()
    codes = {code for pair in renamed for code in pair} | {e.code for e in set(old) ^ set(new)}
    if not (codes := {split_code(code)[1] for code in codes}):
        return
    chosen = column(db, str, "SELECT sha256 FROM files WHERE family IS NULL")
    # Files with the same header values, options, senders and rows are assigned alike.
    sql = """
        SELECT sha256, identity, json_array(
            json_remove(identity, '$.time'), f.options, p.options, p.station,
            (SELECT json_group_array(station) FROM claims c WHERE c.sha256 = f.sha256)
        ) FROM files f LEFT JOIN placements p USING (sha256) WHERE family NOT NULL
    """
    dates = {time for e in (*old, *new) for time in (e.start, e.end) if time}
    dates |= {each.time for each in equipment.installations(db)}
    edges = sorted(dates | {time - CLOCK_SLACK for time in dates if time.year > 1})
    is_affected: dict[object, bool] = {}
    for sha256, text, alike in db.execute(sql).fetchall():
        identity = from_json(text, Identity)
        time = identity.time
        if (key := (alike, time and bisect(edges, time), is_never_set(time))) not in is_affected:
            file = file_row(db, sha256)
            assert file
            now = assign_station(new, identity, evidence := evidence_of(db, file))
            before = assign_station(old, identity, replace(evidence, renames=retired))
            is_affected[key] = now != before or split_code(now.code)[1] in codes
        chosen += [sha256] * is_affected[key]
    reconsider(lab, db, chosen)


def _records_holding(db: Database, hashes: Sequence[str]) -> set[str]:
    sql = "SELECT record FROM files WHERE sha256 IN (SELECT value FROM json_each(?))"
    return set(column(db, str, sql, [to_json(hashes)])) - {""}


def follow_clocks(db: Database, retimed: Collection[str]) -> None:
    """Group these records' files again: new clock checks may separate them, or join them."""
    sql = """
        WITH ours AS (SELECT sha256 FROM files WHERE record IN (SELECT value FROM json_each(?)))
        SELECT * FROM files WHERE family NOT NULL AND sha256 IN (
            SELECT first FROM pairs WHERE joined AND (first IN ours OR second IN ours)
        )
    """
    if retimed:
        _regroup(db, rows(db, _Described, sql, [to_json(sorted(retimed))]))


def remove_stale_arrays(lab: Lab, db: Database) -> None:
    """Delete the arrays of records that are gone.

    It runs apart from the change that removed them, which could still have been rolled back.
    """
    for record in column(db, str, "SELECT record FROM stale_arrays"):
        with transaction(db):
            if records.get(db, record) is None:
                arrays.store(lab, record, None)
            db.execute("DELETE FROM stale_arrays WHERE record = ?", [record])


def _station_of(db: Database, sha256: str, identity: Identity) -> str:
    file = file_row(db, sha256)
    assert file
    return assign_station(station_table(db), identity, evidence_of(db, file)).code


def _described(db: Database, sha256: str) -> _Described | None:
    sql = "SELECT * FROM files WHERE sha256 = ? AND family NOT NULL"
    return one_row(db, _Described, sql, [sha256])


def _regroup(db: Database, places: Iterable[_Described]) -> None:
    """Group afresh all the files around where these are, or were."""
    done: set[tuple[str, str]] = set()
    for place in places:
        if (place.group_key, place.sha256) in done:
            continue
        files = {file.sha256: file for file in _around(db, place)}
        pieces = [file.piece() for file in files.values()]
        joined = [
            (first, second)
            for first, second in _joined_among(db, pieces)
            if not _are_parted_by_clock(db, files[first], files[second])
        ]
        done |= {(piece.group_key, piece.sha256) for piece in pieces}
        for group in grouping.group(pieces, joined):
            _make_record(db, [piece.sha256 for piece in group])


def _are_parted_by_clock(db: Database, first: _Described, second: _Described) -> bool:
    """Return whether two files only seem consecutive.

    A clock that was set back can make a later record begin just where an earlier one ended.
    """
    station, kind, rate, *_ = from_json(first.group_key, list[Any])
    earlier, later = first.piece(), second.piece()
    if not (earlier.start and later.start and grouping.only_abut(earlier, later, rate)):
        return False
    starts = []
    for file, start in ((first, earlier.start), (second, later.start)):
        row = file_row(db, file.sha256)
        assert row
        dated = clocks.Dated(start, kind, from_json(file.identity, Identity))
        corrections = clocks.corrections_for(db, station, dated, [row])
        starts.append(timing.true_start(start, corrections=corrections))
    set_back_s = clocks.set_back_over(db, station, dated, second.sha256)
    return grouping.may_span_a_setting(
        starts[0], starts[1], later.start - earlier.start, set_back_s
    )


def _around(db: Database, place: _Described) -> list[_Described]:
    """Return the files with the same group key, out to a gap beyond which none can affect them."""
    sql = "SELECT * FROM files WHERE family = ? AND start BETWEEN ? AND ? AND end >= ?"
    if not place.start:
        return rows(db, _Described, sql, [place.group_key, "", "", ""])
    span = place.start, place.end
    while True:
        first, last = map(datetime.fromisoformat, span)
        bounds = first - grouping.LONGEST_PART, last + grouping.SLACK, first - grouping.SLACK
        found = rows(db, _Described, sql, [place.group_key, *map(iso, bounds)])
        wider = min([span[0], *(f.start for f in found)]), max([span[1], *(f.end for f in found)])
        if wider == span:
            return found
        span = wider


def _joined_among(db: Database, pieces: Sequence[Piece]) -> list[Pair]:
    """Return the pairs that were found to join.

    It also queues the comparisons that are wanted, and forgets those that no longer are.
    """
    wanted = grouping.pairs_to_compare(pieces)
    ours = "SELECT value FROM json_each(?1)"
    sql = f"SELECT first, second, joined FROM pairs WHERE first IN ({ours}) OR second IN ({ours})"
    found = db.execute(sql, [to_json([piece.sha256 for piece in pieces])])
    known = {(first, second): joined for first, second, joined in found}
    db.conn.executemany("DELETE FROM pairs WHERE first = ? AND second = ?", known.keys() - wanted)
    db.conn.executemany("INSERT INTO pairs (first, second) VALUES (?, ?)", wanted - known.keys())
    return [pair for pair in wanted if known.get(pair)]


def _make_record(db: Database, members: Sequence[str]) -> None:
    lead = members[0]
    if [file.sha256 for file in files_of(db, lead)] == list(members):
        return
    left = {file.record for file in filter(None, (file_row(db, member) for member in members))}
    strays = [f.sha256 for record in left - {""} for f in files_of(db, record)]
    for position, member in enumerate(members):
        update(db, "files", {"sha256": member}, {"record": lead, "position": position})
    _queue(db, lead)
    for stray in set(strays) - set(members):  # alone, until their own group is made
        update(db, "files", {"sha256": stray}, {"record": stray, "position": 0})
        _queue(db, stray)
    for record in left - {"", lead}:
        if not files_of(db, record):
            _drop_record(db, record)


def _queue(db: Database, record: str) -> None:
    db.execute(
        "INSERT INTO records (id, status, station, name, sender, received) "
        "SELECT sha256, 'pending', coalesce(sender, ''), name, sender, received FROM files "
        "WHERE sha256 = ? ON CONFLICT DO UPDATE SET status = 'pending'",
        [record],
    )


def _drop_record(db: Database, record: str) -> None:
    if row := records.get(db, record):
        records.leave_neighbours(db, row)
        # Without it, another peak of its earthquake may be out of line, or no longer so.
        db.execute("UPDATE records SET needs_link = 1 WHERE earthquake = ?", [row.earthquake])
        header_clusters.leave_named(db, record)
        readings.forget(db, record)
        db.execute("DELETE FROM records WHERE id = ?", [record])
        db.execute("INSERT OR IGNORE INTO stale_arrays VALUES (?)", [record])
