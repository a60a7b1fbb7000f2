"""Headers made of `label : value` lines."""

import itertools
import re
from collections.abc import Iterable

from fieldd.common.text import ascii_form


def plain(label: str) -> str:
    """Return only the letters and digits, so that case, accents and spacing do not matter."""
    return re.sub(r"[^a-z0-9]", "", ascii_form(label).lower())


class Labels:
    """A header's values by label.

    A line with a colon and no label continues the one above. A repeated label is numbered.
    """

    def __init__(self, lines: Iterable[str]) -> None:
        self.values: dict[str, str] = {}
        label = ""
        for line in lines:
            # A colon in brackets, as in Time (GMT-05:00), is part of the label.
            colons = re.sub(r"\([^()]*\)|\[(GMT|UTC).*?\]", lambda m: " " * len(m[0]), line[:200])
            if (at := colons.find(":")) < 0:
                continue
            if name := " ".join(line[:at].split()):
                numbered = (f"{name} {number}" for number in itertools.count(2))
                label = next(n for n in itertools.chain([name], numbered) if n not in self.values)
            if label:
                value = line[at + 1 :].strip()
                self.values[label] = f"{self.values.get(label, '')} {value}".strip()
        self._plain = {label: plain(label) for label in self.values}
        self._found: dict[str, list[str]] = {}

    def fields(self, pattern: str) -> list[tuple[str, str]]:
        """Return each label whose plain form begins with a match of the pattern, and its value."""
        if pattern not in self._found:  # a reader asks again for each channel
            matches = re.compile(pattern).match
            self._found[pattern] = [label for label, own in self._plain.items() if matches(own)]
        found = self._found[pattern]
        return [(label, self.values[label]) for label in found]

    def all(self, pattern: str) -> list[str]:
        return [value for _, value in self.fields(pattern)]

    def field(self, pattern: str) -> tuple[str, str]:
        """Return the first filled value, with its label, which may hold a unit or a zone."""
        filled = (f for f in self.fields(pattern) if f[1].lower() not in ("", "none", "nan"))
        return next(filled, ("", ""))

    def get(self, pattern: str) -> str:
        return self.field(pattern)[1]
