"""What an edit would do that its operator may not expect, in words, to be told before saving."""

from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from difflib import get_close_matches
from heapq import nlargest

from sqlite_utils import Database

from fieldd.common.language import tr
from fieldd.common.times import iso, short_time
from fieldd.record import Origin
from labsync.archive.edit_kinds import Attachment, Move, RecordEdit, Renaming, Retiming
from labsync.archive.enrolment import enrolled
from labsync.catalog import earthquakes, records
from labsync.catalog.editing import edits
from labsync.catalog.queries import search
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.catalog.stations import positions
from labsync.catalog.stations.station_table import renames, station_table
from labsync.config import Lab
from labsync.intake.confirming import Doubts, NeedsYes
from labsync.model.epochs import StationEpoch
from labsync.model.geodesy import geometry
from labsync.model.listed import Listed
from labsync.model.travel_times import WIDEST_ZONE_H
from labsync.rules.matching import AGREE_WITHIN, REVISED_MAGNITUDES, magnitudes_apart
from labsync.rules.phase_arrivals import hours_off, mirrors
from labsync.tables import Row

# Chosen: a position is in doubt if it is this far off, and the other sign is so much nearer.
_FAR_KM, _TIMES_NEARER = 100, 4
_SAME_PLACE_KM = 150  # chosen: more than two agencies' epicentres differ
_COMPARED = 5  # of a list's earthquakes; chosen
_HOUR = timedelta(hours=1)


def of_record_edit(lab: Lab, db: Database, edit: RecordEdit, typed: Container[str]) -> Doubts:
    """Return the doubts about an edit, which was made from the fields named in `typed`."""
    row = records.get(db, edit.record)
    if isinstance(edit, Retiming) and row:
        doubts = dict(_retiming(row, edit, "shift" in typed))
        if lost := _lost_earthquake(lab, db, row, edit):
            field = "shift" if "shift" in typed else "start"
            doubts[field] = f"{doubts.get(field, '')} {lost}".strip()
        return doubts
    if isinstance(edit, Attachment) and row and row.start:
        quake = earthquakes.get(db, edit.earthquake)
        if quake and hours_off(row.trigger, quake.origin) != 0:
            said = tr(
                "This record begins at {start} UTC, and earthquake {id} was at {time} UTC.",
                start=short_time(row.start),
                id=quake.id,
                time=short_time(quake.time),
            )
            return {"": said}
    return dict(_move(lab, db, row, edit.station)) if isinstance(edit, Move) and row else {}


def of_opening(count: int) -> Doubts:
    """Return the doubt about an edit that takes so many records out of their restriction."""
    said = tr("This makes {count} restricted record(s) public.", count=count)
    return {"": NeedsYes(said)} if count else {}


def _lost_earthquake(lab: Lab, db: Database, row: RecordRow, edit: Retiming) -> str | None:
    if (quake := earthquakes.get(db, row.earthquake)) is None:
        return None
    with edits.trial(lab, db, edit):
        kept = (records.get(db, row.id) or row).earthquake
    # A provisional earthquake takes its id from its records' times.
    if kept == quake.id or (kept and quake.latitude is None):
        return None
    return tr(
        "With that time, the record would no longer belong to earthquake {id}, of {time} UTC.",
        id=quake.id,
        time=short_time(quake.time),
    )


def _move(lab: Lab, db: Database, row: RecordRow, typed: str) -> Iterator[tuple[str, str]]:
    if (code := renames(db).get(typed, typed)) != typed:
        yield "", tr("{old} is now called {new}, so the record goes to {new}.", old=typed, new=code)
    yield from _new_station(lab, db, code)[0].items()
    if code != row.station and (other := records.at_same_time(db, row, code)):
        said = tr(
            "{code} already has a record of those same minutes: {id}, from {start} UTC.",
            code=code,
            id=other.id[:10],
            start=short_time(other.time),
        )
        yield "station", said


def of_files(lab: Lab, db: Database, station: str | None) -> Doubts:
    """Return a doubt about the station typed for new files, if it is new but like a known one."""
    doubts, alike = _new_station(lab, db, search.station_named(db, station or ""))
    return doubts if alike else {}


def known_codes(lab: Lab, db: Database) -> set[str]:
    """Return today's code of every station, even of one that is only enrolled."""
    retired = renames(db)
    return {*search.station_codes(db), *(retired.get(code, code) for code in enrolled(lab))}


def _new_station(lab: Lab, db: Database, code: str) -> tuple[Doubts, list[str]]:
    """Return a doubt if no station has this code, and the codes that may have been meant."""
    if renames(db).get(code, code) in (known := known_codes(lab, db)):
        return {}, []
    said = tr("{code} is a new station, in no table. Is it a typo?", code=code)
    swapped = [other for other in sorted(known) if sorted(other) == sorted(code)]
    if alike := swapped or get_close_matches(code, known, 3):
        said += " " + tr("Similar codes: {codes}.", codes=", ".join(alike))
    return {"station": said}, alike


def of_renaming(lab: Lab, db: Database, edit: Renaming) -> Doubts:
    if edit.new not in known_codes(lab, db):
        return {}
    counts = (search.count_records(db, search.Query(station=c)) for c in (edit.old, edit.new))
    said = tr(
        "{new} is another station. This merges the two: the {count} record(s) of {old} join the "
        "{others} of {new}.",
        old=edit.old,
        new=edit.new,
        count=next(counts),
        others=next(counts),
    )
    return {"new": said}


def of_table(db: Database, rows: Sequence[Row]) -> Doubts:
    epochs = (row for row in rows if isinstance(row, StationEpoch))
    origins = [row.origin for row in rows if isinstance(row, Listed) and row.origin]
    said = [*dict.fromkeys(_wrong_signs(db, epochs)), *_wrong_zone(db, origins)]
    return {"table": " ".join(said)} if said else {}


def hours_away(db: Database, origin: Origin, within: timedelta) -> list[tuple[int, EarthquakeRow]]:
    """Return the earthquakes of a like place and size that are whole hours from this one.

    Each comes with those hours, which may be zero. The best fit is first.
    """
    assert origin.time
    reach, found = timedelta(hours=WIDEST_ZONE_H) + within, []
    for other in earthquakes.between(db, origin.time - reach, origin.time + reach):
        span = datetime.fromisoformat(other.time) - origin.time
        if (miss := abs(span - (hours := round(span / _HOUR)) * _HOUR)) <= within:
            line = geometry(origin, other.latitude, other.longitude)
            is_near = line is not None and line.epicentral_km <= _SAME_PLACE_KM
            if is_near and magnitudes_apart(origin, other.origin) <= REVISED_MAGNITUDES:
                found.append((miss, hours, other))
    return [(hours, other) for _, hours, other in sorted(found, key=lambda each: each[0])]


def _wrong_zone(db: Database, origins: Sequence[Origin]) -> Iterator[str]:
    """Yield a warning if a list repeats known earthquakes, the same whole hours away.

    In a sequence some always are by chance, so it takes most of the list's largest ones.
    """
    largest = nlargest(_COMPARED, origins, key=lambda origin: origin.magnitude or 0)
    twins: dict[int, list[str]] = {}
    for origin in largest:
        if 0 not in (found := dict(hours_away(db, origin, AGREE_WITHIN))):
            for hours, other in found.items():
                twins.setdefault(hours, []).append(other.id)
    for hours, ids in twins.items():
        if 2 * len(ids) > len(largest):
            yield tr(
                "The largest earthquakes of this table are {hours} h from like ones in the "
                "catalog, such as {id}, and would be listed twice. Check whether its times are "
                "UTC or local.",
                hours=abs(hours),
                id=ids[0],
            )


def _wrong_signs(db: Database, rows: Iterable[StationEpoch]) -> Iterator[str]:
    """Yield a warning for each new position that its station's records put at the other sign."""
    known = {(row.code, row.latitude, row.longitude) for row in station_table(db)}
    for row in rows:
        typed = Origin(None, row.latitude, row.longitude)
        if (row.code, row.latitude, row.longitude) in known or not (others := mirrors(typed)):
            continue
        headers = positions.in_headers(db, row.code)
        quakes = positions.of_its_earthquakes(db, row.code)
        for other in others:
            km, other_km = (_nearest_km(each, headers or quakes) for each in (typed, other))
            # A header's own sign is often wrong, and then its earthquakes side with the table.
            is_supported = _nearest_km(typed, quakes) * _TIMES_NEARER < _nearest_km(other, quakes)
            if km > max(_FAR_KM, other_km * _TIMES_NEARER) and not is_supported:
                yield tr(
                    "{code} would be at {typed}, but its records point to {other}. Check the "
                    "position: west and south are negative.",
                    code=row.code,
                    typed=f"({typed.latitude:g}, {typed.longitude:g})",
                    other=f"({other.latitude:g}, {other.longitude:g})",
                )
                break


def _nearest_km(place: Origin, others: Iterable[positions.Position]) -> float:
    lines = (geometry(place, *other) for other in others)
    return min((line.epicentral_km for line in lines if line), default=0.0)


def _retiming(row: RecordRow, edit: Retiming, is_shift: bool) -> Iterator[tuple[str, str]]:
    """Yield the time that a record would have, and what becomes of an earlier correction."""
    old, recorded = _exact(row.start), _exact(row.recorded_start)
    if edit.start:
        new = _exact(iso(edit.start))
        said = tr("The first sample goes from {old} to {new}.", old=old, new=new)
    else:
        said = tr(
            "With no time and no shift, this removes the correction. The first sample goes from "
            "{old} back to the recorded {new}, with any correction that clock checks give.",
            old=old,
            new=recorded,
        )
    yield "", said
    if is_shift and row.correction_s:
        said = tr(
            "This replaces its correction of {seconds:+.10g} s: a shift counts from the recorded "
            "time, {time}.",
            seconds=row.correction_s,
            time=recorded,
        )
        yield "shift", said


def _exact(time: str | None) -> str:
    return time[:26].rstrip("0").rstrip(".").replace("T", " ") + " UTC" if time else "—"
