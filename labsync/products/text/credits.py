"""The credits of a set of records: their owners, licences and citations, and who processed them.

There are none unless some record has an owner, a licence or a citation.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from fieldd.common.language import tr
from fieldd.common.text import printable
from fieldd.record import Owner
from labsync.catalog.rows import RecordColumns
from labsync.config import Lab
from labsync.model.owners import is_same_owner, short_name
from labsync.rules.ownership import Owners

FILE_NAME = "credits.txt"
COLUMNS = ("network", "owner", "licence", "citation", "processed_by")  # they end each CSV file

_ENDED = re.compile(r"(\.|/[^ /]*)$")
_MOST_NAMED = 6  # chosen, so that the credits fit in a line or two


@dataclass
class Credit:
    """The records that have one owner, on the same terms."""

    name: str
    licence: str
    citation: str
    stations: set[str] = field(default_factory=set)

    @property
    def terms(self) -> dict[str, str]:
        said = {tr("Licence"): self.licence, tr("Citation"): self.citation}
        return {label: text for label, text in said.items() if text}

    @property
    def sentence(self) -> str:
        terms = (f"{label}: {text}" for label, text in self.terms.items())
        # A full stop after a link would be copied with it.
        return " ".join(p + "." * (not _ENDED.search(p)) for p in (self.name, *terms))


def owner_of(row: RecordColumns) -> Owner | None:
    return Owner(*said) if any(said := (row.owner, row.licence, row.citation)) else None


def credit_cells(lab: Lab, *rows: RecordColumns) -> dict[str, str]:
    """Return the cells of COLUMNS for a row of a table that comes from these records."""
    said = {name: dict.fromkeys(getattr(row, name) for row in rows) for name in COLUMNS[:-1]}
    cells = {name: "; ".join(filter(None, texts)) for name, texts in said.items()}
    return cells | {"processed_by": lab.config.name}


def credits_of(lab: Lab, rows: Iterable[RecordColumns]) -> list[Credit]:
    """Return the credits, with each owner under its fullest name, and the most stations first."""
    if not any(map(owner_of, rows := list(rows))):
        return []
    named = [(row.owner or _unnamed(lab, row), row) for row in rows]
    names = sorted({name for name, _ in named}, key=lambda name: (-len(name), name))
    fullest = {name: next((n for n in names if is_same_owner(n, name)), name) for name in names}
    found: dict[tuple[str, str, str], Credit] = {}
    for name, row in named:
        key = fullest[name], row.licence, row.citation
        found.setdefault(key, Credit(*key)).stations.add(row.station)
    return sorted(found.values(), key=lambda each: (-len(each.stations), each.sentence))


def _unnamed(lab: Lab, row: RecordColumns) -> str:
    if Owners(lab_network=lab.config.network).is_labs_own(row.network, row.sender, row.format):
        return lab.config.name
    return tr("network {code}", code=row.network) if row.network else tr("owner not stated")


def processed_by(lab: Lab) -> str:
    return tr("Processed by {lab}.", lab=lab.config.name.removesuffix("."))


def credit_line(lab: Lab, credits: Sequence[Credit], with_licences: bool = False) -> str:
    """Return the owners' short names, and who processed their records. Blank with no credits."""
    names = [
        short_name(each.name) + f" ({each.licence})" * bool(with_licences and each.licence)
        for each in credits
    ]
    names = list(dict.fromkeys(names))
    listed = "; ".join(names[:_MOST_NAMED]).removesuffix(".")
    if len(names) > _MOST_NAMED:
        listed = tr("{names}; and {count} more", names=listed, count=len(names) - _MOST_NAMED)
    source = tr("Source of the records: {owners}.", owners=listed)
    return f"{source} {processed_by(lab)}" if credits else ""


def credits_file(lab: Lab, rows: Iterable[RecordColumns], before: bytes = b"") -> dict[str, bytes]:
    """Return the text file that goes with these records' files, by its name.

    `before` is the file that a folder already has. It is kept, and what it lacks is added.
    """
    if not (credits := credits_of(lab, rows)):
        return {}
    paragraphs = (f"{printable(text)}\n\n".encode() for text in _paragraphs(lab, credits))
    gap = b"\n\n" * (before[-1:] not in b"\n")
    return {FILE_NAME: before + gap + b"".join(each for each in paragraphs if each not in before)}


def _paragraphs(lab: Lab, credits: Sequence[Credit]) -> Iterator[str]:
    yield f"{tr('Credit the owners of these records when you use them.')} {processed_by(lab)}"
    for each in credits:
        lines = {tr("Owner"): each.name, **each.terms}
        lines[tr("Stations")] = ", ".join(sorted(each.stations))
        yield "\n".join(f"{label}: {text}" for label, text in lines.items())
