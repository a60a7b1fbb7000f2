"""Store a station and a lab in today's formats, in tests/homes: `python -m tools.store_home`.

The first release's homes are carried on with today's programs, and gain each newer kind of fact.
"""

import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from fieldd.store import schema as ledger
from labsync.catalog.database import schema as catalog

HOMES = Path(__file__).parents[1] / "tests" / "homes"


def present_name() -> str:
    versions = [len(module.migrations._migrations) for module in (ledger, catalog)]
    return "ledger{}-catalog{}.tar.xz".format(*versions)


def carry_on(folder: Path) -> None:
    def run(program: str, *words: str) -> str:
        home = folder / ("station" if program == "fieldd" else "lab")
        command = [sys.executable, "-m", program, *words, "--home", home]
        return subprocess.check_output(command, text=True)

    run("fieldd", "status")
    record = json.loads(run("labsync", "records", "--json").splitlines()[-1])
    for mistake in (
        ["edit", record["sha256"], "move", "--station", "OTHER"],
        ["rename", record["station"], "OTHER"],
    ):
        run("labsync", *mistake, "--why", "a mistake", "--who", "operator")
        last = json.loads(run("labsync", "history", "--json").splitlines()[0])
        run("labsync", "undo", str(last["number"]), "--why", "a mistake", "--who", "operator")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        with tarfile.open(HOMES / "ledger1-catalog1.tar.xz") as stored:
            stored.extractall(scratch, filter="data")
        carry_on(Path(scratch))
        with tarfile.open(HOMES / present_name(), "w:xz") as stored:
            for name in ("station", "lab"):
                stored.add(Path(scratch, name), name)
