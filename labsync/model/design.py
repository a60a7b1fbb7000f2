"""The spectrum that a building code or a project sets for a station, or for a zone."""

import re

from msgspec import Struct

from fieldd.common.text import ascii_form


class DesignSpectrum(Struct, frozen=True, kw_only=True):
    """Pseudo-acceleration, interpolated linearly between its periods and unknown beyond them."""

    station: str = ""  # it has this or a zone
    zone: str = ""
    name: str = ""
    damping: float  # a fraction of critical
    periods: tuple[float, ...]  # rising
    gal: tuple[float, ...]


def zone_key(zone: str) -> str:
    """Return a key for a zone that is the same for "Zona III-a" and "IIIa"."""
    return re.sub(r"^zon[ae]\b|[^a-z0-9]", "", ascii_form(zone).lower()) or zone


def subject_of(spectrum: DesignSpectrum) -> tuple[str, str]:
    """Return a spectrum's station and zone. A later one for the same pair replaces it."""
    return spectrum.station, zone_key(spectrum.zone)
