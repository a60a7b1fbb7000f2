"""What one record says of its sensors."""

from dataclasses import replace
from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest
from scipy import signal

from fieldd.formats import read_record
from fieldd.record import Channel, Record
from fieldd.simulator import sensor
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.etna import Etna
from fieldd.simulator.files import write_evt
from fieldd.simulator.sensor import Axis
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from labsync.formats.base import ReadOptions
from labsync.jobs.results import JobSettings, Part, Result
from labsync.jobs.work import process
from labsync.model.sensors import DatedReading
from labsync.processing.pulses import compare, find_pulse
from labsync.processing.readings import reading_of
from labsync.processing.recipes import RECIPES
from labsync.rules.sensors import assess

START = datetime(2020, 1, 1, tzinfo=UTC)
GROUND = ground_motion(Shaking(5.5, 30), 200, 6, 20)


def by_scipy(hz, damping, rate=200, sampled="plain", noise=0.02):
    """Return a test that SciPy simulates, with none of our own simulator."""
    t, w = np.arange(70 * rate) / rate / 10, 2 * np.pi * hz
    drive = 120.0 * ((t > 2.0013) & (t < 3)) - 120.0 * ((t > 4) & (t < 5))
    fine = signal.lfilter(*signal.bilinear([w * w], [1, 2 * damping * w, w * w], 10 * rate), drive)
    if sampled == "causal":
        fine = signal.sosfilt(signal.butter(8, 0.08, output="sos"), fine)
    gal = signal.decimate(fine, 10, ftype="fir") if sampled == "fir" else fine[::10]
    return gal + np.random.default_rng(0).normal(7, noise, len(gal))


def pulse_of(gal, rate=200):
    return find_pulse(gal, rate, 2e-4).pulse


def quake(gal, **fields):
    return read_record(write_evt(gal, 200, START, **({"pre_event_s": 6} | fields)))


def processed(data, **settings):
    result, _ = process([Part(data, ReadOptions())], [], JobSettings(RECIPES["auto"], **settings))
    return msgspec.json.decode(msgspec.json.encode(result), type=Result).analysis.reading


@pytest.mark.parametrize("sampled", ["plain", "fir", "causal"])
@pytest.mark.parametrize(("hz", "damping"), [(50, 0.7), (22, 0.1), (50, 0.05), (15, 1.3)])
def test_a_step_gives_frequency_damping_and_amplitude(hz, damping, sampled):
    pulse = pulse_of(0.4 * by_scipy(hz, damping, sampled=sampled))
    assert pulse.frequency_hz == pytest.approx(hz, rel=0.05)
    assert pulse.damping == pytest.approx(damping, rel=0.15)
    assert pulse.amplitude_gal == pytest.approx(48, rel=0.02)
    ratio = compare(pulse, pulse_of(by_scipy(50, 0.7))).amplitude_ratio
    assert ratio == pytest.approx(0.4, rel=0.02) and len(pulse.packed) < 1000


@pytest.mark.parametrize("sampled", ["plain", "fir", "causal"])
@pytest.mark.parametrize(("hz", "damping", "rate"), [(200, 0.7, 200), (50, 0.7, 100), (50, 3, 200)])
def test_what_the_rate_cannot_show_is_not_given(hz, damping, rate, sampled):
    pulse = pulse_of(by_scipy(hz, damping, rate, sampled), rate)
    assert (pulse.frequency_hz, pulse.damping) == (None, None)
    assert pulse.amplitude_gal == pytest.approx(120, rel=0.02)


@pytest.mark.parametrize(
    "steps", [sensor.FBA, (sensor.DriveStep(0, 90, False), sensor.DriveStep(3, -90))]
)
def test_the_undamped_step_of_an_fba_is_not_its_damping(steps):
    pulse = pulse_of(sensor.functional_test([Axis(48, 0.65, noise_gal=0.02)], 200, steps)[0])
    assert (pulse.frequency_hz, pulse.damping) == pytest.approx((48, 0.65), rel=0.03)


SHAPES = {
    "slow sine": lambda t: np.sin(2 * np.pi * t) * (t < 5),
    "quick sine": lambda t: np.sin(2 * np.pi * 12 * t) * (t < 1),
    "ringing": lambda t: np.sin(2 * np.pi * 15 * t) * np.exp(-3 * t),
    "blip": lambda t: np.exp(-(((t - 0.1) / 0.02) ** 2)),
    "triangle": lambda t: np.interp(t, [0, 1, 3, 4], [0, 1, -1, 0]),
    "decay": lambda t: (1 - np.exp(-50 * t)) * np.exp(-t),
    "step that stays": lambda t: 1 - np.exp(-50 * t),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("gain", [0.6, -1.3])
def test_any_shape_is_compared_at_another_rate_time_length_and_offset(shape, gain):
    def made(rate, begins, seconds, gain, offset):
        t = np.maximum(np.arange(seconds * rate) / rate - begins, 0)
        noise = np.random.default_rng(rate).normal(offset, 0.2, len(t))
        return pulse_of(100 * gain * SHAPES[shape](t) + noise, rate)

    found = compare(made(250, 0.7013, 6, gain, 300), made(200, 3, 12, 1, -4))
    assert found.amplitude_ratio == pytest.approx(gain, rel=0.02) and found.misfit < 0.03


def test_offset_noise_and_header_of_an_earthquake():
    axes = [Axis(offset_gal=offset, noise_gal=noise) for offset, noise in [(3, 0.02), (300, 2)]]
    gal = sensor.sensed(GROUND, [*axes, Axis(gain=0, noise_gal=0.02)], 200)
    reading = reading_of(quake(gal, battery_x10=-134, temperature_x10=181))
    first, second, dead = reading.channels
    assert (first.offset_gal, second.offset_gal) == pytest.approx((3, 300), rel=0.005)
    assert (first.noise_gal, second.noise_gal) == pytest.approx((0.02, 2), rel=0.1)
    assert second.is_noise_white and (first.is_dead, dead.is_dead) == (False, True)
    assert (reading.battery_v, reading.charging, reading.temperature_c) == (13.4, True, 18.1)
    assert (second.azimuth, second.full_scale_gal, second.trigger_gal) == (90, 1961, 1.961)
    assert reading.test is None and first.pulse is None


def test_what_a_record_does_not_show_is_none():
    record = quake(GROUND + 5)
    late = quake(GROUND[:, 2000:] + 5, pre_event_s=0)
    for other in (late, replace(record, corrected=True)):
        assert {(c.offset_gal, c.noise_gal) for c in reading_of(other).channels} == {(None, None)}
    assert (reading_of(record).battery_v, reading_of(record).temperature_c) == (None, None)
    centred = tuple(replace(c, gal=c.gal - c.gal.mean()) for c in record.channels)
    by_agency = reading_of(replace(record, format="asa", channels=centred)).channels
    assert all(c.offset_gal is None and c.noise_gal for c in by_agency)
    assert reading_of(replace(record, format="asa")).channels[0].offset_gal == pytest.approx(
        5, 0.01
    )


def test_a_vertical_within_one_coarse_count_is_not_dead():
    weak = GROUND / np.abs(GROUND).max() * [[3], [3], [0.2]]
    channels = tuple(Channel(n, np.rint(g / 0.48) * 0.48) for n, g in zip("LTV", weak, strict=True))
    assert not any(c.is_dead for c in reading_of(Record("asa", "", None, 200, channels)).channels)


def test_a_motor_is_not_white_noise():
    hum = 0.3 * np.sin(2 * np.pi * 58 * np.arange(GROUND.shape[1]) / 200)
    assert not any(c.is_noise_white for c in reading_of(quake(GROUND + hum)).channels)


@pytest.mark.parametrize(
    ("header", "levels", "volts", "degrees"),
    [
        (
            {"UMBRAL DE DISPARO, C1-C6 (Gal)": "/2/2.5/4", "UMBRAL DE DISPARO, C7": ""},
            [2, 2.5, 4],
            None,
            None,
        ),
        ({"UMBRAL DE DISPARO, C1-C6, (Gal)": "Ajustable de 1 a 50"}, [None] * 3, None, None),
        ({"Trigger level": "0.01 g", "Battery": "12,6 V"}, [9.807] * 3, 12.6, None),
        (
            {"Trigger level": "1 %", "Temperature (F)": "68", "Battery": "95 %"},
            [None] * 3,
            None,
            20,
        ),
        ({"trigger_level_gal": 4.0, "Temperatura": "-3 °C"}, [4] * 3, None, -3),
    ],
)
def test_values_under_a_header_s_labels(header, levels, volts, degrees):
    reading = reading_of(replace(quake(GROUND), format="asa", header=header))
    assert [channel.trigger_gal for channel in reading.channels] == levels
    assert (reading.battery_v, reading.temperature_c) == (volts, degrees)


@pytest.mark.parametrize("kind", [Etna, SmacMd])
def test_a_test_is_measured_though_one_channel_is_noisy_and_another_dead(kind, tmp_path):
    with kind(Wire(tmp_path / "port")) as recorder:
        recorder.axes = [sensor.HEALTHY, Axis(22, 0.1, 0.4, 300, 2), Axis(gain=0, noise_gal=0.5)]
        reading = processed(recorder.run_test().data)
    _, sick, dead = reading.channels
    assert reading.test == ("test" if kind is Etna else "calibration")
    assert sick.pulse.frequency_hz == pytest.approx(22, rel=0.05)
    assert sick.offset_gal == pytest.approx(300, abs=0.3)
    assert dead.is_dead and dead.pulse is None


def test_a_test_with_a_gap_or_without_its_pulse_accuses_nothing():
    gal = sensor.functional_test([sensor.HEALTHY] * 3, 200)
    cut = quake(gal[:, :380], stream_flags=1, pre_event_s=2)
    holed = quake(gal, stream_flags=1, pre_event_s=2)
    for channel in holed.channels:
        channel.gal[390:430] = np.nan
    for record in (cut, holed):
        assert {(c.pulse, c.is_dead) for c in reading_of(record).channels} == {(None, None)}


def test_an_analyst_s_window_does_not_change_the_reading():
    data = write_evt(GROUND + 5, 200, START, pre_event_s=6)
    assert processed(data, window_s=(8, 18)) == processed(data)
    assert processed(data).channels[0].offset_gal == pytest.approx(5, abs=0.01)


def test_a_noisy_step_that_never_returns_and_a_weak_earthquake_are_no_calibration():
    noise = np.random.default_rng(0).normal(0, 0.1, GROUND.shape)
    step = 10.0 * (np.arange(GROUND.shape[1]) > 1200)
    for gal in (step + noise + GROUND / 50, GROUND / 10 + noise):
        assert reading_of(quake(gal)).test is None


def test_a_recorder_with_a_large_offset_on_every_channel_is_not_accused():
    reading = reading_of(quake(GROUND + np.array([[-640], [-870], [-1540]])))
    assert not assess([DatedReading(START, reading)]).faults
