from datetime import timedelta

import time_machine

from fieldd.common.times import iso
from fieldd.simulator.files import write_evt
from labsync.catalog.alerting.preliminary_peaks import Preliminary
from labsync.catalog.queries import sequences
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.support import WHEN


def test_an_unlocated_aftershock_joins_its_sequence_while_its_strongest_peak_is_preliminary(home):
    later = WHEN + timedelta(hours=1)
    with inline_lab(home.path) as lab, time_machine.travel(later + timedelta(minutes=2)):
        lab.load("code,lat,lon\nA,7.89,-72.5\nB,7.9,-72.6\nC,7.8,-72.6\n")
        lab.load("time,lat,lon,mag\n2021-03-04 05:06:05,7.83,-72.40,8.0\n")
        for code in "BC":
            lab.deliver(code, write_evt(GAL, 50, later, station=code))
        lab.settle()
        peaks = Preliminary("A", "r", iso(later), iso(later), 200, 200, {"L": 200}, False, 30)
        [found] = sequences.current(lab.lab, lab.db, [peaks])
    assert [(each.station, each.is_located) for each in found.others] == [("A", False)]
