"""A record's row in the catalog, derived from its result and from what the lab knows of it."""

from collections.abc import Sequence
from dataclasses import astuple
from datetime import datetime
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from fieldd.checks.recognition import plain_serial
from fieldd.common.times import END_OF_TIME, iso
from fieldd.documents import TimeCorrection
from fieldd.finding import Finding
from fieldd.record import Origin, RecordType
from labsync.formats.checks.plausibility import HOURS_OFF, START_FAR
from labsync.jobs.results import Result, Summary, basis_of
from labsync.model.epochs import StationEpoch
from labsync.model.marks import Mark, Marked, largest, mark_of
from labsync.model.reliability import Unreliable, unreliable, verdict
from labsync.model.review import Decision, Review
from labsync.model.soils import SoilKind, soil_in
from labsync.processing.clipping import CALIBRATION
from labsync.processing.intensity import RuleName
from labsync.processing.measures import SCALARS, Peak
from labsync.processing.standard import ChannelResult
from labsync.rules import review
from labsync.rules.assignment import BEFORE_INSTALLED, StationAssignment
from labsync.rules.doubts import AsRead, JoinedEarthquake, impossible_time, revised_findings
from labsync.rules.ground import ground_horizontals, sensors_of
from labsync.rules.outliers import OUT_OF_LINE, TIMES_OFF
from labsync.rules.ownership import Owners, owner_in
from labsync.rules.phase_arrivals import Trigger
from labsync.rules.timing import true_start

_TIME_MISSES = (HOURS_OFF.code, START_FAR.code)


class RecordFacts(Struct, frozen=True):
    """Everything that a record's row depends on. The catalog gathers these."""

    result: Result
    assignment: StationAssignment
    edited_start: datetime | None = None  # set by an operator
    edited_type: RecordType | None = None  # set by an operator
    corrections: Sequence[TimeCorrection] = ()  # from checks of the recorder's clock
    earthquake: JoinedEarthquake | None = None
    reviews: Sequence[Review] = ()  # analysts' verdicts, in order
    is_out_of_line: bool = False  # its peak, with those of its earthquake's other stations
    attached_to: Origin | None = None  # the earthquake that an operator chose
    received: str = END_OF_TIME
    intensity_rule: RuleName = "shakemap"
    magnitude: float | None = None  # of its earthquake
    owners: Owners = Owners()
    sender: str | None = None  # the station that delivered it


class RowValues(Struct, frozen=True):
    """The derived columns of the `records` table. The defaults suit an unreadable file."""

    station: str
    time: str | None = None
    start: str | None = None
    recorded_start: str | None = None
    correction_s: float | None = None
    uncertainty_s: float | None = None
    time_basis: str | None = None
    duration_s: float | None = None
    sample_rate: float | None = None
    format: str | None = None
    attribute: RecordType | None = None
    quality: str | None = None
    synthetic: bool = False
    peak_mark: Mark | None = None
    pgd_mark: Mark | None = None
    ground_pga: float | None = None
    ground_pgv: float | None = None
    ground_mark: Mark | None = None
    latitude: float | None = None
    longitude: float | None = None
    vs30: float | None = None
    site_class: str | None = None
    station_name: str = ""
    soil: str = ""
    soil_kind: SoilKind | None = None
    network: str = ""
    owner: str = ""
    licence: str = ""
    citation: str = ""
    recorder_serial: str = ""
    recorder_model: str = ""
    trigger_s: float | None = None
    peak_s: float | None = None
    peak_gal: float | None = None
    review: Decision | None = None
    needs_review: bool = False
    reviews: Sequence[Review] = ()  # those that no later one replaces


class DerivedRow(NamedTuple):
    values: RowValues
    findings: list[Finding]  # those that stand once the facts are applied
    unreliable: list[Unreliable]
    measures: dict[str, float | None]  # the largest of any channel, by the measure's name


def derive_row(facts: RecordFacts) -> DerivedRow:
    """Return everything that the catalog stores about a record, apart from its earthquake."""
    summary, analysis, where = facts.result.summary, facts.result.analysis, facts.assignment
    as_processed = [*facts.result.findings, *(analysis.findings if analysis else ())]
    if summary is None:
        station = "" if where.basis == "header" else where.code
        return DerivedRow(
            _owned(RowValues(station), facts), as_processed, [], dict.fromkeys(SCALARS)
        )
    epoch, channels = where.epoch, analysis.channels if analysis else ()
    start, uncertainty, basis = timing = true_start(
        summary.start,
        edited=facts.edited_start,
        corrections=facts.corrections,
        utc_offset_h=epoch.utc_offset_h if epoch else None,
        gps_locked=summary.gps_locked,
    )
    pga = _largest(channels, "pga", []).value
    read = AsRead(summary.origin, summary.latitude, summary.longitude, summary.duration_s, pga)
    sensors, about_place = sensors_of(epoch, summary.sensors, summary.station_name)
    findings = revised_findings(
        [*as_processed, *where.findings, *about_place], read, where, timing, facts.earthquake
    )
    ground = ground_horizontals(sensors, channels)
    peak = _strongest(summary, ground or channels, unreliable(as_processed))
    place = epoch if epoch and epoch.latitude is not None else summary
    if start and not any(f.code in _TIME_MISSES for f in findings):
        trigger = Trigger(
            "",
            "",
            start,
            summary.duration_s,
            place.latitude,
            place.longitude,
            uncertainty_s=uncertainty,
            peak_s=peak.time_s if peak else None,
        )
        quake = facts.earthquake.origin if facts.earthquake else facts.attached_to
        findings += impossible_time(trigger, quake, facts.received)
    findings += [OUT_OF_LINE(times=TIMES_OFF)] * facts.is_out_of_line
    quality = verdict(findings, len(channels)) if analysis else None
    reviews = review.latest(facts.reviews, basis_of(summary, analysis)) if analysis else []
    judged = review.judge(quality, unreliable(findings), reviews, [c.index for c in channels])
    found = judged.unreliable
    findings += review.findings_of(reviews, summary.channel_names)
    rated = analysis.rated(facts.intensity_rule, facts.magnitude).channels if analysis else ()
    measures = {name: _largest(rated, name, found) for name in SCALARS}
    record_type = summary.attribute
    if record_type == "earthquake" and any(f.code == CALIBRATION.code for f in findings):
        record_type = "calibration"
    ground_pga = _largest(ground, "pga", found)
    moved = (start - summary.start).total_seconds() if basis and start and summary.start else None
    site = (epoch or StationEpoch("")).or_stated(summary.station_name, soil_in(summary.header))
    is_placed = all(finding.code != BEFORE_INSTALLED.code for finding in where.findings)
    values = RowValues(
        station=where.code,
        time=iso(start or summary.identity.time),
        start=iso(start),
        recorded_start=iso(summary.start),
        correction_s=moved,
        uncertainty_s=uncertainty,
        time_basis=basis,
        duration_s=summary.duration_s,
        sample_rate=summary.sample_rate,
        format=summary.format,
        attribute=facts.edited_type or record_type,
        quality=judged.quality,
        review=judged.review,
        needs_review=judged.needs_review,
        reviews=reviews,
        synthetic=summary.synthetic,
        peak_mark=measures["pga"].mark,
        pgd_mark=measures["pgd"].mark,
        ground_pga=ground_pga.value,
        ground_pgv=_largest(ground, "pgv", found).value,
        ground_mark=ground_pga.mark,
        latitude=place.latitude,
        longitude=place.longitude,
        vs30=site.vs30,
        site_class=site.site_class or None,
        station_name=site.name,
        soil=site.soil or site.geology,
        soil_kind=site.soil_kind,
        recorder_serial=plain_serial(summary.serial or summary.identity.key) if is_placed else "",
        recorder_model=summary.instrument,
        trigger_s=summary.pre_event_s or None,
        peak_s=peak.time_s if peak else None,
        peak_gal=abs(peak.value) if peak and ground else None,
    )
    values = _owned(values, facts)
    return DerivedRow(values, findings, found, {name: m.value for name, m in measures.items()})


def _owned(values: RowValues, facts: RecordFacts) -> RowValues:
    """Return the values with the network and the owner, which even an unreadable file may have."""
    summary, epoch = facts.result.summary, facts.assignment.epoch
    station = epoch if epoch and values.station else StationEpoch("")
    network = station.network or (summary.network if summary else "")
    stated = (summary.owner or owner_in(summary.header)) if summary else None
    is_labs_own = facts.owners.is_labs_own(network, facts.sender, values.format)
    is_unnamed = not (station.owner or (stated and stated.name))
    implied = network or facts.owners.lab_network * (is_labs_own and is_unnamed)
    name, licence, citation = astuple(facts.owners.owner_of(station, implied, stated, is_labs_own))
    network = implied if name else network
    return replace(values, network=network, owner=name, licence=licence, citation=citation)


def _strongest(
    summary: Summary, channels: Sequence[ChannelResult], found: list[Unreliable]
) -> Peak | None:
    """Return the peak that association uses. It must not depend on the record's earthquake."""
    peaks = (
        summary.strongest[c.index] if summary.strongest else c.measures.pga
        for c in channels
        if mark_of(found, "peaks", [c.index]) != "unreliable"
    )
    return max(peaks, key=lambda peak: abs(peak.value), default=None)


def _largest(channels: Sequence[ChannelResult], name: str, found: list[Unreliable]) -> Marked:
    measure = SCALARS[name]
    values = {c.index: value for c in channels if (value := measure.of(c.measures)) is not None}
    # The comparison with other stations rests on this value, so it changes only the mark.
    own = [each for each in found if each.code != OUT_OF_LINE.code]
    value = largest(values, own, measure.use).value
    return Marked(value, largest(values, found, measure.use).mark)
