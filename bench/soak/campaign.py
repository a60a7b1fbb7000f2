"""Triggering the events, injecting the faults, and waiting for the result."""

import argparse
import math
import random
import shutil
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from bench.soak import analyst
from bench.soak.disasters import keep_old_backup
from bench.soak.faults import KINDS
from bench.soak.network import Network
from bench.soak.oracle import ARCHIVE, BYTES, tell
from bench.soak.sandbox import CannotRun
from bench.soak.scripts import HeldBack, NotNow, Script

_TICK_S = 0.08
_PUT_BACK = 12  # places in the deck, for a fault that must wait
_OLD_BACKUPS = 8
_ACTS, _FEWEST_ACTS = 150, 6  # of the analyst, in a long campaign and in any


def deal(count: int, seed: int, only: list[str] | None) -> deque[str]:
    """Return the faults in a shuffled order: each kind once, and the rest in proportion."""
    if unknown := set(only or ()) - KINDS.keys():
        raise CannotRun(f"no fault is called {min(unknown)!r}. There are: {'; '.join(KINDS)}.")
    chance, names = random.Random(seed), only or list(KINDS)
    times = [KINDS[name].times for name in names]
    decks = math.ceil(count / sum(times))
    rest = [max(n * decks - 1, 0) for n in times]
    deck = names[:count]
    if count > len(deck):
        deck += chance.sample(names, count - len(deck), counts=rest)
    chance.shuffle(deck)
    return deque(deck)


class Campaign:
    def __init__(self, net: Network, options: argparse.Namespace, journal: Path) -> None:
        self.faults: Counter[str] = Counter()
        self.held_back: Counter[str] = Counter()
        self._net, self._options, self._journal = net, options, journal
        self._scripts: dict[Script, float] = {}  # each with the time at which it goes on

    def _begin(self, script: Script | None) -> None:
        if script is not None:
            self._scripts.pop(script, None)
            with suppress(StopIteration):
                self._scripts[script] = next(script) + time.monotonic()

    def _live(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while True:
            with self._net.lock:
                for script in [s for s, due in self._scripts.items() if due <= time.monotonic()]:
                    self._begin(script)
                self._net.tend()
            if time.monotonic() >= end:
                return
            time.sleep(_TICK_S)

    def _wait_for(self, left: Callable[[], int], every_s: float = 0.1) -> bool:
        """Run until `left` gives zero. Return False if it has stopped falling."""
        least, moved = math.inf, time.monotonic()
        while (count := left()) > 0:
            if self._has_failed():
                return False
            if count < least or self._net.lab.is_in_repair:
                least, moved = count, time.monotonic()
            elif time.monotonic() - moved > self._options.patience:
                tell(f"Nothing has moved for {self._options.patience:g} s.")
                return False
            self._live(every_s)
        return True

    def _has_failed(self) -> bool:
        oracle = self._net.oracle
        with self._net.lock:
            accused = oracle.erased_early if self._options.fail_fast else ()
            return not all(oracle.has(event, BYTES, ARCHIVE) for event in accused)

    def _try(self, name: str) -> bool:
        net, kind = self._net, KINDS[name]
        site = net.chance.choice(net.sites)
        if kind.needs_lab and net.lab.is_in_repair:
            return False
        try:
            with net.lock:
                self._begin(kind.act(net, site))
        except NotNow as refusal:
            self.held_back[name] += isinstance(refusal, HeldBack)
            return False
        self.faults[name] += 1
        with self._journal.open("a") as journal:
            print(time.strftime("%T"), name, "" if kind.needs_lab else site.code, file=journal)
        return True

    def _keep_old_backup(self) -> bool:
        with suppress(NotNow), self._net.lock:
            self._begin(keep_old_backup(self._net))
            return True
        return False

    def _let_the_analyst_act(self, wanted: int) -> int:
        """Begin the next act if fewer than `wanted` are done, and return how many are left."""
        if (left := wanted - self._net.acts.total()) > 0:
            with suppress(NotNow), self._net.lock:
                self._begin(analyst.act(self._net))
        return left

    def play(self, deck: deque[str]) -> None:
        """Trigger the events and inject the faults.

        Faults wait while the recorders hold too many events. Otherwise a slow computer would meet
        all the faults first, and deliver and erase afterwards with none.
        """
        net, oracle, options = self._net, self._net.oracle, self._options
        total, most_unerased = len(deck), max(16, options.events // 10)
        self._live(0)
        self._keep_old_backup()
        self._wait_for(lambda: len(self._scripts))
        kept_at, struck = 0, time.monotonic()
        stop = self._journal.with_name("stop")
        while deck and time.monotonic() - struck < options.patience and not stop.exists():
            done = self.faults.total()
            with net.lock:
                while len(oracle.events) < options.events * (done + 1) // total:
                    net.trigger()
            if not self._wait_for(lambda: len(oracle.events) - len(oracle.erased) - most_unerased):
                break
            self._let_the_analyst_act(max(min(done // 3, _ACTS * done // total), 1))
            is_stuck = time.monotonic() - struck > 10 and len(deck) <= _PUT_BACK
            is_due = done - kept_at >= max(total / _OLD_BACKUPS, _PUT_BACK)
            if (is_due or is_stuck) and self._keep_old_backup():
                kept_at = done
                if is_stuck:
                    self._wait_for(lambda: len(self._scripts))
            if is_struck := self._try(name := deck.popleft()):
                if (done + 1) % 100 == 0:
                    tell(f"{done + 1} faults, {len(oracle.erased)} events erased")
            else:
                deck.insert(_PUT_BACK, name)
            if is_struck or net.lab.is_in_repair:
                struck = time.monotonic()
            self._live(options.pause if is_struck else _TICK_S)
        self._wait_for(lambda: self._let_the_analyst_act(_FEWEST_ACTS))
        self._wait_for(lambda: len(self._scripts))

    def settle(self) -> None:
        """Wait, with no help, for the programs to repair whatever is still wrong."""
        oracle = self._net.oracle

        def wrong() -> int:
            return sum(map(len, self._net.failures().values())) - len(oracle.erased_early)

        if self._wait_for(lambda: len(oracle.events) - len(oracle.erased)):
            self._wait_for(wrong, every_s=max(0.3, len(oracle.events) / 500))


def run(folder: Path, options: argparse.Namespace) -> dict:
    began, deck = time.monotonic(), deal(options.faults, options.seed, options.only)
    logs = (options.keep or folder / "logs").absolute()
    try:
        logs.mkdir(parents=True)
    except OSError as error:
        raise CannotRun(f"--keep needs a new folder. {logs}: {error.strerror}.") from None
    with ExitStack() as stack:
        net = Network(folder, logs, stack, options.seed, options.events, options.sabotage)
        campaign = Campaign(net, options, logs / "faults.log")
        campaign.play(deck)
        erased_during_faults = len(net.oracle.erased)
        campaign.settle()
    failures = net.failures()
    for name, hashes in failures.items():
        if hashes:
            tell(f"{name}: {' '.join(each[:44] for each in hashes[:10])}")
    for name, home in net.homes.items() if options.keep and any(failures.values()) else ():
        shutil.copytree(home, logs / name)
    return {
        "events": len(net.oracle.events),
        "faults": campaign.faults.total(),
        "seconds": round(time.monotonic() - began),
        "failures": {name: len(hashes) for name, hashes in failures.items()}
        | {"faults_not_dealt": len(deck)},
        "analyst": net.acts,
        "reports_sent": len(net.paperwork.reported),
        "restarts": sum(machine.starts - 1 for machine in net.machines),
        "power_cuts": net.power_cuts,
        "erased_before_the_last_fault": erased_during_faults,
        "left_only_in": net.left_only_in,
        "held_back": +campaign.held_back,
        "by_kind": dict(campaign.faults.most_common()),
    }
