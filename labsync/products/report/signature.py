"""What a person adds to a report: the analyst's name, and the lab's own words."""

import re
from typing import NamedTuple

from fieldd.common.errors import refusal
from fieldd.common.language import tr
from fieldd.common.text import printable

# Both chosen: a name with a title and a post, and about five printed pages.
_LONGEST_NAME, _LONGEST_TEXT = 150, 30_000
_NOT_PLAIN = re.compile(r"^(PK\x03|%PDF-|\{\\rtf)|\x00")
# A line that only an editor's margin ended: no sentence ends there, and no item of a list follows.
_WRAPPED = re.compile(r"(?<=[^.:!?\n])\n(?![-*•–]|\d+[.)] |\n)")


class Signature(NamedTuple):
    analyst: str = ""  # blank unless the report is final
    paragraphs: tuple[str, ...] = ()


UNSIGNED = Signature()


def signature_of(analyst: str | None, text: str) -> Signature:
    """Check and tidy what was typed. A report that is not final has no analyst."""
    name = printable(" ".join((analyst or "").split()))
    if analyst is not None and not 0 < len(name) <= _LONGEST_NAME:
        raise refusal(
            by=tr("Give the analyst's name, in up to {most} characters.", most=_LONGEST_NAME)
        )
    if _NOT_PLAIN.search(text):
        raise refusal(text=tr("The lab's text must be plain text. Save it as a .txt file."))
    lines = "\n".join(printable(" ".join(line.split())) for line in text.splitlines())
    if len(lines) > _LONGEST_TEXT:
        raise refusal(
            text=tr(
                "The lab's text has {count} characters. Shorten it to {most}.",
                count=len(lines),
                most=_LONGEST_TEXT,
            )
        )
    return Signature(name, tuple(filter(None, _WRAPPED.sub(" ", lines).split("\n"))))
