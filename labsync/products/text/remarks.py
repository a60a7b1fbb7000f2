"""What a sheet or a visitor is told of a record: what was found, without operators' advice."""

import re
from collections.abc import Iterator

from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import short_time
from fieldd.finding import Finding
from labsync.catalog import earthquakes
from labsync.catalog.queries.details import Processed
from labsync.jobs.calibrating import RESCALED
from labsync.jobs.window import WINDOWED
from labsync.model.reliability import for_people
from labsync.processing.standard import ChannelResult
from labsync.products.text.wording import USES

_EARTHQUAKE_ID = re.compile(r"\b\d{14}[\w-]*")
_NEXT_SENTENCE = re.compile(r"(?<=[.?]) (?=[A-ZÁÉÍÓÚ¿`])")


def observation(message: str) -> str:
    """Return a finding's first sentence, which says what was found. The rest say what to do."""
    return _NEXT_SENTENCE.split(message, maxsplit=1)[0]


def without_advice(finding: Finding) -> str:
    """Return what was found, or the whole of what an analyst decided."""
    return finding.text if _is_decision(finding) else observation(finding.text)


def _is_decision(finding: Finding) -> bool:
    return finding.code.startswith(("review.", WINDOWED.code))


def remarks_on(db: Database, record: Processed, channel: ChannelResult) -> Iterator[str]:
    """Yield what analysts decided, the faults of this channel, and what those make unreliable."""

    def by_its_time(match: re.Match[str]) -> str:
        quake = earthquakes.get(db, match[0])
        return tr("of {time} UTC", time=short_time(quake.time)) if quake else match[0]

    findings = for_people(record.row.findings)
    decided = [f for f in findings if _is_decision(f)]
    decided += (f for f in findings if f.code == RESCALED.code and channel.index in f.channels)
    faults = [
        _EARTHQUAKE_ID.sub(by_its_time, observation(f.text))
        for f in findings
        if f.level != "info" or f.code == "link.header_differs"  # which explains two origin times
        if f not in decided and not f.code.startswith("station.")
        if channel.index in (f.channels or [channel.index])
    ]
    if record.row.synthetic:
        yield tr("SYNTHETIC RECORD.")
    yield from dict.fromkeys([*(f.text for f in decided), *faults])
    if uses := [
        str(name) for use, name in USES.items() if record.mark(use, channel) == "unreliable"
    ]:
        yield tr("Unreliable in this component: {uses}.", uses=", ".join(uses))
