from bisect import bisect
from collections import Counter
from datetime import timedelta

import pytest

from bench.sequence.earthquakes import MAIN_SHOCK, PRE_EVENT_S, sequence
from fieldd.record import Origin
from labsync.rules import headers
from labsync.rules.association import (
    Association,
    by_shaking,
    others_in,
    reported_under,
    successor,
    triggered_together,
)
from labsync.rules.likelihood import compare, ranked
from labsync.rules.matching import Withdrawn
from labsync.rules.phase_arrivals import REACH, Trigger
from tests.support import WHEN


def quake(at=0, longitude=-74.0, size=5.0):
    return Origin(WHEN + timedelta(seconds=at), 4.4, longitude, 10, size)


def record(name="a", at=3, latitude=4.6, lasts=30, **more):
    start = WHEN + timedelta(seconds=at)
    return Trigger(name, name[0].upper(), start, lasts, latitude, -74.1, **more)


@pytest.mark.parametrize(
    ("trigger", "listed", "association"),
    [
        (record(), {"q": quake()}, Association("q", None, "time")),
        (record(), {"q": quake(), "r": quake(10)}, Association(None, "q", "ambiguous")),
        (
            record(),
            {"q": quake(size=3.4), "r": quake(10, size=6.2)},
            Association("r", None, "time"),
        ),
        (
            record(),
            {"q": quake(size=6.2), "r": quake(10, size=3.5)},
            Association("q", None, "time"),
        ),
        (
            record(),
            {"q": quake(size=6.2), "r": quake(9, size=None)},
            Association("q", None, "time"),
        ),
        (
            record(),
            {"q": quake(size=3.4), "r": quake(33, size=6.2)},
            Association("q", None, "time"),  # the record ends before the other's P wave
        ),
        (record(), {"q": quake(-90)}, Association(None, "q", "near_miss")),
        (record(peak_s=9, peak_gal=40), {"q": quake(-90)}, Association(None, "q", "near_miss")),
        (record(peak_s=9, peak_gal=200), {"q": quake(-90)}, Association()),
        (record(peak_s=9, peak_gal=200), {"q": quake(size=3.5)}, Association()),
        (record(), {"q": quake(longitude=74)}, Association(None, "q", "too_far")),
        (record(latitude=None), {"q": quake()}, Association(None, "q", "no_position")),
        (
            record(latitude=None, peak_s=20, peak_gal=400),
            {"main": quake(-40, size=7.5), "small": quake(2, size=4.5)},
            Association(None, "main", "no_position"),
        ),
        (
            record(latitude=None, peak_s=20, peak_gal=400),
            {"foreshock": quake(-60, size=4.5)},
            Association(),  # 60 s later its waves are too far away to make such a peak
        ),
    ],
)
def test_a_records_earthquake_and_the_reason(trigger, listed, association):
    assert by_shaking(trigger, listed) == association


def test_a_header_names_a_listed_earthquake_or_makes_one():
    listed = {"r": quake(-30), "q": quake()}
    assert headers.resolve([record(header=quake(1))], listed, ()) == ({"a": "q"}, {})
    assert headers.resolve([record(header=quake())], {}, ())[0] == {"a": "20210304050607H"}


def shaken(peak_s, gal, at=-5, lasts=180, **more):
    """A record 27 km from the earthquakes: their P takes 5 s, and their S takes 8 s."""
    more = {"trigger_s": 10} | more
    return record(at=at, lasts=lasts, peak_s=peak_s, peak_gal=gal, **more)


M8 = quake(size=8.0)


@pytest.mark.parametrize(
    ("trigger", "listed", "earthquake"),
    [
        pytest.param(shaken(112, 400), [M8, quake(95, size=6.8)], 0, id="an M6.8 makes the peak"),
        pytest.param(shaken(30, 400), [M8, quake(16, size=None)], 0, id="no magnitude yet"),
        pytest.param(shaken(15, 400), [quake(size=None), quake(60, size=4.5)], 0, id="unsized M8"),
        pytest.param(shaken(15, 400), [quake(size=None)], 0, id="only an unsized one"),
        pytest.param(shaken(45, 400), [quake(size=6.0), quake(31, size=4.2)], 0, id="listed low"),
        pytest.param(shaken(17, 550), [quake(size=5.2)], 0, id="listed far too low"),
        pytest.param(shaken(45, 400), [quake(31, size=4.2)], None, id="main shock not listed"),
        pytest.param(shaken(15, 30), [quake(40)], None, id="the peak precedes the waves"),
        pytest.param(shaken(74, 30), [quake(), quake(60)], 1, id="the second of two alike"),
        pytest.param(shaken(74, None), [quake(), quake(60)], 1, id="an unreliable size"),
        pytest.param(shaken(90, 300), [quake(size=4.0), quake(60, size=7.5)], 1, id="foreshock"),
        pytest.param(shaken(14, 40, at=125, lasts=40), [M8, quake(130, size=5.2)], 1, id="coda"),
        pytest.param(shaken(3014, 30, lasts=3600), [quake(), quake(3000)], 1, id="an hour long"),
        pytest.param(shaken(3014, 30, lasts=3600), [quake()], None, id="shaken by none listed"),
        pytest.param(shaken(15, 30, uncertainty_s=40), [quake(40)], 0, id="an uncertain clock"),
        pytest.param(
            shaken(70, 150, at=70, latitude=7.4),
            [quake(size=7.1), quake(45, size=None), quake(50, size=4.5)],
            0,
            id="a lake bed 330 km away",
        ),
        pytest.param(
            shaken(120, 3, at=130, lasts=200, latitude=-4.0),
            [Origin(WHEN, 4.4, -74.0, 630, 8.2)],
            0,
            id="deep and far",
        ),
    ],
)
def test_a_record_joins_the_earthquake_that_explains_its_shaking(trigger, listed, earthquake):
    found = by_shaking(trigger, {str(at): each for at, each in enumerate(listed)})
    assert found.earthquake == (None if earthquake is None else str(earthquake))


def test_a_record_names_a_few_visible_earthquakes_and_a_tie_names_its_rival():
    listed = {"main": M8, "tiny": quake(50, size=2.5), "later": quake(200, size=7.0)}
    listed |= {f"m{n}": quake(60 + 10 * n, size=5 + n / 10) for n in range(8)}
    found = others_in(shaken(30, 400), Association("main", None, "time"), listed)
    assert found == ["m7", "m6", "m5", "m4", "m3"]
    trigger, twins = shaken(15, 30), {"q": quake(), "r": quake(1)}
    tie = by_shaking(trigger, twins)
    assert tie.reason == "ambiguous"
    assert {tie.candidate, *others_in(trigger, tie, twins)} == {"q", "r"}
    assert reported_under(trigger, twins) == tie.candidate


@pytest.mark.parametrize(
    ("trigger", "listed", "earthquake"),
    [
        (shaken(None, 310), {"main": M8, "small": quake(12, size=4.2)}, "main"),
        (shaken(None, 310), {"small": quake(30, size=4.2)}, None),
        (shaken(None, 310), {"P": Origin(WHEN), "small": quake(30, size=4.2)}, "P"),
        (shaken(None, 310), {"P": Origin(WHEN), "foreshock": quake(-2, size=3.5)}, "P"),
        (shaken(None, 150), {"P": Origin(WHEN), "aftershock": quake(48)}, "P"),
        (shaken(None, 310), {"main": quake(40, size=7.5)}, "main"),
        (shaken(None, 310, latitude=None), {"main": M8, "small": quake(12, size=4.2)}, "main"),
        (shaken(None, None, 5, 0, trigger_s=0), {"main": M8, "small": quake(3, size=4)}, "main"),
        (shaken(None, 20, 395, 40), {"main": M8, "small": quake(400, size=4.6)}, "small"),
    ],
)
def test_the_earthquake_of_a_preliminary_peak_or_a_trigger_notice(trigger, listed, earthquake):
    assert reported_under(trigger, listed) == earthquake


@pytest.mark.parametrize(("gal", "reason"), [(19.9, "ambiguous"), (20, "time")])
def test_a_weak_record_needs_better_odds(gal, reason):
    trigger, listed = shaken(15, gal), {"q": quake(size=5.0), "r": quake(size=3.9)}
    assert 0.01 < ranked(compare(trigger, listed)[0])[1][0] < 0.1
    assert by_shaking(trigger, listed).reason == reason


def test_a_great_sequence_puts_no_record_under_a_wrong_earthquake():
    made, strong = sequence(), Counter()
    listed = list(made.earthquakes.items())
    times = [origin.time for _, origin in listed]
    for each in made.recordings:
        site, end = each.site, each.start + timedelta(seconds=each.duration_s)
        peak = {"trigger_s": PRE_EVENT_S, "peak_s": each.peak_s, "peak_gal": each.peak_gal}
        trigger = Trigger(
            "", "", each.start, each.duration_s, site.latitude, site.longitude, **peak
        )
        near = listed[bisect(times, each.start - REACH) : bisect(times, end + REACH)]
        found = by_shaking(trigger, dict(near))
        if MAIN_SHOCK in each.holds:
            assert found.earthquake == MAIN_SHOCK
        else:
            assert found.earthquake in (each.earthquake, None)
        strong[found.reason] += each.peak_gal > 20
    assert strong["time"] >= 0.95 * strong.total() > 100


@pytest.mark.parametrize(
    ("others", "groups"),
    [
        ([record("b", 9)], ["a b"]),
        ([record("b", 900)], []),
        ([record("b", 9, latitude=19.4)], []),
        ([record("b", 9, lasts=3600, peak_s=2000)], []),
        ([record("b", 9), record("c", 96), record("a2", 99)], ["a b", "c a2"]),
    ],
)
def test_which_records_trigger_together(others, groups):
    found = triggered_together([*others, record()])
    assert [" ".join(each.id for each in group) for group in found] == groups


@pytest.mark.parametrize(("listed_beside_it", "heir"), [(("r",), None), ((), "r")])
def test_a_withdrawn_earthquake_passes_its_records_only_to_a_later_import(listed_beside_it, heir):
    gone, listed = [Withdrawn(quake(), listed_beside_it)], {"r": quake(40)}
    assert successor(WHEN, listed, gone) == heir
    found, _ = headers.resolve([record(header=quake())], listed, gone)
    assert found["a"] == (heir or "20210304050607H")
