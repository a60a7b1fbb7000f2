"""Locks between processes. The kernel frees one when its holder dies, however it dies."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from pathlib import Path

from fieldd.common import platform

NOTICEABLE_S = 1.0  # chosen: a shorter wait is not worth a word

# A command sets this, to tell its user why nothing happens. A service's threads wait in silence.
on_wait: ContextVar[Callable[[], None]] = ContextVar("on_wait", default=lambda: None)


class Busy(Exception):
    """Another process holds the lock."""


@contextmanager
def hold(path: Path, wait: bool = False, shared: bool = False) -> Iterator[None]:
    path.parent.mkdir(exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)
    with ExitStack() as stack:
        stack.callback(os.close, descriptor)
        try:
            stack.enter_context(platform.locked(descriptor, False, shared))
        except BlockingIOError:
            if not wait:
                raise Busy(path) from None
            (timer := threading.Timer(NOTICEABLE_S, copy_context().run, [on_wait.get()])).start()
            try:
                stack.enter_context(platform.locked(descriptor, True, shared))
            finally:
                timer.cancel()
        yield


def is_held(path: Path) -> bool:
    """Return whether a process holds the lock exclusively."""
    if not path.exists():
        return False
    try:
        with hold(path, shared=True):
            return False
    except Busy:
        return True
