"""The earthquakes that agencies list, with their revisions."""

from collections.abc import Iterable
from dataclasses import asdict, fields
from datetime import datetime, timedelta

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import Row, insert, one_row, rows, to_json
from fieldd.common.language import tr
from fieldd.common.times import iso
from fieldd.record import Origin
from labsync.catalog import NotFound
from labsync.catalog.edit_kinds import EarthquakeImport, Listed
from labsync.geodesy import geometry

_SAME_WITHIN = timedelta(seconds=60)
_SAME_WITHIN_KM = 200
_SAME_ANYWHERE = timedelta(seconds=2)  # so that mending a longitude's sign is a revision


def origin_of(row: Row) -> Origin:
    values = {field.name: row[field.name] for field in fields(Origin)}
    values["time"] = datetime.fromisoformat(row["time"])
    return Origin(**values)


def row_of(identifier: str, source: str, origin: Origin, agency_id: str | None = None) -> Row:
    named = {"id": identifier, "source": source, "agency_id": agency_id}
    return named | asdict(origin) | {"time": iso(origin.time)}


def find(db: Database, identifier: str) -> Row:
    """By its id, or by enough of the start of it."""
    found = rows(
        db,
        "SELECT * FROM earthquakes WHERE id >= ?1 AND id < ?1 || '~' ORDER BY id LIMIT 2",
        [identifier],
    )
    if not found or (len(found) > 1 and found[0]["id"] != identifier):
        raise NotFound(
            tr(
                f"No single earthquake has the id {identifier!r}. See `labsync earthquakes`.",
                f"Ningún sismo único tiene el id {identifier!r}. Vea `labsync earthquakes`.",
            )
        )
    return found[0]


def between(db: Database, first: datetime, last: datetime) -> list[Row]:
    sql = "SELECT * FROM earthquakes WHERE time BETWEEN ? AND ? ORDER BY time, id"
    return rows(db, sql, [iso(first), iso(last)])


def is_same(one: Origin, other: Origin) -> bool:
    """Whether two solutions can be of one earthquake."""
    if not (one.time and other.time) or (apart := abs(one.time - other.time)) > _SAME_WITHIN:
        return False
    line = geometry(one, other.latitude, other.longitude)
    return apart <= _SAME_ANYWHERE or line is None or line.epicentral_km <= _SAME_WITHIN_KM


def plan_import(db: Database, listed: Iterable[Listed]) -> tuple[list[Listed], int]:
    """Give each its id, old or new, and drop those that change nothing. Also counts the new ones.

    No two rows of one import are taken for the same earthquake, however close they are.
    """
    items = list(listed)
    choices = sorted(
        (distance, index, row["id"], origin_of(row))
        for index, item in enumerate(items)
        for distance, row in _known_as(db, item)
    )
    taken: dict[str, Origin | None] = {}
    for _, index, identifier, known in choices:
        if not items[index].id and identifier not in taken:
            items[index], taken[identifier] = replace(items[index], id=identifier), known
    known_count = len(taken)
    for index, item in enumerate(items):
        if not item.id and item.origin:
            items[index] = replace(item, id=_new_id(db, item.origin, taken))
            taken[items[index].id] = None
    return [item for item in items if taken.get(item.id) != item.origin], len(taken) - known_count


def _known_as(db: Database, item: Listed) -> list[tuple[float, Row]]:
    """The listed earthquakes that this one may revise, each with how far off it is."""
    origin = item.origin
    if origin is None or origin.time is None:
        return []
    found = []
    for row in rows(db, "SELECT * FROM earthquakes WHERE agency_id = ?", [item.agency_id]):
        # Tables number their rows from 1, so the same id far away in time is another earthquake.
        if abs(datetime.fromisoformat(row["time"]) - origin.time) < timedelta(days=1):
            found.append((-1.0, row))
    for row in between(db, origin.time - _SAME_WITHIN, origin.time + _SAME_WITHIN):
        known = origin_of(row)
        are_two = row["agency_id"] and item.agency_id and row["agency"] == origin.agency
        if row["source"] == "table" and known.time and is_same(known, origin) and not are_two:
            found.append(
                (abs((known.time - origin.time).total_seconds()) + (known != origin) / 1000, row)
            )
    return found


def _new_id(db: Database, origin: Origin, taken: Iterable[str]) -> str:
    stem = identifier = f"{origin.time:%Y%m%d%H%M%S}"
    count = 1
    while identifier in taken or one_row(
        db, "SELECT 1 FROM revisions WHERE earthquake = ?", [identifier]
    ):
        identifier = f"{stem}-{(count := count + 1)}"
    return identifier


def store_import(db: Database, edit: EarthquakeImport) -> None:
    for item in edit.earthquakes:
        old = one_row(db, "SELECT time FROM earthquakes WHERE id = ?", [item.id])
        db.execute("DELETE FROM earthquakes WHERE id = ?", [item.id])
        if item.origin:
            insert(db, "earthquakes", row_of(item.id, "table", item.origin, item.agency_id))
        revision = {"earthquake": item.id, "made": iso(edit.time), "who": edit.who}
        insert(db, "revisions", revision | {"body": item.origin and to_json(item.origin)})
        for time in filter(None, (old and old["time"], item.origin and iso(item.origin.time))):
            insert(db, "meta", {"key": f"relink {time}", "value": time}, "IGNORE")
