"""Which earthquakes form a sequence, which is its main shock, and which others get a report.

The largest earthquake takes the smaller ones inside its windows of distance and time, before it and
after it. Then the largest of the rest does the same.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

WELL_ABOVE = 1.5  # chosen: a peak this many times another is most of a degree of intensity higher

_EARTH_RADIUS_KM = 6371.0
_UNLOCATED_KM = 100.0  # assumed: how far an epicentre may lie from its strongest station
# Chosen: the largest aftershock is usually more than one unit smaller (Båth's law), so one within a
# unit is unusual. Below magnitude 6, swarms have many such earthquakes.
_RIVAL_WITHIN, _RIVAL_FROM = 1.0, 6.0


@dataclass(frozen=True)
class Shock:
    """An earthquake, or one station's shaking that belongs to no earthquake yet."""

    id: str
    time: datetime
    place: tuple[float, float] | None  # its epicentre, or else its strongest station's position
    is_located: bool = False
    magnitude: float | None = None
    peaks: Mapping[str, float] = field(default_factory=dict)  # reliable ones, in gal, by station

    @cached_property
    def pga(self) -> float:
        return max(self.peaks.values(), default=0.0)

    @cached_property
    def station(self) -> str | None:
        """The station with the strongest shaking."""
        return max(self.peaks, key=self.peaks.__getitem__, default=None)


@dataclass(frozen=True)
class ShockSequence:
    """A main shock with its foreshocks and aftershocks. A lone earthquake has no others."""

    main: Shock
    radius_km: float
    span: timedelta
    others: list[Shock] = field(default_factory=list)

    @property
    def shocks(self) -> list[Shock]:
        return [self.main, *self.others]

    @property
    def lesser(self) -> list[Shock]:
        """The others, but for the strongest if it shook the stations far more than the main shock.

        That one may be the true main shock, with a first magnitude that is too low.
        """
        strongest = max(self.others, key=lambda shock: shock.pga, default=self.main)
        is_far_stronger = strongest.pga > WELL_ABOVE * self.main.pga
        return [shock for shock in self.others if not (shock is strongest and is_far_stronger)]

    def takes(self, shock: Shock) -> bool:
        """Return whether a smaller earthquake lies inside the windows.

        It is also taken if the main shock was at least as strong at its strongest station, and it
        is not known to be far outside. A first magnitude is often too low for the whole rupture,
        and an aftershock's first epicentre is poor.
        """
        main = self.main
        if abs(shock.time - main.time) > self.span:
            return False
        is_weaker = shock.station is not None and main.peaks.get(shock.station, -1) >= shock.pga
        if main.is_located and shock.is_located:
            return _is_within(main, shock, self.radius_km + _UNLOCATED_KM * is_weaker)
        return is_weaker or _is_within(main, shock, self.radius_km + _UNLOCATED_KM)


def windows(magnitude: float) -> tuple[float, float]:
    """Return how far, in km, and for how long, in days, a main shock has aftershocks.

    These are the windows of Gardner and Knopoff (1974, BSSA 64, 1363), by the formulas in
    OpenQuake's hazard modeller's toolkit. Above magnitude 7.3 the rupture is longer than their
    distance, so its length is used: Wells and Coppersmith (1994), subsurface, all types of slip.
    """
    km = max(10 ** (0.1238 * magnitude + 0.983), 10 ** (0.59 * magnitude - 2.44))
    slope, intercept = (0.032, 2.7389) if magnitude >= 6.5 else (0.5409, -0.547)
    return km, 10 ** (slope * magnitude + intercept)


def sequences(shocks: Iterable[Shock], most_days: float) -> list[ShockSequence]:
    """Return the sequences, the largest main shock first. The order of `shocks` does not matter."""
    given = list(shocks)
    rivals = sorted(
        (s for s in given if s.magnitude and s.peaks), key=lambda s: -(s.magnitude or 0)
    )
    sized = [(_size(shock, rivals, most_days), shock) for shock in given]
    found: list[ShockSequence] = []
    for size, shock in sorted(sized, key=lambda p: (-p[0], -p[1].pga, p[1].time, p[1].id)):
        if taker := sequence_for(shock, found):
            taker.others.append(shock)
        else:
            found.append(_led_by(shock, size, most_days))
    return found


def sequence_for(shock: Shock, among: Iterable[ShockSequence]) -> ShockSequence | None:
    return next((each for each in among if each.takes(shock)), None)


def _led_by(main: Shock, magnitude: float, most_days: float) -> ShockSequence:
    km, days = windows(magnitude)
    return ShockSequence(main, km, timedelta(days=min(days, most_days)))


def _size(shock: Shock, rivals: Sequence[Shock], most_days: float) -> float:
    """Return an earthquake's magnitude, or a stand-in for it that serves only to rank it.

    The stand-in is assumed: 4 for 20 gal and 6.5 for 1000 gal. It rises to the magnitude of a
    neighbour, if this earthquake was much stronger at most of the stations that both shook.
    """
    if shock.magnitude is not None:
        return shock.magnitude
    assumed = 2 + 1.5 * math.log10(max(shock.pga, 1))
    for rival in rivals:
        if (magnitude := rival.magnitude or 0) <= assumed:
            break
        if shock.pga > rival.pga and _led_by(rival, magnitude, most_days).takes(shock):
            shared = shock.peaks.keys() & rival.peaks.keys()
            stronger = sum(is_well_above(shock.peaks[at], rival.peaks[at]) for at in shared)
            if 2 * stronger > len(shared):
                return magnitude
    return assumed


def _is_within(one: Shock, other: Shock, km: float) -> bool:
    """Compare two places on a sphere, which is near enough and many times quicker."""
    if one.place is None or other.place is None:
        return False
    lat1, lon1, lat2, lon2 = map(math.radians, (*one.place, *other.place))
    cosine = math.sin(lat1) * math.sin(lat2)
    cosine += math.cos(lat1) * math.cos(lat2) * math.cos(lon2 - lon1)
    return cosine >= math.cos(min(km / _EARTH_RADIUS_KM, math.pi))


def is_well_above(pga: float, told_gal: float) -> bool:
    return pga >= WELL_ABOVE * told_gal


def matters(pga: float, told_gal: float, damaging_gal: float) -> bool:
    """Return whether shaking in a sequence needs a message of its own.

    It does if it is damaging, or well above the strongest that was told of the sequence.
    """
    return pga >= damaging_gal or is_well_above(pga, told_gal)


def strongest_reported(sequence: ShockSequence, reported: Mapping[str, float]) -> float:
    """Return the strongest peak in a sequence's reports. The main shock's counts from the start."""
    return max(sequence.main.pga, *(reported.get(shock.id, 0) for shock in sequence.shocks))


def worth_a_report(
    sequence: ShockSequence, reported: Mapping[str, float], damaging_gal: float
) -> Iterator[Shock]:
    """Yield the main shock, and the other earthquakes that matter by themselves.

    `reported` has the strongest peak in the report of each earthquake that has one.
    """
    yield (main := sequence.main)
    told_gal = strongest_reported(sequence, reported)
    rival = max(_RIVAL_FROM, (main.magnitude or math.inf) - _RIVAL_WITHIN)
    for shock in sorted(sequence.others, key=lambda shock: (shock.time, shock.id)):
        if matters(shock.pga, told_gal, damaging_gal) or (shock.magnitude or 0) >= rival:
            told_gal = max(told_gal, shock.pga)
            yield shock
