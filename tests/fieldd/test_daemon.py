import os
import signal
import socket
import subprocess
import sysconfig

from bench.puppet import give_orders
from fieldd.common.durable import sha256_of
from fieldd.common.systemd import Watchdog
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import FAULTS
from fieldd.simulator.wire import Wire
from labsync.archive.contents import original_path
from tests.support import ROOT, codes, eventually, process, program, run_fieldd


def shake_and_wait(recorder, lab, seed):
    data = recorder.shake(Shaking(4, 10, seed=seed), duration_s=1).data
    eventually(original_path(lab.lab, sha256_of(data)).exists)


def alarms(station):
    return codes(
        alarm["finding"]
        for alarm in run_fieldd("status", "--home", station.home, "--json")[0]["alarms"]
    )


def test_it_carries_on_after_the_port_is_replugged(etna, lab, make_station):
    station = make_station(etna, lab=lab)
    with process("fieldd", "run", "--home", station.home) as daemon:
        shake_and_wait(etna, lab, 1)
        assert (
            "already running"
            in subprocess.run([*daemon.args], capture_output=True, text=True, check=False).stderr
        )
        etna.wire.unplug()
        eventually(lambda: alarms(station) == {"recorder.unreachable"})
        etna.wire.plug()
        shake_and_wait(etna, lab, 2)
        eventually(lambda: not alarms(station))
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait() == 0


def test_it_carries_on_after_the_computers_clock_jumps_by_decades(
    tmp_path, etna, lab, make_station
):
    station, orders = make_station(etna, lab=lab), tmp_path / "orders.json"
    with process(
        "bench.puppet",
        orders,
        "fieldd",
        "run",
        "--home",
        station.home,
        stderr=subprocess.PIPE,
        cwd=ROOT,
    ) as daemon:
        shake_and_wait(etna, lab, 0)
        for seed, years in enumerate((30, -50, 0), 1):
            give_orders(orders, clock_offset_s=years * 365 * 86400)
            assert any("computer's clock jumped" in line for line in daemon.stderr)
            shake_and_wait(etna, lab, seed)


def test_a_recorder_that_hangs_holds_up_no_other(tmp_path, stack, etna, smac, lab, make_station):
    hung = stack.enter_context(Etna(Wire(tmp_path / "hung.tty", 921600)))
    FAULTS["hang"](hung)
    station = make_station(hung, etna, smac, lab=lab)
    (profile := station.home / "slow.toml").write_text(
        (station.home / "altus.toml").read_text().replace("reply_s = 5.0", "reply_s = 9000.0")
    )
    config = station.home / "fieldd.toml"
    config.write_text(config.read_text().replace("altus.toml", profile.name, 1))
    with process("fieldd", "run", "--home", station.home):
        shake_and_wait(etna, lab, 1)
        shake_and_wait(smac, lab, 2)


def test_systemd_hears_ready_and_the_watchdog(tmp_path, make_station):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0fieldd-test-{os.getpid()}")
        environment = os.environ | {"NOTIFY_SOCKET": f"@fieldd-test-{os.getpid()}"}
        for command in (
            ("fieldd", "run", "--home", make_station().home),
            ("labsync", "serve", "--home", tmp_path / "lab", "--port", 0, "--sftp-port", 0),
        ):
            with process(*command, env=environment):
                while systemd.recv(99) != b"READY=1":
                    continue
                assert systemd.recv(99) == b"WATCHDOG=1"


def test_the_watchdog_starves_when_a_job_stalls():
    watchdog = Watchdog()
    watchdog.progress("poll", 60)
    watchdog.progress("push", -1)
    assert watchdog.stalled() == ["push"]


def test_systemd_accepts_the_units(tmp_path):
    for unit in (ROOT / "systemd").glob("*.service"):
        # Verification wants the programs to exist, so point the units at this installation.
        (tmp_path / unit.name).write_text(
            unit.read_text().replace("/opt/fieldd-labsync/bin", sysconfig.get_path("scripts"))
        )
    units = sorted(tmp_path.glob("*.service"))
    done = subprocess.run(
        [program("systemd-analyze"), "verify", *units], capture_output=True, text=True, check=False
    )
    assert (len(units), done.returncode, done.stderr) == (2, 0, "")
