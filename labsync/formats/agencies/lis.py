"""The .lis format of Costa Rica's Laboratorio de Ingeniería Sísmica."""

import math
import re
from collections.abc import Iterator

import numpy as np

from fieldd.common.dates import moment_or_none
from fieldd.common.times import now
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Channel, Origin, Owner, Record
from labsync.formats import base, credit
from labsync.formats.base import Export, ReadOptions, one_line
from labsync.formats.checks.stated import ParsedFile, Stated, StatedPeak
from labsync.formats.text.blocks import read_block
from labsync.notation.header_values import Stamp, degrees, stamp
from labsync.notation.labels import Labels, plain
from labsync.notation.numbers import first_number
from labsync.notation.orientation import Direction, label_of, orient

_COLUMNS = {"N00E": Direction("L"), "UPDO": Direction("V"), "N90E": Direction("T")}
_VALUE_ENDS_AT = 45
_LOCAL_H = -6  # Costa Rica's time
_PEAK_SLACK_GAL = 1.0  # chosen, to allow for a header's rounded peak
_UNFILTERED = "(uncorrected)"  # ends the first line when we write samples that were never filtered

NOMINAL_AXES = FindingKind(
    "lis.nominal_axes",
    "info",
    "The columns are L, V and T whatever their names; true azimuths come from the station table.",
)


def sniff(head: str) -> bool:
    text = plain(head)
    return "stationcode" in text and ("pgan00e" in text or "datain" in text or "deltat" in text)


def read(text: str, options: ReadOptions) -> ParsedFile:
    lines = text.split("\n")
    at = next((n for n, line in enumerate(lines[:200]) if plain(line).startswith("n00eupdo")), None)
    if at is None:
        raise Unreadable(base.MISSING(field="N00E UPDO N90E"))
    head = Labels(re.sub(r"(?i)^\s*(Agency|Epicenter)\b:?", r"\1:", line) for line in lines[:at])

    def number(label: str) -> float | None:
        return first_number(head.get(label))

    findings: list[Finding] = [NOMINAL_AXES()]
    values = read_block(lines[at + 1 :], at + 2, findings, columns=3)
    table = values[: len(values) // 3 * 3].reshape(-1, 3)
    channels = [
        Channel(name, column.copy()) for name, column in zip(_COLUMNS, table.T, strict=True)
    ]
    unit = re.search(r"DATA\s+IN\s+([^=\n]*)", "\n".join(lines[:at]), re.IGNORECASE)
    peaks = (number("pga" + plain(name)) for name in _COLUMNS)
    stated = [
        Stated(
            unit=unit[1].strip() if unit else "gal",
            peak=StatedPeak(abs(peak), _PEAK_SLACK_GAL, "gal") if peak else None,
            samples=number("numberofpoints"),
        )
        for peak in peaks
    ]
    when = stamp(*head.field("eventdate"), "dmy", local_h=_LOCAL_H)
    low, high = number("minfiltfreq"), number("maxfiltfreq")
    origin = Origin(
        time=when.time or moment_or_none(head.get("eventdate"), "dmy"),
        latitude=degrees("", head.get("eventlatitude")),
        longitude=degrees("", head.get("eventlongitude")),
        depth_km=number("eventdepth"),
        magnitude=degrees("", head.get("eventmagnitude")),
        magnitude_type="Mw",
        name=head.get("epicenter"),
    )
    record = Record(
        format="lis",
        station=head.get("stationcode"),
        start=None,
        sample_rate=base.rate_from(number("deltat")),
        channels=orient(channels, list(_COLUMNS.values()))[0],
        header=head.values,
        findings=tuple(findings),
        station_name=head.get("stationname"),
        latitude=degrees("", head.get("stationlatitude")),
        longitude=degrees("", head.get("stationlongitude")),
        elevation_m=number("stationelevation"),
        instrument=head.get("instrumenttype"),
        serial=head.get("serialnumber"),
        corrected=bool(low or high) or not head.get("agency").endswith(_UNFILTERED),
        band_hz=(low, high) if low and high else None,
        origin=origin if origin.time or origin.latitude is not None else None,
        owner=Owner(head.get("agency").removesuffix(_UNFILTERED)),
    )
    km, when = number("epicentraldist"), when._replace(time=origin.time)
    return ParsedFile(record, stated, Stamp(zone=when.zone), epicentral_km=km, origin_time=when)


def write(export: Export) -> dict[str, bytes]:
    """Write a file for each sensor. A component that it lacks is a column of NaN."""
    origin = export.record.origin
    day = (origin.time if origin else None) or export.time
    files = {}
    for sensor in sorted({channel.sensor for channel in export.channels}):
        columns = _columns([c for c in export.channels if c.sensor == sensor])
        code = export.code + (f"-{sensor + 1}" if sensor else "")
        name = f"{day:%Y%m%d%H%M}_{code}.lis" if day else f"{code}.lis"
        table = base.as_table(columns)
        rows = ("".join(f"{_fortran_e(value):>16}" for value in row) for row in table.tolist())
        lines = [*_header(export, name, columns, len(table)), *rows, ""]
        files[name] = "\n".join(lines).encode()
    return files


def _columns(channels: list[Channel]) -> list[Channel]:
    unplaced = [channel for channel in channels if channel.component is None]
    placed = {channel.component: channel for channel in channels}
    blank = Channel("", np.full(1, np.nan))
    return [
        placed.get(direction.component) or (unplaced.pop(0) if unplaced else blank)
        for direction in _COLUMNS.values()
    ]


def _true_axes(columns: list[Channel]) -> str:
    """Return a note of the true axes, if they differ from the format's fixed titles.

    The samples are not rotated to fit the titles.
    """
    labels = [label_of(channel) for channel in columns]
    return "" if labels == ["N00E", "V", "N90E"] else f"true axes: {' '.join(labels)}"


def _fortran_e(value: float) -> str:
    """Format a number as Fortran's E14.8 does: 0.43036021E-11 and -.13393086E-09."""
    if math.isnan(value):
        return "nan"
    digits, _, power = f"{abs(value):.7e}".partition("e")
    exponent = int(power) + 1 if value else 0
    if exponent < -99:
        return _fortran_e(0.0)
    return f"{'-' if value < 0 else '0'}.{digits.replace('.', '')}E{exponent:+03}"


def _header(export: Export, name: str, columns: list[Channel], count: int) -> Iterator[str]:
    record, origin = export.record, export.record.origin or Origin()
    epicentral, hypocentral, azimuth = export.geometry or (None, None, None)
    low, high = record.band_hz or (None, None)
    day, interval = origin.time or record.start, 1 / record.sample_rate
    fields = {
        "Record name": name,
        "Event Date": day and f"{day:%Y/%m/%d %H:%M}",
        "Event Latitude": origin.latitude,
        "Event Longitude": origin.longitude,
        "Event Depth (km)": origin.depth_km,
        "Event Magnitude (Mw)": origin.magnitude,
        "Source type": record.header.get("Source type"),
        "Station Code": record.station,
        "Instrument type": record.instrument,
        "Serial number": record.serial,
        "Station Latitude": record.latitude,
        "Station Longitude": record.longitude,
        "Station Elevation (m)": None if record.elevation_m is None else float(record.elevation_m),
        "Soil type (ATC 1985)": export.soil or record.header.get("Soil type (ATC 1985)"),
        "Site condition": export.shelter or record.header.get("Site condition"),
        "Epicentral Dist. (km)": epicentral,
        "Hypocentral Dist. (km)": hypocentral,
        "Azimuth (Ep.to.St)": azimuth,
        "Delta t": interval if round(interval, 4) == interval else f"{interval:.9f}",
        **{f"PGA-{label}": c.peak_gal for label, c in zip(_COLUMNS, columns, strict=True)},
        "MIN. FILT. FREQ": low,
        "MAX. FILT. FREQ": high,
        "Number of points": count,
    }
    yield one_line(f"Agency {export.institution} {'' if record.corrected else _UNFILTERED}")
    notes = (f" ({note})" for note in (export.comment, _true_axes(columns)) if note)
    yield f"Processed on {now().ctime()}{''.join(notes)}{credit.after_bars(export)}"
    yield one_line(f"Epicenter: {origin.name}")
    yield one_line(f"Station name: {record.station_name}")
    yield "=" * 48
    for label, value in fields.items():
        text = f"{value:.4f}" if isinstance(value, float) else one_line(value or "")
        yield f"{label}: {text:>{_VALUE_ENDS_AT - len(label) - 2}}".rstrip()
    yield "S1-Rock S2-Hard S3-Soft S4-Very soft"
    yield "FFD-Free_field BDU-Buildng_up BDG-Buildng_down"
    yield " DATA IN GALS ".center(48, "=")
    yield "".join(f"{label:>16}" for label in _COLUMNS)
