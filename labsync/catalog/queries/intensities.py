"""Intensities by the rule that the lab has chosen.

They are worked out when they are asked for, so they follow the settings and the magnitude at once.
"""

from sqlite_utils import Database

from labsync.catalog import intensity_rule, records
from labsync.catalog.rows import RecordRow
from labsync.model.marks import mark_of
from labsync.processing.intensity import Intensity, intensity_by


def of_record(db: Database, row: RecordRow, magnitude: float | None) -> Intensity:
    """Return the intensity at ground level. The record must have a peak there."""
    assert row.ground_pga is not None
    rule = intensity_rule(db)
    jma = _ground_jma(db, row) if rule == "jma" else None
    return intensity_by(rule, row.ground_pga, row.ground_pgv, magnitude, jma)


def _ground_jma(db: Database, row: RecordRow) -> float | None:
    """Return that of the sensor with the station's peak, unless a channel of it is unreliable."""
    result = records.result_of(db, row.id)
    channels = result.analysis.channels if result and result.analysis else ()
    peak = next((c for c in channels if abs(c.measures.pga.value) == row.ground_pga), None)
    own = (c.index for c in channels if peak and c.sensor == peak.sensor)
    if not peak or any(mark_of(row.unreliable, "peaks", [at]) == "unreliable" for at in own):
        return None
    jma: float | None = peak.measures.jma_intensity
    return jma
