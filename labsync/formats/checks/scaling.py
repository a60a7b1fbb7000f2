"""Choosing a record's scale, and the findings that put it in doubt."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fieldd.common.language import Phrase
from fieldd.finding import MOTION, Finding, FindingKind
from fieldd.record import Channel, Samples
from labsync.formats import base
from labsync.formats.base import ReadOptions
from labsync.formats.checks import plausibility
from labsync.formats.checks.plausibility import Size
from labsync.formats.checks.stated import ParsedFile, Stated
from labsync.model.geodesy import Geometry
from labsync.notation.units import GAL_PER_UNIT, gal_per

# Chosen: a peak that was rounded, or taken after filtering, may be so far off. A wrong gain or
# unit is off by two times or more.
_SAME_SCALE = 0.2

UNKNOWN_UNIT = FindingKind(
    "gate.unit",
    "warning",
    "The unit {unit!r} is not a known one of acceleration, so the samples are taken as gal. Give "
    "--units.",
    MOTION,
)
TWO_UNITS = FindingKind(
    "gate.two_units",
    "warning",
    "The file gives two units: {unit!r}, which is used, and {other!r}. If the other is right, give "
    "it with --units.",
    MOTION,
)
NOT_COUNTS = FindingKind(
    "gate.not_counts",
    "warning",
    "{channel} holds small fractions, not counts: it may be converted already, and is then scaled "
    "twice. If so, give --units.",
    MOTION,
)
UNIT_REPLACED = FindingKind(
    "units.replaced",
    "info",
    "The file's own unit gives doubtful samples, so the one given for it is used.",
)
UNIT_KEPT = FindingKind(
    "units.kept",
    "info",
    "This file is read the same without {flag}: it states its own unit, which fits no worse.",
)
OVERRULED = FindingKind(
    "units.overruled",
    "warning",
    "The file says {stated}, but it is read in {given}, as was asked. If the file is right, read "
    "it again with --units set to its own.",
    MOTION,
)
PEAK_DISAGREES = FindingKind(
    "text.peak_mismatch",
    "warning",
    "{channel}: the header's peak is {stated:.5g} gal and the data's {found:.5g}. {advice}",
    MOTION,
)

ABOUT_SCALE = {
    kind.code
    for kind in (UNKNOWN_UNIT, TWO_UNITS, NOT_COUNTS, PEAK_DISAGREES, *plausibility.ABOUT_SCALE)
}


def best_scaled(
    parsed: ParsedFile, options: ReadOptions, where: Geometry | None
) -> tuple[tuple[Channel, ...], list[Finding]]:
    """Return the channels in gal, and the findings about their scale.

    A unit given as an option replaces the file's only if that leaves fewer doubts. One option
    serves a whole folder, and must not rescale the correct files in it.
    """
    own = [stated.gal_per_count or gal_per(stated.unit) for stated in parsed.stated]
    channels, findings = _scaled(parsed, own, where)
    findings = [*_against_overruled(parsed, own, findings, where), *findings]
    given = options.gal_per_count or GAL_PER_UNIT.get(options.units or "")
    is_recorders_own = any(channel.counts is not None for channel in channels)
    if not given or is_recorders_own or all(math.isclose(scale or 0, given) for scale in own):
        return channels, findings
    if _doubts_scale(findings):
        others, left = _scaled(parsed, [given] * len(own), where)
        if None in own or _doubts_scale(left) < _doubts_scale(findings):
            return others, [UNIT_REPLACED(), *left]
    flag = "--gal-per-count" if options.gal_per_count else "--units"
    return channels, [UNIT_KEPT(flag=flag), *findings]


def _against_overruled(
    parsed: ParsedFile,
    used: Sequence[float | None],
    found: Sequence[Finding],
    where: Geometry | None,
) -> list[Finding]:
    """Return the findings for a unit that an option replaced outright, as some formats allow.

    That is a correction only if the file's own unit fits worse.
    """
    scales = [
        gal_per(s.overruled_unit) or scale for s, scale in zip(parsed.stated, used, strict=True)
    ]
    notes = [
        OVERRULED(stated=stated.overruled_unit[:30], given=stated.unit or f"{scale:g} gal")
        for stated, own, scale in zip(parsed.stated, scales, used, strict=True)
        if own and scale and not math.isclose(own, scale)
    ]
    if notes and _doubts_scale(found) < _doubts_scale(_scaled(parsed, scales, where)[1]):
        return [UNIT_REPLACED()]
    return notes


def _doubts_scale(findings: Sequence[Finding]) -> int:
    """Count the different findings that put the scale in doubt."""
    return len({finding for finding in findings if finding.code in ABOUT_SCALE})


def _scaled(
    parsed: ParsedFile, scales: Sequence[float | None], where: Geometry | None
) -> tuple[tuple[Channel, ...], list[Finding]]:
    channels, sized, findings = [], [], []
    given = zip(parsed.record.channels, parsed.stated, scales, strict=True)
    for index, (channel, stated, scale) in enumerate(given):
        if stated.is_digitised and scale == stated.gal_per_count and _are_fractions(channel.gal):
            findings.append(NOT_COUNTS(channel=channel.name))
        with np.errstate(over="ignore", invalid="ignore"):
            if scale and scale != 1:
                channel = replace(channel, gal=channel.gal * scale)
            size = plausibility.size_of(channel) if channel.is_acceleration else None
        channels.append(channel)
        if size:
            sized.append((channel, size))
            findings += [] if scale else [UNKNOWN_UNIT(unit=stated.unit[:30])]
            against_peak = list(_against_peak(index, channel, size, stated, scale or 1))
            findings += against_peak or _against_other_unit(stated, scale or 1)
    findings += plausibility.of_sizes(sized, parsed.is_unit_assumed)
    if parsed.record.origin and not _doubts_scale(findings):  # one cause, one finding
        motion = max((size.motion for _, size in sized), default=0)
        findings += plausibility.of_peak(motion, parsed.record.origin, where)
    return tuple(channels), findings


def _are_fractions(samples: Samples) -> bool:
    """Return whether samples are small fractions.

    Filtered counts are fractions too, but reach thousands.
    """
    return bool(np.fmax.reduce(np.abs(samples), initial=0) < 1000 and (samples % 1 > 0).any())


def _against_other_unit(stated: Stated, scale: float) -> Iterator[Finding]:
    """Compare the two units that a file states.

    A peak that fits, and has a unit of its own, settles which is right.
    """
    if not math.isclose(gal_per(stated.other_unit) or scale, scale):
        unit, other = stated.unit[:30], stated.other_unit[:30]
        if stated.peak and stated.peak.unit:
            yield base.DISAGREES(field="UNITS", stated=other, found=unit)
        else:
            yield TWO_UNITS(unit=unit, other=other)


def _against_peak(
    index: int, channel: Channel, size: Size, stated: Stated, scale: float
) -> Iterator[Finding]:
    """Compare the header's peak with the data's.

    Headers give it with or without the offset, and some only that of one sign.
    """
    peak = stated.peak
    # A cut file may have lost its peak, but not one that lacks only its last few samples.
    if peak is None or len(channel.gal) < 0.99 * (stated.samples or 0):
        return
    own = gal_per(peak.unit or "") or abs(scale)
    gal, slack = peak.value * own, (peak.step + 0.02 * peak.value) * own
    if any(abs(gal - found) <= slack for found in (size.peak, size.motion, size.other_side)):
        return
    fitting = [
        unit
        for unit, other in GAL_PER_UNIT.items()
        if peak.unit and abs(gal - size.peak * abs(other / scale)) <= slack
    ]
    advice = (
        Phrase("The samples seem to be in {unit}: give --units {unit}.", unit=fitting[0])
        if fitting
        else Phrase("One of the two was changed or mistyped: get the file again from its source.")
    )
    found = PEAK_DISAGREES(channel=channel.name, stated=gal, found=size.peak, advice=advice)
    found = found if fitting else found.at(index)  # a wrong unit puts every channel in doubt
    yield replace(found, affects=()) if abs(gal - size.peak) < _SAME_SCALE * gal else found
