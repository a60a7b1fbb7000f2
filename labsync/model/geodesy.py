"""Distance and azimuth from an earthquake to a station, on the WGS84 ellipsoid."""

import math
from functools import lru_cache
from typing import NamedTuple

from geographiclib.geodesic import Geodesic

from fieldd.record import Origin


class Geometry(NamedTuple):
    epicentral_km: float
    hypocentral_km: float
    azimuth: float  # from the epicentre to the station


@lru_cache(maxsize=65536)  # chosen: a sequence's epicentres for a network's stations
def distance_and_azimuth(lat1: float, lon1: float, lat2: float, lon2: float) -> tuple[float, float]:
    line = Geodesic.WGS84.Inverse(lat1, lon1, lat2, lon2)
    return line["s12"] / 1000, line["azi1"] % 360


def geometry(origin: Origin, latitude: float | None, longitude: float | None) -> Geometry | None:
    """Return the distances and azimuth to a station, or None if either place is unknown.

    An unknown depth counts as zero.
    """
    if origin.latitude is None or origin.longitude is None or latitude is None or longitude is None:
        return None
    km, azimuth = distance_and_azimuth(origin.latitude, origin.longitude, latitude, longitude)
    return None if math.isnan(km) else Geometry(km, math.hypot(km, origin.depth_km or 0), azimuth)
