"""Processing only a window of a record, while its times still count from the first sample."""

import dataclasses
from collections.abc import Iterable, Iterator
from datetime import timedelta

import numpy as np
from msgspec.structs import asdict, replace

from fieldd.common.language import Phrase
from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import Channel, Record, Samples
from labsync.model.review import Span, Window
from labsync.processing.measures import Measures, Peak
from labsync.processing.standard import Analysis

WINDOWED = FindingKind(
    "processing.window",
    "info",
    "Only the part from {first:g} to {last:g} s is processed, as an analyst asked.",
)
LOSES_SHAKING = FindingKind(
    "processing.window_loses_shaking",
    "warning",
    "The window leaves out the strongest shaking: {channel} reaches {outside:.4g} gal outside it, "
    "and only {inside:.4g} gal inside. Widen the window, or accept the record if this is intended.",
    MOTION,
)
CODES = (WINDOWED.code, LOSES_SHAKING.code)

# Chosen: a second of shaking peaks at about four times its median size, and a spike at far more.
_MOST_PEAK_TO_MEDIAN = 6.0
_LOST_ABOVE = 1.1  # chosen: a filter alone can change a peak by a tenth


def span_of(record: Record, window: Window | None) -> Span | None:
    """Return a window as it falls on a record's samples."""
    if window is None:
        return None
    last = record.duration_s if window[1] is None else min(window[1], record.duration_s)
    rate = record.sample_rate
    return round(round(window[0] * rate) / rate, 6), round(round(last * rate) / rate, 6)


def cut(record: Record, span: Span | None) -> Record:
    """Return a span of a record, with its start moved. Findings outside it become notes."""
    if span is None:
        return record
    first, last = span
    findings = (
        f.weighed([]) if f.span_s and (f.span_s[1] < first or f.span_s[0] > last) else f
        for f in record.findings
    )
    return dataclasses.replace(
        record,
        start=record.start and record.start + timedelta(seconds=first),
        pre_event_s=record.pre_event_s and max(record.pre_event_s - first, 0),
        channels=tuple(_cut(channel, span, record.sample_rate) for channel in record.channels),
        findings=(*findings, WINDOWED(first=first, last=last), *_lost_shaking(record, span)),
    )


def _lost_shaking(record: Record, span: Span) -> Iterator[Finding]:
    """Yield a finding if some channels shake harder outside a span than inside it."""
    rate, lost = record.sample_rate, {}
    parts = (0.0, span[0]), span, (span[1], record.duration_s)
    for index, channel in enumerate(record.channels):
        before, inside, after = (_shaking(_cut(channel, part, rate).gal, rate) for part in parts)
        if (outside := max(before, after))[0] > _LOST_ABOVE * inside[0]:
            lost[index] = outside[1], inside[1]
    if lost:
        worst = max(lost, key=lambda index: lost[index])
        name, (outside_gal, inside_gal) = record.channels[worst].name, lost[worst]
        yield LOSES_SHAKING(channel=name, outside=outside_gal, inside=inside_gal).at(*lost)


def _shaking(gal: Samples, rate: float) -> tuple[float, float]:
    """Return the size of the strongest second of shaking, and its peak, both in gal.

    A spike or a step adds little to the size, because windows are cut to leave those out.
    """
    gal = gal[np.isfinite(gal)]
    if not len(gal):
        return 0.0, 0.0
    count = min(max(round(rate), 5), len(gal))
    seconds = np.pad(gal, (0, -len(gal) % count), "reflect").reshape(-1, count)
    sizes = np.abs(seconds - np.median(seconds, axis=1, keepdims=True))
    limited = np.minimum(sizes.max(axis=1), _MOST_PEAK_TO_MEDIAN * np.median(sizes, axis=1))
    return float(limited.max()), float(np.abs(seconds[limited.argmax()] - np.median(gal)).max())


def _cut(channel: Channel, span: Span, rate: float) -> Channel:
    if channel.times is None:
        kept, times = slice(*(round(seconds * rate) for seconds in span)), None
    else:
        kept = slice(*channel.times.searchsorted(span))
        times = channel.times[kept] - span[0]
    counts = None if channel.counts is None else channel.counts[kept]
    return dataclasses.replace(channel, gal=channel.gal[kept], counts=counts, times=times)


def placed(analysis: Analysis, span: Span | None) -> Analysis:
    """Return the analysis of a window, with its times counted from the record's first sample."""
    if span is None:
        return analysis
    channels = (replace(c, measures=_later(c.measures, span[0])) for c in analysis.channels)
    findings = placed_findings(analysis.findings, span)
    return replace(analysis, channels=tuple(channels), findings=findings, window_s=span)


def _later(measures: Measures, seconds: float) -> Measures:
    peaks = {
        name: Peak(value.value, round(value.time_s + seconds, 6))
        for name, value in asdict(measures).items()
        if isinstance(value, Peak)
    }
    within = measures.durations_within_s
    return replace(measures, **peaks, durations_within_s=within and _moved(within, seconds))


def _moved(span: Span, seconds: float) -> Span:
    return round(span[0] + seconds, 3), round(span[1] + seconds, 3)


def placed_findings(findings: Iterable[Finding], span: Span | None) -> tuple[Finding, ...]:
    """Move the parts that a window's findings mark. Their wording is fixed, so it gains a note."""
    if not (span and span[0]):
        return tuple(findings)
    note = Phrase("(Times here count from the window's start, at {first:g} s.)", first=span[0])
    return tuple(
        dataclasses.replace(
            finding,
            span_s=_moved(finding.span_s, span[0]),
            message=f"{finding.message} {note.in_language('en')}",
            message_es=f"{finding.message_es} {note.in_language('es')}",
        )
        if finding.span_s
        else finding
        for finding in findings
    )
