"""What the entries for uploads say of files, and what has become of those files since."""

from collections.abc import Iterable, Mapping

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import exists, from_json, insert, rows, to_json, update
from fieldd.common.times import iso
from fieldd.finding import Finding
from labsync.archive.edit_kinds import Upload
from labsync.catalog.rows import Status


class Filed(Struct, frozen=True):
    """The record that a file is in."""

    sha256: str
    record: str
    status: Status
    quality: str | None
    attribute: str | None
    synthetic: bool
    station: str
    start: str | None
    said: str

    @property
    def findings(self) -> list[Finding]:
        return [each for each in from_json(self.said, list[Finding]) if each.level != "info"]


def enact(db: Database, upload: Upload) -> None:
    for file in upload.files:
        if file.fate == "taken":
            update(db, "placements", {"sha256": file.sha256}, {"upload_undone_by": None})
        if file.options is not None:
            given = {"options": to_json(file.options), "options_given": iso(upload.time)}
            place(db, file.sha256, given)


def take_back(db: Database, upload: Upload, number: int) -> None:
    """Mark an undone upload's files. Call it before `enact`: another upload may bring one again."""
    for file in upload.files:
        if file.fate == "taken":
            place(db, file.sha256, {"upload_undone_by": number})


def place(db: Database, sha256: str, said: Mapping[str, object]) -> None:
    """Store what an edit says of a file."""
    insert(db, "placements", {"sha256": sha256}, "IGNORE")
    update(db, "placements", {"sha256": sha256}, said)


def options_given(db: Database) -> set[tuple[str, str]]:
    """Return the hash and options of each cataloged file that an upload has read in another way."""
    sql = """
        SELECT sha256, p.options FROM placements p JOIN files USING (sha256)
        WHERE p.options NOT NULL
    """
    return set(db.execute(sql))


def is_only_undone(db: Database, sha256: str) -> bool:
    """Return whether a file is out only because its upload was undone, so another restores it."""
    sql = """
        SELECT 1 FROM placements JOIN files USING (sha256)
        WHERE sha256 = ? AND record = '' AND withdrawn_by IS NULL
    """
    return exists(db, sql, [sha256])


def filed(db: Database, hashes: Iterable[str]) -> dict[str, Filed]:
    """Return the record of each of these files that is in one now."""
    sql = """
        SELECT sha256, record, status, quality, attribute, synthetic, station, r.start,
               iif(status = 'pending', '[]', coalesce(findings, '[]')) AS said
        FROM json_each(?) JOIN files ON sha256 = value JOIN records r ON r.id = record
        LEFT JOIN results ON results.id = record
    """
    return {row.sha256: row for row in rows(db, Filed, sql, [to_json(list(set(hashes)))])}
