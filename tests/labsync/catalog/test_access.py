"""What a limited connection sees, as restrictions and grants are made and the catalog changes."""

import shutil
import sqlite3
from contextlib import contextmanager
from datetime import timedelta

import pytest

from fieldd.common.database import column
from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.times import now
from fieldd.documents import PreliminaryPeaks
from fieldd.record import Origin
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.catalog import access, earthquakes, open_catalog
from labsync.catalog.alerting import preliminary_peaks
from labsync.catalog.queries import absences, earthquake_search, review_queue, search
from labsync.formats.base import Export
from labsync.intake import editing, restricting, reviewing
from labsync.products.text.history import history
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.support import WHEN

SHORT, LATER = GAL[:, :500], WHEN + timedelta(days=1)
FIRST, SECOND = "20210304050605", "20210305050605"
FILES = {
    "A1": write_evt(SHORT, 50, WHEN, station="A", serial=7),
    "B1": write_evt(SHORT, 50, WHEN + timedelta(seconds=1), station="B", serial=8),
    "A2": write_evt(SHORT, 50, LATER, station="A", serial=7),
    "C2": write_evt(SHORT, 50, LATER, station="C", serial=9),
}
EVERY = set(FILES)
STATIONS = "code,lat,lon,network\nA,4.6,-74.1,\nB,4.7,-74.1,CM\nC,4.5,-74.1,CM\n"
QUAKES = (
    "id,time,lat,lon,depth,mag\n"
    "x1,2021-03-04 05:06:05,4.4,-74.0,10,5.0\nx2,2021-03-05 05:06:05,4.4,-74.0,10,5.0\n"
)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with inline_lab(home := tmp_path_factory.mktemp("access") / "lab") as lab:
        lab.load(STATIONS)
        lab.load(QUAKES)
        for name, data in FILES.items():
            lab.deliver(name[0], data)
        lab.settle()
    return home


@pytest.fixture
def lab(filled, tmp_path):
    with inline_lab(shutil.copytree(filled, tmp_path / "lab")) as lab:
        yield lab


def id_of(name):
    return sha256_of(FILES[name]) if name in FILES else name


def restrict(lab, kind, name, until=""):
    return restricting.restrict(lab.lab, lab.db, kind, id_of(name), "ana", "contract", until)


def do(action, lab, *values):
    return action(lab.lab, lab.db, *map(id_of, values), "ana", "x")


@contextmanager
def viewing(lab, reader=None, time=None):
    with open_catalog(lab.lab) as db:
        access.limit_to(db, reader, time or now())
        yield db


def seen(lab, reader=None, time=None):
    """Return the records that a viewer sees. One that is not among FILES is a question mark."""
    names = {sha256_of(data): name for name, data in FILES.items()}
    with viewing(lab, reader, time) as db:
        found = search.record_ids(db, search.Query())
        assert {*column(db, str, "SELECT record FROM files")} - {""} == set(found)
        for table, key in (("results", "id"), ("channels", "record")):
            assert {*column(db, str, f"SELECT {key} FROM {table}")} <= set(found)
        return {names.get(key, "?") for key in found}


def test_every_table_is_filtered_or_known_to_be_public(lab):
    tables = column(lab.db, str, "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
    assert sorted(tables) == sorted([*access.FILTERED, *access.PUBLIC])
    restrict(lab, "station", "A")
    with viewing(lab) as db:
        for table in access.FILTERED:
            assert not [row for row in db.execute(f"SELECT * FROM {table}") if "A" in row], table


def test_with_no_restriction_only_the_edits_are_filtered(lab):
    do(restricting.grant, lab, "eva", "station", "A")
    with viewing(lab) as db:
        assert not (access.is_limited(db) or access.hides_part_of(db, FIRST))
        assert not db.conn.in_transaction
        assert column(db, str, "SELECT name FROM temp.sqlite_master") == ["edits", "edit_parts"]


@pytest.mark.parametrize(
    ("kind", "name", "hidden"),
    [
        ("network", "cm", {"B1", "C2"}),
        ("network", "XX", {"A1", "A2"}),
        ("station", "a", {"A1", "A2"}),
        ("earthquake", FIRST, {"A1", "B1"}),
        ("record", "A2", {"A2"}),
    ],
)
def test_a_scope_is_hidden_granted_revoked_and_lifted(lab, tmp_path, kind, name, hidden):
    restrict(lab, kind, name)
    do(restricting.grant, lab, "eva", kind, name)
    assert (seen(lab), seen(lab, "luis"), seen(lab, "eva")) == (*[EVERY - hidden] * 2, EVERY)
    assert access.closed_records(lab.db, map(id_of, EVERY), now()) == set(map(id_of, hidden))
    shutil.copytree(lab.lab.archive, tmp_path / "rebuilt" / "archive")
    with inline_lab(tmp_path / "rebuilt") as rebuilt:
        assert seen(rebuilt) == set()  # until they are read, nobody knows whose they are
        rebuilt.settle()
        assert (seen(rebuilt), seen(rebuilt, "eva")) == (EVERY - hidden, EVERY)
    do(restricting.revoke, lab, "eva", kind, name)
    assert seen(lab, "eva") == EVERY - hidden
    do(restricting.lift, lab, kind, name)
    assert seen(lab) == EVERY
    editing.undo(lab.lab, lab.db, 6, "ana", "x")
    assert seen(lab) == EVERY - hidden


def test_every_search_works_on_a_limited_connection(lab):
    restrict(lab, "station", "A")
    asked = [{"text": "c"}, {"quality": "good"}, {"min_arias_cm_s": "0"}, {"soil": "rock"}]
    asked += [{"review": "none"}, {"reliable": "time"}, {"date": "4 march"}, {"text": "zzz"}]
    with viewing(lab) as db:
        for query in map(search.parse_query, asked):
            whole = [row for row in search.find_records(lab.db, query) if row.station != "A"]
            assert search.page_of_records(db, query).records == whole
        listed = earthquake_search.find_earthquakes(db, search.Query(text="M5"))
        assert [quake.records for quake in listed] == [1, 1]
        assert all(row.station != "A" for row in review_queue.page(db).records)


def test_a_limited_connection_neither_writes_nor_sees_what_comes_later(lab):
    restrict(lab, "station", "A")
    with viewing(lab) as db:
        lab.deliver("A", write_evt(SHORT, 50, WHEN + timedelta(days=5), station="A", serial=7))
        lab.settle()
        assert search.count_records(db, search.Query()) == 2
        with pytest.raises(sqlite3.OperationalError):
            db.conn.execute("DELETE FROM meta")
    assert seen(lab) == {"B1", "C2"}


def test_a_date_passes_with_no_write_and_a_new_term_replaces_the_old(lab):
    restrict(lab, "station", "A")
    end = restrict(lab, "station", "A", f"{now().year + 1}-06-30").edit.until
    assert seen(lab, time=end - timedelta(seconds=1)) == {"B1", "C2"}
    assert seen(lab, time=end) == EVERY
    for typed, said in (
        ("2020-01-01", "has passed"),
        ("soon", "Write the date"),
        ("1/2/2090", "Wr"),
    ):
        with pytest.raises(Problem, match=said):
            restrict(lab, "station", "A", typed)


def test_a_review_opens_a_record_until_it_lapses(lab):
    restrict(lab, "network", "CM", "reviewed")
    reviewing.review(lab.lab, lab.db, id_of("B1"), "accept", [], {"why": "x"}, "ana")
    lab.settle()
    assert seen(lab) == EVERY - {"C2"}
    assert access.station_statuses(lab.db, now()) == {"B": "partial", "C": "partial"}
    given = {"highpass": "0.9", "why": "x"}
    editing.change_record(lab.lab, lab.db, id_of("B1"), "refilter", given, "ana")
    lab.settle()
    assert seen(lab) == {"A1", "A2"}


def test_a_grant_of_an_earthquake_or_a_network_does_not_open_a_building(lab):
    for kind, name in (("network", "CM"), ("earthquake", SECOND), ("station", "A")):
        restrict(lab, kind, name)
    do(restricting.grant, lab, "eva", "earthquake", FIRST)
    do(restricting.grant, lab, "luis", "network", "XX")
    do(restricting.grant, lab, "client", "station", "A")
    assert [seen(lab, each) for each in ("eva", "luis", "client")] == [set(), set(), {"A1", "A2"}]
    for reader in (None, "eva", "client"):
        with viewing(lab, reader) as db:
            assert access.station_statuses(db, now()) == dict.fromkeys("ABC", "closed")
            assert len(access.restrictions_on(db, "record", id_of("A2"), now())) == 2


def test_a_wide_grant_opens_only_what_its_own_restriction_closes(lab):
    lab.load("code,owner\nC,Torre Acme\n")
    for kind, name in (("network", "CM"), ("network", "Torre Acme"), ("earthquake", FIRST)):
        restrict(lab, kind, name)
    do(restricting.grant, lab, "eva", "earthquake", FIRST)
    do(restricting.grant, lab, "luis", "network", "CM")
    assert (seen(lab, "eva"), seen(lab, "luis")) == ({"A1", "A2"}, {"A2"})
    do(restricting.grant, lab, "luis", "earthquake", FIRST)
    assert seen(lab, "luis") == EVERY - {"C2"}
    do(restricting.grant, lab, "luis", "network", "TORRE ACME, S.A.")
    assert seen(lab, "luis") == EVERY


def test_a_station_is_followed_through_a_renaming_and_a_merge(lab):
    restrict(lab, "station", "A")
    restrict(lab, "station", "Z")
    do(restricting.lift, lab, "station", "Z")
    do(editing.rename_station, lab, "A", "Z")
    assert seen(lab) == {"B1", "C2"}
    with viewing(lab) as db:
        assert column(db, str, "SELECT station FROM contacts") == ["B", "C"]
        assert "Z" in search.station_codes(db)
    restrict(lab, "station", "Z", "reviewed")
    with pytest.raises(Problem, match="who may see station"):
        editing.undo(lab.lab, lab.db, 6, "ana", "x")
    do(restricting.lift, lab, "station", "A")
    assert seen(lab) == EVERY


def test_what_a_restricted_station_sends_is_hidden_under_another_code_until_it_is_moved(lab):
    lab.load("code,lat,lon,serial\nD,4.4,-74.1,55\n")
    restrict(lab, "station", "A")
    lab.deliver("A", data := write_evt(SHORT, 50, WHEN + timedelta(days=5), serial=55))
    assert lab.records()[-1].station == "D" and seen(lab) == {"B1", "C2"}
    given = {"station": "D", "why": "x"}
    editing.change_record(lab.lab, lab.db, sha256_of(data), "move", given, "ana")
    assert seen(lab) == {"B1", "C2", "?"}


def test_a_record_is_followed_into_its_copies_even_after_it_is_withdrawn(lab):
    restrict(lab, "record", "A2")
    for data in formats.write(Export(formats.read(FILES["A2"])), "sac").values():
        lab.ingest(data)
    assert len(lab.records()) == 5 and seen(lab) == EVERY - {"A2"}
    do(editing.withdraw_file, lab, "A2")
    assert seen(lab) == EVERY - {"A2"}
    do(restricting.lift, lab, "record", id_of("A2")[:8])
    assert seen(lab) == EVERY - {"A2"} | {"?"}


def test_unread_and_unreadable_files_are_hidden(lab):
    restrict(lab, "network", "CM")
    lab.ingest(b"what could not be read")
    assert seen(lab) == {"A1", "A2"}
    assert "failed" in {row.status for row in lab.records()} and seen(lab) == {"A1", "A2"}


def test_an_earthquake_stays_hidden_through_a_wrong_revision_and_a_withdrawal(lab):
    restrict(lab, "earthquake", FIRST)
    lab.load(QUAKES.replace("03-04 05:06", "03-04 10:06"))
    assert lab.records()[0].earthquake != FIRST and seen(lab) == {"A2", "C2"}
    with viewing(lab) as db:
        assert earthquakes.get(db, FIRST)
        assert (access.hides_part_of(db, FIRST), access.hides_part_of(db, SECOND)) == (True, False)
    do(editing.withdraw_earthquake, lab, FIRST)
    assert seen(lab) == {"A2", "C2"}


def test_an_earthquake_from_headers_is_hidden_and_followed_into_a_list(lab):
    time = WHEN + timedelta(days=9)
    lab.ingest(naming(Origin(time, 17.1, -99.2, 20, 5.0), "D", time + timedelta(seconds=5), SHORT))
    key = lab.records()[-1].earthquake
    restrict(lab, "earthquake", key)
    with viewing(lab) as db:
        assert key.endswith("H") and earthquakes.get(db, key) is None
    lab.load(f"time,lat,lon,depth,mag\n{time - timedelta(seconds=3):%F %T},17.1,-99.2,20,5.1\n")
    listed = lab.records()[-1].earthquake
    assert listed != key and seen(lab) == EVERY
    do(restricting.lift, lab, "earthquake", listed)
    assert seen(lab) == EVERY | {"?"}


def test_a_record_that_also_holds_a_restricted_earthquake_is_hidden_but_not_a_later_one(lab):
    lab.load(
        "id,time,lat,lon,depth,mag\ny1,2021-03-04 05:06:12,4.5,-74.0,10,3.0\n"
        "y2,2021-03-05 05:03:30,4.5,-74.0,10,4.0\n"
    )
    for key in ("20210304050612", "20210305050330"):
        restrict(lab, "earthquake", key)
    assert seen(lab) == {"A2", "C2"}


@pytest.mark.parametrize("kind", ["station", "network", "earthquake"])
def test_preliminary_peaks_are_hidden(lab, kind):
    for code, time in (("A", now()), ("B", now() - timedelta(hours=2))):
        peaks = PreliminaryPeaks("r", time, time, time + timedelta(seconds=9), {"N": 30.0})
        preliminary_peaks.add(lab.db, code, time, [peaks])
    name = {"station": "A", "network": "XX", "earthquake": f"{now():%Y%m%d%H%M%S}"}[kind]
    restrict(lab, kind, name)
    with viewing(lab) as db:
        assert [each.station for each in preliminary_peaks.awaited(db)] == ["B"]


def test_a_station_with_a_hidden_record_is_not_said_to_have_none(lab):
    restrict(lab, "record", "A1")
    with viewing(lab) as db:
        absent = absences.absences(lab.lab, db, earthquakes.get(db, FIRST), {"B"})
    assert [each.code for each in absent] == ["C"]


def test_the_history_says_it_plainly_and_only_to_operators(lab):
    restrict(lab, "station", "A", "2099-01-31")
    do(restricting.grant, lab, "eva", "record", "A1")
    editing.change_record(lab.lab, lab.db, id_of("A1"), "detach", {"why": "x"}, "ana")
    for number in (5, 2, 7):
        editing.undo(lab.lab, lab.db, number, "ana", "x")
    granted, restricted = history(lab.db)[4:6]
    assert restricted.what == "Restricted station A, until 2099-01-31 UTC"
    assert granted.what == "Granted record A 2021-03-04 05:06:07 to eva"
    assert [each.changes[0].page for each in (restricted, granted)] == [
        "/stations/A",
        f"/records/{id_of('A1')}",
    ]
    with viewing(lab) as db:
        assert [line.number for line in history(db)] == [8, 7, 2, 1]
