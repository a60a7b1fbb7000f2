"""A real lab service and stations to measure."""

import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fieldd.common.keys import ensure_key, fingerprint
from fieldd.config import Station
from fieldd.documents import Manifest
from fieldd.setup.home import create_station
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool
from fieldd.uplink.push import SyncOutcome, deliver
from labsync.archive.enrolment import enrol
from labsync.config import CONFIG_NAME, Lab


@contextmanager
def running(program: str, *words: object) -> Iterator[subprocess.Popen[str]]:
    command = [sys.executable, "-m", program, *map(str, words)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@dataclass(frozen=True)
class Served:
    lab: Lab
    sftp_port: int
    url: str
    pid: int = 0

    def station(
        self,
        code: str,
        recorders: list[dict] | None = None,
        uplink: dict | None = None,
        **general: float,
    ) -> Station:
        pinned = fingerprint(ensure_key(self.lab.host_key_path))
        link = {"host": "127.0.0.1", "port": self.sftp_port, "fingerprint": pinned} | (uplink or {})
        station = create_station(
            self.lab.home.parent / code,
            code,
            recorders or [],
            link,
            reference="computer",
            **general,
        )
        enrol(self.lab, code, ensure_key(station.key_path))
        return station


@contextmanager
def serving(folder: Path, settings: str = "") -> Iterator[Served]:
    lab = Lab.ensure(folder / "lab")
    with (lab.home / CONFIG_NAME).open("a") as config:
        config.write(settings)
    with running("labsync", "serve", "--home", lab.home, "--port", 0, "--sftp-port", 0) as process:
        port, url = re.search(r":(\d+), web (\S+)/", process.stdout.readline()).groups()
        yield Served(lab, int(port), url, process.pid)


def spool(station: Station, data: bytes) -> str:
    with open_ledger(station.home) as db:
        return Spool(station.home, db).add_event(data, Manifest(version=1, name="BENCH.EVT"))[0]


def push(station: Station) -> SyncOutcome:
    with open_ledger(station.home) as db:
        return deliver(station, station.config.lab, Spool(station.home, db))
