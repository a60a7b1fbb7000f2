"""The station table, and the codes that renames have retired."""

import secrets
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.database import bodies, from_json, insert, to_json
from fieldd.common.times import iso
from labsync.archive.edit_kinds import Renaming, StationImport, TableEdit
from labsync.catalog import get_meta, set_meta
from labsync.model.epochs import StationEpoch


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


def apply(db: Database, edit: TableEdit) -> None:
    """Change the table by an edit. An imported row replaces one with the same code and start."""
    retired = renames(db)
    table = {(epoch.code, epoch.start): epoch for epoch in station_table(db)}
    if isinstance(edit, StationImport):
        table |= _keyed(edit.stations, retired)
    elif isinstance(edit, Renaming):
        old = retired.get(edit.old, edit.old)
        retired = {code: edit.new if now == old else now for code, now in retired.items()}
        retired = {code: now for code, now in (retired | {old: edit.new}).items() if code != now}
        retired.pop(edit.new, None)
        table = _keyed(sorted(table.values(), key=lambda epoch: epoch.code != old), retired)
    else:
        for start in edit.starts:
            table.pop((retired.get(edit.code, edit.code), start), None)
    _store(db, table.values(), retired)


def clear(db: Database) -> None:
    _store(db, (), {})


def _keyed(
    epochs: Iterable[StationEpoch], retired: Mapping[str, str]
) -> dict[tuple[str, datetime | None], StationEpoch]:
    current = (
        replace(
            e, code=retired.get(e.code, e.code), reference=retired.get(e.reference, e.reference)
        )
        for e in epochs
    )
    return {(epoch.code, epoch.start): epoch for epoch in current}


def _store(db: Database, epochs: Iterable[StationEpoch], retired: Mapping[str, str]) -> None:
    db.execute("DELETE FROM stations")
    for epoch in epochs:
        former = tuple(sorted(old for old, new in retired.items() if new == epoch.code))
        body = to_json(replace(epoch, former_codes=former))
        insert(db, "stations", {"code": epoch.code, "start": iso(epoch.start) or "", "body": body})
    set_meta(db, "renames", to_json(retired))
    set_meta(db, "stations", secrets.token_hex(8))
