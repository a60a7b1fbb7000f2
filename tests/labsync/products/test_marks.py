"""An unreliable number is never shown unmarked, and a doubt marks only what it affects."""

import csv
import html
import io
import re
import subprocess
from datetime import timedelta
from xml.etree import ElementTree

import numpy as np
import pytest

from fieldd.common.times import now
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt
from labsync.config import Lab
from labsync.service.alerts import Alerter
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.service.test_earthquake_reports import Listener
from tests.support import Home, program, run_labsync

ORIGIN = (now() - timedelta(minutes=5)).replace(microsecond=0, second=30)
QUAKE = f"{ORIGIN:%Y%m%d%H%M%S}"
SHAPE = ground_motion(Shaking(5.5, 25), 100, 5, 25)
SHAPE *= np.array([[1], [0.7], [0.4]]) / np.abs(SHAPE).max(axis=1, keepdims=True)
GAL = {
    "AAA": 30 * SHAPE,
    "BBB": 25 * SHAPE,
    "CLIP": np.clip([[200], [200], [90]] * SHAPE, -47, 47),
    "WILD": 1763 * SHAPE,
}
STATIONS = "code,lat,lon\nAAA,17,-99.9\nBBB,17,-99.8\nCLIP,17,-99.85\nWILD,17.05,-99.85"


def evt(code, gal):
    return write_evt(gal, 100, ORIGIN, station=code, pre_event_s=5)


def lab_of(folder, records):
    home = Home(folder)
    with inline_lab(home.path) as lab:
        lab.load(STATIONS)
        lab.load(f"time,latitude,longitude,depth,magnitude\n{ORIGIN.isoformat()},16.7,-99.9,9,6.5")
        for code, gal in records.items():
            lab.ingest(evt(code, gal))
            lab.settle()
    return home


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return lab_of(tmp_path_factory.mktemp("marks"), GAL)


def text_of(pdf):
    command = [program("pdftotext"), "-raw", "-", "-"]
    return subprocess.run(command, input=pdf, capture_output=True, check=True).stdout.decode()


def everything_shown(home):
    """Yield the name and text of each page, PDF and listing that shows peaks."""
    client, ids = create_app(Lab.load(home.path)).test_client(), home.by_station()
    records = [f"/records/{ids[code]['sha256']}" for code in ("CLIP", "WILD")]
    pages = ["/", "/records", "/earthquakes", f"/earthquakes/{QUAKE}", "/stations/WILD", *records]
    for page in pages:
        body = re.sub(r"<(pre|details)\b.*?</\1>", "", client.get(page).text, flags=re.S)
        yield page, html.unescape(re.sub(r"<[^>]*>", " ", body))
    yield "map", re.sub(r"<[^>]*>", " ", client.get(f"/api/maps/earthquakes/{QUAKE}").json["svg"])
    yield "mail", home("report", QUAKE, "--out", pdf := home.folder / "a.pdf")
    yield "report", text_of(pdf.read_bytes())
    home("yearbook", ORIGIN.year, "--out", pdf := home.folder / "b.pdf")
    yield "yearbook and sheets", text_of(pdf.read_bytes())
    for words in (["records"], ["earthquakes", QUAKE], ["status"]):
        yield words[0], home(*words)


def mentions(text, gal):
    """Return each mention of a peak, at any rounding, with the words around it."""
    text = " ".join(text.split())
    return [
        (text[max(found.start() - 10, 0) : found.start()], text[found.end() : found.end() + 32])
        for found in re.finditer(r"(?<![\w.:–-])-?(\d+(?:\.(\d+))?)(?![\w:])", text)
        if len(found[1]) > 2 and abs(float(found[1]) - gal) <= 0.51 / 10 ** len(found[2] or "")
    ]


def test_no_page_paper_or_listing_shows_a_clipped_or_absurd_peak_unmarked(home):
    rows = home.by_station()
    for name, text in everything_shown(home):
        clipped, absurd = (mentions(text, rows[code]["ground_pga"]) for code in ("CLIP", "WILD"))
        assert clipped or absurd, name
        assert all(before.endswith(("≥ ", "at least ")) for before, _ in clipped), (name, clipped)
        assert all("(?)" in after or "(unreliable)" in after for _, after in absurd), (name, absurd)
        assert "≥ means" in text or not any(before.endswith("≥ ") for before, _ in clipped), name
        assert name != "/earthquakes" or not absurd


def test_the_absurd_peak_leads_nothing(home):
    assert "at CLIP," in home("report", QUAKE, "--out", home.folder / "a.pdf").split("\n\n")[1]
    [quake] = (
        create_app(Lab.load(home.path)).test_client().get("/api/earthquakes").json["earthquakes"]
    )
    assert quake["ground_pga"] == quake["pga"] == home.by_station()["CLIP"]["ground_pga"]
    assert quake["ground_mark"] == "at_least"


def test_strong_shaking_is_alerted_with_its_mark(tmp_path):
    home, webhook = lab_of(tmp_path, {}), Listener("webhook", True)
    with inline_lab(home.path) as lab:
        alerter = Alerter(lab.lab, lab.db, [webhook])
        for code, gal in GAL.items():
            lab.deliver(code, evt(code, gal))
        lab.settle()
        while alerter.step():
            pass
    alerts = {m.document["station"]: m.document for m in webhook.got if "record" in m.document}
    assert re.search(r"at least [45]\d\.\d gal", alerts["CLIP"]["message"])
    assert re.search(r"17\d\d\.\d gal \(no confiable\)", alerts["WILD"]["message_es"])
    assert [alerts[code].get("mark") for code in GAL] == [None, None, "at_least", "unreliable"]


def test_tables_name_their_marked_numbers(home):
    client = create_app(Lab.load(home.path)).test_client()

    def table(path):
        return list(csv.DictReader(io.StringIO(client.get(path).data.decode("utf-8-sig"))))

    rows = {row["station"]: row for row in table("/download/flatfile.csv")}
    assert rows["AAA"]["unreliable_columns"] == rows["AAA"]["at_least_columns"] == ""
    assert {"pga", "L_pga", "ground_pga_g"} <= set(rows["CLIP"]["at_least_columns"].split())
    assert "V_pga" not in rows["CLIP"]["at_least_columns"] + rows["CLIP"]["unreliable_columns"]
    assert {"pga", "V_pga", "rotd50_psa_1s"} <= set(rows["WILD"]["unreliable_columns"].split())
    spectra = table(f"/download/records/{rows['CLIP']['sha256']}/spectra/response.csv")
    marks = {row["component"]: row["mark"] for row in spectra}
    assert (marks["L"], marks["V"]) == ("unreliable", "")


def test_a_search_asks_only_about_its_uses(home):
    def found(uses):
        return sorted(row["station"] for row in home.records("--reliable", uses))

    assert found("time,position") == sorted(GAL)
    assert found("peaks") == found("time,spectra") == ["AAA", "BBB"]
    assert "one or more of: time," in home("records", "--reliable", "pga", exits=2)


def test_shakemap_is_denied_only_the_unreliable_channels(home):
    home("shakemap", QUAKE, "--out", home.folder)
    stations = ElementTree.parse(home.folder / "labsync_dat.xml").iter("station")
    flags = {s.get("code"): "".join(acc.get("flag") for acc in s.iter("acc")) for s in stations}
    assert flags == {"AAA": "000", "BBB": "000", "CLIP": "GG0", "WILD": "GGG"}


def test_a_peak_is_out_of_line_in_any_order_until_an_analyst_accepts_it(tmp_path):
    home = lab_of(tmp_path, {code: GAL[code] for code in ("WILD", "AAA", "BBB")})
    wild = home.by_station()["WILD"]
    assert (wild["quality"], wild["ground_mark"]) == ("doubtful", "unreliable")
    home("review", wild["sha256"], "accept", "--why", "It stands on the fault.")
    assert home.by_station()["WILD"]["unreliable"] == []
    assert "at WILD," in home("report", QUAKE, "--out", home.folder / "a.pdf")


def test_a_peak_is_no_longer_out_of_line_once_its_neighbour_is_withdrawn(tmp_path):
    home = lab_of(tmp_path, {code: GAL[code] for code in ("AAA", "WILD", "BBB")})
    assert home.by_station()["WILD"]["ground_mark"] == "unreliable"
    home("withdraw", "--record", home.by_station()["BBB"]["sha256"], "--why", "A test.")
    assert home.by_station()["WILD"]["ground_mark"] is None


def test_commands_with_no_catalog_mark_the_clipped_channels(tmp_path):
    (path := tmp_path / "a.evt").write_bytes(evt("CLIP", GAL["CLIP"]))
    assert re.search(
        r"\npga +≥ [45]\d\.\d+ +≥ [45]\d\.\d+ +-?3\d\.\d+ +gal", run_labsync("measure", path)
    )
    assert run_labsync("process", path).count("≥ ") == 5
    lines = run_labsync("spectra", path, "--periods", "0.2", "--damping", "0.05").splitlines()
    assert [line.count("(?)") for line in lines if " 0.200 " in line] == [5, 5, 0]
    [said] = run_labsync("quality", path, "--json")
    peaks = [each for each in said["unreliable"] if each["use"] == "peaks"]
    assert peaks == [{"channel": c, "use": "peaks", "code": "quality.clipped"} for c in "LT"]
