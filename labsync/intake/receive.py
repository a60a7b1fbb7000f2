"""Taking one file into the archive and the catalog, whoever brought it."""

import logging
from dataclasses import dataclass

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd import documents
from fieldd.common.durable import sha256_of
from fieldd.common.limits import MAX_DOCUMENT_BYTES
from fieldd.common.times import now
from fieldd.documents import Manifest, StatusReport
from fieldd.finding import Unreadable
from fieldd.formats.preview import preview
from fieldd.formats.smac import LAYOUTS
from labsync.archive import contents
from labsync.archive.contents import Delivery, SenderRole
from labsync.archive.enrolment import sender_role_of
from labsync.catalog import records
from labsync.catalog.files import file_row
from labsync.catalog.indexing import status_reports
from labsync.catalog.indexing.deliveries import add_delivery
from labsync.catalog.stations import health
from labsync.config import Lab
from labsync.formats import containers
from labsync.formats.base import ReadOptions
from labsync.intake import laptops
from labsync.intake.beside import narrowed
from labsync.model.epochs import Response
from labsync.notation.stationxml import read_responses

log = logging.getLogger(__name__)

HEADER_BYTES = 16384  # an EVT file's header and first frame end well before this
_UNKNOWN_GAL = 20.0  # chosen: an unknown peak goes after strong ones, and before weak ones


@dataclass(frozen=True)
class Taken:
    sha256: str
    name: str
    is_new: bool
    options: ReadOptions  # that it came with this time


def take_file(
    lab: Lab,
    db: Database,
    data: bytes,
    name: str,
    options: ReadOptions,
    sender: str | None = None,
    manifest: Manifest | None = None,
    rereads: bool = True,
) -> list[Taken]:
    """Archive a file, and each record in it if it holds several. Return the records.

    Without `rereads`, a known one is still read as it was.
    """
    pieces = containers.cut(data)
    if not pieces or (pieces[0][0] and _is_one_record(db, data)):
        pieces = [("", data)]
    role = _role_of(lab, sender, manifest) if sender and manifest else ""
    whole = Delivery(
        sha256=sha256_of(data),
        kind="container",
        name=name[-200:],
        size=len(data),
        received=now(),
        sender=sender,
        manifest=manifest,
        options=options,
        role=role,
        via=contents.via_of(sender, role),
    )
    if pieces[0][0]:
        add_delivery(lab, db, contents.store_original(lab, data, whole))
    taken = []
    for place, piece in pieces:
        label = whole.name + ("/" + place if place[:1] not in ("", "@") else place)
        sha256 = whole.sha256 if piece is data else sha256_of(piece)
        delivery = replace(whole, sha256=sha256, kind="record", name=label, size=len(piece))
        own = narrowed(piece, options) if place else options
        delivery = replace(delivery, options=own)
        known = file_row(db, delivery.sha256)
        if known and not rereads:
            delivery = replace(delivery, options=ReadOptions())
        # An operator's new options for a known file correct the old, so they take the present time.
        is_other = known and delivery.options not in (ReadOptions(), known.read_options)
        corrects = bool(is_other and whole.via == "operator")
        stored = contents.store_original(lab, piece, delivery, corrects)
        expected_gal = expected_peak(manifest, piece) if manifest else None
        add_delivery(lab, db, stored, expected_gal=expected_gal)
        taken.append(Taken(delivery.sha256, label, known is None, own))
    return taken


def _is_one_record(db: Database, data: bytes) -> bool:
    """Return whether an older version read this file whole. Its pieces would repeat that record."""
    known = file_row(db, sha256_of(data))
    row = known and records.get(db, known.record)
    return bool(row and row.status == "processed")


def expected_peak(manifest: Manifest, data: bytes) -> float:
    """Return a file's peak in gal, by its manifest or its header. It only orders the queues."""
    if manifest.peak_gal is not None:
        return manifest.peak_gal
    if (seen := preview(data[:HEADER_BYTES])) is None:
        return _UNKNOWN_GAL
    return max(seen.peaks_gal.values(), default=_UNKNOWN_GAL) if seen.is_earthquake else 0.0


def _role_of(lab: Lab, station: str, manifest: Manifest) -> SenderRole:
    return "other" if manifest.role == "laptop" else sender_role_of(lab, station, manifest.computer)


def take_delivery(
    lab: Lab, db: Database, sender: str, data: bytes, manifest: Manifest
) -> list[Taken]:
    """Archive what a station or a laptop sent.

    Raises NewerDocument for a status report that we cannot read yet, and NotAllowed.
    """
    report, is_laptop = _report_in(sender, data, manifest), laptops.is_laptop(lab, sender, manifest)
    station: str | None = sender
    if is_laptop:
        try:
            named = report.station if report else manifest.fetched_at
            station = laptops.station_for(lab, db, sender, named)
        except laptops.NotAllowed:
            laptops.hold(lab, sender, data, manifest)
            raise
        recorder = manifest.recorder.removeprefix(f"{station}.")
        manifest = replace(manifest, role="laptop", fetched_at=station or "", recorder=recorder)
    if report and station:
        role = "laptop" if is_laptop else sender_role_of(lab, sender, report.computer)
        _take_report(lab, db, sender, station, data, report, role)
        return []
    options = ReadOptions(
        smac_layout=manifest.smac_layout if manifest.smac_layout in LAYOUTS else None,
        responses=_responses(sender, manifest),
        rotted_from=manifest.rotted_from[:64] or None,
    )
    name = manifest.name or sha256_of(data)[:12]
    return take_file(lab, db, data, name, options, station, manifest)


def _report_in(sender: str, data: bytes, manifest: Manifest) -> StatusReport | None:
    if manifest.kind == "report" and len(data) <= MAX_DOCUMENT_BYTES:
        try:
            return documents.decode(data, StatusReport)
        except documents.NewerDocument:
            raise
        except documents.BadDocument as error:
            log.warning("%s: %s; it is kept as a damaged file", sender, error)
    return None


def _responses(station: str, manifest: Manifest) -> tuple[Response, ...]:
    try:
        return read_responses(manifest.stationxml.encode()) if manifest.stationxml else ()
    except Unreadable as error:
        log.warning("%s: %r is taken without its StationXML. %s", station, manifest.name, error)
        return ()


def _take_report(
    lab: Lab,
    db: Database,
    sender: str,
    station: str,
    data: bytes,
    report: StatusReport,
    role: SenderRole,
) -> None:
    """Archive and index a status report.

    One that comes again repairs the archive's copy, which keeps the time of its first delivery.
    """
    sha256 = sha256_of(data)
    first = health.delivered_at(db, station, sha256)
    stored = contents.store_status_report(lab, sender, first or now(), data, role)
    if first is None:
        status_reports.add_status_report(lab, db, stored, len(data), report)
        for reply in report.replies:
            log.info("%s: request %s: %s. %r", station, reply.id, reply.outcome, reply.said)
