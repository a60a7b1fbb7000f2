"""A simulated SMAC-MD with four cards. Its dialogue follows our own assumed profile."""

from contextlib import suppress
from datetime import UTC, datetime

from fieldd.record import Samples
from fieldd.simulator.files import write_smac
from fieldd.simulator.recorder import DriftingClock, SimulatedRecorder
from fieldd.simulator.sensor import PULSE
from fieldd.simulator.wire import Wire

_TIME = "%y/%m/%d %H:%M:%S"
_CARDS = 4


class SmacMd(SimulatedRecorder):
    test_steps = PULSE

    def __init__(
        self,
        wire: Wire,
        clock: DriftingClock | None = None,
        sensors: int = 1,
        key: int = 1,
        broadcasts: bool = False,
    ) -> None:
        """Make an SMAC-MD. With `broadcasts` it sends each event down the line unasked."""
        super().__init__(wire, clock, sensors)
        self.key = key
        self.card_serials = [f"{key:02}{slot:02}" for slot in range(1, _CARDS + 1)]
        self.state.serial, self.state.capacity_bytes = key, _CARDS * 2**20
        self._broadcasts = broadcasts
        self._last_broadcast = 0
        self._typed = b""

    def encode(self, gal: Samples, start: datetime, is_test: bool = False) -> bytes:
        """Return a file. Nothing that is known of its header marks a calibration."""
        return write_smac(gal, self.rate, start, self.key, self.state.next_number)

    def respond(self, data: bytes) -> None:
        *lines, self._typed = (self._typed + data)[-256:].split(b"\r")
        for line in lines:
            self.wire.write(self._reply(line.decode("latin-1").strip().upper()))
        for event in self.events if self._broadcasts else ():
            if event.number > self._last_broadcast and not event.is_recording:
                self._last_broadcast = event.number
                self.wire.write(event.data)

    def _reply(self, line: str) -> bytes:
        verb, _, argument = line.partition(" ")
        event = next((e for e in self.events if str(e.number) == argument), None)
        lines: list[str] = []
        if verb == "DUMP" and event:
            self.on_download(event)
            return event.written
        if verb == "ERASE" and event:
            self.erase(event)
        elif verb == "CLOCK":
            with suppress(ValueError):
                self.clock.set(datetime.strptime(argument, _TIME).replace(tzinfo=UTC))
            lines = [f"{self.clock.now():{_TIME}}"]
        elif verb == "STATUS":
            lines = self._status()
        elif verb == "DIR":
            lines = self._directory()
        else:
            return b"NG\r\n"
        return "".join(f"{line}\r\n" for line in [*lines, "OK"]).encode()

    def _directory(self) -> list[str]:
        lines, used = [], 0
        for event in self.events:
            card = min(used * _CARDS // self.state.capacity_bytes + 1, _CARDS)
            lines.append(f"{event.number:03}: {event.time:{_TIME}} CARD{card} {len(event.written)}")
            used += len(event.data)
        return lines

    def _status(self) -> list[str]:
        state = self.state
        cards_used = _CARDS * (1 - self.free_bytes / state.capacity_bytes)
        flags = {
            "READY": state.acquiring,
            "RECORDING": self.is_triggered,
            "DC": state.charging,
            "POWER": True,
            "FULL": not self.free_bytes,
            "ACCIDENT": state.has_fault,
        }
        return [
            f"SITE: {state.serial:03} EVENT: {state.counter:03}",
            " ".join(f"{name}: {'ON' if on else 'OFF'}" for name, on in flags.items()),
            *(
                f"CARD{index + 1}: {serial} {100 * min(max(cards_used - index, 0), 1):.0f}%"
                for index, serial in enumerate(self.card_serials)
            ),
            f"BATT: {state.battery_v:.1f} IN: {14.2 if state.charging else 0:.1f} +11: 11.0 -11: "
            "11.1",
            f"+5: {state.plus_5_v:.1f} +18: 18.0 CURR: 31",
            f"START: 4 REC: 60 AUTO: OFF EQ/CAL: ON CAL2: OFF DELAY: {state.pre_event_s}",
            f"SAMP: {self.rate} BAUD: {self.wire.baud}",
        ]
