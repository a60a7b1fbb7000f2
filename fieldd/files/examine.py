"""The description of a file that `fieldd examine` and `labsync examine` print."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fieldd.common.language import tr
from fieldd.common.terminal import print_json, print_table, say
from fieldd.common.times import iso
from fieldd.files.reading import display_name, read_file
from fieldd.finding import Finding, Unreadable, has_error
from fieldd.record import Owner, Record, record_type_name

Splitter = Callable[[bytes], Iterable[tuple[str, bytes | Unreadable]]]
Reader = Callable[[bytes, Path], Record]


def examine_files(paths: Iterable[Path], split: Splitter, read: Reader, as_json: bool) -> bool:
    """Describe every record in the files, and return whether all are free of errors."""
    intact = True
    for path in paths:
        for place, found in records_in_file(path, split, read):
            intact &= not has_error(found.findings)
            if as_json:
                print_json({"file": display_name(path), "place": place} | _as_json(found))
                continue
            say(f"{display_name(path)} {place}".strip())
            if isinstance(found, Record):
                _print_record(found)
            print_findings(found.findings)
            say()
    return intact


def records_in_file(
    path: Path, split: Splitter, read: Reader
) -> Iterator[tuple[str, Record | Unreadable]]:
    """Yield each record with its place in the file, or the reason why it cannot be read."""
    try:
        data, is_empty = read_file(path), True
        for place, piece in split(data):
            is_empty = False
            yield place, _read_or_why_not(read, piece, path) if isinstance(piece, bytes) else piece
        if is_empty:
            yield "", _read_or_why_not(read, data, path)
    except Unreadable as error:
        yield "", error


def _read_or_why_not(read: Reader, data: bytes, path: Path) -> Record | Unreadable:
    try:
        return read(data, path)
    except Unreadable as error:
        return error


def _as_json(found: Record | Unreadable) -> dict[str, Any]:
    if isinstance(found, Unreadable):
        return {"findings": found.findings}
    owner = found.owner or Owner()
    return {
        "format": found.format,
        "station": found.station,
        "latitude": found.latitude,
        "longitude": found.longitude,
        "start": iso(found.start),
        "sample_rate": found.sample_rate,
        "attribute": found.attribute,
        "synthetic": found.synthetic,
        "header": found.header,
        "channels": [
            {
                "name": channel.name,
                "samples": len(channel.gal),
                "gaps": int(np.isnan(channel.gal).sum()),
                "peak_gal": channel.peak_gal,
                "component": channel.component,
                "azimuth": channel.azimuth,
                "sensor": channel.sensor + 1,
            }
            for channel in found.channels
        ],
        "findings": found.findings,
        "network": found.network,
        "owner": owner.name,
        "licence": owner.licence,
        "citation": owner.citation,
    }


def print_findings(findings: Iterable[Finding]) -> None:
    levels = {"info": tr("note"), "warning": tr("WARNING"), "error": "ERROR"}
    for finding in findings:
        say(f"  {levels[finding.level]}: {finding.text} [{finding.code}]")


def _print_record(record: Record) -> None:
    facts = _facts(record)
    width = max(map(len, facts))
    for label, value in facts.items():
        if value:
            say(f"  {label:<{width}}  {value}")
    headings = tr("  channel,sensor,component,azimuth,samples,min (gal),max (gal)")
    body = []
    for channel in record.channels:
        valid = channel.gal[channel.gal == channel.gal]
        extremes = (float(valid.min()), float(valid.max())) if len(valid) else (None, None)
        azimuth = None if channel.azimuth is None else f"{channel.azimuth:g}°"
        described = (f"  {channel.name}", channel.sensor + 1, channel.component, azimuth)
        body.append((*described, len(channel.gal), *extremes))
    print_table(headings.split(","), body)


def _facts(record: Record) -> dict[str, str]:
    header, origin, owner = record.header, record.origin, record.owner or Owner()
    start = f"{record.start:%Y-%m-%d %H:%M:%S.%f}"[:-3] if record.start else None
    facts = {
        tr("Format"): record.format,
        tr("Station"): f"{record.station}  {record.station_name}".strip(),
        tr("Network"): record.network,
        tr("Owner"): owner.name,
        tr("Licence"): owner.licence,
        tr("Citation"): owner.citation,
        tr("Position"): _joined(record.latitude, record.longitude),
        tr("Recorder"): f"{record.instrument} {record.serial}".strip(),
        tr("Instrument key"): _joined(header.get("key")),
        tr("Earthquake triggers"): _joined(record.number),
        tr("Calibrations"): _joined(header.get("calibrations")),
        tr("Trigger level, gal"): _joined(header.get("trigger_level_gal")),
        tr("Battery, V"): _joined(header.get("battery_v")),
        tr("First sample, UTC"): (start or tr("unknown")) + (" (GPS)" if record.gps_locked else ""),
        tr("Sampling"): f"{record.sample_rate:g} Hz, {1 / record.sample_rate:g} s",
        tr("Length"): f"{record.duration_s:g} s",
        tr("Record type"): record_type_name(record.attribute)
        + (tr(" (synthetic)") if record.synthetic else ""),
    }
    if origin:
        magnitude = origin.magnitude and f"{origin.magnitude_type or 'M'} {origin.magnitude:g}"
        when = origin.time and f"{origin.time:%Y-%m-%d %H:%M:%S} UTC"
        facts[tr("Earthquake")] = _joined(origin.name, when, magnitude)
        depth = None if origin.depth_km is None else f"{origin.depth_km:g} km"
        facts[tr("Hypocentre")] = _joined(origin.latitude, origin.longitude, depth)
    return facts


def _joined(*values: object) -> str:
    return ", ".join(str(value) for value in values if value not in (None, ""))
