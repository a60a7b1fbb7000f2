"""Which earthquake a record belongs to."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from fieldd.formats.preview import STRONG_GAL, strength
from fieldd.record import Origin
from labsync.model.geodesy import geometry
from labsync.rules.likelihood import Miss, compare, ranked, visible
from labsync.rules.matching import Withdrawn, apart, passed_over
from labsync.rules.phase_arrivals import Trigger

TOGETHER = timedelta(seconds=120)  # about the time that the S wave takes to cross _TOGETHER_KM
# The reasons for which a record is reported with its candidate, as unconfirmed.
UNCONFIRMED = ("ambiguous", "no_position")

_TOGETHER_KM = 500  # chosen: about the width of a regional network
_TIE = 0.1  # chosen: a rival with these odds against the likeliest earthquake is not ruled out
# Chosen on simulated sequences. Many small earthquakes can explain a weak record, and their listed
# origins are poor. A tie costs little there, since such a record raises no alert by default.
_WEAK_TIE = 0.01
_MOST_OTHERS = 5  # chosen so that a finding can name them in one line
_EARLY_TRIGGER = timedelta(seconds=20)  # chosen: for the errors of a clock and of an origin


class Association(NamedTuple):
    earthquake: str | None = None
    candidate: str | None = None
    reason: str | None = None  # how it was associated, or why not


def by_shaking(record: Trigger, quakes: Mapping[str, Origin]) -> Association:
    """Associate a record with the earthquake that best explains its trigger and its peak."""
    likeliest, misses = _likeliest(record, quakes)
    if len(likeliest) > 1:
        return Association(None, likeliest[0], "ambiguous")
    if likeliest:
        return Association(likeliest[0], None, "time")
    nearest = min(misses, key=lambda key: (misses[key], key), default=None)
    key = _unplaced(record, quakes, misses) or nearest
    return Association(None, key, misses[key].why) if key else Association()


def _likeliest(record: Trigger, quakes: Mapping[str, Origin]) -> tuple[list[str], dict[str, Miss]]:
    """Return the likeliest earthquake and any that tie with it, and those that nearly fit."""
    fitting, misses = compare(record, quakes)
    # A near earthquake and a wrong clock are likelier than a distant one.
    is_distant = not any(each.is_usual for each in fitting.values())
    if not fitting or (is_distant and any(miss.why == "near_miss" for miss in misses.values())):
        return [], misses
    least = _TIE if strength(record.peak_gal) >= STRONG_GAL else _WEAK_TIE
    return [key for odds, key in ranked(fitting) if odds >= least], misses


def reported_under(record: Trigger, quakes: Mapping[str, Origin]) -> str | None:
    """Return the earthquake in whose report a preliminary peak or a trigger notice belongs.

    In a tie it is the likelier one.
    """
    likeliest, misses = _likeliest(record, quakes)
    return likeliest[0] if likeliest else _unplaced(record, quakes, misses)


def _unplaced(
    record: Trigger, quakes: Mapping[str, Origin], misses: Mapping[str, Miss]
) -> str | None:
    """Choose among the earthquakes at an unknown distance, where only times can be compared.

    It is the largest, and then the latest, of those before the peak or else before the trigger.
    """
    shaken_s = record.peak_s or record.trigger_s or 0
    latest = record.time + timedelta(seconds=shaken_s) + _EARLY_TRIGGER
    unplaced = [
        (quake.magnitude or 0, quake.time, key)
        for key, miss in misses.items()
        if miss.why == "no_position" and (quake := quakes[key]).time and quake.time <= latest
    ]
    return max(unplaced)[-1] if unplaced else None


def rivals(record: Trigger, quakes: Mapping[str, Origin]) -> list[str]:
    """Return the earthquakes that tie with the likeliest one."""
    return _likeliest(record, quakes)[0][1:]


def others_in(record: Trigger, own: Association, quakes: Mapping[str, Origin]) -> list[str]:
    """Return a few other earthquakes that a record holds: its rivals first, then the strongest."""
    tied = rivals(record, quakes) if own.reason == "ambiguous" else []
    held = dict.fromkeys([*tied, *visible(record, quakes)])
    return [key for key in held if key not in (own.earthquake, own.candidate)][:_MOST_OTHERS]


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


def triggered_together(alone: Iterable[Trigger]) -> list[list[Trigger]]:
    """Return groups of two stations or more, one record each, that begin close in time and place.

    No group depends on a record beyond a gap of more than TOGETHER between onsets.
    """
    found: list[list[Trigger]] = []
    groups: list[list[Trigger]] = []  # those that can still grow
    for record in sorted(alone, key=lambda record: (record.onset, record.id)):
        groups = [group for group in groups if record.onset - group[0].onset <= TOGETHER]
        near = [group for group in reversed(groups) if _is_near(group[0], record)]
        # A station's second trigger is another earthquake, unless it overlaps its first.
        free = (g for g in near if not any(_is_earlier_trigger(other, record) for other in g))
        if group := next(free, None):
            group.append(record)
        else:
            groups.append([*(_take_late(near[0], record) if near else ()), record])
            found.append(groups[-1])
    return [group for group in found if len({record.station for record in group}) > 1]


def _take_late(group: list[Trigger], second: Trigger) -> list[Trigger]:
    """Take out of a group the records that began just before a station's second trigger.

    They are of the second earthquake, which may be the main shock of the first.
    """
    halfway = group[0].onset + (second.onset - group[0].onset) / 2
    late = [each for each in group if each.onset > halfway and each.station != second.station]
    group[:] = [each for each in group if each not in late]
    return late


def _is_near(one: Trigger, other: Trigger) -> bool:
    line = geometry(Origin(None, one.latitude, one.longitude), other.latitude, other.longitude)
    return line is None or line.epicentral_km <= _TOGETHER_KM


def _is_earlier_trigger(other: Trigger, record: Trigger) -> bool:
    if other.station != record.station:
        return False
    return (record.time - other.time).total_seconds() > other.duration_s
