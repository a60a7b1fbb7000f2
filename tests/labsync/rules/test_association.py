from datetime import timedelta

import pytest

from fieldd.record import Origin
from labsync.rules.association import Association, associate_cluster, successor
from labsync.rules.matching import Withdrawn
from labsync.rules.phase_arrivals import Trigger
from tests.support import WHEN


def quake(at=0, longitude=-74.0, size=5.0):
    return Origin(WHEN + timedelta(seconds=at), 4.4, longitude, 10, size)


def record(name="a", at=3, latitude=4.6, **more):
    return Trigger(name, name.upper(), WHEN + timedelta(seconds=at), 30, latitude, -74.1, **more)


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
            Association(None, "q", "ambiguous"),
        ),
        (
            record(),
            {"q": quake(size=3.4), "r": quake(33, size=6.2)},
            Association(None, "q", "ambiguous"),
        ),
        (record(), {"q": quake(-90)}, Association(None, "q", "near_miss")),
        (record(), {"q": quake(longitude=74)}, Association(None, "q", "too_far")),
        (record(latitude=None), {"q": quake()}, Association(None, "q", "no_position")),
        (
            record(header=quake(1)),
            {"r": quake(-30), "q": quake()},
            Association("q", None, "header"),
        ),
        (record(header=quake()), {}, Association("20210304050607H", None, "header")),
    ],
)
def test_a_records_earthquake_and_the_reason(trigger, listed, association):
    assert associate_cluster([trigger], listed)[0]["a"] == association


@pytest.mark.parametrize(
    ("other", "sources"),
    [
        (record("b", 9), ["provisional"]),
        (record("b", 900), []),
        (record("b", 9, latitude=19.4), []),
        (record("b", 9, is_motion=False), []),
        (record("b", 9, is_attached=True), []),
    ],
)
def test_which_records_trigger_together(other, sources):
    assert [found.kind for found in associate_cluster([other, record()], {})[1].values()] == sources


@pytest.mark.parametrize(("listed_beside_it", "heir"), [(("r",), None), ((), "r")])
def test_a_withdrawn_earthquake_passes_its_records_only_to_a_later_import(listed_beside_it, heir):
    gone, listed = [Withdrawn(quake(), listed_beside_it)], {"r": quake(40)}
    assert successor(WHEN, listed, gone) == heir
    found, _ = associate_cluster([record(header=quake())], listed, gone)
    assert found["a"].earthquake == (heir or "20210304050607H")
