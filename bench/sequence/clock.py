"""A simulated clock, on which tasks take turns in one thread. Waiting costs no real time.

A task sees this clock in `time.sleep` and `time.monotonic`. Every thread sees it as the time of
day. It stands still while a task computes, or waits for a real socket or another process.
"""

import heapq
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

import time_machine
from greenlet import GreenletExit, getcurrent, greenlet

_PROGRAMS = "fieldd", "labsync"  # whose modules may have imported those two by name
_LEAST_WAIT_S = 1e-6  # so that a loop which waits for a deadline always passes it


class Task(greenlet):
    name = ""
    turn = 0  # the number of its next turn; any earlier number in the queue is cancelled
    is_stopped = False


class Clock:
    def __init__(self, now: float) -> None:
        self.now = now  # POSIX seconds
        self._queue: list[tuple[float, int, Task]] = []
        self._turns = itertools.count(1)
        self._main = getcurrent()

    def start(self, work: Callable[[], object], name: str = "") -> Task:
        task = Task(work, self._main)
        task.name = name
        self.wake(task, self.now)
        return task

    def stop(self, task: Task) -> None:
        """End a task at the point where it is waiting, and wait until it has ended."""
        task.is_stopped = True
        self.wake(task, self.now)
        while not task.dead:
            self.sleep(0)

    def wake(self, task: Task, when: float) -> None:
        task.turn = next(self._turns)
        heapq.heappush(self._queue, (when, task.turn, task))

    def sleep(self, seconds: float) -> None:
        task = getcurrent()
        if not task.is_stopped:
            self.wake(task, self.now + max(seconds, _LEAST_WAIT_S))
            self._main.switch()
        if task.is_stopped:
            raise GreenletExit

    def sleep_until(self, when: float) -> None:
        self.sleep(when - self.now)

    def run(self, work: Callable[[], object]) -> None:
        """Give each task its turns until `work` ends. An error in any task is raised here."""
        last = self.start(work)
        with self._installed() as move_to:
            while not last.dead:
                when, turn, task = heapq.heappop(self._queue)
                if turn == task.turn and not task.dead:
                    self.now = max(when, self.now)
                    move_to(self.now)
                    task.switch()

    def _read(self) -> float:
        self.now += _LEAST_WAIT_S
        return self.now

    @contextmanager
    def _installed(self) -> Iterator[Callable[[float], None]]:
        def in_tasks(simulated: Callable, real: Callable, *arguments: float) -> object:
            return (simulated if isinstance(getcurrent(), Task) else real)(*arguments)

        ours = [each for name, each in sys.modules.items() if name.startswith(_PROGRAMS)]
        with time_machine.travel(self.now, tick=False) as traveller, ExitStack() as stack:
            for name, simulated in (("sleep", self.sleep), ("monotonic", self._read)):
                real = getattr(time, name)
                for module in (each for each in (time, *ours) if vars(each).get(name) is real):
                    stack.enter_context(
                        patch.object(module, name, partial(in_tasks, simulated, real))
                    )
            yield traveller.move_to


class Event:
    """A `threading.Event` for tasks."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._is_set = clock, False
        self._waiting: list[Task] = []

    def is_set(self) -> bool:
        return self._is_set

    def set(self) -> None:
        self._is_set = True
        while self._waiting:
            self._clock.wake(self._waiting.pop(), self._clock.now)

    def clear(self) -> None:
        self._is_set = False

    def wait(self, timeout: float = math.inf) -> bool:
        if not self._is_set:
            self._waiting.append(task := getcurrent())
            try:
                self._clock.sleep(timeout)
            finally:
                self._waiting = [each for each in self._waiting if each is not task]
        return self._is_set
