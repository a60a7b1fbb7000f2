"""A ledger that is lost, and a disk that can no longer be written."""

import os
import subprocess
import threading
from datetime import timedelta

import pytest

from fieldd.checks.clock import make_check
from fieldd.common.durable import sha256_of
from fieldd.daemon import Daemon
from fieldd.documents import Visit
from fieldd.simulator.files import altus_seconds
from fieldd.store import visits
from fieldd.store.clock_log import add_check
from fieldd.store.ledger import open_ledger
from tests.fieldd.uplink.labs import Desk, drive_of, export
from tests.fieldd.uplink.test_custody import RECORD, SHA256, fieldd, take_card, told
from tests.support import WHEN, codes, eventually, run_fieldd, synthetic_evt

VISIT = Visit("v1", "r0", "ETNA", WHEN, {"result": "ok"})


def add_visit(station):
    with open_ledger(station.home) as db:
        visits.add_visit(db, VISIT)


@pytest.mark.parametrize(
    ("ruin", "command"),
    [
        (lambda path: path.unlink(), "status"),
        (lambda path: path.write_bytes(b""), "events"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "doctor"),
        (lambda path: path.write_bytes(path.read_bytes()[:4096].ljust(99_000, b"x")), "poll"),
    ],
)
def test_any_command_rebuilds_the_ledger_and_says_so(tmp_path, make_station, ruin, command):
    take_card(station := make_station())
    add_visit(station)
    Desk(tmp_path / "lab").carry(station)
    take_card(station, waiting := synthetic_evt(seconds=1, seed=1))
    export(station)
    before = [fieldd(station, *words) for words in (["visits"], ["card", "list"])]
    ruin(station.home / "ledger.db")
    assert "from the spool" in run_fieldd(command, "--home", station.home)
    assert [fieldd(station, *words) for words in (["visits"], ["card", "list"])] == before
    sent = export(station)["sent"]
    assert (sha256_of(waiting) in sent, SHA256 in sent) == (True, False)


def test_a_rebuilt_ledger_still_lets_a_check_overrule_a_gps_lock(make_station):
    locked = synthetic_evt(seconds=1, clock_source=3, gps_lock_time=altus_seconds(WHEN))
    take_card(station := make_station(), locked)
    export(station)
    (station.home / "ledger.db").unlink()
    assert fieldd(station, "events")[0]["correction"]["basis"] == "gps"
    with open_ledger(station.home) as db:
        add_check(db, make_check("r0", WHEN + timedelta(hours=1), 30, 0.1, "radio", 1))
    assert fieldd(station, "events")[0]["correction"]["seconds"] == -30


@pytest.mark.posix  # Windows lets nobody delete an open ledger
def test_the_daemon_notices_that_its_ledger_has_gone(make_station):
    take_card(station := make_station())
    stop, ledger = threading.Event(), station.home / "ledger.db"
    (daemon := threading.Thread(target=Daemon(station, stop).run)).start()
    try:
        eventually(lambda: fieldd(station, "status")[0]["recorders"][0]["reading"])
        ledger.unlink()
        eventually(lambda: ledger.exists() and _count_events(station) == 1)
    finally:
        stop.set()
        daemon.join()


def _count_events(station):
    with open_ledger(station.home) as db:
        return db["events"].count


@pytest.mark.parametrize("fault", ["read-only", "full"])
def test_export_rescues_the_spool_and_the_outbox(tmp_path, stack, make_station, fault):
    (home := tmp_path / "STA").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", home]
    if os.geteuid() or subprocess.run(mount, check=False, capture_output=True).returncode:
        pytest.skip("it takes root to mount a small disk")
    stack.callback(subprocess.run, ["umount", "-l", home], check=True)
    take_card(station := make_station())
    add_visit(station)
    if fault == "full":
        with pytest.raises(OSError, match="No space"):
            (home / "filler").write_bytes(bytes(3_000_000))
    else:
        subprocess.run(["mount", "-o", "remount,ro", home], check=True)
    assert codes(export(station)["findings"]) == {"stick.rescue"}
    tally = (desk := Desk(tmp_path / "lab")).ingest(drive_of(station))
    assert (desk.originals(), tally.skipped, tally.unreadable) == ({RECORD}, [], [])
    assert [visit["id"] for visit in told(desk, "visits")] == ["v1"]
