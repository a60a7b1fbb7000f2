"""One record from files that each hold some of its channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldd.finding import FindingKind
from fieldd.record import Channel, Record, Sensor
from labsync.formats.base import LEFT_OUT
from labsync.formats.waveforms.seed_channels import SEISMOMETER_CODE
from labsync.notation.locations import sensors_at
from labsync.notation.orientation import (
    NO_AZIMUTH,
    UNKNOWN_ORIENTATION,
    orient_together,
    sensor_name,
)

_ORIENTED_AGAIN = (UNKNOWN_ORIENTATION.code, NO_AZIMUTH.code)

ALIGNED = FindingKind(
    "parts.aligned",
    "info",
    "Its channels begin up to {seconds:.3g} s apart, and are aligned to the nearest sample.",
)


def side_by_side(files: Sequence[Record]) -> Record:
    """Combine files that hold different channels. The first file is the one that starts first.

    A seismometer beside an accelerometer is left out.
    """
    parts = [part for part in files if not _is_seismometer(part)] or list(files)
    start, rate = files[0].start, files[0].sample_rate

    def late_s(part: Record) -> float:
        return (part.start - start).total_seconds() if part.start and start else 0.0

    held = [(part, channel) for part in sorted(parts, key=_order) for channel in part.channels]
    channels, notes = orient_together([_delayed(c, late_s(part), rate) for part, c in held])
    if seconds := max(map(late_s, parts)):
        notes.append(ALIGNED(seconds=seconds))
    if len(parts) < len(files):
        names = (c.name for part in files if _is_seismometer(part) for c in part.channels)
        notes.append(LEFT_OUT(channels=", ".join(sorted(names))))
    on_surface = next((p for p in parts if not p.sensors or p.sensors[0] == Sensor()), parts[0])
    sensors = {
        channel.sensor: _sensor(part, on_surface)
        for (part, _), channel in zip(held, channels, strict=True)
    }
    described = tuple(sensors[number] for number in sorted(sensors))
    bands = [part.band_hz for part in parts if part.band_hz]
    findings = (
        finding.at(*(_first_channel(part, held) + index for index in finding.channels))
        for part in parts
        for finding in part.findings
        if finding.code not in _ORIENTED_AGAIN
    )
    return replace(
        parts[0],
        start=start,
        channels=channels,
        sensors=sensors_at(channels) or (described if any(part.sensors for part in parts) else ()),
        elevation_m=on_surface.elevation_m,
        # Each component may have had its own filter; the record is good where all of them are.
        band_hz=(max(low for low, _ in bands), min(high for _, high in bands)) if bands else None,
        origin=next((part.origin for part in parts if part.origin), None),
        findings=(*dict.fromkeys(findings), *notes),
    )


def _sensor(part: Record, on_surface: Record) -> Sensor:
    """Return a file's sensor. KiK-net gives no depth, but gives each sensor's own elevation."""
    sensor = part.sensors[0] if part.sensors else Sensor()
    top, own = on_surface.elevation_m, part.elevation_m
    if sensor == Sensor(place="borehole") and top is not None and own is not None and top > own:
        return replace(sensor, depth_m=round(top - own, 2))
    return sensor


def _first_channel(part: Record, held: Sequence[tuple[Record, Channel]]) -> int:
    return [owner is part for owner, _ in held].index(True)


def _is_seismometer(part: Record) -> bool:
    return any(finding.code == SEISMOMETER_CODE.code for finding in part.findings)


def _order(part: Record) -> tuple[float, str, bool, str, str]:
    """Return a sort key. A location's standard accelerometer, N, is first and gives its peak."""
    channel = part.channels[0]
    location, sensor = channel.name.rpartition(".")[0], sensor_name(channel.name)
    position = part.header.get("position") or 0
    return position, location, not sensor.endswith("N"), sensor, channel.component or ""


def _delayed(channel: Channel, seconds: float, rate: float) -> Channel:
    """Return the channel with a gap before it, because those samples are unknown."""
    if channel.times is not None:
        return replace(channel, times=channel.times + seconds)
    if not (before := round(seconds * rate)):
        return channel
    counts = None if channel.counts is None else np.pad(channel.counts, (before, 0))
    return replace(channel, gal=np.r_[np.full(before, np.nan), channel.gal], counts=counts)
