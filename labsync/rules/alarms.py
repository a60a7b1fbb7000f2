"""Which reading may clear which alarm."""

from collections.abc import Collection
from datetime import datetime, timedelta

from msgspec import Struct

from fieldd.documents import Checkup

HAPPENING_SHOWN = timedelta(hours=24)

# For stations too old to name an alarm's topic.
_TOPICS = {"recorder": "link", "computer": "disk"}


class ReportingComputer(Struct, frozen=True):
    """The computer that a report came from."""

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
    checkup: Checkup, voice: ReportingComputer, recorders: Collection[str], alarm: Raised
) -> bool:
    """Whether a later look ends an alarm that the computer which looked does not hold open.

    A station's alarm is its own, or its successor's. A visitor's is for whoever looks next.
    """
    is_same = voice.computer == alarm.computer and not (voice.is_visitor and not voice.computer)
    if not (is_same or voice.is_own or alarm.by_visitor):
        return False
    if checkup.topic != alarm.topic or alarm.code in checkup.unknown:
        return False
    if checkup.recorder != alarm.recorder and alarm.recorder in recorders:
        return False
    shown_for = HAPPENING_SHOWN if alarm.topic == "happening" else timedelta()
    return checkup.time > alarm.time + shown_for
