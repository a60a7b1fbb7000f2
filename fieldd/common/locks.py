"""Locks between processes. The kernel frees one when its holder dies, however it dies."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fieldd.common import platform


class Busy(Exception):
    """Another process holds the lock."""


@contextmanager
def hold(path: Path, wait: bool = False, shared: bool = False) -> Iterator[None]:
    path.parent.mkdir(exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)
    with ExitStack() as stack:
        stack.callback(os.close, descriptor)
        try:
            stack.enter_context(platform.locked(descriptor, wait, shared))
        except BlockingIOError:
            raise Busy(path) from None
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
