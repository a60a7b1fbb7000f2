"""The export of a record that we corrected."""

from collections.abc import Mapping
from dataclasses import replace

from labsync.formats.base import Export
from labsync.processing.lead_in import Series, as_corrected


def with_corrected(export: Export, series: Mapping[int, Series]) -> Export:
    """Return the export with these channels, by index, led in to integrate from rest."""
    record, lead_s = as_corrected(export.record, series)
    moved = f"Begins {lead_s:g} s before the recorded first sample so that it integrates from rest"
    return replace(
        export,
        record=record,
        lead_s=lead_s,
        comment=". ".join(filter(None, (moved * bool(lead_s), export.comment))),
        before_correction=tuple(export.record.channels[index] for index in series),
    )
