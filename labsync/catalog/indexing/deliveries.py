"""Indexing the delivery of a file."""

from datetime import timedelta

from sqlite_utils import Database

from fieldd.checks.recognition import plain_serial
from fieldd.common.database import insert, to_json, transaction, update
from fieldd.common.times import iso
from fieldd.documents import Manifest
from labsync.archive.contents import Delivery
from labsync.catalog.files import file_row
from labsync.catalog.indexing import grouping, queue
from labsync.catalog.stations import health
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.rules.deliveries import DELIVERY_RULES, naming_order, options_order

_INSTANT = timedelta(microseconds=1)


def add_delivery(
    lab: Lab,
    db: Database,
    delivery: Delivery,
    alert: bool = True,
    expected_gal: float | None = None,
) -> None:
    """Index one delivery of a file. The order in which deliveries are indexed changes nothing.

    `expected_gal` gives a new file its place in the processing queue.
    """
    sha256, received, via = delivery.sha256, iso(delivery.received), delivery.via
    rule, given = DELIVERY_RULES[via], received if delivery.options != ReadOptions() else ""
    with transaction(db):
        if rule.is_sent and delivery.sender:
            health.note_delivery(db, delivery.sender, sha256, delivery.received, delivery.size, via)
        if delivery.kind != "record":
            return
        if rule.is_station_evidence:
            _add_station_evidence(db, delivery)
        card = delivery.manifest.card if delivery.manifest else None
        naming = {"name": delivery.name, "via": via, "sender": delivery.sender}
        naming |= {"received": received, "card": card}
        options = {"options": to_json(delivery.options), "options_via": via, "options_given": given}
        if (known := file_row(db, sha256)) is None:
            insert(db, "files", {"sha256": sha256, "record": ""} | naming | options)
            grouping.read_again(db, sha256, alert=alert)
            update(db, "records", {"id": sha256}, {"expected_pga": expected_gal})
            return
        if naming_order(via, received) < naming_order(known.via, known.received):
            update(db, "files", {"sha256": sha256}, naming)
        if options_order(via, given) > options_order(known.options_via, known.options_given):
            update(db, "files", {"sha256": sha256}, options)
            if delivery.options != known.read_options:
                grouping.read_again(db, sha256)
        grouping.reconsider(lab, db, [sha256])
        # Its original is intact now, so a record that failed without it can be processed.
        queue.retry_with_originals(db, known.record)


def _add_station_evidence(db: Database, delivery: Delivery) -> None:
    """Store the stations that a delivery names.

    The station where the file was collected comes just ahead of its sender, so that a cloned home
    moves nothing, and a station that delivers another's file shows as a conflict.
    """
    manifest = delivery.manifest or Manifest(version=1)
    serial = plain_serial(next((check.serial for check in manifest.clock_checks), ""))
    times = {manifest.fetched_at: delivery.received - _INSTANT, delivery.sender: delivery.received}
    for station in filter(None, times):
        db.execute(
            "INSERT INTO claims VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE "
            "SET received = ?3, recorder = ?4, serial = ?5 WHERE received > ?3",
            [delivery.sha256, station, iso(times[station]), manifest.recorder, serial],
        )
