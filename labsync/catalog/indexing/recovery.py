"""Once a damaged file is intact again, however it was repaired, the catalog recovers."""

import logging

from sqlite_utils import Database

from fieldd import documents
from fieldd.common.database import transaction
from fieldd.common.errors import UsageProblem
from fieldd.common.times import END_OF_TIME
from fieldd.documents import StatusReport
from labsync.archive import contents, damage, layout
from labsync.archive.contents import Delivery
from labsync.archive.verify import is_repaired
from labsync.catalog.editing import edits
from labsync.catalog.files import file_row, files_of
from labsync.catalog.indexing import queue, status_reports
from labsync.catalog.indexing.deliveries import add_delivery
from labsync.catalog.stations import health
from labsync.config import Lab

log = logging.getLogger(__name__)


def is_due(lab: Lab) -> bool:
    listed = damage.listed(lab)
    return bool(listed.products) or any(is_repaired(lab, name) for name in listed.files)


def recover(lab: Lab, db: Database) -> None:
    """Index the files that were repaired. What must be processed again is left pending."""
    listed = damage.listed(lab)
    repaired = sorted(name for name in listed.files if is_repaired(lab, name))
    if any(name.startswith("edits/") for name in repaired):
        edits.catch_up(lab, db)
    for name in repaired:
        with transaction(db):
            if name.startswith("originals/"):
                sql = "UPDATE pairs SET joined = NULL WHERE NOT joined AND ? IN (first, second)"
                db.execute(sql, [layout.own_hash(name)])
            elif name.startswith(("arrivals/", "reports/")):
                take_in(lab, db, name)
    if (readable := _readable_again(lab, db)) or listed.products:
        with transaction(db):
            sql = "UPDATE records SET status = 'pending' WHERE id = ? AND status = 'processed'"
            db.conn.executemany(sql, [(record,) for record in listed.products])
            for record in readable:
                queue.retry_with_originals(db, record)
    if repaired or listed.products:
        damage.forget(lab, repaired, listed.products)


def take_in(lab: Lab, db: Database, name: str, again: bool = False) -> None:
    """Index a delivery note or status report. `again` is for one that an older release indexed."""
    try:
        _take_in(lab, db, name, again)
    except documents.NewerDocument as error:
        raise UsageProblem(f"{lab.archive / name}: {error}.") from None
    except documents.BadDocument as error:
        log.error("%s: %s", lab.archive / name, error)


def _take_in(lab: Lab, db: Database, name: str, again: bool) -> None:
    data = (lab.archive / name).read_bytes()
    if name.startswith("reports/"):
        stored = contents.stored_status_report(lab, name)
        if again or not health.delivered_at(db, stored.station, stored.sha256):
            status_reports.add_status_report(
                lab, db, stored, len(data), documents.decode(data, StatusReport)
            )
        return
    delivery = documents.decode(data, Delivery)
    file = file_row(db, delivery.sha256)
    if file and file.via == "operator" and file.name == delivery.sha256[:12] != delivery.name:
        # It was adopted without its note, under a time that must not outrank the true one.
        db.execute("UPDATE files SET received = ? WHERE sha256 = ?", [END_OF_TIME, delivery.sha256])
    add_delivery(lab, db, delivery, alert=False)


def _readable_again(lab: Lab, db: Database) -> list[str]:
    """Return the records that failed because an original was damaged, and have it now."""
    return [
        record
        for record in queue.lacking_originals(db)
        if all(is_repaired(lab, layout.original_name(f.sha256)) for f in files_of(db, record))
    ]
