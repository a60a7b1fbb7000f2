"""A record's preliminary peaks, from all of it or from the first blocks of an EVT file."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from fieldd.finding import Unreadable, has_error
from fieldd.formats import evt, read_record
from fieldd.formats.evt_header import altus_time
from fieldd.record import Record

PREVIEW_BYTES = 16384  # an EVT file's header and first frame end well before this
# Chosen: shaking that people clearly feel. A record whose peak is unknown is queued as if it had
# this one, so that it waits only for records that are known to be strong.
STRONG_GAL = 20.0


@dataclass(frozen=True)
class Preview:
    """An event's times, by the recorder's clock, and its preliminary peaks."""

    start: datetime
    trigger: datetime
    end: datetime
    peaks_gal: dict[str, float]  # by channel, about its mean
    axes: dict[str, tuple[int, str | None]]  # each channel's sensor and component
    is_earthquake: bool
    synthetic: bool
    sensitivities: dict[str, float]  # that the header states, in V/g

    @property
    def peak_gal(self) -> float | None:
        """The peak that places the record in a queue. A test's pulse counts as 0."""
        return max(self.peaks_gal.values(), default=None) if self.is_earthquake else 0.0


def strength(peak_gal: float | None) -> float:
    """Return the peak by which a record is queued."""
    return STRONG_GAL if peak_gal is None else peak_gal


def peak_of(record: Record) -> float | None:
    """Return what `Preview.peak_gal` would be, even for a damaged record."""
    return max(_peaks(record).values(), default=None) if record.attribute == "earthquake" else 0.0


def whole_preview(data: bytes, smac_layout: str | None = None) -> Preview | None:
    """Return the preview of a whole file, or None if its peaks cannot be trusted."""
    try:
        record = read_record(data, smac_layout)
    except Unreadable:
        return None
    if record.start is None or has_error(record.findings):
        return preview(data[:PREVIEW_BYTES])
    return _preview(record, record.start, record.duration_s, _peaks(record))


def _peaks(record: Record) -> dict[str, float]:
    kept = {c.name: c.gal[np.isfinite(c.gal)] for c in record.channels if c.is_acceleration}
    return {name: float(np.abs(gal - gal.mean()).max()) for name, gal in kept.items() if gal.size}


def preview(data: bytes | bytearray) -> Preview | None:
    """Return the preview of a partial download, or None until it can be made.

    It needs an intact EVT header, which holds the extremes, and one frame to name the channels.
    """
    if len(data) > PREVIEW_BYTES or not evt.sniff(head := bytes(data)):
        return None
    try:
        record = evt.read(head)
    except Unreadable:
        return None
    if record.start is None or any(f.code == evt.HEADER_CHECKSUM.code for f in record.findings):
        return None
    header = record.header
    extremes = [fields[key] for fields in header["channels"] for key in ("min", "max")]
    # A 16-bit recorder may state them on either scale; on the 24-bit one the low byte is empty.
    scale = 256 if header["sample_bytes"] == 2 and any(value % 256 for value in extremes) else 1
    peaks = {
        channel.name: (scale * channel.gal_per_count)
        * max(fields["max"] - fields["mean"], fields["mean"] - fields["min"])
        for channel, fields in zip(record.channels, header["channels"], strict=False)
        if channel.is_acceleration and channel.gal_per_count and fields["max"] > fields["min"]
    }
    return _preview(record, record.start, header["scans"] / record.sample_rate, peaks)


def _preview(record: Record, start: datetime, seconds: float, peaks: dict[str, float]) -> Preview:
    header, end = record.header, start + timedelta(seconds=seconds)
    trigger = altus_time(header.get("trigger_time", 0), header.get("trigger_ms", 0))
    return Preview(
        start=start,
        trigger=trigger if start <= trigger <= end else start,
        end=end,
        peaks_gal=peaks,
        axes={channel.name: (channel.sensor, channel.component) for channel in record.channels},
        is_earthquake=record.attribute == "earthquake",
        synthetic=record.synthetic,
        sensitivities={
            c.name: c.sensitivity_v_per_g for c in record.channels if c.sensitivity_v_per_g
        },
    )
