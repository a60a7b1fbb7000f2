"""The frames of an EVT file: finding the intact ones, and putting their samples at their times."""

import re
import struct
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fieldd.common.limits import MAX_SAMPLES
from fieldd.finding import MOTION, Finding, FindingKind, Unreadable

TAG = "cBBBIHHHH"  # K, byte order, version, instrument, type, two lengths, serial, checksum
FRAME = "BBHHIHHBBHB13x"
TAG_BYTES = 16
FRAME_HEADER_BYTES = 32
FRAME_MS = 100
PADDING = b"\x00\x1a"  # the recorder's, and XMODEM's

_DATA_AT = TAG_BYTES + FRAME_HEADER_BYTES
_COMPRESSED = 0x20
_LONGEST_GAP_FRAMES = 6000  # ten minutes; chosen: a longer jump is taken for a clock step
_MOST_REPORTED = 20  # findings in one file; chosen to keep the list readable

NO_FRAMES = FindingKind(
    "evt.no_frames",
    "error",
    "No intact data frame follows the header, from byte {offset} on.",
)
COMPRESSED = FindingKind(
    "evt.compressed",
    "error",
    "The frames are compressed, in a coding that Kinemetrics has not published. Turn compression "
    "off in the recorder, or expand the file with the maker's software.",
)
BAD_SHAPE = FindingKind(
    "evt.frame_shape",
    "error",
    "The frame at byte {offset} has {length} data bytes, which do not fit its channel bitmap, "
    "sample size and rate, or the file passes the limit of {limit} samples.",
    MOTION,
)
BAD_CHECKSUM = FindingKind(
    "evt.checksum",
    "error",
    "The frame at byte {offset} fails its checksum; its samples are left out.",
)
STRAY_BYTES = FindingKind(
    "evt.stray_bytes",
    "error",
    "The {count} bytes from byte {offset} are neither a whole frame nor padding.",
)
GAP = FindingKind(
    "evt.gap",
    "error",
    "{seconds:.1f} s of samples are missing before the frame at byte {offset}.",
)
TIME_STEP = FindingKind(
    "evt.time_step",
    "warning",
    "The time jumps by {seconds:+.1f} s at the frame at byte {offset}; samples keep their order.",
    ("time",),
)
MORE_DAMAGE = FindingKind(
    "evt.more_damage",
    "error",
    "The frames have more faults than are listed here.",
    MOTION,
)


@dataclass(frozen=True)
class Frames:
    counts: NDArray[np.int32]  # channel × sample, on the 24-bit scale; 0 where lost
    lost: NDArray[np.bool_] | None  # by sample; None if nothing is
    start_ms: int  # since 1980
    rate: int
    bitmap: int
    tag: bytes  # what all their tags begin with
    findings: list[Finding]


def read_frames(data: bytes, begin: int, order: str, stated_start_ms: int | None) -> Frames:
    """Decode the frames from byte `begin` on. Frames lost after the stated start are a gap."""
    tag, offsets = _find_tags(data, begin, order)
    [data_bytes] = struct.unpack_from(order + "H", tag, 10)
    size = _DATA_AT + data_bytes
    offsets = offsets[offsets + size <= len(data)]
    # A tag inside another frame marks that frame as cut short, and keeps the table small.
    offsets = offsets[np.diff(offsets, append=len(data)) >= size]
    if not len(offsets):
        raise Unreadable(NO_FRAMES(offset=begin))
    findings = _stray_bytes(data, begin, offsets, size)

    table = sliding_window_view(np.frombuffer(data, np.uint8), size)[offsets]
    sums = table[:, TAG_BYTES:].sum(axis=1, dtype=np.uint16)
    intact = sums == _column(table, 14, order + "u2")
    findings += [BAD_CHECKSUM(offset=offset) for offset in offsets[~intact][: _MOST_REPORTED + 1]]
    if not intact.any():
        raise Unreadable(*_first_few(findings), NO_FRAMES(offset=begin))
    if not intact.all():
        table, offsets = table[intact], offsets[intact]
    if (table[:, TAG_BYTES + 14] & _COMPRESSED).any():
        raise Unreadable(COMPRESSED())

    *_, low_bitmap, rate, status, _, _, high_bitmap = struct.unpack_from(
        order + FRAME, data, offsets[0] + TAG_BYTES
    )
    bitmap, rate, width = high_bitmap << 16 | low_bitmap, rate & 0xFFF, (status >> 6) + 1
    channels, scans = bitmap.bit_count(), rate * FRAME_MS // 1000
    fits = width > 1 and rate % 10 == 0 and 0 < channels * scans * width == data_bytes
    if not fits or len(offsets) * channels * scans > MAX_SAMPLES:
        raise Unreadable(BAD_SHAPE(offset=offsets[0], length=data_bytes, limit=MAX_SAMPLES))

    times = _column(table, TAG_BYTES + 6, order + "u4").astype(np.int64) * 1000
    times += _column(table, TAG_BYTES + 16, order + "u2")
    room = MAX_SAMPLES // (channels * scans)
    start_ms, places = _place(times, offsets, size, stated_start_ms, room, findings)
    values = _integers(table[:, _DATA_AT - 1 :], width, order).reshape(len(table), scans, channels)
    counts = np.zeros((channels, places[-1] + 1, scans), np.int32)
    counts[:, places] = values.transpose(2, 0, 1)
    lost = None
    if len(places) <= places[-1]:
        lost = np.repeat(np.isin(np.arange(places[-1] + 1), places, invert=True), scans)
    return Frames(
        counts.reshape(channels, -1), lost, start_ms, rate, bitmap, tag, _first_few(findings)
    )


def _find_tags(data: bytes, begin: int, order: str) -> tuple[bytes, NDArray[np.int64]]:
    """Return the commonest frame tag and its offsets. Tags have no checksum to test them by."""
    kind = re.escape(struct.pack(order + "IH", 2, FRAME_HEADER_BYTES))
    matches = re.compile(b"K..." + kind + b"....", re.DOTALL).finditer(data, begin)
    found = [(match[0], match.start()) for match in matches]
    if not found:
        raise Unreadable(NO_FRAMES(offset=begin))
    [(usual, _)] = Counter(tag for tag, _ in found).most_common(1)
    return usual, np.array([offset for tag, offset in found if tag == usual], np.int64)


def _column(table: NDArray[np.uint8], offset: int, kind: str) -> NDArray[np.integer]:
    return table[:, offset : offset + np.dtype(kind).itemsize].view(kind)[:, 0]


def _integers(rows: NDArray[np.uint8], width: int, order: str) -> NDArray[np.int32]:
    """Return each row's samples on the 24-bit scale. Rows begin with one spare byte."""
    if width != 3:
        values = rows[:, 1:].view(f"{order}i{width}").astype(np.int32)
        return values << 8 if width == 2 else values
    # Read each sample with the byte before it as one word, and shift that byte away.
    words = sliding_window_view(rows, 4, axis=1)[:, ::3].view(order + "i4")[..., 0].astype(np.int32)
    return (words << 8 if order == ">" else words) >> 8


def _stray_bytes(data: bytes, begin: int, offsets: NDArray[np.int64], size: int) -> list[Finding]:
    starts = np.append(begin, offsets + size)
    lengths = np.append(offsets, len(data)) - starts
    if not data[starts[-1] :].strip(PADDING):
        lengths[-1] = 0
    stray = np.flatnonzero(lengths)[: _MOST_REPORTED + 1]
    return [STRAY_BYTES(offset=starts[i], count=lengths[i]) for i in stray]


def _place(
    times: NDArray[np.int64],
    offsets: NDArray[np.int64],
    size: int,
    stated_start_ms: int | None,
    room: int,
    findings: list[Finding],
) -> tuple[int, NDArray[np.int64]]:
    """Return the record's start, and each frame's place in it."""
    start_ms = int(times[0])
    if stated_start_ms and FRAME_MS <= start_ms - stated_start_ms <= FRAME_MS * _LONGEST_GAP_FRAMES:
        start_ms -= (start_ms - stated_start_ms) // FRAME_MS * FRAME_MS
    by_time = np.rint(np.diff(times, prepend=start_ms - FRAME_MS) / FRAME_MS).astype(np.int64)
    by_bytes = np.maximum(np.diff(offsets, prepend=offsets[0]) // size, 1)
    plausible = (by_time >= 1) & (by_time <= _LONGEST_GAP_FRAMES)
    if by_time[plausible].sum() > room:
        plausible = by_time == 1
    steps = np.where(plausible, by_time, np.minimum(by_bytes, _LONGEST_GAP_FRAMES))
    for i in np.flatnonzero(by_time != 1)[: _MOST_REPORTED + 1]:
        kind = GAP if plausible[i] else TIME_STEP
        findings.append(kind(seconds=(by_time[i] - 1) * FRAME_MS / 1000, offset=offsets[i]))
    return start_ms, np.cumsum(steps) - 1


def _first_few(findings: list[Finding]) -> list[Finding]:
    if len(findings) <= _MOST_REPORTED:
        return findings
    return [*findings[:_MOST_REPORTED], MORE_DAMAGE()]
