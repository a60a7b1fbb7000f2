"""When a station should next be visited."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

from fieldd.checks.limits import Limits
from fieldd.documents import Visit
from fieldd.forms.form import SLOTS, number_in

Cause = Literal["routine", "card", "battery"]
Levels = Sequence[tuple[datetime, float]]  # oldest first

NOTICE = timedelta(days=14)  # chosen: time to arrange a trip before something runs out

_SHORTEST_TREND = timedelta(days=7)  # over less, a tenth of a volt would forecast anything
_FARTHEST_DAYS = 3650  # chosen: a forecast beyond ten years means nothing


class Due(NamedTuple):
    time: datetime
    cause: Cause


def next_due(last: datetime, every: timedelta, visits: Sequence[Visit], free_bytes: Levels) -> Due:
    """Return when the next visit is due, and why.

    `visits` are oldest first. `free_bytes` is what a recorder reported of its own card.
    """
    battery = [point for visit in visits for point in _points(visit, *_battery(visit.answers))]
    room = [point for visit in visits for point in _points(visit, *_room(visit.answers))]
    ends: list[tuple[datetime | None, Cause]] = [
        (runs_out(battery, Limits().battery_v), "battery"),
        (runs_out(room, 0), "card"),
        (runs_out(free_bytes, 0), "card"),
    ]
    early = (Due(max(end - NOTICE, last), cause) for end, cause in ends if end and end > last)
    return min([Due(last + every, "routine"), *early], key=lambda due: due.time)


def runs_out(levels: Levels, floor: float) -> datetime | None:
    """Forecast when a level reaches the floor, if it falls as between the last two visits."""
    spans = [(a, b) for a, b in pairwise(levels) if b[0] - a[0] >= _SHORTEST_TREND]
    if not spans:
        return None
    (then, before), (later, after) = spans[-1]
    (time, level), a_day = levels[-1], (before - after) / ((later - then) / timedelta(days=1))
    if a_day <= 0 or level <= floor or (days := (level - floor) / a_day) > _FARTHEST_DAYS:
        return None  # one that has run out has an alarm of its own
    return time + timedelta(days=days)


def _points(visit: Visit, *levels: float | None) -> Iterator[tuple[datetime, float]]:
    return ((visit.started, level) for level in levels if level is not None)


def _battery(answers: Mapping[str, str]) -> tuple[float | None, float | None]:
    return number_in(answers, "battery_in"), number_in(answers, "battery_out")


def _room(answers: Mapping[str, str]) -> tuple[float | None, float | None]:
    """Return the free share of the cards, on arriving and on leaving. A fresh card is empty."""
    used = {n: use for n in SLOTS if (use := number_in(answers, f"card{n}_use")) is not None}
    if not used:
        return None, None
    left = [
        (0 if answers.get(f"card{n}_swapped") == "yes" else use) if fill is None else fill
        for n, use in used.items()
        for fill in [number_in(answers, f"card{n}_fill")]
    ]
    return 100 - sum(used.values()) / len(used), 100 - sum(left) / len(used)
