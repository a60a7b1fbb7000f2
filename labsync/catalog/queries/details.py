"""All that the catalog knows of one record or one earthquake."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, replace
from sqlite_utils import Database

from fieldd.common.database import (
    column,
    exists,
    from_json,
    rows,
)
from fieldd.common.durable import sha256_of
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.finding import Use
from fieldd.record import Origin, Sensor
from labsync.archive.edit_kinds import RecordEdit
from labsync.catalog import earthquakes, records
from labsync.catalog.editing import edit_log, hours
from labsync.catalog.files import files_of
from labsync.catalog.queries import listed_records, search
from labsync.catalog.rows import EarthquakeRow, ListedRecord
from labsync.catalog.stations.station_table import station_table
from labsync.jobs.results import Result, Summary
from labsync.model.epochs import StationEpoch
from labsync.model.marks import Mark, mark_of, marks_of
from labsync.model.reliability import Unreliable
from labsync.model.review import REJECTED_CODE
from labsync.model.soils import soil_in
from labsync.processing.measures import local_magnitude
from labsync.processing.standard import Analysis, ChannelResult, product_titles
from labsync.rules.assignment import epoch_at
from labsync.rules.ground import ground_horizontals, sensors_of


@dataclass(frozen=True)
class Processed:
    """A record that has results, with its station and earthquake as they stand now."""

    row: ListedRecord
    summary: Summary
    analysis: Analysis
    station: StationEpoch
    origin: Origin | None
    program: str
    unreliable: list[Unreliable]

    @property
    def id(self) -> str:
        return self.row.sha256

    def sensor(self, index: int) -> Sensor:
        return self.station.sensor(index)

    def mark(self, use: Use, *channels: ChannelResult) -> Mark | None:
        """Return the mark of a number that is computed from these channels, or from all."""
        return mark_of(self.unreliable, use, [channel.index for channel in channels] or None)

    def missing(self, *products: str) -> str:
        """Return a sentence that says which of these products are missing, or "" if none is."""
        if not (failed := [name for name in products if name in self.analysis.missing]):
            return ""
        return tr(
            "Record {record} is missing its {products}, because the computation failed.",
            record=self.id[:12],
            products=product_titles(failed),
        )

    @property
    def ground(self) -> list[ChannelResult]:
        """Return the channels that give the station's peak, the one that holds it first."""
        found = ground_horizontals(self.station.sensors, self.analysis.channels)
        return sorted(
            found, key=lambda c: (self.mark("peaks", c) == "unreliable", -abs(c.measures.pga.value))
        )

    @property
    def kept_ground(self) -> list[ChannelResult]:
        """Return those of `ground` that no analyst has rejected."""
        rejected = {each.channel for each in self.unreliable if each.code == REJECTED_CODE}
        return [c for c in self.ground if rejected.isdisjoint((None, c.index))]


class PlacedChannel(ChannelResult, frozen=True, kw_only=True):
    place: str
    depth_m: float | None
    floor: int | None
    local_magnitude: float | None
    marks: dict[Use, Mark]


class Original(Struct, frozen=True):
    sha256: str
    name: str
    sender: str | None
    received: str
    card: str | None


class RecordDetails(ListedRecord, frozen=True):
    station_info: StationEpoch
    earthquake_info: EarthquakeRow | None
    header: dict[str, Any]
    recipe: str | None
    program: str
    usable_hz: tuple[float, float] | None
    channels: list[PlacedChannel]
    files: list[Original]
    neighbours: list[str]
    edits: list[RecordEdit]
    hours_off: int | None  # to add to its clock, by the earthquake that its header names
    same_hours_off: list[str]  # every record that needs just those


class ChannelPeak(Struct, frozen=True):
    """One channel of a record of an earthquake."""

    record: str
    station: str
    start: str | None
    sample_rate: float
    quality: str | None
    latitude: float | None
    longitude: float | None
    synthetic: int
    epicentral_km: float | None
    hypocentral_km: float | None
    position: int
    sensor: int
    component: str | None
    azimuth: float | None
    pga: float
    pgv: float
    pgd: float
    period_s: float | None
    is_peak: bool  # its PGA is the record's `ground_pga`
    place: str = ""  # blank for a lone sensor on the surface
    name: str = ""  # the station's
    marks: dict[Use, Mark] = {}


class Revision(Struct, frozen=True):
    made: str
    who: str
    origin: Origin


class EarthquakeDetails(EarthquakeRow, frozen=True):
    peaks: list[ChannelPeak]
    doubtful: list[ListedRecord]
    revisions: list[Revision]

    def along(self, component: str) -> list[ChannelPeak]:
        """Return each record's channel of this direction, or its "peak".

        A sensor on the ground is used if the record has one.
        """
        ground = {peak.record: peak for peak in self.peaks if peak.is_peak}
        if component == "peak":
            return list(ground.values())
        sensors = {record: peak.sensor for record, peak in ground.items()}
        own = (peak for peak in self.peaks if peak.sensor == sensors.get(peak.record, 0))
        return [peak for peak in own if peak.component == component]


def station_for(db: Database, code: str, summary: Summary) -> StationEpoch:
    """Return the station table's row, with the file's header filling what it leaves blank."""
    epoch = epoch_at(station_table(db), code, summary.identity.time)
    return filled_in(epoch or StationEpoch(code), summary)


def filled_in(epoch: StationEpoch, summary: Summary) -> StationEpoch:
    from_header = {
        "latitude": summary.latitude,
        "longitude": summary.longitude,
        "elevation_m": summary.elevation_m,
        "instrument": summary.instrument,
        "serial": summary.serial,
        "sensors": sensors_of(epoch, summary.sensors, summary.station_name)[0],
    }
    blank = {
        name: value for name, value in from_header.items() if getattr(epoch, name) in (None, "", ())
    }
    return replace(epoch, **blank).or_stated(summary.station_name, soil_in(summary.header))


def processed(db: Database, record: str) -> Processed:
    row = listed_records.record_row(db, record, as_motion=True)
    stored, result = records.get(db, record), records.result_of(db, record)
    if not (row and stored and result and result.summary and result.analysis):
        raise Problem(tr("Record {record} has not been processed.", record=record[:12]))
    quake = earthquakes.get(db, row.earthquake)
    origin = quake.origin if quake and quake.source != "provisional" else None
    if origin is None and row.link != "operator":
        origin = result.summary.origin
    return Processed(
        row,
        result.summary,
        result.analysis.rated(row.intensity_rule, row.magnitude),
        station_for(db, row.station, result.summary),
        origin,
        result.program,
        stored.unreliable,
    )


def processed_among(db: Database, query: search.Query) -> Iterator[Processed]:
    for record in search.record_ids(db, query):
        if exists(db, "SELECT 1 FROM channels WHERE record = ?", [record]):
            yield processed(db, record)


def state_digest(db: Database, record_ids: Sequence[str]) -> str:
    """Return a digest that changes with any edit, and when one of these records is processed."""
    sql = """
        SELECT status, processed, start, earthquake, network, owner, licence, citation FROM records
        WHERE id IN (SELECT value FROM json_each(?)) ORDER BY id
    """
    states = db.execute(sql, [json.dumps(record_ids)]).fetchall()
    return sha256_of(repr((edit_log.last(db), states)).encode())


def sensor_label(sensors: Sequence[Sensor], index: int) -> str:
    """Return a sensor's name for readers, such as "borehole 30 m".

    A sensor with no known place goes by its number, unless it is the first that may be on the
    ground.
    """
    sensor = sensors[index] if index < len(sensors) else Sensor()
    is_first = index < max(len(sensors), 1) and all(s.place != "surface" for s in sensors[:index])
    place = {
        "surface": tr("surface") if sensor.code or is_first else f"sensor {index + 1}",
        "borehole": tr("borehole"),
        "base": "base",
        "roof": tr("roof"),
        "structure": tr("structure") if sensor.floor is None else tr("floor"),
    }[sensor.place]
    size = (
        f" {sensor.depth_m:g} m"
        if sensor.depth_m
        else ""
        if sensor.floor is None
        else f" {sensor.floor}"
    )
    return place + size


def record_details(db: Database, name: str) -> RecordDetails:
    row = search.record_named(db, name)
    result = records.result_of(db, row.sha256) or Result(())
    summary, analysis = result.summary, result.analysis
    analysis = analysis and analysis.rated(row.intensity_rule, row.magnitude)
    station = station_for(db, row.station, summary) if summary else StationEpoch(row.station)
    apart = """
        SELECT DISTINCT other.record FROM files ours
        JOIN pairs ON ours.sha256 = first OR ours.sha256 = second
        JOIN files other ON other.sha256 = iif(ours.sha256 = first, second, first)
        WHERE ours.record = ?1 AND other.record != ?1
    """
    off = hours.of(db, row.sha256)
    found = stored.unreliable if (stored := records.get(db, row.sha256)) else []
    return RecordDetails(
        **asdict(row),
        station_info=station,
        earthquake_info=earthquakes.get(db, row.earthquake),
        header=summary.header if summary else {},
        recipe=analysis.recipe if analysis else None,
        program=result.program,
        usable_hz=analysis.usable_hz if analysis else None,
        channels=[_placed(c, station, row, found) for c in (analysis.channels if analysis else ())],
        files=[
            Original(file.sha256, file.name, file.sender, file.received, file.card)
            for file in files_of(db, row.sha256)
        ],
        neighbours=column(db, str, apart, [row.sha256]),
        edits=edit_log.edits_of(db, row.sha256),
        hours_off=off.hours if off else None,
        same_hours_off=list(off.starts) if off else [],
    )


def _placed(
    channel: ChannelResult, station: StationEpoch, row: ListedRecord, found: list[Unreliable]
) -> PlacedChannel:
    sensor, amplitude = station.sensor(channel.sensor), channel.measures.wood_anderson_mm
    magnitude = None
    if amplitude and row.hypocentral_km and channel.component != "V":
        magnitude = local_magnitude(amplitude, row.hypocentral_km)
    return PlacedChannel(
        **asdict(channel),
        place=sensor_label(station.sensors, channel.sensor),
        depth_m=sensor.depth_m,
        floor=sensor.floor,
        local_magnitude=magnitude,
        marks=marks_of(found, channel.index),
    )


def earthquake_details(db: Database, identifier: str) -> EarthquakeDetails:
    """Return an earthquake with the peaks of each channel of each record, nearest first."""
    quake = earthquakes.find(db, identifier)
    peaks = rows(
        db,
        ChannelPeak,
        """
        SELECT id AS record, station, start, sample_rate, quality, latitude, longitude, synthetic,
               epicentral_km, hypocentral_km, position, sensor, component, c.azimuth,
               c.pga, c.pgv, c.pgd, period_s,
               c.pga IS ground_pga AND component IS NOT 'V' AS is_peak
        FROM records JOIN channels c ON record = id WHERE earthquake = ?
        ORDER BY hypocentral_km NULLS LAST, station, id, sensor, instr('LVT', component)
        """,
        [quake.id],
    )
    has_several = {peak.record for peak in peaks if peak.sensor}
    found = {key: processed(db, key) for key in {peak.record for peak in peaks}}

    def placed(peak: ChannelPeak) -> ChannelPeak:
        station = found[peak.record].station
        sensor = station.sensor(peak.sensor)
        is_plain = sensor.place == "surface" and peak.record not in has_several
        place = "" if is_plain else sensor_label(station.sensors, peak.sensor)
        marks = marks_of(found[peak.record].unreliable, peak.position)
        return replace(peak, place=place, name=station.name, marks=marks)

    history = "SELECT made, who, body FROM revisions WHERE earthquake = ? ORDER BY rowid"
    doubtful = "SELECT id FROM records WHERE candidate = ? ORDER BY time LIMIT 100"
    return EarthquakeDetails(
        **asdict(quake),
        peaks=list(map(placed, peaks)),
        doubtful=[search.record_named(db, key) for key in column(db, str, doubtful, [quake.id])],
        revisions=[
            Revision(made, who, from_json(body or "{}", Origin))
            for made, who, body in db.execute(history, [quake.id])
        ],
    )
