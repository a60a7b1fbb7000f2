"""Each recorder's directory as last read, and which of its events are in the spool."""

from collections.abc import Sequence

from sqlite_utils import Database

from fieldd.common.database import from_json, insert, to_json
from fieldd.status import Entry


def listed(db: Database, recorder: str) -> dict[Entry, str | None]:
    """Return each directory entry, with its file's SHA-256 once it is fetched."""
    found = db.execute("SELECT entry, sha256 FROM listing WHERE recorder = ?", [recorder])
    return {from_json(entry, Entry): sha256 for entry, sha256 in found}


def unfetched(db: Database, recorder: str) -> list[Entry]:
    """Return the entries that are not yet fetched, newest first."""
    entries = [entry for entry, sha256 in listed(db, recorder).items() if sha256 is None]
    return sorted(entries, key=age_order, reverse=True)


def age_order(entry: Entry) -> tuple[str, int, float]:
    """Return a sort key by age. Numbers come before times, which go back when a clock is reset."""
    return entry.series, entry.number or 0, entry.time.timestamp() if entry.time else 0.0


def receipted(db: Database, recorder: str) -> dict[Entry, str]:
    sql = (
        "SELECT entry, sha256 FROM listing JOIN files USING (sha256) "
        "WHERE recorder = ? AND receipted NOT NULL"
    )
    return {from_json(entry, Entry): sha256 for entry, sha256 in db.execute(sql, [recorder])}


def replace_listing(db: Database, recorder: str, entries: Sequence[Entry]) -> None:
    """Store a new directory listing.

    An entry that has gone is forgotten, so that its name is a new event when it is used again.
    """
    known, present = {entry.key for entry in listed(db, recorder)}, {e.key: e for e in entries}
    for key in known - present.keys():
        db.execute("DELETE FROM listing WHERE recorder = ? AND key = ?", [recorder, key])
    for key in present.keys() - known:
        insert(db, "listing", {"recorder": recorder, "key": key, "entry": to_json(present[key])})


def fetch_again(db: Database, sha256: str) -> None:
    db.execute("UPDATE listing SET sha256 = NULL WHERE sha256 = ?", [sha256])


def mark_fetched(db: Database, recorder: str, entry: Entry, sha256: str | None) -> None:
    """Note which file an entry gave. With None, the entry will be fetched again."""
    sql = "UPDATE listing SET sha256 = ?, entry = json_remove(entry, '$.peak_gal')"
    db.execute(f"{sql} WHERE recorder = ? AND key = ?", [sha256, recorder, entry.key])


def note_peak(db: Database, recorder: str, entry: Entry) -> None:
    """Store an entry with its peak, so that the peak is read from the recorder only once."""
    sql = "UPDATE listing SET entry = ? WHERE recorder = ? AND key = ?"
    db.execute(sql, [to_json(entry), recorder, entry.key])
