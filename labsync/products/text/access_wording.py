"""Restrictions and grants, as people read them."""

from collections.abc import Sequence
from datetime import datetime
from urllib.parse import quote

from msgspec import Struct
from sqlite_utils import Database

from fieldd.common.language import Phrase, tr
from fieldd.common.times import iso, short_time
from labsync.archive.edit_kinds import AnyAccessEdit, Granting, Lifting, Restricting
from labsync.catalog import access, records, restrictions
from labsync.catalog.queries import search
from labsync.model.access import Scope, ScopeKind
from labsync.products.text.earthquake_names import earthquake_name

WITHHELD = Phrase("Some stations are left out because their records are restricted.")
KINDS: dict[ScopeKind, Phrase] = {
    "station": Phrase("Station"),
    "network": Phrase("Network"),
    "earthquake": Phrase("Earthquake"),
    "record": Phrase("Record"),
}


class ListedRule(Struct, frozen=True):
    """A restriction, or with a reader a grant, as lists and JSON show it."""

    number: int  # of its entry in the history
    reader: str | None
    kind: ScopeKind
    name: str  # its present code or id
    title: str
    page: str | None
    until: str | None
    until_reviewed: bool
    has_ended: bool
    term: str  # those three in words
    records: int  # that a restriction closes now, or that a grant opens
    still_closed: int  # those that a grant covers, and does not open
    time: str
    who: str
    why: str


def listed_rules(db: Database, now: datetime) -> list[ListedRule]:
    """Return the restrictions and then the grants, each oldest first."""
    public, found = access.closed_to(db, None, now), []
    covers = {cover.rule.number: cover.rowids for cover in public.covers}
    for rule in sorted(restrictions.stated(db), key=lambda rule: bool(rule.edit.reader)):
        edit, scope, left = rule.edit, rule.edit.scope, set[int]()
        if isinstance(edit, Restricting):
            covered, said = covers.get(rule.number, set()), term(edit)
        else:
            covered, said = restrictions.cover(db, rule).rowids & public.rowids, ""
            left = covered & access.closed_to(db, edit.reader, now).rowids
        title, page = subject(db, scope)
        until = edit.until if isinstance(edit, Restricting) else None
        found.append(
            ListedRule(
                number=rule.number,
                reader=edit.reader or None,
                kind=scope.kind,
                name=restrictions.present_name(db, scope),
                title=title,
                page=page,
                until=iso(until),
                until_reviewed=rule.awaits_review,
                has_ended=rule.has_ended(now),
                term=tr("ended on {time} UTC", time=_day(until)) if rule.has_ended(now) else said,
                records=len(covered - left),
                still_closed=len(left),
                time=iso(edit.time),
                who=edit.who,
                why=edit.why,
            )
        )
    return found


def subject(db: Database, scope: Scope) -> tuple[str, str | None]:
    """Return a scope's name for people, and its address on the site if it has one."""
    name, page, key = scope.name, None, restrictions.present_name(db, scope)
    if scope.kind == "station":
        name = key
        page = f"/stations/{quote(key, safe='')}" if key in search.station_codes(db) else None
    elif scope.kind == "earthquake":
        quake = restrictions.earthquake_of(db, scope)
        if origin := quake.origin if quake else scope.origin:
            name = short_time(origin.time)[:16]
            if origin.latitude is not None:
                name = f"{earthquake_name(origin)} ({name})"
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
        return tr("until {time} UTC", time=_day(edit.until))
    return tr("until reviewed") if edit.until_reviewed else tr("with no end")


def badge(found: Sequence[Restricting]) -> str:
    """Return a few words for the restrictions of one thing, by the one that lasts longest."""
    if any(not (each.until or each.until_reviewed) for each in found):
        return tr("restricted")
    dated = max(
        (each for each in found if each.until), key=lambda e: iso(e.until) or "", default=None
    )
    return tr("restricted {term}", term=term(dated or found[0])) if found else ""


def _day(time: datetime | None) -> str:
    return short_time(time).removesuffix(" 00:00:00")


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
