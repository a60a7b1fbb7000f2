from datetime import timedelta

import pytest

from fieldd.checks.health import BATTERY_LOW
from fieldd.common.keys import ensure_key, fingerprint
from fieldd.common.times import now
from fieldd.documents import Alarm, CardEvent, CardLog, Checkup, Reading, Visit
from fieldd.simulator.recorder import DriftingClock
from fieldd.status import Status
from labsync.archive import targets
from labsync.archive.enrolment import enrol
from labsync.catalog.alerting import alarms
from labsync.catalog.queries.overview import station_states
from labsync.catalog.stations import visits
from labsync.config import Lab
from labsync.service import lab_alarms
from tests.labsync.catalog.inline import inline_lab
from tests.support import WHEN, codes, run_fieldd

HOUR = timedelta(hours=1)
LOW = Alarm("1", "r", BATTERY_LOW(volts=10.9, limit=11, clear=11.3), WHEN, topic="health")


@pytest.fixture
def lab(home, stack):
    return stack.enter_context(inline_lab(home.path))


def new_computer(lab, name):
    enrol(lab.lab, "A", key := ensure_key(lab.lab.home / name))
    return fingerprint(key)


def healthy(lab, computer, time=WHEN + HOUR, **more):
    reading = Reading(time, "r", Status(clock=time, battery_v=12.8))
    looks = (Checkup(time, "r", "health"),) if computer else ()
    lab.report(
        "A", time, computer=computer, readings=(reading,), checkups=looks, open_alarms=(), **more
    )


def open_codes(lab):
    return codes(alarms.shown(lab.db))


def test_a_typed_battery_and_card_are_shown_until_a_newer_reading(lab):
    def shown():
        [state] = station_states(lab.lab, lab.db)
        return [(recorder.battery_v, recorder.fill_percent) for recorder in state.recorders]

    newer = Visit("v2", "r", "smac", WHEN, {"battery_in": "12.4", "card1_fill": "35"})
    for visit in (newer, Visit("v1", "r", "smac", WHEN - HOUR, {"battery_in": "13"})):
        lab.report("A", visits=(visit,))
    assert shown() == [(12.4, 35)]
    healthy(lab, "")
    assert shown() == [(12.8, 35)]


def test_an_old_image_of_the_stations_disk_reopens_the_alarm_that_it_still_holds(lab):
    own = new_computer(lab, "first")
    lab.report("A", computer=own, alarms=(LOW,), open_alarms=("1",))
    healthy(lab, own)
    lab.report("A", WHEN + HOUR / 2, computer=own, open_alarms=("1",))  # it was only late
    lab.report("A", WHEN + 2 * HOUR, computer="a clone", open_alarms=("1",))
    assert open_codes(lab) == set()
    lab.report("A", WHEN + 3 * HOUR, computer=own, open_alarms=("1",))
    assert open_codes(lab) == {"health.battery_low"}


def test_an_alarm_of_the_labs_own_gives_the_present_cause(lab):
    for cause in ("A file is missing.", "The disk is full."):
        with targets.noting(lab.lab, folder := lab.lab.home.parent / "copy") as target:
            target.failure = cause, cause
        (lab.lab.home / "labsync.toml").write_text(f"[backup]\nfolder = '{folder}'\n")
        lab_alarms.look(Lab.load(lab.lab.home), lab.db, WHEN)
        [alarm] = alarms.shown(lab.db)
        assert alarm.text.endswith(cause)


def test_a_cards_events_outlast_the_computer_that_ends_its_stay(lab):
    events = (CardEvent(1, WHEN, 30, "A.0S1", "earthquake", "a" * 64, True),)
    lab.report("A", computer="one", cards=(CardLog("c", "r", "17", 1, events=events),))
    lab.report("A", computer="two", cards=(CardLog("c", "r", "17", 1, None, WHEN, revision=1),))
    [card] = visits.card_logs(lab.db, "A")
    assert (card.collected, card.events) == (WHEN, events)


def test_only_the_stations_own_computer_or_its_successor_clears_its_alarm(lab):
    lab.report("A", computer=new_computer(lab, "first"), alarms=(LOW,), open_alarms=("1",))
    healthy(lab, "a laptop")
    healthy(lab, "")  # a laptop with the first release
    successor = new_computer(lab, "second")
    lab.report("A", WHEN + HOUR, computer=successor, open_alarms=())  # it has read nothing yet
    assert open_codes(lab) == {"health.battery_low"}
    healthy(lab, successor)
    assert open_codes(lab) == set()


def test_an_old_report_sent_again_neither_clears_nor_rewords(lab):
    own = new_computer(lab, "key")
    for hours, volts in ((0, "10.9"), (2, "9.5"), (1, "10.2")):
        texts = {"1": (volts, volts)}
        told = {"alarms": (LOW,) * (not hours), "open_alarms": ("1",), "alarm_texts": texts}
        lab.report("A", WHEN + hours * HOUR, computer=own, **told)
    healthy(lab, own, WHEN - HOUR)
    assert [alarm.text for alarm in alarms.shown(lab.db)] == ["9.5"]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_the_later_visits_reading_holds_in_any_order(lab, order):
    visits = [
        Visit("v1", "r", "smac", WHEN, {"battery_in": "9.8", "general_state": "bad"}),
        Visit("v2", "r", "smac", WHEN + HOUR, {"battery_in": "12.8"}),
    ]
    for index in order:
        lab.report("A", computer=f"laptop {index}", visits=(visits[index],))
    assert open_codes(lab) == {"visit.bad_state"}


def test_a_visit_dated_in_the_future_silences_nothing(lab):
    good = Visit("v1", "r", "smac", now() + 9000 * HOUR, {"battery_in": "12.8"})
    lab.report("A", computer="laptop", visits=(good,))
    lab.report(
        "A", computer="other", visits=(Visit("v2", "r", "smac", now(), {"battery_in": "9"}),)
    )
    assert open_codes(lab) == {"health.battery_low"}


def test_neither_a_laptop_nor_a_contact_in_the_future_ends_a_silence(lab, monkeypatch):
    own, began = new_computer(lab, "key"), now()
    with monkeypatch.context() as patch:
        patch.setattr("labsync.intake.receive.now", lambda: began + 9000 * HOUR)
        healthy(lab, own)
    for module in ("intake.receive", "service.lab_alarms"):
        monkeypatch.setattr(f"labsync.{module}.now", lambda: began + 5 * HOUR)
    healthy(lab, "a laptop")
    lab_alarms.look(lab.lab, lab.db, began)
    assert open_codes(lab) == {"lab.silent"}
    healthy(lab, own, WHEN + 2 * HOUR)
    lab_alarms.look(lab.lab, lab.db, began)
    assert open_codes(lab) == set()


def test_at_the_station_an_alarm_follows_its_reading_and_outlasts_a_blind_one(etna, make_station):
    etna.clock = DriftingClock(30)
    home = make_station(etna).home
    for volts in (10.9, 9.5):
        etna.state.battery_v = volts
        [outcome] = run_fieldd("poll", "--home", home, "--json", exits=1)
        config = home / "fieldd.toml"
        config.write_text(config.read_text().replace('"computer"', '"none"'))
    found = {finding["code"]: finding["message"] for finding in outcome["findings"]}
    assert "9.5 V" in found["health.battery_low"]
    assert {"clock.fast", "clock.no_reference"} <= found.keys()


def test_a_laptop_does_not_clear_what_was_typed_at_the_stations_own_computer(lab):
    flat = Visit("v1", "r", "smac", WHEN, {"battery_in": "9.8"})
    lab.report("A", computer=new_computer(lab, "key"), visits=(flat,))
    good = Visit("v2", "r", "smac", WHEN + HOUR, {"battery_in": "12.8"})
    lab.report("A", computer="laptop", visits=(good,))
    assert open_codes(lab) == {"health.battery_low"}


def test_typed_readings_are_alarms_at_the_station_too(tmp_path, make_station):
    home, found = make_station().home, []
    for volts in ("9,8", "12,8"):
        (answers := tmp_path / "answers").write_text(f"battery_in = {volts}")
        run_fieldd("visit", "--answers", answers, "--home", home)
        [status] = run_fieldd("status", "--home", home, "--json")
        found.append(codes(alarm["finding"] for alarm in status["alarms"]))
    assert found == [{"health.battery_low"}, set()]


def test_records_that_came_with_a_reading_are_no_backlog(lab):
    lab.report("A", readings=(Reading(WHEN, "r", Status(), backlog=2),))
    lab.deliver("A", b"a record")
    assert station_states(lab.lab, lab.db)[0].recorders[0].backlog == 1
