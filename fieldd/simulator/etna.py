"""A simulated ETNA. Block mode follows k2ew; monitor mode is assumed, in many dialects."""

from datetime import datetime
from typing import Any

import numpy as np

from fieldd.record import Samples
from fieldd.simulator.dialect import MonitorDialect
from fieldd.simulator.files import altus_seconds, evt_header_block, write_evt
from fieldd.simulator.monitor import SimulatedMonitor
from fieldd.simulator.recorder import DriftingClock, SimulatedRecorder
from fieldd.simulator.wire import Wire
from fieldd.wire import block
from fieldd.wire.block import FAULT_BITS, FREE_SPACE_UNITS, NOT_READY, BlockRequest, Packet


class Etna(SimulatedRecorder):
    rate = 200

    def __init__(
        self,
        wire: Wire,
        clock: DriftingClock | None = None,
        sensors: int = 1,
        dialect: MonitorDialect | None = None,
        **header: Any,
    ) -> None:
        """Make an ETNA. `header` sets fields of its files, such as station and latitude."""
        super().__init__(wire, clock, sensors)
        self.header = {"station": "SIM"} | header
        self.commands: list[str] = []  # the last ones typed at the prompt
        self._deframer: block.Deframer | None = None  # there is one only in block mode
        self._typed = b""
        self.dialect = dialect or MonitorDialect()
        self.free_by_drive: dict[str, int | None] = {}  # to overrule the dialect; None: not ready
        self._monitor = SimulatedMonitor(self, self.dialect, self._stream)
        wire.baud = self.dialect.baud or wire.baud

    def encode(self, gal: Samples, start: datetime, is_test: bool = False) -> bytes:
        fields: dict[str, Any] = {"stream_flags": int(is_test)} | self._parameters(start)
        return write_evt(gal, self.rate, start, **fields)

    def respond(self, data: bytes) -> None:
        self._stream()
        self._typed = (self._typed + data)[-256:]
        if self._deframer and b"\\" * 4 not in self._typed:
            for packet in self._deframer.feed(data):
                self._answer(packet)
            return
        if self._deframer:
            self._deframer, self._typed = None, self._typed[self._typed.index(b"\\" * 4) :]
        while b"\r" in self._typed and not self._deframer:
            line, _, self._typed = self._typed.partition(b"\r")
            self._run("" if line.endswith(b"\\" * 4) else line.decode("latin-1").strip())

    def _parameters(self, time: datetime) -> dict[str, Any]:
        state = self.state
        locked = state.has_gps and state.gps_locks
        return {
            "serial": state.serial,
            "battery_x10": round(state.battery_v * (-10 if state.charging else 10)),
            "temperature_x10": round(state.temperature_c * 10),
            "clock_source": 3 if locked else 1,
            "gps_status": 0x22 if locked else 0x32 if state.has_gps else 0,
            "gps_lock_time": altus_seconds(time) if locked else 0,
            "sample_rate": self.rate,
            "pre_event_s": state.pre_event_s,
            "post_event_s": 20,
        } | self.header

    def _answer(self, request: Packet) -> None:
        if request.kind == BlockRequest.PING:
            data = request.data
        elif request.kind == BlockRequest.STATUS:
            data = self._status()
        elif request.kind == BlockRequest.EXTENDED_STATUS and self.dialect.has_extended_status:
            state = self.state
            faults = state.has_fault << FAULT_BITS.index("RAM")
            restart = altus_seconds(state.restarted)
            data = block.EXTENDED_STATUS.pack(round(state.temperature_c * 10), restart, faults, 0)
        elif request.kind == BlockRequest.PARAMETERS:
            no_samples = np.zeros((3 * self.sensors, 0), np.int32)
            data = evt_header_block(self._parameters(self.clock.now()), no_samples)
        else:
            return
        kind = block.REPLIES[BlockRequest(request.kind)]
        self.wire.write(Packet(kind, request.sequence, 0, request.source, data).encode())

    def _status(self) -> bytes:
        state = self.state
        return block.STATUS.pack(
            altus_seconds(self.clock.now()),
            state.serial,
            state.counter & 0xFFFF,
            0,
            state.acquiring | self.is_triggered << 1,
            0 if state.charging else round(state.battery_v * 10),
            state.has_fault,
            *map(self._drive_word, "AB"),
            self.header["station"].encode("cp1252", errors="replace"),
            1,
        )

    def _drive_word(self, drive: str) -> int:
        usual = self.free_bytes if drive in self.dialect.drives else None
        if (free := self.free_by_drive.get(drive, usual)) is None:
            return NOT_READY
        return next(
            bit | free // size for bit, size in FREE_SPACE_UNITS.items() if free < size << 10
        )

    def _stream(self) -> None:
        if self.dialect.streams:  # with the bytes that a careless reader takes for talk
            self.wire.write(Packet(block.STREAM, 0, 0, 0, b"\r\n* \x01\x04\x18\x18\xc0").encode())

    def _run(self, line: str) -> None:
        self.commands = [*self.commands[-999:], line]
        if self._monitor.run(line):
            self._deframer = block.Deframer()
