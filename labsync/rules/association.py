"""Which earthquake a record belongs to."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from fieldd.record import Origin
from labsync.formats.checks.plausibility import usual_peak_gal
from labsync.model.geodesy import geometry
from labsync.model.listed import EarthquakeKind, derived_id
from labsync.model.travel_times import FARTHEST_KM, phase_arrivals
from labsync.rules import headers
from labsync.rules.matching import Withdrawn, apart, passed_over
from labsync.rules.phase_arrivals import (
    REACH,
    Trigger,
    farthest_km,
    is_coarse,
    is_sign_wrong,
    miss_s,
)

TOGETHER = timedelta(seconds=120)  # about the time that the S wave takes to cross _TOGETHER_KM

_CLOCK_SLACK_S = 10.0  # assumed, for the errors of a clock and of an origin
_NEAR_MISS_S = 180.0  # chosen: a clock with no GPS is often a few minutes wrong
_FAR_WEAKER = 5  # times, in its usual peak at the station: about 1.5 magnitudes at one distance
_TOGETHER_KM = 500  # chosen: about the width of a regional network
_UNSIZED = 4.0  # assumed: an earthquake listed with no magnitude is seldom larger


class Association(NamedTuple):
    earthquake: str | None = None
    candidate: str | None = None
    reason: str | None = None  # how it was associated, or why not


class Derived(NamedTuple):
    """An earthquake that is known only from its records."""

    kind: EarthquakeKind
    origin: Origin


def associate_cluster(
    cluster: Sequence[Trigger], listed: Mapping[str, Origin], withdrawn: Sequence[Withdrawn] = ()
) -> tuple[dict[str, Association], dict[str, Derived]]:
    """Associate each record by its header, else by arrival time, else by others' triggers."""
    found = {record.id: Association() for record in cluster}
    usable = sorted(
        (r for r in cluster if r.is_motion), key=lambda record: (record.time, record.id)
    )
    named, unlisted = headers.resolve(usable, listed, withdrawn)
    found |= {record: Association(key, None, "header") for record, key in named.items()}
    derived = {key: Derived("header", origin) for key, origin in unlisted.items()}
    quakes = {**listed, **unlisted}
    timed = [record for record in usable if record.start and record.id not in named]
    found |= {record.id: _by_time(record, quakes) for record in timed}
    alone = [
        record for record in timed if found[record.id] == Association() and not record.is_attached
    ]
    for group in _triggered_together(alone):
        key = derived_id("provisional", group[0].time)
        derived[key] = Derived("provisional", Origin(group[0].time))
        found |= {record.id: Association(key, None, "together") for record in group}
    return found, derived


def successor(
    time: datetime, quakes: Mapping[str, Origin], withdrawn: Sequence[Withdrawn] = ()
) -> str | None:
    """Return the earthquake that has replaced a provisional one, or a header's, at this time."""
    first, last = time - 2 * TOGETHER, time + TOGETHER
    origin = Origin(time)
    near = [
        (apart(origin, quake), key)
        for key, quake in quakes.items()
        if first <= (quake.time or first) <= last and not passed_over(origin, key, quake, withdrawn)
    ]
    return min(near)[1] if near else None


def _by_time(record: Trigger, quakes: Mapping[str, Origin]) -> Association:
    """Associate by arrival time, preferring an earthquake within its usual reach to one beyond."""
    usual: list[tuple[float, str]] = []
    distant: list[tuple[float, str]] = []
    near = []
    for key, quake in quakes.items():
        if (gap := apart(Origin(record.time), quake)) > REACH:
            continue
        line = geometry(quake, record.latitude, record.longitude)
        if line is None or line.epicentral_km > min(2 * farthest_km(quake.magnitude), FARTHEST_KM):
            is_close = gap.total_seconds() <= _NEAR_MISS_S
            if is_close and (not line or is_sign_wrong(quake, record.latitude, record.longitude)):
                near.append((gap.total_seconds(), key, "too_far" if line else "no_position"))
            continue
        is_usual = line.epicentral_km <= farthest_km(quake.magnitude or _UNSIZED)
        slack = (
            _CLOCK_SLACK_S + min(record.uncertainty_s or 0, _NEAR_MISS_S) + 60 * is_coarse(quake)
        )
        miss, from_first_wave = miss_s(record, quake, line)
        if miss <= slack:
            (usual if is_usual else distant).append((from_first_wave, key))
        elif is_usual and miss <= slack + _NEAR_MISS_S:
            near.append((miss, key, "near_miss"))
    # A near earthquake and a wrong clock are likelier than a distant one.
    if fits := usual or (not any(why == "near_miss" for *_, why in near) and distant):
        return _likeliest(record, {key: quakes[key] for _, key in sorted(fits)})
    return Association(None, *min(near)[1:]) if near else Association()


def _likeliest(record: Trigger, fitting: Mapping[str, Origin]) -> Association:
    """Choose among the earthquakes that fit, which are given nearest in time first.

    A far weaker one is no rival to an earthquake whose S wave the record holds. One with no
    magnitude may be of any size.
    """
    sizes: dict[str, float] = {}
    held = set()
    for key, quake in fitting.items():
        line = geometry(quake, record.latitude, record.longitude)
        assert line and quake.time
        if quake.magnitude is not None:
            sizes[key] = usual_peak_gal(quake.magnitude, line.hypocentral_km)
        waves = phase_arrivals(line.epicentral_km, quake.depth_km, quake.magnitude)
        s_wave_s = (quake.time - record.time).total_seconds() + waves.s_s
        if -_CLOCK_SLACK_S <= s_wave_s <= record.duration_s:
            held.add(key)
    least = max((size for key, size in sizes.items() if key in held), default=0) / _FAR_WEAKER
    first, *rivals = (key for key in fitting if sizes.get(key, least) >= least)
    return Association(None, first, "ambiguous") if rivals else Association(first, None, "time")


def _triggered_together(alone: list[Trigger]) -> Iterator[list[Trigger]]:
    """Yield groups of two stations or more, one record each, that begin close in time and place."""
    groups: list[list[Trigger]] = []
    for record in alone:
        since = record.time - TOGETHER
        for group in reversed(groups):
            lead = group[0]
            if lead.time < since:
                groups.append([record])
                break
            place = Origin(None, lead.latitude, lead.longitude)
            line = geometry(place, record.latitude, record.longitude)
            is_near = line is None or line.epicentral_km <= _TOGETHER_KM
            # A station's second trigger is another earthquake, unless it overlaps its first.
            if is_near and not any(_is_earlier_trigger(other, record) for other in group):
                group.append(record)
                break
        else:
            groups.append([record])
    return (group for group in groups if len({record.station for record in group}) > 1)


def _is_earlier_trigger(other: Trigger, record: Trigger) -> bool:
    if other.station != record.station:
        return False
    return (record.time - other.time).total_seconds() > other.duration_s
