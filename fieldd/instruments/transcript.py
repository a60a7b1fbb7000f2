"""Transcripts of a serial line: one JSON object for each transmission, and their replay."""

import json
import time
from pathlib import Path
from typing import TextIO

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.text import decode_text
from fieldd.common.times import iso, now
from fieldd.instruments.line import HIDDEN


class Transcript:
    """A watcher for a Line. Each character of `data` is one byte (Latin-1)."""

    def __init__(self, file: TextIO, secret: str | None = None) -> None:
        self._file = file
        self._secret = secret
        self._entry: dict[str, str] = {}

    def __call__(self, direction: str, data: bytes) -> None:
        if direction == "sent" or self._entry.get("direction") != direction:
            self.flush()
            self._entry = {"time": iso(now()), "direction": direction, "data": ""}
        self._entry["data"] += data.decode("latin-1")

    def flush(self) -> None:
        if self._entry:
            if self._secret:
                self._entry["data"] = self._entry["data"].replace(self._secret, HIDDEN)
            print(json.dumps(self._entry), file=self._file, flush=True)
        self._entry = {}


class ReplayPort:
    """Answers each request with what followed the same request in the transcript."""

    def __init__(self, path: Path, secret: str | None = None) -> None:
        self.baudrate = 0
        self._secret = secret
        self._exchanges: list[tuple[bytes, bytearray]] = []
        self._waiting = bytearray()  # what the recorder said before it was asked anything
        heard = self._waiting
        for number, line in enumerate(decode_text(path.read_bytes()).splitlines(), 1):
            if not line.strip():
                continue
            try:
                entry = json.loads(line)
                direction, data = entry["direction"], entry["data"].encode("latin-1")
            except (ValueError, KeyError, TypeError, AttributeError):
                raise UsageProblem(
                    tr("{path}:{number}: not a line of `fieldd probe`.", path=path, number=number)
                ) from None
            if direction == "sent":
                self._exchanges.append((data, heard := bytearray()))
            else:
                heard += data

    @property
    def in_waiting(self) -> int:
        return len(self._waiting)

    def read(self, size: int, /) -> bytes:
        if size and not self._waiting:
            time.sleep(0.01)
        data = bytes(self._waiting[:size])
        del self._waiting[:size]
        return data

    def write(self, data: bytes, /) -> int:
        sent = data.decode("latin-1")
        asked = (sent.replace(self._secret, HIDDEN) if self._secret else sent).encode("latin-1")
        matches = [exchange for exchange in self._exchanges if exchange[0] == asked]
        if matches:
            self._waiting += matches[0][1]
        if len(matches) > 1:  # the last answer stays, for a profile that asks more often
            self._exchanges.remove(matches[0])
        return len(data)

    def close(self) -> None:
        self._waiting.clear()
