"""The service's own backups and scrubs, and how they show."""

import shutil
import threading
import urllib.request
from datetime import timedelta

import pytest

from fieldd.common.times import now
from labsync.archive import targets
from labsync.catalog import open_catalog
from labsync.config import Lab
from labsync.service import lab_alarms, serve
from labsync.service.upkeep import Keeper
from tests.labsync.archive.conftest import RECORD, alter, last_of
from tests.support import codes, eventually


def schedule(home, more=""):
    (home.path / "labsync.toml").write_text(f'workers = 1\n[backup]\nfolder = "../copy"\n{more}')
    return Lab.load(home.path)


def test_a_backup_served_as_it_is_scrubs_repairs_and_shows_its_own_backup(kept, stack):
    shutil.rmtree(kept.path)
    shutil.copytree(kept.copy, kept.path)
    alter(original := last_of(kept.path, "originals"))
    alter(report := last_of(kept.copy, "reports"))
    (product := next(kept.path.glob("products/*/*"))).unlink()
    lab = schedule(kept, "every_h = 0.0001")
    service = stack.enter_context(serve.start(lab, 0, 0, threading.Event()))

    def page(path):
        with urllib.request.urlopen(f"http://127.0.0.1:{service.web_port}{path}") as reply:
            return reply.read().decode()

    assert (kept.path / "inbox" / "SYN" / "incoming").is_dir()
    eventually(lambda: 'labsync_backup_state{state="ok"} 1' in page("/metrics"))
    assert original.read_bytes() == RECORD
    assert report.read_bytes() == last_of(kept.path, "reports").read_bytes()
    assert "Backed up" in page("/")
    eventually(product.exists)
    kept.name_station("NEW", "While serving")
    eventually((kept.copy / "archive" / "edits" / "00000002.json").exists)


@pytest.mark.parametrize("state", ["late", "in the future", "failed", "missing"])
def test_a_backup_in_trouble_raises_an_alarm_that_the_next_good_one_clears(kept, state):
    lab = schedule(kept)

    def shown():
        with open_catalog(lab) as db:
            lab_alarms.look(lab, db, now() - timedelta(hours=1))
        [status] = kept("status", "--json")
        return status["backup"]["state"], codes(status["alarms"])

    assert shown() == ("ok", set())
    if state == "missing":
        kept.copy.rename(kept.folder / "unmounted")
        kept("backup", exits=1)
        (kept.folder / "unmounted").rename(kept.copy)
    elif state == "failed":
        alter(last_of(kept.path, "originals"))
        kept("backup", exits=1)
    else:
        with targets.noting(lab, kept.copy) as target:
            target.succeeded += timedelta(hours=-3 if state == "late" else 3)
        state = "late"
    assert shown() == (state, {f"backup.{state}", *["lab.damaged_files"] * (state == "failed")})
    Keeper(lab, lab.config.backup, lab.backup_folder, threading.Event()).step()
    assert shown() == ("ok", set())
