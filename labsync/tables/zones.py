"""A table's time zone where the table does not give it: as an option, or as a suggestion."""

import re
from collections.abc import Sequence
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from fieldd.common.errors import UsageProblem
from fieldd.common.language import tr
from fieldd.common.zones import AMBIGUOUS, lowered, zone_in
from labsync.notation.zone_places import zones_named

# Bounds (south, north, west, east) within which a zone has no rival.
_BOUNDS = {
    "America/Mexico_City": (14, 22, -105, -92.3),
    "America/Costa_Rica": (8, 11.2, -86.5, -83),
    "America/Bogota": (1.5, 12.5, -79, -72.5),
    "America/Guayaquil": (-3.4, 1.5, -82, -75.5),
    "America/Lima": (-18, -3.4, -82, -70),
    "America/Santiago": (-43, -18.5, -76, -69.8),
}
USUAL = tuple(_BOUNDS)
_OTHER_PLACE = re.compile(
    rf"\b(?:{AMBIGUOUS})\b|\b(?:hora|horario|tiempo|time|local|oficial|legal) "
    r"(?:del?|d[oa]|of|in|en) (?!(?:the |la |el )?(?:orig|sismo|event|ocurr|hora|tiempo|loc))"
)


def named_zone(said: str) -> str | None:
    """Return the zone of the one place that a heading or a note names. It is never assumed."""
    words = lowered(said)
    # In "Sismos de Perú, hora de Chile", the zone's place is the one after the word for time.
    named = zones_named(re.sub(r"^.*?(?=hora|tiempo|time)", "", words)) or zones_named(words)
    zone = named.pop() if len(named) == 1 else None
    return zone if zone and _fits_hours(zone, words) else None


def epicentres_zone(said: str, epicentres: Sequence[tuple[float, float]]) -> str | None:
    """Return the zone of most epicentres, unless what is said of the times points elsewhere."""
    if zones_named(words := lowered(said)) or _OTHER_PLACE.search(words):
        return None
    for zone, (south, north, west, east) in _BOUNDS.items():
        inside = sum(south <= lat <= north and west <= lon <= east for lat, lon in epicentres)
        if inside > len(epicentres) / 2 and _fits_hours(zone, words):
            return zone
    return None


def _fits_hours(zone: str, words: str) -> bool:
    """Return whether a zone is as far from UTC as "add 5 hours" or "local = UTC-5" says."""
    said = re.findall(r"(?:(?:utc|gmt|local) ?[-+] ?|\b(?=\d\d? ?h(?:ou?r|\b)))(\d\d?)", words)
    seasons = (datetime(2020, month, 1, tzinfo=ZoneInfo(zone)) for month in (1, 7))
    return set(map(int, said)) <= {abs(int(f"{season:%z}"[:3])) for season in seasons}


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
