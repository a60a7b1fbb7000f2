from types import SimpleNamespace

import pytest

from labsync.rules.outliers import is_out_of_line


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
        SimpleNamespace(
            pga=pga, epicentral_km=km if is_located else None, latitude=km / 111.2, longitude=-90
        )
        for km, pga in stations.items()
    ]
    assert [each.pga for each in every if is_out_of_line(each, every)] == wild
