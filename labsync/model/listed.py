"""An earthquake as a list gives it, and the kinds of earthquake."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from fieldd.record import Origin

# Known from an imported list, from records' headers, or only from stations that triggered together.
EarthquakeKind = Literal["table", "header", "provisional"]

_SUFFIXES: dict[EarthquakeKind, str] = {"header": "H", "provisional": "P"}


class Listed(Struct, frozen=True):
    """An earthquake in an agency's list. With no origin, it is withdrawn.

    A row with no id of ours is about the known earthquake that it fits, or else about a new one.
    """

    origin: Origin | None
    agency_id: str | None = None
    id: str = ""  # ours, which stays through revisions
    was: Origin | UnsetType = UNSET  # the solution that it corrects or withdraws


def derived_id(kind: EarthquakeKind, time: datetime | None) -> str:
    """Return the id of an earthquake that is known only from its records."""
    return f"{time:%Y%m%d%H%M%S}{_SUFFIXES[kind]}"


def time_in_id(identifier: str) -> datetime | None:
    """Return the second that an id was made from."""
    with suppress(ValueError):
        if parts := re.fullmatch(r"([12][0-9]{7})([0-9]{6})([HP]|-[0-9]+)?", identifier):
            return datetime.fromisoformat(f"{parts[1]}T{parts[2]}").replace(tzinfo=UTC)
    return None


def kind_in_id(identifier: str) -> EarthquakeKind:
    """Return the kind that an id was made for, where only the id is left.

    That is so for the address of an earthquake that is gone, and for an edit that gives no kind.
    """
    return next((kind for kind, end in _SUFFIXES.items() if identifier.endswith(end)), "table")
