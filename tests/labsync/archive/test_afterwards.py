"""What comes after a write-off, a restore or a slip, and could pass for intact."""

import shutil

import pytest

from labsync.archive import custody
from labsync.archive.backup import backup
from labsync.catalog.database import snapshot
from labsync.config import Lab
from tests.labsync.archive.conftest import RECORD, alter, last_of
from tests.support import run_fieldd, run_labsync, synthetic_evt


def in_copy(kept, path):
    return kept.copy / path.relative_to(kept.path)


def configure(kept):
    with (kept.path / "labsync.toml").open("a") as settings:
        settings.write(f"[backup]\nfolder = '{kept.copy}'\n")
    return Lab.load(kept.path)


def test_a_file_that_was_written_off_and_found_is_guarded_again(kept):
    alter(path := last_of(kept.path, "originals"))
    alter(in_copy(kept, path))
    kept("verify", "--write-off", "--why", "both corrupt")
    kept.deliver(RECORD)
    kept("backup", kept.copy)
    path.unlink()
    assert f"missing: {path}" in kept("verify", exits=1)
    kept("verify", "--repair")
    assert path.read_bytes() == RECORD


def test_a_backup_that_was_away_brings_back_what_was_written_off(kept):
    alter(path := last_of(kept.path, "originals"))
    away = kept.copy.rename(kept.folder / "away")
    kept("verify", "--write-off", "--why", "no backup")
    away.rename(kept.copy)
    assert "written off" not in kept("verify", "--repair")
    assert path.read_bytes() == RECORD


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_a_link_to_the_homes_file_is_no_copy(kept, link):
    (copy := in_copy(kept, path := last_of(kept.path, "originals"))).unlink()
    getattr(copy, link)(path)
    kept("backup", kept.copy)
    assert not copy.samefile(path) and copy.read_bytes() == path.read_bytes() == RECORD


@pytest.mark.parametrize("kind", ["originals", "arrivals"])
def test_corruption_that_a_sync_met_in_the_backup_is_repaired_by_the_next_quick_one(kept, kind):
    lab, sha256 = configure(kept), last_of(kept.path, "originals").name
    alter(last_of(kept.copy, kind))
    assert not custody.backup_has(lab, sha256)
    backup(lab, kept.copy, snapshot.copying, lambda *_: None, thorough=False)
    assert custody.backup_has(lab, sha256)


def test_emptied_settings_neither_replace_the_backups_nor_free_a_card(kept):
    configure(kept)
    kept("backup")
    (kept.path / "labsync.toml").write_text("")
    assert "DO NOT ERASE" in kept("card", "safe", kept.file(RECORD), exits=1)
    kept("backup", kept.copy, exits=1)
    kept("verify", "--repair")
    assert Lab.load(kept.path).backup_folder == kept.copy


def test_a_restored_home_notices_the_loss_of_its_key(kept):
    (new := kept.other("new"))("restore", kept.copy)
    (new.path / "host.key").unlink()
    assert "host.key" in new("verify", exits=1)
    assert "trust no other key" in new("init", "--address", "127.0.0.1", exits=2)


def test_verify_brings_an_old_catalog_up_to_the_archive(kept):
    kept.ingest(synthetic_evt(station="NEW", seconds=12))
    snapshot.drop(Lab.load(kept.path))
    shutil.copy(kept.copy / "catalog.db", kept.path)
    assert "lacks part of the archive" in kept("verify")
    assert set(kept.by_station()) == {"SYN", "NEW"}
    assert "lacks" not in kept("verify")


def test_the_archive_is_no_card(kept):
    assert "is not a card" in kept("card", "safe", kept.path / "archive/originals", exits=2)


def test_a_backup_gives_no_receipts(kept):
    station, drive = ("--home", kept.folder / "station"), kept.folder / "drive"
    drive.mkdir()
    run_fieldd("init", "--station", "SYN", "--path", drive, *station)
    run_fieldd("card", "import", kept.file(synthetic_evt(seed=1, seconds=12)), *station)
    run_fieldd("export", drive, *station)
    assert "is a backup" in run_labsync("ingest", drive, "--home", kept.copy)
    assert not [*drive.rglob("receipts/*.json"), *drive.rglob("*.answer")]
    kept("ingest", drive)
    assert [*drive.rglob("receipts/*.json")]
