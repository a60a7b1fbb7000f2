"""Reading SAC binary files, one for each component, through ObsPy."""

import re
import struct
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from fieldd.common.language import Phrase
from fieldd.common.limits import MAX_SAMPLES
from fieldd.finding import MOTION, Finding, FindingKind, Unreadable
from fieldd.record import Channel, Origin, Record, Samples
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile, Stated
from labsync.formats.waveforms import seed
from labsync.formats.waveforms.seed_channels import SEISMOMETER_CODE, StationResponses
from labsync.model.epochs import Response
from labsync.notation.codes import NO_NETWORK
from labsync.notation.orientation import Direction, orient, parse_direction
from labsync.notation.units import gal_per

_HEADER_BYTES = 632
_ACCELERATION_IN_NM = 8  # the value IACC of the field idep
_OTHER_QUANTITIES = {6: Phrase("displacement"), 7: Phrase("velocity")}
_SEISMOMETER = re.compile("[BEHS]H[ZNE12]")


ASSUMED_UNIT = FindingKind(
    "sac.assumed_unit",
    "info",
    "SAC's own unit of acceleration, nm/s2, is assumed. Many programs write another: if so, give "
    "--units.",
)
COUNTS = FindingKind(
    "sac.counts",
    "error",
    "The samples are whole numbers, so probably counts. Put its StationXML beside it or give "
    "--gal-per-count, or give --units if they are not counts.",
)
MARKED_OTHERWISE = FindingKind(
    "gate.quantity",
    "warning",
    "The file is marked as {what}, but is read as acceleration in the unit given. Check that it "
    "comes from an accelerometer, and correct its field idep.",
    MOTION,
)


def sniff(data: bytes) -> bool:
    return _byte_order(data) is not None


def station_in(data: bytes) -> str:
    return data[440:448].decode("latin-1").strip(" \0")


def _byte_order(data: bytes) -> str | None:
    """Return the byte order in which the header has version 6 or 7, a count and a step."""
    for order in "<>" if len(data) >= _HEADER_BYTES else "":
        if (
            struct.unpack_from(order + "i", data, 304)[0] in (6, 7)
            and 0 < struct.unpack_from(order + "i", data, 316)[0] <= len(data) * 100
            and struct.unpack_from(order + "f", data)[0] > 0
        ):
            return order
    return None


def _rate(data: bytes) -> float:
    """Return the roundest rate that the header's 32 bits can mean.

    ObsPy would make 128 Hz 128.0082.
    """
    exact: float = 1 / struct.unpack_from(f"{_byte_order(data)}f", data)[0]
    rounded = (round(exact, places) for places in range(7))
    return next((rate for rate in rounded if abs(rate - exact) <= 3e-7 * exact), exact)


def read(data: bytes, options: ReadOptions) -> ParsedFile:
    if len(data) > _HEADER_BYTES + 4 * MAX_SAMPLES + 1024:
        raise base.out_of_bounds()
    findings: list[Finding] = []
    [trace] = seed.read_stream(data, "SAC", findings)
    fields = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in trace.stats.sac.items()
    }

    def number(name: str) -> float | None:
        return float(f"{fields[name]:.7g}") if np.isfinite(fields.get(name, np.nan)) else None

    if fields.get("iftype", 1) != 1 or not fields.get("leven", 1):
        raise Unreadable(base.NOT_ACCELERATION(what=Phrase("a spectrum or an x-y table")))
    samples = np.where(np.isfinite(trace.data), trace.data, np.nan).astype(float)
    name, start = trace.stats.channel or "C1", _moment(trace.stats.starttime, 0)
    label = (code := f"{trace.stats.location}.{name}").lstrip(".")
    at = options.start or start or seed.NO_TIME
    station = StationResponses(trace.stats.network, trace.stats.station, at, options)
    known = station.response(code)
    stated = _scale(fields, samples, options, known, findings)
    if not stated.is_digitised:
        known = Response(known.station, code)
    elif known.code == code:
        findings += station.findings_about([code])
    is_said = fields.get("idep") == _ACCELERATION_IN_NM or gal_per(str(fields.get("kuser0", "")))
    if _SEISMOMETER.fullmatch(name) and not is_said:
        findings.append(SEISMOMETER_CODE(channel=f"{trace.stats.station}.{label}"))
    direction = _direction(name, number("cmpaz"), number("cmpinc"))
    if number("cmpaz") is None and known.dip is not None:
        direction = seed.direction_of(name, known.azimuth, known.dip)
    channels, notes = orient([Channel(label, samples)], [direction])
    depth, offset = number("evdp"), number("o")
    origin = Origin(
        time=_moment(trace.stats.starttime, offset - (number("b") or 0))
        if start and offset is not None and abs(offset) < 1e6
        else None,
        latitude=number("evla"),
        longitude=number("evlo"),
        depth_km=depth / 1000 if depth and depth >= 1000 else depth,  # metres, in older files
        magnitude=number("mag"),
        name=str(fields.get("kevnm", "")),
    )
    record = Record(
        format="sac",
        station=trace.stats.station,
        start=start,
        sample_rate=_rate(data),
        channels=channels,
        header=fields | {"event": origin.name},
        findings=(*findings, *notes),
        latitude=known.latitude or number("stla"),
        longitude=known.longitude or number("stlo"),
        elevation_m=number("stel"),
        instrument=str(fields.get("kinst", "")),
        corrected=fields.get("kuser1") == "filtered",
        origin=origin if origin.latitude is not None else None,
        network="" if trace.stats.network in NO_NETWORK else trace.stats.network,
        owner=known.owner,
    )
    is_assumed = not stated.gal_per_count and stated.unit != fields.get("kuser0")
    return ParsedFile(record, [stated], is_unit_assumed=is_assumed)


def _scale(
    fields: dict[str, Any],
    samples: Samples,
    options: ReadOptions,
    known: Response,
    findings: list[Finding],
) -> Stated:
    own, other = str(fields.get("kuser0", "")), _OTHER_QUANTITIES.get(fields.get("idep", 0))
    if options.gal_per_count or options.units:
        findings += [MARKED_OTHERWISE(what=other)] if other else []
        return Stated(options.units or "", options.gal_per_count, overruled_unit=own)
    if other:
        raise Unreadable(base.NOT_ACCELERATION(what=other))
    if gal_per(own):
        return Stated(own)
    # No conversion to a physical unit leaves whole numbers, short of float32's last digit.
    is_counts = bool(np.all(samples == np.rint(samples))) and 0 < np.abs(samples).max() < 2**24
    if is_counts and known.gal_per_count:
        return Stated(gal_per_count=known.gal_per_count, is_digitised=True)
    if is_counts:
        raise Unreadable(COUNTS())
    if fields.get("idep") != _ACCELERATION_IN_NM:
        raise Unreadable(base.NEEDS(flags="--units"))
    findings.append(ASSUMED_UNIT())
    return Stated("nm/s2")


def _direction(name: str, azimuth: float | None, incidence: float | None) -> Direction | None:
    """Return a channel's direction.

    Some programs write the dip where the incidence belongs, and then the name decides.
    """
    named = parse_direction(name)
    angled = seed.direction_of(name, azimuth, None if incidence is None else abs(incidence) - 90)
    if not (named and angled) or (named.component == "V") == (angled.component == "V"):
        return angled
    return named if named.component == "V" else seed.direction_of(name, azimuth, 0)


def _moment(time: Any, later_s: float) -> datetime | None:
    """Convert an ObsPy time.

    Return None for the date that stands for none, or an impossible one.
    """
    try:
        moment: datetime = time.datetime.replace(tzinfo=UTC) + timedelta(seconds=later_s)
    except (OverflowError, ValueError):
        return None
    return None if moment.year == seed.NO_TIME.year else moment
