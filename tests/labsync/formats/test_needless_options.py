"""An option that has no effect on a file says so, by every way in."""

import numpy as np
import pytest

from labsync import formats
from labsync.formats.base import ReadOptions
from labsync.model.epochs import Response
from tests.labsync.formats import texts
from tests.labsync.formats.test_columns import BARE, A, table
from tests.labsync.web.desk import desk_at, plain
from tests.support import codes, real, run_labsync, synthetic_evt

EVT = synthetic_evt()
OPTIONS = {
    "--interval": {"interval": 0.02},
    "--units": {"units": "g"},
    "--gal-per-count": {"gal_per_count": 0.5},
    "--channels": {"channels": 2},
    "--skip": {"skip": 3},
    "--fortran": {"fortran": "8F10.3"},
    "--orientation": {"orientation": "N00E,V"},
    "--stationxml": {"responses": (Response("SYN", "*", 2.0),)},
    "--smac-layout": {"smac_layout": "any"},
}


def notes(record):
    return [f.message for f in record.findings if f.code in ("options.no_effect", "units.kept")]


@pytest.mark.parametrize("flag", OPTIONS)
@pytest.mark.parametrize("write", [None, texts.asa, texts.cosmos, texts.esm, texts.knet])
def test_each_option_on_files_that_say_everything(write, flag):
    data = write(texts.Told()).encode() if write else EVT
    own, record = formats.read(data), formats.read(data, ReadOptions(**OPTIONS[flag]))
    [note] = notes(record)
    assert note.startswith(f"This file is read the same without {flag}")
    assert np.array_equal(own.channels[0].gal, record.channels[0].gal)
    assert [f for f in record.findings if f.affects] == [f for f in own.findings if f.affects]
    assert not notes(own)


def test_options_that_are_needed_are_not_named():
    data = table(A).encode()
    assert not notes(formats.read(data, ReadOptions(**BARE, orientation="V", skip=3, station="A")))
    [note] = notes(formats.read(data, ReadOptions(**BARE, gal_per_count=2.0)))
    assert "without --gal-per-count" in note


def test_a_folders_scale_spares_a_file_whose_peak_shows_its_unit():
    data = real("../cases/field/20-labels-not-read.txt").read_bytes()
    record = formats.read(data, ReadOptions(gal_per_count=2.0))
    assert record.channels[0].peak_gal == 80 and notes(record)
    assert "units.overruled" in codes(formats.read(data, ReadOptions(units="mg")).findings)


@pytest.mark.parametrize("command", ["examine", "quality", "process", "convert"])
def test_commands_say_it_once(command, tmp_path):
    (file := tmp_path / "a.evt").write_bytes(EVT)
    more = ["--to", "csv", "--out", tmp_path] * (command == "convert")
    said = run_labsync(command, file, "--gal-per-count", 2, *more)
    assert said.count("without --gal-per-count") == 1
    assert "doubtful" not in said


def test_stationxml_is_named_only_if_it_was_given_in_vain(tmp_path):
    folder = real("../cases/field/05-vault-depth")
    (alone := tmp_path / "a.mseed").write_bytes((folder / "ZQVT.mseed").read_bytes())
    (evt := tmp_path / "a.evt").write_bytes(EVT)
    given = ("--stationxml", folder / "ZQVT.xml")
    assert "no effect" not in run_labsync("examine", folder / "ZQVT.mseed")
    assert "no effect" not in run_labsync("examine", alone, *given)
    assert "without --stationxml" in run_labsync("examine", evt, *given)


def test_a_folder_gets_one_note_and_its_records_none(home):
    files = [home.file(synthetic_evt(station=f"S{n}", seconds=10)) for n in range(4)]
    counts = home.file("Station: C\ndt: 0.01\nUnits: counts\n" + table(A))
    said = home("ingest", *files, counts, "--gal-per-count", 2)
    [note] = (line for line in said.splitlines() if "no effect" in line)
    assert note.startswith("--gal-per-count had no effect on 4 of 5 record(s)")
    assert note.endswith("file0, file1, file2, ….")
    assert "no_effect" not in str(home.records())


def test_an_upload_says_it_beside_the_file(tmp_path):
    with desk_at(tmp_path / "lab") as desk:
        page = desk.send("/upload", "upload", [("a.evt", EVT)], gal_per_count="2").text
    assert "read the same without «Gal per count»" in plain(page)
