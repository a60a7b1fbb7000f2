"""Files and the records they make: copies, one file a component, and consecutive parts."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.database import Row, insert, one_row, rows, to_json, transaction, update
from fieldd.common.times import iso
from labsync.catalog import health, records
from labsync.config import Lab
from labsync.formats.base import ReadOptions, is_never_set
from labsync.intake.archive import Arrival
from labsync.jobs import Summary
from labsync.processing.joining import SEARCH_S
from labsync.products import arrays

_LONGEST_PART = timedelta(hours=2)
_MOST_NEIGHBOURS = 8


def add_arrival(lab: Lab, db: Database, arrival: Arrival, alert: bool = True) -> None:
    """Index an arrival. In whatever order arrivals come, the first station to send a file keeps
    it, and the last reading options given for it hold.
    """
    sha256, received = arrival.sha256, iso(arrival.received)
    given = received if arrival.options != ReadOptions() else ""
    with transaction(db):
        if arrival.sender:
            health.note_delivery(db, arrival.sender, sha256, arrival.received, arrival.size)
        if arrival.kind != "record":
            return
        source = {"name": arrival.name, "sender": arrival.sender, "received": received}
        options = {"options": to_json(arrival.options), "options_given": given}
        card = {"card": arrival.manifest.card if arrival.manifest else None}
        known = one_row(db, "SELECT * FROM files WHERE sha256 = ?", [sha256])
        if known is None:
            insert(db, "files", {"sha256": sha256, "record": sha256} | source | options | card)
            row = {"id": sha256, "status": "pending", "station": arrival.sender or ""}
            insert(db, "records", row | source | {"needs_alert": alert and bool(arrival.sender)})
            return
        changes: Row = options if given > known["options_given"] else {}
        if (not arrival.sender, received) < (not known["sender"], known["received"]):
            changes = changes | source | card
        if changes:
            update(db, "files", {"sha256": sha256}, changes)
            records.refresh(lab, db, known["record"])
        # Its bytes are sound now, so a failure for want of them is over.
        db.execute(
            "UPDATE records SET status = 'pending' WHERE id = ? AND status = 'failed' AND id IN "
            "(SELECT id FROM results WHERE findings LIKE '%archive.rotten%')",
            [known["record"]],
        )


def describe_file(lab: Lab, db: Database, sha256: str, summary: Summary) -> None:
    """Note what a file holds, once it has been read alone, and look for the rest of its record."""
    [record] = rows(db, "SELECT * FROM records JOIN results USING (id) WHERE id = ?", [sha256])
    start, origin = summary.start, summary.origin
    # Files with no time belong together only if they name the same earthquake.
    event = "" if start else summary.header.get("event") or (origin and origin.time) or sha256
    family = [record["station"], summary.format, summary.sample_rate, summary.corrected, str(event)]
    described = {
        "family": to_json(family),
        "start": iso(start) or "",
        "end": iso(start + timedelta(seconds=summary.duration_s)) if start else "",
        "channels": to_json(summary.channel_names),
        "samples_digest": summary.samples_digest,
        "flaws": sum(
            record["findings"].count(f'"level":"{level}"') for level in ("warning", "error")
        ),
    }
    update(db, "files", {"sha256": sha256}, described)
    if start and not is_never_set(start) and len(summary.channel_names) >= 3:
        for first, second in _neighbours(db, described | {"sha256": sha256}, start):
            insert(db, "pairs", {"first": first, "second": second}, "IGNORE")
    regroup(lab, db, sha256)


def _neighbours(db: Database, file: Row, start: datetime) -> Iterator[tuple[str, str]]:
    slack = timedelta(seconds=SEARCH_S)
    found = rows(
        db,
        """
        SELECT sha256, start FROM files
        WHERE family = :family AND start BETWEEN :earliest AND :latest AND end >= :ends_after
          AND samples_digest != :samples_digest
        ORDER BY abs(julianday(start) - julianday(:start)) LIMIT :most
        """,
        file
        | {
            "earliest": iso(start - _LONGEST_PART),
            "latest": iso(datetime.fromisoformat(file["end"]) + slack),
            "ends_after": iso(start - slack),
            "most": _MOST_NEIGHBOURS,
        },
    )
    for other in found:
        first, second = sorted((file, other), key=lambda row: (row["start"], row["sha256"]))
        yield first["sha256"], second["sha256"]


def regroup(lab: Lab, db: Database, sha256: str) -> None:
    """Make one record of this file and all that belong with it."""
    members: dict[str, Row] = {}
    waiting = rows(db, "SELECT * FROM files WHERE sha256 = ?", [sha256])
    while waiting:
        if (file := waiting.pop())["sha256"] not in members:
            members[file["sha256"]] = file
            waiting += _companions(db, file)
    ordered = sorted(
        members.values(), key=lambda file: (file["start"], file["flaws"], file["sha256"])
    )
    lead = ordered[0]
    if all(file["record"] == lead["sha256"] for file in ordered):
        return
    absorbed = {file["record"] for file in ordered} - {lead["sha256"]}
    source = {name: lead[name] for name in ("name", "sender", "received")}
    insert(
        db, "records", {"id": lead["sha256"], "status": "pending", "station": ""} | source, "IGNORE"
    )
    update(db, "records", {"id": lead["sha256"]}, {"status": "pending"})
    for position, file in enumerate(ordered):
        update(
            db,
            "files",
            {"sha256": file["sha256"]},
            {"record": lead["sha256"], "position": position},
        )
    for record in absorbed:
        records.leave_neighbours(db, rows(db, "SELECT * FROM records WHERE id = ?", [record])[0])
        db.execute("DELETE FROM records WHERE id = ?", [record])
        arrays.store(lab, record, None)


def _companions(db: Database, file: Row) -> list[Row]:
    found = rows(
        db,
        """
        SELECT * FROM files WHERE record = :record
        UNION SELECT files.* FROM pairs JOIN files ON sha256 = second
            WHERE first = :sha256 AND joined
        UNION SELECT files.* FROM pairs JOIN files ON sha256 = first
            WHERE second = :sha256 AND joined
        UNION SELECT * FROM files
            WHERE family = :family AND start = :start AND samples_digest = :samples_digest
        """,
        file,
    )
    # One file a component: same station, same start, and no channel named twice.
    components = rows(
        db,
        "SELECT * FROM files WHERE family = :family AND start = :start AND "
        "json_array_length(channels) < 3",
        file,
    )
    names = {other["samples_digest"]: other["channels"] for other in components}
    is_one_set = len(set(names.values())) == len(names) and file["samples_digest"] in names
    return found + components if is_one_set else found
