"""What ground a station stands on, from its Vs30 or from the words that describe it."""

import re
from collections.abc import Mapping
from typing import Any, Literal

from fieldd.common.language import Phrase
from fieldd.common.text import ascii_form

# "soil" is any ground that is not rock, and is not said to be firm or soft.
SoilKind = Literal["rock", "firm", "soil", "soft"]
SOIL_WORDS: dict[SoilKind, Phrase] = {
    "rock": Phrase("rock"),
    "firm": Phrase("firm soil"),
    "soil": Phrase("soil"),
    "soft": Phrase("soft soil"),
}

_SOFT_BELOW_M_S, _FIRM_FROM_M_S, _ROCK_FROM_M_S = 180, 360, 760  # NEHRP's classes E, C and B
VS30_RANGES: Mapping[SoilKind, tuple[float, float]] = {
    "soft": (0, _SOFT_BELOW_M_S),
    "soil": (_SOFT_BELOW_M_S, _FIRM_FROM_M_S),
    "firm": (_FIRM_FROM_M_S, _ROCK_FROM_M_S),
    "rock": (_ROCK_FROM_M_S, 5000),
}

# S1 to S4 are the types of ATC 1985, which Costa Rica's headers use. EC8 is Eurocode 8.
_ROCK = re.compile(
    r"\b(rocas?|rocos[oa]|(bed)?rocks?|basalt\w*|granit\w+|andesit\w+|calizas?|limestone"
    r"|areniscas?|sandstone|gneiss?|esquistos?|schist|lavas?|s1|ec8 a)\b"
)
_LOOSE = re.compile(
    r"\b(suelos?|soils?|arcill(as?|os[oa]s?)|clays?|limos?|limos[oa]s?|silts?|arenas?|arenos[oa]s?"
    r"|sands?|gravas?|gravels?|rellenos?|fill|[ac]o?luvi\w+|alluvi\w+|depositos?|deposits?"
    r"|transicion|transition|piedemonte|estratificado|ec8 [ce])\b"
)
_SOFT = re.compile(r"\b(bland[oa]s?|soft|lago|lake|lacustr\w+|compresible|s[34]|ec8 d)\b")
_FIRM = re.compile(
    r"(?<!poco )\b(firmes?|firm|dur[oa]s?|hard|stiff|compact[oa]?s?|lomas?|tepetate|s2|ec8 b)\b"
)
_NOT_AT_SURFACE = re.compile(r"\b(sobre|over|no|not|sin)\b")

_HEADER_LABEL = re.compile(r"(tipo de )?suelo|soil( type.*)?|(site )?geol\w*")
_COSMOS_FIELD = re.compile(r"Site geology:(.*)", re.IGNORECASE)


def soil_kind(soil: str, geology: str = "", vs30: float | None = None) -> SoilKind | None:
    """Return the kind of ground, or None if nothing tells.

    A Vs30 outranks the words, except that they may call firm ground rock. Anything loose over
    rock, as in "Suelo/Roca", is soil. The soil outranks the geology.
    """
    said = _kind_in(soil) or _kind_in(geology)
    if said == "rock" and re.search("suelo|soil", geology, re.IGNORECASE):
        said = "soil"
    if not vs30:
        return said
    if vs30 < _FIRM_FROM_M_S:
        return "soft" if vs30 < _SOFT_BELOW_M_S else "soil"
    return "rock" if vs30 >= _ROCK_FROM_M_S or said == "rock" else "firm"


def _kind_in(text: str) -> SoilKind | None:
    words = ascii_form(text).lower()
    is_loose, is_rock = _LOOSE.search(words), _ROCK.search(words)
    if is_rock and not (is_loose or _NOT_AT_SURFACE.search(words)):
        return "rock"
    is_soft, is_firm = bool(_SOFT.search(words)), bool(_FIRM.search(words))
    if is_soft != is_firm:
        return "soft" if is_soft else "firm"
    return "soil" if is_loose or is_rock or is_soft else None


def soil_in(header: Mapping[str, Any]) -> str:
    """Return the soil that a file's header states, in its own words."""
    stated = [value for label, value in header.items() if _HEADER_LABEL.fullmatch(_lowered(label))]
    if isinstance(lines := header.get("text"), list):
        stated += _COSMOS_FIELD.findall("\n".join(lines))
    if european := header.get("SITE_CLASSIFICATION_EC8"):
        stated.append(f"EC8 {european}")
    return next((" ".join(each.split()) for each in map(str, stated) if re.search(r"\w", each)), "")


def _lowered(label: str) -> str:
    return " ".join(ascii_form(label).lower().split())
