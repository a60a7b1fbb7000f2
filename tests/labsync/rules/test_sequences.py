import random
from datetime import timedelta

import pytest

from labsync.rules.sequences import Shock, sequences, windows, worth_a_report
from tests.support import WHEN

KM = 1 / 111.2  # in degrees of latitude


def listed(name, magnitude, hours=0, km=0, **peaks):
    return Shock(name, WHEN + timedelta(hours=hours), (16 + km * KM, -99), True, magnitude, peaks)


def unlocated(name, hours, km, **peaks):
    place = None if km is None else (16 + km * KM, -99)
    return Shock(name, WHEN + timedelta(hours=hours), place, peaks=peaks)


@pytest.mark.parametrize(
    ("magnitude", "km", "days"),
    [(4, 30, 42), (5, 40, 155), (6, 54, 510), (7, 70, 915)],  # Gardner and Knopoff's table
)
def test_the_windows_follow_the_published_table(magnitude, km, days):
    assert windows(magnitude) == pytest.approx((km, days), rel=0.08)


def test_a_main_shock_that_is_listed_below_its_foreshock_is_still_treated_as_the_strongest():
    shocks = [listed("fore", 6.4, -34), listed("low", 5.2, A=551), listed("after", 4.8, 1, A=53)]
    [sequence] = sequences(shocks, 30)
    assert [shock.id for shock in sequence.lesser] == ["after"]
    assert [shock.id for shock in worth_a_report(sequence, {}, 250)] == ["fore", "low"]


M8 = listed("M8", 8.0, A=800, B=400, FAR=40)


@pytest.mark.parametrize(
    ("shocks", "expected"),
    [
        ([M8, listed("a", 6, 1, 180), listed("b", 6, 1, 200)], ["M8 a", "b"]),
        # Outside the window, weaker shaking at the same station joins, up to 100 km farther.
        ([M8, listed("a", 4, 1, 250, A=30), listed("b", 4, 1, -250, FAR=60)], ["M8 a", "b"]),
        ([M8, listed("a", 4, 1, 300, A=30)], ["M8", "a"]),
        ([M8, listed("a", 5, 29 * 24), listed("b", 5, 31 * 24)], ["M8 a", "b"]),
        ([listed("fore", 6.4, -34, 10), M8], ["M8 fore"]),
        ([listed("a", 3, 0), listed("b", 2, 13 * 24)], ["a", "b"]),
        ([listed("a", 5, 0), listed("b", 5, 1)], ["a b"]),
        ([M8, unlocated("near", 1, 250, C=900)], ["M8 near"]),
        ([M8, unlocated("shaken", 1, 400, FAR=25)], ["M8 shaken"]),
        ([M8, unlocated("elsewhere", 1, 400, FAR=60)], ["M8", "elsewhere"]),
        ([M8, unlocated("unplaced", 1, None, A=30)], ["M8 unplaced"]),
        # With no magnitude, only shaking that is stronger at most stations takes the lead.
        ([M8, unlocated("local", 1, 20, A=1300, B=90)], ["M8 local"]),
        ([listed("fore", 7, -1, A=200, B=90), unlocated("new", 0, 20, A=700, B=300)], ["new fore"]),
        ([listed("M8", 8), unlocated("a", 1, 20, A=300)], ["M8 a"]),
        ([unlocated("first", 0, 0, A=600), listed("a", 5, 1, 30, A=40)], ["first a"]),
    ],
)
def test_which_earthquakes_form_a_sequence(shocks, expected):
    for seed in range(3):
        found = sequences(random.Random(seed).sample(shocks, len(shocks)), 30)
        assert [" ".join(shock.id for shock in each.shocks) for each in found] == expected


@pytest.mark.parametrize(
    ("main_gal", "magnitude", "gal", "reported", "expected"),
    [
        (800, 6.0, 249, {}, False),
        (800, 6.0, 250, {}, True),
        (800, 7.0, 30, {}, True),
        (40, 5.0, 59, {}, False),
        (40, 5.0, 60, {}, True),
        (40, 5.0, 60, {"other": 70}, False),
        (0, 5.0, 25, {}, True),  # the main shock's records have not come
    ],
)
def test_which_aftershocks_get_a_report(main_gal, magnitude, gal, reported, expected):
    shocks = [listed("main", 8, A=main_gal), listed("it", magnitude, 1, A=gal), listed("other", 4)]
    [sequence] = sequences(shocks, 30)
    assert ("it" in [shock.id for shock in worth_a_report(sequence, reported, 250)]) == expected
