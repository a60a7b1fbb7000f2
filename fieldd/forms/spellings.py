"""Dates and times as people type them on a form. Each reader raises ValueError with the remedy."""

import re
from datetime import date

from fieldd.common import dates
from fieldd.common.language import current_language, tr
from fieldd.common.times import now

_FIRST_YEAR, _LAST_YEAR = 1970, 2099
_TIME = re.compile(
    r"(?:(.*\d{4}.*?)[ T,]+)?([01]?\d|2[0-3])[:.]([0-5]\d)(?:[:.]([0-5]\d))?Z?", re.ASCII
)


def today() -> date:
    return now().astimezone().date()


def past_date(text: str) -> str:
    """Return the date of something that has happened, as 2026-03-21."""
    if (day := _date(text)) > today():
        raise ValueError(
            tr(
                "{day} is in the future: by this computer's clock, today is {today}.",
                day=day,
                today=today(),
            )
        )
    return day.isoformat()


def local_time(text: str) -> str:
    """Return a time of day, as 14:05."""
    try:
        clock = dates.parse_clock(dates.respelled(re.sub(r"^(\d\d?)\.?(\d\d)$", r"\1:\2", text)))
    except ValueError:
        clock = None
    if clock is None or clock.days:
        raise ValueError(tr("Type a time of day, such as 14:05."))
    return f"{clock.seconds // 3600:02}:{clock.seconds // 60 % 60:02}"


def clock_time(text: str) -> str:
    """Return what a clock showed, as 14:05:30, with its date before it if one was typed."""
    if not (match := _TIME.fullmatch(text)):
        raise ValueError(tr("Type a time as 14:05:30, or with its date as 2026-03-21 14:05:30."))
    hour, minute, second = (int(part or 0) for part in match.groups()[1:])
    return (f"{_date(match[1])} " if match[1] else "") + f"{hour:02}:{minute:02}:{second:02}"


def _date(text: str) -> date:
    """Read a date. Where day and month could be swapped, Spanish puts the day first."""
    try:
        if re.match(r"\d\d([-. ])\d\d?\1\d\d(?!\d)", text):  # its year could be at either end
            raise dates.AmbiguousDate(text)
        try:
            day = dates.parse_date(dates.respelled(text))
        except dates.AmbiguousDate:
            if current_language() != "es":
                raise
            day = dates.parse_date(dates.respelled(text), "dmy")
    except dates.AmbiguousDate:
        raise ValueError(
            tr("That date can be read in two ways. Write it as 2026-03-21 or 21 Mar 2026.")
        ) from None
    except (ValueError, OverflowError):
        day = date.min
    if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
        raise ValueError(
            tr(
                "There is no such date since {year}. Write it as 2026-03-21 or 21 Mar 2026.",
                year=_FIRST_YEAR,
            )
        )
    return day
