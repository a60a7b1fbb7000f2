"""GeoNet's V1A (uncorrected) and V2A (corrected), of New Zealand.

Each component has 16 lines of text, 40 integers, 60 reals and its samples, ten to a line. In a V2A,
velocity and displacement follow. The specification is GNS Science's "Accelerogram Data Files".
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from itertools import pairwise

from fieldd.common.limits import MAX_CHANNELS
from fieldd.finding import Finding, Unreadable
from fieldd.record import Channel, Origin, Owner, Record
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile, Stated, printed_peak, side_by_side
from labsync.formats.text.blocks import read_block
from labsync.notation.header_values import Stamp, degrees, magnitude
from labsync.notation.numbers import NUMBER, number_after
from labsync.notation.orientation import orient_by_name

_FLAGS = re.IGNORECASE | re.ASCII | re.MULTILINE
_TITLE = re.compile(r"\s*(UN)?CORRECTED\s+ACCELEROGRAM[ \t]*(\S*)(.*)", _FLAGS)
_SITE = re.compile(r"^[ \t]*Site[ \t]+(\S+)(.*)", _FLAGS)
_ANGLE = r"(\d{1,3}[ \t]+\d\d?[ \t]+\d\d?(?:\.\d+)?)[ \t]*"
_PLACE = re.compile(rf"{_ANGLE}([NS])\W+{_ANGLE}([EW])", _FLAGS)
_TEXT_LINES, _INTEGER_LINES, _REAL_LINES = 16, 4, 6
_HEADER_LINES = _TEXT_LINES + _INTEGER_LINES + _REAL_LINES
_WIDTH, _PER_LINE = 8, 10

# Places in the table of integers, from 1: year, month, day, hour, minute, and parts of a second.
_ORIGIN_TIME = (1, 2, 3, 4, 5, 6)
_BUFFER_START = (9, 10, 19, 20, 39, 40)


class GeonetInteger(IntEnum):
    """Places in the table of integers, from 1."""

    DEPTH, DISTANCE, PREPENDED, SAMPLES, VELOCITY_SAMPLES = 17, 30, 32, 34, 35


class GeonetReal(IntEnum):
    """Places in the table of reals, from 1."""

    FREQUENCY, DAMPING, DURATION, INTERVAL = 1, 2, 24, 26


def sniff(head: str) -> bool:
    title = _TITLE.match(head)
    return bool(title and _SITE.match(head, title.end() + 1))


def read(text: str, options: ReadOptions) -> ParsedFile:
    lines = text.split("\n")
    titles = [number for number, line in enumerate(lines) if _TITLE.match(line[:200])]
    if len(titles) > MAX_CHANNELS:
        raise base.out_of_bounds()
    findings: list[Finding] = []
    blocks = []
    for first, end in pairwise([*titles, len(lines)]):
        try:
            blocks.append(_component(lines[first:end], first + 1))
        except Unreadable as error:
            findings += error.findings
    if not blocks:
        raise Unreadable(*findings or [base.MISSING(field="Number of points")])
    parsed = side_by_side(blocks)
    channels, notes = orient_by_name(parsed.record.channels)
    if len(channels) < 3 and not findings:  # the format always has three
        findings.append(base.DISAGREES(field="Component", stated=3, found=len(channels)))
    findings = [*parsed.record.findings, *findings, *notes]
    record = replace(parsed.record, channels=channels, findings=tuple(findings))
    return replace(parsed, record=record)


def _component(lines: Sequence[str], first_line: int) -> ParsedFile:
    findings: list[Finding] = []

    def table(first: int, count: int) -> dict[int, float]:
        values = read_block(lines[first : first + count], first_line + first, findings, _WIDTH)
        if len(values) != count * _PER_LINE:
            raise Unreadable(base.MISSING(field=f"Number of points (#{first_line + first})"))
        return {n: v if abs(v) < 1e9 else 0 for n, v in enumerate(values.tolist(), 1)}

    integers = table(_TEXT_LINES, _INTEGER_LINES)
    reals = table(_TEXT_LINES + _INTEGER_LINES, _REAL_LINES)
    text = [line[:200].strip() for line in lines[:_TEXT_LINES]]
    head = "\n".join(text)
    title, site = _TITLE.match(head), _SITE.search(head)
    assert title
    count = int(integers[GeonetInteger.SAMPLES])
    rows = [line for line in lines[_HEADER_LINES:] if line.strip()]
    if integers[GeonetInteger.VELOCITY_SAMPLES]:
        rows = rows[: -(-count // _PER_LINE)]
    channel = Channel(
        name=_find(r"^Component[ \t]+(\S+)", head) or "?",
        gal=read_block(rows, first_line + _HEADER_LINES, findings, _WIDTH),
        natural_frequency_hz=reals[GeonetReal.FREQUENCY] or None,
        damping=reals[GeonetReal.DAMPING] or None,
    )
    rate = base.rate_from(
        reals[GeonetReal.INTERVAL] or number_after("(?:intervals of|data at)", head)
    )
    written = _time(integers, _BUFFER_START, 1000)
    start = written.time
    model, _, serial = _find(r"^Instrument[ \t]+(\S+)", text[3]).partition("_")
    latitude, longitude = _place(site[2] if site else "")
    record = Record(
        format="v1a" if title[1] else "v2a",
        station=site[1] if site else "",
        # GeoNet's filter puts samples before the first recorded one, from which its times count.
        start=start and start - timedelta(seconds=integers[GeonetInteger.PREPENDED] / rate),
        sample_rate=rate,
        channels=(channel,),
        header={"text": text},
        findings=tuple(findings),
        station_name=text[2],
        latitude=latitude,
        longitude=longitude,
        instrument=model,
        serial=serial,
        corrected=not title[1],
        band_hz=None if title[1] else _band(head),
        origin=_origin(text, integers),
        network="NZ",
        owner=Owner(" ".join(title[3].split()) or "GNS Science"),
    )
    step = number_after("in units of", head)
    stated = Stated(
        unit="mm/s2",
        gal_per_count=step / 10 if step and step != 1 else None,
        peak=printed_peak(_find(rf"^Acceleration:\s*peak\s*({NUMBER})", head), "mm/s2"),
        samples=count,
        duration_s=reals[GeonetReal.DURATION],
    )
    km, when = integers[GeonetInteger.DISTANCE], _time(integers, _ORIGIN_TIME, 10)
    return ParsedFile(record, [stated], written, epicentral_km=km, origin_time=when)


def _find(pattern: str, text: str) -> str:
    match = re.search(pattern, text, _FLAGS)
    return match[1] if match else ""


def _time(integers: Mapping[int, float], places: Sequence[int], per_second: int) -> Stamp:
    """Return a time from the table, which has zeros if it is unknown."""
    year, month, day, hour, minute, parts = (int(integers[place]) for place in places)
    if year < 1900:
        return Stamp()
    try:
        whole = datetime(year, month, day, hour, minute, tzinfo=UTC)
        return Stamp(whole + timedelta(seconds=parts / per_second))
    except (ValueError, OverflowError):
        return Stamp(text=f"{year}-{month}-{day} {hour}:{minute}")


def _place(text: str) -> tuple[float | None, float | None]:
    match = _PLACE.search(text)
    north, east = (degrees(match[2], match[1]), degrees(match[4], match[3])) if match else (0, 0)
    if not (north and east):
        return None, None
    return north, round(east - 360, 7) if 180 < east < 360 else east  # the Chatham Islands


def _band(head: str) -> tuple[float, float] | None:
    """Return what lies between the filter's two transition bands."""
    edges = re.findall(r"\d*\.\d+", _find(r"transition\s+bands(.*)", head), re.ASCII)
    return (float(edges[1]), float(edges[2])) if len(edges) == 4 else None


def _origin(text: Sequence[str], integers: Mapping[int, float]) -> Origin | None:
    line = _find(r"^Epicentre(.*)", "\n".join(text))
    latitude, longitude = _place(line)
    size, kind = magnitude(_find(r"(?:km|\s)(M[A-Z]{0,2}\s*[\d.]+)", line))
    origin = Origin(
        time=_time(integers, _ORIGIN_TIME, 10).time,
        latitude=latitude,
        longitude=longitude,
        depth_km=None if latitude is None else integers[GeonetInteger.DEPTH],
        magnitude=size,
        magnitude_type=kind,
        name=text[6],
    )
    return origin if origin.time or latitude is not None else None
