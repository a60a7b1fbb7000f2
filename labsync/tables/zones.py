"""A table's time zone where the table does not give it: as an option, or as a suggestion."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.zones import lowered, zone_in

# Each zone's country, and bounds (south, north, west, east) within which it has no rival.
_COUNTRIES = {
    "America/Mexico_City": ("mexico|cdmx", 14, 22, -105, -92.3),
    "America/Costa_Rica": ("costa ?rica", 8, 11.2, -86.5, -83),
    "America/Bogota": ("colombia", 1.5, 12.5, -79, -72.5),
    "America/Guayaquil": ("ecuador", -3.4, 1.5, -82, -75.5),
    "America/Lima": ("peru", -18, -3.4, -82, -70),
    "America/Santiago": ("chile", -43, -18.5, -76, -69.8),
}
USUAL = tuple(_COUNTRIES)


def likely_zone(heading: str, epicentres: Sequence[tuple[float, float]]) -> str | None:
    """Return the zone of the country in a heading, or of most epicentres.

    It is only suggested, and never assumed.
    """
    for zone, (country, *_) in _COUNTRIES.items():
        if re.search(country, lowered(heading)):
            return zone
    for zone, (_, south, north, west, east) in _COUNTRIES.items():
        inside = sum(south <= lat <= north and west <= lon <= east for lat, lon in epicentres)
        if inside > len(epicentres) / 2:
            return zone
    return None


def parse_zone(text: str) -> tzinfo:
    """Read an offset, or a place's name, which knows its summer time."""
    if "/" not in text and isinstance(zone := zone_in(re.sub(r"^0$", "UTC", text)), tzinfo):
        return zone
    try:
        if "/" in text:
            return ZoneInfo(text.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        pass
    raise UsageProblem(
        tr("{text!r} is not a time zone. Write UTC, UTC-5 or America/Mexico_City.", text=text)
    )
