"""The recorder's clock: its offset, drift and steps, and the correction of a record's time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from fieldd.common.language import tr
from fieldd.common.times import short_time
from fieldd.documents import ClockCheck, ClockVerdict, TimeCorrection
from fieldd.finding import Finding, FindingKind

# Assumed of a crystal clock: its largest drift, and how far its drift wanders with temperature.
_MOST_DRIFT = 100e-6
_DRIFT_WANDER = 10e-6
_SMALLEST_STEP_S = 0.2  # chosen: a smaller jump is within the noise of a check
_FARTHEST_EXTRAPOLATION_S = 180 * 86400  # chosen: about the time between two visits
_RESET_BEFORE = datetime(1985, 1, 1, tzinfo=UTC)  # a reset clock starts again at 1980-01-01
_LOCAL_TIME_SLACK_S = 120  # chosen: the drift allowed to a clock that was set to local time
_SETTING_DOUBT_S = 5.0  # assumed of a clock that a person has set, and nobody has read since
_GPS_UNCERTAINTY_S = 0.005  # assumed for a recorder that is locked to GPS
_GPS_TRUSTED_S = 1.0  # chosen; an offset must exceed this plus its uncertainty to overrule a lock

ROLLOVER_S = 1024 * 7 * 86400  # GPS counts weeks in ten bits
_ROLLOVER_SLACK_S = 15 * 3600  # it may be on local time too
# A record dated far before a clock that has rolled over may truly be that old. Chosen.
_ROLLOVER_REACH_S = 2 * 365 * 86400

FAST = FindingKind(
    "clock.fast",
    "warning",
    "The recorder's clock is {seconds:.2f} ± {uncertainty:.2f} s fast. Set it on the next visit.",
)
SLOW = FindingKind(
    "clock.slow",
    "warning",
    "The recorder's clock is {seconds:.2f} ± {uncertainty:.2f} s slow. Set it on the next visit.",
)
RESET = FindingKind(
    "clock.reset",
    "error",
    "The recorder's clock reads {time}: it was reset. Set it, and check its backup cell.",
)
LOCAL_TIME = FindingKind(
    "clock.local_time",
    "warning",
    "The recorder's clock is {hours:+d} h from UTC: it was probably set to local time. Set it to "
    "UTC.",
)
ROLLOVER = FindingKind(
    "clock.gps_rollover",
    "warning",
    "The recorder's clock reads {time}, {weeks} weeks behind: its GPS receiver's week number has "
    "rolled over, even if it reports a lock. Its records' times are corrected from the measured "
    "offset. Update or replace the receiver.",
)
NO_REFERENCE = FindingKind(
    "clock.no_reference",
    "warning",
    "No reference: the computer's clock is not synchronised, so the recorder's cannot be checked. "
    "Repair NTP or GPS time, or use `fieldd clock --reference radio`.",
)
UNCHECKED = FindingKind(
    "clock.unchecked",
    "info",
    "The recorder's clock was set on {date}, and has not been checked since.",
)
NEW_RECORDER = FindingKind(
    "clock.new_recorder",
    "warning",
    "The clock of the recorder that was put in on {date} has not been checked. Check it on the "
    "next visit.",
)
STEP = FindingKind(
    "clock.step",
    "warning",
    "The recorder's clock jumped by {seconds:+.2f} s between {before} and {after}.",
)


@dataclass(frozen=True)
class ClockReading:
    """One reading of a recorder's clock, made between two computer times (POSIX seconds)."""

    shown: datetime
    earliest: float
    latest: float


@dataclass(frozen=True)
class Reference:
    """A source of true time, given as the error of the computer's clock against it."""

    name: str
    computer_error_s: float = 0.0  # the computer's clock minus the truth
    uncertainty_s: float = 0.0


NONE = Reference("none")


def offset_from(readings: Sequence[ClockReading]) -> tuple[float, float] | None:
    """Return the offset from the computer's clock and its uncertainty; None if readings conflict.

    A clock that shows whole seconds bounds the offset to one second at each reading. The readings
    on either side of a tick leave only the time between them.
    """
    low = max(reading.shown.timestamp() - reading.latest for reading in readings)
    high = min(reading.shown.timestamp() + 1 - reading.earliest for reading in readings)
    return None if low > high else ((low + high) / 2, (high - low) / 2)


def make_check(
    recorder: str,
    time: datetime,
    offset_s: float,
    uncertainty_s: float,
    reference: str,
    limit_s: float,
) -> ClockCheck:
    """Return a clock check, with the verdict that its offset implies."""
    hours = round(offset_s / 3600)
    verdict: ClockVerdict = "fast" if offset_s > 0 else "slow"
    reads_reset = time + timedelta(seconds=offset_s) < _RESET_BEFORE
    if reads_reset:
        verdict = "reset"
    elif reference == NONE.name:
        verdict = "no_reference"
    elif 1 <= abs(hours) <= 14 and abs(offset_s - 3600 * hours) <= _LOCAL_TIME_SLACK_S:
        verdict = "local_time"
    elif abs(offset_s) <= limit_s:
        verdict = "ok"
    return ClockCheck(
        time, recorder, round(offset_s, 4), round(uncertainty_s, 4), reference, verdict
    )


def after_unchecked_setting(recorder: str, time: datetime, is_new: bool = False) -> ClockCheck:
    """Return a check that marks an unmeasured setting, so nothing is interpolated across it."""
    check = ClockCheck(time, recorder, 0.0, _SETTING_DOUBT_S, "hand", "ok", assumed=True)
    return replace(check, is_new_recorder=True) if is_new else check


def rollovers(check: ClockCheck) -> int:
    """Return how many times 1024 weeks the clock is behind. Only a measured offset can show it."""
    count = round(-check.offset_s / ROLLOVER_S)
    is_near = abs(check.offset_s + count * ROLLOVER_S) <= _ROLLOVER_SLACK_S
    return count if count > 0 and is_near and check.verdict == "slow" else 0


def special_name(check: ClockCheck) -> str | None:
    """Return a label for a check whose verdict and offset would mislead, or else None."""
    if check.assumed:
        return tr("new, not checked") if check.is_new_recorder is True else tr("set, not checked")
    weeks = 1024 * rollovers(check)
    return tr("GPS rollover, −{weeks} weeks", weeks=weeks) if weeks else None


def verdict_name(verdict: ClockVerdict) -> str:
    return {
        "ok": "OK",
        "slow": tr("slow"),
        "fast": tr("fast"),
        "reset": tr("reset"),
        "local_time": tr("local time?"),
        "no_reference": tr("no reference"),
    }[verdict]


def is_step(before: ClockCheck, after: ClockCheck) -> bool:
    """Return whether the offset changed between two checks by more than drift can explain."""
    elapsed = (after.time - before.time).total_seconds()
    explained = before.uncertainty_s + after.uncertainty_s + _MOST_DRIFT * abs(elapsed)
    return abs(after.offset_s - before.offset_s) > explained + _SMALLEST_STEP_S


def continue_history(
    check: ClockCheck, first: ClockCheck | None, last: ClockCheck | None, was_set: bool
) -> tuple[ClockCheck, list[Finding]]:
    """Give a check its segment and drift, from the first and last checks of the latest segment."""
    check = replace(check, after_setting=was_set)
    if first is None or last is None:
        return check, []
    if was_set:
        return replace(check, segment=last.segment + 1), []
    if is_step(last, check):
        seconds = check.offset_s - last.offset_s
        step = STEP(seconds=seconds, before=short_time(last.time), after=short_time(check.time))
        return replace(check, segment=last.segment + 1), [step]
    drift = _drift(first, check)
    ppm = None if drift is None else round(drift * 1e6, 1)
    return replace(check, segment=last.segment, drift_ppm=ppm), []


def conditions(check: ClockCheck) -> Iterator[Finding]:
    shown = short_time(check.time + timedelta(seconds=check.offset_s))
    if check.assumed:
        yield (NEW_RECORDER if check.is_new_recorder is True else UNCHECKED)(date=shown[:10])
    elif count := rollovers(check):
        yield ROLLOVER(time=shown, weeks=1024 * count)
    elif check.verdict in ("fast", "slow"):
        kind = FAST if check.verdict == "fast" else SLOW
        yield kind(seconds=abs(check.offset_s), uncertainty=check.uncertainty_s)
    elif check.verdict == "reset":
        yield RESET(time=shown)
    elif check.verdict == "local_time":
        yield LOCAL_TIME(hours=round(check.offset_s / 3600))
    if check.reference == NONE.name:
        yield NO_REFERENCE()


def unknown(check: ClockCheck, limit_s: float = math.inf) -> tuple[str, ...]:
    """Return the finding codes that a check cannot judge.

    Just inside the limit it cannot tell that an offset has gone. The margin is for its own error
    and for that of the check which raised the alarm.
    """
    if check.reference == NONE.name:
        kinds = FAST, SLOW, LOCAL_TIME, ROLLOVER, UNCHECKED, NEW_RECORDER
        return tuple(kind.code for kind in kinds)
    margin_s = min(2 * check.uncertainty_s, limit_s / 2)
    is_marginal = check.verdict == "ok" and abs(check.offset_s) > limit_s - margin_s
    return (FAST.code, SLOW.code) if is_marginal else ()


def outranks_gps(measured: TimeCorrection) -> bool:
    """Return whether a measured correction shows the header's GPS lock to be false."""
    return abs(measured.seconds) > measured.uncertainty_s + _GPS_TRUSTED_S


def gps_correction(sha256: str) -> TimeCorrection:
    return TimeCorrection(sha256, 0.0, _GPS_UNCERTAINTY_S, "gps")


def correction_for(
    sha256: str, recorded: datetime, checks: Sequence[ClockCheck], not_after: datetime | None
) -> TimeCorrection | None:
    """Correct a recorded time from the checks, in the order they were made.

    Each segment gives its own estimate. It counts if the corrected time falls before the next
    segment began, after the previous one ended, and not after the record was first seen.
    """
    segments = [list(group) for _, group in itertools.groupby(checks, lambda c: c.segment)]
    estimates = []
    for index, segment in enumerate(segments):
        if (estimate := _within_segment(sha256, recorded, segment)) is None:
            continue
        true_time = recorded.timestamp() + estimate.seconds
        earliest = segments[index - 1][-1].time.timestamp() if index else -math.inf
        latest = min(
            segments[index + 1][0].time.timestamp() if index + 1 < len(segments) else math.inf,
            not_after.timestamp() if not_after else math.inf,
        )
        slack = estimate.uncertainty_s
        if rollovers(segment[-1]):  # a later date is a true one, or the estimate is in the future
            latest = min(latest, (not_after or segment[-1].time).timestamp() + _LOCAL_TIME_SLACK_S)
            slack = min(slack, _LOCAL_TIME_SLACK_S)
        if earliest - slack <= true_time <= latest + slack:
            estimates.append(estimate)
    if not estimates:
        return None
    # Where a step leaves two readings open, take the later and let the uncertainty span both.
    best = max(reversed(estimates), key=lambda estimate: estimate.basis == "interpolated")
    spread = max(abs(estimate.seconds - best.seconds) for estimate in estimates)
    uncertainty = round(best.uncertainty_s + spread, 3)
    return replace(best, seconds=round(best.seconds, 3), uncertainty_s=uncertainty)


def _within_segment(
    sha256: str, recorded: datetime, segment: list[ClockCheck]
) -> TimeCorrection | None:
    def since(check: ClockCheck) -> float:
        return (recorded - check.time).total_seconds() - check.offset_s

    for before, after in itertools.pairwise(segment):
        if since(before) >= 0 > since(after):
            share = since(before) / (since(before) - since(after))
            offset = before.offset_s + share * (after.offset_s - before.offset_s)
            wander = _DRIFT_WANDER * min(since(before), -since(after))
            uncertainty = max(before.uncertainty_s, after.uncertainty_s) + wander
            return TimeCorrection(sha256, -offset, uncertainty, "interpolated")
    nearest = min(segment, key=lambda check: abs(since(check)))
    reach_s = _ROLLOVER_REACH_S if rollovers(nearest) else _FARTHEST_EXTRAPOLATION_S
    if abs(since(nearest)) > reach_s:
        return None
    drift = _drift(segment[0], segment[-1])
    offset = nearest.offset_s + (drift or 0.0) * since(nearest)
    doubt = (_MOST_DRIFT if drift is None else 2 * _DRIFT_WANDER) * abs(since(nearest))
    return TimeCorrection(sha256, -offset, nearest.uncertainty_s + doubt, "extrapolated")


def _drift(first: ClockCheck, last: ClockCheck) -> float | None:
    """Return the seconds gained per second, or None if the checks are too close to show it."""
    elapsed = (last.time - first.time).total_seconds()
    if elapsed * _DRIFT_WANDER <= first.uncertainty_s + last.uncertainty_s:
        return None
    return (last.offset_s - first.offset_s) / elapsed
