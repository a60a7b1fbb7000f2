"""Kinemetrics, CSMIP and USC volumes 1 (uncorrected) and 2 (corrected), in their dialects."""

import re
from dataclasses import replace

import numpy as np

from fieldd.common.limits import MAX_CHANNELS
from fieldd.finding import Finding, FindingKind, Unreadable
from fieldd.record import Channel, Record, Samples
from labsync.formats import base
from labsync.formats.agencies import volume_header
from labsync.formats.base import ReadOptions
from labsync.formats.checks.stated import ParsedFile, Stated, side_by_side
from labsync.formats.text.blocks import fortran_format, read_block
from labsync.notation.numbers import first_number, number_after
from labsync.notation.orientation import orient

_FLAGS = re.IGNORECASE | re.ASCII
_SIGNATURE = re.compile(
    r"^\W{0,9}((UN)?CORRECTED\s+ACCELEROGRAM|FILMCNV|VOL[12]DS)", _FLAGS | re.MULTILINE
)
_USC_VOLUME_1 = re.compile(r"\s*FILE\s+\d+\s+OF\s+UNCORRECTED\s+ACCELEROGRAM", _FLAGS)
_SPECTRA = re.compile(r"\s*RESPONSE\s+(AND\s+FOURIER|SPECTR)", _FLAGS)
_SERIES = re.compile(r"\s*(\d+)\s+(?:POINTS\s+OF\s+(\w+)\s+DATA|(ACC)ELEROGRAM\s+POINTS)", _FLAGS)
_NUMERIC = re.compile(r"[-+.\dEe\s]+", re.ASCII)
_REAL_HEADER_VALUES = 50  # in volume 1, between the integer header and the data
_NOT_MOTION = ("INTC", "TIME", "TC", "TCG", "IRIG")
# For a film's uneven steps, where each component has a file and all must get one rate. It is the
# rate of the USGS's and CSMIP's own products from film.
FILM_RATE_HZ = 200.0

SPECTRA_ONLY = FindingKind(
    "volume.spectra_only",
    "error",
    "This is a volume 3 file: it holds spectra and no record. Use its V1 or V2.",
)
NOT_MOTION = FindingKind(
    "volume.not_motion",
    "info",
    "Channel {channel} is not ground motion, and is not processed.",
)
POOR_CLOCK = FindingKind(
    "time.low_quality",
    "warning",
    "The header marks the first sample's time as of low quality (LoQ). Correct it if you know it.",
    ("time",),
)
UNEVEN = FindingKind(
    "text.uneven_steps",
    "info",
    "The time steps are uneven; processing resamples them to {rate:g} a second.",
)


def sniff(head: str) -> bool:
    return bool(_SIGNATURE.search(head[:600]) or _USC_VOLUME_1.match(head))


def refusal(head: str) -> Finding | None:
    return SPECTRA_ONLY() if _SPECTRA.match(head) else None


def read(text: str, options: ReadOptions) -> ParsedFile:
    lines = text.split("\n")
    findings: list[Finding] = []
    blocks: list[ParsedFile] = []
    ends = [number for number, line in enumerate(lines) if line.lstrip().startswith("/&")]
    if len(ends) > MAX_CHANNELS:
        raise base.out_of_bounds()
    for start, end in zip([0, *(end + 1 for end in ends)], [*ends, len(lines)], strict=True):
        try:
            if any(line.strip() for line in lines[start:end]):
                blocks.append(_read_block(lines[start:end], start + 1, len(blocks)))
        except Unreadable as error:
            findings += error.findings
    if not blocks:
        raise Unreadable(*findings or [base.MISSING(field="NO. OF POINTS")])
    parsed = side_by_side(blocks)
    record = parsed.record
    head = "\n".join(record.header["text"])
    directions = [volume_header.direction(channel.name, head) for channel in record.channels]
    channels, notes = orient(record.channels, directions)
    stated = re.search(r"\(\s*(\d+)\s+CHNS", head, _FLAGS)
    count = int(stated[1]) if stated else len(blocks)
    if len(blocks) == 1:  # one file a channel
        record, channels = _numbered(record, channels[0], head, count)
    elif count != len(blocks):
        findings.append(base.DISAGREES(field="CHNS", stated=count, found=len(blocks)))
    if any(channel.times is not None for channel in channels):
        findings.append(UNEVEN(rate=record.sample_rate))
    findings = [*record.findings, *findings, *notes]
    return replace(parsed, record=replace(record, channels=channels, findings=tuple(findings)))


def _numbered(
    record: Record, channel: Channel, head: str, count: int
) -> tuple[Record, tuple[Channel, ...]]:
    """Name a single channel by its number.

    Directions repeat among a building's channels: only their numbers tell them apart.
    """
    at_station = re.search(r"\bSTA\s+CHN\s*:\s*(\d{1,3})", head, _FLAGS)  # of several recorders
    number = at_station or re.search(r"\bCHAN\w*\s*(\d{1,3})\s*:", head, _FLAGS)
    if number and max(count, int(number[1])) > 3:
        channel = replace(channel, name=f"{int(number[1])}.{channel.name}")
    header = {**record.header, "position": int(number[1]) if number else None}
    return replace(record, header=header), (channel,)


def _read_block(lines: list[str], first_line: int, position: int) -> ParsedFile:
    while lines and not re.search(r"\d|nan|\*", lines[-1], _FLAGS):  # USC signs some files
        lines.pop()
    numeric = (n for n, line in enumerate(lines) if line.strip() and _NUMERIC.fullmatch(line))
    tables_at = next((n for n in numeric if len(lines[n].split()) > 4), len(lines))
    head = "\n".join(line[:200] for line in lines[: min(tables_at, 60)])
    titles = [n for n in range(tables_at, len(lines)) if _SERIES.match(lines[n][:200])]
    findings: list[Finding] = []
    if titles:
        title, at = lines[titles[0]][:200], titles[0] + 1
        if other := re.search(r"OF\s+((VEL|DIS)\w*)", title, _FLAGS):
            raise Unreadable(base.NOT_ACCELERATION(what=other[1]))
        layout = fortran_format(title[title.rfind("(") :])
        body = lines[at : titles[1] if len(titles) > 1 else None]
        values = read_block(body, first_line + at, findings, layout[1] if layout else None)
        count, per_second = first_number(title), number_after("points at", title)
        rate, times = per_second or base.rate_from(number_after("spaced at", title)), None
    else:
        title, at = "", _data_start(lines, tables_at)
        count = number_after("of points", head)
        values = read_block(lines[at:], first_line + at, findings)
        values, times, rate = _unpair(values, count, head)
    is_corrected = _is_corrected(head, title)
    name = volume_header.channel_name(head) or f"C{position + 1}"
    period = number_after("period", head)
    channel = Channel(
        name=name,
        gal=values,
        times=times,
        is_acceleration=name.upper() not in _NOT_MOTION,
        natural_frequency_hz=1 / period if period else None,
        damping=number_after("damping", head),
        location=volume_header.location(head),
    )
    if not channel.is_acceleration:
        findings.append(NOT_MOTION(channel=name))
    start, pre_event_s = volume_header.start(head)
    if re.search(r"START\s+TIME[^\n]*\bLoQ\b", head, _FLAGS):
        findings.append(POOR_CLOCK())
    record = Record(
        format="v2" if is_corrected else "v1",
        start=start.time,
        sample_rate=rate,
        channels=(channel,),
        header={"text": [line.rstrip() for line in head.split("\n")[:25] if line.strip()]},
        findings=tuple(findings),
        pre_event_s=pre_event_s,
        gps_locked="(GPS)" in head.upper(),
        corrected=is_corrected,
        band_hz=volume_header.band(head) if is_corrected else None,
        origin=volume_header.origin(head),
        **volume_header.station(head),
        **volume_header.owner(head),
    )
    stated = Stated(
        unit=volume_header.unit(head, title, is_corrected),
        other_unit=volume_header.unit(head, "", is_corrected) if not is_corrected else "",
        peak=volume_header.peak(head, is_corrected),
        samples=count,
        # A volume 2 repeats the length of its volume 1, which may be another.
        duration_s=None if is_corrected else number_after("(?:length|duration)", head),
    )
    return ParsedFile(record, [stated], start, origin_time=volume_header.origin_time(head))


def _is_corrected(head: str, title: str) -> bool:
    """Return whether a block is corrected.

    Uncorrected files may have a corrected one's title over their data, so the header decides.
    """
    if signature := re.search(r"^\W{0,9}(UN)?CORRECTED\s+ACC", head, _FLAGS | re.MULTILINE):
        return not signature[1] or bool(re.search(r"BASELINE.CORRECTED", head, _FLAGS))
    return bool(re.search(r"POINTS\s+OF", title, _FLAGS))


def _data_start(lines: list[str], at: int) -> int:
    """Return the first line after the table of integers and the table of reals."""
    seen = above = 0
    while at < len(lines) and seen < _REAL_HEADER_VALUES:
        count = lines[at].count(".")
        seen, at = seen + count, at + 1
        if 0 < count < above:  # its last line, though the others were cut short
            break
        above = count or above
    return at


def _unpair(
    values: Samples, count: float | None, head: str
) -> tuple[Samples, Samples | None, float]:
    """Split time and value pairs; values alone take their rate from the header."""
    if not (timed := timed_values(values)):
        length = number_after("(?:length|duration)", head)
        rate = number_after("sec at", head) or (count and length and round(count / length, 3))
        return values, None, base.rate_from(1 / rate if rate else None)
    times, values = timed
    if _USC_VOLUME_1.match(head):
        return values, times, FILM_RATE_HZ
    rate = base.rate_from(float(np.median(np.diff(times)).round(6)))
    rounded = np.round((len(times) - 1) / max(times[-1], 1e-9), 2)
    for even in (rate, rounded):  # times are printed to a millisecond
        if np.abs(times - np.arange(len(times)) / max(even, 1e-9)).max() <= 0.00051:
            return values, None, float(even)
    return values, times, rate


def timed_values(numbers: Samples) -> tuple[Samples, Samples] | None:
    """Return times from zero and their values, or None if the numbers are not such pairs."""
    times = numbers[: len(numbers) // 2 * 2 : 2]
    known, indices = np.isfinite(times), np.arange(len(times))
    if known.sum() < 2 or np.mean(np.diff(times[known]) > 0) < 0.9:
        return None
    times = np.interp(indices, indices[known], times[known])
    return np.maximum.accumulate(times - times[0]), numbers[1::2]
