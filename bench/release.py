"""Our speed beside that of earlier releases, which are unpacked from the repository's history."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from bench.figures import Figure, one_core
from bench.motions import DATA, read
from labsync import formats
from labsync.formats.base import Export

RELEASE = "38fcc44"
SPEEDUPS = {RELEASE: 2, "4498d55": 1.4}  # the target for one record, against each release
ROOT = Path(__file__).parents[1]
RECORDS = int(os.environ.get("BENCH_RECORDS", 300))

# For each line that it is sent, it prints the least processor time of three runs.
_TIMER = """
import sys, time
from labsync import api
data = open(sys.argv[1], "rb").read()
def run():
    began = time.process_time()
    api.analyse(api.read(data), api.RECIPES["auto"])
    return time.process_time() - began
for _ in sys.stdin:
    print(min(run() for _ in range(3)), flush=True)
"""


def trees(folder: Path, release: str = RELEASE) -> list[Path]:
    """Return our source tree, and the release's."""
    packed = subprocess.check_output(["git", "archive", release, "fieldd", "labsync"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder / release, filter="data")
    return [ROOT, folder / release]


def environment(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree)}


def one_record(folder: Path) -> Iterator[Figure]:
    return (_one_record(folder, release) for release in SPEEDUPS)


def _one_record(folder: Path, release: str) -> Figure:
    command = [sys.executable, "-c", _TIMER, str(DATA / "asa/PZPU1709.191")]

    def turn(side: subprocess.Popen[str]) -> float:
        print(file=side.stdin, flush=True)
        return float(side.stdout.readline())

    with one_core(), ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        sides = [
            stack.enter_context(subprocess.Popen(command, cwd=tree, env=environment(tree), **pipes))
            for tree in trees(folder, release)
        ]
        ours, theirs = map(min, zip(*([*map(turn, sides)] for _ in range(8)), strict=True))
    note = f"{1000 * ours:.0f} ms against {1000 * theirs:.0f}"
    what = f"PZPU1709.191 from bytes to all its numbers, against release {release}"
    return Figure(what, theirs / ours, "×", at_least=SPEEDUPS[release], note=note)


def _write_archive(folder: Path) -> int:
    """Write the records to ingest, and return their size in bytes.

    There are seven long records to each short one, at 20 stations on separate days.
    """
    folder.mkdir()
    for number in range(RECORDS):
        record = read("asa/CUP50401.012" if number % 8 == 7 else "asa/PZPU1709.191")
        later, scale = timedelta(days=number // 20), 0.2 + 0.8 * number / RECORDS
        record = replace(
            record,
            station=f"S{number % 20:03}",
            start=record.start + later,
            origin=replace(record.origin, time=record.origin.time + later),
            channels=tuple(replace(c, gal=c.gal * scale) for c in record.channels),
        )
        [content] = formats.write(Export(record), "asa").values()
        (folder / f"{number:03}.asa").write_bytes(content)
    return sum(path.stat().st_size for path in folder.iterdir())


def archive(folder: Path) -> Iterator[Figure]:
    """Time `labsync ingest` into a new lab, on every core, once the kernels are compiled."""
    size, times = _write_archive(source := folder / "asa"), []

    def labsync(tree: Path, *words: object) -> bytes:
        command = [sys.executable, "-m", "labsync", *map(str, words), "--home", str(folder / "lab")]
        options = {"cwd": tree, "env": environment(tree), "stderr": subprocess.DEVNULL}
        return subprocess.check_output(command, **options)

    for tree in trees(folder):
        for files in (source / "000.asa", source):
            shutil.rmtree(folder / "lab", ignore_errors=True)
            os.sync()
            began = time.perf_counter()
            labsync(tree, "ingest", files)
        times.append(time.perf_counter() - began)
        rows = labsync(tree, "records", "--limit", RECORDS + 1, "--json").splitlines()
        assert [json.loads(row)["status"] for row in rows] == ["processed"] * RECORDS
    ours, theirs = times
    what = f"ingest of {RECORDS} ASA records, {size / 1e6:.0f} MB, against the release"
    yield Figure(what, theirs / ours, "×", at_least=2, note=f"{ours:.1f} s against {theirs:.1f}")


MEASUREMENTS = [one_record, archive]
