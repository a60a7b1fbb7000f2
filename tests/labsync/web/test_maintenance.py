"""Stations' files, tasks and states, the maintenance page and the trip, in process."""

import io
import json
import shutil
from datetime import timedelta

import pytest
import time_machine
from click.testing import CliRunner
from PIL import Image

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.keys import ensure_key
from fieldd.common.language import speaking
from fieldd.common.times import now
from fieldd.documents import Visit
from fieldd.finding import Finding
from fieldd.forms.round_sheet import Progress, round_page
from labsync.archive import accounts, layout
from labsync.archive.enrolment import enrol
from labsync.catalog import earthquakes
from labsync.catalog.alerting import alarms
from labsync.catalog.queries.absences import absences
from labsync.catalog.queries.maintenance import station_needs
from labsync.catalog.stations.station_files import open_tasks, station_file
from labsync.catalog.stations.station_list import station_list
from labsync.cli import main
from labsync.formats import photos
from labsync.intake import editing, filing, restricting
from labsync.products.report.situation import situation_of
from labsync.products.text.history import change_lines, history
from labsync.rules.supplies import to_bring
from labsync.service import lab_alarms
from labsync.web import logins
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.web import clients
from tests.labsync.web.desk import desk_at, errors, plain
from tests.labsync.web.walk import PHOTO, opened, walk

DAY = timedelta(days=1)
FILE = "/station-file?code=A"


@pytest.fixture
def desk(tmp_path):
    with desk_at(tmp_path / "lab") as desk:
        yield desk


@pytest.fixture
def lab(desk):
    return desk.lab


def do(action, lab, *values):
    action(lab.lab, lab.db, *values, "duty", "a test")


def visit(lab, code, days_ago=0.0, done=(), **answers):
    time = now() - days_ago * DAY
    made = Visit(f"{time:%j%f}", "r", "altus", time, answers, ended=time, tasks_done=done)
    lab.report(code, now(), visits=(made,), role="laptop", computer="laptop")


def needs(lab, code):
    return next(each for each in station_needs(lab.lab, lab.db) if each.code == code)


def run(lab, *words, status=0):
    result = CliRunner().invoke(main, [*map(str, words), "--home", str(lab.lab.home)])
    assert result.exit_code == status, result.output
    return result.output


def test_a_note_on_a_visit_is_a_task_until_somebody_closes_it(desk, lab):
    visit(lab, "A", 30, notes="Bring a new padlock. The <b>gate</b> sticks", inspector="tech")
    visit(lab, "A", 20, notes="Sin novedad.")
    [task] = open_tasks(lab.db, "A")
    shown = plain(desk.site.get("/stations/A").text)
    assert "The <b>gate</b> sticks" in shown and "Bring: a new padlock." in shown
    assert desk.send(FILE, "close", action="close", task=task.id).status_code == 303
    assert open_tasks(lab.db, "A") == []
    assert [*change_lines(history(lab.db)[0])] == [f"· A: Task: {task.text} → closed"]
    desk.undo(2)
    assert open_tasks(lab.db, "A") == [task]
    desk.undo(3)
    visit(lab, "A", 25, notes=task.text)  # a late form, from before it was closed
    assert open_tasks(lab.db, "A") == []
    visit(lab, "A", notes=task.text.upper())
    assert [each.id for each in open_tasks(lab.db, "A")] == [task.id]


def test_a_visit_closes_the_tasks_that_it_did_and_strangers_do_not_read_them(lab):
    for text in ("Paint the door", "Fix the roof"):
        do(filing.open_task, lab, "A", text)
    visit(lab, "A", done=tuple(open_tasks(lab.db, "A")), notes="Fix the roof")
    assert [task.text for task in open_tasks(lab.db, "A")] == ["Fix the roof"]
    assert "Paint" not in create_app(lab.lab).test_client().get("/api/stations/A").text
    do(filing.open_task, lab, "A", "Paint the door")
    assert len(open_tasks(lab.db, "A")) == 2


def test_a_note_that_a_wrong_clock_dated_ahead_can_be_closed(lab):
    visit(lab, "A", -400, notes="Paint the door")
    do(filing.close_tasks, lab, "A", ["all"])
    assert open_tasks(lab.db, "A") == []


def test_bad_readings_are_alarms_until_a_visit_shows_them_gone(lab):
    visit(lab, "A", 9, battery_in="15.9", input_in="0")
    found = needs(lab, "A")
    assert {f.code for f in found.alarms} == {"visit.battery_high", "health.charger_off"}
    assert (found.state, station_needs(lab.lab, lab.db)[0].code) == ("warning", "A")
    [stop] = station_list(lab.lab, lab.db, ["A"]).stops
    assert [thing["en"] for thing in stop.bring] == ["a charger and fuses", "a voltmeter"]
    visit(lab, "A", 6, general_state="ok")  # it measured nothing
    assert len(needs(lab, "A").alarms) == 2
    visit(lab, "A", 3, battery_in="15.9", battery_out="13.2", input_in="0", input_out="15")
    assert (needs(lab, "A").state, needs(lab, "A").alarms) == ("ok", [])


def test_a_station_with_its_own_computer_is_not_ok_anywhere_once_overdue(desk, lab):
    enrol(lab.lab, "A", ensure_key(lab.lab.home / "key"))
    visit(lab, "A", 182 + 120)
    for path in ("/", "/stations", "/stations/A", "/maintenance"):
        page = desk.site.get(path).text
        assert 'class="badge warning">warning' in page and 'class="badge ok"' not in page
    assert json.loads(run(lab, "status", "--json"))["stations"][0]["state"] == "warning"
    lab_alarms.look(lab.lab, lab.db, now())
    assert [alarm.code for alarm in alarms.open_faults(lab.db)] == ["lab.visit_due"]
    visit(lab, "A")
    lab_alarms.look(lab.lab, lab.db, now())
    assert (needs(lab, "A").state, needs(lab, "A").needs_visit) == ("ok", False)


def test_a_station_out_of_service_is_neither_silent_nor_overdue(lab):
    enrol(lab.lab, "A", ensure_key(lab.lab.home / "key"))
    lab.report("A", began := now())

    def alarms_after(days):
        with time_machine.travel(began + days * DAY):
            lab_alarms.look(lab.lab, lab.db, began)
            return {a.code for a in alarms.open_faults(lab.db) if a.station}, needs(lab, "A").state

    assert alarms_after(200) == ({"lab.silent", "lab.visit_due"}, "error")
    do(filing.set_service, lab, "A", "the school is being rebuilt", "")
    assert alarms_after(201) == (set(), "out_of_service")
    with time_machine.travel(began + 202 * DAY):
        do(filing.set_service, lab, "A", None, "")
    assert alarms_after(202.01)[0] == {"lab.visit_due"}  # its silence counts from now
    assert "lab.silent" in alarms_after(210)[0]


def test_a_report_says_that_a_station_was_out_of_service_but_not_why(lab):
    lab.load("time,lat,lon,depth,mag\n2021-03-04T05:06:07Z,4.5,-74,10,6\n")
    do(filing.set_service, lab, "A", "the owner's divorce", "2021-01-01")
    do(filing.set_service, lab, "A", None, "2021-06-01")
    do(filing.set_service, lab, "B", "later", "2021-04-01")
    quake = earthquakes.find(lab.db, "20210304")
    reasons = {each.code: each.reason for each in absences(lab.lab, lab.db, quake, set())}
    assert reasons == {"A": "out_of_service", "B": "no_link"}
    said = " ".join(situation_of(lab.lab, lab.db, quake.id).not_reported(5))
    assert "out of service, the shaking there is unknown: A." in said and "divorce" not in said


def test_the_file_follows_a_renaming_which_then_cannot_be_undone(lab):
    do(filing.describe, lab, "a", {"contacts": "the porter"})
    do(editing.rename_station, lab, "A", "X")
    do(filing.open_task, lab, "X", "Paint the door")
    assert station_file(lab.db, "X").contacts == "the porter"
    with pytest.raises(Problem, match="entry 4 depends on it"):
        do(editing.undo, lab, 3)


def test_the_forms_change_the_file_and_say_what_is_wrong(desk, lab):
    desk.send(FILE, "describe", action="describe", contacts="Porter\r\n555 0100", access="Ring")
    desk.send(FILE, "owner", action="owner", owner="Water works")
    [stop] = station_list(lab.lab, lab.db, ["A"]).stops
    assert (stop.contacts, stop.owner, stop.latitude) == ("Porter\n555 0100", "Water works", 4.6)
    before = desk.stored()
    for form, fields, where in (
        ("service", {"action": "out"}, "service-out_of_service"),
        (
            "service",
            {"action": "out", "out_of_service": "x", "since": "2999-01-01"},
            "service-since",
        ),
        ("task", {"action": "task", "task": " "}, "task-task"),
        ("describe", {"action": "describe", "access": "x" * 2001}, "describe-access"),
        ("close", {"action": "close", "task": "abc"}, ""),
        (
            "station-file",
            {"action": "photos", "files": [("a.svg", b"<svg/>")]},
            "station-file-files",
        ),
    ):
        assert [*errors(desk.send(FILE, form, **fields))] == [where]
    assert desk.stored() == before


def test_the_trip_has_a_page_a_station_and_one_list_at_lab_and_laptop(lab, tmp_path):
    visit(lab, "A", 9, battery_in="10.2")
    visit(lab, "B", 9, battery_in="10.4", notes="Llevar una escalera")
    run(lab, "station", "b", "--contacts", "<i>Porter", "--access", "Side door")
    run(lab, "task", "A", "Paint the door")
    run(lab, "trip", "b,a", "--out", out := tmp_path / "trip.html")
    listed = station_list(lab.lab, lab.db, ())
    on_laptop = round_page(
        "north", [Progress(s, True, None, []) for s in listed.stops[::-1]], listed
    )
    for page in (out.read_text(), on_laptop):
        first, b, a = map(plain, page.split("<section>"))
        assert "a charged battery B, A" in first and "una escalera B" in first
        assert "<i>Porter" in b and "Side door" in b and "The battery is at 10.4 V" in b
        assert "Paint the door" in a and "Porter" not in a
    stop = listed.stops[0]
    for done, is_left in (((), True), (stop.tasks, False)):
        made = Visit("v", "r", "altus", now(), {}, tasks_done=done)
        assert (
            "Paint" in round_page("north", [Progress(stop, True, made, [], True)], listed)
        ) == is_left
    assert "no station Z" in run(lab, "trip", "Z", "--out", out, status=1)
    assert "No task is open" in run(lab, "task", "A", "--close", "all")
    assert [
        json.loads(line)["code"] for line in run(lab, "maintenance", "--json").splitlines()
    ] == [
        "A",
        "B",
    ]


def jpeg(size=(1200, 800), **options):
    Image.effect_noise(size, 40).save(out := io.BytesIO(), "JPEG", **options)
    return out.getvalue()


def test_a_photo_is_served_as_a_picture_and_its_small_copy_is_upright(desk):
    (turned := Image.Exif())[0x0112] = 6
    data = jpeg(exif=turned) + b"<script>"
    desk.send(FILE, "station-file", [("gate.html", data)], action="photos")
    reply = desk.site.get(path := f"/photos/{sha256_of(data)}")
    assert (reply.data, reply.mimetype) == (data, "image/jpeg")
    assert reply.headers["X-Content-Type-Options"] == "nosniff" and reply.cache_control.private
    assert Image.open(io.BytesIO(desk.site.get(f"{path}?small").data)).size == (427, 640)
    desk.send(FILE, "drop", action="drop", photo=sha256_of(data))
    assert desk.site.get(path).status_code == 404


def test_what_is_no_whole_photo_or_too_large_is_refused():
    Image.new("1", (9000, 9000)).save(vast := io.BytesIO(), "PNG")
    for data, reason in (
        (jpeg()[:9000], "not a whole JPEG"),
        (b"", "not a whole JPEG"),
        (vast.getvalue(), "64 megapixels"),
        (PHOTO + bytes(photos.MAX_PHOTO_BYTES), "15 MiB"),
    ):
        with pytest.raises(Problem, match=reason):
            photos.examine(data, "x")


def test_a_photo_is_verified_backed_up_and_restored_and_is_no_record(lab, tmp_path):
    (given := tmp_path / "gate.png").write_bytes(PHOTO)
    run(lab, "station", "A", "--photo", given, "--caption", "The gate")
    run(lab, "backup", tmp_path / "copy")
    (stored := lab.lab.archive / layout.photo_name(sha256_of(PHOTO))).unlink()
    assert stored.name in run(lab, "verify", status=1)
    run(lab, "trip", "A", "--out", out := tmp_path / "trip.html")
    assert "this photo is missing" in out.read_text()
    run(lab, "verify", "--repair", "--from", tmp_path / "copy")
    assert stored.read_bytes() == PHOTO
    words = ["restore", str(tmp_path / "copy"), "--home", str(tmp_path / "new")]
    assert CliRunner().invoke(main, words).exit_code == 0
    shutil.copytree(tmp_path / "new/archive", tmp_path / "rebuilt/archive")
    with inline_lab(tmp_path / "rebuilt") as rebuilt:
        assert [each.caption for each in station_file(rebuilt.db, "A").photos] == ["The gate"]
        assert rebuilt.records() == []
        assert (rebuilt.lab.archive / layout.photo_name(stored.name)).read_bytes() == PHOTO


@pytest.mark.slow
@pytest.mark.parametrize("is_restricted", [False, True])
def test_no_route_gives_a_stranger_or_a_reader_anything_of_a_file(tmp_path, is_restricted):
    built = tmp_path / "built", clients.build(tmp_path / "built", 3.0, draws=False)
    with time_machine.travel(clients.NOW), clients.site_from(built, tmp_path / "lab") as site:
        lab = site.inline
        lab.load("code,contacts,access,tasks,state\nOPEN,SECRET1,SECRET2,SECRET3,closed SECRET4\n")
        filing.describe(lab.lab, lab.db, "TOWER", {"remarks": "SECRET5"}, "duty", "SECRET6")
        editing.undo(lab.lab, lab.db, history(lab.db)[0].number, "duty", "SECRET7")
        filing.add_photos(lab.lab, lab.db, "OPEN", [("x", PHOTO)], "SECRET8", "duty")
        if is_restricted:
            site.restrict("station")
        else:
            do(restricting.lift, lab, "station", "PLANT")
        for name in (None, "client", "duty"):
            replies = walk(site.visitor(name), site.values, draws=False, changes=False)
            said = "".join(opened(reply.data) for reply in replies.values())
            found = [n for n in range(1, 9) if f"SECRET{n}" in said]
            is_seen = any(reply.data == PHOTO for reply in replies.values())
            assert (found, is_seen) == (([*range(1, 9)], True) if name == "duty" else ([], False))


def test_a_lab_that_restricts_nothing_still_keeps_files_from_strangers_and_readers(lab):
    lab.load("code,contacts,tasks,state\nA,SECRET,SECRET,closed SECRET\n")
    filing.add_photos(lab.lab, lab.db, "A", [("x", PHOTO)], "SECRET", "duty", "SECRET")
    editing.undo(lab.lab, lab.db, 3, "duty", "SECRET")
    editing.undo(lab.lab, lab.db, 4, "duty", "SECRET")
    editing.undo(lab.lab, lab.db, 5, "duty", "SECRET")
    lab.load("code,contacts\nB,SECRET\n")
    do(editing.undo, lab, 7)
    assert [*change_lines(history(lab.db)[1])] == ["· B: Contacts: — → SECRET"]
    (lab.lab.home / accounts.FILES["reader"]).write_text('{"client": "no hash"}')
    site = create_app(lab.lab).test_client()
    for name in (None, "client"):
        with site.session_transaction() as session, speaking("en"):
            session.update(logins.begin(lab.lab, name) if name else {})
        for path in (
            "/history",
            "/api/history",
            "/maintenance",
            "/trip?station=A",
            "/api/stations/A",
        ):
            assert (reply := site.get(path)).status_code == 200 and "SECRET" not in reply.text
        assert site.get("/api/history").json["total"] == 4
        assert "out of service" in site.get("/stations").text
        assert {site.get(p).status_code for p in (FILE, f"/photos/{sha256_of(PHOTO)}")} <= {
            302,
            403,
        }


def test_now_counts_the_stations_to_visit_that_it_does_not_flag(desk, lab):
    assert "more station(s)" not in desk.site.get("/").text
    lab.load("code,lat,lon,last_visit\nLATE,4.5,-74.2,2020-01-01\n")
    visit(lab, "A", battery_in="15.9")
    wanted = [each.code for each in station_needs(lab.lab, lab.db) if each.needs_visit]
    assert wanted == ["A", "LATE"]
    assert json.loads(run(lab, "status", "--json"))["others_to_visit"] == ["LATE"]
    for said in (run(lab, "status"), desk.site.get("/").text):
        assert "1 more station(s) need a visit" in said


def test_each_thing_to_bring_is_named_once():
    wrong = [Finding("warning", code, "") for code in ("health.power", "sensor.offset")]
    assert sum("voltmeter" in thing.in_language("en") for thing in to_bring(wrong)) == 1
