"""Spectra as tables, design spectra, zips and the names of files."""

import csv
import io
import re
import zipfile
from datetime import timedelta

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import signal

from fieldd.common.errors import Problem
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import api, formats
from labsync.archive import arrays
from labsync.catalog import records
from labsync.catalog.queries import design, details
from labsync.intake import editing
from labsync.notation.stationxml import read_inventory
from labsync.products.exporting import bundles
from labsync.products.text.history import history
from labsync.tables import read_table
from labsync.web import downloads
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.products.test_marks import text_of
from tests.support import WHEN, run_labsync

G = 980.665
QUAKE = "20210304050605"
STATIONS = """code,lat,lon,vs30,site class,zone,sensors
LAKE,4.60,-74.1,90,E,Zona III-a,
HILL,4.61,-74.1,800,B,I,
TOWER,4.62,-74.1,300,D,IIIa,roof / base
"""
# Low for the lake, and at 2 %; out of reach for the hill.
SPECTRA = "T,Zona IIIa (gal),Zona I (g)\n0.1,6,2\n20,6,2\nAmortiguamiento: 2 %\n"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with inline_lab(tmp_path_factory.mktemp("engineers")) as lab:
        lab.load(STATIONS)
        lab.load("time,lat,lon,mag\n2021-03-04 05:06:05,4.4,-74.0,5.0\n")
        lab.load(SPECTRA)
        quiet = ground_motion(Shaking(5, 30), 50, 5, 30)
        lab.ingest(write_evt(quiet, 50, WHEN, station="LAKE"))
        lab.ingest(write_evt(GAL, 50, WHEN, station="HILL"))
        lab.ingest(write_evt(np.vstack([GAL, GAL / 1000]), 50, WHEN, station="TOWER"))
        lab.ingest(write_evt(GAL, 50, WHEN + timedelta(days=1), station="BROKEN")[:999])
        lab.ids = {row.station: row.sha256 for row in lab.records()}
        lab.site = create_app(lab.lab).test_client()
        yield lab


def table(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def spectra(lab, kind, station="LAKE"):
    return table(lab.site.get(f"/download/records/{lab.ids[station]}/spectra/{kind}.csv").data)


def test_the_response_table_agrees_with_scipy_in_both_units(lab):
    [row] = (
        row
        for row in spectra(lab, "response")
        if (row["channel"], row["damping"], row["period_s"]) == ("1", "0.02", "1")
    )
    gal, omega = arrays.load(lab.lab, lab.ids["LAKE"], "acceleration/")["acceleration/0"], 2 * np.pi
    _, motion, _ = signal.lsim(([1], [1, 0.04 * omega, omega**2]), gal, np.arange(len(gal)) / 50)
    psa = np.abs(motion).max() * omega**2
    got = [float(row[name]) for name in ("psa_gal", "psa_g", "design_gal", "design_g")]
    assert got == pytest.approx([psa, psa / G, 6, 6 / G], rel=0.01)


@pytest.mark.parametrize("kind", ["response", "rotd", "fourier"])
def test_each_table_marks_the_usable_band(lab, kind):
    low, high = details.processed(lab.db, lab.ids["LAKE"]).analysis.channels[0].usable_hz
    rows = [row for row in spectra(lab, kind) if row.get("channel", "1") == "1"]
    inside = [
        low <= float(row["frequency_hz"]) <= high
        if kind == "fourier"
        else float(row["period_s"]) <= 1 / low
        for row in rows
    ]
    assert [row["usable"] == "yes" for row in rows] == inside
    assert set(inside) == {True, False}


def test_rotd_has_no_band_when_one_horizontal_has_none(lab, monkeypatch):
    result = records.result_of(lab.db, lab.ids["LAKE"])
    channels = [
        replace(c, usable_hz=None) if c.component == "T" else c for c in result.analysis.channels
    ]
    drowned = replace(result, analysis=replace(result.analysis, channels=tuple(channels)))
    path = f"/api/records/{lab.ids['LAKE']}/spectra"
    assert lab.site.get(path).json["rotated"][0]["usable_hz"]
    monkeypatch.setattr(records, "result_of", lambda db, record: drowned)
    assert lab.site.get(path).json["rotated"][0]["usable_hz"] is None
    assert {row["usable"] for row in spectra(lab, "rotd")} == {"no"}


def test_only_the_ground_can_exceed_and_the_sheet_says_where(lab):
    checks = {check.station: check for check in design.checks(lab.lab, lab.db, QUAKE)}
    assert (set(checks), checks["TOWER"].channels) == ({"LAKE", "HILL", "TOWER"}, [3, 4])
    [lake] = [c for c in checks.values() if c.comparison and c.comparison.exceeded_s]
    ratios = {
        float(row["psa_gal"]) / 6: float(row["period_s"])
        for row in spectra(lab, "response")
        if row["design_gal"] and row["usable"] == "yes"
    }
    assert (lake.station, lake.comparison.period_s) == ("LAKE", ratios[max(ratios)])
    assert lake.comparison.ratio == pytest.approx(max(ratios), rel=1e-4)
    text = text_of(lab.site.get(f"/download/records/{lab.ids['LAKE']}/pdf?units=g").data)
    said = "zone IIIa, 2 % damping", "Exceeded at 0.1–", "PSA, g", "E, Vs30 90 m/s"
    assert [text.count(words) for words in said] == [2, 2, 2, 3]  # never of the vertical


@pytest.mark.parametrize("page", ["", "/engineering"])
def test_an_earthquakes_pages_say_where_the_design_was_exceeded(lab, page):
    assert "exceeded at 1 station: LAKE ×" in lab.site.get(f"/earthquakes/{QUAKE}{page}").text


def test_a_design_spectrum_is_an_edit_like_any_other(tmp_path):
    def peak(station):
        found = design.design_spectrum_for(lab.db, details.station_table(lab.db)[station])
        return max(found.gal)

    with inline_lab(tmp_path) as lab:
        lab.load("code,lat,lon,serial,from\nA,4,-74,1,2001-01-01\nB,5,-74,2,2001-01-01")
        lab.load("code,vs30,zone\nA,200,I\nB,,I")
        assert [(e.latitude, e.vs30, e.zone) for e in details.station_table(lab.db)] == [
            (4, 200, "I"),
            (5, None, "I"),
        ]
        for last in (50, 70, 70):
            lab.load(f"T,Estación a (gal),Zona I (gal)\n0,10,10\n1,{last},30")
        assert (peak(0), peak(1), len(history(lab.db))) == (70, 30, 5)
        assert history(lab.db)[0].what == "Imported design spectra: station A, zone I"
        editing.rename_station(lab.lab, lab.db, "A", "AA", "test", "why")
        for number, left in ((4, 70), (5, 50)):
            editing.undo(lab.lab, lab.db, number, "test", "why")
            assert peak(0) == left
        before = design.design_spectra(lab.db)
    lab.lab.catalog_path.unlink()
    with inline_lab(tmp_path) as lab:
        assert design.design_spectra(lab.db) == before
    (file := tmp_path / "spectrum.txt").write_text("0 0.1\n1 0.3\n")
    command = "import", file, "--home", tmp_path, "--units", "g", "--damping", "5"
    assert "no station ZZ" in run_labsync(*command, "--for-station", "zz", exits=2)
    assert "has no station: IV" in run_labsync(*command, "--for-zone", "IV")


def test_a_searchs_zip_names_what_it_leaves_out(lab):
    reply = lab.site.get("/download/records.zip?format=csv&units=g&sort=station")
    assert reply.headers["Content-Disposition"] == "attachment; filename=records_corrected.zip"
    with zipfile.ZipFile(io.BytesIO(reply.data)) as archive:
        broken, *rows = table(archive.read("index.csv"))
        assert archive.namelist() == [*(r["files"] for r in rows), "left-out.txt", "index.csv"]
        assert (broken["files"], "not been processed" in broken["left_out"]) == ("", True)
        assert broken["sha256"][:6] in archive.read("left-out.txt").decode()
        lake = rows[1]
        back = formats.read(content := archive.read(lake["files"]))
    assert (lake["files"].endswith("_g_corrected.csv"), b"_g," in content) == (True, True)
    assert (back.corrected, lake["station_vs30"], lake["station_site_class"]) == (True, "90", "E")
    peak = max(channel.peak_gal for channel in back.channels)
    assert [float(lake["pga"]), float(lake["pga_g"]) * G] == pytest.approx([peak] * 2, rel=1e-3)


def test_a_zips_limit(lab, monkeypatch, tmp_path):
    monkeypatch.setattr(downloads, "MAX_RECORDS", 3)
    assert "labsync zip" in lab.site.get("/download/records.zip").text
    assert lab.site.get("/download/records.zip?station=NONE").status_code == 404
    said = run_labsync("zip", "--home", lab.lab.home, "--out", tmp_path / "all.zip", exits=1)
    assert ("is left out as asa" in said, "3 record(s)" in said) == (True, True)


def test_a_zip_that_fails_leaves_the_earlier_file(lab, monkeypatch, tmp_path):
    def fail(*_):
        raise Problem("The disk is full.")

    (out := tmp_path / "all.zip").write_text("earlier")
    monkeypatch.setattr(bundles, "write_csv", fail)
    run_labsync("zip", "--home", lab.lab.home, "--limit", 1, "--out", out, exits=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_raw_and_corrected_files_never_share_a_name(lab, tmp_path):
    def written(*words):
        said = run_labsync(*words, "--out", tmp_path / words[-1].strip("-"))
        return {line.split(str(tmp_path))[1].split("/", 2)[2] for line in said.splitlines()}

    every = [word for name in formats.WRITERS for word in ("--to", name)]
    command = "export", lab.ids["LAKE"], "--home", lab.lab.home, *every
    raw, corrected = written(*command, "--recorded"), written(*command, "--corrected")
    assert all("_corrected." in name or name.endswith(".V2c") for name in corrected)
    original = lab.site.get(f"/download/records/{lab.ids['LAKE']}/original").data
    export = api.Export(api.read(original))
    assert raw == {file for name in formats.WRITERS for file in api.write(export, name)}
    assert not raw & corrected
    listing = next((tmp_path / "corrected" / "RESPUESTA").iterdir()).read_text()
    assert listing.splitlines()[-1].startswith("BANDA UTIL")  # its noise was measured
    [asa] = (tmp_path / "corrected").glob("LAKE2103_*.041")
    assert written("convert", asa, "--to", "lis").pop().endswith("_corrected.lis")


@pytest.mark.parametrize(
    ("search", "stations"),
    [
        ({"max_vs30": "300"}, ["LAKE", "TOWER"]),
        ({"min_vs30": "90,5", "max_vs30": "799"}, ["TOWER"]),
        ({"site_class": "b"}, ["HILL"]),
        ({"min_ground_pga": "0.001 g"}, ["HILL", "LAKE"]),
        ({"max_ground_pga": "0,001g"}, ["TOWER"]),
    ],
)
def test_the_page_the_api_and_the_command_search_alike(lab, search, stations):
    search |= {"sort": "station"}
    flags = [
        word for name, text in search.items() for word in (f"--{name.replace('_', '-')}", text)
    ]
    listed = run_labsync("records", *flags, "--home", lab.lab.home, "--json")
    answered = lab.site.get("/api/records", query_string=search).json["records"]
    page = lab.site.get("/records", query_string=search).text
    assert [row["station"] for row in listed] == [row["station"] for row in answered] == stations
    assert re.findall(r'href="/stations/(\w+)"', page) == stations


def test_a_record_has_the_ground_that_its_station_had_then(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.ingest(write_evt(GAL, 50, WHEN, station="HILL"))
        lab.load("code,vs30,clase,from,to\nHILL,200,D,,2022-01-01\nHILL,900,B,2022-01-01,")
        assert [(row.vs30, row.site_class) for row in lab.records()] == [(200, "D")]
        editing.undo(lab.lab, lab.db, 1, "test", "why")
        assert [(row.vs30, row.site_class) for row in lab.records()] == [(None, None)]


def test_stationxml_carries_the_ground_as_comments(lab):
    reply = lab.site.get("/fdsnws/station/1/query?station=LAKE")
    [[station]] = read_inventory(reply.data)
    said = {comment.subject: comment.value for comment in station.comments}
    assert (said["Vs30"], said["Site class"]) == ("90 m/s", "E")
    assert [(row.vs30, row.site_class) for row in read_table(reply.data)] == [(90, "E")]


def test_pages_keep_to_g_once_it_is_chosen_and_the_api_does_not(lab):
    site, record = create_app(lab.lab).test_client(), f"/records/{lab.ids['LAKE']}"
    gal = site.get(f"/api{record}").json["ground_pga"]
    site.get("/records?show=g")
    for path in ("/", "/records", "/stations/LAKE", f"/earthquakes/{QUAKE}"):
        page = site.get(path).text
        assert (f">{gal / G:#.3g}<" in page, "PGA, gal" in page) == (True, False), path
    assert site.get(f"/api{record}").json["ground_pga"] == gal
    assert b"_gal," in site.get(f"/download{record}/csv").data
    assert all(text in site.get(record).text for text in ("&amp;units=g", "Exceeded at 0.1–"))
