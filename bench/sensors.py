"""`make bench ONLY=sensors`: simulated sensors, through their files, against the health rules.

SEED chooses the sensors. The methods were developed with SEED=0, and the default is another.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bench.figures import Figure
from fieldd.formats import read_record
from fieldd.record import Samples
from fieldd.simulator import sensor
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt, write_smac
from fieldd.simulator.sensor import AntiAlias, Axis, DriveStep
from labsync.model.sensors import DatedReading, Volts
from labsync.processing.readings import reading_of
from labsync.rules.batteries import battery_fault
from labsync.rules.sensors import assess

SEED = int(os.environ.get("SEED", "1"))
START = datetime(2001, 1, 1, tzinfo=UTC)
Random = np.random.Generator
_FILTERS: tuple[AntiAlias, ...] = ("fir", "butterworth", "mean", "none")


def _between(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


@dataclass
class Station:
    """A recorder and its sensor, whose values follow the temperature."""

    random: Random
    is_smac: bool
    rate: int
    steps: tuple[DriveStep, ...]
    anti_alias: AntiAlias
    axes: list[Axis]
    drifts: Samples  # for each axis and °C: gal of offset; shares of gain, frequency and damping
    header: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def drawn(cls, random: Random, fast_share: float = 0.3) -> "Station":
        is_smac, is_fast = random.uniform() < 0.25, random.uniform() < fast_share
        noise = _between(random, 0.003, 0.1)
        axes = [
            Axis(
                random.uniform(45, 55) * (4 if is_fast else 1),
                random.uniform(0.6, 0.75),
                random.uniform(0.97, 1.03),
                random.uniform(-15, 15),
                noise * random.uniform(0.7, 1.4),
            )
            for _ in range(3)
        ]
        return cls(
            random,
            is_smac,
            200 if is_smac else int(random.choice([200, 250])),
            sensor.PULSE if is_smac else (sensor.SQUARE, sensor.FBA)[random.integers(2)],
            _FILTERS[random.integers(4)],
            axes,
            random.uniform(-1, 1, (3, 4)) * [0.5, 3e-4, 5e-4, 2e-3],
        )

    def degrees(self, day: float) -> float:
        return float(20 + 10 * np.sin(day / 58.1) + self.random.normal(0, 3))

    def now(self, degrees: float) -> list[Axis]:
        noise = _between(self.random, 0.5, 2)
        return [
            Axis(
                axis.frequency_hz * (1 + frequency),
                axis.damping * (1 + damping),
                axis.gain * (1 + gain),
                axis.offset_gal + offset,
                axis.noise_gal * noise,
            )
            for axis, (offset, gain, frequency, damping) in zip(
                self.axes, self.drifts * (degrees - 20), strict=True
            )
        ]

    def test(self, day: float) -> tuple[DatedReading, list[Axis]]:
        axes, before_s = self.now(degrees := self.degrees(day)), int(self.random.integers(2, 6))
        seed = int(self.random.integers(2**31))
        gal = sensor.functional_test(axes, self.rate, self.steps, before_s, seed, self.anti_alias)
        return self._read(gal + self._traffic(gal), day, degrees, before_s, True), axes

    def earthquake(self, day: float) -> DatedReading:
        random, degrees = self.random, self.degrees(day)
        seed = int(random.integers(2**31))
        shaking = Shaking(random.uniform(4, 6.5), _between(random, 10, 80), seed=seed)
        ground = ground_motion(shaking, self.rate, 5, 25)
        gal = sensor.sensed(ground + self._traffic(ground), self.now(degrees), self.rate, seed)
        return self._read(gal, day, degrees, 5, False)

    def _traffic(self, like: Samples) -> Samples:
        """Return the ground's noise from 5 to 25 Hz, which half of the records have."""
        hz = np.fft.rfftfreq(like.shape[1], 1 / self.rate)
        noise = np.fft.irfft(np.fft.rfft(self.random.normal(size=like.shape)) * (abs(hz - 15) < 10))
        gal = _between(self.random, 0.01, 0.3) * self.random.integers(2)
        return np.asarray(noise / noise.std() * gal * np.array([[0.6], [0.6], [1]]))

    def _read(
        self, gal: Samples, day: float, degrees: float, before: int, is_test: bool
    ) -> DatedReading:
        time = START + timedelta(days=day)
        if self.is_smac:
            record = read_record(write_smac(gal, self.rate, time, key=1))
        else:
            fields = {"stream_flags": int(is_test), "temperature_x10": round(10 * degrees)}
            fields |= {"pre_event_s": before} | self.header
            record = read_record(write_evt(gal, self.rate, time, **fields))
        return DatedReading(time, reading_of(record), str(day))


def _either(random: Random, lower: tuple[float, float], higher: tuple[float, float]) -> float:
    return _between(random, *(lower, higher)[random.integers(2)])


# The sizes were fixed before the first run. A fast sensor's damping cannot be seen, and is counted.
FAULTS: dict[str, Callable[[Axis, Random], Axis]] = {
    "offset": lambda a, r: replace(
        a, offset_gal=a.offset_gal + r.choice([-1, 1]) * _between(r, 30, 300)
    ),
    "noise": lambda a, r: replace(a, noise_gal=max(a.noise_gal, 0.02) * _between(r, 10, 100)),
    "sensitivity": lambda a, r: replace(a, gain=a.gain * _either(r, (0.4, 0.9), (1.1, 2))),
    "polarity": lambda a, r: replace(a, gain=-a.gain),
    "dead": lambda a, r: replace(a, gain=0),
    "frequency": lambda a, r: replace(a, frequency_hz=a.frequency_hz * _between(r, 0.2, 0.8)),
    "damping": lambda a, r: replace(a, damping=a.damping * _either(r, (0.1, 0.6), (1.5, 3))),
}
_HEADERS: dict[str, dict[str, Any]] = {
    "gain": {"sensitivity_v_per_g": 2.5},
    "azimuth": {"channels": [{"azimuth": 30}, {"azimuth": 120}, {}]},
}
_ALSO_RIGHT = {"frequency": {"sensor.shape"}, "damping": {"sensor.shape"}}


def errors(seed: int, count: int) -> dict[str, list[float]]:
    """Return the relative errors of second tests, in which all three values have changed."""
    found: dict[str, list[float]] = {"frequency": [], "damping": [], "amplitude": []}
    for number in range(count):
        station = Station.drawn(random := np.random.default_rng([seed, 1, number]), fast_share=0)
        first, before = station.test(0)
        station.axes[1:] = [
            replace(
                axis,
                frequency_hz=random.uniform(15, 55),
                damping=_between(random, 0.08, 1),
                gain=_between(random, 0.3, 2) * random.choice([-1, 1]),
            )
            for axis in station.axes[1:]
        ]
        second, now = station.test(90)
        ratios = {t.index: t.amplitude_ratio for t in assess([first, second]).tests[3:]}
        for index, channel in enumerate(second.reading.channels):
            axis, pulse = now[index], channel.pulse
            for name, value, true in (
                ("frequency", pulse and pulse.frequency_hz, axis.frequency_hz),
                ("damping", pulse and pulse.damping, axis.damping),
                ("amplitude", ratios.get(index), axis.gain / before[index].gain),
            ):
                found[name].append(abs(value / true - 1) if value else np.nan)
    return found


def is_caught(name: str, seed: int, number: int) -> bool:
    """Return whether a fault raises its own alarm, on its own channel, by the next test."""
    random = np.random.default_rng([seed, 2, number, *name.encode()])
    station, index = Station.drawn(random), int(random.integers(3))
    station.is_smac &= name not in _HEADERS
    history = [station.test(day)[0] for day in (0, 90)]
    if name in _HEADERS:
        station.header, index = _HEADERS[name], 0
    else:
        station.axes[index] = FAULTS[name](station.axes[index], random)
    faults = assess([*history, station.test(180)[0]]).faults
    right = {f"sensor.{name}", *_ALSO_RIGHT.get(name, ())}
    return any(fault.index == index and fault.finding.code in right for fault in faults)


def battery(random: Random, years: int, falls_v: float = 0.0) -> list[Volts]:
    """Return weekly readings, with power cuts. In the last year it falls by `falls_v`."""
    floats, per_degree = random.uniform(13.3, 13.8), random.choice([0, -0.02])
    readings = []
    for day in range(0, 365 * years, 7):
        degrees = 20 + 10 * np.sin(day / 58.1) + random.normal(0, 3)
        is_cut = random.uniform() < 0.05
        volts = random.uniform(11.8, 12.8) if is_cut else floats + per_degree * (degrees - 20)
        volts -= falls_v * max(day / 365 - years + 1, 0) + random.normal(0, 0.05)
        readings.append(Volts(START + timedelta(days=day), round(volts, 1), not is_cut, degrees))
    return readings


def false_alarms(seed: int, number: int, years: int) -> Counter[str]:
    """Count the alarms of a healthy station, with four tests and two earthquakes a year."""
    station = Station.drawn(random := np.random.default_rng([seed, 3, number]))
    history = [station.test(day)[0] for day in np.arange(4 * years) * 91.3]
    history += [station.earthquake(day) for day in random.uniform(1, 365 * years, 2 * years)]
    history.sort(key=lambda dated: dated.time)
    volts = battery(random, years)
    faults = [f for n in range(len(history)) for f in assess(history[: n + 1]).faults]
    faults += filter(None, (battery_fault(volts[: n + 1]) for n in range(len(volts))))
    return Counter(code for code, _ in {(f.finding.code, f.since) for f in faults})


def accuracy(folder: Path) -> Iterator[Figure]:
    for (name, found), limit in zip(errors(SEED, 200).items(), (5, 15, 2), strict=True):
        note = f"{np.isfinite(found).sum()} of {len(found)} measured; "
        note += f"median {100 * np.nanmedian(found):.2g} %"
        yield Figure(f"Worst error of {name}", 100 * np.nanmax(found), "%", None, limit, note)


def detection(folder: Path) -> Iterator[Figure]:
    count = 40
    caught = {n: sum(is_caught(n, SEED, i) for i in range(count)) for n in (*FAULTS, *_HEADERS)}
    ageing = (battery(np.random.default_rng([SEED, 4, i]), 3, falls_v=1.5) for i in range(count))
    caught["battery"] = sum(bool(battery_fault(readings)) for readings in ageing)
    for name, number in caught.items():
        yield Figure(f"Faults of {name} caught", number, f"of {count}")
    share = 100 * sum(caught.values()) / count / len(caught)
    yield Figure("Faults that raise their alarm by the next test", share, "%", at_least=90)


def healthy(folder: Path) -> Iterator[Figure]:
    stations, years = 60, 5
    found = sum((false_alarms(SEED, number, years) for number in range(stations)), Counter[str]())
    rate, note = 100 * found.total() / stations / years, f"{stations * years} years: {dict(found)}"
    yield Figure("False alarms in 100 station-years", rate, "", at_most=1, note=note)


MEASUREMENTS = (accuracy, detection, healthy)
