"""The earthquake report and ShakeMap's input, read back by poppler and an XML parser."""

import io
import re
import subprocess
import zipfile
from datetime import timedelta
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from fieldd.common.times import now
from fieldd.documents import PreliminaryPeaks
from fieldd.record import GAL_PER_G
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync import api
from labsync.archive import arrays
from labsync.config import Lab
from labsync.products.printing.paper import wrapped
from labsync.products.report.situation import situation_of
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.support import Home, program

ORIGIN = (now() - timedelta(minutes=5)).replace(microsecond=0, second=30)
QUAKE = f"{ORIGIN:%Y%m%d%H%M%S}"
GAL = ground_motion(Shaking(5.5, 25), 100, 5, 25)
GAL /= np.abs(GAL).max(axis=1, keepdims=True)
STATIONS = """code,name,latitude,longitude,sensors
TOWER,Torre <b>$x$ & Peña,16.86,-99.88,roof / surface
UP,Upright,16.95,-99.8,
ROOF,Azotea,16.9,-99.9,roof
EARLY,Early Peak,17.0,-99.9,
MUTE,Mute Hill,17.1,-99.7,
FAR,Out of reach,4.6,-74.1,
"""


def evt(station, *peaks):
    """A peak for each channel: L, T and V of each sensor."""
    gal = np.vstack([GAL[at % 3] * peak for at, peak in enumerate(peaks)])
    return write_evt(gal, 100, ORIGIN, station=station, pre_event_s=5)


@pytest.fixture(scope="module")
def felt(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("felt"))
    with inline_lab(home.path) as lab:
        lab.load(STATIONS)
        lab.load(
            f"time,latitude,longitude,depth,magnitude\n{ORIGIN.isoformat()},16.75,-99.9,12,6.1"
        )
        lab.ingest(evt("TOWER", 600, 500, 400, 90, 200, 300))
        lab.ingest(evt("UP", 30, 20, 250))
        lab.ingest(evt("ROOF", 700, 700, 100))
        axes = {"L": (0, "L"), "V": (0, "V")}
        trigger = ORIGIN + timedelta(seconds=6)
        peaks = PreliminaryPeaks("r", trigger, trigger, trigger, {"L": 75.0, "V": 900.0}, axes=axes)
        lab.report("EARLY", now(), first_words=(peaks,))
        lab.settle()
    flat = home.file("T,Sa (g)\n0,0.3\n4,0.3")
    for code in ("TOWER", "UP"):
        home("import", flat, "--for-station", code)
    Image.new("RGBA", (60, 40), "red").save(home.path / "logo.png")
    (home.path / "labsync.toml").write_text(
        'name = "Red Ñandú"\nnetwork = "MX"\n[report]\nlogo = "logo.png"\n'
        'timezone = "America/Costa_Rica"'
    )
    return home


def poppler(tool, *words):
    return subprocess.run(
        [program(tool), *words], capture_output=True, text=True, check=True
    ).stdout


def pages_of(path):
    text = poppler("pdftotext", "-layout", path, "-")
    return [" ".join(page.split()) for page in text.split("\f")[:-1]]


def test_lists_give_the_largest_horizontal_on_the_ground_and_pga_keeps_its_meaning(felt):
    found = felt.by_station()
    assert {code: (row["pga"], row["ground_pga"]) for code, row in found.items()} == {
        "TOWER": pytest.approx((600, 200), rel=0.02),
        "UP": pytest.approx((250, 30), rel=0.02),
        "ROOF": (pytest.approx(700, rel=0.02), None),
    }
    assert [row["station"] for row in felt.records("--min-ground-pga", 100)] == ["TOWER"]
    [quake] = felt("earthquakes", "--json")
    assert (quake["pga"], quake["ground_pga"]) == pytest.approx((700, 200), rel=0.02)


@pytest.mark.parametrize(
    ("component", "peaks"),
    [("peak", {"TOWER": 200, "UP": 30}), ("L", {"TOWER": 90, "ROOF": 700, "UP": 30})],
)
def test_traces_are_of_the_ground_wherever_there_is_a_sensor_on_it(felt, component, peaks):
    site = create_app(Lab.load(felt.path)).test_client()
    traces = site.get(f"/api/earthquakes/{QUAKE}/traces?component={component}").json["traces"]
    assert {trace["station"]: trace["pga"] for trace in traces} == pytest.approx(peaks, rel=0.02)


def test_the_first_page_stands_alone(felt):
    felt("report", QUAKE[:12], "--lang", "es", "--out", path := felt.folder / "r.pdf")
    first, *later = pages_of(path)
    tower = felt.by_station()["TOWER"]
    for words in (
        "Red Ñandú",
        "Sismo de magnitud 6.1, 11 km al sur de Acapulco",
        "espectro de diseño en 1 estación: Torre <b>$x$ & Peña (TOWER) ×",
        f"{ORIGIN - timedelta(hours=6):%Y-%m-%d %H:%M:%S} hora local (UTC−6)",
        f"{ORIGIN:%H:%M:%S} UTC",
        "en Torre <b>$x$ & Peña (TOWER), en Acapulco.",
        "corregida por línea base",
        f"TOWER 12 {tower['ground_pga']:.0f} 0.20 {tower['ground_pgv']:.3g}",
        "(preliminar) Early Peak EARLY 28 75.0",
        "Estaciones con datos: 3 de 4",
        "datos de 1 estación, así que se desconoce el movimiento ahí: Mute Hill (MUTE).",
        "azoteas o pozos: Azotea (ROOF).",
        "Worden y otros (2012)",
    ):
        assert words in first
    assert first.index("TOWER 12") < first.index("EARLY 28") < first.index("UP 25")
    for words in (
        "Aceleración según la distancia",
        "Espectros de respuesta",
        "No tiene enlace",
        "No excedido en",
    ):
        assert words in " ".join(later)
    assert poppler("pdfimages", "-list", "-l", "1", path).splitlines()[2].split()[3:5] == [
        "60",
        "40",
    ]


def test_a_number_stays_on_one_line_with_its_unit_its_mark_and_its_total():
    for tied in ("29 km", "40 de 47.", "8763 (?)", "≥ 980 gal"):
        for room in range(45, 90, 3):
            assert any(tied in line for line in wrapped(f"a un lado {tied} y más", room, 8))


def test_a_bad_logo_and_lost_arrays_are_named_and_stop_nothing(felt, caplog):
    logo = felt.path / "logo.png"
    stored = arrays.path_of(Lab.load(felt.path), felt.by_station()["UP"]["sha256"])
    kept = {path: path.read_bytes() for path in (logo, stored)}
    for path in kept:
        path.write_bytes(b"rot")
    reply = create_app(Lab.load(felt.path)).test_client().get(f"/earthquakes/{QUAKE}/report.pdf")
    for path, content in kept.items():
        path.write_bytes(content)
    assert reply.mimetype == "application/pdf"
    text = " ".join(pages_of(felt.file(reply.data)))
    assert "of 1 station could not be drawn: Upright (UP)." in text and "`" not in text
    assert "report.logo" in caplog.text


def test_shakemap_gets_ground_sensors_in_its_own_units(felt):
    said = felt("shakemap", QUAKE, "--out", out := felt.folder / "current")
    assert "EARLY: left out" in said
    assert "ROOF: left out" in said
    event = ElementTree.parse(out / "event.xml").getroot()
    required = {"id", "netid", "network", "lat", "lon", "depth", "mag", "time", "locstring"}
    assert (event.tag, required - event.attrib.keys()) == ("earthquake", set())
    assert event.get("time") == f"{ORIGIN:%Y-%m-%dT%H:%M:%S}.000000Z"
    tower, upright = ElementTree.parse(out / "labsync_dat.xml").iterfind("stationlist/station")
    assert [tower.get(key) for key in ("netid", "code", "name", "lat", "lon")] == [
        *("MX", "TOWER", "Torre <b>$x$ & Peña", "16.86", "-99.88")
    ]
    per_cent = {c.get("name"): float(c.find("acc").get("value")) for c in tower}
    assert per_cent == pytest.approx({"HNN": 9.18, "HNE": 20.4, "HNZ": 30.6}, rel=0.02)
    gal = api.response_spectra(GAL[0] * 30, 0.01, [1.0], [0.05]).psa[0, 0]
    psa = float(upright.find("comp[@name='HNN']/psa10").get("value"))
    assert psa == pytest.approx(100 * gal / GAL_PER_G, rel=0.02)

    site = create_app(Lab.load(felt.path)).test_client()
    page = site.get(f"/earthquakes/{QUAKE}").text
    assert all(f'/earthquakes/{QUAKE}/{name}"' in page for name in ("report.pdf", "shakemap.zip"))
    packed = zipfile.ZipFile(
        io.BytesIO(site.get(f"/download/earthquakes/{QUAKE}/shakemap.zip").data)
    )
    assert packed.read(f"{QUAKE}/current/event.xml") == (out / "event.xml").read_bytes()


def test_an_earthquake_that_nobody_has_located(home):
    with inline_lab(home.path) as lab:
        lab.ingest(evt("AAA", 30, 20, 10))
        lab.ingest(evt("BBB", 3, 8, 1))
        lab.settle()
    home("report", f"{QUAKE}P", "--out", path := home.folder / "r.pdf")
    first = pages_of(path)[0]
    assert all(words in first for words in ("not yet located", "First record at", "at AAA"))
    assert "needs the epicentre" in home("shakemap", f"{QUAKE}P", "--out", home.folder, exits=1)


def test_unreliable_peaks_are_shown_but_never_lead_nor_feed_shakemap(home):
    with inline_lab(home.path) as lab:
        lab.load("code,latitude,longitude\nAAA,17,-99.9\nBBB,17,-99.8\nWILD,17.05,-99.85")
        lab.load(f"time,latitude,longitude,depth,magnitude\n{ORIGIN.isoformat()},16.7,-99.9,9,6")
        for code, gal in {"AAA": 30, "BBB": 8, "WILD": 1800, "LOST": 3}.items():
            lab.ingest(evt(code, gal, gal / 2, gal / 3))
        assert [row.station for row in lab.records() if row.candidate] == ["LOST"]
    said = home("report", QUAKE, "--out", home.folder / "r.pdf")
    assert ") at AAA, " in said
    assert re.search(r"LOST: 3\.0\d gal, \S+ cm/s \(unconfirmed\)\n", said)
    assert re.search(r"\n\? +WILD: 1\d{3} gal, \S+ cm/s \(unreliable\)", said)
    assert "1 station are unreliable, so they come last and give no intensity: WILD." in said
    assert "position of 1 station is not known: LOST." in said
    text = " ".join(pages_of(home.folder / "r.pdf"))
    assert text.count("differs greatly from those at similar distances: WILD.") == 1
    assert not re.search(f"`|--[a-z]|{QUAKE}", text)
    assert "LOST: left out; it has no position" in home("shakemap", QUAKE, "--out", home.folder)
    stations = ElementTree.parse(home.folder / "labsync_dat.xml").iter("station")
    flags = {each.get("code"): each.find("comp/acc").get("flag") for each in stations}
    assert flags == {"AAA": "0", "BBB": "0", "WILD": "G"}


def test_a_borough_counts_for_its_city_and_only_owed_files_count_as_in_process(home):
    with inline_lab(home.path) as lab:
        lab.load(
            "code,name,lat,lon\nPUE,Escuela,19.04,-98.2\nTLA,Escuela,19.27,-99.17\n"
            "CEN,Centro,19.43,-99.14\nLATE,Tarde,19.2,-98.6"
        )
        origin = ORIGIN - timedelta(seconds=15)
        lab.load(f"time,lat,lon,depth,mag\n{origin.isoformat()},18.6,-98.7,50,7.1")
        for code, gal in {"PUE": 200, "TLA": 150, "CEN": 40}.items():
            lab.ingest(evt(code, gal, gal / 2, gal / 3))
        lab.settle()
        for code in ("CEN", "LATE"):  # an aftershock, and the record that was missing
            lab.deliver(code, evt(code, 9, 5, 3))
        situation = situation_of(lab.lab, lab.db, f"{origin:%Y%m%d%H%M%S}")
    said = situation.summary()
    assert re.search(r", 0\.1[45]\d g at Escuela", " ".join(situation.cities("g")))
    assert "at Escuela (PUE), in Puebla." in said
    assert re.search(r"In Mexico City: up to .*, 1[45]\d gal at Escuela \(TLA\)\.", said)
    assert re.search(r"no reliable reading within 7\d km of the epicentre", said)
    assert "Records still being processed: 1." in said
