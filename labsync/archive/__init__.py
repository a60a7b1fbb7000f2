"""The files in a lab's home: the archive, the stored arrays and the keys."""

from collections.abc import Callable

Progress = Callable[[int, int], None]  # called with how many are done, and how many are left


def quietly(done: int, left: int) -> None:
    """Ignore a report of progress."""
