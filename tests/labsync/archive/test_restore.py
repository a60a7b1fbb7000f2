import json
import shutil
import tarfile

import pytest

from tests.labsync.archive.conftest import alter, contents, last_of
from tests.support import ROOT


def history(home):
    """Oldest first: each import's station, or what an undoing undoes."""
    edits = (json.loads(p.read_bytes()) for p in sorted(home.glob("archive/edits/*")))
    return [edit.get("undoes") or edit["stations"][0]["code"] for edit in edits]


@pytest.mark.parametrize("begun", ["absent", "by init", "with a damaged catalog in the backup"])
def test_a_restored_home_is_the_same_lab_and_the_backup_is_only_read(kept, model, begun):
    new = kept.other("new")
    if begun == "by init":
        new("init")
    elif begun != "absent":
        (kept.copy / "catalog.db").write_bytes(b"x" * 8192)
    before = contents(kept.copy)
    said = new("restore", kept.copy)
    assert "Enrolled: SYN" in said and "The home is ready" in said.splitlines()[-1]
    assert new("status", "--json")[0]["backup"]["state"] == "ok"
    assert contents(kept.copy) == before
    assert new.facts() == model.facts()
    for name in ("host.key", "labsync.toml", "keys/SYN.pub"):
        assert (new.path / name).read_bytes() == (kept.path / name).read_bytes()
    assert (new.path / "host.key").stat().st_mode & 0o077 == 0
    assert (new.path / "inbox" / "SYN" / "incoming").is_dir()
    new("verify")
    new("backup", kept.copy)


def test_a_restore_refuses_an_empty_folder_and_another_labs_home(kept):
    (other := kept.other("other"))("init")
    other.name_station("OTH", "Other")
    before = contents(other.path)
    assert "no backup" in other("restore", kept.folder / "unmounted", exits=2)
    assert "another lab" in other("restore", kept.copy, exits=2)
    assert contents(other.path) == before


def test_a_corrupt_file_in_the_backup_is_named_and_asked_of_its_station(kept):
    alter(path := last_of(kept.copy, "originals"))
    alter(last_of(kept.copy, "edits"))  # which the backup's catalog repairs
    said = (new := kept.other("new"))("restore", kept.copy, exits=1)
    assert (f"altered, so not copied: {path}" in said, "edits" in said) == (True, False)
    assert "is ready" not in said and "could not be restored" in said.splitlines()[-1]
    assert "Not backed up yet" in new("status")
    assert "Waiting for SYN" in new("verify", "--repair", exits=1)


def test_edits_made_after_restoring_an_older_backup_join_those_of_a_newer(kept):
    kept("backup", older := kept.folder / "older")
    kept.name_station("NEW", "Only in the newer backup")
    kept("backup", kept.copy)
    shutil.rmtree(kept.path)
    kept("restore", older)
    assert "holds 1 file(s) that this home lacks" in kept("backup", kept.copy)
    kept.name_station("TWO", "Typed after the restore")
    kept("undo", 2, "--why", "a mistake")
    kept("backup", older)
    assert "From number 2 on" in kept("backup", kept.copy, exits=1)
    assert history(kept.copy) == ["SYN", "NEW"]
    for home in (kept.other("if the disk died again"), kept):
        for _ in range(2):
            home("restore", kept.copy)
        assert history(home.path) == ["SYN", "NEW", "TWO", 3]
        assert {row["code"] for row in home("stations", "--json")} == {"SYN", "NEW"}
        home("verify")
    kept("restore", older)
    for folder in (kept.copy, older):
        kept("backup", folder)
        assert history(folder) == ["SYN", "NEW", "TWO", 3]
        kept.other(folder.name)("verify")


def test_a_renamed_station_is_revoked_by_todays_code(kept):
    kept("rename", "SYN", "NEW", "--why", "x")
    key = (kept.path / "keys" / "SYN.pub").read_text()
    assert "labsync revoke SYN" in kept("enrol", "NEW", key, exits=2)
    assert "NEW (SYN) is revoked" in kept("revoke", "new")
    assert "NEW has no key" in kept("revoke", "NEW", exits=2)


def test_a_revoked_key_never_comes_back_and_a_lost_one_does(kept):
    kept.enrol("LOST")
    kept("backup", kept.copy)
    kept("backup", older := kept.folder / "older")
    kept("revoke", "SYN")
    (kept.path / "keys" / "LOST.pub").unlink()
    kept("backup", kept.copy)
    assert "Enrolled: LOST." in kept("restore", older)
    (stale := kept.other("stale"))("restore", older)
    assert "key of SYN was revoked" in stale("backup", kept.copy, exits=1)
    assert "Enrolled: LOST." in stale("restore", kept.copy)
    stale.enrol("SYN")
    stale("backup", kept.copy)
    assert "Enrolled: LOST, SYN." in kept.other("last")("restore", kept.copy)


def test_a_backup_in_the_first_releases_form_is_restored_and_carried_on(kept):
    with tarfile.open(ROOT / "tests" / "homes" / "ledger1-catalog1.tar.xz") as stored:
        stored.extractall(kept.folder / "old", filter="data")
    old, copy = kept.other("old/lab"), kept.folder / "old" / "copy"
    shutil.copytree(old.path, copy, ignore=shutil.ignore_patterns("inbox", "run"))
    (new := kept.other("new"))("restore", copy)
    assert [row["attribute"] for row in new.records()] == ["noise", "earthquake"]
    assert "repaired" not in old("backup", copy)
    alter(last_of(copy, "arrivals"))
    kept.other("old/copy")("verify", exits=1)
