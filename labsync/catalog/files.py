"""The originals that hold a record, or part of one, and the station evidence for each."""

from collections.abc import Iterable

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import column, from_json, one_row, rows, value
from labsync.archive.contents import read_original
from labsync.catalog import get_meta
from labsync.catalog.stations.equipment import installations
from labsync.catalog.stations.station_table import renames
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.jobs.results import Part
from labsync.rules.assignment import AssignmentEvidence
from labsync.rules.deliveries import Via, options_order

_FILES = """
    SELECT sha256, name, via, sender, received, card, record, start,
           f.options AS delivered_options, f.options_via, f.options_given,
           p.options AS uploaded_options, p.options_given AS uploaded_at
    FROM files f LEFT JOIN placements p USING (sha256)
"""


class FileRow(Struct, frozen=True):
    sha256: str
    name: str
    via: Via  # of the delivery that named it
    sender: str | None
    received: str
    delivered_options: str
    options_via: Via
    options_given: str  # when; blank if no delivery gave any
    uploaded_options: str | None  # from an upload of a file that was known, which can be undone
    uploaded_at: str | None
    card: str | None
    record: str  # blank while it is withdrawn
    start: str | None

    @property
    def options(self) -> str:
        """Return the reading options in force, as JSON."""
        delivered = options_order(self.options_via, self.options_given)
        if self.uploaded_options and options_order("operator", self.uploaded_at) > delivered:
            return self.uploaded_options
        return self.delivered_options

    @property
    def read_options(self) -> ReadOptions:
        return from_json(self.options, ReadOptions)


class StationEvidenceRow(Struct, frozen=True):
    station: str
    recorder: str
    serial: str


def file_row(db: Database, sha256: str) -> FileRow | None:
    return one_row(db, FileRow, f"{_FILES} WHERE sha256 = ?", [sha256])


def files_of(db: Database, record: str) -> list[FileRow]:
    return rows(db, FileRow, f"{_FILES} WHERE record = ? ORDER BY position", [record])


def files_named(db: Database, start: str) -> list[FileRow]:
    """Return the files whose SHA-256 begins with `start`. Fewer than four digits match none."""
    sql = f"{_FILES} WHERE sha256 >= ?1 AND sha256 < ?1 || 'g' LIMIT 100"
    return rows(db, FileRow, sql, [start.lower()]) if len(start) >= 4 else []


def all_hashes(db: Database) -> set[str]:
    return set(column(db, str, "SELECT sha256 FROM files"))


def withdrawn_by(db: Database, sha256: str) -> int | None:
    """Return the number of the edit that withdrew a file, or that undid its only upload."""
    sql = """
        SELECT coalesce(withdrawn_by, iif(
            EXISTS (SELECT 1 FROM claims WHERE sha256 = ?1), NULL, upload_undone_by
        )) FROM placements WHERE sha256 = ?1
    """
    return value(db, int, sql, [sha256])


def station_evidence_of(db: Database, sha256: str) -> list[StationEvidenceRow]:
    sql = "SELECT * FROM claims WHERE sha256 = ? ORDER BY received, station"
    return rows(db, StationEvidenceRow, sql, [sha256])


def evidence_of(db: Database, file: FileRow) -> AssignmentEvidence:
    return AssignmentEvidence(
        moved=value(db, str, "SELECT station FROM placements WHERE sha256 = ?", [file.sha256]),
        typed=file.read_options.station,
        senders=tuple(each.station for each in station_evidence_of(db, file.sha256)),
        renames=renames(db),
        shared=shared_codes(db),
        installations=installations(db),
    )


def shared_codes(db: Database) -> tuple[str, ...]:
    """Return the station codes that files of more than one network state."""
    return from_json(get_meta(db, "shared_codes") or "[]", tuple[str, ...])


def load_parts(lab: Lab, files: Iterable[FileRow]) -> list[Part]:
    return [Part(read_original(lab, file.sha256), file.read_options) for file in files]
