"""Dates and times of day as people and old programs write them, in English or Spanish."""

import re
from datetime import UTC, date, datetime, time, timedelta

from fieldd.common.text import ascii_form
from fieldd.common.times import now
from fieldd.common.zones import FIXED, fixed_zone, lowered

_MONTHS = "ene jan|feb fev|mar|abr apr|may mai|jun|jul|ago aug|sep set|oct out|nov|dic dec dez"
_MONTH_NUMBERS = {
    name: number for number, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()
}
# Spreadsheets in Spanish part "p. m." with spaces that are not ASCII.
CLOCK = re.compile(
    r"(?<![0-9:])([0-9]{1,2}):([0-9]{1,2})(?::\s?([0-9]{1,2}(?:[.,][0-9]*)?))?"
    r"(?:\s*([ap])\.?\s?m\b\.?)?",
    re.IGNORECASE,
)
_SECONDS = r"(\d\d?(?:[.,]\d+)?)"
_DATE = r"(\d{1,4}[-/.: ,] ?\w{1,10}[-/.: ,] ?\d{1,4}|\d{8})"
# Each rewrites a time of day that `CLOCK` would miss, or puts it after its date.
_RESPELLINGS = [
    (re.compile(pattern, re.ASCII | re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"^(\d{4}):(\d\d):(\d\d)[ :]", r"\1-\2-\3 "),
        (r"^(\d{4})[:,](\d{3})[ :,]", r"\1-\2 "),
        (r"^(\d{8})(\d{6})(?!\d)", r"\1 \2"),
        (rf"^{_DATE}[-T_ ,.]+(\d\d)(\d\d)(\d\d(?:[.,]\d+)?)(?![\d:])", r"\1 \2:\3:\4"),
        (rf"^{_DATE}[-T_ ,]+(\d\d?)[-._ ]+(\d\d?)[-._ ]+{_SECONDS}(?![\d:])", r"\1 \2:\3:\4"),
        (rf"\b(\d\d?) ?h ?(\d\d?) ?m(?:in)? ?{_SECONDS}(?: ?s\b)?", r"\1:\2:\3"),
        (r"\b(\d\d?)h(\d\d)(?![\d.,])(?:m(?:in)?\b)?", r"\1:\2"),
        (r"^([a-z]\D*\d\d? )(\d+:[\d:.,]+(?: [a-z]+)?) (\d{4})$", r"\1\3 \2"),
        (rf"^(\d+:[\d:.,]*\d(?: ?[a-z.]+)?)[ ,]+{_DATE}(?![\d:])", r"\2 \1"),
    )
]


class AmbiguousDate(ValueError):
    """Day and month could be either way round."""


def order_in(text: str) -> str | None:
    """Return the order of dates that a label or a note spells out, as in "Fecha (dd/mm/aaaa)"."""
    for pattern, order in (("d/m/y", "dmy"), ("m/d/y", "mdy"), ("y/m/d", "ymd")):
        parts = pattern.replace("d", "dd?").replace("m", "m{1,3}").replace("y", "[ay]{1,4}")
        if re.search(rf"(?<![a-z]){parts.replace('/', '[-/. ]')}(?![a-z])", text.lower()):
            return order
    return None


def respelled(text: str) -> str:
    """Return a date and time with the date first, and with colons in the time of day."""
    text = text.strip()[:200]
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text, count=1)
    return text


def parse_date(text: str, order: str | None = None) -> date:
    """Read a date.

    `order` is "dmy", "mdy" or "ymd", for dates of three small numbers. Raises ValueError.
    """
    plain = ascii_form(CLOCK.split(text)[0]).lower()
    if compact := re.fullmatch(r"\s*(\d{4})(\d\d)(\d\d)[-t_,\s]*", plain):
        return date(*map(int, compact.groups()))
    if ordinal := re.fullmatch(r"\s*([12]\d{3})[-/. ]([0-3]\d\d)[-t_.,\s]*", plain):
        found = date(int(ordinal[1]), 1, 1) + timedelta(days=int(ordinal[2]) - 1)
        if found.year != int(ordinal[1]):
            raise ValueError("not a day of the year")
        return found
    digits = re.findall(r"\d+", plain)[:3]
    numbers = [int(part[:5]) for part in digits]
    # The last such word: "martes" may come before the month, but not after it.
    months = [
        _MONTH_NUMBERS[w[:3]] for w in re.findall("[a-z]{3,}", plain) if w[:3] in _MONTH_NUMBERS
    ]
    if months and len(numbers) >= 2:
        year_first = (
            len(digits[0]) == 4 or numbers[0] > 31 or (order == "ymd" and len(digits[1]) < 4)
        )
        day, year = (numbers[1], numbers[0]) if year_first else numbers[:2]
        return date(_year(year), months[-1], day)
    if len(numbers) != 3:
        raise ValueError("not a date")
    if len(digits[0]) == 4 or numbers[0] > 31:
        order = "ymd"
    elif order is None or (order == "ymd" and len(digits[2]) == 4):
        if numbers[0] != numbers[1] and max(numbers[:2]) <= 12:
            raise AmbiguousDate(text)
        order = "mdy" if numbers[1] > 12 else "dmy"
    part = dict(zip(order, numbers, strict=True))
    return date(_year(part["y"]), part["m"], part["d"])


def parse_clock(text: str) -> timedelta | None:
    """Return the time of day in the text, in UTC if its zone follows it. Raises ValueError."""
    if not (match := CLOCK.search(text)):
        return None
    hour, minute = int(match[1]), int(match[2])
    seconds = float((match[3] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or seconds >= 61:
        raise ValueError("not a time of day")
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    clock = timedelta(hours=hour, minutes=minute, seconds=seconds)
    after = text[match.end() :]
    if re.fullmatch(r"(utc|gmt)? ?[-+] ?[0-9][0-9:.,]*", lowered(after).strip()):
        if (zone := fixed_zone(after)) is None:
            raise ValueError("not an offset")
        clock -= zone.utcoffset(None)
    elif re.fullmatch(rf"\W*({FIXED})\W*", lowered(after)) and (zone := fixed_zone(after)):
        clock -= zone.utcoffset(None)
    return clock


def parse_moment(text: str, order: str | None = None) -> datetime:
    """Read a date with an optional time of day, as UTC. Raises ValueError."""
    day = parse_date(text := respelled(text), order)
    if not 1000 <= day.year <= 3000:
        raise ValueError("not a year")
    return datetime.combine(day, time(), UTC) + (parse_clock(text) or timedelta())


def moment_or_none(text: str | None, order: str | None = None) -> datetime | None:
    try:
        return parse_moment(text or "", order)
    except ValueError:
        return None


def _year(year: int) -> int:
    """Return a full year. Two digits mean the latest such year that is not in the future."""
    if year >= 100:
        return year
    return year + (2000 if 2000 + year <= now().year else 1900)
