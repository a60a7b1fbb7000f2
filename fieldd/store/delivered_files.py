"""What the station has asked the lab about its files, and what the lab has answered."""

from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from typing import Literal

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import column, insert, one_row, rows, update, value
from fieldd.common.times import iso, now
from fieldd.documents import MOST_CONFIRMATIONS, Confirmation
from fieldd.store.ledger import recall, remember

# "now" is a question over the link whose answer somebody is waiting for.
Route = Literal["link", "stick", "now"]

_OPEN_QUESTIONS = 20  # of each route: several sticks may be on their way
_COMPARED, _LAB_HAS_LIST = "holdings/compared", "holdings/lab_has_list"
_NO_BACKUP = "holdings/no_backup"


class Asked(Struct, frozen=True):
    number: int
    route: Route
    asked: datetime


class ConfirmedFile(Struct, frozen=True):
    sha256: str
    word: Confirmation
    lab: str
    route: Route
    asked: datetime  # the lab spoke no earlier, whatever its own clock says


def next_sync_request(db: Database) -> int:
    return (value(db, int, "SELECT seq FROM sqlite_sequence WHERE name = 'questions'") or 0) + 1


def add_sync_request(db: Database, sha256: str, route: Route) -> None:
    insert(db, "questions", {"sha256": sha256, "route": route, "asked": iso(now())})
    db.execute(
        "DELETE FROM questions WHERE number IN (SELECT number FROM questions WHERE route = ? "
        "ORDER BY number DESC LIMIT -1 OFFSET ?)",
        [route, _OPEN_QUESTIONS],
    )


def close_sync_request(db: Database, sha256: str) -> Asked | None:
    """None unless it was open. Earlier ones close with it, so no old answer can come after."""
    asked = one_row(db, Asked, "SELECT * FROM questions WHERE sha256 = ?", [sha256])
    if asked:
        sql = "DELETE FROM questions WHERE route = ? AND number <= ?"
        db.execute(sql, [asked.route, asked.number])
    return asked


def extend_list(db: Database, question: int, offered: Iterable[str]) -> None:
    """The list of holdings gains what has been delivered, or is on its way with this question."""
    sql = "UPDATE files SET listed = ? WHERE listed IS NULL AND "
    db.execute(sql + "(receipted NOT NULL OR handed_over)", [question])
    db.conn.executemany(sql + "sha256 = ?", [(question, sha256) for sha256 in offered])


def listed(db: Database, after: int = 0, up_to: int | None = None) -> list[str]:
    """By the number of the question that first named each."""
    sql = "SELECT sha256 FROM files WHERE listed > ? AND listed <= coalesce(?, listed)"
    return [sha256 for (sha256,) in db.execute(sql, [after, up_to])]


def lab_has_list_up_to(db: Database) -> int:
    return recall(db, _LAB_HAS_LIST, int) or 0


def send_whole_list(db: Database) -> None:
    remember(db, _LAB_HAS_LIST, 0)


def note_comparison(db: Database, question: int) -> bool:
    """False if a later question has been answered already, by another route."""
    if question < (recall(db, _COMPARED, int) or 0):
        return False
    remember(db, _COMPARED, question)
    remember(db, _LAB_HAS_LIST, question)
    return True


def needing_confirmation(db: Database, asked_before: datetime) -> list[str]:
    """Listed records with no good word since that time: those with none first, then the newest.

    Last come those that only the spool still needs a word on, having left the recorder.
    """
    sql = """
        SELECT sha256 FROM files JOIN events USING (sha256) LEFT JOIN words USING (sha256)
        WHERE listed NOT NULL AND (erased IS NULL OR NOT dropped)
            AND (word IS NOT 'safe' OR asked < ?)
        ORDER BY erased NOT NULL, word IS 'safe', files.rowid DESC LIMIT ?
    """
    return column(db, str, sql, [iso(asked_before), MOST_CONFIRMATIONS])


def note_confirmations(
    db: Database, words: Mapping[str, Confirmation], asked: Asked, lab: str
) -> None:
    """The answer to the later question stands."""
    db.conn.executemany(
        "INSERT INTO words VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO UPDATE "
        "SET word = ?2, lab = ?3, route = ?4, asked = ?5, question = ?6 WHERE question <= ?6",
        [
            (sha256, word, lab, asked.route, iso(asked.asked), asked.number)
            for sha256, word in words.items()
        ],
    )


def note_backup(db: Database, has_none: bool) -> None:
    remember(db, _NO_BACKUP, has_none)


def lab_has_no_backup(db: Database) -> bool:
    """As of its last answer."""
    return bool(recall(db, _NO_BACKUP, bool))


def confirmations_of(db: Database, hashes: Collection[str]) -> list[ConfirmedFile]:
    sql = "SELECT * FROM words WHERE sha256 = ?"
    return [found for sha256 in hashes for found in rows(db, ConfirmedFile, sql, [sha256])]


def forget_confirmation(db: Database, sha256: str) -> None:
    """So that the next question asks about it first."""
    db.execute("DELETE FROM words WHERE sha256 = ?", [sha256])


def hand_over(db: Database, sha256: str) -> None:
    """The lab's server took it, with no receipt that we believe: keep it, but do not resend."""
    update(db, "files", {"sha256": sha256}, {"handed_over": True})


def awaiting_proof(db: Database) -> list[str]:
    """Files that will not be sent, so that only a comparison can show that the lab has them."""
    sql = "SELECT sha256 FROM files WHERE receipted IS NULL AND (handed_over OR dropped)"
    return column(db, str, sql)


def names_of_missing(db: Database) -> list[str]:
    """Of the records that neither the lab nor the spool has."""
    sql = "SELECT name FROM events JOIN files USING (sha256) WHERE receipted IS NULL AND dropped"
    return column(db, str, sql)
