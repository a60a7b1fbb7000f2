"""The validation that every record passes.

Its samples are converted to gal, compared with its header values, and checked for impossible
numbers.
"""

import re
from collections.abc import Iterator
from dataclasses import astuple, replace

from fieldd.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fieldd.common.text import without_controls
from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import Channel, Origin, Owner, Record
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks import plausibility
from labsync.formats.checks.scaling import best_scaled
from labsync.formats.checks.stated import ParsedFile, Stated
from labsync.model.geodesy import geometry
from labsync.notation.locations import sensors_at

_LARGEST_GAL = 1e15  # squared and summed, it still fits the 32 bits that products are kept in

SURPLUS = FindingKind(
    "gate.count",
    "warning",
    "{channel}: the header promises {stated} samples, but the file has {found}. Other numbers may "
    "have been taken for samples: look at the record, and correct the file.",
    MOTION,
)
RATE_DISAGREES = FindingKind(
    "gate.rate",
    "warning",
    "The record is read at {found:.6g} samples a second, but the file also implies {stated:.6g}. "
    "Check its interval, duration and times, and correct the wrong one.",
    MOTION,
)
STARTS_DISAGREE = FindingKind(
    "gate.two_starts",
    "warning",
    "The header puts the first sample at {found:%Y-%m-%d %H:%M:%S} UTC, which is used, and also at "
    "{stated:%Y-%m-%d %H:%M:%S}. If the other is right, correct the record's time.",
    ("time",),
)
DISTANCE_DISAGREES = FindingKind(
    "gate.distance",
    "warning",
    "The header puts the epicentre {stated:.0f} km away, but its positions are {found:.0f} km "
    "apart. Check their signs; the station table can correct the station's.",
    ("position",),
)
BAD_POSITION = FindingKind(
    "gate.position",
    "warning",
    "The station's position {latitude:g}, {longitude:g} is not on Earth, so it is not used. The "
    "two may be swapped: give them in the station table.",
    ("position",),
)
NO_STATION = FindingKind(
    "gate.no_station",
    "warning",
    "The file does not name its station. Give --station.",
)
CORRUPTED = FindingKind(
    "gate.rotted",
    "error",
    "This is a copy of file {sha256} that was damaged on the station's disk, so any of its numbers "
    "may be wrong. Withdraw it once that file has come, from the recorder or its card.",
    MOTION,
)
UNKNOWN_ZONE = FindingKind(
    "time.local",
    "warning",
    "The file gives only a time marked {zone!r}. It is kept as if UTC; the station table can "
    "correct it.",
    ("time",),
)
UNREAD_START = FindingKind(
    "time.unreadable",
    "warning",
    "The first sample's time, {text!r}, cannot be read as just one date and time. Give --start.",
    ("time",),
)
UNREAD_ORIGIN = FindingKind(
    "time.origin_unreadable",
    "warning",
    "The earthquake's time, {text!r}, cannot be read as just one date and time, so it is not used. "
    "Write its date as 1999-01-25, or import the earthquake from a table.",
)


def validate(parsed: ParsedFile, options: ReadOptions) -> Record:
    """Return the record in gal, with a finding for each doubt. Raises Unreadable past a limit."""
    record = parsed.record
    _check_bounds(record)
    sensors = record.sensors or sensors_at(record.channels)
    record = replace(record, station=options.station or record.station, sensors=sensors)
    record = _timed(_placed(_credited(record)), parsed, options)
    origin = record.origin or Origin()
    where = geometry(origin, record.latitude, record.longitude)
    channels, about_size = best_scaled(replace(parsed, record=record), options, where)
    if any((channel.peak_gal or 0) >= _LARGEST_GAL for channel in channels):
        raise base.out_of_bounds()
    findings = [*record.findings, *about_size]
    for index, (channel, stated) in enumerate(zip(channels, parsed.stated, strict=True)):
        findings += _against_length(index, channel, stated, record.sample_rate)
    findings += plausibility.of_start(record.start, record.duration_s, origin, where)
    if where and (km := parsed.epicentral_km):
        found = where.epicentral_km
        if abs(km - found) > 50 + 0.3 * min(km, found):
            findings.append(DISTANCE_DISAGREES(stated=km, found=found))
    if not record.station.strip():
        findings.append(NO_STATION())
    if options.rotted_from:
        findings.append(CORRUPTED(sha256=options.rotted_from[:12]))
    return replace(record, channels=channels, findings=tuple(dict.fromkeys(findings)))


def _check_bounds(record: Record) -> None:
    rate, channels = record.sample_rate, record.channels
    spans = [len(c.gal) if c.times is None else c.times[-1] * rate for c in channels]
    if not (
        1 <= len(channels) <= MAX_CHANNELS
        and base.RATES_HZ[0] <= rate <= base.RATES_HZ[1]
        and 0 < sum(spans) <= MAX_SAMPLES
    ):
        raise base.out_of_bounds()


def _credited(record: Record) -> Record:
    """Return the record with its network and owner each on one line. A blank owner is none."""
    texts = record.network, *astuple(record.owner or Owner())
    network, *terms = (base.one_line(without_controls(text)) for text in texts)
    return replace(record, network=network, owner=Owner(*terms) if any(terms) else None)


def _placed(record: Record) -> Record:
    """Return the record without the impossible numbers of its station and its earthquake."""
    origin, findings = plausibility.believable(record.origin) if record.origin else (None, [])
    record, of_station = plausibility.on_earth(record, BAD_POSITION)
    return replace(record, origin=origin, findings=(*record.findings, *findings, *of_station))


def _timed(record: Record, parsed: ParsedFile, options: ReadOptions) -> Record:
    start, second, findings = options.start or record.start, parsed.second_start, []
    if start and not 1900 <= start.year <= 2200:
        start = None
    if start is None:
        text = parsed.start.text
        findings.append(UNREAD_START(text=text[:40]) if text else base.NO_START())
    elif base.is_never_set(start):
        findings.append(base.CLOCK_NEVER_SET(time=start))
    if re.search("[1-9]", parsed.origin_time.text) and not parsed.origin_time.time:  # 0 is none
        findings.append(UNREAD_ORIGIN(text=parsed.origin_time.text[:40]))
    if parsed.start.zone and not options.start:
        findings.append(UNKNOWN_ZONE(zone=parsed.start.zone))
    if start and second and not options.start and abs(start - second).total_seconds() > 1:
        findings.append(STARTS_DISAGREE(found=start, stated=second))
    return replace(record, start=start, findings=(*record.findings, *findings))


def _against_length(index: int, channel: Channel, stated: Stated, rate: float) -> Iterator[Finding]:
    found, count = len(channel.gal), int(stated.samples or 0)
    # A few samples at the end harm nothing, nor does a count that the duration shows is mistyped.
    is_harmless = abs(found - count) <= 0.01 * count + 10 or (
        stated.duration_s and abs(stated.duration_s - found / rate) <= 0.01 * stated.duration_s
    )
    if found < count:
        short = base.SHORT(channel=channel.name, stated=count, found=found).at(index)
        yield short.weighed(()) if is_harmless else short
        return
    if count and found > count + 1:  # many writers count the intervals, not the samples
        if found > 1.01 * count + 10:
            surplus = SURPLUS(channel=channel.name, stated=count, found=found)
            yield replace(surplus, affects=()) if is_harmless else surplus
            return
        yield base.DISAGREES(field=f"{channel.name}, N", stated=count, found=found)
    if channel.times is not None:
        return
    if stated.rate and abs(stated.rate / rate - 1) > 0.05:
        yield RATE_DISAGREES(found=rate, stated=stated.rate)
    elif stated.duration_s and abs(stated.duration_s - found / rate) > 1 + 0.1 * found / rate:
        yield RATE_DISAGREES(found=rate, stated=(count or found) / stated.duration_s)
