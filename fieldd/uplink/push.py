"""Syncing with the lab over SFTP: delivering the spool, and checking what the lab holds."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from fieldd.common import database, locks
from fieldd.common.durable import sha256_of
from fieldd.common.times import iso, now
from fieldd.config import Station, UplinkConfig
from fieldd.documents import (
    AFTER_UPLOADS,
    INCOMING,
    MOST_CONFIRMATIONS,
    RECEIPTS,
    SYNC_REPLY,
    SYNC_REQUEST,
)
from fieldd.store.ledger import remember, remember_link_problem
from fieldd.store.spool import Spool
from fieldd.uplink import sftp
from fieldd.uplink.sftp import Remote
from fieldd.uplink.sync import Sync, SyncOutcome

_RECEIPT_WAIT_S = 5.0  # chosen; a later receipt is collected at the next sync
_CONFIRMATION_WAIT_S = 10.0  # chosen: short enough for a technician to wait
_HASHING_S = 0.05  # assumed time for the lab to hash each file that it confirms
# At worst the lab asks for the whole list, then names its losses, and then confirms the resending.
_MOST_ROUNDS = 3
_URGENT = "now"


def push(
    sync: Sync,
    remote: Remote,
    between_files: Callable[[], bool] = lambda: True,
    confirmed_since: datetime | None = None,
) -> None:
    """Send each waiting file once, collect receipts, and compare the lists of delivered files.

    `between_files` is also called during a long upload, and stops the sync by returning false. For
    `confirmed_since`, see `Sync.request_comparison`.
    """
    delivery, tried = sync.delivery, set[str]()
    for _ in range(_MOST_ROUNDS):
        # In this order: the lab replies before it clears the inbox, so nothing falls between.
        inbox = remote.sizes(INCOMING)
        _collect(sync, remote)
        _send_waiting(sync, remote, inbox, tried, between_files)
        # A lab that has not replied to the last request (an older one never will) gets no other.
        request = None
        if AFTER_UPLOADS not in inbox and between_files():
            request = _leave(remote, AFTER_UPLOADS, sync.request_comparison(tried, confirmed_since))
        for _ in _for_a_while(_RECEIPT_WAIT_S):
            _collect(sync, remote)
            refused = (receipt.sha256 for receipt in delivery.refused)
            settled = {*delivery.receipted, *delivery.unproven, *refused}
            if settled >= set(delivery.sent) and request in (None, *sync.replies):
                break
        reply = sync.replies.get(request or "")
        is_all_sent = tried.issuperset(file.sha256 for file in sync.spool.waiting())
        if reply is None or (reply.lacking is not None and is_all_sent):
            return


def _send_waiting(
    sync: Sync,
    remote: Remote,
    inbox: dict[str, int],
    tried: set[str],
    between_files: Callable[[], bool],
) -> None:
    def next_in_queue() -> str | None:
        waiting = sync.spool.waiting() if between_files() else ()
        return next((file.sha256 for file in waiting if file.sha256 not in tried), None)

    # The queue is read again for each file and each slice, so that what is more urgent goes first.
    while sha256 := next_in_queue():
        if f"{sha256}.json" not in inbox and (files := sync.spool.read(sha256)):
            if not _upload(remote, sha256, *files, inbox, next_in_queue):
                continue
            sync.delivery.sent.append(sha256)
        tried.add(sha256)


def _upload(
    remote: Remote,
    sha256: str,
    data: bytes,
    manifest: bytes,
    inbox: dict[str, int],
    next_in_queue: Callable[[], str | None],
) -> bool:
    """Upload a file and its manifest. Return False if it gave way; it then resumes later."""
    stem, part = f"{INCOMING}/{sha256}", f"{sha256}.part"
    if f"{sha256}.data" not in inbox:
        done = inbox[part] if inbox.get(part, math.inf) <= len(data) else 0
        while (done := remote.write_slice(f"{stem}.part", data, done)) < len(data):
            inbox[part] = done
            if next_in_queue() != sha256:
                return False
        remote.rename(f"{stem}.part", f"{stem}.data")
        inbox.pop(part, None)
    _leave(remote, f"{sha256}.json", manifest)
    return True


def _leave(remote: Remote, name: str, document: bytes) -> str:
    """Upload a document so that it appears whole or not at all, and return its hash."""
    remote.write(f"{INCOMING}/{name}.part", document)
    remote.rename(f"{INCOMING}/{name}.part", f"{INCOMING}/{name}")
    return sha256_of(document)


def _collect(sync: Sync, remote: Remote) -> None:
    """Collect the sync reply and then the receipts, because a receipt may be the more recent."""
    names, reply = remote.sizes(RECEIPTS), AFTER_UPLOADS.replace(SYNC_REQUEST, SYNC_REPLY)
    if reply in names:
        sync.take_reply(reply, _take(remote, reply))
        sync.note_losses()
    for name in names:
        if name.endswith(".json"):
            sync.take_receipt(name, remote.read(f"{RECEIPTS}/{name}"))
            remote.remove(f"{RECEIPTS}/{name}")


def _take(remote: Remote, name: str) -> bytes:
    content = remote.read(f"{RECEIPTS}/{name}")
    remote.remove(f"{RECEIPTS}/{name}")
    return content


def _for_a_while(seconds: float) -> Iterator[None]:
    """Yield at growing intervals until the time is up.

    It also waits before the first, because each look costs the link a directory listing.
    """
    deadline, pause = time.monotonic() + seconds, 0.05
    while time.monotonic() < deadline:
        time.sleep(pause := min(pause * 2, 2))
        yield


@contextmanager
def _connected(
    station: Station, lab: UplinkConfig, spool: Spool, lock: str, moved: Callable[[], None]
) -> Iterator[Remote]:
    """Connect to the lab under a lock, and store the outcome for `fieldd status`."""
    try:
        with (
            locks.hold(station.home / "run" / lock, wait=True),
            sftp.connect(lab, lab.user or station.code, station.key_path, moved) as remote,
        ):
            yield remote
    except sftp.LinkProblem as error:
        remember_link_problem(spool.db, error)
        raise
    with database.transaction(spool.db):
        remember(spool.db, "link/problem", None)
        remember(spool.db, "link/contact", iso(now()))


def deliver(
    station: Station,
    lab: UplinkConfig,
    spool: Spool,
    between_files: Callable[[], bool] = lambda: True,
    moved: Callable[[], None] = lambda: None,
    confirmed_since: datetime | None = None,
) -> SyncOutcome:
    """Connect to the lab and run one whole sync."""
    sync = Sync(station, spool, "link")
    with _connected(station, lab, spool, "push", moved) as remote:
        push(sync, remote, between_files, confirmed_since)
    return sync.close()


def confirm_now(station: Station, lab: UplinkConfig, spool: Spool, hashes: Sequence[str]) -> Sync:
    """Ask the lab to confirm files, on a separate connection so that no upload delays it."""
    sync = Sync(station, spool, "now")
    with _connected(station, lab, spool, "ask", lambda: None) as remote:
        for at in range(0, len(hashes), MOST_CONFIRMATIONS):
            batch = hashes[at : at + MOST_CONFIRMATIONS]
            remote.remove(f"{INCOMING}/{_URGENT}{SYNC_REQUEST}")
            request = _leave(remote, _URGENT + SYNC_REQUEST, sync.request_confirmation(batch))
            for _ in _for_a_while(_CONFIRMATION_WAIT_S + _HASHING_S * len(batch)):
                if (name := _URGENT + SYNC_REPLY) in remote.sizes(RECEIPTS):
                    sync.take_reply(name, _take(remote, name))
                if request in sync.replies:
                    break
    sync.note_losses()
    return sync
