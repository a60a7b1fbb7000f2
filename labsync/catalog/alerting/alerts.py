"""The table of alerts: what waits for each recipient, and what was sent to it and when."""

from collections.abc import Iterable
from datetime import timedelta
from itertools import takewhile
from typing import Any, NamedTuple

from msgspec.json import Decoder
from sqlite_utils import Database

from fieldd.common.database import insert, rows, to_json, transaction, value
from fieldd.common.times import iso, now
from labsync.model.alerts import Alert

PENDING = ""  # the recipient of a pending alert, which goes only as part of a summary
DIGEST = "digest"  # the recipient of what waits for the digest

_KEPT_FOR = timedelta(days=30)  # chosen: a late record can still be compared with what was sent
_WAITING = "FROM alerts WHERE sent IS NULL AND recipient NOT IN ('', 'digest')"
_IN = "IN (SELECT value FROM json_each(?))"

_decode = Decoder(Alert).decode


class Queued(NamedTuple):
    row: int
    recipient: str
    alert: Alert
    pga: float | None


def add(db: Database, recipient: str, alert: Alert, pga: float | None = None) -> None:
    """Queue an alert, and forget those that were sent long ago. One that waits is never lost."""
    db.execute("DELETE FROM alerts WHERE sent < ?", [iso(now() - _KEPT_FOR)])
    row = {"recipient": recipient, "kind": alert.__struct_config__.tag, "key": alert.id}
    row |= {"priority": alert.priority, "queued": iso(now()), "body": to_json(alert)}
    insert(db, "alerts", {**row, "pga": pga}, "IGNORE")


def next_message(db: Database, recipient: str, most: int) -> list[Queued]:
    """Return the alerts of the next message: one that has priority, or else up to `most`.

    The strongest shaking goes first. Alarms go last, in the order in which they came.
    """
    order = "ORDER BY pga DESC, priority DESC, id"
    found = _waiting(db, f"recipient = ? {order} LIMIT ?", recipient, most)
    return list(takewhile(lambda each: not each.alert.priority, found)) or found[:1]


def reports_waiting(db: Database, recipient: str) -> dict[str, Queued]:
    found = _waiting(db, "recipient = ? AND kind = 'report'", recipient)
    return {each.alert.id: each for each in found}


def waiting_for_others(db: Database, recipients: list[str]) -> list[Queued]:
    return _waiting(db, f"recipient NOT {_IN} ORDER BY id", to_json(recipients))


def count_waiting(db: Database) -> int:
    return value(db, int, f"SELECT count(*) {_WAITING}") or 0


def mark_sent(db: Database, sent: Iterable[Queued]) -> None:
    ids = to_json([each.row for each in sent])
    db.execute(f"UPDATE alerts SET sent = ? WHERE id {_IN}", [iso(now()), ids])


def cancel(db: Database, queued: Queued) -> None:
    db.execute("DELETE FROM alerts WHERE id = ?", [queued.row])


def all_rows(db: Database) -> list[dict[str, Any]]:
    """Return the alerts, and the alarms that the lab raised itself, each with its table's name.

    A rebuild keeps them, because the archive does not hold them.
    """
    own = "SELECT 'alarms' AS 'table', * FROM alarms WHERE recorder IS NULL OR station = ''"
    queries = "SELECT 'alerts' AS 'table', * FROM alerts", own
    return [row for sql in queries for row in rows(db, dict[str, Any], sql)]


def put_back(db: Database, kept: Iterable[dict[str, Any]]) -> None:
    with transaction(db):
        for row in map(dict, kept):
            insert(db, row.pop("table"), row, "IGNORE")


def _waiting(db: Database, condition: str, *values: object) -> list[Queued]:
    found = db.execute(f"SELECT id, recipient, body, pga {_WAITING} AND {condition}", values)
    return [Queued(row, recipient, _decode(body), pga) for row, recipient, body, pga in found]
