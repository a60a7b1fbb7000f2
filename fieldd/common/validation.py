"""msgspec's validation errors, in plain words."""

import re

import msgspec

from fieldd.common.language import Phrase, tr

_KINDS = {
    "int": Phrase("a whole number (int)"),
    "float": Phrase("a number (float)"),
    "str": Phrase("text"),
    "bool": Phrase("true or false"),
    "array": Phrase("a list"),
    "object": Phrase("a table of keys"),
    "datetime": Phrase("a date and time"),
}
_BOUNDS = {">=": "≥", "<=": "≤", ">": ">", "<": "<"}


def explain(error: msgspec.ValidationError) -> str:
    """Return the key, if there is one, and what is wrong with it."""
    reason, _, key = str(error).partition(" - at `$")
    return ": ".join(filter(None, (key.strip("`."), _reason(reason))))


def _reason(reason: str) -> str:
    if match := re.fullmatch(r"Object missing required field `(.+)`", reason):
        return tr("the key {key} is missing", key=match[1])
    if match := re.fullmatch(r"Object contains unknown field `(.+)`", reason):
        return tr("the key {key} is unknown", key=match[1])
    if match := re.fullmatch(r"Invalid (?:enum )?value (.+)", reason):
        return tr("{value} is not one of the allowed values", value=match[1])
    if match := re.fullmatch(r"Expected `str` matching regex (.+)", reason):
        return tr("it must be text of the form {pattern}", pattern=match[1])
    if match := re.fullmatch(r"Expected `\w+` of length ([<>]=?) (\d+)", reason):
        return tr("its length must be {sign} {limit}", sign=_BOUNDS[match[1]], limit=match[2])
    if (match := re.match(r"Expected `(\w+)[^`]*`(?: ([<>]=?) (\S+))?", reason)) and (
        kind := _KINDS.get(match[1])
    ):
        bound = f" {_BOUNDS[match[2]]} {match[3]}" if match[2] else ""
        return tr("it must be {kind}", kind=kind) + bound
    return reason  # one of our own checks, which has its words already
