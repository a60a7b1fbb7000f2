"""A preview of a record corrected with other settings, for choosing its corners and window."""

from collections.abc import Sequence
from typing import NamedTuple

from fieldd.finding import Finding
from fieldd.record import Record
from labsync.jobs import window, work
from labsync.jobs.assembly import samples_digest
from labsync.jobs.results import JobSettings, Part
from labsync.model.epochs import StationEpoch
from labsync.model.review import Basis
from labsync.processing.correction import Corrected, correct_record, recipe_for, usable_band
from labsync.processing.fourier import Band
from labsync.processing.quality import checked, findings_of
from labsync.rules.assignment import assign_station


class FilterPreview(NamedTuple):
    channels: list[tuple[Corrected, Band | None]]  # each with its usable band
    findings: list[Finding]  # of the window, the filter and the quality checks
    basis: Basis  # the same as the stored result's would be
    whole: Record  # as recorded, outside the window too

    @property
    def first_s(self) -> float:
        return self.basis.window_s[0] if self.basis.window_s else 0.0


def preview(
    parts: Sequence[Part], table: Sequence[StationEpoch], settings: JobSettings
) -> FilterPreview:
    """Correct a record without storing it. Raises Unreadable, or ValueError for a bad recipe."""
    read, identity = work.load(parts, table)
    where = assign_station(table, identity, settings.evidence)
    calibrated = work.calibrated(read, identity, where.code, settings)
    whole = work.with_station(calibrated.record, where.code, where.epoch)
    record = window.cut(whole, span := window.span_of(whole, settings.window_s))
    recipe = recipe_for(record, settings.asked, settings.default)
    corrected = checked(record, correct_record(record, recipe, settings.magnitude))
    corners = {item.index: item.motion.band_hz or record.band_hz for item in corrected}
    of_window = (finding for finding in record.findings if finding.code in window.CODES)
    return FilterPreview(
        [(item, usable_band(item, record)) for item in corrected],
        [*of_window, *window.placed_findings(findings_of(record, corrected), span)],
        Basis.of(samples_digest(read), corners, span, calibrated.factors),
        whole,
    )
