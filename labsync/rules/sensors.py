"""From a station's readings to the faults of its sensors that stand, and each test's outcome.

Each channel is held against its own reference: its first healthy readings with this recorder, since
the sensor was last replaced or repaired. A fault stands until a reading shows it gone, or a
recorded change explains it.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from statistics import median, median_low
from typing import NamedTuple

from fieldd.common.language import Phrase, PhraseList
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
from labsync.rules.sensor_axes import Quantity, is_repair, plain_differences
from labsync.rules.sensor_findings import (
    AZIMUTH,
    DAMPING,
    DEAD,
    FREQUENCY,
    GAIN,
    NOISE,
    OFFSET,
    POLARITY,
    SENSITIVITY,
    SHAPE,
    UNLIKE,
)

# The limits are chosen, well outside what temperature and the measurement do to a healthy sensor.
_OFFSET_GAL, _OFFSET_GAL_PER_C = 10.0, 0.5
_UNKNOWN_DEGREES = 20.0  # the change in temperature that is allowed for if none was measured
_MOST_OFFSET = 0.1  # of the full scale: too much, even for a first reading
TILTING_GAL, _TILT_SHARE = 100.0, 0.1  # shaking so strong may leave this share of it as a tilt
_NOISE_TIMES, _OVER_OTHERS, _ALL_NOISE_TIMES = 5.0, 3.0, 10.0
_HUM_OVER_OTHERS = 20.0  # no machine or traffic shakes one direction so much more than another
_HARMLESS_NOISE_GAL = 0.05
_NOISE_READINGS = 8  # the first so many are the reference
_AMPLITUDE, _AMPLITUDE_PER_C = 0.05, 0.0005
_FREQUENCY, _DAMPING, _BANDWIDTH, _MISFIT = 0.1, 0.25, 0.35, 0.12
_GAIN, _AZIMUTH = 0.02, 2.0
_TURNS, _SAME_EVENT = 3, timedelta(minutes=5)  # either shows two recorders at one station
_CLEARS_AT = 0.8  # of a limit, so that a value on the limit does not raise its alarm repeatedly

_QUANTITIES: dict[str, Quantity] = {
    SENSITIVITY.code: "sensitivity",
    POLARITY.code: "polarity",
    FREQUENCY.code: "frequency",
    DAMPING.code: "damping",
    SHAPE.code: "shape",
}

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

    @property
    def pulses(self) -> tuple[Pulse, list[Pulse]]:
        """Its pulse, and those of its sensor's other channels."""
        own, channels = self.channel, self.dated.reading.channels
        assert own.pulse
        return own.pulse, [
            c.pulse for c in channels if c.pulse and c is not own and c.sensor == own.sensor
        ]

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
    headers: dict[tuple[str, str], _Seen] = field(default_factory=dict)  # by format and fault
    # These four are by the kind of test.
    lasts: dict[str | None, tuple[_Seen, float]] = field(default_factory=dict)  # with their ratios
    firsts: dict[str | None, _Seen] = field(default_factory=dict)
    tests: dict[str | None, _Seen] = field(default_factory=dict)
    # The ratio to the reference that a calibration accounts for. None until the next test gives it.
    scales: dict[str | None, float | None] = field(default_factory=dict)
    reverses: bool = False  # whether that calibration accounts for the sign too
    stated: dict[str, float] = field(default_factory=dict)  # by calibrations, under faults' codes
    unlike: set[Quantity] = field(default_factory=set)  # the other channels, in its latest test
    explained: set[Quantity] = field(default_factory=set)  # of those, by a calibration after it

    def explain(self, change: SensorChange) -> None:
        """Close the faults that a turn or a calibration explains, and renew their references."""
        stated = {FREQUENCY.code: change.frequency_hz, DAMPING.code: change.damping}
        self.stated |= {code: value for code, value in stated.items() if value}
        codes = {*(change.explains or ()), *(code for code, value in stated.items() if value)}
        self.explained |= self.unlike & {_QUANTITIES[code] for code in codes & _QUANTITIES.keys()}
        if self.unlike and self.unlike <= self.explained:
            codes.add(UNLIKE.code)
        self.faults = {code: each for code, each in self.faults.items() if code not in codes}
        self.headers = {key: each for key, each in self.headers.items() if key[1] not in codes}
        if OFFSET.code in codes:
            self.offset = None
        if SENSITIVITY.code in codes:
            self.scales, self.reverses = dict.fromkeys(self.tests), POLARITY.code in codes
            # The offset and the noise are rescaled with the samples, which excuses no fault.
            self.offset = self.offset if OFFSET.code in self.faults else None
            self.noises = self.noises if NOISE.code in self.faults else []

    def reference_for(self, seen: _Seen, kind: FindingKind) -> _Seen | None:
        reading = seen.dated.reading
        others = {
            OFFSET.code: self.offset,
            NOISE.code: next(iter(self.noises), None),
            **{
                code: self.headers.get((reading.format, code)) for code in (GAIN.code, AZIMUTH.code)
            },
            **dict.fromkeys((DEAD.code, UNLIKE.code, *self.stated)),
        }
        return others.get(kind.code, self.tests.get(reading.test))

    def exceeds(self, kind: FindingKind, change: float, limit: float) -> bool:
        return abs(change) > limit * (_CLEARS_AT if kind.code in self.faults else 1)

    def note(self, seen: _Seen, kind: FindingKind, finding: Finding | None) -> None:
        earlier = self.faults.pop(kind.code, None)
        if finding:
            (dated, channel), since = seen, earlier.since if earlier else seen.dated.time
            reference = self.reference_for(seen, kind)
            self.faults[kind.code] = SensorFault(
                *(finding, since, dated.time, channel.index, channel.sensor, dated.record),
                reference=reference.dated.time if reference else None,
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
    history = sorted(history, key=lambda dated: dated.record)
    events: list[tuple[datetime, SensorChange | DatedReading]] = [
        *((time, change) for change in changes for time in _moments(change, history)),
        *((dated.time, dated) for dated in history),
    ]
    for _, event in sorted(events, key=lambda event: event[0]):
        if isinstance(event, SensorChange):
            for each in recorders.values():
                _follow(event, each)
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


def _moments(change: SensorChange, history: Sequence[DatedReading]) -> set[datetime]:
    """Return when a change may have been made: before any test of its visit, even the last."""
    during = [each for each in history if change.until and change.time < each.time <= change.until]
    tests = [each for each in during if each.reading.test]
    return {change.time, *(each.time for each in tests or during)}


def _follow(change: SensorChange, recorder: _Recorder) -> None:
    for key, state in list(recorder.channels.items()):
        is_named = change.channels is None or key[:2] in change.channels
        if is_named and change.sensor in (None, key[0]):
            if change.explains is None:
                del recorder.channels[key]
            else:
                state.explain(change)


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
        ratio = None
        if pulse := channel.pulse:
            shown += _tested(seen, state, comparison, other_test)
            first = state.firsts.setdefault(dated.reading.test, seen)
            if comparison and first is state.tests[dated.reading.test]:
                ratio = comparison.amplitude_ratio
            else:
                ratio = 1.0 if first is seen else compare(pulse, first.pulses[0]).amplitude_ratio
        reference = state.tests.get(dated.reading.test)
        if pulse and (reference is seen or not comparison):
            comparison = PulseComparison(1.0, 0.0, 0.0, 0.0)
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
                amplitude_ratio=None if ratio is None else round(ratio, 4),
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
    if peak > TILTING_GAL and not seen.dated.reading.test and OFFSET.code not in state.faults:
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
        before = state.headers.setdefault((kind, GAIN.code), seen).channel.full_scale_gal or now
        has_changed = abs(now / before - 1) > _GAIN
        yield GAIN, GAIN(channel=name, before=before, now=now) if has_changed else None
    if channel.azimuth is not None or channel.component == "V":
        first = state.headers.setdefault((kind, AZIMUTH.code), seen).channel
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
    pulse, reference = seen.channel.pulse, state.tests.get(seen.dated.reading.test)
    return compare(pulse, reference.pulses[0]) if pulse and reference else None


def _tested(
    seen: _Seen, state: _ChannelState, comparison: PulseComparison | None, other_test: float | None
) -> _Shown:
    """Judge a pulse. The first that is sound becomes the reference, as does one after a repair."""
    test = seen.dated.reading.test
    differences = dict(plain_differences(*seen.pulses))
    state.unlike, state.explained = set(differences), state.explained & set(differences)
    unlike = {what: said for what, said in differences.items() if what not in state.explained}
    if comparison:
        reference, ratio = state.tests[test], comparison.amplitude_ratio
        if state.scales[test] is None and "sensitivity" not in unlike:
            sign = -1 if state.reverses and ratio < 0 else 1
            state.scales[test] = sign * _calibrated_scale(seen, state, abs(ratio))
        state.lasts[test] = seen, abs(ratio)
        shown = list(_against_reference(seen, state, reference, comparison, other_test))
        changed = [_QUANTITIES[k.code] for k, found in shown if found and k.code in _QUANTITIES]
        is_vertical = seen.channel.component == "V"
        if unlike or not is_repair(changed, reference.pulses, seen.pulses, is_vertical):
            yield from shown
            if not unlike:
                yield UNLIKE, None
            return
        yield from ((kind, None) for kind, _ in shown)
        state.stated.clear()
    elif unlike:
        yield UNLIKE, UNLIKE(channel=seen.name, differences=PhraseList(unlike.values()))
        return
    state.tests[test], state.scales[test], state.lasts[test] = seen, 1.0, (seen, 1.0)
    yield UNLIKE, None


def _calibrated_scale(seen: _Seen, state: _ChannelState, ratio: float) -> float:
    """Return the ratio to the reference that is right for the first test after a calibration.

    It has either the reference's gal, or the counts of the reference or of the last test. Where no
    full scale tells the counts, it is taken as it is.
    """
    test, scales = seen.dated.reading.test, [1.0]
    for earlier, its_ratio in ((state.tests[test], 1.0), state.lasts[test]):
        now, before = seen.channel.full_scale_gal, earlier.channel.full_scale_gal
        scales.append(its_ratio * now / before if now and before else ratio)
    return min(scales, key=lambda scale: abs(ratio / scale - 1))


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
    ratio /= (other_test or 1) * (state.scales[seen.dated.reading.test] or 1)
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
        if now and (stated := state.stated.get(kind.code)):
            # A calibrated change explains the shape that follows from it.
            is_named |= not before or abs(now / before - 1) > limit / 2
            before = stated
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
