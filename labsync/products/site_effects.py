"""A station's spectral ratios and its period, from the stored spectra of all its earthquakes."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from sqlite_utils import Database

from fieldd.record import Origin
from labsync.archive import arrays
from labsync.catalog import records
from labsync.catalog.queries import details, search
from labsync.catalog.queries.details import Processed
from labsync.catalog.rows import RecordRow
from labsync.catalog.stations.station_table import latest_epochs
from labsync.config import Lab
from labsync.model.geodesy import geometry
from labsync.model.marks import mark_of
from labsync.processing import site
from labsync.processing.fourier import STANDARD_HZ
from labsync.processing.peaks import WindowTiming
from labsync.processing.site import Ratio, SitePeriod, Spectra

HV = "H/V"
COMPONENTS = ("H", "L", "T", "V", HV)  # H is the quadratic mean of the two horizontals


@dataclass(frozen=True)
class TransferFunction:
    record: str
    earthquake: str | None
    time: str | None
    basis: str  # "borehole", "reference", "nearest", or with only H/V, "vertical"
    reference: str  # the station, or the depth
    ratios: dict[str, Ratio]  # by component
    unreliable: tuple[str, ...] = ()  # the components that use an unreliable spectrum

    @property
    def doubtful(self) -> bool:
        return bool(self.unreliable)


def transfer_functions(lab: Lab, db: Database, station: str) -> list[TransferFunction]:
    """Return the spectral ratios of each earthquake's strongest record at a station.

    They are H/V, and the ratios to the borehole, else to the set reference, else to the nearest
    rock.
    """
    query = search.Query(station=station, attribute="earthquake", sort="-pga")
    found: dict[str, TransferFunction] = {}
    for record in details.processed_among(db, query):
        key = record.row.earthquake or record.id
        if key not in found and (function := _transfer(lab, db, record)):
            found[key] = function
    return sorted(found.values(), key=lambda function: function.time or "")


def means(functions: list[TransferFunction]) -> dict[str, Ratio]:
    return {name: site.mean_ratio(ratios) for name, ratios in _by_component(functions).items()}


def periods(functions: list[TransferFunction]) -> dict[str, SitePeriod]:
    return {name: site.site_period(ratios) for name, ratios in _by_component(functions).items()}


def unreliable_means(functions: list[TransferFunction]) -> list[str]:
    """Return the components whose mean and period come from unreliable ratios alone."""
    return [c for c in _by_component(functions) if not _reliable(functions, c)]


def soil_stations(db: Database) -> list[str]:
    table = latest_epochs(db)
    return [
        code for code in search.station_codes(db) if not (code in table and table[code].is_rock)
    ]


def as_json(station: str, functions: list[TransferFunction]) -> dict[str, Any]:
    def curves(ratios: dict[str, Ratio]) -> dict[str, Any]:
        return {
            c: {"ratio": r.values.round(4).tolist()} | asdict(r.pick) for c, r in ratios.items()
        }

    return {
        "station": station,
        "hz": STANDARD_HZ.round(5).tolist(),
        "functions": [
            vars(each) | {"ratios": curves(each.ratios), "doubtful": each.doubtful}
            for each in functions
        ],
        "mean": curves(means(functions)),
        "unreliable": unreliable_means(functions),
        "periods": {name: asdict(period) for name, period in periods(functions).items()},
    }


def _by_component(functions: list[TransferFunction]) -> dict[str, list[Ratio]]:
    """Return each component's reliable ratios, or all of them if none is reliable."""
    groups = {c: [f.ratios[c] for f in functions if c in f.ratios] for c in COMPONENTS}
    return {c: _reliable(functions, c) or ratios for c, ratios in groups.items() if ratios}


def _reliable(functions: list[TransferFunction], component: str) -> list[Ratio]:
    own = (f for f in functions if component in f.ratios and component not in f.unreliable)
    return [function.ratios[component] for function in own]


def _unreliable_components(record: Processed, sensor: int) -> set[str | None]:
    own = (channel for channel in record.analysis.channels if channel.sensor == sensor)
    found: set[str | None] = {c.component for c in own if record.mark("spectra", c)}
    return found | {"H"} if found & {"L", "T"} else found


def _transfer(lab: Lab, db: Database, record: Processed) -> TransferFunction | None:
    sensors = {
        channel.sensor: record.sensor(channel.sensor) for channel in record.analysis.channels
    }
    surface = next((index for index, sensor in sensors.items() if sensor.place == "surface"), None)
    if surface is None or record.row.quality == "rejected":
        return None
    wells = [index for index, sensor in sensors.items() if sensor.place == "borehole"]
    if wells:
        deepest = max(wells, key=lambda index: sensors[index].depth_m or 0)
        basis, name = "borehole", details.sensor_label(record.station.sensors, deepest)
        below, unreliable = _spectra(lab, record, deepest), _unreliable_components(record, deepest)
    elif not record.station.is_rock and (rock := _rock_record(db, record)):
        unreliable = _unreliable_components(rock, rock.analysis.channels[0].sensor)
        basis = "reference" if rock.station.code == record.station.reference else "nearest"
        name, below = rock.station.code, _spectra(lab, rock, rock.analysis.channels[0].sensor)
    else:
        basis, name, below, unreliable = "vertical", "", {}, set()
    above = _spectra(lab, record, surface)
    ratios = {c: site.over_reference(above[c], below[c]) for c in above if c in below}
    if "H" in above and "V" in above:
        ratios[HV] = site.over_vertical(above["H"], above["V"])
    if not ratios:
        return None
    own = _unreliable_components(record, surface)
    unreliable |= own | {HV if own & {"H", "V"} else None}
    row, marked = record.row, tuple(c for c in ratios if c in unreliable)
    return TransferFunction(record.id, row.earthquake, row.time, basis, name, ratios, marked)


def _rock_record(db: Database, record: Processed) -> Processed | None:
    station, table = record.station, latest_epochs(db)
    here = Origin(None, station.latitude, station.longitude)

    def preference(other: RecordRow) -> tuple[bool, bool, float, str]:
        line = geometry(here, other.latitude, other.longitude)
        return (
            other.station != station.reference,
            bool(mark_of(other.unreliable, "spectra")),
            line.epicentral_km if line else 1e9,
            other.id,
        )

    others = [
        other
        for other in records.of_earthquake(db, record.row.earthquake)
        if other.station != station.code
        and other.quality in ("good", "doubtful")
        and (
            other.station == station.reference
            or (other.station in table and table[other.station].is_rock)
        )
    ]
    return details.processed(db, min(others, key=preference).id) if others else None


def _spectra(lab: Lab, record: Processed, sensor: int) -> dict[str, Spectra]:
    if record.missing("fourier", "site_windows"):
        return {}
    channels = [channel for channel in record.analysis.channels if channel.sensor == sensor]
    stored = arrays.load(lab, record.id, "fourier/", "windows/", "timing/")
    if f"timing/{sensor}" in stored:
        windows = [stored[f"windows/{channel.index}"] for channel in channels]
        timing = WindowTiming(*stored[f"timing/{sensor}"].tolist())
    else:  # a result of the first methods
        series = arrays.load(lab, record.id, "acceleration/")
        windows, timing = site.windows_of(
            [series[f"acceleration/{c.index}"] for c in channels], 1 / record.summary.sample_rate
        )
    spectra: dict[str, Spectra] = {
        c.component: Spectra(np.vstack([stored[f"fourier/{c.index}"], rows]), timing, c.usable_hz)
        for c, rows in zip(channels, windows, strict=True)
        if c.component
    }
    if "L" in spectra and "T" in spectra:
        spectra["H"] = site.mean_horizontal(spectra["L"], spectra["T"])
    return spectra
