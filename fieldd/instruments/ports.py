"""Opening a configured recorder, and sharing its port between the daemon and a technician."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from msgspec.structs import replace

from fieldd.common import locks
from fieldd.config import RecorderConfig, Station
from fieldd.instruments import Recorder, discovered
from fieldd.instruments.altus import Altus, AltusCache
from fieldd.instruments.line import Line, Watcher, open_line
from fieldd.instruments.smac import Smac
from fieldd.profiles import AltusProfile, SmacProfile, is_edited
from fieldd.status import Discovered


def _lock(station: Station, recorder: RecorderConfig, kind: str) -> Path:
    return station.home / "run" / f"{recorder.name}.{kind}"


@contextmanager
def take_port(station: Station, recorder: RecorderConfig) -> Iterator[None]:
    """Take the port for a person's command, waiting until the daemon releases it."""
    wanted, port = (_lock(station, recorder, kind) for kind in ("wanted", "port"))
    with locks.hold(wanted, wait=True), locks.hold(port, wait=True):
        yield


def is_wanted(station: Station, recorder: RecorderConfig) -> bool:
    return locks.is_held(_lock(station, recorder, "wanted"))


@contextmanager
def borrow_port(station: Station, recorder: RecorderConfig) -> Iterator[None]:
    """Hold the port for the daemon. Raises Busy while a person has it or is waiting for it."""
    if is_wanted(station, recorder):
        raise locks.Busy(recorder.name)
    with locks.hold(_lock(station, recorder, "port")):
        yield


def baud_of(station: Station, recorder: RecorderConfig) -> int:
    return _baud(station.profile(recorder), recorder, discovered.recall(station, recorder))


def _baud(profile: AltusProfile | SmacProfile, recorder: RecorderConfig, found: Discovered) -> int:
    """Return the baud rate to begin at. An edited profile's is final; any other is a guess."""
    is_free = recorder.answers and not is_edited(profile, "baud")
    return (found.baud if is_free else None) or recorder.baud or profile.baud


def recorder_on(
    line: Line,
    station: Station,
    recorder: RecorderConfig,
    reply_s: float | None = None,
    found: Discovered | None = None,
) -> Recorder:
    profile = station.profile(recorder)
    return _speaking(replace(profile, reply_s=reply_s or profile.reply_s), line, recorder, found)


def _speaking(
    profile: AltusProfile | SmacProfile,
    line: Line,
    recorder: RecorderConfig,
    found: Discovered | None,
    cache: AltusCache | None = None,
) -> Recorder:
    if isinstance(profile, AltusProfile):
        return Altus(line, profile, recorder.password, found, cache)
    return Smac(line, profile, found)


@contextmanager
def connect(
    station: Station,
    recorder: RecorderConfig,
    watcher: Watcher | None = None,
    cache: AltusCache | None = None,
) -> Iterator[Recorder]:
    profile, found = station.profile(recorder), discovered.recall(station, recorder)
    try:
        with open_line(recorder.port, _baud(profile, recorder, found), watcher) as line:
            yield _speaking(profile, line, recorder, found, cache)
    finally:
        discovered.keep(station, recorder, found)


def captures_of(station: Station, recorder: RecorderConfig) -> Path:
    """Return the folder where a listened-to recorder's transmissions wait for the next poll."""
    return station.home / "captures" / recorder.name
