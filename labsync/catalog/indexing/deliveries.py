"""Indexing the arrival of a file."""

from datetime import timedelta

from sqlite_utils import Database

from fieldd.common.database import insert, to_json, transaction, update
from fieldd.common.times import iso
from fieldd.documents import Manifest
from labsync.archive.contents import Delivery
from labsync.catalog.files import file_row
from labsync.catalog.indexing import grouping, queue
from labsync.catalog.stations import health
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.rules.assignment import plain_serial

_INSTANT = timedelta(microseconds=1)


def add_delivery(lab: Lab, db: Database, arrival: Delivery, alert: bool = True) -> None:
    """In whatever order arrivals come, the first station to send a file names it, and the last
    reading options given for it hold: an operator's before any station's.
    """
    sha256, received = arrival.sha256, iso(arrival.received)
    given = ("" if arrival.sender else "~") + received if arrival.options != ReadOptions() else ""
    with transaction(db):
        if arrival.sender:
            health.note_delivery(
                db, arrival.sender, sha256, arrival.received, arrival.size, arrival.standing
            )
        if arrival.kind != "record":
            return
        _add_claims(db, arrival)
        card = arrival.manifest.card if arrival.manifest else None
        source = {
            "name": arrival.name,
            "sender": arrival.sender,
            "received": received,
            "card": card,
        }
        options = {"options": to_json(arrival.options), "options_given": given}
        if (known := file_row(db, sha256)) is None:
            insert(db, "files", {"sha256": sha256, "record": ""} | source | options)
            grouping.read_again(db, sha256, alert=alert and bool(arrival.sender))
            return
        if (not arrival.sender, received) < (not known.sender, known.received):
            update(db, "files", {"sha256": sha256}, source)
        if given > known.options_given:
            update(db, "files", {"sha256": sha256}, options)
            if arrival.options != known.read_options:
                grouping.read_again(db, sha256)
        grouping.reconsider(lab, db, [sha256])
        # Its bytes are sound now, so a failure for want of them is over.
        queue.retry_with_originals(db, known.record)


def _add_claims(db: Database, arrival: Delivery) -> None:
    """Where it was fetched comes just ahead of who sent it, so that a cloned home moves nothing,
    and a station that speaks for another shows as a conflict.
    """
    manifest = arrival.manifest or Manifest(version=1)
    serial = plain_serial(next((check.serial for check in manifest.clock_checks), ""))
    times = {manifest.fetched_at: arrival.received - _INSTANT, arrival.sender: arrival.received}
    for station in filter(None, times):
        db.execute(
            "INSERT INTO claims VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE "
            "SET received = ?3, recorder = ?4, serial = ?5 WHERE received > ?3",
            [arrival.sha256, station, iso(times[station]), manifest.recorder, serial],
        )
