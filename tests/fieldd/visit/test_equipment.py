"""Changes of equipment and tasks on the visit form, and the trip on a laptop."""

import pytest

from fieldd.common.errors import UsageProblem
from fieldd.simulator.earthquake import Shaking
from fieldd.visit import answers
from tests.fieldd.visit.test_form import FIRST, READINGS, fresh, visit
from tests.labsync.intake.test_laptops import TABLE, Laptop
from tests.support import codes, run_fieldd

pytestmark = pytest.mark.usefixtures("no_wait_for_the_tick")

REPLACED = {"action": "replace", "kind": "recorder", "serial": "4200", "old_serial": "4100"}


def test_work_on_equipment_is_checked_as_it_is_typed(typist, make_station):
    work = {
        "did it touch": "sensor batería cards",
        "Which sensors": ["7", "1 2"],
        r"Sensor 1 \(": "reemplazar",
        "Sensor 1, old": "0071",
        "Sensor 1, new model": "FBA-23",
        "Sensor 1, new serial": ["71", "<72>"],
        r"Sensor 2 \(": "turn",
        "Sensor 2, azimuth": ["", "400", "-5", "12,5º"],
        r"Battery \(replaced": "installed",
        "Battery, new": "B9",
        "new card": "21 none",
    }
    typist(work | fresh(FIRST) | {"did it touch": work["did it touch"]})
    found, said = visit(station := make_station())
    assert found["actions"] == [
        {"action": "replace", "kind": "sensor", "model": "FBA-23"}
        | {"serial": "<72>", "old_serial": "0071"},
        {"action": "turn", "kind": "sensor", "position": 2, "azimuth": 12.5},
        {"action": "install", "kind": "battery", "model": "B9", "serial": "B9"},
        {"action": "replace", "kind": "card", "serial": "21", "old_serial": "11"},
        {"action": "remove", "kind": "card", "position": 2, "old_serial": "12"},
    ]
    assert all(words in said for words in ("are the same", "give its azimuth", "from 0 to 360"))
    assert found["answers"]["battery_out"] == "12.9"  # a new battery is measured
    page = run_fieldd("visits", found["id"], "--home", station.home, "--lang", "es")
    assert all(words in page for words in ("&lt;72&gt;", "giro", "12.5 °"))
    assert "Sensor 3" not in page

    typist(READINGS)
    routine, _ = visit(station)
    assert routine["actions"] == []
    assert (routine["answers"]["card1_serial"], "card2_serial" in routine["answers"]) == (
        ("21", False)
    )
    assert not typist.was_asked("Sensor|Equipment|Tasks|replaced")


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("sensor_serial = 5", "sensor1_serial needs sensor1_action"),
        ("sensor2_action = turned", "give its azimuth"),
        ("sensor1_action = turn\nsensor1_azimuth = 361", "from 0 to 360"),
        ("battery_action = turn", "Type one of"),
        ("recorder_action = remove\nrecorder_serial = 5", "needs recorder_action"),
        ("battery_action = replace\nbattery_serial = 5\nbattery_old_serial = 05", "the same"),
    ],
)
def test_a_files_impossible_action_is_refused(lines, reason):
    with pytest.raises(UsageProblem, match=reason):
        answers.from_file("a", lines.encode())


@pytest.mark.parametrize("when", ["before", "during", "denied"])
def test_another_serial_on_the_cable_is_proposed_once(typist, etna, make_station, when):
    def swap(_=""):
        etna.state.serial = 4200
        etna.format_card()
        return "none"

    station, etna.state.serial = make_station(etna), 4100
    etna.shake(Shaking(4, 10), duration_s=1)
    run_fieldd("poll", "--home", station.home)
    if when != "during":
        swap()
    typist({"did it touch": swap, "was replaced": "no" if when == "denied" else ""})
    found, _ = visit(station)
    assert found["actions"] == [REPLACED] * (when != "denied")
    assert ("health.serial_changed" in codes(found["findings"])) == (when == "denied")
    [status] = run_fieldd("status", "--home", station.home, "--json")
    assert len(status["alarms"]) == (when == "denied")
    typist()
    assert visit(station)[0]["actions"] == []
    assert not typist.was_asked("was replaced")


def test_a_laptop_takes_a_declared_recorder_and_checks_its_number(home, etna):
    home("init")
    home.load("code,latitude,longitude,instrument,serial\nSTA,4.6,-74.1,ETNA,4100\n")
    laptop = Laptop(home, "NORTE", "--port", etna.wire.link, "--baud", etna.wire.baud)
    home(*laptop.enrolment)
    laptop.carry()
    etna.state.serial = 4200
    laptop.visit("STA", recorder_action="replaced")
    laptop.visit("STA", inspector="again")  # before the lab knows
    laptop.visit("STA", recorder_action="install", recorder_serial=4300)
    first, second, third = laptop("visits", "--json")
    assert (first["actions"], second["actions"]) == ([REPLACED], [])
    assert "visit.other_recorder" in codes(third["findings"])
    laptop.carry()
    assert "4300" in [plate["number"] for plate in laptop("round", "STA", "--json")[0]["recorders"]]


def test_tasks_go_round_from_a_note_to_their_closing(home, typist):
    home("init")
    home.load(TABLE)
    north, south = Laptop(home, "NORTE"), Laptop(home, "SUR")
    for laptop in (north, south):
        home(*laptop.enrolment)
    for day, note in enumerate(("Bring a new padlock", "Cortar la maleza", "Paint the door"), 1):
        north.visit("CHIL", date=f"2025-11-0{day}", notes=note)
    north.carry()
    south.carry()
    assert "Bring a new padlock" in south("round", "CHIL")

    def still_open(laptop):
        return [task["text"] for task in laptop("round", "CHIL", "--json")[0]["tasks"]]

    wrong = home.file("tasks_done = padlock; roof")
    said = south("visit", "--station", "CHIL", "--answers", wrong, exits=2)
    assert "roof is not exactly one" in said
    typist({"did it touch": ["4", "1"]})
    said = south("visit", "--station", "CHIL", "--port", "none")
    assert said.index("Cortar la maleza") < said.index("Task 2: Cortar la maleza")
    assert not typist.was_asked("Tasks done")
    assert still_open(south) == ["Cortar la maleza", "Paint the door"]
    south.visit("CHIL", tasks_done="MALEZA")
    assert "Cortar la maleza" in south("visits", south("visits", "--json")[-1]["id"])
    south.carry()
    north.carry()
    assert still_open(north) == ["Paint the door"]


def test_a_paper_form_says_what_is_true_of_a_new_clock_and_of_a_newer_task(home):
    home("init")
    home.load(TABLE)
    home("task", "CHIL", "Bring a new padlock")
    laptop = Laptop(home, "NORTE")
    home(*laptop.enrolment)
    laptop.carry()
    for typed, reason in (("padlock", "padlock” is newer than"), ("roof", "tasks are newer than")):
        old = home.file(f"date = 2025-11-02\ntasks_done = {typed}")
        assert reason in laptop("visit", "--station", "CHIL", "--answers", old, exits=2)

    def clock_alarms():
        laptop.carry()
        found = home("status", "--json")[0]["alarms"]
        return [(a["level"], a["message"]) for a in found if a["code"].startswith("clock.")]

    laptop.visit("CHIL", date="2025-11-02", recorder_action="replace", recorder_serial=1259)
    [(level, said)] = clock_alarms()
    assert level == "warning" and "put in on 2025-11-02 has not been checked" in said
    times = dict.fromkeys(("reference_time", "recorder_time"), "2025-11-09 12:00:00")
    laptop.visit("CHIL", date="2025-11-09", **times)
    assert clock_alarms() == []
