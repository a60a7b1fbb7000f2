"""A simulated recorder with a real fieldd process beside it."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fieldd.common.keys import ensure_key, fingerprint
from fieldd.config import Station
from fieldd.setup.home import Table, create_station
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import SimulatedRecorder
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool
from labsync.archive.enrolment import enrol
from labsync.config import Lab

BAUD = 460800  # far above a real recorder's 9600, so that the demo takes seconds


@dataclass(frozen=True)
class DemoStation:
    station: Station
    recorder: SimulatedRecorder

    def command(self, *words: str) -> list[str]:
        return [sys.executable, "-m", "fieldd", *words, "--home", str(self.station.home)]

    def backlog(self) -> int:
        with open_ledger(self.station.home) as db:
            return Spool(self.station.home, db).backlog()


def uplink(lab: Lab, sftp_port: int) -> Table:
    pinned = fingerprint(ensure_key(lab.host_key_path))
    return {
        "host": "127.0.0.1",
        "port": sftp_port,
        "fingerprint": pinned,
        "push_s": 1,
        "report_s": 15,
    }


def set_up(
    lab: Lab, sftp_port: int, folder: Path, code: str, recorder: SimulatedRecorder
) -> DemoStation:
    """Do what `fieldd init` and `labsync enrol` do, with short intervals."""
    kind = "altus" if isinstance(recorder, Etna) else "smac"
    port: Table = {
        "name": kind,
        "kind": kind,
        "port": str(recorder.wire.link),
        "baud": recorder.wire.baud,
        "poll_s": 2,
    }
    # The simulated clocks run from this computer's, so it is the truth here.
    link = uplink(lab, sftp_port)
    station = create_station(folder, code, [port], link, reference="computer", reading_s=15)
    enrol(lab, station.code, ensure_key(station.key_path))
    return DemoStation(station, recorder)


@contextmanager
def running(sites: list[DemoStation]) -> Iterator[list[subprocess.Popen[bytes]]]:
    daemons = []
    try:
        for site in sites:
            with (site.station.home / "fieldd.log").open("ab") as log:
                daemons.append(
                    subprocess.Popen(
                        site.command("run"), stdin=subprocess.DEVNULL, stdout=log, stderr=log
                    )
                )
        yield daemons
    finally:
        for daemon in daemons:
            daemon.kill()  # safe at any instant, and quicker than finishing a download
        for daemon in daemons:
            daemon.wait()
