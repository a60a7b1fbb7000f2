"""What people type into a search: words, a date and a magnitude, in English or Spanish."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from fieldd.common.dates import CLOCK, AmbiguousDate, parse_clock, parse_date
from fieldd.common.times import now

Span = tuple[datetime, datetime]  # from and before, with no time zone

_FIRST_YEAR = 1933  # of strong-motion records
_LONGEST, _MOST_TERMS = 200, 12  # chosen, to bound a search's cost

_MONTH = (
    r"(?:ene(?:ro)?|jan(?:uary)?|feb(?:rero|ruary)?|mar(?:zo|ch)?|a[bp]r(?:il)?|mayo?|jun(?:io|e)?"
    r"|jul(?:io|y)?|ago(?:sto)?|aug(?:ust)?|sep?t(?:iembre|ember)?|sep|oct(?:ubre|ober)?"
    r"|nov(?:iembre|ember)?|dic(?:iembre)?|dec(?:ember)?)\.?"
)
_DAY, _YEAR = r"[0-3]?[0-9](?:st|nd|rd|th|ro|o)?", r"[12][0-9]{3}"
_BETWEEN = r"(?:,?[ ](?:del?[ ]|of[ ])?|[-/])"
_DATE = re.compile(
    rf"""(?<![\w./-])(?:
        (?P<day>{_YEAR}[-/. ](?:[0-9]{{1,2}}|{_MONTH})[-/. ]{_DAY}
            |{_DAY}[-/.]{_DAY}[-/.](?:{_YEAR}|[0-9][0-9])
            |(?:{_DAY}{_BETWEEN}{_MONTH}|{_MONTH}{_BETWEEN}{_DAY}){_BETWEEN}{_YEAR}
            |{_DAY}[-/]{_MONTH}[-/][0-9][0-9]
            |{_YEAR}[01][0-9][0-3][0-9])
        (?:(?:,?[ ](?:a[ ]las[ ]|at[ ])?|t)(?P<clock>{CLOCK.pattern}))?(?P<utc>[ ]?(?:z|utc))?
        |(?P<month>(?:{_MONTH}|[01]?[0-9](?=[-/])){_BETWEEN}{_YEAR}|{_YEAR}[-/][01]?[0-9])
        |(?P<yearly>{_DAY}{_BETWEEN}{_MONTH}|{_MONTH}{_BETWEEN}{_DAY})
        |(?P<year>{_YEAR})
    )(?![\w/-]|\.\w)""",
    re.VERBOSE,
)
_MAGNITUDE = re.compile(
    r"(?<![\w.,-])(?:(?:magnitude?|m[wlbscd]?w?) ?=? ?|(?=[0-9][.,][0-9]))"
    r"([0-9])(?:[.,]([0-9]{1,2}))?(?: m[wlbscd]w?)?(?![\w-]|[.,]\w)"
)
_WEEKDAY = (
    "(?:lunes|martes|miercoles|jueves|viernes|sabado|domingo|(?:mon|tues|wednes|thurs|fri|satur"
    "|sun)day)"
)
# "Sismo de Acapulco" asks for no more than "Acapulco" does.
_FILLERS = re.compile(
    "sismos?|terremotos?|temblor(es)?|earthquakes?|quake|registros?|records?|estacion|station"
    f"|del?|el|las?|los|en|y|of|the|in|on|at|and|{_WEEKDAY}"
)


class Term(NamedTuple):
    """One thing that is sought. Its text may be in a name, even if it reads as a date."""

    text: str
    magnitudes: tuple[float, float] | None = None  # from and below


def folded(text: str) -> str:
    """Return text without case, accents or repeated spaces."""
    apart = unicodedata.normalize("NFKD", text.lower().replace("\0", ""))
    return " ".join(re.sub("[\u0300-\u036f]", "", apart).split())


def terms_in(text: str) -> list[Term]:
    """Split a search into its dates, its magnitudes and its other words."""
    rest = folded(text[:_LONGEST])
    terms = [Term(found[0]) for found in _DATE.finditer(rest)]
    rest = _DATE.sub(" ", rest)
    terms += [Term(found[0], _magnitudes(*found.groups())) for found in _MAGNITUDE.finditer(rest)]
    words = [word.strip(',;"«»“”') or word for word in _MAGNITUDE.sub(" ", rest).split()]
    terms += [Term(word) for word in words if word != "," and not _FILLERS.fullmatch(word)]
    return list(dict.fromkeys(terms or map(Term, words)))[:_MOST_TERMS]


def _magnitudes(whole: str, tenths: str | None) -> tuple[float, float]:
    """Return the magnitudes that are shown as this one. M7 is 7.0 to 7.9."""
    shown = round(float(f"{whole}.{tenths or 0}"), 1)
    return shown - 0.05, shown + (0.05 if tenths else 0.95)


def spans_of(text: str, is_day_first: bool) -> list[Span]:
    """Return the times that a date may mean, or none if the text is not a date.

    07/09/2021 is read both ways, unless the day is known to come first.
    """
    if not (found := _DATE.fullmatch(re.sub(f"^{_WEEKDAY},? ", "", folded(text)))):
        return []
    if year := found["year"]:
        return [(first, first.replace(year=first.year + 1)) for first in _days(f"{year}-1-1", True)]
    if month := found["month"]:
        firsts = _days(f"{month}-1" if month[:4].isdigit() else f"1 {month}", True)
        return [(first, (first + timedelta(days=31)).replace(day=1)) for first in firsts]
    years = range(_FIRST_YEAR, now().year + 1)
    written = [found["day"]] if found["day"] else [f"{found['yearly']} {each}" for each in years]
    days = [day for each in written for day in _days(each, is_day_first)]
    if not (clock := found["clock"]):
        return [(day, day + timedelta(days=1)) for day in days]
    try:
        after = timedelta(seconds=int((parse_clock(clock) or timedelta()).total_seconds()))
    except ValueError:
        return []
    lasts = timedelta(seconds=1 if clock.count(":") > 1 else 60)
    return [(day + after, day + after + lasts) for day in days]


def is_in_utc(text: str) -> bool:
    return folded(text).endswith(("z", "utc"))


def _days(text: str, is_day_first: bool) -> list[datetime]:
    days: list[date] = []
    with suppress(ValueError):
        try:
            days = [parse_date(text)]
        except AmbiguousDate:
            days = [parse_date(text, order) for order in ("dmy", "mdy")[: 2 - is_day_first]]
    return [datetime.combine(day, time()) for day in days]
