"""Telling systemd that a service is ready, and that it is still making progress."""

import os
import socket
import time
from contextlib import suppress


def notify(state: str) -> None:
    """Send a line of the sd_notify protocol, if systemd is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


class Watchdog:
    """Feeds systemd's watchdog only while every job keeps to the time it asked for."""

    def __init__(self) -> None:
        self._due: dict[str, float] = {}

    def progress(self, job: str, next_within_s: float) -> None:
        self._due[job] = time.monotonic() + next_within_s

    def stalled(self) -> list[str]:
        return [job for job, due in list(self._due.items()) if time.monotonic() > due]

    def feed(self) -> None:
        stalled = self.stalled()
        notify(f"STATUS=No progress in: {', '.join(stalled)}" if stalled else "WATCHDOG=1")
