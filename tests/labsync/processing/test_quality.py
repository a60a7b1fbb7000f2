import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bench import methods, motions
from fieldd.finding import MOTION, Finding
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.formats.base import SHORT
from labsync.jobs.components import side_by_side
from labsync.model.reliability import DECLARED, Unreliable, unreliable, verdict
from labsync.processing import correction, quality, standard
from labsync.processing.recipes import RECIPES, correct
from tests.support import WHEN, codes, real, run_labsync
from tools.references import finding_kinds

RATE = 200
DRIFTS = ("displacement",)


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
    "spike": lambda gal: with_values(gal, 10 * RATE, 400),
    "dead": lambda gal: 0 * gal + 1.5,
    "stuck": lambda gal: with_values(gal, span(31, 34), gal[31 * RATE]),
    "gap": lambda gal: with_values(gal, span(30, 31), np.nan),
    "baseline_step": lambda gal: gal + 20.0 * (np.arange(len(gal)) > 31 * RATE),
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
    marked = {each.channel for each in unreliable(analysis.findings) if each.use == "peaks"}
    assert marked == ({0} if defect in ONE_CHANNEL else {None})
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
    corrected = correction.correct_record(record, RECIPES["auto"])
    found = quality.findings_of(record, quality.checked(record, corrected))
    return [{f.code for f in found if f.level == level} for level in ("warning", "info")]


def earthquake(name):
    real(name)
    return motions.earthquake(name)


def test_injected_defects_are_named_and_mark_their_channels_and_uses():
    records = [earthquake(name) for name in ("csmip/CE89146.V1", "v1/altohospicio0911131.v1")]
    figures = list(methods.injected_defects(records * 2, seed=0))
    assert len(figures) == 14
    assert {figure.what: figure.note for figure in figures if figure.value < 100} == {}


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
    ("code", "change", "count", "uses"),
    [
        ("spike", lambda gal: with_values(gal, 10 * RATE, 0.2 * np.abs(gal).max()), 1, DRIFTS),
        ("gap", lambda gal: with_values(gal, span(10, 10.1), np.nan), 1, ()),
        ("multiple_events", lambda gal: np.r_[gal, 0.08 * gal], 3, ()),
        ("baseline_step", lambda gal: gal + 0.5 * (np.arange(len(gal)) > 31 * RATE), 1, DRIFTS),
        ("late_trigger", lambda gal: gal[round(29.2 * RATE) :], 3, ("durations",)),
    ],
)
def test_a_defect_that_spares_the_peaks_affects_only_what_it_changes(
    record, code, change, count, uses
):
    analysis = analysed(record, change, count)
    [found] = (finding for finding in analysis.findings if finding.code == f"quality.{code}")
    assert (analysis.verdict, found.affects) == ("good", uses)
    assert found.level == ("warning" if uses else "info")


def test_a_step_that_spoils_only_long_periods_narrows_the_usable_band():
    sound = earthquake("asa/PZPU1709.191")
    stepped = with_strongest_changed(
        "asa/PZPU1709.191", lambda gal, peak: gal + 0.02 * peak * (np.arange(len(gal)) > 14000)
    )
    before, after = (
        standard.analyse(r, RECIPES["auto"].with_filter(0.05))[0] for r in (sound, stepped)
    )
    assert "processing.band_narrowed" in codes(after.findings)
    assert after.verdict == "good"
    assert before.usable_hz[0] < 0.1 < after.usable_hz[0] < 1


def test_a_clipped_peak_is_a_lower_bound_and_its_part_is_marked(record):
    [found] = analysed(record, ONE_CHANNEL["clipped"], 1).findings
    above = np.flatnonzero(np.abs(record.channels[0].gal) > 30) / RATE
    assert found.span_s == pytest.approx((above[0], above[-1]), abs=1)
    assert [each.use for each in unreliable([found]) if each.is_lower_bound] == ["peaks"]


@pytest.mark.parametrize(("gal", "harmed"), [(0.5, set()), (8, {0, 1, 2})])
def test_a_lorry_is_no_earthquake_and_matters_only_if_it_sets_the_peak(gal, harmed):
    rock, random = earthquake("csmip/CE89146.V1"), np.random.default_rng(0)
    rows = motions.on_soil(rock, random, 2.0)
    times = np.arange(rows.shape[1]) / RATE
    rows = 2 * signal.sosfiltfilt(signal.butter(4, 2, fs=RATE, output="sos"), rows)
    rows *= 2 / np.abs(rows).max(axis=1, keepdims=True)
    rows += 0.01 * random.standard_normal(rows.shape)
    rattle = signal.sosfilt(
        signal.butter(2, (10, 20), "band", fs=RATE, output="sos"),
        random.standard_normal(rows.shape),
    )
    rows += gal * rattle / np.abs(rattle).max() * np.exp(-(((times - 12) / 3) ** 2))
    findings = standard.analyse(motions.with_rows(rock, rows), RECIPES["auto"])[0].findings
    assert codes(findings) == {"quality.disturbance"}
    assert {each.channel for each in unreliable(findings) if each.use == "peaks"} == harmed
    assert all(first < 12 < last for first, last in (finding.span_s for finding in findings))


def field_case(pattern):
    return sorted(real("../cases/field/README.md").parent.glob(pattern))


def test_a_gap_filled_with_zeros_is_found_and_bridged():
    [found] = run_labsync("process", *field_case("03*/*.mseed"), "--json")
    gaps = [finding for finding in found["findings"] if finding["code"] == "quality.gap"]
    assert [gap["span_s"] for gap in gaps] == [pytest.approx([17, 17.6], abs=0.02)] * 3
    assert [c["pgd"] for c in found["channels"]] == pytest.approx([1.21, 0.75, 0.25], rel=0.1)


@pytest.mark.parametrize(
    ("pattern", "code", "uses"),
    [
        ("06*/*.mseed", "quality.multiple_events", {"durations"}),
        ("07*/*.mseed", "gate.gravity", set()),
        ("08*/*.mseed", "quality.baseline_step", {"displacement"}),
        ("19*/*.mseed", "orientation.not_perpendicular", set()),
    ],
)
def test_a_finding_that_spares_the_peaks_leaves_the_record_good(pattern, code, uses):
    [found] = run_labsync("quality", *field_case(pattern), "--json")
    assert found["verdict"] == "good"
    assert code in codes(found["findings"])
    assert {use for finding in found["findings"] for use in finding["affects"]} == uses


def test_rounding_to_coarse_counts_is_no_step():
    [found] = run_labsync("quality", *field_case("09*"), "--json")
    assert found["verdict"] == "good"
    assert not any(code.startswith("quality.") for code in codes(found["findings"]))


@pytest.mark.parametrize(("other", "is_named"), [(0.0, True), (0.3, False)])
def test_a_horizontal_that_repeats_the_other_is_named(record, other, is_named):
    first, second = (c for c in record.channels if c.component in ("L", "T"))
    copy = replace(second, gal=other * second.gal - 0.99 * first.gal, counts=None)
    channels = tuple(copy if c is second else c for c in record.channels)
    analysis, _ = standard.analyse(replace(record, channels=channels), RECIPES["auto"])
    assert ("quality.same_horizontals" in {f.code for f in analysis.findings}) == is_named


def test_parallel_horizontals_are_not_rotated(record):
    parallel = tuple(replace(c, azimuth=c.azimuth and 0.0) for c in record.channels)
    assert "rotd/0" in standard.analyse(record, RECIPES["auto"])[1]
    assert "rotd/0" not in standard.analyse(replace(record, channels=parallel), RECIPES["auto"])[1]


def test_near_a_fault_both_values_of_a_lowered_pgv_are_given():
    [path] = real("../ridgecrest/usgs_catalog.csv").parent.glob("**/CI.CLC..HNN*.mseed")
    [found] = run_labsync("quality", path, "--json")
    [lowered] = (f for f in found["findings"] if f["code"] == "processing.pgv_lowered")
    values = [float(number) for number in re.findall(r"\d+\.\d", lowered["message"])]
    assert values == pytest.approx([43.6, 52.5], rel=0.01)
    assert found["verdict"] == "good"


def test_a_step_early_in_a_long_record_is_named():
    record = motions.earthquake("csmip/CE89146.V1")
    rows = motions.rows_of(record)
    coda = 0.01 * motions.real_noise(np.random.default_rng(0), RATE, 300 * RATE)
    rows = np.hstack([rows, coda])
    rows[0, 31 * RATE :] += 0.02 * np.abs(rows[0]).max()
    found = analysed(motions.with_rows(record, rows), None, 0).findings
    assert [f.channels for f in found if f.code == "quality.baseline_step"] == [(0,)]


def test_a_record_in_a_wrong_unit_is_not_called_dead(record):
    assert "quality.dead" not in codes(analysed(record, lambda gal: 1e-11 * gal, 3).findings)


def test_an_old_recorder_keeps_good_records_good():
    records = [motions.read(name) for name in motions.EARTHQUAKES]
    right, *_ = methods.old_recorders(records)
    assert right.is_met, right


def test_long_waves_at_the_end_of_a_triggered_record_are_no_drift():
    times = np.arange(0, 30, 1 / RATE)
    gal = np.exp(-times / 30) * (8 * np.sin(2 * np.pi * times) + 2 * np.cos(2 * np.pi * times / 6))
    assert correct(gal, 1 / RATE, magnitude=7.5).band_hz[0] == 0.05


def test_a_finding_about_one_files_channel_marks_that_channel_of_the_record(record):
    short = SHORT(channel="V", stated=2, found=1).at(0)
    files = [
        replace(record, channels=(channel,), findings=(short,) * (channel.component == "T"))
        for channel in record.channels
    ]
    whole = side_by_side(files)
    [[marked]] = [f.channels for f in whole.findings if f.code == short.code]
    assert whole.channels[marked].component == "T"


def test_a_stored_finding_that_does_not_say_what_it_affects_follows_its_kind():
    declared = {kind.code: kind.affects for kind in finding_kinds()}
    assert {code: declared.get(code, MOTION) for code in DECLARED} == DECLARED
    clock, spike = (Finding("warning", code, "") for code in ("time.local", "quality.spike"))
    assert unreliable([clock]) == [Unreliable(None, "time", "time.local")]
    assert [verdict([f], 3) for f in (clock, spike, replace(spike, level="info"))] == [
        "good",
        "doubtful",
        "good",
    ]


def test_durations_describe_the_stronger_of_two_earthquakes(record):
    alone = analysed(record, None, 0).channels[0].measures
    both = analysed(record, lambda gal: np.r_[0.5 * gal, gal], 3)
    measures = both.channels[0].measures
    assert (both.verdict, codes(both.findings)) == ("good", {"quality.multiple_events"})
    assert unreliable(both.findings) == [Unreliable(None, "durations", "quality.multiple_events")]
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
    ("sizes", "vertical", "is_earthquake"),
    [((0.2, 1), 4, False), ((0.2, 1), 0.8, True), ((1, 0.2), 4, True)],
)
def test_a_weak_vertical_burst_before_the_strongest_is_its_p_wave(sizes, vertical, is_earthquake):
    gal = ground_motion(Shaking(5, 20), 50, 2, 30)
    first, second = sizes[0] * gal * [[1 / vertical], [1 / vertical], [1]], sizes[1] * gal
    record = formats.read(write_evt(np.hstack([first, second]), 50, WHEN))
    assert ("quality.multiple_events" in flags(record)[0]) == is_earthquake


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
    assert flags(steady)[0] - {"processing.corner_raised"} == {
        "quality.late_trigger",
        "quality.cut_short",
    }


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

    warnings = flags(with_strongest_changed("v1/cuya0911131.v1", stepped))[0]
    assert warnings == {f"quality.baseline_{code}"}


def test_quality_gives_one_longest_period_and_each_channels_band():
    said = " ".join(run_labsync("quality", real("v1/cuya0911131.v1")).split())
    assert "usable band 1.88–32 Hz Rely on periods up to 0.53 s." in said
    assert "V: usable 0.61–32 Hz" in said
    assert "1.6 s" not in said
