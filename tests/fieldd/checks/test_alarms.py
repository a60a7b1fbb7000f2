import time
from contextlib import suppress
from datetime import timedelta

import pytest

from fieldd.checks import directory
from fieldd.checks.limits import Limits
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import FAULTS
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from fieldd.status import Entry, Status
from fieldd.store.spool import Spool
from tests.support import WHEN, codes, run_fieldd, run_labsync

BOTH = {
    "battery": "health.battery_low",
    "charger": "health.charger_off",
    "hardware": "health.fault",
    "stopped": "health.not_acquiring",
    "serial": "health.serial_changed",
    "setting": "health.setting_changed",
    "lost-event": "directory.unlisted",
    "skipped-number": "directory.skipped",
    "out-of-order": "directory.out_of_order",
    "future": "directory.future",
    "storm": "directory.storm",
    "card-full": "directory.card_full",
    "clock-step": "clock.step",
    "local-time": "clock.local_time",
    "clock-reset": "clock.reset",
}
ONLY = {
    Etna: {
        "heat": "health.temperature",
        "gps": "health.gps_unlocked",
        "restart": "health.restarted",
    },
    SmacMd: {"rail": "health.power"},
}


def alarms_after_a_poll(station, lab):
    """Poll once, and return the codes of the open alarms at the station and at the lab."""
    with suppress(AssertionError):  # an alarm at the level of an error makes it exit 1
        run_fieldd("poll", "--home", station.home)
    run_fieldd("push", "--home", station.home)
    [here], [there] = (
        run_fieldd("status", "--home", station.home, "--json"),
        run_labsync("status", "--home", lab.home, "--json"),
    )
    return codes(alarm["finding"] for alarm in here["alarms"]), codes(there["alarms"])


@pytest.mark.parametrize("kind", [Etna, SmacMd])
def test_each_fault_gives_its_finding_at_the_station_and_at_the_lab(
    tmp_path, stack, lab, make_station, kind
):
    recorder = stack.enter_context(kind(Wire(tmp_path / "tty", 921600)))
    recorder.shake(Shaking(4, 10), time.time() - 7200, duration_s=1)
    station = make_station(recorder, lab=lab)
    assert alarms_after_a_poll(station, lab) == (set(), set())
    before = set()
    for fault, code in (ONLY[kind] | BOTH).items():
        if fault == "charger":
            recorder.state.charging = True
            before, _ = alarms_after_a_poll(station, lab)
        FAULTS[fault](recorder)
        here, there = alarms_after_a_poll(station, lab)
        assert code in here - before, fault
        assert here == there, fault
        before = here


def test_every_fault_of_the_simulator_is_tested():
    assert FAULTS.keys() == {*BOTH, *ONLY[Etna], *ONLY[SmacMd], "hang"}


def test_an_event_gone_before_it_was_fetched_and_a_full_disk(etna, lab, make_station, monkeypatch):
    etna.shake(Shaking(4, 10), duration_s=1)
    station = make_station(etna, lab=lab)
    with monkeypatch.context() as patch:
        patch.setattr(Spool, "free_bytes", lambda self: 1000)
        assert alarms_after_a_poll(station, lab) == ({"computer.disk_low", "download.failed"},) * 2
    etna.format_card()
    assert alarms_after_a_poll(station, lab) == ({"directory.gone"},) * 2


def test_an_alarm_is_raised_once_and_cleared_once(etna, lab, make_station):
    station = make_station(etna, lab=lab)
    for volts, is_open in ((10.9, True), (11.1, True), (10.8, True), (12.5, False)):
        etna.state.battery_v = volts
        assert (
            alarms_after_a_poll(station, lab) == ({"health.battery_low"} if is_open else set(),) * 2
        )
    reports = "".join(path.read_text() for path in lab.home.glob("archive/reports/*/*/*"))
    assert reports.count("health.battery_low") == 2


def test_an_unreachable_recorder_clears_no_other_alarm(etna, lab, make_station):
    FAULTS["stopped"](etna)
    alarms_after_a_poll(station := make_station(etna, lab=lab), lab)
    etna.wire.link.unlink()
    assert (
        alarms_after_a_poll(station, lab) == ({"health.not_acquiring", "recorder.unreachable"},) * 2
    )


def test_a_nearly_full_card_gets_its_date():
    entries = [Entry(str(n), "", "", 100 * 1024, WHEN - timedelta(days=5 * n)) for n in (1, 2)]
    [finding] = directory.conditions(entries, Status(clock=WHEN, free_bytes=400 * 1024), Limits())
    assert f"{WHEN + timedelta(days=20):%Y-%m-%d}" in finding.message
