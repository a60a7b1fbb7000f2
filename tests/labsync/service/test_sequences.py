"""The messages about a sequence: what goes at once, what waits for the digest, and how many."""

# ruff: noqa: F811
import heapq
import itertools
import math
import random
import re
import subprocess
from datetime import timedelta

import pytest

from fieldd.common.database import insert, transaction
from fieldd.common.times import iso, now
from fieldd.documents import PreliminaryPeaks
from labsync.catalog.alerting import alarms
from labsync.catalog.database import snapshot
from labsync.products.report.document import report_pdf
from labsync.products.report.situation import situation_of
from labsync.service.lab_alarms import SILENT
from labsync.service.reporting import scope
from labsync.web.app import create_app
from tests.labsync.service.test_earthquake_reports import ORIGIN, QUAKE, duty  # noqa: F401
from tests.support import program

HOUR = 3600


def listed(duty, magnitude, latitude=16.7):
    """List an earthquake of a minute ago, and return its time."""
    time = (now() - timedelta(minutes=1)).replace(microsecond=0, second=30)
    duty.lab.load(f"time,lat,lon,depth,mag\n{time.isoformat()},{latitude},-99.9,12,{magnitude}")
    return time


def peaks(duty, station, gal, time):
    sent = PreliminaryPeaks("r", time, time, time, {"L": gal}, True, {"L": (0, "L")})
    duty.lab.report(station, now(), first_words=(sent,))


def main_shock(duty, gal=600):
    duty.locate()
    duty.record("A", gal)
    [report] = duty.wait(12)
    assert report.document["earthquake"] == QUAKE
    assert duty.wait(1800) == []


def test_only_a_peak_well_above_those_told_goes_at_once(duty):
    told = []
    for second, gal in enumerate((24, 27, 31, 35, 900, 950, 1000)):
        peaks(duty, "ABC"[second % 3], gal, ORIGIN + timedelta(seconds=5 * second))
        told += [message.document["pga"] for message in duty.wait(0)]
    assert told == [24, 900]


def test_a_peak_well_above_the_report_goes_at_once_and_so_does_the_revision(duty):
    duty.locate()
    duty.record("A", 30)
    duty.wait(12)
    duty.peaks("B", 120.0)
    [alert] = duty.wait(0)
    assert "120 gal at Bajo" in alert.subject
    assert [message.document["revision"] for message in duty.wait(12)] == [2]


def test_a_main_shock_whose_records_come_hours_late_is_reported_at_once(duty):
    duty.locate()
    duty.wait(HOUR)
    duty.record("A", 40, listed(duty, 4.5))
    [aftershock] = duty.wait(12)
    assert "Magnitude 4.5" in aftershock.subject
    duty.wait(5 * HOUR)
    duty.record("A", 600)
    assert [message.document["earthquake"] for message in duty.wait(12)] == [QUAKE]


def test_a_foreshock_does_not_hold_back_the_main_shock(duty):
    main_shock(duty, 30)
    time = listed(duty, 7.5)
    peaks(duty, "B", 200.0, time + timedelta(seconds=3))
    alert, report = duty.wait(12)
    assert ("200 gal" in alert.subject, "Magnitude 7.5" in report.subject) == (True, True)


def test_aftershocks_and_alarms_go_in_a_digest_that_survives_a_restart_and_repeats_nothing(duty):
    main_shock(duty)
    times = []
    for magnitude, gal in ((4.2, 30), (5.1, 90), (4.6, 50)):
        times.append(time := listed(duty, magnitude))
        peaks(duty, "A", float(gal), time + timedelta(seconds=1))
        assert duty.wait(30) == []
        if gal != 50:
            duty.record("A", gal, time)
        assert duty.wait(600) == []
    with transaction(duty.lab.db):
        alarms.raise_alarm(duty.lab.db, "silent:C", "C", None, SILENT(time="noon"), now())
    assert duty.wait(10) == []
    assert duty.webhook.got[-1].document["code"] == "lab.silent"
    duty.stop()
    duty.start()
    [digest] = duty.wait(HOUR)
    assert "Digest of aftershocks: 3, up to 9" in digest.subject
    places = [digest.text.index(words) for words in ("M 5.1", "(preliminary)", "M 4.2", "noon")]
    assert places == sorted(places)
    assert f"/earthquakes/{QUAKE}/sequence" in digest.text
    assert f"local time (UTC−6); {times[1]:%F %T} UTC, M 5.1" in digest.text

    duty.record("A", 50, times[2])  # its preliminary peak was in the digest
    duty.record("B", 25, times[1])
    duty.record("B", 35, listed(duty, 4.4))
    assert duty.wait(11 * HOUR) == []
    [second] = duty.wait(HOUR)
    assert "Digest of aftershocks: 1, up to 3" in second.subject and "noon" not in second.text
    duty.stop()
    snapshot.drop(duty.lab.lab)
    duty.start()
    assert duty.wait(24 * HOUR) == []
    codes = [message.document["code"] for message in duty.webhook.got]
    assert (codes.count("lab.strong_shaking"), codes.count("lab.digest")) == (6, 0)


@pytest.mark.parametrize(
    ("magnitude", "latitude", "gal"), [(5.5, 16.7, 300), (5.5, 17.6, 30)], ids=["damaging", "apart"]
)
def test_an_earthquake_that_matters_by_itself_gets_its_report(duty, magnitude, latitude, gal):
    main_shock(duty)
    duty.record("C", gal, listed(duty, magnitude, latitude) + timedelta(seconds=5))
    [report] = duty.wait(12)
    assert f"Magnitude {magnitude}" in report.subject
    assert duty.wait(24 * HOUR) == []


def test_a_revision_gives_the_old_magnitude_and_the_new(duty):
    main_shock(duty)
    duty.lab.load(f"time,lat,lon,depth,mag\n{ORIGIN.isoformat()},16.7,-99.9,12,6.6")
    [revision] = duty.wait(12)
    assert "Revision 2. M6.1 is now M6.6." in revision.text


def tied_aftershock(duty):
    """Report an aftershock whose only record fits two listed earthquakes."""
    main_shock(duty)
    time = (now() - timedelta(minutes=1)).replace(microsecond=0, second=30)
    twin = time + timedelta(seconds=1)
    rows = f"{time.isoformat()},16.7,-99.9,12,5.5\n{twin.isoformat()},16.7,-99.91,12,5.4\n"
    duty.lab.load("time,lat,lon,depth,mag\n" + rows)
    duty.record("C", 300, time + timedelta(seconds=3))
    [report] = duty.wait(12)
    assert "may be of either one" in report.text
    return report


def test_an_aftershock_is_called_one_and_is_corrected_promptly_once_it_is_not_listed(duty):
    report = tied_aftershock(duty)
    assert re.search(r"Magnitude 5.\d aftershock", report.subject)
    assert re.search(rf"aftershock. The main shock \(M6.1\) was at .*{ORIGIN:%T} UTC", report.text)
    duty.home("withdraw", report.document["earthquake"], "--why", "rejected")
    [revision] = duty.wait(12)
    assert "Revision 2. The earthquake that was reported is no longer listed." in revision.text
    assert duty.wait(24 * HOUR) == []


def test_the_pdf_names_the_main_shock_and_gives_a_tie_in_plain_words(duty, tmp_path):
    quake, lab, db = tied_aftershock(duty).document["earthquake"], duty.lab.lab, duty.lab.db
    (pdf := tmp_path / "report.pdf").write_bytes(report_pdf(lab, db, situation_of(lab, db, quake)))
    text = " ".join(subprocess.check_output([program("pdftotext"), pdf, "-"], text=True).split())
    assert "It is an aftershock. The main shock (M6.1)" in text
    assert text.count("also fit the earthquake of") == 1 and "Attach" not in text


def test_the_pages_count_a_tied_record_as_the_mail_does(duty):
    quake = tied_aftershock(duty).document["earthquake"]
    site = create_app(duty.lab.lab).test_client()

    def words(path):
        return " ".join(re.sub("<[^>]*>", " ", site.get(path).text).split())

    front = words("/")
    assert re.search(
        r"magnitude 5.\d. The aftershocks.+ strongest peak is 3\d\d gal at C. unconfirmed", front
    )
    assert "gal (unconfirmed)" in front and "no earthquake yet" not in front
    listed = r"M5.5, \d+ km [a-z ]+ Acapulco 12 1 \(1 unconfirmed\)"
    assert all(re.search(listed, page) for page in (front, words("/earthquakes")))
    assert re.search(r"unconfirmed C 3\d\d", words(f"/earthquakes/{quake}"))
    assert "C unconfirmed 1 (1 unconfirmed)" in words(f"/earthquakes/{quake}/sequence")


class Simulation:
    """Two days after a magnitude 8, as rows of the catalog. It needs no waveforms."""

    def __init__(self, duty, seed):
        self.duty, self.db, self.random = duty, duty.lab.db, random.Random(seed)
        self.events, self.count = [], itertools.count()
        self.stations = {
            f"S{n}": (16.85 + 0.0025 * n**2, self.random.uniform(-101, -99)) for n in range(30)
        }
        rows = (f"{code},{lat},{lon}\n" for code, (lat, lon) in self.stations.items())
        duty.lab.load("code,lat,lon\n" + "".join(rows))
        # A third of the links fail before the main shock's record is sent.
        cut = self.random.sample(sorted(self.stations), 10)
        self.back = {code: self.random.uniform(1, 40) * HOUR for code in cut}
        for code, back in self.back.items():
            if back > 3 * HOUR:
                self.at(3 * HOUR, True, alarms.raise_alarm, self.db, code, code, None, *silent())
                self.at(back, True, alarms.clear_alarm, self.db, code, ORIGIN)
        self.earthquake("main", 0, 16.7, -100, 8.0, listed_as=7.4)
        for seconds, magnitude in ((1200, 7.8), (5 * HOUR, 8.0)):
            sql = "UPDATE earthquakes SET magnitude = ? WHERE id = 'main'"
            self.at(seconds, True, self.db.execute, sql, [magnitude])
        for n in range(1000):  # by Omori's law, and Gutenberg and Richter's from magnitude 4
            self.earthquake(
                f"after{n}",
                300 * (48 * HOUR / 300) ** self.random.random(),
                self.random.uniform(16.4, 16.9),
                self.random.uniform(-101, -99),
                round(min(4 + self.random.expovariate(math.log(10)), 6.9), 1),
            )

    def at(self, seconds, is_news, action, *arguments):
        heapq.heappush(self.events, (seconds, next(self.count), is_news, action, arguments))

    def earthquake(self, key, seconds, latitude, longitude, magnitude, listed_as=None):
        time = ORIGIN + timedelta(seconds=seconds)
        row = {"id": key, "source": "table", "time": iso(time), "magnitude": listed_as or magnitude}
        row |= {"latitude": latitude, "longitude": longitude, "depth_km": 15}
        row |= dict.fromkeys(("magnitude_type", "agency", "name"), "")
        self.at(seconds + 150, key == "main", insert, self.db, "earthquakes", row)
        for code, place in self.stations.items():
            km = math.hypot(111 * math.dist(place, (latitude, longitude)), 15)
            decay = math.log10(km + 0.006 * 10 ** (0.5 * magnitude)) + 0.003 * km
            gal = 10 ** (0.5 * magnitude + 0.65 - decay + self.random.gauss(0, 0.2))
            if gal >= 15 or key == "main":
                due = max(seconds + self.random.uniform(180, 400), self.back.get(code, 0))
                self.at(due, gal >= 150 or key == "main", self.record, key, code, time, gal)
            if gal >= 150 and seconds > self.back.get(code, -1):
                start = time + timedelta(seconds=km / 6)
                self.at(seconds + 70 + km / 3, True, peaks, self.duty, code, gal, start)

    def record(self, earthquake, code, time, gal):
        key, (latitude, longitude) = f"{earthquake}/{code}", self.stations[code]
        both = {"name": key, "received": iso(now())}
        file = {"sha256": key, "record": key, "options": "{}", "options_given": ""}
        insert(self.db, "files", both | file)
        row = {"id": key, "status": "processed", "station": code, "earthquake": earthquake}
        row |= dict.fromkeys(("time", "start"), iso(time)) | {"pga": gal, "ground_pga": gal}
        row |= {"attribute": "earthquake", "quality": "good", "needs_alert": True}
        insert(self.db, "records", both | row | {"latitude": latitude, "longitude": longitude})
        sql = "DELETE FROM first_words WHERE station = ? AND start BETWEEN ? AND ?"
        self.db.execute(sql, [code, iso(time), iso(time + timedelta(minutes=1))])

    def play(self):
        """Return the chat's messages. The loops run after each piece of news, and at intervals."""
        for hour in range(0, 64, 2):
            self.at(hour * HOUR, True, lambda: None)
        duty, looked = self.duty, -math.inf
        while self.events:
            seconds, _, is_news, action, arguments = heapq.heappop(self.events)
            duty.clock.move_to(max(now(), ORIGIN + timedelta(seconds=seconds)))
            with transaction(self.db):
                action(*arguments)
            if is_news and seconds - looked >= 10:
                looked = seconds
                for pause_s in (0, 6):  # a report waits for a few quiet seconds
                    duty.clock.shift(pause_s)
                    duty.reporter.step()
                    duty.alerter.step()
        return duty.chat.got


def silent():
    return SILENT(time=""), ORIGIN


def test_a_magnitude_8_and_1000_aftershocks_bring_at_most_30_messages(duty):
    simulation = Simulation(duty, seed=8)
    got = simulation.play()
    sql = "SELECT count(DISTINCT earthquake) FROM records WHERE ground_pga >= 20"
    assert simulation.db.execute(sql).fetchone()[0] > 100
    reports = [message.document for message in got if "revision" in message.document]
    assert reports[0]["earthquake"] == "main"
    assert len(got) <= 30
    last = [each.facts for each in scope.followed(duty.lab.lab) if each.facts.earthquake == "main"][
        -1
    ]
    assert (set(last.records.values()), last.origin.magnitude) == (set(simulation.stations), 8.0)
    digests = [message.document for message in got if message.document["code"] == "lab.digest"]
    raised = [
        alarm["id"] for each in digests for alarm in each["alarms"] if alarm["state"] == "raised"
    ]
    assert sorted(raised) == sorted(
        code for code, back in simulation.back.items() if back > 3 * HOUR
    )
