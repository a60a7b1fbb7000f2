"""Sentences about usable bands and site periods, for terminals and pages alike."""

from fieldd.common.language import tr
from labsync.processing.fourier import Band
from labsync.processing.peaks import REASONS, Pick


def usable_text(band: Band | None) -> str:
    if band is None:
        return tr("no usable band")
    return tr("usable {low:.3g}–{high:.3g} Hz", low=band[0], high=band[1])


def pick_cells(pick: Pick) -> tuple[float | None, float | None, str]:
    """Return a peak's period, its height, and the reason if there is no period."""
    why = tr("No clear peak: {reason}.", reason=REASONS[pick.reason]) if pick.reason else ""
    return pick.period_s, pick.peak, why


def period_text(period_s: float | None, scatter: float | None, count: int, earthquakes: int) -> str:
    counts = {"count": count, "earthquakes": earthquakes}
    if period_s is None:
        return tr(
            "No period: too few clear peaks agree ({count} in {earthquakes} earthquake(s)).",
            **counts,
        )
    if scatter is None:
        return tr(
            "{period:.3g} s, from {count} of {earthquakes} earthquake(s).",
            period=period_s,
            **counts,
        )
    return tr(
        "{period:.3g} s, scatter ×{scatter:.2f}, from {count} of {earthquakes} earthquakes.",
        period=period_s,
        scatter=scatter,
        **counts,
    )
