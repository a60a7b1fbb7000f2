"""Joining records to earthquakes.

Each burst of records is worked out afresh whenever anything in it changes, so the outcome does not
depend on what came first.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from sqlite_utils import Database

from fieldd.common.database import Row, from_json, insert, one_row, rows, transaction, update
from fieldd.common.times import iso
from fieldd.finding import Finding, FindingKind
from fieldd.record import Origin
from labsync.catalog import earthquakes, records
from labsync.catalog.edit_kinds import Attachment, edits_of, last_of
from labsync.config import Lab
from labsync.formats.base import is_never_set
from labsync.geodesy import geometry

_REACH = timedelta(minutes=20)  # no record begins farther than this from its earthquake
_FASTEST_KM_S, _SLOWEST_KM_S = 8.0, 2.5
_CLOCK_SLACK_S = 10.0
_NEAR_MISS_S = 180.0
_TOGETHER = timedelta(seconds=120)
_TOGETHER_KM = 500

_DOUBTS = {
    "ambiguous": FindingKind(
        "link.ambiguous",
        "warning",
        "More than one earthquake fits this record; the nearest is {id}. Attach it to the right "
        "one.",
        "Más de un sismo corresponde a este registro; el más cercano es {id}. Asócielo al "
        "correcto.",
    ),
    "near_miss": FindingKind(
        "link.near_miss",
        "warning",
        "Earthquake {id} is close in time, but its waves would not arrive during this record. "
        "Check the clock.",
        "El sismo {id} es cercano en tiempo, pero sus ondas no llegarían durante este registro. "
        "Revise el reloj.",
    ),
    "no_position": FindingKind(
        "link.no_position",
        "warning",
        "Earthquake {id} fits in time, but with no coordinates the distance cannot be checked.",
        "El sismo {id} coincide en tiempo, pero sin coordenadas no se puede verificar la "
        "distancia.",
    ),
    "too_far": FindingKind(
        "link.too_far",
        "warning",
        "Earthquake {id} is too far from the station to be recorded. Check both longitudes: west "
        "is "
        "negative.",
        "El sismo {id} está demasiado lejos de la estación para registrarse. Revise ambas "
        "longitudes: el oeste es negativo.",
    ),
}

Match = tuple[str | None, str | None, str | None]  # earthquake, candidate, and how or why not


def link_changed(lab: Lab, db: Database) -> None:
    """Link the bursts in which a record or an earthquake has changed."""
    marks = "SELECT value AS time FROM meta WHERE key >= 'relink ' AND key < 'relink!'"
    changed = f"SELECT time FROM records WHERE needs_link UNION {marks} ORDER BY time"
    if not one_row(db, f"SELECT 1 FROM ({changed}) LIMIT 1"):
        return
    with transaction(db):
        done_until = None
        for row in rows(db, changed):
            time = datetime.fromisoformat(row["time"]) if row["time"] else None
            if time and (done_until is None or time + _REACH > done_until):
                first, done_until = _burst_around(db, time)
                _link_burst(lab, db, first, done_until)
        for row in rows(db, "SELECT * FROM records WHERE needs_link AND time IS NULL"):
            _store(lab, db, row, (None, None, None))
        _link_attached(lab, db)
        db.execute("UPDATE records SET needs_link = 0 WHERE needs_link")
        db.execute("DELETE FROM meta WHERE key >= 'relink ' AND key < 'relink!'")


def findings_for(record: Row, quake: Row | None) -> list[Finding]:
    """What is doubtful about a record's link. `quake` is its earthquake or its candidate."""
    if quake is None:
        return []
    if record["link"] in _DOUBTS:
        return [_DOUBTS[record["link"]](id=quake["id"])]
    is_far = (record["epicentral_km"] or 0) > _farthest_km(quake["magnitude"])
    return [_DOUBTS["too_far"](id=quake["id"])] if is_far else []


def _burst_around(db: Database, time: datetime) -> tuple[datetime, datetime]:
    """A span that no record lies within two reaches of, so that nothing outside bears on it."""
    first, last = time - _REACH, time + _REACH
    while True:
        sql = "SELECT min(time), max(time) FROM records WHERE time BETWEEN ? AND ?"
        low, high = db.execute(sql, [iso(first - _REACH), iso(last + _REACH)]).fetchone()
        if low is None:
            return first, last
        wider = (
            min(first, datetime.fromisoformat(low) - _REACH),
            max(last, datetime.fromisoformat(high) + _REACH),
        )
        if wider == (first, last):
            return first, last
        first, last = wider


def _link_burst(lab: Lab, db: Database, first: datetime, last: datetime) -> None:
    burst = rows(
        db,
        "SELECT records.*, origin FROM records JOIN results USING (id) "
        "WHERE time BETWEEN ? AND ? ORDER BY time, id",
        [iso(first), iso(last)],
    )
    stored = earthquakes.between(db, first, last)
    quakes = {row["id"]: earthquakes.origin_of(row) for row in stored if row["source"] == "table"}
    usable = [record for record in burst if _is_usable(record)]
    derived: dict[str, Row] = {}
    matches: dict[str, Match] = {}
    for record in usable:
        if (origin := _header_origin(record)) is None:
            continue
        known = next(
            (key for key, quake in quakes.items() if earthquakes.is_same(quake, origin)), None
        )
        if known is None:
            quakes[known := f"{origin.time:%Y%m%d%H%M%S}H"] = origin
            derived[known] = earthquakes.row_of(known, "header", origin)
        matches[record["id"]] = (known, None, "header")
    for record in usable:
        if record["id"] not in matches and record["start"]:
            matches[record["id"]] = _by_time(record, quakes)
    alone = [
        r for r in usable if matches.get(r["id"]) == (None, None, None) and not _attachment(db, r)
    ]
    for group in _triggered_together(alone):
        origin = Origin(datetime.fromisoformat(group[0]["time"]))
        key = f"{origin.time:%Y%m%d%H%M%S}P"
        derived[key] = earthquakes.row_of(key, "provisional", origin)
        matches |= {record["id"]: (key, None, "together") for record in group}

    for row in stored:
        if row["source"] != "table" and derived.get(row["id"]) != row:
            db.execute("DELETE FROM earthquakes WHERE id = ?", [row["id"]])
    for row in derived.values():
        insert(db, "earthquakes", row, "IGNORE")
    for record in burst:
        if not _attachment(db, record):
            _store(lab, db, record, matches.get(record["id"], (None, None, None)))


def _is_usable(record: Row) -> bool:
    is_motion = record["attribute"] == "earthquake" and record["quality"] in ("good", "doubtful")
    return is_motion and not is_never_set(datetime.fromisoformat(record["time"]))


def _header_origin(record: Row) -> Origin | None:
    origin = from_json(record["origin"], Origin) if record["origin"] else Origin()
    if origin.time is None or origin.latitude is None:
        return None
    return origin if abs(origin.time - datetime.fromisoformat(record["time"])) <= _REACH else None


def _farthest_km(magnitude: float | None) -> float:
    """A generous bound on where an accelerograph can trigger: 200 km at M4, 1260 km at M6."""
    return float(min(10 ** (0.4 * (7 if magnitude is None else magnitude) + 0.7), 3000))


def _by_time(record: Row, quakes: dict[str, Origin]) -> Match:
    start = datetime.fromisoformat(record["start"])
    fits, doubts = [], []
    for key, quake in quakes.items():
        assert quake.time
        begins = (start - quake.time).total_seconds()
        if abs(begins) > _REACH.total_seconds():
            continue
        line = geometry(quake, record["latitude"], record["longitude"])
        if line is None or line.epicentral_km > _farthest_km(quake.magnitude):
            mirrored = replace(quake, longitude=-(quake.longitude or 0))
            other = geometry(mirrored, record["latitude"], record["longitude"])
            is_sign = other and other.epicentral_km <= _farthest_km(quake.magnitude)
            if abs(begins) <= _NEAR_MISS_S and (line is None or is_sign):
                doubts.append((abs(begins), key, "too_far" if line else "no_position"))
            continue
        # A time given to the minute may be a minute early, or rounded up.
        is_coarse = quake.time.second == quake.time.microsecond == 0
        slack = _CLOCK_SLACK_S + min(record["uncertainty_s"] or 0, _NEAR_MISS_S) + 60 * is_coarse
        first_wave = line.hypocentral_km / _FASTEST_KM_S
        last_wave = line.hypocentral_km / _SLOWEST_KM_S + 10 ** (0.5 * (quake.magnitude or 5) - 2.3)
        miss = max(first_wave - begins - record["duration_s"], begins - last_wave)
        if miss <= slack:
            fits.append((abs(begins - first_wave), key))
        elif miss <= slack + _NEAR_MISS_S:
            doubts.append((miss, key, "near_miss"))
    if fits:
        return (fits[0][1], None, "time") if len(fits) == 1 else (None, min(fits)[1], "ambiguous")
    return (None, *min(doubts)[1:]) if doubts else (None, None, None)


def _triggered_together(alone: list[Row]) -> Iterator[list[Row]]:
    """Groups of two stations or more, one record each, that begin close in time and place."""
    groups: list[list[Row]] = []
    for record in alone:
        since = iso(datetime.fromisoformat(record["time"]) - _TOGETHER)
        for group in reversed(groups):
            lead = group[0]
            if lead["time"] < since:
                groups.append([record])
                break
            place = Origin(None, lead["latitude"], lead["longitude"])
            line = geometry(place, record["latitude"], record["longitude"])
            is_near = line is None or line.epicentral_km <= _TOGETHER_KM
            # A station's second trigger is another earthquake, unless it overlaps its first.
            if is_near and not any(_is_earlier_trigger(other, record) for other in group):
                group.append(record)
                break
        else:
            groups.append([record])
    return (group for group in groups if len({record["station"] for record in group}) > 1)


def _is_earlier_trigger(other: Row, record: Row) -> bool:
    if other["station"] != record["station"]:
        return False
    apart = datetime.fromisoformat(record["time"]) - datetime.fromisoformat(other["time"])
    return bool(apart.total_seconds() > other["duration_s"])


def _attachment(db: Database, record: Row) -> Attachment | None:
    edit = last_of(edits_of(db, record["id"]), Attachment)
    return None if edit is None or edit.automatic else edit


def _link_attached(lab: Lab, db: Database) -> None:
    edited = "SELECT record FROM edits CROSS JOIN files ON sha256 = target"
    sql = f"SELECT * FROM records WHERE id IN ({edited})"
    for record in rows(db, sql):
        if (edit := _attachment(db, record)) is None:
            continue
        quake = one_row(db, "SELECT * FROM earthquakes WHERE id = ?", [edit.earthquake])
        if quake is None and (time := edit.earthquake_time):
            near = earthquakes.between(db, time - 2 * _TOGETHER, time + _TOGETHER)
            quake = min(
                near, key=lambda q: abs(datetime.fromisoformat(q["time"]) - time), default=None
            )
        is_used = quake and record["attribute"] == "earthquake"
        _store(lab, db, record, (quake["id"] if quake and is_used else None, None, "operator"))


def _store(lab: Lab, db: Database, record: Row, match: Match) -> None:
    quake = one_row(db, "SELECT * FROM earthquakes WHERE id = ?", [match[0]]) if match[0] else None
    line = quake and geometry(earthquakes.origin_of(quake), record["latitude"], record["longitude"])
    names = ("earthquake", "candidate", "link", "epicentral_km", "hypocentral_km", "azimuth")
    values = dict(zip(names, (*match, *(line or (None, None, None))), strict=True))
    values["magnitude"] = quake["magnitude"] if quake else None
    if any(record[name] != value for name, value in values.items()):
        update(db, "records", {"id": record["id"]}, values)
        if values["magnitude"] != record["magnitude"]:  # which can decide a corner
            records.refresh(lab, db, record["id"])
