"""When pending alerts are sent: those of strong shaking that no earthquake report has covered.

The first preliminary peaks of an earthquake go at once. The other stations are left to the report,
and go in one further summary only if no report comes.
"""

from collections.abc import Container, Sequence
from datetime import datetime, timedelta

from msgspec import Struct

from labsync.model.alerts import PreliminaryAlert, StationAlert

# All chosen, to send few messages without delaying the first.
QUIET = timedelta(seconds=5)  # with no new record for this long, a cluster of deliveries is over
LONGEST_CLUSTER = timedelta(seconds=40)  # the longest wait for that
ONE_EARTHQUAKE = timedelta(minutes=3)  # an S wave travels about 600 km in this time
_FOR_A_REPORT = timedelta(minutes=3)  # several times what a report needs to be issued
_FOR_A_RECORD = timedelta(minutes=10)  # at 9600 baud a download takes three or more


class PendingAlert(Struct, frozen=True):
    key: str
    alert: StationAlert
    pga: float  # in gal; zero once its record has refuted it
    time: datetime  # of the shaking
    queued: datetime

    @property
    def is_preliminary(self) -> bool:
        return isinstance(self.alert, PreliminaryAlert)


def beside(pending: PendingAlert, others: Sequence[PendingAlert]) -> list[PendingAlert]:
    """Return the others that may be of the same earthquake."""
    return [other for other in others if abs(other.time - pending.time) <= ONE_EARTHQUAKE]


def due(
    held: Sequence[PendingAlert],
    sent: Sequence[PendingAlert],
    to_be_reported: Container[str],
    is_busy: bool,
    started: datetime,
    now: datetime,
) -> list[PendingAlert]:
    """Return those that go now in one summary, the strongest first.

    No report could come while the service was stopped, so waiting counts from when it `started`.
    """
    latest = max((each.queued for each in held if not each.is_preliminary), default=now)
    is_quiet = not is_busy and abs(now - latest) >= QUIET

    def is_due(pending: PendingAlert) -> bool:
        waited = min(abs(now - pending.queued), abs(now - started))
        is_first = not beside(pending, sent)
        if pending.is_preliminary:
            return is_first or waited >= _FOR_A_RECORD
        if is_first and pending.key not in to_be_reported:
            return is_quiet or waited >= LONGEST_CLUSTER
        return waited >= _FOR_A_REPORT

    leading = list(filter(is_due, held))
    return sorted((each for each in held if beside(each, leading)), key=lambda each: -each.pga)


def adds_nothing(late: PendingAlert, sent: Sequence[PendingAlert], stale_before: datetime) -> bool:
    """Return whether a record is of an old earthquake, and no stronger than one already sent."""
    return late.time < stale_before and any(other.pga >= late.pga for other in beside(late, sent))
