import json
import re
import subprocess
import sys
import urllib.request

import pytest

from fieldd.common.durable import sha256_of
from fieldd.common.errors import UsageProblem
from fieldd.forms import form
from fieldd.forms.spellings import today
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.recorder import FAULTS, DriftingClock
from fieldd.visit import answers
from tests.support import codes, eventually, process, program, run_fieldd


class Terminal:
    """`fieldd visit` in tmux."""

    def __init__(self, tmp_path, stack, station, language):
        self.tmux = [
            program("tmux"),
            "-u",
            "-S",
            tmp_path / f"tmux{len(list(tmp_path.glob('tmux*')))}",
        ]
        command = f"{sys.executable} -m fieldd visit --home {station.home} --lang {language}"
        command += "; echo EXIT $?; cat"
        self.run("new-session", "-d", "-x", "200", "-y", "400", command)
        stack.callback(self.die)
        self.answered = ""

    def run(self, *words):
        return subprocess.run(
            [*self.tmux, *words], capture_output=True, text=True, check=False
        ).stdout

    def die(self):
        self.run("kill-server")

    def screen(self):
        return self.run("capture-pane", "-p").rstrip()

    def reply(self, script, until="EXIT"):
        """Answer each prompt from the first pattern that fits it, or with Enter."""
        while True:
            screen = eventually(
                lambda: (s := self.screen()) != self.answered and re.search(r":$|EXIT \d$", s) and s
            )
            prompt = screen.splitlines()[-1]
            if until in prompt:
                return screen
            answer = next(
                (text for pattern, text in script.items() if re.search(pattern, prompt)), ""
            )
            self.answered = screen
            self.run("send-keys", answer.pop(0) if isinstance(answer, list) else answer, "Enter")


def stored(station):
    [visit] = run_fieldd("visits", "--home", station.home, "--json")
    return visit


def test_a_visit_in_english_while_the_daemon_runs(tmp_path, stack, etna, make_station):
    etna.clock = DriftingClock(7.3)
    station = make_station(etna)
    stack.enter_context(process("fieldd", "run", "--home", station.home))
    first = Terminal(tmp_path, stack, station, "en")
    first.reply(
        {
            "Set it now": "y",
            "Inspector": "<b>inspector</b>",
            "General": "ok",
            "serial number": "A1",
        },
        until="Input",
    )
    first.die()
    sha256 = sha256_of(etna.shake(Shaking(4, 10), duration_s=1).data)
    eventually((station.home / "spool" / f"{sha256}.data").exists)  # the daemon has its port back

    FAULTS["stopped"](etna)
    second = Terminal(tmp_path, stack, station, "en")
    screen = second.reply(
        {"Input": ["twelve", "12,6"], "swapped": "yes", "new serial": "B2"}, until="check again"
    )
    assert all(text in screen for text in ("Resuming", "Type a number", "Acquisition is off"))
    etna.state.acquiring = True
    assert "EXIT 0" in second.reply({"check again": "y"})
    told = stored(station)["answers"]
    assert (told["input_in"], told["input_out"], told["battery_in"], told["sample_rate_out"]) == (
        "12.6",
        "12.6",
        "13.4",
        "200",
    )
    assert (told["clock_state"], told["synchronised"], told["has_event"]) == ("fast", "yes", "yes")
    assert float(told["clock_seconds"]) == pytest.approx(7.3, abs=0.1)
    cards = run_fieldd("card", "list", "--home", station.home, "--json")
    assert [(card["serial"], bool(card["collected"])) for card in cards] == [
        ("A1", True),
        ("B2", False),
    ]
    assert "&lt;b&gt;inspector" in next(station.home.glob("visits/*.html")).read_text()


def test_a_visit_in_spanish_with_no_cable(tmp_path, stack, make_station):
    station = make_station()
    script = {
        "Hora de referencia": "14:00:00",
        "Hora del registrador": "13:59:48",
        r"\+5 V": ["4,2", "5,1", ""],
        "Conservar": "no",
        "Batería": "10,2",
        "Nivel de disparo": ["4", "8"],
        "Estado general": "bien",
    }
    terminal = Terminal(tmp_path, stack, station, "es")
    terminal.reply(script | {"Conservar": "sí"}, until="Entrada (V)")
    screen = terminal.reply(script | {"Batería": "12,9"})
    assert "4.2 está fuera de 4.9 a 5.3 V" in screen
    visit = stored(station)
    assert [
        visit["answers"][key] for key in ("clock_state", "clock_seconds", "plus_5_in", "result")
    ] == ["slow", "-12.00", "5.1", "bad"]
    assert {"visit.out_of_range", "visit.changed", "clock.slow"} == codes(visit["findings"])


def test_a_visit_from_a_file_reaches_the_lab_with_every_field(tmp_path, smac, lab, make_station):
    station = make_station(smac, lab=lab)
    blank = run_fieldd("visit", "--blank")
    samples = {"number": "3", "time": "10:20:30", "local_time": "10:20", "date": today()}
    given = {
        key: next(iter(field.choices)) if field.choices else samples.get(field.kind, key)
        for key, field in form.FIELDS.items()
        if f"\n{key} =" in blank
        and not key.startswith(("battery_in", "battery_out", "lamp", "task"))
    }
    (tmp_path / "a.txt").write_text("\n".join(f"{key} = {value}" for key, value in given.items()))
    run_fieldd("visit", "--answers", tmp_path / "a.txt", "--home", station.home)
    visit = stored(station)
    assert visit["answers"].keys() == form.FIELDS.keys() - {
        "tasks_done"
    }  # a station's list has none
    run_fieldd("push", "--home", station.home)
    page = (
        urllib.request.urlopen(f"{lab.url}/stations/STA/visits/{visit['id']}?lang=es")
        .read()
        .decode()
    )
    for key, field in form.FIELDS.items():  # an item's details are cells of its line
        is_detail = field.only_if.endswith("_action")
        assert (
            key not in given or (given[key] if is_detail else field.name.in_language("es")) in page
        )
    assert "<td></td>" not in page
    assert (
        json.load(urllib.request.urlopen(f"{lab.url}/api/stations/STA"))["visits"][0]["id"]
        == visit["id"]
    )


@pytest.mark.parametrize(
    "content",
    [
        'inspector = "Ñ, Z"\nbattery_in = 12.6\nvoice = true\n'.encode(),
        "Campo;Valor\r\nInspector;Ñ, Z\r\n;\r\nBattery In;12,6 V\r\nvoice;Sí".encode("cp1252"),
        'inspector,"Ñ, Z"\nbattery_in,"12,6"\nvoice,y\n'.encode("utf-16"),
        "inspector = Ñ,\xa0Z\nbattery_in = 12.6\nvoice = sí\n# ".encode() + b"\xff",
        '{"inspector": "Ñ, Z", "battery_in": 12.6, "voice": true}'.encode("utf-8-sig"),
    ],
)
def test_answers_as_people_save_them(content):
    assert answers.from_file("a", content) == {
        "inspector": "Ñ, Z",
        "battery_in": "12.6",
        "voice": "yes",
    }


def test_a_wrong_answer_names_its_line():
    with pytest.raises(UsageProblem, match=r"a:2: .*batery_in.*battery_in"):
        answers.from_file("a", b"inspector = x\nbatery_in = 3")
    with pytest.raises(UsageProblem, match="no answers"):
        answers.from_file("a", b"")
