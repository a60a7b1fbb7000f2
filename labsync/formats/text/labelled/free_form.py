"""Header lines that people write in their own way, rewritten as `label: value`."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC

from labsync.notation.units import gal_per
from labsync.notation.zone_notes import notes_on_zone, zone_in_notes

_LABEL = r"[^\W\d](?:[^\d\n:=,;\t()]|\([^()\n]*\))*?"
_PLAIN_REWORDINGS = (
    (r"[Δ∆δ] ?t", "dt"),
    # Several labels on one line.
    (r"^([^:=\n]+[:=] *[-+]?[\d.]+ ?[^\s,;]*)[,; \t]+(?=[a-z]{2,}[a-z ()/]*[:=])", "\\1\n"),
    # A spreadsheet's two cells, on any line but the last, which may hold the columns' titles.
    (rf'^({_LABEL})"?(?:[:=] *"?[,;\t]|[,;\t])[ "]*(?=[-+.\d]|[^,;\t\n]+\n(?=.*\w))', r"\1: "),
    # Only spaces before a number and its unit, or before a date.
    (rf"^({_LABEL}) +(?=[-+]?[\d.,]+(e-?\d+)? ?[a-z/]*$|\d+[-/.]\w+[-/.]\d)", r"\1: "),
)
_NOTE = re.compile(r"(?:(?:not[ae]s?|comments?|comentarios?|observa\w+)\s*:)(.*)", re.IGNORECASE)
_UNIT_IN_NOTE = re.compile(
    r"^(?:all |the |las? |los )*(?:acc?eler|data|datos|values|valores|amplitud|unit|unidad)"
    r"(?:(?!max|peak|pico|scale|escala|range|rango)[a-z ó:])*?(?: in | en | of |\(|\[| )"
    r"((?:[cmn]?m ?/|m?g\b|gal)[^\d\n]*2?\W*)$",
    re.IGNORECASE | re.MULTILINE,
)


def with_colons(text: str) -> str:
    return re.sub(r"(?m)^((?:[^:=\n(]|\([^()\n]*\))+)=(?=[^:\n]*(?:$|\d:\d))", r"\1:", text)


def with_plain_labels(text: str, notes: str) -> str:
    """Rewrite as `label: value` what people write in other ways, or say in notes."""
    for pattern, replacement in _PLAIN_REWORDINGS:
        for _ in range(4):  # chosen: the most labels on a line, after the first
            text = re.sub(pattern, replacement, text, flags=re.IGNORECASE | re.MULTILINE)
        text = with_colons(text)
    if (zone := zone_in_notes(notes)) not in (None, UTC):
        text += f"\nTime zone: {'local' if zone == 'unclear' else zone}"
        text += f"\nNote on the zone: {notes_on_zone(notes)}"
    units = [unit.rstrip(" .)]") for unit in _UNIT_IN_NOTE.findall(notes) if gal_per(unit)]
    return text + "".join(f"\nUnits: {unit}" for unit in units[:1])


def notes_in(lines: Sequence[str]) -> Iterator[str]:
    """Yield the lines that are sentences, and not a label with its value."""
    for line in lines:
        if note := _NOTE.match(line):
            yield note[1].strip()
        elif ":" not in re.sub(r"[-+] ?\d\d?:\d\d", "", line):
            yield line
