"""QuakeML: each event's preferred origin and magnitude.

Not by ObsPy, which drops an event whose type is outside the standard. SeisComP writes such types,
and an event that is missed here is taken for deleted.
"""

import re
from datetime import UTC, datetime
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from fieldd.common.errors import Problem
from fieldd.common.text import decode_text
from fieldd.record import Origin
from labsync.model.listed import Listed
from labsync.notation.numbers import to_float
from labsync.tables import unused
from labsync.tables.earthquakes import is_earthquake
from labsync.tables.unused import Unused


def is_quakeml(data: bytes) -> bool:
    return bool(re.search(rb"<(\w+:)?quakeml\b", data[:4000].replace(b"\0", b""), re.IGNORECASE))


def read(data: bytes, left: Unused) -> tuple[list[Listed], list[str]]:
    """Return the earthquakes, and the ids of the events that are none."""
    try:
        root = ElementTree.fromstring(decode_text(data).lstrip())
    except ElementTree.ParseError as error:
        raise Problem(f"QuakeML: {error}") from None
    listed, rejected = [], []
    for event in root.iterfind("{*}eventParameters/{*}event"):
        name, kind = event.get("publicID", ""), _text(event, "type")
        is_rejected = _is_rejected(_preferred(event, "origin"))
        if is_rejected or not is_earthquake(kind):
            rejected.append(name)
            left.add(unused.NOT_EARTHQUAKES, f"{name} ({'rejected' if is_rejected else kind})")
        elif origin := _origin(event, left):
            listed.append(Listed(origin, name or None))
        else:
            left.add(unused.UNLOCATED, name)
    return list(dict.fromkeys(listed)), rejected


def _origin(event: Element, left: Unused) -> Origin | None:
    place, size = _preferred(event, "origin"), _preferred(event, "magnitude")
    size = Element("magnitude") if _is_rejected(size) else size
    latitude = _number(place, "latitude", -90, 90)
    longitude = _number(place, "longitude", -180, 360)
    try:
        time = datetime.fromisoformat(_text(place, "time/{*}value"))
        time = time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
    if latitude is None or longitude is None or not 1000 <= time.year <= 3000:
        return None
    depth_m, magnitude = _number(place, "depth", -10e3, 800e3), _number(size, "mag", -3, 10)
    for part, tag, number in ((place, "depth", depth_m), (size, "mag", magnitude)):
        if number is None and (text := _text(part, f"{tag}/{{*}}value")):
            left.add(unused.IMPOSSIBLE, f"{event.get('publicID', time)} ({tag} {text[:20]})")
    credits_ = (
        _text(part, f"creationInfo/{{*}}{who}")
        for part in (place, event)
        for who in ("agencyID", "author")
    )
    return Origin(
        time=time,
        latitude=latitude,
        longitude=longitude,
        depth_km=None if depth_m is None else depth_m / 1000,
        magnitude=magnitude,
        magnitude_type="" if magnitude is None else _text(size, "type"),
        agency=next(filter(None, credits_), ""),
        name=_text(event, "description/{*}text"),
    )


def _preferred(event: Element, tag: str) -> Element:
    wanted, found = _text(event, f"preferred{tag.title()}ID"), event.findall(f"{{*}}{tag}")
    ranked = sorted(found, key=lambda each: (each.get("publicID") != wanted, _is_rejected(each)))
    return ranked[0] if ranked else Element(tag)


def _is_rejected(solution: Element) -> bool:
    """Return whether the agency rejected a solution. SeisComP goes on listing its event."""
    return _text(solution, "evaluationStatus").lower() == "rejected"


def _text(element: Element, path: str) -> str:
    return (element.findtext(f"{{*}}{path}") or "").strip()


def _number(element: Element, tag: str, low: float, high: float) -> float | None:
    value = to_float(_text(element, f"{tag}/{{*}}value"))
    return value if value is not None and low <= value <= high else None
