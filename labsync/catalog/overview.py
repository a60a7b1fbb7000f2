"""The state of the network: each station's health, the open alarms and the latest arrivals."""

import json
from datetime import datetime, timedelta
from typing import TypeVar

import msgspec
import numpy as np
from sqlite_utils import Database

from fieldd.common.database import Row, from_json, one_row, rows
from fieldd.common.language import tr
from fieldd.common.times import iso, now
from fieldd.finding import Finding
from fieldd.uplink.documents import CardEvent, CardLog, ClockCheck, Reading, Visit
from labsync.catalog import NotFound, details, records, search
from labsync.catalog.stations import latest_epochs, station_table
from labsync.config import Lab
from labsync.intake.enrolment import enrolled
from labsync.processing.operations import thin
from labsync.stations import StationEpoch

QUANTITIES = ("offset_s", "battery_v", "temperature_c")

D = TypeVar("D")

_SEVERITY = ("error", "warning", "waiting", "ok")
_PLOTTED_POINTS = 400
_VISIT_EVERY = timedelta(days=182)
_TO_BRING = {
    "health.battery_low": ("a charged battery", "una batería cargada"),
    "health.charger_off": (
        "a charger, fuses and a voltmeter",
        "un cargador, fusibles y un voltímetro",
    ),
    "health.power": ("a power supply board and a voltmeter", "una fuente y un voltímetro"),
    "health.gps_unlocked": ("a GPS antenna and cable", "una antena de GPS y su cable"),
    "health.fault": ("a spare card and recorder", "una tarjeta y un registrador de repuesto"),
    "health.recording_errors": ("an empty card", "una tarjeta vacía"),
    "directory.card_full": ("an empty card", "una tarjeta vacía"),
    "directory.unlisted": ("an empty card", "una tarjeta vacía"),
    "clock.fast": ("a time reference", "una referencia de tiempo"),
    "clock.slow": ("a time reference", "una referencia de tiempo"),
    "clock.local_time": ("a time reference", "una referencia de tiempo"),
    "clock.no_reference": ("a time reference", "una referencia de tiempo"),
    "clock.reset": (
        "a clock cell and a time reference",
        "una pila de reloj y una referencia de tiempo",
    ),
    "recorder.unreachable": ("a serial cable and adapter", "un cable serie y su adaptador"),
    "computer.disk_low": ("a USB stick", "una memoria USB"),
    "lab.silent": (
        "a USB stick, a modem and a spare computer",
        "una memoria USB, un módem y otra computadora",
    ),
}


def alarms(
    db: Database, station: str | None = None, cleared: bool = False, limit: int = 500
) -> list[Row]:
    """The open ones, worst first; or with `cleared`, the latest that are over."""
    found = rows(
        db,
        f"""
        SELECT id, station, recorder, level, code, message, message_es, raised, cleared,
            (SELECT body FROM edits WHERE target = alarms.id ORDER BY number DESC) AS acknowledged
        FROM alarms
        WHERE cleared IS {"NOT" * cleared} NULL {"AND station = :station" if station else ""}
        ORDER BY {"" if cleared else "instr('error warning info', level),"} raised DESC LIMIT :limit
        """,
        {"station": station, "limit": limit},
    )
    for row in found:
        row["acknowledged"] = json.loads(row["acknowledged"] or "null")
        row["text"] = Finding(row["level"], row["code"], row["message"], row["message_es"]).text
    return found


def station_states(lab: Lab, db: Database) -> list[Row]:
    """The stations that report, or should, the worst first."""
    contacts = {row["station"]: row["last"] for row in rows(db, "SELECT * FROM contacts")}
    table, keys = latest_epochs(db), enrolled(lab)
    states: dict[str, Row] = {
        code: {
            "code": code,
            "name": table[code].name if code in table else "",
            "enrolled": code in keys,
            "last_contact": contacts.get(code),
            "state": "ok" if code in contacts else "waiting",
            "alarms": [],
            "recorders": [],
        }
        for code in sorted({*contacts, *keys})
    }
    for row in rows(db, "SELECT * FROM recorders ORDER BY recorder"):
        states[row["station"]]["recorders"].append(_recorder_state(row))
    for row in rows(
        db, "SELECT station, level, code FROM alarms WHERE cleared IS NULL AND level != 'info'"
    ):
        if state := states.get(row["station"]):
            state["alarms"].append(row["code"])
            state["state"] = min(state["state"], row["level"], key=_SEVERITY.index)
    return sorted(states.values(), key=lambda s: (_SEVERITY.index(s["state"]), -len(s["alarms"])))


def _recorder_state(row: Row) -> Row:
    reading = from_json(row["reading"], Reading) if row["reading"] else None
    check = from_json(row["clock"], ClockCheck) if row["clock"] else None
    told = ("battery_v", "charging", "temperature_c", "free_bytes", "fill_percent", "serial")
    return {
        "name": row["recorder"],
        "read": iso(reading.time) if reading else None,
        "backlog": reading.backlog if reading else None,
        "clock": check,
        **{name: getattr(reading.status, name) if reading else None for name in told},
    }


def overview(lab: Lab, db: Database, arrivals: int = 15) -> Row:
    return {
        "time": iso(now()),
        "stations": station_states(lab, db),
        "alarms": alarms(db),
        "arrivals": search.find_records(db, search.Query(sort="-received", limit=arrivals)),
        "earthquakes": search.find_earthquakes(db, search.Query(limit=5), with_records=True),
        "pending": records.pending_count(db),
    }


def station_list(lab: Lab, db: Database) -> list[Row]:
    """Every station: those in the table, and those known only from a header or a key."""
    states = {state["code"]: state["state"] for state in station_states(lab, db)}
    sql = "SELECT station, count(*) records, max(time) last_record FROM records GROUP BY station"
    counts = {row.pop("station"): row for row in rows(db, sql)}
    return [
        _station_row(db, code)
        | counts.get(code, {"records": 0, "last_record": None})
        | {"state": states.get(code), "is_live": code in states}
        for code in sorted({*search.station_codes(db), *states})
    ]


def _station_row(db: Database, code: str) -> Row:
    epoch, in_table = latest_epochs(db).get(code), True
    if epoch is None:
        latest = one_row(
            db, "SELECT id FROM records WHERE station = ? ORDER BY time DESC LIMIT 1", [code]
        )
        result = records.result_of(db, latest["id"]) if latest else None
        in_table = False
        epoch = (
            details.station_for(db, result.summary)
            if result and result.summary
            else StationEpoch(code)
        )
    row = msgspec.structs.asdict(epoch) | {"in_table": in_table, "is_rock": epoch.is_rock}
    del row["responses"]
    return row


def station_details(lab: Lab, db: Database, typed: str) -> Row:
    code = search.station_named(db, typed)
    state = next((state for state in station_states(lab, db) if state["code"] == code), None)
    if state is None and code not in search.station_codes(db):
        raise NotFound(tr(f"There is no station {typed}.", f"No existe la estación {typed}."))
    visits = sorted(
        documents_of(db, code, "visit", Visit), key=lambda visit: visit.started, reverse=True
    )
    open_alarms = alarms(db, code)
    return _station_row(db, code) | {
        "health": state,
        "epochs": [epoch for epoch in station_table(db) if epoch.code == code],
        "alarms": open_alarms,
        "past_alarms": alarms(db, code, cleared=True, limit=10),
        "visits": visits,
        "cards": cards_of(db, code),
        "next_visit": _next_visit(open_alarms, visits[0].started if visits else None),
        "record_count": search.count_records(db, search.Query(station=code)),
        "records": search.find_records(db, search.Query(station=code, limit=15)),
    }


def documents_of(db: Database, station: str, kind: str, shape: type[D]) -> list[D]:
    found = rows(
        db,
        "SELECT body FROM documents WHERE station = ? AND kind = ? ORDER BY rowid",
        [station, kind],
    )
    return [from_json(row["body"], shape) for row in found]


def cards_of(db: Database, station: str) -> list[CardLog]:
    """Newest first. Whether an event is backed up is for the lab to say."""

    def current(event: CardEvent) -> CardEvent:
        found = one_row(
            db,
            "SELECT attribute FROM files JOIN records ON id = record WHERE sha256 = ?",
            [event.sha256],
        )
        attribute = (found and found["attribute"]) or event.attribute
        return msgspec.structs.replace(event, backed_up=bool(found), attribute=attribute)

    cards = documents_of(db, station, "card", CardLog)[::-1]
    return [
        msgspec.structs.replace(card, events=tuple(map(current, card.events))) for card in cards
    ]


def _next_visit(open_alarms: list[Row], last_visit: datetime | None) -> Row:
    wrong = [alarm for alarm in open_alarms if alarm["level"] != "info"]
    due = last_visit + _VISIT_EVERY if last_visit else None
    return {
        "urgent": any(alarm["level"] == "error" for alarm in wrong),
        "routine_due": iso(due),
        "do": [alarm["text"] for alarm in wrong],
        "bring": list(
            dict.fromkeys(tr(*_TO_BRING[a["code"]]) for a in wrong if a["code"] in _TO_BRING)
        ),
    }


def health_series(db: Database, station: str, days: float) -> list[Row]:
    """Each quantity of each recorder, thinned so that its extremes stay."""
    since, curves = now().timestamp() - days * 86400, []
    names = [
        row["recorder"]
        for row in rows(db, "SELECT recorder FROM recorders WHERE station = ?", [station])
    ]
    for recorder in names:
        for quantity in QUANTITIES:
            # As two strings: fifty thousand rows as tuples would take most of the page's time.
            texts = db.execute(
                "SELECT group_concat(time), group_concat(CAST(round(value * 1000) AS INTEGER)) "
                "FROM series "
                "WHERE station = ? AND quantity = ? AND recorder = ? AND time >= ?",
                [station, quantity, recorder, since],
            ).fetchone()
            if texts[0]:
                times, values = (np.fromstring(text, np.int64, sep=",") for text in texts)
                order = np.argsort(times, kind="stable")
                kept = order[thin(values[order] / 1000, _PLOTTED_POINTS)]
                points = {"times": times[kept].tolist(), "values": (values[kept] / 1000).tolist()}
                curves.append({"recorder": recorder, "quantity": quantity} | points)
    return curves
