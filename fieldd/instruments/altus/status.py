"""An Altus recorder's block-mode replies, as a Status."""

from typing import Any

from fieldd.formats.evt_header import LAYOUTS, altus_time, parse_header
from fieldd.status import Status
from fieldd.wire import block

DRIVES = ("A:", "B:")

_BAD_CARD_TEXTS = (b"pcdrv_raw_read, error", b"pcdrv_raw_write, error")


def decode_status(basic: bytes, extended: bytes, parameters: bytes, texts: list[bytes]) -> Status:
    """Decode the status replies. Only `basic` is required: not all firmware gives the others."""
    clock, serial, events, errors, state, battery, fault, *drives, _, _ = block.STATUS.unpack_from(
        basic
    )
    header = parse_header(parameters) if len(parameters) in LAYOUTS else {}
    temperature, restarted, faults = header.get("temperature_c"), None, []
    if len(extended) in block.EXTENDED_STATUS_SIZES:
        tenths, restart_time, bits, _ = block.EXTENDED_STATUS.unpack_from(extended)
        temperature, restarted = tenths / 10, altus_time(restart_time)
        faults = [name for bit, name in enumerate(block.FAULT_BITS) if bits >> bit & 1]
    if fault and not faults:
        faults.append("hardware")
    ready = {
        name: _free_bytes(drive)
        for name, drive in zip(DRIVES, drives, strict=True)
        if not drive & block.NOT_READY
    }
    if not ready or any(bad in text for text in texts for bad in _BAD_CARD_TEXTS):
        faults.append("card")
    lock = header.get("gps_lock_time")
    return Status(
        clock=altus_time(clock),
        serial=str(serial),
        events=events,
        recording_errors=errors,
        acquiring=bool(state & block.ACQUIRING),
        triggered=bool(state & block.TRIGGERED),
        battery_v=battery / 10 or header.get("battery_v") or None,  # 0 means "on the charger"
        charging=battery == 0,
        temperature_c=temperature,
        faults=tuple(dict.fromkeys(faults)),
        free_bytes=sum(ready.values()) if ready else None,
        drives=ready,
        has_gps=bool(header.get("gps_status", 0) & block.GPS_PRESENT),
        gps_lock=altus_time(lock) if lock else None,
        restarted=restarted,
        settings=_settings(header) if header else {},
    )


def _free_bytes(drive: int) -> int:
    unit = next((size for bit, size in block.FREE_SPACE_UNITS.items() if drive & bit), 1)
    return (drive & 0x3FF) * unit


def _settings(header: dict[str, Any]) -> dict[str, str]:
    def by_channel(field: str) -> str:
        return " ".join(f"{channel[field]:.5g}" for channel in header["channels"])

    return {
        "station": header["station"],
        "sample_rate": str(header["sample_rate"]),
        "pre_event": str(header["pre_event_s"]),
        "record_time": str(header["post_event_s"]),
        "channels": by_channel("slot"),
        "trigger_fraction": by_channel("trigger_fraction"),
        "full_scale_v": by_channel("full_scale_v"),
        "sensitivity": by_channel("sensitivity_v_per_g"),
        "utc_offset": str(header["utc_offset"]),
    }
