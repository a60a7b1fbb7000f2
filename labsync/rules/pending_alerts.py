"""When people are told of strong shaking that no report has told them of.

The first peak from a header goes at once. The rest of its earthquake is left to the report, and
goes in one further message only if none comes.
"""

from collections.abc import Container, Sequence
from datetime import datetime, timedelta

from msgspec import Struct

QUIET = timedelta(seconds=5)
LONGEST_CLUSTER = timedelta(seconds=40)
ONE_EARTHQUAKE = timedelta(minutes=3)

_FOR_A_REPORT = timedelta(minutes=3)
_FOR_A_RECORD = timedelta(minutes=10)  # at 9600 baud it takes three or more


class PendingAlert(Struct, frozen=True):
    key: str
    station: str
    time: datetime
    pga: float  # zero once its record has refuted it
    is_preliminary: bool
    seen: datetime
    is_told: bool
    notice: str


def beside(sighting: PendingAlert, others: Sequence[PendingAlert]) -> list[PendingAlert]:
    """Those that may be of its earthquake."""
    return [other for other in others if abs(other.time - sighting.time) <= ONE_EARTHQUAKE]


def due(
    held: Sequence[PendingAlert],
    told: Sequence[PendingAlert],
    to_be_reported: Container[str],
    is_busy: bool,
    started: datetime,
    now: datetime,
) -> list[PendingAlert]:
    """Those that go now, in one message, the strongest first. While the service was
    stopped no report could come, so waiting counts from when it `started`.
    """
    latest = max((each.seen for each in held if not each.is_preliminary), default=now)
    is_quiet = not is_busy and abs(now - latest) >= QUIET

    def is_due(sighting: PendingAlert) -> bool:
        waited = min(abs(now - sighting.seen), abs(now - started))
        is_first = not beside(sighting, told)
        if sighting.is_preliminary:
            return is_first or waited >= _FOR_A_RECORD
        if is_first and sighting.key not in to_be_reported:
            return is_quiet or waited >= LONGEST_CLUSTER
        return waited >= _FOR_A_REPORT

    leading = list(filter(is_due, held))
    return sorted((each for each in held if beside(each, leading)), key=lambda each: -each.pga)


def adds_nothing(late: PendingAlert, told: Sequence[PendingAlert], stale_before: datetime) -> bool:
    """Of an old earthquake, only a record stronger than any told of is news."""
    return late.time < stale_before and any(other.pga >= late.pga for other in beside(late, told))
