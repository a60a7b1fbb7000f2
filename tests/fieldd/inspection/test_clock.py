import time
from datetime import UTC, datetime, timedelta

import pytest

from fieldd.checks import clock
from fieldd.documents import Manifest
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import DriftingClock
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from fieldd.store import clock_log
from fieldd.store.alarms import open_codes
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool
from tests.support import WHEN, codes, eventually, run_fieldd, run_labsync, synthetic_evt

DAY = timedelta(days=1)


def check(at, offset, uncertainty=0.03):
    return clock.make_check("r0", at, offset, uncertainty, "computer", 1.0)


@pytest.mark.parametrize("kind", [Etna, SmacMd])
def test_the_offset_is_found_to_a_tenth_of_a_second_at_9600_baud(tmp_path, make_station, kind):
    with kind(Wire(tmp_path / "tty", 9600), DriftingClock(3.4)) as recorder:
        [found] = run_fieldd("clock", "--home", make_station(recorder).home, "--json")
    assert found["verdict"] == "fast"
    assert abs(found["offset_s"] - 3.4) <= min(found["uncertainty_s"], 0.1)


@pytest.mark.parametrize(
    ("offset", "verdict"),
    [
        (0.4, "ok"),
        (-7, "slow"),
        (7, "fast"),
        (-5 * 3600 + 12, "local_time"),
        (-1.2e9 - 99_000_000, "reset"),
    ],
)
def test_verdicts(offset, verdict):
    assert check(WHEN, offset).verdict == verdict


class History:
    """A ledger, fed with events and checks at chosen true times."""

    def __init__(self, home, db):
        self.home, self.db = home, db

    def check(self, at, offset):
        return clock_log.add_check(self.db, check(at, offset))

    def event(self, at, offset, **header):
        data = synthetic_evt(at + timedelta(seconds=offset), seconds=1, **header)
        Spool(self.home, self.db).add_event(data, Manifest(version=1, recorder="r0"))
        clock_log.update_corrections(self.db, "r0")

    def corrections(self):
        return [
            event["correction"] for event in run_fieldd("events", "--home", self.home, "--json")
        ][::-1]


@pytest.fixture
def history(make_station):
    with open_ledger(home := make_station().home) as db:
        yield History(home, db)


def test_a_clock_at_its_limit_keeps_one_alarm_until_it_is_clearly_inside(history):
    is_open = []
    for hours, offset in enumerate([0.99, 1.01, 0.99, 1.01, 0.96, 0.9]):
        clock_log.add_check(history.db, check(WHEN + timedelta(hours=hours), offset), limit_s=1.0)
        is_open.append(clock.FAST.code in open_codes(history.db, "r0"))
    assert is_open == [False, True, True, True, True, False]


def test_20_ppm_with_a_setting_in_between(history):
    def offset(days):  # set to the right time on day 30
        return 20e-6 * 86400 * (days - 30) if days > 30 else 3.4 + 20e-6 * 86400 * days

    history.check(WHEN, offset(0) + 0.03)
    for days in (11, 29.9):
        history.event(WHEN + days * DAY, offset(days))
    assert history.check(WHEN + 30 * DAY, offset(30) - 0.03).drift_ppm == 20.0
    clock_log.note_setting(history.db, "r0")
    history.check(WHEN + 30 * DAY + timedelta(seconds=3), 0.02)
    history.event(WHEN + 41 * DAY, offset(41))
    history.check(WHEN + 60 * DAY, offset(60) - 0.03)
    for found, days in zip(history.corrections(), (11, 29.9, 41), strict=True):
        assert found["basis"] == "interpolated"
        assert found["seconds"] == pytest.approx(-offset(days), abs=0.1)


def test_nothing_is_interpolated_across_a_step(history):
    hour = timedelta(hours=1)
    history.check(WHEN, 2.0)
    history.event(WHEN + hour / 2, 2.0)
    history.check(WHEN + hour, 42.0)
    [found] = history.corrections()
    assert min(abs(found["seconds"] + side) for side in (2, 42)) < 0.01
    assert found["uncertainty_s"] >= 40  # the step may have come before the event or after it


def test_a_record_made_after_a_reset_gets_its_true_time(history):
    reset = (datetime(1980, 1, 1, tzinfo=UTC) - (WHEN + DAY)).total_seconds()
    history.check(WHEN, 0.0)
    history.event(WHEN + 1.01 * DAY, reset)
    history.check(WHEN + 1.02 * DAY, reset)
    assert history.corrections()[0]["seconds"] == pytest.approx(-reset, abs=0.01)


@pytest.mark.parametrize(("offset", "expected"), [(0.4, ("gps", 0)), (30, ("extrapolated", -30))])
def test_a_gps_lock_is_trusted_unless_a_measured_offset_contradicts_it(history, offset, expected):
    history.check(WHEN, offset)
    history.event(
        WHEN,
        0,
        clock_source=3,
        gps_lock_time=int((WHEN - datetime(1980, 1, 1, tzinfo=UTC)).total_seconds()),
    )
    assert [(c["basis"], c["seconds"]) for c in history.corrections()] == [expected]


def test_without_a_reference_the_clock_is_neither_judged_nor_set(etna, make_station):
    etna.clock = DriftingClock(90)
    home = ["--home", make_station(etna, reference="none", each={"set_clock_past_s": 1}).home]
    [outcome] = run_fieldd("poll", *home, "--json")
    assert (outcome["clock"]["verdict"], codes(outcome["findings"])) == (
        "no_reference",
        {"clock.no_reference"},
    )
    assert "never set" in run_fieldd("clock", "--set", *home, exits=1)
    assert not any(command.startswith("CLOCK") for command in etna.commands)


def test_a_technician_gives_the_reference(etna, make_station):
    signal = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=500)
    home = make_station(etna, reference="none").home
    before = time.time()
    said = run_fieldd(
        "clock", "--reference", "radio", "--home", home, input=f"{signal:%Y-%m-%d %H:%M:%S}\n\n"
    )
    offset = float(said.rpartition("fast, ")[2].split()[0])
    assert before - 0.2 <= signal.timestamp() + offset <= time.time()


def test_the_lab_gets_true_times_across_a_setting_and_keeps_the_recorded_ones(
    etna, lab, make_station
):
    etna.clock = DriftingClock(3.4, drift_ppm=20)
    etna.state.pre_event_s = 0
    home = ["--home", make_station(etna, lab=lab, each={"set_clock_past_s": 2}).home]
    run_fieldd("clock", *home)
    truths = []
    for seed in (1, 2):
        truths.append(time.time())
        # Both begin just after a tick, so whole seconds could abut and be joined as parts.
        etna.shake(Shaking(4, 10, seed=seed), truths[-1], duration_s=1.5)
        run_fieldd("poll", *home)
    run_fieldd("push", *home)
    assert abs(etna.clock.offset_at(time.time())) < 0.2

    def processed():
        return run_labsync(
            "records", "--home", lab.home, "--status", "processed", "--sort", "received", "--json"
        )

    found = sorted(
        eventually(lambda: len(rows := processed()) == 2 and rows), key=lambda row: row["name"]
    )
    assert [datetime.fromisoformat(row["start"]).timestamp() for row in found] == pytest.approx(
        truths, abs=0.1, rel=0
    )
    assert datetime.fromisoformat(found[0]["recorded_start"]).timestamp() - truths[
        0
    ] == pytest.approx(3.4, abs=0.01)


def test_a_later_check_updates_the_labs_copy(etna, lab, make_station):
    etna.clock = DriftingClock(8)
    station = make_station(etna, lab=lab, reference="none")
    etna.shake(Shaking(4, 10), duration_s=2)
    for command in ("poll", "push"):
        run_fieldd(command, "--home", station.home)
    [row] = eventually(
        lambda: run_labsync("records", "--home", lab.home, "--status", "processed", "--json")
    )
    assert row["correction_s"] is None
    config = station.home / "fieldd.toml"
    config.write_text(config.read_text().replace('"none"', '"computer"'))
    for command in ("clock", "push"):
        run_fieldd(command, "--home", station.home)
    assert run_labsync("records", "--home", lab.home, "--json")[0]["correction_s"] == pytest.approx(
        -8, abs=0.1
    )


@pytest.mark.parametrize(
    ("days_before_the_clock", "is_corrected"),
    [(0.01, True), (400, True), (1800, False), (-30, False), (-7168, False)],
)
@pytest.mark.parametrize("is_seen_on_time", [True, False])
def test_a_rollover_corrects_only_the_records_that_it_affects(
    days_before_the_clock, is_corrected, is_seen_on_time
):
    rolled = check(WHEN, -clock.ROLLOVER_S)
    recorded = WHEN - timedelta(seconds=clock.ROLLOVER_S, days=days_before_the_clock)
    found = clock.correction_for("", recorded, [rolled], WHEN if is_seen_on_time else None)
    assert (found and found.seconds) == (clock.ROLLOVER_S if is_corrected else None)
    assert codes(clock.conditions(rolled)) == {"clock.gps_rollover"}


def test_a_rollover_needs_a_reference_and_the_right_offset():
    unreferenced = clock.make_check("r0", WHEN, -clock.ROLLOVER_S, 0.03, "none", 1.0)
    assert clock.rollovers(unreferenced) == 0
    assert clock.rollovers(check(WHEN, -clock.ROLLOVER_S + 7 * 86400)) == 0
    assert clock.rollovers(check(WHEN, -clock.ROLLOVER_S - 6 * 3600)) == 1
