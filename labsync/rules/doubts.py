"""Which of the gate's findings still stand, once the lab's own facts are applied to a record."""

from collections.abc import Sequence
from typing import NamedTuple

from fieldd.finding import Finding, FindingKind
from fieldd.record import Origin
from labsync.formats import base
from labsync.formats.checks import plausibility, validation
from labsync.model.geodesy import geometry
from labsync.rules.assignment import UNKNOWN, StationAssignment
from labsync.rules.timing import Timing

_ABOUT_TIME = (
    base.NO_START,
    validation.UNREAD_START,
    validation.UNKNOWN_ZONE,
    validation.STARTS_DISAGREE,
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


def revised_findings(
    findings: Sequence[Finding],
    record: AsRead,
    where: StationAssignment,
    timing: Timing,
    joined: JoinedEarthquake | None = None,
) -> list[Finding]:
    """A corrected time or position is judged afresh, except that an operator's time is believed.

    A listed earthquake takes the place of the header's. Any that it joined can show a wrong date.
    """
    epoch, is_listed = where.epoch, bool(joined and joined.is_listed)
    origin = joined.origin if joined and is_listed else record.origin or Origin()
    place = epoch if epoch and epoch.latitude is not None else record
    distances = geometry(origin, place.latitude, place.longitude)
    mended: list[FindingKind] = [*_ABOUT_EARTHQUAKE] * is_listed
    new: list[Finding] = []
    if not base.is_never_set(timing.start):
        mended.append(base.CLOCK_NEVER_SET)
    if where.code != UNKNOWN:
        mended.append(validation.NO_STATION)
    if timing.basis not in (None, "gps"):
        mended += _ABOUT_TIME
    mended += [plausibility.HOURS_OFF, plausibility.START_FAR]
    if timing.basis != "operator":
        span = timing.start, record.duration_s
        new += plausibility.of_start(*span, origin, distances)
        if joined and not new:
            line = geometry(joined.origin, place.latitude, place.longitude)
            new += plausibility.of_start(*span, joined.origin, line)
    if place is not record:
        mended += _ABOUT_POSITION
    if place is not record or is_listed:
        mended.append(plausibility.UNLIKE_EARTHQUAKE)
        new += plausibility.of_peak(record.peak_gal or 0, origin, distances)
    codes = {kind.code for kind in mended}
    return [*(finding for finding in findings if finding.code not in codes), *new]
