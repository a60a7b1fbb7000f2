"""Our processing beside its peers, in one process on one core, with the answers compared."""

import io
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import obspy

from bench.figures import Figure, best_of, one_core, race
from bench.motions import DATA, read
from fieldd.formats import read_record
from fieldd.record import GAL_PER_G, Channel, Record
from fieldd.simulator.earthquake import Shaking, ground_motion
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.catalog.queries import search
from labsync.config import Lab
from labsync.formats.base import ReadOptions
from labsync.intake import disk
from labsync.processing import oscillator, standard
from labsync.processing.recipes import RECIPES, correct
from labsync.processing.spectra import DAMPINGS, PERIODS, response_spectra, rotated_spectra
from labsync.service.pipeline import Pipeline
from labsync.service.workers import open_pool

with warnings.catch_warnings(action="ignore"):
    import pyrotd
    from esi_core.gmprocess.metrics.oscillators import calculate_spectrals

DT = 0.005
ONLY_AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def difference(ours: object, theirs: object) -> float:
    return 100 * float(np.abs(np.asarray(ours) / np.asarray(theirs) - 1).max())


def horizontals() -> list[np.ndarray]:
    return [channel.gal[8000:34400].copy() for channel in read("asa/PZPU1709.191").channels[1:]]


def published_tables(folder: Path) -> Iterator[Figure]:
    peer = json.loads((DATA / "at2/RSN8883.spectra.json").read_text())
    a, b = (read(f"at2/{name}").channels[0].gal / GAL_PER_G for name in peer["fnames"])
    five = peer["spectra"][1]
    psa = [response_spectra(series, DT, peer["period"], [0.05]).psa[0] for series in (a, b)]
    yield Figure(
        "PSA against PEER, 111 periods",
        difference(psa, [five["h1"], five["h2"]]),
        "%",
        at_most=0.05,
    )
    rotated = rotated_spectra(a, b, DT, peer["period"], [0.02, 0.05])[0]
    yield Figure(
        "RotD50 against PEER, at 2 and 5 %",
        difference(rotated, [t["rotd50"] for t in peer["spectra"]]),
        "%",
        at_most=0.05,
    )
    csmip = json.loads((DATA / "csmip/CE89146.spectra.json").read_text())
    found = [
        response_spectra(c.gal, DT, csmip["periods"], [0.05])
        for c in read("csmip/CE89146.V2").channels
    ]
    theirs = [[table["0.05"][key] for key in ("sd", "sv", "sa")] for table in csmip["channels"]]
    yield Figure(
        "SD, SV and SA against CSMIP",
        difference([[s.sd[0], s.sv[0], s.sa[0]] for s in found], theirs),
        "%",
        at_most=0.6,
    )
    motions = [
        correct(c.gal, DT, RECIPES["auto"].with_filter(0.3, 40, 2))
        for c in read("csmip/CE89146.V1").channels
    ]
    ours = [
        [np.abs(series).max() for series in (m.acceleration, m.velocity, m.displacement)]
        for m in motions
    ]
    lines = (DATA / "csmip/CE89146.V2").read_text().splitlines()
    reals = [lines[at - 5] for at, line in enumerate(lines) if "points of accel data" in line]
    theirs = [[abs(float(row[at : at + 10])) for at in (10, 30, 50)] for row in reals]
    yield Figure("peaks from V1 against CSMIP's V2", difference(ours, theirs), "%", at_most=1)


def _against_esi_core(ground: np.ndarray, at_least: float | None) -> Iterator[Figure]:
    def esi(sub_steps: bool) -> np.ndarray:
        counts = (
            np.ceil(10 * DT / PERIODS - 1e-9).astype(int)
            if sub_steps
            else np.ones(len(PERIODS), int)
        )
        fine = {count: oscillator.subdivide(ground, count) for count in set(counts)}
        peaks = [
            [
                np.abs(x).max()
                for x in calculate_spectrals(
                    fine[n], len(fine[n]), DT / n, n / DT, period, damping
                )[:3]
            ]
            for damping in DAMPINGS
            for period, n in zip(PERIODS, counts, strict=True)
        ]
        return np.reshape(peaks, (len(DAMPINGS), -1, 3))

    with one_core():
        for between, label in (("none", "no sub-steps in either"), ("linear", "sub-steps in both")):
            ours = partial(response_spectra, ground, DT, between_samples=between)
            theirs = partial(esi, between == "linear")
            yield race(f"response spectra against esi-core, {label}", ours, theirs, at_least)
            found = ours()
            # Undamped at two samples a period, the velocity is zero but for rounding.
            apart = difference(np.stack([found.sa, found.sv, found.sd], axis=-1)[1:], theirs()[1:])
            yield Figure("  largest difference, damped", apart, "%", at_most=0.01)


def spectra(folder: Path) -> Iterator[Figure]:
    ground = horizontals()[0]

    def rotd() -> list[np.ndarray]:
        with warnings.catch_warnings(action="ignore"):  # it divides by zero at no damping
            return [
                pyrotd.calc_spec_accels(DT, ground, 1 / PERIODS, z).spec_accel for z in DAMPINGS
            ]

    yield from _against_esi_core(ground, 25)
    ours = partial(response_spectra, ground, DT)
    with one_core():
        yield race("response spectra with sub-steps against pyRotd (PSA only)", ours, rotd, 40)
    yield Figure(
        "  largest difference at 5 %", difference(ours().psa[2], rotd()[2]), "%", at_most=5
    )


def _print_narrow_figures() -> None:
    ground = horizontals()[0]
    steady = np.random.default_rng(0).standard_normal(len(ground))  # few blocks can be passed over
    for label, series, at_least in (("AVX2", ground, 25), ("AVX2, noise", steady, None)):
        for figure in _against_esi_core(series, at_least):
            print(json.dumps(vars(figure) | {"what": f"{label}: {figure.what.strip()}"}))


def spectra_avx2(folder: Path) -> Iterator[Figure]:
    """Measure the spectra in a process whose kernels use nothing wider than AVX2."""
    code = "from bench.numerics import _print_narrow_figures; _print_narrow_figures()"
    environment = os.environ | ONLY_AVX2 | {"NUMBA_CACHE_DIR": str(folder)}
    for line in subprocess.check_output([sys.executable, "-c", code], env=environment).splitlines():
        yield Figure(**json.loads(line))


def rotd50(folder: Path) -> Iterator[Figure]:
    a, b = horizontals()
    ours = partial(rotated_spectra, a, b, DT)
    theirs = partial(pyrotd.calc_rotated_spec_accels, DT, a, b, 1 / PERIODS, 0.05, percentiles=[50])
    with one_core():
        yield race("RotD50 against pyRotd", ours, theirs, 20)
    apart = difference(ours()[0][0], theirs().spec_accel)
    yield Figure("  largest difference", apart, "%", at_most=5)


def evt(folder: Path) -> Iterator[Figure]:
    def obspys(data: bytes) -> obspy.Stream:
        with warnings.catch_warnings(action="ignore"):
            return obspy.read(io.BytesIO(data), format="KINEMETRICS_EVT")

    for path in sorted(DATA.glob("evt/[BS]*.evt")):
        ours, theirs = (partial(reader, path.read_bytes()) for reader in (read_record, obspys))
        pairs = zip(ours().channels, theirs(), strict=True)
        assert all(np.array_equal(channel.counts, trace.data) for channel, trace in pairs)
        with one_core():
            yield race(f"EVT decoding against ObsPy, {path.name[:5]}", ours, theirs, 30)


def file_to_row(folder: Path) -> Iterator[Figure]:
    times = []
    with one_core(), open_pool(1) as pool:
        for attempt in range(6):
            lab = Lab.ensure(folder / str(attempt))
            with open_for_writing(lab) as db:
                began = time.perf_counter()
                disk.ingest(lab, db, [DATA / "asa/PZPU1709.191"], ReadOptions())
                Pipeline(lab, db, pool).drain()
                times.append(time.perf_counter() - began)
                assert search.find_records(db, search.Query(status="processed", link="linked"))
    yield Figure(
        "PZPU1709.191 from file to catalog row, warm", float(np.median(times[1:])), "s", at_most=0.5
    )


def _analyse_alone(repeats: int) -> None:
    """Print the time and the memory that the standard analysis takes, in a process of its own."""

    def kilobytes(field: str) -> int:
        return int(Path("/proc/self/status").read_text().partition(field)[2].split()[0])

    def record(gal: np.ndarray) -> Record:
        return Record(
            "",
            "",
            None,
            200.0,
            tuple(Channel(c, row, c) for c, row in zip("LTV", gal, strict=True)),
        )

    motion = ground_motion(Shaking(7, 80), 200, 10, 120)
    standard.analyse(record(motion[:, :4000]), RECIPES["auto"])
    long = record(np.tile(motion, repeats))
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = kilobytes("VmRSS:")
    standard.analyse(long, RECIPES["auto"])
    memory = kilobytes("VmHWM:") - before
    print(best_of(2, lambda: standard.analyse(long, RECIPES["auto"]))[0], memory)


def scaling(folder: Path) -> Iterator[Figure]:
    def cost(repeats: int) -> np.ndarray:
        code = f"from bench.numerics import _analyse_alone; _analyse_alone({repeats})"
        return np.array(subprocess.check_output([sys.executable, "-c", code]).split(), float)

    with one_core():
        short, long = cost(2), cost(20)
    yield Figure(
        "time for a record ten times longer (4 → 40 min)",
        long[0] / short[0],
        "×",
        at_most=12,
        note=f"{short[0]:.2f} → {long[0]:.2f} s",
    )
    yield Figure(
        "memory for it",
        long[1] / short[1],
        "×",
        at_most=12,
        note=f"{short[1] / 1024:.0f} → {long[1] / 1024:.0f} MB",
    )


MEASUREMENTS = [published_tables, spectra, spectra_avx2, rotd50, evt, file_to_row, scaling]
