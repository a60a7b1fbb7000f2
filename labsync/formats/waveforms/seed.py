"""Reading miniSEED, through ObsPy and pymseed."""

import io
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from fieldd.common.language import Phrase
from fieldd.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.formats import standard
from fieldd.record import Channel, Component, Record
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile
from labsync.formats.waveforms import seed_records
from labsync.formats.waveforms.seed_channels import StationResponses
from labsync.notation.codes import NO_NETWORK
from labsync.notation.locations import sensor_at_depth
from labsync.notation.orientation import Direction, orient, parse_direction
from labsync.notation.stationxml import DAMAGED

NO_TIME = datetime(1970, 1, 1, tzinfo=UTC)  # for a record with no start: the format demands one

SEVERAL_STATIONS = FindingKind(
    "mseed.several_stations",
    "error",
    "The miniSEED file holds more than one station: {stations}. Split it, a file for each.",
)


def sniff(data: bytes) -> bool:
    return seed_records.sniff(data)


def read_stream(data: bytes, name: str, findings: list[Finding], headonly: bool = False) -> Any:
    """Read a file with ObsPy, and add its warnings to the findings."""
    import obspy

    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        try:
            stream = obspy.read(
                io.BytesIO(data), format=name, headonly=headonly, check_compression=False
            )
        except Exception as error:  # ObsPy raises many kinds, the bare Exception among them
            raise Unreadable(DAMAGED(format=name, reason=str(error)[:200])) from None
    grave = [c for c in complaints if "MSEED" in c.category.__name__]
    findings += [DAMAGED(format=name, reason=str(c.message)[:200]) for c in grave[:3]]
    return stream


def _traces(data: bytes, findings: list[Finding]) -> Any:
    if data.startswith(seed_records.VERSION_3):
        return seed_records.version_3_traces(data, findings)
    # Compressed samples swell, so they are counted before they are unpacked.
    if len(data) > MAX_SAMPLES // 8:
        heads = read_stream(data, "MSEED", [], headonly=True)
        if sum(trace.stats.npts for trace in heads) > 2 * MAX_SAMPLES:
            raise base.out_of_bounds()
    findings += found.findings if (found := standard.outline(data)) else ()
    return read_stream(data, "MSEED", findings)


def read(data: bytes, options: ReadOptions) -> ParsedFile:
    findings: list[Finding] = []
    traces: dict[str, list[Any]] = {}
    for trace in _traces(data, findings):
        if trace.stats.sampling_rate > 0 and trace.data.dtype.kind in "if" and len(trace):
            traces.setdefault(f"{trace.stats.location}.{trace.stats.channel}", []).append(trace)
    names = {(t.stats.network, t.stats.station) for own in traces.values() for t in own}
    if len(names) > 1:
        raise Unreadable(SEVERAL_STATIONS(stations=", ".join(sorted(map(".".join, names))[:10])))
    if not names:
        raise Unreadable(*findings, base.NOT_ACCELERATION(what=Phrase("only text or nothing")))
    [(network, code)] = names
    rates = {name: own[0].stats.sampling_rate for name, own in traces.items()}
    fastest = max(rates.values())
    began, _ = _span(own for name, own in traces.items() if rates[name] == fastest)
    station = StationResponses(network, code, options.start or began, options)

    def order(name: str) -> tuple[str, float, str]:
        """Keep a sensor's channels together, with its fastest stream first to give its peak."""
        stream = (traces[other][0].stats for other in traces if other[:-1] == name[:-1])
        return name.partition(".")[0], -max(each.sampling_rate for each in stream), name[:-1]

    rates = {name: rates[name] for name in sorted(traces, key=order)}
    kept = station.accelerometers(rates, findings)
    start, seconds = _span(traces[name] for name in kept)
    rate = max(trace.stats.sampling_rate for name in kept for trace in traces[name])
    if len(kept) > MAX_CHANNELS or seconds * rate * len(kept) > MAX_SAMPLES:
        raise base.out_of_bounds()
    stated = [station.scale(name, findings) for name in kept]
    known = [station.response(name) for name in kept]
    channels, notes = orient(
        [_channel(name, traces[name], start, rate) for name in kept],
        [direction_of(name, r.azimuth, r.dip) for name, r in zip(kept, known, strict=True)],
    )
    depths = {channel.sensor: r.depth_m for channel, r in zip(channels, known, strict=True)}
    record = Record(
        format="mseed",
        station=code,
        station_name=known[0].station_name,
        start=None if start == NO_TIME else start,
        sample_rate=rate,
        channels=channels,
        header={"network": network},
        findings=(*findings, *station.findings_about(kept), *notes),
        sensors=tuple(map(sensor_at_depth, depths.values())),
        latitude=known[0].latitude,
        longitude=known[0].longitude,
        network="" if network in NO_NETWORK else network,
        owner=known[0].owner,
    )
    return ParsedFile(record, stated, is_unit_assumed=not stated[0].gal_per_count)


def _span(channels: Iterable[list[Any]]) -> tuple[datetime, float]:
    """Return the first sample's time, and the seconds to the last."""
    stats = [trace.stats for traces in channels for trace in traces]
    first = min(each.starttime for each in stats)
    if not 0 < first.timestamp + 3e9 < 1e10:  # 1875 to 2190
        raise base.out_of_bounds()
    return first.datetime.replace(tzinfo=UTC), max(each.endtime for each in stats) - first


def _channel(name: str, traces: list[Any], start: datetime, rate: float) -> Channel:
    own_rate = traces[0].stats.sampling_rate
    places = [round((t.stats.starttime.timestamp - start.timestamp()) * own_rate) for t in traces]
    samples = np.full(max(at + len(t) for at, t in zip(places, traces, strict=True)), np.nan)
    for at, trace in zip(places, traces, strict=True):
        samples[at : at + len(trace)] = np.where(np.isfinite(trace.data), trace.data, np.nan)
    times = None if own_rate == rate else np.arange(len(samples)) / own_rate
    return Channel(name.lstrip("."), samples, times=times)


def direction_of(code: str, azimuth: float | None, dip: float | None) -> Direction | None:
    """Return a direction from a channel's angles, or else from the last letter of its code."""
    if dip is not None and abs(dip) > 45:
        return Direction("V", downward=dip > 0)
    numbered: dict[str, Component] = {"1": "L", "2": "T"}
    if azimuth is not None and dip is not None:
        return Direction(numbered.get(code[-1:]), azimuth % 360)
    if code[-1:] in numbered:
        return Direction(numbered[code[-1]])
    return parse_direction(code) or (parse_direction(code[-1:]) if code[-1:].isalpha() else None)
