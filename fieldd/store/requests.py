"""Remote requests, each kept as a file in requests/, so that a lost ledger repeats none."""

import logging
from pathlib import Path

import msgspec
from msgspec import Struct

from fieldd.common.durable import write_durably
from fieldd.documents import RemoteReply, RemoteRequest

log = logging.getLogger(__name__)

_WAITING, _BEGUN, _ANSWERED = ".waiting", ".begun", ".json"


class StoredRequest(Struct, frozen=True):
    request: RemoteRequest
    reply: RemoteReply | None = None


class RequestFolder:
    """The folder of remote requests. A request gains a file at each stage; the latest counts."""

    def __init__(self, home: Path) -> None:
        self.path = home / "requests"

    def take(self, request: RemoteRequest) -> RemoteReply | None:
        """Store a request if it is new. Return its reply if it was answered before."""
        if (answered := self._path(request, _ANSWERED)).exists():
            known = self._read(answered)
            return known.reply if known else None
        if not self._read(self._path(request, _WAITING)):
            self._write(StoredRequest(request), _WAITING)
        return None

    def unanswered(self) -> list[RemoteRequest]:
        """Return the unanswered requests, in the order in which they were made."""
        found = (self._read(path) for path in self.path.glob(f"*{_WAITING}"))
        requests = (stored.request for stored in found if stored)
        unanswered = (each for each in requests if not self._path(each, _ANSWERED).exists())
        return sorted(unanswered, key=lambda request: request.created)

    def begin(self, request: RemoteRequest) -> bool:
        """Mark a request as begun. Return False if it had been begun already."""
        if (path := self._path(request, _BEGUN)).exists():
            return False
        write_durably(path, b"")
        return True

    def answer(self, request: RemoteRequest, reply: RemoteReply) -> None:
        self._write(StoredRequest(request, reply), _ANSWERED)
        for state in (_WAITING, _BEGUN):
            self._path(request, state).unlink(missing_ok=True)

    def _path(self, request: RemoteRequest, state: str) -> Path:
        return self.path / f"{request.id}{state}"

    def _write(self, stored: StoredRequest, state: str) -> None:
        text = msgspec.json.format(msgspec.json.encode(stored))
        write_durably(self._path(stored.request, state), text + b"\n")

    def _read(self, path: Path) -> StoredRequest | None:
        try:
            return msgspec.json.decode(path.read_bytes(), type=StoredRequest)
        except FileNotFoundError:
            return None
        except (ValueError, msgspec.DecodeError):
            log.error("%s is damaged, and is passed over.", path)
            return None
