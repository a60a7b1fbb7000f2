"""The inputs and the result of a job."""

import hashlib
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import msgspec
from msgspec import Struct

from fieldd import __version__
from fieldd.finding import Finding
from fieldd.record import Origin, Owner, RecordType, Sensor
from labsync.formats.base import ReadOptions
from labsync.jobs.calibrating import has_date, in_force
from labsync.model.epochs import Response, StationEpoch
from labsync.model.equipment import CalibratedSpan
from labsync.model.review import Basis, Window
from labsync.processing.corners import highpass_for
from labsync.processing.measures import Peak
from labsync.processing.recipes import Recipe
from labsync.processing.standard import PRODUCTS, Analysis
from labsync.rules.assignment import AssignmentEvidence, Identity, assign_station


class Part(Struct, frozen=True):
    data: bytes
    options: ReadOptions


class JobSettings(Struct, frozen=True):
    """All that decides a record's numbers, apart from its files and the station table."""

    default: Recipe
    asked: Recipe | None = None  # by an operator, for this record
    magnitude: float | None = None  # of its earthquake in the catalog
    evidence: AssignmentEvidence = AssignmentEvidence()  # of its station
    window_s: Window | None = None  # by an operator
    calibrated: tuple[CalibratedSpan, ...] = ()  # of every station
    edited_start: datetime | None = None  # by an operator

    def calibrations_for(self, station: str, file: Identity) -> list[CalibratedSpan]:
        return in_force(self.calibrated, station, self.edited_start or file.time)


class Summary(Struct, frozen=True):
    """A record without its samples, as its files describe it."""

    identity: Identity
    format: str
    start: datetime | None
    sample_rate: float
    duration_s: float
    channel_names: tuple[str, ...]
    samples_digest: str
    attribute: RecordType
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
    strongest: tuple[Peak, ...] = ()  # of each channel as recorded; an older result has none
    network: str = ""
    owner: Owner | None = None
    factors: tuple[float, ...] = ()  # by which calibrations multiply each channel, unless all are 1


class Result(Struct, frozen=True):
    findings: tuple[Finding, ...]
    summary: Summary | None = None
    analysis: Analysis | None = None
    program: str = __version__


def basis_of(summary: Summary, analysis: Analysis) -> Basis:
    """Return what an analyst's verdict on this result rests on."""
    corners = {channel.index: channel.band_hz for channel in analysis.channels}
    return Basis.of(summary.samples_digest, corners, analysis.window_s, summary.factors)


def inputs_digest(
    result: Result,
    parts: Sequence[tuple[str, ReadOptions, str | None]],
    table: Sequence[StationEpoch],
    settings: JobSettings,
) -> str:
    """Return a hash that changes exactly when an input of this result changes."""
    summary, analysis = result.summary, result.analysis
    used: list[object] = [parts]
    if summary is None:
        used.append([(e.code, e.gal_per_count, e.responses) for e in table if _has_scale(e)])
    else:
        where = assign_station(table, summary.identity, settings.evidence)
        epoch = where.epoch or StationEpoch("")
        if spans := settings.calibrations_for(where.code, summary.identity):
            is_dated = has_date(settings.edited_start or summary.identity.time)
            used.append([(span.sensor, span.calibration) for span in spans] if is_dated else None)
        used += [epoch.orientation, epoch.key if summary.format == "smac" else None]
        is_scaled = summary.format == "mseed" or (summary.format == "sac" and _has_scale(epoch))
        used += [(epoch.gal_per_count, epoch.responses)] * is_scaled
        if is_scaled and (rivals := _other_responses(table, epoch, summary)):
            used.append(rivals)
        used.append(settings.asked or (None if summary.corrected else settings.default))
        used += [settings.window_s] * bool(settings.window_s)
        own = summary.origin.magnitude if summary.origin else None
        magnitude = own if settings.magnitude is None else settings.magnitude
        if analysis:
            used += _from_magnitude(analysis, magnitude)
            inputs = {"magnitude": magnitude, "sensors": epoch.sensors}
            # The motion depends on the magnitude only through its corners, which are in `used`.
            others = (p for n, p in PRODUCTS.items() if n in analysis.versions and n != "motion")
            used += [inputs[need] for product in others for need in product.needs if need in inputs]
    return hashlib.sha256(msgspec.json.encode(used)).hexdigest()[:16]


def _from_magnitude(analysis: Analysis, magnitude: float | None) -> list[float]:
    """Return the first high-pass corners for this magnitude, by this result's own methods."""
    if analysis.methods == 1:
        return [max(highpass_for(magnitude), 0.1)] if analysis.used_magnitude else []
    return [c.corner_evidence.corner(magnitude)[0] for c in analysis.channels if c.corner_evidence]


def _other_responses(
    table: Sequence[StationEpoch], epoch: StationEpoch, summary: Summary
) -> list[Response]:
    """Return the responses that a file can also take, from rows other than its own."""
    station, at = summary.identity.stated, summary.start
    return [
        r
        for row in table
        if row is not epoch and row.responses and row.responses[0].station == station
        for r in row.responses
        if not at or (r.start or at) <= at <= (r.end or at)
    ]


def _has_scale(epoch: StationEpoch) -> bool:
    return bool(epoch.gal_per_count or epoch.responses)
