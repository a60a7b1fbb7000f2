"""A lab's home with public records in it, and its exports, each beside what it should hold."""

import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sqlite_utils import Database

from bench.motions import DATA
from fieldd.record import GAL_PER_G, Origin, Record
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.catalog.queries import details, search
from labsync.config import Lab
from labsync.formats.waveforms.seed_writer import describe
from labsync.notation.codes import seed_code
from labsync.processing.spectra import response_spectra
from labsync.products.exporting import exports
from labsync.products.exporting.shakemap import shakemap_input
from labsync.products.report.situation import situation_of
from labsync.web.app import create_app

GMPROCESS_FORMATS = {"cosmos": "COSMOS", "asa": "ASA", "mseed": "miniSEED"}
_RIDGECREST = DATA.parent / "ridgecrest"
_RECORDS = (
    "asa/PZPU1709.191",  # the vertical first
    "asa/CUP50401.012",  # begins the day after its earthquake
    "csmip/ce36456p_CE36456.V2",  # corrected by its source, 50 samples a second
    "csmip/CE89146.V1",  # no earthquake, no elevation
    "evt/BI008_MEMA-04823.evt",  # no azimuths
    "evt/BX456_MOLA-02351.evt",  # two sensors
    "smac/ZARS0531.0S1",  # the surface and two boreholes
    "smac/IMP30531.0S1",  # a base and a roof
    "../cases/records/mseed_staggered_starts",  # channels that begin apart
)
# Accents, and azimuths in each quadrant. The orientations are made up.
_STATIONS = """code,name,latitude,longitude,orientation
PZPU,"Cerro La Paz, Ángeles",19.055379,-98.227092,V N14W S76W
MOLA,Mol,51.214413,5.086,N30E S60E V S00E N90W V
"""


@dataclass
class Exported:
    """Each path is a file or a folder for another program to read."""

    folders: list[tuple[str, Path, Record]] = field(default_factory=list)  # with their format
    at2: list[tuple[Path, Record, int]] = field(default_factory=list)  # with their channel
    station_xml: list[Path] = field(default_factory=list)
    served_xml: list[Path] = field(default_factory=list)
    shakemap: Path = Path()
    origin: Origin = field(default_factory=Origin)
    # By station, channel and measure: the value in g or cm/s, and whether it is reliable.
    amplitudes: dict[tuple[str, str, str], tuple[float, bool]] = field(default_factory=dict)


def export_all(scratch: Path, own: list[Path]) -> Exported:
    """Export the records of these files, or else those of ../shared."""
    home = scratch / "lab"

    def labsync(*words: object) -> None:
        command = [sys.executable, "-m", "labsync", *map(str, words), "--home", str(home)]
        subprocess.run(command, check=not own, stdout=subprocess.DEVNULL)

    if not own:
        (scratch / "stations.csv").write_text(_STATIONS, encoding="utf-8")
        labsync("import", scratch / "stations.csv", "--yes")
        labsync("import", _RIDGECREST / "usgs_catalog.csv")
    ridgecrest = [file for code in ("CLC", "CCC") for file in _RIDGECREST.glob(f"CI.{code}.*")]
    labsync("ingest", *(own or [*(DATA / name for name in _RECORDS), *ridgecrest]))
    if not own:  # so that ShakeMap gets flagged amplitudes too
        labsync("review", _first_of(home, "CCC"), "reject", "--channel", 1, "--why", "trial")
    out = Exported()
    with open_for_writing(lab := Lab.ensure(home)) as db:
        rows = [r for r in search.find_records(db, search.Query(limit=10**6)) if r.pga is not None]
        for row in rows:
            for corrected in (False, True):
                _export_record(lab, db, row.sha256, corrected, scratch, out)
        [(quake, _)] = Counter(
            r.earthquake for r in rows if r.earthquake and r.ground_pga
        ).most_common(1)
        situation, out.shakemap = situation_of(lab, db, quake), scratch / "shakemap"
        _save(out.shakemap, shakemap_input(lab, db, situation).files)
        out.origin = situation.quake.origin
        for station in (each for each in situation.stations if each.record):
            is_doubted = station.position_mark or station.is_candidate or station.is_out_of_line
            out.amplitudes.update(_amplitudes(lab, db, station.record, not is_doubted))
    site = create_app(lab).test_client()
    for level in ("network", "station", "channel", "response"):
        reply = site.get(f"/fdsnws/station/1/query?level={level}")
        out.served_xml += _save(scratch / "fdsn", {f"{level}.xml": reply.data})
    return out


def _first_of(home: Path, station: str) -> str:
    with open_for_writing(Lab.ensure(home)) as db:
        return next(
            r.sha256 for r in search.find_records(db, search.Query()) if r.station == station
        )


def _export_record(
    lab: Lab, db: Database, key: str, corrected: bool, scratch: Path, out: Exported
) -> None:
    record = exports.export_of(lab, db, details.processed(db, key), corrected).record

    def saved(name: str) -> tuple[Path, list[Path]]:
        folder = scratch / name / f"{seed_code(record.station)}-{key[:4]}{'-corrected' * corrected}"
        return folder, _save(
            folder, exports.files_of(lab, db, key, name, exports.Wanted(corrected))
        )

    for name in GMPROCESS_FORMATS:
        is_split = name == "mseed" and any(channel.sensor for channel in record.channels)
        folder, _ = saved("mseed-split" if is_split else name)
        out.folders.append((name, folder, record))
    out.station_xml += [file for file in saved("mseed")[1] if file.suffix == ".xml"]
    if corrected:
        out.at2 += [(file, record, at) for at, file in enumerate(saved("at2")[1][:3])]


def _amplitudes(
    lab: Lab, db: Database, key: str, is_placed: bool
) -> Iterator[tuple[tuple[str, str, str], tuple[float, bool]]]:
    """Yield the ground sensor's amplitudes. The spectra are computed anew from the samples."""
    found = details.processed(db, key)
    record = exports.export_of(lab, db, found, corrected=True).record
    for result, channel in zip(found.analysis.channels, record.channels, strict=True):
        if not found.ground or channel.sensor != found.ground[0].sensor:
            continue
        rate = record.sample_rate
        name = describe(channel.sensor, channel.component, channel.azimuth, rate, result.index).code
        values = {
            ("PGA", "peaks"): abs(result.measures.pga.value) / GAL_PER_G,
            ("PGV", "peaks"): abs(result.measures.pgv.value),
        }
        for period in (0.3, 1.0, 3.0):
            if result.usable_hz and 1 / period >= result.usable_hz[0]:
                [[gal]] = response_spectra(channel.gal, 1 / rate, [period], [0.05]).psa
                values[f"SA({period})", "spectra"] = gal / GAL_PER_G
        for (measure, use), value in values.items():
            is_reliable = is_placed and not found.mark(use, result)
            yield (seed_code(record.station), name, measure), (value, is_reliable)


def _save(folder: Path, files: dict[str, bytes]) -> list[Path]:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return [folder / name for name in files]
