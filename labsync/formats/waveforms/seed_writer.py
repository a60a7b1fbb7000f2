"""Writing miniSEED, through ObsPy."""

import io
from dataclasses import replace
from string import ascii_uppercase
from typing import Any

import numpy as np

from fieldd.record import Channel
from labsync.formats import calibrated
from labsync.formats.base import Export
from labsync.formats.waveforms.seed import NO_TIME
from labsync.formats.waveforms.seed_inventory import (
    COUNTS_PER_M_S2,
    SeedChannel,
    SeedNetwork,
    SeedStation,
    inventory_bytes,
    midnight_before,
)
from labsync.notation.codes import seed_code


def describe(
    sensor: int, component: str | None, azimuth: float | None, rate: float, position: int = 0
) -> SeedChannel:
    """Return a channel's SEED codes and angles.

    The location is the sensor's number. N and E are true directions; 1 and 2 are L and T.
    """
    letters = {"V": "Z", "L": "N" if azimuth == 0 else "1", "T": "E" if azimuth == 90 else "2"}
    code = ("HN" if rate >= 80 else "BN") + letters.get(component or "", "ABC"[position % 3])
    dip = -90.0 if component == "V" else 0.0 if component or azimuth is not None else None
    return SeedChannel(f"{sensor:02}", code, rate, 0.0 if component == "V" else azimuth, dip)


def _described(export: Export) -> list[tuple[Channel, SeedChannel]]:
    found: dict[tuple[str, str], tuple[Channel, SeedChannel]] = {}
    for at, channel in enumerate(export.channels):
        seed = describe(
            channel.sensor, channel.component, channel.azimuth, export.record.sample_rate, at
        )
        if (seed.location, seed.code) in found:  # a second vertical, which readers would merge
            free = (c for c in ascii_uppercase if (seed.location, seed.code[:2] + c) not in found)
            seed = replace(seed, code=seed.code[:2] + next(free))
        found[seed.location, seed.code] = channel, seed
    return list(found.values())


def to_stream(export: Export) -> Any:
    """Return an ObsPy stream of counts, with verticals positive upward.

    A gap splits a channel into several traces.
    """
    import obspy

    stream = obspy.Stream()
    for channel, seed in _described(export):
        sign = -1 if channel.downward else 1
        gal = export.rounded(np.nan_to_num(channel.gal), 100 / COUNTS_PER_M_S2)
        counts = np.rint(gal * sign * COUNTS_PER_M_S2 / 100)
        data = np.ma.array(
            counts.clip(-(2**31), 2**31 - 1).astype(np.int32), mask=np.isnan(channel.gal)
        )
        stats = {
            "network": export.network,
            "station": seed_code(export.record.station),
            "location": seed.location,
            "channel": seed.code,
            "starttime": obspy.UTCDateTime(export.record.start or NO_TIME),
            "sampling_rate": seed.rate,
        }
        if calibrated.is_any(export.record):
            stats["mseed"] = {"dataquality": calibrated.SEED_QUALITY}
        stream += obspy.Trace(data, stats).split()
    return stream


def stream_bytes(stream: Any) -> bytes:
    out = io.BytesIO()
    for trace in stream:
        trace.data = np.ascontiguousarray(np.ma.getdata(trace.data))
    stream.write(out, format="MSEED", encoding="INT32")
    return out.getvalue()


def write(export: Export) -> dict[str, bytes]:
    return _with_inventory(export, export.stem, _described(export), to_stream(export))


def write_split(export: Export) -> dict[str, bytes]:
    """Write a file for each channel, since gmprocess refuses one that has several sensors."""
    files, stream = dict[str, bytes](), to_stream(export)
    for channel, seed in _described(export):
        if own := stream.select(location=seed.location, channel=seed.code):
            stem = f"{export.stem}_{seed.location}_{seed.code}"
            files |= _with_inventory(export, stem, [(channel, seed)], own)
    return files


def _with_inventory(
    export: Export, stem: str, own: list[tuple[Channel, SeedChannel]], stream: Any
) -> dict[str, bytes]:
    """Return a miniSEED file and its StationXML, which gmprocess finds by their common stem."""
    record = export.record
    start = midnight_before(record.start) if record.start else NO_TIME
    station = SeedStation(
        *(record.station, record.station_name),
        *(record.latitude, record.longitude, record.elevation_m),
        start=start,
        is_start_known=False,
        channels=[replace(seed, sensor=export.sensor_of(c)) for c, seed in own],
        description=export.comment,
        owner=record.owner,
    )
    network = SeedNetwork(export.network, start, [station])
    return {
        f"{stem}.mseed": stream_bytes(stream),
        f"{stem}.xml": inventory_bytes([network], export.agency),
    }
