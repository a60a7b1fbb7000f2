import pytest

from labsync.rules.outliers import StationPeak, is_out_of_line


@pytest.mark.parametrize(
    ("stations", "wild"),
    [
        ({50: 1800, 55: 22, 70: 18}, [1800]),
        ({30: 210, 35: 1.6, 40: 120, 45: 90}, [1.6]),
        ({50: 1800, 52: 0.03, 55: 22, 60: 30, 70: 18}, [1800, 0.03]),
        ({50: 1800, 55: 22}, []),  # either may be wrong
        ({10: 900, 300: 8, 310: 9, 320: 12}, []),  # it is only nearer
        ({300: 90, 305: 8, 310: 9, 320: 12}, []),  # a lake bed
        ({295: 34, 300: 30, 305: 40, 527: 0.5}, []),  # rock, far beyond a lake bed
    ],
)
@pytest.mark.parametrize("is_located", [True, False])
def test_a_peak_is_held_against_those_at_like_distances(stations, wild, is_located):
    every = [
        StationPeak("", "", pga, km if is_located else None, km / 111.2, -90, None)
        for km, pga in stations.items()
    ]
    assert [each.pga for each in every if is_out_of_line(each, every)] == wild


@pytest.mark.parametrize(
    ("pga", "own", "others", "is_wild"),
    [
        (1.2, "rock", "soft", False),
        (1.2, "rock", None, False),
        (1.2, None, "soft", False),
        (1.2, "soft", "soft", True),
        (0.012, "rock", "soft", True),  # in m/s², read as gal
        (1500, "soft", "rock", False),
        (1500, "rock", "soft", True),
    ],
)
def test_the_ground_excuses_only_the_difference_that_it_can_cause(pga, own, others, is_wild):
    station = StationPeak("", "", pga, 300, 19.4, -99.1, own)
    peers = [station._replace(pga=gal, soil_kind=others) for gal in (34, 40, 52)]
    assert is_out_of_line(station, [station, *peers]) == is_wild
