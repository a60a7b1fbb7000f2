"""All that the catalog knows of one record or one earthquake."""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
from sqlite_utils import Database

from fieldd.common.database import Row, from_json, one_row, rows
from fieldd.common.errors import Problem
from fieldd.common.language import tr
from fieldd.record import Origin, Sensor
from labsync.catalog import earthquakes, records, search
from labsync.catalog.edit_kinds import edits_of
from labsync.catalog.stations import station_table
from labsync.jobs import Result, Summary
from labsync.processing.measures import local_magnitude
from labsync.processing.standard import Analysis
from labsync.stations import StationEpoch, identify


@dataclass(frozen=True)
class Processed:
    """A record that has results, with its station and earthquake as they stand now."""

    row: Row
    summary: Summary
    analysis: Analysis
    station: StationEpoch
    origin: Origin | None
    program: str

    @property
    def id(self) -> str:
        return str(self.row["sha256"])

    def sensor(self, index: int) -> Sensor:
        sensors = self.station.sensors
        return sensors[index] if index < len(sensors) else Sensor()


def station_for(db: Database, summary: Summary) -> StationEpoch:
    """The table's row, with the file's header filling what it leaves blank."""
    code, epoch = identify(station_table(db), summary.identity)
    from_header = {
        "name": summary.station_name,
        "latitude": summary.latitude,
        "longitude": summary.longitude,
        "elevation_m": summary.elevation_m,
        "soil": summary.header.get("TIPO DE SUELO")
        or summary.header.get("Soil type (ATC 1985)", ""),
        "instrument": summary.instrument,
        "serial": summary.serial,
        "sensors": summary.sensors,
    }
    epoch = epoch or StationEpoch(code)
    blank = {
        name: value for name, value in from_header.items() if getattr(epoch, name) in (None, "", ())
    }
    return msgspec.structs.replace(epoch, **blank)


def processed(db: Database, record: str) -> Processed:
    row, result = search.record_row(db, record), records.result_of(db, record)
    if not (row and result and result.summary and result.analysis):
        raise Problem(
            tr(
                f"Record {record[:12]} has not been processed.",
                f"El registro {record[:12]} no se ha procesado.",
            )
        )
    quake = one_row(db, "SELECT * FROM earthquakes WHERE id = ?", [row["earthquake"]])
    origin = earthquakes.origin_of(quake) if quake and quake["source"] != "provisional" else None
    if origin is None and row["link"] != "operator":
        origin = result.summary.origin
    return Processed(
        row,
        result.summary,
        result.analysis,
        station_for(db, result.summary),
        origin,
        result.program,
    )


def processed_among(db: Database, query: search.Query) -> Iterator[Processed]:
    for record in search.record_ids(db, query):
        if one_row(db, "SELECT 1 FROM channels WHERE record = ?", [record]):
            yield processed(db, record)


def sensor_label(sensor: Sensor, index: int) -> str:
    place = {
        "surface": tr("surface", "superficie")
        if sensor.code or not index
        else f"sensor {index + 1}",
        "borehole": tr("borehole", "pozo"),
        "base": "base",
        "roof": tr("roof", "azotea"),
        "structure": tr("floor", "piso"),
    }[sensor.place]
    size = (
        f" {sensor.depth_m:g} m"
        if sensor.depth_m
        else ""
        if sensor.floor is None
        else f" {sensor.floor}"
    )
    return place + size


def record_details(db: Database, record: str) -> Row:
    row = search.record_row(db, record) or {}
    result = records.result_of(db, record) or Result(())
    summary, analysis = result.summary, result.analysis
    station = station_for(db, summary) if summary else StationEpoch(row["station"])
    channels = []
    for channel in analysis.channels if analysis else ():
        sensor = (
            station.sensors[channel.sensor] if channel.sensor < len(station.sensors) else Sensor()
        )
        amplitude, distance = channel.measures.wood_anderson_mm, row["hypocentral_km"]
        has_magnitude = amplitude and distance and channel.component != "V"
        channels.append(
            msgspec.to_builtins(channel)
            | {
                "place": sensor_label(sensor, channel.sensor),
                "depth_m": sensor.depth_m,
                "floor": sensor.floor,
                "local_magnitude": local_magnitude(amplitude, distance) if has_magnitude else None,
            }
        )
    apart = rows(
        db,
        """
        SELECT DISTINCT other.record FROM files ours
        JOIN pairs ON ours.sha256 = first OR ours.sha256 = second
        JOIN files other ON other.sha256 = iif(ours.sha256 = first, second, first)
        WHERE ours.record = ?1 AND other.record != ?1
        """,
        [record],
    )
    files = records.files_of(db, record)
    return row | {
        "station_info": station,
        "earthquake_info": one_row(
            db, "SELECT * FROM earthquakes WHERE id = ?", [row["earthquake"]]
        ),
        "header": summary.header if summary else {},
        "recipe": analysis.recipe if analysis else None,
        "program": result.program,
        "usable_hz": analysis.usable_hz if analysis else None,
        "channels": channels,
        "files": [
            {key: file[key] for key in ("sha256", "name", "sender", "received", "card")}
            for file in files
        ],
        "neighbours": [other["record"] for other in apart],
        "edits": msgspec.to_builtins(edits_of(db, record)),
    }


def earthquake_details(db: Database, identifier: str) -> Row:
    """With a row of peaks for each channel of each record, nearest station first."""
    quake = earthquakes.find(db, identifier)
    table = rows(
        db,
        """
        SELECT id AS record, station, start, sample_rate, quality, latitude, longitude, synthetic,
               epicentral_km, hypocentral_km, position, sensor, component, c.azimuth,
               c.pga, c.pgv, c.pgd, period_s
        FROM records JOIN channels c ON record = id WHERE earthquake = ?
        ORDER BY hypocentral_km NULLS LAST, station, id, sensor, instr('LVT', component)
        """,
        [quake["id"]],
    )
    has_several = {row["record"] for row in table if row["sensor"]}
    known = {record: processed(db, record) for record in has_several}
    for row in table:
        sensor = known[row["record"]].sensor(row["sensor"]) if row["record"] in known else Sensor()
        row["place"] = sensor_label(sensor, row["sensor"]) if row["record"] in known else ""
    history = rows(db, "SELECT * FROM revisions WHERE earthquake = ? ORDER BY rowid", [quake["id"]])
    doubtful = rows(
        db, "SELECT id FROM records WHERE candidate = ? ORDER BY time LIMIT 100", [quake["id"]]
    )
    return quake | {
        "peaks": table,
        "doubtful": [search.record_row(db, row["id"]) for row in doubtful],
        "revisions": [
            {
                "made": row["made"],
                "who": row["who"],
                "origin": from_json(row["body"] or "{}", Origin),
            }
            for row in history
        ],
    }
