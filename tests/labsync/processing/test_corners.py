from dataclasses import replace

import numpy as np
import pytest

from fieldd.record import Channel, Record
from fieldd.simulator.earthquake import Shaking, ground_motion
from labsync import formats
from labsync.processing import corners, correction, recipes
from labsync.processing.recipes import RECIPES
from tests.support import codes, real

RATE = 50


def corrected(rows, magnitude=None, recipe=RECIPES["auto"]):
    channels = tuple(Channel(c, row, c) for c, row in zip("LTV", rows, strict=True))
    record = Record("", "", None, RATE, channels)
    return [item.motion for item in correction.correct_record(record, recipe, magnitude)]


def test_the_horizontals_share_the_corner_that_the_noisier_needs():
    rows = ground_motion(Shaking(4.5, 30), RATE, 20, 60)
    quiet = corrected(rows)
    rows[1] += 0.03 * np.random.default_rng(0).standard_normal(rows.shape[1])
    first, second, vertical = corrected(rows)
    assert first.band_hz == second.band_hz > quiet[0].band_hz
    assert vertical.band_hz == quiet[2].band_hz


def test_a_dead_horizontal_has_no_say():
    rows = ground_motion(Shaking(6, 30), RATE, 20, 80)
    sound = corrected(rows)[0]
    rows[1] = np.linspace(0, 1e-3, rows.shape[1]) ** 2
    assert corrected(rows)[0].band_hz[0] <= sound.band_hz[0] < 0.1


def test_with_no_pre_event_the_tail_comes_before_the_magnitude():
    rows = ground_motion(Shaking(5, 30), RATE, 0, 90)
    small, large = (corrected(rows, magnitude)[0] for magnitude in (3, 6))
    assert (small.band_hz, small.corner_from) == (large.band_hz, "quiet_part")
    assert small.band_hz[0] < 0.25


def test_maule_keeps_its_long_periods_even_without_its_pre_event():
    maule = formats.read(real("v1/vinaelsalto1002271.v1").read_bytes())
    late = replace(maule, channels=tuple(replace(c, gal=c.gal[7000:]) for c in maule.channels))
    for record in (maule, late, replace(late, origin=None)):
        found = correction.correct_record(record, RECIPES["auto"])
        assert max(item.motion.band_hz[0] for item in found) <= 0.05


def test_a_soft_sites_resonance_is_kept_or_flagged():
    rows = ground_motion(Shaking(3.2, 8, 2.4), RATE, 0, 40)
    rows += 0.002 * np.abs(rows).max() * np.random.default_rng(0).standard_normal(rows.shape)
    assert corrected(rows, 3.2)[0].band_hz[0] < 1 / 2.4 / 1.25
    cut = corrected(rows, 3.2, RECIPES["auto"].with_filter(0.5))[0]
    assert codes(cut.findings) == {"processing.above_resonance"}


@pytest.mark.parametrize(("hz", "level"), [(0.12, "info"), (0.6, "warning")])
def test_a_corner_raised_far_is_a_finding(hz, level):
    rows = ground_motion(Shaking(6, 30), RATE, 20, 80)
    still = corrected(rows)[2]
    # A wobble that is over before the earthquake, and too gentle to count as its noise.
    times = np.arange(rows.shape[1]) / RATE
    wobble = np.sin(2 * np.pi * hz * times) * np.exp(-(((times - 5) / 4) ** 2))
    start = replace(still, padded_acceleration=rows[2] + 60 * hz**2 * wobble, pad=0, findings=())

    def run(corner):
        recipe = RECIPES["auto"].with_filter(corner)
        return recipes.correct_together([start], [], recipe, None)

    [motion] = corners.without_drift(run, 0.05, "pre_event", 20)
    assert [(f.code, f.level) for f in motion.findings] == [("processing.corner_raised", level)]
    assert (motion.corner_from, motion.band_hz[0] > hz) == ("drift", True)
