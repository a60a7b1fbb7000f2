from dataclasses import replace

import numpy as np
import pytest

from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync.processing import peaks, site
from labsync.processing.fourier import STANDARD_HZ
from tests.support import WHEN, run_labsync

RATE = 50


def motion(period_s, seed=0):
    return ground_motion(Shaking(7, 100, period_s, seed), RATE, 0, 120)


def curve(*tops):
    bumps = (height * np.exp(-((np.log(STANDARD_HZ / hz) / 0.25) ** 2)) for hz, height in tops)
    return 1 + sum(bumps, np.zeros(len(STANDARD_HZ)))


def ratio(*tops, repeats=None):
    values = curve(*tops)
    return site.Ratio(
        values, values, np.array(repeats or [values] * 5), peaks.WindowTiming(100, 100)
    )


@pytest.mark.parametrize("period_s", [0.3, 0.7, 2.0])
def test_the_period_is_found_under_drift_and_against_rock(period_s):
    rows = motion(period_s)
    rows[:2] += np.linspace(0, 3, rows.shape[1])
    found = site.horizontal_to_vertical(*rows, 1 / RATE)
    assert found.dominant_period_s == pytest.approx(period_s, rel=0.15)
    over_rock = site.spectral_ratio(rows[0], 1 / RATE, motion(None, 1)[0], 1 / RATE)
    assert over_rock.dominant_period_s == pytest.approx(period_s, rel=0.15)


@pytest.mark.parametrize(
    ("found", "period_s", "reason"),
    [
        (ratio((1.3, 5)), 1 / 1.3, None),
        (ratio(), None, "no_peak"),
        (ratio((1, 0.9)), None, "no_peak"),
        (ratio((0.03, 20), (33, 20), (1.3, 5)), 1 / 1.3, None),  # outside the search
        (ratio((1, 6), (3, 6.3)), 1, None),  # the fundamental
        (ratio((1, 4.6), (3, 6.3)), None, "higher_mode"),
        (
            ratio((1, 5), repeats=[curve((hz, 5)) for hz in (0.6, 0.8, 1, 1.3, 1.7)]),
            None,
            "not_clear",
        ),
        (ratio((1, np.nan)), None, "no_band"),
    ],
)
def test_only_a_clear_peak_gives_a_period(found, period_s, reason):
    assert found.dominant_period_s == (period_s and pytest.approx(period_s, rel=0.01))
    assert found.pick.reason == reason
    assert reason is None or reason in peaks.REASONS


def test_a_stations_period_is_the_median_of_its_clear_peaks():
    ratios = [ratio((hz, 6)) for hz in (0.9, 1.0, 1.1)] + [ratio()]
    found = site.site_period(ratios)
    assert (found.count, found.earthquakes) == (3, 4)
    assert (found.period_s, found.scatter) == pytest.approx((1, 1.105), abs=0.01)
    assert site.site_period([ratio((0.5, 6)), ratio((4, 6))]).period_s is None


def test_hv_says_when_there_is_no_period(tmp_path):
    (soil := tmp_path / "soil.evt").write_bytes(write_evt(motion(0.7), RATE, WHEN))
    (rock := tmp_path / "rock.evt").write_bytes(
        write_evt(motion(None) * [[1], [1], [2]], RATE, WHEN)
    )
    [found] = run_labsync("hv", soil, "--json")
    assert found["period_s"] == found["ratios"][0]["period_s"] == pytest.approx(0.7, rel=0.15)
    assert run_labsync("hv", soil, "--search", 2, 5, "--json")[0]["period_s"] is None
    assert run_labsync("hv", rock, "--json")[0]["ratios"][0]["period_s"] is None
    assert "No clear peak" in run_labsync("hv", rock)


@pytest.mark.parametrize(("level", "rise_s"), [(1, 1), (2, 3)])
def test_brief_shaking_of_a_flat_site_seldom_gives_a_period(level, rise_s):
    times = np.maximum(np.arange(0, 40, 1 / RATE) - 5, 0)
    envelope = (0.002 + times * np.exp(-times / rise_s)) * np.array([[level], [level], [1]])
    noises = np.random.default_rng(0).standard_normal((40, *envelope.shape))
    found = [site.horizontal_to_vertical(*(20 * envelope * noise), 1 / RATE) for noise in noises]
    assert sum(r.dominant_period_s is not None for r in found) <= 4  # chance gives one in twenty
    assert all(r.pick.searched_s[1] <= r.timing.shaking_s / 3 * 1.01 for r in found)


def test_cycles_are_counted_in_the_shaking_and_a_peak_at_the_edge_is_none():
    found = ratio((1, 20))
    assert found.dominant_period_s == pytest.approx(1)
    assert not found.pick.tests["many_cycles"]
    assert ratio((2.5, 20)).pick.tests["many_cycles"]
    assert replace(found, periods_s=(0.1, 1)).dominant_period_s is None
    assert replace(found, timing=peaks.WindowTiming(100, 2)).dominant_period_s is None


def test_the_plot_shows_the_printed_peak_and_both_ranges(tmp_path):
    (soil := tmp_path / "soil.evt").write_bytes(write_evt(motion(0.7), RATE, WHEN))
    [found] = run_labsync("hv", soil, "--json", "--plot", plot := tmp_path / "hv.svg")
    [own], drawn = found["ratios"], plot.read_text()
    assert own["peak"] in own["smooth"]
    assert f"peak of {own['peak']:.3f} at" in drawn
    assert "searched, 0.1 to" in drawn
    assert "outside the usable band" in drawn


def test_a_spike_in_the_reference_does_not_lend_a_short_record_more_cycles():
    shaking = motion(0.7)[0]
    spike = 1e-4 * np.random.default_rng(1).standard_normal(len(shaking))
    spike[1000] = 500
    found = site.spectral_ratio(shaking, 1 / RATE, spike, 1 / RATE)
    assert (found.timing.shaking_s, found.dominant_period_s) == (pytest.approx(0, abs=0.05), None)
