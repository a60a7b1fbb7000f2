"""After an undo, the catalog is what it would be had that entry never been made."""

import io
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from datetime import timedelta
from functools import partial
from random import Random

import msgspec
import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.times import now
from fieldd.record import Origin
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.archive.edit_kinds import Attachment
from labsync.catalog import access, earthquakes
from labsync.catalog.editing import edit_log, edits
from labsync.catalog.indexing import rebuilding
from labsync.catalog.owners import owner_table
from labsync.catalog.queries import changes, design, equipment
from labsync.catalog.stations import station_files
from labsync.catalog.stations.station_table import renames, station_table
from labsync.formats.base import Export
from labsync.intake import (
    editing,
    equipping,
    filing,
    locating,
    restricting,
    reviewing,
    table_import,
    uploading,
)
from labsync.model.station_files import task_id
from labsync.products.text.history import change_lines, history
from labsync.tables import read_table
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.support import WHEN

SHORT = GAL[:, :500]
FILES = [
    write_evt(SHORT, 50, WHEN, station="A", serial=7),
    write_evt(SHORT, 50, WHEN + timedelta(seconds=1), station="B", serial=8),
    write_evt(SHORT, 50, WHEN + timedelta(seconds=300), station="A", serial=7),
    naming(Origin(WHEN, 17.1, -99.2, 20, 5.0), "D", WHEN - timedelta(hours=5), SHORT),
]
REVIEWED = write_evt(SHORT, 50, WHEN + timedelta(days=2), station="R", serial=9)
UPLOADED = write_evt(SHORT, 50, WHEN + timedelta(seconds=2), station="U", serial=10)
STATIONS, QUAKES = "code,lat,lon,serial,from\n", "id,time,lat,lon,depth,mag\n"
FIRST, SECOND = "2021-03-04 05:06:0", "2021-03-04 05:11:0"
RIGHT = STATIONS + "A,4.6,-74.1,,\nB,4.7,-74.1,,\n"
WRONG = RIGHT.replace("4.6,-74.1", "4.6,74.1")
PRELIMINARY = QUAKES + f"x1,{FIRST}5,4.4,-74.0,10,5.0\nx2,{SECOND}5,4.4,-74.0,10,4.5\n"
FINAL = QUAKES + f"x1,{FIRST}4,4.3,-74.0,10,6.0\nx2,{SECOND}5,4.4,-74.0,10,4.5\n"
OTHER_AGENCY = f"time,lat,lon,depth,mag\n{FIRST}8,4.5,-74.1,12,5.5\n"
SPECTRUM = "station,period (s),Sa (g)\n{0},0.1,{1}\n{0},1,0.2\n"
OWNERS = "network,owner,licence\nRA,Red Andina,CC BY 4.0\n,PRESAS,Internal\n"
TABLES = [
    [RIGHT],
    [WRONG],
    [STATIONS + "B,4.8,-74.1,7,2021-01-01\nC,4.5,-74.2,,\n"],
    ["code,vs30\nA,310\nB,500\n"],
    [PRELIMINARY],
    [FINAL],
    [FINAL.replace("-74.0", "74.0")],
    [OTHER_AGENCY],
    [SPECTRUM.format("A", 0.4)],
    [SPECTRUM.format("A", 0.5)],
    [RIGHT, PRELIMINARY, SPECTRUM.format("B", 0.3), OWNERS],  # a workbook
    ["code,network,owner\nA,RA,\nB,,Presas S.A.\n"],
    [OWNERS],
    ["code,contact,tasks\nA,the porter,a padlock\nB,the school,\n"],
    ["network,owner,other names,licence\nRA,Otra,,\n,Agua,Presas,CC0\n"],
]
RECORD_EDITS = [
    ("move", {"station": "B"}),
    ("detach", {}),
    ("automatic", {}),
    ("reclassify", {"attribute": "noise"}),
    ("retime", {"shift": "2"}),
    ("hours", {}),
    ("refilter", {"highpass": "0.7"}),
]
ADJUSTMENTS = [{"highpass": "0.5"}, {"to": "8"}, {"from": "1"}]
WHOLE = {"highpass": "0.4", "lowpass": "20", "from": "0.5", "to": "9"}


def load(*tables, lab):
    rows = [row for table in tables for row in read_table(table.encode())]
    table_import.import_table(lab.lab, lab.db, rows, "x", "x")


def edit(data, action, given, lab):
    editing.change_record(lab.lab, lab.db, sha256_of(data), action, given | {"why": "x"}, "x")


def review(data, verdict, given, lab):
    reviewing.review(lab.lab, lab.db, sha256_of(data), verdict, [], given | {"why": "x"}, "x")


def upload(station, lab):
    uploading.upload(lab.lab, lab.db, [("u.evt", io.BytesIO(UPLOADED))], {"why": "x"}, station)


def listed(lab, since_s=240):
    """Return the id of the one earthquake that is listed from some seconds after the first."""
    first = WHEN + timedelta(seconds=since_s)
    found = earthquakes.between(lab.db, first, first + timedelta(minutes=2), "table")
    return found[0].id if len(found) == 1 else "none"


def type_an_epicentre(is_named, lab):
    given = {"time": f"{SECOND}6", "zone": "UTC", "latitude": "4.45", "longitude": "-74"}
    given |= {"depth": "5", "magnitude": "4.8", "why": "x"}
    name = listed(lab) if is_named and listed(lab) != "none" else None
    try:
        locating.locate(lab.lab, lab.db, name, given, "x")
    except locating.confirming.Unconfirmed as asked:
        locating.locate(lab.lab, lab.db, name, given | {"insist": asked.answer}, "x")


def attach(data, lab):
    """Attach a record to the second earthquake. It holds whenever some list has that."""
    named = {"earthquake": "20210304051105", "earthquake_time": WHEN + timedelta(seconds=298)}
    made = Attachment(time=now(), who="x", record=sha256_of(data), earthquake_kind="table", **named)
    edits.make(lab.lab, lab.db, made)


def withdraw_an_earthquake(lab):
    editing.withdraw_earthquake(lab.lab, lab.db, listed(lab), "x", "x")


def call(request, *values, lab):
    request(lab.lab, lab.db, *values, "x", "x")


def equip(request, given, lab):
    request(lab.lab, lab.db, given, "x")


def any_equipping(random):
    since = {"start": f"2021-0{random.randint(1, 4)}-01", "station": random.choice("ABC")}
    item = {"kind": random.choice(["recorder", "sensor"]), "serial": random.choice("78")}
    if random.random() < 0.3:
        return partial(equip, equipping.calibrate, since | {"factor": "2"})
    return partial(equip, equipping.move, since | item)


def any_action(random):
    data, code = random.choice(FILES), partial(random.choice, "ABC")
    scope = random.choice([("station", code()), ("network", "RA"), ("record", sha256_of(REVIEWED))])
    return random.choice(
        [
            *[partial(load, *random.choice(TABLES))] * 7,
            *[partial(edit, data, *random.choice(RECORD_EDITS))] * 3,
            partial(review, FILES[1], None, random.choice(ADJUSTMENTS)),
            partial(review, REVIEWED, random.choice(["accept", "reject"]), WHOLE),
            partial(attach, data),
            partial(upload, code()),
            partial(type_an_epicentre, random.random() < 0.5),
            withdraw_an_earthquake,
            *[any_equipping(random)] * 4,
            partial(call, editing.rename_station, code(), code()),
            partial(call, editing.withdraw_rows, code(), None),
            partial(call, editing.withdraw_file, sha256_of(data)),
            *[partial(call, restricting.restrict, *scope)] * 2,
            partial(call, restricting.lift, *scope),
            partial(call, filing.describe, code(), {"contacts": code()}),
            partial(call, filing.set_service, code(), random.choice(["flooded", None]), ""),
            partial(call, filing.open_task, code(), "a padlock"),
            partial(call, filing.close_tasks, code(), [task_id("a padlock")]),
            partial(call, random.choice([restricting.grant, restricting.revoke]), "eva", *scope),
        ]
    )


def closed_to(lab, reader):
    closed = access.closed_to(lab.db, reader, now())
    ids = dict(lab.db.execute("SELECT rowid, id FROM records"))
    return {ids[rowid] for rowid in closed.rowids}, closed.stations


def state(lab):
    """Return the catalog, without the times at which things were done."""
    records = {row.sha256: msgspec.to_builtins(row) for row in lab.records()}
    for row in records.values():
        del row["processed"], row["received"]
        row["reviews"] = [each | {"time": None} for each in row["reviews"]]
    span = WHEN - timedelta(days=9), WHEN + timedelta(days=9)
    quakes = earthquakes.between(lab.db, *span)
    return {
        "records": records,
        "filters": {key: reviewing.asked_for(lab.db, key) for key in records},
        "earthquakes": quakes,
        "revisions": [[each.origin for each in changes.revisions_of(lab.db, q.id)] for q in quakes],
        "withdrawn": sorted(map(repr, earthquakes.withdrawn_between(lab.db, *span))),
        "stations": (station_table(lab.db), renames(lab.db)),
        "equipment": equipment.items(lab.db),
        "owners": owner_table(lab.db),
        "closed": [closed_to(lab, reader) for reader in (None, "eva")],
        "files": {
            code: (
                file.contacts,
                [each.id for each in station_files.open_tasks(lab.db, code)],
                file.out_of_service,
            )
            for code, file in station_files.station_files(lab.db).items()
            if file.contacts or file.out_of_service or station_files.open_tasks(lab.db, code)
        },
        "spectra": design.design_spectra(lab.db),
    }


def rebuilt_state(lab, folder):
    shutil.copytree(lab.lab.archive, folder / "archive")
    with inline_lab(folder) as rebuilt:
        return state(rebuilt), history(rebuilt.db)


@pytest.mark.parametrize("seed", range(int(os.environ.get("EXAMPLES", 4))))
def test_the_catalog_is_as_if_the_undone_had_never_been_made(tmp_path, seed):
    random, done = Random(seed), []
    arriving = [*random.sample(FILES, len(FILES)), REVIEWED]
    with inline_lab(tmp_path / "lab") as lab:
        for step in range(24):
            before = edit_log.count(lab.db)
            if arriving and (step < 2 or random.random() < 0.25):
                lab.ingest(data := arriving.pop())
                done.append((None, lambda lab, data=data: lab.ingest(data)))
            elif before and step > 6 and random.random() < 0.35:
                with suppress(Problem):  # a refusal must change nothing
                    editing.undo(lab.lab, lab.db, random.randint(1, before), "x", "x")
            else:
                with suppress(Problem):
                    (action := any_action(random))(lab=lab)
                    done += [(before + 1, action)] * (edit_log.count(lab.db) - before)
            assert edit_log.count(lab.db) <= before + 1
            lab.settle()
        undone = {entry.number for entry in edit_log.summaries(lab.db) if entry.undone_by}
        with inline_lab(tmp_path / "never") as never:
            for number, action in done:
                with suppress(Problem):
                    number in undone or action(lab=never)
                never.settle()
            story = "\n".join(f"{h.number} {h.what} {h.undone_by}" for h in history(lab.db)[::-1])
            assert state(lab) == state(never), story
        assert (state(lab), history(lab.db)) == rebuilt_state(lab, tmp_path / "rebuilt")


@pytest.fixture
def lab(tmp_path):
    with inline_lab(tmp_path / "lab") as lab:
        yield lab


def undo(lab, number):
    editing.undo(lab.lab, lab.db, number, "x", "x")


def test_a_wrong_table_is_undone_whatever_came_after_it(lab):
    for table in (WRONG, RIGHT, WRONG, "code,vs30\nA,310\n"):
        load(table, lab=lab)
    undo(lab, 1)
    undo(lab, 3)
    rows = [(row.code, row.longitude, row.vs30) for row in station_table(lab.db)]
    assert rows == [("A", -74.1, 310), ("B", -74.1, None)]


def test_later_lists_are_matched_again_and_edits_follow_their_earthquakes(lab):
    lab.ingest(FILES[0])
    lab.settle()
    load(PRELIMINARY.replace("-74.0", "74.0").replace(f"{SECOND}5", f"{SECOND}9"), lab=lab)
    load(OTHER_AGENCY, lab=lab)  # too far from the wrong epicentre to be its revision
    load(FINAL, lab=lab)
    edit(FILES[0], "attach", {"earthquake": "20210304051109"}, lab)
    editing.withdraw_earthquake(lab.lab, lab.db, "20210304050605", "x", "x")
    undo(lab, 1)
    assert [row.id for row in state(lab)["earthquakes"]] == ["20210304051105"]
    assert "Id: 20210304051109 → 20210304051105" in "".join(change_lines(history(lab.db)[0]))
    assert lab.records()[0].earthquake == earthquakes.find(lab.db, "20210304051109").id
    undo(lab, 3)
    assert lab.records()[0].link != "operator"


def test_a_window_does_not_keep_the_corner_of_an_undone_review(lab):
    lab.ingest(REVIEWED)
    lab.settle()
    review(REVIEWED, None, {"highpass": "0.5"}, lab)
    review(REVIEWED, "accept", {"to": "8"}, lab)
    undo(lab, 1)
    assert reviewing.asked_for(lab.db, sha256_of(REVIEWED)) == {"to": "8.0"}
    undo(lab, 2)
    assert (reviewing.asked_for(lab.db, sha256_of(REVIEWED)), lab.records()[0].review) == ({}, None)


def rename(old, new):
    return partial(call, editing.rename_station, old, new)


@pytest.mark.parametrize(
    ("actions", "reason"),
    [
        ([rename("A", "X"), rename("X", "Y")], "station X, which would not exist"),
        ([partial(load, "code,vs30\nZ,300\n"), partial(load, SPECTRUM.format("Z", 1))], "Z, which"),
        ([partial(call, editing.withdraw_rows, "B", None), rename("B", "X")], None),
        ([partial(call, editing.withdraw_rows, "B", None), rename("A", "B")], "would merge"),
        (
            [
                partial(edit, FILES[3], "retime", {"shift": "2"}),
                partial(edit, FILES[3], "hours", {}),
            ],
            "adds hours",
        ),
    ],
)
def test_an_undo_is_refused_if_a_later_entry_depends_on_it(lab, actions, reason):
    lab.ingest(FILES[1])
    lab.ingest(naming(Origin(WHEN, 17.1, -99.2, 20, 5.0), "E", WHEN, SHORT))
    lab.ingest(FILES[3])
    load(RIGHT, lab=lab)
    for action in actions:
        lab.settle()
        action(lab=lab)
    if reason:
        before = state(lab)
        with pytest.raises(Problem, match=f"entry 3 depends on it: .*{reason}.*Undo entry 3 first"):
            undo(lab, 2)
        assert (state(lab), edits.last_number(lab.lab, lab.db)) == (before, 3)
        undo(lab, 3)
    undo(lab, 2)


def move(data, code):
    return partial(edit, data, "move", {"station": code})


@pytest.mark.parametrize(
    "actions",
    [
        [move(FILES[0], "X"), rename("X", "Y")],
        [move(FILES[0], "X"), rename("X", "B")],
        [move(FILES[0], "X"), rename("X", "Y"), move(FILES[1], "X")],
        [move(FILES[0], "X"), rename("X", "Y"), move(FILES[0], "A"), rename("B", "C")],
        [move(FILES[0], "X"), partial(load, SPECTRUM.format("X", 1))],
        [partial(upload, "x"), rename("U", "Y")],
    ],
)
def test_an_undo_is_refused_if_it_removes_the_station_of_a_later_entry(lab, actions):
    lab.ingest(FILES[0])
    lab.ingest(FILES[1])
    for action in actions:
        lab.settle()
        action(lab=lab)
    before = state(lab), history(lab.db)
    with pytest.raises(Problem, match=r"entry 2 depends on it: .* which would not exist"):
        undo(lab, 1)
    assert (state(lab), history(lab.db)) == before
    undo(lab, 2)
    undo(lab, 1)


def doubts_of(lab, data, action, **given):
    told = {}
    name = sha256_of(data)
    editing.change_record(lab.lab, lab.db, name, action, given | {"why": "x"}, "x", told.update)
    return " ".join(told.values())


def test_a_shift_or_a_move_that_may_be_a_slip_is_told_first(lab):
    for data in FILES[:3]:
        lab.ingest(data)
    load(RIGHT, PRELIMINARY, lab=lab)
    lab.settle()
    assert "no longer" not in doubts_of(lab, FILES[0], "retime", shift="1")
    said = doubts_of(lab, FILES[0], "retime", shift="36000")
    assert "no longer belong to earthquake 20210304050605" in said and "replaces" in said
    undo(lab, 3)
    rename("B", "C")(lab=lab)
    assert doubts_of(lab, FILES[2], "move", station="B").endswith("so the record goes to C.")
    assert history(lab.db)[0].what.endswith("station → C")
    assert "C already has a record of those same" in doubts_of(lab, FILES[0], "move", station="C")


def test_an_undo_shows_before_and_after_once_for_each_record(lab):
    parts = formats.write(Export(formats.read(UPLOADED)), "sac")
    sent = [(name, io.BytesIO(data)) for name, data in parts.items()]
    uploading.upload(lab.lab, lab.db, sent, {"why": "x"}, "x")
    assert (len(sent), len(lab.records())) == (3, 1)
    for number in (1, 2):
        undo(lab, number)
        lab.settle()
    rename("U", "V")(lab=lab)
    undo(lab, 4)
    undo(lab, 5)
    lines = [[*change_lines(entry)] for entry in reversed(history(lab.db))]
    assert lines[1:] == [
        ["· U 2021-03-04 05:06:09: taken out"],
        ["· V 2021-03-04 05:06:09: brought back"],
        ["· V: Code: U → V"],
        ["· V: Code: V → U"],
        ["· V: Code: U → V"],
    ]


def test_a_reader_finishes_the_upgrade_of_a_catalog_with_no_records(lab):
    load(PRELIMINARY, lab=lab)
    load(FINAL, lab=lab)
    before = state(lab)
    with lab.db.conn:
        lab.db.execute("UPDATE edits SET summary = NULL")
    rebuilding.catch_up_for_reader(lab.lab, lab.db)
    assert (lab.db["edits"].count_where("summary IS NULL"), state(lab)) == (0, before)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("is_stored", [False, True])
def test_an_undo_that_is_killed_is_all_or_nothing(lab, tmp_path, monkeypatch, is_stored):
    """The home is copied as a kill would leave it, just before or after the entry is written."""

    def write_and_die(path, data, mode):
        if is_stored:
            path.write_bytes(data)
        shutil.copytree(lab.lab.home, tmp_path / "killed")
        raise Killed

    lab.ingest(FILES[0])
    load(RIGHT, PRELIMINARY, lab=lab)
    before = state(lab)
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(edits, "write_durably", write_and_die)
        undo(lab, 1)
    assert state(lab) == before
    undo(lab, 1)
    with inline_lab(tmp_path / "killed") as killed:
        assert state(killed) == (state(lab) if is_stored else before) and state(lab) != before


def test_an_import_is_planned_while_no_one_else_can_write(lab, monkeypatch):
    def plan_table(*given, plan=table_import.plan_table):
        other = sqlite3.connect(lab.lab.catalog_path, timeout=0)
        with closing(other), pytest.raises(sqlite3.OperationalError, match="locked"):
            other.execute("BEGIN IMMEDIATE")
        return plan(*given)

    monkeypatch.setattr(table_import, "plan_table", plan_table)
    load(RIGHT, lab=lab)


def test_the_history_names_and_links_its_subjects_with_before_and_after(lab):
    lab.ingest(FILES[0])
    load(WRONG, PRELIMINARY, lab=lab)
    load(RIGHT, FINAL, lab=lab)
    lab.settle()
    edit(FILES[0], "move", {"station": "B"}, lab)
    call(editing.withdraw_file, sha256_of(FILES[0]), lab=lab)
    undo(lab, 4)
    restored, withdrawn, moved, imported, _ = history(lab.db)
    assert [*change_lines(moved)] == ["· A 2021-03-04 05:06:07: Station: A → B"]
    assert [*change_lines(withdrawn)] == ["· B 2021-03-04 05:06:07: taken out"]
    assert restored.changes[0].page == f"/records/{sha256_of(FILES[0])}"
    station, quake = change_lines(imported)
    assert station == "· A: Longitude: 74.1 → -74.1"
    assert quake.startswith("· M6.0, 35 km south of Bogotá") and "Magnitude: 5 → 6" in quake
    assert [each.page for each in imported.changes] == [
        "/stations/A",
        "/earthquakes/20210304050605",
    ]
