"""What a map holds, and which crowds of stations get an inset.

Both are decided in kilometres, so that a map of any size makes the same choices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldd.common.language import tr
from labsync.products.geography import nearest_town
from labsync.products.geography.towns import km_apart
from labsync.products.maps.frame import Place
from labsync.products.maps.subject import Mark, Subject

# All of these are chosen for legibility.
_FARTHEST_KM = 1500  # from the rest; beyond it a mark is off the map, and an epicentre an arrow
_SAME_SITE_KM = 0.3
_CITY_KM = 30

# As shares of the map's side: how near symbols hide and touch each other, and an inset's reach.
_HIDING, _TOUCHING, _REACH = 1 / 55, 1 / 22, 1 / 8
_FEWEST = 4, 6  # for the first inset, and the second
_LEAST_SHARE = 0.12


class Inset(NamedTuple):
    name: str
    marks: list[Mark]


class Framing(NamedTuple):
    places: list[Place]
    insets: list[Inset]


def distances(places: Sequence[Place]) -> NDArray[np.float64]:
    latitudes, longitudes = np.array(places, float).reshape(-1, 2).T
    return km_apart(latitudes[:, None], longitudes[:, None], latitudes, longitudes)


def chains(connected: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """Return the groups of points that are connected to each other, the largest first."""
    groups, left = [], np.ones(len(connected), bool)
    while left.any():
        group = np.arange(len(connected)) == left.argmax()
        while (wider := connected[group].any(axis=0) | group).sum() > group.sum():
            group = wider
        groups.append(np.flatnonzero(group))
        left &= ~group
    return sorted(groups, key=len, reverse=True)


def framing_of(subject: Subject) -> Framing:
    framed = [mark for mark in subject.marks if mark.is_framed]
    epicentre = [subject.epicentre] if subject.epicentre else []
    if not framed:
        return Framing(epicentre, [])
    # So that one mistyped position does not shrink all the others to a dot.
    groups = chains(distances([*(mark.place for mark in framed), *epicentre]) < _FARTHEST_KM)
    held = next(group for group in groups if group[0] < len(framed)).tolist()
    places = [framed[at].place if at < len(framed) else epicentre[0] for at in held]
    stations = [framed[at] for at in held if at < len(framed) and framed[at].symbol.form != "star"]
    return Framing(places, _insets(stations, float(distances(places).max())))


def _insets(stations: list[Mark], side_km: float) -> list[Inset]:
    insets: list[Inset] = []
    total = len(stations)
    for fewest in _FEWEST:
        crowd = _crowd(stations, side_km)
        is_most = len(crowd) >= 2 and 2 * len(crowd) >= total
        if not is_most and len(crowd) < max(fewest, _LEAST_SHARE * total):
            break
        apart = distances([mark.place for mark in crowd])
        to_neighbour = np.median(np.sort(apart)[:, 1])
        if apart.max() > _SAME_SITE_KM and to_neighbour < side_km * _HIDING / (1 + len(insets)):
            insets.append(Inset(_name_of(crowd), crowd))
        stations = [mark for mark in stations if mark not in crowd]
    return insets


def _crowd(stations: list[Mark], side_km: float) -> list[Mark]:
    """Return the largest chain of touching symbols, as far as it lies near its densest part."""
    if not stations:
        return []
    apart = distances([mark.place for mark in stations])
    chain = chains(apart <= side_km * _TOUCHING)[0]
    within = apart[np.ix_(chain, chain)]
    from_centre = within[np.median(within, axis=1).argmin()]
    reach = min(side_km * _REACH, max(4.2 * float(np.median(from_centre)), side_km * _HIDING))
    return [stations[at] for at in chain[from_centre <= reach]]


def _name_of(crowd: list[Mark]) -> str:
    latitude, longitude = np.median([mark.place for mark in crowd], axis=0).tolist()
    town = nearest_town(latitude, longitude)
    if town and km_apart(latitude, longitude, town.latitude, town.longitude) < _CITY_KM:
        return town.name
    return tr("Detail")
