"""Units of acceleration."""

import re

from fieldd.common.text import ascii_form
from fieldd.record import GAL_PER_G

GAL_PER_UNIT = {
    "gal": 1.0,
    "cm/s2": 1.0,
    "m/s2": 100.0,
    "mm/s2": 0.1,
    "nm/s2": 1e-7,
    "g": GAL_PER_G,
    "g/10": GAL_PER_G / 10,
    "mg": GAL_PER_G / 1000,
}

_CM_PER_LENGTH = {"m": 100, "cm": 1, "mm": 0.1, "um": 1e-4, "nm": 1e-7, "in": 2.54, "ft": 30.48}
_SHARES = {"": 1, "%": 1e-2, "m": 1e-3, "mili": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6}
_SECOND = r"(?:s|sec|seg)"
_ACCELERATION = re.compile(
    rf"(?:(?P<length>{'|'.join(_CM_PER_LENGTH)})s?"
    rf"(?: ?/ ?\(?{_SECOND} ?(?:\*\*2|\^2|2|[/*] ?{_SECOND})|[ .*]s\^?-2)"
    rf"|(?P<share>{'|'.join(_SHARES)})(?: |(?<=[io])-)?"
    r"(?P<name>gal(?:e?s)?|g)(?: ?/ ?(?P<parts>10{1,6}))?)"
    r"(?!\w| ?[x*/^\d]| ?[(\[] ?[x*] ?\d)"  # a factor after it may multiply or divide
)
# Only what is plainly a factor: "2 g" or "10 g" may be a full scale.
_FACTOR = re.compile(
    r"(?:(?:[x*] ?)?(?:10 ?(?:\^|\*\*|(?=-))|1(?:\.0*)?e)\(?(?P<power>[-+]?\d\d?)\)?"
    r"|1/(?P<parts>10{1,9})|(?P<decimal>0?[.,]0{0,9}1))[ *x]*(?=[a-z%])"
)
_SIGNS = str.maketrans({"µ": "u", "μ": "u", "×": "x", "·": "*", "⁻": "-", "−": "-"})


def gal_per(unit: str) -> float | None:
    """Return the gal in a unit as files spell it: cm/s/s, M/S**2, m/seg/seg, G/10, "10^-3 g"."""
    text = ascii_form(re.sub("(?<=10)(?=[²³])", "^", unit).translate(_SIGNS)).lower()
    text = " ".join(text.split()).lstrip("([ ")
    if not (factor := _FACTOR.match(text)):
        return _gal_per_plain(text)
    size = float((factor["decimal"] or f"1e{factor['power'] or 0}").replace(",", "."))
    gal = _gal_per_plain(text[factor.end() :])
    return gal and gal * size / int(factor["parts"] or 1)


def _gal_per_plain(text: str) -> float | None:
    if not (match := _ACCELERATION.match(text)):
        return None
    if match["length"]:
        return float(_CM_PER_LENGTH[match["length"]])
    whole = GAL_PER_G if match["name"] == "g" else 1.0
    return whole * _SHARES[match["share"]] / int(match["parts"] or 1)
