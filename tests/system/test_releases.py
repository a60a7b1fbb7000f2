"""What a program or a station could do with each release in tests/releases, it can do today."""

import json
import os
import re
import shlex
import subprocess
import sys
from datetime import timedelta

import pytest

from fieldd.common.durable import sha256_of
from tests.support import ROOT, WHEN, eventually, run_labsync, synthetic_evt
from tools.pin_release import RELEASES, unpack
from tools.survey import survey
from tools.survey.exported import note_file
from tools.survey.facts import Facts, losses

PINNED = {
    path.stem: Facts.from_text(path.read_text(encoding="utf-8")) for path in RELEASES.glob("*.txt")
}


def test_nothing_that_a_release_offered_has_gone(tmp_path):
    subjects = {subject for facts in PINNED.values() for subject in facts}
    routes = [
        subject.removeprefix("route ") for subject in subjects if subject.startswith("route ")
    ]
    today = survey(tmp_path, routes)
    lost = [f"{name}: {loss}" for name, facts in PINNED.items() for loss in losses(facts, today)]
    assert PINNED
    assert not lost, "\n".join(lost)


@pytest.mark.parametrize(
    ("released", "today", "lost"),
    [
        ({"a": 1}, {"a": 2.5, "b": 1}, []),
        ({"a": 1}, {"b": 1}, ["x . has lost a:number"]),
        ({"a": 1}, {"a": True}, ["x . has lost a:number"]),
        ({"a": 1, "b": None}, {"a": None, "b": "text"}, []),
        ({"a": None}, {"b": 1}, ["x . has lost a"]),
        ({"a": [{"b c": 1}]}, {"a": [{"b": 1}]}, ["x .a[] has lost b%20c:number"]),
        ({"a": [{"b": 1}]}, {"a": []}, ["x .a[] is gone"]),
    ],
)
def test_which_changes_of_json_are_losses(released, today, lost):
    before, after = Facts(), Facts()
    before.add_json("x", released)
    after.add_json("x", today)
    assert list(losses(Facts.from_text(before.as_text()), after)) == lost


def test_a_parameter_that_moves_or_is_newly_needed_is_a_loss():
    released = Facts.from_text("f\n 1.a 2.b\nf needs\n a\n")
    assert list(losses(released, Facts.from_text("f\n 1.a 2.b 3.c\nf needs\n (nothing)\n"))) == []
    assert list(losses(released, Facts.from_text("f\n 1.a 2.c 3.b\nf needs\n a c\n"))) == [
        "f has lost 2.b",
        "f needs also c",
    ]


def test_a_column_that_moves_and_a_file_that_is_renamed_are_losses():
    def exported(name, headings):
        note_file(facts := Facts(), "x", name, headings)
        return facts

    released = exported("a_0f1e2d_b.csv", b"pga,pgv")
    assert list(losses(released, exported("a_99aa00_b.csv", b"pga,pgv,new"))) == []
    assert list(losses(released, exported("a_0f1e2d_b.csv", b"pga,new,pgv"))) == [
        "x columns of a_HASH_b.csv has lost 002.pgv"
    ]
    assert "x files has lost a_HASH_b.csv" in losses(released, exported("a.csv", b"pga,pgv"))


@pytest.fixture(params=PINNED)
def released_fieldd(request, tmp_path):
    """That release's own `fieldd`, from git's history, with a home."""
    commit, checkout = request.param, tmp_path / "release"
    has_it = ["git", "cat-file", "-e", f"{commit}^{{commit}}"]
    if not (ROOT / ".git").exists() or subprocess.call(has_it, cwd=ROOT):
        pytest.skip(f"this copy has no git history with release {commit}")
    unpack(commit, checkout, "fieldd")
    environment = os.environ | {
        "FIELDD_HOME": str(tmp_path / "station"),
        "PYTHONDONTWRITEBYTECODE": "",
    }

    def run(*words):
        command = [sys.executable, "-m", "fieldd", *map(str, words)]
        return subprocess.check_output(command, cwd=checkout, env=environment, text=True)

    where = [sys.executable, "-c", "import fieldd; print(fieldd.__file__)"]
    assert subprocess.check_output(where, cwd=checkout, text=True).startswith(str(checkout))
    return run


def test_a_releases_station_delivers_by_sftp_and_by_usb_drive(tmp_path, lab, released_fieldd):
    fieldd, at_lab, link = released_fieldd, ("--home", lab.home), lab.uplink
    said = fieldd(
        *("init", "--station", "OLD"),
        *("--lab", f"{link['host']}:{link['port']}", "--fingerprint", link["fingerprint"]),
    )
    run_labsync(*shlex.split(re.search(r"labsync (enrol .*)", said)[1]), *at_lab)
    (card := tmp_path / "card").mkdir()
    (drive := tmp_path / "drive").mkdir()
    pushed, carried = (synthetic_evt(WHEN + timedelta(days=n), "OLD", n) for n in (0, 1))

    (card / "A.EVT").write_bytes(pushed)
    fieldd("card", "import", card)
    eventually(lambda: sha256_of(pushed) in json.loads(fieldd("push", "--json"))["receipted"])

    (card / "B.EVT").write_bytes(carried)
    fieldd("card", "import", card)
    fieldd("export", drive)
    run_labsync("ingest", drive, *at_lab)
    taken = json.loads(fieldd("export", drive, "--json"))
    assert (sha256_of(carried) in taken["receipted"], taken["refused"]) == (True, [])
    assert json.loads(fieldd("card", "safe", card, "--json"))["safe"]

    def processed():
        found = run_labsync("records", "--status", "processed", "--json", *at_lab)
        return {row["sha256"]: row["station"] for row in found}

    eventually(lambda: len(processed()) == 2)
    assert processed() == {sha256_of(pushed): "OLD", sha256_of(carried): "OLD"}
    originals = {path.read_bytes() for path in lab.home.glob("archive/originals/*/*")}
    assert originals == {pushed, carried}
