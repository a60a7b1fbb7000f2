"""Each command that writes to a home is killed at each of its writes.

What is seen next is the home as it was, or as the command would have left it, or else a word that
the work is unfinished. Running the command again then ends where an undisturbed run does.
"""

import itertools
import json
import shutil
from contextlib import closing, nullcontext
from datetime import timedelta
from sqlite3 import connect

import pytest
from PIL import Image

import fieldd.cli
import labsync.cli
from fieldd import documents
from fieldd.common.keys import ensure_key, fingerprint
from fieldd.common.times import now
from fieldd.documents import About, StatusReport
from labsync.archive import arrays, earthquake_reports, enrolment, home_files
from labsync.catalog.alerting import alarms
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import Lab
from labsync.service import lab_alarms, workers
from labsync.service.workers import Pool
from tests.labsync.archive.conftest import RECORD, REPORT, Kept, alter, issue_report, last_of
from tests.labsync.catalog.inline import _submit
from tests.support import WHEN, run_fieldd, run_labsync, synthetic_evt
from tests.system.killing import is_killed

SECOND = synthetic_evt(station="TWO", seconds=12, seed=2)
WHY = "--why", "a test"

# A word that begins with @ is a file beside the home; RECORD and ALARM are filled in.
LAB = {
    "init": ["init", "--address", "127.0.0.1"],
    "enrol": ["enrol", "SYN", "@other.pub"],
    "revoke": ["revoke", "SYN"],
    "password": ["password", "duty"],
    "acknowledge": ["acknowledge", "ALARM"],
    "request": ["request", "SYN", "poll"],
    "ingest": ["ingest", "@second.evt"],
    "ingest of a drive": ["ingest", "@drive"],
    "import": ["import", "@stations.csv"],
    "import of earthquakes": ["import", "@earthquakes.csv"],
    "review": ["review", "RECORD", "reject", *WHY],
    "review with a filter": ["review", "RECORD", "accept", "--highpass", "0.3", *WHY],
    "edit": ["edit", "RECORD", "refilter", "--highpass", "0.3", *WHY],
    "rename": ["rename", "SYN", "NEW", *WHY],
    "withdraw": ["withdraw", "--record", "RECORD", *WHY],
    "restrict": ["restrict", "station", "SYN", "--until", "reviewed", *WHY],
    "grant": ["grant", "client", "record", "RECORD", *WHY],
    "station": ["station", "SYN", "--photo", "@gate.png"],
    "task": ["task", "SYN", "Bring a new padlock"],
    "equipment": ["equipment", "move", "sensor", "77", "SYN", "--date", "2020-01-01"],
    "calibration": ["equipment", "calibrate", "--station=SYN", "--date=2020-01-01", "--factor=2"],
    "undo": ["undo", "1", *WHY],
    "report": ["report", "20210304050605", "--final", "--by", "Analyst", "--out", "@final.pdf"],
    "verify": ["verify", "--repair"],
    "verify with a write-off": ["verify", "--write-off", *WHY],
    "backup": ["backup", "@copy"],
    "backup for the first time": ["backup", "@first"],
    "restore": ["restore", "@copy"],
    "restore into an older home": ["restore", "@copy"],
    "rebuild": ["rebuild"],
    "reprocess": ["reprocess"],
}
STATION = {
    "init": ["init", "--station", "STA", "--path", "@card"],
    "trust": ["trust", "FINGERPRINT"],
    "poll": ["poll"],
    "export": ["export", "@drive"],
    "card": ["card", "import", "@card", "--installed", "2020-01-01", "--collected", "2022-01-01"],
    "visit": ["visit", "--answers", "@answers"],
    "round": ["round", "STA", "TWO"],
}
# The soak kills the services at their writes. `run` pushes and checks the clock as those two do.
SOAKED = {"labsync": "serve", "fieldd": "run push clock"}
# These write nothing to a home that they are given.
OTHERS = {
    "labsync": """
        install laptops demo example status watch test-alerts requests answer records show
        earthquakes stations history shakemap export bundle zip flatfile yearbook map
        site-effects card examine convert process measure quality spectra fourier spectrogram ops
        ratio hv residuals restrictions owners sensors maintenance trip
    """,
    "fieldd": "install key status events visits examine doctor probe simulate",
}


@pytest.mark.parametrize(
    ("name", "program", "killed"), [("labsync", labsync.cli, LAB), ("fieldd", fieldd.cli, STATION)]
)
def test_every_command_is_killed_here_or_is_known_not_to_need_it(name, program, killed):
    known = {words[0] for words in killed.values()} | {*SOAKED[name].split(), *OTHERS[name].split()}
    assert program.main.commands.keys() == known


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A lab with a file of each kind and its backup, a station, and files for the commands."""
    home = Kept(folder := tmp_path_factory.mktemp("made"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "open_pool", lambda *_, **__: nullcontext(Pool(_submit, 2)))
        home("init", "--address", "127.0.0.1")
        home.enrol("SYN")
        home.deliver(RECORD)
        home.deliver(REPORT, "report")
        computer = fingerprint(ensure_key(folder / "SYN.first"))
        told = StatusReport(version=1, created=WHEN, computer=computer, about=About("0.3"))
        home.deliver(documents.encode(told), "report")
        home.name_station("SYN", "Acapulco")
        issue_report(lab := Lab.load(home.path))
        with open_for_writing(lab) as db:
            alarms.raise_alarm(db, "ALARM", "SYN", None, lab_alarms.DAMAGED(), now())
        home("backup", home.copy)
        (folder / "second.evt").write_bytes(SECOND)
        (folder / "other.pub").write_text(ensure_key(folder / "other"))
        (folder / "stations.csv").write_text("code,latitude,longitude\nSYN,17,-99\nTWO,18,-99\n")
        (folder / "earthquakes.csv").write_text(
            "time,latitude,longitude,depth,magnitude\n2021-03-04T05:06:05Z,17.1,-99.1,10,5\n"
        )
        Image.new("RGB", (40, 30), "teal").save(folder / "gate.png")
        (folder / "answers").write_text("inspector = technician\n")
        for name in ("card", "drive"):
            (folder / name).mkdir()
        (folder / "card" / "A.EVT").write_bytes(synthetic_evt(station="STA", seconds=12, seed=3))
        station = "--home", folder / "station"
        run_fieldd("init", "--station", "STA", "--path", folder / "card", *station)
        run_fieldd("poll", *station)
        run_fieldd("export", folder / "drive", *station)
        home("enrol", "STA", ensure_key(folder / "station" / "station.key"))
        (folder / "card" / "B.EVT").write_bytes(synthetic_evt(station="STA", seconds=12, seed=4))
        yield home


def spelled(words, folder, **values):
    return [folder / w[1:] if w.startswith("@") else values.get(w, w) for w in words]


def at_each_write(start, command):
    """Yield after each kill of the command, which begins each time from a copy of `start`."""
    shutil.copytree(start, kept := start.with_name("start"))
    for write in itertools.count(1):
        shutil.rmtree(start)
        shutil.copytree(kept, start)
        if not is_killed(command, write):
            assert write > 1, "it wrote nothing"
            return
        yield write


def prepare(home, case, monkeypatch):
    if case in ("init", "restore"):
        shutil.rmtree(home.path)
    elif case in ("backup", "restore into an older home"):
        shutil.copytree(home.path, older := home.folder / "older")
        home.ingest(SECOND)
        home.name_station("TWO", "Newer")
        if case != "backup":
            home("backup", home.copy)
            shutil.rmtree(home.path)
            older.rename(home.path)
            home.name_station("OWN", "Under a number that the backup has too")
    elif case == "verify":
        for kind in ("originals", "arrivals", "reports", "edits"):
            alter(last_of(home.path, kind))
        alter(next(home.path.glob("bulletins/*.pdf")))
    elif case == "verify with a write-off":
        for side in (home.path, home.copy):
            alter(last_of(side, "reports"))
    elif case == "report":
        home("import", home.folder / "stations.csv")
        home("import", home.folder / "earthquakes.csv")
        home("review", last_of(home.path, "originals").name, "accept", *WHY)
        monkeypatch.setattr("labsync.products.report.document.report_pdf", lambda *_: b"%PDF")
    elif case == "rebuild":
        with closing(connect(home.path / "catalog.db")) as db, db:
            db.execute("INSERT INTO alerts VALUES (1, 'mail', 'alarm', 'k', 0, NULL, '', '', '{}')")


def state_of(home):
    """Return all that a lab shows, or None if it says that something is unfinished or wrong."""
    said = home("records", "--json", exits=None) if (home.path / "archive").is_dir() else None
    told = "" if said is None else home("status", exits=None) + home("stations", exits=None)
    if said is None or "Error" in told or "has not finished" in told:
        return None
    if any(row["status"] == "pending" for row in said):
        return None
    lab, stations = Lab.load(home.path), home("stations", "--json")
    state = {
        "records": [{k: v for k, v in r.items() if k not in _TIMES} for r in said],
        "stations": [[row[k] for k in ("code", "name", "latitude")] for row in stations],
        "earthquakes": [row["id"] for row in home("earthquakes", "--json")],
        "keys": {code: enrolment.key_of(lab, code) for code in enrolment.enrolled(lab)},
        "has key": bool(home_files.host_identity(home.path)),
        "has password": (home.path / "operators.json").exists(),
        "history": [(row["what"], row["undone_by"]) for row in home("history", "--json")],
        "reports": [
            (
                each.text[:20],
                each.analyst,
                bool(earthquake_reports.pdf_of(lab, each)),
                earthquake_reports.was_delivered(lab, each.name, "webhook"),
            )
            for each in earthquake_reports.between(lab, WHEN - timedelta(days=1), now())
        ],
        "lost arrays": arrays.damaged(lab, [row["sha256"] for row in said], lambda *_: None),
    }
    with closing(connect(home.path / "catalog.db")) as db:
        state["alerts"] = db.execute("SELECT key FROM alerts WHERE recipient = 'mail'").fetchall()
    return state if passes(home, "verify") else None


_TIMES = ("received", "processed", "delay_s", "reviews", "edits")


def passes(home, *words):
    try:
        home(*words)
    except AssertionError:
        return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize("case", LAB)
def test_a_lab_command_that_is_killed_is_finished_or_said_to_be_unfinished(
    made, tmp_path, monkeypatch, case
):
    shutil.copytree(made.folder, folder := tmp_path / "work")
    home = Kept(folder)
    words = spelled(LAB[case], folder, RECORD=last_of(home.path, "originals").name)
    prepare(home, case, monkeypatch)

    def command():
        run_labsync(*words, "--home", home.path, input="a long password\n")

    def states():
        if words[0] != "backup":
            return state_of(home)
        if not passes(restored := home.other("restored"), "restore", words[1]):
            assert not passes(home.other(words[1].name), "verify")
            return None
        return state_of(restored), shutil.rmtree(restored.path)

    def observed(*commands):
        shutil.copytree(folder, spare := tmp_path / "spare")
        for each in commands:
            each()
        state = states()
        shutil.rmtree(folder)
        spare.rename(folder)
        return state

    before, after = observed(), observed(command)
    assert after is not None
    for write in at_each_write(folder, command):
        seen = states()
        if case not in STEPWISE:
            assert seen in (before, None) or seen == after, f"write {write}"
        if seen is None and words[0] in REPROCESSING:
            home("verify")
            home("reprocess", "--date", "1999")  # as any writer does, it processes what is pending
            seen = states()
        if seen != after or words[0] in ("rebuild", "reprocess"):
            said = run_labsync(*words, "--home", home.path, input="a long password\n")
            assert states() == after, f"write {write}"
            assert words[0] != "reprocess" or "1 record(s) processed" in said


REPROCESSING = ("review", "edit", "rename", "withdraw", "undo", "import", "equipment")
# These do several things, each of which is whole and shows as what it is.
STEPWISE = ("init", "review with a filter", "backup")


def station_state(folder):
    home = "--home", folder / "station"
    shown = {
        "events": sorted(row["sha256"] for row in run_fieldd("events", *home, "--json")),
        "cards": len(run_fieldd("card", "list", *home, "--json")),
        "visits": len(run_fieldd("visits", *home, "--json")),
        "round": [row["station"] for row in run_fieldd("round", *home, "--json", exits=None)],
        "trust": run_fieldd("trust", *home),
        "has key": "labsync enrol" in run_fieldd("key", *home),
    }
    manifests = folder.glob("drive/**/incoming/*.json")
    events = (p for p in manifests if json.loads(p.read_bytes()).get("kind", "record") == "record")
    return shown | {"on the drive": {p.stem: p.with_suffix(".data").read_bytes() for p in events}}


@pytest.mark.slow
@pytest.mark.parametrize("case", STATION)
def test_a_station_command_that_is_killed_is_finished_by_the_next(made, tmp_path, case):
    shutil.copytree(made.folder, folder := tmp_path / "work")
    key = fingerprint(home_files.host_identity(made.path))
    words = [*spelled(STATION[case], folder, FINGERPRINT=key), "--home", folder / "station"]
    if case == "init":
        shutil.rmtree(folder / "station")
    elif case == "round":
        shutil.rmtree(folder / "station")
        run_fieldd("init", "--laptop", "NORTE", "--home", folder / "station")
    elif case == "export":
        run_fieldd("poll", "--home", folder / "station")
        Kept(folder)("ingest", folder / "drive")
    shutil.copytree(folder, spare := tmp_path / "spare")
    run_fieldd(*words)
    after = station_state(folder)
    shutil.rmtree(folder)
    spare.rename(folder)
    for write in at_each_write(folder, lambda: run_fieldd(*words)):
        if not (folder / "station" / "fieldd.toml").exists() or station_state(folder) != after:
            run_fieldd(*words)
        assert station_state(folder) == after, f"write {write}"
