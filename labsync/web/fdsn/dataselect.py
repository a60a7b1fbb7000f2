"""fdsnws-dataselect. Waveforms are served as recorded, at their corrected times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from typing import Any

from flask import Response, abort

from fieldd.common.language import tr
from labsync.catalog import access
from labsync.catalog.queries import details, search, waveforms
from labsync.catalog.queries.waveforms import Recording
from labsync.catalog.stations.station_table import station_table
from labsync.formats.waveforms import seed_writer
from labsync.notation.codes import seed_code, split_code
from labsync.products.exporting import exports
from labsync.rules.assignment import epoch_at
from labsync.web.context import TooMuch, db, lab
from labsync.web.fdsn import replies
from labsync.web.fdsn.query import Selection, read_query

# Chosen, because the whole reply is made in memory.
MAX_RECORDS = 200

_NOT_OURS = ("R", "Q")  # of SEED's marks of quality

Window = tuple[datetime, datetime]


@dataclass(frozen=True)
class _Wanted:
    record: str
    network: str
    windows: dict[tuple[str, str], list[Window]]  # by location and channel


def answer() -> Response:
    from obspy import Stream

    query = read_query("dataselect")
    if query["quality"] in _NOT_OURS:
        return replies.nothing(query)
    if len(wanted := list(islice(_wanted(query.selections), MAX_RECORDS + 1))) > MAX_RECORDS:
        raise TooMuch(
            tr(
                "That is over {most} records. Ask for a shorter time or fewer stations.",
                most=MAX_RECORDS,
            )
        )
    traces = [
        trace
        for each in wanted
        for trace in _traces(each)
        if round(_seconds(trace), 6) >= query["minimumlength"]
    ]
    if query["longestonly"]:
        traces = list({trace.id: trace for trace in sorted(traces, key=_seconds)}.values())
    if not traces and _asks_only_for_closed(query.selections):
        said = tr("These stations are restricted. Ask queryauth, with an account that has access.")
        abort(403, said)
    if not traces:
        return replies.nothing(query, _why_not(query.selections) if query["nodata"] == 404 else "")
    return Response(seed_writer.stream_bytes(Stream(traces)), mimetype="application/vnd.fdsn.mseed")


def _why_not(selections: Sequence[Selection]) -> str:
    codes = [code for code in sorted(_stations(selections)) if waveforms.has_untimed(db(), code)]
    said = tr(
        "Records of {stations} are not served, because their time is missing or unreliable. "
        "Each one's page says why, and has its files.",
        stations=", ".join(codes),
    )
    return said if codes else ""


def _asks_only_for_closed(selections: Sequence[Selection]) -> bool:
    """Return whether every station that is asked for is hidden.

    The times do not count, so that the answer does not tell when such a station recorded.
    """
    if not (hidden := access.hidden_stations(db())):
        return False
    return bool(asked := _stations(selections)) and asked <= hidden


def _stations(selections: Sequence[Selection]) -> set[str]:
    table, asked = station_table(db()), set()
    for code in {*access.hidden_stations(db()), *search.station_codes(db())}:
        own = [exports.network_code(lab(), row.network, code) for row in table if row.code == code]
        networks: Sequence[str | None] = own or [split_code(code)[0] or None]
        if any(s.takes(network, seed_code(code)) for s in selections for network in networks):
            asked.add(code)
    return asked


def _seconds(trace: Any) -> float:
    return float(len(trace) / trace.stats.sampling_rate)


def _wanted(selections: Sequence[Selection]) -> Iterator[_Wanted]:
    """Yield each record that is asked for, once, however many lines ask for it."""
    for code in search.station_codes(db()):
        short, rows = seed_code(code), [row for row in station_table(db()) if row.code == code]
        if not (own := [selection for selection in selections if selection.takes(None, short)]):
            continue
        first, last = min(s.start for s in own), max(s.end for s in own)
        for recording in waveforms.recordings(db(), code, first, last):
            row = epoch_at(rows, code, recording.start)
            network = exports.network_code(lab(), row.network if row else "", code)
            asked = [s for s in own if s.meets(recording.start, recording.end) and s.takes(network)]
            if asked and (windows := _windows(recording, asked)):
                yield _Wanted(recording.id, network, windows)


def _windows(
    recording: Recording, asked: Sequence[Selection]
) -> dict[tuple[str, str], list[Window]]:
    """Return the time windows asked of each channel.

    Overlapping ones are joined, so that no sample is sent twice.
    """
    found: dict[tuple[str, str], list[Window]] = {}
    for use in recording.channels:
        channel = seed_writer.describe(
            use.sensor, use.component, use.azimuth, recording.sample_rate, use.position
        )
        codes = channel.location, channel.code
        for start, end in sorted((s.start, s.end) for s in asked if s.takes(None, None, *codes)):
            windows = found.setdefault(codes, [])
            if windows and start <= windows[-1][1]:
                windows[-1] = windows[-1][0], max(end, windows[-1][1])
            else:
                windows.append((start, end))
    return found


def _traces(wanted: _Wanted) -> Iterator[Any]:
    from obspy import UTCDateTime

    export = exports.export_of(lab(), db(), details.processed(db(), wanted.record), False)
    for trace in seed_writer.to_stream(replace(export, network=wanted.network)):
        for window in wanted.windows.get((trace.stats.location, trace.stats.channel), ()):
            if len(piece := trace.slice(*map(UTCDateTime, window), nearest_sample=False)):
                yield piece
