"""Recognising miniSEED, SAC and COSMOS files, which networked recorders write.

The lab decodes them. The station needs only the format, the start time, and whether the file is cut
short.
"""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import ceil

from fieldd.finding import MOTION, Finding, FindingKind

HEAD_BYTES = 8192  # enough to recognise any of them

_SEED = re.compile(rb"[\d \0]{6}[DRQM][ \0][\w \0-]{12}")
_SEED_3, _SEED_3_BYTES = b"MS\x03", 40  # the fixed header, which ends with three lengths
_SAC_HEADER_BYTES, _SAC_FOOTER_BYTES = 632, 176  # only version 7 has the footer
_COSMOS = re.compile(rb"\(\s*Format\s+v\s*\d+\.\d+\s+with\s+\d+\s+text", re.IGNORECASE)
_COSMOS_START = re.compile(rb"start time:\s*(\d+)[/-](\d+)[/-](\d+),?\s+(\d+):(\d+):([\d.]+)\s*UTC")
_COSMOS_DATA = re.compile(rb"(?im)^ *(\d+) [^\n]*pts,[^\n]*Format *= *\( *(\d*)[IFE](\d+)[^\n]*\n")
# COSMOS's forerunner, which goes by its name too. Each channel ends with a line of "/&".
_VOLUME = re.compile(rb"(?i)\W{0,9}(UN)?CORRECTED\s+ACCELEROGRAM")
_NAME = re.compile(r"[^.].*\.(ms|msd|mseed|miniseed|seed|sac|v[012]c?)", re.IGNORECASE)
_PACKED = re.compile(
    rf"({_NAME.pattern}|.*\.evt)\.(gz|bz2|xz|zst|z)|.*\.(zip|7z|tgz|tar(\.\w+)?)", re.IGNORECASE
)

STOPS_SHORT = FindingKind(
    "file.stops_short",
    "error",
    "The {format} file stops in the middle of its data. It is kept as it is.",
    MOTION,
)


@dataclass(frozen=True)
class Outline:
    """What the station can tell of a standard file without decoding its samples."""

    format: str
    is_whole: bool  # it stops where a finished file could
    is_closed: bool = False  # and nothing more can follow
    start: datetime | None = None
    station: str = ""  # only of miniSEED, whose counts mean nothing without StationXML

    @property
    def findings(self) -> tuple[Finding, ...]:
        return () if self.is_whole else (STOPS_SHORT(format=self.format),)


def outline(data: bytes) -> Outline | None:
    return _miniseed(data) or _sac(data) or _cosmos(data)


def is_one(name: str, data: bytes) -> bool:
    """Return whether a file is in a standard format, by content or, if damaged, by name."""
    return bool(outline(data) or (data and _NAME.fullmatch(name)))


def is_packed(name: str) -> bool:
    """Return whether the name is that of a compressed record, or of an archive."""
    return _PACKED.fullmatch(name.rpartition("/")[2]) is not None


def _miniseed(data: bytes) -> Outline | None:
    if data.startswith(_SEED_3):
        return _miniseed_3(data)
    if len(data) < 64 or not _SEED.match(data):
        return None
    order = ">" if 1900 <= struct.unpack_from(">H", data, 20)[0] <= 2200 else "<"
    year, day, hour, minute, second, _, ticks = struct.unpack_from(order + "HHBBBBH", data, 20)
    at = 0
    while _SEED.match(data, at) and (length := _record_length(data, at, order)):
        at += length
    # Without blockette 1000, or after a record of padding, only the least length is known.
    is_whole = at <= len(data) and len(data) % 128 == 0
    start = _moment(year, day, 3600 * hour + 60 * minute + second + ticks / 1e4)
    station = data[8:13].decode("latin-1").strip(" \0")
    return Outline("miniSEED", is_whole, start=start, station=station)


def _miniseed_3(data: bytes) -> Outline:
    at, start, station = 0, None, ""
    with suppress(struct.error):
        nanos, year, day, hour, minute, second = struct.unpack_from("<IHHBBB", data, 4)
        start = _moment(year, day, 3600 * hour + 60 * minute + second + nanos / 1e9)
        source = data[_SEED_3_BYTES : _SEED_3_BYTES + struct.unpack_from("B", data, 33)[0]]
        station = "".join(source.decode("latin-1").split("_")[1:2])  # of FDSN:XX_ABC_00_H_N_Z
        while data.startswith(_SEED_3, at):
            at += _SEED_3_BYTES + sum(struct.unpack_from("<BHI", data, at + 33))
    return Outline("miniSEED", at == len(data), start=start, station=station)


def _record_length(data: bytes, record: int, order: str) -> int:
    with suppress(struct.error):
        last, (place,) = 0, struct.unpack_from(order + "H", data, record + 46)
        while place > last:
            kind, following, power = struct.unpack_from(order + "HHxxB", data, record + place)
            if kind == 1000:
                return 1 << int(power) if 7 <= power <= 20 else 0
            last, place = place, following
    return 0


def _sac(data: bytes) -> Outline | None:
    for order in "<>" if len(data) >= _SAC_HEADER_BYTES else "":
        step, begin = struct.unpack_from(order + "f16xf", data)
        *when, version, count = struct.unpack_from(order + "7i8xi", data, 280)
        if version in (6, 7) and step > 0 and count >= 0:
            year, day, hour, minute, second, milli = when
            series = 1 if struct.unpack_from(order + "i", data, 420)[0] else 2  # even steps, or not
            size = _SAC_HEADER_BYTES + 4 * count * series + _SAC_FOOTER_BYTES * (version == 7)
            seconds = 3600 * hour + 60 * minute + second + milli / 1e3 + begin * (begin != -12345)
            is_whole = count > 0 and len(data) >= size
            return Outline(
                "SAC", is_whole, len(data) == size and is_whole, _moment(year, day, seconds)
            )
    return None


def _cosmos(data: bytes) -> Outline | None:
    if _VOLUME.match(data):
        return Outline("COSMOS", is_whole=b"/&" in data.rstrip(b" \r\n\x1a")[-100:])
    if not _COSMOS.search(data[:200]):
        return None
    start = None
    if found := _COSMOS_START.search(data[:HEAD_BYTES]):
        with suppress(ValueError, OverflowError):
            first, second, third, hour, minute = map(int, found.groups()[:5])
            date = (first, second, third) if first > 31 else (third, first, second)
            start = datetime(*date, hour, minute, tzinfo=UTC) + timedelta(seconds=float(found[6]))
    return Outline("COSMOS", _has_its_last_samples(data), start=start)


def _has_its_last_samples(data: bytes) -> bool:
    last_channel = max((found.start() for found in _COSMOS.finditer(data)), default=0)
    if not (series := _COSMOS_DATA.search(data, last_channel)):
        return False
    count, across = int(series[1][:12]), int(series[2][:4] or 1) or 1
    lines, needed = data[series.end() :].split(b"\n"), ceil(count / across)
    last_width = int(series[3][:4]) * ((count - 1) % across + 1)
    return len(lines) > needed or (len(lines) == needed and len(lines[-1]) >= last_width)


def _moment(year: int, day: int, seconds: float) -> datetime | None:
    try:
        return datetime(year, 1, 1, tzinfo=UTC) + timedelta(day - 1, seconds)
    except (ValueError, OverflowError):
        return None
