"""Which channels give a station's peak: its horizontals at ground level."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

from fieldd.finding import Finding, FindingKind
from fieldd.record import Sensor
from labsync.model.epochs import StationEpoch
from labsync.notation.locations import sensor_in_name

PLACE_IN_NAME = FindingKind(
    "station.place_in_name",
    "warning",
    "Is this sensor off the ground, as the station's name says ({name})? It is taken to be, so it "
    "gives no ground peak. Give its place in the station table's column `sensors`.",
)


class Oriented(Protocol):
    @property
    def sensor(self) -> int: ...
    @property
    def component(self) -> str | None: ...


class Measured(Protocol):
    @property
    def pga(self) -> float | None: ...
    @property
    def ground_pga(self) -> float | None: ...


Channel = TypeVar("Channel", bound=Oriented)


def sensors_of(
    epoch: StationEpoch | None, stated: tuple[Sensor, ...] = (), stated_name: str = ""
) -> tuple[tuple[Sensor, ...], list[Finding]]:
    """Return where sensors stand: by the table, else by the header, else by the station's name.

    A name is weak evidence, so it comes with a finding that asks.
    """
    if epoch and epoch.sensors:
        return epoch.sensors, []
    if all(sensor == Sensor() for sensor in stated):
        for name in (epoch.name if epoch else "", stated_name):
            if sensor := sensor_in_name(name):
                return (sensor,), [PLACE_IN_NAME(name=name)]
    return stated, []


def ground_horizontals(sensors: Sequence[Sensor], channels: Iterable[Channel]) -> list[Channel]:
    """Return the horizontals on the surface, or else at a building's base.

    Those in a borehole, on a floor or on a roof never count. Where nothing says how the sensors
    stand, only the first is taken for the ground. A channel of unknown direction counts only if
    none is known to be horizontal.
    """
    is_described = any(sensor != Sensor() for sensor in sensors)
    places = {at: s.place for at, s in enumerate(sensors)} if is_described else {0: "surface"}
    held = list(channels)
    for place in ("surface", "base"):
        for components in (("L", "T"), (None,)):
            found = [c for c in held if places.get(c.sensor) == place and c.component in components]
            if found:
                return found
    return []


def alerting_peak(shaking: Measured) -> float:
    """Return the peak that decides an alert, in gal.

    With no horizontal at ground level any channel is used, so that strong shaking is always
    reported.
    """
    return (shaking.pga if shaking.ground_pga is None else shaking.ground_pga) or 0.0
