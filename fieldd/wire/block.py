"""Altus block mode: checksummed packets between C0 bytes, as Earthworm's k2ew uses them."""

import struct
from dataclasses import dataclass
from enum import IntEnum

MAX_DATA_BYTES = 2992

_FRAME = b"\xc0"
_HEADER = struct.Struct(">BBHHH")
_LONGEST_FRAME = 2 * (_HEADER.size + 3 + MAX_DATA_BYTES)


class BlockRequest(IntEnum):
    """The requests that change nothing. No other is ever sent."""

    PARAMETERS = 0x01
    STATUS = 0x03
    PING = 0x08
    EXTENDED_STATUS = 0x1E


REPLIES = {
    BlockRequest.PARAMETERS: 0x81,
    BlockRequest.STATUS: 0x83,
    BlockRequest.PING: 0x88,
    BlockRequest.EXTENDED_STATUS: 0x86,
}
TEXT, ALARM, STREAM = 0x00, 0x09, 0x8A

# In the status replies.
FAULT_BITS = ("parameters", "flash", "RAM", "card", "DSP", "parameter CRC", "flash maintenance")
ACQUIRING, TRIGGERED = 0b1, 0b10110
NOT_READY = 1 << 10
FREE_SPACE_UNITS = {1 << 11: 2**10, 1 << 12: 2**20, 1 << 13: 2**30}
GPS_PRESENT = 0b10


STATUS = struct.Struct(">IHHHHBBHH5sB")
EXTENDED_STATUS = struct.Struct(">hIHI")
EXTENDED_STATUS_SIZES = (12, 40)  # some firmware sends 24 bytes, in a layout that is not known


@dataclass(frozen=True)
class Packet:
    kind: int
    sequence: int
    source: int
    destination: int
    data: bytes = b""

    def encode(self) -> bytes:
        header = _HEADER.pack(
            self.kind, self.sequence, self.source, self.destination, len(self.data)
        )
        body = header + bytes([sum(header) & 0xFF]) + self.data + _data_sum(self.data)
        escaped = body.replace(b"\x5c", b"\x5c\xdc").replace(_FRAME, b"\x5c\xdd")
        return _FRAME + escaped + _FRAME * 2


class Deframer:
    """Finds the intact packets in a stream, and skips anything else."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Packet]:
        *frames, rest = (self._unfinished + data).split(_FRAME)
        self._unfinished = rest[-_LONGEST_FRAME:]
        return [packet for frame in frames if (packet := _decode(frame))]


class TextSeparator:
    """Separates the monitor's text from the packets that a recorder mixes into it."""

    def __init__(self) -> None:
        self._unfinished = b""

    @property
    def is_inside_packet(self) -> bool:
        return len(self._unfinished) > 1

    def feed(self, data: bytes) -> tuple[bytes, list[Packet]]:
        rest, text = self._unfinished + data, b""
        packets: list[Packet] = []
        while True:
            before, mark, after = rest.partition(_FRAME)
            text, rest = text + before, mark + after
            if not rest or (length := packet_length(rest)) is None:
                self._unfinished = rest
                return text, packets
            packets += filter(None, [_decode(rest[1:length])])
            rest = rest[length:]


def packet_length(data: bytes) -> int | None:
    """Return how many bytes to skip of data that begin with C0, or None if not yet known."""
    if len(data) < 2:
        return None
    if data[1] == _FRAME[0] or (data[1] < 0x80 and data[1] not in (TEXT, ALARM)):
        return 1  # it closes a packet: none that a recorder sends begins like this
    end = data.find(_FRAME, 1)
    return end if end > 0 else None if len(data) < _LONGEST_FRAME else 1


def _data_sum(data: bytes) -> bytes:
    return (sum(data) & 0xFFFF).to_bytes(2)


def _decode(frame: bytes) -> Packet | None:
    body = frame.replace(b"\x5c\xdd", _FRAME).replace(b"\x5c\xdc", b"\x5c")
    if len(body) < _HEADER.size + 3 or sum(body[: _HEADER.size]) & 0xFF != body[_HEADER.size]:
        return None
    kind, sequence, source, destination, length = _HEADER.unpack_from(body)
    data = body[_HEADER.size + 1 : -2]
    if len(data) != length or _data_sum(data) != body[-2:]:
        return None
    return Packet(kind, sequence, source, destination, data)
