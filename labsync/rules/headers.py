"""Find the earthquakes that records' headers name, allowing for typos."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from datetime import datetime, timedelta
from operator import itemgetter

from fieldd.record import Origin
from labsync.formats.base import is_never_set
from labsync.model.listed import derived_id
from labsync.model.travel_times import whole_hours
from labsync.rules.matching import (
    AGREE_WITHIN,
    REVISED_MAGNITUDES,
    SAME_WITHIN,
    Withdrawn,
    apart,
    is_same,
    km_apart,
    magnitudes_apart,
    passed_over,
)
from labsync.rules.phase_arrivals import REACH, Trigger, hours_off, is_coarse, mirrors

ALIKE_KM, ALIKE_MAGNITUDES = 100.0, 0.5  # chosen: two solutions of one earthquake differ less

_SAME_SHOCK = timedelta(seconds=5)  # assumed: the error of a first origin time
_BEHIND_UTC_H = range(3, 9)  # from Chile to Baja California


Span = tuple[datetime, datetime]


def is_timed(header: Origin | None) -> bool:
    return bool(header and header.time and not is_never_set(header.time))


def place_and_size(origin: Origin | None) -> str | None:
    """Return a key that is equal for headers that differ only in their time."""
    if origin is None or origin.latitude is None or origin.magnitude is None:
        return None
    return f"{origin.latitude:.2f} {origin.longitude or 0:.2f} {origin.magnitude:.1f}"


def spans(record: Trigger) -> list[Span]:
    """Return the spans of time in which a record's earthquake is looked for.

    One is around the time in its header. If the record does not fit that time, another is where
    its clock puts it. Beyond them it can only follow a header of the same place and size.
    """
    assert record.header and record.header.time
    named = record.header.time
    middles = [(named, SAME_WITHIN)]
    if record.start and not _runs_with(record, record.header):
        hours = hours_off(record, record.header)
        middles += [
            (named - timedelta(hours=hours), SAME_WITHIN) if hours else (record.start, REACH)
        ]
    return [(middle - half, middle + half) for middle, half in middles]


def resolve(
    records: Iterable[Trigger], listed: Mapping[str, Origin], withdrawn: Sequence[Withdrawn]
) -> tuple[dict[str, str], dict[str, Origin]]:
    """Return the earthquake of each record that names one, and those that no list has."""
    namers: dict[Origin, list[Trigger]] = defaultdict(list)
    for record in records:
        if record.header and is_timed(record.header):
            namers[record.header].append(record)
    known = _Known(listed, withdrawn)
    ordered = sorted(namers, key=lambda origin: _precedence(origin, namers[origin]))
    # Those that agree with a list go first, so that no looser match takes their place.
    for origin in sorted(ordered, key=lambda origin: known.is_unlisted(origin)):
        known.place(origin, namers[origin])
    return known.quake_of, {key: quake for key, quake in known.quakes.items() if key not in listed}


def _precedence(origin: Origin, records: list[Trigger]) -> tuple[object, ...]:
    """Return a sort key: first is the header that most stations give, if their records fit it."""
    return (
        origin.latitude is None,
        not any(_runs_with(r, origin) or hours_off(r, origin) for r in records),
        -len({record.station for record in records}),
        not any(_runs_with(record, origin) for record in records),
        sum(value is None for value in astuple(origin)) + is_coarse(origin),
        repr(origin),
    )


class _Known:
    """The earthquakes found so far, and the records of each."""

    def __init__(self, listed: Mapping[str, Origin], withdrawn: Sequence[Withdrawn]) -> None:
        self.quakes, self.quake_of, self._withdrawn = dict(listed), dict[str, str](), withdrawn
        self._members: dict[str, list[Trigger]] = defaultdict(list)
        self._in_order = sorted((quake.time, key) for key, quake in listed.items() if quake.time)
        self._by_header: dict[datetime | str, set[str]] = defaultdict(set)

    def is_unlisted(self, origin: Origin) -> bool:
        assert origin.time
        around = origin.time - SAME_WITHIN, origin.time + SAME_WITHIN
        return self._agreeing(origin, (), self._within([around])) is None

    def place(self, origin: Origin, records: list[Trigger]) -> None:
        assert origin.time
        marks: list[datetime | str] = [origin.time, *filter(None, [place_and_size(origin)])]
        keys = self._within(span for record in records for span in spans(record))
        keys = keys.union(*(self._by_header[mark] for mark in marks))
        key = self._agreeing(origin, records, keys) or self._near(origin, records, keys)
        key = key or self._mistyped(origin, records, keys)
        if key is None and origin.latitude is not None:
            self.quakes[key := derived_id("header", origin.time)] = origin
            insort(self._in_order, (origin.time, key))
        if key:
            self._members[key] += records
            self.quake_of |= {record.id: key for record in records}
            for mark in marks:
                self._by_header[mark].add(key)

    def _within(self, spans: Iterable[Span]) -> set[str]:
        """Return the earthquakes in some spans of time."""
        every, time = self._in_order, itemgetter(0)
        ends = {
            (bisect_left(every, a, key=time), bisect_right(every, b, key=time)) for a, b in spans
        }
        return {key for first, last in ends for _, key in every[first:last]}

    def _agreeing(self, origin: Origin, records: Sequence[Trigger], keys: set[str]) -> str | None:
        def agrees(key: str, quake: Origin) -> bool:
            if any(origin.time == said.time for said in self._headers_of(key)):
                return True
            return (
                not times_differ(origin, quake)
                and not _is_a_lesser_shock(quake, origin)
                and any(is_same(signed, quake) for signed in (origin, *mirrors(origin)))
                and (apart(origin, quake) <= AGREE_WITHIN or not self._has_another(key, records))
            )

        return self._best(origin, (key for key in keys if agrees(key, self.quakes[key])))

    def _headers_of(self, key: str) -> set[Origin]:
        """Return the origins in the headers of an earthquake's records so far."""
        return {record.header for record in self._members.get(key, ()) if record.header}

    def _near(self, origin: Origin, records: list[Trigger], keys: set[str]) -> str | None:
        """Find another solution within a minute, unless something shows two earthquakes."""
        return self._best(
            origin,
            (
                key
                for key in keys
                if is_same(origin, quake := self.quakes[key])
                and magnitudes_apart(origin, quake) <= ALIKE_MAGNITUDES
                and not self._has_another(key, records)
            ),
        )

    def _mistyped(self, origin: Origin, records: list[Trigger], keys: set[str]) -> str | None:
        """Find its place and size at another time, which these records fit or most give."""
        own = place_and_size(origin)
        fits_own_header = any(_runs_with(record, origin) for record in records)
        is_clock = any(hours_off(record, origin) for record in records)

        def fits(key: str, quake: Origin) -> bool:
            alike = [
                said for said in (quake, *self._headers_of(key)) if place_and_size(said) == own
            ]
            is_copy = own and any(f"{said.time:%M:%S}" == f"{origin.time:%M:%S}" for said in alike)
            if is_copy and _is_local_or_misdated(origin, quake):
                stations = {record.station for record in self._members[key]}
                if len(stations) > len({record.station for record in records}):
                    return True
            if not any(_runs_with(record, quake) for record in records):
                return False
            if fits_own_header:  # only a copy of another header can still be a typo
                return bool(own) and own in map(place_and_size, self._headers_of(key))
            km, sizes = km_apart(origin, quake), magnitudes_apart(origin, quake)
            if is_clock and not whole_hours(apart(origin, quake), AGREE_WITHIN):
                return False
            return origin.latitude is not None and km <= ALIKE_KM and sizes <= ALIKE_MAGNITUDES

        found = (k for k in keys if fits(k, self.quakes[k]) and not self._has_another(k, records))
        return self._best(origin, found)

    def _has_another(self, key: str, records: Sequence[Trigger]) -> bool:
        """Return whether a station has a record of each, which shows two earthquakes."""
        return any(
            ours.station == theirs.station
            and (ours.time != theirs.time or not ours.has_start)
            and apart(ours.header or Origin(), theirs.header or Origin()) > AGREE_WITHIN
            for theirs in self._members[key]
            for ours in records
        )

    def _best(self, origin: Origin, keys: Iterable[str]) -> str | None:
        def unlikeness(key: str) -> tuple[float, timedelta, str]:
            quake = self.quakes[key]
            sizes = magnitudes_apart(origin, quake) / ALIKE_MAGNITUDES
            places = km_apart(origin, quake) / ALIKE_KM
            return _gap(origin, quake) / AGREE_WITHIN + sizes + places, apart(origin, quake), key

        open_ = (k for k in keys if not passed_over(origin, k, self.quakes[k], self._withdrawn))
        return min(open_, key=unlikeness, default=None)


def _is_a_lesser_shock(quake: Origin, header: Origin) -> bool:
    """Return whether an earthquake is a foreshock or an aftershock of the header's."""
    is_smaller = (quake.magnitude or 0) < (header.magnitude or 0)
    is_smaller &= magnitudes_apart(header, quake) > REVISED_MAGNITUDES
    return is_smaller and apart(header, quake) > _SAME_SHOCK


def _is_local_or_misdated(origin: Origin, quake: Origin) -> bool:
    assert origin.time and quake.time
    behind = whole_hours(quake.time - origin.time, AGREE_WITHIN)
    return behind in _BEHIND_UTC_H or (behind != 0 and behind % 24 == 0)


def _gap(one: Origin, other: Origin) -> timedelta:
    """Return the time between two origins. A time given to the minute covers that minute."""
    assert one.time and other.time
    for coarse, fine in ((one, other), (other, one)):
        if is_coarse(coarse) and not is_coarse(fine):
            assert coarse.time and fine.time
            if -30 <= (fine.time - coarse.time).total_seconds() < 60:
                return timedelta()
    return apart(one, other)


def times_differ(one: Origin, other: Origin) -> bool:
    return _gap(one, other) > AGREE_WITHIN


def _runs_with(record: Trigger, origin: Origin) -> bool:
    """Return whether a record fits an origin as it is, and does not end minutes before it."""
    if not (record.start and origin.time) or abs(late := record.start - origin.time) > REACH:
        return False
    return -late.total_seconds() <= record.duration_s + 120 and hours_off(record, origin) == 0
