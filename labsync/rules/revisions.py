"""When an earthquake's report is issued, and when it is revised.

An earthquake's id changes as it is located, merged or split, so a series of reports follows its
records. Changes are measured from what was last sent, so that small ones add up.
"""

import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, get_args

from msgspec import Struct, field

from fieldd.record import Origin
from labsync.model.listed import EarthquakeKind
from labsync.model.marks import Mark, Marked
from labsync.processing.intensity import Intensity, RuleName, level
from labsync.rules.matching import apart, is_same, km_apart
from labsync.rules.phase_arrivals import REACH
from labsync.rules.sequences import is_well_above
from labsync.rules.strongest import strongest

_OfTheSeries = Literal["withdrawn", "restored", "merged", "replaced", "final"]
_OfTheHeadline = Literal["located", "unlocated", "moved", "magnitude", "strongest"]
_CanWait = Literal["split", "removed", "corrected", "added", "confirmed"]
Change = Literal[_OfTheSeries, _OfTheHeadline, _CanWait]

_REGROUPING = "merged", "replaced", "located", "unlocated", "moved", "magnitude"
_RETRACTIONS = {"withdrawn", "replaced", "unlocated"}
# The least changes that are worth a revision. All chosen, to be above the routine adjustments of an
# agency or of processing.
_MOVED_KM, _DEEPER_KM, _RETIMED = 10.0, 20.0, timedelta(seconds=30)
_MAGNITUDE_STEP = 0.2
_PEAK_RATIO = 1.25
_SHARE_OF_STATIONS = 0.1
# Waits, all chosen so that the two days after a great earthquake bring about a dozen revisions.
_LONGEST_PAUSE_S = 8 * 3600
_AFTERSHOCK_PAUSE_S = 3600
_FOR_A_LOCATION = timedelta(minutes=15)  # until then an aftershock's summary is enough


class ReportedPeak(Struct, frozen=True):
    pga: float
    intensity: float
    preliminary: bool = False
    mark: Mark | None = None
    rule: RuleName = "blend"  # of its intensity; reports that do not name one had no other


class ReportFacts(Struct, frozen=True):
    """The facts of an earthquake that decide whether to report it."""

    earthquake: str
    source: EarthquakeKind
    origin: Origin
    peaks: dict[str, ReportedPeak]  # by station
    records: dict[str, str]  # each one's station; a tied one is with its likelier earthquake
    heard: datetime | None = None  # when the last of its records or peaks arrived

    @property
    def peak(self) -> Marked:
        return strongest((peak.pga, peak.mark) for peak in self.peaks.values())

    @property
    def pga(self) -> float | None:
        return self.peak.value

    @property
    def reliable_pga(self) -> float:
        value, mark = self.peak
        return 0.0 if value is None or mark == "unreliable" else value


class Threshold(Struct, frozen=True):
    pga_gal: float
    magnitude: float | None = None

    def is_passed(self, pga: float | None, magnitude: float | None) -> bool:
        if pga is None:
            return False
        if self.magnitude is not None and magnitude is not None and magnitude >= self.magnitude:
            return True
        return pga >= self.pga_gal


class Issued(Struct, frozen=True):
    """One revision of an earthquake report that was issued."""

    series: str
    number: int
    time: datetime
    facts: ReportFacts = field(name="picture")
    changes: tuple[Change, ...]
    absorbed: tuple[str, ...]  # the series that end in this one
    analyst: str = ""  # who signed it, if it is final

    @property
    def is_withdrawn(self) -> bool:
        return "withdrawn" in self.changes


class Draft(NamedTuple):
    """A report or revision that has yet to be issued."""

    facts: ReportFacts
    changes: tuple[Change, ...] = ()
    follows: Issued | None = None
    absorbs: tuple[Issued, ...] = ()
    is_slight: bool = False  # it only brings the report up to date with a few weak stations
    is_aftershock: bool = False  # or a foreshock

    @property
    def number(self) -> int:
        """The revision's number, which is above any that its readers have seen."""
        return 1 + max((last.number for last in (self.follows, *self.absorbs) if last), default=0)


def drafts(
    latest: Sequence[Issued],
    current: Sequence[ReportFacts],
    unsettled: Container[str],
    is_news: Callable[[ReportFacts], bool],
    strong_gal: float,
    main_shocks: Mapping[str, str],
) -> list[Draft]:
    """Return the reports and revisions to issue, the strongest first.

    `main_shocks` has the main shock of each aftershock, which never goes ahead of it.

    `latest` has the last of each series. While one's records are `unsettled`, as in a rebuild,
    nothing is said of it or of its neighbours in time, which may be its parts.
    """
    held = [last for last in latest if any(r in unsettled for r in last.facts.records)]

    def is_held(facts: ReportFacts) -> bool:
        return any(apart(facts.origin, last.facts.origin) <= REACH for last in held)

    successors = {last.series: successor(last.facts, current) for last in latest}
    found: list[Draft] = []
    for facts in (each for each in current if not is_held(each)):
        own = [last for last in latest if successors[last.series] is facts]
        if own:
            found += _revision(own, facts, current, strong_gal)
        elif is_news(facts):
            is_part = any(_shared(last.facts, facts) for last in latest)
            found.append(Draft(facts, ("split",) if is_part else ()))
    found += [
        Draft(last.facts, ("withdrawn",), last)
        for last in latest
        if not (successors[last.series] or last.is_withdrawn or is_held(last.facts))
    ]
    peaks = {facts.earthquake: facts.reliable_pga for facts in current}

    def place(draft: Draft) -> tuple[float, bool, float]:
        own, main = draft.facts.reliable_pga, main_shocks.get(draft.facts.earthquake)
        return -min(own, peaks.get(main or "", own)), draft.is_aftershock, -own

    marked = (d._replace(is_aftershock=d.facts.earthquake in main_shocks) for d in found)
    return sorted(marked, key=place)


def successor(old: ReportFacts, current: Sequence[ReportFacts]) -> ReportFacts | None:
    """Return the earthquake that a reported one has become.

    A listed earthquake stays itself while it keeps any of its records. Any other becomes the one
    that has most of its records.
    """

    def likeness(new: ReportFacts) -> tuple[bool, int, bool, bool]:
        shared, is_itself = _shared(old, new), new.earthquake == old.earthquake
        is_listed_again = bool(new.peaks and not old.records) and is_same(old.origin, new.origin)
        return (
            is_itself and new.source == "table" and shared > 0,
            shared,
            is_itself,
            is_listed_again,
        )

    best = max(current, key=likeness, default=None)
    return best if best and any(likeness(best)) else None


def left_standing(
    latest: Sequence[Issued],
    current: Sequence[ReportFacts],
    standing: Container[str],
    strong_gal: float,
) -> Iterator[ReportFacts]:
    """Yield what is left of each report whose earthquake is gone, if its strong shaking is not.

    `standing` has the records that are still of an earthquake, though none is known for them.
    """
    for old in (last.facts for last in latest if not last.is_withdrawn):
        records = {key: code for key, code in old.records.items() if key in standing}
        peaks = {code: peak for code, peak in old.peaks.items() if code in records.values()}
        origin = Origin(old.origin.time)
        left = ReportFacts(old.earthquake, "provisional", origin, peaks, records, old.heard)
        if peaks and left.reliable_pga >= strong_gal and not successor(old, current):
            yield left


def _shared(one: ReportFacts, other: ReportFacts) -> int:
    return len(one.records.keys() & other.records.keys())


def _revision(
    own: Sequence[Issued], facts: ReportFacts, current: Sequence[ReportFacts], strong_gal: float
) -> Iterator[Draft]:
    last, *others = sorted(own, key=lambda each: (each.is_withdrawn, each.time))
    if last.is_withdrawn:
        if facts.peaks:
            yield Draft(facts, ("restored",), last, tuple(others))
        return
    found = changes(last.facts, facts, strong_gal)
    if any(_is_replaced(each.facts, facts, current) for each in own if not each.is_withdrawn):
        found.insert(0, "replaced")
    if any(not other.is_withdrawn for other in others):
        found.insert(0, "merged")
    has_heard = facts.heard is None or facts.heard > last.time
    if "added" in found and not has_heard and not set(found).isdisjoint(_REGROUPING):
        found.remove("added")  # they had reported already, and only joined it
    if any(other is not facts and _shared(last.facts, other) for other in current):
        found.append("split")
    if last.analyst and not _outdates_final(last.facts, facts, found, strong_gal):
        return
    if found:
        yield Draft(facts, tuple(found), last, tuple(others))
    elif slight := tuple(_in_the_shaking(last.facts, facts, strong_gal=0)):
        yield Draft(facts, slight, last, tuple(others), is_slight=True)


def _outdates_final(
    old: ReportFacts, new: ReportFacts, found: Sequence[Change], strong_gal: float
) -> bool:
    """Return whether readers must hear of a change before an analyst has signed again.

    They must if it alters the headline, or adds, removes or corrects a strong peak.
    """
    if any(change not in get_args(_CanWait) for change in found):
        return True
    return bool(found) and any(
        code not in other.peaks or _is_corrected(peak, other.peaks[code])
        for one, other in ((old, new), (new, old))
        for code, peak in one.peaks.items()
        if peak.pga >= strong_gal
    )


def _is_replaced(old: ReportFacts, new: ReportFacts, current: Sequence[ReportFacts]) -> bool:
    """Return whether a listed earthquake is gone, and another solution has taken its place."""
    is_gone = all(each.earthquake != old.earthquake for each in current)
    return is_gone and old.source == new.source == "table" and old.origin != new.origin


def changes(old: ReportFacts, new: ReportFacts, strong_gal: float) -> list[Change]:
    """Return the changes that are worth another message."""
    return [*_in_the_solution(old, new), *_in_the_shaking(old, new, strong_gal)]


def _in_the_solution(old: ReportFacts, new: ReportFacts) -> Iterator[Change]:
    before, after = old.origin, new.origin
    if (before.latitude is None) != (after.latitude is None):
        yield "located" if before.latitude is None else "unlocated"
        return
    is_retimed = after.latitude is not None and apart(before, after) >= _RETIMED
    depths = before.depth_km, after.depth_km
    is_deeper = None not in depths and _differ(*depths, _DEEPER_KM)
    if km_apart(before, after) >= _MOVED_KM or is_deeper or is_retimed:
        yield "moved"
    if _differ(before.magnitude, after.magnitude, _MAGNITUDE_STEP):
        yield "magnitude"


def _differ(one: float | None, other: float | None, step: float) -> bool:
    if one is None or other is None:
        return one is not other
    return round(abs(one - other), 6) >= step


def _in_the_shaking(old: ReportFacts, new: ReportFacts, strong_gal: float) -> Iterator[Change]:
    before, after = old.peaks, new.peaks
    # A preliminary peak that merely lapses, its record never having come, is not refuted.
    lapsed = {code for code in before.keys() - after.keys() if before[code].preliminary}
    lapsed -= set(new.records.values())
    # The lab's rule and the magnitude can change a degree too, but are no news of the shaking.
    is_one_rule = len({peak.rule for peak in (*before.values(), *after.values())}) == 1
    old_peaks, new_peaks = (
        {(code, p.pga, p.preliminary, p.mark) for code, p in each.items()}
        for each in (before, after)
    )
    is_news = is_one_rule and old_peaks != new_peaks
    if is_news and _highest_degree(old) != _highest_degree(new, *(before[c] for c in lapsed)):
        yield "strongest"
    if before.keys() - after.keys() - lapsed:
        yield "removed"
    both = {code: (before[code], after[code]) for code in before.keys() & after.keys()}
    if any(_is_corrected(*pair) for pair in both.values()):
        yield "corrected"

    def matter(codes: set[str]) -> bool:
        is_many = len(codes) >= max(_SHARE_OF_STATIONS * len(before), 1)
        return is_many or any(after[code].pga >= strong_gal for code in codes)

    if matter(after.keys() - before.keys()):
        yield "added"
    if matter({code for code, (a, b) in both.items() if a.preliminary and not b.preliminary}):
        yield "confirmed"


def _is_corrected(old: ReportedPeak, new: ReportedPeak) -> bool:
    is_judged_anew = (old.mark == "unreliable") != (new.mark == "unreliable")
    return is_judged_anew or max(old.pga, new.pga) > _PEAK_RATIO * min(old.pga, new.pga)


def _highest_degree(facts: ReportFacts, *more: ReportedPeak) -> int:
    peaks = (peak for peak in (*facts.peaks.values(), *more) if peak.mark != "unreliable")
    return max((level(Intensity(peak.intensity, peak.rule)).degree for peak in peaks), default=0)


def is_due(draft: Draft, now: datetime) -> bool:
    """Return whether a draft has waited long enough."""
    origin = draft.facts.origin
    if (last := draft.follows) is None:
        if draft.is_aftershock and origin.latitude is None and origin.time:
            return abs(now - origin.time) >= _FOR_A_LOCATION
        return True
    return abs(now - last.time).total_seconds() >= _pause_s(draft, last)  # the clock may go back


def _pause_s(draft: Draft, last: Issued) -> float:
    """Return how long a revision waits after the last.

    A peak well above those told does not wait. Otherwise each revision waits longer than the last,
    so that a trickle of records does not flood the recipients. An aftershock's report is revised
    only for what changes its headline, and promptly only for what takes its earthquake back.
    """
    old, new = last.facts, draft.facts
    if new.reliable_pga and is_well_above(new.reliable_pga, old.reliable_pga):
        return 0
    can_wait = all(change in get_args(_CanWait) for change in draft.changes)
    if draft.is_aftershock and _RETRACTIONS.isdisjoint(draft.changes):
        return math.inf if can_wait else _AFTERSHOCK_PAUSE_S
    if draft.is_slight:
        return _LONGEST_PAUSE_S
    added = [peak.pga for code, peak in new.peaks.items() if code not in old.peaks]
    is_routine = set(draft.changes) <= {"added", "confirmed"}
    is_routine &= is_well_above(old.reliable_pga, max(added, default=0))
    longest_s = _LONGEST_PAUSE_S if is_routine else 3600
    first_s, growth, most_s = (30, 4, longest_s) if can_wait else (5, 2, 600)  # chosen
    pause_s: int = min(first_s * growth ** (last.number - 1), most_s)
    return pause_s
