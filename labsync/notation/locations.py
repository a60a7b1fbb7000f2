"""Where a header's words put a sensor: "Roof: Center", "3rd Floor", "Sótano"."""

import re
from collections.abc import Sequence

from fieldd.common.text import ascii_form
from fieldd.record import Channel, Place, Sensor

_PLACES: dict[Place, str] = {
    "roof": "roof|azotea|techo|penthouse",
    "borehole": "downhole|borehole|pozo",
    "surface": "free.?field|campo libre|surface|superficie",
    "base": r"\w*basement|sotano|(ground|grnd|gnd|1st|first) (floor|level)|planta baja|base"
    "|foundation|cimentacion",
    "structure": "floor|piso|deck|crest|top|tower|mezzanine",
}
_FLOOR = re.compile(r"(\d+)\w{0,2} (?:floor|piso)|(?:floor|piso) (\d+)")


def sensors_at(channels: Sequence[Channel]) -> tuple[Sensor, ...]:
    """Return each sensor's place from its channels' locations, or nothing if they name none.

    If one is on the ground, those with no place are on the structure.
    """
    said = {c.sensor: _sensor_at(c.location) for c in channels if c.is_acceleration}
    if not any(said.values()):
        return ()
    has_ground = any(each and each.place in ("surface", "base") for each in said.values())
    other = Sensor(place="structure") if has_ground else Sensor()
    return tuple(said[number] or other for number in sorted(said))


def _sensor_at(location: str) -> Sensor | None:
    """Return the first place named: "Deck above the base" is the deck."""
    text = " ".join(ascii_form(location).lower().split())
    named = [
        (found.start(), rank, place)
        for rank, (place, words) in enumerate(_PLACES.items())
        if (found := re.search(rf"\b({words})\b", text))
    ]
    if not named:
        return None
    place, floor = min(named)[2], _FLOOR.search(text)
    is_numbered = floor and place == "structure"
    return Sensor(place=place, floor=int(floor[1] or floor[2]) if floor and is_numbered else None)
