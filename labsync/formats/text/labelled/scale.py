"""The unit of each column: from its title, from the header, or from an option."""

import re

from fieldd.finding import MOTION, FindingKind
from labsync.formats.base import ReadOptions
from labsync.formats.text.labelled.header import SCALE, UNIT
from labsync.formats.text.layout import NumberTable
from labsync.notation.labels import Labels
from labsync.notation.numbers import first_number
from labsync.notation.units import gal_per

_FACTOR = re.compile(r"[x×*/] ?(10+\b|0?[.,]\d)|\b0[.,]0*1\b|\b10 ?(\^|\*\*)|\b1e-?\d", re.I)

UNAPPLIED_SCALE = FindingKind(
    "gate.factor",
    "warning",
    "The file states a scale, {text!r}, but not whether or how to apply it, so it is not applied. "
    "Give --gal-per-count with the gal that a 1 in the file stands for.",
    MOTION,
)


def units_of(table: NumberTable, head: Labels, options: ReadOptions, is_network: bool) -> list[str]:
    headed = head.get(UNIT)
    given = options.units or ("counts" if options.gal_per_count else "")
    if options.gal_per_count and stated_scale(table, head):
        return ["counts"] * len(table.headings)
    if is_network:
        return [headed or given] * len(table.headings)
    own = ["" if title.is_counts else title.unit or headed for title in table.headings]
    return [options.units or (unit if gal_per(unit) else given) for unit in own]


def overruled_units(table: NumberTable, head: Labels, given: ReadOptions) -> list[str]:
    """Return each column's own unit, where an option is used in its place."""
    return [(title.unit or head.get(UNIT)) * bool(given.units) for title in table.headings]


def stated_scale(table: NumberTable, head: Labels) -> str:
    """Return the text of a stated factor that is no part of a unit.

    It may multiply, divide, or be in the numbers already.
    """
    label, value = head.field(SCALE)
    if first_number(value) not in (None, 1) or _FACTOR.search(value):
        return f"{label}: {value}"
    unit = "" if gal_per(head.get(UNIT)) else head.get(UNIT)
    return next(filter(_FACTOR.search, [unit, *(title.name for title in table.headings)]), "")


def unit_flag(table: NumberTable, head: Labels) -> str:
    is_scaled = any(title.is_counts for title in table.headings) or stated_scale(table, head)
    return "--gal-per-count" if is_scaled else "--units"
