"""COSMOS 1.20: for each channel, text lines, tables of integers and reals, comments and data."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from itertools import pairwise

import numpy as np

from fieldd.common.limits import MAX_CHANNELS
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import GAL_PER_G, Channel, Origin, Owner, Record, Samples
from labsync.formats import base
from labsync.formats.agencies.volume import SPECTRA_ONLY
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile, Stated, StatedPeak, side_by_side
from labsync.formats.text.blocks import fortran_format, read_block
from labsync.notation.codes import seed_names
from labsync.notation.header_values import Stamp, stamp
from labsync.notation.numbers import first_number, number_after
from labsync.notation.orientation import Direction, orient, orient_together, parse_direction
from labsync.notation.units import gal_per

UNKNOWN = -999
ORIENTATIONS = {
    400: Direction("V"),
    401: Direction("V", downward=True),
    402: Direction("V"),
    600: Direction("L"),
    601: Direction("T"),
    500: Direction("L"),
    501: Direction("T"),
    700: Direction("L"),
    701: Direction("T"),
}


class Integer(IntEnum):
    """Places in the table of integers, from 1."""

    VOLUME, QUANTITY, UNIT, VERSION = 1, 2, 3, 4
    NETWORK, STATION_TYPE, REFERENCE_AZIMUTH, STATION_CHANNELS = 11, 19, 21, 23
    YEAR, DAY_OF_YEAR, MONTH, DAY, HOUR, MINUTE = 40, 41, 42, 43, 44, 45
    CHANNEL, AZIMUTH, RELATIVE_AZIMUTH, SENSOR, PROBLEM = 50, 54, 55, 56, 76


class Real(IntEnum):
    """Places in the table of reals, from 1."""

    LATITUDE, LONGITUDE, ELEVATION = 1, 2, 3
    EVENT_LATITUDE, EVENT_LONGITUDE, DEPTH, MW, MS, ML, OTHER_MAGNITUDE = 10, 11, 12, 13, 14, 15, 16
    DISTANCE, AZIMUTH, MICROVOLTS_PER_COUNT, SECOND, RAW_INTERVAL = 17, 18, 22, 30, 34
    FREQUENCY, DAMPING, VOLTS_PER_G, FULL_SCALE_G, GAIN = 40, 41, 42, 44, 47
    LOW_CORNER, HIGH_CORNER, INTERVAL_MS, LENGTH, PEAK, PEAK_TIME = 54, 57, 62, 63, 64, 65


MAGNITUDES = {Real.MW: "Mw", Real.MS: "Ms", Real.ML: "ML", Real.OTHER_MAGNITUDE: ""}

_FLAGS = re.IGNORECASE | re.ASCII | re.MULTILINE
_INTEGERS = re.compile(r"^[ \t]*\d+[ \t]+Integer.header\s+values", _FLAGS)
_REALS = re.compile(r"\s*\d+\s+Real.header\s+values", _FLAGS)
_DATA = re.compile(r"\s*(\d+)\s[^|]*\b(?:pts|points)\b.*Format", _FLAGS)
_END = re.compile(r"\s*(/&|End.of.data|[A-Z].*\(Format\s+v)", _FLAGS)  # or the next channel
_UNITS = {2: "g", 4: "cm/s2", 7: "in/s2", 10: "gal", 11: "mg", 12: "ug", 50: "counts", 51: "volts"}

TWO_DIRECTIONS = FindingKind(
    "orientation.two",
    "warning",
    "{channel} is vertical in one place of the header, and horizontal in another. The table of "
    "integers is used; if it is wrong, give --orientation.",
)


@dataclass(frozen=True)
class _Header:
    text: str
    integers: Mapping[int, float]  # the known values only
    reals: Mapping[int, float]
    comments: list[str]
    title: str  # over the data

    def find(self, pattern: str) -> str:
        match = re.search(pattern, "\n".join([self.text, *self.comments]), _FLAGS)
        return match[1].strip() if match else ""


def sniff(head: str) -> bool:
    return _INTEGERS.search(head[:4000]) is not None


def refusal(head: str) -> Finding | None:
    is_spectra = re.match(r"\s*Response\s+spectr.*\(Format\s+v", head[:200], _FLAGS)
    return SPECTRA_ONLY() if is_spectra else None


def read(text: str, options: ReadOptions) -> ParsedFile:
    findings: list[Finding] = []
    blocks: list[ParsedFile] = []
    others = []
    for header, samples in _series(text.split("\n"), findings):
        if header.integers.get(Integer.QUANTITY, 1) != 1 or re.search(
            "veloc|displ", header.title, _FLAGS
        ):
            others.append(" ".join(header.text.partition("(")[0].split())[:40])
            continue
        blocks.append(_block(header, samples, len(blocks), options))
    if not blocks:
        lack = base.NOT_ACCELERATION(what=others[0]) if others else base.MISSING(field="pts")
        raise Unreadable(*findings, lack)
    if others:
        findings.append(base.LEFT_OUT(channels=", ".join(dict.fromkeys(others))))
    parsed = side_by_side(blocks)
    record = parsed.record
    channels, notes = orient_together(record.channels)
    findings = [*findings, *record.findings, *notes]
    return replace(parsed, record=replace(record, channels=channels, findings=tuple(findings)))


def _series(lines: list[str], findings: list[Finding]) -> Iterator[tuple[_Header, Samples]]:
    def first(pattern: re.Pattern[str], after: int, limit: int) -> int:
        return next((n for n in range(after + 1, limit) if pattern.match(lines[n][:200])), limit)

    tables = [n for n, line in enumerate(lines) if _INTEGERS.match(line[:200])]
    if len(tables) > 3 * MAX_CHANNELS:  # a volume 2 may have velocity and displacement too
        raise base.out_of_bounds()
    begin = 0
    for integers_at, limit in pairwise([*tables, len(lines)]):
        reals_at = first(_REALS, integers_at, limit)
        if (data_at := first(_DATA, reals_at, limit)) == limit:
            findings.append(base.MISSING(field=f"pts (#{integers_at + 1})"))
            begin = integers_at
            continue
        end = first(_END, data_at, limit)
        text = "\n".join(line[:200].rstrip() for line in lines[begin:integers_at][-30:]).strip()
        unknown = number_after("unspecified", text) or UNKNOWN
        header = _Header(
            text=re.sub(r"\A(/&|End.of.data).*\n", "", text, flags=_FLAGS),
            integers=_table(lines, integers_at, unknown, findings),
            reals=_table(lines, reals_at, unknown, findings),
            comments=[s.strip()[1:].strip() for s in lines[reals_at:data_at] if "|" in s[:3]],
            title=lines[data_at][:200],
        )
        samples = read_block(lines[data_at + 1 : end], data_at + 2, findings, _width(header.title))
        if _unit(header) != "counts":  # among counts it is a number like any other
            samples[samples == unknown] = np.nan
        begin = end
        yield header, samples


def _width(title: str) -> int | None:
    layout = fortran_format(title[title.rfind("(") :])
    return layout[1] if layout else None


def _table(lines: list[str], at: int, unknown: float, findings: list[Finding]) -> dict[int, float]:
    rows = lines[at + 1 : at + 1 + min(int(number_after("follow on", lines[at]) or 0), 200)]
    values = read_block(rows, at + 2, findings, _width(lines[at])).tolist()
    return {n: v for n, v in enumerate(values, 1) if v != unknown and abs(v) < 1e12}


def _unit(header: _Header) -> str:
    """Return the samples' unit.

    The data's own line gives it in words and by code, and the integers by code.
    """
    found = re.search(r"units\s*=\s*([^(,]*)(?:\(\s*(\d+)\))?", header.title, _FLAGS)
    word, code = (found[1].strip().lower(), found[2]) if found else ("", None)
    return word or _UNITS.get(int(code or header.integers.get(Integer.UNIT, 0)), "?")


def _stated(header: _Header, options: ReadOptions) -> Stated:
    reals, unit, scale = header.reals, _unit(header), None
    if unit in ("counts", "volts"):
        volts = 1 if unit == "volts" else reals.get(Real.MICROVOLTS_PER_COUNT, 0) * 1e-6
        volts_per_g = reals.get(Real.VOLTS_PER_G, 0) * (reals.get(Real.GAIN) or 1)
        scale = volts / volts_per_g * GAL_PER_G if volts and volts_per_g else options.gal_per_count
        if not scale:
            raise Unreadable(base.NEEDS(flags="--gal-per-count"))
    peak, tabled = reals.get(Real.PEAK), _UNITS.get(int(header.integers.get(Integer.UNIT, 0)), "")
    return Stated(
        unit=unit,
        gal_per_count=scale,
        peak=StatedPeak(abs(peak), 1e-3, tabled if gal_per(tabled) else None) if peak else None,
        samples=first_number(header.title),
        duration_s=reals.get(Real.LENGTH),
    )


def _block(header: _Header, samples: Samples, index: int, options: ReadOptions) -> ParsedFile:
    integers, reals = header.integers, header.reals
    interval = reals.get(Real.INTERVAL_MS, 0) / 1000 or reals.get(Real.RAW_INTERVAL)
    if not (interval := interval or options.interval):
        raise Unreadable(base.NEEDS(flags="--interval"))
    position = integers.get(Integer.CHANNEL) or first_number(header.find(r"Sta\s+Chan?:?\s*(\d+)"))
    full_scale_g = reals.get(Real.FULL_SCALE_G)
    channel = Channel(
        name=_name(header, position, index),
        gal=samples,
        full_scale_gal=full_scale_g * GAL_PER_G if full_scale_g else None,
        natural_frequency_hz=reals.get(Real.FREQUENCY),
        damping=reals.get(Real.DAMPING),
        sensitivity_v_per_g=max(reals.get(Real.VOLTS_PER_G, 0), 0) or None,
        location=header.find(r"^Sta\s+Cha[^\n]*Location:(.*)").strip(),
    )
    written, tabled = stamp("", header.find(r"start\s+time\s*:(.*)"), "mdy"), _tabled_start(header)
    agrees = written.time and tabled and abs(written.time - tabled) < timedelta(milliseconds=1)
    start = written if agrees or tabled is None else Stamp(tabled)
    is_corrected = integers.get(Integer.VOLUME) == 2
    low = first_number(header.find(r"filtered\s+below([^(\n]*)")) or reals.get(Real.LOW_CORNER)
    high = first_number(header.find(r"and\s+above(.*)")) or reals.get(Real.HIGH_CORNER)
    direction, labelled = _direction(header), parse_direction(_label(header))
    is_torn = direction and labelled and (direction.component == "V") != (labelled.component == "V")
    agency = header.find(r"Code:[ \t]*\w*-\w*[ \t]+(\S+)")
    own_code = header.find(r"^Station:?[ \t]+(\S+)$")
    record = Record(
        format="cosmos",
        station=own_code
        or header.find(r"Code:[ \t]*\w*-(\w+)")
        or header.find(r"Statn\s+No:[ \t]*\d*-[ \t]*0*(\d+)"),
        start=start.time,
        sample_rate=base.rate_from(interval),
        channels=orient([channel], [direction])[0],
        findings=(TWO_DIRECTIONS(channel=channel.name),) if is_torn else (),
        header={
            "text": header.text.split("\n"),
            "comments": header.comments,
            "volume": integers.get(Integer.VOLUME),
            "position": position,
        },
        station_name=header.find(r"Code:[ \t]*\w*-\w*[ \t]+\S+[ \t]+(.*)"),
        latitude=reals.get(Real.LATITUDE),
        longitude=reals.get(Real.LONGITUDE),
        elevation_m=reals.get(Real.ELEVATION),
        instrument=header.find(r"^Recorder:[ \t]*([^(\n]+?)[ \t]*(?:s/n|\(|$)"),
        serial=header.find(r"^Recorder:[^(\n]*s/n[ \t]*(\w+)"),
        synthetic="synthetic" in (comment.lower() for comment in header.comments),
        corrected=is_corrected,
        band_hz=(low, high) if is_corrected and low and high else None,
        origin=_origin(header),
        network=header.find(r"Code:[ \t]*(?!XX)(\w+)-"),
        # In our own files those four letters are cut from a name, perhaps the lab's.
        owner=None if agency == "UNKN" or own_code else Owner(agency),
    )
    return ParsedFile(
        record,
        [_stated(header, options)],
        start,
        second_start=None if written.zone else written.time,
        origin_time=_origin_time(header),
    )


def _name(header: _Header, position: float | None, index: int) -> str:
    """Return a channel name that is unique at its station, since a building repeats directions."""
    if code := seed_names(header.find(r"(<SCNL>.*)"))[1]:
        return code
    label = _label(header)
    return f"{position or index + 1:g}.{label}" if label else f"C{index + 1}"


def _label(header: _Header) -> str:
    return " ".join(header.find(r"Sta\s+Chan?:?[^:\n]{0,6}:([^(\n]*)").split())


def _direction(header: _Header) -> Direction | None:
    true, relative, reference = (
        int(header.integers.get(place, 0))
        for place in (Integer.AZIMUTH, Integer.RELATIVE_AZIMUTH, Integer.REFERENCE_AZIMUTH)
    )
    if 0 < true <= 360:
        return Direction(azimuth=float(true % 360))
    if true not in ORIENTATIONS and 0 < relative <= 360 and 0 < reference <= 360:
        return Direction(azimuth=float((relative + reference) % 360))
    named = _name(header, None, 0).partition(".")
    return ORIENTATIONS.get(true) or ORIENTATIONS.get(relative) or (
        parse_direction(named[2] or named[0])
    )  # fmt: skip


def _tabled_start(header: _Header) -> datetime | None:
    places = (Integer.YEAR, Integer.MONTH, Integer.DAY, Integer.HOUR, Integer.MINUTE)
    try:
        year, month, day, hour, minute = (int(header.integers[place]) for place in places)
        seconds = timedelta(seconds=header.reals[Real.SECOND])
        return datetime(year, month, day, hour, minute, tzinfo=UTC) + seconds
    except (KeyError, ValueError, OverflowError):
        return None


def _origin_time(header: _Header) -> Stamp:
    return stamp("", header.find(r"^Origin\s*:(.*)"), "mdy")


def _origin(header: _Header) -> Origin | None:
    reals, when = header.reals, _origin_time(header)
    size = next((place for place in MAGNITUDES if reals.get(place)), None)
    origin = Origin(
        time=None if when.zone else when.time,
        latitude=reals.get(Real.EVENT_LATITUDE),
        longitude=reals.get(Real.EVENT_LONGITUDE),
        depth_km=reals.get(Real.DEPTH),
        magnitude=reals[size] if size else None,
        magnitude_type=MAGNITUDES[size] if size else "",
        name=header.find(r"^Record\s+of\s+(.*?)\s*Earthquake"),
    )
    return origin if origin.time or origin.latitude is not None else None
