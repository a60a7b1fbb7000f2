"""A station's serial cable and its link to the lab, whose bytes take simulated time."""

import errno
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from unittest.mock import patch

from greenlet import getcurrent

from bench.sequence.clock import Clock, Event, Task
from fieldd.wire import BITS_PER_BYTE

_PIECE_S = 0.1  # chosen: far shorter than any silence that ends a reply or a block
_PORT_TIMEOUT_S = 0.05  # as fieldd opens its ports
_TIMED_BYTES = 1024  # smaller packets take no time, because a login has limits in real seconds


class Cable:
    """A serial cable. The simulator uses it as its `Wire`, and fieldd opens its `port`."""

    def __init__(self, clock: Clock, baud: int) -> None:
        self.clock, self.baud = clock, baud
        self.to_recorder, self.to_computer = _Buffer(clock), _Buffer(clock)
        self.port = _Port(self)

    def read(self, timeout: float) -> bytes:
        return self.to_recorder.take(4096, timeout)

    def write(self, data: bytes) -> None:
        self.carry(data, self.to_computer)

    def carry(self, data: bytes, end: "_Buffer") -> None:
        size = round(_PIECE_S * self.baud / BITS_PER_BYTE)
        for piece in (data[at : at + size] for at in range(0, len(data), size)):
            self.clock.sleep(len(piece) * BITS_PER_BYTE / self.baud)
            end.put(piece)


class _Buffer:
    def __init__(self, clock: Clock) -> None:
        self.data, self._arrived = b"", Event(clock)

    def put(self, data: bytes) -> None:
        self.data += data
        self._arrived.set()

    def take(self, size: int, timeout: float) -> bytes:
        if not self.data:
            self._arrived.clear()
            self._arrived.wait(timeout)
        taken, self.data = self.data[:size], self.data[size:]
        return taken


class _Port:
    def __init__(self, cable: Cable) -> None:
        self._cable = cable

    @property
    def in_waiting(self) -> int:
        return len(self._cable.to_computer.data)

    def open(self) -> "_Port":
        self._cable.to_computer.data = b""  # a closed port hears nothing
        return self

    def read(self, size: int) -> bytes:
        return self._cable.to_computer.take(size, _PORT_TIMEOUT_S)

    def write(self, data: bytes) -> None:
        self._cable.carry(data, self._cable.to_recorder)

    def close(self) -> None:
        pass


@dataclass
class Uplink:
    clock: Clock
    bytes_per_s: float
    is_up: bool = True

    def carry(self, count: int) -> None:
        if count >= _TIMED_BYTES:
            self.clock.sleep(count / self.bytes_per_s)
        if not self.is_up:
            raise OSError(errno.ENETUNREACH, os.strerror(errno.ENETUNREACH))


uplink: ContextVar[Uplink] = ContextVar("uplink")  # each task of a station sets its own


class _Socket(socket.socket):
    def send(self, data: bytes, flags: int = 0) -> int:
        if isinstance(getcurrent(), Task):
            uplink.get().carry(len(data))
        return super().send(data, flags)


@contextmanager
def plugged_in(cables: Mapping[str, Cable]) -> Iterator[None]:
    """Make each cable a serial port of that name, and send stations' connections by `uplink`."""
    connect = socket.create_connection

    def connect_by_uplink(*arguments: object, **options: object) -> socket.socket:
        if not (link := uplink.get(None)):
            return connect(*arguments, **options)
        link.carry(0)
        return _Socket(fileno=connect(*arguments, **options).detach())

    with (
        patch("serial.serial_for_url", lambda name, *_, **__: cables[name].port.open()),
        patch("socket.create_connection", connect_by_uplink),
    ):
        yield
