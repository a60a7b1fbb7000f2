"""The StationXML that lies beside a file. Commands with no catalog need it too."""

import logging
from functools import lru_cache
from pathlib import Path

from msgspec.structs import replace

from fieldd.files.reading import read_file
from fieldd.finding import Unreadable
from fieldd.formats import stationxml
from labsync.formats import containers
from labsync.formats.base import ReadOptions
from labsync.formats.waveforms import sac, seed_records
from labsync.model.epochs import Response
from labsync.notation.codes import seed_code
from labsync.notation.stationxml import read_responses

log = logging.getLogger(__name__)


def options_for(data: bytes, path: Path, options: ReadOptions) -> ReadOptions:
    """Return a file's reading options. Counts in miniSEED or SAC take their scale from the
    StationXML beside them, in their folder or their zip.
    """
    if not (seed_records.sniff(data) or sac.sniff(data)):
        return replace(options, responses=())
    return narrowed(data, replace(options, responses=options.responses or _responses_near(path)))


def narrowed(data: bytes, options: ReadOptions) -> ReadOptions:
    """Return the options with only the responses of the stations in a miniSEED or SAC file."""
    if not options.responses:
        return options
    stated = [sac.station_in(data)] if sac.sniff(data) else seed_records.stations_in(data)
    stations = set(map(seed_code, stated))
    own = (r for r in options.responses if seed_code(r.station) in stations)
    return replace(options, responses=tuple(own))


def _responses_near(path: Path) -> tuple[Response, ...]:
    beside = (p for p in path.parent.glob("*") if p.suffix.lower() == ".xml" and p.is_file())
    sources = [path, *sorted(beside)]
    return tuple(r for source in sources for r in responses_in(source))


def responses_in(path: Path) -> tuple[Response, ...]:
    return _responses_as_of(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=1024)
def _responses_as_of(path: Path, modified_ns: int) -> tuple[Response, ...]:
    found: list[Response] = []
    try:
        for _, content in containers.unpack(read_file(path)):
            if isinstance(content, bytes) and stationxml.sniff(content):
                found += read_responses(content)
    except Unreadable as error:
        log.warning("%s: %s", path, error)
    return tuple(found)
