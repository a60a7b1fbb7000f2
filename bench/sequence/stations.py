"""A station: a simulated ETNA that records the sequence, and fieldd's own jobs beside it."""

import math
from collections.abc import Callable
from random import Random
from typing import NamedTuple

import numpy as np

from bench import rig
from bench.sequence import recordings
from bench.sequence.cables import Cable, Uplink, uplink
from bench.sequence.clock import Clock, Event, Task
from bench.sequence.earthquakes import PRE_EVENT_S, Recording, Sequence, Site
from fieldd.common.durable import sha256_of
from fieldd.daemon import Daemon, restore_ledger
from fieldd.simulator.etna import Etna
from fieldd.simulator.recorder import DriftingClock
from fieldd.store import listing
from fieldd.store.ledger import open_ledger
from fieldd.store.spool import Spool

# The stations take these in turn. All are chosen, to include the slowest that are in use.
_BAUDS = (38400, 9600, 115200, 57600)
_LINK_BYTES_PER_S = (8_000, 32_000, 125_000)
_BYTES_PER_S = 1380  # of an EVT file with three channels at 100 Hz
_SMALL_CARD = 0.5  # of all that its recorder would record
_GROWS_EVERY_S = 60  # a file that is being recorded
# fieldd looks at its recorder every 3 s. Looks that would find nothing new are left out, for up to:
_LONGEST_REST_S = 1800


class Recorded(NamedTuple):
    """A file that a recorder completed, and the truth about it."""

    station: str
    sha256: str
    ended: float
    peak_gal: float
    earthquake: str  # the one that made the peak


class Station:
    def __init__(self, clock: Clock, story: Sequence, number: int, seed: int) -> None:
        self.site: Site = story.sites[number]
        self.cable = Cable(clock, _BAUDS[number % len(_BAUDS)])
        self.link = Uplink(clock, _LINK_BYTES_PER_S[number % len(_LINK_BYTES_PER_S)])
        self.recorded: list[Recorded] = []
        self.unrecorded = 0  # triggers that found the card full
        self.erased: list[str] = []
        self._clock, self._story = clock, story
        self._chance, self._noise = (
            Random(f"{seed} {number}"),
            np.random.default_rng([seed, number]),
        )
        self._recordings = [each for each in story.recordings if each.site == self.site]
        self._changed = Event(clock)
        self._jobs: list[Task] = []
        self._polled = -math.inf
        self._erases = number % 8 == 2
        self._etna = etna = Etna(
            self.cable, DriftingClock(self.site.clock_error_s), station=self.site.code
        )
        etna.rate = recordings.RATE
        etna.state.serial += number
        etna.on_erase = lambda event: self.erased.append(sha256_of(event.data))
        if number % 4 == 2:
            sizes = [_BYTES_PER_S * each.duration_s for each in self._recordings]
            etna.state.capacity_bytes = round(2 * sum(sizes[:1]) + _SMALL_CARD * sum(sizes[1:]))

    def install(self, served: rig.Served, main_shock: float) -> None:
        recorder = {"name": "etna", "kind": "altus", "port": f"cable://{self.site.code}"}
        recorder |= {"baud": self.cable.baud, "erase_after_receipt": self._erases}
        self._home = served.station(self.site.code, [recorder])
        self._clock.start(self._answer)
        self._clock.start(lambda: self._record_all(main_shock))

    def switch_on(self) -> None:
        """Start the computer. The recorder has a battery of its own, and never stops."""
        restore_ledger(self._home)
        daemon = Daemon(self._home, Event(self._clock))
        daemon._ledger_inode, daemon._push_wanted = daemon._present_inode(), Event(self._clock)
        self._jobs = [self._start(job, daemon) for job in (self._poll, self._push)]

    def switch_off(self) -> None:
        while self._jobs:
            self._clock.stop(self._jobs.pop())

    def _start(self, job: Callable[[Daemon, Spool], None], daemon: Daemon) -> Task:
        def work() -> None:
            uplink.set(self.link)
            with open_ledger(self._home.home) as db:
                job(daemon, Spool(self._home.home, db))

        return self._clock.start(work, job.__name__)

    def _poll(self, daemon: Daemon, spool: Spool) -> None:
        [recorder] = self._home.config.recorders
        job = daemon._poll_job(recorder)
        while True:
            self._changed.clear()
            self._polled = self._clock.now
            daemon._guarded("poll", recorder.watch_s, job)
            if self._etna.is_triggered or not listing.unfetched(spool.db, recorder.name):
                self._changed.wait(_LONGEST_REST_S)
            self._clock.sleep(self._chance.uniform(0, recorder.watch_s))

    def _push(self, daemon: Daemon, spool: Spool) -> None:
        lab = self._home.config.lab
        job = daemon._push_job(lab)
        while True:
            daemon._guarded("push", lab.push_s, job)
            rest_s = daemon._next_push_at - self._clock.now
            daemon._push_wanted.wait(max(rest_s, lab.push_s if spool.waiting() else 600))

    def _answer(self) -> None:
        while True:
            self._etna.respond(self.cable.read(math.inf))

    def _record_all(self, main_shock: float) -> None:
        poll_s = self._home.config.recorders[0].poll_s
        for recording in self._recordings:
            start = main_shock + recordings.start_s(recording)
            if start - self._polled > 2 * poll_s:  # the last of the polls that were left out
                self._clock.sleep_until(start - self._chance.uniform(0, poll_s - PRE_EVENT_S))
                self._changed.set()
            self._clock.sleep_until(start + PRE_EVENT_S)
            self._record(recording, start)

    def _record(self, recording: Recording, start: float) -> None:
        """Write a record as it happens. A card without room for it records nothing."""
        gal, earthquake = recordings.waveform(self._story, recording, self._noise)
        etna, shown = self._etna, self._etna.clock.at(start)
        if len(data := etna.encode(gal, shown)) > etna.free_bytes:
            self.unrecorded += 1
            return
        event = None
        for seconds in np.arange(PRE_EVENT_S, recording.duration_s, _GROWS_EVERY_S):
            self._clock.sleep_until(start + seconds)
            so_far = etna.encode(gal[:, : round(seconds * etna.rate)], shown)
            event = event or etna.store(so_far, is_recording=True)
            event.data = so_far
            self._changed.set()
        self._clock.sleep_until(start + recording.duration_s)
        event.data, event.is_recording = data, False
        self._changed.set()
        peak = float(np.abs(gal).max())
        self.recorded.append(
            Recorded(self.site.code, sha256_of(data), self._clock.now, peak, earthquake)
        )
