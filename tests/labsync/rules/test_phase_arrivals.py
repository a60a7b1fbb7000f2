from datetime import UTC, datetime, timedelta

import pytest

from fieldd.record import Origin
from labsync.rules.phase_arrivals import Trigger, seconds_after
from tests.support import WHEN

LOCATED = Origin(WHEN, 0.0, 0.0, 0.0, 5.0)  # 400 km away: its waves pass from 57 to 162 s


@pytest.mark.parametrize(
    ("quake", "begins", "uncertainty_s", "is_possible"),
    [
        (LOCATED, 45, None, True),
        (LOCATED, 28, None, True),
        (LOCATED, 26, None, False),  # it runs while the waves pass, but its peak precedes them
        (LOCATED, 26, 5, True),
        (LOCATED, 230, None, True),
        (LOCATED, 235, None, False),
        (LOCATED, -6 * 3600, None, False),
        (Origin(WHEN), -29, None, True),
        (Origin(WHEN), -31, None, False),
        (Origin(WHEN), 600, None, True),
        (Origin(WHEN), 3600, None, False),
    ],
)
def test_a_time_is_believed_only_if_the_waves_allow_it(quake, begins, uncertainty_s, is_possible):
    start = WHEN + timedelta(seconds=begins)
    record = Trigger("", "", start, 100, 0.0, 3.594, uncertainty_s=uncertainty_s)
    assert seconds_after(quake, record, peak_s=20) == (begins if is_possible else None)


def test_a_clock_never_set_gives_no_time_even_if_its_header_agrees():
    time = datetime(1980, 1, 1, 0, 5, 7, tzinfo=UTC)
    assert seconds_after(Origin(time), Trigger("", "", time, 100), peak_s=20) is None
