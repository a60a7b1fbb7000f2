"""The table of owners, as the imports in force leave it, and the owners that records have."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

from msgspec.structs import asdict
from sqlite_utils import Database

from fieldd.common.database import column, from_json, to_json
from fieldd.record import Owner
from labsync.archive.edit_kinds import OwnerImport
from labsync.catalog import get_meta, set_meta
from labsync.catalog.editing import edit_log
from labsync.config import Lab
from labsync.model.owners import Ownership, is_same_owner, name_key, short_name
from labsync.rules.ownership import Owners

TARGET = "owners"  # by which the history indexes their imports


def owner_table(db: Database) -> Sequence[Ownership]:
    return _decoded(get_meta(db, "owners") or "[]")


@lru_cache(maxsize=2)  # every record's row asks for it
def _decoded(text: str) -> tuple[Ownership, ...]:
    return from_json(text, tuple[Ownership, ...])


class ListedOwner(Ownership, frozen=True, omit_defaults=False):
    in_table: bool = True
    records: int = 0


def listed_owners(db: Database) -> list[ListedOwner]:
    """Return the table's rows, and then the records' owners that it lacks."""
    table = owner_table(db)
    counts = db.execute("SELECT network, owner, count(*) FROM records GROUP BY 1, 2").fetchall()
    others = [name for name in in_use(db, "owner") if not any(row.is_of(name) for row in table)]

    def count(row: Ownership) -> int:
        if row.network:
            return sum(n for code, _, n in counts if name_key(code) == name_key(row.network))
        return sum(n for _, name, n in counts if row.is_of(name))

    return [
        ListedOwner(**asdict(row), in_table=row in table, records=count(row))
        for row in (*table, *(Ownership(owner=name) for name in others))
    ]


def owners_known(lab: Lab, db: Database) -> Owners:
    config = lab.config
    own = Owner(config.name, config.licence, config.citation)
    return Owners(owner_table(db), own, config.network)


def follow_imports(lab: Lab, db: Database) -> list[str]:
    """Make the table again from the history. Return the records whose owner it may change."""
    old, imports = owner_table(db), edit_log.aimed_at(db, TARGET, OwnerImport)
    latest = {row.subject: row for _, edit in imports for row in edit.owners}
    if (new := tuple(latest.values())) == old:
        return []
    set_meta(db, "owners", to_json(new))
    rows = (*old, *new)
    networks = [code for row in rows for code in networks_named(db, row.network)]
    names = [name for name in in_use(db, "owner") if any(row.is_of(name) for row in rows)]
    among = "IN (SELECT value FROM json_each(?))"
    sql = f"SELECT id FROM records WHERE network {among} OR owner {among}"
    # The lab's own records may have neither, until a row of its network names their owner.
    names += [""] * any(name_key(row.network) == name_key(lab.config.network) for row in rows)
    return column(db, str, sql, [to_json(networks), to_json(names)])


def in_use(db: Database, field: Literal["network", "owner"]) -> list[str]:
    """Return the networks or the owners that records have."""
    sql = f"""
        WITH RECURSIVE seen(name) AS (  -- skips through the index, a name at a time
            SELECT min({field}) FROM records
            UNION SELECT (SELECT min({field}) FROM records WHERE {field} > seen.name) FROM seen
        ) SELECT name FROM seen WHERE name != ''
    """
    return column(db, str, sql)


def choices(db: Database) -> dict[str, list[str]]:
    """Return the networks and the owners to search by, each in one short spelling."""
    found = {"networks": in_use(db, "network"), "owners": map(short_name, in_use(db, "owner"))}
    return {
        kind: sorted({name_key(name): name for name in names}.values(), key=name_key)
        for kind, names in found.items()
    }


def networks_named(db: Database, typed: str) -> list[str]:
    return [code for code in in_use(db, "network") if name_key(code) == name_key(typed)]


def spellings(db: Database, name: str, among: Iterable[str]) -> list[str]:
    """Return those of some names that are this owner's, by themselves or by the table of owners."""
    own = [row for row in owner_table(db) if row.is_of(name)]
    return [each for each in among if is_same_owner(each, name) or any(r.is_of(each) for r in own)]


def owners_named(db: Database, typed: str) -> list[str]:
    """Return the records' owners that have this name, or all of its words."""
    names = in_use(db, "owner")
    return spellings(db, typed, names) + with_words(typed, names)


def with_words(typed: str, among: Iterable[str]) -> list[str]:
    words = _words(typed)
    return [name for name in among if words and words <= _words(name)]


def _words(name: str) -> set[str]:
    return {name_key(word) for word in re.split(r"[\s,/()-]+", name)} - {""}
