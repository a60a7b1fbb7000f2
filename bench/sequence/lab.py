"""The lab's own service, with each of its loops as a task on the simulated clock."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from greenlet import getcurrent

from bench.sequence.clock import Clock, Event
from bench.sequence.earthquakes import Sequence
from labsync.catalog.indexing.rebuilding import open_for_writing
from labsync.config import CONFIG_NAME, Lab
from labsync.intake import table_import
from labsync.model.epochs import StationEpoch
from labsync.service import serve

_SETTINGS = """
workers = 1
[alerts.email]
host = "127.0.0.1"
port = {mail_port}
security = "none"
sender = "lab@bench.invalid"
to = ["duty@bench.invalid"]
[fdsn]
url = "{agency}"
query = {{ format = "text" }}
[backup]
folder = "../backup"
"""
# An idle loop rests for a second or so, and two days of such turns would take hours. So its rest
# grows with the time since the main shock, up to a limit. A delivery still wakes it at once.
_REST_SHARE = 0.01
_LONGEST_REST_S = {"alerts": 10, "reports": 20, "earthquakes": 120}
_OTHERS_LONGEST_REST_S = 600


def make_lab(home: Path, story: Sequence, mail_port: int, agency: str) -> Lab:
    Lab.ensure(home)
    with (home / CONFIG_NAME).open("a") as config:
        config.write(_SETTINGS.format(mail_port=mail_port, agency=agency))
    table = [
        StationEpoch(code=site.code, latitude=site.latitude, longitude=site.longitude)
        for site in story.sites
    ]
    with open_for_writing(lab := Lab.load(home)) as db:
        table_import.import_table(lab, db, table, "bench", "synthetic")
    return lab


@contextmanager
def serving(lab: Lab, clock: Clock, main_shock: float, sftp_port: int = 0) -> Iterator[int]:
    """Run `labsync serve` from a task, and yield its port for SFTP."""

    class Rest(Event):
        def wait(self, timeout: float = math.inf) -> bool:
            longest_s = _LONGEST_REST_S.get(getcurrent().name, _OTHERS_LONGEST_REST_S)
            rest_s = min(_REST_SHARE * abs(clock.now - main_shock), longest_s)
            return super().wait(max(timeout, rest_s))

    class Thread:
        def __init__(self, target: Callable[..., None], args: tuple, name: str) -> None:
            self._work, self._name = lambda: target(*args), name

        def start(self) -> None:
            self._task = clock.start(self._work, self._name)

        def join(self) -> None:
            clock.stop(self._task)

    threading = SimpleNamespace(Event=lambda: Rest(clock), Thread=Thread)
    with (
        patch.object(serve, "threading", threading),
        serve.start(lab, 0, sftp_port, Event(clock)) as service,
    ):
        yield service.sftp_port
