"""A station's sensors on the site: the API's routes, and what the pages' templates ask for."""

from flask import Blueprint, Response

from labsync.catalog import records
from labsync.catalog.queries import search, sensor_health, station_details
from labsync.catalog.rows import ListedRecord
from labsync.web.context import db, json_reply, lab, number

blueprint = Blueprint("sensors", __name__, url_prefix="/api")


@blueprint.app_template_global()
def sensors_of(station: str) -> sensor_health.SensorSummary:
    return sensor_health.summary(db(), station)


@blueprint.app_template_global()
def tested_channels(record: str) -> list[sensor_health.DrawnTest]:
    return sensor_health.drawn_test(db(), record)


@blueprint.app_template_global()
def listed_record(record: str) -> ListedRecord:
    return search.record_named(db(), record)


@blueprint.get("/stations/<code>/health")
def health(code: str) -> Response:
    code = search.station_named(db(), code)
    return json_reply({"curves": sensor_health.curves(db(), code, number("days", 30))})


@blueprint.get("/stations/<code>/sensors")
def sensors(code: str) -> Response:
    code, _ = station_details.known_station(lab(), db(), code)
    return json_reply({"sensors": sensor_health.channel_rows(db(), code)})


@blueprint.get("/records/<name>/test")
def test(name: str) -> Response:
    return json_reply({"channels": tested_channels(records.find(db(), name))})
