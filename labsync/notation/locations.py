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
# Chosen: a vault is a metre or two deep, and the shallowest boreholes of Mexico City are 7 m.
_DEEPEST_VAULT_M = 3.0
# A station's name also names towns, such as Pozo Almonte or Techo, so fewer words count in it.
_IN_A_NAME = re.compile(
    r"\b(?:(?P<surface>superficie|surface|campo libre|free.?field)|(?P<roof>azotea|roof(?:top)?)"
    r"|(?P<borehole>borehole|downhole|pozo(?= *\)|(?: de| a)?\W*\d))"
    r"|(?:piso|floor) (?P<floor>\d+)|(?P<nth>\d+)\w{0,2} (?:piso|floor))\b"
)
_METRES = re.compile(r"(\d+(?:[.,]\d+)?) ?(?:m|mts?|metros|meters|metres)\b")


def sensor_at_depth(depth_m: float | None) -> Sensor:
    """Return a sensor that is buried so deep. One in a vault is at ground level."""
    if not depth_m or depth_m < 0:
        return Sensor()
    return Sensor(place="borehole" if depth_m > _DEEPEST_VAULT_M else "surface", depth_m=depth_m)


def sensor_in_name(station_name: str) -> Sensor | None:
    """Return the sensor of a station whose name puts it off the ground: "SCT (POZO 40 MTS)"."""
    text = " ".join(ascii_form(station_name).lower().split())
    if not (found := _IN_A_NAME.search(text)) or found["surface"]:
        return None
    if found["roof"]:
        return Sensor(place="roof")
    if found["borehole"]:
        metres = _METRES.search(text, found.end())
        depth_m = float(metres[1].replace(",", ".")) if metres else None
        is_vault = depth_m is not None and depth_m <= _DEEPEST_VAULT_M
        return None if is_vault else Sensor(place="borehole", depth_m=depth_m)
    floor = int(found["floor"] or found["nth"])
    return Sensor(place="structure", floor=floor) if floor > 1 else None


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
    if place == "borehole" and (metres := _METRES.search(text)):
        return sensor_at_depth(float(metres[1].replace(",", ".")))
    is_numbered = floor and place == "structure"
    return Sensor(place=place, floor=int(floor[1] or floor[2]) if floor and is_numbered else None)
