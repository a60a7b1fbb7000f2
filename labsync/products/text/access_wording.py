"""Restrictions and grants, as people read them."""

from urllib.parse import quote

from sqlite_utils import Database

from fieldd.common.language import Phrase, tr
from fieldd.common.times import short_time
from labsync.archive.edit_kinds import AnyAccessEdit, Granting, Lifting, Restricting
from labsync.catalog import records, restrictions
from labsync.catalog.queries import search
from labsync.model.access import Scope
from labsync.products.text.earthquake_names import earthquake_name

WITHHELD = Phrase("Some stations are left out because their records are restricted.")


def subject(db: Database, scope: Scope) -> tuple[str, str | None]:
    """Return a scope's name for people, and its address on the site if it has one."""
    name, page, key = scope.name, None, restrictions.present_name(db, scope)
    if scope.kind == "station":
        name = key
        page = f"/stations/{quote(key, safe='')}" if key in search.station_codes(db) else None
    elif scope.kind == "earthquake":
        quake = restrictions.earthquake_of(db, scope)
        if origin := quake.origin if quake else scope.origin:
            name = f"{earthquake_name(origin)} ({short_time(origin.time)[:16]})"
        page = f"/earthquakes/{key}" if quake else None
    elif scope.kind == "record":
        row = records.get(db, key)
        station, time = (row.station, row.time) if row else (scope.station, scope.time)
        name = f"{station} {short_time(time)}" if time else key[:10]
        page = f"/records/{key}" if row else None
    return name, page


def named(scope: Scope, name: str) -> str:
    """Return a scope's name with its kind: "station CUP5"."""
    return {
        "network": tr("network {name}", name=name),
        "station": tr("station {name}", name=name),
        "earthquake": tr("earthquake {name}", name=name),
        "record": tr("record {name}", name=name),
    }[scope.kind]


def term(edit: Restricting) -> str:
    if edit.until:
        time = short_time(edit.until).removesuffix(" 00:00:00")
        return tr("until {time} UTC", time=time)
    return tr("until reviewed") if edit.until_reviewed else tr("with no end date")


def told(edit: AnyAccessEdit, name: str) -> str:
    """Return what an edit did, given its scope's name for people."""
    what = named(edit.scope, name)
    if isinstance(edit, Restricting):
        return tr("Restricted {what}, {term}", what=what, term=term(edit))
    if isinstance(edit, Lifting):
        return tr("Lifted the restriction of {what}", what=what)
    if isinstance(edit, Granting):
        return tr("Granted {what} to {reader}", what=what, reader=edit.reader)
    return tr("Revoked the grant of {what} to {reader}", what=what, reader=edit.reader)
