"""What was discovered of each recorder, in a file of the station's home that a person can read."""

import logging
from pathlib import Path

import msgspec

from fieldd.common.durable import write_durably
from fieldd.config import RecorderConfig, Station
from fieldd.status import Discovered

log = logging.getLogger(__name__)


def path_for(station: Station, recorder: RecorderConfig) -> Path:
    return station.home / f"discovered-{recorder.name}.json"


def recall(station: Station, recorder: RecorderConfig) -> Discovered:
    """Return what was discovered. A missing or corrupt file only means discovering again."""
    try:
        return msgspec.json.decode(path_for(station, recorder).read_bytes(), type=Discovered)
    except (OSError, ValueError, msgspec.DecodeError):
        return Discovered()


def keep(station: Station, recorder: RecorderConfig, found: Discovered) -> None:
    if found == recall(station, recorder):
        return
    try:
        text = msgspec.json.format(msgspec.json.encode(found)) + b"\n"
        write_durably(path_for(station, recorder), text)
    except OSError as error:
        log.warning("%s: what was discovered could not be saved: %s", recorder.name, error)
