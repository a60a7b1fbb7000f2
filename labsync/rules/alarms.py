"""Which checkup may clear which alarm."""

from collections.abc import Collection
from datetime import datetime, timedelta

from msgspec import Struct

from fieldd.documents import Checkup

HAPPENING_SHOWN = timedelta(hours=24)  # chosen: an operator who looks daily sees a passing event

# For stations too old to name an alarm's topic.
_TOPICS = {"recorder": "link", "computer": "disk"}


class ReportingComputer(Struct, frozen=True):
    """The computer that a status report came from."""

    computer: str = ""  # blank from a release that did not say
    is_own: bool = False  # it holds the station's enrolled key
    is_visitor: bool = False


class Raised(Struct, frozen=True):
    code: str
    topic: str
    recorder: str
    time: datetime
    computer: str
    by_visitor: bool


def topic_of(code: str) -> str:
    prefix = code.partition(".")[0]
    return _TOPICS.get(prefix, prefix)


def clears(
    checkup: Checkup, sender: ReportingComputer, recorders: Collection[str], alarm: Raised
) -> bool:
    """Return whether a later checkup ends an alarm that its computer does not hold open.

    Only a station's computer, or the one that replaced it, may clear that computer's alarm.
    Any computer may clear a visitor's.
    """
    is_same = sender.computer == alarm.computer and not (sender.is_visitor and not sender.computer)
    if not (is_same or sender.is_own or alarm.by_visitor):
        return False
    if checkup.topic != alarm.topic or alarm.code in checkup.unknown:
        return False
    if checkup.recorder != alarm.recorder and alarm.recorder in recorders:
        return False
    shown_for = HAPPENING_SHOWN if alarm.topic == "happening" else timedelta()
    return checkup.time > alarm.time + shown_for
