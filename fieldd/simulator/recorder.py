"""What the simulated recorders share: a drifting clock, stored events, faults, and a thread."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Self

import numpy as np

from fieldd.finding import Unreadable
from fieldd.formats import read_record
from fieldd.formats.evt_header import EPOCH
from fieldd.record import Samples
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.sensor import HEALTHY, SQUARE, Axis, DriveStep, functional_test, sensed
from fieldd.simulator.wire import Unplugged, Wire


class DriftingClock:
    def __init__(self, offset_s: float = 0.0, drift_ppm: float = 0.0) -> None:
        self._drift = drift_ppm * 1e-6
        self._offset_s, self._since = offset_s, time.time()

    def offset_at(self, true_time: float) -> float:
        return self._offset_s + self._drift * (true_time - self._since)

    def at(self, true_time: float) -> datetime:
        return datetime.fromtimestamp(true_time + self.offset_at(true_time), UTC)

    def now(self) -> datetime:
        return self.at(time.time())

    def set(self, shown: datetime) -> None:
        self._since = time.time()
        self._offset_s = shown.timestamp() - self._since


@dataclass
class StoredEvent:
    number: int
    time: datetime
    data: bytes
    is_recording: bool = False  # then only the first half has been written

    @property
    def written(self) -> bytes:
        return self.data[: len(self.data) // 2] if self.is_recording else self.data


@dataclass
class State:
    """The recorder's state that a simulated fault can change."""

    serial: int = 4100
    battery_v: float = 13.4
    charging: bool = True
    temperature_c: float = 21.0
    plus_5_v: float = 5.1
    acquiring: bool = True
    has_fault: bool = False
    has_gps: bool = False
    gps_locks: bool = True
    restarted: datetime = datetime(2020, 1, 1, tzinfo=UTC)
    capacity_bytes: int = 64 * 2**20
    pre_event_s: int = 10
    counter: int = 0
    next_number: int = 1
    hangs: bool = False


class SimulatedRecorder(ABC):
    """A recorder that answers on its wire for as long as it is open as a context manager."""

    rate = 100
    test_steps: Sequence[DriveStep] = SQUARE

    def __init__(self, wire: Wire, clock: DriftingClock | None = None, sensors: int = 1) -> None:
        self.wire = wire
        self.clock = clock or DriftingClock()
        self.sensors = sensors
        self.state = State()
        self.axes: list[Axis] = []  # of every channel. With none, the sensors are perfect.
        self.events: list[StoredEvent] = []
        self.on_download: Callable[[StoredEvent], None] = lambda event: None
        self.on_erase: Callable[[StoredEvent], None] = lambda event: None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self.wire.unplug()
        self._thread.join()
        self.wire.close()

    @property
    def is_triggered(self) -> bool:
        return any(event.is_recording for event in self.events)

    @property
    def free_bytes(self) -> int:
        return max(self.state.capacity_bytes - sum(len(e.data) for e in self.events), 0)

    def store(self, data: bytes, is_recording: bool = False) -> StoredEvent:
        try:
            start = read_record(data).start
        except Unreadable:
            start = None
        event = StoredEvent(self.state.next_number, start or self.clock.now(), data, is_recording)
        self.events = [*self.events, event]
        self.state.next_number += 1
        self.state.counter += 1
        return event

    def shake(
        self, shaking: Shaking, p_arrival: float | None = None, duration_s: float | None = None
    ) -> StoredEvent:
        """Record a synthetic earthquake. `p_arrival` is true POSIX time; None: just ended."""
        pre_event_s = self.state.pre_event_s
        surface = ground_motion(shaking, self.rate, pre_event_s, duration_s)
        seconds = surface.shape[1] / self.rate
        rock = replace(shaking, site_period_s=None)
        borehole = ground_motion(rock, self.rate, pre_event_s, seconds)
        gal = np.vstack([surface, borehole, (surface + borehole) / 2][: self.sensors])
        first_sample = time.time() - seconds if p_arrival is None else p_arrival - pre_event_s
        if self.axes:
            gal = sensed(gal, self.axes, self.rate, self.state.next_number)
        return self.store(self.encode(gal, self.clock.at(first_sample)))

    def run_test(self, first_sample: float | None = None) -> StoredEvent:
        """Record a functional test. `first_sample` is true POSIX time; None: it just ended."""
        axes, state = self.axes or [HEALTHY] * 3 * self.sensors, self.state
        gal = functional_test(
            axes, self.rate, self.test_steps, state.pre_event_s, state.next_number
        )
        start = time.time() - gal.shape[1] / self.rate if first_sample is None else first_sample
        return self.store(self.encode(gal, self.clock.at(start), is_test=True))

    def format_card(self) -> None:
        self.events = []
        self.state.next_number, self.state.counter = 1, 0

    def erase(self, event: StoredEvent) -> None:
        self.on_erase(event)
        self.events = [kept for kept in self.events if kept is not event]

    @abstractmethod
    def encode(self, gal: Samples, start: datetime, is_test: bool = False) -> bytes: ...

    @abstractmethod
    def respond(self, data: bytes) -> None:
        """Take what arrived on the wire, which may be nothing."""

    def _serve(self) -> None:
        while not self._stop.is_set():
            try:
                data = self.wire.read(0.1)
                if not self.state.hangs:
                    self.respond(data)
            except Unplugged:
                self._stop.wait(0.05)


def _setting(**values: object) -> Callable[[SimulatedRecorder], None]:
    return lambda recorder: vars(recorder.state).update(values)


def _adding(name: str, step: object) -> Callable[[SimulatedRecorder], None]:
    return lambda r: setattr(r.state, name, getattr(r.state, name) + step)


def _events_at(*minutes_from_now: float) -> Callable[[SimulatedRecorder], None]:
    def record(recorder: SimulatedRecorder) -> None:
        for seed, minutes in enumerate(minutes_from_now):
            recorder.shake(Shaking(3.0, 10, seed=seed), time.time() + 60 * minutes, duration_s=1)

    return record


def _skip_a_number(recorder: SimulatedRecorder) -> None:
    recorder.state.next_number += 1
    _events_at(0)(recorder)


def _fill_card(recorder: SimulatedRecorder) -> None:
    _events_at(0)(recorder)
    used = recorder.state.capacity_bytes - recorder.free_bytes
    recorder.state.capacity_bytes = used + used // 10


FAULTS: dict[str, Callable[[SimulatedRecorder], None]] = {
    "battery": _setting(battery_v=10.6, charging=False),
    "charger": _setting(battery_v=12.4, charging=False),
    "rail": _setting(plus_5_v=4.5),
    "heat": _setting(temperature_c=58.0),
    "gps": _setting(has_gps=True, gps_locks=False),
    "hardware": _setting(has_fault=True),
    "stopped": _setting(acquiring=False),
    "hang": _setting(hangs=True),
    "restart": _adding("restarted", timedelta(days=1)),
    "serial": _adding("serial", 1),
    "setting": _adding("pre_event_s", 5),
    "lost-event": _adding("counter", 1),
    "clock-reset": lambda recorder: recorder.clock.set(EPOCH),
    "clock-step": lambda recorder: recorder.clock.set(recorder.clock.now() + timedelta(seconds=40)),
    "local-time": lambda recorder: recorder.clock.set(recorder.clock.now() - timedelta(hours=6)),
    "skipped-number": _skip_a_number,
    "out-of-order": _events_at(-5, -50),
    "future": _events_at(600),
    "storm": _events_at(*range(-24, 0, 2)),
    "card-full": _fill_card,
}
