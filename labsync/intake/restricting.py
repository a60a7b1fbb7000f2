"""Restricting records and granting them to readers, from a form or the command line."""

from collections.abc import Iterator
from datetime import datetime
from difflib import get_close_matches

from msgspec.structs import replace
from sqlite_utils import Database

from fieldd.common.dates import moment_or_none
from fieldd.common.errors import UsageProblem, concerning, refusal
from fieldd.common.language import tr
from fieldd.common.text import without_controls
from fieldd.common.times import now, short_time
from fieldd.record import Origin
from labsync.archive import accounts
from labsync.archive.edit_kinds import Granting, Lifting, Restricting, Revoking
from labsync.catalog import NotFound, earthquakes, files, owners, records, restrictions
from labsync.catalog.editing import edit_log, edits
from labsync.catalog.queries import search
from labsync.catalog.restrictions import AccessRule
from labsync.config import Lab
from labsync.intake import slips
from labsync.intake.confirming import Ask, Doubts, NeedsYes, without_asking
from labsync.intake.editing import make_confirmed, signed
from labsync.model.access import Scope, ScopeKind
from labsync.model.listed import time_in_id
from labsync.notation.codes import catalog_code
from labsync.notation.search_terms import folded

_REVIEWED = ("reviewed", "review", "revisado", "revisada", "revision")
_LONGEST_NAME = 300  # characters; chosen to hold any institution's name
_ALIKE = 0.8  # chosen: a long name with a slip or two, and no other two-letter code
_MOST_NAMED = 30  # chosen to keep a warning to a few lines


def restrict(
    lab: Lab,
    db: Database,
    kind: ScopeKind,
    name: str,
    who: str,
    why: str,
    until: str = "",
    ask: Ask = without_asking,
) -> AccessRule:
    """Restrict something, in place of any restriction that it has.

    `until` is a date, "reviewed", or blank for no end.
    """

    def plan() -> tuple[Restricting, Doubts]:
        scope, awaits_review = _scope(lab, db, kind, name), folded(until) in _REVIEWED
        edit = Restricting(
            **signed(who, why),
            scope=scope,
            other_names=_other_names(scope, restrictions.about(db, scope)),
            until=None if awaits_review or not until.strip() else _end(until),
            until_reviewed=awaits_review,
        )
        return edit, dict(_if_unknown(lab, db, scope))

    return _rule_made(db, make_confirmed(lab, db, plan, ask))


@edits.planned
def lift(lab: Lab, db: Database, kind: ScopeKind, name: str, who: str, why: str) -> Lifting:
    if not (found := _rules_named(lab, db, kind, name, "")):
        raise NotFound(
            tr("{name} has no restriction of its own. See `labsync restrictions`.", name=name)
        )
    scope = found[-1].edit.scope
    edit = Lifting(**signed(who, why), scope=scope, other_names=_other_names(scope, found))
    edits.make(lab, db, edit)
    return edit


def grant(
    lab: Lab,
    db: Database,
    reader: str,
    kind: ScopeKind,
    name: str,
    who: str,
    why: str,
    ask: Ask = without_asking,
) -> AccessRule:
    """Let a reader's account see the restricted records of something."""
    if not 0 < len(reader := without_controls(reader).strip()) <= _LONGEST_NAME:
        raise refusal(reader=tr("Give the name of the reader's account."))

    def plan() -> tuple[Granting, Doubts]:
        scope = _scope(lab, db, kind, name)
        if kind == "station":
            scope = replace(scope, network=restrictions.network_of(db, scope.name))
        others = _other_names(scope, restrictions.about(db, scope, reader))
        doubts = dict(_if_unknown(lab, db, scope))
        if reader not in accounts.names(lab, "reader"):
            doubts["reader"] = tr(
                "No reader is called {name}. `labsync password {name} --reader` makes the account.",
                name=reader,
            )
        return Granting(**signed(who, why), scope=scope, reader=reader, other_names=others), doubts

    return _rule_made(db, make_confirmed(lab, db, plan, ask))


@edits.planned
def revoke(
    lab: Lab, db: Database, reader: str, kind: ScopeKind, name: str, who: str, why: str
) -> Revoking:
    if not (reader and (found := _rules_named(lab, db, kind, name, reader))):
        raise NotFound(
            tr(
                "{reader} has no grant of {name}. See `labsync restrictions`.",
                reader=reader,
                name=name,
            )
        )
    scope = found[-1].edit.scope
    others = _other_names(scope, found)
    edit = Revoking(**signed(who, why), scope=scope, reader=reader, other_names=others)
    edits.make(lab, db, edit)
    return edit


def _rule_made(db: Database, number: int) -> AccessRule:
    entry = edit_log.entry(db, number)
    assert entry and isinstance(entry.edit, Restricting | Granting)
    return AccessRule(number, entry.edit)


def _if_unknown(lab: Lab, db: Database, scope: Scope) -> Iterator[tuple[str, str]]:
    """Yield a doubt if nothing has that name yet. A mistyped one would leave records public."""
    said = tr("The catalog has no {name} yet. This will apply once it has.", name=scope.name)
    if scope.kind == "network":
        known = [lab.config.network, *restrictions.networks(db)]
        if owners.spellings(db, scope.name, known):
            return
        by_fold = {folded(name): name for name in known}
        near = [by_fold[each] for each in get_close_matches(folded(scope.name), by_fold, 3, _ALIKE)]
        if near := [*dict.fromkeys([*owners.with_words(scope.name, known), *near])]:
            names = "; ".join(f"“{name}”" for name in near[:_MOST_NAMED])
            yield "name", NeedsYes(f"{said} " + tr("Did you mean {names}?", names=names))
        else:
            names = "; ".join(dict.fromkeys(known[:_MOST_NAMED])) + "; …" * bool(
                known[_MOST_NAMED:]
            )
            yield "name", f"{said} " + tr("It has these networks and owners: {names}.", names=names)
    elif scope.kind == "station":
        if scope.name not in slips.known_codes(lab, db):
            yield "name", said
    elif scope.kind == "earthquake" and not restrictions.earthquake_of(db, scope):
        yield "name", said


def _rules_named(
    lab: Lab, db: Database, kind: ScopeKind, name: str, reader: str
) -> list[AccessRule]:
    """Return the rules about something, even if it has left the catalog since."""
    for rule in restrictions.stated(db):
        scope = rule.edit.scope
        is_start = kind == "record" and len(name) >= 4 and scope.name.startswith(name)
        if (rule.edit.reader, scope.kind) == (reader, kind) and (scope.name == name or is_start):
            return restrictions.about(db, scope, reader)
    return restrictions.about(db, _scope(lab, db, kind, name), reader)


def _other_names(scope: Scope, rules: list[AccessRule]) -> tuple[str, ...]:
    return tuple(sorted({rule.edit.scope.name for rule in rules} - {scope.name}))


def _end(text: str) -> datetime:
    if (end := moment_or_none(text)) is None:
        raise refusal(until=tr("Write the date as 2031-12-31, or write “reviewed”."))
    if end <= now():
        raise refusal(until=tr("{time} has passed. Give a later date.", time=short_time(end)))
    return end


def _scope(lab: Lab, db: Database, kind: ScopeKind, typed: str) -> Scope:
    with concerning("name"):
        if not 0 < len(name := " ".join(without_controls(typed).split())) <= _LONGEST_NAME:
            raise UsageProblem(tr("Give the code, the owner's name or the id."))
        if kind == "network":
            known = (lab.config.network, *restrictions.networks(db))
            name = next((each for each in known if folded(each) == folded(name)), name)
            return Scope(kind, name, is_own=name == lab.config.network)
        if kind == "station":
            return Scope(kind, search.station_named(db, catalog_code(name)))
        return _earthquake(db, name) if kind == "earthquake" else _record(db, name)


def _earthquake(db: Database, name: str) -> Scope:
    """Return a known earthquake or, from the time in its id, one that is yet to be listed."""
    try:
        quake = earthquakes.find(db, name)
    except NotFound:
        if (time := time_in_id(name)) is None:
            raise
        return Scope("earthquake", name, origin=Origin(time))
    return Scope("earthquake", quake.id, origin=quake.origin)


def _record(db: Database, name: str) -> Scope:
    row = records.get(db, records.find(db, name))
    assert row
    return Scope(
        "record",
        row.id,
        files=tuple(file.sha256 for file in files.files_of(db, row.id)),
        station=row.station,
        time=datetime.fromisoformat(row.time) if row.time else None,
        duration_s=row.duration_s or 0,
    )
