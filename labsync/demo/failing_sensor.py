"""The demo's failing sensor, and the laptop with which a user replaces it."""

import shlex
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlite_utils import Database

from fieldd.common.keys import ensure_key
from fieldd.common.language import tr
from fieldd.common.times import now
from fieldd.config import NO_CABLE
from fieldd.setup.home import Table, create_station
from fieldd.simulator.recorder import SimulatedRecorder
from fieldd.simulator.sensor import HEALTHY
from labsync.archive.enrolment import enrol
from labsync.catalog.stations.visits import visits_of
from labsync.config import Lab
from labsync.demo.network import WHO
from labsync.demo.sites import uplink
from labsync.intake import filing, table_import
from labsync.model.equipment import Placement

STATION = "CTIMI"

_LAPTOP, _MODEL, _OLD, _SPARE = "LAPTOP", "FBA-23", "2210", "2305"  # the numbers are made up
_INSTALLED = datetime(1998, 12, 1, tzinfo=UTC)
# The second channel at each weekly test: its natural frequency in Hz, its damping and its gain.
_DECLINE = ((50, 0.7, 1), (50, 0.7, 1), (49, 0.7, 1), (43, 0.62, 0.97), (34, 0.5, 0.88))
_TEST_TAKES = timedelta(seconds=25)  # so that the test begins after the visit did


class FailingSensor:
    """A sensor that has got worse at each test, until a visit's form says that it was replaced."""

    def __init__(self, lab: Lab, db: Database, recorder: SimulatedRecorder) -> None:
        self._lab, self._db, self._recorder = lab, db, recorder
        self._since, self._is_replaced = now(), False

    def record_the_past(self) -> None:
        """Leave the weekly tests on the recorder, and the equipment and a task at the lab."""
        for week, (hz, damping, gain) in enumerate(_DECLINE, -len(_DECLINE)):
            failing = replace(HEALTHY, frequency_hz=hz, damping=damping, gain=gain)
            self._recorder.axes = [HEALTHY, failing, HEALTHY]
            self._recorder.run_test((now() + timedelta(weeks=week, days=6)).timestamp())
        sensors = (
            Placement("sensor", _OLD, "install", _INSTALLED, STATION, model=_MODEL),
            Placement("sensor", _SPARE, "shelve", _INSTALLED, model=_MODEL),
        )
        table_import.import_table(self._lab, self._db, sensors, WHO, "synthetic")
        filing.open_task(self._lab, self._db, STATION, _task(), WHO)

    def set_up_laptop(self, home: Path, sftp_port: int) -> str:
        """Enrol a laptop with the visit's answers, and return how to make that visit."""
        recorder: Table = {"name": "altus", "kind": "altus", "port": NO_CABLE}
        link = uplink(self._lab, sftp_port)
        laptop = create_station(home, _LAPTOP, [recorder], link, is_laptop=True)
        enrol(self._lab, _LAPTOP, ensure_key(laptop.key_path), laptop_for=[])
        answers = {
            "station": STATION,
            "inspector": WHO,
            "general_state": "ok",
            "sensor1_action": "replaced",
            "sensor1_old_serial": _OLD,
            "sensor1_model": _MODEL,
            "sensor1_serial": _SPARE,
            "tasks_done": _task(),
        }
        lines = (f"{key} = {text}\n" for key, text in answers.items())
        (path := home / "answers.txt").write_text("".join(lines), encoding="utf-8")
        commands = (
            shlex.join([sys.executable, "-m", "fieldd", *words, "--home", str(home)])
            for words in (["push"], ["visit", "--port", NO_CABLE, "--answers", str(path)], ["push"])
        )
        return tr(
            "The sensor at {station} is failing: see the Now and Maintenance pages. To replace it, "
            "sync the demo's laptop, make the visit and sync again, in another terminal:",
            station=STATION,
        ) + "".join(f"\n  {command}" for command in commands)

    def follow_visits(self) -> str:
        """Put in a healthy sensor and test it, once the lab has such a visit. Return any news."""
        if self._is_replaced or not any(
            (done.kind, done.position) == ("sensor", 1) and done.action in ("install", "replace")
            for visit in visits_of(self._db, STATION)
            if self._since < visit.started < now() - _TEST_TAKES
            for done in visit.actions
        ):
            return ""
        self._is_replaced = True
        self._recorder.axes = [replace(HEALTHY, frequency_hz=52, damping=0.68)] * 3
        self._recorder.run_test()
        return tr(
            "{station} has its new sensor, and tests it. Log in, and accept the change on the "
            "Equipment page.",
            station=STATION,
        )


def _task() -> str:
    return tr("Replace the sensor with the spare, number {serial}", serial=_SPARE)
