"""What each station says of itself, and the requests that operators have left for it."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import bodies, from_json, transaction
from fieldd.common.durable import make_folder, write_durably
from fieldd.documents import About, RemoteReply, RemoteRequest
from labsync.archive.edit_kinds import Requesting
from labsync.catalog.stations.station_table import AT_STATION, names_of, renames
from labsync.config import Lab

_REQUESTS = """
    SELECT number, edits.body, undone_by, documents.body FROM edits LEFT JOIN documents
        ON (station, documents.kind, id) = (
            json_extract(edits.body, '$.request.station'), 'reply',
            json_extract(edits.body, '$.request.id')
        )
"""


class Computer(Struct, frozen=True):
    """A station's own computer, as of its last status report."""

    station: str  # the code that it delivers under, which a renaming does not change
    key: str
    heard: datetime
    about: About

    @property
    def next_call(self) -> datetime | None:
        every_s = self.about.calls_every_s
        return self.heard + timedelta(seconds=every_s) if every_s else None


class Left(Struct, frozen=True):
    """A remote request that an operator has left, with its state."""

    number: int  # in the history
    state: str  # "requested", "cancelled", or the reply's outcome
    why: str
    request: RemoteRequest
    reply: RemoteReply | None


def target_for(station: str) -> str:
    """Return the key under which a station's remote requests are indexed among the edits."""
    return f"request {station}"


def revision_at(received: datetime) -> int:
    return (received - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)


def computer_of(db: Database, station: str) -> Computer | None:
    sql = (
        f"SELECT body FROM documents WHERE {AT_STATION} "
        "AND kind = 'computer' ORDER BY revision DESC LIMIT 1"
    )
    return next(iter(bodies(db, Computer, sql, [names_of(db, station)])), None)


def requests(db: Database, station: str | None = None, limit: int = -1) -> list[Left]:
    """Return the remote requests for one station or for all, newest first."""
    sql = (
        f"{_REQUESTS} WHERE edits.kind = 'request' AND (?1 IS NULL OR "
        "json_extract(edits.body, '$.request.station') IN (SELECT value FROM json_each(?1))) "
        "ORDER BY number DESC LIMIT ?2"
    )
    return [_left(*row) for row in db.execute(sql, [station and names_of(db, station), limit])]


def request(db: Database, number: int) -> Left | None:
    sql = f"{_REQUESTS} WHERE number = ? AND edits.kind = 'request'"
    return next((_left(*row) for row in db.execute(sql, [min(number, 2**62)])), None)


def waiting(db: Database, station: str, computer: str) -> tuple[RemoteRequest, ...]:
    """Return the unanswered requests for the computer with that key and code, oldest first."""
    sql = (
        f"{_REQUESTS} WHERE target = ? AND undone_by IS NULL AND documents.body IS NULL "
        "ORDER BY number"
    )
    found = (_left(*row).request for row in db.execute(sql, [target_for(station)]))
    return tuple(each for each in found if each.computer == computer)


def hand_over(lab: Lab, db: Database, station: str, computer: str) -> tuple[RemoteRequest, ...]:
    """Return the waiting requests for a sync reply, and note that they cannot be cancelled now."""
    found = waiting(db, station, computer)
    if all(_mark(lab, each).exists() for each in found):
        return found
    with transaction(db):  # so that no undo comes between the two
        found = waiting(db, station, computer)
        for each in found:
            make_folder(_mark(lab, each).parent)
            write_durably(_mark(lab, each), b"")
    return found


def may_hold(lab: Lab, db: Database, request: RemoteRequest) -> bool:
    """Return whether a request may have reached its station.

    A restored or upgraded home has no marks, so any status report since then counts too.
    """
    heard = computer_of(db, renames(db).get(request.station, request.station))
    return _mark(lab, request).exists() or bool(heard and heard.heard > request.created)


def _mark(lab: Lab, request: RemoteRequest) -> Path:
    """Return the file that says that a request was sent. Unlike a row, it outlasts a rebuild."""
    return lab.home / "sent-requests" / request.id


def _left(number: int, body: str, undone_by: int | None, replied: str | None) -> Left:
    edit, reply = from_json(body, Requesting), from_json(replied, RemoteReply) if replied else None
    state = reply.outcome if reply else "cancelled" if undone_by else "requested"
    return Left(number, state, edit.why, edit.request, reply)
