from dataclasses import replace

import numpy as np
import pytest

from bench import motions
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.processing import correction, standard
from labsync.processing.recipes import RECIPES
from tests.support import WHEN, codes, real, run_labsync

RATE = 200


def span(first, last):
    return slice(round(first * RATE), round(last * RATE))


def with_values(gal, where, values):
    changed = gal.copy()
    changed[where] = values
    return changed


def pulse(gal):
    return with_values(np.resize(gal[: 20 * RATE], len(gal)), span(5, 7), 980)


ONE_CHANNEL = {
    "clipped": lambda gal: gal.clip(-30, 30),
    "spike": lambda gal: with_values(gal, 10 * RATE, 40),
    "dead": lambda gal: 0 * gal + 1.5,
    "stuck": lambda gal: with_values(gal, span(31, 34), gal[31 * RATE]),
    "gap": lambda gal: with_values(gal, span(40, 41), np.nan),
    "baseline_step": lambda gal: gal + 2.0 * (np.arange(len(gal)) > 31 * RATE),
}
ALL_CHANNELS = {
    "late_trigger": lambda gal: gal[30 * RATE :],
    "cut_short": lambda gal: gal[: 31 * RATE],
    "low_signal": lambda gal: gal + 20 * np.random.default_rng(0).standard_normal(len(gal)),
    "calibration": pulse,
}


@pytest.fixture(scope="module")
def record():
    return formats.read(real("csmip/CE89146.V1").read_bytes())


def analysed(record, change, count):
    channels = [
        replace(c, gal=change(c.gal)) if i < count else c for i, c in enumerate(record.channels)
    ]
    return standard.analyse(replace(record, channels=tuple(channels)), RECIPES["auto"])[0]


def test_the_record_itself_is_good(record):
    analysis = analysed(record, None, 0)
    assert (analysis.verdict, analysis.findings) == ("good", ())
    assert analysis.usable_hz[0] < 0.3 < 25 < analysis.usable_hz[1]


@pytest.mark.parametrize("defect", [*ONE_CHANNEL, *ALL_CHANNELS])
def test_each_check_fires_on_its_defect_alone(record, defect):
    analysis = analysed(
        record, (ONE_CHANNEL | ALL_CHANNELS)[defect], 1 if defect in ONE_CHANNEL else 3
    )
    assert {code for code in codes(analysis.findings) if code.startswith("quality")} == {
        f"quality.{defect}"
    }
    assert analysis.verdict == ("rejected" if defect == "calibration" else "doubtful")
    assert len(analysis.channels) == 3  # flagged, and still processed


def test_clipping_against_full_scale(record):
    channels = (replace(record.channels[0], full_scale_gal=78.0), *record.channels[1:])
    assert codes(analysed(replace(record, channels=channels), None, 0).findings) == {
        "quality.clipped"
    }


def test_a_record_with_no_live_channel_is_rejected(record):
    assert analysed(record, np.zeros_like, 3).verdict == "rejected"


def flags(record):
    """The codes of the warnings, and of the notes."""
    found = correction.check_quality(record, correction.correct_record(record, RECIPES["rab"]))
    return [{f.code for f in found if f.level == level} for level in ("warning", "info")]


def earthquake(name):
    real(name)
    return motions.earthquake(name)


@pytest.mark.parametrize("name", ["csmip/CE89146.V1", "v1/altohospicio0911131.v1"])
@pytest.mark.parametrize(
    ("code", "inject", "how"),
    [
        ("clipped", motions.clipped, {"share": 0.5}),
        ("spike", motions.spiked, {"width": 0}),
        ("spike", motions.spiked, {"width": 3}),
        ("baseline_step", motions.stepped, {"share": 0.02}),
        ("multiple_events", motions.doubled, {}),
    ],
)
def test_subtle_defects_are_caught(name, code, inject, how):
    damaged = inject(earthquake(name), np.random.default_rng(0), **how)
    assert f"quality.{code}" in flags(damaged)[0] - flags(earthquake(name))[0]


@pytest.mark.parametrize("name", ["csmip/CE89146.V1", "csmip/ce36456p_CE36456.V2"])
def test_one_clipped_peak_is_seen_through_the_filters_ringing(name):
    damaged = motions.clipped(earthquake(name), np.random.default_rng(0), share=0.7)
    assert "quality.clipped" in flags(damaged)[0]


@pytest.mark.parametrize("bend", [1, 2])
def test_a_drift_is_a_note_and_is_removed(record, bend):
    rise = 3 * np.linspace(0, 1, len(record.channels[0].gal)) ** bend
    drifting, plain = (analysed(record, lambda gal: gal + rise, count) for count in (3, 0))
    assert (drifting.verdict, codes(drifting.findings)) == ("good", {"quality.baseline_drift"})
    if bend == 1:
        peaks = [[c.measures.pgd.value for c in a.channels] for a in (drifting, plain)]
        assert peaks[0] == pytest.approx(peaks[1], rel=0.01)


def test_the_case_of_thermal_drift_is_good():
    [found] = run_labsync("quality", real("../cases/records/slow_wander.asa"), "--json")
    assert found["verdict"] == "good"
    assert "quality.baseline_step" not in codes(found["findings"])


@pytest.mark.parametrize(
    ("code", "change", "count"),
    [
        ("spike", lambda gal: with_values(gal, 10 * RATE, 0.2 * np.abs(gal).max()), 1),
        ("baseline_step", lambda gal: gal + 0.5 * (np.arange(len(gal)) > 31 * RATE), 1),
        ("multiple_events", lambda gal: np.r_[gal, 0.08 * gal], 3),
    ],
)
def test_a_defect_too_small_to_matter_is_a_note(record, code, change, count):
    analysis = analysed(record, change, count)
    assert analysis.verdict == "good"
    assert f"quality.{code}" in codes(analysis.findings)


def test_durations_describe_the_stronger_of_two_earthquakes(record):
    alone = analysed(record, None, 0).channels[0].measures
    both = analysed(record, lambda gal: np.r_[0.5 * gal, gal], 3)
    measures = both.channels[0].measures
    assert (both.verdict, codes(both.findings)) == ("doubtful", {"quality.multiple_events"})
    assert 45 < measures.durations_within_s[0] < 90 < 130 < measures.durations_within_s[1]
    assert measures.duration_5_95_s == pytest.approx(alone.duration_5_95_s, rel=0.02)
    assert alone.durations_within_s is None


def test_the_beats_of_a_soft_site_are_one_earthquake():
    rock, random = earthquake("csmip/CE89146.V1"), np.random.default_rng(0)
    for period_s in (1.0, 2.5):
        soft = motions.with_rows(rock, motions.on_soil(rock, random, period_s))
        assert "quality.multiple_events" not in set().union(*flags(soft))


def test_the_p_and_s_waves_of_a_far_earthquake_on_soft_ground_are_one_earthquake():
    for seed in range(12):
        gal = ground_motion(Shaking(7.1, 310, 0.8, seed), 50, 10, 120)
        far = formats.read(write_evt(gal, 50, WHEN))
        assert "quality.multiple_events" not in set().union(*flags(far)), seed


@pytest.mark.parametrize(
    ("sizes", "vertical", "level"),
    [((0.2, 1), 1.2, "info"), ((0.2, 1), 0.8, "warning"), ((1, 0.2), 1.2, "warning")],
)
def test_a_weak_burst_just_before_the_strongest_may_be_its_p_wave(sizes, vertical, level):
    gal = ground_motion(Shaking(5, 20), 50, 2, 30)
    first, second = sizes[0] * gal * [[1], [1], [vertical]], sizes[1] * gal
    record = formats.read(write_evt(np.hstack([first, second]), 50, WHEN))
    assert "quality.multiple_events" in flags(record)[level == "info"]


@pytest.mark.parametrize("share", [0.02, 0.1])
def test_a_clipped_earthquake_is_no_calibration(share):
    rock = earthquake("csmip/CE89146.V1")
    rows = motions.on_soil(rock, np.random.default_rng(0), 3.0)[[0, 1, 0]]
    rail = share * np.abs(rows).max()
    warnings = flags(motions.with_rows(rock, rows.clip(-rail, rail)))[0]
    assert "quality.clipped" in warnings
    assert "quality.calibration" not in warnings


@pytest.mark.parametrize("step_gal", [2, 5, 10, 20])
@pytest.mark.parametrize("is_resampled", [False, True])
def test_film_is_not_clipped_for_its_resolution(step_gal, is_resampled):
    film = formats.read(real("csmip/LA116TH.RAW").read_bytes())
    read = [replace(c, gal=np.round(c.gal / step_gal) * step_gal) for c in film.channels]
    film = replace(film, channels=tuple(read))
    if is_resampled:
        even = [replace(c, gal=gal, times=None) for _, c, gal in correction.motion_channels(film)]
        film = replace(film, channels=tuple(even))
    assert "quality.clipped" not in flags(film)[0]


@pytest.mark.parametrize("hz", [0.5, 3.2, 11])
def test_a_steady_sine_is_neither_clipped_nor_spiked(record, hz):
    sine = 50 * np.sin(2 * np.pi * hz * np.arange(2000) / RATE)
    steady = replace(record, channels=(replace(record.channels[0], gal=sine),))
    assert flags(steady)[0] == {"quality.low_signal"}


@pytest.mark.parametrize("name", ["csmip/CE89146.V1", "v1/altohospicio0911131.v1"])
@pytest.mark.parametrize("filtered", [False, True])
def test_clipping_on_one_side_is_caught(name, filtered):
    damaged = motions.clipped_on_one_side(
        earthquake(name), np.random.default_rng(0), share=0.5, filtered=filtered
    )
    assert flags(damaged)[0] == {"quality.clipped"}


def with_strongest_changed(name, change):
    """`change` takes the channel with the largest peak, and that peak."""
    rows = motions.rows_of(earthquake(name))
    at = np.abs(rows).max(axis=1).argmax()
    rows[at] = change(rows[at], np.abs(rows[at]).max())
    return motions.with_rows(earthquake(name), rows)


def test_a_rail_between_the_steps_of_a_coarse_record_is_caught():
    name = "v1/altohospicio0911131.v1"
    damaged = with_strongest_changed(name, lambda gal, peak: gal.clip(-0.7 * peak, 0.7 * peak))
    assert flags(damaged)[0] == {"quality.clipped"}


@pytest.mark.parametrize(("share", "code"), [(0.02, "shift"), (-0.02, "step")])
def test_a_step_in_a_wandering_baseline_is_not_passed_as_drift(share, code):
    def stepped(gal, peak):
        return gal + share * peak * (np.arange(len(gal)) > np.abs(gal).argmax())

    assert not flags(earthquake("v1/cuya0911131.v1"))[0]
    warnings = flags(with_strongest_changed("v1/cuya0911131.v1", stepped))[0]
    assert warnings == {f"quality.baseline_{code}"}


def test_quality_gives_one_longest_period_and_each_channels_band():
    said = " ".join(run_labsync("quality", real("v1/cuya0911131.v1")).split())
    assert "usable band 1.88–32 Hz Rely on periods up to 0.53 s." in said
    assert "V: usable 0.61–32 Hz" in said
    assert "1.6 s" not in said
