"""Showing a long command's progress."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    pass


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Show progress on standard error: a bar in a terminal, or else a line every few seconds."""
    is_live, shown_at = sys.stderr.isatty(), time.monotonic()

    def show(done: int, left: int) -> None:
        nonlocal shown_at
        if time.monotonic() - shown_at < (0.1 if is_live else 5):
            return
        shown_at, count = time.monotonic(), f"{done}/{done + left}"
        bar = ("█" * (24 * done // max(done + left, 1))).ljust(24, "░")
        click.echo(
            f"\r{label} {bar} {count}\x1b[K" if is_live else f"{label} {count}",
            err=True,
            nl=not is_live,
        )

    try:
        yield show
    finally:
        if is_live:
            click.echo("\r\x1b[K", err=True, nl=False)
