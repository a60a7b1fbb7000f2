"""USGS's SMC: one channel, under 11 lines of text, 48 integers, 50 reals and comments."""

import calendar
import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from enum import IntEnum

from fieldd.common.dates import moment_or_none
from fieldd.common.language import Phrase
from fieldd.finding import MOTION, Finding, FindingKind, Unreadable
from fieldd.record import Channel, Origin, Owner, Record, Samples
from labsync.formats import base
from labsync.formats.agencies.volume import FILM_RATE_HZ, UNEVEN, timed_values
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile, Stated, StatedPeak
from labsync.formats.text.blocks import count_columns, read_block
from labsync.notation.codes import seed_names
from labsync.notation.header_values import Stamp
from labsync.notation.orientation import Direction, orient, parse_direction

_FLAGS = re.IGNORECASE | re.ASCII | re.MULTILINE
_KIND = re.compile(
    r"\s*[0-6][ \t]+((?:UN)?CORRECTED(?=\s+ACCELEROGRAM)|VELOCITY|DISPLACEMENT|RESPONSE|FOURIER"
    r"|UNKNOWN(?=[ \t]*$))",
    _FLAGS,
)
# Each table begins with the value that stands for "unknown" in it.
_TABLES = re.compile(r"^[ \t]*-32768[-\d \t]+\n(?:[-\d \t]+\n){5}[ \t]*\d?\.\d+E\+3\d", _FLAGS)
# The name's field is short, and often ends in the first letters of the sensor's place.
_LOCATION_IN_NAME = re.compile(
    r",\s*(\d+(s|n|r|t|st|nd|rd|th)( fl?\w*)?|gro(und)?|crest|roof|bsmt?|basement)$", _FLAGS
)
_TEXT_LINES, _INTEGER_LINES, _REAL_LINES = 11, 6, 10
_OTHER_KINDS = {
    "VELOCITY": Phrase("velocity"),
    "DISPLACEMENT": Phrase("displacement"),
    "RESPONSE": Phrase("response spectra"),
    "FOURIER": Phrase("Fourier spectra"),
}
_BUILDING, _BRIDGE, _DAM = 1, 2, 3
_ON_A_BRIDGE = {
    0: "Free field",
    1: "Base of a pier or abutment",
    2: "Top of an abutment",
    3: "Deck, over a pier",
    4: "Deck, between supports",
}
_ON_A_DAM = {0: "Free field", 1: "Base of the dam", 2: "Crest", 3: "Abutment"}


class SmcInteger(IntEnum):
    """Places in the table of integers, from 1."""

    YEAR, DAY_OF_YEAR, HOUR, MINUTE, SECOND, MILLISECOND, SERIAL = 2, 3, 4, 5, 6, 7, 8
    CHANNEL, RECORDER_CHANNELS, STATION_CHANNELS, FROM_UP, AZIMUTH = 9, 10, 11, 13, 14
    VALUES, PROBLEM, STRUCTURE, FLOOR, ON_A_BRIDGE, ON_A_DAM, STATION = 17, 18, 19, 25, 27, 28, 30


class SmcReal(IntEnum):
    """Places in the table of reals, from 1."""

    RATE, EVENT_LATITUDE, EVENT_LONGITUDE, DEPTH, MW, MS, ML, OTHER_MAGNITUDE = range(2, 10)
    LATITUDE, LONGITUDE, ELEVATION, OFFSET_UP, DISTANCE, ANTI_ALIAS = 11, 12, 13, 16, 17, 20
    FREQUENCY, DAMPING, MAXIMUM, MINIMUM, LOW_CORNER, HIGH_CORNER = 22, 23, 30, 32, 33, 35


_MAGNITUDES = {SmcReal.MW: "Mw", SmcReal.MS: "Ms", SmcReal.ML: "ML", SmcReal.OTHER_MAGNITUDE: ""}

Table = Mapping[int, float]  # the known values only

FLAGGED = FindingKind(
    "smc.flagged",
    "warning",
    "{channel}: the file's maker marked it as having a problem. Read the comments in its header, "
    "and accept the record if the problem does no harm.",
    MOTION,
)
LEFTOVER = FindingKind(
    "smc.leftover",
    "info",
    "Line {line} follows all the values that the header counts, and is left out.",
)
EAST = FindingKind(
    "smc.east",
    "warning",
    "The station's longitude is read as {longitude:g}° east, but some SMC files write west as "
    "positive. Give its position in the station table.",
    ("position",),
)


def sniff(head: str) -> bool:
    return bool(_KIND.match(head) or _TABLES.search(head[:2500]))


def refusal(head: str) -> Finding | None:
    other = _OTHER_KINDS.get(_kind(head))
    return base.NOT_ACCELERATION(what=other) if other else None


def _kind(head: str) -> str:
    return match[1].upper() if (match := _KIND.match(head)) else "UNKNOWN"


def read(text: str, options: ReadOptions) -> ParsedFile:
    text = text.replace("\0", " ")  # with which some files are padded
    lines = text.split("\n")
    tables = _TABLES.search(text[:2500])
    at = text.count("\n", 0, tables.start()) if tables else _TEXT_LINES
    said = [line[:200].strip() for line in lines[:at]][-_TEXT_LINES:]
    head, kind = "\n".join(said), _kind(text[:200])
    findings: list[Finding] = []
    integers = _table(lines, at, _INTEGER_LINES, 10, findings)
    reals = _table(lines, at := at + _INTEGER_LINES, _REAL_LINES, 15, findings)
    if kind == "UNKNOWN" and not (options.units or re.search(r"\bpk\s+acc", head, _FLAGS)):
        raise Unreadable(base.NEEDS(flags="--units"))  # it may be velocity, or counts
    comments_at = at = at + _REAL_LINES
    while at < len(lines) and lines[at].lstrip()[:1] in ("|", ""):
        at += 1
    count, rate = integers.get(SmcInteger.VALUES), reals.get(SmcReal.RATE)
    samples, times = _numbers(lines[at:], at + 1, count, findings), None
    if not rate and (timed := timed_values(samples)):
        (times, samples), count, rate = timed, count and count // 2, FILM_RATE_HZ
        findings.append(UNEVEN(rate=rate))
    if not (rate or options.interval):
        raise Unreadable(base.NEEDS(flags="--interval"))
    comments = [line.strip("| \t")[:200] for line in lines[comments_at:at][:200]]
    remarks = "\n".join([*comments, ""])
    station, position = _station(said, integers)
    network, code = seed_names(remarks)
    label = _find(r"component[ \t]*=(.*)", head)
    among = integers.get(SmcInteger.STATION_CHANNELS) or integers.get(
        SmcInteger.RECORDER_CHANNELS, 0
    )
    name = _find(r"^station[ \t]*=(.*?)(?:component[ \t]*=|$)", head)
    numbered = f"{position}.{label}" if among > 3 and position else label
    channel = Channel(
        name=code or numbered or f"C{position or 1}",
        gal=samples,
        times=times,
        natural_frequency_hz=reals.get(SmcReal.FREQUENCY) or None,
        damping=reals.get(SmcReal.DAMPING) or None,
        location=_location(integers, reals, name) or _find(r"<loclbl=>([^<]*)", remarks),
    )
    channels, notes = orient([channel], [_direction(integers, label)])
    if integers.get(SmcInteger.PROBLEM) == 1:
        findings.append(FLAGGED(channel=channel.name).at(0))
    latitude, longitude = _place(reals, SmcReal.LATITUDE, SmcReal.LONGITUDE)
    if latitude and longitude and latitude > 15 and longitude > 60:  # North America, mirrored
        findings.append(EAST(longitude=longitude))
    origin, when = _origin(head, reals)
    start = _start(integers, when.time)
    serial = f"{integers[SmcInteger.SERIAL]:.0f}" if SmcInteger.SERIAL in integers else ""
    low = reals.get(SmcReal.LOW_CORNER)
    high = reals.get(SmcReal.HIGH_CORNER) or reals.get(SmcReal.ANTI_ALIAS)
    source = _find(r"data\s+source[ \t]*=(.*)", head)
    reference = _find(r"^ref\w*[ \t]*[-:]((?:.+\n)+)", re.sub(r"-\n(?=[a-z])", "", remarks))
    record = Record(
        format="smc",
        station=station,
        start=start.time,
        sample_rate=base.rate_from(1 / rate if rate else options.interval),
        channels=channels,
        header={
            "text": said,
            "comments": comments,
            "position": None if code else position,
            # Without a time, nothing lines up the films of a building's several recorders.
            "event": origin and origin.time and f"{origin.time:%Y-%m-%d %H:%M} {serial}".strip(),
        },
        findings=(*findings, *notes),
        station_name=_LOCATION_IN_NAME.sub("", name) if channel.location else name,
        latitude=latitude,
        longitude=longitude,
        elevation_m=reals.get(SmcReal.ELEVATION),
        instrument=_find(r"inst\s+type[ \t]*=(.*?)(?:data\s+source|$)", head),
        serial=serial,
        corrected=kind == "CORRECTED",
        band_hz=(low, high) if kind == "CORRECTED" and low and high and 0 < low < high else None,
        origin=origin,
        network=network,
        owner=Owner(source, citation=reference),
    )
    peak = max(abs(reals.get(place, 0)) for place in (SmcReal.MAXIMUM, SmcReal.MINIMUM))
    stated = Stated(
        unit=options.units if kind == "UNKNOWN" and options.units else "cm/s2",
        peak=StatedPeak(peak) if peak else None,
        samples=count,
    )
    km = reals.get(SmcReal.DISTANCE)
    return ParsedFile(record, [stated], start, epicentral_km=km, origin_time=when)


def _find(pattern: str, text: str) -> str:
    match = re.search(pattern, text, _FLAGS)
    return " ".join(match[1].split()).strip("*") if match else ""


def _table(lines: Sequence[str], at: int, rows: int, width: int, findings: list[Finding]) -> Table:
    values = read_block(lines[at : at + rows], at + 1, findings, width).tolist()
    if len(values) != rows * (80 // width):
        raise Unreadable(base.MISSING(field=f"SMC (#{at + 1})"))
    return {n: v for n, v in enumerate(values, 1) if v != values[0] and abs(v) < 1e12}


def _numbers(
    lines: Sequence[str], first_line: int, count: float | None, findings: list[Finding]
) -> Samples:
    """Read the data. Many digitised films end in one more line, left from a longer version."""
    rows = [number for number, line in enumerate(lines) if line.strip()]
    per_line = count_columns(lines, 10)
    if count and per_line and len(rows) == math.ceil(count / per_line) + 1:
        findings.append(LEFTOVER(line=first_line + rows[-1]))
        lines = lines[: rows[-1]]
    return read_block(lines, first_line, findings, 10)


def _station(text: Sequence[str], integers: Table) -> tuple[str, int | None]:
    """Return the station's code, and the channel's number there.

    The USGS's number is the code that its COSMOS and miniSEED files use too. Line 3 has an older
    code, and a letter that counts the channels through all of the station's recorders.
    """
    written = "".join(text[2:3]).strip("* ").upper()
    lettered = re.fullmatch(r"(.{4})([A-Z])", written)
    number = integers.get(SmcInteger.STATION, 0)
    code = f"{number:.0f}" if number > 0 else lettered[1].strip() if lettered else written
    channel = ord(lettered[2]) - ord("A") + 1 if lettered else 0
    own = int(integers.get(SmcInteger.CHANNEL, 0))
    is_plausible = own <= channel <= integers.get(SmcInteger.STATION_CHANNELS, 0)
    return code, (channel if is_plausible else 0) or own or None


def _direction(integers: Table, label: str) -> Direction | None:
    from_up, azimuth = integers.get(SmcInteger.FROM_UP), integers.get(SmcInteger.AZIMUTH)
    if from_up in (0, 180):  # a vertical may have an azimuth too, which means nothing
        return Direction("V", downward=from_up == 180)
    if from_up == 90 and azimuth is not None and 0 <= azimuth <= 360:
        return Direction(azimuth=azimuth % 360)
    return parse_direction(label)


def _location(integers: Table, reals: Table, name: str) -> str:
    """Return the sensor's place in words, as other formats give it."""
    structure, floor = integers.get(SmcInteger.STRUCTURE), integers.get(SmcInteger.FLOOR)
    if structure == _BUILDING and floor is not None:
        if floor < 1:  # the basement is 0
            return f"Basement {1 - floor:.0f}"
        if re.search(r"\broof", name, _FLAGS):
            return "Roof"
        return "Ground floor" if floor == 1 else f"Floor {floor:.0f}"
    if structure == _BRIDGE:
        return _ON_A_BRIDGE.get(int(integers.get(SmcInteger.ON_A_BRIDGE, -1)), "")
    if structure == _DAM:
        return _ON_A_DAM.get(int(integers.get(SmcInteger.ON_A_DAM, -1)), "")
    depth_m = -reals.get(SmcReal.OFFSET_UP, 0)
    return f"Borehole, {depth_m:g} m" if depth_m > 0 and not structure else ""


def _place(reals: Table, north: SmcReal, east: SmcReal) -> tuple[float | None, float | None]:
    return (reals[north], reals[east]) if reals.get(north) and reals.get(east) else (None, None)


def _start(integers: Table, origin_time: datetime | None) -> Stamp:
    """Return the first sample's time. A film has none, and repeats its earthquake's minute."""
    places = range(SmcInteger.YEAR, SmcInteger.SECOND + 1)
    if not all(place in integers for place in places):
        return Stamp()
    year, day, hour, minute, second = (int(integers[place]) for place in places)
    milliseconds = integers.get(SmcInteger.MILLISECOND, 0)
    text = f"{year}-{day:03} {hour:02}:{minute:02}:{second:02}" if year or day else ""
    days = 365 + calendar.isleap(year)
    limits = ((day - 1, days), (hour, 24), (minute, 60), (second, 61), (milliseconds, 1001))
    if not (1900 <= year <= 2200 and all(0 <= value < limit for value, limit in limits)):
        return Stamp(text=text)
    since = timedelta(day - 1, second, 0, milliseconds, minute, hour)
    start = datetime(year, 1, 1, tzinfo=UTC) + since
    is_film = start == origin_time and SmcInteger.MILLISECOND not in integers
    return Stamp() if is_film else Stamp(start, text=text)


def _origin(head: str, reals: Table) -> tuple[Origin | None, Stamp]:
    dated = re.search(r"^(\d{4}[ \t]+\d\d?[ \t]+\d\d?)[ \t]+(\d\d?)(\d\d)\b(.*)", head, _FLAGS)
    text = f"{dated[1]} {dated[2]}:{dated[3]}" if dated else ""
    when = Stamp(moment_or_none(text) if text else None, text=text)
    latitude, longitude = _place(reals, SmcReal.EVENT_LATITUDE, SmcReal.EVENT_LONGITUDE)
    size = next((place for place in _MAGNITUDES if reals.get(place)), None)
    origin = Origin(
        time=when.time,
        latitude=latitude,
        longitude=longitude,
        depth_km=reals.get(SmcReal.DEPTH),
        magnitude=reals[size] if size else None,
        magnitude_type=_MAGNITUDES[size] if size else "",
        name=dated[4].strip() if dated else "",
    )
    return origin if origin.time or latitude is not None else None, when
