"""Equipment's history, what visits propose, and whose a spare's old records are."""

import shutil
from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.times import now
from fieldd.documents import CardLog, EquipmentAction, Visit
from fieldd.simulator.files import write_evt
from labsync.catalog.alerting import alarms
from labsync.catalog.queries import equipment
from labsync.catalog.stations.equipment import equipment_changes
from labsync.catalog.stations.station_list import station_list
from labsync.catalog.stations.station_table import station_table
from labsync.intake import editing, equipping
from labsync.model.epochs import StationEpoch
from labsync.model.equipment import Placement
from labsync.rules import placing
from labsync.rules.amending import StationTable
from labsync.service import lab_alarms
from labsync.tables import read_table
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.catalog.sensor_files import DYING, ago, made_test
from tests.support import codes, run_labsync

TABLE = """code,lat,lon,instrument,serial,orientation
A,4.6,-74.1,ETNA,7,N00E N90E V
B,4.7,-74.1,ETNA,8,
"""


def on(year, month=1, day=1, hour=0):
    return datetime(year, month, day, hour, tzinfo=UTC)


def evt(time, station, serial, **fields):
    return write_evt(GAL[:, :500], 50, time, station=station, serial=serial, **fields)


def visit(lab, station, time, *actions):
    made = Visit(f"{time:%F-%H}", "etna", "altus", time, {"inspector": "ana"}, actions=actions)
    lab.report(station, visits=(made,))


def swap(old, new, kind="recorder", **more):
    return EquipmentAction("replace", kind, serial=new, old_serial=old, **more)


def accept(lab, at=0):
    return equipping.decide(lab.lab, lab.db, equipment.waiting(lab.db)[at].id, True, "x")


def move(lab, kind, serial, station, start, **more):
    given = {"kind": kind, "serial": serial, "station": station, "start": start}
    return equipping.move(lab.lab, lab.db, given | more, "x")


def undo(lab, number):
    editing.undo(lab.lab, lab.db, number, "x", "x")


def rows(lab, code, field="serial"):
    own = (row for row in station_table(lab.db) if row.code == code)
    return [(row.start, row.end, getattr(row, field)) for row in own]


def places(lab, kind, serial):
    history = equipment.item_named(lab.db, kind, serial).history
    return [(stay.station, stay.start, stay.end) for stay in history]


def filed(lab, data):
    [row] = (row for row in lab.records() if row.sha256 == sha256_of(data))
    return row.station, [code for code in codes(row.findings) if code.startswith("station.")]


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path / "lab") as lab:
        lab.load(TABLE)
        yield lab


def test_accepting_a_swap_writes_dated_rows_and_an_undo_takes_them_back(lab):
    visit(lab, "A", on(2022), swap("7", "9"))
    assert rows(lab, "A") == [(None, None, "7")]
    number = accept(lab)
    assert rows(lab, "A") == [(None, on(2022), "7"), (on(2022), None, "9")]
    assert places(lab, "recorder", "007") == [("A", None, on(2022)), ("", on(2022), None)]
    assert [(c.time, c.what) for c in equipment_changes(lab.db, "A")] == [(on(2022), "recorder")]
    assert not equipment.waiting(lab.db)
    lab.load(TABLE)  # the lab's old file, imported again
    assert rows(lab, "A") == [(None, on(2022), "7"), (on(2022), None, "9")]
    undo(lab, number)
    assert rows(lab, "A") == [(None, None, "7")] and len(equipment.waiting(lab.db)) == 1


@pytest.mark.parametrize("is_visit_first", [True, False])
def test_a_spares_old_record_is_not_filed_where_it_was_put(lab, tmp_path, is_visit_first):
    unnamed, named, test = (
        evt(on(2020), "A", 9),
        evt(on(2019), "C", 9),
        evt(on(2021, 12, 31, 19), "A", 9),
    )
    lab.load("code,lat,lon\nC,4.5,-74.2\n")
    if is_visit_first:
        visit(lab, "A", on(2022), swap("7", "9"))
    for data in (unnamed, named, test):
        lab.deliver("A", data)
    lab.settle()
    visit(lab, "A", on(2022), swap("7", "9"))
    for _ in ("waiting", "accepted"):
        assert filed(lab, unnamed) == ("A", ["station.before_installed"])
        assert filed(lab, named) == ("C", ["station.brought"])
        assert filed(lab, test) == ("A", [])  # just after the swap, on a clock at local time
        equipment.waiting(lab.db) and accept(lab)
    assert "position" in {each.use for each in lab.records()[1].unreliable}
    move(lab, "recorder", "9", "C", "2018-01-01", end="2021-01-01")
    assert filed(lab, unnamed) == ("C", ["station.brought"])
    shutil.copytree(lab.lab.archive, tmp_path / "again/archive")
    with inline_lab(tmp_path / "again") as again:
        assert again.state() == lab.state()


def test_a_declined_swap_casts_no_doubt(lab):
    lab.deliver("A", data := evt(on(2020), "A", 9))
    visit(lab, "A", on(2022), swap("7", "9"))
    equipping.decide(lab.lab, lab.db, equipment.waiting(lab.db)[0].id, False, "x")
    assert filed(lab, data) == ("A", []) and not equipment.waiting(lab.db)


def test_two_visits_of_one_day_are_accepted_in_their_order(lab):
    visit(lab, "B", on(2022, hour=15), swap("8", "7"))
    with pytest.raises(Problem, match="has 7 at A"):
        accept(lab)
    visit(lab, "A", on(2022, hour=9), swap("7", "9"))
    with pytest.raises(Problem, match="First decide"):
        accept(lab, 1)
    accept(lab), accept(lab)
    times = on(2022, hour=9), on(2022, hour=15)
    assert places(lab, "recorder", "7") == [
        ("A", None, times[0]),
        ("", *times),
        ("B", times[1], None),
    ]


def test_a_swap_that_contradicts_the_table_waits_for_the_paper_visit_before_it(lab):
    visit(lab, "A", on(2023), swap("9", "10"))
    with pytest.raises(Problem, match="has 7 at A, which is not what the visit found"):
        accept(lab)
    visit(lab, "A", on(2022), swap("7", "9"))
    accept(lab), accept(lab)
    assert [serial for *_, serial in rows(lab, "A")] == ["7", "9", "10"]


def test_moves_and_turns_give_the_same_table_in_any_order():
    said = [
        Placement("recorder", "9", "install", on(2020), "A"),
        Placement("sensor", "", "turn", on(2021), "A", azimuth=30),
        Placement("recorder", "7", "install", on(2022), "A"),
        Placement("sensor", "", "turn", on(2023), "A", azimuth=0),
        Placement("recorder", "9", "install", on(2024), "B"),
    ]
    for order in permutations(said):
        table = StationTable([StationEpoch("A", serial="7", orientation="N00E V N90W")])
        table.add([StationEpoch("B", serial="8")], amend=False)
        for each in order:
            placing.place(table, each)
        found = [
            [(r.code, r.serial, r.orientation) for r in table.epochs() if r.covers(on(year, 6))]
            for year in range(2019, 2025)
        ]
        first, turned = "N00E V N90W", "N30E V N60W"
        at_a = [("7", first), ("9", first), ("9", turned), ("7", turned), *[("7", first)] * 2]
        assert found == [[("A", *a), ("B", b, "")] for a, b in zip(at_a, "888889", strict=True)]


def test_a_turn_takes_the_channels_order_from_a_record_if_the_table_has_none(lab):
    visit(lab, "B", on(2022), EquipmentAction("turn", "sensor", azimuth=20))
    with pytest.raises(Problem, match="order of the channels"):
        accept(lab)
    lab.ingest(evt(on(2021), "B", 8)), lab.ingest(evt(on(2023), "B", 8))
    lab.settle()
    accept(lab)
    assert rows(lab, "B", "orientation") == [(None, on(2022), ""), (on(2022), None, "N20E S70E V")]
    sql = "SELECT c.azimuth FROM channels c JOIN records ON id = record ORDER BY time, position"
    lab.settle()
    assert [each for (each,) in lab.db.execute(sql)] == [0, 90, None, 20, 110, None]


def test_an_smac_is_swapped_by_its_key_and_another_model_drops_the_orientation(lab):
    lab.load("code,lat,lon,instrument,key,orientation\nS,4,-74,SMAC-MD,12,N00E N90E V\n")
    move(lab, "recorder", "14", "S", "2020-01-01")
    move(lab, "recorder", "1500", "S", "2021-01-01", model="ETNA")
    assert [key for *_, key in rows(lab, "S", "key")] == [12, 14, None]
    assert [bool(text) for *_, text in rows(lab, "S", "orientation")] == [True, True, False]


def test_both_sensors_histories_follow_a_replacement(lab):
    visit(lab, "A", on(2022), swap("S1", "S2", "sensor"), swap("", "", "battery"))
    accept(lab), accept(lab)
    assert places(lab, "sensor", "S1") == [("A", None, on(2022)), ("", on(2022), None)]
    assert places(lab, "sensor", "s2") == [("A", on(2022), None)]
    move(lab, "sensor", "S1", "A", "2023-01-01")
    assert places(lab, "sensor", "S2") == [("A", on(2022), on(2023)), ("", on(2023), None)]
    changes = [(c.time.year, c.what) for c in equipment_changes(lab.db, "A")]
    assert sorted(changes) == [(2022, "battery"), (2022, "sensor"), (2023, "sensor")]
    at_a = [(each.kind, each.serial) for each in equipment.items(lab.db, "A")]
    assert at_a == [("recorder", "7"), ("sensor", "S1"), ("battery", "")]


def test_card_logs_and_headers_show_without_being_typed(lab):
    lab.ingest(evt(on(2020), "C", 55))
    lab.settle()
    logs = CardLog("1", "s", "K1", 2, on(2020), on(2021)), CardLog("2", "s", "K2", 2, on(2021))
    lab.report("A", cards=logs)
    visit(lab, "A", on(2021) + timedelta(hours=1), swap("K1", "K2", "card", position=2))
    assert not equipment.waiting(lab.db)
    found = [(each.serial, each.now.station) for each in equipment.items(lab.db)]
    assert found == [("7", "A"), ("8", "B"), ("55", "C"), ("K1", ""), ("K2", "A")]


def test_a_table_of_equipment_is_imported_in_spanish(lab):
    lab.load(
        "Tipo;Nº de serie;Modelo;Ubicación;Desde;Hasta;Azimut\n"
        "Sensor;S1;FBA-23;a;25/03/2019;01/02/2020;12,5°\nBatería;B1;;bodega;;;\n"
        "Registrador;8;;baja;01/02/2021;;\n"
    )
    assert places(lab, "sensor", "S1") == [
        ("A", on(2019, 3, 25), on(2020, 2)),
        ("", on(2020, 2), None),
    ]
    assert rows(lab, "A", "orientation")[1][2] == "N12.5E S77.5E V"
    assert places(lab, "battery", "B1") == [("", None, None)]
    assert rows(lab, "B") == [(None, on(2021, 2), "8"), (on(2021, 2), None, "")]
    assert equipment.item_named(lab.db, "recorder", "8").now.is_retired
    assert isinstance(read_table(b"code,type,serial\nA,free field,7\n")[0], StationEpoch)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("kind,serial,station\nsensor,1,Z\n", "no station Z"),
        ("kind,serial,station\nsensor,1,A\nsensor,1,B\n", "row 3: .* comes twice"),
        ("kind,serial,station\nrecorder,7,B\n", "has 7 at A"),
        ("kind,serial,station,from\nsensor,1,A,2999-01-01\n", "future"),
        ("sensor,date,sensitivity\n1,2020-01-01,2.5\n", "no sensor 1"),
        ("station,date,sensitivity\nA,2020-01-01,1250\n", "give its unit"),
        ("station,date,frequency,damping\nA,2020-01-01,50,70\n", "fraction of critical"),
    ],
)
def test_a_wrong_table_is_refused(lab, table, said):
    with pytest.raises(Problem, match=said):
        lab.load(table)


def warnings(lab):
    return [(each.station, each.code) for each in alarms.open_faults(lab.db)]


@pytest.mark.parametrize("kind", ["recorder", "sensor", "battery"])
def test_a_station_that_was_left_without_an_item_has_a_warning(lab, kind):
    visit(lab, "A", on(2022), EquipmentAction("remove", kind))
    accept(lab)
    assert warnings(lab) == (lacking := [("A", f"lab.no_{kind}")])
    [stop] = station_list(lab.lab, lab.db, ["A"]).stops
    assert "2022-01-01" in stop.alarms[0].message and kind in stop.bring[0]["en"]
    lab_alarms.look(lab.lab, lab.db, now())
    assert lacking[0] in warnings(lab)
    number = move(lab, kind, "55", "A", "2023-01-01")
    assert lacking[0] not in warnings(lab)
    undo(lab, number)
    assert lacking[0] in warnings(lab)
    run_labsync("station", "A", "--out-of-service", "No power", "--home", lab.lab.home)
    assert lacking[0] not in warnings(lab)


def test_only_the_station_that_has_none_left_is_warned(lab):
    second = EquipmentAction("remove", "sensor", position=2)
    visit(lab, "A", on(2022), swap("7", ""), swap("", "", "battery"), second)
    accept(lab), accept(lab), accept(lab)
    move(lab, "sensor", "S", "B", "2020-01-01", end="2021-01-01")  # history, with no word of today
    assert warnings(lab) == []
    move(lab, "recorder", "8", "A", "2023-01-01")
    assert warnings(lab) == [("B", "lab.no_recorder")]


def test_the_trip_tells_of_a_waiting_proposal_and_the_history_of_its_visit(lab):
    move(lab, "sensor", "S1", "A", "2020-01-01")
    visit(lab, "A", on(2022), swap("S1", "S2", "sensor"))
    [stop] = station_list(lab.lab, lab.db, ["A"]).stops
    assert stop.equipment[1]["en"] == "Sensor: S1 (a visit says that it was taken out)"
    assert stop.equipment[-1]["en"].endswith("yet to accept: Sensor: S1 was replaced by S2")
    assert "was replaced" not in stop.equipment[-1]["es"]
    public = create_app(lab.lab).test_client().get("/trip?station=A").text
    assert "ETNA 7" in public and "S1" not in public
    accept(lab)
    histories = (equipment.item_named(lab.db, "sensor", each).history for each in ("S1", "S2"))
    assert [[s.source for s in each] for each in histories] == [["operator", "visit"], ["visit"]]


def test_a_sensor_that_left_with_a_fault_is_no_good_spare_until_it_is_calibrated(lab):
    for serial, start in (("S1", 400), ("S2", 100), ("S3", 10)):
        move(lab, "sensor", serial, "A", f"{ago(start):%F}")
    for data in (made_test(300), made_test(50), made_test(20, **DYING), made_test(5)):
        lab.ingest(data)
    lab.settle()
    assert [each.serial for each in equipment.items(lab.db) if each.fault] == ["S2"]
    for words in (["list"], ["show", "sensor", "S2"]):
        assert "emoved with a fault" in run_labsync("equipment", *words, "--home", lab.lab.home)
    given = {"serial": "S2", "start": f"{ago(2):%F}", "sensitivity": "2.5"}
    equipping.calibrate(lab.lab, lab.db, given, "x")
    assert equipment.item_named(lab.db, "sensor", "S2").fault is None
