"""`make trial-station`: follow the station guide in a guest, then cut its power and hang it."""

import argparse
import json
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from bench.link import Link
from bench.rig import Served, serving
from bench.trial import image
from bench.trial.guest import Failed, Guest
from fieldd.common.durable import sha256_of
from fieldd.common.keys import ensure_key, fingerprint
from fieldd.documents import RemoteReply
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.etna import Etna
from fieldd.simulator.wire import Wire
from labsync.archive.contents import original_path
from labsync.archive.enrolment import enrol
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.catalog.stations import remote
from labsync.intake import requesting
from tools import waiting

CODE = "CUSAL"
FIELDD = "sudo -u fieldd fieldd"
_WATCH_HOME = r'\n[[recorder]]\nname = "files"\nkind = "folder"\npath = "/home/pi/events"\n'
_COUNT_LISTED = (
    "import sqlite3; db = sqlite3.connect('file:/var/lib/fieldd/ledger.db?mode=ro', uri=True); "
    "print(*db.execute('SELECT count(*) FROM listing').fetchone())"
)
_ASK_THE_LAB = (
    "import socket; from urllib.request import urlopen; "
    "print(*(urlopen('http://127.0.0.1:8080' + path).status for path in ('/', '/healthz')), "
    "socket.create_connection(('127.0.0.1', 2222)).recv(7).decode())"
)
TOOLS = ("qemu-system-x86_64", "debootstrap", "mke2fs", "socat", "systemctl")


class CountedWire(Wire):
    sent = 0

    def write(self, data: bytes) -> None:
        super().write(data)
        self.sent += len(data)


def guide(name: str, blocks: int) -> tuple[list[str], list[str]]:
    """Return a guide's first commands: those that install the package, and from `… install` on."""
    text = (image.ROOT / "docs" / name).read_text()
    text = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)[:blocks])
    lines = [line.partition(" #")[0].strip() for line in text.splitlines()]
    first = next(at for at, line in enumerate(lines) if line.endswith(" install"))
    # The image has the packages of the `apt` line already.
    beforehand = [line.removeprefix("sudo ") for line in lines[:first] if " apt " not in line]
    return beforehand, lines[first:]


def apart(commands: list[str]) -> list[str]:
    """Install the lab's packages elsewhere, to show that the station needs none of them."""
    return [command.replace("/opt/fieldd-labsync", "/opt/lab") for command in commands]


def wait_for(what: str, condition: Callable[[], object], every_s: float = 0.2) -> float:
    return waiting.wait_for(condition, 600, every_s, f"It never happened: {what}")


def expect(holds: object, what: str) -> None:
    if not holds:
        raise Failed(f"Not so: {what}")
    print(f"  ok  {what}", flush=True)


class Trial:
    def __init__(self, guest: Guest, served: Served, etna: Etna, link: Link) -> None:
        self.guest, self.lab, self.etna, self.link = guest, served.lab, etna, link
        self.recorded: list[bytes] = []

    def shake(self, seconds: float) -> bytes:
        shaking = Shaking(5.0, 30, seed=len(self.recorded))
        self.recorded.append(self.etna.shake(shaking, duration_s=seconds).data)
        return self.recorded[-1]

    def await_delivery(self, data: bytes, what: str) -> None:
        path = original_path(self.lab, sha256_of(data))
        took_s = wait_for(what, path.exists)
        expect(path.read_bytes() == data, f"{what} ({len(data)} bytes, {took_s:.0f} s)")

    def status(self) -> dict:
        return json.loads(self.guest.run(f"{FIELDD} status --json").splitlines()[-1])

    def reply(self) -> RemoteReply | None:
        with open_for_writing(self.lab) as db:
            return remote.request(db, self.request).reply

    def follow_the_guide(self, commands: list[str]) -> None:
        run, first, said = self.guest.run, self.shake(5), ""
        self.guest.power_on()
        blanks = {
            "/dev/serial/by-id/usb-…": run("ls /dev/serial/by-id/*"),
            "SHA256:…": fingerprint(ensure_key(self.lab.host_key_path)),
        }
        run("mkdir -m 755 /home/pi /home/pi/events")
        for command in commands:
            if "labsync enrol" in command:
                enrol(self.lab, CODE, re.search(r"'(ssh-.*)'", said)[1])
                continue
            for blank, value in blanks.items():
                command = command.replace(blank, value)
            if "systemctl start" in command:
                run(f"printf '{_WATCH_HOME}' >> /var/lib/fieldd/fieldd.toml")
                run("chown root: /var/lib/fieldd/station.key")
            said = run(command)
        expect(run("systemctl is-active fieldd") == "active", "the guide's commands start fieldd")
        self.await_delivery(first, "a record reaches the lab, though root had taken the key's file")
        port = run("udevadm info /dev/ttyUSB0")
        expect("ID_MM_DEVICE_IGNORE=1" in port, "udev keeps ModemManager off the adapter")
        expect("ttyACM" in run("cat /proc/devices"), "the ACM driver is loaded for the unit")
        clock = self.status()["recorders"][0]["clock"]
        expect(clock["reference"] == "computer", "the service sees that timesyncd has the time")

    def cut_the_download(self) -> None:
        wire, data = self.etna.wire, self.shake(20)
        before = wire.sent
        wait_for("half a download", lambda: wire.sent - before > 0.6 * len(data))
        self.guest.cut_power()
        expect(wire.sent - before < len(data), "the power is cut during a download")
        self.guest.power_on()
        self.await_delivery(data, "after booting, that record is whole at the lab")

    def cut_the_upload(self) -> None:
        data = self.shake(30)
        self.link.stall_after = self.link.carried_up + int(0.9 * len(data))
        part = self.lab.inbox / CODE / "incoming" / f"{sha256_of(data)}.part"
        wait_for("half an upload", lambda: part.exists() and part.stat().st_size)
        self.guest.cut_power()
        expect(part.stat().st_size < len(data), "the power is cut during an upload")
        self.link.stall_after = None
        self.etna.events = self.etna.events[:-1]
        self.guest.power_on()
        self.await_delivery(data, "after booting, it comes from the spool: the recorder lacks it")
        # Only a listing made before the next event can show the gap that the last check expects.
        count = f'sudo -u fieldd python3 -c "{_COUNT_LISTED}"'
        wait_for("a listing", lambda: self.guest.run(count) == str(len(self.etna.events)), 5)

    def hang(self) -> None:
        run = self.guest.run
        with open_for_writing(self.lab) as db:
            self.request = requesting.leave(self.lab, db, CODE, "log", {}, "trial").number
        run("systemctl kill --signal=STOP --kill-whom=main fieldd")
        restarts = "systemctl show --value --property=NRestarts fieldd"
        expect(run(restarts) == "0", "fieldd had not needed a restart")
        took_s = wait_for("a restart", lambda: run(restarts) == "1", every_s=5)
        journal = run("journalctl --boot --unit fieldd --output cat")
        expect(
            "Watchdog timeout" in journal, f"the watchdog restarts a hung fieldd ({took_s:.0f} s)"
        )
        expect("most recent call first" in journal, "the journal shows where it stood")
        self.await_delivery(self.shake(5), "the next record reaches the lab")

    def take_stock(self) -> None:
        run = self.guest.run
        wait_for("every receipt", lambda: self.status()["backlog"] == 0, every_s=10)
        held = sorted(path.read_bytes() for path in self.lab.archive.glob("originals/*/*"))
        expect(held == sorted(self.recorded), f"the lab holds exactly the {len(held)} records")
        wait_for("the lab's request", self.reply, every_s=2)
        expect(
            "fieldd is running" in self.reply().text, "the lab's request for the log is answered"
        )
        run(f"{FIELDD} doctor")
        run("sudo /opt/fieldd-labsync/bin/fieldd install")
        expect(
            self.status()["running"], "doctor passes, and installing again leaves fieldd running"
        )
        journal = run("journalctl --unit fieldd --output cat")
        expect("Traceback" not in journal and "damaged" not in journal, "the journal is clean")
        # We took an event off the recorder. A hidden folder in /home would be another alarm.
        found = [alarm["finding"] for alarm in self.status()["alarms"]]
        alarms = [(each["code"], re.findall(r"(\d+)\.EVT", each["message"])) for each in found]
        gap = ("directory.skipped", ["002", "004"])
        expect(alarms == [gap], f"the one open alarm is of the event taken off: {alarms}")

    def start_a_lab(self, commands: list[str]) -> None:
        run = self.guest.run
        run("systemctl stop fieldd")
        for command in commands:
            run(f"echo a-long-password | {command}" if " password " in command else command)
        expect(run("systemctl is-active labsync") == "active", "the operator's guide starts a lab")
        said = run(f'python3 -c "{_ASK_THE_LAB}"')
        expect(said == "200 200 SSH-2.0", f"its site and its SFTP server answer: {said}")
        journal = run("journalctl --unit labsync --output cat")
        restarts = run("systemctl show --value --property=NRestarts labsync")
        expect("Traceback" not in journal and restarts == "0", "its journal is clean")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--keep", type=Path, help="a new folder in which to leave the logs and disk"
    )
    kept = parser.parse_args().keep
    if os.geteuid() or not all(map(shutil.which, TOOLS)):
        sys.exit("Run it as root, after: apt install qemu-system-x86 debootstrap socat systemd")
    began = time.monotonic()
    station_packages, station_steps = guide("station.md", blocks=2)
    lab_packages, lab_steps = map(apart, guide("operator.md", blocks=1))
    with ExitStack() as stack:
        folder = kept or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        disk = image.build(folder, station_packages + lab_packages)
        served = stack.enter_context(serving(folder))
        link = stack.enter_context(Link(served.sftp_port))
        etna = stack.enter_context(Etna(CountedWire(folder / "etna.tty"), station=CODE))
        guest = Guest(disk, etna.wire.link, link.port)
        stack.callback(guest.cut_power)
        trial = Trial(guest, served, etna, link)
        try:
            trial.follow_the_guide(station_steps)
            trial.cut_the_download()
            trial.cut_the_upload()
            trial.hang()
            trial.take_stock()
            trial.start_a_lab(lab_steps)
        except (Failed, TimeoutError) as failure:
            print(f"FAILED  {failure}", flush=True)
            sys.exit(guest.run("journalctl -u fieldd -u labsync --lines 60", may_fail=True))
    print(f"The trial passed, in {(time.monotonic() - began) / 60:.0f} minutes.")


main()
