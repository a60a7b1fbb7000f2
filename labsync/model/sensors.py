"""What records and functional tests say of a station's sensors and battery."""

import zlib
from datetime import datetime
from typing import Literal

import numpy as np
from msgspec import Struct

from fieldd.finding import Finding
from fieldd.record import Component, Samples


class Pulse(Struct, frozen=True, omit_defaults=True):
    """One channel's response in a functional test or to a calibration pulse.

    Attributes
    ----------
    amplitude_gal : float
        The height of its first step or lobe, with its sign.
    rate, lead, unit_gal, packed
        Its samples, compressed. ``series()`` returns their times in s and their values in gal.
    noise_gal : float
        The RMS of the noise in them.
    frequency_hz, damping : float or None
        The sensor's natural frequency, and its damping as a fraction of critical. None where no
        oscillator fits, or the rate or the noise hides them.
    bandwidth_hz : float or None
        Where the response falls by 3 dB, or else the highest frequency that the rate can show.
    """

    amplitude_gal: float
    rate: float
    lead: int  # the samples before the pulse begins
    unit_gal: float
    packed: bytes  # differences in `unit_gal`, as 16-bit integers
    noise_gal: float = 0.0
    frequency_hz: float | None = None
    damping: float | None = None
    bandwidth_hz: float | None = None

    @staticmethod
    def pack(gal: Samples, unit_gal: float) -> bytes:
        return zlib.compress(np.diff(np.rint(gal / unit_gal), prepend=0).astype("<i2").tobytes())

    def series(self) -> tuple[Samples, Samples]:
        """Return the times in s from the pulse's beginning, and the gal without the offset."""
        gal = np.cumsum(np.frombuffer(zlib.decompress(self.packed), "<i2"), dtype=float)
        return (np.arange(len(gal), dtype=float) - self.lead) / self.rate, gal * self.unit_gal


class ChannelReading(Struct, frozen=True, omit_defaults=True):
    """What one record says of one channel. What it does not show is None.

    Attributes
    ----------
    index, name, sensor, component
        Which channel it is, as in `ChannelResult`.
    offset_gal, noise_gal : float or None
        The mean and the RMS of the part before the event.
    is_noise_white : bool
        Whether the noise is white, as that of electronics is, and that of the ground is not.
    count_gal : float or None
        One count of the converter.
    peak_gal : float or None
        The peak, without the offset.
    is_dead : bool or None
        Whether it stayed still in a test, or while the sensor's other channels shook.
    pulse : Pulse or None
        Its response, if the record is a test and the channel is not dead.
    full_scale_gal, trigger_gal, azimuth, downward
        Its gain, trigger level and direction, from the header.
    """

    index: int
    name: str
    sensor: int = 0
    component: Component | None = None
    offset_gal: float | None = None
    noise_gal: float | None = None
    is_noise_white: bool = False
    count_gal: float | None = None
    peak_gal: float | None = None
    is_dead: bool | None = None
    pulse: Pulse | None = None
    full_scale_gal: float | None = None
    trigger_gal: float | None = None
    azimuth: float | None = None
    downward: bool = False


class SensorReading(Struct, frozen=True, omit_defaults=True):
    """What one record says of its recorder and sensors, as its file has it.

    Attributes
    ----------
    channels : tuple of ChannelReading
        One for each channel of acceleration.
    format, instrument, serial, rate
        The file's format, the recorder's model and serial number, and its samples per second.
    test : {"test", "calibration"} or None
        The kind of test that the record is, by its header or else by its shape.
    battery_v, charging, temperature_c
        From the header. None where it does not say.
    """

    channels: tuple[ChannelReading, ...]
    format: str = ""
    instrument: str = ""
    serial: str = ""
    rate: float = 0.0
    test: Literal["test", "calibration"] | None = None
    battery_v: float | None = None
    charging: bool | None = None
    temperature_c: float | None = None


class DatedReading(Struct, frozen=True):
    """A reading in a station's history."""

    time: datetime
    reading: SensorReading
    record: str = ""  # the caller's name for its record


class SensorChange(Struct, frozen=True):
    """A sensor was replaced or removed, which explains any change, or was turned or calibrated."""

    time: datetime
    sensor: int | None = None  # from 0; None for all of the station's
    until: datetime | None = None  # if it is known only to have been done by then
    explains: tuple[str, ...] | None = None  # the codes of faults; None for all
    channels: frozenset[tuple[int, str | None]] | None = None  # by sensor, and name or component
    frequency_hz: float | None = None  # as a calibration states them
    damping: float | None = None


class Volts(Struct, frozen=True):
    """A battery's voltage, from a header, a status report or a visit."""

    time: datetime
    volts: float
    charging: bool | None = None
    temperature_c: float | None = None


class PulseOutcome(Struct, frozen=True):
    """One channel of one test, against the channel's reference test."""

    record: str
    time: datetime
    index: int
    passed: bool
    reference: str | None = None  # that test's record, which may be this one
    reference_index: int | None = None  # the channel's place in it
    amplitude_ratio: float | None = None  # to the channel's first test; negative if reversed
    misfit: float | None = None  # the greatest difference in shape, as a share of the peak
    lag_s: float = 0.0  # take this from the test's times to draw it over the reference
    findings: tuple[Finding, ...] = ()  # why it did not pass


class SensorFault(Struct, frozen=True):
    """A fault that stands. Its finding has a code `sensor.*`."""

    finding: Finding
    since: datetime  # the first reading that showed it
    last: datetime  # the latest
    index: int | None = None  # the channel's; None for the battery
    sensor: int | None = None
    record: str = ""  # of the latest reading that showed it
    reference: datetime | None = None  # of the reading that it was held against


class Health(Struct, frozen=True):
    faults: tuple[SensorFault, ...]
    tests: tuple[PulseOutcome, ...]  # in time order
