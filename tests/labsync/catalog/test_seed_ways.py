"""miniSEED and its StationXML give the same record, whichever way they come in."""

import io
import zipfile

import pytest

from fieldd.common.durable import sha256_of
from fieldd.formats import stationxml
from labsync.archive.contents import original_path, read_original
from labsync.catalog.indexing.rebuilding import open_for_rebuilding
from labsync.catalog.queries import details
from labsync.formats.base import ReadOptions
from labsync.intake import disk, uploading
from labsync.notation.stationxml import read_responses
from tests.labsync import seed_files
from tests.labsync.catalog.inline import Inline, inline_lab
from tests.support import codes, real, run_labsync

CASES = [  # each record's largest peak, the finding, and whether it is a doubt
    ("01", [100], "mseed.two_epochs", False),
    ("02", [25], "mseed.sensitivity_against_stages", True),
    ("15", [100], "mseed.relabelled", False),
    ("16", [100], "mseed.from_stages", False),
    ("17", [100], "mseed.slow_channel", False),
    ("18", [100, 50], None, False),
    ("19", [100], "orientation.against_code", False),
]


def case(number):
    [data] = (real().parent / "cases/field").glob(f"{number}-*/*.mseed")
    return data, data.with_suffix(".xml")


def zipped(folder, *paths):
    with zipfile.ZipFile(folder / "all.zip", "w") as packed:
        for path in paths:
            packed.write(path, path.name)
    return folder / "all.zip"


def alone(folder, path):
    (folder / path.name).write_bytes(path.read_bytes())
    return folder / path.name


@pytest.mark.parametrize(("number", "peaks", "code", "is_doubt"), CASES)
def test_examine(tmp_path, number, peaks, code, is_doubt):
    data, xml = case(number)
    for words in (
        [data],
        [zipped(tmp_path, data, xml)],
        [alone(tmp_path, data), "--stationxml", xml],
    ):
        found = run_labsync("examine", "--json", *words)
        assert [[round(c["peak_gal"]) for c in each["channels"]] for each in found] == [
            [peak, peak * 0.8, peak * 0.4] for peak in peaks
        ]
        assert {f["code"] for each in found for f in each["findings"]} == {code} - {None}


def bring(lab, way, folder, data, xml):
    if way in ("beside", "zip"):
        path = data if way == "beside" else zipped(folder, data, xml)
        disk.ingest(lab.lab, lab.db, [path], ReadOptions())
    elif way == "option":
        options = ReadOptions(responses=read_responses(xml.read_bytes()))
        disk.ingest(lab.lab, lab.db, [alone(folder, data)], options)
    elif way == "upload":
        sent = [(path.name, io.BytesIO(path.read_bytes())) for path in (data, xml)]
        uploading.upload(lab.lab, lab.db, sent, {"why": "new"}, "ana")
    elif way == "station":
        [(code, excerpt)] = stationxml.excerpts(xml.read_bytes()).items()
        lab.deliver(code, data.read_bytes(), stationxml=stationxml.document([excerpt]))
    else:
        lab.ingest(data.read_bytes())
        lab.settle()
        lab.load(xml.read_text())


@pytest.mark.parametrize("way", ["beside", "zip", "option", "upload", "station", "table"])
@pytest.mark.parametrize(("number", "peaks", "code", "is_doubt"), CASES)
def test_the_catalog(tmp_path, way, number, peaks, code, is_doubt):
    with inline_lab(tmp_path / "lab") as lab:
        bring(lab, way, tmp_path, *case(number))
        rows = lab.records()
        assert [row.ground_pga for row in rows] == pytest.approx(peaks, rel=0.02)
        shown = details.record_details(lab.db, rows[0].sha256)
        assert code in {*codes(shown.findings), None}
        assert shown.quality == ("doubtful" if is_doubt else "good")


def test_a_file_of_triggers_is_kept_whole_and_gives_its_records_again(tmp_path):
    data = seed_files.written((seed_files.stream() + seed_files.stream(later_s=900)).sort())
    with inline_lab(tmp_path) as lab:
        for _ in range(2):
            lab.ingest(data, gal_per_count=2.5e-4)
        before, [first, _] = lab.state(), lab.records()
    assert read_original(lab.lab, sha256_of(data)) == data
    with open_for_rebuilding(lab.lab, lambda done, left: None) as db:
        assert Inline(lab.lab, db).state() == before
    piece = read_original(lab.lab, first.sha256)
    original_path(lab.lab, first.sha256).unlink()
    run_labsync("verify", "--repair", "--home", tmp_path, exits=None)
    assert read_original(lab.lab, first.sha256) == piece


def test_a_station_that_is_listed_once_for_each_channel_keeps_them_all(tmp_path):
    each = (seed_files.channels(codes=[code]) for code in seed_files.PEAKS)
    with inline_lab(tmp_path) as lab:
        lab.load(seed_files.stationxml(*each).decode())
        lab.ingest(seed_files.written(seed_files.stream()))
        [row] = lab.records()
        assert len(details.record_details(lab.db, row.sha256).channels) == 3
