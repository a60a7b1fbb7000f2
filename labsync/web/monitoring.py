"""/healthz, and /metrics in Prometheus's text format."""

import shutil
from collections.abc import Iterator
from datetime import datetime
from typing import get_args

from flask import Blueprint, Response, current_app

from labsync.archive.backup_state import State, backup_state
from labsync.catalog import access, records
from labsync.catalog.alerting import alerts
from labsync.catalog.indexing import queue
from labsync.catalog.queries import overview
from labsync.web.context import db, json_reply, lab

blueprint = Blueprint("monitoring", __name__)

_GAUGES = {
    "records": "Records in the catalog, by status.",
    "pending": "Jobs waiting for a worker.",
    "alerts_waiting": "Alerts that their receiver has not taken yet.",
    "disk_free_bytes": "Free space in the lab's home.",
    "backup_state": "1 for the backup's present state: ok, late, failed, missing or none.",
    "backup_last_success_timestamp_seconds": "When the last whole backup was made; 0 if never.",
    "scrub_last_timestamp_seconds": "When the archive and its backup were re-hashed; 0 if never.",
    "archive_damaged_files": "Files found missing, altered or unreadable, and not repaired yet.",
    "open_alarms": "Open warnings and errors of a station.",
    "last_contact_timestamp_seconds": "When a station last delivered anything.",
    "battery_volts": "A recorder's battery at its last reading.",
    "temperature_celsius": "A recorder's temperature at its last reading.",
    "clock_offset_seconds": "A recorder's clock minus the reference.",
    "backlog_records": "Records at a station that have no receipt.",
}

Sample = tuple[str, dict[str, str], float | None]


@blueprint.get("/healthz")
def healthz() -> Response:
    stalled, pending = current_app.config["STALLED"](), queue.pending_count(db())
    return json_reply(
        {"ok": not stalled, "stalled": stalled, "pending": pending}, 503 if stalled else 200
    )


@blueprint.get("/metrics")
def metrics() -> Response:
    lines = {
        name: [f"# HELP labsync_{name} {text}", f"# TYPE labsync_{name} gauge"]
        for name, text in _GAUGES.items()
    }
    for name, labels, value in _samples():
        if value is not None:
            pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
            lines[name].append(f"labsync_{name}{f'{{{pairs}}}' if pairs else ''} {value}")
    body = "".join(f"{line}\n" for group in lines.values() for line in group)
    return Response(body, content_type="text/plain; version=0.0.4; charset=utf-8")


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _seconds(time: str | None) -> float | None:
    return datetime.fromisoformat(time).timestamp() if time else None


def _samples() -> Iterator[Sample]:
    for status, count in records.count_by_status(db()).items():
        yield "records", {"status": status}, count
    yield "pending", {}, queue.pending_count(db())
    yield "alerts_waiting", {}, None if access.is_limited(db()) else alerts.count_waiting(db())
    yield "disk_free_bytes", {}, shutil.disk_usage(lab().home).free
    backup = backup_state(lab())
    for state in get_args(State):
        yield "backup_state", {"state": state}, int(backup.state == state)
    yield "backup_last_success_timestamp_seconds", {}, _seconds(backup.succeeded) or 0
    yield "scrub_last_timestamp_seconds", {}, _seconds(backup.scrubbed) or 0
    yield "archive_damaged_files", {}, None if backup.damage_unknown else backup.damaged
    for station in overview.station_states(lab(), db()):
        labels, last = {"station": station.code}, station.last_contact
        yield "open_alarms", labels, len(station.alarms)
        yield "last_contact_timestamp_seconds", labels, _seconds(last)
        for recorder in station.recorders:
            own, clock = labels | {"recorder": recorder.name}, recorder.clock
            yield "battery_volts", own, recorder.battery_v
            yield "temperature_celsius", own, recorder.temperature_c
            yield "backlog_records", own, recorder.backlog
            yield (
                "clock_offset_seconds",
                own,
                clock.offset_s if clock and clock.is_measured else None,
            )
