import shutil
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest

from fieldd.common.durable import sha256_of
from labsync.archive import custody, quietly, targets
from labsync.archive.backup import backup
from labsync.archive.verify import Verifier
from labsync.catalog.database import snapshot
from labsync.config import Lab
from tests.labsync.archive.conftest import KINDS, RECORD, alter, contents, issue_report, last_of
from tests.support import WHEN, program, synthetic_evt

LATER = WHEN + timedelta(days=3)


def test_verify_names_an_altered_original_which_no_backup_or_export_passes_on(home):
    home.ingest(data := synthetic_evt())
    home("backup", home.folder / "copy")
    [path] = home.path.glob("archive/originals/*/*")
    path.chmod(0o644)
    path.write_bytes(data[:-1] + b"?")
    assert f"altered: {path}" in home("verify", exits=1)
    assert "not copied" in home("backup", home.folder / "copy", exits=1)
    assert "altered" in home("export", path.name, "--to", "original", "--out", home.folder, exits=1)
    assert next(home.folder.glob("copy/archive/originals/*/*")).read_bytes() == data
    home.ingest(data)
    home("verify")


def test_a_backup_made_while_serving_is_a_whole_home(home, lab):
    home.ingest(synthetic_evt(), synthetic_evt(LATER))
    home("backup", home.folder / "copy")
    assert "in use" in home("rebuild", exits=1)
    expected, home.path = home.records(), home.folder / "copy"
    home("reprocess", "--station", "none")
    assert home.records() == expected


@pytest.mark.parametrize("kind", [*KINDS, "inventory"])
def test_corruption_passes_neither_way_and_the_backups_own_is_repaired(kept, kind):
    ours, theirs = last_of(kept.path, kind), last_of(kept.copy, kind)
    intact = ours.read_bytes()
    alter(theirs)
    kept("backup", kept.copy)
    assert theirs.read_bytes() == intact
    alter(ours)
    assert f"not copied: {ours}" in kept("backup", kept.copy, exits=1)
    assert theirs.read_bytes() == intact
    kept.other("copy")("verify")


def test_a_home_that_lost_everything_takes_nothing_from_its_backup(kept):
    (kept.path / "operators.json").write_text('{"duty": "hash"}')
    (kept.path / "readers.json").write_text('{"client": "hash"}')
    kept("backup", kept.copy)
    assert (kept.copy / "readers.json").read_text() == '{"client": "hash"}'
    before = contents(kept.copy)
    for name in ("archive/originals", "archive/edits", "archive/inventory", "keys", "products"):
        shutil.rmtree(kept.path / name)
    for name in ("host.key", "operators.json", "readers.json", "labsync.toml", "catalog.db"):
        (kept.path / name).write_bytes(b"\0" * 5000)
    assert kept("backup", kept.copy, exits=1).count("so not copied") == 5
    after = contents(kept.copy)
    assert {name for name in before if before[name] != after.get(name)} <= {Path("catalog.db")}
    assert kept.other("copy").records()


def test_settings_that_are_replaced_are_kept(kept):
    (kept.path / "labsync.toml").write_text("workers = 2\n")
    kept("backup", kept.copy)
    assert (kept.copy / "labsync.toml").read_text() == "workers = 2\n"
    assert list(contents(kept.copy / "superseded").values()) == [b"workers = 1\n"]


@pytest.mark.parametrize("has_key", [True, False])
def test_another_labs_backup_and_a_working_home_are_refused_untouched(kept, has_key):
    fresh = kept.other("fresh")
    fresh("init") if has_key else (fresh.path / "archive").mkdir(parents=True)
    fresh.name_station("OTH", "Other")
    before = contents(kept.copy), contents(kept.path)
    assert "another lab" in fresh("backup", kept.copy, "--new", exits=2)
    assert "a working home" in kept.other("copy")("backup", kept.path, exits=2)
    assert (contents(kept.copy), contents(kept.path)) == before


def test_linked_folders_are_followed_but_a_link_is_no_copy(kept):
    (originals := kept.path / "archive" / "originals").rename(big := kept.folder / "big")
    originals.symlink_to(big)
    kept("backup", second := kept.folder / "second")
    assert not (second / "archive" / "originals").is_symlink()
    assert last_of(second, "originals").read_bytes() == RECORD
    shutil.copytree(kept.path, linked := kept.folder / "linked", symlinks=True)
    for folder in (linked, big / "inside", kept.path / "inside"):
        assert "outside" in kept("backup", folder, exits=2)


@pytest.mark.parametrize("side", ["lab", "copy"])
def test_a_damaged_catalog_on_either_side_stops_no_backup(kept, side):
    kept.name_station("NEW", "After the last backup")
    (kept.folder / side / "catalog.db").write_bytes(b"x" * 8192)
    assert ("catalog is missing or damaged" in kept("backup", kept.copy)) == (side == "lab")
    (copy := kept.other("copy")).name_station("ZZZ", "Other")
    assert {row["code"] for row in copy("stations", "--json")} == {"SYN", "NEW", "ZZZ"}


def test_an_empty_mount_point_is_not_taken_for_the_backup(kept, monkeypatch):
    shutil.rmtree(kept.copy)
    kept.copy.mkdir()
    assert "Mount its disk" in kept("backup", kept.copy, exits=1)
    assert (contents(kept.copy), kept("status", "--json")[0]["backup"]["state"]) == ({}, "missing")
    kept("backup", kept.copy, "--new")
    monkeypatch.setattr(targets, "FSTAB", kept.file(f"LABEL=b {kept.folder}/disk ext4 nofail 0 2"))
    assert "not mounted" in kept("backup", kept.folder / "disk" / "lab", exits=1)


def test_only_an_intact_copy_in_this_labs_own_backup_counts_as_backed_up(kept):
    def has(folder):
        settings = f'[backup]\nfolder = "{folder}"' if folder else "workers = 1"
        (kept.path / "labsync.toml").write_text(settings)
        return custody.backup_has(Lab.load(kept.path), sha256_of(RECORD))

    assert [has(folder) for folder in (None, "../copy", ".", "../none")] == [None, 1, 0, 0]
    alter(last_of(kept.copy, "originals"))
    assert has("../copy") is False


def test_a_read_only_disk_is_verified_rescued_and_restored_from(kept, model):
    (disk := kept.folder / "disk").mkdir()
    mount = [program("mount"), "-t", "tmpfs", "-o"]
    if subprocess.run([*mount, "size=20m", "tmpfs", disk], check=False).returncode:
        pytest.skip("only root can mount a disk")
    try:
        for name in ("lab", "copy"):
            shutil.copytree(kept.folder / name, disk / name)
        shutil.rmtree(disk / "lab" / "archive" / "inventory")
        subprocess.run([*mount, "remount,ro", disk], check=True)
        assert "catalog" not in kept.other("disk/lab")("verify")
        kept.other("disk/lab")("backup", kept.folder / "rescue")
        kept.other("new")("restore", disk / "copy")
        assert "Read-only" in kept("backup", disk / "copy", exits=1)
    finally:
        subprocess.run([program("umount"), disk], check=True)
    assert kept.other("rescue").facts() == kept.other("new").facts() == model.facts()


def quick_backup(kept):
    return backup(Lab.load(kept.path), kept.copy, snapshot.copying, quietly, thorough=False)


def test_a_quick_backup_looks_only_where_something_has_changed(kept, monkeypatch):
    looked, check = [], Verifier.check
    monkeypatch.setattr(
        Verifier, "check", lambda self, name, *more: looked.append(name) or check(self, name, *more)
    )
    catalog = (kept.copy / "catalog.db").stat().st_ino
    assert (quick_backup(kept).copied, set(looked)) == (0, {"other"})
    assert (kept.copy / "catalog.db").stat().st_ino == catalog
    kept.name_station("NEW", "Since the last backup")
    looked.clear()
    assert (quick_backup(kept).copied, set(looked)) == (1, {"other", "edits"})
    assert "NEW" in kept.other("copy")("stations")


@pytest.mark.parametrize("kind", [*KINDS, "inventory", "../bulletins"])
def test_a_quick_backup_notices_a_file_that_has_gone_from_either_side(kept, kind):
    issue_report(Lab.load(kept.path))
    quick_backup(kept)
    data = (theirs := last_of(kept.copy, kind)).read_bytes()
    theirs.unlink()
    assert quick_backup(kept).is_whole and theirs.read_bytes() == data
    last_of(kept.path, kind).unlink()
    for _ in range(2):
        assert quick_backup(kept).is_whole == (kind == "inventory")  # which is made again
    assert ("Backed up" in kept("status")) == (kind == "inventory")


def test_a_large_catalog_is_not_copied_every_hour_and_a_restore_does_without(kept, monkeypatch):
    monkeypatch.setattr("labsync.archive.backup._CATALOG_AN_HOUR", 1000)
    kept.ingest(synthetic_evt(LATER, seconds=12))
    quick_backup(kept)
    assert len(kept.other("copy").records()) == 1
    (new := kept.other("new"))("restore", kept.copy)
    assert [row["pga"] for row in new.records()] == [row["pga"] for row in kept.records()]
