"""`make trial-real CORPUS=folder`: the verdicts on public archives and whole real earthquakes.

Each set is ingested into a new home, with no edit and no station table. docs/performance.md says
where the sets come from. They may lie at any depth under the folder. If it holds none of them, each
of its subfolders is taken as one earthquake.
"""

import csv
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from bench import readers
from bench.figures import Figure
from bench.methods import injected_defects, old_recorders
from bench.motions import DATA
from fieldd.finding import Unreadable
from fieldd.record import GAL_PER_G, Record
from labsync import formats

ARCHIVES = {"UAM's archive": "storage/data"}
EARTHQUAKES = {
    "Acapulco 2021": "Ejemplo/2021-09-08-all",
    "Michoacán 2022": "Ejemplo/2022-09-19",
    "Oaxaca 2020": "Ejemplo/2020-06-23",
    "Puebla 2017": "Ejemplo/Datos_ASA",
}
RIDGECREST = DATA.parent / "ridgecrest"

_PUEBLA_PEAKS = "20170919_M7.1_Puebla/3_Recording_Stations/Stations_Unique.csv"
_NOISE, _GEOPSY_S = "gallery/data/UT.STN11.A2_C50.miniseed", 1.41
_JMA_RECORD, _JMA_PUBLISHED = "AA06EA01.csv", 5.1
_INJECTED_INTO = 100  # records, drawn from all the sets


def _labsync(*words: object) -> str:
    """Run a command. Exit status 1 is no failure here, since real sets hold unreadable files."""
    command = [sys.executable, "-m", "labsync", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode > 1 or "Traceback" in done.stderr:
        raise SystemExit(f"labsync {words[0]}: {done.stderr}")
    return done.stdout


def _ingested(home: Path, folder: Path) -> list[dict]:
    _labsync("ingest", folder, "--home", home)
    lines = _labsync("records", "--json", "--limit", 10**6, "--home", home).splitlines()
    return [json.loads(line) for line in lines]


def _doubtful(name: str, records: list[dict], at_most: float | None = None) -> Figure:
    doubtful = [record for record in records if record["quality"] != "good"]
    codes = Counter(
        code.partition(".")[2]
        for record in doubtful
        for code in {u["code"] for u in record["unreliable"] if u["use"] in ("peaks", "spectra")}
    )
    causes = ", ".join(f"{code} {count}" for code, count in codes.most_common())
    note = f"{len(doubtful)} of {len(records)}" + f": {causes}" * bool(causes)
    share = 100 * len(doubtful) / len(records)
    return Figure(f"{name}: doubtful, rejected or failed", share, "%", at_most=at_most, note=note)


def _for_shakemap(name: str, home: Path, records: list[dict]) -> Figure:
    """Count the ground stations of which ShakeMap gets horizontal peaks, and no flagged value."""
    ground = {record["station"] for record in records if record["ground_pga"] is not None}
    joined = Counter(record["earthquake"] for record in records if record["earthquake"])
    usable = set()
    for quake, _ in joined.most_common(1):
        _labsync("shakemap", quake, "--out", home / "shakemap", "--home", home)
        for listing in home.glob("shakemap/*_dat.xml"):
            for station in ElementTree.parse(listing).iter("station"):
                values = station.findall("comp[@orientation='h']/*")
                if values and all(value.get("flag") == "0" for value in values):
                    usable.add(station.get("code"))
    left = sorted(ground - usable)
    note = f"{len(ground) - len(left)} of {len(ground)}" + f", not {' '.join(left)}" * bool(left)
    share = 100 * (1 - len(left) / len(ground)) if ground else 0
    return Figure(f"{name}: ground stations that ShakeMap can use", share, "%", 95, note=note)


def _against_agencies(table: Path, records: list[dict]) -> Figure:
    with table.open(encoding="utf-8") as file:
        theirs = {row["STATION_ID"]: row["PGA_VALUE"] for row in csv.DictReader(file)}
    agree = [
        abs(record["ground_pga"] / GAL_PER_G / float(theirs[record["station"]]) - 1) <= 0.05
        for record in records
        if record["ground_pga"] and theirs.get(record["station"])
    ]
    what, note = "Puebla 2017: PGA within 5 % of the agencies'", f"{sum(agree)} of {len(agree)}"
    return Figure(what, 100 * float(np.mean(agree)), "%", note=note)


def _sample(folders: list[Path]) -> list[Record]:
    files = sorted(path for folder in folders for path in folder.rglob("*") if path.is_file())
    records: list[Record] = []
    for at in np.random.default_rng(0).permutation(len(files)):
        with suppress(Unreadable):
            records.append(formats.read(files[at].read_bytes()))
        if len(records) == _INJECTED_INTO:
            break
    return records


def figures(corpus: Path, scratch: Path) -> Iterator[Figure]:
    def found(sets: dict[str, str]) -> dict[str, Path]:
        paths = {name: next(corpus.glob(f"**/{path}"), None) for name, path in sets.items()}
        return {name: path for name, path in paths.items() if path}

    archives, earthquakes = found(ARCHIVES), found(EARTHQUAKES)
    if not (archives or earthquakes):
        earthquakes = {path.name: path for path in sorted(corpus.iterdir()) if path.is_dir()}
    elif lacking := (ARCHIVES | EARTHQUAKES).keys() - archives.keys() - earthquakes.keys():
        print(f"Not found under {corpus}: {', '.join(sorted(lacking))}")
    yield from readers.figures(corpus)
    for name, folder in archives.items():
        yield _doubtful(name, _ingested(scratch / name, folder), at_most=15)
    for name, folder in earthquakes.items():
        if records := _ingested(scratch / name, folder):
            yield _doubtful(name, records)
            yield _for_shakemap(name, scratch / name, records)
        for table in found({name: _PUEBLA_PEAKS}).values() if name == "Puebla 2017" else ():
            yield _against_agencies(table, records)
    if RIDGECREST.is_dir():  # its files name no earthquake, so it needs the USGS's list
        _labsync("import", RIDGECREST / "usgs_catalog.csv", "--home", home := scratch / "ridge")
        yield _doubtful("Ridgecrest 2019", records := _ingested(home, RIDGECREST))
        yield _for_shakemap("Ridgecrest 2019", home, records)
    for noise in found({"noise": _NOISE}).values():
        period_s = json.loads(_labsync("hv", noise, "--json"))["period_s"] or 0
        bounds = round(0.95 * _GEOPSY_S, 2), round(1.05 * _GEOPSY_S, 2)
        yield Figure("Ambient noise: H/V period", period_s, "s", *bounds, f"Geopsy: {_GEOPSY_S}")
    for path in found({"JMA": _JMA_RECORD}).values():
        ours = json.loads(_labsync("measure", path, "--json"))["channels"][0]["jma_intensity"]
        yield Figure("Tottori 2000 at Yonago: JMA intensity", ours, "", *[_JMA_PUBLISHED] * 2)
    if records := _sample([*archives.values(), *earthquakes.values()]):
        yield from injected_defects(records)
    yield from old_recorders(_sample(list(earthquakes.values())))


def main(corpus: Path) -> None:
    missed = 0
    with tempfile.TemporaryDirectory(prefix="trial-") as scratch:
        for figure in figures(corpus, Path(scratch)):
            print(figure, flush=True)
            missed += not figure.is_met
    raise SystemExit(int(bool(missed)))


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (sys.argv[1] and Path(sys.argv[1]).is_dir()):
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
