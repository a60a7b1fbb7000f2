"""What one record says of its sensors: offset, noise, a dead channel, a test, header values."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from fieldd.record import Channel, Record, Samples
from labsync.model.sensors import ChannelReading, SensorReading
from labsync.processing.clipping import calibration
from labsync.processing.gaps import bridged
from labsync.processing.header_values import recorder_values, trigger_levels
from labsync.processing.noise import second_by_second
from labsync.processing.operations import median
from labsync.processing.pulses import find_pulse, significant
from labsync.processing.traces import count_size

# Chosen on real records.
_FEWEST_SAMPLES = 16
_LONGEST_REST_S = 10
_ONSET_GAIN = 2.5  # an arrival raises the RMS at least this many times
_BANDS, _WHITE = 8, 0.45  # white noise has this share of the mean power, or more, in most bands
# A pre-event memory may hold the P wave. Its RMS, as a share of the strongest second's, must be
# under the first to be noise, and under the second to show the offset.
_NOISE_SHARE, _OFFSET_SHARE = 0.015, 0.2
_TOWN_NOISE_GAL = 0.1  # so little is noise, however weak the earthquake
_MOST_WANDER_GAL = 5.0
_LEAST_OFFSET_GAL = 0.1  # a filter leaves less than this, and a sensor has more
_DEAD_SHARE, _LIVE_SHARE = 0.02, 0.1  # of the motion of the sensor's other channels
_RECORDERS_OWN = ("evt", "smac")  # no agency has removed their mean


class _ChannelSamples(NamedTuple):
    reading: ChannelReading
    gal: Samples
    seconds: Samples  # the RMS of each second

    @property
    def count_gal(self) -> float:
        return self.reading.count_gal or 0.0

    @property
    def is_shaken(self) -> bool:
        """Whether it rises well above its noise, for longer than a spike does."""
        return bool((self.seconds > max(5 * self.seconds.min(), 3 * self.count_gal)).sum() > 2)


def reading_of(record: Record) -> SensorReading:
    """Return what a record says of its sensors."""
    traces = list(_traces(record))
    numbers = {trace.reading.sensor for trace in traces}
    sensors = [[t for t in traces if t.reading.sensor == number] for number in numbers]
    test: Literal["test", "calibration"] | None = None
    if record.attribute == "test":
        test = "test"
    elif record.attribute == "calibration" or any(_holds_pulse(own, record) for own in sensors):
        test = "calibration"
    channels: list[ChannelReading] = []
    for own in sensors:
        channels += _tested(own, record) if test else _shaken(own, record)
    if any((c.peak_gal or 0) > 2.1 * (c.full_scale_gal or np.inf) for c in channels):
        channels = [trace.reading for trace in traces]  # these are not the sensor's own numbers
    elif record.corrected:
        channels = [replace(c, offset_gal=None, noise_gal=None) for c in channels]
    elif record.format not in _RECORDERS_OWN and _lacks_mean(channels):
        channels = [replace(c, offset_gal=None) for c in channels]
    return SensorReading(
        tuple(sorted(channels, key=lambda channel: channel.index)),
        record.format,
        record.instrument,
        record.serial,
        record.sample_rate,
        test,
        *recorder_values(record),
    )


def _holds_pulse(sensor: list[_ChannelSamples], record: Record) -> bool:
    least = _DEAD_SHARE / 4 * max(trace.seconds.max() for trace in sensor)
    moving = [trace.gal for trace in sensor if trace.seconds.max() > least]
    return bool(moving and calibration(moving, 1 / record.sample_rate))


def _traces(record: Record) -> Iterator[_ChannelSamples]:
    dt, triggers = 1 / record.sample_rate, trigger_levels(record)
    for index, channel in enumerate(record.channels):
        if channel.is_acceleration and len(gal := bridged(channel, dt)) >= _FEWEST_SAMPLES:
            yield _ChannelSamples(
                _stated(index, channel, triggers[index]), gal, second_by_second(gal, dt)
            )


def _stated(index: int, channel: Channel, trigger_gal: float | None) -> ChannelReading:
    count = channel.gal_per_count or count_size(np.nan_to_num(channel.gal[:2048]))
    return ChannelReading(
        index,
        channel.name,
        channel.sensor,
        channel.component,
        count_gal=significant(abs(count)) or None,
        full_scale_gal=channel.full_scale_gal and significant(channel.full_scale_gal),
        trigger_gal=trigger_gal and significant(trigger_gal),
        azimuth=channel.azimuth,
        downward=channel.downward,
    )


def _at_rest(trace: _ChannelSamples, rest: Samples, rate: float) -> dict[str, Any]:
    """Return the values that a channel's samples at rest give."""
    level = median(rest if len(rest) else trace.gal)
    peak = significant(max(trace.gal.max() - level, level - trace.gal.min()))
    if len(rest) < _FEWEST_SAMPLES:
        return {"peak_gal": peak}
    # The median second, so that a passing lorry or a spike does not count.
    noise = median(second_by_second(rest, 1 / rate))
    reach = 4 * noise + trace.count_gal
    return {
        "peak_gal": peak,
        "offset_gal": round(float(rest.clip(level - reach, level + reach).mean()), 4),
        "noise_gal": significant(noise),
        "is_noise_white": _is_white(rest - level),
    }


def _is_white(samples: Samples) -> bool:
    """Return whether a spectrum is flat, as that of traffic, a machine or the ground is not."""
    power = np.abs(np.fft.rfft(samples)[1:]) ** 2
    width = max(int(0.8 * len(power)) // _BANDS, 1)  # below the anti-alias filter's corner
    bands = np.sort(power[: len(power) // width * width].reshape(-1, width)[:_BANDS].mean(axis=1))
    return bool(bands[1] > _WHITE * bands.mean())


def _tested(sensor: list[_ChannelSamples], record: Record) -> Iterator[ChannelReading]:
    rate = record.sample_rate
    found = [find_pulse(trace.gal, rate, trace.count_gal) for trace in sensor]
    heights = [abs(pulse.amplitude_gal) for _, pulse in found if pulse]
    for trace, (rest, pulse) in zip(sensor, found, strict=True):
        values = _at_rest(trace, rest, rate)
        if pulse and abs(pulse.amplitude_gal) < _DEAD_SHARE * max(heights):
            pulse = None  # crosstalk
        is_dead: bool | None = pulse is None
        if np.isnan(record.channels[trace.reading.index].gal).any():
            pulse = is_dead = None  # what bridges a gap is not the sensor's response
        # Noise may hide a pulse, and a file that was cut short may end before it.
        is_hidden = heights and values.get("noise_gal", 0) > max(heights) / 4
        if is_dead and (is_hidden or len(trace.seconds) <= (record.pre_event_s or 0) + 1):
            is_dead = None
        yield replace(trace.reading, pulse=pulse, is_dead=is_dead, **values)


def _shaken(sensor: list[_ChannelSamples], record: Record) -> Iterator[ChannelReading]:
    rate = record.sample_rate
    count = round(_seconds_at_rest(sensor, record.pre_event_s) * rate)
    strongest = max(float(trace.seconds.max()) for trace in sensor)
    for trace in sensor:
        values = _at_rest(trace, trace.gal[:count], rate)
        if "noise_gal" in values and not values["is_noise_white"]:
            # What all the channels show is the ground's; one channel's excess is its own.
            ground = min(median(other.seconds[: round(count / rate)]) for other in sensor)
            if ground > min(max(_OFFSET_SHARE * strongest, 1), _MOST_WANDER_GAL):
                del values["offset_gal"]
            if ground > max(_NOISE_SHARE * strongest, _TOWN_NOISE_GAL, values["noise_gal"] / 10):
                del values["noise_gal"]
        others = [other for other in sensor if other is not trace]
        yield replace(trace.reading, is_dead=_is_dead(trace, others), **values)


def _seconds_at_rest(sensor: list[_ChannelSamples], pre_event_s: float | None) -> int:
    """Return how long the record is at rest before its first arrival or its trigger."""
    length = min(len(trace.seconds) for trace in sensor)
    rises = np.zeros(length, bool)
    for trace in sensor:
        rises |= trace.seconds[:length] > _ONSET_GAIN * max(trace.seconds[0], trace.count_gal / 2)
    if pre_event_s:
        rises[min(int(pre_event_s), length - 1) :] = True
    arrival = int(rises.argmax())
    return min(arrival - (arrival > 2), _LONGEST_REST_S)


def _is_dead(trace: _ChannelSamples, others: list[_ChannelSamples]) -> bool | None:
    """Return whether a channel stayed still while the others shook. None if that is not shown."""
    own, floor = float(trace.seconds.max()), max(float(trace.seconds.min()), trace.count_gal / 2)
    shaking = [float(other.seconds.max()) for other in others if other.is_shaken]
    if not shaking:
        return False if trace.is_shaken else None
    if own > 3 * floor and own > _LIVE_SHARE * min(shaking):
        return False
    # A live channel would have risen well above its own noise and its counts.
    is_still = own < _DEAD_SHARE * min(shaking) or own < 1.5 * floor < _LIVE_SHARE * min(shaking)
    return True if is_still and _LIVE_SHARE * min(shaking) > trace.count_gal else None


def _lacks_mean(channels: list[ChannelReading]) -> bool:
    """Return whether every offset is so near zero that someone must have removed it."""
    return all(
        abs(c.offset_gal)
        <= max(c.noise_gal or 0, c.count_gal or 0, 0.01 * (c.peak_gal or 0), _LEAST_OFFSET_GAL)
        for c in channels
        if c.offset_gal is not None
    )
