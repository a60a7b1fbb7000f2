"""The work that waits: records to process, and pairs of files to compare."""

from collections.abc import Collection, Sequence
from datetime import datetime

from sqlite_utils import Database

from fieldd.common.database import column, exists, to_json, transaction, update, value
from fieldd.common.times import iso
from labsync.archive.contents import CORRUPT
from labsync.catalog import get_meta, set_meta
from labsync.catalog.files import FileRow, files_of
from labsync.catalog.indexing import grouping
from labsync.catalog.queries import search
from labsync.processing.standard import METHODS
from labsync.rules.grouping import Pair

_HAS_FINDING = """EXISTS (
    SELECT 1 FROM results, json_each(findings)
    WHERE results.id = records.id AND json_extract(value, '$.code') = {code}
)"""
_LACKS_ORIGINAL = "needs_retry AND " + _HAS_FINDING.format(code=f"'{CORRUPT.code}'")


def pending_records(db: Database, most: int) -> list[str]:
    """Newest first, so that an arrival does not wait behind a reprocessing of the archive."""
    sql = "SELECT id FROM records WHERE status = 'pending' ORDER BY received DESC LIMIT ?"
    return column(db, str, sql, [most])


def pending_pairs(db: Database, most: int) -> list[Pair]:
    sql = "SELECT first, second FROM pairs WHERE joined IS NULL LIMIT ?"
    return [(first, second) for first, second in db.execute(sql, [most])]


def pending_count(db: Database) -> int:
    sql = (
        "SELECT (SELECT count(*) FROM records WHERE status = 'pending')"
        " + (SELECT count(*) FROM pairs WHERE joined IS NULL)"
    )
    return value(db, int, sql) or 0


def processed_since(db: Database, moment: datetime) -> int:
    return value(db, int, "SELECT count(*) FROM records WHERE processed >= ?", [iso(moment)]) or 0


def awaits(db: Database, record: str, files: Sequence[FileRow]) -> bool:
    """Whether the record is still pending, and still made of these files, read in this way."""
    is_pending = exists(db, "SELECT 1 FROM records WHERE id = ? AND status = 'pending'", [record])
    return is_pending and [(f.sha256, f.options) for f in files_of(db, record)] == [
        (f.sha256, f.options) for f in files
    ]


def note_fault(db: Database, record: str, has_fault: bool) -> bool:
    """Whether the program or the machine has just failed on it. Gives the same of last time."""
    had_fault = exists(db, "SELECT 1 FROM records WHERE id = ? AND needs_retry", [record])
    if has_fault != had_fault:
        update(db, "records", {"id": record}, {"needs_retry": has_fault})
    return had_fault


def count_faulted(db: Database) -> int:
    return value(db, int, "SELECT count(*) FROM records WHERE needs_retry") or 0


def retry_faulted(db: Database, unless_found: str = "") -> None:
    """Queue again what the program or the machine failed on, but for a finding's code."""
    if count_faulted(db):
        with transaction(db):
            sql = "UPDATE records SET status = 'pending' WHERE needs_retry AND NOT "
            db.execute(sql + _HAS_FINDING.format(code="?"), [unless_found])


def lacking_originals(db: Database) -> list[str]:
    """Those last tried with an original rotten, whether they failed or kept earlier results."""
    return column(db, str, f"SELECT id FROM records WHERE {_LACKS_ORIGINAL}")


def retry_with_originals(db: Database, record: str) -> None:
    db.execute(
        f"UPDATE records SET status = 'pending' WHERE id = ? AND {_LACKS_ORIGINAL}", [record]
    )


def older_count(db: Database) -> int:
    """Of results that earlier methods made. They are kept until somebody asks for new ones."""
    return value(db, int, "SELECT count(*) FROM results WHERE methods < ?", [METHODS]) or 0


def queue_older(db: Database, query: search.Query) -> None:
    older = set(column(db, str, "SELECT id FROM results WHERE methods < ?", [METHODS]))
    with transaction(db):
        _queue_afresh(db, older.intersection(search.record_ids(db, query)))


def _queue_afresh(db: Database, chosen: Collection[str]) -> None:
    """Earlier methods also judged which files belong together, so that is judged again."""
    compared = """
        SELECT sha256 FROM files JOIN results ON id = record WHERE record = ? AND methods < ? AND (
            EXISTS (SELECT 1 FROM files o WHERE o.record = id AND o.position > 0)
            OR sha256 IN (SELECT first FROM pairs) OR sha256 IN (SELECT second FROM pairs)
        )
    """
    files = [each for record in chosen for each in column(db, str, compared, [record, METHODS])]
    for record in chosen:
        update(db, "records", {"id": record}, {"status": "pending"})
    for sha256 in files:
        grouping.read_again(db, sha256)


def begin_reprocessing(db: Database, query: search.Query) -> None:
    """Queue what a search finds, unless that same search was interrupted and is being resumed."""
    with transaction(db):
        if get_meta(db, "reprocessing") != to_json(query):
            _queue_afresh(db, search.record_ids(db, query))
            set_meta(db, "reprocessing", to_json(query))


def end_reprocessing(db: Database) -> None:
    set_meta(db, "reprocessing", None)
