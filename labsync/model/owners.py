"""Owners' names, as headers and people spell them, and the rows of the table of owners."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

_LONGEST = 200  # characters; chosen to hold any institution's name
# Such as "A. C." or "S.A. de C.V.", which one header writes and the next leaves out.
_LEGAL_FORM = re.compile(
    r"[, ]+(A\.? ?C|S\.? ?A(\.? ?S|\.? de C\.? ?V)?|S\.? ?C|Ltda?|Inc)"
    r"\b\.?(?= *(\(|$))",
    re.IGNORECASE,
)
_TWO_NAMES = re.compile(r"(.+?) *\((.+)\)\.?|(.+?)(?: [-–—] |, |: )(.+)")


class Ownership(Struct, frozen=True, omit_defaults=True):
    """A row of the table of owners. It is about its network if it names one, or else its owner."""

    network: str = ""
    owner: str = ""
    other_names: tuple[str, ...] = ()  # that headers give this owner
    licence: str = ""
    citation: str = ""

    @property
    def subject(self) -> tuple[str, str]:
        """What a later row must share with this one to replace it."""
        return (name_key(self.network), "") if self.network else ("", _forms(self.owner).key)

    def is_of(self, name: str) -> bool:
        return any(is_same_owner(name, own) for own in (self.owner, *self.other_names))


class _Forms(NamedTuple):
    short: str
    key: str  # of the name in full
    acronym: str  # the key of the acronym that it comes with


def name_key(text: str) -> str:
    """Return only a name's letters and digits, in any script, without case or accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text.casefold())))


def short_name(name: str) -> str:
    """Return the acronym that a name comes with, or else the name without its legal form."""
    return _forms(name).short


def is_same_owner(one: str, other: str) -> bool:
    """Return whether two names are one owner's. An acronym that neither states is never guessed."""
    a, b = _forms(one), _forms(other)
    return bool(a.key and b.key) and (a.key in (b.key, b.acronym) or a.acronym == b.key)


@lru_cache(maxsize=4096)
def _forms(name: str) -> _Forms:
    if len(name := " ".join(name.split())) > _LONGEST:
        return _Forms(name[:_LONGEST] + "…", name_key(name), "")
    name = _LEGAL_FORM.sub("", name)
    if two := _TWO_NAMES.fullmatch(name):
        short, full = sorted(filter(None, two.groups()), key=len)
        if _abbreviates(short, full):
            return _Forms(short, name_key(full), name_key(short))
    return _Forms(name, name_key(name), "")


def _abbreviates(short: str, full: str) -> bool:
    """Return whether a word is a name's acronym, and not that of a body which it is part of."""
    key, whole = name_key(short), name_key(full)
    letters = iter(whole)
    is_word = len(key) > 1 and " " not in short and " " in full
    return is_word and key[0] == whole[:1] and all(letter in letters for letter in key)
