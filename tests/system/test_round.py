"""Two laptops' rounds of three stations, typed in a real terminal: on Linux, and under Wine."""

import os
import re
import secrets
import shlex
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import pytest

from fieldd.common.durable import sha256_of
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.etna import Etna
from fieldd.simulator.files import write_smac
from fieldd.simulator.recorder import DriftingClock
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from labsync.config import Lab
from labsync.web.app import create_app
from tests.support import eventually, program, run_fieldd
from tools import windows

BAUD = 115200
TABLE = """code,name,latitude,longitude,instrument,serial,key
CNIÑO,Colegio del Niño,4.6,-74.1,ETNA,4100,
ACAJ,Acapulco,16.84,-99.89,SMAC-MD,,1
CHIL,Chilpancingo,17.47,-99.45,SMAC-MD,,2
"""
EVERY_TIME = {
    "Inspector": "Muñoz",
    "General": "ok",
    "Battery": "12,9",
    "Input": "14",
    "11 V": "11",
    r"\+5": "5",
    r"\+18": "18",
    "Current": "30",
    "Lamps": "dc power",
    "EVENT counter": "1",
    "Use of cards": "10 0 0 0",
    "Card 1, used": "5",
    "Contact made": "ok",
}
FIRST_TIME = {"It has": "y", "LOC/REM": "remote", "Tuned|Volume": "y", "did it touch": "none"}


class Laptop:
    """`fieldd` as a technician runs it. `cable` is its one serial port."""

    def __init__(self, name, lab, cable, is_windows):
        self.lab, self.is_windows = lab, is_windows
        self.home, self.drive = lab.folder / f"técnico {name}", lab.folder / "drive"
        self.python = windows.PYTHON if is_windows else [sys.executable]
        self.environment = os.environ | (
            windows.ENVIRONMENT if is_windows else {"LC_ALL": "C.UTF-8"}
        )
        self.environment["FIELDD_HOME"] = self.path(self.home)
        printed = self(
            "init", "--laptop", name, "--port", "COM5" if is_windows else cable, "--baud", BAUD
        )
        lab(*shlex.split(next(line for line in printed.splitlines() if "enrol" in line))[1:])
        config = self.home / "fieldd.toml"
        config.write_text('reference = "computer"\n' + config.read_text())

    def path(self, path):
        return windows.windows_path(path) if self.is_windows else str(path)

    def __call__(self, *words, exits=0):
        if not self.is_windows:
            return run_fieldd(*words, "--home", self.home, exits=exits)
        command = [*self.python, "-m", "fieldd", *map(str, words)]
        done = subprocess.run(command, env=self.environment, capture_output=True, input=b"")
        assert done.returncode == exits, (done.stdout + done.stderr).decode()
        return done.stdout.decode()

    def carry(self, and_back=True):
        drive = "S:" if self.is_windows else self.drive
        self("export", drive)
        self.lab("ingest", self.drive)
        if and_back:
            self("export", drive)

    def visit(self, script, *flags):
        """Make a visit, and return its prompts.

        Each is answered from the first pattern that fits it, or with Enter. A tuple is keys.
        """
        tmux = [program("tmux"), "-u", "-S", self.lab.folder / secrets.token_hex(2)]

        def run(*words):
            done = subprocess.run([*tmux, *words], env=self.environment, capture_output=True)
            return done.stdout.decode().rstrip()

        def next_prompt():
            """Return the screen, once the cursor rests after a prompt below the last one."""
            *lines, row = run("capture-pane", "-p", ";", "display", "-p", "#{cursor_y}").split("\n")
            seen.append("\n".join(lines).rstrip())
            is_prompt = int(row) >= len(screen.splitlines()) and ":" in lines[int(row)]
            return seen[-1] == seen[-2] and (is_prompt or "EXIT" in seen[-1]) and seen[-1]

        command = shlex.join([*self.python, "-m", "fieldd", "visit", *flags])
        run("new-session", "-d", "-x", "120", "-y", "400", f"{command}; echo EXIT $?; cat")
        screen, seen, asked = "", [""], []
        try:
            while "EXIT" not in (screen := eventually(next_prompt)):
                asked.append(prompt := screen.splitlines()[-1])
                assert len(asked) < 60, "it goes round in circles"
                answer = next((a for key, a in script.items() if re.search(key, prompt)), "")
                answer = (answer.pop(0) if answer else "") if isinstance(answer, list) else answer
                answer = answer(screen) if callable(answer) else answer
                run("send-keys", *(answer if isinstance(answer, tuple) else (answer, "Enter")))
        finally:
            run("kill-server")
            print(seen[-1], f"\n{len(asked)} answers; {time.strftime('%X')}\n")
        assert screen.endswith("EXIT 0")
        return asked


def typed_clock(true_time, offset_s):
    shown = true_time + timedelta(seconds=offset_s)
    return {"Reference time": f"{true_time:%F %T}", "Recorder's time": f"{shown:%F %T}"}


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "is_windows",
    [pytest.param(False, marks=pytest.mark.slow), pytest.param(True, marks=pytest.mark.windows)],
)
def test_two_laptops_make_the_round(home, stack, is_windows):
    if is_windows and not os.environ.get(windows.BOOTED):
        pytest.skip("`make test-windows` runs it")
    lab, cable, card = home, home.folder / "cable", home.folder / "card"
    for folder in (card, lab.folder / "drive"):
        folder.mkdir()
    lab("init")
    lab.load(TABLE)
    etna = stack.enter_context(Etna(Wire(lab.folder / "etna", BAUD), DriftingClock(7.3)))
    smac = stack.enter_context(SmacMd(Wire(lab.folder / "smac", BAUD), DriftingClock(-4.2)))
    etna.state.pre_event_s = smac.state.pre_event_s = 1

    def plug_in(recorder):
        cable.unlink(missing_ok=True)
        cable.symlink_to(recorder.wire.link)

    def shake(on_card):
        """Record an earthquake on both recorders and a card. Return the hashes by station."""
        made = [r.shake(Shaking(5, 5), time.time() + 1, duration_s=3).data for r in (etna, smac)]
        made.append(write_smac(ground_motion(Shaking(5, 30), 100, 2, 6), 100, on_card, key=2))
        (card / "CHIL0101.0S1").write_bytes(made[2])
        return dict(zip(("CNIÑO", "ACAJ", "CHIL"), map(sha256_of, made), strict=True))

    def corrections(hashes):
        found = {record["sha256"]: record for record in lab.records()}
        assert {code: found[sha256]["station"] for code, sha256 in hashes.items()} == {
            code: code for code in hashes
        }
        return [(found[h]["correction_s"], found[h]["time_basis"]) for h in hashes.values()]

    plug_in(etna)
    links = {windows.COM5: cable, windows.DRIVE_S: lab.folder / "drive", windows.DRIVE_T: card}
    for link, target in links.items() if is_windows else ():
        link.unlink(missing_ok=True)
        link.symlink_to(target)
    card_path = "T:" if is_windows else card
    today = datetime.now(UTC).replace(microsecond=0)
    then = today - timedelta(days=60)  # the first visit to the station with no cable
    first_records = shake(then - timedelta(hours=1))

    north = Laptop("norte", lab, cable, is_windows)
    north.carry()
    assert "CNIÑO Colegio del Niño: to visit" in north("round", "cniño", "ACAJ", "CHIL")
    typos = {
        "Card 1, serial": ["A7", ("BSpace", "1", "Enter")],
        "Card 1, used": [("Up",), "5"],
        "Trigger level": ["44", ("Left", "BSpace", "Enter")],
        "to correct": [lambda screen: re.search(r"(\d+) Trigger level: 44", screen)[1]],
    }
    north.visit(EVERY_TIME | FIRST_TIME | typos)
    plug_in(smac)
    north.visit(EVERY_TIME | FIRST_TIME)
    cable.unlink()
    by_hand = {
        "^  Station:": "chil",
        r"Card \d, serial": ["21", "22", "23", "24"],
        "against": "radio",
    }
    north.visit(EVERY_TIME | FIRST_TIME | typed_clock(then, 10) | by_hand)
    north("card", "import", card_path, "--serial", "20")
    north("card", "safe", card_path, exits=1)
    north.carry()
    assert "safe to erase" in north("card", "safe", card_path)
    assert "3 of 3 station(s) visited; 0 file(s) undelivered" in north("round")
    assert [seconds for seconds, _ in corrections(first_records)] == pytest.approx(
        [-7.3, 4.2, -10], abs=0.3
    )

    later_records = shake(then + timedelta(days=30, seconds=25))
    south = Laptop("sur", lab, cable, is_windows)
    south.carry()
    counts = []
    for recorder in (etna, smac):
        plug_in(recorder)
        counts.append(len(south.visit(EVERY_TIME)))
    cable.unlink()
    swap = {"^  Station:": "CHIL", "did it touch": "cards", "new card": "25", "left at": "0 0 0 0"}
    counts.append(len(south.visit(EVERY_TIME | typed_clock(today, 40) | swap)))
    south("card", "import", card_path, "--serial", "21")
    south.carry(and_back=False)
    assert max(counts[:2]) <= 12
    assert counts[2] <= 25
    assert "old_serial" in str(south("visits", "--json"))  # the swap was typed
    assert corrections(later_records) == [
        (pytest.approx(seconds, abs=0.3), "interpolated") for seconds in (-7.3, 4.2, -25)
    ]

    site = create_app(Lab.load(lab.path)).test_client()
    assert {station["code"] for station in lab("stations", "--json")} == first_records.keys()
    for code in first_records:
        visits = site.get(f"/api/stations/{code}").json["visits"]
        assert [visit["answers"]["inspector"] for visit in visits] == ["Muñoz"] * 2
        assert all(f"/visits/{v['id']}" in site.get(f"/stations/{code}").text for v in visits)
    latest = site.get("/api/stations/CNIÑO").json["visits"][0]
    assert (latest["answers"]["card1_serial"], latest["answers"]["trigger_level_out"]) == (
        "A1",
        "4",
    )
