"""Site effects of stations that are known only from their headers."""

import csv
import dataclasses
import io
import re

import numpy as np
import pytest
from scipy import signal

from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.formats.base import Export
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.support import WHEN

ROCK = ground_motion(Shaking(5, 20), 100, 5, 40)
_RESONANCE = signal.iirpeak(2, 4, 100)  # at 0.5 s
CLAY = ROCK + 7 * signal.lfilter(*_RESONANCE, ROCK) * [[1], [1], [0]]
_HIGH_PASS = signal.butter(6, 3, "highpass", fs=100)
WEAK_VERTICAL = np.vstack([CLAY[:2], signal.lfilter(*_HIGH_PASS, ROCK[2]) / 3])
WEAK_VERTICAL += np.random.default_rng(1).normal(0, 0.02, ROCK.shape)
STATIONS = [
    ("LAGO", "Escuela del lago", "Arcilla", 4.60, CLAY),
    ("LOMA", "Cerro", "ROCA BASALTICA", 4.63, ROCK),
    ("LEJO", "Llano", "Arcilla", 4.10, WEAK_VERTICAL),
]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with inline_lab(tmp_path_factory.mktemp("sites")) as lab:
        lab.load("time,lat,lon,mag\n2021-03-04 05:06:05,4.4,-74,5\n")
        for code, name, soil, latitude, gal in STATIONS:
            record = formats.read(write_evt(gal, 100, WHEN, station=code))
            record = dataclasses.replace(
                record, station_name=name, latitude=latitude, longitude=-74
            )
            lab.ingest(*formats.write(Export(record, soil=soil), "asa").values())
        lab.ids = {row.station: row.sha256 for row in lab.records()}
        lab.site = create_app(lab.lab).test_client()
        yield lab


def functions_of(lab, code):
    return lab.site.get(f"/api/stations/{code}/site-effects").json["functions"]


def table(lab, kind):
    text = lab.site.get(f"/download/stations/LAGO/site-effects/{kind}.csv").data.decode("utf-8-sig")
    return [row for row in csv.DictReader(io.StringIO(text)) if row["record"] == lab.ids["LAGO"]]


def test_a_headers_rock_is_the_reference_only_if_it_is_near(lab):
    [near], [far] = functions_of(lab, "LAGO"), functions_of(lab, "LEJO")
    assert (near["reference"], near["reference_km"]) == ("LOMA", pytest.approx(3.3, abs=0.1))
    assert near["ratios"]["H"]["period_s"] == pytest.approx(0.5, rel=0.05)
    assert list(far["ratios"]) == ["H/V"]


def test_the_page_names_the_soil_stations_and_the_reference(lab):
    page = lab.site.get("/site-effects?station=LAGO").text
    options = re.findall(r"<option value=\"L\w+\"[^>]*>([^<]*)", page)
    assert options == ["LAGO Escuela del lago", "LEJO Llano"] and "LOMA Cerro" in page


def test_the_tables_peak_is_the_top_of_the_drawn_and_the_downloaded_curve(lab):
    drawn = functions_of(lab, "LAGO")[0]["ratios"]["H"]
    [peak] = [row for row in table(lab, "peaks") if row["component"] == "H"]
    curve = [row for row in table(lab, "curves") if row["component"] == "H"]
    top = max(curve, key=lambda row: float(row["smooth"]))
    heights = max(filter(None, drawn["smooth"])), float(top["smooth"]), float(peak["amplification"])
    assert heights == pytest.approx([drawn["peak"]] * 3, abs=1e-4)
    assert float(top["period_s"]) == pytest.approx(float(peak["period_s"]), rel=0.04)


def test_a_narrow_filter_on_the_vertical_does_not_raise_hv(lab):
    channels = lab.site.get(f"/api/records/{lab.ids['LEJO']}").json["channels"]
    corners = {channel["component"]: channel["band_hz"][0] for channel in channels}
    found = lab.site.get("/api/stations/LEJO/site-effects").json
    lowest = np.array(found["hz"])[np.isfinite(np.array(found["mean"]["H/V"]["ratio"], float))][0]
    assert 2 * corners["L"] < corners["V"] < lowest
