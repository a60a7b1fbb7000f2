"""Checks of the event directory against the ledger and the recorder's counters."""

import itertools
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from fieldd.checks.limits import Limits
from fieldd.common.times import short_time
from fieldd.finding import Finding, FindingKind
from fieldd.status import Entry, Status

_FUTURE_SLACK = timedelta(minutes=5)  # chosen margin for a clock that is a little fast
_USAGE_WINDOW = timedelta(days=30)  # chosen: the forecast uses the last month's rate
_LONGEST_FORECAST_DAYS = 36500  # a century, so that the date cannot overflow

NEW_EVENTS = FindingKind("directory.new", "info", "New events: {names}.")
GONE = FindingKind(
    "directory.gone",
    "error",
    "Events left the recorder before they were fetched: {names}. If the card was swapped, import "
    "it with `fieldd card import PATH`.",
)
SKIPPED = FindingKind(
    "directory.skipped",
    "warning",
    "Event numbers were skipped: {ranges}.",
)
OUT_OF_ORDER = FindingKind(
    "directory.out_of_order",
    "warning",
    "Event {later} is dated before {earlier}, which came first. The clock went back.",
)
FUTURE = FindingKind(
    "directory.future",
    "warning",
    "Event {name} is dated {time}, in the future. Check the recorder's clock.",
)
STORM = FindingKind(
    "directory.storm",
    "warning",
    "{count} triggers in the last hour. Unless they are aftershocks, look for works nearby, a "
    "loose sensor or a trigger level that is too low.",
)
CARD_FULL = FindingKind(
    "directory.card_full",
    "error",
    "The card is nearly full ({state}); date when full, at the last month's rate: {date}. Bring an "
    "empty card.",
)


def changes(
    before: Sequence[Entry],
    after: Sequence[Entry],
    unfetched: Sequence[Entry],
    now: datetime | None,
    is_counted: bool = True,
) -> Iterator[Finding]:
    """Yield findings on what changed between two listings.

    `unfetched` are the entries of the first that are still to download. If `is_counted`, gaps in
    the very first listing are left to the recorder's counter.
    """
    known = {entry.key for entry in before}
    new = [entry for entry in after if entry.key not in known]
    if new:
        yield NEW_EVENTS(names=_names(new))
    listed = {(entry.path, entry.time) for entry in after}
    keys = {entry.key for entry in after}
    if gone := [e for e in unfetched if (e.path, e.time) not in listed and e.key not in keys]:
        yield GONE(names=_names(gone))
    if now and (ahead := [e for e in new if e.time and e.time > now + _FUTURE_SLACK]):
        yield FUTURE(name=ahead[-1].name, time=short_time(ahead[-1].time))

    # The last event of the earlier listing counts too: it may have been erased since.
    last = max(before, key=_sequence, default=None)
    renumbered = last and any(_sequence(entry) <= _sequence(last) for entry in new)
    numbered = {*after, *([last] if last and not renumbered else [])}
    ordered = sorted((entry for entry in numbered if entry.number is not None), key=_sequence)
    skipped = []
    for earlier, later in itertools.pairwise(ordered):
        if later.key in known or later.series != earlier.series:
            continue
        if (before or not is_counted) and _sequence(later)[1] > _sequence(earlier)[1] + 1:
            skipped.append(f"{earlier.name} … {later.name}")
        if earlier.time and later.time and later.time < earlier.time:
            yield OUT_OF_ORDER(later=later.name, earlier=earlier.name)
    if skipped:
        yield SKIPPED(ranges=", ".join(skipped[:10]))


def conditions(entries: Sequence[Entry], status: Status, limits: Limits) -> Iterator[Finding]:
    """Yield findings on too many triggers and on a card that is nearly full."""
    now = status.clock
    count = sum(1 for e in entries if now and e.time and now - timedelta(hours=1) <= e.time <= now)
    if count >= limits.triggers_per_hour:
        yield STORM(count=count)
    yield from card_full(entries, status, limits)


def unknown(status: Status) -> tuple[str, ...]:
    """Return the finding codes that this reading cannot judge."""
    has_space = status.free_bytes is not None or status.slots
    return (*[STORM.code] * (not status.clock), *[CARD_FULL.code] * (not has_space))


def card_full(entries: Sequence[Entry], status: Status, limits: Limits) -> Iterator[Finding]:
    fill = status.fill_percent
    # Each drive by itself: a recorder need not go on to the other when one is full.
    spaces = status.drives.items() or [("", status.free_bytes)]
    drive, free = min(spaces, key=lambda each: each[1] or 0)
    if free is not None and free < limits.card_free_kb * 1024:
        state = f"{drive} {free // 1024} KB".strip()
    elif fill is not None and fill >= limits.card_fill_percent:
        state = f"{fill:.0f} %"
        free = round(sum(entry.size or 0 for entry in entries) * (100 - fill) / max(fill, 1))
    else:
        return
    yield CARD_FULL(state=state, date=_date_when_full(entries, free, status.clock))


def _date_when_full(entries: Sequence[Entry], free_bytes: int, now: datetime | None) -> str:
    recent = [e for e in entries if now and e.time and now - _USAGE_WINDOW <= e.time <= now]
    used = sum(entry.size or 0 for entry in recent)
    if not (used and now):
        return "—"
    span = max(now - min(entry.time for entry in recent if entry.time), timedelta(days=1))
    days = min(free_bytes / used * span.total_seconds() / 86400, _LONGEST_FORECAST_DAYS)
    return f"{now + timedelta(days=days):%Y-%m-%d}"


def _sequence(entry: Entry) -> tuple[str, int]:
    return entry.series, entry.number or 0


def _names(entries: Sequence[Entry]) -> str:
    return ", ".join(entry.name for entry in entries[:10]) + (", …" if len(entries) > 10 else "")
