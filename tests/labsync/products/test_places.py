"""Records with several sensors, and stations of which the table gives only the ground."""

import dataclasses
import re

import numpy as np
import pytest

from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.catalog import earthquakes
from labsync.catalog.database.upgrading import fill_ground_peaks
from labsync.catalog.queries import absences, details, station_details
from labsync.formats.base import Export
from labsync.products.exporting import exports, flatfile
from labsync.products.maps import shaking
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.support import WHEN

QUAKE = "20210304050605"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with inline_lab(tmp_path_factory.mktemp("places")) as lab:
        lab.load("code,lat,lon,sensors\nWELL,4.6,-74.1,borehole 83 / base\nTOP,4.61,-74.1,roof")
        lab.load("time,lat,lon,mag\n2021-03-04 05:06:05,4.4,-74.0,5.0\n")
        lab.ingest(write_evt(np.vstack([GAL, GAL / 2]), 50, WHEN, station="WELL"))
        lab.ingest(write_evt(GAL, 50, WHEN, station="TOP"))
        record = formats.read(write_evt(GAL, 50, WHEN.replace(year=2020), station="OWN"))
        record = dataclasses.replace(record, station_name="Escuela", latitude=4.7, longitude=-74.2)
        lab.ingest(*formats.write(Export(record), "asa").values())
        lab.load("code,vs30,zone\nOWN,200,I")
        lab.ids = {row.station: row.sha256 for row in lab.records()}
        lab.site = create_app(lab.lab).test_client()
        yield lab


def test_an_upgrade_finds_the_same_peaks_as_processing(lab):
    before = {row.station: (row.ground_pga, row.ground_pgv) for row in lab.records()}
    assert [code for code, peaks in before.items() if not all(peaks)] == ["TOP"]
    lab.db.execute("UPDATE records SET ground_pga = NULL, ground_pgv = NULL")
    fill_ground_peaks(lab.db)
    assert {row.station: (row.ground_pga, row.ground_pgv) for row in lab.records()} == before


def test_a_row_of_only_the_ground_hides_nothing_that_headers_say(lab):
    own = next(s for s in station_details.station_list(lab.lab, lab.db) if s.code == "OWN")
    assert (own.name, own.latitude, own.vs30, own.in_table) == ("Escuela", 4.7, 200, False)
    absent = absences.absences(lab.lab, lab.db, earthquakes.find(lab.db, QUAKE), {"WELL", "TOP"})
    assert [(each.name, each.latitude) for each in absent] == [("Escuela", 4.7)]
    assert "FDSN station service leaves" not in lab.site.get("/stations/OWN").text


def test_the_flatfile_is_of_the_sensor_on_the_ground(lab):
    row = flatfile.flat_row(lab.lab, details.processed(lab.db, lab.ids["WELL"]))
    assert (row["sensor"], row["sensors"]) == ("base", "1: borehole 83 m / 2: base")
    assert max(row["L_pga"], row["T_pga"]) == row["ground_pga"]
    assert row["rotd50_psa_0.01s"] == pytest.approx(row["ground_pga"], rel=0.3)


@pytest.mark.parametrize(
    ("name", "places"), [("csv", {b";borehole_83_m_gal", b";base_gal"}), ("at2", {b": BASE\n"})]
)
def test_exports_name_the_place_and_read_back(lab, name, places):
    several, alone = (
        exports.files_of(lab.lab, lab.db, lab.ids[code], name, exports.Wanted()).values()
        for code in ("WELL", "TOP")
    )
    assert all(place in b"".join(several) for place in places)
    assert b"roof" not in b"".join(alone).lower()
    own, plain = (
        [channel.component for file in files for channel in formats.read(file).channels]
        for files in (several, alone)
    )
    assert (own, set(own)) == (plain * 2, {"L", "V", "T"})


@pytest.mark.parametrize(
    "search",
    ["min_vs30=500&max_vs30=100", "max_ground_pga=-1", "min_ground_pga=1g&max_ground_pga=9"],
)
def test_an_impossible_range_is_refused(lab, search):
    assert {lab.site.get(f"{at}?{search}").status_code for at in ("/records", "/api/records")} == {
        400
    }


def test_a_search_is_typed_in_the_readers_unit(lab):
    page = lab.site.get("/records?show=g&min_ground_pga=1").text
    assert ("PGA from, g<" in re.sub(r"\s+<", "<", page), 'value="1 gal"' in page) == (True, True)
    reply = lab.site.get("/records?typed_in=g&min_ground_pga=0.05")
    assert reply.location == "/records?min_ground_pga=0.05+g"


def test_a_components_map_has_only_the_ground(lab):
    quake, measure = earthquakes.find(lab.db, QUAKE), shaking.MappedMeasure("pga", "L")
    readings, silent = shaking.readings_of(lab.lab, lab.db, quake, measure)
    assert [each.code for each in readings] == ["WELL"]
    assert "TOP" not in [code for code, *_ in silent]
