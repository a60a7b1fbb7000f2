"""The places by which people name a time zone, as in "hora de Chile"."""

import re

# Parts of a country come before it. None is for a name that several zones share.
_ZONES = {
    "galapagos": "Pacific/Galapagos",
    "isla de pascua|easter island|rapa nui|chile insular": "Pacific/Easter",
    "magallanes": "America/Punta_Arenas",
    "pacific[o]?|noroeste|sureste|amazonas|acre": None,
    "brasilia": "America/Sao_Paulo",
    "bra[sz]il": None,
    "mexico|cdmx|(?:tiempo|hora|horario) del centro": "America/Mexico_City",
    "guatemala": "America/Guatemala",
    "el salvador": "America/El_Salvador",
    "honduras": "America/Tegucigalpa",
    "nicaragua": "America/Managua",
    "costa ?rica": "America/Costa_Rica",
    "panama": "America/Panama",
    "colombia(?:na)?|bogota": "America/Bogota",
    "venezuela|venezolana|caracas": "America/Caracas",
    "ecuador|ecuatoriana|quito|guayaquil": "America/Guayaquil",
    "peru(?:ana)?|lima": "America/Lima",
    "bolivia(?:na)?": "America/La_Paz",
    "chile(?:na)?|clt": "America/Santiago",
    "argentina|buenos aires": "America/Argentina/Buenos_Aires",
}
PLACES = "|".join(_ZONES)
_PARTS = 5  # the first rows, which outrank the name of their country


def zones_named(words: str) -> set[str | None]:
    """Return the zones of the places in a lower-case text."""
    found = {
        row: zone
        for row, (names, zone) in enumerate(_ZONES.items())
        if re.search(rf"(?<![a-z])(?:{names})(?![a-z])", words)
    }
    return {zone for row, zone in found.items() if row < _PARTS} or set(found.values())
