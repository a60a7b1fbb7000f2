"""Ground-motion models: what each predicts, where it holds, and which one an earthquake gets."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from fieldd.common.language import Phrase
from fieldd.record import GAL_PER_G, Origin
from labsync.model.ground_motion import (
    NO_MODEL,
    ROCK_M_S,
    Distance,
    Horizontal,
    Ordinate,
    Regime,
    TabulatedModel,
)
from labsync.model.soils import VS30_RANGES, soil_kind
from labsync.notation.labels import plain
from labsync.rules.regimes import DEEPEST_CRUST_KM, regime_of

Span = tuple[float, float]


class Case(NamedTuple):
    vs30: float
    depth_km: float
    magnitude: float
    km: float


class Prediction(NamedTuple):
    median: float
    sigma: float  # of the natural logarithm


class Model(NamedTuple):
    name: str  # as operators type it
    title: Phrase | str
    regime: Regime | None  # None is any
    distance: Distance
    horizontal: Horizontal
    magnitudes: Span
    depths_km: Span
    distances_km: Span
    vs30s: Span
    compute: Callable[[Ordinate, Case], Prediction | None]
    reference_vs30: float = ROCK_M_S  # of the curve that is drawn, and of unknown ground

    def predict(self, ordinate: Ordinate, case: Case) -> Prediction | None:
        """Return the prediction, or None if the model lacks this ordinate or does not hold."""
        spans = self.vs30s, self.depths_km, self.magnitudes, self.distances_km
        return self.compute(ordinate, case) if all(map(is_within, case, spans)) else None


def is_within(value: float, span: Span) -> bool:
    return span[0] <= value <= span[1]


@lru_cache(maxsize=1024)
def _scenario(regime: Regime, case: Case) -> Any:
    import pygmm  # which loads pandas

    common = {"mag": case.magnitude, "v_s30": case.vs30}
    if regime == "crustal":
        given = pygmm.Scenario(**common, dist_jb=case.km, mechanism="U", region="global")
        return pygmm.BooreStewartSeyhanAtkinson2014(given)
    place = {"dist_rup": case.km, "dist_hyp": case.km, "depth_hyp": case.depth_km}
    event = "intraslab" if regime == "slab" else "interface"
    given = pygmm.Scenario(**common, **place, event_type=event, tectonic_region="forearc")
    return pygmm.AbrahamsonGregorAddo2016(given)


def _from_pygmm(regime: Regime, ordinate: Ordinate, case: Case) -> Prediction | None:
    found = _scenario(regime, case)
    if ordinate.quantity == "pgv":
        is_given = found.INDEX_PGV is not None
        return Prediction(float(found.pgv), float(found.ln_std_pgv)) if is_given else None
    if ordinate.quantity == "pga":
        return Prediction(GAL_PER_G * float(found.pga), float(found.ln_std_pga))
    at = found.periods.tolist().index(ordinate.period_s)
    return Prediction(GAL_PER_G * float(found.spec_accels[at]), float(found.ln_stds[at]))


def _built_in(regime: Regime, title: Phrase, magnitudes: Span, depths_km: Span) -> Model:
    """Return one of pygmm's models.

    pygmm allows a Vs30 from 150 m/s, but no Vs30 describes a lake bed's resonance.
    """
    distance: Distance = "epicentral" if regime == "crustal" else "hypocentral"
    spans = magnitudes, depths_km, (0, 300), (VS30_RANGES["soil"][0], 1500)
    return Model(regime, title, regime, distance, "geometric", *spans, partial(_from_pygmm, regime))


# pygmm gives the subduction model the crustal one's limits, as a stopgap. These magnitudes are
# narrower: those of the earthquakes that it was fitted to. The depths are chosen.
BUILT_IN = (
    _built_in(
        "crustal",
        Phrase("Boore, Stewart, Seyhan and Atkinson (2014), crustal, with no mechanism"),
        (3.0, 8.5),
        (0, DEEPEST_CRUST_KM),
    ),
    _built_in(
        "interface",
        Phrase("Abrahamson, Gregor and Addo (2016, BC Hydro), interface, forearc"),
        (6.0, 8.4),
        (0, 60),
    ),
    _built_in(
        "slab",
        Phrase("Abrahamson, Gregor and Addo (2016, BC Hydro), slab, forearc"),
        (5.0, 7.9),
        (30, 200),
    ),
)


def tabulated(table: TabulatedModel) -> Model:
    """Return the model that interpolates a table.

    A table of one depth holds at any depth, and one of a single Vs30 for that kind of ground.
    """
    vs30s, depths, magnitudes, distances = (
        (min(values), max(values))
        for values in zip(
            *((p.vs30, p.depth_km or 0, p.magnitude, p.km) for p in table.points), strict=True
        )
    )
    has_vs30, has_depth = vs30s[0] < vs30s[1], depths[0] < depths[1]

    def axes(period_s: float, case: Case) -> tuple[float, ...]:
        """Return the coordinates in which the logarithm of the median is nearly straight."""
        site = math.log(case.vs30) * has_vs30, case.depth_km * has_depth
        return math.log(period_s or 1), *site, case.magnitude, math.log(max(case.km, 0.1))

    grids: dict[str, Any] = {}
    for point in table.points:
        grid = grids.setdefault(point.quantity, {})
        case = Case(point.vs30, point.depth_km or 0, point.magnitude, point.km)
        *outer, last = axes(point.period_s, case)
        for coordinate in outer:
            grid = grid.setdefault(coordinate, {})
        grid[last] = math.log(point.median), point.sigma

    def compute(ordinate: Ordinate, case: Case) -> Prediction | None:
        found = _between(grids.get(ordinate.quantity, {}), axes(ordinate.period_s, case))
        return Prediction(math.exp(found[0]), found[1]) if found else None

    return Model(
        name=table.name,
        title=Phrase("{name}, from the lab's own table", name=table.name),
        regime=table.regime,
        distance=table.distance,
        horizontal=table.horizontal,
        magnitudes=magnitudes,
        depths_km=depths if has_depth else (0, math.inf),
        distances_km=distances,
        vs30s=vs30s if has_vs30 else VS30_RANGES[soil_kind("", vs30=vs30s[0]) or "rock"],
        compute=compute,
        reference_vs30=min(max(ROCK_M_S, vs30s[0]), vs30s[1]),
    )


def _between(grid: Any, at: Sequence[float]) -> tuple[float, float] | None:
    """Interpolate nested dictionaries, one for each coordinate. Return None outside them."""
    if not at:
        return grid[0], grid[1]
    if at[0] in grid:
        return _between(grid[at[0]], at[1:])
    if not 0 < (above := bisect_left(nodes := sorted(grid), at[0])) < len(nodes):
        return None
    low, high = nodes[above - 1 : above + 1]
    if not ((a := _between(grid[low], at[1:])) and (b := _between(grid[high], at[1:]))):
        return None
    share = (at[0] - low) / (high - low)
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def model_named(models: Sequence[Model], typed: str) -> Model | None:
    return next((model for model in models if plain(model.name) == plain(typed)), None)


class Choice(NamedTuple):
    model: Model | None
    reasons: list[Phrase]  # why this one, or why none


def choose(
    origin: Origin, models: Sequence[Model], by_regime: Mapping[str, str | None], asked: str | None
) -> Choice:
    """Choose an earthquake's model.

    The one `asked` for it comes first, then the one that the settings give its regime, and then the
    last of `models` that is of its regime and holds for it.
    """
    latitude, longitude, magnitude = origin.latitude, origin.longitude, origin.magnitude
    if latitude is None or longitude is None or magnitude is None or origin.depth_km is None:
        return Choice(None, [Phrase("A model needs the epicentre, the depth and the magnitude.")])
    depth_km = max(origin.depth_km, 0)
    regime, reason = regime_of(latitude, longitude, depth_km)
    reasons = [Phrase("The model was chosen for this earthquake.")] if asked else [reason]
    fitting = [model for model in reversed(models) if model.regime in (regime, None)]
    if (name := asked or by_regime[regime]) == NO_MODEL:
        return Choice(None, [Phrase("The lab has chosen to draw no model for this earthquake.")])
    if name:
        if not (named := model_named(models, name)):
            return Choice(None, [Phrase("The lab has no model named {name}.", name=name)])
        fitting = [named]
    for model in fitting:
        if is_within(magnitude, model.magnitudes) and is_within(depth_km, model.depths_km):
            return Choice(model, reasons)
    return Choice(None, [*reasons, *(_beyond(model, magnitude) for model in fitting)])


def too_far(model: Model) -> Phrase:
    span = "{:g}–{:g} km".format(*model.distances_km)
    return Phrase(
        "No station lies at the distances ({span}) for which this model holds: {model}.",
        span=span,
        model=model.title,
    )


def _beyond(model: Model, magnitude: float) -> Phrase:
    if is_within(magnitude, model.magnitudes):
        span = "{:g}–{:g} km".format(*model.depths_km)
        return Phrase(
            "Its depth is outside the range ({span}) of {model}.", span=span, model=model.title
        )
    span = "{:g}–{:g}".format(*model.magnitudes)
    return Phrase(
        "Its magnitude is outside the range ({span}) of {model}.", span=span, model=model.title
    )
