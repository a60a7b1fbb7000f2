"""What could not be checked, or did not happen, is not called OK."""

import re
from datetime import timedelta

import pytest

from fieldd.checks import clock
from fieldd.common.keys import ensure_key
from fieldd.common.times import now
from fieldd.documents import PreliminaryPeaks
from fieldd.files import card
from fieldd.inspection import timekeeping
from fieldd.instruments import DownloadFailed, RecorderProblem, ports
from fieldd.instruments.folder import Folder
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.recorder import FAULTS, DriftingClock
from fieldd.store import alarms
from fieldd.store.ledger import open_ledger
from labsync.archive.enrolment import enrol
from labsync.catalog.alerting import preliminary_peaks
from labsync.catalog.queries import overview
from labsync.model.alerts import PreliminaryAlert, SummaryAlert
from labsync.service.alerts import Alerter
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.support import run_fieldd, synthetic_evt


@pytest.fixture
def lab(home, stack):
    return stack.enter_context(inline_lab(home.path))


@pytest.mark.parametrize(
    ("typed", "result"),
    [
        ("inspector = x", ""),
        ("general_state = ok", "ok"),
        ("general_state = ok\nlamp_accident = on", "bad"),
    ],
)
def test_a_visits_result_follows_what_was_typed(tmp_path, make_station, typed, result):
    home = ["--home", make_station().home]
    (tmp_path / "answers.txt").write_text(typed)
    run_fieldd("visit", "--answers", tmp_path / "answers.txt", *home)
    [visit] = run_fieldd("visits", "--json", *home)
    assert visit["answers"]["result"] == result


def test_a_probe_names_the_events_that_are_counted_and_not_listed(tmp_path, etna, make_station):
    etna.shake(Shaking(4, 10), duration_s=1)
    FAULTS["lost-event"](etna)
    home = ["--home", make_station(etna).home, "--json"]
    [found] = run_fieldd("probe", "--out", tmp_path / "t.jsonl", "--listen", 0, *home, exits=1)
    assert "counted 1 event(s) that its directory does not show" in found["problems"][0]


def test_an_erasure_that_the_recorder_refuses_has_failed(smac, make_station):
    smac.shake(Shaking(4, 10), duration_s=1)
    station = make_station(smac)
    with ports.connect(station, station.config.recorders[0]) as recorder:
        [entry] = recorder.survey().entries
        recorder.erase(entry)
        with pytest.raises(DownloadFailed, match="could not erase"):
            recorder.erase(entry)


def test_a_clock_that_ignores_its_setting_is_not_reported_as_set(etna, make_station, monkeypatch):
    etna.clock = DriftingClock(30)
    monkeypatch.setattr(DriftingClock, "set", lambda *given: None)
    station = make_station(etna, each={"set_clock_past_s": 2})
    run_fieldd("poll", "--home", station.home)
    with open_ledger(station.home) as db:
        raised = alarms.open_codes(db, station.config.recorders[0].name)
    assert "clock.fast" in raised
    assert timekeeping.CLOCK_SET.code not in raised


def test_the_doctor_fails_a_clock_that_is_loosely_synchronised(etna, make_station, monkeypatch):
    loose = clock.Reference("computer", uncertainty_s=8.0)
    monkeypatch.setattr(timekeeping, "computer_reference", lambda config: loose)
    said = run_fieldd("doctor", "--home", make_station(etna, reference="auto").home, exits=1)
    assert "only to within 8.0 s" in said


def test_an_empty_mount_point_is_not_an_empty_card(tmp_path, monkeypatch):
    assert Folder(tmp_path, 0).directory() == []
    monkeypatch.setattr(card, "_MOUNT_POINT", re.compile(".*"))
    with pytest.raises(RecorderProblem, match="mount"):
        Folder(tmp_path, 0).directory()


def test_a_record_that_failed_does_not_clear_its_preliminary_alert(lab, monkeypatch):
    start, alerts = now().replace(microsecond=0) - timedelta(minutes=1), []
    alerter = Alerter(lab.lab, lab.db, [])
    monkeypatch.setattr(alerter._outbox, "add", alerts.append)
    peaks = PreliminaryPeaks("r", start, start, start + timedelta(seconds=30), {"L": 321.0})
    lab.report("SYN", now(), first_words=(peaks,))
    alerter.step()
    monkeypatch.setattr("labsync.jobs.work.analyse", lambda *given: 1 / 0)
    lab.deliver("SYN", synthetic_evt(start))
    assert [record.status for record in lab.records()] == ["failed"]
    alerter.step()
    assert [type(alert) for alert in alerts] == [PreliminaryAlert, SummaryAlert]
    assert {alert.state for alert in alerts} == {"raised"}
    assert [peaks.pga for peaks in preliminary_peaks.awaited(lab.db)] == [321.0]


def test_a_station_is_unknown_until_heard_and_not_ok_once_silent(lab, monkeypatch):
    def state():
        return overview.station_states(lab.lab, lab.db)[0].state

    enrol(lab.lab, "A", ensure_key(lab.lab.home / "key"))
    assert "Nothing is known" in create_app(lab.lab).test_client().get("/stations/A").text
    lab.report("A")
    assert state() == "ok"
    monkeypatch.setattr(overview, "now", lambda: now() + timedelta(days=30))
    assert state() == "warning"
