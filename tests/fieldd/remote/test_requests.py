"""Requests from the lab, by USB drive and by link, to a station with a simulated ETNA."""

import json
import shutil
import threading

import msgspec
import pytest

from fieldd import __version__, documents
from fieldd.checks.limits import parse_limit
from fieldd.common import signing
from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.keys import ensure_key
from fieldd.config import Station
from fieldd.daemon import Daemon
from fieldd.remote import limits, remote_requests
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool
from labsync.archive import accounts
from labsync.archive.contents import original_path
from labsync.archive.enrolment import enrol
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.catalog.stations import remote
from labsync.intake import requesting
from labsync.web.app import create_app
from tests.fieldd.uplink.labs import Desk, drive_of, export
from tests.support import codes, eventually, run_fieldd, run_labsync, synthetic_evt

EVENT = synthetic_evt(seconds=1)


class Operator(Desk):
    def __call__(self, *words, **options):
        return run_labsync(*words, "--home", self.home, **options)

    def leave(self, action, code="STA", **given):
        with open_for_writing(self.lab) as db:
            return requesting.leave(self.lab, db, code, action, given, "duty").number

    def left(self, number):
        with open_for_writing(self.lab) as db:
            return remote.request(db, number)

    def ask(self, station, action, **given):
        """Carry a USB drive to the station and back."""
        number = self.leave(action, **given)
        self.carry(station)
        self.ingest(drive_of(station))
        return self.left(number).reply


@pytest.fixture
def desk(tmp_path):
    return Operator(tmp_path / "lab")


@pytest.fixture
def enrolled(desk, make_station):
    def make(*recorders, **options):
        station = make_station(*recorders, **options)
        enrol(desk.lab, station.code, ensure_key(station.key_path))
        return station

    return make


def poll(station, exits=0):
    return run_fieldd("poll", "--home", station.home, "--json", exits=exits)[0]


def test_the_daemon_describes_itself_and_does_each_request(desk, enrolled, etna, stack):
    station = enrolled(etna, uplink=desk.uplink | {"push_s": 0.1}, each={"poll_s": 3600})
    numbers = [desk.leave("limit", limit="battery_v", value="14,5"), desk.leave("poll")]
    stack.enter_context(desk.serving())
    (daemon := threading.Thread(target=Daemon(station, stop := threading.Event()).run)).start()
    stack.callback(daemon.join)
    stack.callback(stop.set)
    limit, polled = (eventually(lambda n=n: desk.left(n).reply) for n in numbers)
    assert limit.words["es"] == "battery_v era 11.0 y ahora es 14.5."
    assert "13.4" in polled.said  # the battery, which is low by the new limit
    site = create_app(desk.lab).test_client()
    eventually(lambda: 'battery_v":14.5' in site.get("/api/stations/STA/requests").text)
    page = eventually(lambda: "as discovered" in (text := site.get("/stations/STA").text) and text)
    assert all(words in page for words in (__version__, "within 60 min", str(etna.wire.baud)))


def test_a_recorder_that_cannot_be_listed_is_not_said_to_have_no_events(
    desk, enrolled, etna, no_wait_for_the_tick
):
    station = enrolled(etna)
    etna.state.counter = 2
    poll(station, exits=1)
    polled, probed = (desk.ask(station, action) for action in ("poll", "probe"))
    assert (polled.outcome, probed.outcome) == ("failed", "failed")
    assert polled.said.startswith("r0: There may be new events")
    assert probed.said.startswith("The probe could not tell how many")


def test_each_request_from_the_command_line_and_its_reply(desk, enrolled, etna, tmp_path):
    station = enrolled(etna, uplink=desk.uplink, each={"password": "s3cret"})
    etna.store(EVENT)
    for words in (["poll"], ["PROBE"], ["limit", "temperature_c", "-5", "45,5"], ["log"]):
        desk("request", "sta", *words, "--who", "duty")
    assert "requested" in desk("answer", 1, exits=1)
    with desk.serving():
        run_fieldd("push", "--home", station.home)
    assert [left["state"] for left in desk("requests", "--json")] == ["done"] * 4
    assert "r0: 1 new event(s)." in desk("answer", 1) and desk.originals() == {EVENT}
    desk("answer", 2, "--out", transcript := tmp_path / "probe.jsonl")
    assert "s3cret" not in transcript.read_text()
    assert ".EVT" in run_fieldd("probe", "--replay", transcript, "--home", station.home)
    assert Station.load(station.home).config.limits.temperature_c == (-5, 45.5)
    assert "from duty: probe" in desk("answer", 4)
    assert "Request to STA: Poll now" in desk("history")
    assert "Consultar ahora" in desk("requests", "STA", "--lang", "es")


def test_an_event_is_sent_again_from_the_spool_or_the_recorder(desk, enrolled, etna):
    station, sha256 = enrolled(etna), sha256_of(EVENT)
    etna.store(EVENT)
    poll(station)
    [event] = run_fieldd("events", "--home", station.home, "--json")
    desk.carry(station)

    def prune():
        with open_ledger(station.home) as db:
            Spool(station.home, db).prune(0, 0)

    desk.leave("resend", event=event["name"].lower())
    assert sha256 in desk.carry(station)["sent"]
    desk.carry(station)
    prune()
    assert "from the recorder" in desk.ask(station, "resend", event=sha256[:8]).said
    poll(station)
    assert sha256 in export(station)["sent"]
    desk.carry(station)
    etna.format_card()
    poll(station)
    prune()
    assert desk.ask(station, "resend", event=sha256).outcome == "failed"
    assert "no event X.EVT" in desk.ask(station, "resend", event="X.EVT").said
    assert original_path(desk.lab, sha256).read_bytes() == EVENT


def test_a_request_is_done_once_whatever_is_lost(desk, enrolled, monkeypatch):
    station, done = enrolled(), []
    monkeypatch.setitem(
        remote_requests._ACTIONS, "log", lambda job: done.append(1) or remote_requests._log(job)
    )
    number = desk.leave("log")
    desk.carry(station)
    shutil.rmtree(drive_of(station))
    shutil.rmtree(station.home / "spool")
    for path in station.home.glob("ledger.db*"):
        path.unlink()
    desk.carry(station)
    desk.ingest(drive_of(station))
    assert (done, desk.left(number).state) == ([1], "done")


def test_a_request_that_a_power_cut_interrupts_is_not_begun_again(desk, enrolled, monkeypatch):
    station, number = enrolled(), desk.leave("poll")

    class PowerCut(BaseException):
        pass

    def cut(job):
        raise PowerCut

    monkeypatch.setitem(remote_requests._ACTIONS, "poll", cut)
    with pytest.raises(PowerCut):
        desk.carry(station)
    desk.carry(station)
    assert "not tried again" in desk.left(number).reply.said


def test_a_cancelled_request_is_not_offered_and_a_rebuild_keeps_the_rest(desk, enrolled):
    station = enrolled()
    desk("undo", desk.leave("limit", limit="battery_v", value="3"), "--why", "typo")
    desk("rename", "STA", "NEW", "--why", "moved")
    assert desk.ask(station, "log", code="NEW").outcome == "done"
    assert Station.load(station.home).config.limits.battery_v == 11
    before = desk("requests", "NEW", "--json")
    desk("rebuild")
    assert desk("requests", "NEW", "--json") == before
    assert [left["state"] for left in before] == ["done", "cancelled"]


def test_a_request_that_the_station_may_have_cannot_be_undone(desk, enrolled):
    station, number = enrolled(), desk.leave("limit", limit="battery_v", value="3")
    desk.carry(station)
    desk("rebuild")
    assert "may already have" in desk("undo", number, "--why", "typo", exits=2)
    desk.carry(station)
    desk.ingest(drive_of(station))
    assert "already answered" in desk("undo", number, "--why", "typo", exits=2)


@pytest.mark.parametrize(
    ("change", "signer", "code"),
    [
        ({}, "host.key", None),
        ({"station": "OTHER"}, "host.key", "request.misaddressed"),
        ({"computer": "SHA256:another"}, "host.key", "request.misaddressed"),
        ({}, "stranger.key", "receipt.other_lab"),
        ({}, None, "receipt.unsigned"),
        ({"value": "99"}, "altered", "receipt.altered"),
        ({"id": "../../fieldd.toml"}, "host.key", "receipt.spoilt"),
    ],
)
def test_only_our_labs_request_for_this_computer_is_done(desk, enrolled, change, signer, code):
    station = enrolled()
    run_fieldd("trust", desk.signer, "--home", station.home)
    desk.leave("limit", limit="battery_v", value="12")
    export(station)
    desk.ingest(drive_of(station))
    [path] = drive_of(station).rglob("*.answer")
    answer = documents.decode(path.read_bytes(), documents.SyncReply)
    request = msgspec.structs.replace(answer.requests[0], **change)
    answer = msgspec.structs.replace(answer, requests=(request,))
    if signer == "altered":
        path.write_bytes(path.read_bytes().replace(b'"12"', b'"99"'))
    elif signer:
        ensure_key(desk.home / signer)
        path.write_bytes(signing.sign(answer, desk.home / signer))
    else:
        path.write_bytes(documents.encode(answer))
    said = export(station, exits=int(code == "receipt.other_lab"))
    assert codes(said["findings"]) == ({code} if code else set())
    assert Station.load(station.home).config.limits.battery_v == (11 if code else 12)


def test_a_profile_needs_consent_is_tried_first_and_is_rolled_back(desk, enrolled, etna):
    station = enrolled(etna)
    etna.store(EVENT)
    poll(station)
    shipped = (path := station.home / "altus.toml").read_text()
    good = shipped + "# from the lab\n"
    assert desk.ask(station, "profile", profile=good).outcome == "refused"
    config = station.home / "fieldd.toml"
    config.write_text(config.read_text() + "accept_profile = true\n")
    reply = desk.ask(station, "profile", profile=shipped.replace('"DIR', '"FILES'))
    assert (reply.outcome, path.read_text()) == ("failed", shipped)
    reply = desk.ask(station, "profile", profile=good)
    assert (reply.outcome, path.read_text()) == ("done", good)
    etna.wire.unplug()
    eventually(lambda: not etna.wire.link.exists())
    for expected in (good, good, shipped):
        poll(station, exits=1)
        assert path.read_text() == expected
    desk.carry(station)
    assert desk("requests", "--json")[0]["state"] == "rolled_back"


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["STA", "reboot"], "'reboot' is not one of"),
        (["NOWHERE", "poll"], "Enrolled: STA"),
        (["STA", "poll", "now"], "does not take now"),
        (["STA", "resend"], "needs its event"),
        (["STA", "resend", "--hom", "x"], "does not take"),
        (["STA", "limit", "erase_after_receipt", "1"], "There is no limit"),
        (["STA", "limit", "battery_v", "118"], "between 0 and 16"),
        (["STA", "limit", "battery_v", "nan"], "like this: 11"),
        (["STA", "limit", "plus_5", "5.3", "4.9"], "like this: 4.9 5.3"),
        (["STA", "limit", "triggers_per_hour", "2.5"], "like this: 10"),
        (["STA", "profile", __file__], "not a profile"),
    ],
)
def test_a_wrong_request_is_refused_at_the_lab(desk, enrolled, words, complaint):
    enrolled()
    assert complaint in desk("request", *words, exits=2)
    assert desk("history", "--json") == []


@pytest.mark.parametrize(
    ("typed", "value"),
    [("-5 45", (-5, 45)), ("[-5, 45]", (-5, 45)), ("−5,5; 45", (-5.5, 45)), ("0,45", (0, 45))],
)
def test_a_range_as_people_type_it(typed, value):
    assert parse_limit("limits.Temperature_C", typed) == ("temperature_c", value)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("[limits] # ours\nbattery_v=10 # año\n", "[limits] # ours\nbattery_v=12.0 # año\n"),
        (
            "[limits]\n# battery_v = 9\n[spool]\n",
            "[limits]\nbattery_v = 12.0\n# battery_v = 9\n[spool]\n",
        ),
        ("limits = {battery_v = 10}\n", None),
    ],
)
def test_a_limit_is_changed_in_place_and_nothing_else_is(tmp_path, before, after):
    (path := tmp_path / "fieldd.toml").write_text(
        'station = "A"\n' + before, "cp1252", newline="\r\n"
    )
    station, kept = Station.load(tmp_path), path.read_bytes()
    if after:
        limits.change(station, "battery_v", "12")
        assert path.read_text() == 'station = "A"\n' + after
    else:
        with pytest.raises(Problem, match="Nothing was changed"):
            limits.change(station, "battery_v", "12")
        assert path.read_bytes() == kept


def test_on_the_site_only_an_operator_asks_or_reads_a_log(desk, enrolled):
    station, duty, evil = enrolled(), ("duty", "a long password"), "<script>alert(1)</script>"
    accounts.set_password(desk.lab, *duty)
    site, route = create_app(desk.lab).test_client(), "/api/stations/STA/requests"
    assert site.post(route, json={"action": "log"}).status_code == 401
    assert site.post(route, json={"action": "shell"}, auth=duty).status_code == 400
    number = site.post(route, json={"action": "log"}, auth=duty).json["number"]
    assert "An older fieldd" in site.get("/stations/STA", auth=duty).text
    with site.session_transaction() as session:
        form = {"action": "resend", "event": evil, "csrf": session["csrf"]}
    assert site.post("/stations/STA", data=form, auth=duty).status_code == 303
    desk.carry(station)
    desk.ingest(drive_of(station))
    page = site.get("/stations/STA").text
    assert "has no event &lt;script&gt;" in page and evil not in page and "Poll now" not in page
    assert "from duty" not in json.dumps(site.get(route).json)
    assert site.get(f"/api/requests/{number}/text").status_code == 401
    assert "from duty: log" in site.get(f"/api/requests/{number}/text", auth=duty).text


def test_leaving_a_request_processes_no_records(desk, enrolled, etna, monkeypatch):
    enrolled(etna)
    monkeypatch.setattr("labsync.cli.opening.process_pending", lambda *_: pytest.fail("It waited."))
    assert "Request 1 waits" in desk("request", "STA", "poll")
