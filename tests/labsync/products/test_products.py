import csv
import io
import json
import re
import subprocess
import zipfile
from datetime import timedelta

import numpy as np
import pytest

from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync.products.text.wording import figure
from tests.support import WHEN, Home, program, synthetic_evt

STATIONS = """code,name,lat,lon,geology,reference,sensors
SOIL,=1+1 $x$,4.60,-74.1,suelo,,
SET,,4.61,-74.1,suelo,FAR,
WELL,,4.62,-74.1,suelo,FAR,surface / borehole 60
NEAR,,4.63,-74.1,roca,,
FAR,,4.80,-74.1,roca,,
"""


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    home, files = Home(tmp_path_factory.mktemp("full")), []
    home.load(STATIONS)
    home.load(
        "time,lat,lon,mag,name\n2021-03-04 05:06:05,4.4,-74.0,5.0,Quetame\n2021-03-05 05:06:05,4.4,"
        "-74.0,5.0,Réplica\n"
    )
    for day in (0, 1):
        start = WHEN + timedelta(days=day)
        files += [
            synthetic_evt(start, code, day, period)
            for code, period in {"SOIL": 0.5, "SET": 1.0, "NEAR": None, "FAR": None}.items()
        ]
    both = np.vstack([ground_motion(Shaking(5, 30, period), 100, 5, 30) for period in (0.25, None)])
    home.ingest(
        *files,
        write_evt(both, 100, WHEN, station="WELL"),
        synthetic_evt(WHEN, "TEST", stream_flags=1),
    )
    return home


@pytest.mark.parametrize(
    ("station", "basis", "reference", "period", "count"),
    [
        ("SOIL", "nearest", "NEAR", 0.5, 2),
        ("SET", "reference", "FAR", 1.0, 2),
        ("WELL", "borehole", "borehole 60 m", 0.25, 1),
    ],
)
def test_transfer_functions_choose_their_reference(full, station, basis, reference, period, count):
    [found] = full("site-effects", station, "--json", "--plot", full.folder / "s.png")
    assert [(f["basis"], f["reference"]) for f in found["functions"]] == [
        (basis, reference)
    ] * count
    assert found["mean"]["H"]["period_s"] == pytest.approx(period, rel=0.07)


def test_the_earthquakes_table_leaves_test_records_out(full):
    [quake] = full("earthquakes", "20210304", "--json")
    assert [peak["station"] for peak in quake["peaks"]] == [
        code
        for code, n in (("SOIL", 3), ("SET", 3), ("WELL", 6), ("NEAR", 3), ("FAR", 3))
        for _ in range(n)
    ]


def test_a_bundle_and_its_index(full):
    full(
        "bundle",
        "20210304",
        "--to",
        "asa",
        "--to",
        "sac",
        "--to",
        "original",
        "--out",
        full.folder / "b.zip",
    )
    with zipfile.ZipFile(full.folder / "b.zip") as bundle:
        index = list(csv.DictReader(io.StringIO(bundle.read("index.csv").decode("utf-8-sig"))))
        assert sorted(name for row in index for name in row["files"].split()) == sorted(
            bundle.namelist()[:-1]
        )
    assert [len(row["files"].split()) for row in index] == [5, 5, 8, 5, 5]


def test_the_flatfile_keeps_text_as_text(full):
    [row] = csv.DictReader(
        io.StringIO(full("flatfile", "--station", "SOIL", "--date", "20210304").lstrip("\ufeff"))
    )
    assert (row["station_name"], row["station_longitude"], row["earthquake_name"]) == (
        "'=1+1 $x$",
        "-74.1",
        "Quetame",
    )
    assert float(row["rotd50_psa_0.01s"]) == pytest.approx(float(row["L_pga"]), rel=0.4)


@pytest.mark.slow
def test_the_years_catalog_has_front_matter_and_page_numbers_that_hold(full):
    assert "34 páginas" in full("yearbook", 2021, "--lang", "es", "--out", full.folder / "y.pdf")
    text = subprocess.run(
        [program("pdftotext"), "-layout", full.folder / "y.pdf", "-"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    pages = text.split("\f")
    contents = dict(re.findall(r"^ *([^\d\n]+?)  +(\d+)$", pages[0], re.MULTILINE))
    assert len(contents) == 6 and "Registros SINTÉTICOS: 9." in pages[0]
    section = {name: pages[int(number) - 1] for name, number in contents.items()}
    assert "GeoNames" in section["Mapa de estaciones y epicentros"]
    assert re.search(r"2 +2021-03-05 05:06:05 +M5.0, Réplica", section["Sismos"])
    assert re.search(r"SOIL +=1\+1 \$x\$ +4.6000 +-74.1000 +suelo .* 2 ", section["Estaciones"])
    assert "Receta «auto», en 9 registro(s)." in section["Método"]
    assert "Amax =" in section["Una hoja por componente"]
    index = section["Índice de registros"].splitlines()
    entries = [line.split() for line in index if "2021-03" in line]
    assert len(entries) == 9
    for entry in entries:
        page = pages[int(entry[-1]) - 1]
        assert f"{entry[-6]} · L 0°" in page
        assert f"Página {entry[-1]} de 34" in page
    assert all(words in text for words in ("=1+1 $x$", "Réplica", "Amax =", "REGISTRO SINTÉTICO"))


def test_a_map_with_a_base_map(full):
    (full.path / "city.json").write_text(
        json.dumps({"type": "Polygon", "coordinates": [[[-74.2, 4.5], [-74, 4.5], [-74, 4.9]]]})
    )
    (full.path / "labsync.toml").write_text('[web]\nbase_map = "city.json"')
    full("map", "20210304", "--quantity", "period_s", "--out", full.folder / "m.svg")
    assert all(
        words in (full.folder / "m.svg").read_text()
        for words in ("Dominant period", "Epicentre", "#9aa7b4")
    )


def test_a_map_shows_the_stations_peak_unless_a_component_is_asked_for(full):
    def texts(*options):
        full("map", "20210304", *options, "--out", full.folder / "m.svg")
        return re.findall(r">([^<]+)</text>", (full.folder / "m.svg").read_text())

    [well] = full.records("--station", "WELL")
    assert {f"WELL {figure(well['ground_pga'], 2)}", "VIII", "very strong"} <= set(texts())
    vertical = texts("--component", "v")
    assert "Peak acceleration, gal · V, vertical" in vertical and "VIII" not in vertical
