"""What imports and undos cost beside a national catalog, in processor time."""

import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random

from bench.figures import Figure
from bench.release import environment, trees

EARTHQUAKES = int(os.environ.get("BENCH_EARTHQUAKES", 200_000))
RELEASE = "4498d55"


def _national_list() -> str:
    """Return a list of earthquakes spread over 25 years, as an agency's download has them."""
    random, first = Random(1), datetime(2000, 1, 1, tzinfo=UTC)
    times = sorted(first + timedelta(days=random.uniform(0, 9000)) for _ in range(EARTHQUAKES))
    return "time UTC,latitude,longitude,depth,magnitude\n" + "".join(
        f"{time:%FT%T},{random.uniform(14, 30):.4f},{random.uniform(-115, -92):.4f},"
        f"{random.uniform(1, 150):.1f},{random.uniform(3, 5):.1f}\n"
        for time in times
    )


def _cost_s(tree: Path, home: Path, *words: object) -> float:
    """Return the processor time of a whole command, with its start."""
    command = [sys.executable, "-m", "labsync", *map(str, words), "--home", str(home)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=tree, env=environment(tree), capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def national_catalog(folder: Path) -> Iterator[Figure]:
    tables = {
        "stations": "code,latitude,longitude\nACAD,16.858,-99.873\n",
        "list": _national_list(),
    }
    tables["revision"] = "\n".join(tables["list"].split("\n", 2)[:2])[:-3] + "6.0"
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    ours, theirs = trees(folder, RELEASE)
    imports = []
    for tree, home in ((theirs, folder / "release"), (ours, folder / "lab")):
        _cost_s(tree, home, "import", folder / "stations.csv")
        imports.append(_cost_s(tree, home, "import", folder / "list.csv"))
    what = f"import of {EARTHQUAKES:,} earthquakes, against release {RELEASE}"
    note = f"{imports[1]:.1f} s against {imports[0]:.1f}"
    yield Figure(what, imports[0] / imports[1], "×", at_least=3, note=note)
    edits = {
        "a rename": ("rename", "ACAD", "ACAX"),
        "a revised earthquake": ("import", folder / "revision.csv"),
    }
    for number, (name, words) in zip((3, 5), edits.items(), strict=True):
        done = _cost_s(ours, home, *words, "--why", "bench")
        undone = _cost_s(ours, home, "undo", number, "--why", "bench")
        note = f"{undone:.2f} s against {done:.2f}"
        yield Figure(f"undo of {name}, against the edit", undone / done, "×", at_most=2, note=note)
    yield Figure("labsync history", _cost_s(ours, home, "history"), "s")


MEASUREMENTS = [national_catalog]
