"""Search finds what the site shows."""

import dataclasses
import re
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from fieldd.record import Origin
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.formats.base import Export
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.web.desk import plain
from tests.support import run_labsync

ACAPULCO = Origin(datetime(2021, 9, 8, 1, 47, 46, tzinfo=UTC), 16.78, -99.93, 10, 7.1)
PUEBLA = Origin(datetime(2017, 9, 19, 18, 14, 40, tzinfo=UTC), 19.0, -98.3, 57, 5.0)
# Only their headers say this. Each record is known by its peak.
RECORDS = {
    90: (ACAPULCO, "A", "EL JARDIN", "Rocas Metamórficas", 16.85, -99.85),
    100: (ACAPULCO, "B", "PÉNJAMO", "Arcilloso, zona lago", 19.4, -99.1),
    80: (ACAPULCO, "C", "5 DE MAYO", "", 16.9, -99.8),
    9: (PUEBLA, "C", "5 DE MAYO", "ROCA", 19.05, -98.2),
}


@contextmanager
def searched_lab(home):
    with inline_lab(home) as lab:
        for gal, (origin, code, name, soil, latitude, longitude) in RECORDS.items():
            samples = GAL * gal / abs(GAL).max()
            evt = write_evt(samples, 50, origin.time + timedelta(seconds=3), station=code)
            place = {"latitude": latitude, "longitude": longitude, "station_name": name}
            record = dataclasses.replace(formats.read(evt), origin=origin, **place)
            lab.ingest(*formats.write(Export(record, soil=soil), "asa").values())
        lab.settle()
        yield lab.lab


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with searched_lab(tmp_path_factory.mktemp("search")) as lab:
        yield lab


@pytest.fixture(scope="module")
def site(lab):
    return create_app(lab).test_client()


def found(site, **search):
    records = site.get("/api/records", query_string=search).json["records"]
    return " ".join(sorted(f"{row['station']}{row['time'][2:4]}" for row in records))


@pytest.mark.parametrize(
    ("text", "records"),
    [
        ("ACAPULCO", "A21 B21 C21"),
        ("sismo de Acapulco, Guerrero", "A21 B21 C21"),
        ("M7.1, 8 km south of Acapulco", "A21 B21 C21"),
        ("el jardín", "A21"),
        ("penjamo", "B21"),
        ("CDMX", "B21"),
        ("México, D.F.", "B21"),
        ("5 de mayo", "C17 C21"),
        ("roca", "A21 C17"),
        ("suelo blando", "B21"),
        ("metamorficas acapulco 7,1", "A21"),
        ("magnitud 5", "C17"),
        ("M7 2017", ""),
        ("rock 19 de septiembre", "C17"),
        ("20210907", "A21 B21 C21"),
        ("20170919181440H", "C17"),
        ("*", ""),
        ("' OR [", ""),
    ],
)
def test_text(site, text, records):
    assert found(site, text=text) == records


@pytest.mark.parametrize(
    "date",
    [
        *("2021-09-07", "2021-09-08", "7/9/2021", "07-09-21", "09/07/2021", "2021-09-07 20:47"),
        *("7 de septiembre de 2021", "Sept. 7th, 2021", "07-sep-21", "septiembre 2021", "09/2021"),
        *("7 sep 2021, 8:47 p. m.", "martes 7 de septiembre", "Tuesday, Sept. 7th, 2021"),
    ],
)
def test_a_date_is_local_or_utc_in_either_field(site, date):
    for field in ("date", "text"):
        assert found(site, **{field: date}) == "A21 B21 C21"
        assert site.get("/api/earthquakes", query_string={field: date}).json["total"] == 1


@pytest.mark.parametrize("date", ["20210907", "2021-09-06", "2021-09-07 UTC", "2021-09-07 19:47"])
def test_dates_that_are_not_the_earthquakes(site, date):
    assert found(site, date=date) == ""


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("Ciudad de México", ["2021"]),
        ("5 de mayo", ["2021", "2017"]),
        ("5 de mayo M5", ["2017"]),
        ("jardin 2017", []),
    ],
)
def test_earthquakes_are_found_by_the_stations_that_recorded_them(site, text, years):
    listed = site.get("/api/earthquakes", query_string={"text": text}).json["earthquakes"]
    assert [quake["time"][:4] for quake in listed] == years


def test_the_soil_of_headers_is_shown_and_filtered(site):
    assert (found(site, soil="rock"), found(site, soil="soft")) == ("A21 C17", "B21")
    for page in ("/records", "/stations", "/stations/B"):
        assert "Arcilloso, zona lago" in site.get(page).text


@pytest.mark.parametrize(
    ("address", "why"),
    [
        ("/records?text=acapulco+lima", "Nothing matches «lima»."),
        ("/records?text=puebla&soil=soft", "them all: Soil «soft soil»; «puebla»."),
        ("/records?date=1985", "Date «1985». The catalog runs from 2017-09-19 to 2021-09-08"),
        ("/records?offset=50", "past the last result"),
        ("/earthquakes?text=puebla&min_magnitude=8", "Nothing matches Magnitude from «8»."),
    ],
)
def test_an_empty_result_says_why(site, address, why):
    assert why in plain(site.get(address).text)


def test_unknown_parameters(site):
    for path in ("/records", "/earthquakes", "/history"):
        reply = site.get(f"{path}?utm_source=mail&fbclid=1&min_magnitud=7")
        assert reply.status_code == 200 and "ignored: min_magnitud." in reply.text
        assert not re.search(r"utm_source|min_magnitud[=\"]", reply.text)  # nor in its links
    assert site.get("/api/records?utm_source=mail").json["total"] == 4
    for path in ("/api/records", "/download/flatfile.csv"):
        assert site.get(f"{path}?min_magnitud=7").status_code == 400


@pytest.mark.parametrize(
    ("sort", "first"), [("-ground_pga", 7.1), ("ground_pga", 5), ("-depth", 5), ("records", 5)]
)
def test_earthquakes_sort(site, sort, first):
    listed = site.get(f"/api/earthquakes?sort={sort}&limit=1").json["earthquakes"]
    assert [quake["magnitude"] for quake in listed] == [first]


def test_commands_search_alike(lab):
    search = "--home", lab.home, "--text", "acapulco", "--date", "7 sep 2021"
    assert run_labsync("records", *search).count("M7.1, 8 km south of Acapulco") == 3
    assert [quake["magnitude"] for quake in run_labsync("earthquakes", *search, "--json")] == [7.1]
