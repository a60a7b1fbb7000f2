"""Processing only a window of a record, while its times still count from the first sample."""

import dataclasses
from collections.abc import Iterable
from datetime import timedelta

from msgspec.structs import asdict, replace

from fieldd.common.language import Phrase
from fieldd.finding import Finding, FindingKind
from fieldd.record import Channel, Record
from labsync.model.review import Span, Window
from labsync.processing.measures import Measures, Peak
from labsync.processing.standard import Analysis

WINDOWED = FindingKind(
    "processing.window",
    "info",
    "Only the part from {first:g} to {last:g} s is processed, as an analyst asked.",
)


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
        findings=(*findings, WINDOWED(first=first, last=last)),
    )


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
