"""Components, versions and neighbours; and what a station's records tell of it."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from fieldd.common.durable import sha256_of
from fieldd.documents import ClockCheck, TimeCorrection
from fieldd.record import Channel, Record
from labsync.catalog.files import files_of, load_parts
from labsync.catalog.queries import details, earthquake_search, search, station_details
from labsync.formats.base import ReadOptions
from labsync.intake import disk, editing
from labsync.jobs import assembly, work
from labsync.processing.recipes import RECIPES
from labsync.processing.standard import analyse
from labsync.rules import grouping
from labsync.rules.station_history import Setup, spans
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.support import WHEN, codes, real, synthetic_evt


def piece(name, late_s, length_s=90, copy=""):
    start, key = WHEN + timedelta(seconds=late_s), f"{name}@{late_s}{copy}"
    return grouping.Piece(key, "f", start, start + timedelta(seconds=length_s), (name,), key)


@pytest.mark.parametrize(
    ("pieces", "sizes"),
    [
        ([piece("E", 0), piece("N", 1.7), piece("Z", 0.0001)], [3]),
        ([piece(name, at + n) for at in (0, 20) for n, name in enumerate("ENZ")], [3, 3]),
        ([piece(f"{'LTV'[n % 3]}#{n}", 0) for n in range(20)], [20]),
        ([piece("E", 0), piece("N", 60)], [1, 1]),
        ([piece("E", 0, 10), piece("N", 8, 10)], [1, 1]),
        ([piece("E", 0), piece("E", 0, copy="b"), piece("N", 0)], [1, 1, 1]),
    ],
)
def test_components_that_start_a_little_apart(pieces, sizes):
    for order in (pieces, pieces[::-1]):
        found = grouping.group(order, ())
        assert [len(members) for members in found] == sizes
        assert all(m[-1].start - m[0].start < timedelta(seconds=3) for m in found)


def cut(rows, first, last, offset=0.0):
    channels = (Channel("LVT"[n], GAL[n, first:last] + offset, "LVT"[n]) for n in rows)
    return Record("x", "A", WHEN + timedelta(seconds=first / 50), 50, tuple(channels))


def test_like_waveforms_one_after_the_other_are_no_versions():
    first = cut([0, 1, 2], 0, 600)
    assert assembly.belong_together(first, replace(first, start=WHEN + timedelta(seconds=8)))
    assert not assembly.belong_together(first, replace(first, start=WHEN + timedelta(seconds=22)))


def test_components_are_aligned_by_time_and_each_has_one_version():
    raw, demeaned = cut([0], 0, 900, offset=3), cut([0], 0, 900)
    assert assembly.belong_together(raw, demeaned)
    assert not assembly.belong_together(cut([0], 0, 600), cut([0], 300, 900))
    whole = assembly.assemble([raw, demeaned, cut([1], 15, 900), cut([2], 85, 900)])
    expected = GAL[:, :900].copy()
    expected[1, :15] = expected[2, :85] = np.nan
    np.testing.assert_array_equal(
        [c.gal for c in sorted(whole.channels, key=lambda c: "LVT".index(c.name))], expected
    )
    assert {"parts.aligned", "parts.versions"} <= codes(whole.findings)


@pytest.mark.parametrize(
    ("first", "second", "chosen"),
    [
        (cut(range(3), 0, 900, 2), cut(range(3), 0, 900), 1),
        (cut(range(3), 0, 500), cut(range(3), 0, 900, 2), 1),
        (cut(range(3), 0, 900, 2), cut(range(3), 100, 700), 0),
        (
            cut(range(3), 0, 900),
            replace(cut(range(3), 0, 900, 2), start=WHEN + timedelta(seconds=4)),
            0,
        ),
    ],
)
def test_versions_are_never_spliced(first, second, chosen):
    assert assembly.belong_together(first, second)
    whole = assembly.assemble([first, second])
    assert whole.channels is (first, second)[chosen].channels
    assert "parts.versions" in codes(whole.findings)
    assert "parts.joined" not in codes(whole.findings)


@pytest.mark.parametrize(("late", "is_gap"), [(50, False), (400, True)])
def test_a_late_component_has_a_gap_only_if_it_missed_some_shaking(late, is_gap):
    whole = assembly.assemble([cut([0], 0, 900), cut([1], late, 900)])
    analysis, _ = analyse(whole, RECIPES["auto"])
    assert ("quality.gap" in codes(analysis.findings)) == is_gap


def test_withdrawing_a_version_leaves_the_other_as_it_reads_alone(tmp_path):
    with inline_lab(tmp_path) as lab:
        for offset in (0, 2):
            lab.ingest(naming(None, "A", WHEN, GAL[:, :400] + offset))
        [both] = lab.records()
        editing.withdraw_file(lab.lab, lab.db, both.originals[1], "x", "x")
        assert codes(both.findings) - codes(lab.records()[0].findings) >= {"parts.versions"}


def clock_set_right(at):
    """The checks of a clock that was ten minutes fast until so many seconds from WHEN."""
    times = [(at - 3000, 600, 0), (at, 600, 0), (at + 1, 0, 1), (at + 3000, 0, 1)]
    return tuple(
        ClockCheck(WHEN + timedelta(seconds=s), "r0", offset, 0.01, "computer", "ok", segment=n)
        for s, offset, n in times
    )


@pytest.mark.parametrize("is_told_first", [True, False])
@pytest.mark.parametrize(
    ("set_at", "corrections", "lengths"),
    [
        (2000, (), [16]),
        (-2000, (), [16]),
        (-590, (), [8, 8]),
        (-590, (-600, -600), [16]),
        (-590, (-600, 0), [8, 8]),
        (None, (-600, 0), [8, 8]),
    ],
)
def test_parts_that_only_abut_are_not_joined_across_a_setting_of_the_clock(
    tmp_path, is_told_first, set_at, corrections, lengths
):
    files = [synthetic_evt(WHEN + timedelta(seconds=8 * n), "A", n, seconds=8) for n in (0, 1)]
    news = {
        "clock_checks": clock_set_right(set_at) if set_at else (),
        "corrections": tuple(
            TimeCorrection(sha256_of(data), seconds, 0.01, "interpolated")
            for data, seconds in zip(files, corrections, strict=False)
        ),
    }
    with inline_lab(tmp_path) as lab:
        if is_told_first:
            lab.report("A", **news)
        for data in files:
            lab.deliver("A", data)
        if not is_told_first:
            assert [row.duration_s for row in lab.records()] == [16]
            lab.report("A", **news)
        assert [row.duration_s for row in lab.records()] == lengths


CASES = {
    "mseed_100us_apart": [[30, 12, 25]],
    "mseed_staggered_starts": [[30, 12, 25]],
    "one_file_a_channel": [[10, 11, 12, 13, 14, 15]],
    "raw_and_demeaned": [[3, 1, 2.5]],
    "two_earthquakes": [[4.001, 4.996, 6.0], [19.977, 20.989, 21.998]],
}


@pytest.mark.parametrize("name", CASES)
def test_the_public_cases(tmp_path, name):
    with inline_lab(tmp_path) as lab:
        disk.ingest(
            lab.lab, lab.db, [real("../cases/records") / name], ReadOptions(), lambda *_: None
        )
        found = lab.records()
        for row, peaks in zip(found, CASES[name], strict=True):
            record, _ = work.load(load_parts(lab.lab, files_of(lab.db, row.sha256)), ())
            assert sorted(c.peak_gal for c in record.channels) == pytest.approx(
                sorted(peaks), abs=0.01
            )
            assert len(details.record_details(lab.db, row.sha256).channels) == len(peaks)
            assert not {"parts.joined", "text.header_mismatch", "quality.gap"} & codes(row.findings)
        if len(found) == 1:
            assert found[0].start.startswith("2019-03-04T10:20:35.000")
        else:
            quakes = earthquake_search.find_earthquakes(lab.db, search.Query())
            assert [(q.magnitude, q.records) for q in quakes] == [(4.1, 1), (3.0, 1)]


def test_a_stations_history_follows_its_recorders_and_its_moves():
    etna, k2 = Setup("ETNA", "07", 4.6012, -74.1034), Setup("K2", "9", 4.6012, -74.1034)
    wandered, moved = Setup("Etna", "7", 4.6013, -74.1035), Setup("ETNA", "7", 4.6212, -74.1034)
    seen = [etna, wandered, Setup("ETNA"), k2, etna, moved]
    found = spans((WHEN + timedelta(days=n), setup) for n, setup in enumerate(seen))
    assert [(s.serial, s.latitude, s.records) for s in found] == [
        ("07", 4.6012, 3),
        ("9", 4.6012, 1),
        ("07", 4.6012, 1),
        ("7", 4.6212, 1),
    ]
    both = ((WHEN + timedelta(days=n), setup) for n in range(3) for setup in (etna, k2))
    assert [span.records for span in spans(both)] == [3, 3]


def test_the_history_is_shown_where_the_table_has_none(home):
    with inline_lab(home.path) as lab:
        for serial in (7, 8):
            lab.ingest(synthetic_evt(WHEN + timedelta(days=serial), "A", seconds=8, serial=serial))
        lab.settle()
        assert [span.serial for span in station_details.learned_history(lab.db, "A")] == ["7", "8"]
        lab.load("code,lat,lon,serial,from\nA,4,-74,8,2021-03-12\n")
    listed, learned = (line.split() for line in home("stations", "A").splitlines()[1:])
    assert (listed[:3], learned[:3]) == (
        ["station", "table", "2021-03-12"],
        ["its", "records", "2021-03-11"],
    )
