"""H/V of ambient noise."""

import numpy as np
import obspy
import pytest

from labsync.processing.ambient import ambient_ratio, is_ambient
from tests.support import real, run_labsync

DT = 0.02


def noise_on_site(seed, hz, minutes=20):
    """Return two horizontals that resonate at `hz`, and a vertical that does not."""
    count = round(minutes * 60 / DT)
    f = np.fft.rfftfreq(count, DT) / hz
    gain = np.sqrt(1 + 20 / (1 + ((f - 1) / 0.15) ** 2))
    rows = np.random.default_rng(seed).standard_normal((3, count))
    rows[:2] = np.fft.irfft(np.fft.rfft(rows[:2]) * gain, count)
    return rows


@pytest.mark.parametrize("hz", [0.4, 0.7, 2.0, 6.0])
def test_the_period_of_a_site(hz):
    assert ambient_ratio(*noise_on_site(1, hz), DT).dominant_period_s == pytest.approx(1 / hz, 0.05)


def test_noise_on_rock_has_no_period():
    rows = np.random.default_rng(2).standard_normal((3, 60_000))
    assert ambient_ratio(*rows, DT).pick.reason == "no_peak"


def test_windows_avoid_vehicles_and_gaps():
    rows = noise_on_site(3, 0.7)
    vehicle = 60 * np.hanning(250) * np.sin(2 * np.pi * 4 * DT * np.arange(250))
    for at in range(2000, 56_000, 4500):
        rows[:2, at : at + 250] += vehicle
    rows[:, 57_000:59_000] = 0
    ratio = ambient_ratio(*rows, DT)
    assert ratio.dominant_period_s == pytest.approx(1 / 0.7, 0.05)
    assert np.interp(4, ratio.hz, ratio.values) < 1.5
    assert len(ratio.repeats) == 12  # one after each vehicle


def test_ten_minutes_of_noise_with_vehicles_by_the_command():
    [file] = real("../cases/field/21-ambient-noise").glob("*.mseed")
    assert run_labsync("hv", file, "--json")[0]["period_s"] == pytest.approx(1.45, 0.05)
    said = run_labsync("hv", file)
    assert "Ambient noise: 11 windows of 40 s" in said
    assert "earthquakes" not in said
    assert run_labsync("hv", file, "--earthquake", "--json")[0]["period_s"] is None
    assert "give a shorter --window" in run_labsync("hv", file, "--window", 400, exits=2)


def test_a_seismometer_in_counts_needs_no_scale(tmp_path):
    traces = (
        obspy.Trace((100 * row).astype(np.int32), {"channel": f"BH{axis}", "delta": DT})
        for row, axis in zip(noise_on_site(4, 2.0), "ENZ", strict=True)
    )
    obspy.Stream(list(traces)).write(file := tmp_path / "noise.mseed", "MSEED")
    assert "assumed to have the same gain" in run_labsync("hv", file)
    assert run_labsync("hv", file, "--json")[0]["period_s"] == pytest.approx(0.5, 0.05)


def test_minutes_around_a_real_earthquake_are_not_noise():
    files = sorted(real("../ridgecrest").rglob("*HN*.mseed"))
    traces = [obspy.read(file)[0] for file in files]
    assert sum(len(trace) * trace.stats.delta > 300 for trace in traces) >= 30
    assert not any(is_ambient([trace.data.astype(float)], trace.stats.delta) for trace in traces)
