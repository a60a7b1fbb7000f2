"""The battery, temperature and trigger levels in a record's header, in any format that has them.

A binary header has them as numbers. A text header has them under a label, in English or Spanish.
"""

import re
from collections.abc import Iterator

from fieldd.record import GAL_PER_G, Record

_BATTERY = re.compile(r"(volta\w+ (de (la )?)?)?bat+er[yií]", re.IGNORECASE)
_TEMPERATURE = re.compile(r"temperatur", re.IGNORECASE)
_TRIGGER = re.compile(r"(umbral|nivel) de disparo|trigger.(level|threshold)", re.IGNORECASE)
_VALUE = re.compile(r"\s*([-+]?\d{1,6}(?:[.,]\d+)?|[.,]\d+)\s*([^\d\s][^\d]*2?)?\s*")


def recorder_values(record: Record) -> tuple[float | None, bool | None, float | None]:
    """Return the battery's volts, whether it was charging, and the temperature in °C."""
    # A recorder that does not measure one of them writes zero.
    volts = next((v for v, _ in _values(record, _BATTERY) if v and 6 < v < 30), None)
    degrees = (
        (value - 32) / 1.8 if re.search(r"[°(_ ]f\b", unit) else value
        for value, unit in _values(record, _TEMPERATURE)
        if value
    )
    charging = record.header.get("charging")
    return (
        volts,
        charging if volts and isinstance(charging, bool) else None,
        next((value for value in degrees if -60 < value < 100), None),
    )


def trigger_levels(record: Record) -> list[float | None]:
    """Return the trigger level of each channel, in gal."""
    count = len(record.channels)
    if record.format == "evt":
        stated = zip(record.header.get("channels", ()), record.channels, strict=False)
        levels = [fields["trigger_fraction"] * (c.full_scale_gal or 0) for fields, c in stated]
    else:
        levels = [(value or 0) * _gal_per(unit) for value, unit in _values(record, _TRIGGER)]
        levels *= count if len(levels) == 1 else 1
    return [level if level > 0 else None for level in [*levels, *[0] * count][:count]]


def _gal_per(unit: str) -> float:
    """Return 0 if the unit is not stated, or is a share of something unknown."""
    if re.search(r"gal|cm/s", unit):
        return 1
    return GAL_PER_G if re.search(r"[( ]g\b", unit) and "%" not in unit else 0


def _values(record: Record, label: re.Pattern[str]) -> Iterator[tuple[float | None, str]]:
    """Yield each value under a label, with the words that may name its unit."""
    for name, stated in record.header.items():
        if not (label.match(name) and isinstance(stated, str | int | float)):
            continue
        # ASA has a slash before the value of each channel.
        cells = text.split("/")[1:] if (text := str(stated).strip()).startswith("/") else [text]
        for cell in cells if text else ():
            match = _VALUE.fullmatch(cell)
            value = float(match[1].replace(",", ".")) if match else None
            yield value, f"{name} {(match and match[2]) or ''}".lower()
