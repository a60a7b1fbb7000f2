"""The mark on a file whose samples labsync has calibrated, so that it never does so twice."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from fieldd.record import Record
from labsync.formats.checks.stated import Stated
from labsync.formats.waveforms.seed_inventory import COUNTS_PER_M_S2

# A label and its value, in English and in Spanish.
FIELDS = (
    ("Calibrated by labsync", "already applied"),
    ("CALIBRADO POR LABSYNC", "YA APLICADO"),
)
SAC_WORD = "calibrtd"  # in the field kdatrd
SEED_QUALITY = "M"  # "modified by the data centre"

_LABEL = re.compile("|".join(label for label, _ in FIELDS).encode(), re.IGNORECASE)
_HEADER_BYTES = 32768  # chosen: twice an ASA header in UTF-16
_SAC_FIELD = slice(616, 624)


def is_any(record: Record) -> bool:
    return any(channel.is_calibrated for channel in record.channels)


def with_mark(record: Record, data: bytes, stated: Sequence[Stated]) -> Record:
    """Return a record with its channels marked as calibrated, if its file says that they are."""
    if not _is_marked(record, data, stated):
        return record
    return replace(record, channels=tuple(replace(c, is_calibrated=True) for c in record.channels))


def _is_marked(record: Record, data: bytes, stated: Sequence[Stated]) -> bool:
    if record.format == "sac":
        return data[_SAC_FIELD] == SAC_WORD.encode()
    if record.format == "mseed":  # other centres use that quality too, but not our scale
        scales = (each.gal_per_count or 0 for each in stated)
        is_ours = all(math.isclose(scale, 100 / COUNTS_PER_M_S2, rel_tol=1e-6) for scale in scales)
        return is_ours and data[6:7] == SEED_QUALITY.encode()
    return bool(_LABEL.search(data[:_HEADER_BYTES].replace(b"\0", b"")))  # also if saved as UTF-16
