"""The map of one earthquake's peaks, or of its spectral accelerations at one period."""

from fieldd.record import GAL_PER_G
from labsync.catalog.queries.ground_motion import ModelComparison
from labsync.catalog.rows import EarthquakeRow
from labsync.model.ground_motion import ORDINATES
from labsync.products.maps.shaking import QUANTITIES, Scale, subject_of_values
from labsync.products.maps.subject import Subject

# Chosen to span weak to damaging motion, and the same at every period so that maps compare.
_BOUNDS_GAL = 3, 10, 30, 100, 300, 1000


def spectral_map(
    quake: EarthquakeRow, found: ModelComparison, name: str, in_g: bool = False
) -> Subject:
    values = {
        each.shaking.code: (own.larger.value or 0, own.larger.mark)
        for each in found.stations
        if (own := each.values.get(name))
    }
    label = ORDINATES[name].label
    scale = QUANTITIES.get(name) or Scale(f"{label}, gal", "gal", _BOUNDS_GAL)
    if in_g and scale.unit == "gal":
        scale = Scale(f"{label}, g", "g", tuple(gal / 1000 for gal in scale.bounds), GAL_PER_G)
    return subject_of_values(quake, [each.shaking for each in found.stations], values, scale)
