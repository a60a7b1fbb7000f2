"""Which earthquakes are reported automatically, and the address that messages link to."""

import socket
from datetime import datetime, timedelta

from fieldd.common.times import now
from labsync.archive import earthquake_reports
from labsync.archive.earthquake_reports import EarthquakeReport
from labsync.catalog.queries.recent import AHEAD
from labsync.config import Lab

_REVISED_FOR = timedelta(days=7)  # chosen: agencies are assumed to review an origin within a week


def stale_before(lab: Lab) -> datetime:
    return now() - timedelta(days=lab.config.report.days)


def followed(lab: Lab) -> list[EarthquakeReport]:
    """Return every report of the earthquakes that may still be revised."""
    return earthquake_reports.between(lab, stale_before(lab) - _REVISED_FOR, now() + AHEAD)


def site_address(lab: Lab, port: int) -> str:
    web = lab.config.web
    if web.url:
        return web.url.rstrip("/")
    if web.names and (web.https or web.host in ("127.0.0.1", "::1", "localhost")):  # by a proxy
        return f"http{'s' * web.https}://{web.names[0]}"
    host = next(iter(web.names), web.host)
    if host in ("0.0.0.0", "::", "*", ""):
        host = lab.config.sftp.address or socket.gethostname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
