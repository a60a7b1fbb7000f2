import itertools
from datetime import timedelta

import pytest

from labsync.rules.grouping import Piece, group, pairs_to_compare
from tests.support import WHEN


def piece(name, at=0, channels="LVT", group_key="A", digest=None, flaws=0):
    start = WHEN + timedelta(seconds=at)
    end = start + timedelta(seconds=30)
    return Piece(name, group_key, start, end, tuple(channels), digest or name, flaws)


@pytest.mark.parametrize(
    ("pieces", "joined", "records"),
    [
        ([piece("a"), piece("b")], [], ["a", "b"]),
        ([piece("a", flaws=1), piece("b", digest="a")], [], ["ba"]),
        ([piece("a"), piece("b", digest="a", group_key="B")], [], ["a", "b"]),
        ([piece("a", 0, "L"), piece("b", 0, "V"), piece("c", 0, "T")], [], ["abc"]),
        ([piece("a", 0, "L"), piece("b", 600, "V")], [], ["a", "b"]),
        ([piece("a", 40), piece("b", 20), piece("c")], [("c", "b"), ("b", "a")], ["cba"]),
        ([piece("a"), piece("b", 20, group_key="B")], [("a", "b")], ["a", "b"]),
    ],
)
def test_which_files_make_a_record_in_any_order(pieces, joined, records):
    for order in itertools.permutations(pieces):
        found = ["".join(each.sha256 for each in record) for record in group(order, joined)]
        assert sorted(found) == records


@pytest.mark.parametrize(
    ("other", "is_compared"),
    [
        (piece("b", 20), True),
        (piece("b", 30), True),
        (piece("b", 3600), False),
        (piece("b", 20, group_key="B"), False),
        (piece("b", digest="a"), False),
        (piece("b", 20, "L"), False),
    ],
)
def test_which_waveforms_are_compared(other, is_compared):
    assert pairs_to_compare([other, piece("a")]) == ({("a", "b")} if is_compared else set())
