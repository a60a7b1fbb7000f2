"""Every kind of fault, and how often it comes."""

import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bench.soak import disasters
from bench.soak.machines import Machine
from bench.soak.network import Network, Site
from bench.soak.oracle import ARCHIVE, BACKUP, BYTES, SPOOL
from bench.soak.scripts import Script, finished, until, using


class Kind(NamedTuple):
    times: int  # in 1,500 faults
    act: Callable[[Network, Site], Script | None]
    needs_lab: bool = False  # then it waits while the lab is being restored


def _setting(net: Network, target: object, name: str, value: object) -> Script:
    with using(net, (target, name)):
        before = getattr(target, name)
        setattr(target, name, value)
        yield net.chance.uniform(0.3, 1.5)
        setattr(target, name, before)


def _unplug(net: Network, site: Site) -> Script:
    with using(net, wire := site.recorder.wire):
        wire.unplug()
        yield net.chance.uniform(0.3, 1.5)
        wire.plug()


def _soon(net: Network, site: Site) -> int:
    return site.link.carried_up + net.chance.randrange(500, 9000)


def _die_at_a_step(net: Network, machine: Machine, cuts_power: bool = False) -> Script:
    """Kill a program at a random step.

    The fault lasts until the program has died, so that no other order replaces this one.
    """
    with using(net, machine):
        starts = machine.starts
        machine.order(die_at_step=net.chance.randint(1, 40))
        yield from until(lambda: not machine.is_up or machine.starts > starts, most_s=3)
        if not machine.is_in_repair:
            net.cut_power(machine) if cuts_power else machine.kill()


def _black_out(net: Network, site: Site) -> None:
    for machine in net.machines:
        net.cut_power(machine)


def _lose_receipts(net: Network, site: Site) -> Script:
    end = time.monotonic() + 1
    while time.monotonic() < end:
        for path in net.homes[ARCHIVE].glob(f"inbox/{site.code}/receipts/[!.]*"):
            path.unlink(missing_ok=True)
        yield 0.0


def _jump_clock(net: Network, site: Site) -> None:
    site.machine.order(clock_offset_s=net.chance.choice([-50, -1, 0, 0, 1, 30]) * 365 * 86400)


def _misplace_drive(net: Network, site: Site, is_a_lab: bool) -> Script:
    """Ingest a station's USB drive into the wrong home, and take it back to the station.

    The link is down, so the drive brings all that the station learns about a new event.
    """
    with using(net, (site.link, "cut_after")):
        site.link.cut_after = 0
        if event := net.trigger(site):
            yield from until(lambda: net.oracle.has(event, BYTES, SPOOL), most_s=10)
        folder = Path(tempfile.mkdtemp(dir=net.folder))
        (drive := folder / "drive").mkdir()
        export, there = ("fieldd", "export", drive, "--home", site.home), ("--home", folder / "lab")
        yield from finished(site.machine.run(*export))
        if is_a_lab:
            yield from finished(net.elsewhere.run("labsync", "init", *there))
        yield from finished(net.elsewhere.run("labsync", "ingest", drive, *there))
        yield from finished(site.machine.run(*export))
        back = time.monotonic()
        yield from until(lambda: site.polled > back, most_s=5)
        yield 1.5  # in which to erase, if it believed what it read
        site.link.cut_after = None
        shutil.rmtree(folder)


_AT_A_STATION = {
    "fieldd killed": Kind(80, lambda net, site: site.machine.kill()),
    "fieldd killed at a step": Kind(120, lambda net, site: _die_at_a_step(net, site.machine)),
    "station power cut": Kind(60, lambda net, site: net.cut_power(site.machine)),
    "station power cut at a step": Kind(90, lambda n, s: _die_at_a_step(n, s.machine, True)),
    "station disk full": Kind(50, disasters.fill_card),
    "SD card replaced": Kind(16, disasters.replace_card),
    "ledger corrupted": Kind(
        20, lambda n, s: disasters.corrupt_database(n, s.machine, s.home / "ledger.db")
    ),
    "clock jumped": Kind(60, _jump_clock),
    "serial noise": Kind(98, lambda net, site: _setting(net, site.recorder.wire, "noise", 1e-3)),
    "port unplugged": Kind(80, _unplug),
    "upload cut": Kind(90, lambda n, s: _setting(n, s.link, "cut_after", _soon(n, s))),
    "upload stalled": Kind(60, lambda n, s: _setting(n, s.link, "stall_after", _soon(n, s))),
    "link corrupted": Kind(70, lambda n, s: setattr(s.link, "corrupt_after", _soon(n, s))),
    "USB drive ingested into no lab": Kind(4, lambda n, s: _misplace_drive(n, s, is_a_lab=False)),
    "USB drive ingested into another lab": Kind(
        6, lambda n, s: _misplace_drive(n, s, is_a_lab=True)
    ),
}
_AT_THE_LAB = {
    "labsync killed": Kind(8, lambda net, _: net.lab.kill()),
    "labsync killed at a step": Kind(16, lambda net, _: _die_at_a_step(net, net.lab)),
    "worker killed": Kind(30, lambda net, _: net.lab.order(kill_worker=1)),
    "lab power cut": Kind(10, lambda net, _: net.cut_power(net.lab)),
    "lab power cut at a step": Kind(20, lambda net, _: _die_at_a_step(net, net.lab, True)),
    "power cut everywhere": Kind(10, _black_out),
    "lab disk full": Kind(20, lambda net, _: disasters.fill(net, net.lab.disks[0])),
    "backup disk full": Kind(20, lambda net, _: disasters.fill(net, net.lab.disks[1])),
    "upload corrupted": Kind(70, lambda net, _: net.lab.order(corrupt_upload=1)),
    "receipts lost": Kind(80, _lose_receipts),
    "archive corrupted": Kind(100, lambda net, _: disasters.corrupt_event(net, ARCHIVE)),
    "backup corrupted": Kind(100, lambda net, _: disasters.corrupt_event(net, BACKUP)),
    "archive and backup corrupted": Kind(
        45, lambda net, _: disasters.corrupt_event(net, ARCHIVE, BACKUP)
    ),
    "other files corrupted": Kind(30, lambda n, _: disasters.corrupt_other_file(n)),
    "edit corrupted": Kind(15, lambda n, _: disasters.corrupt_paperwork(n, "archive/edits/0*")),
    "sent report corrupted": Kind(
        15, lambda n, _: disasters.corrupt_paperwork(n, "bulletins/2*", "bulletins/delivered/2*")
    ),
    # After each of these the lab may have to copy or process everything again.
    "catalog corrupted": Kind(
        2,
        lambda net, _: disasters.corrupt_database(net, net.lab, net.homes[ARCHIVE] / "catalog.db"),
    ),
    "lab disk replaced": Kind(2, lambda net, _: disasters.replace_lab_disks(net, ARCHIVE)),
    "lab disk replaced, and power cut in the restore": Kind(
        1, lambda net, _: disasters.replace_lab_disks(net, ARCHIVE, cut_short=True)
    ),
    "lab and backup disks replaced": Kind(
        2, lambda net, _: disasters.replace_lab_disks(net, ARCHIVE, BACKUP)
    ),
}
KINDS = _AT_A_STATION | {name: kind._replace(needs_lab=True) for name, kind in _AT_THE_LAB.items()}
