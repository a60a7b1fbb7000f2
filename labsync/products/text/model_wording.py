"""How a comparison with a ground-motion model is put into words."""

from collections import Counter
from collections.abc import Iterable, Iterator
from statistics import fmean, geometric_mean

from fieldd.common.language import Phrase, tr
from labsync.catalog.queries.ground_motion import (
    ComparedStation,
    ModelComparison,
    Observed,
    Obstacle,
)
from labsync.model.ground_motion import (
    AUTOMATIC,
    NO_MODEL,
    ORDINATES,
    Distance,
    Horizontal,
    Regime,
    TabulatedModel,
)
from labsync.products.text.wording import figure, mark_legend, marked
from labsync.rules.ground_motion import BUILT_IN, Span, tabulated
from labsync.rules.sites import USUAL_VS30

DISTANCES: dict[Distance, Phrase] = {
    "epicentral": Phrase("Epicentral distance, km"),
    "hypocentral": Phrase("Hypocentral distance, km"),
}
_MEASURED: dict[Distance, Phrase] = {
    "epicentral": Phrase("Distances are from the epicentre."),
    "hypocentral": Phrase("Distances are from the hypocentre."),
}
HORIZONTALS: dict[Horizontal, Phrase] = {
    "geometric": Phrase("the geometric mean of the two horizontals"),
    "quadratic": Phrase("the quadratic mean of the two horizontals"),
    "larger": Phrase("the larger horizontal"),
}
_REGIMES: dict[Regime | None, Phrase] = {
    "crustal": Phrase("crustal"),
    "interface": Phrase("interface"),
    "slab": Phrase("slab"),
    None: Phrase("any earthquake"),
}
_OBSTACLES: dict[Obstacle, Phrase] = {
    "soft": Phrase("soft ground"),
    "unknown_ground": Phrase("unknown ground that may be soft"),
    "distance": Phrase("distance out of range"),
    "vs30": Phrase("Vs30 out of range"),
    "position": Phrase("uncertain distance"),
}


def menu_of(names: Iterable[str]) -> list[tuple[str, str]]:
    """Return each name that an operator may choose, with its label."""
    labels = {AUTOMATIC: tr("automatic"), NO_MODEL: tr("no model")}
    labels |= {model.name: str(model.title) for model in BUILT_IN}
    return [(name, labels.get(name, name)) for name in names]


def facts_of(table: TabulatedModel) -> dict[str, object]:
    """Return what a model's table says, in short and by label."""
    model = tabulated(table)
    ordinates = (f"{p.period_s:g} s" if p.period_s else p.quantity.upper() for p in table.points)
    return {
        tr("Type"): str(_REGIMES[model.regime]),
        tr("Magnitude"): _span(model.magnitudes),
        str(DISTANCES[model.distance]): _span(model.distances_km),
        tr("Depth, km"): _span(model.depths_km),
        "Vs30, m/s": _span(model.vs30s),
        tr("Component"): str(HORIZONTALS[model.horizontal]),
        tr("Measures"): ", ".join(dict.fromkeys(ordinates)),
        tr("Mean of the medians"): figure(geometric_mean(p.median for p in table.points), 5),
        "σ (ln)": figure(fmean(p.sigma for p in table.points)),
    }


def _span(span: Span) -> str:
    return "{:g}–{:g}".format(*span).replace("inf", "∞")


def spectra_note(found: ModelComparison) -> str:
    """Return what the spectral accelerations are, and what their marks mean."""
    values = [value for each in found.stations for value in each.values.values()]
    marks = {v.larger.mark for v in values} | {v.combined.mark for v in values if v.predicted}
    words = tr(
        "PSA is the pseudo-acceleration at 5 % damping of the larger horizontal at ground level."
    )
    doubt = tr("(?) marks an unreliable number, as at a period outside the record's usable band.")
    distances = str(_MEASURED[found.distance])
    return " ".join(
        [words, distances, *[doubt] * ("unreliable" in marks), mark_legend(marks & {"at_least"})]
    )


def about_the_model(found: ModelComparison) -> Iterator[str]:
    """Yield paragraphs that say which model was used, how, and where it does not hold."""
    reasons = " ".join(map(str, found.reasons))
    if not (model := found.model):
        yield f"{tr('No model is drawn.')} {reasons}"
        return
    limits = tr(
        "It holds for magnitudes {magnitudes}, distances of {distances} km and a Vs30 of {vs30} "
        "m/s.",
        magnitudes=_span(model.magnitudes),
        distances=_span(model.distances_km),
        vs30=_span(model.vs30s),
    )
    yield " ".join([tr("Model: {title}.", title=model.title), reasons, limits])
    method = tr(
        "The source is taken as a point, so near a long rupture the model tends to underestimate "
        "the shaking. {distances} The magnitude is taken as Mw. The values compared are "
        "{horizontal}. The curve is for a Vs30 of {reference:g} m/s.",
        distances=_MEASURED[model.distance],
        horizontal=HORIZONTALS[model.horizontal],
        reference=model.reference_vs30,
    )
    ground = tr(
        "Each station is judged by its own Vs30. One that was not measured (≈) is taken as {rock} "
        "m/s on rock, {firm} m/s on firm ground, {soil} m/s on other soil, and {reference:g} m/s "
        "if the ground is unknown.",
        reference=model.reference_vs30,
        **{str(kind): vs30 for kind, vs30 in USUAL_VS30.items()},
    )
    yield f"{method} {ground}" if any(map(_has_vs30, found.stations)) else method
    if gaps := " ".join(_gaps(found)):
        yield gaps


def obstacle(station: ComparedStation) -> str:
    """Return why a station has no residual, or "" if it has one."""
    if station.obstacle == "soft" and station.site.is_inferred:
        return tr("soft ground, judging by its record's resonance")
    return str(_OBSTACLES[station.obstacle]) if station.obstacle else ""


def _gaps(found: ModelComparison) -> Iterator[str]:
    counts = Counter(filter(None, map(obstacle, found.stations)))
    if why := [f"{words} ({count})" for words, count in counts.most_common()]:
        yield tr("Stations with no residual: {reasons}.", reasons=", ".join(why))
    if any(each.obstacle == "soft" for each in found.stations):
        yield tr(
            "The model does not describe a lake bed or other soft ground, which shakes several "
            "times harder. A station's ground is taken to be soft if its description, its Vs30 or "
            "a strong resonance in its record shows it."
        )
    if lacking := [each.label for name, each in ORDINATES.items() if name not in found.curves]:
        yield tr(
            "The model does not predict these measures: {measures}.", measures=", ".join(lacking)
        )


def residuals_note() -> str:
    return tr(
        "A residual is ln(recorded ÷ median): +0.69 is twice the model, and −0.69 half. Marked "
        "values are left out of the means."
    )


def bias(found: ModelComparison, ordinate: str) -> str:
    if not (own := found.bias(ordinate)):
        return ""
    mean = _signed(own.mean) + (f" ± {own.scatter:.2f}" if own.scatter is not None else "")
    return tr("Mean residual {mean} (n = {count})", mean=mean, count=own.count_of)


def residual(value: Observed | None) -> str:
    if not value or value.residual is None:
        return "—"
    sign = marked("{}", value.combined.mark)  # a lower bound keeps its sign here
    return sign.format(_signed(value.residual))


def vs30(station: ComparedStation) -> str:
    """Return the Vs30 that was measured or, where it decides the residual, assumed; or "soft"."""
    if station.site.is_measured:
        return f"{station.site.vs30:.0f}"
    if station.obstacle == "soft":
        return tr("resonant") if station.site.is_inferred else tr("soft")
    return f"≈{station.vs30:.0f}" if _has_vs30(station) else "—"


def _has_vs30(station: ComparedStation) -> bool:
    return bool(station.vs30) and station.obstacle in (None, "vs30")


def _signed(value: float) -> str:
    return f"{value:+z.2f}".replace("-", "−")
