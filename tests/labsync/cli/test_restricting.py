"""Restricting from the command line and the site, and making products for the public."""

import shutil
import subprocess
import zipfile

import pytest

from fieldd.common.durable import sha256_of
from labsync.archive import accounts
from labsync.web.app import create_app
from tests.labsync.catalog.inline import GAL, inline_lab, naming
from tests.labsync.web.desk import Desk, errors, plain
from tests.support import WHEN, Home, program, synthetic_evt

QUAKE, WHY = "20210304050605", ("--why", "a contract")
OPEN, TOWER = (synthetic_evt(station=code, seconds=12) for code in ("OPEN", "TOWER"))
NOT_PUBLIC = "not for publication"


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with inline_lab(path := tmp_path_factory.mktemp("restricting") / "lab") as lab:
        lab.load("code,lat,lon\nOPEN,4.6,-74.1\nTOWER,4.7,-74.1\n")
        lab.load("time,lat,lon,depth,mag\n2021-03-04 05:06:05,4.4,-74.0,10,5.0\n")
        lab.ingest(OPEN)
        lab.ingest(TOWER)
        lab.settle()
        accounts.set_password(lab.lab, "acme", "a long password", "reader")
    return path


@pytest.fixture
def home(filled, tmp_path):
    shutil.copytree(filled, tmp_path / "lab")
    return Home(tmp_path)


def test_the_commands_say_what_they_did_and_list_it(home):
    assert "Nothing is restricted" in home("restrictions")
    said = home("restrict", "station", "tower", "--until", "31/12/2099", *WHY)
    assert said.splitlines() == [
        "Restricted station TOWER, until 2099-12-31 UTC.",
        "It covers 1 restricted record(s) now.",
    ]
    said = home("grant", "acme", "earthquake", QUAKE[:8], *WHY)
    assert "0 restricted" in said and "1 more stay closed" in said
    home("grant", "acme", "station", "TOWER", *WHY)
    keys = "reader", "kind", "name", "until", "records", "still_closed"
    assert [[row[key] for key in keys] for row in home("restrictions", "--json")] == [
        [None, "station", "TOWER", "2099-12-31T00:00:00.000000Z", 1, 0],
        ["acme", "earthquake", QUAKE, None, 1, 0],
        ["acme", "station", "TOWER", None, 1, 0],
    ]
    assert "until 2099-12-31 UTC" in home("restrictions")
    assert "Revoked the grant" in home("grant", "acme", "station", "TOWER", "--revoke", *WHY)
    assert "Lifted" in home("restrict", "station", "TOWER", "--lift", *WHY)
    assert [row["kind"] for row in home("restrictions", "--json")] == ["earthquake"]


@pytest.mark.parametrize(
    ("words", "exits", "said"),
    [
        ("restrict station TOWRE", 0, "The catalog has no TOWRE yet"),
        ("restrict network Nobody", 0, "these networks and owners: XX"),
        ("restrict earthquake 20300101000000", 0, "This will apply once it has"),
        ("grant acne station TOWER", 0, "No reader is called acne"),
        ("restrict earthquake 1985", 1, "No single earthquake"),
        ("restrict record ffffff", 1, "No single record"),
        ("restrict station TOWER --lift", 1, "no restriction of its own"),
        ("grant acme station TOWER --revoke", 1, "acme has no grant"),
        ("restrict station TOWER --lift --until reviewed", 2, "not both"),
        ("restrict station TOWER --until 2031-02-30", 2, "Write the date"),
    ],
)
def test_a_slip_is_named(home, words, exits, said):
    assert said in home(*words.split(), *WHY, exits=exits)
    assert len(home("restrictions", "--json")) == (exits == 0)


def test_a_change_that_opens_a_restricted_record_says_so(home):
    home("restrict", "station", "TOWER", *WHY)
    assert "public" not in home("edit", sha256_of(TOWER), "detach", *WHY)
    said = home("edit", sha256_of(TOWER), "move", "--station", "OPEN", "--yes", *WHY)
    assert "This makes 1 restricted record(s) public" in said and "are public now" in said
    assert "public" not in home("undo", 5, *WHY)
    assert "1 record(s) that were restricted are public now" in home("undo", 3, "--yes", *WHY)


def written(folder):
    """Return the text of all that is in a folder, with its zips opened."""
    texts = []
    for path in (each for each in folder.rglob("*") if each.is_file()):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as packed:
                texts += [packed.read(name) for name in packed.namelist()]
        elif path.suffix == ".pdf":
            texts.append(subprocess.check_output([program("pdftotext"), path, "-"]))
        else:
            texts.append(path.read_bytes())
    return b"".join(texts).decode(errors="replace")


@pytest.mark.parametrize(
    "words",
    [
        f"shakemap {QUAKE} --out @",
        f"bundle {QUAKE} --out @a.zip",
        "zip --out @a.zip",
        "flatfile --out @a.csv",
        f"residuals {QUAKE}",
        pytest.param(f"map {QUAKE} --out @a.pdf", marks=pytest.mark.slow),
        pytest.param(f"report {QUAKE} --out @a.pdf", marks=pytest.mark.slow),
        pytest.param("yearbook 2021 --out @a.pdf", marks=pytest.mark.slow),
    ],
)
def test_a_product_warns_of_restricted_records_or_leaves_them_out(home, tmp_path, words):
    home("restrict", "station", "TOWER", *WHY)
    for flags in ([], ["--public"]):
        (out := tmp_path / f"out{len(flags)}").mkdir()
        said = home(*(each.replace("@", f"{out}/") for each in words.split()), *flags)
        whole = said + written(out)
        assert "OPEN" in whole and ("TOWER" in whole) == (not flags)
        assert said.count(NOT_PUBLIC) == (not flags)
        assert written(out).count(NOT_PUBLIC) == (not flags and words.startswith("report"))


def test_what_is_all_restricted_is_refused_with_the_reason(home, tmp_path):
    home("restrict", "record", record := sha256_of(TOWER), *WHY)
    assert NOT_PUBLIC in home("export", record, "--out", tmp_path / "own")
    assert NOT_PUBLIC in home("site-effects", "TOWER")
    assert NOT_PUBLIC not in home("export", sha256_of(OPEN), "--out", tmp_path / "own")
    said = home("export", record, "--public", "--out", tmp_path / "public", exits=1)
    assert "--public leaves out" in said and not (tmp_path / "public").exists()
    assert [row["station"] for row in home.records("--public")] == ["OPEN"]
    assert "takes no --public" in home("report", QUAKE, "--final", "--by", "A", "--public", exits=2)


@pytest.fixture
def desk(home):
    with inline_lab(home.path) as lab:
        yield Desk(lab)


def test_the_forms_restrict_grant_revoke_and_lift(desk):
    def send(action, **given):
        given = {"action": action, "kind": "station", "name": "TOWER"} | given
        return desk.send("/restrictions", action, **given)

    def heading(path):
        return plain(desk.site.get(path).text.partition("<main>")[2])[:400]

    assert "/restrictions?kind=station&amp;name=TOWER" in desk.site.get("/stations/TOWER").text
    assert "go together" in errors(send("restrict", until="2099-01-01"))["restrict-until"]
    assert "has passed" in errors(send("restrict", term="date", until="2001-1-1"))["restrict-until"]
    assert "no <b> yet" in errors(send("restrict", kind="network", name="<b>"))["restrict-name"]
    assert send("restrict", term="date", until="2099-01-01").status_code == 303
    assert send("grant", reader="acme").status_code == 303
    for path in ("/stations/TOWER", f"/records/{sha256_of(TOWER)}"):
        assert "restricted until 2099-01-01 UTC" in heading(path)
    assert "restricted" not in heading("/stations/OPEN")
    assert NOT_PUBLIC in desk.site.get(f"/earthquakes/{QUAKE}").text
    assert plain(desk.site.get("/restrictions").text).count("1 record(s)") == 2
    stranger = create_app(desk.lab.lab).test_client()
    assert stranger.get("/restrictions").location.startswith("/login")
    assert stranger.get("/").status_code == 200
    assert NOT_PUBLIC not in stranger.get(f"/earthquakes/{QUAKE}").text
    assert (send("revoke", reader="acme").status_code, send("lift").status_code) == (303, 303)
    assert [what.split()[0] for *_, what in desk.history()[:4]] == [
        *("Lifted", "Revoked", "Granted", "Restricted")
    ]


def test_a_station_that_only_headers_describe_stays_listed_as_closed(desk):
    desk.lab.ingest(naming(None, "HOTEL", WHEN, GAL[:, :500]))
    desk.lab.settle()
    desk.send("/restrictions", "restrict", kind="station", name="HOTEL")
    stranger = create_app(desk.lab.lab).test_client()
    [listed] = [
        row for row in stranger.get("/api/stations").json["stations"] if row["code"] == "HOTEL"
    ]
    assert (listed["latitude"], listed["records"], listed["last_record"]) == (17.5, 0, None)
    text = stranger.get("/fdsnws/station/1/query?sta=HOTEL").text
    assert 'restrictedStatus="closed"' in text.partition("<Station ")[2].partition(">")[0]
