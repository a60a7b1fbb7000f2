"""The receiving end of XMODEM (checksum, CRC and 1K) and of YMODEM, for one file."""

import binascii

from fieldd.common.language import Phrase
from fieldd.wire.block import packet_length

SOH, STX, EOT, ACK, NAK, CAN = b"\x01", b"\x02", b"\x04", b"\x06", b"\x15", b"\x18"
WANT_CRC = b"C"
ABORT = CAN * 8
BLOCK_SIZES = {SOH: 128, STX: 1024}

_MOST_FAILURES = 10  # XMODEM's usual number of retries
_MOST_OFFERS = 6  # chosen: a minute of requests, at the standard 10 s each
_TEXT = frozenset(b"\0\a\b\t\n\r\x1b" + bytes(range(0x20, 0x7F)))
_WORDS_KEPT = 400  # bytes; chosen as enough to hold a prompt


class TransferFailed(Exception):
    pass


class NotStarted(TransferFailed):
    """No block came at all."""


def trailer(payload: bytes, crc: bool) -> bytes:
    return binascii.crc_hqx(payload, 0).to_bytes(2) if crc else bytes([sum(payload) & 0xFF])


class Receiver:
    """The receiver's side of one transfer, with no port or clock of its own.

    Send `start()`. Then send what `feed` returns for each read, or what `silence` returns when the
    line has been quiet, until `done`. Both raise TransferFailed to give up.

    The first block shows which protocol and which check the sender uses, whatever it was asked.
    """

    def __init__(self, offers: bytes, most_bytes: int) -> None:
        """Prepare to receive. `offers` are the requests to begin, C or NAK, made in turn."""
        self.done = False
        self.received = bytearray()
        self.stated_size: int | None = None
        self.is_ymodem = False
        self.crc: bool | None = None  # None until a block has come
        self.words = b""  # what came since the last block and was no block
        self.has_waited = False  # then a request may have gone unheard, and lie at the prompt
        self._offers = offers
        self._most_bytes = most_bytes
        self._expected = 1
        self._buffer = bytearray()
        self._discarding = False
        self._end_marks = 0
        self._failures = 0

    @property
    def mid_block(self) -> bool:
        return self._discarding or bool(self._buffer.strip(b"\xc0"))

    @property
    def is_impatient(self) -> bool:
        """Whether a short silence already calls for `silence`."""
        return self.mid_block or self._end_marks > 0

    @property
    def has_asked_again(self) -> bool:
        """Whether several requests to begin may be waiting at the sender."""
        return self.crc is None and self._failures > 0

    def start(self) -> bytes:
        return self._offers[:1]

    def feed(self, data: bytes) -> bytes:
        self._buffer += data
        reply = b""
        while self._buffer and not self.done and (step := self._step()) is not None:
            reply += step
        if self.done:
            self.words = bytes(self._buffer)
        return reply

    def silence(self) -> bytes:
        held, damaged = bytes(self._buffer), self.mid_block
        self._buffer.clear()
        self._discarding = False
        if self.crc is None and _is_intact(held, crc=False):
            return self._take(held, crc=False)
        if self._end_marks >= 2 or (self._end_marks and not damaged):
            self.done = True  # the file is whole; only the last acknowledgement was lost
            return ACK
        self._end_marks = 0
        self._failures += 1
        self.has_waited = True
        if self.crc is None and not damaged and self._failures >= _MOST_OFFERS:
            raise NotStarted(Phrase("no block came"))
        if self._failures >= _MOST_FAILURES:
            raise TransferFailed(
                Phrase(
                    "no intact block {number} in {tries} tries",
                    number=self._expected,
                    tries=_MOST_FAILURES,
                )
            )
        if self.crc is None:
            return NAK if damaged else bytes([self._offers[self._failures % len(self._offers)]])
        is_unheard = self.is_ymodem and self.crc and not (self.received or damaged)
        return WANT_CRC if is_unheard else NAK

    def sender_left(self) -> None:
        """End the transfer because the sender's prompt is back. Raise unless the file had ended."""
        if not self._end_marks:
            kind = NotStarted if self.crc is None else TransferFailed
            raise kind(Phrase("the recorder went back to its prompt"))
        self.done = True

    def _step(self) -> bytes | None:
        """Take one unit from the buffer and return the reply, or None to wait for more."""
        buffer, first = self._buffer, bytes(self._buffer[:1])
        if self._discarding:
            return self._pass_over(len(buffer))
        if first == b"\xc0":
            if (length := packet_length(bytes(buffer))) is None:
                return None
            del buffer[:length]
            return b""
        if len(buffer) < {SOH: 3, STX: 3, CAN: 2}.get(first, 1):
            return None
        if first in BLOCK_SIZES and buffer[1] + buffer[2] == 0xFF:
            return self._block(3 + BLOCK_SIZES[first] + (1 if self.crc is False else 2))
        if buffer.startswith(CAN * 2):
            kind = NotStarted if self.crc is None else TransferFailed
            raise kind(Phrase("the sender cancelled"))
        # 04 FB is block 4, with its first byte lost.
        if first == EOT and self.crc is not None and buffer[1:2] != b"\xfb":
            del buffer[:1]
            return self._end()
        is_greeting = self.crc is None and sum(byte not in _TEXT for byte in self.words) < 16
        self._discarding = buffer[0] not in _TEXT and not is_greeting
        return self._pass_over(1)

    def _pass_over(self, count: int) -> bytes:
        self.words = (self.words + self._buffer[:count])[-_WORDS_KEPT:]
        del self._buffer[:count]
        return b""

    def _block(self, length: int) -> bytes | None:
        if len(self._buffer) < length:
            return None
        block = bytes(self._buffer[:length])
        for crc, candidate in ((True, block), (False, block if self.crc is False else block[:-1])):
            if self.crc in (None, crc) and _is_intact(candidate, crc):
                if self.crc is None and not crc and block[-1:] != b"\xc0":
                    break  # a damaged CRC passes for a checksum once in 256 times
                del self._buffer[: len(candidate)]
                return self._take(candidate, crc)
        self._discarding = True  # let the rest pass; `silence` then asks for it again
        return b""

    def _take(self, block: bytes, crc: bool) -> bytes:
        number, payload = block[1], block[3 : -2 if crc else -1]
        self.words = b""
        if self._end_marks >= 2:  # YMODEM's closing block
            self.done = True
            return ACK
        self._end_marks = 0
        if number == 0 and not self.received:
            stated = payload.partition(b"\0")[2].partition(b"\0")[0].split()
            self.stated_size = (int(stated[0]) or None) if stated and stated[0].isdigit() else None
            self.is_ymodem, self.crc, self._failures = True, crc, 0
            if not payload[0]:
                raise NotStarted(Phrase("the sender has no such file"))
            return ACK + (WANT_CRC if crc else NAK)
        if number == (self._expected - 1) & 0xFF:  # our ACK was lost
            return ACK
        if number != self._expected & 0xFF:
            raise TransferFailed(
                Phrase("block {number} came where {due} was due", number=number, due=self._expected)
            )
        self.crc, self._failures = crc, 0
        self._expected += 1
        self.received += payload
        if len(self.received) > self._most_bytes:
            raise TransferFailed(
                Phrase("the file is longer than {limit} bytes", limit=self._most_bytes)
            )
        return ACK

    def _end(self) -> bytes:
        self._end_marks += 1
        if self._end_marks == 1:
            return NAK  # noise can fake one EOT; a sender repeats a true one
        self.done = not self.is_ymodem
        return ACK if self.done else ACK + (WANT_CRC if self.crc else NAK)


def _is_intact(block: bytes, crc: bool) -> bool:
    size = BLOCK_SIZES.get(block[:1], 0)
    return size > 0 and block[3 + size :] == trailer(block[3 : 3 + size], crc)
