"""How long the light commands take, beside what any program that uses numpy must."""

import compileall
import subprocess
import sys
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from timeit import timeit

import fieldd
import labsync
from bench.figures import Figure
from fieldd.common.times import now
from fieldd.simulator.earthquake import Shaking, ground_motion
from fieldd.simulator.files import write_evt

_LABSYNC = Path(sys.executable).with_name("labsync")
_TURNS = 10
_STATIONS = "code,lat,lon\nA,4.6,-74.1\nB,4.7,-74.1\nC,4.8,-74.1\n"


def _small_lab(folder: Path) -> None:
    """Make a lab with three stations' 30-second records of one earthquake."""
    origin = now() - timedelta(days=1)
    (folder / "stations.csv").write_text(_STATIONS)
    (folder / "quakes.csv").write_text(f"time,lat,lon,mag\n{origin:%Y-%m-%d %H:%M:%S},4.4,-74,5\n")
    for seed, code in enumerate("ABC"):
        gal = ground_motion(Shaking(5.0, 30, None, seed), 200, 5, 30)
        start = origin + timedelta(seconds=2)
        (folder / f"{code}.evt").write_bytes(write_evt(gal, 200, start, station=code))
    for words in (["import", "stations.csv", "quakes.csv"], ["ingest", "A.evt", "B.evt", "C.evt"]):
        subprocess.check_output([_LABSYNC, *words, "--home", "lab"], cwd=folder)


def commands(folder: Path) -> Iterator[Figure]:
    for package in (fieldd, labsync):  # as pip does when it installs them
        compileall.compile_dir(package.__path__[0], quiet=1)
    _small_lab(folder)
    run = partial(subprocess.check_output, cwd=folder)
    bare = partial(run, [sys.executable, "-c", "import numpy"])
    queries = ("records", "status", "earthquakes", "stations")
    for words in (["examine", "A.evt"], *([query, "--home", "lab"] for query in queries)):
        ours = partial(run, [_LABSYNC, *words])
        turns = [(timeit(ours, number=1), timeit(bare, number=1)) for _ in range(_TURNS)]
        ours_s, bare_s = map(min, zip(*turns, strict=True))
        yield Figure(
            f"labsync {words[0]}, against a bare import of numpy",
            ours_s / bare_s,
            "×",
            at_most=4,
            note=f"{1000 * ours_s:.0f} ms against {1000 * bare_s:.0f}",
        )


MEASUREMENTS = [commands]
