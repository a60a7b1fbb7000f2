"""A measured figure, and how to time one."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def is_met(self) -> bool:
        is_low = self.at_least is not None and self.value < self.at_least
        return not (is_low or (self.at_most is not None and self.value > self.at_most))

    def __str__(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = "" if not target else "ok" if self.is_met else "MISS"
        return f"{verdict:4} {self.what:62} {self.value:9.3g} {self.unit:6} {target:9} {self.note}"


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def best_of(repeats: int, action: Callable[[], object]) -> tuple[float, object]:
    """Return the least time in seconds, after one run to warm up, and the result."""
    result, times = action(), []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times), result


def race(
    what: str, ours: Callable[[], object], theirs: Callable[[], object], at_least: float | None
) -> Figure:
    """Measure how many times faster we are. The two take turns, so that a busy spell slows both."""
    turns = [(best_of(10, ours)[0], best_of(1, theirs)[0]) for _ in range(8)]
    ours_s, theirs_s = map(min, zip(*turns, strict=True))
    note = f"{1000 * ours_s:.3g} ms against {1000 * theirs_s:.0f}"
    return Figure(what, theirs_s / ours_s, "×", at_least=at_least, note=note)
