"""Each product of a record has its own version and inputs, and fails alone."""

import json
import tarfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from fieldd.common.language import Phrase
from labsync.archive import arrays
from labsync.catalog import open_catalog
from labsync.catalog.alerting import alarms, news
from labsync.config import Lab
from labsync.processing.standard import PRODUCTS, Output, Product
from labsync.service import pipeline, workers
from labsync.web.app import create_app
from tests.support import WHEN, codes, synthetic_evt
from tools.store_home import HOMES

STATION = "code,lat,lon\nSYN,4.6,-74.1\n"
EARTHQUAKE = f"time,lat,lon,depth,magnitude\n{WHEN:%Y-%m-%dT%H:%M:%S}Z,4.5,-74.2,10,5\n"
DESIGN = "station,period_s,psa_g\nSYN,0.05,0.2\nSYN,2,0.1\n"


@pytest.fixture(autouse=True)
def jobs_in_this_process(monkeypatch):
    """So that the workers see a test's changes to the table of products."""

    @contextmanager
    def in_process(*_):
        with ThreadPoolExecutor(1) as threads:
            yield workers.Pool(threads.submit, 2)

    monkeypatch.setattr(workers, "open_pool", in_process)


@contextmanager
def failing(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(PRODUCTS, name, PRODUCTS[name]._replace(make=lambda *_: 1 / 0))
        yield


def older(home):
    [status] = home("status", "--json")
    return status["older_results"], list(status["older_products"])


def message(row, code):
    [text] = [finding["message"] for finding in row["findings"] if finding["code"] == code]
    return text


def test_a_product_is_added_with_one_function_and_one_declaration(home, monkeypatch):
    def scaled_peaks(channels, magnitude):
        peaks = np.array([channel.measures.pga.value for channel in channels])
        return Output({"scaled/0": peaks * (magnitude or 1)})

    def stored():
        return arrays.load(Lab.load(home.path), row["sha256"], "scaled/")["scaled/0"]

    home.ingest(synthetic_evt(seconds=10))
    [row] = home.records()
    product = Product(Phrase("scaled peaks"), 1, scaled_peaks, ("measures", "magnitude"))
    monkeypatch.setitem(PRODUCTS, "scaled", product)
    assert older(home) == (1, ["scaled"])
    assert "1 record(s) processed" in home("reprocess", "--older")
    assert older(home) == (0, [])
    assert np.abs(stored()).max() == pytest.approx(row["pga"])
    home.load(STATION)
    home.load(EARTHQUAKE)  # an input of the product changes, so the record is processed again
    assert np.abs(stored()).max() == pytest.approx(5 * row["pga"])


@pytest.mark.parametrize(
    ("raised", "names", "titles"),
    [
        ("rotd", ["rotd"], "RotD spectra"),
        ("fourier", ["fourier", "measures"], "Fourier spectra, peaks and measures"),
    ],
)
def test_a_new_version_ages_only_its_product_and_what_needs_it(
    home, monkeypatch, raised, names, titles
):
    home.ingest(synthetic_evt(seconds=10))
    before = PRODUCTS[raised]
    monkeypatch.setitem(PRODUCTS, raised, before._replace(version=before.version + 1))
    assert older(home) == (1, names)
    assert f": {titles}." in home("status")
    assert f": {titles}." in message(home.records()[0], "processing.older_methods")
    page = create_app(Lab.load(home.path)).test_client().get("/").text
    assert f": {titles}." in page
    home("reprocess", "--older")
    assert older(home) == (0, [])


def test_a_released_result_has_every_product_at_the_version_of_its_methods(home, monkeypatch):
    """This home has one result of the first release, and the others are of the second."""
    with tarfile.open(HOMES / "ledger2-catalog2.tar.xz") as stored:
        stored.extractall(home.folder, filter="data")
    assert older(home)[0] == len(home.records()) and "reading" in older(home)[1]
    monkeypatch.delitem(PRODUCTS, "reading")  # neither release made it
    for name, product in list(PRODUCTS.items()):
        monkeypatch.setitem(PRODUCTS, name, product._replace(version=2))
    assert older(home) == (1, list(PRODUCTS)) and len(home.records()) > 1
    monkeypatch.setitem(PRODUCTS, "rotd", PRODUCTS["rotd"]._replace(version=3))
    assert older(home)[0] == len(home.records())


@pytest.mark.parametrize("name", [name for name, p in PRODUCTS.items() if not p.is_essential])
def test_a_record_keeps_its_other_products_when_one_fails(home, name):
    for table in (STATION, EARTHQUAKE, DESIGN):
        home.load(table)
    title = str(PRODUCTS[name].title)
    with failing(name):
        assert title in home.ingest(synthetic_evt(), exits=1)
    [row] = home.records()
    assert (row["status"], older(home)) == ("processed", (0, []))
    assert title in message(row, "product.missing")
    assert row["quality"] == ("doubtful" if name == "quality" else "good")

    site = create_app(Lab.load(home.path)).test_client()
    record, quake = f"records/{row['sha256']}", f"earthquakes/{row['earthquake']}"
    assert title in site.get(f"/{record}").text
    assert title in site.get(f"/api/{record}/spectra").json["missing"][name]
    assert "product.missing" in site.get("/download/flatfile.csv").text
    for path in (f"/{quake}", f"/download/{record}/pdf", "/api/stations/SYN/site-effects"):
        assert site.get(path).status_code == 200
    for kind in ("response", "rotd", "fourier"):
        reply = site.get(f"/download/{record}/spectra/{kind}.csv")
        assert (reply.status_code, title in reply.text) == (
            404 if kind == name else 200,
            kind == name,
        )
    home("export", row["sha256"], "--to", "spectra", "--out", out := home.folder / "out")
    notes = [title in path.read_text() for path in out.glob("*_missing.txt")]
    assert notes == [True] * (name in ("response", "rotd", "fourier"))
    said = home("shakemap", row["earthquake"], "--out", out)
    data = (out / "labsync_dat.xml").read_text()
    assert "<acc " in data and (title in said) == ("<psa03 " not in data) == (name == "response")
    if name == "response":  # the only product that the earthquake report draws
        home("report", row["earthquake"], "--out", out / "report.pdf")

    home.load(STATION)  # any later change tries it again
    [renewed] = home.records()
    assert (renewed["pga"], renewed["quality"]) == (row["pga"], "good")
    assert "product.missing" not in codes(renewed["findings"])


@pytest.mark.parametrize("name", ["motion", "measures"])
def test_a_record_fails_without_its_corrected_motion_or_its_peaks(home, name):
    with failing(name):
        home.ingest(synthetic_evt(seconds=10), exits=1)
    [row] = home.records()
    assert row["status"] == "failed" and "processing.failed" in codes(row["findings"])


def test_workers_that_lack_a_product_are_not_given_good_results_to_replace(home):
    home.ingest(synthetic_evt(seconds=10))
    before = home.records()
    with failing("rotd"):
        assert "nothing was changed" in home("reprocess", exits=1)
    assert home.records() == before


def test_a_product_fails_along_with_one_that_it_needs(home, monkeypatch):
    monkeypatch.setitem(PRODUCTS, "next", Product(Phrase("next"), 1, lambda _: Output(), ("rotd",)))
    with failing("rotd"):
        home.ingest(synthetic_evt(seconds=10), exits=1)
    findings = json.dumps(home.records()[0]["findings"])
    assert "missing: RotD spectra." in findings and "missing: next." in findings


def test_a_missing_product_delays_no_alert_and_the_service_retries_it(home, monkeypatch):
    def settle():
        while service.serve(1.0):
            pass
        return codes(alarms.open_faults(db))

    monkeypatch.setattr(pipeline, "FIRST_RETRY_S", 1e3)
    with failing("rotd"):
        home.ingest(synthetic_evt(seconds=10), exits=1)
    with open_catalog(lab := Lab.load(home.path)) as db, workers.open_pool() as pool:
        service = pipeline.Pipeline(lab, db, pool)
        with failing("rotd"):
            assert settle() == {"lab.processing_faults"}
        assert [row.status for row in news.take(db)[1]] == ["processed"]
        service._retry_at = 0
        assert settle() == set()
