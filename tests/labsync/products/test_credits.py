"""A record's owner, licence and citation go wherever its samples and numbers go."""

import csv
import io
import zipfile
from datetime import timedelta
from xml.etree import ElementTree

import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.times import now
from fieldd.record import Origin
from fieldd.simulator.files import write_evt
from labsync.catalog import access, records
from labsync.catalog.queries import details, search
from labsync.config import CONFIG_NAME
from labsync.intake import editing, restricting
from labsync.products.exporting import exports
from labsync.products.printing.yearbook import records_of_year, year_pdf
from labsync.products.report.document import report_pdf
from labsync.products.report.situation import situation_of
from labsync.products.text.history import change_lines, history
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.labsync.products.test_marks import text_of
from tests.support import WHEN, run_labsync

QUAKE = "20210304050605"
SHAKEMAP = f"/download/earthquakes/{QUAKE}/shakemap.zip"
CITED = "Andina <i>(2020)</i>. https://doi.org/10.1234/ra"
WHOSE = ["RA", "Red Andina (RAN)", "CC BY 4.0", CITED, "Laboratorio"]
OWNERS = f"red,propietario,licencia,cita\nRA,Red Andina (RAN),CC BY 4.0,{CITED}\n"
THEIRS = write_evt(GAL, 50, WHEN, station="THEM")
OURS = write_evt(GAL / 2, 50, WHEN, station="US")


def stating(owner, station):
    """Return an ASA file whose header names an owner."""
    lines = naming(Origin(WHEN - timedelta(days=1), 17, -99, 9, 5), station, WHEN).split(b"\n")
    label = b"INSTITUCION RESPONSABLE"
    assert any(line.startswith(label) for line in lines)
    said = label.ljust(39) + b": " + owner.encode()
    return b"\n".join(said if line.startswith(label) else line for line in lines)


def fill(lab):
    lab.load("code,network,lat,lon,soil\nTHEM,RA,4.6,-74.1,clay\nUS,,4.61,-74.1,rock\n")
    lab.load("time,lat,lon,depth,mag\n2021-03-04 05:06:05,4.4,-74.0,10,5.0\n")
    lab.ingest(THEIRS)
    lab.ingest(OURS)
    lab.settle()


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home = tmp_path_factory.mktemp("credits")
    (home / CONFIG_NAME).write_text('name = "Laboratorio"\nlicence = "CC0"\n')
    with inline_lab(home) as lab:
        fill(lab)
        lab.load(OWNERS)
        lab.site = create_app(lab.lab).test_client()
        yield lab


def words_in(pdf):
    return " ".join(text_of(pdf).split())


def rows_in(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def owners(lab):
    return {row.station: (row.owner, row.licence) for row in lab.records()}


def test_tables_end_with_the_credits(lab):
    for path in (
        f"/download/records/{sha256_of(THEIRS)}/spectra/rotd.csv",
        f"/download/earthquakes/{QUAKE}/residuals.csv",
    ):
        assert [*rows_in(lab.site.get(path).data)[0].values()][-5:] == WHOSE
    ratios = rows_in(lab.site.get("/download/stations/THEM/site-effects/peaks.csv").data)
    assert {row["owner"] for row in ratios} == {"Red Andina (RAN); Laboratorio"}
    run_labsync("flatfile", "--home", lab.lab.home, "--owner", "ran", "--out", lab.lab.home / "f")
    [row] = rows_in((lab.lab.home / "f").read_bytes())
    assert [row[n] for n in ("network", "owner", "licence", "citation", "processed_by")] == WHOSE


def test_zips_and_folders_have_a_file_of_credits(lab, tmp_path):
    home = "--home", lab.lab.home
    run_labsync("bundle", QUAKE, *home, "--out", tmp_path / "all.zip")
    bundle = zipfile.ZipFile(tmp_path / "all.zip")
    assert {row["licence"] for row in rows_in(bundle.read("index.csv"))} == {"CC0", "CC BY 4.0"}
    for data in (THEIRS, OURS, THEIRS):
        run_labsync("export", sha256_of(data), *home, "--out", tmp_path)
    one = lab.site.get(f"/download/records/{sha256_of(THEIRS)}/sac").data
    shakemap = zipfile.ZipFile(io.BytesIO(lab.site.get(SHAKEMAP).data))
    [inside] = (name for name in shakemap.namelist() if name.endswith("credits.txt"))
    theirs = f"Owner: Red Andina (RAN)\nLicence: CC BY 4.0\nCitation: {CITED}\nStations: THEM\n"
    for text, has_ours in (
        (bundle.read("credits.txt"), True),
        (shakemap.read(inside), True),
        ((tmp_path / "credits.txt").read_bytes(), True),
        (zipfile.ZipFile(io.BytesIO(one)).read("credits.txt"), False),
    ):
        assert text.decode().count(theirs) == text.count(b"Processed by Laboratorio.") == 1
        assert (b"Owner: Laboratorio\nLicence: CC0\nStations: US\n" in text) == has_ours
    [data] = (shakemap.read(name) for name in shakemap.namelist() if name.endswith("_dat.xml"))
    sources = {e.get("code"): e.get("source") for e in ElementTree.fromstring(data).iter("station")}
    assert sources == {"THEM": "RAN", "US": "Laboratorio"}


def test_writers_get_the_owner_and_the_lab_apart(lab):
    found = details.processed(lab.db, sha256_of(THEIRS))
    export = exports.export_of(lab.lab, lab.db, found, corrected=True)
    owner = export.record.owner
    assert [export.network, owner.name, owner.licence, owner.citation, export.agency] == WHOSE


def test_printed_pages_carry_the_credits(lab):
    year_pdf(lab.lab, lab.db, 2021, records_of_year(lab.db, 2021)[:1], year := io.BytesIO())
    report = words_in(report_pdf(lab.lab, lab.db, situation_of(lab.lab, lab.db, QUAKE)))
    line = "Source of the records: Laboratorio; RAN. Processed by Laboratorio."
    assert line in report.partition("Page 1 of")[0]
    front, _, sheets = words_in(year.getvalue()).partition("RECORDING STATION")
    picture = words_in(lab.site.get(f"/download/earthquakes/{QUAKE}/map.pdf").data)
    for text in (report, front, sheets, picture):
        for said in ("RAN", "CC BY 4.0", "doi.org/10.1234/ra", "Processed by Laboratorio"):
            assert said in text


def test_pages_and_the_api_carry_the_credits_as_text(lab):
    for path in (f"/records/{sha256_of(THEIRS)}", "/stations/THEM", f"/earthquakes/{QUAKE}"):
        page = lab.site.get(path).text
        assert all(said in page for said in ("Red Andina (RAN)", "CC BY 4.0", "&lt;i&gt;(2020)"))
    for asked in ("owner=RED+ANDÍNA", "owner=andina", "network=ra", "text=andina"):
        [row] = lab.site.get(f"/api/records?{asked}").json["records"]
        assert [row[name] for name in ("network", "owner", "licence", "citation")] == WHOSE[:4]
    assert lab.site.get("/api/records?owner=and").json["total"] == 0
    assert 'value="RAN"' in lab.site.get("/records").text


def test_a_lab_with_no_owners_has_no_credits_until_it_gives_some(tmp_path):
    with inline_lab(tmp_path) as lab:
        fill(lab)
        site = create_app(lab.lab).test_client()
        one = site.get(f"/download/records/{sha256_of(THEIRS)}/sac").data
        assert "credits.txt" not in zipfile.ZipFile(io.BytesIO(one)).namelist()
        assert "Processed by" not in site.get(f"/earthquakes/{QUAKE}").text
        lab.load(OWNERS)
        lab.load("network,owner,licence\nRA,Otra,\nXX,Nosotros,CC0\n")
        assert owners(lab) == {"THEM": ("Otra", ""), "US": ("Nosotros", "CC0")}
        assert "Owner: Red Andina (RAN) → Otra" in next(change_lines(history(lab.db)[0]))
        editing.undo(lab.lab, lab.db, 4, "x", "x")
        assert owners(lab) == {"THEM": ("Red Andina (RAN)", "CC BY 4.0"), "US": ("", "")}
    (tmp_path / CONFIG_NAME).write_text('name = "Lab"\ncitation = "10.1/x"\n')
    with inline_lab(tmp_path) as lab:
        assert owners(lab)["US"] == ("Lab", "")


def test_a_restriction_holds_under_any_name_of_its_owner(tmp_path):
    with inline_lab(tmp_path) as lab:
        for at, name in enumerate(("CIRES, A. C.", "Cires", "CENAPRED")):
            lab.ingest(stating(name, f"S{at}"))
        lab.settle()
        restricting.restrict(lab.lab, lab.db, "network", "CIRES", "x", "x")
        for _ in range(2):
            stations = {row.sha256: row.station for row in lab.records()}
            closed = access.closed_records(lab.db, stations, now())
            assert sorted(map(stations.get, closed)) == ["S0", "S1"]
            lab.load("owner,other names\nCentro de Instrumentación,CIRES\n")
        assert owners(lab)["S0"] == owners(lab)["S1"] == ("Centro de Instrumentación", "")
        assert len(search.record_ids(lab.db, search.Query(owner="cires"))) == 2


def test_a_releases_results_get_their_owner_and_keep_their_numbers(tmp_path):
    with inline_lab(tmp_path) as lab:
        lab.ingest(stating("CIRES", "A"))
        before = lab.records()
        stored = [records.result_of(lab.db, row.sha256) for row in before]
        with lab.db.conn:
            removed = "json_remove(body, '$.summary.network', '$.summary.owner')"
            lab.db.execute(f"UPDATE results SET body = {removed}")
            lab.db.execute("DELETE FROM meta WHERE key = 'recipes'")
    with inline_lab(tmp_path) as lab:
        assert [row.owner for row in lab.records()] == ["CIRES"]
        for count in (1, 0):
            said = run_labsync("reprocess", "--owners", "--home", tmp_path)
            assert f"{count} record(s) read" in said
        assert lab.records() == before
        assert [records.result_of(lab.db, row.sha256) for row in before] == stored
