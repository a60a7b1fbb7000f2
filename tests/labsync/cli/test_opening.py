"""Nothing makes restricted records public, or closes a client's own, without a word."""

import shutil
from datetime import timedelta

import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.simulator.files import write_evt
from labsync.archive import accounts, layout
from labsync.catalog.editing import edits
from labsync.cli import asking
from labsync.intake import editing
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab
from tests.labsync.web.desk import Desk, confirmation, plain
from tests.support import WHEN, Home

WHY, WARNING = ("--why", "a contract"), "This makes 1 restricted record(s) public."
OPEN = write_evt(GAL[:, :500], 50, WHEN, station="OPEN", serial=7)
TOWER = write_evt(GAL[:, :500], 50, WHEN + timedelta(days=1), station="TOWER", serial=8)
ACME, SOLD = "Torres Andinas Corp (TAC)", "clave,propietario\nTOWER,Inmobiliaria\n"


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("opening"))
    with inline_lab(home.path) as lab:
        lab.load("code,lat,lon\nOPEN,4.6,-74.1\nTOWER,4.7,-74.1\n")
        lab.load(f'code,owner,licence\nTOWER,{ACME},Private\nOPEN,"Instituto de Sismos, UNAM",\n')
        lab.ingest(OPEN)
        lab.ingest(TOWER)
        lab.settle()
        accounts.set_password(lab.lab, "acme", "a long password", "reader")
    home("restrict", "network", "TAC", *WHY)
    return home.path


@pytest.fixture
def home(filled, tmp_path):
    shutil.copytree(filled, tmp_path / "lab")
    return Home(tmp_path)


@pytest.fixture
def desk(home):
    with inline_lab(home.path) as lab:
        yield Desk(lab)


def public(desk):
    found = create_app(desk.lab.lab).test_client().get("/api/records").json["records"]
    return sorted(row["station"] for row in found)


@pytest.mark.parametrize(
    "words",
    [
        "station TOWER --owner School --remarks x",
        "import @",
        "undo 2",
        "undo 3",
        "withdraw --station TOWER",
        f"edit {sha256_of(TOWER)} move --station OPEN",
    ],
)
def test_a_script_must_say_yes(home, desk, words):
    words = [home.file(SOLD) if each == "@" else each for each in words.split()]
    said = home(*words, *WHY, exits=1)
    assert WARNING in said and "give --yes" in said
    assert len(desk.history()) == 3 and public(desk) == ["OPEN"]
    assert home(*words, *WHY, "--yes").count(WARNING) == 1 and len(public(desk)) == 2


def test_a_terminal_asks(home, desk, monkeypatch):
    monkeypatch.setattr(asking, "_has_a_person", lambda: True)
    for answer, exits, count in (("n", 1, 1), ("y", 0, 2)):
        monkeypatch.setattr("click.prompt", lambda *_, answer=answer, **__: answer)
        assert WARNING in home("station", "TOWER", "--owner", "School", exits=exits)
        assert len(public(desk)) == count


def test_the_question_holds_no_lock_and_its_answer_is_not_for_another_catalog(home, desk):
    def meanwhile(count):
        assert count == 1 and not desk.lab.db.conn.in_transaction
        home("task", "OPEN", "Paint it")

    edits.ask_before_opening(desk.lab.db, meanwhile)
    with pytest.raises(Problem, match="Another edit was made"):
        editing.undo(desk.lab.lab, desk.lab.db, 3, "ana", "x")
    assert public(desk) == ["OPEN"]


def test_a_dry_run_warns_and_several_tables_are_refused_together(home, desk):
    harmless, sold = home.file("code,vs30\nOPEN,300\n"), home.file(SOLD)
    assert WARNING not in home("import", harmless, "--dry-run")
    assert WARNING in home("import", harmless, sold, "--dry-run")
    home("import", harmless, sold, exits=1)
    assert len(desk.history()) == 3
    said = home("import", sold, "--yes")
    assert "the former owner's" in said and "TOWER (Licence)" in said and "Lost" not in said


@pytest.mark.parametrize(
    ("path", "form", "fields"),
    [
        ("/history", "undo-2", {"number": 2}),
        ("/station-file?code=TOWER", "owner", {"action": "owner", "owner": "School"}),
        (f"/records/{sha256_of(TOWER)}", "move", {"action": "move", "station": "NEW"}),
        ("/upload", "upload", {"files": [("a.evt", TOWER)], "station": "OPEN"}),
    ],
)
def test_a_form_asks(desk, path, form, fields):
    asked = desk.send(path, form, **fields)
    if form == "move":  # which has a doubt of its own first
        asked = desk.confirm(asked, path, form, **fields)
    assert WARNING in confirmation(asked) and asked.text.count('name="insist"') == 1
    assert len(desk.history()) == 3 and public(desk) == ["OPEN"]
    desk.confirm(asked, path, form, **fields)
    desk.lab.settle()
    assert len(public(desk)) == 2


def test_the_preview_of_a_table_warns(desk):
    sent = {"files": [("a.csv", SOLD.encode())]}
    asked = desk.send("/import", "import", **sent)
    assert WARNING in confirmation(asked)
    digest = asked.text.partition('name="previewed" value="')[2].partition('"')[0]
    sent |= {"action": "import", "previewed": digest}
    assert WARNING in confirmation(desk.send("/import", "import", **sent))
    assert public(desk) == ["OPEN"]
    desk.confirm(asked, "/import", "import", **sent)
    assert public(desk) == ["OPEN", "TOWER"]


def test_the_api_must_say_yes(desk):
    for more, status, count in (({}, 409, 1), ({"yes": True}, 200, 2)):
        body = {"number": 3, "why": "x"} | more
        reply = desk.site.post("/api/undo", json=body, headers={"X-CSRF-Token": "token"})
        assert (reply.status_code, len(public(desk))) == (status, count)


def test_an_owner_is_found_by_any_name_and_a_near_one_is_named(home, desk):
    for typed in ("UNAM", "Instituto de Sismso, UNAM"):
        said = home("restrict", "network", typed, *WHY, exits=1)
        assert "Did you mean “Instituto de Sismos, UNAM”?" in said and "Restricted" not in said
    assert "Lifted" in home("restrict", "network", "Torres Andinas Corp", "--lift", *WHY)
    assert public(desk) == ["OPEN", "TOWER"]


def test_the_owners_are_listed(home):
    home.load("owner,licence\nTAC,CC BY 4.0\n")
    found = [
        (r["owner"], r["licence"], r["in_table"], r["records"]) for r in home("owners", "--json")
    ]
    assert found == [("TAC", "CC BY 4.0", True, 1), ("Instituto de Sismos, UNAM", "", False, 1)]
    assert "UNAM (not in the table of owners)" in home("owners")


def test_a_stranger_is_told_that_records_are_left_out(home, desk):
    stranger = create_app(desk.lab.lab).test_client()
    hidden, absent = (stranger.get(f"/records/{key}") for key in (sha256_of(TOWER), "f" * 64))
    assert plain(hidden.text) == plain(absent.text) and "begins with" not in hidden.text
    assert 'It may be restricted. <a href="/login?next=' in hidden.text
    assert "downloads leave out restricted" in stranger.get("/records").text
    assert "downloads leave out" not in desk.site.get("/records").text
    home("restrict", "station", "OPEN", *WHY)
    said = home("records", "--public")
    assert "None is public" in said and "--public leaves out" in said


@pytest.mark.parametrize("is_missing", [False, True])
def test_a_rebuild_without_an_edit_closes_everything_until_it_is_settled(home, is_missing):
    path = home.path / "archive" / layout.edit_name(3)
    path.unlink()
    if not is_missing:
        path.write_text("{}")
    for each in home.path.glob("catalog.db*"):
        each.unlink()
    with inline_lab(home.path) as lab:
        lab.settle()
        assert len(lab.records()) == 2 and public(Desk(lab)) == []
        assert create_app(lab.lab).test_client().get("/").status_code == 200
    home("verify", "--write-off", *WHY)
    with inline_lab(home.path) as lab:
        assert public(Desk(lab)) == ["OPEN", "TOWER"]
