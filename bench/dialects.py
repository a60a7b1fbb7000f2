"""`make trial-dialects`: first contact with simulated ETNAs, each in a dialect drawn by a seed.

A station gets the port, a password and the shipped profile, and polls once.
"""

import argparse
import logging
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from fieldd.finding import Finding
from fieldd.inspection.poll import Poller
from fieldd.setup.home import create_station
from fieldd.simulator import dialect
from fieldd.simulator.etna import Etna
from fieldd.simulator.files import write_evt
from fieldd.simulator.wire import Wire
from fieldd.store.alarms import open_alarms
from fieldd.store.ledger import open_ledger


@dataclass(frozen=True)
class Trial:
    traits: list[str]
    is_delivered: bool  # every file byte for byte, and nothing else
    alarms: list[Finding]
    verbs: set[str]  # the first words of what was typed at the recorder
    seconds: float

    @property
    def verdict(self) -> str:
        if self.is_delivered:
            return "false alarm" if self.alarms else "delivered"
        return "alarm" if self.alarms else "SILENT"


def events(seed: int) -> list[bytes]:
    """Return three short files over two days.

    They end in zeros, as real ones do, in the byte that XMODEM pads with, and in neither.
    """
    chance, first = np.random.default_rng(seed), datetime(2021, 3, 12, 5, 6, 7, tzinfo=UTC)
    files = []
    for hours in (0, 1, 30):
        gal = chance.normal(0, 5, (3, 30))
        if hours == 1:
            gal[-1, -1] = 0x1A1A * 2 * 980.665 / 2**23
        files.append(write_evt(gal, 100, first + timedelta(hours=hours), station="SIM"))
    return [files[0].ljust(2560, b"\0"), *files[1:]]


def attempt(folder: Path, traits: list[str], seed: int = 0, baud: int | None = None) -> Trial:
    """Try first contact with one dialect.

    `baud` is for both ends, unless a trait gives the recorder another.
    """
    wire = Wire(folder / "tty", baud or 9600)
    with Etna(wire, dialect=dialect.with_traits(traits)) as etna:
        files = {etna.store(data).data for data in events(seed)}
        table = {"name": "etna", "kind": "altus", "port": str(wire.link), "baud": baud}
        recorders = [table | {"password": dialect.PASSWORD}]
        station = create_station(folder / "home", "SIM", recorders, None, reference="computer")
        began = time.monotonic()
        with open_ledger(station.home) as db:
            Poller(station, station.config.recorders[0]).poll(db)
            alarms = [alarm.finding for alarm in open_alarms(db)]
    return Trial(
        traits,
        {path.read_bytes() for path in station.home.glob("spool/*.data")} == files,
        [finding for finding in alarms if not finding.code.startswith(("clock.", "computer."))],
        {command.partition(" ")[0] for command in etna.commands},
        time.monotonic() - began,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--at-once", type=int, default=25, help="the trials mostly wait")
    options = parser.parse_args()
    logging.disable(logging.WARNING)

    def run(seed: int) -> Trial:
        with tempfile.TemporaryDirectory(prefix="dialect-") as folder:
            trial = attempt(Path(folder), dialect.draw(seed), seed)
        if trial.verdict != "delivered":
            print(f"seed {seed}, {trial.verdict}:", *trial.traits, flush=True)
            print(*(f"    {finding.message}" for finding in trial.alarms), sep="\n", flush=True)
        return trial

    with ThreadPoolExecutor(options.at_once) as pool:
        trials = list(pool.map(run, range(options.first_seed, options.first_seed + options.draws)))
    verdicts, seconds = [trial.verdict for trial in trials], [trial.seconds for trial in trials]
    for verdict in ("delivered", "false alarm", "alarm", "SILENT"):
        print(f"{verdict:12} {verdicts.count(verdict):4} of {len(trials)}")
    print(f"first poll: median {np.median(seconds):.0f} s, longest {max(seconds):.0f} s")
    raise SystemExit("SILENT" in verdicts or verdicts.count("delivered") < 0.9 * len(trials))


if __name__ == "__main__":
    main()
