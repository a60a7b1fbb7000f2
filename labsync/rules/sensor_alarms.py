"""Which readings make a station's history, which faults are news, and how a test ended."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from fieldd.common.language import Phrase, PhraseList
from fieldd.finding import Finding, FindingKind
from labsync.formats.base import is_never_set
from labsync.model.reliability import Verdict
from labsync.model.sensors import DatedReading, PulseOutcome, SensorFault, SensorReading
from labsync.rules import sensor_findings as kinds
from labsync.rules import sensors

TestVerdict = Literal["passed", "failed", "unclear"]
# A test holds no ground motion, so its quality says how it ended.
QUALITY_OF: dict[TestVerdict, Verdict] = {
    "passed": "good",
    "failed": "doubtful",
    "unclear": "doubtful",
}

# Chosen: a card that is collected twice a year, even with one visit missed, comes sooner.
LONG_PAST = timedelta(days=400)
_SAME_START = timedelta(seconds=2)  # chosen: formats round a start to the second
_SAME_PEAK = 0.3  # chosen: a correction changes a peak by less
_MOST_AHEAD = timedelta(days=1)  # no time zone puts a clock further ahead

# An alarm takes the code of the first of these that stands, and so what to bring for it.
_WORST_FIRST = [
    *(kind.code for kind in (kinds.DEAD, kinds.FREQUENCY, kinds.SENSITIVITY, kinds.POLARITY)),
    *(kind.code for kind in (kinds.UNLIKE, kinds.DAMPING, kinds.SHAPE, kinds.NOISE)),
    *(kind.code for kind in (kinds.OFFSET, kinds.GAIN, kinds.AZIMUTH)),
]

PASSED = FindingKind(
    "test.passed", "info", "The test passed: every channel responds as in its reference test."
)
FIRST = FindingKind(
    "test.first",
    "info",
    "The test passed: every channel responds. It has no earlier test to be compared with.",
)
UNCLEAR = FindingKind(
    "test.unclear",
    "warning",
    "The test shows no clear pulse on channel {channels}: noise hides it, or the file ends before "
    "it. Make another test.",
)
NOT_COMPARED = FindingKind(
    "test.not_compared",
    "warning",
    "Every channel responds, but a test with no true time or no station has no reference test. "
    "Correct its time or its station.",
)


class Stored(NamedTuple):
    """A record's reading, and when it was made and came."""

    record: str
    time: datetime | None  # None if it cannot be believed
    received: datetime
    reading: SensorReading

    @property
    def is_news(self) -> bool:
        """Whether it told of the station as it then was, and not of an old archive's."""
        return self.time is not None and self.received - self.time < LONG_PAST


def believable(time: datetime | None, received: datetime) -> datetime | None:
    """Return a record's time, unless its clock was never set or ran years ahead."""
    return None if time is None or is_never_set(time) or time > received + _MOST_AHEAD else time


def versions(found: Iterable[Stored]) -> list[list[Stored]]:
    """Group the records that hold one recording, such as a V1 and its V2, or a converted copy.

    The groups are in time order, with the undated last. The version that says most leads each.
    """
    groups: list[list[Stored]] = []
    near: list[list[Stored]] = []
    for each in sorted(found, key=lambda s: (s.time is None, s.time or s.received, s.record)):
        near = [group for group in near if _start_together(group[0], each)]
        own = next((g for g in near if all(_are_alike(s.reading, each.reading) for s in g)), None)
        if own is None:
            near.append(own := [])
            groups.append(own)
        own.append(each)
    return [sorted(group, key=_most_said) if group[1:] else group for group in groups]


def _start_together(first: Stored, second: Stored) -> bool:
    return bool(first.time and second.time and second.time - first.time <= _SAME_START)


def _are_alike(first: SensorReading, second: SensorReading) -> bool:
    serials = {each.serial.strip().lstrip("0") for each in (first, second)} - {""}
    low, high = sorted(max(c.peak_gal or 0 for c in each.channels) for each in (first, second))
    return len(serials) < 2 and high - low <= _SAME_PEAK * high


def _most_said(each: Stored) -> tuple[int, str]:
    said = [each.reading.battery_v, each.reading.temperature_c]
    for c in each.reading.channels:
        said += c.offset_gal, c.noise_gal, c.full_scale_gal, c.trigger_gal
    return said.count(None) - len(said), each.record


def as_one(faults: Sequence[SensorFault]) -> Finding:
    """Return a station's faults as one finding, with the code of the worst.

    It gives each channel's changes, and the likely cause of its worst. Channels with the same
    faults as an earlier one are only named. It ends with the dates of the references.
    """
    by_channel = defaultdict(list)
    for fault in (ranked := sorted(faults, key=lambda fault: _rank(fault.finding))):
        by_channel[fault.index].append(fault.finding)
    alike = defaultdict(list)
    for index, found in by_channel.items():
        alike[tuple(finding.code for finding in found)].append(index)

    def text(language: str) -> Iterator[str]:
        for first, *others in alike.values():
            own = by_channel[first]
            worst, *rest = (each.message_es if language == "es" else each.message for each in own)
            yield worst
            yield from (each.partition(". ")[0].removesuffix(".") + "." for each in rest)
            if numbers := ", ".join(str((index or 0) + 1) for index in others):
                also = Phrase("Likewise on channel {channels}.", channels=numbers)
                yield also.in_language(language)
        if dates := sorted({f"{each.reference:%Y-%m-%d}" for each in faults if each.reference}):
            yield Phrase("Date of the reference: {dates}.", dates=", ".join(dates)).in_language(
                language
            )

    english, spanish = (" ".join(text(language)) for language in ("en", "es"))
    return replace(ranked[0].finding, message=english, message_es=spanish)


def _rank(finding: Finding) -> tuple[int, str]:
    return [*_WORST_FIRST, finding.code].index(finding.code), finding.code


def alone(reading: SensorReading, record: str = "") -> Sequence[PulseOutcome]:
    """Return how a test ends with no other to compare it with. Any other record gives nothing."""
    return sensors.assess([DatedReading(datetime.fromtimestamp(0, UTC), reading, record)]).tests


def verdict_of(outcomes: Sequence[PulseOutcome]) -> TestVerdict:
    if any(outcome.findings for outcome in outcomes):
        return "failed"
    return "passed" if all(outcome.passed for outcome in outcomes) else "unclear"


def failure_in(outcomes: Sequence[PulseOutcome]) -> str:
    """Return why a test did not pass, with each channel's worst fault only, or else nothing."""
    worst = [min(outcome.findings, key=_rank) for outcome in outcomes if outcome.findings]
    return " ".join(each.text for each in worst or with_test((), outcomes) if each.level != "info")


def with_test(findings: Iterable[Finding], outcomes: Sequence[PulseOutcome]) -> list[Finding]:
    """Return a test's findings: how it ended, and then its others.

    The checks of ground motion find fault with every test, so theirs become notes. A failure is a
    warning here, because the file itself is whole.
    """
    ended = [
        replace(finding, level="warning").at(outcome.index)
        for outcome in outcomes
        for finding in sorted(outcome.findings, key=_rank)
    ]
    if hidden := [str(o.index + 1) for o in outcomes if o.misfit is None and not o.findings]:
        ended.append(UNCLEAR(channels=PhraseList(hidden)))
    others = (replace(f, level="info") if _is_about_motion(f) else f for f in findings)
    return [*(ended or [_without_fault(outcomes)]), *others]


def _is_about_motion(finding: Finding) -> bool:
    is_of_filter = finding.code.startswith("processing.") and bool(finding.affects)
    return is_of_filter or finding.code.startswith("quality.")


def _without_fault(outcomes: Sequence[PulseOutcome]) -> Finding:
    if not all(outcome.passed for outcome in outcomes):
        return NOT_COMPARED()
    is_first = all(outcome.reference == outcome.record for outcome in outcomes)
    return FIRST() if is_first else PASSED()
