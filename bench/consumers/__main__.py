"""`make trial-consumers`: gmprocess, ShakeMap, IRIS's validator and OpenSees read our exports.

It exports records of ../shared, or else the files given, and compares what each program reads with
what the lab holds. The programs run in build/consumers, where Python refuses them the network.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bench.consumers import programs
from bench.consumers.exported import GMPROCESS_FORMATS, Exported, export_all
from bench.figures import Figure
from fieldd.record import GAL_PER_G, Channel, Record, Sensor
from labsync.processing.spectra import response_spectra

_ENVIRONMENT = Path(__file__).parents[2] / "build" / "consumers"
# Each difference, with its unit and what the formats' digits allow. A corrected ASA sample may be
# two of its steps away.
_ALLOWED = {
    "samples": ("gal", 2e-3),
    "time of any sample": ("ms", 1),
    "azimuth": ("°", 1),
    "position": ("°", 1e-5),
}

Answers = Mapping[tuple[str, str], Any]  # by program and path; an error is text


def _ask(out: Exported, scratch: Path) -> tuple[Answers, list[str]]:
    jobs = [
        *(("gmprocess", str(folder)) for _, folder, _ in out.folders),
        *(("validator", str(file)) for file in out.station_xml + out.served_xml),
        *(("opensees", str(file)) for file, _, _ in out.at2),
        ("shakemap", str(out.shakemap)),
    ]
    (scratch / "jobs.json").write_text(json.dumps(jobs))
    settings = {
        "PATH": os.defpath,
        "HOME": str(scratch),
        "PYTHONUTF8": "1",
        "PROJ_NETWORK": "OFF",
        # OpenSees brings its own BLAS, and does not find it.
        "LD_LIBRARY_PATH": ":".join(map(str, _ENVIRONMENT.glob("lib/*/*/openseespylinux/lib"))),
    }
    command = [_ENVIRONMENT / "bin" / "python", "-P", programs.__file__, "jobs.json", "answers"]
    done = subprocess.run(command, cwd=scratch, env=settings, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return pickle.loads((scratch / "answers").read_bytes())


def _faults(what: str, faults: list[str], count: int) -> Figure:
    for fault in faults:
        print(f"     {fault[:160]}", file=sys.stderr)
    return Figure(what, len(faults) if count else 1, "", at_most=0, note=f"of {count}")


def _largest(what: str, values: list[float], unit: str, at_most: float) -> Figure:
    """Return the largest difference. With nothing to compare, or a NaN, it is a miss."""
    largest = float(np.nan_to_num(np.max(values or [np.nan]), nan=np.inf, posinf=np.inf))
    return Figure(f"{what}, largest difference", largest, unit, at_most=at_most)


def _differences(kind: str, record: Record, ours: Channel, theirs: dict) -> dict[str, float]:
    """Compare a channel over the time that its sensor's channels share, to which gmprocess cuts."""
    own = [c.gal for c in record.channels if c.is_acceleration and c.sensor == ours.sensor]
    first, end = max(np.argmax(~np.isnan(each)) for each in own), min(map(len, own))
    gal = np.array(theirs["gal"]) * (-1 if kind == "mseed" and ours.downward else 1)
    if first and len(gal) == end - first - 1:  # it aligns late channels by resampling, one short
        end -= 1
    late_s = theirs["start"] - record.start.timestamp() - first / record.sample_rate
    drift_s = len(gal) * (1 / theirs["rate"] - 1 / record.sample_rate)
    # gmprocess takes an ASA bearing's number for its azimuth: the right axis, in either sense.
    turn = 180 if kind == "asa" else 360
    off = 0 if ours.azimuth is None else (theirs["azimuth"] - ours.azimuth) % turn
    moved = np.subtract(theirs["position"], (record.latitude, record.longitude))
    return {
        "samples": np.abs(gal - ours.gal[first:end]).max() if len(gal) == end - first else np.inf,
        "time of any sample": 1000 * max(abs(late_s), abs(late_s + drift_s)),
        "azimuth": min(off, turn - off),
        "position": np.abs(moved).max(),
    }


def _beyond_gmprocess(kind: str, record: Record) -> str:
    """Return why no true file of this format can give gmprocess the record, or else a blank."""
    if not record.start or record.latitude is None:
        return "no start or position"
    if kind != "asa":
        return ""
    own = [channel.gal for channel in record.channels[:3]]
    if len(set(map(len, own))) > 1 or np.isnan(own).any():
        return "channels of unequal span"
    origin = (record.origin and record.origin.time) or record.start
    is_near = abs(record.start - origin) <= timedelta(minutes=10)
    return "" if is_near and record.start.date() >= origin.date() else "far from the origin time"


def _gmprocess(kind: str, out: Exported, answers: Answers) -> Iterator[Figure]:
    title = f"gmprocess, {GMPROCESS_FORMATS[kind]}"
    every = [(folder, record) for name, folder, record in out.folders if name == kind]
    own = [(folder, record) for folder, record in every if not _beyond_gmprocess(kind, record)]
    for why, count in Counter(_beyond_gmprocess(kind, record) for _, record in every).items():
        if why:
            yield Figure(f"{title}: left out, {why}", count, "")
    refused, mistaken, count, found = [], [], 0, defaultdict(list)
    for folder, record in own:
        if isinstance(read := answers["gmprocess", str(folder)], str):
            refused.append(f"{folder.name}: {read}")
            continue
        refused += sorted({f"{folder.name}: {c['failure']}" for c in read if c["failure"]})[:1]
        # Of an ASA file it reads three columns, which have no location code.
        for ours in [c for c in record.channels if c.is_acceleration][
            : 3 if kind == "asa" else None
        ]:
            count += 1
            location = "" if kind == "asa" else f"{ours.sensor:02}"
            place = dict(enumerate(record.sensors)).get(ours.sensor, Sensor()).place
            # Only COSMOS can tell it that a sensor is in a building.
            is_free = kind != "cosmos" or place in ("surface", "borehole")
            alike = [
                _differences(kind, record, ours, theirs)
                for theirs in read
                if (theirs["location"].strip("-"), theirs["is_free_field"]) == (location, is_free)
                and theirs["is_vertical"] == (ours.component == "V")
            ]
            nearest = min(alike, key=lambda each: each["samples"], default={})
            if not nearest:
                mistaken.append(f"{folder.name}: {ours.name} of sensor {ours.sensor} ({place})")
            for name, difference in nearest.items():
                found[name].append(difference)
                if not difference <= _ALLOWED[name][1]:
                    print(f"     {folder.name}: {ours.name}: {name}", file=sys.stderr)
    yield _faults(f"{title}: exports refused or failed", refused, len(own))
    yield _faults(f"{title}: channels lost, or in the wrong sensor", mistaken, count)
    for name, (unit, at_most) in _ALLOWED.items():
        yield _largest(f"{title}: {name}", found[name], unit, at_most)


def _validator(what: str, files: list[Path], answers: Answers) -> Figure:
    said = {file: answers["validator", str(file)] for file in files}
    faults = [f"{f.name}: {s if isinstance(s, str) else s[0]}" for f, s in said.items() if s]
    return _faults(f"IRIS's validator: {what} with an error or warning", faults, len(files))


def _shakemap(out: Exported, answers: Answers) -> Iterator[Figure]:
    if isinstance(read := answers["shakemap", str(out.shakemap)], str):
        yield _faults("ShakeMap: input refused", [read], 1)
        return
    ours, theirs, origin = out.amplitudes, read["amplitudes"], out.origin
    where = origin.latitude, origin.longitude, origin.depth_km, origin.magnitude
    yield _largest("ShakeMap: earthquake", list(abs(np.subtract(read["event"], where))), "", 0)
    both = ours.keys() & theirs.keys()
    wrong = (ours.keys() ^ theirs.keys()) | {k for k in both if (theirs[k][1] == "0") != ours[k][1]}
    flagged = sum(not is_reliable for _, is_reliable in ours.values())
    what = f"ShakeMap: amplitudes lost or wrongly flagged ({flagged} flagged)"
    yield _faults(what, [" ".join(key) for key in sorted(wrong)], len(ours))
    off = [100 * abs(theirs[key][0] / ours[key][0] - 1) for key in both]
    yield _largest("ShakeMap: amplitudes", off, "%", 1)
    usable = defaultdict(list)
    for (code, channel, measure), (value, is_reliable) in ours.items():
        if measure == "PGA" and is_reliable and not channel.endswith("Z"):
            usable[code].append(value)
    mistaken = [
        code
        for code, used in read["used"].items()
        if not np.isclose(used, max(usable[code], default=np.nan), 1e-4, 0, equal_nan=True)
    ]
    yield _faults("ShakeMap: stations mapped with another PGA", mistaken, len(read["used"]))


def _opensees(out: Exported, answers: Answers) -> Iterator[Figure]:
    misread, off = [], []
    for file, record, at in out.at2:
        read, gal, dt = (
            answers["opensees", str(file)],
            record.channels[at].gal,
            1 / record.sample_rate,
        )
        if isinstance(read, str):
            misread.append(f"{file.name}: {read}")
            continue
        ways = (read["words"], read["columns"] or (0, 0))
        if any(count != len(gal) or abs(step / dt - 1) > 1e-4 for count, step in ways):
            misread.append(f"{file.name}: {ways}")
        [psa] = response_spectra(gal, dt, programs.PERIODS_S, [0.05]).psa / GAL_PER_G
        off += list(100 * abs(read["psa"] / psa - 1))
    yield _faults("AT2: NPTS or DT misread, by words or by columns", misread, len(out.at2))
    yield _largest("OpenSees: PSA at 0.3, 1 and 3 s", off, "%", 1)


def figures(scratch: Path, own: list[Path]) -> Iterator[Figure]:
    out = export_all(scratch, own)
    answers, attempts = _ask(out, scratch)
    for kind in GMPROCESS_FORMATS:
        yield from _gmprocess(kind, out, answers)
    yield _validator("exported files", out.station_xml, answers)
    yield _validator("FDSN levels", out.served_xml, answers)
    yield from _shakemap(out, answers)
    yield from _opensees(out, answers)
    yield Figure("Attempts to use the network, all refused", len(attempts), "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="records of one earthquake, or folders")
    parser.add_argument("--keep", type=Path, help="a new folder, to keep the exports in")
    options, missed = parser.parse_args(), 0
    with tempfile.TemporaryDirectory(prefix="consumers-") as temporary:
        (scratch := Path(options.keep or temporary).resolve()).mkdir(exist_ok=True)
        for figure in figures(scratch, options.files):
            print(figure, flush=True)
            missed += not figure.is_met
    raise SystemExit(int(bool(missed)))


if __name__ == "__main__":
    main()
