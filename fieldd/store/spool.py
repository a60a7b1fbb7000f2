"""The spool: each file under its SHA-256, kept past its receipt in case the lab loses it.

The files are the truth. They are on disk before their row is, and `recovery` gives a row to any
that lacks one, so neither a kill nor the loss of the ledger loses a file.
"""

import errno
import logging
import shutil
from collections.abc import Iterable
from datetime import datetime
from functools import cached_property
from pathlib import Path

import msgspec
from sqlite_utils import Database

from fieldd import documents
from fieldd.common import locks
from fieldd.common.database import (
    column,
    exists,
    insert,
    one_row,
    rows,
    to_json,
    transaction,
    update,
    value,
)
from fieldd.common.durable import (
    ensure_stored,
    make_folder,
    sha256_of,
)
from fieldd.common.errors import describe
from fieldd.common.keys import ensure_key, fingerprint
from fieldd.common.times import iso, now
from fieldd.config import is_laptop_home
from fieldd.documents import About, Manifest, Receipt, StatusReport
from fieldd.finding import Finding, Unreadable
from fieldd.formats import read_record, standard
from fieldd.formats.preview import STRONG_GAL, peak_of
from fieldd.record import Record
from fieldd.store import alarms, delivered_files, history, listing
from fieldd.store.ledger import ABOUT, recall
from fieldd.store.spool_folder import SpoolFolder
from fieldd.store.status_reports import by_station

log = logging.getLogger(__name__)

_REPORT_ITEMS = 5000  # the most in one status report; chosen to keep it a small upload
_ROUTINE = "('readings', 'clock_checks')"
_REPORTS_KEPT = 2400  # a hundred days of hourly status reports
# Only the hashes of older status reports are kept, between these two chosen numbers. They are
# removed many at a time, because each removal makes the link carry the whole list.
_REPORTS_LISTED = (8000, 12000)
_KEPT = "FROM files WHERE receipted NOT NULL AND NOT dropped"
_STRENGTH = f"""coalesce((
    SELECT peak_gal * (attribute = 'earthquake') FROM events WHERE sha256 = files.sha256
), {STRONG_GAL})"""
# Where peaks are unknown, the longest record is likely to be the strongest.
_SENDING_ORDER = f"""
    ORDER BY kind = 'record', {_STRENGTH} DESC, iif(kind = 'record', size, 0) DESC,
    start DESC, rowid
"""


class SpoolFile(msgspec.Struct, frozen=True):
    sha256: str
    kind: str
    size: int
    receipted: str | None
    dropped: bool
    handed_over: bool


class _OutboxItem(msgspec.Struct, frozen=True):
    id: int
    section: str
    body: str


class Spool:
    def __init__(self, home: Path, db: Database, folder: Path | None = None) -> None:
        self.db, self._home = db, home
        self.folder = folder or home / "spool"
        self.files = SpoolFolder(self.folder)
        make_folder(self.folder)

    @cached_property
    def _role(self) -> str:
        return "laptop" if is_laptop_home(self._home) else ""

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.folder).free

    def add_event(
        self, data: bytes, manifest: Manifest, on_time: bool = False, number: int | None = None
    ) -> tuple[str, bool]:
        """Store an event's file, damaged or not. Return its SHA-256, and whether it is new."""
        sha256 = sha256_of(data)
        known = self._row(sha256)
        if known and not known.dropped:
            ensure_stored(self.files.data_path(sha256), data)
            # Only if it had none: a later description may be of another sensor.
            if manifest.stationxml and not (kept := self.files.manifest(sha256)).stationxml:
                self.lose(sha256)
                described = msgspec.structs.replace(kept, stationxml=manifest.stationxml)
                self.files.write(sha256, data, described)
            return sha256, False
        is_wanted = bool(known and not known.receipted)  # the lab has lost it
        record, findings = _examine(data, manifest)
        outline = None if record else standard.outline(data)
        findings = outline.findings if outline else findings
        instrument = f"{record.instrument} {record.serial}".strip() if record else ""
        manifest = msgspec.structs.replace(
            manifest,
            size=len(data),
            peak_gal=peak_of(record) if record else None,
            findings=findings,
            instrument=instrument,
            computer=manifest.computer or self.computer(),
            role=self._role,
        )
        self.files.write(sha256, data, manifest)
        peaks = [channel.peak_gal or 0.0 for channel in record.channels] if record else []
        start = iso(record.start if record else outline.start if outline else None)
        with transaction(self.db):
            self.add_row(sha256, manifest, start)
            update(self.db, "files", {"sha256": sha256}, {"dropped": False})
            event = {
                "sha256": sha256,
                "recorder": manifest.recorder,
                "name": manifest.name,
                "number": record.number if record and number is None else number,
                "start": start,
                "duration_s": record.duration_s if record else None,
                "attribute": record.attribute if record else "earthquake" if outline else "noise",
                "peak_gal": max(peaks, default=None),
                "gps_locked": bool(record and record.gps_locked),
                "findings": to_json(findings),
                "fetched": iso(now()),
                "fetched_on_time": on_time,
            }
            return sha256, insert(self.db, "events", event, "IGNORE") or is_wanted

    def add_report(self, routine_too: bool) -> bool:
        """Batch the outbox into status reports, and return whether any was made.

        Readings and clock checks alone make one only with `routine_too`.
        """
        history.resend_if_lost(self.db)
        urgent = exists(self.db, f"SELECT 1 FROM outbox WHERE section NOT IN {_ROUTINE}")
        made = False
        while urgent or routine_too:
            with transaction(self.db):
                items = rows(
                    self.db,
                    _OutboxItem,
                    "SELECT * FROM outbox ORDER BY id LIMIT ?",
                    [_REPORT_ITEMS],
                )
                if not items:
                    break
                self._report(items)
                made = True
        return made

    def add_empty_report(self) -> None:
        """Add a status report with no items, to send the open alarms and the computer's
        description.
        """
        with transaction(self.db):
            self._report([])

    def _report(self, items: list[_OutboxItem]) -> None:
        sections: dict[str, list[object]] = {}
        for item in items:
            sections.setdefault(item.section, []).append(msgspec.json.decode(item.body))
        held = alarms.open_alarms(self.db)
        fields = {
            "version": documents.VERSION,
            "created": now(),
            "computer": self.computer(),
            "role": "station" if locks.is_held(self._home / "run" / "daemon") else "",
            "open_alarms": [alarm.id for alarm in held],
            "alarm_texts": {a.id: (a.finding.message, a.finding.message_es) for a in held},
            "about": recall(self.db, ABOUT, About),
            "checkups": alarms.checkups(self.db),
        }
        whole = msgspec.convert(fields | sections, StatusReport)
        for report in by_station(whole, held) if self._role == "laptop" else [whole]:
            data = documents.encode(report)
            manifest = Manifest(
                version=documents.VERSION,
                kind="report",
                size=len(data),
                fetched_at=report.station,
                role=self._role,
            )
            self.files.write(sha256_of(data), data, manifest)
            self.add_row(sha256_of(data), manifest, None)
        self.db.execute("DELETE FROM outbox WHERE id <= ?", [items[-1].id if items else 0])

    def unreceipted(self) -> list[SpoolFile]:
        """Return the files with no receipt: status reports in order, then records by strength."""
        sql = f"SELECT * FROM files WHERE receipted IS NULL {_SENDING_ORDER}"
        return rows(self.db, SpoolFile, sql)

    def waiting(self) -> list[SpoolFile]:
        """Return the files to send over the link, in the order of `unreceipted`."""
        sql = "SELECT * FROM files WHERE receipted IS NULL AND NOT (dropped OR handed_over)"
        return rows(self.db, SpoolFile, f"{sql} {_SENDING_ORDER}")

    def backlog(self) -> int:
        sql = "SELECT count(*) FROM files WHERE receipted IS NULL AND kind = 'record'"
        return value(self.db, int, sql) or 0

    def knows(self, sha256: str) -> bool:
        return self._row(sha256) is not None

    def read(self, sha256: str) -> tuple[bytes, bytes] | None:
        """Return a file and its manifest, or None if it cannot be sent.

        A corrupt record is kept under its new hash, and is fetched again under the old one.
        """
        if (row := self._row(sha256)) is None or row.dropped:
            return None
        manifest, data = self.files.manifest(sha256), b""
        try:
            data = self.files.data_path(sha256).read_bytes()
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EIO):
                log.error("A spool file waits, because it cannot be read. %s", describe(error))
                return None
        if sha256_of(data) == sha256:
            return data, documents.encode(manifest)
        log.error("Spool file %s is damaged or gone; it will be fetched again.", sha256)
        if data and row.kind == "record":
            self.add_event(data, msgspec.structs.replace(manifest, rotted_from=sha256))
        with transaction(self.db):
            self._drop(sha256)
            self._arrange_replacement(row)
        return None

    def take_receipt(self, receipt: Receipt) -> bool:
        """Apply a receipt. Return True if it is the first to say that this file is stored."""
        if (row := self._row(receipt.sha256)) is None or row.receipted:
            return False
        if receipt.status == "stored":
            self.mark_receipted(receipt.sha256)
        else:
            update(self.db, "files", {"sha256": receipt.sha256}, {"refusal": receipt.reason_text})
        return receipt.status == "stored"

    def mark_receipted(self, sha256: str, when: datetime | None = None) -> None:
        facts = {"receipted": iso(when or now()), "refusal": None, "handed_over": False}
        update(self.db, "files", {"sha256": sha256}, facts)
        if when is None:
            self.files.mark(sha256, is_receipted=True)

    def lose(self, sha256: str) -> bool:
        """Mark a file that the lab lacks as undelivered. Return True if it had counted as
        delivered.
        """
        if (row := self._row(sha256)) is None or not (row.receipted or row.handed_over):
            return False
        self.files.mark(sha256, is_receipted=False)
        update(self.db, "files", {"sha256": sha256}, {"receipted": None, "handed_over": False})
        if row.dropped:
            self._arrange_replacement(row)
        return True

    def _arrange_replacement(self, row: SpoolFile) -> None:
        """Arrange to replace a lost file: a record from the recorder, a status report from the
        ledger.
        """
        if row.kind == "record":
            listing.fetch_again(self.db, row.sha256)
        else:
            self.db.execute("DELETE FROM files WHERE sha256 = ?", [row.sha256])
            history.note_report_lost(self.db)
            delivered_files.send_whole_list(self.db)

    def kept(self, kind: str) -> list[SpoolFile]:
        """Return the files that are kept after their receipt, oldest first and strong ones last."""
        sql = f"SELECT * {_KEPT} AND kind = ? ORDER BY {_STRENGTH} >= {STRONG_GAL}, rowid"
        return rows(self.db, SpoolFile, sql, [kind])

    def used_bytes(self) -> float:
        return value(self.db, float, "SELECT total(size) FROM files WHERE NOT dropped") or 0

    def excess(self, keep_bytes: float, wanted_free_bytes: float) -> float:
        """Return how many bytes of receipted files must be dropped to meet both limits."""
        return max(self._kept_bytes() - keep_bytes, wanted_free_bytes - self.free_bytes(), 0)

    def _kept_bytes(self) -> float:
        return value(self.db, float, f"SELECT total(size) {_KEPT}") or 0

    def prune(
        self, keep_bytes: float, wanted_free_bytes: float, among: Iterable[SpoolFile] | None = None
    ) -> list[str]:
        """Drop receipted files, in order, while there is an excess. Return their hashes."""
        dropped, total = [], self._kept_bytes()
        for file in [*self.kept("report"), *self.kept("record")] if among is None else among:
            if total <= keep_bytes and self.free_bytes() >= wanted_free_bytes:
                break
            # The lab may have reported it lost since it was chosen.
            if (row := self._row(file.sha256)) and row.receipted and not row.dropped:
                self._drop(row.sha256)
                dropped.append(row.sha256)
                total -= row.size
        return dropped

    def trim_reports(self) -> None:
        beyond = "AND kind = 'report' ORDER BY rowid DESC LIMIT -1 OFFSET ?"
        for sha256 in column(self.db, str, f"SELECT sha256 {_KEPT} {beyond}", [_REPORTS_KEPT]):
            self._drop(sha256)
        fewest, most = _REPORTS_LISTED
        old = f"SELECT sha256 FROM files WHERE dropped {beyond}"
        if exists(self.db, old, [most]):
            with transaction(self.db):
                self.db.execute(f"DELETE FROM files WHERE sha256 IN ({old})", [fewest])
                delivered_files.send_whole_list(self.db)

    def computer(self) -> str:
        return fingerprint(ensure_key(self._home / "station.key"))

    def known_hashes(self) -> set[str]:
        return {sha256 for (sha256,) in self.db.execute("SELECT sha256 FROM files")}

    def add_row(self, sha256: str, manifest: Manifest, start: str | None) -> None:
        row = {"sha256": sha256, "kind": manifest.kind, "size": manifest.size or 0, "start": start}
        insert(self.db, "files", row, "IGNORE")

    def _row(self, sha256: str) -> SpoolFile | None:
        return one_row(self.db, SpoolFile, "SELECT * FROM files WHERE sha256 = ?", [sha256])

    def _drop(self, sha256: str) -> None:
        self.files.remove(sha256)  # first, because a full disk refuses the ledger's write
        update(self.db, "files", {"sha256": sha256}, {"dropped": True})


def _examine(data: bytes, manifest: Manifest) -> tuple[Record | None, tuple[Finding, ...]]:
    try:
        record = read_record(data, manifest.smac_layout)
    except Unreadable as error:
        return None, error.findings
    return record, record.findings
