"""An earthquake as a list gives it, and the kinds of earthquake."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from fieldd.record import Origin

# Known from an imported list, from records' headers, or only from stations that triggered together.
EarthquakeKind = Literal["table", "header", "provisional"]

_SUFFIXES: dict[EarthquakeKind, str] = {"header": "H", "provisional": "P"}


class Listed(Struct, frozen=True):
    """An earthquake in an agency's list. With no origin, it is withdrawn."""

    origin: Origin | None
    agency_id: str | None = None
    id: str = ""  # ours, which stays through revisions


def derived_id(kind: EarthquakeKind, time: datetime | None) -> str:
    """Return the id of an earthquake that is known only from its records."""
    return f"{time:%Y%m%d%H%M%S}{_SUFFIXES[kind]}"


def kind_in_id(identifier: str) -> EarthquakeKind:
    """Return the kind that an id was made for, where only the id is left.

    That is so for the address of an earthquake that is gone, and for an edit that gives no kind.
    """
    return next((kind for kind, end in _SUFFIXES.items() if identifier.endswith(end)), "table")
