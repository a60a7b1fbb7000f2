"""Find the earthquakes that records' headers name, allowing for typos."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from datetime import timedelta

from fieldd.record import Origin
from labsync.formats.base import is_never_set
from labsync.model.listed import derived_id
from labsync.model.travel_times import whole_hours
from labsync.rules.matching import (
    AGREE_WITHIN,
    Withdrawn,
    apart,
    is_same,
    km_apart,
    magnitudes_apart,
    passed_over,
)
from labsync.rules.phase_arrivals import REACH, Trigger, hours_off, is_coarse, mirrors

ALIKE_KM, ALIKE_MAGNITUDES = 100.0, 0.5  # chosen: two solutions of one earthquake differ less

_BEHIND_UTC_H = range(3, 9)  # from Chile to Baja California


def signature(origin: Origin | None) -> str | None:
    """Return a key that is equal for headers that differ only in their hour or their date."""
    if not (origin and origin.time) or origin.latitude is None or origin.magnitude is None:
        return None
    place = f"{origin.latitude:.2f} {origin.longitude or 0:.2f}"
    return f"{origin.time:%M:%S} {place} {origin.magnitude:.1f}"


def resolve(
    records: Iterable[Trigger], listed: Mapping[str, Origin], withdrawn: Sequence[Withdrawn]
) -> tuple[dict[str, str], dict[str, Origin]]:
    """Return the earthquake of each record that names one, and those that no list has."""
    namers: dict[Origin, list[Trigger]] = defaultdict(list)
    for record in records:
        if record.header and record.header.time and not is_never_set(record.header.time):
            namers[record.header].append(record)
    known = _Known(listed, withdrawn)
    ordered = sorted(namers, key=lambda origin: _precedence(origin, namers[origin]))
    # Those that agree with a list go first, so that no looser match takes their place.
    for origin in sorted(ordered, key=lambda origin: known.agreeing(origin) is None):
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

    def place(self, origin: Origin, records: list[Trigger]) -> None:
        key = self.agreeing(origin, records) or self._near(origin, records)
        key = key or self._mistyped(origin, records)
        if key is None and origin.latitude is not None:
            self.quakes[key := derived_id("header", origin.time)] = origin
        if key:
            self._members[key] += records
            self.quake_of |= {record.id: key for record in records}

    def agreeing(self, origin: Origin, records: Sequence[Trigger] = ()) -> str | None:
        def agrees(key: str, quake: Origin) -> bool:
            if any(origin.time == said.time for said in self._headers_of(key)):
                return True
            return (
                not times_differ(origin, quake)
                and any(is_same(signed, quake) for signed in (origin, *mirrors(origin)))
                and (apart(origin, quake) <= AGREE_WITHIN or not self._has_another(key, records))
            )

        return self._best(origin, (key for key, q in self.quakes.items() if agrees(key, q)))

    def _headers_of(self, key: str) -> set[Origin]:
        """Return the origins in the headers of an earthquake's records so far."""
        return {record.header for record in self._members.get(key, ()) if record.header}

    def _near(self, origin: Origin, records: list[Trigger]) -> str | None:
        """Find another solution within a minute, unless something shows two earthquakes."""
        return self._best(
            origin,
            (
                key
                for key, quake in self.quakes.items()
                if is_same(origin, quake)
                and magnitudes_apart(origin, quake) <= ALIKE_MAGNITUDES
                and not self._has_another(key, records)
            ),
        )

    def _mistyped(self, origin: Origin, records: list[Trigger]) -> str | None:
        """Find its place and size at another time, which these records fit or most give."""
        own = signature(origin)
        fits_own_header = any(_runs_with(record, origin) for record in records)
        is_clock = any(hours_off(record, origin) for record in records)

        def fits(key: str, quake: Origin) -> bool:
            is_copy = own and own in map(signature, (quake, *self._headers_of(key)))
            if is_copy and _is_local_or_misdated(origin, quake):
                stations = {record.station for record in self._members[key]}
                if len(stations) > len({record.station for record in records}):
                    return True
            if not any(_runs_with(record, quake) for record in records):
                return False
            if fits_own_header:  # only a copy of another header can still be a typo
                copies = (replace(said, time=origin.time) for said in self._headers_of(key))
                return bool(own) and own in map(signature, copies)
            km, sizes = km_apart(origin, quake), magnitudes_apart(origin, quake)
            if is_clock and not whole_hours(apart(origin, quake), AGREE_WITHIN):
                return False
            return origin.latitude is not None and km <= ALIKE_KM and sizes <= ALIKE_MAGNITUDES

        found = (
            k for k, q in self.quakes.items() if fits(k, q) and not self._has_another(k, records)
        )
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
