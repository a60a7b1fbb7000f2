"""Correcting a record by the dated calibrations of its sensors and channels."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple, TypeGuard

from fieldd.common.language import Phrase
from fieldd.finding import Finding, FindingKind
from fieldd.record import Channel, Record
from labsync.formats.base import is_never_set
from labsync.model.equipment import LATEST, CalibratedSpan, Calibration

_SAME_SCALE = 1e-6  # a header keeps its sensitivity in single precision

RESCALED = FindingKind(
    "calibration.applied",
    "info",
    "Channel(s) {channels}: multiplied by {factor:.5g}, following {calibration}.",
)
RESPONSE = FindingKind(
    "calibration.response",
    "info",
    "Channel(s) {channels}: the natural frequency or damping is that of {calibration}.",
)
NOT_APPLIED = FindingKind(
    "calibration.not_applied",
    "warning",
    "The file does not say which sensitivity it used for channel(s) {channels}, so {calibration} "
    "is not applied. Enter that calibration again, with the old sensitivity or a factor.",
)
ALREADY = FindingKind(
    "calibration.already",
    "info",
    "labsync had calibrated this file when it wrote it, so no calibration is applied again.",
)
UNDATED = FindingKind(
    "calibration.undated",
    "warning",
    "Its station has a dated calibration, which is not applied, because the record's date is "
    "unknown. Correct its time.",
)
CODES = tuple(kind.code for kind in (RESCALED, RESPONSE, NOT_APPLIED, ALREADY, UNDATED))


class Calibrated(NamedTuple):
    record: Record
    factors: tuple[float, ...] = ()  # of each channel, unless all are 1


def has_date(time: datetime | None) -> TypeGuard[datetime]:
    return time is not None and not is_never_set(time)


def in_force(
    spans: Iterable[CalibratedSpan], station: str, time: datetime | None
) -> list[CalibratedSpan]:
    """Return the spans that cover a record. With no true date, that may be any of its station's."""
    own = [span for span in spans if span.station == station]
    if not has_date(time):
        return own
    return [span for span in own if span.start <= time < (span.end or LATEST)]


def for_channel(
    spans: Sequence[CalibratedSpan], axes: Sequence[tuple[int, str | None]], index: int
) -> list[Calibration]:
    """Return a channel's calibrations, the one that outranks first.

    `axes` has each channel's sensor and component.
    """
    sensor, component = axes[index]
    of_sensor = "", str(sum(each == sensor for each, _ in axes[: index + 1])), component
    of_station = "", str(index + 1), f"{component}{sensor + 1}", None if sensor else component
    return [
        span.calibration
        for span in reversed(spans)
        if span.sensor in (None, sensor)
        and span.calibration.channel in (of_station if span.sensor is None else of_sensor)
    ]


def factor_of(calibration: Calibration, stated: float | None) -> float | None:
    """Return what to multiply a channel by, or None if that cannot be known.

    The sensitivity that a file states outranks the calibration's old one, so a header that was
    put right later is not corrected twice.
    """
    true, used = calibration.sensitivity, stated or calibration.old_sensitivity
    factor = used / true if true and used else calibration.factor
    return 1.0 if factor and abs(factor - 1) < _SAME_SCALE else factor


def calibrate(record: Record, spans: Sequence[CalibratedSpan], time: datetime | None) -> Calibrated:
    """Return a record as the spans in force correct it, with findings that say so."""
    if not spans:
        return Calibrated(record)
    if not has_date(time):
        return Calibrated(replace(record, findings=(*record.findings, UNDATED())))
    axes = [(channel.sensor, channel.component) for channel in record.channels]
    channels, factors = list(record.channels), [1.0] * len(axes)
    said: dict[tuple[FindingKind, Calibration | None, float | None], list[int]] = {}
    for index, channel in enumerate(record.channels):
        own = for_channel(spans, axes, index) if channel.is_acceleration else []
        if scale := next((each for each in own if each.has_scale), None):
            if channel.is_calibrated:
                said.setdefault((ALREADY, None, None), []).append(index)
            elif (factor := factor_of(scale, channel.sensitivity_v_per_g)) is None:
                said.setdefault((NOT_APPLIED, scale, None), []).append(index)
            else:
                channel, factors[index] = _rescaled(channel, factor, scale), factor
                if factor != 1:
                    said.setdefault((RESCALED, scale, float(f"{factor:.5g}")), []).append(index)
        hz = next((each for each in own if each.frequency_hz), None)
        damped = next((each for each in own if each.damping), None)
        for each in dict.fromkeys(filter(None, (hz, damped))):
            said.setdefault((RESPONSE, each, None), []).append(index)
        channels[index] = replace(
            channel,
            natural_frequency_hz=hz.frequency_hz if hz else channel.natural_frequency_hz,
            damping=damped.damping if damped else channel.damping,
        )
    findings = (*record.findings, *(_finding(*key, indices) for key, indices in said.items()))
    is_rescaled = any(factor != 1 for factor in factors)
    corrected = replace(record, channels=tuple(channels), findings=findings)
    return Calibrated(corrected, tuple(factors) * is_rescaled)


def _rescaled(channel: Channel, factor: float, calibration: Calibration) -> Channel:
    """Return a channel at its true scale. Its rails are in counts, so they move with it."""
    size, counts, stated = abs(factor), channel.counts, channel.sensitivity_v_per_g
    return replace(
        channel,
        gal=channel.gal * factor,
        counts=-counts if factor < 0 and counts is not None else counts,
        gal_per_count=channel.gal_per_count and channel.gal_per_count * size,
        full_scale_gal=channel.full_scale_gal and channel.full_scale_gal * size,
        sensitivity_v_per_g=calibration.sensitivity or (stated and stated / size),
        is_calibrated=True,
    )


def _finding(
    kind: FindingKind, calibration: Calibration | None, factor: float | None, indices: list[int]
) -> Finding:
    channels = ", ".join(str(index + 1) for index in indices)
    named = calibration and _named(calibration)
    return kind(channels=channels, factor=factor, calibration=named).at(*indices)


def _named(calibration: Calibration) -> Phrase:
    date = f"{calibration.start:%Y-%m-%d}"
    if name := calibration.certificate:
        return Phrase("the calibration of {date} (certificate {name})", date=date, name=name)
    return Phrase("the calibration of {date}", date=date)
