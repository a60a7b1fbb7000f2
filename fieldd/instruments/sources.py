"""The source of a recorder whose events come as files."""

from collections.abc import Callable

from fieldd.config import RecorderConfig, Station
from fieldd.instruments import ports
from fieldd.instruments.files import Files
from fieldd.instruments.folder import Folder


def files_of(
    station: Station, recorder: RecorderConfig, moved: Callable[[], None] = lambda: None
) -> Files:
    """Return a recorder's file source. `moved` is called whenever its server makes progress."""
    if recorder.kind == "sftp":
        from fieldd.instruments.server import Server  # which loads paramiko

        return Server(recorder, station.key_path, moved)
    if recorder.kind == "smac-listen":
        return Folder(ports.captures_of(station, recorder), settle_s=0)
    return Folder(station.home / recorder.path, recorder.settle_s)
