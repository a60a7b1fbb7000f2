"""What the title of a column says: its name, its unit, and what it holds."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fieldd.common.text import ascii_form
from labsync.notation.labels import plain
from labsync.notation.orientation import Direction, parse_direction
from labsync.notation.units import gal_per

_SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "seg", "seconds", "segundos"), 1.0),
    **dict.fromkeys(("ms", "msec", "mseg", "milliseconds", "milisegundos"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs"), 1e-6),
    "min": 60.0,
}
_COUNTS = ("counts", "cuentas")
_NOT_ACCELERATION = re.compile(r"[cmn]?m(/(s|sec|seg))?", re.IGNORECASE)
CHANNEL_NAME = re.compile(r"a[ck]|ch|can|comp|sens|[acs]?[xyz]?\d*(?![a-z])")


class Heading(NamedTuple):
    name: str = ""
    unit: str = ""

    @property
    def direction(self) -> Direction | None:
        """Return the direction in "N90E" or "acel NS". The number in "Canal 1" is no azimuth."""
        words = (word for word in re.split(r"[\s_(]+", self.name) if not word.isdigit())
        found = [direction for word in words if (direction := parse_direction(word))]
        return parse_direction(self.name) or (found[0] if len(found) == 1 else None)

    @property
    def is_counts(self) -> bool:
        return self.unit.lower() in _COUNTS

    @property
    def seconds(self) -> float | None:
        """Return the seconds in the column's unit, if that is one of time."""
        return _SECONDS_PER.get((self.unit or self.name).lower())

    @property
    def is_time(self) -> bool:
        """Return whether the title says so. In "EW (S)", S is a sensor."""
        if self.unit:
            return bool(self.seconds) and (not self.direction or plain(self.name)[:1] == "t")
        return bool(re.match(r"time|tiempo|tempo|se(c|conds|g|gundos)$", plain(self.name)))

    @property
    def is_channel(self) -> bool:
        """Return whether the title says so. N may be a number, T time, and V velocity."""
        is_directed = self.direction and plain(self.name) not in ("n", "no", "t", "v", "d", "u")
        return bool(gal_per(self.unit) or self.is_counts or (is_directed and not self.is_time))

    @property
    def is_other_motion(self) -> bool:
        is_named_so = re.match("vel|desp|disp", plain(self.name)) and not gal_per(self.unit)
        return bool(is_named_so or _NOT_ACCELERATION.fullmatch(self.unit))

    def is_unlike(self, others: Sequence["Heading"]) -> bool:
        """Return whether other columns state a unit of acceleration, and this is unlike them."""
        words = ascii_form(self.name).lower()
        prefixes = tuple(plain(other.name)[:3] for other in others if gal_per(other.unit))
        is_channel = self.unit or self.direction or CHANNEL_NAME.match(words)
        return bool(prefixes) and not (is_channel or plain(words).startswith(prefixes))


def is_unit(text: str) -> bool:
    text = text.strip("()[] ").lower()
    return bool(
        gal_per(text) or text in (*_SECONDS_PER, *_COUNTS) or _NOT_ACCELERATION.fullmatch(text)
    )


def heading(cell: str) -> Heading:
    """Split a title such as "acel (cm/s2)", "N00E_gal" or "t [ms]" into name and unit."""
    for pattern in (r"(.*?)[\s_]*[(\[](.*)[)\]]", r"(.+)[\s_]+(\S+)", r"()(\S{2,}|g)"):
        match = re.fullmatch(pattern, cell[:200])
        # The last word in brackets is not the unit, if the words before it are not understood.
        if match and is_unit(match[2]) and not re.search(r"[(\[][^)\]]*$", match[1]):
            return Heading(match[1], match[2].strip())
    return Heading(cell)
