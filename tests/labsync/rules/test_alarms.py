from datetime import timedelta

import pytest

from fieldd.documents import Checkup, Visit
from fieldd.forms.typed import typed_on_visit
from labsync.rules.alarms import Raised, ReportingComputer, clears
from tests.support import WHEN, codes

LOW, LATER = "health.battery_low", WHEN + timedelta(hours=1)
STATIONS = Raised(LOW, "health", "etna", WHEN, "pi", by_visitor=False)
VISITORS = Raised(LOW, "health", "etna", WHEN, "laptop", by_visitor=True)
LOOK = Checkup(LATER, "etna", "health")


@pytest.mark.parametrize(
    ("alarm", "voice", "checkup", "is_cleared"),
    [
        (STATIONS, ReportingComputer("pi"), LOOK, True),  # it lost its ledger
        (STATIONS, ReportingComputer("new pi", is_own=True), LOOK, True),
        (STATIONS, ReportingComputer("laptop", is_visitor=True), LOOK, False),
        (STATIONS, ReportingComputer("stranger"), LOOK, False),
        (STATIONS, ReportingComputer("pi"), Checkup(LATER, "etna", "link"), False),
        (STATIONS, ReportingComputer("pi"), Checkup(LATER, "etna", "health", (LOW,)), False),
        (STATIONS, ReportingComputer("pi"), Checkup(LATER, "smac", "health"), False),
        (
            STATIONS,
            ReportingComputer("pi"),
            Checkup(WHEN - timedelta(hours=1), "etna", "health"),
            False,
        ),
        (VISITORS, ReportingComputer("another laptop", is_visitor=True), LOOK, True),
    ],
)
def test_who_may_clear_an_alarm(alarm, voice, checkup, is_cleared):
    assert clears(checkup, voice, {"etna", "smac"}, alarm) == is_cleared


@pytest.mark.parametrize(
    ("answers", "measured", "wrong", "judges_battery"),
    [
        ({"battery_in": "9.8"}, (), {LOW}, True),
        ({"battery_in": "9.8", "battery_out": "12.6"}, (), set(), True),
        ({"battery_in": "9.8"}, ("battery_in",), set(), False),
        ({"plus_5_out": "4.1"}, (), {"health.power"}, False),
        ({"lamp_accident": "on"}, (), {"health.fault"}, False),
        ({"lamp_full": "on", "card1_swapped": "yes"}, (), set(), False),
        ({"card1_fill": "95"}, (), {"directory.card_full"}, False),
        ({"general_state": "bad"}, (), {"visit.bad_state"}, False),
    ],
)
def test_typed_readings_raise_alarms(answers, measured, wrong, judges_battery):
    found, checkups = typed_on_visit(
        Visit("v", "r", "smac", WHEN, answers, measured=measured), WHEN
    )
    assert (codes(found), LOW not in checkups[0].unknown) == (wrong, judges_battery)
