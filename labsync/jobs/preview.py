"""A preview of a record corrected with another recipe, for choosing its corners."""

from collections.abc import Sequence
from typing import NamedTuple

from fieldd.finding import Finding
from labsync.jobs import work
from labsync.jobs.results import JobSettings, Part
from labsync.model.epochs import StationEpoch
from labsync.processing.correction import Corrected, correct_record, recipe_for, usable_band
from labsync.processing.fourier import Band
from labsync.processing.quality import checked
from labsync.rules.assignment import assign_station


class FilterPreview(NamedTuple):
    channels: list[tuple[Corrected, Band | None]]  # each with its usable band
    findings: list[Finding]


def preview(
    parts: Sequence[Part], table: Sequence[StationEpoch], settings: JobSettings
) -> FilterPreview:
    """Correct a record without storing it. Raises Unreadable, or ValueError for a bad recipe."""
    read, identity = work.load(parts, table)
    where = assign_station(table, identity, settings.evidence)
    record = work.with_station(read, where.code, where.epoch)
    recipe = recipe_for(record, settings.asked, settings.default)
    corrected = checked(record, correct_record(record, recipe, settings.magnitude))
    findings = dict.fromkeys(finding for item in corrected for finding in item.motion.findings)
    return FilterPreview([(item, usable_band(item, record)) for item in corrected], list(findings))
