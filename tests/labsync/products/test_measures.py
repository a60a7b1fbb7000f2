"""A measure is declared once, and reaches the flatfile, search, the API and the record's page."""

import csv
import io
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta

import pytest

from fieldd.simulator.files import write_evt
from labsync.config import Lab
from labsync.processing.measures import SCALARS
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.support import ROOT, WHEN, run_labsync

FUNCTION = """
def crest_factor(m: MeasureInput) -> float:
    return abs(m.pga.value) / rms(m.acceleration)


"""
DECLARATION = '    Measure("crest", "Crest factor", "", "peaks", crest_factor),\n'
USE_IT = """
import json, pathlib, sys
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.products.test_measures import add_record

with inline_lab(pathlib.Path(sys.argv[1])) as lab:
    add_record(lab, "NEW", 3)
    client = create_app(lab.lab).test_client()
    pages = [f"{to}/records/{row.sha256}" for row in lab.records() for to in ("", "/api")]
    replies = [client.get(path) for path in (*sys.argv[2:], *pages)]
    assert {reply.status_code for reply in replies} == {200}
    print(json.dumps([reply.json or reply.text for reply in replies]))
"""


def add_record(lab, station, scale):
    lab.ingest(write_evt(GAL * scale, 50, WHEN + timedelta(days=scale), station=station))
    lab.settle()


def table_in(text):
    return list(csv.DictReader(io.StringIO(text.lstrip("\ufeff"))))


@pytest.fixture
def home(tmp_path):
    with inline_lab(tmp_path / "lab") as lab:
        add_record(lab, "WEAK", 1)
        add_record(lab, "HARD", 2)
    return tmp_path / "lab"


@pytest.fixture
def client(home):
    return create_app(Lab.ensure(home)).test_client()


def found(client, search):
    return {row["station"] for row in client.get(f"/api/records?{search}").json["records"]}


def test_one_function_and_one_declaration_add_a_measure(home, client, tmp_path):
    before = table_in(client.get("/download/flatfile.csv").text)
    source = shutil.copytree(ROOT / "labsync", tmp_path / "source/labsync")
    text = (module := source / "processing/measures.py").read_text("utf-8")
    text = text.replace("\nMEASURES = (", f"{FUNCTION}MEASURES = (")
    module.write_text(text.replace(")\n# fmt: on", f"{DECLARATION})"), "utf-8")
    paths = ["/download/flatfile.csv", "/api/measures", "/records", "/api/records?min_crest=1"]
    done = subprocess.run(
        [sys.executable, "-c", USE_IT, home, *paths, "/api/records?max_crest=1"],
        cwd=source.parent,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    flat, declared, form, above, below, old_page, old, *_, page, new = json.loads(done.stdout)

    newest, *older = table_in(flat)
    added = dict.fromkeys(("L_crest", "V_crest", "T_crest"), "")
    assert list(newest) == [*before[0], *added]
    assert older == [row | added for row in before]
    crest = float(newest["L_pga"]) / float(newest["L_rms_gal"])
    assert float(newest["L_crest"]) == pytest.approx(crest, rel=1e-4)

    assert [row["station"] for row in above["records"]] == ["NEW"] and below["total"] == 0
    assert 'name="min_crest"' in form
    assert [*declared["measures"][-1].values()] == ["crest", "Crest factor", "", "peaks"]
    [shown] = [c["measures"]["crest"] for c in new["channels"] if c["component"] == "L"]
    assert shown == pytest.approx(crest, rel=1e-4)
    assert {channel["measures"]["crest"] for channel in old["channels"]} == {None}
    assert "Crest factor" in page and f">{shown:#.3g}<" in page
    assert "Crest factor" in old_page and f">{shown:#.3g}<" not in old_page


def test_every_measure_is_searched_by_its_largest_value(client):
    [row] = client.get("/api/records?station=HARD").json["records"]
    channels = client.get(f"/api/records/{row['sha256']}").json["channels"]
    for name in SCALARS:
        values = [channel["measures"][name] for channel in channels]
        top = max(abs(value["value"]) if isinstance(value, dict) else value for value in values)
        assert "HARD" in found(client, f"min_{name}={top}&max_{name}={top}"), name
        assert "HARD" not in found(client, f"min_{name}={top + 0.001}"), name


def test_the_command_and_the_form_search_by_ranges(home, client):
    strong, weak = client.get("/api/records").json["records"]
    between = (strong["pgv"] + weak["pgv"]) / 2
    for ranges, stations in (
        ([f"pgv={between}.."], ["HARD"]),
        ([f"pgv=..{between}", "duration_5_95_s=0,5..100"], ["WEAK"]),
        ([f"pgv=..{between}", "duration_5_95_s=100.."], []),
    ):
        options = [f"--measure={each}" for each in ranges]
        rows = run_labsync("records", *options, "--json", "--home", home)
        assert [row["station"] for row in rows] == stations
    page = client.get(f"/records?min_pgv={between}&max_pgv=").text
    assert strong["sha256"] in page and weak["sha256"] not in page
    assert re.search(r'<details class="whole" open>', page)


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        *((typed, "arias_cm_s") for typed in ("pgv", "pgv=5", "pgv=..", "pgv=1...5", "no=1..")),
        ("pgv=much..", "min_pgv must be a number"),
        ("pgv=-1..", "min_pgv must be a number"),
        ("pgv=9..1", "min_pgv is above max_pgv"),
    ],
)
def test_a_wrong_range_is_refused(home, typed, said):
    assert said in run_labsync("records", "--measure", typed, "--home", home, exits=2)


def test_the_form_shows_a_wrong_bound_beside_its_field(client):
    reply = client.get("/records?max_cav_cm_s=much")
    assert reply.status_code == 400 and 'id="search-max_cav_cm_s-said"' in reply.text


def test_a_stored_catalog_gains_the_columns_that_it_lacks(home, client):
    with closing(sqlite3.connect(home / "catalog.db")) as stored:
        [(least,)] = stored.execute("SELECT max(arias_cm_s) FROM records")
        stored.executescript(
            "DROP INDEX records_by_measures; ALTER TABLE records DROP COLUMN arias_cm_s"
        )
    assert found(client, f"min_arias_cm_s={least}") == {"HARD"}
