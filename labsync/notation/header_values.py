"""Times, positions and magnitudes as the headers of records write them."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from fieldd.common import zones
from fieldd.common.dates import CLOCK, moment_or_none, order_in, parse_clock, respelled
from fieldd.common.text import ascii_form
from labsync.notation.numbers import NUMBER, first_number, to_float

_FLAGS = re.IGNORECASE | re.ASCII
_PLACE_ZONE = re.compile(r"\b(?:America|Pacific|Atlantic|Europe|Asia|Africa|Australia)/[\w/-]+")
_TIME_OF_A_PLACE = re.compile(r"\((hora|horario|tiempo) del? (?!inicio|origen|la primer)")
_BARE_CLOCK = r"^(\d\d)([-. ]?)(\d\d)\2(\d\d(?:[.,]\d+)?)(?=$|\s*[A-Za-z(])"
_ANGLE = r"[-+]?\d+(?:[.,]\d+)?(?:[°: ]+\d\d?(?:[.,]\d+)?(?:[': ]+\d\d?(?:[.,]\d+)?)?)?[°'\" ]*"
_DECIMAL = r"[-+]?\d+[.,]\d+ ?°?"
_PAIRS = (
    rf"({_ANGLE}[NSEWO])[-,;/ ]*({_ANGLE}[NSEWO])",
    rf"([NSEWO] ?{_ANGLE})[-,;/ ]*([NSEWO] ?{_ANGLE})",
    rf"({_DECIMAL})(?:[,;/ ]+|(?=-))({_DECIMAL})",
)
_BEST_MAGNITUDES = ("mw", "m", "ms", "me", "mb")


class Stamp(NamedTuple):
    """A time from a header."""

    time: datetime | None = None  # in UTC, unless it has a `zone`
    zone: str = ""  # as written, if it does not say how far from UTC it is
    text: str = ""  # as written


def stamp(
    label: str,
    value: str,
    order: str | None = None,
    *,
    day: datetime | None = None,
    local_h: float | None = None,
    file_zone: str = "",
) -> Stamp:
    """Read a header's time.

    The zone may follow the time or stand in its label, or be the file's; with none, it is UTC.
    `day` is for a value that has no date, and `local_h` is what "local" means in this format.
    """
    if re.search("time|hora|tiempo", label, _FLAGS):  # these could be a date under another label
        value = re.sub(_BARE_CLOCK, r"\1:\3:\4", value) if day else value
    if not (clock := CLOCK.search(value := respelled(value))):
        return Stamp(text=value if re.search("[1-9]", value) else "")
    written = value[: clock.end()]
    after = re.split(r"\s{2,}|\t", value[clock.end() :].strip())[0]
    try:
        if re.search(r"\d", value[: clock.start()]):
            time = _dated(written, order_in(label), order, day)
        else:
            time = day and day + (parse_clock(written) or timedelta())
    except ValueError:
        time = None
    zone = _zone(after, label, time)
    if file_zone and (zone is None or isinstance(zone, str)):
        # A time that is marked as local is not in UTC, even if the file's other times are.
        zone = _file_zone(file_zone.replace("−", "-"), time) or zone
    if zone == "local" and local_h is not None:
        zone = local_h
    if isinstance(zone, str):
        return Stamp(time, zone, written.strip())
    return Stamp(time and time - timedelta(hours=zone or 0), "", written.strip())


def _dated(
    text: str, stated: str | None, usual: str | None, near: datetime | None
) -> datetime | None:
    """Read a date and time. Day and month are in the order stated, or that the `near` day shows."""
    if near and not stated:
        for time in (moment_or_none(text, order) for order in (usual, "dmy", "mdy", "ymd")):
            if time and abs(time - near) < timedelta(days=2):
                return time
    return moment_or_none(text, stated or usual)


def _zone(after: str, label: str, time: datetime | None) -> float | str | None:
    """Return hours from UTC, or a zone's name if its hours are unknown, or None for no zone."""
    for text in (after, label):
        if zone := zones.fixed_zone(text):
            return zone.utcoffset(None) / timedelta(hours=1)
        if place := _PLACE_ZONE.search(text):
            return _hours_at(place[0], time)
        if zones.has_unread_offset(text):
            return text[:40]
        if zones.word_in(text, "local|centro"):
            return "local"
        first = re.findall("[A-Z]+", ascii_form(text).upper())[:1]
        for word in first if text is after else re.findall(r"[(\[]([A-Z]+)[)\]]", text.upper()):
            if re.fullmatch("[A-Z]{1,4}T", word):
                return str(word)
    both = f"{label} {after}"
    if name := zones.word_in(both, zones.AMBIGUOUS):
        return name.upper()
    is_local = zones.word_in(both, zones.LOCAL) or _TIME_OF_A_PLACE.search(zones.lowered(both))
    return "local" if is_local else None


def _file_zone(text: str, time: datetime | None) -> float | str:
    """Read a line that names the file's zone. If it is not understood, return its text."""
    if to_float(text) == 0:
        return 0
    is_odd_offset = re.search(r"[-+](\d{3}\b|\d+[.,]\d*[1-9])", text)  # minutes, or a fraction
    zone = None if is_odd_offset else _zone(text, "", time)
    return text[:40] if zone is None else zone


def _hours_at(place: str, time: datetime | None) -> float | str:
    try:
        zone = ZoneInfo(place)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return place
    # They differ in the hour when summer time begins or ends.
    offsets = {time.replace(tzinfo=zone, fold=n).utcoffset() for n in (0, 1) if time}
    offset = offsets.pop() if len(offsets) == 1 else None
    return place if offset is None else offset / timedelta(hours=1)


def on_nearest_day(start: Stamp, origin: datetime | None) -> Stamp:
    """Put the first sample on the day nearest to its earthquake, where only that has a date."""
    if not (start.time and origin) or re.search(r"\d", CLOCK.split(start.text)[0]):
        return start
    days = round((origin - start.time) / timedelta(days=1))
    return start._replace(time=start.time + timedelta(days=days))


def degrees(label: str, value: str) -> float | None:
    """Read degrees, decimal or with minutes and seconds. The hemisphere may stand in the label."""
    parts = re.findall(r"\d{0,9}[.,]?\d{1,30}", value[:100], re.ASCII)[:3]
    if not parts:
        return None
    numbers = [to_float(part) or 0.0 for part in (parts if parts[0].isdigit() else parts[:1])]
    if any(number >= 60 for number in numbers[1:]):
        return None
    words = set(re.findall("[A-Z]+", ascii_form(re.sub("[°º]", " ", f"{label} {value}")).upper()))
    is_negative = re.match(r"[^\d]*[-−]", value) or words & {
        *("S", "SUR", "SOUTH", "W", "O", "OESTE", "WEST")
    }
    size = round(sum(number / 60**place for place, number in enumerate(numbers)), 7)
    return -size if is_negative else size


def position(label: str, value: str) -> tuple[float | None, float | None]:
    """Read a latitude and a longitude from one value: "4.5N-74.2W" or "4.5, -74.2".

    The latitude is first, unless the hemispheres or the words say otherwise.
    """
    marks = str.maketrans("º˚′’″”−", "°°''\"\"-", "()[]")
    text = re.sub(r"\b(LAT|LON)[A-Z]*\.?\s*[:=]?", " ", value[:200].translate(marks).upper())
    text = re.sub(r"(NOR|SUR|SOUTH|EAST|ESTE|WEST|OESTE)[A-Z]*", lambda word: word[0][0], text)
    text = re.sub(r"(?<=[NS])-(?=[\d.]+ ?[EWO])", " ", " ".join(text.split()))
    if not (pair := next(filter(None, (re.fullmatch(p, text, re.ASCII) for p in _PAIRS)), None)):
        return None, None
    if re.search(r"\b([ck]?m|ft|utm|x|xy)\b", label, _FLAGS):  # within a building, or on a grid
        return None, None
    halves = [pair[1], pair[2]]
    sides = ["".join(re.findall("[NSEWO]", half)) for half in halves]
    if all(sides) and (sides[0] in "NS") == (sides[1] in "NS"):
        return None, None
    words = re.findall("LAT|LON", value.upper()) or re.findall("LAT|LON", label.upper())
    if sides[0] in ("E", "W", "O") or (not sides[0] and words[:1] == ["LON"]):
        halves.reverse()
    latitude, longitude = (re.sub("([A-Z])", r" \1 ", half) for half in halves)
    south, west = (
        "".join(re.findall(rf"\b(?:{names})\b", label.upper())[:1]) * (not sides[0])
        for names in ("SUR|SOUTH|S", "OESTE|WEST|W|O")
    )
    return degrees(south, latitude), degrees(west, longitude)


def magnitude(text: str) -> tuple[float | None, str]:
    """Return the best of "Mb=5.2/Mw=5.8", "5.0 Mw" or "5.0", and its type. Zero stands for none."""
    found = re.findall(rf"\b(M[A-Z]{{0,2}})(?:_\w+|\(\w+\))?\s*[=:]?\s*({NUMBER})", text, _FLAGS)
    if not found:
        kind = re.search(r"(?<![A-Z])M[A-Z]{0,2}\b", text, _FLAGS)
        found = [(kind[0] if kind else "", text)]
    sizes = [(size, kind) for kind, number in found if (size := first_number(number))]

    def rank(item: tuple[float, str]) -> int:
        return (*_BEST_MAGNITUDES, item[1].lower()).index(item[1].lower())

    return min(sizes, key=rank, default=(None, ""))
