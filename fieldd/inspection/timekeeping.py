"""Measuring and setting a recorder's clock against a reference."""

import math
import time
from datetime import UTC, datetime

from sqlite_utils import Database

from fieldd.checks import clock
from fieldd.checks.clock import ClockReading, Reference
from fieldd.common import platform
from fieldd.common.errors import Problem
from fieldd.common.language import Phrase, tr
from fieldd.config import StationConfig
from fieldd.documents import ClockCheck
from fieldd.finding import FindingKind
from fieldd.instruments import Recorder, RecorderProblem
from fieldd.store import alarms, clock_log

# Assumed: how well a person marks an instant, by the radio's beep or by looking at another clock.
MANUAL_UNCERTAINTY_S = {"radio": 0.3, "hand": 1.0}

_NTP_UNCERTAINTY_S = 0.01  # assumed for NTP over an ordinary network
_GOOD_ENOUGH_S = 0.05  # chosen: about the round trip of a short command at 9600 baud
_LONGEST_WATCH_S = 4.0  # chosen: long enough to see several ticks

CLOCK_SET = FindingKind(
    "clock.set",
    "info",
    "fieldd set the recorder's clock, which was off by {seconds:+.2f} s.",
)


def computer_reference(config: StationConfig) -> Reference:
    """Return the computer's clock as a reference, but only while NTP or GPS disciplines it."""
    if config.reference != "auto":
        trusted = config.reference == "computer"
        return Reference("computer", 0.0, _NTP_UNCERTAINTY_S) if trusted else clock.NONE
    if (error_s := platform.clock_error_s()) is None:
        return clock.NONE
    return Reference("computer", 0.0, max(error_s, _NTP_UNCERTAINTY_S))


def manual_reference(kind: str, true_time: datetime) -> Reference:
    """Return a reference from a time signal or another clock that shows `true_time` right now."""
    return Reference(kind, time.time() - true_time.timestamp(), MANUAL_UNCERTAINTY_S[kind])


def measure(
    recorder: Recorder, name: str, reference: Reference, config: StationConfig
) -> ClockCheck:
    """Measure the clock's offset, reading it repeatedly until a tick is timed closely enough."""
    readings: list[ClockReading] = []
    measured = None
    deadline = time.monotonic() + _LONGEST_WATCH_S
    while not (measured and len(readings) > 1 and measured[1] <= _GOOD_ENOUGH_S):
        if time.monotonic() > deadline and len(readings) > 1:
            break
        if time.monotonic() > deadline + 3 * _LONGEST_WATCH_S:
            raise RecorderProblem(
                Phrase("{name}: its clock's readings contradict one another.", name=name)
            )
        readings.append(recorder.read_clock())
        if (measured := clock.offset_from(readings)) is None:  # noise, or one of the clocks jumped
            readings = []
        time.sleep(0.005)
    assert measured is not None
    true_now = datetime.fromtimestamp(time.time() - reference.computer_error_s, UTC)
    offset, uncertainty = measured[0] + reference.computer_error_s, measured[1]
    return clock.make_check(
        name,
        true_now,
        offset,
        uncertainty + reference.uncertainty_s,
        reference.name,
        config.limits.clock_offset_s,
    )


def set_clock(
    db: Database, recorder: Recorder, name: str, reference: Reference, config: StationConfig
) -> ClockCheck:
    """Set the clock, with a check on each side, so that earlier records can still be corrected."""
    if reference == clock.NONE:
        raise Problem(
            tr("No reference: the clock is never set from a computer that is not synchronised.")
        )
    before = clock_log.add_check(db, measure(recorder, name, reference, config))
    clock_log.note_setting(db, name)
    second = math.ceil(time.time() - reference.computer_error_s + 1)
    recorder.set_clock(datetime.fromtimestamp(second, UTC), second + reference.computer_error_s)
    after = clock_log.add_check(db, measure(recorder, name, reference, config))
    if after.verdict == "ok":  # a recorder may refuse, or ignore it
        alarms.note_happenings(db, name, [CLOCK_SET(seconds=before.offset_s)])
    return after
