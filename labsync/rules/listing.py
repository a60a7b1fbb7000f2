"""What a series of lists, corrections and withdrawals leaves of each earthquake."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from msgspec import UNSET, Struct

from fieldd.record import Origin
from labsync.model.listed import Listed, time_in_id
from labsync.rules.matching import SAME_WITHIN, revision_distance

Key = int | str  # a minute since 1970, or an agency's id

_STEP_S = SAME_WITHIN.total_seconds()


class Source(NamedTuple):
    """Who gave some rows, and how."""

    who: str = ""
    by_agency: bool = False
    is_polled: bool = False  # it gives all that its agency has, so an id that it lacks has changed
    is_typed: bool = False


class ListedEarthquake(Struct, frozen=True, gc=False):
    """An earthquake that has been listed."""

    origin: Origin
    agency_id: str | None
    revisions: tuple[tuple[str, Origin | None], ...]  # each with who gave it
    withdrawn_by: Source | None = None


class Outcome(Struct, frozen=True, gc=False):
    """What became of one row."""

    id: str | None = None  # of the earthquake that it is about, if there is one
    before: ListedEarthquake | None = None
    is_news: bool = False


def minute_of(time: datetime) -> int:
    return int(time.timestamp() // _STEP_S)


def keys_of(row: Listed) -> set[Key]:
    """Return a row's keys. Only rows with the same keys, or `adjacent` ones, affect each other."""
    times = row.origin and row.origin.time, row.was and row.was.time, row.id and time_in_id(row.id)
    keys: set[Key] = {minute_of(time) for time in times if time}
    if row.agency_id:
        keys.add(row.agency_id)
    return keys


def adjacent(key: Key) -> tuple[Key, ...]:
    return (key - 1, key, key + 1) if isinstance(key, int) else (key,)


class Listing:
    """The listed earthquakes, as the rows taken so far leave them."""

    def __init__(self) -> None:
        self.known: dict[str, ListedEarthquake] = {}
        self._by_key: dict[Key, set[str]] = defaultdict(set)
        self._unindexed: list[str] = []  # a long list is seldom followed by another

    def take(self, source: Source, rows: Sequence[Listed]) -> list[Outcome]:
        """Take the rows of one import, and return what became of each.

        No two of them are taken for the same earthquake, however close they are.
        """
        ids = self._match(source, rows) if self.known else {}
        taken, outcomes = set(ids.values()), []
        for index, row in enumerate(rows):
            key = row.id if row.was is UNSET and row.id else ids.get(index)
            if key is None and row.origin:
                key = self._new_id(row.origin)
            elif key is None and not row.id:
                key = self._rejected(row, taken)
            before = self.known.get(key) if key else None
            is_news = bool(key) and _is_news(source, row, before)
            if key and is_news:
                self.revise(key, source, row)
            outcomes.append(Outcome(key, before, is_news))
        return outcomes

    def near(self, origin: Origin | None, agency_id: str | None = None) -> set[str]:
        """Return the earthquakes that have had nearly this time, or this agency's id."""
        while self._unindexed:
            known = self.known[key := self._unindexed.pop()]
            for each in keys_of(Listed(known.origin, known.agency_id)):
                self._by_key[each].add(key)
        keys = (*(adjacent(minute_of(origin.time)) if origin and origin.time else ()), agency_id)
        return {key for each in keys if each in self._by_key for key in self._by_key[each]}

    def _match(self, source: Source, rows: Sequence[Listed]) -> dict[int, str]:
        """Return the known earthquake that each row is about, by the row's index."""
        ids = {at: key for at, row in enumerate(rows) if row.was and (key := self._named(row))}
        taken = set(ids.values())
        offered = {row.agency_id for row in rows if row.origin} if source.is_polled else None
        choices = [
            (distance, bool(known.withdrawn_by), index, key)
            for index, row in enumerate(rows)
            if row.origin and (row.was or not row.id)
            for distance, key, known in self._revisable(row, offered)
            # In a file, any change to a withdrawn row is taken for its correction.
            if source.is_polled or not known.withdrawn_by or known.origin == row.origin
        ]
        for *_, index, key in sorted(choices):
            if index not in ids and key not in taken:
                ids[index] = key
                taken.add(key)
        return ids

    def _revisable(
        self, row: Listed, offered: set[str | None] | None
    ) -> Iterator[tuple[float, str, ListedEarthquake]]:
        for key in self.near(row.origin, row.agency_id):
            known = self.known[key]
            distance = revision_distance(row, Listed(known.origin, known.agency_id), offered)
            if distance is not None:
                yield distance, key, known

    def _named(self, row: Listed) -> str | None:
        """Return the earthquake that a correction or a withdrawal names.

        It has another id if the list that first gave it has been undone since.
        """
        assert row.was
        same = [
            key
            for key in self.near(row.was, row.agency_id)
            if any(origin == row.was for _, origin in self.known[key].revisions)
        ]
        if row.id in (same or self.known):
            return row.id
        alike = (each[:2] for each in self._revisable(Listed(row.was, row.agency_id), None))
        return min(same) if same else min(alike, default=(0, None))[1]

    def _rejected(self, row: Listed, taken: set[str]) -> str | None:
        """Return the earthquake that has the id of an event which its agency has rejected."""
        own = (key for key in self.near(None, row.agency_id) if not self.known[key].withdrawn_by)
        found = (key for key in own if self.known[key].agency_id == row.agency_id)
        return min(set(found) - taken, default=None)

    def _new_id(self, origin: Origin) -> str:
        assert origin.time
        t = origin.time.astimezone(UTC)
        day, clock = t.year * 10**4 + t.month * 100 + t.day, t.hour * 10**4 + t.minute * 100
        stem = key = str(day * 10**6 + clock + t.second)  # several times faster than strftime
        count = 1
        while key in self.known:
            key = f"{stem}-{(count := count + 1)}"
        return key

    def revise(self, key: str, source: Source, row: Listed) -> None:
        """Take a row that is known to change this earthquake."""
        before = self.known.get(key)
        revisions = (*(before.revisions if before else ()), (source.who, row.origin))
        if row.origin:
            is_kept = source.is_typed and (row.was or not row.id)
            agency_id = (before.agency_id if before else None) if is_kept else row.agency_id
            if before and self._unindexed:
                self.near(None)  # so that it can still be found by the solution that it had
            self.known[key] = ListedEarthquake(row.origin, agency_id, revisions)
            self._unindexed.append(key)
        elif before:
            self.known[key] = ListedEarthquake(before.origin, before.agency_id, revisions, source)


def _is_news(source: Source, row: Listed, known: ListedEarthquake | None) -> bool:
    if row.origin is None:
        return known is not None and not known.withdrawn_by
    if known is None or (row.id and row.was is UNSET):
        return True
    if known.withdrawn_by:
        return known.withdrawn_by.by_agency  # an operator's withdrawal holds
    if source.is_polled and known.agency_id != row.agency_id:
        return True
    return known.origin != row.origin and not (source.is_polled and _was_overruled(row, known))


def _was_overruled(row: Listed, known: ListedEarthquake) -> bool:
    """Return whether somebody corrected this solution, and its agency has given no other since."""
    first = next((who for who, origin in known.revisions if origin == row.origin), None)
    return first is not None and dict(known.revisions)[first] == row.origin
