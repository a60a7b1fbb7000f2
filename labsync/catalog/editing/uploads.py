"""What uploads, moves and withdrawals say of files, and what has become of those files since."""

from collections.abc import Collection, Iterable, Iterator

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.database import exists, from_json, insert, rows, to_json
from fieldd.common.times import iso
from fieldd.finding import Finding
from labsync.archive.edit_kinds import AnyEdit, FileWithdrawal, Move, Upload
from labsync.catalog.editing import edit_log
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


def files_in(edit: AnyEdit) -> list[str]:
    """Return the files that an edit places: moves, withdraws, brings or reads in another way."""
    if isinstance(edit, Upload):
        return [f.sha256 for f in edit.files if f.fate == "taken" or f.again or f.options]
    return list(edit.files) if isinstance(edit, Move | FileWithdrawal) else []


def place_again(db: Database, hashes: Collection[str]) -> None:
    """Store afresh what the edits say of these files."""
    said: dict[str, dict[str, object]] = {sha256: {} for sha256 in hashes}
    entries = edit_log.of_kinds(db, ["move", "withdraw-file", "upload"])
    # The undone come first, because another upload may bring one of their files too.
    for entry in sorted(entries, key=lambda entry: not entry.undone_by):
        for sha256, values in _said_by(entry):
            said.get(sha256, {}).update(values)
    for sha256, values in said.items():
        db.execute("DELETE FROM placements WHERE sha256 = ?", [sha256])
        if values:
            insert(db, "placements", {"sha256": sha256} | values)


def _said_by(entry: edit_log.HistoryEntry) -> Iterator[tuple[str, dict[str, object]]]:
    if isinstance(edit := entry.edit, Upload):
        for file in edit.files:
            if file.fate == "taken" or (file.again and not entry.undone_by):
                yield file.sha256, {"upload_undone_by": entry.undone_by}
            if file.options is not None and not entry.undone_by:
                given = {"options": to_json(file.options), "options_given": iso(edit.time)}
                yield file.sha256, dict(given)
    elif not entry.undone_by:
        own = (
            {"station": edit.station} if isinstance(edit, Move) else {"withdrawn_by": entry.number}
        )
        yield from ((sha256, dict(own)) for sha256 in files_in(edit))


def came_by_upload(db: Database) -> set[str]:
    """Return the files that would be out of the catalog, if their uploads were undone."""
    edits = (entry.edit for entry in edit_log.of_kinds(db, ["upload"]))
    sent = (file for edit in edits if isinstance(edit, Upload) for file in edit.files)
    return {file.sha256 for file in sent if file.fate == "taken"}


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
