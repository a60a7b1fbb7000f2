"""Against a small FDSN event service on loopback."""

import threading
from datetime import datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from fieldd.common.errors import Problem
from fieldd.common.times import now
from fieldd.documents import PreliminaryPeaks
from labsync.catalog.alerting import alarms, preliminary_peaks
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import earthquake_search, search
from labsync.config import FdsnConfig
from labsync.intake import editing
from labsync.intake.agency import Agency, fetch_earthquakes
from labsync.service import following
from labsync.service.following import Follower
from tests.labsync.catalog.inline import inline_lab

START = (now() - timedelta(days=2)).replace(microsecond=0, tzinfo=None)
EVENT = """<event publicID="smi:x/{0}"><type>{3}</type><magnitude><mag><value>{2}</value></mag>
</magnitude><origin><time><value>{1}Z</value></time><latitude><value>4</value></latitude>
<longitude><value>-74</value></longitude><evaluationStatus>{4}</evaluationStatus></origin></event>"""
QUAKEML = """<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2"
xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters>{}</eventParameters></q:quakeml>"""


def event(hour, magnitude=5, kind="earthquake", second=0, status="final"):
    return (START + timedelta(hours=hour, seconds=second)).isoformat(), magnitude, kind, status


@pytest.fixture
def agency(tmp_path, stack):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = dict(parse_qsl(urlsplit(self.path).query))
            server.asked.append(asked | {"path": urlsplit(self.path).path})
            chosen = [
                EVENT.format(name, *it)
                for name, it in server.events.items()
                if asked["starttime"] <= it[0] <= asked.get("endtime", datetime.max.isoformat())  # noqa: DTZ901
                and it[1] >= float(asked.get("minmagnitude", 0))
            ][: int(asked.get("limit", 99))]
            status, body = (200, QUAKEML.format("".join(chosen))) if chosen else (204, "")
            status, body = server.failure or (status, body)
            if asked.get("format") == server.refused_format:
                status, body = 400, "Error 400: unsupported format"
            self.send_response(status)
            self.send_header("Retry-After", server.retry_after)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    def fetch():
        server.done = fetch_earthquakes(lab.lab, lab.db, server.config)
        found = earthquake_search.find_earthquakes(lab.db, search.Query())[::-1]
        return {row.agency_id.removeprefix("smi:x/"): row.id for row in found}

    server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
    server.lab = lab = stack.enter_context(inline_lab(tmp_path / "lab"))
    url = f"http://127.0.0.1:{server.server_port}"
    server.config = FdsnConfig(url, query={"minmagnitude": 4.0, "limit": 5.0})
    server.fetch, server.failure, server.events = fetch, None, {}
    server.asked, server.retry_after, server.refused_format = [], "", "none"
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


def test_what_the_agency_said_is_kept_once_and_holds_when_a_table_is_undone(agency):
    lab, db = agency.lab.lab, agency.lab.db
    agency.events = {"a": event(0), "b": event(1)}
    text = QUAKEML.format("".join(EVENT.format(key, *it) for key, it in agency.events.items()))
    agency.lab.load(text)
    first = agency.fetch()
    agency.events["near"] = event(0, second=4)
    for _ in range(3):
        assert len(agency.fetch()) == 3
    assert [entry.size for entry in edit_log.summaries(db)] == [2, 2, 2]  # "near" needs "a"
    editing.undo(lab, db, 1, "ana", "the agency is followed now")
    listed = {row.id for row in earthquake_search.find_earthquakes(db, search.Query())}
    assert len(listed) == 3 and listed > set(first.values())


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


@pytest.mark.parametrize(
    "end", ["/", "/fdsnws", "/fdsnws/", "/fdsnws/event/1", "/fdsnws/event/1/query"]
)
def test_any_address_of_the_service_works(agency, end):
    agency.config = FdsnConfig(agency.config.url + end)
    agency.fetch()
    assert [asked["path"] for asked in agency.asked] == ["/fdsnws/event/1/query"]


def test_a_rejected_origin_is_no_earthquake_even_after_it_was_listed(agency):
    agency.events = {"a": event(0), "b": event(1), "c": event(2, status="rejected")}
    assert list(agency.fetch()) == ["a", "b"]
    agency.events["b"] = event(1, status="rejected")
    assert (list(agency.fetch()), len(agency.asked)) == (["a"], 2)
    agency.events["b"] = event(1)
    assert list(agency.fetch()) == ["a", "b"]


def test_an_imported_file_withdraws_what_its_agency_has_rejected(home):
    def load(**events):
        text = QUAKEML.format("".join(EVENT.format(name, *it) for name, it in events.items()))
        (path := home.folder / "list.xml").write_text(text)
        said = home("import", path)
        return said, [quake["agency_id"] for quake in home("earthquakes", "--json")]

    said, listed = load(a=event(0), b=event(1, status="rejected"))
    assert ("smi:x/b (rejected)" in said, listed) == (True, ["smi:x/a"])
    said, listed = load(a=event(0, status="rejected"))
    assert ("1 deleted by the agency" in said, listed) == (True, [])
    assert load(a=event(0))[1] == ["smi:x/a"]


@pytest.mark.parametrize(
    ("refused", "formats"), [("none", ["xml", "xml"]), ("xml", ["xml", "text", "text"])]
)
def test_quakeml_is_used_where_the_service_offers_it(agency, refused, formats):
    agency.refused_format = refused
    service = Agency(FdsnConfig(agency.config.url, query={"format": "text"}))
    for _ in range(2):
        service.fetch(agency.lab.lab, agency.lab.db, now())
    assert [asked["format"] for asked in agency.asked] == formats


@pytest.fixture
def follow(agency, monkeypatch):
    """Return a function that follows the agency for some seconds, and gives the requests' times."""
    clock, began = [0], now()
    monkeypatch.setattr(following, "monotonic", lambda: clock[0])
    for module in (following, preliminary_peaks):
        monkeypatch.setattr(module, "now", lambda: began + timedelta(seconds=clock[0]))
    followers = []

    def run(seconds, triggers=(), **settings):
        config = FdsnConfig(agency.config.url, **settings)
        followers.append(Follower(agency.lab.lab, config, agency.lab.db))
        times = []
        for _ in range(seconds // 5):
            if clock[0] in triggers:
                time = following.now()
                notice = PreliminaryPeaks("r", time, time, time)
                preliminary_peaks.add(agency.lab.db, "STA", time, [notice])
            count = len(agency.asked)
            followers[0].attend()
            times += clock * (len(agency.asked) - count)
            clock[0] += 5
        return times

    return run


def test_after_a_trigger_the_last_hours_are_requested_often_for_a_while(agency, follow):
    assert follow(700, triggers=[100], fast_for_min=1) == [0, 100, 115, 130, 145, 600]
    whole, brief = (datetime.fromisoformat(asked["starttime"]) for asked in agency.asked[:2])
    assert round((brief - whole) / timedelta(hours=1)) == 7 * 24 - 1


def test_endless_triggers_use_only_the_days_allowance(follow):
    times = follow(7200, triggers=range(0, 7200, 60), fast_per_day=24, every_s=86400)
    assert times == [*range(0, 25 * 15, 15), pytest.approx(3615, abs=5)]


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_holds_back_every_request(agency, follow, as_date):
    date = format_datetime(now() + timedelta(seconds=900), usegmt=True)
    agency.failure, agency.retry_after = (429, "slow down"), date if as_date else "900"
    assert follow(1000, triggers=[0]) == [0, pytest.approx(890, abs=10)]


def test_failures_double_the_pause_until_a_request_succeeds(agency, follow):
    agency.failure = 503, "busy"
    assert follow(400, triggers=[0]) == [0, 30, 90, 210]
    assert not alarms.open_faults(agency.lab.db)
    agency.failure = None
    assert follow(100) == [450, 465, 480, 495]
