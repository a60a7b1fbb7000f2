"""From a trigger to the lab's page and alerts, ahead of the record."""

import time
from datetime import timedelta

import pytest

from fieldd import documents
from fieldd.checks import clock
from fieldd.common.database import from_json
from fieldd.common.times import now
from fieldd.documents import Manifest, PreliminaryPeaks, StatusReport
from fieldd.formats import read_record
from fieldd.formats.preview import preview
from fieldd.inspection.poll import Poller
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.recorder import DriftingClock
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool
from labsync.catalog import open_catalog
from labsync.catalog.alerting import preliminary_peaks
from labsync.config import Lab
from labsync.intake.receive import take_delivery
from labsync.model.alerts import PreliminaryAlert, SummaryAlert
from labsync.service.alerts import Alerter
from labsync.service.pipeline import Pipeline
from labsync.service.workers import open_pool
from labsync.web.app import create_app
from tests.support import SOUND_EVT, codes, eventually, real, run_fieldd, run_labsync, synthetic_evt

pytestmark = pytest.mark.usefixtures("no_wait_for_the_tick")


def peaks_of(data):
    return {c.name: abs(c.gal - c.gal.mean()).max() for c in read_record(data).channels}


@pytest.mark.parametrize("name", SOUND_EVT)
def test_three_blocks_of_a_real_file_give_its_peaks(name):
    data = real(name).read_bytes()
    assert preview(data[:3072]).peaks_gal == pytest.approx(peaks_of(data), rel=0.02)
    assert preview(data[:2048]) is None
    assert preview(data[:200] + bytes([data[200] ^ 1]) + data[201:3072]) is None


def test_a_trigger_notice_and_then_preliminary_peaks_are_sent_for_new_events_and_not_old_weak_ones(
    etna, make_station
):
    etna.clock = DriftingClock(offset_s=-7200)
    station, told = make_station(etna, each={"poll_s": 600}), []
    with open_ledger(station.home) as db:
        spool = Spool(station.home, db)

        def send_now():
            sql = "SELECT body FROM outbox WHERE section = 'first_words' ORDER BY id DESC"
            notice = from_json(db.execute(sql).fetchone()[0], PreliminaryPeaks)
            told.append((notice, spool.backlog()))

        poller = Poller(station, station.config.recorders[0], send_now=send_now)
        etna.shake(Shaking(3, 30), time.time() - 3600, duration_s=12)
        poller.attend(db)
        etna.commands = []
        poller.attend(db)
        assert (told, etna.commands, spool.backlog()) == ([], [], 1)

        event = etna.shake(Shaking(5, 10, seed=1), duration_s=12)
        event.is_recording = True
        poller.attend(db)
        poller.attend(db)
        event.is_recording = False
        poller.attend(db)
        (trigger, _), (peaks, backlog_then) = told
        assert (trigger.peaks_gal, backlog_then, spool.backlog()) == ({}, 1, 2)
    assert peaks.peaks_gal == pytest.approx(peaks_of(event.data), abs=0.002)
    assert abs(now() - peaks.time) < timedelta(minutes=5) < now() - peaks.start


def test_an_smac_md_gives_a_trigger_notice(smac, make_station):
    station, calls = make_station(smac, each={"poll_s": 600}), []
    poller = Poller(station, station.config.recorders[0], send_now=lambda: calls.append(1))
    with open_ledger(station.home) as db:
        poller.attend(db)
        smac.shake(Shaking(5, 10), duration_s=1).is_recording = True
        poller.attend(db)
    assert calls == [1]


def test_the_lab_shows_and_alerts_on_preliminary_peaks_until_the_record_replaces_them(
    home, monkeypatch
):
    lab, alerts = Lab.ensure(home.path), []
    start = now().replace(microsecond=0) - timedelta(minutes=1)
    end = start + timedelta(seconds=30)

    def deliver(station, data, kind):
        take_delivery(lab, db, station, data, Manifest(version=1, kind=kind, name="A.EVT"))

    def tell(station, *notices):
        report = StatusReport(version=1, created=now(), first_words=notices)
        deliver(station, documents.encode(report), "report")
        alerter.step()
        return {(notice.station, notice.pga) for notice in preliminary_peaks.awaited(db)}

    with open_catalog(lab) as db:
        alerter = Alerter(lab, db, [])
        monkeypatch.setattr(alerter._outbox, "add", alerts.append)
        assert tell("SYN", PreliminaryPeaks("r", start, end, end)) == {("SYN", None)}
        peaks = PreliminaryPeaks("r", start, start, end, {"<L>": 321.0, "V": 5.0})
        assert tell("SYN", peaks) == tell("SYN", peaks) == {("SYN", 321.0)}
        tell("WEAK", PreliminaryPeaks("r", start, start, end, {"L": 2.0}))
        tell("LATE", PreliminaryPeaks("r", start - timedelta(hours=2), start, end, {"L": 400.0}))
        assert [(type(a), a.station, a.code) for a in alerts] == [
            (kind, "SYN", "lab.preliminary_shaking") for kind in (PreliminaryAlert, SummaryAlert)
        ]
        for path in ("/", "/stations/SYN"):
            page = create_app(lab).test_client().get(path).text
            assert "321 gal" in page and "preliminary" in page and "&lt;L&gt;" in page

        deliver("SYN", synthetic_evt(start, distance=200), "record")
        assert ("SYN", 321.0) in tell("SYN")  # until it is processed
        with open_pool(1) as pool:
            Pipeline(lab, db, pool).drain()
        assert tell("SYN") == {("WEAK", 2.0), ("LATE", 400.0)}
        assert [(type(a), a.id, a.state) for a in alerts[2:]] == [
            (type(raised), raised.id, "cleared") for raised in alerts[:2]
        ]


def test_a_gps_rollover_is_named_and_corrected_at_both_ends(etna, lab, make_station):
    etna.clock, etna.state.has_gps = DriftingClock(-clock.ROLLOVER_S), True
    began = now() - timedelta(minutes=20)
    event = etna.shake(Shaking(4, 10), began.timestamp() + etna.state.pre_event_s, duration_s=1)
    assert read_record(event.data).gps_locked
    home = ["--home", make_station(etna, lab=lab).home, "--json"]
    assert codes(run_fieldd("poll", *home)[0]["findings"]) == {
        "directory.new",
        "clock.gps_rollover",
    }
    [here] = run_fieldd("events", *home)
    assert here["correction"]["seconds"] == pytest.approx(clock.ROLLOVER_S, abs=1)
    run_fieldd("push", *home)

    def start_at_the_lab():
        return [
            r["start"] for r in run_labsync("records", "--home", lab.home, "--json") if r["start"]
        ]

    assert abs(began.fromisoformat(eventually(start_at_the_lab)[0]) - began) < timedelta(seconds=1)
    assert "GPS rollover" in run_labsync("status", "--home", lab.home)
