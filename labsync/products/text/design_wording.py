"""Design spectra, and how a record compares with one, in the reader's language."""

from fieldd.common.language import tr
from labsync.model.design import DesignSpectrum
from labsync.model.marks import Mark
from labsync.products.text.wording import marked_in_words
from labsync.rules.design import Comparison, Span


def subject(spectrum: DesignSpectrum) -> str:
    if spectrum.station:
        return tr("station {code}", code=spectrum.station)
    return tr("zone {zone}", zone=spectrum.zone)


def title(spectrum: DesignSpectrum) -> str:
    """Return a spectrum's title, such as "NTC 2017, zone IIIa, 5 % damping"."""
    damping = tr("{percent:g} % damping", percent=100 * spectrum.damping)
    return ", ".join(filter(None, (spectrum.name, subject(spectrum), damping)))


def periods(*spans: Span) -> str:
    """Return spans of periods as text, such as "0.2–0.45, 1.1 s"."""
    return ", ".join(f"{a:g}" if a == b else f"{a:g}–{b:g}" for a, b in spans) + " s"


def times(ratio: float) -> str:
    """Return a ratio as text. It is never rounded to 1, from above or from below."""
    return f"{max(ratio, 1.01) if ratio > 1 else min(ratio, 0.99) if ratio < 1 else 1:.2f}"


def factor(comparison: Comparison) -> str:
    """Return the largest ratio for a list of stations, such as "×1.20"."""
    mark: Mark | None = "unreliable" if comparison.is_doubtful else None
    return marked_in_words(f"×{times(comparison.ratio)}", mark)


def exceeded(comparison: Comparison, most: int | None = None) -> str:
    """Return the periods at which the design is exceeded.

    For more than `most` spans, only the first and last period are given.
    """
    spans = comparison.exceeded_s
    if most is None or len(spans) <= most:
        return periods(*spans)
    return tr("parts of {periods}", periods=periods((spans[0][0], spans[-1][1])))


def outcome(comparison: Comparison | None, most: int | None = None) -> str:
    if comparison is None:
        return tr("Not compared: no usable horizontal spectrum at ground level covers its periods.")
    if comparison.is_doubtful:
        return f"{tr('Unproven, since the spectrum is unreliable.')} {_found(comparison, most)}"
    return _found(comparison, most)


def _found(comparison: Comparison, most: int | None) -> str:
    values = {
        "ratio": times(comparison.ratio),
        "period": comparison.period_s,
        "compared": periods(comparison.compared_s),
    }
    if comparison.exceeded_s:
        return tr(
            "Exceeded at {periods}; the largest ratio is {ratio}, at {period:g} s. Compared at "
            "{compared}.",
            periods=exceeded(comparison, most),
            **values,
        )
    return tr(
        "Not exceeded at {compared}; the largest ratio is {ratio}, at {period:g} s.", **values
    )
