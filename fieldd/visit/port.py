"""The recorder's port during a visit."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fieldd.config import RecorderConfig, Station
from fieldd.instruments import ports


class VisitPort:
    """Holds the port, except while a question has long gone unanswered.

    A technician who drives off with the form open must not stop the daemon from fetching the next
    earthquake.
    """

    def __init__(self, station: Station, recorder: RecorderConfig) -> None:
        self._station, self._recorder = station, recorder
        self._held: ExitStack | None = None

    def take(self) -> bool:
        """Take the port, and return whether it was not held already."""
        if self._held:
            return False
        held = ExitStack()
        held.enter_context(ports.take_port(self._station, self._recorder))
        self._held = held
        return True

    def close(self) -> None:
        held, self._held = self._held, None
        if held:
            held.close()

    @contextmanager
    def waiting(self) -> Iterator[None]:
        timer = threading.Timer(self._station.config.visit_idle_s, self.close)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
