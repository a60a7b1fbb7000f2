"""Readings, tests and sensors' alarms follow the archive, whatever happens to it."""

import itertools
import json
from datetime import timedelta

import pytest
from click.testing import CliRunner

from fieldd.common.durable import sha256_of
from fieldd.common.times import now
from fieldd.documents import EquipmentAction, Reading, Visit
from fieldd.finding import FindingKind
from fieldd.status import Status
from labsync import formats
from labsync.archive import quietly
from labsync.catalog import access, open_catalog
from labsync.catalog.alerting import alarms, news, sensor_alarms
from labsync.catalog.editing import edit_log
from labsync.catalog.indexing.rebuilding import open_for_rebuilding
from labsync.catalog.queries import (
    details,
    equipment,
    overview,
    review_queue,
    search,
    station_details,
)
from labsync.catalog.queries.sensor_health import channel_rows, curves, drawn_test, summary
from labsync.catalog.stations import readings
from labsync.cli import main
from labsync.formats.base import Export
from labsync.intake import editing, equipping, restricting, reviewing
from labsync.model.sensors import SensorFault
from labsync.rules import batteries, sensors
from labsync.rules.sensor_alarms import as_one
from labsync.rules.supplies import to_bring
from labsync.service import lab_alarms
from labsync.service.pipeline import Pipeline
from labsync.service.workers import Pool
from labsync.web.app import create_app
from tests.labsync.catalog.inline import Inline, _submit, inline_lab
from tests.labsync.catalog.sensor_files import DYING, ago, made_quake, made_test

SOUND, SICK, WELL = made_test(300), made_test(20, **DYING), made_test(5)
QUAKE = made_quake(10, offset_gal=300)


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path / "lab") as lab:
        yield lab


def take(lab, *files):
    for data in files:
        lab.ingest(data)
    lab.settle()


def edit(lab, data, action, **given):
    editing.change_record(lab.lab, lab.db, sha256_of(data), action, {"why": "x"} | given, "duty")
    lab.settle()


def undo(lab):
    editing.undo(lab.lab, lab.db, edit_log.count(lab.db), "duty", "x")
    lab.settle()


def open_alarms(db):
    return [(alarm.station, alarm.code) for alarm in alarms.shown(db)]


def run(lab, *words):
    result = CliRunner().invoke(main, [*words, "--home", str(lab.lab.home)])
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_dying_sensor_is_one_alarm_with_its_causes_and_what_to_bring(lab):
    take(lab, SOUND, SICK, QUAKE)
    lab_alarms.look(lab.lab, lab.db, now())  # which must leave it alone
    state = overview.overview(lab.lab, lab.db)
    [alarm] = state.alarms
    assert (alarm.station, alarm.code, alarm.level) == ("A", "sensor.frequency", "error")
    for said in ("from 50 to 22 Hz", "40%", "from 0.70 to 0.10", "to 300.0 gal", "likely cause"):
        assert said in alarm.message
    assert "22 Hz" in alarm.message_es != alarm.message
    assert [(each.code, each.state) for each in state.stations] == [("A", "error")]
    visit = station_details.station_details(lab.lab, lab.db, "A").next_visit
    assert visit.urgent and "spare sensor" in visit.bring[0]


def test_a_busy_day_is_judged_by_its_ends_and_still_shows_a_new_fault(lab):
    def at(hour, **fault):
        return made_quake(10 - hour / 24, **fault)

    take(lab, *map(at, range(5)), *(at(hour, offset_gal=300) for hour in range(5, 10)))
    assert [group[0].time.hour for group in readings.to_judge(lab.db, "A")] == [0, 1, 2, 7, 8, 9]
    assert open_alarms(lab.db) == [("A", "sensor.offset")]
    assert len(readings.history(lab.db, "A")) == 10


def test_channels_with_the_same_fault_are_only_named():
    def fault(index, kind, **values):
        return SensorFault(kind(channel=f"C{index + 1}", **values), ago(1), ago(1), index)

    found = [fault(index, sensors.OFFSET, before=0, now=50) for index in (0, 2, 3)]
    whole = as_one([*found, dead := fault(1, sensors.DEAD, gal=0.1)])
    assert (whole.code, whole.level) == ("sensor.dead", "error")
    first = f"{dead.finding.message} {found[0].finding.message}"
    assert whole.message == f"{first} Likewise on channel 3, 4."


def test_every_kind_of_fault_says_what_to_bring():
    kinds = [*vars(sensors).values(), *vars(batteries).values()]
    found = [each for each in kinds if isinstance(each, FindingKind)]
    assert len(found) > 10
    assert [each.code for each in found if not to_bring([each])] == []


def test_the_command_and_the_api_give_each_channel_of_each_record(lab):
    take(lab, QUAKE, made_test(15, gain=-1), SICK, SOUND)
    rows = [json.loads(line) for line in run(lab, "sensors", "a", "--json").splitlines()]
    assert [row["channel"] for row in rows] == [1, 2, 3] * 4
    sound, sick, turned, quake = rows[1::3]
    assert sound["time"].startswith(f"{ago(300):%FT%T}")
    assert (sound["amplitude_ratio"], sound["test"]) == (1, "passed")
    assert sound["noise_gal"] == pytest.approx(0.004, rel=0.2)
    assert sick["frequency_hz"] == pytest.approx(22, rel=0.05)
    assert sick["damping"] == pytest.approx(0.1, rel=0.15)
    assert sick["amplitude_ratio"] == pytest.approx(0.4, rel=0.02)
    assert turned["amplitude_ratio"] == pytest.approx(-1, rel=0.02)
    assert quake["offset_gal"] == pytest.approx(300, abs=0.1)
    assert [quake[key] for key in ("frequency_hz", "damping", "amplitude_ratio")] == [None] * 3
    site = create_app(lab.lab).test_client()
    assert site.get("/api/stations/A/sensors").json == {"sensors": rows}
    assert site.get("/api/stations/NONE/sensors").status_code == 404
    table = run(lab, "sensors", "A")
    assert table.count("test failed") == 2 and "! Channel 2" in table


def test_a_healthy_test_has_passed_and_is_still_no_ground_motion(lab, tmp_path):
    take(lab, SOUND, SICK, WELL)
    sound, sick, well = lab.records()
    assert [(row.test, row.quality) for row in (sound, sick, well)] == [
        ("passed", "good"),
        ("failed", "doubtful"),
        ("passed", "good"),
    ]
    assert sick.findings[0].code == "sensor.frequency" and sick.findings[0].channels == (1,)
    assert all(f.level == "info" for f in well.findings if f.code.startswith("quality."))
    assert details.processed(lab.db, well.sha256).row.quality == "rejected"
    assert review_queue.page(lab.db, None, 10, 0).total == 0

    def found(**query):
        return search.count_records(lab.db, search.Query(**query))

    assert [found(quality=each) for each in ("good", "doubtful", "rejected")] == [0, 0, 0]
    assert found(quality="good", attribute="test") == 2
    (path := tmp_path / "sick.evt").write_bytes(SICK)
    site = create_app(lab.lab).test_client()
    pages = ("/", "/stations/A", f"/records/{sick.sha256}")
    for text in (run(lab, "records"), run(lab, "status"), *(site.get(p).text for p in pages)):
        assert "test failed" in text and "rejected" not in text.partition("<footer>")[0]
    assert "TEST NOT PASSED: file: Channel 2 (T): the natural" in run(lab, "ingest", str(path))
    path.write_bytes(WELL)
    assert "1 of 1 functional test(s) passed" in run(lab, "ingest", str(path))
    alone = json.loads(CliRunner().invoke(main, ["quality", str(path), "--json"]).stdout)
    assert (alone["verdict"], alone["test"]) == ("good", "passed")


def test_a_test_is_drawn_over_its_reference(lab):
    take(lab, SOUND, SICK)
    second = drawn_test(lab.db, sha256_of(SICK))[1]
    assert second.reference_time.startswith(f"{ago(300):%F}")
    at = second.pulse.times.index(min(second.pulse.times, key=lambda time: abs(time - 1)))
    assert second.pulse.values[at] == pytest.approx(40, abs=0.5)
    assert second.reference.values[at] == pytest.approx(100, abs=0.5)
    assert drawn_test(lab.db, sha256_of(SOUND))[1].reference is None


def test_it_is_alerted_once_and_again_only_when_it_becomes_an_error(lab):
    def alerted():
        with lab.db.conn:
            return [(each.level, bool(each.cleared)) for each in news.take(lab.db)[0]]

    take(lab, SOUND, made_quake(40, offset_gal=60))
    assert alerted() == [("warning", False)]
    take(lab, made_quake(30, offset_gal=90))
    assert alerted() == []
    take(lab, SICK)
    assert alerted() == [("error", False)]
    take(lab, QUAKE)
    assert alerted() == []
    take(lab, WELL)
    assert (alerted(), open_alarms(lab.db)) == ([("error", True)], [])


def test_the_order_of_arrival_does_not_matter_nor_does_a_rebuild(tmp_path):
    def state(db):
        return channel_rows(db, "A"), [alarm.message for alarm in alarms.shown(db)]

    states = []
    for number, order in enumerate(itertools.permutations((SOUND, SICK, QUAKE))):
        with inline_lab(tmp_path / str(number)) as lab:
            for data in order:
                take(lab, data)
            states.append(state(lab.db))
            before = alarms.shown(lab.db), alarms.shown(lab.db, cleared=True)
    with open_for_rebuilding(lab.lab, quietly) as db:
        Inline(lab.lab, db).settle()
        assert (alarms.shown(db), alarms.shown(db, cleared=True)) == before
        assert all(each == state(db) for each in states) and len(state(db)[1]) == 1


def test_an_old_archive_gives_curves_and_no_alarm(lab):
    for data in (made_test(2000, **DYING), made_test(3000), made_quake(1000, offset_gal=300)):
        take(lab, data)
    assert alarms.shown(lab.db) == alarms.shown(lab.db, cleared=True) == []
    [offsets] = (
        c for c in curves(lab.db, "A", 40000) if (c.quantity, c.channel) == ("offset_gal", 2)
    )
    assert offsets.values == pytest.approx([0, 300, 300], abs=0.1)
    page = create_app(lab.lab).test_client().get("/stations/A").text
    assert "Nothing is known" not in page and "It has no alarm, because no recent" in page
    take(lab, QUAKE)  # which shows the offset, but cannot show the rest
    assert open_alarms(lab.db) == [("A", "sensor.offset")]


def test_the_service_waits_for_the_rest_of_old_records_but_not_for_a_new_one(lab):
    pipeline = Pipeline(lab.lab, lab.db, Pool(_submit, 2))
    for data in (SOUND, SICK, WELL, made_test(0, {"station": "B", "serial": 8}, gain=0)):
        lab.ingest(data)
        while pipeline.serve(0):
            pass
    assert open_alarms(lab.db) == [("B", "sensor.dead")]
    lab.settle()
    assert alarms.shown(lab.db, cleared=True) == [] and summary(lab.db, "A").test_count == 3


def test_only_the_stations_that_changed_are_judged(lab, monkeypatch):
    take(lab, SOUND, SICK)
    judged, judge = [], sensor_alarms._judge
    monkeypatch.setattr(sensor_alarms, "_judge", lambda db, c: judged.append(c) or judge(db, c))
    take(lab, made_quake(3, {"station": "B", "serial": 8}))
    lab.load("code,lat,lon\nA,4.6,-74\n")
    lab.settle()
    assert judged == ["B"]


def test_a_test_is_compared_with_its_reference_only_once(lab, monkeypatch):
    take(lab, SOUND, SICK)
    compared, compare = [], sensor_alarms.compare
    monkeypatch.setattr(sensor_alarms, "compare", lambda *p: compared.append(p) or compare(*p))
    take(lab, made_test(30))
    assert len(compared) == 3 and open_alarms(lab.db) == [("A", "sensor.frequency")]


def test_a_failure_of_the_rules_stops_nothing_and_passes_no_test(lab, monkeypatch, caplog):
    take(lab, SOUND, SICK)
    monkeypatch.setattr(sensor_alarms, "compare", lambda *pulses: 1 / 0)
    take(lab, WELL)
    assert "The sensors of A could not be judged" in caplog.text
    assert (lab.records()[-1].test, open_alarms(lab.db)) == (None, [("A", "sensor.frequency")])


def test_the_alarm_follows_edits_and_their_undoing(lab):
    take(lab, SOUND, SICK)
    editing.acknowledge(lab.lab, lab.db, alarms.shown(lab.db)[0].id, "duty")
    for change in (
        lambda: edit(lab, SICK, "move", station="B"),
        lambda: editing.withdraw_file(lab.lab, lab.db, sha256_of(SICK), "duty", "x"),
    ):
        change()
        lab.settle()
        assert "A" not in dict(open_alarms(lab.db)) and len(channel_rows(lab.db, "A")) == 3
        undo(lab)
        [alarm] = alarms.shown(lab.db)
        assert alarm.station == "A" and alarm.acknowledged
    editing.rename_station(lab.lab, lab.db, "A", "Z", "duty", "x")
    lab.settle()
    assert [(a.id, a.station) for a in alarms.shown(lab.db)] == [(alarm.id, "Z")]
    assert (len(channel_rows(lab.db, "Z")), channel_rows(lab.db, "A")) == (6, [])
    undo(lab)
    assert [(a.id, a.station) for a in alarms.shown(lab.db)] == [(alarm.id, "A")]
    take(lab, WELL)
    assert open_alarms(lab.db) == []
    edit(lab, WELL, "retime", start=f"{ago(100):%F %T}")
    assert open_alarms(lab.db) == [("A", "sensor.frequency")]


def test_a_bad_first_test_can_be_rejected_so_that_the_next_is_the_reference(lab):
    take(lab, bad := made_test(300, gain=0.5, frequency_hz=40), made_test(5, gain=0.7))
    assert open_alarms(lab.db) == [("A", "sensor.frequency")]
    reviewing.review(lab.lab, lab.db, sha256_of(bad), "reject", [], {"why": "x"}, "duty")
    lab.settle()
    assert open_alarms(lab.db) == [] and [row.test for row in lab.records()] == [None, "passed"]


def test_replacing_the_sensor_closes_its_alarm_and_begins_a_new_reference(lab):
    take(lab, SOUND, SICK)
    actions = (EquipmentAction("replace", "sensor", serial="S2", old_serial="S1"),)
    lab.report("A", visits=(Visit("v", "r", "altus", ago(8), {}, actions=actions),))
    lab.settle()
    assert open_alarms(lab.db) == [("A", "sensor.frequency")]  # it is only proposed
    equipping.decide(lab.lab, lab.db, equipment.waiting(lab.db)[0].id, True, "duty")
    assert open_alarms(lab.db) == []
    take(lab, made_test(5, frequency_hz=40, gain=0.8))  # another model
    assert open_alarms(lab.db) == []
    assert [row.test for row in lab.records()] == ["passed", "failed", "passed"]
    undo(lab)
    assert open_alarms(lab.db) == [("A", "sensor.frequency")]


def test_a_new_battery_closes_the_batterys_alarm_and_not_the_sensors(lab):
    volts = {200: 136, 40: 125, 20: 123}
    take(lab, SOUND, SICK, *(made_quake(d + 1, {"battery_x10": -v}) for d, v in volts.items()))
    assert [code for _, code in open_alarms(lab.db)] == ["sensor.frequency", "sensor.battery"]
    given = {"kind": "battery", "serial": "B2", "station": "A", "start": f"{ago(3):%F}"}
    equipping.move(lab.lab, lab.db, given, "duty")
    assert open_alarms(lab.db) == [("A", "sensor.frequency")]


def test_a_station_that_has_closed_has_no_alarm(lab):
    take(lab, SOUND, SICK)
    lab.load(f"code,lat,lon,to\nA,4.6,-74,{ago(2):%F}\n")
    assert open_alarms(lab.db) == []


def test_a_test_with_no_true_time_is_not_said_to_have_passed(lab):
    days = (ago(0) - ago(0).replace(year=1980, month=1, day=2)).days
    take(lab, SOUND, made_test(days, gain=0.5))
    undated = lab.records()[0]
    assert (undated.test, undated.findings[0].code) == ("unclear", "test.not_compared")
    assert [row.time for row in channel_rows(lab.db, "A")][3:] == [None] * 3
    assert open_alarms(lab.db) == []


def test_a_converted_copy_counts_once_and_another_recorder_counts_too(lab):
    copies = [*formats.write(Export(formats.read(QUAKE)), "asa").values()]
    take(lab, *copies, QUAKE)
    assert len(lab.records()) == 2
    assert {row.record for row in channel_rows(lab.db, "A")} == {sha256_of(QUAKE)}
    take(lab, made_quake(10, {"serial": 8}))
    assert summary(lab.db, "A").records == 2


def test_the_battery_is_followed_in_headers_reports_and_visits_alike(lab):
    take(lab, made_quake(200, {"battery_x10": -136, "temperature_x10": 180}))
    for days, volts in ((100, 13.6), (30, 12.6)):
        reading = Reading(ago(days), "r", Status(battery_v=volts, charging=True))
        lab.report("A", ago(days), readings=(reading,))
    lab.settle()
    assert open_alarms(lab.db) == []
    typed = {"battery_in": "12.2", "battery_out": "12.3"}
    lab.report("A", ago(9), visits=(Visit("v", "r", "altus", ago(9), typed),))
    lab.settle()
    assert open_alarms(lab.db) == [("A", "sensor.battery")]
    found = {c.source: c.values for c in curves(lab.db, "A", 366) if c.quantity == "battery_v"}
    assert found == {"record": [13.6], "status": [13.6, 12.6], "visit": [12.2, 12.3]}
    assert [c.source for c in curves(lab.db, "A", 20)] == ["visit"]
    time = ago(1) + timedelta(hours=1)
    lab.report("A", time, readings=(Reading(time, "r", Status(battery_v=13.6, charging=True)),))
    lab.settle()
    assert open_alarms(lab.db) == []


@pytest.mark.parametrize("hidden", ["SOUND", "SICK", "station"])
def test_nothing_of_a_restricted_record_shows_in_a_stations_health(lab, hidden):
    take(lab, SOUND, SICK)
    editing.rename_station(lab.lab, lab.db, "A", "Z", "duty", "x")
    scope = ("station", "Z") if hidden == "station" else ("record", sha256_of(globals()[hidden]))
    restricting.restrict(lab.lab, lab.db, *scope, "duty", "x")
    lab.settle()
    with open_catalog(lab.lab) as db:
        access.limit_to(db, None, now())
        seen = {(row.record, row.test) for row in channel_rows(db, "Z")}
        assert alarms.shown(db) == sensor_alarms.standing(db, "Z") == []
        assert [each.reference for each in drawn_test(db, sha256_of(SICK)) if each.reference] == []
    left = {"SOUND": {(sha256_of(SICK), None)}, "SICK": {(sha256_of(SOUND), "passed")}}
    assert seen == left.get(hidden, set()) and len(alarms.shown(lab.db)) == 1


def faults_at(lab):
    found = (each.fault for each in sensor_alarms.standing(lab.db, "A"))
    return {(fault.index, fault.finding.code.removeprefix("sensor.")) for fault in found}


def calibrate(lab, *words):
    run(lab, "equipment", "calibrate", "--station", "A", "--date", f"{ago(15):%F}", *words)


def test_a_turn_explains_only_the_offset_and_keeps_the_reference_test(lab):
    lab.load("code,lat,lon,orientation\nA,4.6,-74,N E UP\n")
    take(lab, SOUND, SICK)
    before = faults_at(lab)
    run(lab, "equipment", "turn", "A", "10", "--date", f"{ago(15):%F}")
    assert faults_at(lab) == before - {(1, "offset")} != before
    take(lab, made_test(5, gain=0.6, offset_gal=30))
    assert faults_at(lab) == {(1, "sensitivity")}
    assert alarms.shown(lab.db)[0].message.endswith(f"reference: {ago(300):%F}.")


def test_a_calibration_explains_only_what_it_states_on_its_own_channels(lab):
    changed = {"gain": 0.8, "frequency_hz": 38}
    take(lab, SOUND, made_test(20, **changed))
    calibrate(lab, "--channel", "V", "--sensitivity", "1", "--frequency", "50")
    assert faults_at(lab) == {(1, "sensitivity"), (1, "frequency")}
    calibrate(lab, "--channel", "T", "--sensitivity", "1")
    assert faults_at(lab) == {(1, "frequency")}
    calibrate(lab, "--channel", "2", "--sensitivity", "1", "--frequency", "38")
    take(lab, made_test(10, **changed))
    assert not faults_at(lab)
    assert channel_rows(lab.db, "A")[-2].reference == sha256_of(SOUND)
    take(lab, made_test(5, gain=0.6, frequency_hz=30))
    assert faults_at(lab) == {(1, "sensitivity"), (1, "frequency")}


@pytest.mark.parametrize(("gain", "code"), [(0, "dead"), (0.05, "sensitivity")])
def test_a_calibration_does_not_explain_a_broken_channel(lab, gain, code):
    take(
        lab, SOUND, made_test(20, gain=0.8 if gain else 0), *[made_test(5, gain=gain)] * bool(gain)
    )
    calibrate(lab, "--sensitivity", "1")
    assert faults_at(lab) == {(1, code)}


@pytest.mark.parametrize("hours", [None, 3])
def test_the_last_test_of_the_visit_that_changed_a_sensor_is_its_reference(lab, hours):
    old, new = made_test(8.5), made_test(8.45, gain=0.7)
    take(lab, SOUND, old, new, made_test(5, gain=0.7))
    if hours:
        actions = (EquipmentAction("replace", "sensor", serial="S2", old_serial="S1"),)
        began = ago(8.51)
        visit = Visit(
            "v", "r", "altus", began, {}, ended=began + timedelta(hours=hours), actions=actions
        )
        lab.report("A", visits=(visit,))
        equipping.decide(lab.lab, lab.db, equipment.waiting(lab.db)[0].id, True, "duty")
    else:
        run(lab, "equipment", "move", "sensor", "S2", "A", "--date", f"{ago(9):%F}")
    assert not faults_at(lab)
    assert channel_rows(lab.db, "A")[-2].reference == sha256_of(new)


def test_ingest_names_the_alarm_that_an_older_test_opens(lab, tmp_path):
    take(lab, made_test(5, gain=0.7))
    (path := tmp_path / "old.evt").write_bytes(SOUND)
    assert "NEW ALARM: A: Channel 2 (T): the test's amplitude is 70%" in run(
        lab, "ingest", str(path)
    )
    assert json.loads(run(lab, "ingest", str(path), "--json"))["alarms_opened"] == []


@pytest.mark.parametrize("is_form_late", [True, False])
@pytest.mark.parametrize(
    ("volts", "code"), [("10.2", "health.battery_low"), ("15.9", "visit.battery_high")]
)
def test_a_later_header_closes_what_a_form_says_of_the_battery(lab, is_form_late, volts, code):
    sound = {"battery_x10": -134}
    take(
        lab,
        made_quake(60, sound),
        made_quake(40, {"battery_x10": -round(10 * float(volts))}),
    )
    take(lab, *[made_quake(10, sound)] * is_form_late)
    lab.report("A", visits=(Visit("v", "r", "altus", ago(50), {"battery_in": volts}),))
    assert open_alarms(lab.db) == [("A", code)] * (not is_form_late)
    take(lab, made_quake(10, sound))
    assert open_alarms(lab.db) == []


@pytest.mark.parametrize("factor", ["3", "-3"])
@pytest.mark.parametrize(("gain", "left"), [(1, set()), (0.6, {(1, "sensitivity")})])
def test_a_calibration_rescales_the_next_test_and_excuses_no_more(lab, factor, gain, left):
    take(lab, made_test(300, offset_gal=30), made_test(5, gain=gain, offset_gal=30))
    calibrate(lab, f"--factor={factor}")
    assert faults_at(lab) == left
