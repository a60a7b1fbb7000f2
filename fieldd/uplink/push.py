"""Meeting the lab over SFTP: delivering the spool, and asking about what the lab holds."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from fieldd.common import database, locks
from fieldd.common.durable import sha256_of
from fieldd.common.times import iso, now
from fieldd.config import LabConfig, Station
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
from fieldd.uplink.sync import Delivery, Sync

_RECEIPT_WAIT_S = 5.0
_WORD_WAIT_S = 10.0
_HASHING_S = 0.05  # allowed to the lab for each file that it vouches for
# At worst the lab asks for the whole list, then names its losses, and then confirms the resending.
_MOST_ROUNDS = 3
_URGENT = "now"


def push(
    meeting: Sync,
    remote: Remote,
    between_files: Callable[[], bool] = lambda: True,
    words_since: datetime | None = None,
) -> None:
    """Send each waiting file once, collect receipts, and compare holdings.

    Stops when `between_files` is false. For `words_since`, see `Meeting.ask_holdings`.
    """
    delivery, tried = meeting.delivery, set[str]()
    for _ in range(_MOST_ROUNDS):
        # In this order: the lab replies before it clears the inbox, so nothing falls between.
        inbox = remote.sizes(INCOMING)
        _collect(meeting, remote)
        _send_waiting(meeting, remote, inbox, tried, between_files)
        # A lab that has not answered the last question, as an older one never will, gets no other.
        question = None
        if AFTER_UPLOADS not in inbox and between_files():
            question = _leave(remote, AFTER_UPLOADS, meeting.ask_holdings(tried, words_since))
        for _ in _for_a_while(_RECEIPT_WAIT_S):
            _collect(meeting, remote)
            refused = (receipt.sha256 for receipt in delivery.refused)
            replied = {*delivery.receipted, *delivery.unproven, *refused}
            if replied >= set(delivery.sent) and question in (None, *meeting.answers):
                break
        answer = meeting.answers.get(question or "")
        is_all_sent = tried.issuperset(file.sha256 for file in meeting.spool.waiting())
        if answer is None or (answer.lacking is not None and is_all_sent):
            return


def _send_waiting(
    meeting: Sync,
    remote: Remote,
    inbox: dict[str, int],
    tried: set[str],
    between_files: Callable[[], bool],
) -> None:
    spool = meeting.spool
    # The queue is read again for each file, so that a new report goes ahead of the backlog.
    while between_files() and (
        sha256 := next((f.sha256 for f in spool.waiting() if f.sha256 not in tried), None)
    ):
        tried.add(sha256)
        if f"{sha256}.json" not in inbox and (files := spool.read(sha256)):
            _upload(remote, sha256, *files, inbox)
            meeting.delivery.sent.append(sha256)


def _upload(
    remote: Remote, sha256: str, data: bytes, manifest: bytes, inbox: dict[str, int]
) -> None:
    stem = f"{INCOMING}/{sha256}"
    if f"{sha256}.data" not in inbox:
        done = inbox.get(f"{sha256}.part", 0)
        remote.write(f"{stem}.part", data, offset=done if done <= len(data) else 0)
        remote.rename(f"{stem}.part", f"{stem}.data")
    _leave(remote, f"{sha256}.json", manifest)


def _leave(remote: Remote, name: str, document: bytes) -> str:
    """It appears whole or not at all. Gives its hash."""
    remote.write(f"{INCOMING}/{name}.part", document)
    remote.rename(f"{INCOMING}/{name}.part", f"{INCOMING}/{name}")
    return sha256_of(document)


def _collect(meeting: Sync, remote: Remote) -> None:
    """The answer first: a receipt beside it may be the later news."""
    names, answer = remote.sizes(RECEIPTS), AFTER_UPLOADS.replace(SYNC_REQUEST, SYNC_REPLY)
    if answer in names:
        meeting.take_answer(answer, _take(remote, answer))
        meeting.tell_of_losses()
    for name in names:
        if name.endswith(".json"):
            meeting.take_receipt(name, remote.read(f"{RECEIPTS}/{name}"))
            remote.remove(f"{RECEIPTS}/{name}")


def _take(remote: Remote, name: str) -> bytes:
    content = remote.read(f"{RECEIPTS}/{name}")
    remote.remove(f"{RECEIPTS}/{name}")
    return content


def _for_a_while(seconds: float) -> Iterator[None]:
    """Each look costs the link a listing, so the first one waits too."""
    deadline, pause = time.monotonic() + seconds, 0.05
    while time.monotonic() < deadline:
        time.sleep(pause := min(pause * 2, 2))
        yield


@contextmanager
def _connected(
    station: Station, lab: LabConfig, spool: Spool, lock: str, moved: Callable[[], None]
) -> Iterator[Remote]:
    """Remembers how it went, for `fieldd status`."""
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
    lab: LabConfig,
    spool: Spool,
    between_files: Callable[[], bool] = lambda: True,
    moved: Callable[[], None] = lambda: None,
    words_since: datetime | None = None,
) -> Delivery:
    meeting = Sync(station, spool, "link")
    with _connected(station, lab, spool, "push", moved) as remote:
        push(meeting, remote, between_files, words_since)
    return meeting.close()


def ask_now(station: Station, lab: LabConfig, spool: Spool, hashes: Sequence[str]) -> Sync:
    """Have the lab vouch for files, on a connection of its own, so that no upload is in the way."""
    meeting = Sync(station, spool, "now")
    with _connected(station, lab, spool, "ask", lambda: None) as remote:
        for at in range(0, len(hashes), MOST_CONFIRMATIONS):
            batch = hashes[at : at + MOST_CONFIRMATIONS]
            remote.remove(f"{INCOMING}/{_URGENT}{SYNC_REQUEST}")
            question = _leave(remote, _URGENT + SYNC_REQUEST, meeting.ask_word(batch))
            for _ in _for_a_while(_WORD_WAIT_S + _HASHING_S * len(batch)):
                if (name := _URGENT + SYNC_REPLY) in remote.sizes(RECEIPTS):
                    meeting.take_answer(name, _take(remote, name))
                if question in meeting.answers:
                    break
    meeting.tell_of_losses()
    return meeting
