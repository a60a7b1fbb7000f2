"""What one arrival, one edit and a rebuild cost in a long sequence, against a short one."""

import shutil
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from statistics import mean

import msgspec
import numpy as np

from bench.figures import Figure
from bench.sequence.earthquakes import PRE_EVENT_S, Recording, sequence
from fieldd.common.durable import sha256_of
from fieldd.record import Origin
from fieldd.simulator.files import write_evt
from labsync import formats
from labsync.catalog.editing import edit_log
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import Lab
from labsync.formats.base import Export, ReadOptions
from labsync.intake import editing
from labsync.intake.receive import take_file
from labsync.intake.table_import import import_table
from labsync.service.pipeline import Pipeline
from labsync.service.workers import Pool
from labsync.tables import read_table

_STATIONS, _TRIED, _RATE = 4, 12, 50
# Whether the lab has the agency's list, and whether each header names its earthquake.
_CASES = {
    "listed": (True, False),
    "listed and named": (True, True),
    "only named": (False, True),
    "neither": (False, False),
}
_results = {}


def _submit(job, *arguments) -> Future:
    """Do each job once, off the stopwatch: the same work at both sizes would hide the rest."""
    key = job.__name__, sha256_of(msgspec.msgpack.encode(arguments))
    if key not in _results:
        began = time.process_time()
        _results[key] = job(*arguments)
        _submit.spent_s += time.process_time() - began
    future = Future()
    future.set_result(_results[key])
    return future


_submit.spent_s = 0.0


def _cost_s(action: Callable[..., object], *arguments: object) -> float:
    began = time.process_time() - _submit.spent_s
    action(*arguments)
    return time.process_time() - _submit.spent_s - began


def _file(made: Recording, header: Origin | None) -> bytes:
    """Return an EVT file, or an ASA file if its header is to name an earthquake."""
    times = np.arange(round(made.duration_s * _RATE)) / _RATE
    noise = np.random.default_rng(round(made.start.timestamp())).standard_normal((3, len(times)))
    gal = noise * (np.exp(-np.abs(times - made.peak_s) / 2) + 0.001)
    gal *= made.peak_gal / np.abs(gal).max()
    evt = write_evt(gal, _RATE, made.start, station=made.site.code, pre_event_s=int(PRE_EVENT_S))
    if header is None:
        return evt
    [asa] = formats.write(Export(replace(formats.read(evt), origin=header)), "asa").values()
    return asa


def _list(quakes: dict[str, Origin]) -> str:
    return "id,time,lat,lon,depth,mag\n" + "".join(
        f"{key},{q.time:%F %T.%f},{q.latitude},{q.longitude},{q.depth_km},{q.magnitude}\n"
        for key, q in quakes.items()
    )


def _costs(folder: Path, aftershocks: int, case: str) -> tuple[dict[str, float], int]:
    is_listed, is_named = _CASES[case]
    made = sequence(aftershocks, _STATIONS)
    tried = made.recordings[:: len(made.recordings) // _TRIED][1:]
    file_of = {
        each: _file(each, made.earthquakes[each.earthquake] if is_named else None)
        for each in made.recordings
    }
    files = [file_of.pop(each) for each in tried]
    with open_for_writing(lab := Lab.ensure(folder / "lab")) as db:
        pipeline = Pipeline(lab, db, Pool(_submit, 2))

        def load(table: str) -> None:
            import_table(lab, db, read_table(table.encode()), "bench", "")
            pipeline.drain()

        def arrive(*files: bytes) -> None:
            for data in files:
                take_file(lab, db, data, "file", ReadOptions())
            pipeline.drain()

        def edit(data: bytes) -> None:
            values = {"shift": "1", "why": "bench"}
            editing.change_record(lab, db, sha256_of(data), "retime", values, "bench")
            pipeline.drain()

        def revise(key: str) -> None:
            load(_list({key: replace(made.earthquakes[key], depth_km=40)}))

        def undo(number: int) -> None:
            editing.undo(lab, db, number, "bench", "bench")
            pipeline.drain()

        load("code,lat,lon\n" + "".join(f"{s[0]},{s[1]},{s[2]}\n" for s in made.sites))
        if is_listed:
            load(_list(made.earthquakes))
        arrive(*file_of.values())
        aftershocks = dict.fromkeys(each.earthquake for each in tried if each.earthquake != "q0")
        costs = {
            "one arrival": mean(_cost_s(arrive, data) for data in files),
            "one edit of a record": mean(_cost_s(edit, data) for data in files),
        }
        if is_listed:
            costs["one revised aftershock"] = mean(_cost_s(revise, key) for key in aftershocks)
            made_here = range(3, edit_log.count(db) + 1)
            costs["one undo of an edit or a revision"] = mean(_cost_s(undo, n) for n in made_here)

    def rebuild() -> None:
        with open_for_writing(lab := Lab.ensure(folder / "rebuilt")) as db:
            Pipeline(lab, db, Pool(_submit, 2)).drain()

    shutil.copytree(lab.archive, folder / "rebuilt" / "archive")
    return costs | {"a rebuild": _cost_s(rebuild)}, len(made.recordings)


def association(folder: Path) -> Iterator[Figure]:
    for case in _CASES:
        (short, few), (long, many) = (_costs(folder / f"{case} {n}", n, case) for n in (100, 1000))
        for what in short:
            yield Figure(
                f"{what}, among 1,000 aftershocks against 100 ({case})",
                long[what] / short[what],
                "×",
                at_most=12 if what == "a rebuild" else 2,
                note=f"{long[what]:.3g} s against {short[what]:.3g}; {many} records against {few}",
            )


MEASUREMENTS = [association]
