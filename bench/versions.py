"""`make trial-versions`: the wheel under the oldest and the newest libraries that it allows.

Each environment is built in build/versions, first as a station and then as a lab. Arguments choose
among the environments; those after `--` go to pytest, which then runs in each of them too.
"""

import email
import email.policy
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build" / "versions"
UV = (sys.executable, "-m", "uv", "--quiet")
# Each one's Python, and whether it takes the lowest versions.
ENVIRONMENTS = {"lowest": ("3.11", True), "newest": ("3.11", False), "python3.13": ("3.13", False)}
_PATIENCE_S = 600  # it only stops a hang: a new environment compiles the kernels first
_ALARMING = re.compile(r"Warning: |Traceback \(")
_NOT_FOR_USERS = ("PYTHON", "FIELDD_", "LABSYNC_")  # how such variables' names begin

T = TypeVar("T")


class Environment:
    def __init__(self, name: str, wheel: Path) -> None:
        self.folder, self._wheel = BUILD / name, wheel
        self.work = self.folder / "work"
        version, self._is_lowest = ENVIRONMENTS[name]
        shutil.rmtree(self.folder, ignore_errors=True)
        subprocess.run([*UV, "venv", "--python", _python(version), self.folder], check=True)
        self.work.mkdir()

    def install(self, *extras: str) -> None:
        """Install the wheel. Each floor is pinned, so that one that cannot be met fails."""
        project = _project()
        needs = project["dependencies"] + [
            need for extra in extras for need in project["optional-dependencies"][extra]
        ]
        floors = [need.replace(">=", "==") for need in needs] if self._is_lowest else []
        self.pip(f"{self._wheel}[{','.join(extras)}]", *floors)

    def pip(self, *needs: str) -> None:
        subprocess.run([*UV, "pip", "install", "--python", self.folder, *needs], check=True)

    def run(self, program: str, *words: str) -> str:
        with self.running(program, *words, stop=False) as said:
            pass
        return said()

    @contextmanager
    def running(self, program: str, *words: str, stop: bool = True) -> Iterator[Callable[[], str]]:
        """Run a command as a user would. It must end well, with no warning of a library's."""
        log = self.work / f"{program}-{words[0]}.log"
        variables = {k: v for k, v in os.environ.items() if not k.startswith(_NOT_FOR_USERS)}
        with log.open("w") as output:
            process = subprocess.Popen(
                [self.folder / "bin" / program, *words],
                cwd=self.work,
                env=variables | {"LANGUAGE": "en"},
                stdout=output,
                stderr=output,
            )

        def said() -> str:
            text = log.read_text()
            if process.poll() or _ALARMING.search(text):
                raise SystemExit(f"{self.folder.name}: {program} {words[0]}:\n{text}")
            return text

        try:
            yield said
        finally:
            if stop:
                process.send_signal(signal.SIGINT)
            process.wait(_PATIENCE_S)
        said()


def _project() -> dict:
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def _python(version: str) -> str:
    """Return what uv should look for. It does not search pyenv's versions by itself."""
    return str(max(Path.home().glob(f".pyenv/versions/{version}.*/bin/python"), default=version))


def _until(condition: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + _PATIENCE_S
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise SystemExit(f"Nothing came in {_PATIENCE_S} s. The logs are in {BUILD}.")
        time.sleep(0.5)
    return result


def _get(url: str, begins: bytes = b"") -> bytes:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
        if not (body := answer.read()) or not body.startswith(begins):
            raise SystemExit(f"{url} gave {body[:80]!r}")
        return body


def station(environment: Environment) -> str:
    """Have the daemon fetch a simulated recorder's event."""
    port, home = environment.work / "recorder.tty", ("--home", "station")
    line = ("--baud", "115200")
    with environment.running("fieldd", "simulate", "--link", str(port), *line) as simulator:
        _until(lambda: simulator() and port.exists())
        environment.run("fieldd", "init", "--station", "STA", "--port", str(port), *line, *home)
        with environment.running("fieldd", "run", *home) as daemon:
            _until(lambda: daemon() and environment.run("fieldd", "events", "--json", *home))
    environment.run("fieldd", "visit", "--blank")
    return "fieldd alone fetched an event"


def lab(environment: Environment) -> str:
    """Run the demo up to its mailed report, read its site, and then serve its home."""
    with environment.running("labsync", "demo", "--home", "lab", "--port", "0") as said:
        _until(lambda: re.search(r"Mail received: .*Magnitude.*\.pdf", said()))
        site = re.findall(r"Open (http://\S+)/", said())[0]
        mails = (
            email.message_from_bytes(file.read_bytes(), policy=email.policy.default)
            for file in sorted(environment.work.glob("lab/mail/*.eml"))
        )
        mail = next(
            each for each in mails if "Magnitude" in each["Subject"] and each.is_multipart()
        )
        if not next(mail.iter_attachments()).get_content().startswith(b"%PDF"):
            raise SystemExit("The report's mail has no PDF.")
        quake = re.findall(r"/(earthquakes/\S+)", mail.get_body().get_content())[0]
        search = f"{site}/api/records?station=ZARS&status=processed"
        record = "records/" + _until(lambda: json.loads(_get(search))["records"])[0]["sha256"]
        pages = {
            **dict.fromkeys(("", "stations/ZARS", "site-effects?station=ZARS", record), b"<!"),
            **dict.fromkeys((quake, f"{quake}/engineering", "records?lang=es"), b"<!"),
            **dict.fromkeys((f"api/{record}/spectra", f"api/{quake}/traces", "healthz"), b"{"),
            **dict.fromkeys((f"{quake}/report.pdf", f"download/{record}/pdf"), b"%PDF"),
            f"download/{quake}/map.png": b"\x89PNG",
            f"download/{quake}/shakemap.zip": b"PK",
            "fdsnws/station/1/query?level=response": b"<?xml",
            "fdsnws/event/1/query": b"<?xml",
        }
        for path, begins in pages.items():
            _get(f"{site}/{path}", begins)
    ports = ("--port", "0", "--sftp-port", "0")
    with environment.running("labsync", "serve", "--home", "lab", *ports) as said:
        _get(_until(lambda: re.search(r"web (http://\S+)", said()))[1], b"<!")
    return f"the demo mailed its report and gave {len(pages)} pages and files; serve ran"


def tests(environment: Environment, arguments: list[str]) -> str:
    tools = _project()["optional-dependencies"]["dev"]
    environment.pip(*(name for name in tools if not name.startswith(("types-", "mypy", "ruff"))))
    environment.pip("--no-deps", "esi-shakelib==1.2.1")
    command = [environment.folder / "bin" / "python", "-m", "pytest", *arguments]
    if subprocess.run(command, cwd=ROOT).returncode:
        raise SystemExit(f"{environment.folder.name}: the tests failed.")
    return "the tests passed"


def main(arguments: list[str]) -> None:
    cut = [*arguments, "--"].index("--")
    names, for_pytest = arguments[:cut] or list(ENVIRONMENTS), arguments[cut + 1 :]
    if not set(names) <= set(ENVIRONMENTS):
        raise SystemExit(f"The environments are {', '.join(ENVIRONMENTS)}.")
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(BUILD), versions=["standard"])
    for name in names:
        environment = Environment(name, Path(wheel))
        environment.install()
        print(f"{name}: {station(environment)}", flush=True)
        environment.install("lab", "dask")
        print(f"{name}: {lab(environment)}", flush=True)
        if for_pytest:
            print(f"{name}: {tests(environment, for_pytest)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
