"""The lab and its stations, each a real program on its own disks, and the recorders beside them."""

import math
import random
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bench.link import Link
from bench.soak.disks import Disk
from bench.soak.machines import Machine, start_fork_server
from bench.soak.oracle import ARCHIVE, AT_THE_LAB, BACKUP, OLD_BACKUP, Event, Oracle
from bench.soak.paperwork import Paperwork
from fieldd.common.durable import write_durably
from fieldd.common.keys import ensure_key, fingerprint
from fieldd.setup.home import create_station
from fieldd.simulator.earthquake import Shaking
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import SimulatedRecorder, StoredEvent
from fieldd.simulator.smac import SmacMd
from fieldd.simulator.wire import Wire
from labsync.archive.enrolment import enrol
from labsync.config import Lab, LabConfig

_BAUD, _SFTP_PORT = 4_000_000, 2222
_FIRST_EVENT = datetime(2020, 1, 1, tzinfo=UTC)
_MOST_FELT = 20  # earthquakes that every station records, recent enough to be reported
# Each with its transfer, and its share of the events: XMODEM and an SMAC-MD's dump are slow.
_RECORDERS = [(Etna, "ymodem", 6), (Etna, "xmodem", 2), (Etna, "ymodem", 6), (SmacMd, "", 1)]

# No reserve, so that writes meet ENOSPC itself. Hours and weeks become seconds, and
# the recipe is the cheapest.
_LAB_SETTINGS = """
workers = 1
recipe = "as-is"
[sftp]
reserve_mb = 0
[alerts]
webhook = "{recipient}"
retry_s = 2
pga_gal = 1000
[report]
days = 366
pga_gal = 1
[sequence]
days = 7  # so that its recent earthquakes are no aftershocks, and each is owed a report
[backup]
folder = "{backup}"
every_h = {backup_h:.9f}
scrub_days = {scrub_days:.9f}
"""
_STATION_SETTINGS = """
[spool]
reserve_mb = 0
[limits]
disk_free_mb = 1
"""


@dataclass(eq=False)
class Site:
    code: str
    home: Path
    machine: Machine
    recorder: SimulatedRecorder
    transfer: str
    link: Link
    asked: float = 0.0  # when the recorder last gave its status
    polled: float = 0.0  # the same, before its last download


class Network:
    def __init__(
        self, folder: Path, logs: Path, stack: ExitStack, seed: int, events: int, sabotage: str
    ) -> None:
        start_fork_server()
        self.folder, self.chance = folder, random.Random(seed)
        self.lock = threading.RLock()  # while it is free, every disk is mounted
        self.in_use: set[object] = set()  # by a fault that lasts
        self.power_cuts: Counter[str] = Counter()
        self.acts: Counter[str] = Counter()  # the analyst's
        self.left_only_in: Counter[str] = Counter()
        self.unenrolled: dict[str, str] = {}
        self._keys: dict[str, str] = {}
        self._cut_at, self._began = 0, datetime.now(UTC).replace(microsecond=0)
        self.events_wanted, self._shaking = events, random.Random(seed)
        disks = [Disk(folder / name, 1024) for name in ("lab", "backup")]
        disks[0].prove_power_cuts()
        self.homes = {place: d.path / "home" for place, d in zip(AT_THE_LAB, disks, strict=True)}
        self.homes[OLD_BACKUP] = folder / "old-backup"
        self.oracle, home = Oracle(self.homes), self.homes[ARCHIVE]
        self.paperwork = Paperwork(self.homes, self.oracle)
        # A long campaign can look less often, and a backup takes longer as the archive grows.
        self._pace, backup_s = max(1, events / 1000), max(0.5, events / 400)
        settings = _LAB_SETTINGS.format(
            recipient=self.paperwork.listen(stack),
            backup=self.homes[BACKUP],
            backup_h=backup_s / 3600,
            scrub_days=10 * backup_s / 86400,
        )
        write_durably(home / "labsync.toml", settings.encode())
        self._fingerprint = fingerprint(ensure_key(Lab.ensure(home).host_key_path))
        self.lab = Machine("lab", logs, sabotage, disks, "labsync", "serve", "--home", home)
        self.elsewhere = Machine("elsewhere", logs, sabotage, [])
        self.sites: list[Site] = []
        for number, (kind, transfer, _) in enumerate(_RECORDERS):
            code = f"S{number}"
            disk, wire = Disk(folder / code, 128), Wire(folder / f"{code}.tty", _BAUD, seed=seed)
            home = self.homes[code] = disk.path / "home"
            machine = Machine(code, logs, sabotage, [disk], "fieldd", "run", "--home", home)
            recorder, link = stack.enter_context(kind(wire)), stack.enter_context(Link(_SFTP_PORT))
            recorder.state.pre_event_s = 0
            recorder.state.serial += number
            self.sites.append(site := Site(code, home, machine, recorder, transfer, link))
            self._watch(site)
            self.install(site)
        self.machines = [self.lab, *(site.machine for site in self.sites)]
        stack.callback(self.halt)

    def _watch(self, site: Site) -> None:
        """Note when each poll of a recorder begins, and judge each erasure.

        A poll begins with the status. A status between a download and its erasure begins none.
        """
        status, erase = site.recorder._status, site.recorder.erase

        def noted_status() -> object:
            site.asked = time.monotonic()
            return status()

        def noted_download(event: StoredEvent) -> None:
            site.polled = site.asked

        def judged_erase(event: StoredEvent) -> None:
            with self.lock:
                self.oracle.note_erasure(event.data, site.polled)
                site.asked = site.polled
                erase(event)

        site.recorder.on_download = noted_download
        site.recorder._status, site.recorder.erase = noted_status, judged_erase

    def install(self, site: Site) -> None:
        """Set up a blank card as a technician does: it has a new key, and remembers nothing."""
        pace = self._pace
        recorder = {"name": "r", "kind": "altus" if site.transfer else "smac", "baud": _BAUD}
        recorder |= {"port": str(site.recorder.wire.link), "poll_s": pace / 2}
        recorder |= {"erase_after_receipt": True}
        uplink = {"host": "127.0.0.1", "port": site.link.port, "fingerprint": self._fingerprint}
        uplink |= {"push_s": pace / 2, "report_s": 4 * pace, "stall_s": 2 * pace}
        station = create_station(site.home, site.code, [recorder], uplink, reference="none")
        config, profile = site.home / "fieldd.toml", site.home / station.config.recorders[0].profile
        write_durably(config, config.read_bytes() + _STATION_SETTINGS.encode())
        text = profile.read_text().replace("reply_s = 5.0", f"reply_s = {0.7 * pace}")
        write_durably(profile, text.replace('= "ymodem"', f'= "{site.transfer}"').encode())
        self._keys[site.code] = self.unenrolled[site.code] = ensure_key(station.key_path)

    def enrol_all_again(self) -> None:
        """Enrol every station again, since an old backup lacks the keys of newer cards."""
        self.unenrolled |= self._keys

    def tend(self) -> None:
        """Restart what has died, as systemd does, and enrol new cards, as the operator does."""
        for code in [] if self.lab.is_in_repair else list(self.unenrolled):
            with suppress(OSError):  # the disk is full
                enrol(Lab(self.homes[ARCHIVE], LabConfig()), code, self.unenrolled[code])
                del self.unenrolled[code]
        for machine in self.machines:
            machine.revive()

    def trigger(self, site: Site | None = None) -> Event | None:
        if (number := len(self.oracle.events)) == self.events_wanted:
            return None
        [drawn] = self._shaking.choices(self.sites, [share for *_, share in _RECORDERS])
        # In one endless swarm each would reassociate all the others.
        swarm, place = divmod(number, len(self.sites))
        start = _FIRST_EVENT + timedelta(minutes=90 * swarm + 2 * place)
        turn, since = divmod(swarm, max(math.ceil(self.events_wanted / 4 / _MOST_FELT), 6))
        if is_felt := not (since or site):
            site = self.sites[place]
            start = self._began - timedelta(days=350 - 17 * turn, seconds=-place)
        site = site or drawn
        stored = site.recorder.shake(Shaking(5.0, 5.0, seed=number), start.timestamp(), 1)
        event = self.oracle.events[stored.data] = Event(site.code, start, stored.data)
        self.paperwork.felt += [event] * (is_felt and place == len(self.sites) - 1)
        return event

    def cut_power(self, machine: Machine) -> None:
        """Cut a machine's power.

        An event whose copy at the lab does not survive this was erased too early.
        """
        machine.halt()
        self.power_cuts["lab" if machine is self.lab else "stations"] += 1
        erased, oracle = [], self.oracle
        if machine is self.lab:
            erased, self._cut_at = oracle.erased[self._cut_at :], len(oracle.erased)
        repaired = {event for event in erased if event.destroyed}  # perhaps at this very instant
        before = oracle.held(set(erased) - repaired, AT_THE_LAB)
        for disk in machine.disks:
            disk.cut_power()
        for event, fact, place in before - oracle.held(erased, AT_THE_LAB):
            oracle.accuse(event, f"was erased, and a power cut took its {fact} from the {place}")

    def failures(self) -> dict[str, list[str]]:
        return self.oracle.failures() | self.paperwork.failures()

    def halt(self) -> None:
        for machine in (*self.machines, self.elsewhere):
            machine.halt()
