"""One earthquake against its model and by each rule of intensity, wherever they are shown."""

import csv
import dataclasses
import io
import math
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pygmm
import pytest
from msgspec.structs import replace

from fieldd.simulator.files import write_evt
from labsync.archive import arrays
from labsync.catalog import earthquakes, open_catalog
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.catalog.queries import details, ground_motion, search
from labsync.intake.editing import change_record
from labsync.intake.reviewing import review
from labsync.processing.intensity import jma_intensity, shakemap_intensity
from labsync.processing.spectra import response_spectra
from labsync.products.exporting.flatfile import flat_row
from labsync.products.report.document import report_pdf
from labsync.products.report.situation import situation_of
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.rules.test_ground_motion import regional, table
from tests.labsync.web.desk import Desk, plain
from tests.support import WHEN

STATIONS = """code,lat,lon,soil,vs30
ROCK,4.8,-74,roca,
KNOWN,4.9,-74,,400
LAKE,5.0,-74,zona de lago,
RINGS,5.0,-74.1,,
CLIP,4.7,-74,roca,
"""
QUAKE = f"time,lat,lon,depth,mag\n{WHEN:%Y-%m-%dT%H:%M:%SZ},4.6,-74,10,6.0\n"


@pytest.fixture
def desk(tmp_path):
    gal = np.array(GAL)
    time = np.arange(gal.shape[1]) / 50
    ringing = 60 * np.sin(np.pi * time) * np.exp(-(((time - 11) / 3.5) ** 2))
    motions = {"ROCK": gal, "KNOWN": 0.7 * gal, "LAKE": 2 * gal, "CLIP": 1.5 * gal}
    motions["RINGS"] = gal + np.outer([1, 1, 0], ringing)
    with inline_lab(tmp_path) as lab:
        lab.load(STATIONS)
        lab.load(QUAKE)
        for code, motion in motions.items():
            lab.ingest(write_evt(motion, 50, WHEN + timedelta(seconds=4), station=code))
        desk = Desk(lab)
        desk.records = {row.station: row.sha256 for row in lab.records()}
        desk.quake = earthquakes.find(lab.db, f"{WHEN:%Y%m%d}")
        desk.page = f"/earthquakes/{desk.quake.id}/engineering"
        yield desk


def rows_of(desk):
    found = desk.site.get(f"/api/earthquakes/{desk.quake.id}/residuals").json
    return {row["station"]: row for row in found["stations"]}


def test_a_residual_is_the_geometric_mean_over_pygmms_median_for_the_stations_ground(desk):
    rows = rows_of(desk)
    for code, vs30 in (("ROCK", 760), ("KNOWN", 400)):
        record = details.processed(desk.lab.db, desk.records[code])
        stored = arrays.load(desk.lab.lab, record.id, "acceleration/")
        pair = [stored[f"acceleration/{channel.index}"] for channel in record.ground]
        psa = [response_spectra(a, 0.02, [1.0], [0.05]).psa.item() for a in pair]
        given = pygmm.Scenario(mag=6, dist_jb=record.row.epicentral_km, v_s30=vs30)
        median = 980.665 * pygmm.BooreStewartSeyhanAtkinson2014(given).interp_spec_accels(1.0)
        assert rows[code]["psa10"] == pytest.approx(max(psa), rel=0.01)
        expected = math.log(math.sqrt(math.prod(psa)) / median)
        assert rows[code]["psa10_residual"] == pytest.approx(expected, abs=0.01)
    text = desk.site.get(f"/download/earthquakes/{desk.quake.id}/residuals.csv").text
    assert [row["station"] for row in csv.DictReader(io.StringIO(text[1:]))] == list(rows)


def test_soft_ground_has_no_residual_and_a_marked_one_is_not_in_the_mean(desk):
    given = {"why": "a test", "highpass": 0.6}
    change_record(desk.lab.lab, desk.lab.db, desk.records["CLIP"], "refilter", given, "duty")
    desk.lab.settle()
    rows = rows_of(desk)
    for code in ("LAKE", "RINGS"):
        assert (rows[code]["no_residual_for"], rows[code]["pga_residual"]) == ("soft", None)
    assert (rows["CLIP"]["psa30_mark"], rows["CLIP"]["psa03_mark"]) == ("unreliable", None)
    found = ground_motion.comparison(desk.lab.lab, desk.lab.db, desk.quake)
    sound = [rows[code]["psa30_residual"] for code in ("ROCK", "KNOWN")]
    assert found.bias("psa30") == (pytest.approx(np.mean(sound)), None, 2)
    assert found.bias("psa03").count_of == 3
    page = plain(desk.site.get(desk.page).text)
    assert "Boore" in page and "soft ground (1)" in page and "(?)" in page
    assert "RINGS soft ground, judging by its record" in page


def test_unknown_ground_is_not_taken_for_rock_beside_soft_ground_or_with_no_vertical(desk):
    desk.lab.load("code,lat,lon\nSHORE,5.01,-74\nHILL,4.9,-74.2\nBLIND,4.9,-74.3\n")
    for code in ("SHORE", "HILL", "BLIND"):
        desk.lab.ingest(write_evt(np.array(GAL), 50, WHEN + timedelta(seconds=4), station=code))
    reject(desk, "BLIND", "V")
    rows = rows_of(desk)
    assert [rows[code]["no_residual_for"] for code in ("SHORE", "HILL", "BLIND")] == [
        *("unknown_ground", None, "unknown_ground")
    ]


def reject(desk, code, channel):
    [key] = (row.sha256 for row in desk.lab.records() if row.station == code)
    review(desk.lab.lab, desk.lab.db, key, "reject", [channel], {"why": "a test"}, "duty")
    desk.lab.settle()


def test_a_rejected_channel_is_not_in_the_residual(desk):
    reject(desk, "ROCK", "L")
    rock = rows_of(desk)["ROCK"]
    assert rock["pga_residual"] == pytest.approx(math.log(rock["pga"] / rock["pga_median"]))


def test_a_table_and_a_choice_take_effect_and_can_be_undone(desk):
    desk.lab.load(table("M,Rhypo,PGA (gal),sigma,model", "{m},{km},{gal},0.6,<b>Sabana"))
    rock = rows_of(desk)["ROCK"]
    assert rock["km"] == pytest.approx(math.hypot(22.1, 10), abs=0.1)
    assert rock["pga_median"] == pytest.approx(regional(6, rock["km"]))
    assert rows_of(desk)["KNOWN"]["no_residual_for"] == "vs30"
    assert "&lt;b&gt;Sabana, from" in desk.site.get(desk.page).text
    assert desk.send(desk.page, "model", model="other").status_code == 400
    assert desk.send(desk.page, "model", model="none").status_code == 303
    assert rows_of(desk)["ROCK"]["model"] is None
    assert "<b>Sabana" in desk.history()[1][2]
    desk.undo(4)
    assert rows_of(desk)["ROCK"]["model"] == "<b>Sabana"
    desk.undo(3)
    assert rows_of(desk)["ROCK"]["model"] == "crustal"


def choosing(lab, rule):
    return dataclasses.replace(lab, config=replace(lab.config, intensity=rule))


def test_every_intensity_follows_the_labs_rule(desk):
    lab, key = desk.lab.lab, desk.records["ROCK"]
    record = details.processed(desk.lab.db, key)
    three = list(arrays.load(lab, key, "acceleration/").values())
    expected = {
        "shakemap": (shakemap_intensity(record.row.ground_pgv, 6.0), "ShakeMap's rule"),
        "jma": (jma_intensity(three, 0.02), "Japan Meteorological Agency"),
    }
    for rule, (value, name) in expected.items():
        with open_for_writing(lab := choosing(lab, rule)) as db:
            situation = situation_of(lab, db, desk.quake.id)
            [station] = (each for each in situation.stations if each.code == "ROCK")
            assert station.intensity == (value, rule, False) and name in situation.summary()
            row = flat_row(lab, details.processed(db, key))
            assert (row["intensity"], row["intensity_rule"]) == (value, rule)
            assert max(row["L_intensity"], row["T_intensity"]) == value
            most = max(row[f"{component}_intensity"] for component in "LVT")
            bounds = {"min_intensity": most - 0.001, "max_intensity": most + 0.001}
            assert search.record_ids(db, search.parse_query(bounds)) == [key]


def test_a_result_with_no_jma_intensity_says_that_it_is_estimated(desk):
    sql = "UPDATE results SET body = replace(body, 'jma_intensity', 'forgotten') WHERE id = ?"
    desk.lab.db.execute(sql, [desk.records["ROCK"]])
    with open_catalog(lab := choosing(desk.lab.lab, "jma")) as db:
        assert (
            "Some values (1) are only estimated" in situation_of(lab, db, desk.quake.id).summary()
        )


@pytest.mark.slow
def test_the_report_has_the_tables_the_maps_and_the_model(desk):
    situation = situation_of(desk.lab.lab, desk.lab.db, desk.quake.id)
    pdf = report_pdf(desk.lab.lab, desk.lab.db, situation)
    done = subprocess.run(["pdftotext", "-layout", "-", "-"], input=pdf, capture_output=True)
    text, rock = " ".join(done.stdout.decode().split()), rows_of(desk)["ROCK"]
    assert "Model: Boore" in text and "Maps of spectral acceleration" in text
    residuals = (f"{rock[f'{name}_residual']:+.2f}" for name in ("pga", "pgv", "psa03"))
    assert "≈760 " + " ".join(residuals).replace("-", "−") in text


@pytest.mark.slow
def test_pygmm_loads_only_when_a_model_is_computed():
    code = "import sys, labsync.web.app, labsync.products.report.document; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "labsync.rules.ground_motion" in loaded and "pygmm" not in loaded
