"""The ledger: opening it, the latest values that it stores, and the outbox for the lab."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from sqlite_utils import Database

from fieldd import documents
from fieldd.common.database import (
    bodies,
    exists,
    insert,
    open_database,
    to_json,
    transaction,
)
from fieldd.common.language import LANGUAGES, current_language, text_in
from fieldd.store.schema import migrations

LEDGER_NAME = "ledger.db"
ABOUT = "about"  # the key of what each status report says of this computer

T = TypeVar("T")

_SECTIONS = {
    documents.Reading: "readings",
    documents.ClockCheck: "clock_checks",
    documents.TimeCorrection: "corrections",
    documents.Alarm: "alarms",
    documents.CardLog: "cards",
    documents.Visit: "visits",
    documents.RemoteReply: "replies",
    documents.PreliminaryPeaks: "first_words",
}


@contextmanager
def open_ledger(home: Path) -> Iterator[Database]:
    db = open_database(home / LEDGER_NAME, migrations)
    try:
        yield db
    finally:
        db.close()


@contextmanager
def copy_of_ledger(home: Path, scratch: Path) -> Iterator[Database]:
    """Open a copy of the ledger, for a home that cannot be written.

    SQLite must write even to read a ledger.
    """
    for name in (LEDGER_NAME, f"{LEDGER_NAME}-wal"):
        if (home / name).exists():
            shutil.copyfile(home / name, scratch / name)
    with open_ledger(scratch) as db:
        yield db


def remember(db: Database, key: str, item: Any) -> None:
    """Store a value under a key. It writes only a change, to spare the flash card."""
    body = to_json(item)
    if not exists(db, "SELECT 1 FROM memory WHERE key = ? AND body = ?", [key, body]):
        insert(db, "memory", {"key": key, "body": body}, "REPLACE")


def recall(db: Database, key: str, kind: type[T]) -> T | None:
    sql = "SELECT body FROM memory WHERE key = ? AND body != 'null'"
    return next(iter(bodies(db, kind, sql, [key])), None)


def tell_lab(db: Database, item: msgspec.Struct) -> None:
    """Queue an item for the next status report."""
    insert(db, "outbox", {"section": _SECTIONS[type(item)], "body": to_json(item)})


def next_revision(last: int) -> int:
    """Return a revision higher than the last, and than any that a lost ledger gave out."""
    return max(last + 1, int(time.time()))


def remember_link_problem(db: Database, error: Exception) -> None:
    """Store the link's error in every language, because the daemon cannot know who will ask."""
    with transaction(db):
        remember(db, "link/problem", text_in("en", error))
        remember(db, "link/problem_in", {code: text_in(code, error) for code in LANGUAGES})


def link_problem(db: Database) -> str | None:
    english = recall(db, "link/problem", str)
    texts = recall(db, "link/problem_in", dict[str, str]) or {}
    return texts.get(current_language(), english) if english == texts.get("en") else english
