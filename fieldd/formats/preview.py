"""Preliminary peaks from the first blocks of an EVT file, whose header holds the extremes."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from fieldd.finding import Unreadable
from fieldd.formats import evt
from fieldd.formats.evt_header import altus_time

_LATEST_BYTES = 16384  # the header and a frame end well before this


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


def preview(data: bytes | bytearray) -> Preview | None:
    """Return the preview of a partial download, or None until it can be made.

    It needs an intact header, and one frame to name the channels.
    """
    if len(data) > _LATEST_BYTES or not evt.sniff(head := bytes(data)):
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
    end = record.start + timedelta(seconds=header["scans"] / record.sample_rate)
    trigger = altus_time(header["trigger_time"], header["trigger_ms"])
    return Preview(
        start=record.start,
        trigger=trigger if record.start <= trigger <= end else record.start,
        end=end,
        peaks_gal=peaks,
        axes={channel.name: (channel.sensor, channel.component) for channel in record.channels},
        is_earthquake=record.attribute == "earthquake",
        synthetic=record.synthetic,
    )
