"""The demo as a user runs it, with Chromium and ObsPy as its clients."""

import email
import email.policy
import json
import re
import shlex
import signal
import socket
import subprocess
import urllib.request
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from playwright.sync_api import expect

from fieldd.common.durable import sha256_of
from labsync import formats
from tests.support import ROOT, eventually, process, program

pytestmark = pytest.mark.slow


@dataclass
class Demo:
    process: subprocess.Popen
    url: str
    password: str
    mail: Path
    said: str

    def get(self, path):
        return urllib.request.urlopen(self.url + path).read()

    def api(self, path):
        return json.loads(self.get(f"api/{path}"))


@pytest.fixture(scope="module")
def demo():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        sftp_port = probe.getsockname()[1]
    words = "demo", "--port", 0, "--sftp-port", sftp_port
    with process("tests.system.hurried_demo", *words, cwd=ROOT, stdout=subprocess.PIPE) as running:
        said = ""
        while not (password := re.search(r"password (\w+)", said)):
            said += (line := running.stdout.readline())
            assert line, said
        assert f"SFTP on port {sftp_port}." in said
        mail = Path(re.search(r"keeps it in (.+)\.", said)[1])
        yield Demo(running, re.search(r"http://\S+", said)[0], password[1], mail, said)
        children = psutil.Process(running.pid).children(recursive=True)
        running.send_signal(signal.SIGINT)
        assert running.wait() == 0
        eventually(
            lambda: not any(child.is_running() and child.status() != "zombie" for child in children)
        )


@pytest.fixture
def page(chromium, demo):
    page, trouble = chromium.new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on(
        "request",
        lambda request: (
            request.url.startswith((demo.url, "data:", "blob:")) or trouble.append(request.url)
        ),
    )
    yield page
    page.close()
    assert trouble == []


def log_in(page, demo):
    page.click("text=Log in")
    page.fill("[name=name]", "demo")
    page.fill("[name=password]", demo.password)
    page.click("main button")


def test_an_earthquake_from_its_arrival_to_an_operators_edit(page, demo):
    page.goto(demo.url)
    page.evaluate("window.neverReloaded = true")
    assert "Cundinamarca (synthetic)" not in page.content()
    expect(page.locator("#earthquakes")).to_contain_text("Cundinamarca (synthetic)")
    expect(page.locator("#leading h1")).to_contain_text(re.compile("SYNTHETIC: Magnitude .* km "))
    assert page.evaluate("window.neverReloaded")
    expect(page.locator("#health tbody tr").first).to_contain_text("CNIÑO")
    expect(page.locator("#alarms")).to_contain_text("fast")

    log_in(page, demo)
    page.locator("#alarms button").first.click()
    expect(page.locator("#alarms")).to_contain_text("acknowledged by demo")

    # In full: a listed earthquake of 1999 was in Cundinamarca too.
    eventually(lambda: demo.api("records?station=CNINO&text=Cundinamarca+(synthetic)")["records"])
    page.click("#health >> text=CNIÑO")
    expect(page.locator("#next-visit")).to_contain_text("a charged battery")
    expect(page.locator("#battery_v .js-line")).to_have_count(2)  # read, and from headers
    expect(page.locator("#map")).to_contain_text("CNIÑO")
    page.locator("tr", has_text="Cundinamarca (synthetic)").locator("a").first.click()
    expect(page.locator("#series .js-line")).to_have_count(3)
    box = page.locator("#series .nsewdrag").first.bounding_box()
    with page.expect_response(re.compile("series.*from=")):
        page.mouse.move(box["x"] + 200, box["y"] + 30)
        page.mouse.down()
        page.mouse.move(box["x"] + 300, box["y"] + 30, steps=4)
        page.mouse.up()
    page.click("text=Displacement")
    expect(page.locator("#series")).to_contain_text(" cm,")
    with page.expect_download() as download:
        page.click("#downloads >> text=Original")
    assert sha256_of(download.value.path().read_bytes()) == page.url.rpartition("/")[2]

    page.fill("#refilter [name=highpass]", "0,4")
    page.fill("#refilter [name=why]", "<i>long-period noise</i>")
    page.click("#refilter button")
    expect(page.locator("main")).to_contain_text("0.4–40")
    expect(page.locator("#history")).to_contain_text("<i>long-period noise</i>")
    quake = demo.api(f"records/{page.url.rpartition('/')[2].partition('#')[0]}")["earthquake"]
    eventually(lambda: demo.api(f"earthquakes/{quake}/traces")["total"] == 5)
    page.click("#earthquake")
    expect(page.locator("#traces .js-line")).to_have_count(5)
    expect(page.locator("#map")).to_contain_text("CNIÑO")
    expect(page.locator("#map")).to_contain_text("Modified Mercalli intensity")
    station = page.locator("#map a", has_text="CNIÑO").last
    station.hover()
    box = station.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] - 30, box["y"] + 20, steps=3)
    page.mouse.up()  # a drag, and no click on the station
    expect(page.locator("#map .panel")).to_have_count(1)
    page.click("#map [title='Show it all']")
    expect(page.locator("#map [title='Show it all']")).to_be_hidden()
    station.click()
    expect(page.locator("#series")).to_be_visible()


def test_every_page_fits_a_phone_in_spanish(page, demo):
    record = eventually(lambda: demo.api("records?station=ZARS&status=processed")["records"])[0]
    page.set_viewport_size({"width": 375, "height": 700})
    paths = [
        "?lang=es",
        "stations",
        "stations/RMAS",
        "earthquakes",
        "records",
        "login",
        "site-effects?station=ZARS",
    ]
    for path in [*paths, f"records/{record['sha256']}", f"earthquakes/{record['earthquake']}"]:
        page.goto(demo.url + path)
        expect(page.locator(":is(.plot, .maps, .atlas):empty:not([hidden])")).to_have_count(0)
        assert page.evaluate(
            "[document.documentElement.scrollWidth, document.documentElement.lang]"
        ) == [375, "es"], path


def test_obspys_fdsn_client(demo):
    query = "records?station=CNIÑO&date=19991108&status=processed".replace("Ñ", "%C3%91")
    [record] = eventually(lambda: demo.api(query)["records"])
    client, start = Client(demo.url.rstrip("/")), UTCDateTime(record["start"])
    assert {"station", "event", "dataselect"} <= client.services.keys()
    [event] = client.get_events(starttime=start - 600, endtime=start + 600, minmagnitude=6)
    assert (event.preferred_magnitude().mag, event.preferred_origin().depth) == (6.5, 160_000)
    assert len(client.get_stations(latitude=4.65, longitude=-74.1, maxradius=1)[0]) == 30
    assert len(client.get_stations(station="CNINO", level="channel", format="text")[0][0]) == 3
    inventory = client.get_stations(
        station="CNI*", channel="HN?", starttime=start, endtime=start + 60, level="response"
    )
    stream = client.get_waveforms("XX", "CNINO", "*", "HN?", start - 5, start + 900)
    stream.remove_sensitivity(inventory)
    ours = formats.read(demo.get(f"download/records/{record['sha256']}/original"))
    assert 100 * np.array([trace.data for trace in stream]) == pytest.approx(
        np.array([c.gal for c in ours.channels]), abs=1e-5
    )
    [trace] = client.get_waveforms_bulk([("XX", "CNINO", "00", "HNZ", start + 10, start + 11)])
    assert len(trace) == 201
    with pytest.raises(FDSNNoDataException):
        client.get_waveforms("XX", "CNINO", "*", "*", start - 9000, start - 8000)


def test_the_live_earthquake_was_alerted_once_and_then_reported_by_mail(page, demo):
    def mails():
        files = sorted(demo.mail.glob("*.eml"))
        read = (
            email.message_from_bytes(f.read_bytes(), policy=email.policy.default) for f in files
        )
        found = [mail for mail in read if "SYNTHETIC" in mail["Subject"]]
        return found if found and "Magnitude" in found[-1]["Subject"] else None

    sent = eventually(mails)
    assert "Preliminary: strong shaking" in sent[0]["Subject"]
    reports = [mail for mail in sent if "revision" in mail["Subject"]]
    alerts = [mail["Subject"] for mail in sent if mail not in reports]
    peaks = [float(re.search(r"(?i)strong shaking\D+([\d.]+) gal", each)[1]) for each in alerts]
    assert all(later >= 1.5 * last for last, later in pairwise(peaks)), alerts
    numbers = [int(re.search(r"revision (\d+)", mail["Subject"])[1]) for mail in reports]
    assert numbers == list(range(1, len(reports) + 1))
    [pdf] = reports[-1].iter_attachments()
    text = subprocess.check_output([program("pdftotext"), "-", "-"], input=pdf.get_content())
    assert f"revision {numbers[-1]}".encode() in text

    page.goto(demo.url)
    expect(page.locator("#leading .button").first).to_contain_text("Report, revision")
    page.goto(re.search(r"http://\S+", reports[-1].get_body().get_content())[0])
    link = page.locator("#issued a", has_text=f"revision {numbers[-1]} ").get_attribute("href")
    assert demo.get(link[1:]) == pdf.get_content()
    assert any("Mail received" in line and ".pdf" in line for line in demo.process.stdout)


def test_metrics_and_health(demo):
    eventually(
        lambda: (
            'labsync_battery_volts{station="CNIÑO",recorder="altus"} 10.6'
            in demo.get("metrics").decode()
        )
    )
    assert json.loads(demo.get("healthz"))["ok"]


def test_a_failing_sensor_from_its_alarm_to_its_replacement(page, demo):
    fault, task = "natural frequency went from 50 to 34 Hz", "Replace the sensor with the spare"

    def text_of(path):
        page.goto(demo.url + path)
        return page.inner_text("body")

    page.goto(demo.url)
    log_in(page, demo)
    eventually(lambda: fault in text_of(""))
    for path in ("maintenance", "trip?station=CTIMI"):
        assert fault in text_of(path) and task in text_of(path), path
    assert "a spare sensor" in text_of("trip?station=CTIMI")

    commands = re.findall(r"^  (.* -m fieldd .*)$", demo.said, re.MULTILINE)
    printed = [subprocess.check_output(shlex.split(line), text=True) for line in commands]
    assert task in printed[1]  # the trip came at the first sync
    eventually(lambda: "2305" in text_of("equipment") and task not in text_of("maintenance"))
    page.goto(demo.url + "equipment")
    page.click("button:has-text('Accept')")
    eventually(lambda: fault not in text_of(""))
    assert fault not in text_of("maintenance") + text_of("trip?station=CTIMI")
    assert demo.api("stations/CTIMI")["alarms"] == []

    [visit] = demo.api("stations/CTIMI")["visits"]
    day = visit["started"][:10]

    def history(serial):
        page.goto(f"{demo.url}equipment/sensor?serial={serial}")
        rows = page.locator("#stays tbody tr").all_inner_texts()
        return [" ".join(row.split()) for row in rows]

    (shelved, served), (serving, spare) = history(2210), history(2305)
    assert re.match(f"1998-12-01.* {day}.* CTIMI", served) and "1998-12-01" in spare
    assert re.match(f"{day}.* — CTIMI", serving) and re.match(f"{day}.* — .*(?i:shelf)", shelved)

    # The new sensor's first test is its own reference, and the old one's keep their verdicts.
    def tests():
        rows = demo.api("stations/CTIMI/sensors")["sensors"]
        found = [row for row in rows if row["channel"] == 2 and row["test"]]
        return len(found) == 6 and found[-1]["reference"] == found[-1]["record"] and found

    found = eventually(tests)
    assert [row["frequency_hz"] for row in found] == pytest.approx([50, 50, 49, 43, 34, 52], 0.05)
    assert [bool(row["findings"]) for row in found] == [False] * 3 + [True] * 2 + [False]
    assert {row["reference"] for row in found[:5]} == {found[0]["record"]}
