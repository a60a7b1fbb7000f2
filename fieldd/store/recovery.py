"""Making the ledger agree with the spool, before anything relies on it."""

from contextlib import suppress
from pathlib import Path

from fieldd import documents
from fieldd.common import database, locks
from fieldd.common.durable import sha256_of
from fieldd.common.errors import describe
from fieldd.documents import Manifest, StatusReport
from fieldd.finding import Finding, FindingKind
from fieldd.store import history
from fieldd.store.ledger import LEDGER_NAME, open_ledger
from fieldd.store.spool import Spool

DAMAGED = FindingKind(
    "ledger.damaged",
    "warning",
    "The ledger was damaged, and has been rebuilt from the spool. The old one is kept as {path}.",
)
REBUILT = FindingKind(
    "ledger.rebuilt",
    "warning",
    "The ledger was gone or incomplete. It has regained {count} file(s) from the spool.",
)
CANNOT_READ = FindingKind(
    "spool.unreadable",
    "error",
    "A file in the spool cannot be read, and is not delivered. {reason}",
)
UNKNOWN_FILE = FindingKind(
    "spool.stranger",
    "warning",
    "{path} is not one of the spool's files, and is not delivered. If it is a record, use `fieldd "
    "card import PATH`.",
)


def recover(home: Path) -> list[Finding]:
    """Replace a damaged or lost ledger, give each spooled file a row, and say what was done."""
    path, found = home / LEDGER_NAME, []
    with locks.hold(home / "run" / "ledger", wait=True):
        if not path.exists():
            for suffix in ("-wal", "-shm"):  # a running daemon may still hold the lost one's
                path.with_name(path.name + suffix).unlink(missing_ok=True)
        elif not database.is_intact(path):
            found.append(DAMAGED(path=database.set_aside(path)))
        with open_ledger(home) as db:
            count, passed_over = _adopt_strays(Spool(home, db))
    if count and not found:
        found.append(REBUILT(count=count))
    return found + passed_over


def _adopt_strays(spool: Spool) -> tuple[int, list[Finding]]:
    files, known = spool.files, spool.known_hashes()
    strays = [sha256 for sha256 in files.hashes() if sha256 not in known]
    found = [UNKNOWN_FILE(path=path) for path in files.unknown_files()]
    reports: dict[str, tuple[Manifest, bytes]] = {}
    for sha256 in strays:
        try:
            manifest, data = files.manifest(sha256), files.data_path(sha256).read_bytes()
        except OSError as error:
            found.append(CANNOT_READ(reason=describe(error)))
            continue
        if manifest.kind == "report":
            reports[sha256] = manifest, data
        elif spool.add_event(data, manifest)[0] == sha256:
            _regain_receipt(spool, sha256)
        else:
            files.remove(sha256)  # it was corrupt, and is now kept under its true hash
    if reports:
        _adopt_reports(spool, reports)
    files.clear_abandoned()
    return len(strays), found


def _adopt_reports(spool: Spool, files: dict[str, tuple[Manifest, bytes]]) -> None:
    intact: dict[str, StatusReport] = {}
    for sha256, (_, data) in files.items():
        with suppress(documents.BadDocument):
            if sha256_of(data) == sha256:
                intact[sha256] = documents.decode(data, StatusReport)
    in_order = sorted(intact, key=lambda sha256: intact[sha256].created)
    with database.transaction(spool.db):
        history.restore(spool.db, [intact[sha256] for sha256 in in_order])
        for sha256 in (*in_order, *(files.keys() - intact.keys())):
            spool.add_row(sha256, files[sha256][0], None)
            _regain_receipt(spool, sha256)


def _regain_receipt(spool: Spool, sha256: str) -> None:
    if when := spool.files.receipted(sha256):
        spool.mark_receipted(sha256, when)
