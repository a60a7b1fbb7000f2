"""Assembling one record from its files: choosing a version, aligning components, joining parts."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import Record
from labsync.formats.checks.stated import with_owner_of
from labsync.formats.checks.validation import CORRUPTED
from labsync.jobs.components import side_by_side
from labsync.processing.joining import find_offset, splice
from labsync.processing.operations import even_steps
from labsync.rules.grouping import channel_keys

_ONE_ORIGIN_WITHIN = timedelta(seconds=5)  # chosen: two solutions of one earthquake differ by less
_SAME_SHAPE = 0.9999  # assumed: two sensors side by side do not reach this correlation

JOINED = FindingKind(
    "parts.joined",
    "info",
    "A further part of this record was joined at {found:.2f} s.",
)
JOINED_ELSEWHERE = FindingKind(
    "parts.times_disagree",
    "warning",
    "The headers put a further part {stated:.2f} s after the one before, but the waveforms match "
    "at {found:.2f} s, where it was joined.",
)
VERSIONS = FindingKind(
    "parts.versions",
    "info",
    "This record came in more than one version. The fullest is used, or else the one with the "
    "least offset; withdraw its file to use another.",
)
VERSIONS_DISAGREE = FindingKind(
    "parts.versions_disagree",
    "warning",
    "Two versions of this record differ by {seconds:.2f} s in their time. The earlier is used.",
    ("time",),
)
VERSIONS_RESCALED = FindingKind(
    "gate.two_scales",
    "warning",
    "Two versions of this record differ in scale or sign: their {channel} peaks at {used:.4g} gal, "
    "which is used, and at {other:.4g}. Withdraw the file that is wrong.",
    MOTION,
)


def samples_digest(record: Record) -> str:
    """Return a hash of a record's samples and timing, which is the same in any file format."""
    digest = hashlib.sha256(f"{record.start} {record.sample_rate}".encode())
    for channel in record.channels:
        digest.update(channel.name.encode() + np.ascontiguousarray(channel.gal).tobytes())
    return digest.hexdigest()


def belong_together(first: Record, second: Record) -> bool:
    """Return whether the second record is another version of the first, or its next part.

    Only records of three or more channels are joined as parts. Windows cut around two earthquakes
    can overlap and match; their headers tell them apart.
    """
    one, other = (record.origin and record.origin.time for record in (first, second))
    if one and other and abs(one - other) > _ONE_ORIGIN_WITHIN:
        return False
    if _rescaling(first, second):
        return True
    if (offset := offset_between(first, second)) is None:
        # Of two with one start, either may come first.
        return first.start == second.start and _is_version(
            second, first, offset_between(second, first)
        )
    if _is_version(first, second, offset):
        return _overlap_in_time(first, second)
    return len(first.channels) >= 3


def _rescaling(first: Record, second: Record) -> Finding | None:
    """Return a finding if the second record is the first with another gain, unit or polarity."""
    shapes = [[len(channel.gal) for channel in record.channels] for record in (first, second)]
    if first.start != second.start or shapes[0] != shapes[1] or not all(shapes[0]):
        return None
    found = None
    for ours, theirs in zip(first.channels, second.channels, strict=True):
        a, b = (even_steps(c.gal, 1 / first.sample_rate) for c in (ours, theirs))
        a, b = a - a.mean(), b - b.mean()
        if (a @ b) ** 2 < _SAME_SHAPE**2 * (a @ a) * (b @ b) or a.any() != b.any():
            return None
        if a.any() and abs(a @ b / (a @ a) - 1) > 0.02:  # chosen: more than rounding explains
            at = np.argmax(np.abs(a))
            found = found or VERSIONS_RESCALED(channel=ours.name, used=a[at], other=b[at])
    return found


def _overlap_in_time(first: Record, second: Record) -> bool:
    """Return whether the second starts before the first ends, which two test pulses do not."""
    assert first.start and second.start
    return (second.start - first.start).total_seconds() < first.duration_s


def _is_version(first: Record, second: Record, offset: int | None) -> bool:
    """Return whether one record holds all of the other."""
    return offset is not None and (offset == 0 or offset + _length(second) <= _length(first))


def _length(record: Record) -> int:
    return max(len(channel.gal) for channel in record.channels)


def offset_between(first: Record, second: Record) -> int | None:
    """Return the sample of `first` at which `second` begins, or None if their motions differ."""
    same_shape = (first.sample_rate, len(first.channels)) == (
        second.sample_rate,
        len(second.channels),
    )
    is_uneven = any(c.times is not None for c in (*first.channels, *second.channels))
    if is_uneven or not (same_shape and first.start and second.start):
        return None
    dt = 1 / first.sample_rate
    a, b = (
        [even_steps(c.gal, dt) for c in r.channels if c.is_acceleration] for r in (first, second)
    )
    if not a or len(a) != len(b) or not all(map(len, a + b)):
        return None
    stated = round((second.start - first.start).total_seconds() / dt)
    found = find_offset(a, b, dt, stated)
    # A part that begins just where the other ends has no overlap to check.
    return len(a[0]) if found is None and abs(stated - len(a[0])) <= 1 else found


def assemble(records: Sequence[Record]) -> Record:
    """Combine the files of one record. The leading file comes first, and the others by time."""
    return records[0] if len(records) == 1 else with_owner_of(_combined(records), records)


def _combined(records: Sequence[Record]) -> Record:
    unique: dict[tuple[str, tuple[str, ...]], Record] = {}
    for record in records:
        unique.setdefault((samples_digest(record), _keys(record)), record)
    if len(records[0].channels) >= 3:
        return _end_to_end(_one_version(list(unique.values())))
    components: dict[tuple[str, ...], list[Record]] = {}
    for (_, keys), record in unique.items():
        components.setdefault(keys, []).append(record)
    parts = [_one_version(versions)[0] for versions in components.values()]
    return parts[0] if len(parts) == 1 else side_by_side(parts)


def _keys(record: Record) -> tuple[str, ...]:
    return channel_keys((c.name for c in record.channels), record.header.get("position"))


def _one_version(parts: list[Record]) -> list[Record]:
    """Keep the best version of each part. Versions are never mixed: their baselines differ."""
    kept: list[Record] = []
    for part in parts:
        for at, other in enumerate(kept):
            if (better := _better_version(other, part)) is not None:
                kept[at] = better
                break
        else:
            kept.append(part)
    return kept


def _better_version(first: Record, second: Record) -> Record | None:
    """Return the better version, with the first one's start, or None if they are not versions."""
    if not (first.start and second.start):
        return None
    if rescaled := _rescaling(first, second):
        return replace(first, findings=(*first.findings, rescaled))
    stated = (second.start - first.start).total_seconds()
    offset = offset_between(first, second)
    if offset is None and not stated and _is_version(second, first, offset_between(second, first)):
        return _better_version(second, first)
    if offset is None or not _is_version(first, second, offset):
        return None
    best = first if offset else min(first, second, key=_shortcomings)
    conflicts = VERSIONS_DISAGREE.code, VERSIONS_RESCALED.code
    notes = [VERSIONS(), *(f for f in first.findings if f.code in conflicts)]
    if (seconds := abs(stated - offset / first.sample_rate)) > 1.5 / first.sample_rate:
        notes.append(VERSIONS_DISAGREE(seconds=seconds))
    findings = tuple(dict.fromkeys((*best.findings, *notes)))
    return replace(best, start=first.start, origin=best.origin or first.origin, findings=findings)


def _shortcomings(record: Record) -> tuple[bool, int, float]:
    """Return a sort key that prefers an intact record, then a longer one, then less offset."""
    present = [channel.gal[~np.isnan(channel.gal)] for channel in record.channels]
    offset = sum(abs(float(gal.mean())) for gal in present if len(gal))
    return any(f.code == CORRUPTED.code for f in record.findings), -sum(map(len, present)), offset


def _end_to_end(parts: list[Record]) -> Record:
    """Join consecutive parts where their waveforms match."""
    whole, rate = parts[0], parts[0].sample_rate
    placed = [(whole, 0)]
    findings: list[Finding] = [finding for part in parts for finding in part.findings]
    for part in parts[1:]:
        for earlier, position in reversed(placed):
            if (offset := offset_between(earlier, part)) is None:
                continue
            assert part.start and earlier.start
            stated = (part.start - earlier.start).total_seconds()
            agrees = abs(stated - offset / rate) <= 1.5 / rate
            findings.append(
                JOINED(found=(position + offset) / rate)
                if agrees
                else JOINED_ELSEWHERE(stated=stated, found=offset / rate)
            )
            channels = (
                replace(ours, gal=splice(ours.gal, theirs.gal, position + offset), counts=None)
                for ours, theirs in zip(whole.channels, part.channels, strict=True)
            )
            whole = replace(whole, channels=tuple(channels))
            placed.append((part, position + offset))
            break
    return replace(whole, findings=tuple(dict.fromkeys(findings)))
