"""An earthquake as a list gives it."""

from typing import Literal

from msgspec import Struct

from fieldd.record import Origin

# Known from an imported list, from records' headers, or only from stations that triggered together.
EarthquakeKind = Literal["table", "header", "provisional"]


class Listed(Struct, frozen=True):
    """An earthquake in an agency's list. With no origin, it is withdrawn."""

    origin: Origin | None
    agency_id: str | None = None
    id: str = ""  # ours, which stays through revisions
