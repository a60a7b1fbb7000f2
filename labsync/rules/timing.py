"""When a record really began."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from fieldd.checks import clock
from fieldd.documents import ClockCheck, TimeCorrection

TYPED = "card"  # stands for the computer, in a check that was typed with a card

_COPIED_WITHIN = timedelta(days=7)  # assumed: a card is typed in within a week of its visit
_SET_WITHIN = timedelta(hours=1)  # assumed: whoever sets a clock checks it within this time


class Timing(NamedTuple):
    start: datetime | None
    uncertainty_s: float | None = None
    basis: str | None = None


class Clock(Struct, frozen=True):
    """One recorder's clock, as one computer knows it."""

    id: int
    station: str
    computer: str
    recorder: str  # its name in that computer's config
    serial: str = ""


def true_start(
    recorded: datetime | None,
    *,
    edited: datetime | None = None,
    corrections: Iterable[TimeCorrection] = (),
    utc_offset_h: float | None = None,
    gps_locked: bool = False,
) -> Timing:
    """Return a record's corrected start.

    An operator outranks a clock check. A clock check, which already includes any time zone,
    outranks the station table and a header's GPS lock.
    """
    if edited:
        return Timing(edited, None, "operator")
    if recorded is None:
        return Timing(None)
    best = min((c for c in corrections if c.basis != "gps"), key=_doubt, default=None)
    if best and (clock.outranks_gps(best) or not gps_locked):
        return Timing(recorded + timedelta(seconds=best.seconds), best.uncertainty_s, best.basis)
    if utc_offset_h:
        return Timing(recorded - timedelta(hours=utc_offset_h), None, "table")
    return Timing(recorded, None, "gps" if gps_locked else None)


def _doubt(correction: TimeCorrection) -> tuple[float, int, float]:
    """Return a sort key for corrections, the best first.

    One that is extrapolated must be far surer to displace one that was measured between two checks.
    """
    weight = 1 if correction.basis == "interpolated" else 3
    return weight * correction.uncertainty_s, -correction.revision, correction.seconds


def clocks_of(
    clocks: Sequence[Clock],
    stations: Collection[str],
    serials: Collection[str],
    names: Collection[str],
    former_homes: Collection[str] = (),
) -> list[Clock]:
    """Return the clocks of a file's recorder: by serial, or else by being alone at its station.

    Elsewhere a serial counts only where the table confirms it: two models can share a number.
    """
    here = [each for each in clocks if each.station in stations]

    def is_ours(each: Clock) -> bool:
        if each.serial and serials:
            return each.serial in serials
        beside = {o.recorder for o in here if o.computer == each.computer}
        return len(beside) == 1 or each.recorder in names

    moved = [each for each in clocks if each.station in former_homes and each.serial in serials]
    return [*filter(is_ours, here), *(each for each in moved if each not in here)]


def measured_correction(
    recorded: datetime, checks: Mapping[Clock, Iterable[ClockCheck]], not_after: datetime | None
) -> TimeCorrection | None:
    """Return the correction from one recorder's clock checks, whichever computers made them."""
    return clock.correction_for("", recorded, _one_history(checks), not_after)


def set_back_over(recorded: datetime, checks: Mapping[Clock, Iterable[ClockCheck]]) -> float:
    """Return the seconds by which the clock was set back, if it showed this time twice; else 0."""
    for before, after in pairwise(_one_history(checks)):
        earliest = max(before.time, after.time - _SET_WITHIN) + timedelta(seconds=after.offset_s)
        latest = after.time + timedelta(seconds=before.offset_s)
        is_set_back = after.segment != before.segment and after.offset_s < before.offset_s
        if is_set_back and earliest <= recorded <= latest:
            return before.offset_s - after.offset_s
    return 0.0


def _one_history(checks: Mapping[Clock, Iterable[ClockCheck]]) -> list[ClockCheck]:
    made = [(source, check) for source, own in checks.items() for check in own]
    measured = [check for source, check in made if source.computer != TYPED]
    history = sorted(
        (item for item in made if item[0].computer != TYPED or not _is_copy(item[1], measured)),
        key=lambda item: (item[1].time, item[1].segment, item[0].computer, item[1].offset_s),
    )
    merged: list[ClockCheck] = []
    segments: dict[Clock, int] = {}  # each computer's own number, since the last break
    for source, check in history:
        is_break = bool(merged) and (
            check.after_setting
            or segments.get(source, check.segment) != check.segment
            or clock.is_step(merged[-1], check)
        )
        segments = ({} if is_break else segments) | {source: check.segment}
        merged.append(replace(check, segment=merged[-1].segment + is_break if merged else 0))
    return merged


def _is_copy(typed: ClockCheck, measured: Iterable[ClockCheck]) -> bool:
    """Return whether a typed check repeats a measured one, whose time is better known."""
    return any(
        (abs(typed.time - check.time) <= _COPIED_WITHIN and abs(difference) <= typed.uncertainty_s)
        or (difference == 0 and typed.offset_s % 1 != 0)
        for check in measured
        for difference in [typed.offset_s - check.offset_s]
    )
