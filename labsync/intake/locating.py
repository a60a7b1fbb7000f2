"""An epicentre that an operator types: a new earthquake, or a known one located or corrected."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.errors import UsageProblem, refusal
from fieldd.common.language import Phrase, tr
from fieldd.common.times import now, short_time
from fieldd.record import Origin
from labsync.archive.edit_kinds import EarthquakeImport
from labsync.catalog import earthquakes, records
from labsync.catalog.editing import edits, listings
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.catalog.stations import positions
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.intake import confirming, editing, slips
from labsync.model.geodesy import geometry
from labsync.model.listed import Listed
from labsync.model.travel_times import FARTHEST_KM, LEEWAY, WIDEST_ZONE_H, whole_hours
from labsync.rules.listing import Source
from labsync.rules.magnitudes import times_off
from labsync.rules.phase_arrivals import Trigger, hours_off, is_sign_wrong
from labsync.tables.typed import read_origin

_LAB_CLOCK_SLACK = timedelta(minutes=10)  # assumed: the most that the lab's clock is behind
_MOST_NAMED = 12
_SAME_TIME = timedelta(seconds=75)  # chosen: another agency's time, cut to the minute
_FIRST_RECORD = timedelta(minutes=3)  # chosen: the waves' time to the first station that triggers
_TOO_SMALL = Phrase(
    "That is too small for the recorded peaks, which reach {gal} gal at {km:.0f} km."
)
_TOO_LARGE = Phrase(
    "That is too large for the recorded peaks, which reach only {gal} gal at {km:.0f} km."
)


@edits.planned
def locate(lab: Lab, db: Database, name: str | None, given: Mapping[str, str], who: str) -> str:
    """Store a typed origin, and return its earthquake's id.

    What looks like a typing mistake must first be confirmed.
    """
    quake = editing.earthquake_named(db, name) if name else None
    origin = _origin(given)
    item, key = _listed(db, origin, quake)
    signed = editing.signed(who, given.get("why", ""))
    edit = EarthquakeImport(**signed, earthquakes=(item,), typed=True)
    own = records.of_earthquake(db, quake.id) if quake else []
    kept = _records_after(lab, db, edit, key)
    doubts = dict(_wrong_zone(db, origin, quake, own, kept)) | dict(_wrong_sign(db, origin))
    doubts = doubts or dict(_wrong_size(origin, own or kept))
    if outcome := [*_replacing(db, key, quake), *_leaving(own, kept)]:
        doubts[""] = " ".join(outcome)
    confirming.on_form(given)(doubts)
    edits.make(lab, db, edit)
    return key


def _origin(given: Mapping[str, str]) -> Origin:
    try:
        origin = read_origin(given)
    except UsageProblem as problem:
        if not given.get("why", "").strip():
            problem.fields = {**problem.fields, "why": str(editing.NO_REASON)}
        raise
    if origin.time and origin.time > now() + _LAB_CLOCK_SLACK:
        future = tr(
            "That is {time} UTC, in the future. Check the date, and whether it is UTC or local.",
            time=short_time(origin.time),
        )
        raise refusal(time=future)
    return origin


def _listed(db: Database, origin: Origin, quake: EarthquakeRow | None) -> tuple[Listed, str]:
    """Return the origin as a list's row, and the id of the earthquake that it will be about."""
    row = Listed(origin)
    if quake and quake.source == "table":
        row = Listed(origin, quake.agency_id, quake.id, quake.origin)
    [outcome] = listings.plan(db, Source(is_typed=True), [row]).outcomes
    assert outcome.id
    if outcome.is_news:
        return row, outcome.id
    if outcome.before and outcome.before.withdrawn_by:
        raise UsageProblem(
            tr(
                "That is earthquake {id}, which was withdrawn. `labsync undo NUMBER --why "
                "TEXT` brings it back.",
                id=outcome.id,
            )
        )
    raise UsageProblem(tr("Earthquake {id} already has exactly these values.", id=outcome.id))


def _wrong_zone(
    db: Database,
    origin: Origin,
    quake: EarthquakeRow | None,
    own: Sequence[RecordRow],
    kept: Sequence[RecordRow],
) -> Iterator[tuple[str, str]]:
    """Yield a doubt if the time is whole hours from its records, or from a like earthquake."""
    assert origin.time
    time, was = short_time(origin.time), quake and quake.origin.time
    if was and abs(origin.time - was) < LEEWAY:
        return
    first = min((datetime.fromisoformat(row.start) for row in own if row.start), default=None)
    if was and first and whole_hours(origin.time - was, LEEWAY):
        hours = hours_off(Trigger("", "", first, 0), origin)
    elif twins := [twin for twin in slips.hours_away(db, origin, _SAME_TIME) if twin[0]]:
        said = tr(
            "That is {time} UTC, {hours} h from earthquake {id}, at {other} UTC. If they are "
            "the same one, check whether the time is UTC or local.",
            time=time,
            hours=abs(twins[0][0]),
            id=twins[0][1].id,
            other=short_time(twins[0][1].time),
        )
        yield "zone", said
        return
    else:
        hours = None if kept else _hours_to_unlocated(db, origin.time)
    if hours:
        said = tr(
            "That is {time} UTC, {hours} h from its records. Is it UTC or local?",
            time=time,
            hours=abs(hours),
        )
        yield "zone", said


def _hours_to_unlocated(db: Database, time: datetime) -> int | None:
    """Return the whole hours from a time to records that have no located earthquake, if any are."""
    reach = timedelta(hours=WIDEST_ZONE_H) + _FIRST_RECORD
    starts = records.unlocated_starts(db, time - reach, time + reach)
    return next(filter(None, (whole_hours(start - time, _FIRST_RECORD) for start in starts)), None)


def _wrong_sign(db: Database, origin: Origin) -> Iterator[tuple[str, str]]:
    """Yield a doubt if the epicentre is far from every station, in the table or in a header."""
    places = [(epoch.latitude, epoch.longitude) for epoch in station_table(db)]
    places += positions.of_records(db)
    lines = [(line.epicentral_km, place) for place in places if (line := geometry(origin, *place))]
    if not lines:
        return
    km, nearest = min(lines)
    if km > FARTHEST_KM or is_sign_wrong(origin, *nearest):
        mirrored = geometry(replace(origin, longitude=-(origin.longitude or 0)), *nearest)
        said = tr(
            "That is {km:.0f} km from the nearest station. West and south are negative.", km=km
        )
        yield "longitude" if mirrored and mirrored.epicentral_km < km else "latitude", said


def _replacing(db: Database, key: str, quake: EarthquakeRow | None) -> Iterator[str]:
    if (other := earthquakes.get(db, key)) and other != quake:
        yield tr(
            "Earthquake {id} is listed at nearly that time and place. This would replace its "
            "solution.",
            id=other.id,
        )


def _wrong_size(origin: Origin, own: Sequence[RecordRow]) -> Iterator[tuple[str, str]]:
    peaks = [
        (line.epicentral_km, row.ground_pga)
        for row in own
        if row.ground_pga and row.quality != "rejected" and row.ground_mark != "unreliable"
        if (line := geometry(origin, row.latitude, row.longitude))
    ]
    if times := times_off(origin, peaks):
        km, gal = max(peaks, key=lambda peak: peak[1])
        said = _TOO_SMALL if times > 1 else _TOO_LARGE
        yield "magnitude", str(said).format(gal=round(gal, 1 if gal < 10 else None), km=km)


def _records_after(lab: Lab, db: Database, edit: EarthquakeImport, key: str) -> list[RecordRow]:
    """Return the records that the earthquake would have after this edit.

    Those whose station has no position count too, because no origin could fit them any better.
    """
    with edits.trial(lab, db, edit):
        unsure = records.perhaps_of_earthquake(db, key)
        return records.of_earthquake(db, key) + [r for r in unsure if r.link == "no_position"]


def _leaving(own: Sequence[RecordRow], after: Sequence[RecordRow]) -> Iterator[str]:
    kept = {row.id for row in after}
    if lost := sorted(row.station for row in own if row.id not in kept):
        yield tr(
            "{count} of its {total} records would not fit this origin, and would be left out: "
            "{stations}. Check the time, the place and the magnitude.",
            count=len(lost),
            total=len(own),
            stations=", ".join(lost[:_MOST_NAMED]) + "…" * (len(lost) > _MOST_NAMED),
        )
