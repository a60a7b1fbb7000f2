"""The form as a technician at a terminal meets it. The keys are tried in tests/system."""

import re
from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from fieldd.checks.clock import make_check
from fieldd.config import Station
from fieldd.documents import ClockCheck
from fieldd.forms import form
from fieldd.instruments import ports
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.recorder import DriftingClock
from fieldd.store.ledger import open_ledger
from fieldd.visit.reference import forget_reference, slipped_hours
from labsync.products.text.wording import clock_state
from tests.fieldd.visit.conftest import UP
from tests.support import codes, eventually, run_fieldd

POWER = {"Battery": "12.9", "Input": "14", r"\+11": "11", "−11": "11", r"\+5": "5", r"\+18": "18"}
READINGS = POWER | {
    "Current": "30",
    "General": "ok",
    "Reference time": "14:00:00",
    "Recorder's time": "14:00:03",
    "Lamps": "dc power",
    "EVENT counter": "4",
    "Use of cards": "100 35,5 0 0",
    "Contact made": "ok",
}
FIRST = READINGS | {
    "Inspector": "inspector",
    "It has": "y",
    "Checked against": "radio",
    "SITE": "001",
    r"Card \d, serial": ["11", "12", "13", "14"],
    "Trigger level": "4",
    "LOC/REM": "remote",
    "With whom": "lab",
    "Tuned|Volume": "y",
    "did it touch": "none",
}


def visit(station, **options):
    said = run_fieldd("visit", "--home", station.home, **options)
    return run_fieldd("visits", "--home", station.home, "--json")[-1], said


def fresh(script):
    return {key: list(value) if isinstance(value, list) else value for key, value in script.items()}


def test_a_routine_visit_carries_settings_and_never_measurements(typist, make_station):
    station = make_station()
    typist(fresh(FIRST))
    first, _ = visit(station)
    told = first["answers"]
    assert (told["lamp_dc"], told["lamp_full"], told["card2_use"], told["cards_used"]) == (
        ("on", "off", "35.5", "2")
    )
    assert (told["trigger_level_out"], told["card2_fill"], first["carried"]) == ("4", "35.5", [])
    assert "battery_out" not in told

    typist(READINGS | {"did it touch": "cards", "new card": "21 22", "left at": "0 0 0 0"})
    second, _ = visit(station)
    assert len(typist.asked) <= 25, typist.asked
    assert [second["answers"].get(f"card{n}_new") for n in (1, 2, 3)] == ["21", "22", None]
    assert (second["answers"]["clock_reference"], second["answers"]["voice_with"]) == (
        "radio",
        "lab",
    )
    cards = run_fieldd("card", "list", "--home", station.home, "--json")
    assert {card["serial"] for card in cards if card["collected"]} == {"11", "12"}

    typist()  # Enter alone
    third, _ = visit(station)
    assert {"trigger_level_in", "card4_serial", "switch_in", "radio_volume"} <= {*third["carried"]}
    assert all(form.FIELDS[key].lasts for key in third["carried"])
    assert not third["answers"].keys() & {"battery_in", "card1_use", "lamp_dc", "general_state"}
    page = run_fieldd("visits", third["id"], "--home", station.home)
    assert "4 gal †" in page
    assert all(field.label in page for field in form.SETTINGS.fields + form.POWER.fields)


def test_one_section_can_differ_from_last_time(typist, make_station):
    station = make_station()
    typist(fresh(FIRST) | {"It has": "n"})
    visit(station)
    assert not typist.was_asked("LOC/REM|Contact|Tuned")
    typist({"All as last time": ["n", "y", "n"], "Trigger level": "8", "Sample rate": "100"})
    found, _ = visit(station)
    assert (found["answers"]["trigger_level_in"], found["answers"]["card1_serial"]) == ("8", "11")
    assert "trigger_level_in" not in found["carried"]
    assert not typist.was_asked("LOC/REM|Contact|Tuned|SITE")


def test_a_typo_is_corrected_before_anything_follows_from_it(typist, make_station, monkeypatch):
    station = make_station()
    shown = []
    monkeypatch.setattr("fieldd.visit.review.show_in_columns", shown.extend)

    def number_of(label):
        return lambda _: next(cell.split()[0] for cell in shown if f" {label}: " in cell)

    typist(
        FIRST
        | {
            r"Card \d, serial": ["11", "", "", ""],
            "Battery": ["11.9", lambda text: text.replace("11", "12")],
            "Input": [UP, "14"],
            "Recorder's time": ["14:00:30", "14:00:03"],
            "Trigger level": ["44", "4"],
            "to correct": [number_of("Recorder's time"), "999", number_of("Trigger level"), ""],
        }
    )
    found, said = visit(station)
    told = found["answers"]
    assert (told["battery_in"], told["trigger_level_out"], told["clock_seconds"]) == (
        ("12.9", "4", "+3.00")
    )
    assert "Type a number from 1 to" in said
    [status] = run_fieldd("status", "--home", station.home, "--json")
    assert status["recorders"][0]["clock"]["offset_s"] == 3
    assert "clock.step" not in codes(alarm["finding"] for alarm in status["alarms"])


@pytest.mark.parametrize(("is_local", "seconds"), [("n", "+3.00"), ("y", "+21603.00")])
def test_whole_hours_between_typed_times(typist, make_station, is_local, seconds):
    typist({"Reference time": "08:00:00", "Recorder's time": "14:00:03", "local time": is_local})
    found, _ = visit(make_station())
    assert found["answers"]["clock_seconds"] == seconds
    assert ("visit.zone_slip" in codes(found["findings"])) == (is_local == "n")


def marking(hours=0):
    """Types the present as the reference, from a watch that many hours ahead."""
    return lambda _: f"{datetime.now(UTC) + timedelta(hours=hours):%Y-%m-%d %H:%M:%S}"


@pytest.mark.parametrize(
    ("hours", "rest_s", "typed_days_ago", "slip"),
    [(24, 2, 1, 24), (-30, 300, 0, -30), (744, 300, 31, 744), (744, 2, 0, 744), (9000, 300, 0, 0)],
)
def test_a_wrong_date_is_a_slip_and_a_lost_clock_is_not(hours, rest_s, typed_days_ago, slip):
    typed = datetime.now(UTC) - timedelta(days=typed_days_ago)
    assert slipped_hours(make_check("r", typed, 3600 * hours + rest_s, 1, "radio", 1)) == slip


@pytest.mark.parametrize("hours", [-6, -24])
def test_a_reference_in_local_time_never_sets_the_clock(typist, etna, make_station, hours):
    etna.clock = DriftingClock(30)
    station = make_station(etna, reference="none")
    typist({"Your time reference": "radio", "coming UTC": marking(hours), "Set it now": "y"})
    found, _ = visit(station)
    assert not typist.was_asked("Set it now")
    assert float(found["answers"]["clock_seconds"]) == pytest.approx(30, abs=5)
    assert codes(found["findings"]) == {"visit.zone_slip", "clock.fast"}
    page = run_fieldd("visits", found["id"], "--home", station.home)
    assert re.search("Checked against</th><td>radio", page)
    typist({"coming UTC": marking(hours)})
    said = run_fieldd("clock", "--reference", "hand", "--set", "--home", station.home, exits=1)
    assert "time-zone" in said
    assert etna.clock.offset_at(0) == 30


def test_a_radio_check_made_just_before_is_the_visits(typist, etna, make_station):
    station = make_station(etna, reference="none")
    typist({"coming UTC": marking()})
    run_fieldd("clock", "--reference", "radio", "--home", station.home)
    typist()
    found, _ = visit(station)
    assert found["answers"]["clock_reference"] == "radio"
    assert not typist.was_asked("reference|UTC")


def test_a_mark_a_minute_out_is_questioned_and_a_restart_drops_the_last(
    typist, etna, make_station, no_wait_for_the_tick
):
    station = make_station(etna, reference="none")
    typist({"coming UTC": marking(1 / 60), "typed right": "yes"})
    run_fieldd("clock", "--reference", "radio", "--home", station.home)
    typist({"Your time reference": "radio", "coming UTC": [marking(1 / 60), marking()]})
    run_fieldd("visit", "--restart", "--home", station.home)
    assert sum("typed right" in words for words in typist.asked) == 1
    found, said = visit(station)
    assert abs(float(found["answers"]["clock_seconds"])) < 10
    assert "you marked earlier" in said


def test_a_routine_etna_visit_with_a_reference_by_hand(
    typist, etna, make_station, no_wait_for_the_tick
):
    etna.clock = DriftingClock(30)
    station = make_station(etna, reference="none")
    typist(fresh(FIRST) | {"Your time reference": "radio", "coming UTC": marking()})
    visit(station)
    with open_ledger(station.home) as db:
        forget_reference(db)  # as on another laptop
    typist(READINGS | {"coming UTC": marking()})
    found, _ = visit(station)
    assert len(typist.asked) + 1 <= 12, typist.asked  # a laptop also confirms the station
    assert (found["answers"]["clock_reference"], found["answers"]["has_event"]) == ("radio", "no")


def test_the_last_screen_takes_the_notes_of_a_routine_visit(typist, make_station):
    typist(fresh(FIRST))
    visit(station := make_station())
    offered = lambda _: re.search(r"(\d+) for notes", typist.asked[-1])[1]  # noqa: E731
    typist({"to correct": [offered, ""], "Notes": "flooded"})
    told = visit(station)[0]["answers"]
    assert (told["notes"], told["has_event"]) == ("flooded", "")  # no counter, and no listing


def test_a_clock_set_by_hand_is_not_taken_for_measured(typist, make_station):
    work = {"did it touch": "clock cards", "new card": "21"}
    typist(fresh(FIRST) | work)
    visit(station := make_station())
    said = run_fieldd("status", "--home", station.home)
    assert "has not been checked since" in said and "fast" not in said
    check = run_fieldd("status", "--home", station.home, "--json")[0]["recorders"][0]["clock"]
    assert check["assumed"] and check["after_setting"]
    assert clock_state(msgspec.convert(check, ClockCheck)) == "set, not checked"
    cards = run_fieldd("card", "list", "--home", station.home, "--json")
    assert [card["clock_offset_s"] for card in cards if card["collected"]] == [3]


def test_a_declared_swap_is_checked_against_the_recorder(typist, smac, etna, make_station):
    def swap(_):
        smac.card_serials[1] = "77"
        return "cards"

    typist({"did it touch": swap, "new card": "55 78"})
    found, _ = visit(make_station(smac))
    assert {"visit.card_not_swapped", "visit.other_card"} == codes(found["findings"])

    etna.shake(Shaking(4, 10), duration_s=1)
    typist({"did it touch": "cards", "serial number": "A", "new card": "B"})
    found, _ = visit(station := make_station(etna, code="ETN"))
    assert "visit.events_still_listed" in codes(found["findings"])
    [card] = run_fieldd("card", "list", "--home", station.home, "--json")
    assert (card["serial"], card["collected"]) == ("A", None)


def test_a_visit_left_at_a_prompt_gives_the_port_back(typist, make_station):
    station = Station.load(make_station(visit_idle_s=0.05).home)
    recorder, seen = station.recorder(None), []

    def walk_away(_):
        eventually(lambda: not ports.is_wanted(station, recorder))
        with ports.borrow_port(station, recorder):
            return "inspector"

    typist({"Inspector": walk_away})
    with pytest.MonkeyPatch.context() as patch:
        look = lambda *_: seen.append(ports.is_wanted(station, recorder))  # noqa: E731
        patch.setattr("fieldd.visit.interview.show_heading", look)
        found, _ = visit(station)
    assert found["answers"]["inspector"] == "inspector"
    assert set(seen) == {True}


def test_piped_lines_keep_the_order_of_the_paper_form(make_station):
    station = make_station()
    lines = ["7", "inspector", "ok", "14:00:00", "14:00:03", "on", "on", "off", "off", "001", "4"]
    for _ in range(2):  # a second visit asks the same
        found, said = visit(station, input="\n".join(lines + [""] * 80))
        assert "last time" not in said
        assert [found["answers"][key] for key in ("site_number", "lamp_full", "event_counter")] == [
            "7",
            "off",
            "4",
        ]
