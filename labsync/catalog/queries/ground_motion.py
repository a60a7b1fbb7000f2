"""An earthquake's peaks and spectral accelerations, and how they compare with its model."""

import math
import statistics
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.errors import Problem
from fieldd.common.language import Phrase
from fieldd.record import Origin, Samples
from labsync.archive import arrays
from labsync.archive.edit_kinds import ModelChoice, ModelImport
from labsync.catalog import earthquakes
from labsync.catalog.editing import edit_log
from labsync.catalog.queries import details
from labsync.catalog.queries.details import Processed
from labsync.catalog.queries.shaking import StationShaking, shaking_of
from labsync.catalog.rows import EarthquakeRow
from labsync.config import Lab
from labsync.model.geodesy import geometry
from labsync.model.ground_motion import ORDINATES, Distance, Horizontal, Ordinate, TabulatedModel
from labsync.model.marks import Marked, largest
from labsync.model.soils import VS30_RANGES
from labsync.notation.labels import plain
from labsync.processing.spectra import DAMPINGS, PERIODS, pseudo_acceleration
from labsync.processing.standard import ChannelResult
from labsync.rules import ground_motion as rules
from labsync.rules.ground_motion import Case, Model, Prediction, is_within
from labsync.rules.sites import SiteCondition, may_be_soft, resonates, site_of

# What their edits are indexed by.
TARGETS: dict[type, str] = {ModelImport: "ground-motion models", ModelChoice: "choices of model"}

Obstacle = Literal["soft", "unknown_ground", "vs30", "distance", "position"]

_CURVE_POINTS = 30
_MEANS: dict[Horizontal, Callable[[Collection[Any]], Any]] = {
    "geometric": lambda values: math.prod(values) ** (1 / len(values)),
    "quadratic": lambda values: math.hypot(*values) / math.sqrt(len(values)),
    "larger": max,
}


class Observed(NamedTuple):
    """One ordinate at one station."""

    larger: Marked  # of the two horizontals
    combined: Marked  # as the model combines them
    predicted: Prediction | None

    @property
    def residual(self) -> float | None:
        """The natural logarithm of the recorded value over the model's median."""
        value = self.combined.value
        return math.log(value / self.predicted.median) if value and self.predicted else None


class ComparedStation(NamedTuple):
    shaking: StationShaking
    km: float | None  # as the model measures it, or else from the epicentre
    site: SiteCondition
    vs30: float | None  # that the model is given
    obstacle: Obstacle | None  # why the model does not hold here
    values: dict[str, Observed]  # by the names in ORDINATES


class Bias(NamedTuple):
    mean: float
    scatter: float | None
    count_of: int  # stations


class ModelComparison(NamedTuple):
    model: Model | None
    reasons: list[Phrase]
    stations: list[ComparedStation]
    curves: dict[str, list[tuple[float, Prediction]]]  # by ordinate: km, and the model there

    @property
    def distance(self) -> Distance:
        return self.model.distance if self.model else "epicentral"

    def bias(self, ordinate: str) -> Bias | None:
        """Return the mean and the standard deviation of the residuals that have no mark."""
        values = (station.values.get(ordinate) for station in self.stations)
        own = [v.residual for v in values if v and v.residual is not None and not v.combined.mark]
        scatter = statistics.stdev(own) if len(own) > 2 else None
        return Bias(statistics.fmean(own), scatter, len(own)) if own else None


class _Measured(NamedTuple):
    station: StationShaking
    record: Processed
    pair: list[ChannelResult]  # the horizontals of one sensor, but for a rejected one
    spectra: dict[int, Samples]
    site: SiteCondition


def imported(db: Database) -> list[TabulatedModel]:
    """Return the last table imported under each name, the oldest first."""
    latest: dict[str, TabulatedModel] = {}
    for _, edit in reversed(edit_log.aimed_at(db, TARGETS[ModelImport], ModelImport)):
        latest = {plain(each.name): each for each in edit.models} | latest
    return list(latest.values())


def models(db: Database) -> list[Model]:
    return [*rules.BUILT_IN, *map(rules.tabulated, imported(db))]


def chosen_for(db: Database, quake: EarthquakeRow) -> str | None:
    """Return the model that an operator chose for an earthquake, or for one that it replaced."""
    for _, edit in reversed(edit_log.aimed_at(db, TARGETS[ModelChoice], ModelChoice)):
        if edit.earthquake == quake.id or earthquakes.successor(db, edit.earthquake) == quake:
            return edit.model
    return None


def comparison(lab: Lab, db: Database, quake: EarthquakeRow) -> ModelComparison:
    """Compare the stations that have a record, the strongest first."""
    stations = shaking_of(db, quake.id)
    by_regime, asked = asdict(lab.config.models), chosen_for(db, quake)
    model, reasons = rules.choose(quake.origin, models(db), by_regime, asked)
    distances = [km for each in stations if (km := _km(quake, model, each)) is not None]
    if model and not any(is_within(km, model.distances_km) for km in distances):
        reasons.append(rules.too_far(model))
        model = None
    records = ((each, details.processed(db, each.record)) for each in stations if each.record)
    measured = [_measured(lab, *each) for each in records if each[1].kept_ground]
    soft = [each.station for each in measured if each.site.kind == "soft"]
    compared = [_compared(quake, model, each, soft) for each in measured]
    return ModelComparison(
        model, reasons, compared, _curves(quake, model, distances) if model else {}
    )


def _km(quake: EarthquakeRow, model: Model | None, station: StationShaking) -> float | None:
    if station.epicentral_km is None or not model or model.distance == "epicentral":
        return station.epicentral_km
    return math.hypot(station.epicentral_km, max(quake.depth_km or 0, 0))


def _measured(lab: Lab, station: StationShaking, record: Processed) -> _Measured:
    spectra, ground = _spectra(lab, record), record.kept_ground
    pair = [channel for channel in ground if channel.sensor == ground[0].sensor]
    site = site_of(record.station, _is_resonant(record, pair, spectra))
    return _Measured(station, record, pair, spectra, site)


def _km_to(station: StationShaking, others: Sequence[StationShaking]) -> Iterator[float]:
    here = Origin(None, station.latitude, station.longitude)
    lines = (geometry(here, each.latitude, each.longitude) for each in others)
    return (line.epicentral_km for line in lines if line)


def _compared(
    quake: EarthquakeRow, model: Model | None, measured: _Measured, soft: Sequence[StationShaking]
) -> ComparedStation:
    station, record, pair, spectra, site = measured
    km, vs30, obstacle, case = _km(quake, model, station), None, None, None
    if model:
        vs30 = site.vs30 or model.reference_vs30
        if not (obstacle := _obstacle(model, measured, soft, vs30, km)):
            case = _case(quake, vs30, km or 0)
    values, horizontal = {}, model.horizontal if model else "larger"
    for name, ordinate in ORDINATES.items():
        if found := _recorded(station, record, pair, spectra, ordinate, horizontal):
            predicted = model.predict(ordinate, case) if model and case else None
            values[name] = Observed(*found, predicted)
    return ComparedStation(station, km, site, vs30, obstacle, values)


def _case(quake: EarthquakeRow, vs30: float, km: float) -> Case:
    return Case(vs30, max(quake.depth_km or 0, 0), quake.magnitude or 0, km)


def _obstacle(
    model: Model, measured: _Measured, soft: Sequence[StationShaking], vs30: float, km: float | None
) -> Obstacle | None:
    station, site = measured.station, measured.site
    if site.kind == "soft" and model.vs30s[0] >= VS30_RANGES["soft"][1]:
        return "soft"
    if km is None or station.position_mark or station.is_candidate:
        return "position"
    if not is_within(km, model.distances_km):
        return "distance"
    if may_be_soft(site, _km_to(station, soft)):
        return "unknown_ground"
    return None if is_within(vs30, model.vs30s) else "vs30"


def _spectra(lab: Lab, record: Processed) -> dict[int, Samples]:
    """Return each channel's pseudo-acceleration, or none while its results are being made again."""
    with suppress(Problem):
        stored, row = arrays.load(lab, record.id, "sd/"), DAMPINGS.index(0.05)
        return {int(name[3:]): pseudo_acceleration(sd[row]) for name, sd in stored.items()}
    return {}


def _is_resonant(
    record: Processed, pair: Sequence[ChannelResult], spectra: dict[int, Samples]
) -> bool | None:
    own = (c for c in record.analysis.channels if c.sensor == pair[0].sensor)
    vertical = next((c for c in own if c.component == "V"), None)
    if not (spectra and vertical) or record.mark("spectra", vertical):
        return None
    horizontal = _MEANS["geometric"]([spectra[c.index] for c in pair])
    return resonates(horizontal, spectra[vertical.index], record.analysis.usable_hz)


def _recorded(
    station: StationShaking,
    record: Processed,
    pair: Sequence[ChannelResult],
    spectra: dict[int, Samples],
    ordinate: Ordinate,
    horizontal: Horizontal,
) -> tuple[Marked, Marked] | None:
    """Return the larger of the horizontals at ground level, and the two combined.

    If one was rejected the other stands for both, and is marked.
    """
    is_spectral = ordinate.quantity == "psa"
    if is_spectral and not spectra:
        return None
    values = [_value(c, spectra, ordinate) for c in pair]
    use: Literal["spectra", "peaks"] = "spectra" if is_spectral else "peaks"
    both = [c for c in record.ground if c.sensor == pair[0].sensor]
    larger = largest({c.index: _value(c, spectra, ordinate) for c in both}, record.unreliable, use)
    combined = Marked(_MEANS[horizontal](values), record.mark(use, *both))
    is_filtered_out = is_spectral and not all(
        c.usable_hz and ordinate.period_s * c.usable_hz[0] <= 1 for c in pair
    )
    if is_filtered_out or not station.is_reliable:
        return larger._replace(mark="unreliable"), combined._replace(mark="unreliable")
    return larger, combined


def _value(channel: ChannelResult, spectra: dict[int, Samples], ordinate: Ordinate) -> float:
    if ordinate.quantity == "psa":
        return float(np.interp(ordinate.period_s, PERIODS, spectra[channel.index]))
    return float(abs(getattr(channel.measures, ordinate.quantity).value))


def _curves(
    quake: EarthquakeRow, model: Model, distances: Sequence[float]
) -> dict[str, list[tuple[float, Prediction]]]:
    """Return the model around the stations' distances."""
    least = max(quake.depth_km or 0, 0) if model.distance == "hypocentral" else 0
    first = max(min(distances) / 4, model.distances_km[0], least, 0.1)
    last = min(4 * max(*distances, 1), model.distances_km[1])
    cases = [
        _case(quake, model.reference_vs30, km)
        for km in np.geomspace(first, last, _CURVE_POINTS).tolist()
    ]
    curves = {
        name: [(case.km, found) for case in cases if (found := model.predict(ordinate, case))]
        for name, ordinate in ORDINATES.items()
    }
    return {name: curve for name, curve in curves.items() if curve}
