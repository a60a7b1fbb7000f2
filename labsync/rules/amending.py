"""How imports, renamings and withdrawals change the station table."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from msgspec.structs import asdict, replace

from labsync.model.epochs import LASTING, TERMS, StationEpoch
from labsync.model.owners import is_same_owner
from labsync.notation.codes import real_network, split_code
from labsync.rules.networks import are_two_stations, with_network_in


class StationTable:
    """The stations' rows and the retired codes, as the edits so far leave them."""

    def __init__(
        self, epochs: Iterable[StationEpoch] = (), retired: Mapping[str, str] | None = None
    ) -> None:
        self.rows: dict[str, dict[datetime | None, StationEpoch]] = {}  # by code and start
        self.retired = dict(retired or {})  # each with today's code
        # The times of the moves and turns so far, by station or serial number and by topic.
        self.dated: dict[tuple[str, str], set[datetime]] = {}
        self.add(epochs, amend=False)

    def epochs(self) -> list[StationEpoch]:
        return [epoch for own in self.rows.values() for epoch in own.values()]

    def add(self, rows: Iterable[StationEpoch], amend: bool) -> list[StationEpoch]:
        """Add rows, and return all that they set. One replaces any with its code and start."""
        told: dict[tuple[str, datetime | None], StationEpoch] = {}
        for row in rows:
            if amend and (code := self._code_for(row, told)) != row.code:
                row = replace(row, code=code)
            if row.code in self.retired or row.reference in self.retired:
                row = replace(row, code=self.now(row.code), reference=self.now(row.reference))
            own = self.rows.setdefault(row.code, {})
            for epoch in amended(list(own.values()), row) if amend else [row]:
                own[epoch.start] = told[epoch.code, epoch.start] = epoch
        return list(told.values())

    def _code_for(
        self, row: StationEpoch, told: dict[tuple[str, datetime | None], StationEpoch]
    ) -> str:
        """Return a new row's code, with its network if another network's station has the code.

        That station then takes its network too, and its rows are added to `told`. But a station
        from the lab's own table keeps its plain code against any from StationXML.
        """
        code, network = row.code, real_network(row.network)
        if not network or split_code(code)[0]:
            return code
        if self.rows.get(full := f"{network}.{code}") or full in self.retired:
            return full
        plain = list(self.rows.get(code, {}).values())
        named = [e for other in with_network_in(self.rows, code) for e in self.rows[other].values()]
        is_listed = any(real_network(each.network) == network for each in plain)
        if is_listed or not (any(are_two_stations(row, e) for e in plain) if plain else named):
            return code
        if plain and (not row.responses or any(each.responses for each in plain)):
            other = f"{max(real_network(each.network) for each in plain)}.{code}"
            for start, each in self.rows.pop(code).items():
                told.pop((code, start), None)
                told[other, start] = replace(each, code=other)
                self.rows.setdefault(other, {})[start] = told[other, start]
        return full if row.responses or not all(e.responses for e in plain + named) else code

    def rename(self, old: str, new: str) -> None:
        """Rename a station. If it merges with another, that one's rows win."""
        old, epochs = self.now(old), self.epochs()
        retired = {code: new if now == old else now for code, now in self.retired.items()}
        self.retired = {code: now for code, now in (retired | {old: new}).items() if code != new}
        for key in [key for key in self.dated if key[0] == old and key[1] != "shelved"]:
            times = self.dated.pop(key)
            self.dated.setdefault((new, key[1]), set()).update(times)
        self.rows = {}
        self.add(sorted(epochs, key=lambda epoch: epoch.code != old), amend=False)

    def withdraw(self, code: str, starts: Iterable[datetime | None] | None) -> None:
        """Take out a station's rows with these starts, or else all of them."""
        own = self.rows.get(self.now(code), {})
        for start in list(own) if starts is None else starts:
            own.pop(start, None)

    def now(self, code: str) -> str:
        """Return today's code for one that may be retired."""
        return self.retired.get(code, code)


def amended(known: Sequence[StationEpoch], row: StationEpoch) -> list[StationEpoch]:
    """Return the rows to store, given those that its station has.

    A Vs30, site class, zone, owner, licence or citation lasts until a table gives another, or a
    blank cell. A row with no more than those and a name adds them to the row with its start, or
    with none to all. Beside an owner or its terms, it may give a network too. A row that `adds`
    changes only the fields that it gives.
    """
    said = {n: getattr(row, n) for n in LASTING if getattr(row, n) or n in row.cleared}
    adds, row = row.adds, replace(row, cleared=(), adds=False)
    besides = ("name", "network") if said.keys() & TERMS else ("name",)
    added: dict[str, Any] = said | {n: getattr(row, n) for n in besides if getattr(row, n)}
    if known and row == StationEpoch(row.code, **added):
        return [replace(each, **_lasting(each, row) | added) for each in known]
    same = next((each for each in known if each.start == row.start), None)
    if same and said and row == StationEpoch(row.code, start=row.start, end=row.end, **added):
        return [replace(same, end=row.end or same.end, **_lasting(same, row) | added)]
    if adds and (old := same if row.start else _current(known, row)):
        blank = StationEpoch("")
        given = {n: value for n, value in asdict(row).items() if value != getattr(blank, n)}
        return [replace(old, **_lasting(old, row) | given | said)]
    if same and not row.end and any(each.start == same.end for each in known):
        row = replace(row, end=same.end)  # the lab's old file knows nothing of a later swap
    if source := same or _nearest(known, row):
        return [replace(row, **_lasting(source, row) | said)]
    return [row]


def _lasting(old: StationEpoch, new: StationEpoch) -> dict[str, Any]:
    """Return what a new row may keep of an old one. One owner's terms never pass to another."""
    is_sold = old.owner and new.owner and not is_same_owner(old.owner, new.owner)
    return {name: "" if is_sold and name in TERMS else getattr(old, name) for name in LASTING}


def emptied(before: StationEpoch, after: StationEpoch) -> list[str]:
    """Return the fields that had a value, and now have none."""
    blank = StationEpoch(before.code)
    return [
        name
        for name in StationEpoch.__struct_fields__
        if getattr(before, name) != getattr(after, name) == getattr(blank, name)
    ]


def _current(known: Sequence[StationEpoch], row: StationEpoch) -> StationEpoch | None:
    """Return the last row with this one's recorder, or else the last of all."""
    return max(
        known,
        key=lambda each: (
            bool(row.serial) and each.serial == row.serial,
            bool(each.start),
            each.start,
        ),
        default=None,
    )


def _nearest(known: Sequence[StationEpoch], row: StationEpoch) -> StationEpoch | None:
    """Return the last row that begins before this one, or else the first."""
    in_order = sorted(known, key=lambda each: (bool(each.start), each.start))
    before = [each for each in in_order if not (each.start and row.start) or each.start < row.start]
    return before[-1] if before else next(iter(in_order), None)
