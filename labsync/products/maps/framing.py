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
_HIDING, _TOUCHING, _REACH = 1 / 55, 1 / 22, 1 / 7
_FEWEST = 4, 6  # for the first inset, and the second
_LEAST_SHARE = 0.12
_STRONGEST = 3  # so many readings must be legible, however few their neighbours
_OUTSKIRTS, _SPACINGS = 1.4, 12  # an inset's reach, in its crowd's radius and in its spacing


class Inset(NamedTuple):
    name: str
    marks: list[Mark]
    places: list[Place]  # theirs, and the epicentre if it lies among them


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
    return Framing(places, _insets(stations, epicentre, float(distances(places).max())))


def _insets(stations: list[Mark], epicentre: list[Place], side_km: float) -> list[Inset]:
    """Return an inset for the strongest shaking if it is crowded, then for the largest crowd."""
    insets: list[Inset] = []
    total = len(stations)
    for fewest in _FEWEST:
        if len(stations) < 2:
            break
        apart = distances([mark.place for mark in stations])
        groups = chains(apart <= side_km * _TOUCHING)
        hides = (apart > _SAME_SITE_KM) & (apart < side_km * _TOUCHING / 1.5)
        strongest = [] if insets else stations[:_STRONGEST]
        seeds = [at for at, mark in enumerate(strongest) if mark.value and hides[at].any()]
        chain = next(group for group in groups if not seeds or seeds[0] in group)
        centre, reach = _circle(apart, chain, side_km)
        reach = max(reach, apart[centre, seeds[0]]) if seeds else reach
        held = np.flatnonzero(apart[centre] <= reach)
        if not seeds and len(held) < max(2, min(total / 2, max(fewest, _LEAST_SHARE * total))):
            break
        crowd, within = [stations[at] for at in held], apart[np.ix_(held, held)]
        is_dense = np.median(np.sort(within)[:, 1]) < side_km * _HIDING
        if within.max() > _SAME_SITE_KM and (seeds or is_dense):
            near = [at for at in epicentre if km_apart(*at, *stations[centre].place) <= reach]
            insets.append(Inset(_name_of(crowd), crowd, [*(mark.place for mark in crowd), *near]))
        stations = [mark for mark in stations if mark not in crowd]
    return insets


def _circle(
    apart: NDArray[np.float64], chain: NDArray[np.intp], side_km: float
) -> tuple[int, float]:
    """Return the most central of a chain of touching symbols, and how far its inset reaches.

    It takes the dense part with its outskirts, and more if the stations are far apart.
    """
    centre = int(chain[np.median(apart[np.ix_(chain, chain)], axis=1).argmin()])
    kms = apart[centre, chain]
    dense = kms[kms <= min(side_km * _REACH, max(4.2 * np.median(kms), side_km * _HIDING))]
    spacing = np.median(np.sort(apart[chain])[:, 1])
    return centre, float(max(_OUTSKIRTS * dense.max(), min(side_km * _REACH, _SPACINGS * spacing)))


def _name_of(crowd: list[Mark]) -> str:
    latitude, longitude = np.median([mark.place for mark in crowd], axis=0).tolist()
    town = nearest_town(latitude, longitude)
    if town and km_apart(latitude, longitude, town.latitude, town.longitude) < _CITY_KM:
        return town.name
    return tr("Detail")
