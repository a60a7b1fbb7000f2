"""The recorder's end of a serial cable: a pseudo-terminal with a baud rate and noise."""

import os
import random
import select
import termios
import time
import tty
from contextlib import suppress
from pathlib import Path

from fieldd.wire import BITS_PER_BYTE

_CHUNK_S = 0.005


class Unplugged(Exception):
    pass


class Wire:
    """A simulated cable. `link` is a stable name for its port, like one in /dev/serial/by-id."""

    def __init__(self, link: Path, baud: int = 9600, noise: float = 0.0, seed: int = 0) -> None:
        self.link = link
        self.baud = baud
        self.noise = noise  # the chance that a byte is flipped, dropped or held up
        self.bytes_damaged = 0
        self._random = random.Random(seed)
        self._ends: tuple[int, int] | None = None
        self._is_plugged = True
        self._connect()

    def unplug(self) -> None:
        """Unplug the cable. It takes effect in the thread that reads and writes."""
        self._is_plugged = False

    def plug(self) -> None:
        self._is_plugged = True

    def close(self) -> None:
        if self._ends:
            self.link.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
        self._ends = None

    def read(self, timeout: float) -> bytes:
        master = self._master()
        if not select.select([master], [], [], timeout)[0]:
            return b""
        data = os.read(master, 4096)
        time.sleep(len(data) * BITS_PER_BYTE / self.baud)
        return self._carried(data)

    def write(self, data: bytes) -> None:
        """Write at the baud rate: each piece arrives when its last bit would have."""
        began, chunk = time.monotonic(), max(round(self.baud / BITS_PER_BYTE * _CHUNK_S), 1)
        for at in range(0, len(data), chunk):
            piece = data[at : at + chunk]
            due = began + (at + len(piece)) * BITS_PER_BYTE / self.baud
            time.sleep(max(due - time.monotonic(), 0))
            piece, master = self._carried(piece), self._master()
            # If nobody reads, the bytes fall off the end of the cable.
            while piece and select.select([], [master], [], 0.5)[1]:
                with suppress(BlockingIOError):
                    piece = piece[os.write(master, piece) :]
            if piece:
                return

    def _connect(self) -> None:
        master, slave = self._ends = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        self.link.parent.mkdir(parents=True, exist_ok=True)
        if self.link.is_symlink():
            self.link.unlink()
        self.link.symlink_to(os.ttyname(slave))

    def _master(self) -> int:
        if not self._is_plugged:
            self.close()
            raise Unplugged
        if self._ends is None:
            self._connect()
        assert self._ends is not None
        return self._ends[0]

    def _carried(self, data: bytes) -> bytes:
        expected = getattr(termios, f"B{self.baud}", None)
        if expected and termios.tcgetattr(self._master())[5] != expected:
            return bytes(byte | 0xF0 for byte in data[::2])  # the two ends' rates differ
        if not self.noise or self._random.random() >= 1 - (1 - self.noise) ** len(data):
            return data
        self.bytes_damaged += 1
        at, fate = self._random.randrange(len(data)), self._random.random()
        if fate < 0.1:
            time.sleep(self._random.uniform(0.02, 0.2))
            return data
        flipped = bytes([data[at] ^ 1 << self._random.randrange(8)])
        return data[:at] + (flipped if fate < 0.6 else b"") + data[at + 1 :]
