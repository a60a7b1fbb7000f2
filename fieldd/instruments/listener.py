"""Listening to an SMAC-MD: whatever it sends goes to disk as it comes, to be cut up later."""

import secrets
from collections.abc import Callable
from pathlib import Path

from fieldd.common import platform
from fieldd.common.durable import make_folder, sync_folder
from fieldd.common.limits import MAX_FILE_BYTES
from fieldd.instruments.line import Line

_UNFINISHED = "listening.part"
_SYNC_BYTES = 8192  # chosen: a power cut loses at most about 9 s at 9600 baud


def listen(line: Line, folder: Path, quiet_s: float, should_stop: Callable[[], bool]) -> None:
    """Save each transmission in `folder`. One that has begun is read to its end before stopping."""
    make_folder(folder)
    unfinished = folder.with_name(f"{folder.name}.{_UNFINISHED}")
    _finish(unfinished, folder)  # left by a kill; the recorder will not say it again
    while not should_stop():
        if not (data := line.read(0.2)):
            continue
        try:
            with unfinished.open("ab", buffering=0) as file:
                while data:
                    file.write(data)
                    if file.tell() % _SYNC_BYTES < len(data):
                        platform.sync_file(file.fileno())
                    data = line.read(quiet_s) if file.tell() < MAX_FILE_BYTES // 2 else b""
        finally:
            _finish(unfinished, folder)


def _finish(unfinished: Path, folder: Path) -> None:
    if unfinished.exists():
        with unfinished.open("ab") as file:
            platform.sync_file(file.fileno())
        platform.rename(unfinished, folder / f"{secrets.token_hex(4)}.dump")
        sync_folder(folder)
