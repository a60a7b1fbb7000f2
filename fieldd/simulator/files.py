"""Writing EVT and SMAC-MD files, labelled as synthetic."""

import struct
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldd.formats import evt, evt_header, smac, smac_header
from fieldd.formats.evt_frames import FRAME, FRAME_HEADER_BYTES, FRAME_MS, TAG
from fieldd.record import GAL_PER_G, Samples

_ETNA = 20
_CHANNEL = {
    "sensor_type": evt_header.EPISENSOR,
    "gain": 1,
    "full_scale_v": 2.5,
    "sensitivity_v_per_g": 1.25,
    "damping": 0.7,
    "natural_frequency_hz": 200.0,
    "trigger_fraction": 0.001,
}
_ANGLES = ({"azimuth": 0}, {"azimuth": 90}, {"altitude": 90})
_GAL_PER_COUNT = 2 * GAL_PER_G / evt.FULL_SCALE_COUNTS


def altus_seconds(time: datetime) -> int:
    return max(int((time - evt_header.EPOCH).total_seconds()), 0)


def evt_header_block(
    fields: dict[str, Any], counts: NDArray[np.int32], size: int = 2040, order: str = ">"
) -> bytes:
    """Return an EVT header. `fields` overrides any of its fields, or those of every channel.

    Its `channels` may list the fields of each one.
    """
    layout, block = evt_header.LAYOUTS[size], bytearray(evt_header.MARK.ljust(size, b"\0"))

    def put(places: evt_header.Fields, values: dict[str, Any]) -> None:
        for name in places.keys() & values.keys():
            value, (offset, code) = values[name], places[name]
            if isinstance(value, str):
                value = value.encode("cp1252", errors="replace")
            struct.pack_into(order + code, block, offset, value)

    general = {
        "instrument_code": _ETNA,
        "version_x100": 130,
        "header_bytes": size,
        "adc_bits": 24,
        "comment": f"{evt.SYNTHETIC_LABEL} (fieldd simulator)",
        "channel_count": len(counts),
        "channel_bitmap": (1 << len(counts)) - 1,
        "scans": counts.shape[1],
    }
    put(layout.fields(), general | fields)
    for slot, row in enumerate(counts):
        own = fields["channels"][slot] if "channels" in fields else {}
        put(layout.channel_fields(slot), _CHANNEL | _ANGLES[slot % 3] | fields | own)
        if len(row):
            peaks = {"max": row.max(), "max_index": row.argmax(), "mean": round(row.mean())}
            put(layout.peak_fields(slot), peaks | {"min": row.min(), "min_index": row.argmin()})
    return bytes(block)


def write_evt(
    gal: Samples,
    rate: int,
    start: datetime,
    *,
    size: int = 2040,
    order: str = ">",
    sample_bytes: int = 3,
    **fields: Any,
) -> bytes:
    """Return an ETNA's file, ±2 g. Rows are L, T, V for each sensor."""
    scans = rate * FRAME_MS // 1000
    limit = evt.FULL_SCALE_COUNTS
    whole_frames = gal[:, : gal.shape[1] // scans * scans]
    counts = np.rint(whole_frames / _GAL_PER_COUNT).clip(-limit, limit - 1).astype(np.int32)
    if sample_bytes == 2:
        counts &= ~0xFF
    start_ms = altus_seconds(start) * 1000 + start.microsecond // 1000
    trigger = start + timedelta(seconds=fields.get("pre_event_s", 0))
    fields = {
        "sample_bytes": sample_bytes,
        "sample_rate": rate,
        "start_time": start_ms // 1000,
        "start_ms": start_ms % 1000,
        "trigger_time": altus_seconds(trigger),
        "frames": counts.shape[1] // scans,
    } | fields
    serial, bitmap = fields.get("serial", 0), (1 << len(counts)) - 1

    def tagged(kind: int, structure: bytes, data: bytes = b"") -> bytes:
        sizes, checksum = (len(structure), len(data)), sum(structure + data) & 0xFFFF
        tag = struct.pack(order + TAG, b"K", order == ">", 1, _ETNA, kind, *sizes, serial, checksum)
        return tag + structure + data

    words = np.ascontiguousarray(counts.T >> 8 * (sample_bytes == 2), ">i4")
    samples = words.view(np.uint8).reshape(-1, 4)[:, 4 - sample_bytes :]
    frames = (samples if order == ">" else samples[:, ::-1]).reshape(fields["frames"], -1)
    parts = [tagged(1, evt_header_block(fields, counts, size, order))]
    for index, data in enumerate(frames):
        seconds, ms = divmod(start_ms + index * FRAME_MS, 1000)
        status = (sample_bytes - 1) << 6 | index % 10
        kind, length = 3 if size == 2040 else 4, FRAME_HEADER_BYTES + len(data)
        values = (kind, _ETNA, serial, length, seconds, bitmap & 0xFFFF, rate, status, 0, ms)
        parts.append(tagged(2, struct.pack(order + FRAME, *values, bitmap >> 16), data.tobytes()))
    return b"".join(parts)


def write_smac(gal: Samples, rate: int, start: datetime, key: int, number: int = 1) -> bytes:
    """Return an SMAC-MD's file, in the usual layout. Rows are N, E, V for each sensor."""
    scale = np.where(gal > 0, 32767, 32768) / smac_header.FULL_SCALE_GAL
    counts = np.rint(gal * scale).clip(-32768, 32767).astype(np.int32)
    signed = counts[np.arange(len(counts)), np.abs(counts).argmax(axis=1)].reshape(-1, 3)
    peaks = signed[0] if len(signed) == 1 else np.abs(signed).mean(axis=0).round().astype(int)
    body = (counts.T + 0x8000).astype(">u2").tobytes()
    bcd = f"{number % 10000:04} 0000 0040 {start:%y%m%d%H%M%S} {rate:04} 0800"
    top = smac_header.DATA_OFFSET
    bof = (
        smac_header.MARK
        + bytes([0, 1, len(counts), key])
        + bytes.fromhex(bcd)
        + top.to_bytes(3)
        + (top + len(body)).to_bytes(3)
        + b"".join((int(peak) & 0xFFFF).to_bytes(2) for peak in peaks)
    )
    return (bof + smac.SYNTHETIC_LABEL).ljust(top, b"\0") + body
