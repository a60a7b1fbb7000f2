from datetime import timedelta
from random import Random

import pytest

from fieldd.documents import ClockCheck, StatusReport
from fieldd.simulator.files import write_evt
from labsync.catalog import records
from labsync.catalog.stations import clocks
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.support import WHEN

HOUR = timedelta(hours=1)


@pytest.fixture
def lab(home, stack):
    """A lab with a record every three hours, from one recorder."""
    lab = stack.enter_context(inline_lab(home.path))
    for number in range(12):
        start = WHEN + (3 * number + 0.5) * HOUR
        lab.deliver("A", write_evt(GAL[:, :400], 50, start, station="A", serial=7))
    lab.settle()
    return lab


def check(hours, offset_s=0.0, segment=0):
    time = WHEN + hours * HOUR
    return ClockCheck(time, "r", offset_s, 0.02, "computer", "ok", segment=segment, serial="7")


def test_a_new_check_retimes_only_the_records_near_it(lab):
    lab.report("A", clock_checks=tuple(map(check, range(35))))
    report = StatusReport(version=1, created=WHEN, clock_checks=(check(35),))
    retimed = clocks.take_status_report(lab.db, "A", report)
    assert retimed == {row.sha256 for row in sorted(lab.records(), key=lambda r: r.start)[-3:]}


@pytest.mark.parametrize("seed", range(4))
def test_checks_in_any_order_leave_no_record_with_an_old_time(lab, seed):
    chance, checks, offset_s, segment = Random(seed), [], 0.0, 0
    for hours in range(4, 32):
        if chance.random() < 0.1:
            offset_s, segment = offset_s + chance.choice([-20_000, -40, 40, 20_000]), segment + 1
        checks.append(check(hours, offset_s + 0.05 * hours + chance.gauss(0, 0.01), segment))
    if seed:
        chance.shuffle(checks)
    for each in checks:
        lab.report("A", clock_checks=(each,))
        before = lab.records()
        for row in before:
            records.refresh(lab.lab, lab.db, row.sha256)
        assert lab.records() == before
    assert {row.time_basis for row in before} >= {"interpolated", "extrapolated"}
