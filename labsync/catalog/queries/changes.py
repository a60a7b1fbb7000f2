"""When what the lab says of a station or an earthquake last changed."""

from collections.abc import Iterable
from datetime import datetime

from sqlite_utils import Database

from fieldd.common.database import from_json
from fieldd.record import Origin
from labsync.archive import edit_kinds
from labsync.catalog.editing import edit_log, listings
from labsync.catalog.queries.details import Revision
from labsync.catalog.stations.station_table import renames

_OF_WHERE_AND_WHEN = ("move", "retime", "hours", "withdraw-file")


def table_edit_times(db: Database) -> dict[str, list[datetime]]:
    """Return, for each station, when its rows were imported, renamed or withdrawn, and when any of
    that was undone.
    """
    reversals, retired = edit_log.last_reversals(db), renames(db)
    times: dict[str, list[datetime]] = {}
    for entry in edit_log.of_kinds(db, edit_kinds.TABLE_KINDS):
        both = [entry.edit.time, reversals.get(entry.number, entry.edit.time)]
        for code in _stations_in(entry.edit):
            times.setdefault(retired.get(code, code), []).extend(both)
    return times


def _stations_in(edit: edit_kinds.AnyEdit) -> Iterable[str]:
    if isinstance(edit, edit_kinds.StationImport):
        return {c for row in edit.stations for c in (row.code, f"{row.network}.{row.code}".upper())}
    if isinstance(edit, edit_kinds.Equipping):
        moved = (each.station for each in edit.placements if each.changes_the_table)
        return {*moved, *(each.station for each in edit.calibrations)}
    if isinstance(edit, edit_kinds.Renaming):
        return edit.old, edit.new
    return [edit.code] if isinstance(edit, edit_kinds.RowWithdrawal) else []


def last_refiling(db: Database) -> datetime | None:
    """Return when an operator last changed where or when some record was made."""
    reversals, found = edit_log.last_reversals(db), edit_log.of_kinds(db, _OF_WHERE_AND_WHEN)
    return max((reversals.get(entry.number, entry.edit.time) for entry in found), default=None)


def earthquakes_changed_after(db: Database, time: datetime) -> set[str]:
    """Return the ids of the earthquakes that changed after a time.

    One that is known only from headers is as new as its latest record.
    """
    sql = """
        SELECT earthquake, max(made) FROM revisions GROUP BY earthquake
        UNION ALL SELECT e.id, max(received) FROM earthquakes e JOIN records ON earthquake = e.id
        WHERE source != 'table' GROUP BY e.id
    """
    changed = {key for key, last in db.execute(sql) if datetime.fromisoformat(last) > time}
    for number, reversed_at in edit_log.last_reversals(db).items():
        entry = edit_log.entry(db, number) if reversed_at > time else None
        for part in edit_kinds.parts_of(entry.edit) if entry else ():
            if isinstance(part, edit_kinds.EarthquakeImport):
                changed |= listings.earthquakes_near(db, part.earthquakes)
    return changed


def revisions_of(db: Database, earthquake: str) -> list[Revision]:
    """Return an earthquake's revisions, oldest first, without withdrawals."""
    sql = "SELECT made, who, body FROM revisions WHERE earthquake = ? ORDER BY rowid"
    found = db.execute(sql, [earthquake])
    return [Revision(made, who, from_json(body, Origin)) for made, who, body in found if body]
