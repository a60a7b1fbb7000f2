"""Which findings of the header checks still hold, once the lab's facts are applied to a record."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from fieldd.common.times import iso
from fieldd.finding import Finding, FindingKind
from fieldd.record import Origin
from labsync.formats import base
from labsync.formats.agencies.volume import POOR_CLOCK
from labsync.formats.checks import plausibility, validation
from labsync.model.epochs import StationEpoch
from labsync.model.geodesy import geometry
from labsync.rules.assignment import UNKNOWN, StationAssignment
from labsync.rules.phase_arrivals import Trigger, fits_waves
from labsync.rules.timing import Timing

IN_FUTURE = FindingKind(
    "time.future",
    "warning",
    "The record is dated after its delivery to the lab, so its clock was wrong. Correct its time.",
    ("time",),
)

_LAB_CLOCK_SLACK = timedelta(days=1)  # chosen to allow for a lab computer in any time zone
_ABOUT_TIME = (
    base.NO_START,
    validation.UNREAD_START,
    validation.UNKNOWN_ZONE,
    validation.STARTS_DISAGREE,
    POOR_CLOCK,
)
_ABOUT_POSITION = (validation.BAD_POSITION, validation.DISTANCE_DISAGREES)
_ABOUT_EARTHQUAKE = (
    validation.UNREAD_ORIGIN,
    plausibility.BAD_MAGNITUDE,
    plausibility.BAD_DEPTH,
    plausibility.BAD_EPICENTRE,
)


class JoinedEarthquake(NamedTuple):
    """The earthquake that a record has joined by itself."""

    origin: Origin
    is_listed: bool  # by an agency or an operator, and not only by headers


class AsRead(NamedTuple):
    """What a record's own files say."""

    origin: Origin | None
    latitude: float | None
    longitude: float | None
    duration_s: float
    peak_gal: float | None


_Place = StationEpoch | AsRead
_Revision = tuple[list[FindingKind], list[Finding]]  # the kinds to drop, and the findings to add


def revised_findings(
    findings: Sequence[Finding],
    record: AsRead,
    where: StationAssignment,
    timing: Timing,
    joined: JoinedEarthquake | None = None,
) -> list[Finding]:
    """Return the findings, with those about time, position and earthquake judged again."""
    epoch = where.epoch
    place = epoch if epoch and epoch.latitude is not None else record
    listed = joined.origin if joined and joined.is_listed else None
    origin = listed or record.origin or Origin()
    revisions = (
        _of_time(timing, record.duration_s, place, origin, joined),
        _of_position(where, is_moved=place is not record),
        _of_earthquake(record, place, origin, is_listed=bool(listed)),
    )
    codes = {kind.code for dropped, _ in revisions for kind in dropped}
    new = (finding for _, added in revisions for finding in added)
    return [*(finding for finding in findings if finding.code not in codes), *new]


def impossible_time(record: Trigger, quake: Origin | None, received: str) -> list[Finding]:
    """Return a finding if the time misses its earthquake's waves, or else is in the future.

    It is stricter than the header checks, and judges an operator's time and attachment too.
    """
    if not record.start:
        return []
    if quake:
        is_possible = fits_waves(record, quake)
        return [plausibility.START_FAR(start=record.start, origin=quake.time)] * (not is_possible)
    return [IN_FUTURE()] if iso(record.start - _LAB_CLOCK_SLACK) > received else []


def _of_time(
    timing: Timing, duration_s: float, place: _Place, named: Origin, joined: JoinedEarthquake | None
) -> _Revision:
    """Compare the start with the earthquake joined, or else with the header's if not edited."""
    dropped = [plausibility.HOURS_OFF, plausibility.START_FAR]
    dropped += [base.CLOCK_NEVER_SET] * (not base.is_never_set(timing.start))
    dropped += _ABOUT_TIME * (timing.basis not in (None, "gps"))
    if timing.basis == "operator":
        named = Origin()
    origin = joined.origin if joined else named
    line = geometry(origin, place.latitude, place.longitude)
    return dropped, list(plausibility.of_start(timing.start, duration_s, origin, line))


def _of_position(where: StationAssignment, is_moved: bool) -> _Revision:
    return [*[validation.NO_STATION] * (where.code != UNKNOWN), *_ABOUT_POSITION * is_moved], []


def _of_earthquake(record: AsRead, place: _Place, origin: Origin, is_listed: bool) -> _Revision:
    """Judge the peak again if a list replaces the header's earthquake, or the table its place."""
    if place is record and not is_listed:
        return [], []
    line = geometry(origin, place.latitude, place.longitude)
    added = plausibility.of_peak(record.peak_gal or 0, origin, line, is_listed)
    return [plausibility.UNLIKE_EARTHQUAKE, *_ABOUT_EARTHQUAKE * is_listed], list(added)
