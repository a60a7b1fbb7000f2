"""Slowing down the guessing of passwords, without letting one client lock the others out."""

import time
from collections import deque
from typing import NamedTuple

# Both chosen: many more than a person mistypes, and too few for guessing.
MOST_FAILURES_A_MINUTE = 10
MOST_FOR_ONE_NAME = 60  # a minute, from all addresses together


class _Failure(NamedTuple):
    address: str | None
    name: str
    at: float


class Attempts:
    """The recent attempts to log in. An address of None is a proxy that did not name its client."""

    def __init__(self) -> None:
        self._failures: deque[_Failure] = deque(maxlen=10_000)
        self._proven: set[tuple[str | None, str]] = set()

    def must_wait(self, address: str | None, name: str) -> bool:
        recent = [each for each in list(self._failures) if each.at > time.monotonic() - 60]
        own = sum(f.address == address and (address is not None or f.name == name) for f in recent)
        # Addresses can be many, or forged. Where this operator has logged in before stays open.
        is_under_attack = sum(failure.name == name for failure in recent) >= MOST_FOR_ONE_NAME
        return own >= MOST_FAILURES_A_MINUTE or (
            is_under_attack and (address, name) not in self._proven
        )

    def note(self, address: str | None, name: str, was_right: bool) -> None:
        if was_right:
            self._proven.add((address, name))
        else:
            self._failures.append(_Failure(address, name[:200], time.monotonic()))
