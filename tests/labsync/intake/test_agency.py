"""Against a small FDSN event service on loopback."""

import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from fieldd.common.errors import Problem
from fieldd.common.times import now
from labsync.catalog.alerting import alarms
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import search
from labsync.config import FdsnConfig
from labsync.intake import editing
from labsync.intake.agency import fetch_earthquakes
from labsync.service.following import Follower
from tests.labsync.catalog.inline import inline_lab

START = (now() - timedelta(days=2)).replace(microsecond=0, tzinfo=None)
EVENT = """<event publicID="smi:x/{0}"><type>{3}</type><magnitude><mag><value>{2}</value></mag>
</magnitude><origin><time><value>{1}Z</value></time><latitude><value>4</value></latitude>
<longitude><value>-74</value></longitude></origin></event>"""
QUAKEML = """<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2"
xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters>{}</eventParameters></q:quakeml>"""


def event(hour, magnitude=5, kind="earthquake", second=0):
    return (START + timedelta(hours=hour, seconds=second)).isoformat(), magnitude, kind


@pytest.fixture
def agency(tmp_path, stack):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = dict(parse_qsl(urlsplit(self.path).query))
            chosen = [
                EVENT.format(name, *it)
                for name, it in server.events.items()
                if asked["starttime"] <= it[0] <= asked.get("endtime", datetime.max.isoformat())  # noqa: DTZ901
                and it[1] >= float(asked.get("minmagnitude", 0))
            ][: int(asked.get("limit", 99))]
            status, body = (200, QUAKEML.format("".join(chosen))) if chosen else (204, "")
            status, body = server.failure or (status, body)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    def fetch():
        server.done = fetch_earthquakes(lab.lab, lab.db, server.config)
        found = search.find_earthquakes(lab.db, search.Query())[::-1]
        return {row.agency_id.removeprefix("smi:x/"): row.id for row in found}

    server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
    server.lab = lab = stack.enter_context(inline_lab(tmp_path / "lab"))
    url = f"http://127.0.0.1:{server.server_port}"
    server.config = FdsnConfig(url, query={"minmagnitude": 4.0, "limit": 5.0})
    server.fetch, server.failure = fetch, None
    threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
    stack.callback(server.shutdown)
    return server


def test_deletions_changed_ids_and_types_are_followed(agency):
    agency.events = {name: event(hour) for hour, name in enumerate("abcde")}
    first = agency.fetch()
    agency.events = {
        "a2": event(0, second=3),
        "c": event(2, kind="not existing"),
        "d": event(3, kind="quarry blast"),
        "e": event(4, 3.9, "outside of network interest"),  # below our query, but not deleted
    }
    assert agency.fetch() == {"a2": first["a"], "e": first["e"]}
    assert (agency.done.new, agency.done.revised, agency.done.deleted) == (0, 2, 3)
    agency.fetch()
    assert edit_log.count(agency.lab.db) == 2
    agency.events["b"] = event(1)
    assert agency.fetch()["b"] == first["b"]


def test_a_limit_or_an_outage_deletes_nothing(agency):
    agency.events = {name: event(hour) for hour, name in enumerate("abcde")}
    first = agency.fetch()
    agency.events = {"z": event(9)} | agency.events
    assert agency.fetch().items() > first.items()
    agency.events = {}
    assert len(agency.fetch()) == 6
    assert "kept until" in agency.done.unused[0]


def test_an_operators_correction_outranks_the_agency(agency):
    lab, db = agency.lab.lab, agency.lab.db
    agency.events = {"a": event(0), "twice": event(0, second=4), "b": event(1)}
    first = agency.fetch()
    editing.withdraw_earthquake(lab, db, first["twice"], "ana", "listed twice")
    assert list(agency.fetch()) == ["a", "b"]
    agency.events["renamed"] = agency.events.pop("twice")
    del agency.events["b"]
    assert list(agency.fetch()) == ["a"]
    assert first["twice"] in agency.done.unused[0]
    editing.undo(lab, db, edit_log.count(db), "ana", "we recorded it")
    assert list(agency.fetch()) == ["a", "b"]


@pytest.mark.parametrize(
    ("failure", "said"),
    [
        (
            (400, "Error 400: Bad Request\n\nUnknown parameter x\n\nUsage details…"),
            "parameter x\\.",
        ),
        ((200, "<html><head><title>x</title></head><p>En mantenimiento</p>"), ": En mantenimiento"),
    ],
)
def test_the_agencys_own_error_is_shown(agency, failure, said):
    agency.events, agency.failure = {}, failure
    with pytest.raises(Problem, match=said):
        agency.fetch()
    follower, shown = Follower(agency.lab.lab, agency.config, agency.lab.db), []
    for agency.failure in (failure, failure, failure, None):
        follower.step()
        shown.append(len(alarms.open_faults(agency.lab.db)))
    assert shown == [0, 0, 1, 0]


def test_the_service_logs_once_what_it_leaves_out_of_an_answer(agency, caplog):
    agency.events = {"a": event(0, 71)}
    follower = Follower(agency.lab.lab, agency.config, agency.lab.db)
    follower.step()
    follower.step()
    assert caplog.text.count("smi:x/a (mag 71)") == 1
