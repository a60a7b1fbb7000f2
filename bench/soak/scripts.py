"""A fault that lasts is a generator, which yields the seconds to wait. One thread runs them all."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

from bench.soak.network import Network

Script = Iterator[float]


class NotNow(Exception):
    """The fault has nothing to act on yet, or another has hold of it. It is tried again later."""


class HeldBack(NotNow):
    """The fault would destroy the last copy of an event."""


@contextmanager
def using(net: Network, *things: object) -> Iterator[None]:
    if not net.in_use.isdisjoint(things):
        raise NotNow
    net.in_use.update(things)
    try:
        yield
    finally:
        net.in_use.difference_update(things)


def until(is_so: Callable[[], object], most_s: float = float("inf")) -> Script:
    deadline = time.monotonic() + most_s
    while not is_so() and time.monotonic() < deadline:
        yield 0.0


def finished(command: BaseProcess) -> Script:
    return until(lambda: not command.is_alive())
