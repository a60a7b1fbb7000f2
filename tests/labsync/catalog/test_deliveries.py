"""How a file came decides its evidence, its alert, the station's contact and its precedence."""

from datetime import timedelta
from itertools import permutations

import msgspec
import pytest

from fieldd import documents
from fieldd.common.durable import sha256_of
from fieldd.simulator.files import write_evt
from labsync.archive import contents
from labsync.archive.contents import Delivery
from labsync.catalog.files import file_row, station_evidence_of
from labsync.catalog.indexing.deliveries import add_delivery
from labsync.catalog.stations import health
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.service.alerts import Alerter
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.service.test_earthquake_reports import Listener
from tests.support import WHEN

DATA = write_evt(GAL, 50, WHEN, station="A")
SHA256 = sha256_of(DATA)


def deliver(lab, via, minute=0):
    delivery = Delivery(
        sha256=SHA256,
        kind="record",
        name=via,
        size=len(DATA),
        received=WHEN + timedelta(minutes=minute),
        sender=None if via == "operator" else "A",
        options=ReadOptions(station=via.upper()),
        via=via,
    )
    add_delivery(lab.lab, lab.db, contents.store_original(lab.lab, DATA, delivery))


@pytest.mark.parametrize(
    ("via", "evidence", "alerts", "contact"),
    [
        ("station", ["A"], True, {"A": WHEN}),
        ("laptop", ["A"], True, {"A": None}),
        ("fetched", ["A"], True, {}),
        ("operator", [], False, {}),
    ],
)
def test_what_follows_from_each_way(tmp_path, via, evidence, alerts, contact):
    (Lab.ensure(tmp_path).home / "labsync.toml").write_text("[alerts]\npga_gal = 1\n")
    with inline_lab(tmp_path) as lab:
        deliver(lab, via)
        assert [each.station for each in station_evidence_of(lab.db, SHA256)] == evidence
        assert {code: c.last_own for code, c in health.contacts(lab.db).items()} == contact
        assert health.last_own_delivery(lab.db, "A", WHEN) == contact.get("A")
        lab.settle()
        alerter = Alerter(lab.lab, lab.db, [webhook := Listener("webhook", True)])
        while alerter.step():
            pass
        assert any(got.document["code"] == "lab.strong_shaking" for got in webhook.got) == alerts


@pytest.mark.parametrize(
    ("by_time", "name", "options"),
    [
        (["operator", "fetched", "station"], "station", "OPERATOR"),
        (["laptop", "station", "fetched"], "laptop", "STATION"),
        (["operator", "fetched"], "fetched", "OPERATOR"),
    ],
)
def test_rank_then_time_decides_in_any_order_of_indexing(tmp_path, by_time, name, options):
    for number, order in enumerate(permutations(by_time)):
        with inline_lab(tmp_path / str(number)) as lab:
            for via in order:
                deliver(lab, via, by_time.index(via))
            file = file_row(lab.db, SHA256)
            assert (file.name, file.via, file.read_options.station) == (name, name, options)


@pytest.mark.parametrize(
    ("held", "via"),
    [
        ({"sender": None}, "operator"),
        ({"sender": "A"}, "station"),
        ({"sender": "A", "standing": ""}, "station"),
        ({"sender": "A", "standing": "own"}, "station"),
        ({"sender": "A", "standing": "other"}, "laptop"),
        ({"sender": "A", "via": "fetched"}, "fetched"),
    ],
)
def test_a_note_that_does_not_say_how_it_came_shows_it(held, via):
    note = {"version": 1, "sha256": SHA256, "kind": "record", "name": "x", "size": 1}
    data = msgspec.json.encode(note | {"received": WHEN} | held)
    assert documents.decode(data, Delivery).via == via


@pytest.mark.parametrize(("role", "via"), [("", "station"), ("laptop", "laptop")])
def test_a_new_note_says_how_it_came(tmp_path, role, via):
    with inline_lab(tmp_path) as lab:
        lab.deliver("A", DATA, role=role, fetched_at="A")
        [note] = lab.lab.archive.glob("arrivals/*/*.json")
        assert msgspec.json.decode(note.read_bytes())["via"] == via
