"""The messages about an earthquake, from its records' delivery to what each recipient gets."""

import os
import re
import threading
import time
from contextlib import ExitStack
from datetime import timedelta

import pytest
import time_machine

from fieldd.common.database import transaction
from fieldd.common.errors import Problem
from fieldd.common.times import now
from fieldd.documents import PreliminaryPeaks
from fieldd.simulator.files import write_evt
from labsync.archive import earthquake_reports
from labsync.catalog import open_catalog
from labsync.catalog.alerting import alerts
from labsync.catalog.database import snapshot
from labsync.config import Lab, LabConfig, WebConfig
from labsync.products.report.message import site_address
from labsync.service import workers
from labsync.service.alerts import Alerter
from labsync.service.recipients.message import Undelivered
from labsync.service.reporting import drawing, scope
from labsync.service.reporting.reporter import Reporter
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab

SITE = "https://sismos.test"
ORIGIN = (now() - timedelta(minutes=2)).replace(microsecond=0, second=30)
QUAKE = f"{ORIGIN:%Y%m%d%H%M%S}"
STATIONS = "code,name,lat,lon\nA,Alto <b>,16.8,-99.9\nB,Bajo,16.85,-99.9\nC,Cerro,16.9,-99.9\n"


class Listener:
    label, takes_digests = "listener", False

    def __init__(self, key, takes_each_station=False):
        self.key, self.takes_each_station = key, takes_each_station
        self.got, self.refuses = [], lambda message: False

    def send(self, message):
        if self.refuses(message):
            raise Undelivered("no")
        self.got.append(message)


class Duty:
    """The service's two loops, stepped by hand under a clock that we move."""

    def __init__(self, home, clock):
        self.home, self.clock, self._open = home, clock, ExitStack()
        self.chat, self.webhook = Listener("apprise:1"), Listener("webhook", True)
        (Lab.ensure(home.path).home / "labsync.toml").write_text("[alerts]\nretry_s = 1e-9\n")
        self.start()
        self.lab.load(STATIONS)

    def start(self):
        self.lab = self._open.enter_context(inline_lab(self.home.path))
        lab, recipients = self.lab.lab, [self.chat, self.webhook]
        own, keys = self._open.enter_context(open_catalog(lab)), [r.key for r in recipients]
        self.reporter = Reporter(lab, own, SITE, keys, threading.Event())
        self.alerter = Alerter(lab, self.lab.db, recipients, SITE)

    def stop(self):
        self._open.close()

    def wait(self, seconds, settle=True):
        """Return what came to the chat meanwhile."""
        if settle:
            self.lab.settle()
        for shift in (0, seconds / 2, seconds / 2):
            self.clock.shift(shift)
            while self.reporter.step() | self.alerter.step():
                pass
        got, self.chat.got = self.chat.got, []
        return got

    def record(self, station, gal=100, origin=ORIGIN):
        self.lab.deliver(station, evt(station, gal, origin))

    def peaks(self, station, gal=100.0):
        start = start_at(station, ORIGIN)
        peaks = PreliminaryPeaks("r", start, start, start, {"L": gal}, True, {"L": (0, "L")})
        self.lab.report(station, now(), first_words=(peaks,))

    def locate(self, origin=ORIGIN):
        self.lab.load(f"time,lat,lon,depth,mag\n{origin.isoformat()},16.7,-99.9,12,6.1")


def start_at(station, origin):
    return origin + timedelta(seconds=ord(station) - ord("A") + 1)


def evt(station, gal, origin):
    scaled = GAL * gal / abs(GAL[:2]).max()
    return write_evt(scaled, 50, start_at(station, origin), station=station)


@pytest.fixture
def duty(home, monkeypatch):
    def draw(lab, situation, revision, stop):
        return f"%PDF {revision} {len(situation.stations)}".encode()

    monkeypatch.setattr(drawing, "draw", draw)
    with time_machine.travel(ORIGIN + timedelta(minutes=1)) as clock:
        yield (duty := Duty(home, clock))
        duty.stop()


def pdfs(messages):
    return [file.data for message in messages for file in message.attachments]


def test_an_earthquake_from_its_first_peak_to_its_withdrawal(duty):
    site = create_app(duty.lab.lab).test_client()
    duty.peaks("A")
    [alert] = duty.wait(0)
    assert alert.subject == (
        "[labsync] SYNTHETIC: Preliminary: strong shaking, 100 gal at Alto <b> (A)"
    )
    duty.peaks("B")
    assert duty.wait(60) == []
    duty.record("A")
    assert duty.wait(60) == []
    duty.record("B")
    assert duty.wait(4) == []
    [first] = duty.wait(2)
    assert first.subject.endswith("SYNTHETIC: Earthquake, not yet located (revision 1)")
    assert pdfs([first]) == [b"%PDF 1 2"]

    duty.locate()
    [second] = duty.wait(12)
    assert "Revision 2. The earthquake has been located." in second.text
    assert f"{SITE}/earthquakes/{QUAKE}" in second.text
    assert (second.thread, second.key == first.key) == (first.thread, False)
    assert site.get(first.document["url"].removeprefix(SITE)).location == f"/earthquakes/{QUAKE}"
    links = re.findall('href="(/reports/.*?)"', site.get(f"/earthquakes/{QUAKE}").text)
    assert [site.get(link).data for link in links] == pdfs([second, first])
    assert [each.attachments[0].url for each in (second, first)] == [SITE + link for link in links]
    duty.record("C")
    assert duty.wait(60) == []
    assert pdfs(duty.wait(140)) == [b"%PDF 3 3"]
    assert duty.wait(3600) == []
    codes = [message.document["code"].removeprefix("lab.") for message in duty.webhook.got]
    assert codes == [
        *["preliminary_shaking"] * 2,
        *["strong_shaking"] * 2,
        *["earthquake_report"] * 2,
        *("strong_shaking", "earthquake_report"),
    ]

    for record in duty.lab.records():
        duty.home("edit", record.sha256, "reclassify", "--attribute", "noise", "--why", "a lorry")
    [emptied] = duty.wait(60)
    assert "SYNTHETIC" in emptied.subject and "peaks no longer count" in emptied.text
    duty.home("withdraw", QUAKE, "--why", "a lorry")
    [last] = duty.wait(120)
    assert "SYNTHETIC: Withdrawn" in last.subject and "(revision 5)" in last.subject
    assert (last.attachments, duty.wait(3600)) == ((), [])


def test_the_now_page_is_led_by_the_first_peak_and_then_by_the_report(duty):
    site = create_app(duty.lab.lab).test_client()

    def banner():
        page = site.get("/?fragment").text
        return " ".join(page[: page.index('class="tiles"')].split())

    assert "<section" not in banner()
    duty.peaks("A")
    assert "100 gal" in banner() and "on its way" in banner()
    duty.record("A")
    duty.wait(0)
    assert "belongs to no earthquake yet" in banner() and "on its way" not in banner()
    duty.peaks("B", 300.0)
    duty.locate()
    [*_, report] = duty.wait(12)
    assert re.search("Magnitude 6.1.*Bajo.*preliminary.*300.*Alto &lt;b&gt;.*Cerro", banner())
    assert "felt shaking" not in banner()
    [link] = re.findall(r'href="(/reports/.*?)">Report, revision 1', banner())
    assert [site.get(link).data] == pdfs([report])
    assert f'href="{link}"' in site.get(f"/earthquakes/{QUAKE}").text
    assert site.get("/reports/watch.pdf").status_code == 404

    slight = ORIGIN + timedelta(hours=1)
    duty.locate(slight)
    duty.record("C", 5, slight)
    duty.wait(7200)
    assert re.search(f"{link}.*Also in the last 24 hours.*{slight:%H:%M:%S}", banner())
    duty.clock.shift(timedelta(days=1))
    assert "<section" not in banner()


def test_two_provisional_earthquakes_that_prove_to_be_one(duty):
    duty.lab.load("code,lat,lon\nD,19.4,-104.9\nE,19.45,-104.9\n")  # 600 km away
    for station in "ABDE":
        duty.record(station, origin=ORIGIN + timedelta(seconds=80 * (station > "B")))
    assert [message.document["revision"] for message in duty.wait(12)] == [1, 1]
    duty.locate()
    [merged] = duty.wait(12)
    assert "separate earthquakes is one" in merged.text and "also replaces" in merged.text
    assert (pdfs([merged]), duty.wait(3600)) == ([b"%PDF 2 4"], [])
    page = create_app(duty.lab.lab).test_client().get(f"/earthquakes/{QUAKE}").text
    assert page.count('href="/reports/') == 3


def test_a_cluster_of_deliveries_that_never_ends_does_not_hold_the_report_back(duty):
    duty.locate()
    duty.record("A")
    duty.lab.settle()
    duty.record("B")  # and it stays pending
    assert duty.wait(38, settle=False) == []
    assert pdfs(duty.wait(4, settle=False)) == [b"%PDF 1 1"]


def test_strong_records_of_no_earthquake_go_in_one_message(duty):
    duty.record("A", 50)
    duty.record("B", 300, ORIGIN + timedelta(seconds=150))
    duty.record("C", 5, ORIGIN - timedelta(hours=1))
    [alert] = duty.wait(12)
    assert re.search(r"Strong shaking: 3\d\d gal at Bajo", alert.subject)
    assert ("(A)" in alert.text, "(C)" in alert.text, duty.wait(3600)) == (True, False, [])


def test_a_peak_whose_record_never_comes_is_sent_in_the_end(duty):
    duty.peaks("A", 30.0)
    duty.wait(0)
    duty.peaks("B", 40.0)
    assert duty.wait(500) == []
    [alert] = duty.wait(200)
    assert "40.0 gal at Bajo" in alert.subject


@pytest.mark.parametrize(("other_gal", "expected"), [(2, "Not confirmed"), (300, "(revision 1)")])
def test_an_alert_is_taken_back_only_if_no_station_bears_it_out(duty, other_gal, expected):
    duty.peaks("A")
    duty.wait(0)
    duty.peaks("B")
    duty.record("A", 2)
    assert duty.wait(12) == []
    duty.record("B", other_gal)
    [message] = duty.wait(12)
    assert expected in message.subject


def test_a_strong_record_of_the_last_days_is_told_though_an_operator_loaded_it(duty):
    duty.lab.ingest(evt("A", 300, ORIGIN))
    [alert] = duty.wait(12)
    assert re.search(r"Strong shaking: 3\d\d gal at Alto", alert.subject)
    assert duty.wait(3600) == []


def test_a_report_stands_while_its_strong_record_does(duty):
    duty.locate()
    duty.record("A", 300)
    duty.wait(12)
    duty.home("withdraw", QUAKE, "--why", "a wrong location")
    [revised] = duty.wait(12)
    assert "not located (revision 2)" in revised.subject
    assert re.search(r"location .* withdrawn.\s+The shaking was recorded, up to 3", revised.text)
    assert duty.wait(3600) == []
    [record] = duty.lab.records()
    duty.home("edit", record.sha256, "reclassify", "--attribute", "noise", "--why", "a lorry")
    [last] = duty.wait(60)
    assert "Withdrawn" in last.subject


def test_records_that_lose_a_provisional_earthquake_do_not_withdraw_its_report(duty):
    duty.record("A")
    duty.record("B")
    duty.wait(12)
    with transaction(duty.lab.db):
        duty.lab.db.execute("UPDATE records SET earthquake = NULL, link = NULL")
        duty.lab.db.execute("DELETE FROM earthquakes")
    assert duty.wait(3600, settle=False) == []
    duty.locate()
    [located] = duty.wait(12)
    assert "Revision 2. The earthquake has been located." in located.text


def test_the_past_is_not_reported(duty):
    old = ORIGIN - timedelta(days=4)
    duty.locate(old)
    duty.lab.ingest(evt("C", 100, old))
    assert duty.wait(600) == []
    duty.record("A", 100, old)
    [late] = duty.wait(12)
    assert f"A record of {old:%Y-%m-%d} has arrived late" in late.subject
    duty.record("B", 90, old)
    assert duty.wait(3600) == []


def test_an_upgrade_reports_nothing_that_came_before_it(duty):
    duty.locate()
    duty.lab.ingest(evt("A", 100, ORIGIN))
    duty.clock.shift(timedelta(hours=2))
    assert duty.wait(600) == []


def test_no_stop_rebuild_or_restore_loses_a_report_or_repeats_one(duty, tmp_path):
    def again(between=lambda: None):
        duty.stop()
        between()
        duty.start()
        return duty.wait(600, settle=False) + duty.wait(600)

    def drop_the_catalog():
        snapshot.drop(duty.lab.lab)

    duty.wait(0)
    duty.record("A")
    duty.record("B")
    duty.chat.refuses = lambda message: True
    duty.wait(0)
    duty.clock.shift(timedelta(hours=5))  # the power was off before the report was due
    again()
    duty.locate()
    duty.wait(12)
    assert alerts.count_waiting(duty.lab.db) == 1
    assert again(drop_the_catalog) == []
    duty.chat.refuses = lambda message: False
    assert pdfs(duty.wait(0)) == [b"%PDF 2 2"]
    assert again() == again(drop_the_catalog) == []

    duty.home("backup", tmp_path / "backup")
    duty.home.path = tmp_path / "restored"
    assert again(lambda: duty.home("restore", tmp_path / "backup")) == []
    assert [m.document.get("revision") for m in duty.webhook.got] == [None, None, 1, 2]
    kept = [earthquake_reports.pdf_of(duty.lab.lab, each) for each in scope.followed(duty.lab.lab)]
    assert kept == [b"%PDF 1 2", b"%PDF 2 2"]


class Killed(BaseException):
    pass


@pytest.mark.parametrize(
    ("module", "name", "call"),
    [
        (earthquake_reports, "write_durably", 1),  # the PDF
        (earthquake_reports, "write_durably", 2),  # the note
        (alerts, "add", 1),
        (alerts, "mark_sent", 1),
    ],
)
def test_a_kill_at_any_step_leaves_one_report(duty, monkeypatch, module, name, call):
    duty.locate()
    duty.record("A")
    duty.wait(0)
    real, calls = getattr(module, name), []

    def die(*given):
        calls.append(real(*given) if len(calls) + 1 != call else None)
        if len(calls) == call:
            raise Killed

    monkeypatch.setattr(module, name, die)
    with pytest.raises(Killed):
        duty.wait(12)
    duty.stop()
    duty.start()
    assert pdfs(duty.wait(600)) == [b"%PDF 1 1"]


def fail_to_draw(duty, monkeypatch):
    def draw(*given):
        raise Problem("no fonts")

    monkeypatch.setattr(drawing, "draw", draw)


def refuse_files(duty, monkeypatch):
    duty.chat.refuses = lambda message: message.attachments


def alter_the_file(duty, monkeypatch):
    monkeypatch.setattr(earthquake_reports, "sha256_of", lambda data: "0" * 64)


@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        (fail_to_draw, "could not be drawn"),
        (refuse_files, "was refused"),
        (alter_the_file, "is missing"),
    ],
)
def test_the_text_goes_whatever_befalls_the_pdf_and_says_so(duty, monkeypatch, mishap, words):
    duty.locate()
    duty.record("A")
    mishap(duty, monkeypatch)
    [message] = duty.wait(12)
    assert (f"The PDF {words}" in message.text, message.attachments) == (True, ())
    assert re.search(r"Alto <b> \(A\): 10\d gal", message.text)


@pytest.mark.parametrize(
    ("job", "argument", "words"),
    [(int, "x", "ValueError"), (os._exit, 1, "died"), (time.sleep, 600, "stopped")],
)
def test_a_drawing_that_fails_dies_or_hangs_ends(job, argument, words):
    with pytest.raises(Problem, match=words):
        workers.run_apart(job, [argument], 0 if job is time.sleep else 90, threading.Event())


@pytest.mark.parametrize(
    ("web", "expected"),
    [
        ({"url": "https://lab.test/sismos/", "names": ("other.test",)}, "https://lab.test/sismos"),
        ({"names": ("lab.test",), "https": True}, "https://lab.test"),
        ({"names": ("lab.test",), "host": "0.0.0.0"}, "http://lab.test:81"),
        ({"host": "::1"}, "http://[::1]:81"),
        ({}, "http://127.0.0.1:81"),
    ],
)
def test_where_the_links_lead(tmp_path, web, expected):
    assert site_address(Lab(tmp_path, LabConfig(web=WebConfig(**web))), 81) == expected
