"""Whether an earthquake is likelier in the crust, on the plates' interface or in the slab.

Lists give no mechanism, so this is a guess from the depth and the distance to a trench.
"""

from itertools import pairwise

import numpy as np

from fieldd.common.language import Phrase
from labsync.model.ground_motion import Regime

# Chosen. The interface is locked down to about 45 km, and passes 20 km some 100 km from the trench.
_SLAB_FROM_KM, DEEPEST_CRUST_KM = 45, 35
_NEAR_KM, _FAR_KM, _FAR_DEPTH_KM = 100, 150, 20
_KM_A_DEGREE = 111.2

# Latitudes and longitudes, sketched to within some tens of km.
# fmt: off
_TRENCHES = (
    (  # Middle America, from Jalisco to Panama
        (20.5, -106.4), (19.0, -105.4), (18.2, -104.3), (17.6, -103.0), (17.0, -101.7),
        (16.3, -100.1), (15.7, -98.4), (15.2, -96.6), (15.0, -95.4), (14.4, -94.2), (13.4, -92.3),
        (12.7, -90.5), (12.0, -88.8), (10.9, -87.2), (9.7, -86.1), (9.0, -85.0), (8.3, -83.8),
        (7.6, -82.9),
    ),
    (  # South America, from Colombia to Chile
        (7.0, -78.4), (5.5, -78.1), (4.0, -78.4), (2.5, -79.6), (1.0, -80.6), (-1.0, -81.3),
        (-3.5, -81.6), (-5.5, -81.9), (-8.0, -80.9), (-12.0, -78.6), (-15.5, -76.0),
        (-18.0, -72.7), (-20.0, -71.3), (-25.0, -71.4), (-30.0, -72.4), (-35.0, -73.6),
        (-40.0, -75.1), (-46.0, -76.0),
    ),
)
# fmt: on
_KNOWN_KM = 600  # chosen: farther away, another trench may be nearer than these


def regime_of(latitude: float, longitude: float, depth_km: float) -> tuple[Regime, Phrase]:
    """Return the likeliest regime, and a sentence that gives the reason."""
    km = _km_to_a_trench(latitude, longitude)
    reach = _FAR_KM if depth_km >= _FAR_DEPTH_KM else _NEAR_KM
    if km <= reach and depth_km < _SLAB_FROM_KM:
        return "interface", Phrase(
            "The earthquake is taken to be on the plates' interface, because it is {depth:.0f} km "
            "deep and about {km:.0f} km from the trench.",
            depth=depth_km,
            km=round(km, -1),
        )
    if depth_km > DEEPEST_CRUST_KM:
        return "slab", Phrase(
            "The earthquake is taken to be within the subducted slab, because it is {depth:.0f} km "
            "deep.",
            depth=depth_km,
        )
    if km > _KNOWN_KM:
        return "crustal", Phrase(
            "The earthquake is taken to be crustal from its depth alone, {depth:.0f} km.",
            depth=depth_km,
        )
    return "crustal", Phrase(
        "The earthquake is taken to be crustal, because it is {depth:.0f} km deep and over "
        "{km} km from the trench.",
        depth=depth_km,
        km=reach,
    )


def _km_to_a_trench(latitude: float, longitude: float) -> float:
    scale = _KM_A_DEGREE * np.array([1, np.cos(np.radians(latitude))])
    nearest = np.inf
    for trench in _TRENCHES:
        for start, end in pairwise((np.array(trench) - (latitude, longitude)) * scale):
            along = end - start
            foot = start + along * np.clip(-start @ along / (along @ along), 0, 1)
            nearest = min(nearest, float(np.hypot(*foot)))
    return nearest
