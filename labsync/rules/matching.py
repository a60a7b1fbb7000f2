"""Whether two solutions are of one earthquake."""

from collections.abc import Container, Sequence
from datetime import timedelta

from msgspec import Struct

from fieldd.record import Origin
from labsync.model.geodesy import geometry
from labsync.model.listed import Listed

SAME_WITHIN = timedelta(seconds=60)  # some lists give times only to the minute
AGREE_WITHIN = timedelta(seconds=15)  # assumed: two agencies' origin times differ by less
REVISED_MAGNITUDES = 1.0  # assumed: a revision seldom changes it by more
_SAME_WITHIN_KM = 200  # assumed: a first epicentre can be this far off
_SAME_ANYWHERE = timedelta(seconds=2)  # so that correcting a longitude's sign is a revision
_SAME_ID_WITHIN = timedelta(days=1)  # some lists begin their ids again each year


class Withdrawn(Struct, frozen=True):
    origin: Origin
    neighbours: tuple[str, ...]  # listed beside it, and so known to be other earthquakes
    agency_id: str | None = None
    by_agency: bool = False  # which may list it again; an operator's withdrawal holds


def apart(one: Origin, other: Origin) -> timedelta:
    return abs(one.time - other.time) if one.time and other.time else timedelta.max


def km_apart(one: Origin, other: Origin) -> float:
    """Return the distance between two epicentres, or zero if either is unknown."""
    line = geometry(one, other.latitude, other.longitude)
    return line.epicentral_km if line else 0.0


def magnitudes_apart(one: Origin, other: Origin) -> float:
    """Return the difference between two magnitudes, or zero if either is unknown."""
    if one.magnitude is None or other.magnitude is None:
        return 0.0
    return round(abs(one.magnitude - other.magnitude), 6)


def is_same(one: Origin, other: Origin) -> bool:
    """Return whether two solutions can be of one earthquake."""
    gap = apart(one, other)
    return gap <= _SAME_ANYWHERE or (gap <= SAME_WITHIN and km_apart(one, other) <= _SAME_WITHIN_KM)


def passed_over(origin: Origin, key: str, quake: Origin, withdrawn: Sequence[Withdrawn]) -> bool:
    """Return whether an origin is nearer to a withdrawn earthquake than to this neighbour of it.

    What belonged to the withdrawn one does not pass to its neighbour.
    """
    return any(
        key in gone.neighbours and apart(origin, gone.origin) < apart(origin, quake)
        for gone in withdrawn
    )


def revision_distance(
    item: Listed, known: Listed, offered: Container[str | None] | None
) -> float | None:
    """Return how far a row is from revising a known earthquake, or None if it cannot.

    `offered` has every id that the row's agency now gives, where that is known.
    """
    assert item.origin and known.origin
    gap = apart(item.origin, known.origin)
    if item.agency_id and item.agency_id == known.agency_id:
        return -1.0 if gap < _SAME_ID_WITHIN else None
    if item.agency_id and known.agency_id:
        is_one_agency = known.origin.agency == item.origin.agency
        if is_one_agency if offered is None else known.agency_id in offered:
            return None
    if not is_same(known.origin, item.origin):
        return None
    if gap > AGREE_WITHIN and magnitudes_apart(known.origin, item.origin) > REVISED_MAGNITUDES:
        return None  # a foreshock or an aftershock
    return gap.total_seconds() + (known.origin != item.origin) / 1000
