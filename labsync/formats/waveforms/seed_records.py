"""The data records of a miniSEED file, version 2 or 3, through pymseed.

A file may hold several stations and several triggers. It is cut between its data records.
"""

import re
from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from fieldd.common.limits import MAX_SAMPLES
from fieldd.finding import Finding, FindingKind
from labsync.formats import base

# A channel code's second letter: N is an accelerometer, and some networks use L or G for one.
ACCELEROMETERS = ("N", "L", "G")
SLOW_HZ = 10  # SEED's long-period bands are below this, and miss strong motion
VERSION_3 = b"MS\x03"

_HEADER = re.compile(rb"[\d \0]{6}[DRQM][ \0][\w \0-]{12}|" + VERSION_3)
# Chosen: a pause parts two triggers if it lasts this share of the data on either side, within
# these bounds. A shorter one is a gap in one record.
_PAUSE_SHARE, _PAUSE_S = 0.1, (30.0, 600.0)
_MOST_PIECES = 20_000  # chosen, as for a zip
_MOST_DAMAGED = 10_000  # chosen, to limit the work on a file of false headers

LOST = FindingKind(
    "mseed.lost_records",
    "error",
    "{count} bytes of the miniSEED file are cut short or fail their checksum, and were not read. "
    "Get the file again from its source.",
)


class DataRecord(NamedTuple):
    first_byte: int
    end_byte: int
    network: str
    station: str
    location: str
    channel: str
    start_s: float
    end_s: float
    rate: float
    samples: int


def sniff(data: bytes) -> bool:
    return len(data) >= (40 if data.startswith(VERSION_3) else 128) and bool(_HEADER.match(data))


def data_records(data: bytes) -> Iterator[DataRecord]:
    """Yield the intact data records. After damage, it goes on at the next header."""
    from pymseed import MS3Record, PymseedError

    view, at, damaged = memoryview(data), 0, 0
    while damaged < _MOST_DAMAGED and (header := _HEADER.search(data, at)):
        at = header.start()
        try:
            found = MS3Record.parse(view[at:])
            times = found.starttime_seconds, found.endtime_seconds, found.samprate
            record = DataRecord(
                at, at + found.reclen, *_codes(found.sourceid), *times, found.samplecnt
            )
        except (PymseedError, ValueError):
            at, damaged = at + 1, damaged + 1
        else:
            at = record.end_byte
            yield record


def _codes(source: str) -> tuple[str, str, str, str]:
    """Return the network, station, location and channel of FDSN:XX_ABC_00_H_N_Z."""
    parts = source.removeprefix("FDSN:").split("_")
    if len(parts) < 6:  # version 3 allows any name
        return "", source, "", ""
    return parts[0], "_".join(parts[1:-4]), parts[-4], "".join(parts[-3:])


def stations_in(data: bytes) -> set[str]:
    found = {record.station for record in data_records(data)}
    return found or {data[8:13].decode("latin-1").strip()}


def cut(data: bytes) -> list[tuple[str, bytes]]:
    """Split miniSEED into one piece for each station and trigger, each with its first offset.

    Every byte goes to one piece, unchanged. Any other file, or one with a single trigger, gives
    an empty list.
    """
    records = list(data_records(data)) if sniff(data) else []
    stations: dict[tuple[str, str], list[DataRecord]] = {}
    for record in records:
        stations.setdefault((record.network, record.station), []).append(record)
    pauses = {station: _pauses(own) for station, own in stations.items()}
    if not 1 < sum(len(own) + 1 for own in pauses.values()) <= _MOST_PIECES:
        return []
    pieces: dict[object, list[slice]] = {}
    edges = pairwise([0, *(record.first_byte for record in records[1:]), len(data)])
    for record, (first, end) in zip(records, edges, strict=True):
        station = record.network, record.station
        trigger = bisect(pauses[station], record.start_s)
        pieces.setdefault((station, trigger), []).append(slice(first, end))
    return [(f"@{own[0].start}", b"".join(data[part] for part in own)) for own in pieces.values()]


def _pauses(records: Sequence[DataRecord]) -> list[float]:
    """Return the middle of each pause between a station's triggers.

    Only its accelerometers decide, since other channels may run on.
    """
    fast = [r for r in records if r.rate >= SLOW_HZ and r.samples]
    deciding = [r for r in fast if r.channel[1:2] in ACCELEROMETERS] or fast
    least, most = _PAUSE_S
    spans: list[list[float]] = []
    for start, end in sorted((r.start_s, r.end_s) for r in deciding):
        if spans and start - spans[-1][1] <= least:
            spans[-1][1] = max(spans[-1][1], end)
        else:
            spans.append([start, end])
    return [
        (end + start) / 2
        for (before, end), (start, after) in pairwise(spans)
        if start - end > min(most, _PAUSE_SHARE * max(end - before, after - start))
    ]


def version_3_traces(data: bytes, findings: list[Finding]) -> list[Any]:
    """Return the intact part of a miniSEED 3 file as ObsPy traces. ObsPy cannot read it itself."""
    from obspy import Trace, UTCDateTime
    from pymseed import MS3TraceList, PymseedError

    records = list(data_records(data))
    if sum(record.samples for record in records) > 2 * MAX_SAMPLES:
        raise base.out_of_bounds()
    joined, lost = MS3TraceList(), len(data)
    for record in records:
        try:
            joined.add_buffer(data[record.first_byte : record.end_byte], unpack_data=True)
        except PymseedError:
            continue
        lost -= record.end_byte - record.first_byte
    findings += [LOST(count=lost)] * bool(lost)
    names = ("network", "station", "location", "channel")
    return [
        Trace(
            segment.np_datasamples.copy(),
            dict(zip(names, _codes(source.sourceid), strict=True))
            | {"starttime": UTCDateTime(ns=segment.starttime), "sampling_rate": segment.samprate},
        )
        for source in joined
        for segment in source
        if segment.samprate > 0 and segment.numsamples
    ]
