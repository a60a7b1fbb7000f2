"""Which files make one record: copies, versions, one file a component, and consecutive parts."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime, timedelta

from msgspec import Struct

from labsync.formats.base import is_never_set
from labsync.processing.joining import SEARCH_S
from labsync.rules.timing import Timing

LONGEST_PART = timedelta(hours=2)  # assumed: recorders close a file sooner
SLACK = timedelta(seconds=SEARCH_S)

_MOST_NEIGHBOURS = 8  # chosen, to limit the work in a folder of many copies
_LEAST_SETTING = timedelta(seconds=0.2)  # assumed: two estimates of one clock differ by less
_MOST_DRIFT = 1e-4  # assumed: 100 ppm, a poor quartz crystal

Pair = tuple[str, str]  # two files' hashes, the earlier first


class Piece(Struct, frozen=True):
    """What is known of one file when it is read alone."""

    sha256: str
    group_key: str  # equal for files of one station, format and rate
    start: datetime | None
    end: datetime | None
    channels: tuple[str, ...]  # each name with its number, where the file gives one
    samples_digest: str
    flaws: int = 0


def pairs_to_compare(pieces: Iterable[Piece]) -> set[Pair]:
    """Return the files that may repeat or continue one another. Only their waveforms can tell."""
    timed = sorted(
        (_kind(piece), piece.start, piece.sha256, piece.end, piece.samples_digest)
        for piece in pieces
        if piece.start and piece.end and not is_never_set(piece.start)
    )
    return {
        (first, second)
        for index, (kind, start, first, end, digest) in enumerate(timed, 1)
        for its_kind, later, second, _, other in timed[index : index + _MOST_NEIGHBOURS]
        if its_kind == kind
        and other != digest
        and later <= min((start if kind[1] else end) + SLACK, start + LONGEST_PART)
    }


def only_abut(first: Piece, second: Piece, sample_rate: float) -> bool:
    """Return whether two files do not overlap, so that only the clock can have joined them."""
    if not (first.end and second.start):
        return False
    return abs((second.start - first.end).total_seconds()) <= 2 / sample_rate


def may_span_a_setting(first: Timing, second: Timing, apart: timedelta, set_back_s: float) -> bool:
    """Return whether the recorder's clock may have been set between two files.

    They are given by their true starts, and by how far `apart` they are on that clock. Where it was
    set back, only corrections that tell before from after can keep them together.
    """
    doubts = (math.inf if t.uncertainty_s is None else t.uncertainty_s for t in (first, second))
    if set_back_s > _LEAST_SETTING.total_seconds() and max(doubts) > set_back_s / 2:
        return True
    if not (first.start and first.basis and second.start and second.basis):
        return False
    return abs(second.start - first.start - apart) > _LEAST_SETTING + _MOST_DRIFT * apart


def _kind(piece: Piece) -> tuple[str, tuple[str, ...]]:
    """Return a key that is equal for files to compare: a component only with that component."""
    return piece.group_key, piece.channels if _is_component(piece) else ()


def _is_component(piece: Piece) -> bool:
    return len(piece.channels) < 3


def group(pieces: Sequence[Piece], joined: Collection[Pair]) -> list[list[Piece]]:
    """Return the records that these files make, each led by its earliest and least damaged file."""
    known = {piece.sha256: piece for piece in pieces}
    records = {sha256: {sha256} for sha256 in known}
    parts = (pair for pair in joined if _are_alike(known.get(pair[0]), known.get(pair[1])))
    for together in (*parts, *_copies(pieces)):
        merged = set().union(*(records[sha256] for sha256 in together))
        records |= dict.fromkeys(merged, merged)
    distinct = sorted({min(members): members for members in records.values()}.items())
    groups = [sorted((known[sha256] for sha256 in members), key=_rank) for _, members in distinct]
    whole = [members for members in groups if not _is_component(members[0])]
    return whole + _side_by_side([members for members in groups if _is_component(members[0])])


def _are_alike(first: Piece | None, second: Piece | None) -> bool:
    return bool(first and second and first.group_key == second.group_key)


def _rank(piece: Piece) -> tuple[float, int, str]:
    return piece.start.timestamp() if piece.start else 0, piece.flaws, piece.sha256


def _copies(pieces: Iterable[Piece]) -> Iterable[list[str]]:
    alike: dict[tuple[object, ...], list[str]] = defaultdict(list)
    for piece in pieces:
        key = piece.group_key, piece.start, piece.samples_digest, piece.channels
        alike[key].append(piece.sha256)
    return alike.values()


def _side_by_side(components: list[list[Piece]]) -> list[list[Piece]]:
    """Join files of single components into records.

    Those that start closest are joined first, and no channel may be named twice.
    """
    by_start: dict[tuple[str, datetime | None], list[list[Piece]]] = defaultdict(list)
    for versions in sorted(components, key=lambda versions: _rank(versions[0])):
        by_start[versions[0].group_key, versions[0].start].append(versions)
    groups, undecided = [], []
    for alike in by_start.values():
        names = [name for versions in alike for name in set(versions[0].channels)]
        if len(set(names)) == len(names):
            groups.append([piece for versions in alike for piece in versions])
        else:  # nothing tells which goes with which
            undecided += alike
    owner = list(range(len(groups)))
    for _, first, second in sorted(_starting_near([members[0] for members in groups])):
        ours, theirs = owner[first], owner[second]
        if ours != theirs and _can_join(groups[ours], groups[theirs]):
            groups[ours], groups[theirs] = groups[ours] + groups[theirs], []
            owner = [ours if each == theirs else each for each in owner]
    return [*(sorted(members, key=_rank) for members in groups if members), *undecided]


def _starting_near(leads: list[Piece]) -> Iterator[tuple[timedelta, int, int]]:
    """Yield the pairs that start close together. `leads` are in order of time."""
    for first, one in enumerate(leads):
        for second, other in enumerate(leads[first + 1 :], first + 1):
            if not (one.start and other.start) or is_never_set(one.start):
                break
            if other.start - one.start > SLACK:
                break
            if one.group_key == other.group_key:
                yield other.start - one.start, first, second


def _can_join(ours: list[Piece], theirs: list[Piece]) -> bool:
    """Return whether two sets of components can be one record.

    All must start close together, and share at least half of the shortest.
    """
    spans = [(piece.start, piece.end) for piece in (*ours, *theirs) if piece.start and piece.end]
    starts, ends = [start for start, _ in spans], [end for _, end in spans]
    names = {name for piece in ours for name in piece.channels}
    return (
        not any(name in names for piece in theirs for name in piece.channels)
        and max(starts) - min(starts) <= SLACK
        and min(ends) - max(starts) >= min(end - start for start, end in spans) / 2
    )


def channel_keys(names: Iterable[str], number: object) -> tuple[str, ...]:
    """Return a key for each channel.

    A building's channels repeat their names, and only their numbers tell them apart.
    """
    return tuple(f"{name}#{number}" if number else name for name in names)
