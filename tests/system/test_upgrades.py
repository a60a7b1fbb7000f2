"""What users stored with each release must open whole. tests/homes has one archive a version.

Each holds a station and a lab, made from synthetic records: three events, of which the last has not
been delivered, a visit, an alarm, both tables, and an operator's edit.
"""

import json
import sqlite3
import tarfile
from contextlib import closing

import pytest

from labsync.config import Lab
from tests.support import ROOT, codes, run_fieldd, run_labsync
from tools import store_home

HOMES = sorted((ROOT / "tests" / "homes").glob("*.tar.xz"))


@pytest.mark.parametrize("stored", HOMES, ids=lambda path: path.name)
def test_a_stored_station_and_lab_open_whole_and_carry_on(tmp_path, stored):
    with tarfile.open(stored) as archive:
        archive.extractall(tmp_path, filter="data")
    station, lab = ["--home", tmp_path / "station"], ["--home", tmp_path / "lab"]
    assert [bool(event["receipted"]) for event in run_fieldd("events", *station, "--json")] == [
        False,
        True,
        True,
    ]
    assert run_fieldd("visits", *station, "--json")[0]["answers"]["inspector"] == "technician"
    (tmp_path / "usb").mkdir()
    run_fieldd("export", tmp_path / "usb", *station)
    assert "1 file(s) taken" in run_labsync("ingest", tmp_path / "usb", *lab)
    for _ in ("as stored", "rebuilt"):
        newest, edited, oldest = run_labsync("records", *lab, "--json")
        assert [row["station"] for row in (newest, edited, oldest)] == ["CNIÑO"] * 3
        assert (edited["attribute"], oldest["magnitude"]) == ("noise", 5)
        assert oldest["correction_s"] == pytest.approx(-3.4, abs=0.1)
        assert (
            json.loads(run_labsync("show", edited["sha256"], *lab))["edits"][0]["who"] == "operator"
        )
        assert codes(run_labsync("status", *lab, "--json")[0]["alarms"]) == {"clock.fast"}
        run_labsync("export", oldest["sha256"], "--to", "lis", "--out", tmp_path / "out", *lab)
        run_labsync("verify", *lab)
        run_labsync("rebuild", *lab)


@pytest.mark.parametrize("stored", HOMES[:-1], ids=lambda path: path.name)
def test_a_reader_sees_an_upgraded_catalog_as_the_next_writer_leaves_it(tmp_path, stored):
    with tarfile.open(stored) as archive:
        archive.extractall(tmp_path, filter="data")
    lab = ["--home", tmp_path / "lab"]
    with closing(sqlite3.connect(Lab.load(lab[1]).catalog_path)) as db, db:
        db.execute("UPDATE records SET quality = 'rejected'")  # as older rules might rate them
    first = run_labsync("records", *lab, "--json")
    assert "rejected" not in {row["quality"] for row in first}
    run_labsync("history", *lab)
    run_labsync("reprocess", "--date", "1999", *lab)
    assert run_labsync("records", *lab, "--json") == first


def test_the_first_releases_results_are_kept_until_they_are_renewed(tmp_path):
    with tarfile.open(HOMES[0]) as archive:
        archive.extractall(tmp_path, filter="data")
    lab = ["--home", tmp_path / "lab"]

    def products():
        return [path.read_bytes() for path in sorted(tmp_path.glob("lab/products/*/*"))]

    def told():
        return [
            "processing.older_methods" in codes(row["findings"])
            for row in run_labsync("records", *lab, "--json")
        ]

    stored = products()
    assert "0 record(s) processed" in run_labsync("reprocess", "--older", "--date", "1999", *lab)
    assert (products(), told()) == (stored, [True, True])
    assert "2 record(s) have results that an older release" in run_labsync("status", *lab)
    assert run_labsync("site-effects", "CNIÑO", *lab, "--json")[0]["periods"]["H/V"]["earthquakes"]
    assert "2 record(s) processed" in run_labsync("reprocess", "--older", *lab)
    assert (products() != stored, told()) == (True, [False, False])
    assert run_labsync("status", *lab, "--json")[0]["older_results"] == 0


def test_the_present_versions_have_a_stored_home():
    assert HOMES[-1].name == store_home.present_name(), "run `python -m tools.store_home`"
