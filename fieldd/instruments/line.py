"""The serial line: a port with deadlines, one kind of error, and an optional transcript."""

import re
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Protocol

import serial

from fieldd.checks.clock import ClockReading
from fieldd.common import platform
from fieldd.common.errors import os_reason
from fieldd.common.language import Phrase, about
from fieldd.instruments import NotUnderstood, RecorderProblem
from fieldd.wire import BITS_PER_BYTE, talk

BAUD_RATES = (9600, 19200, 38400, 57600, 115200, 4800, 2400, 1200)  # likeliest first
HIDDEN = "********"  # stands for the password

_READ_SLICE_S = 0.05
_LONGEST_READ = 4096
_HEARD_BYTES = 1000  # chosen: enough to quote in a message
_STABLE_NAMES = Path("/dev/serial/by-id")
# Chosen: a dead link is noticed in two minutes.
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}
_FAILURES: tuple[type[Exception], ...] = (*platform.PORT_ERRORS, ValueError)

Watcher = Callable[[str, bytes], None]  # called with "sent" or "received", and the bytes


class NoPort(RecorderProblem):
    """No adapter of that name is plugged in."""


class Port(Protocol):
    baudrate: int

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...
    def close(self) -> None: ...


class Line:
    def __init__(self, port: Port, name: str, baud: int, watcher: Watcher | None = None) -> None:
        self.name = name
        self.baud = baud
        self.heard = b""  # the last bytes since this was cleared, to quote when they make no sense
        self.secret: str | None = None
        self.may_change_rate = True
        self._port = port
        self._watcher = watcher or (lambda direction, data: None)

    def seconds_for(self, count: int) -> float:
        return count * BITS_PER_BYTE / self.baud

    def other_rates(self) -> list[int]:
        """Return the other baud rates to try. Behind socket:// the device server sets the rate."""
        is_ours = self.may_change_rate and not self.name.startswith("socket:")
        return [baud for baud in BAUD_RATES if is_ours and baud != self.baud]

    def set_baud(self, baud: int) -> None:
        if baud != self.baud:
            with _port_errors(self.name):
                self._port.baudrate = self.baud = baud

    def quote(self, words: str | bytes) -> str:
        text = words if isinstance(words, str) else words.decode("latin-1")
        return talk.quote(
            re.sub(f"(?i){re.escape(self.secret)}", HIDDEN, text) if self.secret else text
        )

    def write(self, data: bytes) -> None:
        if data:
            self._watcher("sent", data)
            with _port_errors(self.name):
                self._port.write(data)

    def write_at(self, data: bytes, at: float) -> None:
        """Write so that the last byte arrives when the computer's clock reads `at`."""
        time.sleep(min(max(at - self.seconds_for(len(data)) - time.time(), 0), 10))
        self.write(data)

    def read(self, timeout: float) -> bytes:
        """Return bytes as soon as any arrive, or empty bytes after `timeout` seconds of silence."""
        deadline, data = time.monotonic() + timeout, b""
        with _port_errors(self.name):
            while not data and deadline - time.monotonic() >= _READ_SLICE_S:
                data = platform.read_byte(self._port)
            if not (data or self._port.in_waiting):
                time.sleep(max(deadline - time.monotonic(), 0))
            # In a loop, because over socket:// `in_waiting` is never more than 1.
            while len(data) < _LONGEST_READ and (waiting := self._port.in_waiting):
                data += self._port.read(waiting)
        if data:
            self._watcher("received", data)
            self.heard = (self.heard + data)[-_HEARD_BYTES:]
        return data

    def read_until(self, is_whole: Callable[[bytes], object], quiet_s: float, most: int) -> bytes:
        """Read until the reply is whole, the line falls quiet, or `most` bytes have come."""
        reply = b""
        while len(reply) < most and (data := self.read(quiet_s)):
            reply += data
            if is_whole(reply):
                break
        return reply

    def discard_input(self, quiet_s: float = 0.0) -> None:
        """Drop what has arrived, and with `quiet_s` all that follows until a silence that long."""
        self.read_until(lambda reply: False, quiet_s, most=1 << 16)

    def clock_reading(
        self, shown: datetime, sent: float, got: float, out: int, back: int
    ) -> ClockReading:
        """Return a clock reading, timed between our `out` bytes arriving and its `back` leaving."""
        earliest, latest = sent + self.seconds_for(out), got - self.seconds_for(back)
        if earliest > latest:  # the line is faster than its stated rate, as a virtual one can be
            earliest, latest = sent, got
        return ClockReading(shown, earliest, latest)


@contextmanager
def open_line(name: str, baud: int, watcher: Watcher | None = None) -> Iterator[Line]:
    """Open a device or a pyserial URL. Closing matters: a replugged adapter keeps its name."""
    with _port_errors(name):
        port = serial.serial_for_url(name, baud, timeout=_READ_SLICE_S, exclusive=True)
    with ExitStack() as stack:
        stack.callback(_close, port)
        with _port_errors(name):
            if not name.startswith("rfc2217:"):  # which refuses the setting
                port.write_timeout = 10
            if link := getattr(port, "_socket", None):
                _keep_alive(link)
            elif "://" not in name:
                stack.enter_context(platform.reserved(port))
        yield Line(port, name, baud, watcher)


def _close(port: Port) -> None:
    with suppress(*platform.PORT_ERRORS):
        port.close()


def _keep_alive(link: socket.socket) -> None:
    """Turn on TCP keepalive, so that a dead device server is not taken for a quiet recorder."""
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


def stable_name(name: str, names: Path = _STABLE_NAMES) -> Path | None:
    """Return the name that a port such as /dev/ttyUSB0 keeps when its adapter is replugged."""
    if Path(name).is_symlink():
        return None
    return next((link for link in names.glob("*") if link.resolve() == Path(name)), None)


@contextmanager
def _port_errors(name: str) -> Iterator[None]:
    try:
        yield
    except _FAILURES as error:
        fault = platform.port_fault(error)
        kind = NoPort if fault == "missing" else RecorderProblem
        raise kind(about(name, _explain(fault, error))) from None


def _explain(fault: str | None, error: Exception) -> Phrase:
    match fault:
        case "missing" if platform.WINDOWS:
            return Phrase(
                "no such port. Plug in the adapter, and find its COM number in Device Manager."
            )
        case "missing":
            return Phrase(
                "no such port. Plug in the adapter, and find its name in /dev/serial/by-id."
            )
        case "forbidden":
            return Phrase(
                "permission denied. Add this user to the dialout group, and log in again."
            )
        case "busy" if platform.WINDOWS:
            return Phrase(
                "another program has the port. Close it (a terminal program, the recorder's own "
                "software, or fieldd in another window)."
            )
        case "busy":
            return Phrase(
                "another program has the port. Stop it (a terminal program, getty or ModemManager)."
            )
        case "driver":
            return Phrase(
                "the adapter's driver could not set up the port. Unplug the adapter and plug it "
                "in again. If that fails, change its driver in Device Manager, or use another "
                "adapter."
            )
        case "unplugged":
            return Phrase(
                "the adapter was unplugged, or it stopped answering. Plug it in again, into the "
                "same USB socket, and try again."
            )
    return Phrase(
        "the port failed ({error}). Check its name, the adapter and the cable.",
        error=os_reason(error),
    )


def advice_on(words: str) -> Phrase:
    if talk.is_denial(words):
        return Phrase("Check the password, and send the transcript of `fieldd probe`.")
    return Phrase("Send the transcript of `fieldd probe`.")


def no_answer(line: Line) -> RecorderProblem:
    """Return the error for a missing reply. It blames the cable only if nothing at all came."""
    if line.heard:
        return NotUnderstood(
            Phrase(
                "{name}: the recorder says {words}, which is not the reply that was due. Check its "
                "baud rate, and that no other program has the port. {advice}",
                name=line.name,
                words=(words := line.quote(line.heard)),
                advice=advice_on(words),
            )
        )
    return RecorderProblem(
        Phrase(
            "{name}: not one byte came. Check the recorder's power, and that the cable is plugged "
            "in and is a null modem.",
            name=line.name,
        )
    )
