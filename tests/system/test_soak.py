import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from bench.soak.faults import KINDS
from tests.support import ROOT, eventually

pytestmark = pytest.mark.slow

SOAK = [sys.executable, "-m", "bench.soak"]


def as_root(*words):
    """Return the command, to be run as root.

    Only CI may ask for root by itself; there, nothing may be skipped.
    """
    if os.geteuid() == 0:
        return [*map(str, words)]
    if not os.environ.get("CI"):
        pytest.skip("the soak mounts disks, which needs root")
    return ["sudo", "--non-interactive", *map(str, words)]


def soak(*words):
    done = subprocess.run(as_root(*SOAK, *words), cwd=ROOT, stdout=subprocess.PIPE, check=False)
    assert done.stdout, "it could not run, and says why on standard error"
    return done.returncode, json.loads(done.stdout)


def test_a_short_campaign_with_every_kind_of_fault_loses_nothing():
    status, result = soak("--events", 48, "--faults", len(KINDS), "--pause", 0.1, "--patience", 90)
    assert (status, set(result["failures"].values())) == (0, {0}), result
    assert (result["events"], result["by_kind"].keys()) == (48, KINDS.keys())
    assert result["erased_before_the_last_fault"] >= 24
    assert result["reports_sent"] >= 2 and result["analyst"].keys() >= {"review", "undo"}


@pytest.mark.parametrize(
    ("broken", "fault", "also"),
    [
        ("receipts", "receipts lost", []),
        ("hashes", "upload corrupted", ["altered"]),
        ("fsync", "power cut everywhere", ["no_copy_anywhere"]),
    ],
)
def test_the_campaign_fails_when_a_safeguard_is_broken(broken, fault, also):
    status, result = soak(
        *("--events", 32, "--faults", 4, "--only", fault, "--sabotage", broken, "--fail-fast")
    )
    assert status == 1
    assert all(result["failures"][name] for name in ("lost", "erased_early", *also)), result


def test_the_campaign_fails_when_edits_and_reports_are_not_kept():
    status, result = soak(
        *("--events", 8, "--faults", 1, "--only", "serial noise"),
        *("--sabotage", "paperwork", "--patience", 45),
    )
    failed = {name for name, count in result["failures"].items() if count}
    assert (status, failed) == (1, {"edit_lost", "wrong_verdict", "report_lost"}), result


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give up root's powers")
def test_it_says_what_it_needs():
    powerless = ["setpriv", "--bounding-set=-sys_admin", *SOAK]
    done = subprocess.run(powerless, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert all(need in done.stderr for need in ("root", "loop devices", "sudo make soak"))


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can kill it")
def test_nothing_stays_running_or_mounted_even_after_sigkill(tmp_path):
    with subprocess.Popen([*SOAK, "--keep", tmp_path / "logs"], cwd=ROOT) as process:
        try:
            eventually((tmp_path / "logs" / "S3.log").exists, 120)
            started = psutil.Process(process.pid).children(recursive=True)
            mounts = Path(f"/proc/{started[0].pid}/mounts").read_text().splitlines()
            loops = [Path(line.split()[0]).name for line in mounts if " /dev/shm/" in line]
            attached = {loop: Path(f"/sys/block/{loop}/diskseq").read_text() for loop in loops}
        finally:
            process.send_signal(signal.SIGKILL)
    assert (len(loops), len(started) > 5) == (6, True)

    def is_gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(lambda: all(map(is_gone, started)))
    # The kernel raises that number when a device is freed, though another may take it at once.
    eventually(
        lambda: all(
            Path(f"/sys/block/{n}/diskseq").read_text() != was for n, was in attached.items()
        )
    )
