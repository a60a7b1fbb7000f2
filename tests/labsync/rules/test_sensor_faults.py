"""From a station's readings to the faults that stand."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from bench import sensors as bench
from fieldd.simulator import sensor
from fieldd.simulator.sensor import Axis, DriveStep
from labsync.model.sensors import ChannelReading, DatedReading, SensorChange, SensorReading, Volts
from labsync.processing.pulses import find_pulse
from labsync.rules.batteries import battery_fault
from labsync.rules.sensors import assess


def day(number):
    return datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=number)


def record(*, every=None, recorder=None, **second):
    """Return a healthy reading, with these values in its second channel."""
    usual = {"offset_gal": 2.0, "noise_gal": 0.02, "is_noise_white": True, "full_scale_gal": 1961}
    channels = [
        ChannelReading(i, name, 0, name, azimuth=azimuth, **usual | (every or {}))
        for i, (name, azimuth) in enumerate([("L", 0), ("T", 90), ("V", None)])
    ]
    channels[1] = replace(channels[1], **second)
    return replace(
        SensorReading(tuple(channels), "evt", "ETNA", "1", 200, temperature_c=20), **recorder or {}
    )


@cache
def pulse(steps=sensor.SQUARE, **axis):
    gal = sensor.functional_test([Axis(noise_gal=0.02, **axis)], 200, steps)[0]
    return find_pulse(gal, 200, 2e-4).pulse


def functional(steps=sensor.SQUARE, **axis):
    own, every = pulse(steps, **axis), {"pulse": pulse(steps), "is_dead": False}
    return record(every=every, recorder={"test": "test"}, pulse=own, is_dead=own is None)


def judged(*readings, changes=()):
    return assess(
        [DatedReading(day(30 * n), r, str(n)) for n, r in enumerate(readings)][::-1], changes
    )


def codes(*readings, changes=()):
    faults = judged(*readings, changes=changes).faults
    return [(fault.index, fault.finding.code.removeprefix("sensor.")) for fault in faults]


@pytest.mark.parametrize(
    ("axis", "code", "words"),
    [
        ({"gain": 0.85}, "sensitivity", "85%"),
        ({"gain": -1}, "polarity", "-1.00"),
        ({"gain": 0}, "dead", "does not respond"),
        ({"frequency_hz": 40}, "frequency", "from 50 to 40 Hz"),
        ({"damping": 0.3}, "damping", "from 0.70 to 0.30"),
        ({"damping": 3}, "shape", "responds up to 9 Hz"),
    ],
)
def test_a_fault_stands_until_a_test_shows_it_gone_or_the_sensor_is_changed(axis, code, words):
    history = functional(), functional(**axis), functional(**axis), record()
    health = judged(*history)
    [fault] = health.faults
    assert (fault.finding.code, fault.since, fault.last) == (f"sensor.{code}", day(30), day(60))
    assert fault.finding.message.startswith("Channel 2 (T)") and words in fault.finding.message
    assert [test.passed for test in health.tests] == [True] * 3 + [True, False, True] * 2
    assert not codes(*history, functional())
    assert not codes(*history, changes=[SensorChange(day(70))])
    assert codes(*history, changes=[SensorChange(day(70), sensor=1)]) == [(1, code)]


def test_a_slow_decline_is_held_against_the_reference():
    health = judged(*(functional(gain=gain) for gain in (1, 0.98, 0.96, 0.94, 0.92)))
    assert [t.amplitude_ratio for t in health.tests[1::3]] == pytest.approx(
        [1, 0.98, 0.96, 0.94, 0.92], abs=0.002
    )
    assert [(f.finding.code, f.since) for f in health.faults] == [("sensor.sensitivity", day(90))]


def test_a_dead_first_test_is_no_reference():
    assert codes(functional(gain=0)) == [(1, "dead")]
    health = judged(functional(gain=0), functional(), functional())
    assert not health.faults and [t.reference for t in health.tests[1::3]] == [None, "1", "1"]


def test_a_fast_sensor_that_slows_is_caught():
    assert codes(functional(frequency_hz=200), functional(frequency_hz=45)) == [(1, "shape")]


def test_another_kind_of_test_is_no_fault_but_a_channel_that_differs_in_it_is():
    other = (DriveStep(0, -60), DriveStep(0.7, 60))
    assert not codes(functional(), functional(other))
    assert codes(functional(), functional(other, gain=0.5)) == [(1, "sensitivity")]


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ({"offset_gal": 30}, "offset"),
        ({"noise_gal": 0.15}, "noise"),
        ({"noise_gal": 1, "is_noise_white": False}, "noise"),
        ({"full_scale_gal": 981}, "gain"),
        ({"azimuth": 270}, "azimuth"),
    ],
)
def test_records_alone_show_faults(values, code):
    blank = record(
        every={"offset_gal": None, "noise_gal": None, "full_scale_gal": None}, azimuth=None
    )
    assert codes(record(), record(**values), blank) == [(1, code)]
    assert not codes(record(), record(**values), record())
    assert not codes(record(), record(**values, recorder={"serial": "2"}, every={"noise_gal": 0.2}))


def test_a_first_reading_can_be_plainly_bad():
    bad = record(offset_gal=300, noise_gal=2)
    assert codes(bad) == codes(bad, bad) == [(1, "noise"), (1, "offset")]
    assert not codes(bad, record())


@pytest.mark.parametrize(
    "later",
    [
        [record(offset_gal=20, recorder={"temperature_c": 45})],
        [record(every={"noise_gal": 0.8, "is_noise_white": False})],  # traffic
        [record(every={"count_gal": 0.48, "noise_gal": 0.3})],
        [record(peak_gal=400), record(offset_gal=35), record(offset_gal=36)],  # a tilt
    ],
)
def test_a_change_with_another_cause_is_no_fault(later):
    assert not codes(record(), *later)


def test_an_adjusted_zero_is_the_new_reference_and_shaking_excuses_only_a_little():
    assert not codes(record(offset_gal=40), record(offset_gal=0))
    assert codes(record(offset_gal=40), record(offset_gal=0), record(offset_gal=40))
    assert codes(record(peak_gal=400), record(offset_gal=300)) == [(1, "offset")]


def test_a_recorder_s_faults_leave_with_it_unless_two_work_side_by_side():
    bad, other = record(offset_gal=60), record(recorder={"serial": "2"})
    assert not codes(record(), bad, other)
    assert not codes(other, record(), bad, other)
    assert codes(record(), other, record(), other, bad, other) == [(1, "offset")]


def volts(*values, charging=None, every=30):
    return [Volts(day(every * n), value, charging) for n, value in enumerate(values)]


def test_a_battery_that_stays_low_is_ageing_until_it_is_replaced():
    ageing = volts(13.4, 13.3, 13.1, 12.7, 12.3, 12.1)
    fault = battery_fault(ageing)
    assert fault.since == day(120) and "from 13.4 to 12.1 V" in fault.finding.message
    assert battery_fault(volts(13.5, 13.4, 12.8, 12.7, charging=True))
    assert battery_fault(volts(12.8, 12.7, 12.0, 11.8, charging=False))
    assert not battery_fault(ageing[:-1])
    assert not battery_fault(ageing, replaced=[day(151)])
    assert not battery_fault([*ageing, Volts(day(160), 13.3, True)])


def test_heat_nights_and_power_cuts_are_not_ageing():
    warm = [Volts(day(30 * n), 13.5 - 0.02 * c, True, c) for n, c in enumerate([0, 0, 35, 35])]
    nights = volts(*[13.4] * 40, *[13.4, 12.1] * 40, every=0.5)
    cut = [Volts(day(40 + n), 12.7 - 0.1 * n, False) for n in range(12)]
    assert not any(map(battery_fault, (warm, nights, nights[:40] + cut)))


def test_seeded_simulated_sensors():
    for found, limit in zip(bench.errors(7, 4).values(), (0.05, 0.15, 0.02), strict=True):
        assert np.isfinite(found).mean() > 0.9 and np.nanmax(found) < limit
    assert sum(bench.is_caught(name, 7, 0) for name in bench.FAULTS) >= len(bench.FAULTS) - 1
    assert not bench.false_alarms(7, 0, years=2)


def test_aliased_ringing_is_no_change_of_shape():
    assert not bench.false_alarms(0, 43, years=2)  # 200 Hz, sampled with no filter


@pytest.mark.parametrize(
    "axis", [{"gain": 0.05}, {"frequency_hz": 22}, {"damping": 0.1}, {"damping": 3}]
)
def test_a_first_test_that_is_unlike_the_other_channels_is_no_reference(axis):
    assert codes(functional(**axis)) == [(1, "unlike")]
    health = judged(functional(**axis), functional(), functional())
    assert not health.faults
    assert [(t.passed, t.reference) for t in health.tests[1::3]] == [
        (False, None),
        *[(True, "1")] * 2,
    ]
    ratio = pytest.approx(1 / axis.get("gain", 1), rel=0.05)
    assert [t.amplitude_ratio for t in health.tests[1::3]] == [1, ratio, ratio]


def vertical(**axis):
    sound = functional()
    own = replace(sound.channels[2], pulse=pulse(**axis))
    return replace(sound, channels=(*sound.channels[:2], own))


@pytest.mark.parametrize(("gain", "code"), [(-1, "polarity"), (3, "sensitivity")])
def test_a_vertical_may_have_a_step_of_its_own_and_to_lose_it_is_a_fault(gain, code):
    assert not codes(vertical(gain=gain), vertical(gain=gain))
    assert codes(vertical(gain=gain), functional()) == [(2, code)]


@pytest.mark.parametrize("old", [{"gain": 0.8, "frequency_hz": 42}, {"gain": -1}, {"damping": 0.4}])
def test_a_change_towards_the_other_channels_is_a_repair(old):
    assert not codes(functional(**old), functional())
    faults = judged(functional(**old), functional(), functional(**old)).faults
    assert faults and {fault.reference for fault in faults} == {day(30)}
    assert codes(functional(**old), functional(gain=0.5))
