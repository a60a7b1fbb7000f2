"""The work that a worker does. A job carries its bytes, so a worker needs no disk or catalog."""

import dataclasses
import io
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from fieldd import __version__
from fieldd.finding import FindingKind, Unreadable
from fieldd.record import Channel, Record
from labsync import formats
from labsync.formats.base import ReadOptions
from labsync.formats.waveforms import sac, seed
from labsync.jobs import window
from labsync.jobs.assembly import assemble, belong_together, samples_digest
from labsync.jobs.calibrating import Calibrated, calibrate
from labsync.jobs.results import JobSettings, Part, Result, Summary
from labsync.model.epochs import Response, StationEpoch
from labsync.notation.codes import real_network, split_code
from labsync.processing.correction import recipe_for
from labsync.processing.recipes import RECIPES
from labsync.processing.standard import analyse
from labsync.processing.strongest import strongest_shaking
from labsync.rules.assignment import Identity, assign_station
from labsync.rules.ground import sensors_of

log = logging.getLogger(__name__)

BAD_RECIPE = FindingKind(
    "processing.recipe",
    "error",
    "The recipe does not fit this record: {reason}. Reprocess it with other corners.",
)
FAILED = FindingKind(
    "processing.failed",
    "error",
    "Processing failed ({reason}). It is tried again by itself. If this stays, please report it.",
)


def load(parts: Sequence[Part], table: Sequence[StationEpoch]) -> tuple[Record, Identity]:
    """Read a record from its files, before the station table is applied. Raises Unreadable."""
    record = assemble([_read(part, table) for part in parts])
    time = record.start or (record.origin.time if record.origin else None)
    key = record.header.get("key") if record.format == "smac" else None
    identity = Identity(record.station, key, record.serial, time, record.instrument)
    # Other formats' longer names for a network vary from one file of a station to the next.
    network = real_network(record.network)
    if network and (len(network) <= 2 or record.format in ("mseed", "sac")):
        place = {"latitude": record.latitude, "longitude": record.longitude}
        identity = replace(identity, network=network, **place)
    return record, identity


def calibrated(record: Record, file: Identity, station: str, settings: JobSettings) -> Calibrated:
    """Return a record as it was read, corrected by the calibrations of its station and date."""
    spans = settings.calibrations_for(station, file)
    return calibrate(record, spans, settings.edited_start or file.time)


def with_station(record: Record, code: str, epoch: StationEpoch | None) -> Record:
    """Return the record with the station table's values in place of the file's."""
    sensors, _ = sensors_of(epoch, record.sensors, record.station_name)
    record = dataclasses.replace(record, station=code, sensors=sensors)
    if epoch is None:
        return record
    if epoch.orientation:
        record = formats.reoriented(record, epoch.orientation)
    located = epoch.latitude is not None
    return dataclasses.replace(
        record,
        station_name=epoch.name or record.station_name,
        network=epoch.network or record.network,
        latitude=epoch.latitude if located else record.latitude,
        longitude=epoch.longitude if located else record.longitude,
        elevation_m=record.elevation_m if epoch.elevation_m is None else epoch.elevation_m,
        findings=tuple(f for f in record.findings if f.code != "smac.unknown_key" or not epoch.key),
    )


def process(
    parts: Sequence[Part], table: Sequence[StationEpoch], settings: JobSettings
) -> tuple[Result, bytes | None]:
    """Return a record's result, and its arrays as an .npz file. Any error becomes a finding."""
    summary = None
    try:
        read, identity = load(parts, table)
        where = assign_station(table, identity, settings.evidence)
        corrected = calibrated(read, identity, where.code, settings)
        read, summary = corrected.record, _summarise(read, identity, corrected)
        record = with_station(read, where.code, where.epoch)
        record = window.cut(record, span := window.span_of(record, settings.window_s))
        recipe = recipe_for(record, settings.asked, settings.default)
        try:
            analysis, arrays = analyse(record, recipe, settings.magnitude, read)
        except ValueError as error:
            raise Unreadable(*record.findings, BAD_RECIPE(reason=error)) from None
    except Unreadable as error:
        return Result(error.findings, summary), None
    except Exception as error:
        log.exception("Processing failed")
        return Result((FAILED(reason=repr(error)[:200]),), summary), None
    packed: dict[str, Any] = {name: array.astype(np.float32) for name, array in arrays.items()}
    np.savez(out := io.BytesIO(), **packed)
    return Result(record.findings, summary, window.placed(analysis, span)), out.getvalue()


def prove() -> str:
    """Process a synthetic record, which also loads the kernels. Return this worker's version."""
    time = np.arange(2000) / 100
    gal = 20 * np.sin(12 * time) * np.exp(-((time - 10) ** 2) / 4)
    channels = (
        Channel("N", gal, "L", 0.0),
        Channel("E", gal[::-1].copy(), "T", 90.0),
        Channel("Z", gal / 2, "V"),
    )
    analysis, _ = analyse(Record("columns", "", None, 100.0, channels), RECIPES["auto"], None)
    if analysis.missing:
        raise RuntimeError(", ".join(analysis.missing))
    return __version__


def continues(first: Part, second: Part, table: Sequence[StationEpoch]) -> bool:
    """Return whether the second file repeats the first one's motion, or continues it."""
    try:
        return belong_together(_read(first, table), _read(second, table))
    except Unreadable:
        return False


def _read(part: Part, table: Sequence[StationEpoch]) -> Record:
    options = replace(part.options, station=None)  # evidence to weigh against the header's
    return formats.read_once(part.data, with_table_scales(part.data, options, table))


def with_table_scales(
    data: bytes, options: ReadOptions, table: Sequence[StationEpoch]
) -> ReadOptions:
    """Return the options with the station table's scales, for a file that may hold counts."""
    if seed.sniff(data) or sac.sniff(data):
        known = [response for epoch in table for response in epoch.responses]
        known += [
            Response(
                code, "*", e.gal_per_count, start=e.start, end=e.end, network=split_code(code)[0]
            )
            for e in table
            if e.gal_per_count
            for code in (e.code, *e.former_codes)
        ]
        options = replace(options, responses=(*options.responses, *known))
    return options


def _summarise(record: Record, identity: Identity, corrected: Calibrated) -> Summary:
    derived = {
        "identity": identity,
        "channel_names": tuple(channel.name for channel in record.channels),
        "samples_digest": samples_digest(record),
        "header": dict(record.header),
        "strongest": tuple(
            strongest_shaking(c, record.sample_rate) for c in corrected.record.channels
        ),
        "factors": corrected.factors,
    }
    fields = (name for name in Summary.__struct_fields__ if name not in derived)
    return Summary(**derived, **{name: getattr(record, name) for name in fields})  # type: ignore[arg-type]
