"""Tables of owners: a row for each network or owner, with its licence and its citation."""

import re
from collections.abc import Collection

from fieldd.common.language import tr
from labsync.model.epochs import TERMS
from labsync.model.owners import Ownership, is_same_owner
from labsync.tables.headings import PLACE_COLUMNS, Kind, Table
from labsync.tables.line import Reader, TableRow

_OF = "(network|station|data)?({})((de)?(la)?(red|estacion)|(de)?(los)?datos)?"
# The station table has these columns too.
COLUMNS = {
    "network": "net(work)?(code)?|((codigo|clave)(de)?(la)?)?red",
    "owner": _OF.format(
        "owner|institution|client|propietari[oa]|duen[oa]|titular|cliente"
        "|(institucion|entidad)(responsable|propietaria)?"
    ),
    "licence": _OF.format(
        "licen[cs]e|termsofuse|licencia(de)?(uso)?|(condiciones|terminos)(de)?uso"
    ),
    "citation": _OF.format(
        "(citation|citeas|howtocite|cita(cion|bibliografica)?|comocitar|citarcomo)((or|o)?doi)?"
        "|doi(or|o)?cita(tion)?"
    ),
    "doi": _OF.format("doi"),
}
_OTHER_NAMES = "othernames?|alias(es)?|otros?nombres?"


def _is_heading(found: Collection[str]) -> bool:
    is_placed = any(name in found for name in PLACE_COLUMNS)  # stations, whose code was not found
    return ("network" in found or "owner" in found) and len(found) > 1 and not is_placed


def _is_data(table: Table, cells: list[str]) -> bool:
    """Return whether a row is no note. A first cell by itself is a note, unless it is one word."""
    is_word = bool(re.fullmatch(r"[\w-]+", cells[0]))
    return not cells[0].startswith("#") and (is_word or any(cells[1:]))


KIND = Kind(PLACE_COLUMNS | COLUMNS | {"other_names": _OTHER_NAMES}, _is_heading, _is_data)


def terms_in(line: TableRow) -> dict[str, str]:
    """Return a row's owner, licence and citation, for those that its table has a column for."""
    found = {name: " ".join(line.text(name).split()) for name in TERMS if line.column(name)}
    if line.column("doi"):
        found["citation"] = cited(found.get("citation", ""), line.text("doi"))
    return found


def cited(citation: str, doi: str) -> str:
    """Return a citation that ends with its DOI as a link, unless it holds that DOI already."""
    if bare := re.search(r"\b10\.\d+/\S+", doi):
        doi = "" if bare[0].lower() in citation.lower() else f"https://doi.org/{bare[0]}"
    return f"{citation} {doi}".strip()


def from_table(reader: Reader, earlier: list[Ownership]) -> list[Ownership]:
    seen = {row.subject: row for row in earlier}

    def read(line: TableRow) -> Ownership:
        names = tuple(filter(None, map(str.strip, re.split("[;|\n]", line.text("other_names")))))
        row = Ownership(line.text("network"), other_names=names, **terms_in(line))
        if not row.owner and (names or not row.network):
            raise line.bad("owner" if line.column("owner") else "network", tr("name the owner"))
        if seen.setdefault(row.subject, row) != row:
            raise line.bad(
                "network" if row.network else "owner", tr("it comes twice; keep one row")
            )
        for other in seen.values():
            if any(map(other.is_of, (row.owner, *names))) and not is_same_owner(
                other.owner, row.owner
            ):
                said = tr("one of its names is also a name of {owner}", owner=other.owner)
                raise line.bad("owner", said)
        return row

    return reader.each(read, earlier)
