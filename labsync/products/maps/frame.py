"""A window on the Mercator projection, which is also that of map tiles."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from labsync.products.geography.outlines import Box, Points
from labsync.products.maps.scene import Rect

Place = tuple[float, float]  # latitude and longitude

KM_PER_DEGREE = 111.32  # of longitude, at the equator

# The latitude, in degrees, near which Mercator map tiles end.
_HIGHEST = 85.0
_MARGIN = 24.0


def northing(latitude: Any) -> Any:
    return np.degrees(np.arcsinh(np.tan(np.radians(np.clip(latitude, -_HIGHEST, _HIGHEST)))))


def latitude_of(y: float) -> float:
    return math.degrees(math.atan(math.sinh(math.radians(y))))


def beside(longitude: Any, other: float) -> Any:
    """Return the same meridian, numbered within 180° of the other."""
    return (longitude - other + 180) % 360 + other - 180


class Frame(NamedTuple):
    rect: Rect
    x: float  # the longitude of its centre
    y: float  # and the northing
    scale: float  # points to a degree of either

    @property
    def centre(self) -> Place:
        return latitude_of(self.y), float(beside(self.x, 0))

    @property
    def km_per_point(self) -> float:
        return KM_PER_DEGREE * math.cos(math.radians(self.centre[0])) / self.scale

    def box(self, margin: float = 0) -> Box:
        wide, tall = ((side / 2 + margin) / self.scale for side in self.size)
        south, north = latitude_of(self.y - tall), latitude_of(self.y + tall)
        return Box(self.x - wide, south, self.x + wide, north)

    @property
    def size(self) -> tuple[float, float]:
        return self.rect.width, self.rect.height

    def project(self, outline: Points) -> Points:
        """Convert longitudes and latitudes to points, without wrapping them around the globe."""
        x, y = self.rect.centre
        across = x + (outline[:, 0] - self.x) * self.scale
        return np.column_stack([across, y - (northing(outline[:, 1]) - self.y) * self.scale])

    def locate(self, places: Sequence[Place]) -> Points:
        latitudes, longitudes = np.array(places, float).reshape(-1, 2).T
        return self.project(np.column_stack([beside(longitudes, self.x), latitudes]))


def frame_around(places: Sequence[Place], rect: Rect, least_km: float) -> Frame:
    """Return the frame that holds some places.

    Its centre depends on the places alone, so every size of map measures from the same spot.
    """
    latitudes, longitudes = np.array(places, float).T
    sides = beside(longitudes, longitudes[0]), northing(latitudes)
    x, y = (float(side.min() + side.max()) / 2 for side in sides)
    least = least_km / KM_PER_DEGREE / math.cos(math.radians(latitude_of(y)))
    margin = min(_MARGIN, 0.1 * min(rect.width, rect.height))
    scale = min(
        (room - 2 * margin) / max(float(np.ptp(side)), least)
        for side, room in zip(sides, (rect.width, rect.height), strict=True)
    )
    return Frame(rect, x, y, scale)
