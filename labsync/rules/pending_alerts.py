"""When pending alerts are sent: those of strong shaking that no earthquake report has covered.

The first preliminary peaks of an earthquake go at once. The other stations are left to the report,
and go in one further summary only if no report comes, or if a peak is well above those told. In a
sequence, shaking that does not matter by itself waits for the digest.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from datetime import datetime, timedelta

from msgspec import Struct

from labsync.model.alerts import PreliminaryAlert, StationAlert
from labsync.rules.sequences import is_well_above, matters
from labsync.rules.strongest import rank

# All chosen, to send few messages without delaying the first.
QUIET = timedelta(seconds=5)  # with no new record for this long, a cluster of deliveries is over
LONGEST_CLUSTER = timedelta(seconds=40)  # the longest wait for that
ONE_EARTHQUAKE = timedelta(minutes=3)  # an S wave travels about 600 km in this time
_FOR_A_REPORT = timedelta(minutes=3)  # several times what a report needs to be issued
_FOR_A_REVISION = timedelta(seconds=20)  # for a peak well above those told
_FOR_A_RECORD = timedelta(minutes=10)  # at 9600 baud a download takes three or more
_FOR_COMPANY = timedelta(hours=1)  # so that a digest does not go with the first aftershock alone
_ONE_AFTERSHOCK = timedelta(minutes=1)  # aftershocks are small, and often minutes apart


class PendingAlert(Struct, frozen=True):
    key: str
    alert: StationAlert
    pga: float  # in gal; zero once its record has refuted it
    time: datetime  # of the shaking
    queued: datetime

    @property
    def is_preliminary(self) -> bool:
        return isinstance(self.alert, PreliminaryAlert)

    @property
    def reliable_pga(self) -> float:
        """The peak, or zero if it is unreliable: a spike must not silence real shaking."""
        return 0.0 if self.alert.mark == "unreliable" else self.pga


def beside(pending: PendingAlert, others: Sequence[PendingAlert]) -> list[PendingAlert]:
    """Return the others that may be of the same earthquake."""
    return [other for other in others if abs(other.time - pending.time) <= ONE_EARTHQUAKE]


def strongest_of(alerts: Iterable[PendingAlert]) -> float:
    return max((each.reliable_pga for each in alerts), default=0.0)


def is_rise(pending: PendingAlert, told_gal: float) -> bool:
    """Return whether a peak is well above the strongest that was told of its earthquake."""
    return pending.reliable_pga > 0 and is_well_above(pending.reliable_pga, told_gal)


def is_for_digest(
    pending: PendingAlert, of_earthquake_gal: float, of_sequence_gal: float, damaging_gal: float
) -> bool:
    """Return whether an aftershock's peak can wait, given the strongest peaks that were told."""
    is_news = is_rise(pending, of_earthquake_gal)
    return not (is_news and matters(pending.pga, of_sequence_gal, damaging_gal))


def due(
    held: Sequence[PendingAlert],
    sent: Sequence[PendingAlert],
    to_be_reported: Container[str],
    reported_gal: Mapping[str, float],
    is_busy: bool,
    started: datetime,
    now: datetime,
) -> list[PendingAlert]:
    """Return those that go now in one summary, the strongest first.

    `reported_gal` has, by an alert's key, the strongest peak in its earthquake's report.
    No report could come while the service was stopped, so waiting counts from when it `started`.
    """
    latest = max((each.queued for each in held if not each.is_preliminary), default=now)
    is_quiet = not is_busy and abs(now - latest) >= QUIET

    def is_due(pending: PendingAlert) -> bool:
        waited = min(abs(now - pending.queued), abs(now - started))
        told = beside(pending, sent)
        is_first = not told and pending.key not in reported_gal
        told_gal = max(strongest_of(told), reported_gal.get(pending.key, 0))
        # A spike that was told counts as nothing, but a refuted peak may yet be borne out.
        if not is_first and (told_gal or any(s.pga for s in told)) and is_rise(pending, told_gal):
            is_coming = pending.key in to_be_reported and not pending.is_preliminary
            return not is_coming or waited >= _FOR_A_REVISION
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


def is_digest_due(oldest: datetime, last: datetime | None, every: timedelta, now: datetime) -> bool:
    """Return whether a digest goes now. `oldest` is when the first of its entries was queued."""
    has_waited = abs(now - oldest) >= min(_FOR_COMPANY, every)  # the clock may have been set back
    return has_waited and (last is None or abs(now - last) >= every)


def news_for_digest(
    waiting: Sequence[PendingAlert],
    told: Sequence[PendingAlert],
    earthquakes: Mapping[str, str],
    reported: Mapping[str, float],
) -> list[PendingAlert]:
    """Return the strongest alert of each earthquake, strongest first.

    An earthquake that was told already is left out, unless its peak is now well above that.
    `earthquakes` gives an alert's by its key. One with none goes with the nearest in time.
    """
    placed: list[tuple[datetime, str]] = []
    groups: dict[str, list[PendingAlert]] = {}
    for each in sorted([*told, *waiting], key=lambda each: each.key not in earthquakes):
        if (name := earthquakes.get(each.key)) is None:
            gaps = ((abs(time - each.time), name) for time, name in placed)
            gap, nearest = min(gaps, default=(timedelta.max, ""))
            name = nearest if gap <= _ONE_AFTERSHOCK else each.key
        placed.append((each.time, name))
        groups.setdefault(name, []).append(each)
    new, news = {each.key for each in waiting}, []
    for name, group in groups.items():
        strongest = max((each for each in group if each.key in new), key=by_strength, default=None)
        before = [each.reliable_pga for each in group if each.key not in new]
        before += [reported[name]] if name in reported else []
        if strongest and (not before or is_rise(strongest, max(before))):
            news.append(strongest)
    return sorted(news, key=by_strength, reverse=True)


def by_strength(pending: PendingAlert) -> tuple[bool, bool, float]:
    return rank(pending.pga, pending.alert.mark)
