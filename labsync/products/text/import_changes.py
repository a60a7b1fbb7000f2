"""What an import would change in a row, as people read it."""

import dataclasses
from datetime import datetime
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from fieldd.common.language import tr
from fieldd.record import Sensor
from labsync.catalog.queries.details import sensor_label
from labsync.model.design import DesignSpectrum
from labsync.model.epochs import Response, StationEpoch
from labsync.model.equipment import Calibration, Placement
from labsync.model.ground_motion import TabulatedModel
from labsync.model.listed import Listed
from labsync.model.owners import Ownership
from labsync.model.station_files import FileEntry
from labsync.products.text import equipment_wording
from labsync.products.text.model_wording import facts_of
from labsync.products.text.wording import figure
from labsync.tables import Row
from labsync.tables.labels import LABELS


class Difference(Struct, frozen=True):
    label: str
    old: str  # blank for none
    new: str


def subject(row: Row) -> str:
    if isinstance(row, StationEpoch):
        since = row.start and tr("{code}, from {date:%Y-%m-%d}", code=row.code, date=row.start)
        return since or row.code
    if isinstance(row, FileEntry):
        return tr("File of {code}", code=row.code)
    if isinstance(row, Placement | Calibration):
        return equipment_wording.subject(row)
    if isinstance(row, TabulatedModel):
        return row.name
    if isinstance(row, Ownership):
        return row.network or row.owner
    return row.id if isinstance(row, Listed) else row.station or row.zone


def differences(before: Row | None, after: Row) -> list[Difference]:
    old, new = _values(before) if before else {}, _values(after)
    new |= dict.fromkeys(name for name in old if name not in new)  # a withdrawal has no values
    pairs = ((name, _shown(old.get(name)), _shown(value)) for name, value in new.items())
    return [
        Difference(str(LABELS.get(name, name)), was, now)
        for name, was, now in pairs
        if (was or now) and old.get(name) != new[name]
    ]


def _values(row: Row) -> dict[str, object]:
    """Return a row's values by name, except those that `subject` already gives."""
    if isinstance(row, Listed):
        return (dataclasses.asdict(row.origin) if row.origin else {}) | {"agency_id": row.agency_id}
    if isinstance(row, Placement | Calibration):
        return equipment_wording.facts_of(row)
    if isinstance(row, TabulatedModel):
        return facts_of(row)
    if isinstance(row, Ownership):
        own = {name: value for name, value in asdict(row).items() if name != "network"}
        return own | {"other_names": "; ".join(row.other_names)}
    said = ("station", "zone") if isinstance(row, DesignSpectrum) else ("code", "start", "adds")
    values = {name: value for name, value in asdict(row).items() if name not in said}
    if isinstance(row, DesignSpectrum):
        values["damping"] = f"{100 * row.damping:g} %"
    return values


def _shown(value: Any) -> str:
    match value:
        case None:
            return ""
        case float():
            return f"{value:.10g}"
        case datetime():
            return f"{value:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".") + " UTC"
        case tuple() if value and isinstance(value[0], Sensor):
            labels = (f"{each.code} {sensor_label(value, at)}" for at, each in enumerate(value))
            return " / ".join(label.strip() for label in labels)
        case tuple() if value and isinstance(value[0], Response):
            return ", ".join(f"{each.code} ({_shown(each.gal_per_count)})" for each in value)
        case tuple() if value and isinstance(value[0], str):
            return "; ".join(value)
        case tuple():
            return ", ".join(map(figure, value))
    return str(value)
