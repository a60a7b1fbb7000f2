"""The station table, and the codes that renames have retired."""

import secrets
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import bodies, from_json, insert, to_json
from fieldd.common.times import iso
from labsync.archive.edit_kinds import Equipping, Renaming, StationImport, TableEdit
from labsync.catalog import get_meta, set_meta
from labsync.model.epochs import StationEpoch
from labsync.rules.amending import StationTable
from labsync.rules.placing import place


class _Table(NamedTuple):
    stamp: str | None
    epochs: tuple[StationEpoch, ...]
    latest: Mapping[str, StationEpoch]


_cache = _Table(None, (), {})

AT_STATION = "station IN (SELECT value FROM json_each(?))"  # given `names_of` a station


def station_table(db: Database) -> tuple[StationEpoch, ...]:
    """Return every epoch, by code and start."""
    return _table(db).epochs


def latest_epochs(db: Database) -> Mapping[str, StationEpoch]:
    return _table(db).latest


def _table(db: Database) -> _Table:
    """Return the station table, decoding it again only after it has changed."""
    global _cache
    stamp, cached = get_meta(db, "stations"), _cache
    if cached.stamp != stamp:
        found = bodies(db, StationEpoch, "SELECT body FROM stations ORDER BY code, start")
        cached = _cache = _Table(stamp, tuple(found), {epoch.code: epoch for epoch in found})
    return cached


def site_classes(db: Database) -> list[str]:
    return sorted(
        {e.site_class.upper(): e.site_class for e in station_table(db) if e.site_class}.values()
    )


def renames(db: Database) -> dict[str, str]:
    """Return today's code for each retired one. Status reports keep the code that they used."""
    return from_json(get_meta(db, "renames") or "{}", dict[str, str])


def names_of(db: Database, *codes: str) -> str:
    """Return all these stations' codes, as a JSON list for `AT_STATION`."""
    return to_json([*codes, *(old for old, new in renames(db).items() if new in codes)])


def station_codes(db: Database) -> list[str]:
    """Return the code of every station that the catalog knows of, even a restricted one."""
    found = db.execute(
        """
        WITH RECURSIVE seen(code) AS (  -- skips through the index, a station at a time
            SELECT min(station) FROM main.records
            UNION SELECT (SELECT min(station) FROM main.records WHERE station > code) FROM seen
        )
        SELECT code FROM seen WHERE code != '' UNION SELECT code FROM stations
        UNION SELECT station FROM main.contacts
        """
    )
    retired = renames(db)
    return sorted({retired.get(code, code) for (code,) in found})


def apply(db: Database, edits: Iterable[TableEdit], afresh: bool) -> None:
    """Change the table by these edits, or make it afresh from them."""
    table = StationTable() if afresh else editable(db)
    for edit in edits:
        take(table, edit)
    db.execute("DELETE FROM stations")
    for epoch in table.epochs():
        former = tuple(sorted(old for old, new in table.retired.items() if new == epoch.code))
        body = to_json(replace(epoch, former_codes=former))
        insert(db, "stations", {"code": epoch.code, "start": iso(epoch.start) or "", "body": body})
    set_meta(db, "renames", to_json(table.retired))
    set_meta(db, "stations", secrets.token_hex(8))


def editable(db: Database) -> StationTable:
    return StationTable((replace(each, former_codes=()) for each in station_table(db)), renames(db))


def take(table: StationTable, edit: TableEdit) -> None:
    if isinstance(edit, StationImport):
        table.add(edit.stations, amend=bool(edit.amends))
    elif isinstance(edit, Equipping):
        for placement in edit.placements:
            place(table, placement)
    elif isinstance(edit, Renaming):
        table.rename(edit.old, edit.new)
    else:
        table.withdraw(edit.code, None if edit.every_row else edit.starts)
