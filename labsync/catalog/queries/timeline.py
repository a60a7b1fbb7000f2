"""Where a record lies in time, for plots and pages. A record with a wrong time has no place."""

from datetime import datetime

from labsync.catalog.queries.details import Processed, RecordDetails
from labsync.catalog.rows import EarthquakeRow, ListedRecord
from labsync.rules.phase_arrivals import Trigger, seconds_after


def seconds_from_origin(record: Processed | RecordDetails, quake: EarthquakeRow) -> float | None:
    """Return the seconds from the origin to a record's first sample.

    Return None if it has no time, or one that cannot be right.
    """
    row, channels = (
        (record.row, record.analysis.channels)
        if isinstance(record, Processed)
        else (record, record.channels)
    )
    if not row.start or has_wrong_time(row):
        return None
    start = datetime.fromisoformat(row.start)
    if row.earthquake == quake.id:  # its findings have judged its time already
        return (start - datetime.fromisoformat(quake.time)).total_seconds()
    trigger = Trigger(
        row.sha256,
        row.station,
        start,
        row.duration_s or 0,
        row.latitude,
        row.longitude,
        uncertainty_s=row.uncertainty_s,
    )
    peak = max((c.measures.pga for c in channels), key=lambda pga: abs(pga.value), default=None)
    return seconds_after(quake.origin, trigger, peak.time_s if peak else trigger.duration_s)


def has_wrong_time(record: ListedRecord) -> bool:
    """Return whether a record has a time, and a finding that makes it unreliable."""
    return bool(record.start) and any(each.use == "time" for each in record.unreliable)
