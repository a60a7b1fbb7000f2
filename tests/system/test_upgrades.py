"""What users stored with each release must open whole. tests/homes has one archive a version.

Each holds a station and a lab, made from synthetic records: three events, of which the last has not
been delivered, a visit, an alarm, both tables, and an operator's edit. From the second release
on there are two undos too. bulletins-4498d55.tgz has a report as that release sent it.
"""

import json
import shutil
import sqlite3
import tarfile
from contextlib import closing

import pytest

from labsync.archive import earthquake_reports
from labsync.config import Lab
from tests.labsync.archive.conftest import alter
from tests.support import ROOT, codes, run_fieldd, run_labsync
from tools import store_home

HOMES = sorted((ROOT / "tests" / "homes").glob("*.tar.xz"))
HISTORY = [
    ("stations", "", None),
    ("earthquakes", "", None),
    ("reclassify", "road works", None),
    ("move", "a mistake", 5),
    ("undo", "a mistake", None),
    ("rename", "a mistake", 7),
    ("undo", "a mistake", None),
]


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
        history = run_labsync("history", *lab, "--json")[::-1]
        told = [(row["kind"], row["why"], row["undone_by"]) for row in history]
        assert told == HISTORY[: 3 if stored == HOMES[0] else None]
        assert [(row["number"], row["who"]) for row in history] == [
            (number, "operator") for number, _ in enumerate(told, 1)
        ]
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


def test_a_report_that_the_second_release_sent_is_read_checked_and_repaired(tmp_path):
    for stored in (HOMES[1], HOMES[1].with_name("bulletins-4498d55.tgz")):
        with tarfile.open(stored) as archive:
            archive.extractall(tmp_path, filter="data")
    lab, [pdf] = Lab.load(tmp_path / "lab"), tmp_path.glob("lab/bulletins/*.pdf")
    report, sent = earthquake_reports.named(lab, pdf.stem), pdf.read_bytes()
    assert report.facts.peaks.keys() == {"SYNA", "SYNB"}
    assert earthquake_reports.was_delivered(lab, report.name, "webhook")
    shutil.copytree(lab.home, backup := tmp_path / "backup")
    alter(pdf)
    assert f"altered: {pdf}" in run_labsync("verify", "--home", lab.home, exits=1)
    run_labsync("verify", "--from", backup, "--home", lab.home)
    assert earthquake_reports.pdf_of(lab, report) == sent


def test_the_present_versions_have_a_stored_home():
    assert HOMES[-1].name == store_home.present_name(), "run `python -m tools.store_home`"
