"""Keeping up with an agency's earthquakes, and saying so when it stops answering."""

import logging
import math
from contextlib import suppress
from datetime import datetime, timedelta
from time import monotonic

from sqlite_utils import Database

from fieldd.common.errors import Problem
from fieldd.common.times import now
from fieldd.finding import FindingKind
from labsync.catalog.alerting import faults
from labsync.catalog.stations import activity
from labsync.config import FdsnConfig, Lab
from labsync.intake.agency import Agency, AgencyBusy

log = logging.getLogger(__name__)

_FAILURES_ALLOWED = 2  # in a row; chosen, so that a brief outage raises no alarm
_MOST_DOUBLINGS = 5  # of the pause after failures; chosen, so that 15 s grows to 8 minutes
_BEFORE_TRIGGER = timedelta(hours=1)  # chosen: time for the waves, the record and its download
_DAY_S = 86400.0  # also the longest Retry-After that is believed

NO_EARTHQUAKES = FindingKind(
    "lab.agency_fails", "warning", "The agency's earthquakes are not arriving. {reason}"
)


class Follower:
    """Requests the whole list at long intervals, and the last hours' often after a trigger."""

    def __init__(self, lab: Lab, service: FdsnConfig, db: Database) -> None:
        self._lab, self._service, self._db = lab, service, db
        self._agency = Agency(service)
        self._failures = 0  # in a row
        self._whole_failures = 0
        self._unused: list[str] = []  # lines of the last reply, which the next mostly repeats
        self._whole_at = self._fast_at = -math.inf  # when each kind of request is next allowed
        self._allowance = float(service.fast_per_day)  # fast requests; it refills in a day
        self._counted_at = monotonic()

    def attend(self) -> None:
        """Make whichever request is due, if any is."""
        service, present = self._service, monotonic()
        earned = service.fast_per_day * (present - self._counted_at) / _DAY_S
        self._allowance = min(self._allowance + earned, service.fast_per_day)
        self._counted_at = present
        if present >= self._whole_at:
            self.step()
        elif present >= self._fast_at and self._allowance >= 1:
            since = now() - timedelta(minutes=service.fast_for_min)
            if service.fast_for_min and activity.has_triggered(self._db, since):
                self._allowance -= 1
                with suppress(Problem):  # the whole list's requests raise the alarm
                    self._fetch(since - _BEFORE_TRIGGER, is_brief=True)

    def step(self) -> None:
        """Request the whole list."""
        self._whole_at = monotonic() + self._service.every_s
        try:
            unused = self._fetch(now() - timedelta(days=self._service.days), is_brief=False)
        except Problem as error:
            self._whole_failures += 1
            if self._whole_failures > _FAILURES_ALLOWED:
                fault = faults.Fault("agency", NO_EARTHQUAKES(reason=error))
                faults.follow(self._db, [fault], "agency")
        else:
            self._whole_failures = 0
            faults.follow(self._db, [], "agency")
            for line in (line for line in unused if line not in self._unused):
                log.warning("earthquakes: %s", line)
            self._unused = unused

    def _fetch(self, since: datetime, is_brief: bool) -> list[str]:
        """Request the earthquakes since a time, and set the pause that must follow."""
        asked_s, self._failures = 0.0, min(self._failures + 1, _MOST_DOUBLINGS)
        try:
            unused = self._agency.fetch(self._lab, self._db, since, is_brief).unused
            self._failures = 0
            return unused
        except Problem as error:
            log.error("earthquakes: %s", error)
            asked_s = min(error.wait_s, _DAY_S) if isinstance(error, AgencyBusy) else 0.0
            raise
        finally:
            pause_s = self._service.fast_every_s * 2**self._failures
            self._fast_at = monotonic() + max(pause_s, asked_s)
            self._whole_at = max(self._whole_at, monotonic() + asked_s)
