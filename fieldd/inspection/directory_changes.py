"""Comparing a new directory listing with the last one, and with the recorder's event counter."""

from collections.abc import Sequence
from datetime import datetime

from sqlite_utils import Database

from fieldd.checks import directory, tally
from fieldd.checks.tally import Tally
from fieldd.common.database import transaction
from fieldd.common.limits import MAX_FILE_BYTES
from fieldd.finding import Finding
from fieldd.instruments import Survey
from fieldd.status import Entry, Status
from fieldd.store import alarms, listing
from fieldd.store.ledger import recall, remember

_TOPIC = "listing"


def update_listing(
    db: Database,
    name: str,
    survey: Survey,
    status: Status,
    is_steady: bool,
    present: datetime | None,
    accept: bool = False,
) -> list[Finding]:
    """Store the listing and raise its alarms. Return the findings that are not alarms."""
    before = listing.listed(db, name)
    fetched = {entry.key for entry, sha256 in before.items() if sha256}
    entries = list(survey.entries)
    newest = max(entries, key=listing.age_order, default=None)
    if status.triggered and newest and newest.key not in fetched:
        entries.remove(newest)  # it is still being written
    # What could not be read this time has not been shown to be gone.
    unread, paths = tuple(survey.doubts), {entry.path for entry in entries}
    entries += [e for e in before if e.path.startswith(unread) and e.path not in paths]
    unfetched, is_counted = listing.unfetched(db, name), tally.is_counted(entries, status)
    findings = list(directory.changes(list(before), entries, unfetched, present, is_counted))

    last = last_tally(db, name)
    new = len({entry.key for entry in entries} - {entry.key for entry in before})
    count = tally.after_listing(last, entries, new, status, is_steady, survey.suspicions)
    # With no date in the listing, only the counter can show that a name has been used again.
    has_jumped = count.counted < last.counted or count.missing > last.missing
    count = tally.accepted(count, status) if accept else count
    with transaction(db):
        alarms.note_happenings(db, name, [f for f in findings if f.level != "info"])
        listing.replace_listing(db, name, entries)
        for entry in (entry for entry in entries if has_jumped and entry.time is None):
            listing.mark_fetched(db, name, entry, None)
        remember(db, f"{name}/tally", count)
        found = tally.conditions(count, status, survey.doubts, survey.suspicions, survey.words)
        alarms.set_conditions(db, name, _TOPIC, found, tally.unknown(status))
    return [finding for finding in findings if finding.level == "info"]


def quickest_to_fetch(entries: Sequence[Entry], status: Status) -> Entry | None:
    """Return the smallest entry that is not still being written. An unknown size is large."""
    closed = sorted(entries, key=listing.age_order)[: -1 if status.triggered else None]
    return min(closed, key=lambda entry: entry.size or MAX_FILE_BYTES, default=None)


def is_in_doubt(db: Database, name: str) -> bool:
    return bool(alarms.open_alarms(db, name, _TOPIC))


def last_tally(db: Database, name: str) -> Tally:
    """Return the stored tally of events.

    An older ledger has only a counter, whose first value was never checked. That value is used only
    if the listing holds an event.
    """
    if found := recall(db, f"{name}/tally", Tally):
        return found
    counter = recall(db, f"{name}/counter", int) or 0
    return Tally(counter, counter if listing.listed(db, name) else 0)
