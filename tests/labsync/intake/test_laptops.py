"""A laptop and the lab: who may deliver for whom, and what each learns of the other."""

import shlex
from datetime import UTC, datetime, timedelta

import pytest
import time_machine

from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_smac
from labsync.catalog import open_catalog
from labsync.catalog.alerting import alarms
from labsync.config import Lab
from labsync.service import lab_alarms
from tests.support import WHEN, codes, run_fieldd, run_labsync

TABLE = """code,name,latitude,longitude,key
ACAJ,Acapulco,16.84,-99.89,1
CHIL,Chilpancingo,17.47,-99.45,2
"""


class Laptop:
    def __init__(self, lab, name, *flags):
        self.lab, self.home, self.drive = lab, lab.folder / name, lab.folder / f"{name}-drive"
        self.drive.mkdir()
        printed = self("init", "--laptop", name, "--port", lab.folder / "no-cable", *flags)
        self.enrolment = shlex.split(
            next(line for line in printed.splitlines() if "enrol" in line)
        )[1:]

    def __call__(self, *words, **options):
        return run_fieldd(*words, "--home", self.home, **options)

    def carry(self, exits=0):
        self("export", self.drive)
        said = self.lab("ingest", self.drive, exits=exits)
        self("export", self.drive, exits=exits)
        return said

    def visit(self, code, **answers):
        lines = "".join(f"{key} = {text}\n" for key, text in answers.items())
        self("visit", "--station", code, "--answers", self.lab.file(lines))

    def card(self, key, start=WHEN):
        return self.lab.file(write_smac(ground_motion(Shaking(5, 30), 100, 2, 8), 100, start, key))


@pytest.fixture
def lab(home):
    home("init")
    home.load(TABLE)
    return home


def states(lab):
    return {s["code"]: s for s in run_labsync("stations", "--home", lab.path, "--json")}


def test_a_card_is_filed_by_its_key_and_a_contradiction_files_nothing(lab):
    laptop = Laptop(lab, "norte")
    lab(*laptop.enrolment)
    laptop.carry()
    card = laptop.card(1)
    assert "belongs to ACAJ" in laptop("card", "import", card, "--station", "CHIL", exits=1)
    assert laptop("events", "--json") == laptop("card", "list", "--json") == []
    assert "this is ACAJ (Acapulco)" in laptop("card", "import", card, "--serial", "1")
    assert "--station" in laptop("card", "import", laptop.card(77), exits=2)
    assert "not in the lab's list" in laptop(
        "card", "import", laptop.card(77), "--station", "NEW", "--serial", "1"
    )
    assert [len(log["events"]) for log in laptop("card", "list", "--json")] == [1, 1]
    assert "1 record(s) and 1 status report(s)" in laptop("round", "acaj")
    laptop("card", "safe", card, exits=1)
    laptop.carry()
    laptop("card", "safe", card)
    assert "receipted it all" in laptop("round")
    assert lab.by_station().keys() == {"ACAJ", "NEW"}
    before = states(lab)
    assert before.keys() == {"ACAJ", "CHIL", "NEW"}
    lab("rebuild")
    assert states(lab) == before


def test_a_disputed_card_needs_anyway_and_teaches_nothing(lab):
    laptop = Laptop(lab, "norte")
    laptop.carry()
    importing = ("card", "import", laptop.card(77), "--station")
    for typed in ("acapulco", "ACAI"):
        assert "Do you mean ACAJ (Acapulco)?" in laptop(*importing, typed, exits=1)
    assert "--anyway" in laptop(*importing, "ACAJ", exits=1)
    assert laptop("events", "--json") == []
    laptop(*importing, "ACAJ", "--anyway")
    assert "knows ACAJ by number 1" in laptop(*importing, "ACAJ", exits=1)
    assert "belongs to" not in laptop(*importing, "NEW")


def test_whole_hours_of_offset_are_taken_with_a_warning_and_can_be_corrected(lab):
    laptop = Laptop(lab, "norte")
    card = laptop.card(1, datetime.now(UTC).replace(microsecond=0) - timedelta(hours=1))
    importing = ("card", "import", card, "--station", "ACAJ", "--clock-offset")
    said = laptop(*importing, 21603)
    assert "moved by -21603.0 s" in said
    assert "--clock-offset 3." in said
    laptop.carry()
    assert lab.records()[0]["correction_s"] == -21603
    assert "Warning" not in laptop(*importing, 3)
    laptop.carry()
    assert lab.records()[0]["correction_s"] == -3


def test_a_refusal_is_called_one_in_the_readers_language(lab):
    laptop = Laptop(lab, "norte")
    lab(*laptop.enrolment, "--stations", "acaj")
    laptop("card", "import", laptop.card(2), "--station", "CHIL")
    laptop("export", laptop.drive)
    at_lab = lab("ingest", laptop.drive, "--lang", "es", exits=1)
    assert "RECHAZADO" in at_lab
    for said in (at_lab, laptop("export", laptop.drive, "--lang", "es", exits=1)):
        assert "CHIL" in said
        assert "may not deliver" not in said


def test_a_station_that_is_not_the_laptops_waits_and_loses_nothing(lab):
    laptop = Laptop(lab, "norte")
    lab(*laptop.enrolment, "--stations", "acaj")
    for key, code in ((1, "ACAJ"), (2, "CHIL")):
        laptop("card", "import", card := laptop.card(key), "--station", code)
        laptop.visit(code, battery_in=12)
    assert "may not deliver for CHIL" in laptop.carry(exits=1)
    assert lab.by_station().keys() == {"ACAJ"}
    assert states(lab)["CHIL"]["state"] is None
    laptop("card", "safe", card, exits=1)
    assert "may not deliver" in laptop("round")
    assert [row["station"] for row in laptop("round", "--json") if row["listed"]] == ["ACAJ"]

    lab(*laptop.enrolment)
    lab("ingest", lab.path / "held")  # as if the laptop were lost
    assert lab.by_station().keys() == {"ACAJ", "CHIL"}
    laptop.carry()
    laptop("card", "safe", card)

    lab("revoke", "norte")
    laptop.visit("ACAJ", battery_in=12)
    assert "revoked" in laptop.carry(exits=1)
    assert "NORTE" not in states(lab)


def test_stations_and_laptops_cannot_pass_for_one_another(lab):
    laptop = Laptop(lab, "norte")
    as_station = [word for word in laptop.enrolment if word != "--laptop"]
    assert "is a station" in lab("enrol", "ACAJ", *laptop.enrolment[2:], exits=2)
    lab(*as_station)
    laptop("card", "import", laptop.card(1), "--station", "ACAJ")
    assert "may deliver only its own files" in laptop.carry(exits=1)
    assert lab.records() == []
    lab("revoke", "norte")
    lab(*laptop.enrolment)
    assert "is a laptop" in lab(*as_station, exits=2)


def test_the_next_laptop_takes_over_by_sftp_what_the_first_left(home, start_lab):
    home("init")
    home.load(TABLE)
    running = start_lab()
    link = [
        "--lab",
        f"127.0.0.1:{running.service.sftp_port}",
        "--fingerprint",
        running.uplink["fingerprint"],
    ]
    first, second = Laptop(home, "norte", *link), Laptop(home, "sur", *link)
    for laptop in (first, second):
        home(*laptop.enrolment)
    first.visit("ACAJ", battery_in=10.2, card1_serial="A", trigger_level_in=8, notes="<b>key")
    assert "Left to do The battery is at 10.2 V" in " ".join(first("round").split())
    first("push")
    second("push")
    sheet = second("round", "ACAJ", "--out", home.folder / "round.html", "--lang", "es")
    assert all(text in sheet for text in ("SMAC-MD 1", "1: A", "8 gal", "batería cargada"))
    assert "&lt;b&gt;key" in (home.folder / "round.html").read_text()
    second.visit("ACAJ", battery_in=12.8, card1_serial="A", card1_swapped="yes", card1_new="B")
    assert "Cards to import A " in " ".join(second("round").split())
    second("push")
    first("push")
    [stop] = first("round", "ACAJ", "--json")
    assert (stop["cards"], stop["alarms"]) == ({"1": "B"}, [])


def test_a_visited_station_is_never_silent_but_falls_due(lab):
    laptop = Laptop(lab, "norte")
    lab(*laptop.enrolment)
    laptop.visit("ACAJ", battery_in=12.5)
    laptop.carry()

    def alarms_after(days):
        started = datetime.now(UTC)
        with time_machine.travel(started + timedelta(days=days)), open_catalog(home) as db:
            state = states(lab)["ACAJ"]["state"]
            lab_alarms.look(home, db, started)
            return state, codes(a for a in alarms.open_faults(db) if a.station)

    home = Lab.load(lab.path)
    assert alarms_after(100) == ("ok", set())
    assert alarms_after(183) == ("warning", {"lab.visit_due"})
    with time_machine.travel(datetime.now(UTC) + timedelta(days=184)):
        laptop.visit("ACAJ", battery_in=12.5)
        laptop.carry()
    assert alarms_after(185)[1] == set()
