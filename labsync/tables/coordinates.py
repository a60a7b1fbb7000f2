"""Latitudes and longitudes as people write them."""

import re

from fieldd.common.zones import lowered
from labsync.notation.numbers import to_float

_NUMBER = r"(\d+(?:[.,]\d*)?(?:E[-+]\d+)?|[.,]\d+)"
_DECIMAL = re.compile(r"-?\d+[.,]\d+")
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?) ?{_NUMBER}(?:[°: ]+{_NUMBER}(?:[':  ]+{_NUMBER})?)?[°'\" ]*([NSEW]?)\.?",
    re.ASCII,
)
_MARKS = str.maketrans(
    dict.fromkeys("º˚", "°")
    | dict.fromkeys("′’‘´`", "'")
    | dict.fromkeys("″”“¨", '"')
    | dict.fromkeys("−–—‑", "-")
)
_SIDES = {
    **dict.fromkeys(("n", "norte", "north"), "N"),
    **dict.fromkeys(("s", "sur", "south"), "S"),
    **dict.fromkeys(("e", "este", "east"), "E"),
    **dict.fromkeys(("w", "o", "oeste", "west"), "W"),
}


def side_in(heading: str, sides: str) -> str:
    """Return which of the two `sides` a heading puts its numbers on: "LongW", "Latitud Sur"."""
    words = lowered(heading)
    if re.search("negativ|positiv|[-+] ?[nsewo]\\b|\\b[nsewo] ?[-+]", words.partition("(")[2]):
        return ""  # it explains the signs, which the numbers then carry
    words = re.sub(
        r"^(latitude?|lat|longitude?|long|lon)(?=[wo]\b|sur|oeste|south|west)", "", words
    )
    words = "s" if re.fullmatch(r"LAT(ITUDE?)?S|Lat(itude?)?S", heading) else words
    said = {_SIDES.get(word, "") for word in re.findall("[a-z0-9]+", words)} & set(sides)
    return said.pop() if len(said) == 1 else ""


def degrees(text: str, sides: str, side: str = "") -> float | None:
    """Read degrees, decimal or with minutes and seconds.

    Return None if it is no angle on these `sides`.
    """
    if (size := to_float(text) if _DECIMAL.fullmatch(text) else None) is not None:
        return round(-abs(size) if side == sides[1] else size, 8)
    text = re.sub(r"(\d)d ?([\d.]+)m(?: ?([\d.]+)s)?", r"\1 \2 \3", text.translate(_MARKS))
    text = re.sub(r"\b(lat|long?)(itude?)?\b\.?", "", text, flags=re.IGNORECASE)
    text = re.sub("[A-Za-z]+", lambda word: _SIDES.get(word[0].lower(), word[0]), text)
    if not (match := _ANGLE.fullmatch(" ".join(text.split()))) or (match[1] and match[6]):
        return None
    parts = [to_float(part) for part in match.groups()[2:5] if part]
    sizes = [part for part in parts if part is not None]
    own, is_negative = match[1] or match[6], match[2] == "-"
    if (
        len(sizes) < len(parts)
        or any(size >= 60 for size in sizes[1:])
        or any(size % 1 for size in sizes[:-1])
        or own not in sides
        or (is_negative and own == sides[0])
    ):
        return None
    size = sum(part / 60**power for power, part in enumerate(sizes))
    return round(-size if is_negative or (own or side) == sides[1] else size, 8)


def halves(position: str) -> tuple[str, str] | None:
    """Split a latitude and a longitude that share one cell."""
    for between in (r" ?[/;] ?", r"(?<=[NS]),? ", ", ", " ", ","):
        if len(parts := re.split(between, position.strip("()[] "))) == 2:
            return parts[0], parts[1]
    return None
