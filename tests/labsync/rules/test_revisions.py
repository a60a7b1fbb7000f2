from dataclasses import replace
from datetime import timedelta

import pytest
from msgspec import structs

from fieldd.record import Origin
from labsync.processing.intensity import instrumental_intensity
from labsync.rules import revisions
from labsync.rules.revisions import Draft, Issued, ReportedPeak, ReportFacts, Threshold
from tests.support import WHEN

ORIGIN = Origin(WHEN, 16.7, -99.9, 18.0, 7.1)
STRONG_GAL = 20
FORTY = {"TOP": 200} | {f"S{n}": 5 for n in range(39)}


def picture(peaks=FORTY, key="A", early=(), **origin):
    """Its id tells its kind, and each station that is not early has a record of its own name."""
    return ReportFacts(
        key,
        "provisional" if key.endswith("P") else "table",
        Origin(WHEN) if key.endswith("P") else replace(ORIGIN, **origin),
        {
            code: ReportedPeak(gal, instrumental_intensity(gal), code in early)
            for code, gal in peaks.items()
        },
        {code: code for code in peaks if code not in early},
    )


def weak(count):
    return {f"NEW{n}": 3 for n in range(count)}


def without(code):
    return {other: gal for other, gal in FORTY.items() if other != code}


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (picture(), picture(), []),
        (picture(key="1P"), picture(key="0P"), []),
        (picture(key="1P"), picture(), ["located"]),
        (picture(), picture(key="1P"), ["unlocated"]),
        (picture(), picture(latitude=16.78, depth_km=30, magnitude=7.0, name="Guerrero"), []),
        (picture(), picture(latitude=16.8), ["moved"]),
        (picture(), picture(depth_km=60), ["moved"]),
        (picture(depth_km=None), picture(), []),
        (picture(), picture(time=WHEN + timedelta(seconds=45)), ["moved"]),
        (picture(), picture(magnitude=6.9), ["magnitude"]),
        (picture(magnitude=None), picture(), ["magnitude"]),
        (picture(), picture(FORTY | weak(3)), []),
        (picture(), picture(FORTY | weak(4)), ["added"]),
        (picture({"A": 90, "B": 9}), picture({"A": 90, "B": 9, "C": 1}), ["added"]),
        (picture(), picture(FORTY | {"NEW": 20}), ["added"]),
        (picture(), picture(FORTY | {"NEW": 500}), ["strongest", "added"]),
        (picture(), picture(FORTY | {"TOP": 205, "S1": 6}), []),
        (picture(), picture(FORTY | {"S1": 10}), ["corrected"]),
        (picture(), picture(without("S1")), ["removed"]),
        (picture(), picture(without("TOP")), ["strongest", "removed"]),
        (picture(early=["S1"]), picture(), []),
        (picture(early=["TOP"]), picture(), ["confirmed"]),
        (picture(early=["TOP"]), picture(without("TOP")), []),
    ],
)
def test_what_counts_as_a_change(old, new, expected):
    assert revisions.changes(old, new, STRONG_GAL) == expected


@pytest.mark.parametrize(
    ("magnitude_set", "pga", "magnitude", "expected"),
    [
        (None, 20, None, True),
        (None, 19.9, 8, False),
        (6, 1, 6, True),
        (6, 1, 5.9, False),
        (6, 1, None, False),
        (6, None, 8, False),
    ],
)
def test_the_threshold(magnitude_set, pga, magnitude, expected):
    assert Threshold(20, magnitude_set).is_passed(pga, magnitude) == expected


def sent(series, number, of, *changes):
    return Issued(series, number, WHEN + timedelta(seconds=ord(series)), of, changes, ())


def plan(latest, current, unsettled=(), **main_shocks):
    return revisions.drafts(
        latest,
        current,
        unsettled,
        lambda each: (each.pga or 0) >= STRONG_GAL,
        STRONG_GAL,
        main_shocks,
    )


AB, CD, ABC = {"a": 90, "b": 80}, {"c": 70, "d": 60}, {"a": 90, "b": 80, "c": 70}


@pytest.mark.parametrize(
    ("latest", "current", "expected"),
    [
        ([], [picture(AB), picture({"c": 3}, "B")], [("A", None, 1, "")]),
        ([sent("x", 1, picture(AB))], [picture(AB)], []),
        ([sent("x", 1, picture(AB))], [picture(AB), picture(CD, "B")], [("B", None, 1, "")]),
        ([sent("x", 2, picture(AB, "1P"))], [picture(AB)], [("A", "x", 3, "located")]),
        (
            [sent("y", 3, picture(CD, "2P")), sent("x", 1, picture(AB, "1P"))],
            [picture(AB | CD)],
            [("A", "x", 4, "merged located added")],
        ),
        (
            [sent("x", 1, picture(ABC, "1P"))],
            [picture({"c": 70}, "1P"), picture(AB)],
            [("A", "x", 2, "located removed split"), ("1P", None, 1, "split")],
        ),
        (  # a listed earthquake keeps its series, though most of its records leave
            [sent("x", 1, picture(ABC))],
            [picture({"a": 90}), picture({"b": 80, "c": 70}, "B")],
            [("A", "x", 2, "removed split"), ("B", None, 1, "split")],
        ),
        ([sent("x", 1, picture(AB))], [picture(AB, "1P")], [("1P", "x", 2, "unlocated")]),
        ([sent("x", 1, picture(AB))], [picture({})], [("A", "x", 2, "strongest removed")]),
        ([sent("x", 1, picture(AB))], [], [("A", "x", 2, "withdrawn")]),
        ([sent("x", 2, picture(AB), "withdrawn")], [], []),
        ([sent("x", 2, picture(AB), "withdrawn")], [picture(AB)], [("A", "x", 3, "restored")]),
        ([sent("x", 1, picture(AB, early=AB))], [picture(AB, "B", early=AB)], []),
    ],
)
def test_a_series_follows_its_earthquake(latest, current, expected):
    assert [
        (d.facts.earthquake, d.follows and d.follows.series, d.number, " ".join(d.changes))
        for d in plan(latest, current)
    ] == expected


@pytest.mark.parametrize(
    ("heard_s", "expected"), [(-1, ("magnitude",)), (1, ("magnitude", "added"))]
)
def test_stations_that_only_rejoin_have_not_just_reported(heard_s, expected):
    last, new = sent("x", 1, picture(AB, magnitude=2.6)), picture(ABC)
    heard = last.time + timedelta(seconds=heard_s)
    [draft] = plan([last], [structs.replace(new, heard=heard)])
    assert draft.changes == expected


def test_nothing_is_said_while_its_records_are_worked_out_again():
    later = picture({"e": 50}, "B", time=WHEN + timedelta(hours=1))
    found = plan([sent("x", 1, picture(AB, "1P"))], [picture(CD, "2P"), later], unsettled={"a"})
    assert found == [Draft(later)]


def test_half_an_hours_trickle_of_strong_records_is_five_messages_and_ends_whole():
    latest, minutes = [], []
    for tick in range(240):
        now, count = WHEN + timedelta(seconds=30 * tick), min(tick + 1, 60)
        for draft in plan(latest, [picture({f"S{n}": 50 for n in range(count)})]):
            if revisions.is_due(draft, now):
                latest = [Issued("x", draft.number, now, draft.facts, draft.changes, ())]
                minutes.append(tick / 2)
    assert minutes == [0, 0.5, 2.5, 10.5, 42.5]
    assert len(latest[0].facts.peaks) == 60


def test_a_location_does_not_wait_behind_the_trickle():
    last = sent("x", 4, picture(key="1P"))
    [draft] = plan([last], [picture()])
    assert revisions.is_due(draft, last.time + timedelta(seconds=40))


def test_the_strongest_goes_first_but_no_aftershock_ahead_of_its_main_shock():
    current = [picture({"e": 30}, "weak"), picture({"f": 99}, "after"), picture(AB, magnitude=8)]
    found = plan([sent("x", 1, picture(AB))], current, after="A")
    assert [draft.facts.earthquake for draft in found] == ["A", "after", "weak"]


@pytest.mark.parametrize(
    ("new", "main_shocks", "expected_s"),
    [
        ({"NEW": 300}, {}, 0),
        ({"NEW": 150}, {}, 3600),
        ({"NEW": 50}, {}, 8 * 3600),
        (weak(1), {}, 8 * 3600),
        ({"NEW": 300}, {"A": "main"}, 0),
        ({"NEW": 150}, {"A": "main"}, None),
    ],
)
def test_how_long_a_late_station_waits_for_a_revision(new, main_shocks, expected_s):
    last = sent("x", 9, picture())
    [draft] = plan([last], [picture(FORTY | new)], **main_shocks)
    waits = range(0, 48 * 3600, 600)
    due = (s for s in waits if revisions.is_due(draft, last.time + timedelta(seconds=s)))
    assert next(due, None) == expected_s
