"""Faults that destroy copies. Each is held back only if it would itself destroy the last one."""

import os
import sqlite3
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from bench.soak.disks import Disk, sync
from bench.soak.machines import Machine
from bench.soak.network import Network, Site
from bench.soak.oracle import (
    ARCHIVE,
    AT_THE_LAB,
    BYTES,
    FACTS,
    OLD_BACKUP,
    ORIGIN,
    PLACES,
    SPOOL,
    Event,
    read,
)
from bench.soak.scripts import HeldBack, NotNow, Script, finished, using

_RECENT = 100


def _destroy(
    net: Network,
    events: Iterable[Event],
    places: Collection[str],
    facts: Collection[str] = FACTS,
    also: Collection[str] = (),
) -> None:
    """Note that these copies are about to go, unless there is no other in `also` or elsewhere."""
    oracle, others = net.oracle, [place for place in (*PLACES, *also) if place not in places]
    full = {site.code for site in net.sites if site.machine.disks[0].is_full}

    def remaining(event: Event, fact: str) -> Iterator[str]:
        kept = (place for place in others if not (place == SPOOL and event.station in full))
        return (place for place in kept if oracle.has(event, fact, place))

    going = [copy for copy in oracle.held(events, places) if copy[1] in facts]
    if not all(any(remaining(event, fact)) for event, fact, _ in going):
        raise HeldBack
    for event, fact, place in going:
        event.destroyed[fact, place] = time.monotonic()
    for event in {event for event, fact, place in going if fact == BYTES and place != SPOOL}:
        if len(left := list(remaining(event, BYTES))) == 1:
            net.left_only_in[left[0]] += 1


def _spare_the_last_copy_in_the_spool(net: Network, site: Site) -> None:
    erased = (e for e in net.oracle.erased if e.station == site.code and e.destroyed)
    for event in erased:
        for fact in FACTS if net.oracle.has(event, BYTES, SPOOL) else ():
            if not any(net.oracle.has(event, fact, place) for place in AT_THE_LAB):
                raise HeldBack


def _spoil(net: Network, path: Path) -> None:
    """Flip a bit of a file, cut its end, or delete it. Its time stays, as on a failing disk."""
    data, status, fate = path.read_bytes(), path.stat(), net.chance.random()
    if fate < 0.2 or not data:
        path.unlink()
        sync(path.parent)
        return
    at = net.chance.randrange(len(data))
    with path.open("r+b") as file:
        if fate < 0.4:
            file.truncate(at)
        else:
            file.seek(at)
            file.write(bytes([data[at] ^ 1 << net.chance.randrange(8)]))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    sync(path)
    if path.suffix == ".json":
        net.oracle.corrupted.add(path.read_bytes())


def corrupt_event(net: Network, *places: str) -> None:
    """Corrupt one event's original or delivery note. Half the time the event is a recent one."""
    events = list(net.oracle.events.values())[net.chance.choice([0, -_RECENT]) :]
    fact = net.chance.choice([BYTES, BYTES, ORIGIN])
    for event in net.chance.sample(events, min(len(events), _RECENT)):
        if all(files := [net.oracle.files(event, fact, place) for place in places]):
            _destroy(net, [event], places, [fact])
            for path in (path for paths in files for path in paths):
                _spoil(net, path)
            return
    raise NotNow


def corrupt_other_file(net: Network) -> None:
    home = net.homes[net.chance.choice(AT_THE_LAB)]
    kind = net.chance.choice(["archive/reports/*/*/*.json", "archive/inventory/*", "products/*/*z"])
    if not (paths := sorted(home.glob(kind))):
        raise NotNow
    _spoil(net, net.chance.choice(paths))


def corrupt_paperwork(net: Network, *patterns: str) -> None:
    """Corrupt an edit or a sent report, in the archive or the backup, once both have it."""
    one, other = (net.homes[place] for place in net.chance.sample(AT_THE_LAB, 2))
    names = sorted(path.relative_to(one) for pattern in patterns for path in one.glob(pattern))
    for name in net.chance.sample(names, len(names)):
        # It must be in both checksum lists too, or nothing could show its loss.
        is_listed = all(_is_listed(home, name) for home in (one, other))
        if is_listed and (data := read(one / name)) == read(other / name):
            net.paperwork.spoiled[one / name] = data
            _spoil(net, one / name)
            return
    raise NotNow


def _is_listed(home: Path, name: Path) -> bool:
    lists = (*home.glob("archive/inventory/edits*"), *home.glob("archive/inventory/bulletins*"))
    return any(name.name.encode() in read(path) for path in lists)


def fill(net: Network, disk: Disk) -> Script:
    with using(net, disk):
        disk.fill(spare_blocks=net.chance.choice([0, 0, 1, 2, 4, 8, 16]))
        yield net.chance.uniform(0.3, 1.5)
        disk.make_room()


def fill_card(net: Network, site: Site) -> Script:
    """Fill a station's SD card. The station makes room by dropping files that have receipts."""
    _spare_the_last_copy_in_the_spool(net, site)
    yield from fill(net, site.machine.disks[0])


def corrupt_database(net: Network, machine: Machine, database: Path) -> None:
    if not database.exists():
        raise NotNow
    machine.halt()
    with suppress(sqlite3.Error), closing(sqlite3.connect(database)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # so that the log cannot mask it
    with database.open("r+b") as file:
        file.seek(4096 * net.chance.randrange(4))
        file.write(net.chance.randbytes(3 * 4096))
    sync(database)


def replace_card(net: Network, site: Site) -> None:
    [card] = site.machine.disks
    with using(net, card):
        _spare_the_last_copy_in_the_spool(net, site)
        site.machine.halt()
        card.replace()
        net.install(site)


def keep_old_backup(net: Network) -> Script:
    """Update the backup that the operator keeps in a drawer. This is not a fault."""
    with using(net, OLD_BACKUP):
        words = ("labsync", "backup", net.homes[OLD_BACKUP], "--home", net.homes[ARCHIVE])
        yield from finished(net.lab.run(*words))


def replace_lab_disks(net: Network, *places: str, cut_short: bool = False) -> Script:
    lab, disks = net.lab, net.lab.disks[: len(places)]
    with using(net, OLD_BACKUP, "analyst", *lab.disks):
        if net.paperwork.unrepaired():
            raise HeldBack
        lab.halt()
        _destroy(net, net.oracle.events.values(), places, also=[OLD_BACKUP])
        net.paperwork.lose_disks(*places)
        lab.is_in_repair = True
        for disk in disks:
            disk.replace()
        words = ("labsync", "restore", net.homes[OLD_BACKUP], "--home", net.homes[ARCHIVE])
        if cut_short:
            step = net.chance.randint(1, 30 + 6 * len(net.oracle.erased))
            yield from finished(lab.run(*words, die_at_step=step))
            net.cut_power(lab)
        yield from finished(lab.run(*words))
        lab.is_in_repair = False
        net.enrol_all_again()
