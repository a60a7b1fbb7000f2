"""Work that was cut short, or that must wait. tests/system/test_kills.py tries every instant."""

import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from fieldd.common import database, locks, program
from labsync.archive import copying
from labsync.catalog.indexing import rebuilding
from labsync.cli import upkeep
from labsync.config import Lab
from labsync.service import serve
from tests.support import eventually


class Killed(BaseException):
    pass


def cut_short(home, module, name, *words):
    def die(*_):
        raise Killed

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(module, name, die)
        home(*words)


def test_half_a_restore_says_so_until_it_is_run_again(kept, model):
    cut_short(new := kept.other("new"), copying, "copy_archive", "restore", kept.copy)
    for words in (["verify", "--repair"], ["backup", kept.copy]):
        assert f"run `labsync restore {kept.copy}` again" in new(*words, exits=1)
    new("history")  # which makes a catalog
    said = new("status")
    assert "Restore unfinished" in said and "Backed up" not in said
    new("restore", kept.copy)
    assert new.facts() == model.facts() and "finished" not in new("status") + new("verify")


def test_half_a_first_backup_passes_no_check_and_no_restore(kept):
    cut_short(kept, copying, "copy_archive", "backup", half := kept.folder / "half")
    assert "has not finished" in kept.other("half")("verify", exits=1)
    assert "has not finished" in kept.other("new")("restore", half, exits=1)
    kept("backup", half)
    kept.other("half")("verify")


@pytest.mark.parametrize("way", ["restore", "repair", "write-off"])
def test_a_home_from_half_a_backup_says_so_until_that_is_settled(kept, model, way):
    cut_short(kept, copying, "copy_archive", "backup", half := kept.folder / "half")
    (new := kept.other("new"))("restore", half, exits=1)
    assert "may lack files" in new("restore", half, exits=1)
    assert "may lack files" in new("status")
    assert "may lack files" in new("verify", "--repair", exits=1)
    if way == "write-off":
        new("verify", "--write-off", "--why", "The disk burnt")
        assert "The disk burnt" in next(new.path.glob("damaged/UNFINISHED*")).read_text()
    else:
        new(*(["restore"] if way == "restore" else ["verify", "--from"]), kept.copy)
        assert new.facts() == model.facts()
    assert "may lack" not in new("status") + new("verify")


def test_a_whole_home_is_not_doubted_for_half_a_backup(kept):
    cut_short(kept, copying, "copy_archive", "backup", half := kept.folder / "half")
    kept("restore", half, exits=1)
    kept("verify")


@pytest.mark.parametrize("command", ["rebuild", "reprocess"])
def test_a_command_does_its_work_after_another_has_finished_the_last_ones(kept, command):
    cut_short(kept, upkeep, "process_pending", command)
    assert ("has not finished" in kept("stations")) == (command == "rebuild")
    kept.name_station("NEW", "Any writer processes what waits")
    shutil.rmtree(kept.path / "products")
    assert "1 record(s) processed" in kept(command)
    assert len([*kept.path.glob("products/*/*")]) == 1


@pytest.mark.parametrize("holder", ["a rebuild", "a transaction"])
def test_a_command_that_waits_for_a_lock_says_so_and_then_goes_on(kept, stack, monkeypatch, holder):
    if holder == "a rebuild":
        stack.enter_context(locks.hold(kept.path / "run" / "catalog"))
    else:
        other = sqlite3.connect(kept.path / "catalog.db")
        stack.enter_context(closing(other)).execute("BEGIN IMMEDIATE")
    say = program._say_waiting
    monkeypatch.setattr(locks, "NOTICEABLE_S", 0.01)
    monkeypatch.setattr(program, "_say_waiting", lambda: (say(), stack.close()))
    said = kept("rename", "SYN", "NEW", "--why", "a test")
    assert "Waiting for a lock" in said and "NEW" in kept.by_station()


def test_a_command_that_gives_up_on_a_lock_does_not_blame_the_disk(kept, monkeypatch):
    monkeypatch.setattr(locks, "NOTICEABLE_S", 0.01)
    monkeypatch.setattr(database, "_PATIENCE_S", 0)
    with closing(sqlite3.connect(kept.path / "catalog.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        said = kept("rename", "SYN", "NEW", "--why", "a test", exits=1)
    assert "kept the database locked" in said and "disk" not in said


def test_a_large_catalog_is_checked_after_the_start_and_set_aside_if_damaged(kept, monkeypatch):
    monkeypatch.setattr(rebuilding, "_CHECKED_AT_ONCE", 0)
    with closing(sqlite3.connect(path := kept.path / "catalog.db")) as db:
        [[page]] = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'corrections'")
    with path.open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(b"x" * 4096)
    with serve.start(Lab.load(kept.path), 0, 0, threading.Event()) as service:
        eventually(service.damaged.is_set)
    assert not path.exists() and [*kept.path.glob("catalog.db.damaged-*")]
