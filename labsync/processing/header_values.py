"""The battery, temperature and trigger levels in a record's header, in any format that has them."""

from fieldd.record import Record


def recorder_values(record: Record) -> tuple[float | None, bool | None, float | None]:
    """Return the battery's volts, whether it was charging, and the temperature in °C."""
    header = record.header
    # A recorder that does not measure one of them writes zero.
    volts, degrees = (_number(header.get(name)) for name in ("battery_v", "temperature_c"))
    charging = header.get("charging")
    return (
        volts if volts and 0 < volts < 60 else None,
        charging if volts and isinstance(charging, bool) else None,
        degrees if degrees and -60 < degrees < 100 else None,
    )


def trigger_levels(record: Record) -> list[float | None]:
    """Return the trigger level of each channel, in gal."""
    levels = [_number(record.header.get("trigger_level_gal"))] * len(record.channels)
    if record.format == "evt":
        stated = zip(record.header.get("channels", ()), record.channels, strict=False)
        for index, (fields, channel) in enumerate(stated):
            levels[index] = fields["trigger_fraction"] * (channel.full_scale_gal or 0) or None
    return levels


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) else None
