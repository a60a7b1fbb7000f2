"""Where a point lies, as people would say it."""

import math
from functools import lru_cache

import numpy as np

from fieldd.common.language import Phrase, current_language
from labsync.model.geodesy import distance_and_azimuth
from labsync.products.geography.outlines import Box
from labsync.products.geography.towns import (
    KM_PER_DEGREE,
    Town,
    km_apart,
    towns_within,
    without_suburbs,
)

# These distances and populations are chosen, to name places as a news report would.
_SEARCHES_KM = 120, 800
_MOST_TOWNS = 300
_IN_TOWN_KM = 2
_FAMOUS = 120_000  # beyond this, a city is no better a landmark
_AROUND_KM = 40  # beyond this a place is no longer thought of as the town's, and a km counts as 3
_KNOWN_WITHOUT_ITS_STATE = 150_000
_CITY = 100_000
_WIDEST_CITY_KM, _MOST_CITIES = 45, 40

_WITHIN = Phrase("in {town}")
_DIRECTIONS = (
    Phrase("{km} km north of {town}"),
    Phrase("{km} km northeast of {town}"),
    Phrase("{km} km east of {town}"),
    Phrase("{km} km southeast of {town}"),
    Phrase("{km} km south of {town}"),
    Phrase("{km} km southwest of {town}"),
    Phrase("{km} km west of {town}"),
    Phrase("{km} km northwest of {town}"),
)


def nearest_town(latitude: float, longitude: float) -> Town | None:
    """Return the town by which to describe a place.

    A city counts as nearer than a village, and its suburbs count as the city.

    There is none in the open ocean.
    """
    return _nearest_town(latitude, longitude, current_language())


@lru_cache(maxsize=1024)
def _nearest_town(latitude: float, longitude: float, _language: str) -> Town | None:
    for km in _SEARCHES_KM:
        if towns := towns_within(_around(latitude, longitude, km), _MOST_TOWNS):
            return _best_landmark(towns, latitude, longitude)
    return None


def city_of(latitude: float, longitude: float) -> Town | None:
    """Return the city in which a place lies. Its boroughs and suburbs are part of it."""
    return _city_of(latitude, longitude, current_language())


@lru_cache(maxsize=4096)
def _city_of(latitude: float, longitude: float, _language: str) -> Town | None:
    def share_of_reach(city: Town) -> float:
        return float(km_apart(latitude, longitude, city.latitude, city.longitude)) / city.reach_km

    towns = towns_within(_around(latitude, longitude, _WIDEST_CITY_KM), _MOST_CITIES)
    cities = without_suburbs([town for town in towns if town.is_capital or town.fame >= _CITY])
    nearest = min(cities, key=share_of_reach, default=None)
    return nearest if nearest and share_of_reach(nearest) < 1 else None


def _around(latitude: float, longitude: float, km: float) -> Box:
    tall = km / KM_PER_DEGREE
    wide = tall / max(math.cos(math.radians(latitude)), 0.1)
    return Box(longitude - wide, latitude - tall, longitude + wide, latitude + tall)


def _best_landmark(towns: list[Town], latitude: float, longitude: float) -> Town:
    """Return the nearest well-known town that is not a suburb. `towns` has the best known first."""
    latitudes, longitudes, fames, reaches = np.array(
        [(t.latitude, t.longitude, t.fame, t.reach_km) for t in towns]
    ).T
    km = km_apart(latitude, longitude, latitudes, longitudes)
    felt_km = 10 + km + 2 * np.maximum(km - _AROUND_KM, 0)

    def is_suburb(at: int) -> bool:
        apart = km_apart(latitudes[at], longitudes[at], latitudes[:at], longitudes[:at])
        return not towns[at].is_capital and bool((apart < reaches[:at]).any())

    best_first = np.argsort(felt_km / np.minimum(fames, _FAMOUS) ** 0.3, kind="stable")
    return next(towns[at] for at in map(int, best_first) if not is_suburb(at))


def place_in_words(latitude: float | None, longitude: float | None) -> str | None:
    """Describe a place, such as "12 km south of Acapulco". A small town is given with its state."""
    if latitude is None or longitude is None or not (town := nearest_town(latitude, longitude)):
        return None
    is_known = town.is_capital or town.fame >= _KNOWN_WITHOUT_ITS_STATE
    name = town.name if is_known or not town.state else f"{town.name}, {town.state}"
    km, azimuth = distance_and_azimuth(town.latitude, town.longitude, latitude, longitude)
    words = _WITHIN if km < _IN_TOWN_KM else _DIRECTIONS[round(azimuth / 45) % 8]
    return str(words).format(km=round(km), town=name)
