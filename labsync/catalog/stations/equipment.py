"""Recorders, sensors, batteries and cards, and where each has been."""

from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple

from sqlite_utils import Database

from fieldd.checks.recognition import plain_serial
from labsync.catalog.stations.station_table import station_table


class EquipmentChange(NamedTuple):
    """A moment after which a station's readings are not to be compared with earlier ones."""

    time: datetime
    what: Literal["recorder", "sensor", "battery", "turn", "calibration"]
    sensor: int | None = None  # which of the recorder's, from 0; None for all


def equipment_changes(db: Database, code: str) -> list[EquipmentChange]:
    """Return the accepted changes of a station's equipment, oldest first."""
    found = []
    for old, new in pairwise(each for each in station_table(db) if each.code == code):
        if new.start and (plain_serial(old.serial), old.key) != (plain_serial(new.serial), new.key):
            found.append(EquipmentChange(new.start, "recorder"))
        if new.start and old.orientation != new.orientation:
            found.append(EquipmentChange(new.start, "turn"))
    return found
