"""Findings: what a check noticed, in words a person can act on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, current_language

Level = Literal["info", "warning", "error"]
Use = Literal["time", "position", "peaks", "spectra", "displacement", "durations"]

# Every use of the samples. A wrong scale, for example, makes all of them unreliable.
MOTION: tuple[Use, ...] = ("peaks", "spectra", "displacement", "durations")


@dataclass(frozen=True)
class Finding:
    """Something that a check noticed, and the numbers that it makes unreliable.

    Attributes
    ----------
    level : {"info", "warning", "error"}
        How serious it is. The manual calls "info" a note.
    code : str
        A stable name, such as ``"quality.clipped"``. The wording of the message may change.
    message, message_es : str
        In English and in Spanish.
    affects : tuple of str or None
        The uses that it makes unreliable, out of ``"time"``, ``"position"``, ``"peaks"``,
        ``"spectra"``, ``"displacement"`` and ``"durations"``. None if the finding was stored by a
        version that did not say.
    channels : tuple of int
        The channels that it is about, as indices in ``Record.channels``. Empty for all of them.
    span_s : tuple of two floats, or None
        The part that it is about, in seconds from the first sample.
    """

    level: Level
    code: str
    message: str
    message_es: str = ""
    affects: tuple[Use, ...] | None = None
    channels: tuple[int, ...] = ()
    span_s: tuple[float, float] | None = None

    @property
    def text(self) -> str:
        """The message in the reader's language."""
        return (current_language() == "es" and self.message_es) or self.message

    def at(self, *channels: int, span_s: tuple[float, float] | None = None) -> "Finding":
        """Return this finding, about these channels and this part of the record only."""
        span_s = span_s and (round(float(span_s[0]), 3), round(float(span_s[1]), 3))
        return replace(self, channels=channels, span_s=span_s or self.span_s)

    def weighed(self, harmed: Iterable[Use]) -> "Finding":
        """Return this finding, affecting only the uses in `harmed`. With none it is a note."""
        affects = tuple(filter(set(harmed).__contains__, self.affects or ()))
        return replace(self, affects=affects, level=self.level if affects else "info")


@dataclass(frozen=True)
class FindingKind:
    """One thing that can be found. Declare it beside the check; call it to make the finding."""

    code: str
    level: Level
    message: str
    affects: tuple[Use, ...] = ()  # the uses that it can make unreliable

    def __call__(self, **values: object) -> Finding:
        phrase = Phrase(self.message, **values)
        english, spanish = phrase.in_language("en"), phrase.in_language("es")
        return Finding(self.level, self.code, english, spanish, self.affects)


class Unreadable(Problem):
    """The error raised when nothing in a file can be read.

    Attributes
    ----------
    findings : tuple of Finding
        The reasons, and what to do about them.
    """

    def __init__(self, *findings: Finding) -> None:
        super().__init__(*findings)
        self.findings = findings

    def __str__(self) -> str:
        return " ".join(finding.text for finding in self.findings)


def has_error(findings: Iterable[Finding]) -> bool:
    return any(finding.level == "error" for finding in findings)
