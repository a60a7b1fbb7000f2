"""The unit of each column: from its title, from the header, or from an option."""

import re

import numpy as np

from fieldd.finding import MOTION, FindingKind
from labsync.formats.base import ReadOptions
from labsync.formats.text.labelled.header import PEAK, SCALE, UNIT
from labsync.formats.text.layout import NumberTable
from labsync.notation.labels import Labels
from labsync.notation.numbers import NUMBER, first_number, to_float
from labsync.notation.units import gal_per

_FACTOR = re.compile(r"[x×*/] ?(10+\b|0?[.,]\d)|\b0[.,]0*1\b|\b10 ?(\^|\*\*)|\b1e-?\d", re.I)
_RAW = re.compile(r"\W*(counts?|cuentas|cts|lsb|m?v|volt\w*)\b", re.I)

UNAPPLIED_SCALE = FindingKind(
    "gate.factor",
    "warning",
    "The file states a scale, {text!r}, but not whether or how to apply it, so it is not applied. "
    "Give --gal-per-count with the gal that a 1 in the file stands for.",
    MOTION,
)


def headed_unit(head: Labels) -> str:
    """Return the header's unit. Of several, such as the time's too, it is that of acceleration."""
    return next(filter(gal_per, head.all(UNIT)), head.get(UNIT))


def _unit_of_peak(table: NumberTable, head: Labels) -> str:
    """Return the unit of the header's peak, if the samples reach just that peak."""
    label, value = head.field(PEAK)
    words = re.findall(r"(?<=[(\[])[^)\]]+|(?<=[\d ])[a-zA-Z%]\S*", f"{label} {value}")
    if not (unit := next(filter(gal_per, words), "")):
        return ""
    numbers = re.findall(rf"(?<![\w^*.]){NUMBER}", value, re.ASCII)
    peaks = [abs(to_float(number) or 0) for number in numbers]
    columns = [column[np.isfinite(column)] for column in table.values.T]
    for centred in (False, True):
        found = max((np.abs(c - centred * c.mean()).max() for c in columns if len(c)), default=0)
        if any(abs(peak - found) < 0.02 * peak for peak in peaks):
            return str(unit)
    return ""


def units_of(table: NumberTable, head: Labels, options: ReadOptions, is_network: bool) -> list[str]:
    headed = headed_unit(head)
    given = options.units or ("counts" if options.gal_per_count else "")
    if options.gal_per_count and stated_scale(table, head):
        return ["counts"] * len(table.headings)
    if is_network:
        return [headed or given] * len(table.headings)
    headed = headed or _unit_of_peak(table, head)
    own = ["" if title.is_counts else title.unit or headed for title in table.headings]
    return [options.units or (unit if gal_per(unit) else given) for unit in own]


def overruled_units(table: NumberTable, head: Labels, given: ReadOptions) -> list[str]:
    """Return each column's own unit, where an option is used in its place."""
    headed = headed_unit(head) or _unit_of_peak(table, head)
    return [(title.unit or headed) * bool(given.units) for title in table.headings]


def stated_scale(table: NumberTable, head: Labels) -> str:
    """Return the text of a stated factor that is no part of a unit.

    It may multiply, divide, or be in the numbers already.
    """
    label, value = head.field(SCALE)
    if first_number(value) not in (None, 1) or _FACTOR.search(value):
        return f"{label}: {value}"
    unit = "" if gal_per(headed_unit(head)) else headed_unit(head)
    return next(filter(_FACTOR.search, [unit, *(title.name for title in table.headings)]), "")


def unit_flag(table: NumberTable, head: Labels) -> str:
    is_scaled = any(title.is_counts for title in table.headings) or stated_scale(table, head)
    return "--gal-per-count" if is_scaled or _RAW.match(headed_unit(head)) else "--units"
