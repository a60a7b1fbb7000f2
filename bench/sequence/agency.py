"""An agency's FDSN event service on loopback, which lists earthquakes late and revises them."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from random import Random
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from bench.sequence.earthquakes import MAIN_SHOCK
from fieldd.record import Origin

_HEADING = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|"
    "Magnitude|MagAuthor|EventLocationName"
)
# Every number here is assumed, as typical of an agency on its busiest day.
_MAIN_SHOCK_MAGNITUDES = {120: None, 240: 7.0, 1200: 8.2, 3 * 3600: 8.0}  # by seconds after it
_LISTED_AFTER_S, _REVIEWED_AFTER_S = (90, 900), (1200, 3 * 3600)
_UNSIZED, _MISPLACED, _DOUBLED = 0.3, 0.1, 0.03  # shares of the aftershocks
_FIRST_ERROR_KM, _MISPLACED_KM, _LAST_ERROR_KM = 10, 50, 3
_KM_PER_DEGREE, _KM_PER_S = 111.2, 8.0  # a wrong place comes with a wrong origin time


class Entry(NamedTuple):
    """One version of an event in the list. Times are POSIX seconds."""

    since: float
    until: float
    key: str
    origin: Origin

    @property
    def line(self) -> str:
        at, size = self.origin, self.origin.magnitude
        place = f"{at.time:%Y-%m-%dT%H:%M:%S.%f}|{at.latitude}|{at.longitude}|{at.depth_km}"
        return f"{self.key}|{place}|TRIAL||||{'Mw' if size else ''}|{size or ''}||"


def entries(quakes: Mapping[str, Origin], random: Random) -> list[Entry]:
    """Return every version of the list's events.

    An aftershock is first listed with no magnitude or a low one, and is then moved and sized. Some
    are also listed a second time under another id, which is deleted.
    """
    found = []
    for key, true in quakes.items():
        began = true.time.timestamp()
        if key == MAIN_SHOCK:
            starts = [began + after_s for after_s in _MAIN_SHOCK_MAGNITUDES]
            place = _located(true, _LAST_ERROR_KM, random)
            versions = [replace(place, magnitude=each) for each in _MAIN_SHOCK_MAGNITUDES.values()]
        else:
            starts = [began + random.uniform(*s) for s in (_LISTED_AFTER_S, _REVIEWED_AFTER_S)]
            error_km = _MISPLACED_KM if random.random() < _MISPLACED else _FIRST_ERROR_KM
            low = round(true.magnitude - random.uniform(0, 0.6), 1)
            first = replace(true, magnitude=None if random.random() < _UNSIZED else low)
            last = replace(true, magnitude=round(random.gauss(true.magnitude, 0.1), 1))
            versions = [_located(first, error_km, random), _located(last, _LAST_ERROR_KM, random)]
            if random.random() < _DOUBLED:
                found.append(Entry(*starts, f"{key}b", _located(first, _MISPLACED_KM, random)))
        spans = zip(starts, [*starts[1:], math.inf], versions, strict=True)
        found += [Entry(since, until, key, origin) for since, until, origin in spans]
    return found


def _located(origin: Origin, error_km: float, random: Random) -> Origin:
    north, east, late = (random.gauss(0, error_km) for _ in range(3))
    return replace(
        origin,
        time=origin.time + timedelta(seconds=round(late / _KM_PER_S, 2)),
        latitude=round(origin.latitude + north / _KM_PER_DEGREE, 3),
        longitude=round(origin.longitude + east / _KM_PER_DEGREE, 3),
    )


@contextmanager
def listing(versions: list[Entry]) -> Iterator[str]:
    """Serve the list as it is at the time of each request, and yield the service's address."""
    lines = [(entry, entry.line) for entry in versions]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            query, moment = dict(parse_qsl(urlsplit(self.path).query)), time.time()
            first, last, updated = (
                datetime.fromisoformat(query.get(name, usual)).replace(tzinfo=UTC)
                for name, usual in (
                    ("starttime", "1970-01-01"),
                    ("endtime", "9999-01-01"),
                    ("updatedafter", "1970-01-01"),
                )
            )
            chosen = [
                line
                for entry, line in lines
                if updated.timestamp() < entry.since <= moment < entry.until
                and first <= entry.origin.time <= last
            ]
            self.send_response(200 if chosen else 204)
            self.end_headers()
            if chosen:
                self.wfile.write("\n".join([_HEADING, *chosen, ""]).encode())

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
