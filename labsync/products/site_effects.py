"""A station's spectral ratios and its period, from the stored spectra of all its earthquakes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from sqlite_utils import Database

from fieldd.record import Origin
from labsync.archive import arrays
from labsync.catalog import records
from labsync.catalog.queries import details, search
from labsync.catalog.queries.details import Processed
from labsync.catalog.rows import RecordColumns, RecordRow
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

# A reference must have had much the same waves. The usual rule is that the source be five times
# farther than the two stations are apart. The least distance is chosen.
_SOURCE_OVER_SEPARATION, _ALWAYS_NEAR_KM = 5, 10.0
_CLEAR_OF_CORNER = 1.25  # as for the usable band: nearer its corner, a filter lowers the spectrum


@dataclass(frozen=True)
class TransferFunction:
    record: str
    earthquake: str | None
    time: str | None
    basis: str  # "borehole", "reference", "nearest", or with only H/V, "vertical"
    reference: str  # the station, or the depth
    ratios: dict[str, Ratio]  # by component
    unreliable: tuple[str, ...] = ()  # the components that use an unreliable spectrum
    reference_name: str = ""
    reference_km: float | None = None
    reference_record: str | None = None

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


def means(functions: Sequence[TransferFunction]) -> dict[str, Ratio]:
    return {name: site.mean_ratio(ratios) for name, ratios in _by_component(functions).items()}


def periods(functions: Sequence[TransferFunction]) -> dict[str, SitePeriod]:
    return {name: site.site_period(ratios) for name, ratios in _by_component(functions).items()}


def unreliable_means(functions: Sequence[TransferFunction]) -> list[str]:
    """Return the components whose mean and period come from unreliable ratios alone."""
    return [c for c in _by_component(functions) if not _reliable(functions, c)]


def as_json(station: str, functions: Sequence[TransferFunction]) -> dict[str, Any]:
    def curves(ratios: dict[str, Ratio]) -> dict[str, Any]:
        return {
            c: {"ratio": r.values.round(4).tolist(), "smooth": r.smooth.round(4).tolist()}
            | asdict(r.pick)
            for c, r in ratios.items()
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


def _by_component(functions: Sequence[TransferFunction]) -> dict[str, list[Ratio]]:
    """Return each component's reliable ratios, or all of them if none is reliable."""
    groups = {c: [f.ratios[c] for f in functions if c in f.ratios] for c in COMPONENTS}
    return {c: _reliable(functions, c) or ratios for c, ratios in groups.items() if ratios}


def _reliable(functions: Sequence[TransferFunction], component: str) -> list[Ratio]:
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
    rock = None if wells or record.row.soil_kind == "rock" else _rock_record(db, record)
    if wells:
        deepest = max(wells, key=lambda index: sensors[index].depth_m or 0)
        basis, name = "borehole", details.sensor_label(record.station.sensors, deepest)
        below, unreliable = _spectra(lab, record, deepest), _unreliable_components(record, deepest)
    elif rock:
        sensor = (rock.ground or rock.analysis.channels)[0].sensor
        unreliable = _unreliable_components(rock, sensor)
        basis = "reference" if rock.station.code == record.station.reference else "nearest"
        name, below = rock.station.code, _spectra(lab, rock, sensor)
    else:
        basis, name, below, unreliable = "vertical", "", {}, set()
    above = _spectra(lab, record, surface)
    ratios = {c: site.over_reference(above[c], below[c]) for c in above if c in below}
    if "H" in above and "V" in above:
        ratios[HV] = site.over_vertical(above["H"], _unfiltered(above["V"], record, surface))
    if not ratios:
        return None
    own = _unreliable_components(record, surface)
    unreliable |= own | {HV if own & {"H", "V"} else None}
    row, marked = record.row, tuple(c for c in ratios if c in unreliable)
    other = (rock.station.name, _km_apart(record, rock.row), rock.id) if rock else ("", None, None)
    return TransferFunction(
        record.id, row.earthquake, row.time, basis, name, ratios, marked, *other
    )


def _unfiltered(vertical: Spectra, record: Processed, sensor: int) -> Spectra:
    """Return a vertical's spectra without the frequencies that its filter has lowered.

    A weak vertical gets a narrower filter than the horizontals, which would raise H/V.
    """
    own = (c for c in record.analysis.channels if c.sensor == sensor and c.component == "V")
    low, high = next(own).band_hz or (0, 0)
    is_whole = (low * _CLEAR_OF_CORNER <= STANDARD_HZ) & (
        (high or np.inf) / _CLEAR_OF_CORNER >= STANDARD_HZ
    )
    return replace(vertical, rows=np.where(is_whole, vertical.rows, np.nan))


def _km_apart(record: Processed, other: RecordColumns) -> float | None:
    here = Origin(None, record.station.latitude, record.station.longitude)
    line = geometry(here, other.latitude, other.longitude)
    return line.epicentral_km if line else None


def _rock_record(db: Database, record: Processed) -> Processed | None:
    """Return the record of the station's set reference, or else that of the nearest rock.

    Rock by the station table serves at any distance, and rock by a header only if it is near.
    """
    station, table = record.station, latest_epochs(db)
    source = geometry(record.origin, station.latitude, station.longitude) if record.origin else None
    reach_km = max(
        source.hypocentral_km / _SOURCE_OVER_SEPARATION if source else 0, _ALWAYS_NEAR_KM
    )

    def km_to(other: RecordRow) -> float:
        return np.inf if (km := _km_apart(record, other)) is None else km

    def serves(other: RecordRow) -> bool:
        if other.station == station.code or other.quality not in ("good", "doubtful"):
            return False
        if other.station == station.reference or (
            other.station in table and table[other.station].is_rock
        ):
            return True
        return other.soil_kind == "rock" and bool(other.ground_pga) and km_to(other) <= reach_km

    def preference(other: RecordRow) -> tuple[bool, bool, float, float, str]:
        is_unreliable = bool(mark_of(other.unreliable, "spectra"))
        return (
            other.station != station.reference,
            is_unreliable,
            km_to(other),
            -(other.pga or 0),
            other.id,
        )

    others = filter(serves, records.of_earthquake(db, record.row.earthquake))
    best = min(others, key=preference, default=None)
    return details.processed(db, best.id) if best else None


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
