"""What is doubtful about a record's earthquake, or why it has none."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from fieldd.finding import Finding, FindingKind
from fieldd.record import Origin
from labsync.formats.base import is_never_set
from labsync.model.geodesy import geometry
from labsync.rules import headers
from labsync.rules.association import Association
from labsync.rules.matching import km_apart, magnitudes_apart
from labsync.rules.phase_arrivals import Trigger, farthest_km, fits_waves, hours_off, is_sign_wrong

_TIMES_REACH = 4  # chosen: twice as far as association by time ever looks

TOO_FAR = FindingKind(
    "link.too_far",
    "warning",
    "Earthquake {id} is too far from the station to be recorded, but would be near with another "
    "sign. Check both positions: west and south are negative.",
)
DISTANT = FindingKind(
    "link.distant",
    "warning",
    "Earthquake {id} is {km:.0f} km away, far beyond where one of its size is recorded. Check that "
    "it is the right one, its magnitude, and both positions.",
)
AMBIGUOUS = FindingKind(
    "link.ambiguous",
    "warning",
    "Earthquakes {id} and {other} both explain this record. Its peak is reported with the first, "
    "which is likelier. Attach it to the right one.",
)
HOLDS_OTHERS = FindingKind(
    "link.other_earthquakes", "info", "It should also hold the waves of other earthquakes: {ids}."
)
NEAR_MISS = FindingKind(
    "link.near_miss",
    "warning",
    "Earthquake {id} is close in time, but its waves would not arrive with this record's strongest "
    "shaking. The clock may be wrong, or the right earthquake may not be listed yet.",
)
NO_POSITION = FindingKind(
    "link.no_position",
    "warning",
    "Earthquake {id} fits in time, but with no coordinates the distance cannot be checked.",
)
CLOCK_HOURS = FindingKind(
    "link.clock_hours",
    "warning",
    "The record's time needs {hours:+d} h to fit earthquake {id}, which its header names. Correct "
    "it on its page, or with `labsync edit {record} hours --why TEXT`; --all corrects every record "
    "that needs the same. If the recorder kept local time, you can instead give its UTC offset in "
    "the station table.",
    ("time",),
)
CLOCK_APART = FindingKind(
    "link.clock_apart",
    "warning",
    "It joins earthquake {id} by its header, though its clock gives another time. Correct its "
    "time, or detach it if the header is wrong.",
    ("time",),
)
HEADER_DIFFERS = FindingKind(
    "link.header_differs",
    "info",
    "The file's header gives {said} for the earthquake, but the catalog has {known}. That is taken "
    "for a typo or another agency's solution; detach the record if it is not of earthquake {id}.",
)
NOT_MOTION = FindingKind(
    "link.not_an_earthquake",
    "info",
    "Tests, calibrations and noise join no earthquake. Reclassify it if it is one.",
)
UNUSABLE = FindingKind(
    "link.unusable",
    "info",
    "A record that is rejected or could not be processed joins no earthquake by itself.",
)
DETACHED = FindingKind(
    "link.detached",
    "info",
    "It has no earthquake because an operator detached it, or attached it to one that is gone.",
)
NO_TIME = FindingKind(
    "link.no_time",
    "info",
    "It has no earthquake because it has no true time, and its header locates none. Correct its "
    "time, or attach it.",
)
OUT_OF_REACH = FindingKind(
    "link.out_of_reach",
    "info",
    "It has no earthquake: the nearest in time, {id}, is too far away, too early or too late. "
    "Import an agency's list, or attach it.",
)
NONE_KNOWN = FindingKind(
    "link.none_known",
    "info",
    "It has no earthquake: none is known at this time, and no other station triggered with it. "
    "Import an agency's list, or check its clock.",
)
_OF_CANDIDATES = {
    "near_miss": NEAR_MISS,
    "no_position": NO_POSITION,
    "too_far": TOO_FAR,
}


class AssociatedRecord(NamedTuple):
    """What is needed to judge a record's association."""

    id: str
    association: Association
    start: datetime | None
    latitude: float | None
    longitude: float | None
    header: Origin | None
    attribute: str | None
    quality: str | None
    duration_s: float = 0
    others: Sequence[str] = ()  # the other earthquakes that it holds; in a tie, its rival is first
    uncertainty_s: float | None = None
    peak_s: float | None = None


def doubts(record: AssociatedRecord, quake: Origin) -> Iterator[Finding]:
    """Yield what is doubtful about a record's earthquake, or about its candidate."""
    joined, place = record.association, (record.latitude, record.longitude)
    if joined.reason == "ambiguous":
        yield AMBIGUOUS(id=joined.candidate, other=next(iter(record.others), "?"))
        return
    if joined.reason in _OF_CANDIDATES:
        yield _OF_CANDIDATES[joined.reason](id=joined.candidate)
        return
    if record.others:
        yield HOLDS_OTHERS(ids=", ".join(record.others))
    name, line = joined.earthquake, geometry(quake, *place)
    if is_sign_wrong(quake, *place):
        yield TOO_FAR(id=name)
    elif line and line.epicentral_km > max(_TIMES_REACH * farthest_km(quake.magnitude), 1000):
        yield DISTANT(id=name, km=line.epicentral_km)
    if joined.reason != "header" or not quake.time:
        return
    if record.start:
        trigger = Trigger(
            "",
            "",
            record.start,
            record.duration_s,
            *place,
            uncertainty_s=record.uncertainty_s,
            peak_s=record.peak_s,
        )
        if (hours := hours_off(trigger, quake)) != 0 or not fits_waves(trigger, quake):
            kind = CLOCK_HOURS if hours else CLOCK_APART
            yield kind(id=name, hours=hours, record=record.id[:10])
    if record.header and (pairs := list(_differences(record.header, quake))):
        said, known = ("; ".join(side) for side in zip(*pairs, strict=True))
        yield HEADER_DIFFERS(id=name, said=said, known=known)


def _differences(header: Origin, quake: Origin) -> Iterator[list[str]]:
    if headers.times_differ(header, quake):
        yield [f"{each.time:%Y-%m-%d %H:%M:%S}" for each in (header, quake)]
    if km_apart(header, quake) > headers.ALIKE_KM / 2:
        yield [f"{each.latitude:g}, {each.longitude:g}" for each in (header, quake)]
    if magnitudes_apart(header, quake) > headers.ALIKE_MAGNITUDES:
        yield [f"M{each.magnitude:g}" for each in (header, quake)]


def why_none(record: AssociatedRecord, within_reach: Mapping[str, datetime]) -> Finding:
    """Say why a record has no earthquake. It is only a note, since most triggers have none."""
    if record.attribute not in (None, "earthquake"):
        return NOT_MOTION()
    if record.association.reason == "operator":
        return DETACHED()
    if record.quality not in ("good", "doubtful"):
        return UNUSABLE()
    if (start := record.start) is None or is_never_set(start):
        return NO_TIME()
    nearest = min(within_reach, key=lambda key: abs(within_reach[key] - start), default=None)
    return OUT_OF_REACH(id=nearest) if nearest else NONE_KNOWN()
