"""The mark that a number carries wherever it is shown: none, "at least" or "unreliable"."""

from collections.abc import Collection, Iterable, Mapping
from typing import Literal, NamedTuple

from fieldd.finding import Use
from labsync.model.reliability import Unreliable
from labsync.model.review import REJECTED_CODE

Mark = Literal["at_least", "unreliable"]


class Marked(NamedTuple):
    value: float | None
    mark: Mark | None


def affecting(
    found: Iterable[Unreliable], use: Use, channels: Collection[int] | None = None
) -> list[Unreliable]:
    """Return the reasons why a use is unreliable in these channels, or in any if none are given."""
    return [
        each
        for each in found
        if each.use == use and (channels is None or each.channel in (None, *channels))
    ]


def mark_of(
    found: Iterable[Unreliable], use: Use, channels: Collection[int] | None = None
) -> Mark | None:
    """Return the mark of a number that is computed from these channels."""
    if not (reasons := affecting(found, use, channels)):
        return None
    return "at_least" if all(each.is_lower_bound for each in reasons) else "unreliable"


def marks_of(found: Collection[Unreliable], channel: int) -> dict[Use, Mark]:
    """Return the mark of each use of one channel that has a mark."""
    return {each.use: mark for each in found if (mark := mark_of(found, each.use, [channel]))}


def largest(values: Mapping[int, float], found: Collection[Unreliable], use: Use) -> Marked:
    """Return the largest of some channels' values, which are given by the channel's index.

    An unreliable channel is left out if there are others. It may have been the largest, so the
    result is then "at least". A channel that an analyst rejected is always left out.
    """
    marks = {channel: mark_of(found, use, [channel]) for channel in values}
    if trusted := [values[channel] for channel, mark in marks.items() if mark != "unreliable"]:
        return Marked(max(trusted), "at_least" if any(marks.values()) else None)
    rejected = {each.channel for each in found if each.code == REJECTED_CODE}
    kept = [value for channel, value in values.items() if channel not in rejected]
    return Marked(max(kept, default=None), "unreliable" if kept else None)
