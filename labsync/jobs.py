"""The work that a worker does. A job carries its bytes, so a worker needs no disk or catalog."""

import hashlib
import io
import logging
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fieldd import __version__
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Attribute, Origin, Record, Sensor
from labsync import formats
from labsync.assembly import assemble, offset_between, samples_digest
from labsync.formats import seed
from labsync.formats.base import ReadOptions, Response
from labsync.processing.recipes import Recipe, highpass_for
from labsync.processing.standard import Analysis, analyse, recipe_for
from labsync.stations import Identity, StationEpoch, identify, with_station

log = logging.getLogger(__name__)

BAD_RECIPE = FindingKind(
    "processing.recipe",
    "error",
    "The recipe does not fit this record: {reason}. Reprocess it with other corners.",
    "La receta no sirve para este registro: {reason}. Reprocéselo con otras frecuencias de corte.",
)
FAILED = FindingKind(
    "processing.failed",
    "error",
    "Processing failed ({reason}). The original is safe in the archive; please report this.",
    "Falló el procesamiento ({reason}). El original está a salvo en el archivo; repórtelo.",
)


class Part(Struct, frozen=True):
    data: bytes
    options: ReadOptions
    sender: str | None


class Settings(Struct, frozen=True):
    """All that decides a record's numbers, apart from its files and the station table."""

    default: Recipe
    asked: Recipe | None = None  # by an operator, for this record
    magnitude: float | None = None  # of its earthquake in the catalog


class Summary(Struct, frozen=True):
    """A record without its samples, as its files describe it."""

    identity: Identity
    format: str
    start: datetime | None
    sample_rate: float
    duration_s: float
    channel_names: tuple[str, ...]
    samples_digest: str
    attribute: Attribute
    sensors: tuple[Sensor, ...]
    station_name: str
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    instrument: str
    serial: str
    pre_event_s: float | None
    gps_locked: bool
    synthetic: bool
    corrected: bool
    origin: Origin | None
    header: dict[str, Any]


class Result(Struct, frozen=True):
    findings: tuple[Finding, ...]
    summary: Summary | None = None
    analysis: Analysis | None = None
    program: str = __version__


def inputs_digest(
    result: Result,
    parts: Sequence[tuple[str, ReadOptions, str | None]],
    table: Sequence[StationEpoch],
    settings: Settings,
) -> str:
    """Changes exactly when something that this result was made from does."""
    summary, analysis = result.summary, result.analysis
    used: list[object] = [parts]
    if summary is None:
        used.append([(e.code, e.gal_per_count, e.responses) for e in table if _has_scale(e)])
    else:
        epoch = identify(table, summary.identity)[1] or StationEpoch("")
        used += [epoch.orientation, epoch.key if summary.format == "smac" else None]
        used += [(epoch.gal_per_count, epoch.responses)] * (summary.format == "mseed")
        used.append(settings.asked or (None if summary.corrected else settings.default))
        if analysis and analysis.used_magnitude:
            own = summary.origin.magnitude if summary.origin else None
            used.append(highpass_for(own if settings.magnitude is None else settings.magnitude))
    return hashlib.sha256(msgspec.json.encode(used)).hexdigest()[:16]


def load(parts: Sequence[Part], table: Sequence[StationEpoch]) -> tuple[Record, Identity]:
    """A record from its files, before the station table is applied. Raises Unreadable."""
    record = assemble([_read(part, table) for part in parts])
    time = record.start or (record.origin.time if record.origin else None)
    key = record.header.get("key") if record.format == "smac" else None
    sender = parts[0].sender or parts[0].options.station
    return record, Identity(sender, record.station, key, record.serial, time)


def process(
    parts: Sequence[Part], table: Sequence[StationEpoch], settings: Settings
) -> tuple[Result, bytes | None]:
    """The result, and its arrays as an .npz file. Whatever goes wrong becomes a finding."""
    summary = None
    try:
        read, identity = load(parts, table)
        summary = _summarise(read, identity)
        record = with_station(read, *identify(table, identity))
        recipe = recipe_for(record, settings.asked, settings.default)
        try:
            analysis, arrays = analyse(record, recipe, settings.magnitude)
        except ValueError as error:
            raise Unreadable(*record.findings, BAD_RECIPE(reason=error)) from None
    except Unreadable as error:
        return Result(error.findings, summary), None
    except Exception as error:
        log.exception("Processing failed")
        return Result((FAILED(reason=repr(error)[:200]),), summary), None
    packed: dict[str, Any] = {name: array.astype(np.float32) for name, array in arrays.items()}
    np.savez(out := io.BytesIO(), **packed)
    return Result(record.findings, summary, analysis), out.getvalue()


def continues(first: Part, second: Part, table: Sequence[StationEpoch]) -> bool:
    """Whether the second file goes on with the first one's motion."""
    try:
        return offset_between(_read(first, table), _read(second, table)) is not None
    except Unreadable:
        return False


def _has_scale(epoch: StationEpoch) -> bool:
    return bool(epoch.gal_per_count or epoch.responses)


def _read(part: Part, table: Sequence[StationEpoch]) -> Record:
    options = part.options
    if seed.sniff(part.data):  # counts, whose scale the station table may hold
        known = [response for epoch in table for response in epoch.responses]
        known += [
            Response(e.code, "*", e.gal_per_count, start=e.start, end=e.end)
            for e in table
            if e.gal_per_count
        ]
        options = replace(options, responses=(*options.responses, *known))
    return formats.read(part.data, options)


def _summarise(record: Record, identity: Identity) -> Summary:
    derived = {
        "identity": identity,
        "channel_names": tuple(channel.name for channel in record.channels),
        "samples_digest": samples_digest(record),
        "header": dict(record.header),
    }
    fields = (name for name in Summary.__struct_fields__ if name not in derived)
    return Summary(**derived, **{name: getattr(record, name) for name in fields})  # type: ignore[arg-type]
