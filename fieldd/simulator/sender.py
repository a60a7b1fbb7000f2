"""The sending end of XMODEM and YMODEM."""

from collections.abc import Callable

from fieldd.simulator.wire import Wire
from fieldd.wire.xmodem import ACK, CAN, EOT, NAK, SOH, STX, WANT_CRC, TransferFailed, trailer

_TRIES = 10  # XMODEM's usual number of retries
_PATIENCE_S = 30.0


def send_file(
    wire: Wire, label: str | None, data: bytes, has_crc: bool, between_blocks: Callable[[], None]
) -> None:
    """Send a file by XMODEM, or by YMODEM if given a `label`. Raises TransferFailed."""
    crc = _await(wire, WANT_CRC * has_crc + NAK) == WANT_CRC
    size = 128 if label is None else 1024
    if label is not None:
        _send_header(wire, label.encode(), crc)
    for number, at in enumerate(range(0, len(data), size), 1):
        between_blocks()
        _send(wire, _block(number, data[at : at + size].ljust(size, b"\x1a"), crc))
    _send(wire, EOT)
    if label is not None:
        _send_header(wire, b"", crc)


def _block(number: int, payload: bytes, crc: bool) -> bytes:
    head = (SOH if len(payload) == 128 else STX) + bytes([number & 0xFF, ~number & 0xFF])
    return head + payload + trailer(payload, crc)


def _send_header(wire: Wire, text: bytes, crc: bool) -> None:
    _send(wire, _block(0, text.ljust(128, b"\0"), crc), again_on=NAK + WANT_CRC)


def _send(wire: Wire, block: bytes, again_on: bytes = NAK) -> None:
    for _ in range(_TRIES):
        wire.write(block)
        if _await(wire, ACK + again_on) == ACK:
            return
    raise TransferFailed("too many refusals")


def _await(wire: Wire, wanted: bytes) -> bytes:
    """Return the first wanted byte. Typed text, a cancel or a long silence ends the transfer."""
    while (data := wire.read(_PATIENCE_S)) and CAN * 2 not in data and len(data) < 5:
        for byte in data:
            if byte in wanted:
                return bytes([byte])
    raise TransferFailed("the receiver is gone")
