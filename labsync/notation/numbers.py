"""Numbers as people and old programs write them."""

import math
import re

NUMBER = r"[-+]?(?:\d{1,20}(?:[.,]\d{0,30})?|[.,]\d{1,30})(?:[EeDd][-+]?\d{1,3})?"


def first_number(text: str | None) -> float | None:
    match = re.search(NUMBER, text or "", re.ASCII)
    return to_float(match[0]) if match else None


def number_after(label: str, text: str) -> float | None:
    """Return the number that follows a label, given as a pattern, whatever the case and spacing."""
    pattern = label.replace(" ", r"\s*") + rf"[ \t]*[=:]?[ \t]*({NUMBER})"
    match = re.search(pattern, text, re.IGNORECASE | re.ASCII)
    return to_float(match[match.lastindex or 0]) if match else None


def to_float(text: str) -> float | None:
    try:
        value = float(text.replace(",", ".").replace("−", "-").upper().replace("D", "E"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
