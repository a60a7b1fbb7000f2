"""What a restriction or a grant is about."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from fieldd.record import Origin

ScopeKind = Literal["network", "station", "earthquake", "record"]


class Scope(Struct, frozen=True, omit_defaults=True):
    """A network, station, earthquake or record, with what finds it again if its name changes."""

    kind: ScopeKind
    name: str  # a network's code or its owner, a station's code, or an id
    is_own: bool = False  # the lab's own network, whose records may name none
    origin: Origin | None = None  # of an earthquake
    network: str = ""  # of a granted station, whose code may come to need it
    # Of a record:
    files: tuple[str, ...] = ()
    station: str = ""
    time: datetime | None = None
    duration_s: float = 0

    @property
    def is_narrow(self) -> bool:
        """Whether it names one place. A grant of that opens it, whatever restricts it."""
        return self.kind in ("station", "record")
