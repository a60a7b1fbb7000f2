"""From a station's readings to the faults of its sensors that stand, and each test's outcome.

Each channel is held against its own reference: its first healthy readings with this recorder, since
the sensor was last replaced, turned or calibrated. A fault stands until a reading shows it gone.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from statistics import median, median_low
from typing import NamedTuple

from fieldd.common.language import Phrase
from fieldd.finding import Finding, FindingKind
from fieldd.record import GAL_PER_G
from labsync.model.sensors import (
    ChannelReading,
    DatedReading,
    Health,
    Pulse,
    PulseOutcome,
    SensorChange,
    SensorFault,
)
from labsync.processing.pulses import PulseComparison, compare, is_too_fast

# The limits are chosen, well outside what temperature and the measurement do to a healthy sensor.
_OFFSET_GAL, _OFFSET_GAL_PER_C = 10.0, 0.5
_UNKNOWN_DEGREES = 20.0  # the change in temperature that is allowed for if none was measured
_MOST_OFFSET = 0.1  # of the full scale: too much, even for a first reading
_TILTING_GAL, _TILT_SHARE = 100.0, 0.1  # shaking so strong may leave this share of it as a tilt
_NOISE_TIMES, _OVER_OTHERS, _ALL_NOISE_TIMES = 5.0, 3.0, 10.0
_HUM_OVER_OTHERS = 20.0  # no machine or traffic shakes one direction so much more than another
_HARMLESS_NOISE_GAL = 0.05
_NOISE_READINGS = 8  # the first so many are the reference
_AMPLITUDE, _AMPLITUDE_PER_C = 0.05, 0.0005
_FREQUENCY, _DAMPING, _BANDWIDTH, _MISFIT = 0.1, 0.25, 0.35, 0.12
_GAIN, _AZIMUTH = 0.02, 2.0
_TURNS, _SAME_EVENT = 3, timedelta(minutes=5)  # either shows two recorders at one station
_CLEARS_AT = 0.8  # of a limit, so that a value on the limit does not raise its alarm repeatedly

OFFSET = FindingKind(
    "sensor.offset",
    "warning",
    "{channel}: the offset went from {before:.1f} to {now:.1f} gal. The sensor has probably "
    "tilted, come loose or drifted. Level it and adjust its zero.",
)
NOISE = FindingKind(
    "sensor.noise",
    "warning",
    "{channel}: the noise is {now:.2g} gal, where {before:.2g} gal is usual. The likely cause is "
    "moisture, a bad cable or ground connection, or failing electronics.",
)
DEAD = FindingKind(
    "sensor.dead",
    "error",
    "{channel} does not respond: it stayed within {gal:.2g} gal during a test or an earthquake. "
    "The likely cause is a cut cable, no power to the sensor, or a stuck mass.",
)
SENSITIVITY = FindingKind(
    "sensor.sensitivity",
    "error",
    "{channel}: the test's amplitude is {ratio:.0%} of the reference test's, so its records may be "
    "wrong by as much. The likely cause is a failing sensor or a changed range.",
)
POLARITY = FindingKind(
    "sensor.polarity",
    "error",
    "{channel}: the test is reversed, at {ratio:.2f} times the reference test. Two wires of the "
    "sensor's cable were probably swapped.",
)
FREQUENCY = FindingKind(
    "sensor.frequency",
    "error",
    "{channel}: the natural frequency went from {before:.0f} to {now:.0f} Hz. The likely cause is "
    "a damaged spring or a failing feedback circuit.",
)
DAMPING = FindingKind(
    "sensor.damping",
    "warning",
    "{channel}: the damping went from {before:.2f} to {now:.2f}. The likely cause is a failing "
    "feedback circuit, or a mass that rubs.",
)
SHAPE = FindingKind(
    "sensor.shape",
    "warning",
    "{channel}: the test has another shape than the reference test: {change}. The likely cause is "
    "a mass that rubs or a failing feedback circuit.",
)
GAIN = FindingKind(
    "sensor.gain",
    "warning",
    "{channel}: the full scale in the header went from {before:.4g} to {now:.4g} gal. Someone "
    "probably changed the recorder's settings or the sensor. Correct the setting, or record the "
    "change.",
)
AZIMUTH = FindingKind(
    "sensor.azimuth",
    "warning",
    "{channel}: the direction in the header went from {before} to {now}. Someone probably turned "
    "the sensor or changed the recorder's settings. Correct the setting, or record the change.",
)

_Key = tuple[
    int, str | None, int
]  # a channel's sensor, its component or name, and its turn among equals
# What a reading shows of one kind of fault: its finding, or None if the channel is free of it.
# A reading that cannot tell shows nothing.
_Shown = Iterator[tuple[FindingKind, Finding | None]]
_Compare = Callable[[Pulse, Pulse], PulseComparison]


class _Seen(NamedTuple):
    """One channel of one reading."""

    dated: DatedReading
    channel: ChannelReading

    @property
    def name(self) -> Phrase:
        channel = self.channel
        return Phrase("Channel {number} ({name})", number=channel.index + 1, name=channel.name)

    def degrees_from(self, other: "_Seen") -> float:
        own, others = self.dated.reading.temperature_c, other.dated.reading.temperature_c
        return _UNKNOWN_DEGREES if own is None or others is None else abs(own - others)


@dataclass
class _ChannelState:
    """A channel's references, and its faults that stand."""

    faults: dict[str, SensorFault] = field(default_factory=dict)
    offset: _Seen | None = None
    tilt_gal: float = 0.0  # that strong shaking may have added since the last offset
    noises: list[_Seen] = field(default_factory=list)
    headers: dict[tuple[str, str], ChannelReading] = field(default_factory=dict)
    tests: dict[str | None, _Seen] = field(default_factory=dict)  # by the kind of test

    def exceeds(self, kind: FindingKind, change: float, limit: float) -> bool:
        return abs(change) > limit * (_CLEARS_AT if kind.code in self.faults else 1)

    def note(self, seen: _Seen, kind: FindingKind, finding: Finding | None) -> None:
        earlier = self.faults.pop(kind.code, None)
        if finding:
            (dated, channel), since = seen, earlier.since if earlier else seen.dated.time
            self.faults[kind.code] = SensorFault(
                finding, since, dated.time, channel.index, channel.sensor, dated.record
            )


@dataclass
class _Recorder:
    first: datetime
    last: datetime
    turns: int = 0  # how often a reading of its own followed another recorder's
    channels: dict[_Key, _ChannelState] = field(default_factory=dict)


def assess(
    history: Iterable[DatedReading],
    changes: Iterable[SensorChange] = (),
    compare: _Compare = compare,
) -> Health:
    """Return the faults that stand after all of a station's readings, and each test's outcome.

    Comparing pulses is most of the work, so a caller may give a `compare` that remembers.
    """
    recorders: dict[str, _Recorder] = {}
    outcomes: list[PulseOutcome] = []
    latest = None
    events: list[SensorChange | DatedReading] = [
        *changes,
        *sorted(history, key=lambda dated: dated.record),
    ]
    for event in sorted(events, key=lambda event: event.time):
        if isinstance(event, SensorChange):
            for each in recorders.values():
                kept = each.channels.items()
                each.channels = {k: c for k, c in kept if event.sensor not in (None, k[0])}
            continue
        reading = event.reading
        name = reading.serial.strip().lstrip("0") or reading.instrument
        recorder = recorders.setdefault(name, _Recorder(event.time, event.time))
        recorder.turns += recorder is not latest
        latest, recorder.last = recorder, event.time
        outcomes += _judge(event, recorder, compare)
    faults = (
        fault
        for recorder in recorders.values()
        if latest and _is_in_use(recorder, latest)
        for channel in recorder.channels.values()
        for fault in channel.faults.values()
    )
    return Health(tuple(sorted(faults, key=lambda f: (f.index, f.finding.code))), tuple(outcomes))


def _is_in_use(recorder: _Recorder, latest: _Recorder) -> bool:
    """Return whether a recorder is the latest to record, or works beside it."""
    is_beside = recorder.turns >= _TURNS and recorder.last > latest.first
    return is_beside or latest.last - recorder.last < _SAME_EVENT


def _judge(dated: DatedReading, recorder: _Recorder, compare: _Compare) -> Iterator[PulseOutcome]:
    turns = Counter[tuple[int, str | None]]()
    pairs = []
    for channel in dated.reading.channels:
        # The names of a triaxial sensor's channels change with its direction, and between files.
        own = [c.component for c in dated.reading.channels if c.sensor == channel.sensor]
        is_triaxial = len(own) == len(set(own) - {None}) == 3
        turns[place := (channel.sensor, channel.component if is_triaxial else channel.name)] += 1
        state = recorder.channels.setdefault((*place, turns[place]), _ChannelState())
        pairs.append((_Seen(dated, channel), state))
    rises = [_noise_rise(*pair) for pair in pairs]
    compared = [_compared(*pair, compare) for pair in pairs]
    other_test = _other_test_ratio([each for each in compared if each])
    for (seen, state), comparison in zip(pairs, compared, strict=True):
        channel = seen.channel
        others = [
            (rise, _noise_gal(other))
            for (other, _), rise in zip(pairs, rises, strict=True)
            if rise and other is not seen and other.channel.sensor == channel.sensor
        ]
        shown = [*_dead(seen), *_offset(seen, state), *_noise(seen, state, others)]
        reference = state.tests.get(dated.reading.test)
        if comparison and reference:
            shown += _against_reference(seen, state, reference, comparison, other_test)
        for kind, finding in [*shown, *_header(seen, state)]:
            state.note(seen, kind, finding)
        if dated.reading.test:
            findings = tuple(finding for _, finding in shown if finding)
            yield PulseOutcome(
                dated.record,
                dated.time,
                channel.index,
                passed=bool(comparison) and not findings,
                reference=reference.dated.record if reference else None,
                reference_index=reference.channel.index if reference else None,
                amplitude_ratio=round(comparison.amplitude_ratio, 4) if comparison else None,
                misfit=round(comparison.misfit, 4) if comparison else None,
                lag_s=round(comparison.lag_s, 4) if comparison else 0.0,
                findings=findings,
            )


def _dead(seen: _Seen) -> _Shown:
    if (is_dead := seen.channel.is_dead) is not None:
        yield DEAD, DEAD(channel=seen.name, gal=seen.channel.peak_gal or 0) if is_dead else None


def _offset(seen: _Seen, state: _ChannelState) -> _Shown:
    channel = seen.channel
    if (now := channel.offset_gal) is not None and not channel.is_dead:
        # Some vertical sensors record gravity.
        size = min(abs(now), abs(abs(now) - GAL_PER_G)) if channel.component == "V" else abs(now)
        if state.offset:
            before = state.offset.channel.offset_gal or 0.0
            limit = _OFFSET_GAL + _OFFSET_GAL_PER_C * seen.degrees_from(state.offset)
        else:
            before, limit = now - size * (1 if now > 0 else -1), _most_offset(seen)
        has_moved = state.exceeds(OFFSET, now - before, limit)
        # A zero that was adjusted, or that strong shaking moved a little, is the new reference.
        is_explained = size < min(limit, abs(before)) or abs(now - before) < limit + state.tilt_gal
        if has_moved and not (is_explained and (state.tilt_gal or size < abs(before))):
            yield OFFSET, OFFSET(channel=seen.name, before=before, now=now)
        else:
            yield OFFSET, None
            if has_moved or not state.offset or state.tilt_gal:
                state.offset = seen
        state.tilt_gal = 0.0
    peak = max(other.peak_gal or 0 for other in seen.dated.reading.channels)
    if peak > _TILTING_GAL and not seen.dated.reading.test and OFFSET.code not in state.faults:
        state.tilt_gal = max(state.tilt_gal, _TILT_SHARE * peak)


def _most_offset(seen: _Seen) -> float:
    """Return the limit for a first offset. Some healthy recorders have a large one everywhere."""
    least = min(abs(c.offset_gal) for c in seen.dated.reading.channels if c.offset_gal is not None)
    full_scale = max(seen.channel.full_scale_gal or 2 * GAL_PER_G, GAL_PER_G)
    return max(_MOST_OFFSET * full_scale, _OVER_OTHERS * least)


def _noise_gal(seen: _Seen) -> float:
    """Return a reading's noise, or what its counts could hide if that is more."""
    return max(seen.channel.noise_gal or 0, (seen.channel.count_gal or 0) / 2, 1e-6)


def _usual_noise(seen: _Seen, state: _ChannelState) -> float:
    """Return the reference's noise: the sensor's own if it was seen, or else the least."""
    rate, white = seen.dated.reading.rate, [s for s in state.noises if s.channel.is_noise_white]
    levels = [  # a higher rate lets more in
        _noise_gal(each) * max(rate / (each.dated.reading.rate or 1), 1) ** 0.5
        for each in white or state.noises or [seen]
    ]
    return max(median(levels) if white else min(levels), (seen.channel.count_gal or 0) / 2)


def _noise_rise(seen: _Seen, state: _ChannelState) -> float | None:
    if seen.channel.noise_gal is None or seen.channel.is_dead:
        return None
    return max(_noise_gal(seen) / _usual_noise(seen, state), 1)


def _noise(seen: _Seen, state: _ChannelState, others: list[tuple[float, float]]) -> _Shown:
    """Judge the noise. `others` has the rise and the gal of the sensor's other channels.

    Traffic, machines and distant earthquakes raise every channel's noise, and theirs is not white.
    """
    if not (rise := _noise_rise(seen, state)):
        return
    now, usual, is_white = _noise_gal(seen), _usual_noise(seen, state), seen.channel.is_noise_white
    loudest = max((gal for _, gal in others), default=now)
    if now > _HARMLESS_NOISE_GAL and is_white and now > _ALL_NOISE_TIMES * loudest:
        yield NOISE, NOISE(channel=seen.name, before=min(usual, loudest), now=now)
    elif now < _HARMLESS_NOISE_GAL or not state.exceeds(NOISE, rise, _NOISE_TIMES):
        if len(state.noises) < _NOISE_READINGS:
            state.noises.append(seen)
        yield NOISE, None
    else:
        excess = max((min(rise / own, now / gal) for own, gal in others), default=0)
        is_plain = is_white and (excess > _OVER_OTHERS or rise > _ALL_NOISE_TIMES)
        if is_plain or excess > _HUM_OVER_OTHERS:
            yield NOISE, NOISE(channel=seen.name, before=usual, now=now)


def _header(seen: _Seen, state: _ChannelState) -> _Shown:
    channel, name, kind = seen.channel, seen.name, seen.dated.reading.format
    if now := channel.full_scale_gal:
        before = state.headers.setdefault((kind, "gain"), channel).full_scale_gal or now
        has_changed = abs(now / before - 1) > _GAIN
        yield GAIN, GAIN(channel=name, before=before, now=now) if has_changed else None
    if channel.azimuth is not None or channel.component == "V":
        first = state.headers.setdefault((kind, "direction"), channel)
        turn = abs(((channel.azimuth or 0) - (first.azimuth or 0) + 180) % 360 - 180)
        if turn > _AZIMUTH or channel.downward != first.downward:
            yield AZIMUTH, AZIMUTH(channel=name, before=_direction(first), now=_direction(channel))
        else:
            yield AZIMUTH, None


def _direction(channel: ChannelReading) -> Phrase | str:
    if channel.azimuth is not None:
        return f"{channel.azimuth:g}°"
    return Phrase("downward") if channel.downward else Phrase("upward")


def _compared(seen: _Seen, state: _ChannelState, compare: _Compare) -> PulseComparison | None:
    if not (pulse := seen.channel.pulse):
        return None
    reference = state.tests.setdefault(seen.dated.reading.test, seen)
    if reference is seen:
        return PulseComparison(1.0, 0.0, 0.0, 0.0)
    return compare(pulse, reference.channel.pulse or pulse)


def _other_test_ratio(compared: list[PulseComparison]) -> float | None:
    """Return the channels' usual ratio, if their shapes show that the recorder drove them anew."""
    if len(compared) > 1 and all(each.misfit > _MISFIT for each in compared):
        return median_low(each.amplitude_ratio for each in compared)
    return None


def _against_reference(
    seen: _Seen,
    state: _ChannelState,
    reference: _Seen,
    comparison: PulseComparison,
    other_test: float | None,
) -> _Shown:
    pulse, first = seen.channel.pulse, reference.channel.pulse
    assert pulse and first
    name, ratio = seen.name, comparison.amplitude_ratio
    # Another kind of test has its own height, so only the channels' differences count.
    ratio /= other_test or 1
    yield POLARITY, POLARITY(channel=name, ratio=ratio) if ratio < 0 else None
    limit = _AMPLITUDE + _AMPLITUDE_PER_C * seen.degrees_from(reference)
    change, doubt = abs(abs(ratio) - 1), 3 * comparison.uncertainty * abs(ratio)
    if state.exceeds(SENSITIVITY, max(change - doubt, 0), limit):
        yield SENSITIVITY, SENSITIVITY(channel=name, ratio=abs(ratio))
    elif not state.exceeds(SENSITIVITY, change, limit):
        yield SENSITIVITY, None
    is_named = False
    for kind, now, before, limit in (
        (FREQUENCY, pulse.frequency_hz, first.frequency_hz, _FREQUENCY),
        (DAMPING, pulse.damping, first.damping, _DAMPING),
    ):
        if now and before:
            has_changed = state.exceeds(kind, now / before - 1, limit)
            is_named |= has_changed
            yield kind, kind(channel=name, before=before, now=now) if has_changed else None
    if is_named:
        yield SHAPE, None
    elif slower := _slower(pulse, first):
        yield SHAPE, SHAPE(channel=name, change=slower)
    elif not state.exceeds(SHAPE, comparison.misfit, _MISFIT):
        yield SHAPE, None
    elif not other_test:
        apart = Phrase("they differ by {share:.0%} of the peak", share=comparison.misfit)
        yield SHAPE, SHAPE(channel=name, change=apart)


def _slower(pulse: Pulse, first: Pulse) -> Phrase | None:
    """Say that a sensor is slower, which shows even where its frequency cannot be measured."""
    if not (pulse.bandwidth_hz and first.bandwidth_hz):
        return None
    before = first.bandwidth_hz * min(pulse.rate / first.rate, 1)
    if pulse.bandwidth_hz < (1 - _BANDWIDTH) * before:
        return Phrase(
            "it responds up to {now:.0f} Hz, and did up to {before:.0f} Hz or more",
            now=pulse.bandwidth_hz,
            before=before,
        )
    if is_too_fast(first) and pulse.frequency_hz and pulse.frequency_hz < 0.8 * before:
        return Phrase("it now rings at {now:.0f} Hz", now=pulse.frequency_hz)
    return None
