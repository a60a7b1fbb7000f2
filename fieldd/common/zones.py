"""The names of time zones, as headers of records and headings of tables write them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal

from fieldd.common.text import ascii_form

Zone = tzinfo | Literal["local"] | None  # None if nothing is said

_UTC = "utc|gmt|ut|tu|tuc|universal"
_HOURS = {
    name: hours
    for names, hours in {
        "clst": -3,
        "bot": -4,
        "cot pet ect": -5,
        "mdt": -6,
        "pdt mst": -7,
        "pst akdt": -8,
        "akst": -9,
        "hst": -10,
        "jst": 9,
    }.items()
    for name in names.split()
}
# Each has stood for more than one offset.
AMBIGUOUS = "[ce][sd]t|clt"
# A country may have several zones, or summer time.
LOCAL = (
    "locale?s?|locais|localtime|hl|lt|centro|central|oficial|legal|cdmx|mexico|colombia(?:na)?"
    "|peru(?:ana)?|chile(?:na)?|ecuador|costa ?rica|brasilia"
)
FIXED = "|".join(_HOURS)
WORDS = f"{_UTC}|{FIXED}|{AMBIGUOUS}|{LOCAL}"
OFFSET = r"([-+]) ?(\d\d?)(?:(?::|(?<=\d\d))([0-5]\d)|[.,](0+|50*|[27]5))?(?![.,]?\d)"

_ZERO = f"{_UTC}|utm"  # Ecuador's for UTC; over a table's column it is the map's grid
_WORD_START = "(?:(?<![a-z])|fecha|hora|time|date)"


def lowered(text: str) -> str:
    """Return lower-case ASCII, with every kind of minus a hyphen, and HoraUTC as two words."""
    if not text.isascii():
        text = ascii_form(re.sub("[−–—‑]", "-", re.sub("[°º]", " ", text)))
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower().replace("_", " ")


def word_in(text: str, words: str) -> str | None:
    found = re.search(rf"{_WORD_START}({words})(?![a-z])", lowered(text))
    return found[1] if found else None


def fixed_zone(text: str) -> timezone | None:
    """Return the fixed zone that a text names.

    An offset outranks the word beside it: "hora local (UTC-5)" is a known zone.
    """
    lead = rf"^|[(\[]|{WORDS}|{_ZERO}|(?<![a-z])h|hrs?\.?"
    offset = re.search(rf"(?:{lead}) ?{OFFSET}", lowered(text).strip())
    if offset and int(offset[2]) <= 14:
        size = timedelta(hours=float(f"{offset[2]}.{offset[4] or 0}"), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    if name := word_in(text, FIXED):
        return timezone(timedelta(hours=_HOURS[name]))
    return UTC if word_in(text, f"{_ZERO}|z") and not has_unread_offset(text) else None


def has_unread_offset(text: str) -> bool:
    """Return whether text with no `fixed_zone` still has an offset, as UTC-300 or UTC+5.30 do."""
    after_utc = rf"{_WORD_START}(?:{_ZERO})(?:[-+]| [-+] ?)\d(?!\d+[-/])"
    return bool(re.search(rf"{after_utc}|^[-+]\d{{3}}$", lowered(text)))


@lru_cache(maxsize=256)  # a table asks for each of its rows
def zone_in(text: str) -> Zone:
    is_local = word_in(text, f"{AMBIGUOUS}|{LOCAL}") or has_unread_offset(text)
    return fixed_zone(text) or ("local" if is_local else None)
