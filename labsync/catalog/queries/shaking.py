"""How hard one earthquake shook each station."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace
from sqlite_utils import Database

from labsync.catalog import earthquakes, intensity_rule, records
from labsync.catalog.alerting import preliminary_peaks
from labsync.catalog.queries import intensities
from labsync.catalog.rows import EarthquakeRow, RecordRow
from labsync.catalog.stations.station_table import station_table
from labsync.model.geodesy import geometry
from labsync.model.marks import Mark, mark_of
from labsync.model.soils import SoilKind
from labsync.processing.intensity import Intensity, intensity_by, level
from labsync.rules.assignment import epoch_at
from labsync.rules.association import UNCONFIRMED, reported_under, rivals
from labsync.rules.likelihood import can_affect
from labsync.rules.outliers import is_out_of_line
from labsync.rules.phase_arrivals import Trigger

# SQL for the records of the earthquake `e`, with those that are reported with it as unconfirmed.
REPORTED_WITH = f"(earthquake = e.id OR candidate = e.id AND link IN {UNCONFIRMED})"

_PRELIMINARY_DOUBT_S = 10.0  # chosen: a station may see a trigger late, and its clock is unchecked


class StationShaking(Struct, frozen=True):
    """The shaking at one station. Its peaks are the largest horizontal at ground level."""

    code: str
    name: str
    latitude: float | None
    longitude: float | None
    pga: float
    pgv: float | None
    intensity: Intensity
    epicentral_km: float | None
    record: str | None
    mark: Mark | None  # of its peaks and its intensity
    preliminary: bool  # from the recorder's header, so with no velocity or record
    synthetic: bool
    position_mark: Mark | None = None  # of its position and its distance
    is_candidate: bool = False  # its record may be of another earthquake
    is_out_of_line: bool = False
    soil_kind: SoilKind | None = None

    @property
    def is_reliable(self) -> bool:
        return self.mark != "unreliable"


def shaking_of(db: Database, earthquake: str) -> list[StationShaking]:
    """Return the shaking at each station that has a peak: strongest first, but unreliable last.

    Rejected records give none. A record that only may be of this earthquake stands in where
    its station has no other.
    """
    if (quake := earthquakes.get(db, earthquake)) is None:
        return []
    joined = records.of_earthquake(db, quake.id)
    unsure = records.perhaps_of_earthquake(db, quake.id)
    # A weak record may be only the first part of a strong one that is still on its way.
    own = [*_recorded(db, quake, joined), *_preliminary(db, quake)]
    candidates = _recorded(db, quake, unsure)
    best_last = [*sorted(candidates, key=_strength), *sorted(own, key=_strength)]
    stations = sorted(
        {each.code: each for each in best_last}.values(), key=_intensity, reverse=True
    )
    # The catalog has compared the joined records, but not with candidates or preliminary peaks.
    settled = {row.id for row in (*joined, *unsure) if row.review or row.out_of_line}
    judged = (
        replace(each, mark="unreliable", is_out_of_line=True)
        if each.record not in settled and is_out_of_line(each, stations)
        else each
        for each in stations
    )
    return sorted(judged, key=lambda each: not each.is_reliable)


def ties_of(
    db: Database, quake: EarthquakeRow, stations: Sequence[StationShaking]
) -> dict[str, EarthquakeRow]:
    """Return, by station, the other earthquake that its reported peak fits about as well."""
    shown = {each.record for each in stations if each.is_candidate}
    preliminary = {each.code: each.pga for each in stations if each.preliminary}
    triggers = [
        row.trigger
        for row in records.perhaps_of_earthquake(db, quake.id)
        if row.id in shown and row.link == "ambiguous"
    ]
    triggers += [
        _trigger_of(db, awaited)
        for awaited in (awaited_of(db, quake) if preliminary else ())
        if preliminary.get(awaited.station, -1) == awaited.ground_pga
    ]
    return {
        trigger.station: rival
        for trigger in triggers
        for key in rivals(trigger, earthquakes.around(db, trigger))[:1]
        if (rival := earthquakes.get(db, key))
    }


def of_strongest(wanted: str, peak: str = "ground_pga", mark: str = "ground_mark") -> str:
    """Return SQL for a column of the strongest record of the earthquake `e`.

    A record with an unreliable peak is chosen only if there is no other.
    """
    return f"""(
        SELECT {wanted} FROM records WHERE {REPORTED_WITH} AND quality != 'rejected'
        AND {peak} NOT NULL ORDER BY {mark} IS 'unreliable', {peak} DESC, id LIMIT 1
    )"""


def _intensity(shaking: StationShaking) -> tuple[float, float, str]:
    """Return a sort key. A preliminary peak goes by the intensity that its acceleration gives."""
    return shaking.intensity.value, shaking.pga, shaking.code


def _strength(shaking: StationShaking) -> tuple[int, float, str]:
    """Return a key to choose among a station's peaks, of which some may have no velocity."""
    return level(shaking.intensity).degree, shaking.pga, shaking.record or shaking.code


def _recorded(
    db: Database, quake: EarthquakeRow, rows: Sequence[RecordRow]
) -> Iterator[StationShaking]:
    for row in rows:
        if row.ground_pga is None or row.quality == "rejected":
            continue
        time = datetime.fromisoformat(row.time) if row.time else None
        epoch = epoch_at(station_table(db), row.station, time)
        line = geometry(quake.origin, row.latitude, row.longitude)
        yield StationShaking(
            code=row.station,
            name=(epoch and epoch.name) or records.station_name_in(db, row.id),
            latitude=row.latitude,
            longitude=row.longitude,
            pga=row.ground_pga,
            pgv=row.ground_pgv,
            intensity=intensities.of_record(db, row, quake.magnitude),
            epicentral_km=line.epicentral_km if line else None,
            record=row.id,
            mark=row.ground_mark,
            preliminary=False,
            synthetic=row.synthetic,
            position_mark=mark_of(row.unreliable, "position"),
            is_candidate=not row.earthquake,
            soil_kind=row.soil_kind,
        )


def awaited_of(db: Database, quake: EarthquakeRow) -> Iterator[preliminary_peaks.Preliminary]:
    """Yield the earthquake's preliminary peaks and trigger notices whose records have not come."""
    for awaited in preliminary_peaks.awaited(db, near=datetime.fromisoformat(quake.time)):
        is_near = can_affect(_trigger_of(db, awaited), quake.origin, is_explained=False)
        if is_near and earthquake_of(db, awaited) == quake.id:
            yield awaited


def earthquake_of(db: Database, awaited: preliminary_peaks.Preliminary) -> str | None:
    """Return the earthquake in whose report preliminary peaks or a trigger notice belong."""
    trigger = _trigger_of(db, awaited)
    return reported_under(trigger, earthquakes.around(db, trigger, with_provisional=True))


def _trigger_of(db: Database, awaited: preliminary_peaks.Preliminary) -> Trigger:
    time = datetime.fromisoformat(awaited.time)
    epoch = epoch_at(station_table(db), awaited.station, time)
    return Trigger(
        "",
        awaited.station,
        time,
        awaited.duration_s,
        epoch.latitude if epoch else None,
        epoch.longitude if epoch else None,
        uncertainty_s=_PRELIMINARY_DOUBT_S,
        trigger_s=0,
        peak_gal=awaited.ground_pga,
    )


def _preliminary(db: Database, quake: EarthquakeRow) -> Iterator[StationShaking]:
    for awaited in awaited_of(db, quake):
        if awaited.ground_pga is None:
            continue
        epoch = epoch_at(station_table(db), awaited.station, datetime.fromisoformat(awaited.time))
        latitude, longitude = (epoch.latitude, epoch.longitude) if epoch else (None, None)
        line = geometry(quake.origin, latitude, longitude)
        yield StationShaking(
            code=awaited.station,
            name=epoch.name if epoch else "",
            latitude=latitude,
            longitude=longitude,
            pga=awaited.ground_pga,
            pgv=None,
            intensity=intensity_by(intensity_rule(db), awaited.ground_pga),
            epicentral_km=line.epicentral_km if line else None,
            record=None,
            mark=None,
            preliminary=True,
            synthetic=awaited.synthetic,
            soil_kind=epoch.soil_kind if epoch else None,
        )
