"""The spool's files, which can be read with no ledger.

<sha256>.data        a record or a status report
<sha256>.json        its manifest
<sha256>.receipted   empty; it spares the link a second delivery if the ledger is lost
"""

import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from fieldd import documents
from fieldd.common.durable import TEMPORARY_SUFFIX, ensure_stored, write_durably
from fieldd.documents import Manifest

_ABANDONED_S = 3600  # chosen: no write of a temporary file takes this long
_OURS = (".data", ".json", ".receipted", TEMPORARY_SUFFIX)


class SpoolFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def data_path(self, sha256: str) -> Path:
        return self.path / f"{sha256}.data"

    def _manifest_path(self, sha256: str) -> Path:
        return self.path / f"{sha256}.json"

    def _mark_path(self, sha256: str) -> Path:
        return self.path / f"{sha256}.receipted"

    def hashes(self) -> list[str]:
        return sorted(path.stem for path in self.path.iterdir() if path.suffix == ".data")

    def unknown_files(self) -> list[Path]:
        return sorted(path for path in self.path.iterdir() if path.suffix not in _OURS)

    def write(self, sha256: str, data: bytes, manifest: Manifest) -> None:
        write_durably(self._manifest_path(sha256), documents.encode(manifest))
        ensure_stored(self.data_path(sha256), data)

    def manifest(self, sha256: str) -> Manifest:
        """Return a file's manifest. If that is lost, guess the kind from the file's first bytes."""
        with suppress(OSError, documents.BadDocument):
            return documents.decode(self._manifest_path(sha256).read_bytes(), Manifest)
        with suppress(OSError), self.data_path(sha256).open("rb") as file:
            if file.read(11) == b'{"version":':
                return Manifest(version=documents.VERSION, kind="report")
        return Manifest(version=documents.VERSION, name=sha256[:12])

    def mark(self, sha256: str, is_receipted: bool) -> None:
        if not is_receipted:
            self._mark_path(sha256).unlink(missing_ok=True)
        elif self.data_path(sha256).exists():
            with suppress(OSError):  # a full disk must still take the receipts that will empty it
                self._mark_path(sha256).touch()

    def receipted(self, sha256: str) -> datetime | None:
        try:
            return datetime.fromtimestamp(self._mark_path(sha256).stat().st_mtime, UTC)
        except OSError:
            return None

    def remove(self, sha256: str) -> None:
        for path in (self._mark_path(sha256), self.data_path(sha256), self._manifest_path(sha256)):
            path.unlink(missing_ok=True)

    def clear_abandoned(self) -> None:
        for path in self.path.glob(f".*{TEMPORARY_SUFFIX}"):
            with suppress(FileNotFoundError):  # its writer has just renamed it
                if abs(time.time() - path.stat().st_mtime) > _ABANDONED_S:
                    path.unlink()
