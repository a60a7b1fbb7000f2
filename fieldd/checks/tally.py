"""Comparing the recorder's own count of events and drives with what could be listed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from msgspec import Struct
from msgspec.structs import replace

from fieldd.common.language import Phrase, PhraseList, about
from fieldd.finding import Finding, FindingKind
from fieldd.status import Entry, Status

_USUAL_DRIVE = "A:"  # the only one that the real files which we have were recorded to
_MOST_NAMED = 3  # the most reasons in one message

UNLISTED = FindingKind(
    "directory.unlisted",
    "error",
    "The recorder has counted {count} event(s) that its directory does not show. {advice}",
)
UNREAD = FindingKind(
    "directory.unread",
    "error",
    "Part of the directory could not be read, and may hold events. {reasons}. Send the "
    "transcript of `fieldd probe`.",
)
SUSPECT = FindingKind(
    "directory.suspect",
    "error",
    "The directory may hide events, and the recorder's counter does not rule that out. {reasons}. "
    "Send the transcript of `fieldd probe`. If no event is there, run `fieldd poll --accept`.",
)
DRIVE_LOST = FindingKind(
    "directory.drive_not_ready",
    "error",
    "Drive {drives} is not ready. Check its card. If it is meant to be empty, run "
    "`fieldd poll --accept`.",
)


class Tally(Struct, frozen=True):
    """The recorder's event counter, and how many of those events have been listed."""

    counted: int = 0  # the recorder's counter, when it last stood still during a listing
    seen: int = 0  # how many of those events have been in a listing
    drives: tuple[str, ...] | None = None  # those that should be ready
    suspicions: dict[str, bool] = {}  # each, and whether it is known to be harmless

    @property
    def missing(self) -> int:
        return max(self.counted - self.seen, 0)


def is_counted(entries: Sequence[Entry], status: Status) -> bool:
    """Return whether the counter would show a missing event. One that was reset would not."""
    return (status.events or 0) >= max(len(entries), 1)


def after_listing(
    tally: Tally,
    entries: Sequence[Entry],
    new: int,
    status: Status,
    is_steady: bool,
    suspicions: Iterable[str] = (),
) -> Tally:
    """Return the tally after a listing, in which `new` entries were not in the last one."""
    tally = replace(tally, seen=tally.seen + new)
    if is_steady and status.events is not None:
        # A counter that has gone back has begun again, so all that it counts should be there.
        seen = len(entries) if status.events < tally.counted else tally.seen
        tally = replace(tally, counted=status.events, seen=min(seen, status.events))
    # Each is judged once: what is counted later says nothing of what was hidden before.
    is_whole = is_counted(entries, status) and not tally.missing
    judged = {key: tally.suspicions.get(key, is_whole) for key in suspicions}
    tally = replace(tally, suspicions=judged)
    if not status.drives:
        return tally
    expected = tally.drives
    if expected is None:
        is_elsewhere = entries and not any(e.path.startswith(_USUAL_DRIVE) for e in entries)
        expected = () if is_elsewhere else (_USUAL_DRIVE,)
    return replace(tally, drives=tuple(sorted({*expected, *status.drives})))


def accepted(tally: Tally, status: Status) -> Tally:
    """Return the tally after a person has accepted that events or drives are missing."""
    harmless = dict.fromkeys(tally.suspicions, True)
    return replace(tally, seen=tally.counted, drives=tuple(status.drives), suspicions=harmless)


def conditions(
    tally: Tally,
    status: Status,
    doubts: Mapping[str, object],
    suspicions: Mapping[str, object],
    words: str,
) -> Iterator[Finding]:
    if doubts:
        named = [about(path, reason) for path, reason in doubts.items()][:_MOST_NAMED]
        yield UNREAD(reasons=PhraseList(named, "; "))
    if tally.missing:
        advice = Phrase(
            "It lists {words}. Check the card, and send the transcript of `fieldd probe`. If they "
            "were erased or left on another card, run `fieldd poll --accept`.",
            words=words,
        )
        if doubts:
            advice = Phrase("They may be in the part that could not be read.")
        yield UNLISTED(count=tally.missing, advice=advice)
    elif signs := [why for key, why in suspicions.items() if not tally.suspicions.get(key)]:
        yield SUSPECT(reasons=PhraseList(signs[:_MOST_NAMED], "; "))
    if status.drives and (lost := [d for d in tally.drives or () if d not in status.drives]):
        yield DRIVE_LOST(drives=", ".join(lost))


def unknown(status: Status) -> tuple[str, ...]:
    """Return the finding codes that this reading cannot judge."""
    return () if status.drives else (DRIVE_LOST.code,)
