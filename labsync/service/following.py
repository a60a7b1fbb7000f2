"""Keeping up with an agency's earthquakes, and saying so when it stops answering."""

import logging

from sqlite_utils import Database

from fieldd.common.errors import Problem
from fieldd.finding import FindingKind
from labsync.catalog.alerting import troubles
from labsync.config import FdsnConfig, Lab
from labsync.intake.agency import fetch_earthquakes

log = logging.getLogger(__name__)

_FAILURES_ALLOWED = 2  # in a row; chosen, so that a brief outage raises no alarm

NO_EARTHQUAKES = FindingKind(
    "lab.agency_fails", "warning", "The agency's earthquakes are not arriving. {reason}"
)


class Follower:
    def __init__(self, lab: Lab, service: FdsnConfig, db: Database) -> None:
        self._lab, self._service, self._db = lab, service, db
        self._failures = 0
        self._unused: list[str] = []  # lines of the last reply, which the next mostly repeats

    def step(self) -> None:
        try:
            unused = fetch_earthquakes(self._lab, self._db, self._service).unused
        except Problem as error:
            log.error("earthquakes: %s", error)
            self._failures += 1
            if self._failures > _FAILURES_ALLOWED:
                troubles.show(self._db, "agency", {"agency": NO_EARTHQUAKES(reason=error)})
        else:
            self._failures = 0
            troubles.show(self._db, "agency", {})
            for line in (line for line in unused if line not in self._unused):
                log.warning("earthquakes: %s", line)
            self._unused = unused
