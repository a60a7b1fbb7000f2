"""Whose a record is, and on what terms: by the tables, its header or the lab's settings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fieldd.record import Owner
from labsync.model.epochs import StationFacts
from labsync.model.owners import Ownership, is_same_owner, name_key

_RECORDERS_OWN = ("evt", "smac")  # formats that come from a recorder, and never from an agency
_NO_NETWORK = ("", "xx")


class Owners(NamedTuple):
    """What the lab has said of owners, apart from the station table."""

    table: Sequence[Ownership] = ()
    lab: Owner = Owner()
    lab_network: str = ""

    def is_labs_own(self, network: str, sender: str | None, format: str | None) -> bool:
        """Return whether a record that names no owner is the lab's. A download may be anybody's."""
        if name_key(network) in _NO_NETWORK:
            return bool(sender) or format in _RECORDERS_OWN
        return name_key(network) == name_key(self.lab_network)

    def owner_of(
        self, station: StationFacts, network: str, stated: Owner | None, is_labs_own: bool
    ) -> Owner:
        """Return a record's owner, with the first licence and citation that are said of it.

        The station's row comes first, then the network's, the owner's, the lab's settings and the
        header. One owner's terms never pass to another.
        """
        key, stated = name_key(network), stated or Owner()
        said = [Owner(station.owner, station.licence, station.citation)]
        said += (_owner(row) for row in self.table if key and name_key(row.network) == key)
        has_terms = bool(self.lab.licence or self.lab.citation)
        name = _first(each.name for each in (*said, stated)) or (
            self.lab.name if is_labs_own and has_terms else ""
        )
        own = [row for row in self.table if row.is_of(name)]
        said += (_owner(row) for row in own if not row.network)
        if not key and len({(row.licence, row.citation) for row in own}) == 1:
            said.append(_owner(own[0]))  # a file that names no network is of its owner's only one
        name = _first(row.owner for row in own) or name

        def is_theirs(terms: Owner) -> bool:
            other = terms.name
            return not other or is_same_owner(other, name) or any(r.is_of(other) for r in own)

        theirs = list(filter(is_theirs, (*said, *[self.lab] * has_terms, stated)))
        return Owner(name, _first(t.licence for t in theirs), _first(t.citation for t in theirs))


def owner_in(header: Mapping[str, Any]) -> Owner | None:
    """Return the owner in a stored ASA header. A release's results have no owner of their own."""
    stated = (text for label, text in header.items() if name_key(label) == "institucionresponsable")
    name = " ".join(str(next(stated, "")).split())
    return Owner(name) if name_key(name) else None


def _owner(row: Ownership) -> Owner:
    return Owner(row.owner, row.licence, row.citation)


def _first(texts: Iterable[str]) -> str:
    return next(filter(None, texts), "")
