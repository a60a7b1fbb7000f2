"""Writing SAC files, through ObsPy."""

import io
from typing import Any

import numpy as np

from fieldd.common.text import ascii_form
from fieldd.record import Origin
from labsync.formats import calibrated
from labsync.formats.base import Export
from labsync.formats.waveforms import seed, seed_writer
from labsync.notation.codes import seed_code

_EXTENSIONS = {"L": "ns", "V": "ud", "T": "ew"}


def write(export: Export) -> dict[str, bytes]:
    """Write a file for each channel, in gal.

    The field kuser0 says so, because SAC's own unit for acceleration is nm/s², and few expect it.
    """
    from obspy import UTCDateTime
    from obspy.io.sac import SACTrace

    record, origin = export.record, export.record.origin or Origin()
    start = record.start or seed.NO_TIME
    reference = start.replace(microsecond=start.microsecond // 1000 * 1000)
    distance, _, azimuth = export.geometry or (None, None, None)
    files = {}
    for position, channel in enumerate(export.channels):
        named = seed_writer.describe(
            channel.sensor, channel.component, channel.azimuth, record.sample_rate, position
        )
        fields: dict[str, Any] = {
            "delta": 1 / record.sample_rate,
            "knetwk": export.network,
            "kstnm": code
            if len(code := export.code_in_network) <= 8
            else seed_code(record.station),
            "khole": named.location,
            "kcmpnm": named.code,
            "cmpaz": named.azimuth,
            "cmpinc": None if named.dip is None else 180.0 if channel.downward else named.dip + 90,
            "stla": record.latitude,
            "stlo": record.longitude,
            "stel": record.elevation_m,
            "evla": origin.latitude,
            "evlo": origin.longitude,
            "evdp": origin.depth_km,
            "mag": origin.magnitude,
            "dist": distance,
            "az": azimuth,
            "kevnm": ascii_form(origin.name)[:16] or None,
            "kinst": ascii_form(record.instrument)[:8] or None,
            "kuser0": "gal",
            "kuser1": "filtered" if record.corrected else None,
            "kuser2": "lead_s" if export.lead_s else None,
            "kdatrd": calibrated.SAC_WORD if channel.is_calibrated else None,
            "user2": export.lead_s or None,
        }
        trace = SACTrace(
            data=channel.gal.astype(np.float32),
            **{k: v for k, v in fields.items() if v is not None},
        )
        trace.reftime = UTCDateTime(reference)
        trace.b = (start - reference).total_seconds()
        if origin.time and record.start:
            trace.o = (origin.time - reference).total_seconds()
        sensor = f"-{channel.sensor + 1}" if channel.sensor else ""
        name = (
            f"{export.stem}{sensor}.{_EXTENSIONS.get(channel.component or '', f'c{position + 1}')}"
        )
        trace.write(out := io.BytesIO())
        files[name if name not in files else f"{name}{position + 1}"] = out.getvalue()
    return files
