"""An earthquake's comparison with its model, as one row for each station."""

from typing import Any

from sqlite_utils import Database

from labsync.catalog import records
from labsync.catalog.queries.ground_motion import ComparedStation, ModelComparison
from labsync.config import Lab
from labsync.model.ground_motion import ORDINATES
from labsync.products.text.credits import credit_cells


def residual_rows(lab: Lab, db: Database, found: ModelComparison) -> list[dict[str, Any]]:
    """Return rows that all have the same keys. PGV is in cm/s, and the others in gal."""
    return [
        _row(found, each) | credit_cells(lab, *records.with_ids(db, [each.shaking.record]))
        for each in found.stations
    ]


def _row(found: ModelComparison, station: ComparedStation) -> dict[str, Any]:
    shaking, model = station.shaking, found.model
    row: dict[str, Any] = {
        "station": shaking.code,
        "name": shaking.name,
        "record": shaking.record,
        "model": model and model.name,
        "distance": found.distance,
        "horizontal": model.horizontal if model else "larger",
        "km": station.km,
        "position_mark": shaking.position_mark,
        "ground": station.site.kind,
        "vs30": station.vs30,
        "vs30_is_measured": station.site.is_measured,
        "no_residual_for": station.obstacle,
    }
    for name in ORDINATES:
        own = station.values.get(name)
        predicted = own and own.predicted
        row |= {
            name: own and own.larger.value,
            f"{name}_mark": own and own.larger.mark,
            f"{name}_compared": own and own.combined.value,
            f"{name}_compared_mark": own and own.combined.mark,
            f"{name}_median": predicted and predicted.median,
            f"{name}_sigma": predicted and predicted.sigma,
            f"{name}_residual": own and own.residual,
        }
    return row
