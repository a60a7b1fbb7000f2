"""A station that missed what its neighbours recorded gets one alarm, if it was in contact."""

from datetime import timedelta

import pytest

from fieldd import documents
from fieldd.common.keys import ensure_key
from fieldd.common.times import now
from fieldd.documents import Alarm, Manifest, Reading, StatusReport
from fieldd.finding import Finding
from fieldd.status import Status
from labsync.archive.enrolment import enrol
from labsync.catalog import open_catalog
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import Lab
from labsync.intake import receive
from labsync.service import lab_alarms
from tests.support import synthetic_evt

QUAKES = (0, 0.1, 0.5)  # hours after the main shock
IN_CONTACT = (-1, 0.8, 3, 5.5)
CONTACTS = {
    "DEAD": IN_CONTACT,
    "DISTANT": IN_CONTACT,
    "CUTOFF": (-1,),
    "BACK": (-1, 5.9),
    "WASDARK": (-1, 4, 5.5),
    "BACKLOG": IN_CONTACT,
    "FULL": IN_CONTACT,
    "LONG": IN_CONTACT,
    "VISITED": (),
}


@pytest.fixture
def network(home, monkeypatch):
    """Six hours after a main shock, whose sequence only A and B have recorded."""
    main = now() - timedelta(hours=6)
    rows = (f"{code},{6 if code == 'DISTANT' else 4.6},-74.1\n" for code in ("A", "B", *CONTACTS))
    home.load("code,lat,lon\n" + "".join(rows))
    lab = Lab.load(home.path)

    def at(hours):
        return main + timedelta(hours=hours)

    def deliver(code, hours, data, kind="record"):
        with open_for_writing(lab) as db, monkeypatch.context() as patch:
            patch.setattr(receive, "now", lambda: at(hours))
            receive.take_delivery(lab, db, code, data, Manifest(version=1, kind=kind, name="A.EVT"))

    def report(code, hours):
        full = Alarm("1", "r", Finding("warning", "directory.card_full", "Full."), at(-1))
        sent = StatusReport(
            version=1,
            created=at(hours),
            readings=(Reading(at(hours), "r", Status(), backlog=5 * (code == "BACKLOG")),),
            alarms=(full,) * (code == "FULL"),
        )
        deliver(code, hours, documents.encode(sent), "report")

    def missed():
        with open_catalog(lab) as db:
            lab_alarms.look(lab, db, at(-2))
        found = home("status", "--json")[0]["alarms"]
        return sorted((a["station"], a["code"], a["id"]) for a in found if a["code"][:4] == "lab.")

    for code, contacts in (CONTACTS | dict.fromkeys("AB", IN_CONTACT)).items():
        if contacts:
            enrol(lab, code, ensure_key(home.folder / code))
        for hours in contacts:
            report(code, hours)
    for code in "AB":
        for seed, hours in enumerate(QUAKES):
            deliver(code, hours + 0.05, synthetic_evt(at(hours), code, seed))
    deliver("LONG", 0.2, synthetic_evt(at(0), "LONG", seconds=400))  # it holds the second too
    deliver("LONG", 0.6, synthetic_evt(at(0.5), "LONG"))
    home("reprocess")
    return missed, lambda hours, seed: deliver("DEAD", 5.8, synthetic_evt(at(hours), "DEAD", seed))


def test_only_a_station_in_contact_is_judged_and_once_for_a_sequence(network, home):
    missed, _ = network
    silent, dead = missed()
    assert (silent[:2], dead[:2]) == (("CUTOFF", "lab.silent"), ("DEAD", "lab.missed_earthquake"))
    assert missed() == [silent, dead]
    assert "A, B" in home("status", "--lang", "es")
    home("acknowledge", dead[2])
    assert missed() == [silent]


def test_the_alarm_lasts_until_every_missing_record_has_come(network, home):
    missed, deliver = network
    before = missed()
    for seed, hours in enumerate(QUAKES):
        assert missed() == before
        deliver(hours, seed)
        home("reprocess")
    assert missed() == before[:1]


def test_the_alarm_follows_a_withdrawal_and_stays_acknowledged_under_a_new_code(network, home):
    missed, deliver = network
    before, why = missed(), ("--why", "a test")
    for seed, hours in enumerate(QUAKES):
        deliver(hours, seed)
    home("reprocess")
    assert missed() == before[:1]
    for record in home("records", "--station", "DEAD", "--json"):
        home("edit", record["sha256"], "move", "--station", "DISTANT", *why)
    assert missed() == before
    home("acknowledge", before[1][2])
    home("rename", "DEAD", "ALIVE", *why)
    assert missed() == before[:1]


def test_a_station_misses_no_earthquake_of_the_time_that_it_was_out_of_service(network, home):
    missed, _ = network
    silent, _dead = missed()
    home("station", "DEAD", "--out-of-service", "flooded", "--since", "2020-01-01")
    assert missed() == [silent]
    home("station", "DEAD", "--in-service")
    assert missed() == [silent]
