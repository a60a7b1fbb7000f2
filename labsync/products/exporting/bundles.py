"""Many records as one zip, written as it is read."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.errors import Problem
from fieldd.common.language import tr
from labsync.catalog import records
from labsync.catalog.queries import details, listed_records
from labsync.config import Lab
from labsync.formats.spreadsheet import write_csv
from labsync.products.exporting import exports, flatfile
from labsync.products.exporting.exports import Wanted
from labsync.products.text.credits import credit_cells, credits_file

# Later columns stand after `files`, for programs that count columns.
_INDEX_COLUMNS = [*flatfile.FIRST_COLUMNS, "files", "left_out", *flatfile.LATER_COLUMNS]


@dataclass
class Bundle:
    """A zip of many records in several formats, with an index.

    index.csv has a row for every record: the flatfile's, its files, and why any is left out.

    left-out.txt is there only if something is, and credits.txt only if some record has an owner.
    """

    lab: Lab
    records: Sequence[str]
    formats: Sequence[str]
    wanted: Wanted
    written: int = 0
    left_out: list[str] = field(default_factory=list)

    def pieces(self, db: Database) -> Iterator[bytes]:
        """Yield the zip's bytes piece by piece, with one record in memory at a time."""
        index, sink = [], _Sink()
        with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
            for record in self.records:
                row, files = self._take(db, record)
                for path, content in files.items():
                    archive.writestr(path, content)
                index.append(row | {"files": " ".join(files)})
                yield sink.drain()
            if self.left_out:
                archive.writestr("left-out.txt", "".join(f"{line}\n" for line in self.left_out))
            for name, text in credits_file(self.lab, records.with_ids(db, self.records)).items():
                archive.writestr(name, text)
            archive.writestr("index.csv", write_csv(_INDEX_COLUMNS, index))
        yield sink.drain()

    def _take(self, db: Database, record: str) -> tuple[dict[str, Any], dict[str, bytes]]:
        listed = listed_records.record_row(db, record)
        row: dict[str, Any] = (
            asdict(listed) | credit_cells(self.lab, listed) if listed else {"sha256": record}
        )
        files: dict[str, bytes] = {}
        stem, causes = exports.stem_of(listed) if listed else record[:12], []
        try:
            row = flatfile.flat_row(self.lab, details.processed(db, record))
        except Problem as error:
            causes.append(str(error))
        for name in dict.fromkeys(self.formats):
            try:
                own = exports.files_of(self.lab, db, record, name, self.wanted)
                files |= {f"{name}/{stem}/{file}": content for file, content in own.items()}
            except (Problem, OSError) as error:
                causes.append(str(error))
                self.left_out.append(
                    tr(
                        "{record} is left out as {format}: {why}",
                        record=stem,
                        format=name,
                        why=error,
                    )
                )
        self.written += bool(files)
        return row | {"left_out": " ".join(dict.fromkeys(causes))}, files


class _Sink(io.RawIOBase):
    """A stream that cannot seek, so that zipfile never goes back to what has been sent."""

    def __init__(self) -> None:
        self._held = bytearray()

    def write(self, data: Any) -> int:
        self._held += data
        return len(data)

    def drain(self) -> bytes:
        taken, self._held = bytes(self._held), bytearray()
        return taken
