"""The work that waits: records to process, and pairs of files to compare."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import column, exists, from_json, to_json, transaction, update, value
from fieldd.common.times import iso, now
from labsync.archive.contents import CORRUPT
from labsync.catalog import set_meta
from labsync.catalog.files import FileRow, files_of
from labsync.catalog.indexing import grouping
from labsync.catalog.queries import search
from labsync.processing.standard import PRODUCTS, older_products, present_versions
from labsync.rules.grouping import Pair

# Chosen: a record keeps its place this long, as a revised magnitude may queue it again.
_URGENT_FOR = timedelta(days=3)

_HAS_FINDING = """EXISTS (
    SELECT 1 FROM results, json_each(findings)
    WHERE results.id = records.id AND json_extract(value, '$.code') = {code}
)"""
_FAULTED = "(needs_retry OR lacks_product)"
_LACKS_ORIGINAL = "needs_retry AND " + _HAS_FINDING.format(code=f"'{CORRUPT.code}'")


def pending_records(db: Database, most: int) -> list[str]:
    """Return records to process: what stations have just sent, strongest first, then the newest.

    So a delivery never waits behind a reprocessing of the archive.
    """
    sql = "SELECT id FROM records WHERE status = 'pending' {} DESC LIMIT ?"
    just_sent = "AND expected_pga NOT NULL AND received > ? ORDER BY expected_pga DESC, received"
    found = column(db, str, sql.format(just_sent), [iso(now() - _URGENT_FOR), most])
    found += column(db, str, sql.format("ORDER BY received"), [most])
    return list(dict.fromkeys(found))[:most]


def pending_pairs(db: Database, most: int) -> list[Pair]:
    sql = "SELECT first, second FROM pairs WHERE joined IS NULL LIMIT ?"
    return [(first, second) for first, second in db.execute(sql, [most])]


def pending_count(db: Database) -> int:
    sql = (
        "SELECT (SELECT count(*) FROM records WHERE status = 'pending')"
        " + (SELECT count(*) FROM pairs WHERE joined IS NULL)"
    )
    return value(db, int, sql) or 0


def pending_of(db: Database, earthquake: str) -> int:
    """Count an earthquake's records and candidates that are being processed again."""
    sql = "SELECT count(*) FROM records WHERE (earthquake = ?1 OR candidate = ?1) AND +status = ?2"
    return value(db, int, sql, [earthquake, "pending"]) or 0


def unread_senders(db: Database, first: datetime, last: datetime) -> list[str]:
    """Return who sent each file that came in this span and is yet to be read, or a blank."""
    sql = """
        SELECT coalesce(sender, '') FROM records
        WHERE status = 'pending' AND received BETWEEN ? AND ? AND processed IS NULL
    """
    return column(db, str, sql, [iso(first), iso(last)])


def processed_since(db: Database, moment: datetime) -> int:
    return value(db, int, "SELECT count(*) FROM records WHERE processed >= ?", [iso(moment)]) or 0


def awaits(db: Database, record: str, files: Sequence[FileRow]) -> bool:
    """Return whether the record is still pending, with the same files and reading options."""
    is_pending = exists(db, "SELECT 1 FROM records WHERE id = ? AND status = 'pending'", [record])
    return is_pending and [(f.sha256, f.options) for f in files_of(db, record)] == [
        (f.sha256, f.options) for f in files
    ]


def note_fault(db: Database, record: str, has_fault: bool) -> bool:
    """Store whether the program or the machine failed on a record. Return whether it had before."""
    had_fault = exists(db, f"SELECT 1 FROM records WHERE id = ? AND {_FAULTED}", [record])
    if has_fault or had_fault:
        update(db, "records", {"id": record}, {"needs_retry": has_fault})
    return had_fault


def count_faulted(db: Database) -> int:
    return value(db, int, f"SELECT count(*) FROM records WHERE {_FAULTED}") or 0


def retry_faulted(db: Database, unless_found: str = "") -> None:
    """Queue the records with a fault again, except those with the finding `unless_found`."""
    if count_faulted(db):
        with transaction(db):
            sql = f"UPDATE records SET status = 'pending' WHERE {_FAULTED} AND NOT "
            db.execute(sql + _HAS_FINDING.format(code="?"), [unless_found])


def lacking_originals(db: Database) -> list[str]:
    """Return the records whose original was corrupt or missing when they were last processed."""
    return column(db, str, f"SELECT id FROM records WHERE {_LACKS_ORIGINAL}")


def retry_with_originals(db: Database, record: str) -> None:
    db.execute(
        f"UPDATE records SET status = 'pending' WHERE id = ? AND {_LACKS_ORIGINAL}", [record]
    )


def older_count(db: Database) -> int:
    """Count the results that have an older product. They stay until somebody renews them."""
    return sum(count for _, count in _older_versions(db).values())


def older_titles(db: Database) -> dict[str, str]:
    """Return the name and title of each product that is older in any result."""
    older = {name for products, _ in _older_versions(db).values() for name in products}
    return {name: str(product.title) for name, product in PRODUCTS.items() if name in older}


def queue_older(db: Database, query: search.Query) -> None:
    sql = "SELECT id FROM results WHERE versions = ?"
    older = {record for text in _older_versions(db) for record in column(db, str, sql, [text])}
    with transaction(db):
        _queue_afresh(db, older.intersection(search.record_ids(db, query)))


def _older_versions(db: Database) -> dict[str, tuple[list[str], int]]:
    """Map each outdated value of `versions` to its older products and its number of results."""
    # Two ranges of the index skip the current results, whereas != would read them all.
    sql = "SELECT versions, count(*) FROM results WHERE versions {} ?1 GROUP BY versions"
    found = db.execute(
        f"{sql.format('<')} UNION ALL {sql.format('>')}", [to_json(present_versions())]
    )
    return {
        text: (products, count)
        for text, count in found
        if (products := older_products(from_json(text, dict[str, int])))
    }


def _queue_afresh(db: Database, chosen: Collection[str]) -> None:
    """Queue these records. If one's motion is older, also decide again which files make it."""
    compared = """
        SELECT sha256 FROM files JOIN results ON id = record
        WHERE record = ? AND json_extract(versions, '$.motion') < ? AND (
            EXISTS (SELECT 1 FROM files o WHERE o.record = id AND o.position > 0)
            OR sha256 IN (SELECT first FROM pairs) OR sha256 IN (SELECT second FROM pairs)
        )
    """
    present = PRODUCTS["motion"].version
    files = [each for record in chosen for each in column(db, str, compared, [record, present])]
    for record in chosen:
        update(db, "records", {"id": record}, {"status": "pending", "expected_pga": None})
    for sha256 in files:
        grouping.read_again(db, sha256)


def begin_reprocessing(db: Database, query: search.Query) -> None:
    """Queue what a search finds, unless that same search was interrupted and still has work."""
    left = """
        SELECT 1 FROM records, meta WHERE status = 'pending' AND key = 'reprocessing'
        AND json_extract(value, '$[0]') = ? AND processed < json_extract(value, '$[1]')
    """
    asked = to_json(replace(query, geography=None))
    with transaction(db):
        if not exists(db, left, [asked]):
            _queue_afresh(db, search.record_ids(db, query))
            set_meta(db, "reprocessing", to_json([asked, iso(now())]))


def end_reprocessing(db: Database) -> None:
    set_meta(db, "reprocessing", None)
