"""A paper form that is typed in later, and the dates and the backup on a card's form."""

import re
import time
from datetime import UTC, datetime, timedelta

import pytest

from fieldd.common.language import speaking
from fieldd.forms.form import FIELDS, parse_answer
from fieldd.simulator.earthquake import Shaking
from labsync.config import Lab
from labsync.web.app import create_app
from tests.labsync.intake.test_laptops import TABLE, Laptop
from tests.support import codes, run_fieldd


@pytest.fixture
def laptop(home):
    home("init")
    home.load(TABLE)
    home(*(one := Laptop(home, "NORTE")).enrolment)
    one.carry()
    return one


pytestmark = pytest.mark.posix  # Windows has no tzset


@pytest.fixture(autouse=True)
def in_mexico():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CST6")
        time.tzset()
        yield
    time.tzset()


def site(laptop):
    return create_app(Lab.load(laptop.lab.path)).test_client()


def stays(laptop):
    return {
        card["serial"]: tuple(card[key] and card[key][:10] for key in ("installed", "collected"))
        for card in laptop("card", "list", "--json")
    }


@pytest.mark.parametrize(
    "text",
    [
        *("2025-11-23", "2025/11/23", "20251123", "23/11/2025", "11/23/2025", "23.11.2025"),
        *("23/11/25", "23-nov-25", "Nov 23, 2025", "domingo, 23 de noviembre de 2025"),
        *("2025-11-23 00:00:00", "2025-11-23T10:00:00Z", "23/11/2025 12:00:00 a. m."),
    ],
)
def test_a_date_in_any_spelling(text):
    assert parse_answer(FIELDS["date"], text) == "2025-11-23"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("2098-01-01", "in the future"),
        ("2025-02-30", "no such date"),
        ("1025-02-03", "no such date"),
        ("45963", "no such date"),
        ("02/11/2025", "two ways"),
        ("25-11-02", "two ways"),
    ],
)
def test_a_date_that_cannot_be_is_refused(text, reason):
    with pytest.raises(ValueError, match=reason):
        parse_answer(FIELDS["date"], text)


def test_spanish_puts_the_day_first_and_times_have_their_spellings():
    with speaking("es"):
        assert parse_answer(FIELDS["date"], "02/11/2025") == "2025-11-02"
        assert parse_answer(FIELDS["clock_in"], "02/11/2025 9:05") == "2025-11-02 09:05:00"
    spelt = ("14:30", "2:30 p. m.", "14.30", "1430", "14h30", "14:30:10")
    assert {parse_answer(FIELDS["arrived"], text) for text in spelt} == {"14:30"}


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("date = 2098-01-01", "in the future"),
        ("date = 2025-11-02\nreference_time = 2025-12-02 10:00", "Correct one of them"),
        ("date = 2025-11-02\narrived = 25:00", "time of day"),
    ],
)
def test_a_refused_form_stores_nothing(laptop, lines, reason):
    said = laptop("visit", "--station", "CHIL", "--answers", laptop.lab.file(lines), exits=2)
    assert reason in said
    assert laptop("visits", "--json") == []


def test_an_old_form_changes_nothing_of_the_present(laptop):
    clock = f"{datetime.now(UTC) - timedelta(minutes=1):%H:%M:%S}"
    present = {"battery_in": 12.9, "reference_time": clock, "recorder_time": clock}
    laptop.visit("CHIL", inspector="now", card1_serial=9, **present)
    for year in (2025, 2015):
        laptop.visit(
            "CHIL",
            date=f"2 nov {year}",
            arrived="9:30",
            left="10:45",
            inspector=year,
            battery_in=10.2,
            reference_time="15:40:00",
            recorder_time="15:40:30",
            card1_serial=year,
            card1_swapped="yes",
            card1_new=8,
        )
    *_, old, new = laptop("visits", "--json")
    assert (old["started"], old["ended"]) == ("2025-11-02T15:30:00Z", "2025-11-02T16:45:00Z")
    assert (old["answers"]["left"], codes(old["findings"]) >= {"clock.fast"}) == ("10:45", True)
    assert stays(laptop) == {
        "9": (None, None),
        "2025": (None, "2025-11-02"),
        "2015": (None, "2015-11-02"),
    }
    laptop.carry()
    assert laptop("round", "CHIL", "--json")[0]["alarms"] == []
    station = site(laptop).get("/api/stations/CHIL").json
    assert [v["answers"]["inspector"] for v in station["visits"]] == ["now", "2025", "2015"]
    assert station["alarms"] == []
    assert station["health"]["visit_due"] > new["started"]
    assert [each["clock"]["offset_s"] for each in station["health"]["recorders"]] == [0]
    curves = site(laptop).get("/api/stations/CHIL/health?days=3650").json["curves"]
    offsets = next(curve for curve in curves if curve["quantity"] == "offset_s")
    assert offsets["values"] == [30, 0]
    assert offsets["times"][0] == pytest.approx(datetime(2025, 11, 2, tzinfo=UTC).timestamp(), 1e-4)


def test_paper_forms_in_any_order_time_the_records_between_them(laptop):
    laptop("card", "import", laptop.card(2, datetime(2025, 6, 11, 16, tzinfo=UTC)), "--serial", 5)
    swap = {"card1_swapped": "yes", "reference_time": "16:00:00"}
    laptop.visit(
        "CHIL", date="2025-06-21", recorder_time="16:00:20", card1_serial=5, card1_new=6, **swap
    )
    laptop.visit(
        "CHIL", date="2025-06-01", recorder_time="16:00:10", card1_serial=4, card1_new=5, **swap
    )
    assert stays(laptop) == {
        "4": (None, "2025-06-01"),
        "5": ("2025-06-01", "2025-06-21"),
        "6": ("2025-06-21", None),
    }
    [sheet] = laptop("round", "CHIL", "--json")
    assert not sheet["visited"]
    laptop.carry()
    [record] = laptop.lab.records()
    assert record["correction_s"] == pytest.approx(-15, abs=0.1)
    station = site(laptop).get("/api/stations/CHIL").json
    [alarm] = (alarm for alarm in station["alarms"] if alarm["code"] == "clock.fast")
    assert alarm["raised"].startswith("2025-06-21")
    assert station["health"]["visit_due"] < "2026-06"


def test_a_paper_form_at_the_terminal_reads_no_recorder(typist, etna, make_station):
    etna.shake(Shaking(4, 10), duration_s=1)
    home = ("--home", make_station(etna).home)
    typist({"time in": ["nine", "9:00"], "time out": "9:50", "Battery": "12,4", "touch": "none"})
    run_fieldd("visit", "--date", "23/11/2025", *home)
    [visit] = run_fieldd("visits", *home, "--json")
    assert (visit["started"], visit["measured"], visit["directory"]) == (
        ("2025-11-23T15:00:00Z", [], [])
    )
    assert visit["answers"]["battery_in"] == "12.4"


def test_a_card_is_not_installed_after_its_events(laptop):
    laptop.visit("CHIL", card1_serial=5, card1_swapped="yes", card1_new=6)
    today = f"{datetime.now(UTC):%Y-%m-%d}"
    assert stays(laptop) == {"5": (None, today), "6": (today, None)}
    laptop("card", "import", laptop.card(2), "--serial", 6)  # it was never erased
    assert stays(laptop)["6"] == (None, None)


def test_a_cards_form_says_backed_up_only_once_the_backup_has_it(laptop):
    def said():
        [card] = site(laptop).get("/api/stations/CHIL").json["cards"]
        pages = (
            laptop("card", "print", 5),
            site(laptop).get(f"/stations/CHIL/cards/{card['id']}").text,
        )
        cells = {re.search("<td>([^<]+)</td></tr><tr><td></td>", page)[1] for page in pages}
        return *cells, card["events"][0]["backed_up"]

    laptop("card", "import", laptop.card(2), "--serial", 5)
    laptop.carry()
    assert said() == ("no; the lab has it", False)
    (backup := laptop.lab.folder / "backup").mkdir()
    with (laptop.lab.path / "labsync.toml").open("a") as settings:
        settings.write(f"\n[backup]\nfolder = '{backup}'\n")
    laptop.carry()
    assert said() == ("no; the lab has it", False)
    laptop.lab("backup")
    laptop.carry()
    assert said() == ("yes", True)
    for copy in backup.glob("archive/originals/*/*"):
        copy.unlink()
    laptop.carry()
    assert said()[0] == "no; the lab has it"
