"""The demo's network: real stations of Bogotá and Mexico City, with synthetic earthquakes."""

import math
import random
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from time import monotonic, sleep

import msgspec
from sqlite_utils import Database

from fieldd.common.database import transaction
from fieldd.common.times import now
from fieldd.documents import ClockCheck, Reading
from fieldd.record import Origin
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import FAULTS, DriftingClock, SimulatedRecorder
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from fieldd.status import Status
from fieldd.store.ledger import open_ledger, tell_lab
from fieldd.wire import BITS_PER_BYTE
from labsync.catalog import earthquakes
from labsync.catalog.stations.station_table import latest_epochs
from labsync.config import Lab
from labsync.demo.sites import BAUD, DemoStation
from labsync.intake import table_import
from labsync.model.epochs import parse_sensors
from labsync.model.geodesy import geometry
from labsync.model.listed import Listed
from labsync.tables import read_table

WHO = "demo"

_RECORDED_IN_BOGOTA = ("19990601", "19991108")  # listed earthquakes that get synthetic records
_FARTHEST_KM = 500  # chosen: an earthquake in one country shakes only that country's stations
_HISTORY_DAYS = 30
_LIVE_BAUD = 115200  # so that the preliminary peaks show for some seconds before the records come


class _Cable(Wire):
    slow_until = 0.0

    def write(self, data: bytes) -> None:
        if monotonic() < self.slow_until:
            sleep(len(data) * BITS_PER_BYTE * (1 / _LIVE_BAUD - 1 / self.baud))
        super().write(data)


@dataclass(frozen=True)
class Traits:
    site_period_s: float | None  # made up; None on rock
    sensors: int = 1
    clock_offset_s: float = 0.1
    drift_ppm: float = 0.0
    failing_battery: bool = False


TRAITS = {
    "CBART": Traits(None, clock_offset_s=-0.04),
    "CUAGR": Traits(2.2, sensors=2),
    "CEING": Traits(1.6, clock_offset_s=37.4, drift_ppm=14),
    "CNIÑO": Traits(1.1, failing_battery=True),
    "CTIMI": Traits(0.6, clock_offset_s=0.31),
    "ZARS": Traits(3.0, sensors=3),
    "RMAS": Traits(2.0, clock_offset_s=-0.52),
}


def import_tables(lab: Lab, db: Database) -> None:
    # A wheel carries config/networks inside the package.
    places = (Path(__file__).parent / "networks", Path(__file__).parents[2] / "config" / "networks")
    for path in sorted(next(place for place in places if place.is_dir()).glob("*.csv")):
        table_import.import_table(lab, db, read_table(path.read_bytes()), WHO, path.name)
    station = msgspec.structs.replace(
        latest_epochs(db)["CUAGR"], sensors=parse_sensors("surface / borehole")
    )
    table_import.import_table(
        lab, db, [station], WHO, "its simulated recorder has a borehole sensor"
    )


def make_recorders(db: Database, folder: Path) -> dict[str, SimulatedRecorder]:
    table = latest_epochs(db)
    recorders: dict[str, SimulatedRecorder] = {}
    for number, (code, traits) in enumerate(TRAITS.items()):
        station = table[code]
        wire, clock = _Cable(folder / f"{code}.tty", BAUD), DriftingClock()
        recorder: SimulatedRecorder
        if station.key:
            recorder = SmacMd(wire, clock, traits.sensors, station.key)
        else:
            recorder = Etna(
                wire,
                clock,
                traits.sensors,
                station=code,
                latitude=station.latitude,
                longitude=station.longitude,
            )
            recorder.state.serial += number
        if traits.failing_battery:
            FAULTS["battery"](recorder)
        recorders[code] = recorder
    return recorders


def shake(db: Database, recorders: dict[str, SimulatedRecorder], origin: Origin) -> None:
    """Have each recorder within reach record an earthquake."""
    assert origin.time and origin.magnitude
    table = latest_epochs(db)
    for code, recorder in recorders.items():
        line = geometry(origin, table[code].latitude, table[code].longitude)
        if line and line.epicentral_km < _FARTHEST_KM:
            shaking = Shaking(
                origin.magnitude,
                line.hypocentral_km,
                TRAITS[code].site_period_s,
                int(origin.time.timestamp()),
            )
            recorder.shake(shaking, origin.time.timestamp() + shaking.p_travel_s)


def slow_down(recorders: dict[str, SimulatedRecorder], seconds: float) -> None:
    for wire in (recorder.wire for recorder in recorders.values()):
        assert isinstance(wire, _Cable)
        wire.slow_until = monotonic() + seconds


def publish(lab: Lab, db: Database, origin: Origin) -> None:
    """Import an earthquake's origin, as the agency would some time after the shaking."""
    table_import.import_table(lab, db, [Listed(origin)], WHO, "synthetic")


def record_the_past(lab: Lab, db: Database, recorders: dict[str, SimulatedRecorder]) -> None:
    day = now().replace(hour=7, minute=36, second=41, microsecond=0) - timedelta(days=9)
    publish(
        lab, db, guerrero := Origin(day, 16.9, -99.6, 22.0, 7.1, "Mw", WHO, "Guerrero (synthetic)")
    )
    listed = (earthquakes.find(db, name).origin for name in _RECORDED_IN_BOGOTA)
    for origin in (*listed, guerrero):
        shake(db, recorders, origin)
    for code, recorder in recorders.items():  # the clocks went wrong only after those
        recorder.clock = DriftingClock(TRAITS[code].clock_offset_s, TRAITS[code].drift_ppm)


def new_earthquake(chance: random.Random) -> Origin:
    """Return an earthquake near enough to Bogotá to be reported, whose records have ended."""
    time = (now() - timedelta(seconds=75)).replace(microsecond=400_000)
    place = round(chance.uniform(4.45, 4.55), 2), round(chance.uniform(-73.98, -73.92), 2)
    magnitude = round(chance.uniform(5.8, 6.2), 1)
    return Origin(time, *place, 12.0, magnitude, "Mw", WHO, "Cundinamarca (synthetic)")


def give_history(sites: Iterable[DemoStation]) -> None:
    """Queue a month of made-up readings at each station, so that the health plots have a past."""
    for site in sites:
        traits, name = TRAITS[site.station.code], site.station.config.recorders[0].name
        with open_ledger(site.station.home) as db, transaction(db):
            for hours in range(24 * _HISTORY_DAYS, 0, -2):
                time, daylight = now() - timedelta(hours=hours), math.sin(hours * math.tau / 24)
                volts = min(10.6 + hours / 60, 13.4) if traits.failing_battery else 13.4
                status = Status(
                    battery_v=round(volts + 0.05 * daylight, 2),
                    temperature_c=round(21 + 2.5 * daylight, 1),
                )
                tell_lab(db, Reading(time, name, status))
                offset = traits.clock_offset_s - traits.drift_ppm * 1e-6 * 3600 * hours
                tell_lab(
                    db,
                    ClockCheck(
                        time,
                        name,
                        round(offset, 3),
                        0.03,
                        "computer",
                        "ok" if offset < 1 else "fast",
                    ),
                )


def pay_a_visit(site: DemoStation) -> None:
    answers = site.station.home / "answers.txt"
    answers.write_text(
        "inspector = demo\nsite_number = 10\ngeneral_state = ok\nswitch_in = remote\nswitch_out = "
        "remote\n"
        "voice = no\nradio_frequency = yes\nradio_volume = yes\nsynchronised = no\ncalibrated = "
        "no\ntriggered = no\n"
    )
    subprocess.run(
        site.command("visit", "--answers", str(answers)), capture_output=True, check=True
    )
