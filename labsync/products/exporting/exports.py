"""A cataloged record in any format, made on request so that it is never out of date."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.text import ascii_form
from fieldd.common.times import iso
from fieldd.record import GAL_PER_G
from labsync import formats
from labsync.archive import arrays
from labsync.archive.contents import read_original
from labsync.catalog import files as originals
from labsync.catalog.queries.details import Processed, processed, sensor_label
from labsync.catalog.rows import ListedRecord
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.formats.base import Export
from labsync.formats.corrected import with_corrected
from labsync.formats.spreadsheet import write_csv
from labsync.jobs import work
from labsync.jobs.work import with_station
from labsync.processing.lead_in import Series
from labsync.processing.spectra import PERIODS
from labsync.products.exporting.spectra_tables import spectra_tables
from labsync.rules.assignment import epoch_at

FORMATS = (*formats.WRITERS, "spectra", "pdf", "original")
CORRECTED_BY_DEFAULT = ("lis", "spa")  # as their users expect them

_FLAT_PERIODS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0)
_FLAT_MEASURES = (
    "arias_cm_s",
    "cav_cm_s",
    "housner_cm",
    "duration_5_75_s",
    "duration_5_95_s",
    "dominant_period_s",
    "intensity",
)
_FLAT_ROW = (
    "sha256",
    "station",
    "start",
    "recorded_start",
    "uncertainty_s",
    "earthquake",
    "epicentral_km",
    "hypocentral_km",
    "azimuth",
    "attribute",
    "quality",
    "synthetic",
    "format",
    "name",
    "sample_rate",
    "duration_s",
    "pga",
    "pgv",
    "pgd",
)
_FLAT_STATION = (
    "name",
    "latitude",
    "longitude",
    "elevation_m",
    "soil",
    "geology",
    "topography",
    "instrument",
    "serial",
)
_FLAT_SITE = ("vs30", "site_class", "zone")
_FLAT_IN_G = (
    *("pga", "ground_pga", "L_pga", "V_pga", "T_pga"),
    *(f"rotd50_psa_{period:g}s" for period in _FLAT_PERIODS),
)
_FLAT_ORIGIN = (
    "name",
    "time",
    "latitude",
    "longitude",
    "depth_km",
    "magnitude",
    "magnitude_type",
    "agency",
)


@dataclass(frozen=True)
class Wanted:
    corrected: bool | None = None  # None is each format's custom
    units: str = "gal"  # of CSV files and sheets; the other formats fix their own

    def zip_name(self, stem: str) -> str:
        samples = {None: "", True: "_corrected", False: "_recorded"}[self.corrected]
        return f"{stem}{samples}.zip"


def export_of(lab: Lab, db: Database, found: Processed, corrected: bool) -> Export:
    """With its corrected time, its station and its earthquake; as recorded, or filtered."""
    table = station_table(db)
    record, identity = work.load(originals.load_parts(lab, originals.files_of(db, found.id)), table)
    start = datetime.fromisoformat(found.row.start) if found.row.start else None
    epoch = epoch_at(table, found.row.station, identity.time)
    record = replace(
        with_station(record, found.row.station, epoch), start=start, origin=found.origin
    )
    station = found.station
    export = Export(
        record,
        agency=lab.config.name,
        network=network_code(lab, station.network),
        soil=station.soil or station.geology,
        shelter=station.shelter,
        usable_hz=tuple(channel.usable_hz for channel in found.analysis.channels),
    )
    return with_corrected(export, _stored_series(lab, found)) if corrected else export


def network_code(lab: Lab, stated: str) -> str:
    """A station's own, if the table gives it one that SEED allows; else the lab's."""
    return stated.upper() if re.fullmatch("[A-Za-z0-9]{1,2}", stated) else lab.config.network


def _stored_series(lab: Lab, found: Processed) -> dict[int, Series]:
    kinds = ("pad", "acceleration", "velocity", "displacement")
    stored = arrays.load(lab, found.id, *(f"{kind}/" for kind in kinds))
    series = {}
    for channel in found.analysis.channels:
        pad, a, v, d = (stored.get(f"{kind}/{channel.index}", np.zeros(0)) for kind in kinds)
        series[channel.index] = Series(pad, a, v, d, channel.band_hz)
    return series


def originals_of(lab: Lab, db: Database, record: str) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for file in originals.files_of(db, record):
        name = safe_name(file.name)
        files[f"{file.sha256[:8]}-{name}" if name in files else name] = read_original(
            lab, file.sha256
        )
    return files


def files_of(lab: Lab, db: Database, record: str, name: str, wanted: Wanted) -> dict[str, bytes]:
    if name == "original":  # which even a record that failed has
        return originals_of(lab, db, record)
    found = processed(db, record)
    if name == "pdf":
        from labsync.products.printing.sheet import record_pdf

        stem = stem_of(found.row) + "_g" * (wanted.units == "g")
        return {f"{stem}.pdf": record_pdf(lab, db, found, wanted.units)}
    if name == "spectra":
        tables = spectra_tables(lab, db, found)
        return {f"{stem_of(found.row)}_{kind}.csv": table for kind, table in tables.items()}
    corrected = name in CORRECTED_BY_DEFAULT if wanted.corrected is None else wanted.corrected
    export = export_of(lab, db, found, corrected)
    return formats.write_apart(replace(export, units=wanted.units), name)


def safe_name(text: str) -> str:
    """A file name with no folder in it, and nothing that a shell or a header would trip on."""
    last = ascii_form(text).replace("\\", "/").rpartition("/")[2]
    return (
        "".join(c if c.isalnum() or c in "._-" else "_" for c in last).strip(".-")[-80:] or "file"
    )


def stem_of(row: ListedRecord) -> str:
    digits = "".join(filter(str.isdigit, row.time or ""))[:14]
    return safe_name(f"{digits}_{row.station}_{row.sha256[:6]}".lstrip("_"))


def flatfile(lab: Lab, found: Iterable[Processed]) -> bytes:
    columns = [*first_flat_columns(), *later_flat_columns()]
    return write_csv(columns, (flat_row(lab, record) for record in found))


def first_flat_columns() -> list[str]:
    measures = ("azimuth", "highpass_hz", "lowpass_hz", "pga", "pgv", "pgd", *_FLAT_MEASURES)
    return [
        *_FLAT_ROW,
        *(f"station_{name}" for name in _FLAT_STATION),
        *(f"earthquake_{name}" for name in _FLAT_ORIGIN),
        *("sensor", "recipe", "usable_low_hz", "usable_high_hz", "flags"),
        *(f"{component}_{name}" for component in "LVT" for name in measures),
        *(f"rotd50_psa_{period:g}s" for period in _FLAT_PERIODS),
        *("longest_usable_period_s", "durations_from_s", "durations_to_s"),
    ]


def later_flat_columns() -> list[str]:
    return [
        *("ground_pga", "ground_pgv", "rotd50_longest_usable_period_s"),
        *(f"station_{name}" for name in _FLAT_SITE),
        *(f"{name}_g" for name in _FLAT_IN_G),
        "sensors",
    ]


def flat_row(lab: Lab, found: Processed) -> dict[str, Any]:
    """The components and the spectrum are of the sensor with the station's peak, or the first."""
    analysis = found.analysis
    leading = (found.ground or analysis.channels)[0]
    sensor = leading.sensor
    low, high = analysis.usable_hz or (None, None)
    timed = leading.measures.durations_within_s or (None, None)
    row: dict[str, Any] = asdict(found.row) | {
        "sensor": sensor_label(found.station.sensors, sensor),
        "sensors": " / ".join(
            f"{at + 1}: {sensor_label(found.station.sensors, at)}"
            for at in sorted({channel.sensor for channel in analysis.channels})
        ),
        "recipe": analysis.recipe,
        "usable_low_hz": low,
        "usable_high_hz": high,
        "longest_usable_period_s": low and round(1 / low, 3),
        "durations_from_s": timed[0],
        "durations_to_s": timed[1],
        "flags": " ".join(dict.fromkeys(f.code for f in found.row.findings if f.level != "info")),
    }
    row |= {f"station_{name}": getattr(found.station, name) for name in _FLAT_STATION + _FLAT_SITE}
    row |= {f"earthquake_{name}": getattr(found.origin, name, None) for name in _FLAT_ORIGIN}
    row["earthquake_time"] = iso(found.origin.time) if found.origin else None
    for channel in (channel for channel in analysis.channels if channel.sensor == sensor):
        low, high = channel.band_hz or (None, None)
        values = {"azimuth": channel.azimuth, "highpass_hz": low, "lowpass_hz": high}
        values |= {
            name: abs(getattr(channel.measures, name).value) for name in ("pga", "pgv", "pgd")
        }
        values |= {name: getattr(channel.measures, name) for name in _FLAT_MEASURES}
        row |= {f"{channel.component}_{name}": value for name, value in values.items()}
    if (rotated := arrays.load(lab, found.id, "rotd/").get(f"rotd/{sensor}")) is not None:
        values = {
            f"rotd50_psa_{p:g}s": float(np.interp(p, PERIODS, rotated[0])) for p in _FLAT_PERIODS
        }
        band = analysis.rotd_hz(sensor)
        row |= values | {"rotd50_longest_usable_period_s": band and round(1 / band[0], 3)}
    return row | {
        f"{name}_g": row[name] / GAL_PER_G for name in _FLAT_IN_G if row.get(name) is not None
    }
