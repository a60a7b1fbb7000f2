"""The file header of a Kinemetrics EVT file. A recorder also sends it as its parameters.

The offsets and codes are from Kinemetrics document 302550.
"""

import math
import struct
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from fieldd.common.times import iso

EPOCH = datetime(1980, 1, 1, tzinfo=UTC)
MARK = b"KMI"
MODELS = {9: "K2", 10: "Makalu", 20: "ETNA", 30: "Rock", 40: "SSA-2"}
EPISENSOR = 32
FBA_TYPES = frozenset({*range(10, 17), 20})
NOT_ACCELEROMETERS = frozenset({2, 3, *range(33, 39)})

Fields = dict[str, tuple[int, str]]  # name: (offset, struct code)


@dataclass(frozen=True)
class HeaderLayout:
    """Where each section of the header starts."""

    slots: int
    stream: int
    site: int
    channels: int
    timing: int

    def fields(self) -> Fields:
        sections = ((0, _GENERAL), (self.stream, _STREAM), (self.site, _SITE))
        return {
            name: (base + offset, code)
            for base, section in (*sections, (self.timing, _TIMING))
            for name, (offset, code) in section.items()
        }

    def channel_fields(self, slot: int) -> Fields:
        return _moved(_CHANNEL, self.channels + 76 * slot)

    def peak_fields(self, position: int) -> Fields:
        return _moved(_PEAKS, 0x7C + 36 * position)


LAYOUTS = {
    2040: HeaderLayout(slots=12, stream=0x22C, site=0x24C, channels=0x2C8, timing=0x662),
    2736: HeaderLayout(slots=18, stream=0x304, site=0x324, channels=0x3A0, timing=0x902),
}

_GENERAL: Fields = {
    "instrument_code": (0x03, "B"),
    "version_x100": (0x04, "H"),
    "header_bytes": (0x06, "H"),
    "adc_bits": (0x08, "B"),
    "sample_bytes": (0x09, "B"),
    "restart_source": (0x0A, "B"),
    "battery_x10": (0x1A, "h"),
    "system_flags": (0x1E, "H"),
    "temperature_x10": (0x20, "h"),
    "clock_source": (0x38, "B"),
    "gps_status": (0x39, "B"),
    "last_drift_ms": (0x50, "h"),
    "previous_drift_ms": (0x52, "h"),
    "gps_on_time": (0x54, "I"),
    "clock_update_time": (0x5C, "I"),
    "gps_lock_time": (0x64, "I"),
}
_STREAM: Fields = {
    "start_time": (0, "I"),
    "trigger_time": (4, "I"),
    "frames": (8, "I"),
    "errors": (12, "H"),
    "stream_flags": (14, "H"),
    "start_ms": (16, "H"),
    "trigger_ms": (18, "H"),
    "scans": (20, "I"),
}
_SITE: Fields = {
    "serial": (0, "H"),
    "channel_count": (2, "H"),
    "station": (4, "5s"),
    "comment": (9, "33s"),
    "elevation_m": (0x2A, "h"),
    "latitude": (0x2C, "f"),
    "longitude": (0x30, "f"),
    "channel_bitmap": (0x44, "I"),
    "site": (0x49, "17s"),
    "utc_offset": (0x64, "h"),
}
_TIMING: Fields = {"sample_rate": (0, "H"), "pre_event_s": (4, "H"), "post_event_s": (6, "H")}
_CHANNEL: Fields = {
    "name": (0, "5s"),
    "mapping": (0x05, "B"),
    "altitude": (0x0E, "h"),
    "azimuth": (0x10, "h"),
    "sensor_type": (0x12, "H"),
    "gain": (0x16, "H"),
    "full_scale_v": (0x20, "f"),
    "sensitivity_v_per_g": (0x24, "f"),
    "damping": (0x28, "f"),
    "natural_frequency_hz": (0x2C, "f"),
    "trigger_fraction": (0x30, "f"),
}
_PEAKS: Fields = {
    "max": (0, "i"),
    "max_index": (4, "I"),
    "min": (8, "i"),
    "min_index": (12, "I"),
    "mean": (16, "i"),
}


def _moved(fields: Fields, base: int) -> Fields:
    return {name: (base + offset, code) for name, (offset, code) in fields.items()}


def altus_time(seconds: int, milliseconds: int = 0) -> datetime:
    return EPOCH + timedelta(seconds=seconds, milliseconds=milliseconds)


def slots_in(bitmap: int) -> list[int]:
    return [slot for slot in range(bitmap.bit_length()) if bitmap >> slot & 1]


def parse_header(block: bytes, order: str = ">", bitmap: int | None = None) -> dict[str, Any]:
    """Decode a header whose length is one of LAYOUTS. `bitmap` overrides its list of channels."""
    layout = LAYOUTS[len(block)]
    header = _unpack(block, order, layout.fields())
    slots = slots_in(header["channel_bitmap"] if bitmap is None else bitmap)
    header["channels"] = [
        {"slot": slot + 1}
        | _unpack(block, order, layout.channel_fields(slot))
        | _unpack(block, order, layout.peak_fields(position))
        for position, slot in enumerate(slot for slot in slots if slot < layout.slots)
    ]
    battery = header.pop("battery_x10")
    derived = {
        "slots": layout.slots,
        "model": MODELS.get(header["instrument_code"], "Altus"),
        "version": header.pop("version_x100") / 100,
        "battery_v": abs(battery) / 10,
        "charging": battery < 0,
        "temperature_c": header.pop("temperature_x10") / 10,
        "start": iso(altus_time(header["start_time"], header["start_ms"])),
        "trigger": iso(altus_time(header["trigger_time"], header["trigger_ms"])),
        "last_gps_lock": iso(altus_time(lock)) if (lock := header["gps_lock_time"]) else None,
    }
    return header | derived


def _unpack(block: bytes, order: str, fields: Fields) -> dict[str, Any]:
    values = {}
    for name, (offset, code) in fields.items():
        [value] = struct.unpack_from(order + code, block, offset)
        if isinstance(value, bytes):
            value = value.partition(b"\0")[0].decode("cp1252", errors="replace").strip()
        elif isinstance(value, float) and not math.isfinite(value):
            value = 0.0  # what the recorder writes for "not set"
        values[name] = value
    return values
