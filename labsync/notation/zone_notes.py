"""The time zone that a file's notes give, in English, Spanish or Portuguese.

A note often names two zones: that of its times, and another to convert them to.
"""

import re
from datetime import UTC
from typing import Literal

from fieldd.common import zones
from fieldd.common.zones import Zone
from labsync.notation.zone_places import PLACES

_TIMES = r"(?:horas?|horarios?|tiempos?|tempos?|fechas?|times?)"
_ARE = r"(?:(?:are|is|all|given|in|son|es|estan?|se dan|en|sao|estao|em|de[l]?|do) )*"
_OFFSET = re.compile(r"\b(?:utc|gmt) ?[-+] ?\d[\d:.,]*(?<![.,:])")
_UNIVERSAL = re.compile(
    r"\b(?:utc|gmt|tuc|greenwich|universal time"
    rf"|{_TIMES} {_ARE}\(?(?:universa(?:l|les|is)|ut|tu))\b(?! ?[-+] ?\d)"
)
_LOCAL = re.compile(
    rf"\b{_TIMES}:? {_ARE}\(?(?:{zones.AMBIGUOUS}|{zones.LOCAL}|{PLACES})\b"
    rf"|\b(?:local|{PLACES}) (?:standard )?times?\b"
)
_NAMED = re.compile(rf"\b{_TIMES}:? {_ARE}\(?(?:{zones.FIXED})\b")

_PART = r"[^,;()]*"
_ADD = (
    r"\b(?:rest[ae]r?(?:le|se)?|sum[ae]r?(?:le|se)?|agregue|anada|add|subtra\w+|adicione|some \d)\b"
)
_PURPOSE = rf"(?:{_ADD}|\bpara\b|(?<!refer )(?<!ed )\b(?:to|for)\b){_PART}"
_COMPARED = re.compile(
    r"=.*\b(?:utc|gmt|local)|\b(?:utc|gmt|local)\b.*=|\b(?:minus|plus|ahead|behind|earlier|later"
    r"|menos|mas|mais|adelant\w+|atras\w*|antes|despues|dif+eren\w+)\b"
)
_DENIED = r"\b(?:not?|nao|never|instead of|rather than|en (?:vez|lugar) de)\b(?: \w+){0,3}? (?:{})"
_CONVERTED_FROM = r"\bconvert(?:ed|id[ao]s?) (?:from|desde|del?|d[ao]) .*?\b(?:to|into|al?|para)\b"
# What local time is does not say which times the file holds.
_ASIDE = re.compile(rf"\blocal\b[a-z ]*(?:\b(?:is|es|e)\b|:) ?{_OFFSET.pattern}")

# Nor does the zone of a time in the note itself, such as when the file was made.
_MADE = (
    r"\b(?:descarg|download|baixad|gen?era[dtc]|a[c]?tualiz|updat|consult|quer[iy]|export|crea[dtc]"
    r"|criad|emitid|emision|issued|impres|printed|retriev|accessed|modifi|publi[cs]|elabora)\w*"
)
_KIND = rf"(?:{zones.WORDS}|{PLACES}|continental)"
_OWN_ZONE = (
    rf"(?:[ ,(\[]*(?:{_OFFSET.pattern}"
    rf"|(?:hora|horario|tiempo|tempo)(?: (?:del? |d[oa] )?{_KIND}){{1,4}}"
    rf"|{_KIND}(?: standard)? time|utc|gmt)\b(?! ?[-+] ?\d)[)\]]?){{1,4}}"
)
_CLOCK = r"\d[:h]\d\d(?:[:m]\d\d)?(?:[.,]\d+)?(?: ?(?:[ap]\.? ?m|h(?:rs?|s|oras)?)\b\.?)?"
_DATE = r"\d{4}|\d[-/.]\w+[-/.]\d+"


def _without_stamps(line: str) -> str:
    """Return a line without the zones of its own times, and of the date when it was made."""
    moment = f"{_CLOCK}|{_DATE}" if re.search(_MADE, line) else _CLOCK
    before = rf"{_OWN_ZONE}(?: (?:de|of|la) {_MADE})? ?:(?= ?[-/.\dt ,]*(?:{moment}))(?! ?[-+])"
    after = rf"(?:{moment}){_OWN_ZONE}(?! ?(?:[=:]|(?:is|es|e)\b))"
    # An offset is matched too, so that its hours and minutes are not taken for a time of day.
    return re.sub(rf"{before}|({_OFFSET.pattern})|{after}", lambda found: found[1] or " ", line)


def notes_on_zone(text: str) -> str:
    """Return the sentences that name the zone of a file's times, as they are written."""
    lines = (line[:1000] for line in text.split("\n"))
    sentences = (each for line in lines for each in re.split(r"(?<=\w\w\.) ", line))
    return " ".join(each.strip('#%" ') for each in sentences if zone_in_notes(each))


def zone_in_notes(text: str) -> Zone | Literal["unclear"]:
    """Return the zone of a file's times. A country's name alone gives none.

    It is "unclear" if the notes name local and universal time, and do not say which is used.
    """
    words = "\n".join(_without_stamps(zones.lowered(line[:1000])) for line in text.split("\n"))
    words = re.sub(r"\b(?:time ?)?(?:zone|zona horaria|huso(?: horario)?) ?=", "zone:", words)
    said = "\n".join(map(_statement, re.split(r"[;\n]|\.(?!\d)", words)))
    said = _ASIDE.sub("", said) if _names_a_zone(_ASIDE.sub("", said)) else said
    fixed = _OFFSET.search(said) or _NAMED.search(said)
    is_local = fixed or _LOCAL.search(said)
    if _UNIVERSAL.search(said):
        return "unclear" if is_local else UTC
    if not is_local:
        return "unclear" if _names_a_zone(words) else None
    fixed = fixed or re.search(rf"\blocal\b[a-z ]*[=:]? ?({_OFFSET.pattern})", words)
    return (fixed and zones.fixed_zone(fixed[fixed.lastindex or 0])) or "local"


def _names_a_zone(text: str) -> bool:
    return any(pattern.search(text) for pattern in (_OFFSET, _UNIVERSAL, _LOCAL, _NAMED))


def _statement(sentence: str) -> str:
    """Return a sentence without its parts that deny a zone, or tell how to convert to one."""
    sentence = re.sub(_CONVERTED_FROM, "", sentence)
    for zone in (_UNIVERSAL, _LOCAL, re.compile(r"local(?:es)?\b")):
        sentence = re.sub(_DENIED.replace("{}", zone.pattern), "", sentence)
    if re.search(_ADD, sentence):
        sentence = re.sub(_PURPOSE, "", sentence)
    parts = re.split(r"([()]|,(?!\d))", sentence)
    return "".join(part for part in parts if not _COMPARED.search(part))


def zone_in_heading(text: str) -> Zone:
    """Return the zone of a column, whose heading may be a note: "Hora UTC (local = UTC-5)"."""
    if zones.word_in(text, "local") and _UNIVERSAL.search(zones.lowered(text)):
        zone = zone_in_notes(re.sub(r"(?i)(?<!hora )\blocal\b(?! time)", "local time", text))
        return "local" if zone == "unclear" else zone
    return zones.zone_in(text)
