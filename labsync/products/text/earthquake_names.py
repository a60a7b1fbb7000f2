"""What lists call an earthquake."""

from fieldd.common.language import tr
from fieldd.record import Origin
from labsync.catalog.rows import EarthquakeRow
from labsync.products.geography import place_in_words


def earthquake_name(quake: EarthquakeRow | Origin) -> str:
    """Return its magnitude and place, such as "M7.1, 12 km south of Acapulco"."""
    if quake.magnitude is None:
        return place_name(quake) or tr("Earthquake not yet located")
    return f"M{quake.magnitude:.1f}, {place_name(quake) or tr('not yet located')}"


def place_name(quake: EarthquakeRow | Origin) -> str:
    """Return the name that its agency or the lab gave it, or else its place, or a blank."""
    if quake.name or quake.latitude is None or quake.longitude is None:
        return quake.name
    place = place_in_words(quake.latitude, quake.longitude)
    return place or f"{quake.latitude:.2f}, {quake.longitude:.2f}"
