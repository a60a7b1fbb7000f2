import errno
from datetime import timedelta

import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.errors import UsageProblem
from fieldd.documents import CardLog, ClockCheck, TimeCorrection
from labsync.archive import accounts
from labsync.catalog.editing import edit_log, edits
from labsync.catalog.queries import search
from labsync.intake import editing
from labsync.web.app import create_app
from tests.labsync.catalog.inline import inline_lab
from tests.labsync.catalog.test_any_order import FILES, QUAKES, component, part
from tests.support import WHEN, codes, run_fieldd, synthetic_evt

FIRST, _, SECOND, OTHER = FILES[:4]
SIGNED = "duty", "a reason"
DAY = timedelta(days=1)


@pytest.fixture
def lab(home, stack):
    return stack.enter_context(inline_lab(home.path))


def ask(lab, request, *values, **more):
    return request(lab.lab, lab.db, *values, *SIGNED, **more)


def edit(lab, data, action, **values):
    editing.change_record(lab.lab, lab.db, sha256_of(data), action, values | {"why": "x"}, "duty")


def places(lab):
    return [(row.station, len(row.originals)) for row in lab.records()]


def test_every_correction_from_the_command_line_is_in_the_history_and_can_be_undone(home, lab):
    lab.load("code,lat,lon,from\nA,4.6,-74.1,2000-01-01\nA,4.7,-74.1,2020-01-01\n")
    lab.ingest(OTHER)
    lab.settle()
    before, record = home.records(), sha256_of(OTHER)
    for words, expected in (
        (("edit", record, "move", "--station", "a"), [("A", 4.7)]),
        (("withdraw", "--station", "A", "--from", "2020"), [("A", 4.6)]),
        (("rename", "A", "Z"), [("Z", 4.6)]),
        (("withdraw", "--record", record[:8]), []),
    ):
        home(*words, "--why", "a slip")
        assert [(row["station"], row["latitude"]) for row in home.records()] == expected
    assert "labsync undo 5" in home.ingest(OTHER)
    assert [(line["number"], line["kind"]) for line in home("history", "--json")] == [
        (5, "withdraw-file"),
        (4, "rename"),
        (3, "withdraw-station"),
        (2, "move"),
        (1, "stations"),
    ]
    for number in (4, 2, 3):
        home("undo", number, "--why", "it was right")
    assert "undo entry 6" in home("undo", 4, "--why", "again", exits=2)
    assert "no entry 99" in home("undo", 99, "--why", "again", exits=1)
    ask(lab, editing.undo, 5)
    lab.settle()
    assert [row | {"processed": 0} for row in home.records()] == [before[0] | {"processed": 0}]
    assert "Renamed A to Z" in home("history")


def test_files_part_when_the_evidence_parts_them_and_join_again(lab):
    for data in (FIRST, SECOND):
        lab.ingest(data)
    assert places(lab) == [("A", 2)]
    lab.deliver("C", part(5, 18, "", 9))  # another recorder
    lab.load("code,serial,from\nB,7,2021-03-04 05:06:10\n")  # between the two parts
    assert places(lab)[0] == ("A", 1)
    assert sorted(places(lab)) == [("A", 1), ("B", 1), ("C", 1)]
    ask(lab, editing.undo, 1)
    assert places(lab) == [("A", 2), ("C", 1)]
    ask(lab, editing.withdraw_file, sha256_of(FIRST))
    assert sorted(places(lab)) == [("A", 1), ("C", 1)]


def test_components_join_whenever_the_table_comes(lab):
    lab.ingest(component("N00E", 0))
    lab.settle()
    lab.load("code,name\nCNIÑO,x\n")
    lab.ingest(component("N90E", 2))
    assert places(lab) == [("CNIÑO", 2)]


def test_a_moved_recorder_or_a_cloned_home_moves_no_old_record(lab):
    nameless = part(0, 10, "", 9)
    lab.deliver("A", OTHER)
    lab.deliver("C", OTHER)
    lab.deliver("C", nameless, fetched_at="D")
    found = {row.sha256: row for row in lab.records()}
    assert [found[sha256_of(data)].station for data in (OTHER, nameless)] == ["A", "D"]
    assert all("station.conflict" in codes(row.findings) for row in found.values())


def test_a_renamed_station_takes_what_still_comes_under_its_old_code(lab):
    lab.load("code,lat,lon,reference\nA,4.6,-74.1,\nB,4.7,-74.1,A\n")
    lab.report("A", cards=(CardLog("c", "r", "17"),))
    with pytest.raises(UsageProblem, match="has both A and B"):
        ask(lab, editing.rename_station, "A", "B")
    ask(lab, editing.rename_station, "a", "new")
    lab.deliver("A", FIRST)
    [row] = lab.records()
    assert (row.station, row.latitude, codes(row.findings)) == ("NEW", 4.6, {"link.none_known"})
    assert [(s["code"], s["reference"], s["is_live"]) for s in lab.state()[2]] == [
        ("B", "NEW", False),
        ("NEW", "", True),
    ]
    client = create_app(lab.lab).test_client()
    assert [card["serial"] for card in client.get("/api/stations/A").json["cards"]] == ["17"]
    with pytest.raises(UsageProblem, match="A was renamed NEW"):
        lab.load("code,name\nA,x\n")


def test_an_attached_record_is_freed_when_its_earthquake_is_withdrawn(lab):
    lab.load(QUAKES + "a,2021-03-04 05:06:05,4.4,-74,10,5\nb,2021-03-04 05:06:45,4.4,-74,10,4\n")
    lab.ingest(FIRST)
    lab.settle()
    edit(lab, FIRST, "attach", earthquake="20210304050605")
    ask(lab, editing.withdraw_earthquake, "20210304050605")
    assert lab.records()[0].earthquake is None
    ask(lab, editing.undo, 3)
    assert lab.records()[0].earthquake == "20210304050605"


@pytest.mark.parametrize(
    "failing", ["labsync.catalog.indexing.association.associate_changed", "os.fsync"]
)
def test_an_edit_that_failed_never_takes_effect(lab, monkeypatch, failing):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    lab.load("code,name\nA,x\n")
    lab.ingest(FIRST)
    lab.settle()
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(failing, full_disk)
        edit(lab, FIRST, "move", station="B")
    edits.catch_up(lab.lab, lab.db)
    assert (edits.last_number(lab.lab, lab.db), places(lab)) == (1, [("A", 1)])


def test_an_edit_whose_folder_could_not_be_synced_is_taken_back(lab, monkeypatch):
    def failing_disk(folder):
        raise OSError(errno.EIO, "Input/output error")

    lab.load("code,name\nA,x\n")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="Input/output"):
        patch.setattr("fieldd.common.durable.sync_folder", failing_disk)
        lab.load("code,name\nB,x\n")
    edits.catch_up(lab.lab, lab.db)
    assert (edit_log.count(lab.db), search.station_codes(lab.db)) == (1, ["A"])


def test_a_time_is_corrected_between_two_computers_checks_and_no_guess_replaces_that(lab):
    def check(days, offset_s, serial="7"):
        return (ClockCheck(WHEN + days * DAY, "r", offset_s, 0.05, "hand", "ok", serial=serial),)

    lab.deliver("A", FIRST)
    lab.report("A", computer="one", clock_checks=check(-1, 0))
    lab.report(
        "A", computer="two", cards=(CardLog("c", "folder", "1", None, None, WHEN + 2 * DAY, 3),)
    )
    lab.report("A", computer="three", clock_checks=check(0.1, 500, serial="8"))
    [row] = lab.records()
    assert (row.correction_s, row.time_basis) == (pytest.approx(-1, abs=0.01), "interpolated")
    guess = TimeCorrection(sha256_of(FIRST), -9, 50, "extrapolated", revision=2**31)
    lab.report("A", computer="new card", clock_checks=check(90, 9), corrections=(guess,))
    assert lab.records()[0].correction_s == row.correction_s


def test_every_correction_from_the_site(lab):
    lab.load("code,lat,lon\nA,4.6,-74.1\n")
    lab.load(QUAKES + "a,2021-03-04 05:06:05,4.4,-74,10,5\n")
    lab.ingest(OTHER)
    lab.settle()
    accounts.set_password(lab.lab, "duty", "a long password")
    client, record = create_app(lab.lab).test_client(), sha256_of(OTHER)
    assert client.post("/history", data={"number": 1, "why": "x"}).status_code == 401
    with client.session_transaction() as session:
        session["csrf"] = "token"
    client.post("/login", data={"name": "duty", "password": "a long password", "csrf": "token"})
    assert client.post("/history", data={"number": 1, "why": "x"}).status_code == 403
    with client.session_transaction() as session:
        session["csrf"] = "token"
    for path, form in (
        (f"/records/{record}", {"action": "move", "station": "A"}),
        ("/stations/A", {"action": "rename", "new": "Z"}),
        ("/earthquakes/2021", {"action": "withdraw"}),
        ("/stations/Z", {"action": "withdraw", "from": "none"}),
        (f"/records/{record}", {"action": "withdraw", "file": ""}),
        ("/history", {"number": "7"}),
    ):
        done = client.post(path, data=form | {"why": "<b>", "csrf": "token"}, follow_redirects=True)
        assert done.status_code == 200, done.text
    assert "Undone by entry 8" in done.text and "<b>" not in done.text
    [row] = lab.records()
    assert (row.station, row.latitude, row.earthquake) == ("Z", None, None)
    undone = client.post(
        "/api/undo", json={"number": 4, "why": "x"}, headers={"X-CSRF-Token": "token"}
    )
    assert (undone.json["number"], places(lab)) == (9, [("A", 1)])


def test_a_likely_typo_is_refused_or_pointed_out(home, lab, make_station):
    lab.ingest(FIRST)
    lab.settle()
    record, why = sha256_of(FIRST), ("--why", "x")
    assert "future" in home("edit", record, "retime", "--start", "2190-01-01 10:00", *why, exits=2)
    assert "AZ is a new station" in home("edit", record, "move", "--station", "az", *why)
    card = home.file(FIRST), "--home", make_station().home, "--collected", "2190-01-01"
    assert "future" in run_fieldd("card", "import", *card, exits=2)


def test_a_cards_offset_corrects_only_the_recorder_that_the_table_has_there(lab):
    lab.load("code,serial\nA,7\n")
    stray = synthetic_evt(WHEN - DAY, seconds=8, serial=8)
    for data in (FIRST, stray):
        lab.deliver("A", data)
    lab.report("A", cards=(CardLog("c", "folder", "1", None, None, WHEN + DAY, 3),))
    found = {row.sha256: row.correction_s for row in lab.records()}
    assert found == {sha256_of(FIRST): -3, sha256_of(stray): None}
