"""A record's credit in a text file: its owner, licence and citation, and who processed it.

No format has fields for all of these, so each is `Label: value`, alone on a line or after a bar.
"""

import re
from dataclasses import astuple, replace

from fieldd.common.text import without_controls
from fieldd.record import Owner, Record
from labsync.formats import calibrated
from labsync.formats.base import Export, one_line

ENGLISH = ("Owner", "Licence", "Citation", "Processed by")
SPANISH = ("PROPIETARIO", "LICENCIA", "CITA", "PROCESADO POR")
BAR = " | "

_LABELS = [label.lower() for label in ENGLISH + SPANISH]
_FIELD = re.compile(rf"(?:^[# ]*|\| )({'|'.join(_LABELS)}) *: *([^|]*)", re.IGNORECASE | re.ASCII)
_HEADER_CHARACTERS = 16384  # chosen: twice an ASA header


def fields(export: Export, labels: tuple[str, ...] = ENGLISH) -> dict[str, str]:
    """Return the credit by its labels. A record with no known owner has none.

    It is led by the mark of calibrated samples, which every text format must carry too.
    """
    mark = dict([calibrated.FIELDS[labels is SPANISH]] * calibrated.is_any(export.record))
    if not any(terms := astuple(export.record.owner or Owner())):
        return mark
    texts = (one_line(without_controls(text)).replace("|", "/") for text in (*terms, export.agency))
    return mark | {label: text for label, text in zip(labels, texts, strict=True) if text}


def after_bars(export: Export, labels: tuple[str, ...] = ENGLISH) -> str:
    """Return the credit to end a line with, for a format that has no line to spare."""
    return "".join(f"{BAR}{label}: {text}" for label, text in fields(export, labels).items())


def with_stated(record: Record, text: str) -> Record:
    """Return the record with what a file's credit says. A repeated label continues its value."""
    parts: list[list[str]] = [[] for _ in ENGLISH]
    for line in text[:_HEADER_CHARACTERS].split("\n"):
        if not (found := _FIELD.findall(line)) and any(parts):
            break  # COSMOS says it again for each channel
        for label, value in found:
            parts[_LABELS.index(label.lower()) % len(parts)].append(value.strip())
    if not any(stated := [" ".join(each) for each in parts[:3]]):
        return record
    known = astuple(record.owner or Owner())
    return replace(record, owner=Owner(*(a or b for a, b in zip(stated, known, strict=True))))
