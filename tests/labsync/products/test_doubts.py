"""A number from a doubtful record says so, and only rock serves as rock."""

from datetime import timedelta

import numpy as np
import pytest

from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import api
from labsync.catalog.queries import design
from labsync.model.epochs import StationEpoch
from labsync.products import site_effects
from labsync.products.text import design_wording
from labsync.tables import read_table
from tests.labsync.catalog.inline import inline_lab
from tests.support import WHEN, run_labsync

UNCLIPPED = ground_motion(Shaking(5, 30), 100, 5, 30)
CLIPPED = np.clip(UNCLIPPED, *np.abs(UNCLIPPED).max() * np.array([-0.3, 0.3]))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with inline_lab(tmp_path_factory.mktemp("doubts")) as lab:
        lab.load("code,lat,lon,soil\nSOFT,4.6,-74,clay\nNEAR,4.61,-74,rock\nFAR,4.65,-74,rock\n")
        lab.load("time,lat,lon,mag\n2021-03-04 05:06:05,4.4,-74,5\n2021-03-05 05:06:05,4.4,-74,5\n")
        lab.load("T,Station NEAR (g),Station FAR (g)\n0.1,2,2\n5,2,2\n")
        for days, stations in enumerate((["SOFT", "NEAR", "FAR"], ["SOFT", "NEAR"])):
            for station in stations:
                gal = CLIPPED if station == "NEAR" else UNCLIPPED
                lab.ingest(write_evt(gal, 100, WHEN + timedelta(days=days), station=station))
        lab.settle()
        yield lab


def test_a_clipped_record_does_not_prove_that_the_design_held(lab):
    checks = design.checks(lab.lab, lab.db, "20210304050605")
    said = {check.station: design_wording.outcome(check.comparison)[:12] for check in checks}
    assert said == {"NEAR": "Unproven, si", "FAR": "Not exceeded"}


def test_a_good_reference_is_preferred_and_a_doubtful_one_is_marked(lab):
    functions = site_effects.transfer_functions(lab.lab, lab.db, "SOFT")
    assert [(f.reference, f.doubtful) for f in functions] == [("FAR", False), ("NEAR", True)]


def test_a_rock_station_has_its_own_hv(lab):
    [function] = site_effects.transfer_functions(lab.lab, lab.db, "FAR")
    assert (function.basis, list(function.ratios)) == ("vertical", ["H/V"])


@pytest.mark.parametrize("command", ["measure", "spectra", "hv", "process"])
def test_a_files_numbers_come_with_its_doubts(tmp_path, command):
    (path := tmp_path / "a.evt").write_bytes(write_evt(CLIPPED, 100, WHEN))
    assert "is clipped" in run_labsync(command, path)


@pytest.mark.parametrize(
    ("facts", "is_rock"),
    [
        ({"soil": "Roca", "geology": "arcillas y areniscas"}, True),
        ({"soil": "soft rock"}, True),
        ({"geology": "rock", "vs30": 500}, True),
        ({"vs30": 900}, True),
        ({"vs30": 500}, False),
        ({"soil": "rock", "vs30": 180}, False),
        ({"soil": "relleno blando sobre roca"}, False),
        ({"soil": "sand, rock at 200 m"}, False),
        ({"soil": "no rock"}, False),
        ({"soil": "arcilla", "geology": "roca"}, False),
    ],
)
def test_what_counts_as_rock(facts, is_rock):
    assert StationEpoch("A", **facts).is_rock == is_rock


def test_only_a_blank_cell_clears_a_vs30():
    rows = read_table(b"code,vs30\nA,180-360\nB,<180\nC,\n")
    assert [row.cleared for row in rows] == [(), (), ("vs30",)]


def test_whole_numbers_do_not_overflow():
    counts = np.int16(30000 * np.sin(np.arange(400) / 10))
    assert api.rms(counts) == pytest.approx(api.rms(counts / 1))
    assert api.scale(counts, 2) == pytest.approx(2.0 * counts)
    assert api.integrate(counts, 0.01)[1] == pytest.approx(api.integrate(counts / 1, 0.01)[1])


def test_a_lis_file_gives_axes_that_its_titles_do_not():
    record = api.read(write_evt(UNCLIPPED, 100, WHEN), api.ReadOptions(orientation="N30E,-V,S60E"))
    [data] = api.write(api.Export(record), "lis").values()
    assert "(true axes: N30E -V S60E)" in data.decode().split("\n")[1]
