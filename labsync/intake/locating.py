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
from labsync.catalog.editing import edits
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.catalog.stations.station_table import station_table
from labsync.config import Lab
from labsync.intake import editing
from labsync.model.geodesy import geometry
from labsync.model.listed import Listed
from labsync.model.travel_times import FARTHEST_KM, LEEWAY, whole_hours
from labsync.rules.magnitudes import times_off
from labsync.rules.phase_arrivals import Trigger, hours_off, is_sign_wrong
from labsync.tables.typed import read_origin

_LAB_CLOCK_SLACK = timedelta(minutes=10)  # assumed: the most that the lab's clock is behind
_MOST_NAMED = 12
_TOO_SMALL = Phrase(
    "That is too small for the recorded peaks, which reach {gal} gal at {km:.0f} km."
)
_TOO_LARGE = Phrase(
    "That is too large for the recorded peaks, which reach only {gal} gal at {km:.0f} km."
)


def locate(lab: Lab, db: Database, name: str | None, given: Mapping[str, str], who: str) -> str:
    """Store a typed origin, and return its earthquake's id.

    What looks like a typing mistake is refused, unless `given` has "insist".
    """
    quake = editing.earthquake_named(db, name) if name else None
    origin = _origin(given)
    item = _listed(db, origin, quake)
    signed = editing.signed(who, given.get("why", ""))
    edit = EarthquakeImport(**signed, earthquakes=(item,), typed=True)
    if not given.get("insist"):
        own = records.of_earthquake(db, quake.id) if quake else []
        kept = _records_after(lab, db, edit)
        slips = dict(_slips(db, origin, quake, own)) or dict(_wrong_size(origin, own or kept))
        if doubts := [*_replacing(db, item, quake), *_leaving(own, kept)]:
            slips["insist"] = " ".join(doubts)
        if slips:
            raise refusal(**{"insist": tr("Nothing was saved.")} | slips)
    edits.make(lab, db, edit)
    return item.id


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


def _listed(db: Database, origin: Origin, quake: EarthquakeRow | None) -> Listed:
    """Return the origin as a list's row, with its id or the one that an import would give it."""
    if quake is None or quake.source != "table":
        plan = earthquakes.plan_import(db, [Listed(origin)])
        if plan.withdrawn:
            raise UsageProblem(
                tr(
                    "That is earthquake {id}, which was withdrawn. `labsync undo NUMBER --why "
                    "TEXT` brings it back.",
                    id=plan.withdrawn[0],
                )
            )
        [identifier] = plan.matched
        if (quake := earthquakes.get(db, identifier)) is None:
            return Listed(origin, id=identifier)
    if quake.origin == origin:
        raise UsageProblem(tr("Earthquake {id} already has exactly these values.", id=quake.id))
    return Listed(origin, quake.agency_id, quake.id)


def _slips(
    db: Database, origin: Origin, quake: EarthquakeRow | None, own: Sequence[RecordRow]
) -> Iterator[tuple[str, str]]:
    """Yield each field that seems to hold a wrong time zone or sign, with a message."""
    first = min((datetime.fromisoformat(row.start) for row in own if row.start), default=None)
    was = quake and quake.origin.time
    is_moved = was and origin.time and whole_hours(origin.time - was, LEEWAY)
    if is_moved and first and (hours := hours_off(Trigger("", "", first, 0), origin)):
        said = tr(
            "That is {time} UTC, {hours} h from its records. Is it UTC or local?",
            time=short_time(origin.time),
            hours=abs(hours),
        )
        yield "zone", said
    places = [(row.latitude, row.longitude) for row in own]
    places += [(epoch.latitude, epoch.longitude) for epoch in station_table(db)]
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


def _replacing(db: Database, item: Listed, quake: EarthquakeRow | None) -> Iterator[str]:
    if (other := earthquakes.get(db, item.id)) and other != quake:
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


def _records_after(lab: Lab, db: Database, edit: EarthquakeImport) -> list[RecordRow]:
    """Return the records that the earthquake would have after this edit.

    Those whose station has no position count too, because no origin could fit them any better.
    """
    with edits.trial(lab, db, edit):
        unsure = records.perhaps_of_earthquake(db, key := edit.earthquakes[0].id)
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
