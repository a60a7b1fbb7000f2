"""Where a record lies in time, for plots and pages. A record with a wrong time has no place."""

from datetime import datetime, timedelta

from labsync.catalog.queries.details import Processed, RecordDetails
from labsync.catalog.rows import EarthquakeRow, ListedRecord
from labsync.formats.base import is_never_set
from labsync.rules.phase_arrivals import Trigger, seconds_after

# Chosen to allow for a lab computer that is set to any time zone.
_LAB_CLOCK_SLACK = timedelta(days=1)


def seconds_from_origin(record: Processed | RecordDetails, quake: EarthquakeRow) -> float | None:
    """Return the seconds from the origin to a record's first sample.

    Return None if it has no time, or one that cannot be right.
    """
    row, channels = (
        (record.row, record.analysis.channels)
        if isinstance(record, Processed)
        else (record, record.channels)
    )
    if not row.start or _is_time_unreliable(row):
        return None
    trigger = Trigger(
        row.sha256,
        row.station,
        datetime.fromisoformat(row.start),
        row.duration_s or 0,
        row.latitude,
        row.longitude,
        uncertainty_s=row.uncertainty_s,
    )
    peak = max((c.measures.pga for c in channels), key=lambda pga: abs(pga.value), default=None)
    return seconds_after(quake.origin, trigger, peak.time_s if peak else trigger.duration_s)


def _is_time_unreliable(record: ListedRecord) -> bool:
    return any(each.use == "time" for each in record.unreliable)


def has_wrong_time(record: RecordDetails) -> bool:
    """Return whether a record has a time that cannot be right."""
    if not record.start:
        return False
    if record.earthquake_info:
        return seconds_from_origin(record, record.earthquake_info) is None
    start = datetime.fromisoformat(record.start)
    return is_never_set(start) or start > datetime.fromisoformat(record.received) + _LAB_CLOCK_SLACK
