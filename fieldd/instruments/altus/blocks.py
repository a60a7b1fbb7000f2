"""An Altus in block mode: entering it at any baud rate, and making requests."""

import time

from fieldd.checks.clock import ClockReading
from fieldd.common.language import Phrase
from fieldd.formats.evt_header import altus_time
from fieldd.instruments import NoStatus
from fieldd.instruments.altus.monitor import WAKES, Monitor
from fieldd.instruments.line import Line, advice_on, no_answer
from fieldd.profiles import AltusProfile, is_edited
from fieldd.status import Discovered
from fieldd.wire import block, xmodem
from fieldd.wire.block import BlockRequest, Packet

_OUR_ADDRESS = 44
_TRIES = 3  # as in Earthworm's k2ew
_LAST_TURN = len(WAKES) - 1


class BlockMode:
    def __init__(
        self, line: Line, profile: AltusProfile, found: Discovered, monitor: Monitor
    ) -> None:
        self._line = line
        self._reply_s = profile.reply_s
        self._found = found
        self._monitor = monitor
        self._may_search = not is_edited(profile, "baud")
        self._entered_at: int | None = None  # the monitor's count of wakes
        self._refusal: NoStatus | None = None
        self._sequence = 0

    def status(self) -> tuple[bytes, ClockReading]:
        self._enter()
        self._line.heard = b""
        for _ in range(_TRIES):
            if answer := self.status_if_there(self._reply_s):
                return answer
        self._entered_at = None
        raise self._no_status(self._line.heard)

    def status_if_there(self, wait_s: float) -> tuple[bytes, ClockReading] | None:
        """Request the status once, without changing mode. Return None if there is no reply."""
        if self._monitor.is_open:
            return None
        sent = time.time()
        exchange = self._ask(BlockRequest.STATUS, wait_s)
        if not exchange or len(exchange[1].data) < block.STATUS.size:
            return None
        got, (request, reply) = time.time(), exchange
        shown = altus_time(block.STATUS.unpack_from(reply.data)[0])
        # A packet is whole at the first of its two closing bytes.
        sizes = len(request.encode()) - 1, len(reply.encode()) - 1
        return reply.data, self._line.clock_reading(shown, sent, got, *sizes)

    def optional(self, request: BlockRequest) -> bytes:
        """Make a request that not all firmware answers, and return its data or empty bytes.

        A request that went unanswered before is given only a short wait.
        """
        self._enter()
        name = request.name.lower()
        others = tuple(other for other in self._found.unanswered if other != name)
        is_mute = name in self._found.unanswered
        for wait_s in [self._reply_s / 10] if is_mute else [self._reply_s] * _TRIES:
            if exchange := self._ask(request, wait_s):
                self._found.unanswered = others
                return exchange[1].data
        self._found.unanswered = tuple(sorted((*others, name)))
        return b""

    def _enter(self) -> None:
        if self._refusal:
            raise self._refusal
        monitor, line = self._monitor, self._line
        if self._entered_at == monitor.wakes:
            return
        line.heard = b""
        if monitor.is_open:
            if monitor.start("BLOCK", self._reply_s / 100)[1] and self._ping(self._reply_s / 5):
                return
        elif not monitor.wakes and self._ping(self._reply_s / 5):
            return
        first, rounds, words = line.baud, self._rounds(), None
        while rounds:
            baud, turn, wait_s = rounds.pop(0)
            line.set_baud(baud)
            if turn == 2:
                line.write(xmodem.ABORT)  # in case it is still sending to a fieldd that was killed
            if has_prompt := monitor.wake(turn, wait_s):
                monitor.log_in()
            said, has_left = monitor.start("BLOCK", wait_s / 20 * (1 + turn))
            monitor.is_open = False
            if self._ping(wait_s) or (has_prompt and has_left and self._ping(self._reply_s)):
                return
            if has_prompt:
                if words is None:  # the rate is right, so spend the rounds here
                    rounds = [(baud, later, self._reply_s / 5) for later in range(1, len(WAKES))]
                words = said or words or ""
                monitor.change_login()
        if words is None:
            line.set_baud(first)
            raise no_answer(line)
        self._found.baud = line.baud
        self._refusal = self._no_status(words or line.heard)
        raise self._refusal

    def _rounds(self) -> list[tuple[int, int, float]]:
        """Return the attempts to enter block mode, each as a baud rate, a wake string and a wait.

        They are k2ew's six at the expected rate, with a quick try of the other rates after the
        second.
        """
        line, short_s = self._line, self._reply_s / 5
        usual = [
            (line.baud, turn, self._reply_s if turn == _LAST_TURN else short_s)
            for turn in range(len(WAKES))
        ]
        others = line.other_rates() if self._may_search else []
        quick = [(baud, turn, short_s / 2) for turn in (0, _LAST_TURN) for baud in others]
        return usual[:2] + quick + usual[2:]

    def _no_status(self, words: str | bytes) -> NoStatus:
        return NoStatus(
            Phrase(
                "{name}: the recorder gives no status in block mode, so its health and clock are "
                "unknown. It says {words}. {advice}",
                name=self._line.name,
                words=(quoted := self._line.quote(words)),
                advice=advice_on(quoted),
            )
        )

    def _ping(self, wait_s: float) -> bool:
        return (
            self._ask(BlockRequest.PING, wait_s + self._line.seconds_for(40), b"fieldd") is not None
        )

    def _ask(
        self, kind: BlockRequest, wait_s: float, data: bytes = b""
    ) -> tuple[Packet, Packet] | None:
        self._sequence = self._sequence % 255 + 1
        request = Packet(kind, self._sequence, _OUR_ADDRESS, 0, data)
        wanted = (block.REPLIES[kind], request.sequence, request.source)
        deframer = block.Deframer()
        self._line.write(request.encode())
        longest = block.MAX_DATA_BYTES if kind == BlockRequest.PARAMETERS else 100
        deadline = time.monotonic() + wait_s + self._line.seconds_for(longest)
        while time.monotonic() < deadline and (received := self._line.read(wait_s)):
            for packet in deframer.feed(received):
                if (packet.kind, packet.sequence, packet.destination) == wanted:
                    self._entered_at, self._may_search = self._monitor.wakes, False
                    self._found.baud = self._line.baud
                    return request, packet
                if packet.kind == block.TEXT:
                    self._monitor.notices.append(packet.data)
        return None
