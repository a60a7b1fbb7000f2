"""The sync requests that the station has made, and the lab's confirmations of its files."""

from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from typing import Literal

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import column, insert, one_row, rows, update, value
from fieldd.common.times import iso, now
from fieldd.documents import MOST_CONFIRMATIONS, Confirmation
from fieldd.store.ledger import recall, remember

# "stick" is a USB drive. "now" is a request over the link whose reply somebody is waiting for.
Route = Literal["link", "stick", "now"]

_OPEN_REQUESTS = 20  # for each route; chosen because several USB drives may be on their way
_COMPARED, _LAB_HAS_LIST = "holdings/compared", "holdings/lab_has_list"
_NO_BACKUP = "holdings/no_backup"


class OpenRequest(Struct, frozen=True):
    """A sync request that the lab may still reply to."""

    number: int
    route: Route
    asked: datetime


class ConfirmedFile(Struct, frozen=True):
    sha256: str
    word: Confirmation  # the lab's confirmation, under its column's name
    lab: str
    route: Route
    asked: datetime  # the lab confirmed it no earlier, whatever its own clock says


def next_sync_request(db: Database) -> int:
    return (value(db, int, "SELECT seq FROM sqlite_sequence WHERE name = 'questions'") or 0) + 1


def add_sync_request(db: Database, sha256: str, route: Route) -> None:
    insert(db, "questions", {"sha256": sha256, "route": route, "asked": iso(now())})
    db.execute(
        "DELETE FROM questions WHERE number IN (SELECT number FROM questions WHERE route = ? "
        "ORDER BY number DESC LIMIT -1 OFFSET ?)",
        [route, _OPEN_REQUESTS],
    )


def close_sync_request(db: Database, sha256: str) -> OpenRequest | None:
    """Close a sync request and return it, or return None if it was not open.

    Earlier requests close with it, so that no old reply can be used afterwards.
    """
    asked = one_row(db, OpenRequest, "SELECT * FROM questions WHERE sha256 = ?", [sha256])
    if asked:
        sql = "DELETE FROM questions WHERE route = ? AND number <= ?"
        db.execute(sql, [asked.route, asked.number])
    return asked


def extend_list(db: Database, request: int, offered: Iterable[str]) -> None:
    """Add to the list of delivered files those that have arrived or go with this request."""
    sql = "UPDATE files SET listed = ? WHERE listed IS NULL AND "
    db.execute(sql + "(receipted NOT NULL OR handed_over)", [request])
    db.conn.executemany(sql + "sha256 = ?", [(request, sha256) for sha256 in offered])


def listed(db: Database, after: int = 0, up_to: int | None = None) -> list[str]:
    """Return the delivered files that were first listed in a range of sync requests."""
    sql = "SELECT sha256 FROM files WHERE listed > ? AND listed <= coalesce(?, listed)"
    return [sha256 for (sha256,) in db.execute(sql, [after, up_to])]


def lab_has_list_up_to(db: Database) -> int:
    return recall(db, _LAB_HAS_LIST, int) or 0


def send_whole_list(db: Database) -> None:
    remember(db, _LAB_HAS_LIST, 0)


def note_comparison(db: Database, request: int) -> bool:
    """Note that the lab compared the list. Return False if it has compared a later one."""
    if request < (recall(db, _COMPARED, int) or 0):
        return False
    remember(db, _COMPARED, request)
    remember(db, _LAB_HAS_LIST, request)
    return True


def needing_confirmation(db: Database, asked_before: datetime) -> list[str]:
    """Return the listed records that the lab has not confirmed as safe since a time.

    Those never confirmed come first, then the newest. Those already erased from the recorder come
    last, because only the spool still needs their confirmation.
    """
    sql = """
        SELECT sha256 FROM files JOIN events USING (sha256) LEFT JOIN words USING (sha256)
        WHERE listed NOT NULL AND (erased IS NULL OR NOT dropped)
            AND (word IS NOT 'safe' OR asked < ?)
        ORDER BY erased NOT NULL, word IS 'safe', files.rowid DESC LIMIT ?
    """
    return column(db, str, sql, [iso(asked_before), MOST_CONFIRMATIONS])


def note_confirmations(
    db: Database, confirmations: Mapping[str, Confirmation], asked: OpenRequest, lab: str
) -> None:
    """Store the lab's confirmations. The reply to the later sync request takes precedence."""
    db.conn.executemany(
        "INSERT INTO words VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO UPDATE "
        "SET word = ?2, lab = ?3, route = ?4, asked = ?5, question = ?6 WHERE question <= ?6",
        [
            (sha256, word, lab, asked.route, iso(asked.asked), asked.number)
            for sha256, word in confirmations.items()
        ],
    )


def note_backup(db: Database, has_none: bool) -> None:
    """Note whether the lab keeps a backup. Call it before storing the reply's confirmations."""
    if lab_has_no_backup(db) and not has_none:  # the earlier ones rested on the archive alone
        db.execute("DELETE FROM words WHERE word = 'safe'")
    remember(db, _NO_BACKUP, has_none)


def lab_has_no_backup(db: Database) -> bool:
    """Return whether the lab's last sync reply said that it keeps no backup."""
    return bool(recall(db, _NO_BACKUP, bool))


def confirmations_of(db: Database, hashes: Collection[str]) -> list[ConfirmedFile]:
    sql = "SELECT * FROM words WHERE sha256 = ?"
    return [found for sha256 in hashes for found in rows(db, ConfirmedFile, sql, [sha256])]


def forget_confirmation(db: Database, sha256: str) -> None:
    """Delete a file's confirmation, so that the next sync request asks about it first."""
    db.execute("DELETE FROM words WHERE sha256 = ?", [sha256])


def hand_over(db: Database, sha256: str) -> None:
    """Note that the lab's server took a file with no trusted receipt: keep it, do not resend."""
    update(db, "files", {"sha256": sha256}, {"handed_over": True})


def awaiting_proof(db: Database) -> list[str]:
    """Return the files that will not be sent, whose delivery only a comparison can prove."""
    sql = "SELECT sha256 FROM files WHERE receipted IS NULL AND (handed_over OR dropped)"
    return column(db, str, sql)


def names_of_missing(db: Database) -> list[str]:
    """Return the names of the records that neither the lab nor the spool has."""
    sql = "SELECT name FROM events JOIN files USING (sha256) WHERE receipted IS NULL AND dropped"
    return column(db, str, sql)
