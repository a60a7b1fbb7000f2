"""The originals that hold a record, or part of one, and what is said of each."""

from collections.abc import Iterable

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import column, from_json, one_row, rows, value
from labsync.archive.contents import read_original
from labsync.catalog.stations.station_table import renames
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.jobs.results import Part
from labsync.rules.assignment import AssignmentEvidence

_FILES = """
    SELECT sha256, name, sender, received, f.options_given, card, record, start,
           iif(p.options_given > f.options_given, p.options, f.options) AS options
    FROM files f LEFT JOIN placements p USING (sha256)
"""


class FileRow(Struct, frozen=True):
    sha256: str
    name: str
    sender: str | None
    received: str
    options: str
    options_given: str
    card: str | None
    record: str  # blank while it is withdrawn
    start: str | None

    @property
    def read_options(self) -> ReadOptions:
        return from_json(self.options, ReadOptions)


class StationEvidence(Struct, frozen=True):
    station: str
    recorder: str
    serial: str


def file_row(db: Database, sha256: str) -> FileRow | None:
    return one_row(db, FileRow, f"{_FILES} WHERE sha256 = ?", [sha256])


def files_of(db: Database, record: str) -> list[FileRow]:
    return rows(db, FileRow, f"{_FILES} WHERE record = ? ORDER BY position", [record])


def files_named(db: Database, start: str) -> list[FileRow]:
    """Those whose SHA-256 begins so. Fewer than four digits name none."""
    sql = f"{_FILES} WHERE sha256 >= ?1 AND sha256 < ?1 || 'g' LIMIT 100"
    return rows(db, FileRow, sql, [start.lower()]) if len(start) >= 4 else []


def all_hashes(db: Database) -> set[str]:
    return set(column(db, str, "SELECT sha256 FROM files"))


def withdrawn_by(db: Database, sha256: str) -> int | None:
    """The number of the edit that withdrew it, or that undid the only way in which it came."""
    sql = """
        SELECT coalesce(withdrawn_by, iif(
            EXISTS (SELECT 1 FROM claims WHERE sha256 = ?1), NULL, upload_undone_by
        )) FROM placements WHERE sha256 = ?1
    """
    return value(db, int, sql, [sha256])


def station_evidence_of(db: Database, sha256: str) -> list[StationEvidence]:
    sql = "SELECT * FROM claims WHERE sha256 = ? ORDER BY received, station"
    return rows(db, StationEvidence, sql, [sha256])


def evidence_of(db: Database, file: FileRow) -> AssignmentEvidence:
    return AssignmentEvidence(
        moved=value(db, str, "SELECT station FROM placements WHERE sha256 = ?", [file.sha256]),
        typed=file.read_options.station,
        senders=tuple(claim.station for claim in station_evidence_of(db, file.sha256)),
        renames=renames(db),
    )


def load_parts(lab: Lab, files: Iterable[FileRow]) -> list[Part]:
    return [Part(read_original(lab, file.sha256), file.read_options) for file in files]
